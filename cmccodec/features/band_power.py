"""The logarithm of EEG or EMG power in frequency bands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.record import check_range
from cmccodec.dsp.segments import count_samples
from cmccodec.dsp.spectra import Welch
from cmccodec.features.base.bands import MAX_BANDS, Band, check_bands, cut_to_nyquist
from cmccodec.features.base.family import Compute
from cmccodec.features.base.per_channel import (
    DEFAULT_FLOOR,
    Column,
    PerChannel,
    check_floor,
    floored_log,
)
from cmccodec.features.base.setup import MAX_RATE_HZ, MAX_SECONDS, Setup

_DEFAULT_BANDS = {
    "eeg": (
        Band(name="delta", low_hz=1, high_hz=4),
        Band(name="theta", low_hz=4, high_hz=8),
        Band(name="alpha", low_hz=8, high_hz=13),
        Band(name="beta", low_hz=13, high_hz=30),
        Band(name="gamma", low_hz=30, high_hz=45),
    ),
    "emg": (
        Band(name="lowest", low_hz=10, high_hz=30),
        Band(name="low", low_hz=30, high_hz=60),
        Band(name="middle", low_hz=60, high_hz=100),
        Band(name="high", low_hz=100, high_hz=200),
        Band(name="highest", low_hz=200, high_hz=450),
    ),
}


@dataclass(frozen=True, kw_only=True)
class BandPower(PerChannel):
    """Features `log_power:CHANNEL:BAND`, or `eeg_log_power:CHANNEL:BAND` with `kind="eeg"`.

    Each is log10 of Welch's density integrated over the band, or of `floor` squared if that is
    larger. A segment shorter than `window` seconds is one window. Without `bands`, those usual for
    the kind are taken; `within` fits them to a slow signal or a short segment.

    `channels` are those of the EMG, or of the EEG with `kind="eeg"`. `high_pass_hz=20` filters
    them first, and puts `hp20_` before the names. Settings out of range raise `CodecError`.
    """

    bands: tuple[Band, ...] = ()
    window: float = 1.0
    floor: float = DEFAULT_FLOOR

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.bands:
            object.__setattr__(self, "bands", _DEFAULT_BANDS[self.kind])
        check_range("the number of bands", len(self.bands), 1, MAX_BANDS)
        check_range("window", self.window, 1e-4, MAX_SECONDS, " s")
        check_floor(self.floor)

    def within(self, *, rate: float, segment: float) -> Self:
        """Without what `segment` seconds at `rate` Hz cannot hold. A notice tells what changed."""
        check_range("rate", rate, 0.001, MAX_RATE_HZ, " Hz")
        check_range("segment", segment, 1e-4, MAX_SECONDS, " s")
        bands = cut_to_nyquist(self.bands, rate=rate, source=f"the {self.kind.upper()}")
        n_fft = self._count_window(rate, segment)
        kept = tuple(band for band in bands if band.bins(n_fft=n_fft, rate=rate))
        cause = f"frequency bins are {rate / n_fft:g} Hz apart, and none falls in"
        if not kept:
            raise CodecError(f"{cause} any band; use a longer segment and window, or wider bands")
        if empty := [band.name for band in bands if band not in kept]:
            notify(f"{cause} these bands, which are left out: {', '.join(empty)}")
        return replace(self, bands=kept)

    def check(self, setup: Setup) -> None:
        rate = setup.signal(self.kind).rate
        n_fft = self._count_window(rate, setup.segment)
        try:
            check_bands(self.bands, n_fft=n_fft, rate=rate, nyquist_hz=rate / 2)
        except CodecError as error:
            raise CodecError(
                f"{self.kind.upper()} band power: {error}. BandPower(...).within(rate={rate:g}, "
                f"segment={setup.segment:g}) keeps the bands that fit"
            ) from None

    def beyond_c(self, setup: Setup) -> None:
        return None

    def bind(self, setup: Setup) -> Compute:
        rate = setup.signal(self.kind).rate
        welch = Welch(self._count_times(setup), self._count_window(rate, setup.segment))
        members = [band.bins(n_fft=welch.n_fft, rate=rate) for band in self.bands]
        span = range(max(bins.stop for bins in members))
        scale = 2 / (welch.n_fft * welch.n_looks)

        def compute(segments: np.ndarray) -> np.ndarray:
            spectra = welch.transform(segments, span)
            by_look = np.square(spectra.real) + np.square(spectra.imag)
            by_bin = np.ascontiguousarray(by_look.swapaxes(-1, -2)).sum(axis=-1)
            by_bin[..., 0] /= 2  # 0 Hz has no mirror image among the negative frequencies.
            power = np.empty((*segments.shape[:2], len(members)))
            for at, bins in enumerate(members):
                power[..., at] = by_bin[..., bins.start : bins.stop].sum(axis=-1)
            return floored_log(power * scale, self.floor**2).reshape(len(segments), -1)

        return compute

    def _count_window(self, rate: float, segment: float) -> int:
        if (n_fft := count_samples(min(self.window, segment), rate)) < 2:
            raise CodecError(
                f"a window of {min(self.window, segment):g} s holds fewer than 2 samples at "
                f"{rate:g} Hz; the shortest is {2 / rate:g} s"
            )
        return n_fft

    def _measures(self) -> Iterable[str]:
        return ("log_power",)

    def _parts(self) -> Iterable[str]:
        return (band.name for band in self.bands)

    def _narrowed(self, kept: Sequence[Column]) -> Self:
        used = {column.part for column in kept}
        return replace(self, bands=tuple(band for band in self.bands if band.name in used))
