"""Feature families that only the baselines use. Profiles that hold them are never stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cmccodec.dsp.segments import count_samples
from cmccodec.dsp.spectra import Welch
from cmccodec.features.base.family import Compute, Family, Input
from cmccodec.features.base.setup import Kind, Setup

_LEAST_DENSITY = 1e-30


@dataclass(frozen=True, kw_only=True)
class Spectrum(Family):
    """Welch's power density of one filtered channel in dB, from `first_bin` to the Nyquist rate.

    A segment shorter than `n_fft` samples is one window, padded with zeros.
    """

    kind: Kind
    channel: str
    n_fft: int
    first_bin: int = 0
    rectify: bool = False

    @property
    def bins(self) -> range:
        return range(self.first_bin, self.n_fft // 2 + 1)

    def names(self) -> Iterator[str]:
        return (f"{self.kind}_db:{self.channel}:{number}" for number in self.bins)

    def inputs(self) -> Sequence[Input]:
        return (Input(self.kind, "filtered", (self.channel,)),)

    def bind(self, setup: Setup) -> Compute:
        n_times = count_samples(setup.segment, setup.rate)
        n_missing = max(0, self.n_fft - n_times)
        welch = Welch(n_times + n_missing, self.n_fft)

        def compute(segments: np.ndarray) -> np.ndarray:
            samples = np.abs(segments) if self.rectify else segments
            if n_missing:
                samples = samples - samples.mean(axis=-1, keepdims=True)
                samples = np.pad(samples, ((0, 0), (0, 0), (n_missing // 2, -(-n_missing // 2))))
            power = np.square(np.abs(welch.transform(samples, self.bins))).mean(axis=-2)[:, 0]
            return 10 * np.log10(np.maximum(2 / setup.rate * power, _LEAST_DENSITY))

        return compute


@dataclass(frozen=True, kw_only=True)
class Derived(Family):
    """`count` values that a model at the sensor has computed from the features of `sources`."""

    count: int
    sources: tuple[Family, ...]

    def names(self) -> Iterator[str]:
        return (f"derived:{number}" for number in range(self.count))

    def inputs(self) -> Sequence[Input]:
        return [each for family in self.sources for each in family.inputs()]
