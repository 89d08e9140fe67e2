"""The matrix logarithm of the covariance between channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.record import check_range
from cmccodec.dsp.segments import count_samples
from cmccodec.features.base.family import Compute, Family, Input, awkward_rate
from cmccodec.features.base.high_pass import name_prefix, own_rate_view
from cmccodec.features.base.per_channel import DEFAULT_FLOOR, check_floor, floored_log
from cmccodec.features.base.setup import KINDS, Setup, check_names

MAX_COVARIANCE_CHANNELS = 128


@dataclass(frozen=True, kw_only=True)
class Covariance(Family):
    """Features `log_cov:A:B`: the upper triangle, by rows, of log10 of the covariance matrix.

    The matrix logarithm makes covariances fit for a linear classifier. Every entry depends on all
    the channels. A common gain g adds 2 log10(g) to the diagonal, and leaves the rest as it is.

    Args:
        eeg, emg: The channels, 128 at most. One signal is read at its own rate, and names of the
            EEG begin with `eeg_`. Both together are read as coherence reads them, at the profile's
            rate and behind their own filters, but not rectified: `joint_log_cov:eeg_C3:BR`.
        high_pass_hz: A fourth-order Butterworth high-pass, for one signal: `hp20_log_cov:A:B`.
        difference: Take differences of successive samples first: `diff_log_cov:A:B`.
        shrinkage: The share by which each signal's variances are drawn to their mean, and all
            else to zero. It keeps the logarithm finite with a flat or duplicated channel.
        floor: An amplitude, in the signal's units. Eigenvalues stop at its square.

    Raises:
        CodecError: If there is no channel, or a setting is out of range.
    """

    eeg: tuple[str, ...] = ()
    emg: tuple[str, ...] = ()
    high_pass_hz: float | None = None
    difference: bool = False
    shrinkage: float = 1e-4
    floor: float = DEFAULT_FLOOR

    def __post_init__(self) -> None:
        super().__post_init__()
        n_channels = len(self.eeg) + len(self.emg)
        check_range("the number of channels in eeg and emg", n_channels, 1, MAX_COVARIANCE_CHANNELS)
        check_names("channel", self.eeg)
        check_names("channel", self.emg)
        check_range("shrinkage", self.shrinkage, 1e-9, 1)
        check_floor(self.floor)
        if self._is_joint and self.high_pass_hz is not None:
            raise CodecError(
                "the covariance of EEG and EMG together lies behind each signal's own filter; "
                "set low_hz of the signals in place of high_pass_hz"
            )

    def names(self) -> Iterator[str]:
        if self._is_joint:
            prefix, channels = "joint_", (*(f"eeg_{name}" for name in self.eeg), *self.emg)
        else:
            ((kind, _, channels),) = self.inputs()
            prefix = name_prefix(kind, self.high_pass_hz)
        stem = f"{prefix}{'diff_' * self.difference}log_cov"
        return (f"{stem}:{a}:{b}" for a, b in combinations_with_replacement(channels, 2))

    def inputs(self) -> Sequence[Input]:
        view = "filtered" if self._is_joint else own_rate_view(self.high_pass_hz)
        by_kind = zip(KINDS, (self.eeg, self.emg), strict=True)
        return [Input(kind, view, channels) for kind, channels in by_kind if channels]

    def check(self, setup: Setup) -> None:
        rate = setup.rate if self._is_joint else setup.signal(self.inputs()[0].kind).rate
        n_times, n_needed = count_samples(setup.segment, rate), 2 + self.difference
        if n_times < n_needed:
            raise CodecError(
                f"this covariance needs segments of at least {n_needed} samples, and "
                f"{setup.segment:g} s holds {n_times}; use a longer segment"
            )

    def beyond_c(self, setup: Setup) -> str | None:
        return awkward_rate(setup) if self._is_joint else None

    def bind(self, setup: Setup) -> Compute:
        sizes = np.array([len(each.channels) for each in self.inputs()])
        diagonal = np.arange(sizes.sum())
        rows, columns = np.triu_indices(sizes.sum())

        def compute(*signals: np.ndarray) -> np.ndarray:
            samples = np.concatenate(signals, axis=1) if self._is_joint else signals[0]
            if self.difference:
                samples = np.diff(samples)
            if self.difference or self._is_joint:  # The other views come without their mean.
                samples = samples - samples.mean(axis=-1, keepdims=True)
            matrices = samples @ samples.swapaxes(1, 2) / samples.shape[-1]
            # Each signal has its own target, since EEG and EMG may differ in their units.
            totals = np.add.reduceat(matrices[:, diagonal, diagonal], sizes.cumsum() - sizes, -1)
            matrices *= 1 - self.shrinkage
            matrices[:, diagonal, diagonal] += self.shrinkage * (totals / sizes).repeat(sizes, -1)
            return _matrix_log(matrices, self.floor**2)[:, rows, columns]

        return compute

    @property
    def _is_joint(self) -> bool:
        return bool(self.eeg and self.emg)


def _matrix_log(matrices: np.ndarray, floor: float) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(matrices)
    return (vectors * floored_log(eigenvalues, floor)[:, np.newaxis]) @ vectors.swapaxes(1, 2)
