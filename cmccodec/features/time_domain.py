"""Amplitudes and counts in the time domain, after Hudgins, Parker and Scott (1993)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cmccodec._support.record import check_range
from cmccodec.dsp.crossings import count_slope_changes, count_zero_crossings
from cmccodec.features.base.family import Compute
from cmccodec.features.base.per_channel import (
    DEFAULT_FLOOR,
    Column,
    PerChannel,
    check_floor,
    check_measures,
    floored_log,
    measures_in,
)
from cmccodec.features.base.setup import Setup

_AMPLITUDES = {
    "rms": lambda x: np.sqrt(np.square(x).sum(axis=-1) / x.shape[-1]),
    "mav": lambda x: np.abs(x).sum(axis=-1) / x.shape[-1],
    "iav": lambda x: np.abs(x).sum(axis=-1),
    "wl": lambda x: np.abs(x[..., 1:] - x[..., :-1]).sum(axis=-1),
}
_COUNTS = {"zc": count_zero_crossings, "ssc": count_slope_changes}


@dataclass(frozen=True, kw_only=True)
class TimeDomain(PerChannel):
    """Features `MEASURE:CHANNEL`, such as `rms:BR`, or `eeg_rms:C3` with `kind="eeg"`.

    The amplitudes are `rms`, `mav` (mean absolute value), `iav` (their sum) and `wl` (waveform
    length). With `log` they become `log_rms` and so on: log10 of the amplitude, or of `floor` if
    that is larger. The counts are `zc` (zero crossings) and `ssc` (slope sign changes), of steps
    that reach `threshold`. Exact zeros are passed over, and a flat run counts as one sample.
    `threshold` and `floor` are in the signal's units.

    `channels` are those of the EMG, or of the EEG with `kind="eeg"`. `high_pass_hz=20` filters
    them first, and puts `hp20_` before the names. Settings out of range raise `CodecError`.
    """

    measures: tuple[str, ...] = ("mav", "wl", "zc", "ssc")
    threshold: float = 0.0
    log: bool = False
    floor: float = DEFAULT_FLOOR

    def __post_init__(self) -> None:
        super().__post_init__()
        check_measures(self.measures, [*_AMPLITUDES, *_COUNTS])
        check_range("threshold", self.threshold, 0, 1e30)
        check_floor(self.floor)

    def beyond_c(self, setup: Setup) -> None:
        return None

    def bind(self, setup: Setup) -> Compute:
        def compute(segments: np.ndarray) -> np.ndarray:
            result = np.empty((*segments.shape[:2], len(self.measures)))
            for at, measure in enumerate(self.measures):
                if measure in _COUNTS:
                    result[..., at] = _COUNTS[measure](segments, threshold=self.threshold)
                else:
                    amplitude = _AMPLITUDES[measure](segments)
                    result[..., at] = floored_log(amplitude, self.floor) if self.log else amplitude
            return result.reshape(len(segments), -1)

        return compute

    def _measures(self) -> Iterable[str]:
        return self.measures

    def _label(self, measure: str) -> str:
        return f"log_{measure}" if self.log and measure in _AMPLITUDES else measure

    def _narrowed(self, kept: Sequence[Column]) -> Self:
        return replace(self, measures=measures_in(kept, self.measures))
