"""Autoregressive coefficients, from the Yule-Walker equations."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmccodec._support.record import check_range
from cmccodec.features.base.family import Compute
from cmccodec.features.base.per_channel import PerChannel, numbered
from cmccodec.features.base.setup import Setup

_MAX_ORDER = 32
_MAX_WINDOWS = 1024


@dataclass(frozen=True, kw_only=True)
class Autoregressive(PerChannel):
    """Features `ar1:CHANNEL` to `arP:CHANNEL`: a1 to aP of x[n] = a1 x[n-1] + ... + aP x[n-P] + e.

    With `windows` above 1, the segment is covered by that many windows that overlap by half, each
    with its own mean removed and its own model: `ar1:CHANNEL:0`, `ar1:CHANNEL:1` and so on. A flat
    window gives zeros. Names begin with `eeg_` if `kind="eeg"`.

    `channels` are those of the EMG, or of the EEG with `kind="eeg"`. `high_pass_hz=20` filters
    them first, and puts `hp20_` before the names. Settings out of range raise `CodecError`.
    """

    order: int = 4
    windows: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("order", self.order, 1, _MAX_ORDER)
        check_range("windows", self.windows, 1, _MAX_WINDOWS)

    def check(self, setup: Setup) -> None:
        what, n_needed = f"an autoregressive model of order {self.order}", self.order + 1
        if self.windows > 1:
            what += f" on {self.windows} windows"
            n_needed = (self.order // 2 + 1) * (self.windows + 1)
        self._check_long_enough(setup, n_needed, what, "a lower order")

    def beyond_c(self, setup: Setup) -> None:
        return None

    def bind(self, setup: Setup) -> Compute:
        n_times = self._count_times(setup)
        step = n_times // (self.windows + 1)
        length = 2 * step if self.windows > 1 else n_times
        members = step * np.arange(self.windows)[:, np.newaxis] + np.arange(length)

        def compute(segments: np.ndarray) -> np.ndarray:
            coefficients = _yule_walker(segments.take(members, axis=-1), self.order)
            return coefficients.swapaxes(-1, -2).reshape(len(segments), -1)

        return compute

    def _measures(self) -> Iterable[str]:
        return (f"ar{lag}" for lag in range(1, self.order + 1))

    def _parts(self) -> Iterable[str]:
        return numbered(self.windows)


def _yule_walker(windows: np.ndarray, order: int) -> np.ndarray:
    """(..., n_times) to (..., order). The biased autocorrelation always gives a stable model."""
    n_times = windows.shape[-1]
    centred = windows - windows[..., :1]  # A flat window becomes exactly zero, not rounding noise.
    centred -= centred.sum(axis=-1, keepdims=True) / n_times
    correlation = np.empty((*windows.shape[:-1], order + 1))
    for lag in range(order + 1):
        correlation[..., lag] = (centred[..., lag:] * centred[..., : n_times - lag]).sum(axis=-1)
    correlation /= np.maximum(correlation[..., :1], np.finfo(float).tiny)
    # The excess over 1 keeps a perfectly predictable window solvable.
    correlation[..., 0] = 1 + 1e-12
    lags = np.arange(order)
    toeplitz = correlation[..., np.abs(lags[:, np.newaxis] - lags)]
    return np.linalg.solve(toeplitz, correlation[..., 1:, np.newaxis])[..., 0]
