"""Resampling between any two rates, without delay."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The low-pass is that of `scipy.signal.resample_poly`: a Kaiser-windowed sinc.
_ZERO_CROSSINGS = 10
_KAISER_BETA = 5.0
_PHASES_PER_SLOW_SAMPLE = 2048
_MOST_GATHERED_SAMPLES = 1 << 16


class Resampler:
    """Output sample n is the signal at time n / output_rate, whatever the input rate.

    Each one is computed from its own number alone. So no timing error accumulates, two signals stay
    aligned, and the result does not depend on how the stream is cut.
    """

    def __init__(self, input_rate: float, output_rate: float) -> None:
        self._ratio = input_rate / output_rate
        self.kernels = _design_kernels(self._ratio)
        self._reach = self.kernels.shape[1] // 2
        # Input samples needed on either side of a segment; its ends round differently at each rate.
        self.margin = self._reach + 2 * math.ceil(self._ratio) + 3
        # Output samples that one input sample affects on either side.
        self.spread = math.ceil(self.margin / self._ratio)

    def compute(self, samples: np.ndarray, start: int, stop: int, *, origin: int) -> np.ndarray:
        """Output samples `start` to `stop`, from input that begins at sample `origin`."""
        n_phases, n_taps = self.kernels.shape
        windows = sliding_window_view(samples, n_taps, axis=-1)
        if n_phases == 1:
            step = int(self._ratio)
            first = start * step - self._reach - origin
            return np.vecdot(windows[:, first::step][:, : stop - start], self.kernels[0])
        positions = np.rint(np.arange(start, stop) * (self._ratio * n_phases)).astype(np.int64)
        centres, phases = np.divmod(positions, n_phases)
        firsts = centres - self._reach - origin
        result = np.empty((len(samples), stop - start))
        chunk = max(1, _MOST_GATHERED_SAMPLES // (n_taps * len(samples)))
        for at in range(0, stop - start, chunk):
            part = slice(at, at + chunk)
            result[:, part] = np.vecdot(windows[:, firsts[part]], self.kernels[phases[part]])
        return result


@functools.lru_cache(maxsize=8)
def _design_kernels(ratio: float) -> np.ndarray:
    """A row of taps for each fraction of an input sample at which an output can fall."""
    stretch = max(ratio, 1.0)
    n_phases = 1 if ratio.is_integer() else math.ceil(_PHASES_PER_SLOW_SAMPLE / stretch)
    reach = math.ceil(_ZERO_CROSSINGS * stretch)
    offsets = np.arange(-reach, reach + 1) - np.arange(n_phases)[:, np.newaxis] / n_phases
    crossings = offsets / stretch
    inside = np.maximum(1 - (crossings / _ZERO_CROSSINGS) ** 2, 0)
    kernels = np.sinc(crossings) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    # Equal gain in every phase, or an electrode's offset would turn into a tone.
    return kernels / kernels.sum(axis=1, keepdims=True)
