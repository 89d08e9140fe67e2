"""A crop of the samples themselves, for classifiers that read waveforms."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmccodec._support.record import check_range
from cmccodec.features.base.family import Compute
from cmccodec.features.base.per_channel import PerChannel
from cmccodec.features.base.setup import MAX_SEGMENT_SAMPLES, Setup


@dataclass(frozen=True, kw_only=True)
class Samples(PerChannel):
    """Features `sample:CHANNEL:N`: `count` samples of each channel, from number `start` on.

    N counts from the segment's first sample, 0. The mean of the whole segment is removed. Names
    begin with `eeg_` if `kind="eeg"`.

    `channels` are those of the EMG, or of the EEG with `kind="eeg"`. `high_pass_hz=20` filters
    them first, and puts `hp20_` before the names. Settings out of range raise `CodecError`.
    """

    count: int
    start: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("count", self.count, 1, MAX_SEGMENT_SAMPLES)
        check_range("start", self.start, 0, MAX_SEGMENT_SAMPLES)

    def check(self, setup: Setup) -> None:
        what = f"a crop of {self.count} samples from number {self.start}"
        self._check_long_enough(setup, self.start + self.count, what, "a shorter crop")

    def bind(self, setup: Setup) -> Compute:
        def compute(segments: np.ndarray) -> np.ndarray:
            return segments[..., self.start : self.start + self.count].reshape(len(segments), -1)

        return compute

    def _measures(self) -> Iterable[str]:
        return ("sample",)

    def _parts(self) -> Iterable[str]:
        return map(str, range(self.start, self.start + self.count))
