"""The Hilbert envelope, smoothed by a Savitzky-Golay filter and reduced to a few values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.record import check_range
from cmccodec.dsp.segments import count_samples
from cmccodec.features.base.family import Compute
from cmccodec.features.base.per_channel import (
    DEFAULT_FLOOR,
    Column,
    PerChannel,
    check_floor,
    check_measures,
    floored_log,
    measures_in,
    numbered,
)
from cmccodec.features.base.setup import MAX_SECONDS, Setup

_REDUCERS: dict[str, Callable[..., np.ndarray]] = {
    "mean": np.ndarray.mean,
    "max": np.ndarray.max,
    "std": np.ndarray.std,
}
_MAX_PARTS = 1024
_MAX_ORDER = 5
_MAX_TAPS = 10_001


@dataclass(frozen=True, kw_only=True)
class Envelope(PerChannel):
    """Features `envelope_MEASURE:CHANNEL`: the `mean`, `max` or `std` of the smoothed envelope.

    The filter fits polynomials of `order` over `smoothing` seconds, mirrors the segment's ends, and
    is not let undershoot zero. With `parts` above 1, each of that many equal stretches gets its own
    values: `envelope_mean:CHANNEL:0` and so on. With `log`, names begin with `log_`, and values are
    log10, down to that of `floor`. Before all that comes `eeg_` if `kind="eeg"`.

    `channels` are those of the EMG, or of the EEG with `kind="eeg"`. `high_pass_hz=20` filters
    them first, and puts `hp20_` before the names. Settings out of range raise `CodecError`.
    """

    measures: tuple[str, ...] = ("mean", "max", "std")
    parts: int = 1
    smoothing: float = 0.1
    order: int = 2
    log: bool = False
    floor: float = DEFAULT_FLOOR

    def __post_init__(self) -> None:
        super().__post_init__()
        check_measures(self.measures, list(_REDUCERS))
        check_range("parts", self.parts, 1, _MAX_PARTS)
        check_range("smoothing", self.smoothing, 0, MAX_SECONDS, " s")
        check_range("order", self.order, 0, _MAX_ORDER)
        check_floor(self.floor)

    def check(self, setup: Setup) -> None:
        n_taps = self._count_taps(setup)
        what = f"smoothing over {self.smoothing:g} s"
        if not self.order < n_taps <= _MAX_TAPS:
            raise CodecError(
                f"{what} spans {n_taps:,} {self.kind.upper()} samples, and at order {self.order} "
                f"it must span {self.order + 1} to {_MAX_TAPS:,}"
            )
        self._check_long_enough(setup, n_taps - 1, what, "less smoothing")
        self._check_long_enough(setup, self.parts, f"an envelope in {self.parts} parts", "fewer")

    def bind(self, setup: Setup) -> Compute:
        from scipy.ndimage import correlate1d

        n_times = self._count_times(setup)
        taps = _savitzky_golay_taps(self._count_taps(setup), self.order)
        edges = [n_times * part // self.parts for part in range(self.parts + 1)]

        def compute(segments: np.ndarray) -> np.ndarray:
            # `irfft` drops what the quarter turn leaves at 0 Hz and the Nyquist rate, as it should.
            quadrature = np.fft.irfft(np.fft.rfft(segments) * -1j, n_times)
            envelope = np.sqrt(np.square(segments) + np.square(quadrature))
            smooth = np.maximum(correlate1d(envelope, taps, mode="mirror"), 0)
            result = np.empty((*segments.shape[:2], len(self.measures), self.parts))
            for part, (start, stop) in enumerate(pairwise(edges)):
                for at, measure in enumerate(self.measures):
                    result[..., at, part] = _REDUCERS[measure](smooth[..., start:stop], axis=-1)
            values = result.reshape(len(segments), -1)
            return floored_log(values, self.floor) if self.log else values

        return compute

    def _count_taps(self, setup: Setup) -> int:
        return count_samples(self.smoothing, setup.signal(self.kind).rate) | 1

    def _measures(self) -> Iterable[str]:
        return self.measures

    def _label(self, measure: str) -> str:
        return f"{'log_' if self.log else ''}envelope_{measure}"

    def _parts(self) -> Iterable[str]:
        return numbered(self.parts)

    def _narrowed(self, kept: Sequence[Column]) -> Self:
        return replace(self, measures=measures_in(kept, self.measures))


def _savitzky_golay_taps(n_taps: int, order: int) -> np.ndarray:
    """Fitted on [-1, 1]: on sample numbers, as SciPy does it, long windows lose all precision."""
    return np.linalg.pinv(np.vander(np.linspace(-1, 1, n_taps), order + 1))[-1]
