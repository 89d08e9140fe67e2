"""Frequency bands, and averaging a spectrum over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.record import Record, check_range
from cmccodec.dsp.spectra import bins_in_band
from cmccodec.features.base.setup import MAX_RATE_HZ, check_names

MAX_BANDS = 256


@dataclass(frozen=True, kw_only=True)
class Band(Record):
    """The frequencies with `low_hz` <= f < `high_hz`. `name` ends the names of its features.

    Raises `CodecError` unless 0 <= low_hz < high_hz.
    """

    name: str
    low_hz: float
    high_hz: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.low_hz < self.high_hz <= MAX_RATE_HZ:
            raise CodecError(
                f"the band {self.name!r} must have 0 <= low < high <= {MAX_RATE_HZ} Hz, "
                f"got {self.low_hz:g} to {self.high_hz:g}"
            )

    def bins(self, *, n_fft: int, rate: float) -> range:
        return bins_in_band(self.low_hz, self.high_hz, n_fft=n_fft, rate=rate)


PAPER_BANDS = (
    Band(name="low_alpha", low_hz=6, high_hz=8),
    Band(name="alpha", low_hz=8, high_hz=12),
    Band(name="low_beta", low_hz=13, high_hz=20),
    Band(name="high_beta", low_hz=20, high_hz=30),
    Band(name="beta", low_hz=13, high_hz=30),
    Band(name="low_gamma", low_hz=30, high_hz=60),
    Band(name="high_gamma", low_hz=60, high_hz=80),
    Band(name="gamma", low_hz=30, high_hz=80),
)


def cut_to_nyquist(bands: Sequence[Band], *, rate: float, source: str) -> tuple[Band, ...]:
    """Drop or shorten, with a notice, what a `source` sampled at `rate` cannot hold."""
    nyquist_hz = rate / 2
    cause = f"{source} is sampled at {rate:g} Hz and holds nothing above {nyquist_hz:g} Hz"
    kept = tuple(
        replace(band, high_hz=min(band.high_hz, nyquist_hz))
        for band in bands
        if band.low_hz < nyquist_hz
    )
    if bands and not kept:
        raise CodecError(
            f"{cause}, its Nyquist rate, but the lowest band starts at "
            f"{min(band.low_hz for band in bands):g} Hz; choose a channel that is sampled faster"
        )
    changes = [
        f"{band.name} is cut to {band.low_hz:g}-{nyquist_hz:g} Hz"
        if band.low_hz < nyquist_hz
        else f"{band.name} is left out"
        for band in bands
        if band.high_hz > nyquist_hz
    ]
    if changes:
        notify(f"{cause}, its Nyquist rate: {', '.join(changes)}")
    return kept


def check_bands(bands: Sequence[Band], *, n_fft: int, rate: float, nyquist_hz: float) -> None:
    check_range("the number of bands", len(bands), 1, MAX_BANDS)
    check_names("band", (band.name for band in bands))
    for band in bands:
        label = f"the band {band.name!r} ({band.low_hz:g}-{band.high_hz:g} Hz)"
        if band.high_hz > nyquist_hz:
            raise CodecError(f"{label} reaches past the Nyquist rate of {nyquist_hz:g} Hz")
        if not band.bins(n_fft=n_fft, rate=rate):
            raise CodecError(
                f"{label} holds no frequency bin, since bins are {rate / n_fft:g} Hz apart; "
                "use a longer window or a wider band"
            )


def band_weights(bands: Sequence[Band], *, n_fft: int, rate: float) -> tuple[range, np.ndarray]:
    """The bins that the bands span, and the (n_bins, n_bands) matrix that averages them."""
    members = [band.bins(n_fft=n_fft, rate=rate) for band in bands]
    span = range(min(each.start for each in members), max(each.stop for each in members))
    weights = np.zeros((len(span), len(bands)))
    for column, bins in enumerate(members):
        weights[bins.start - span.start : bins.stop - span.start, column] = 1 / len(bins)
    return span, weights
