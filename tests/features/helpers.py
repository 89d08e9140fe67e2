import numpy as np

from cmccodec import Profile
from cmccodec.analysis.extractor import extract
from cmccodec.coding import Quantiser, Value
from cmccodec.features import (
    Autoregressive,
    Band,
    BandPower,
    Envelope,
    Samples,
    Signal,
    TimeDomain,
    Wavelet,
)
from cmccodec.features.base.setup import Setup

ALL_MEASURES = ("rms", "mav", "iav", "wl", "zc", "ssc")
BANDS = (Band(name="slow", low_hz=0, high_hz=20), Band(name="fast", low_hz=15, high_hz=100))


def every_family(channels, kind="emg"):
    """Settings that suit as few as 52 samples at 200 Hz."""
    where = {"channels": channels, "kind": kind}
    return [
        TimeDomain(**where, measures=ALL_MEASURES, threshold=2),
        TimeDomain(**where, measures=("wl", "rms"), log=True),
        BandPower(**where, bands=BANDS, window=0.2),
        Autoregressive(**where),
        Autoregressive(**where, order=2, windows=3),
        Wavelet(**where),
        Envelope(**where),
        Envelope(**where, measures=("max", "mean"), parts=3, log=True),
        Samples(**where, start=7, count=3),
    ]


def names_of(families):
    return [name for family in families for name in family.names()]


def setup_of(channels=("a",), *, rate=200, segment=0.26, hop=None, kind="emg"):
    signal = Signal(channels=channels, rate=rate)
    return Setup(**{kind: signal}, segment=segment, hop=hop or segment)


def features_of(family, samples, *, rate=200):
    """The features, by name, of one channel that is one segment."""
    setup = setup_of(rate=rate, segment=len(samples) / rate, kind=family.kind)
    (row,) = extract(setup, [family], **{family.kind: np.array([samples])}).values
    return dict(zip(family.names(), row, strict=True))


def profile_spanning(setup, families, values, *, levels=256):
    """Sends every feature, with a quantiser a little wider than its range in `values`."""
    return Profile(
        **setup.to_plain(),
        features=families,
        values=[Value(name=name, quantiser=at) for at, name in enumerate(names_of(families))],
        quantisers=[
            Quantiser(levels=levels, low=round(low - 0.0137, 4), high=round(high + 0.0291, 4))
            for low, high in zip(values.min(axis=0), values.max(axis=0), strict=True)
        ],
    )


def counts(n_channels, n_times, *, seed=0):
    """Like a quiet 8-bit converter's output: an offset, and many repeated values."""
    return np.random.default_rng(seed).normal(3, 2, (n_channels, n_times)).round()
