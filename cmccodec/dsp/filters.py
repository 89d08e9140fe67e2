"""Causal filters that start in steady state and recover from bad stretches."""

import functools
from typing import NamedTuple

import numpy as np

try:
    from cmccodec.dsp import _biquads
except ImportError:  # Installed without a compiler.
    _biquads = None  # type: ignore[assignment]

_NOTCH_WIDTH_HZ = 2.0
_MOST_HARMONICS = 10


class Passband(NamedTuple):
    """A Chebyshev I filter, or without ripple a Butterworth; a high-pass if `high_hz` is None."""

    low_hz: float
    high_hz: float | None
    order: int
    ripple_db: float


class Restart(NamedTuple):
    """A stretch that follows a bad one, where the channels in `rows` may start afresh."""

    start: int
    stop: int
    rows: np.ndarray
    usual_range: np.ndarray


@functools.lru_cache(maxsize=32)
def design_sections(
    rate: float, passband: Passband | None, mains_hz: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Second-order sections, and their steady state for an input of one."""
    from scipy import signal

    sections = []
    top_hz = rate / 2
    if passband:
        low, high, order, ripple = passband
        edges, kind = (low, "highpass") if high is None else ((low, high), "bandpass")
        if ripple:
            sections.extend(signal.cheby1(order, ripple, edges, kind, fs=rate, output="sos"))
        else:
            sections.extend(signal.butter(order, edges, kind, fs=rate, output="sos"))
        top_hz = top_hz if high is None else min(top_hz, 2 * high)
    if mains_hz:
        # Rectifying would fold any harmonic that is left back into the bands.
        for hum_hz in range(mains_hz, mains_hz * _MOST_HARMONICS + 1, mains_hz):
            if hum_hz < top_hz:
                notch = signal.iirnotch(hum_hz, hum_hz / _NOTCH_WIDTH_HZ, fs=rate)
                sections.append(np.concatenate(notch))
    sos = np.array(sections or [[1.0, 0, 0, 1, 0, 0]])
    return sos, signal.sosfilt_zi(sos)


def run_sections(
    sos: np.ndarray, samples: np.ndarray, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The filtered (n_channels, n_times) samples, and the state after them."""
    if _biquads is None:
        from scipy.signal import sosfilt

        return sosfilt(sos, samples, zi=state)
    if samples.strides[1] != samples.itemsize:
        samples = samples.copy(order="C")
    result, state = np.empty(samples.shape), state.copy(order="C")
    _biquads.run(sos, state, samples, result)
    return result, state


class StreamFilter:
    def __init__(
        self, rate: float, *, passband: Passband | None, mains_hz: int | None, spread: int = 0
    ) -> None:
        """`spread` is how many samples of a clean stretch a resampler may have tainted."""
        self._sos, self._unit_state = design_sections(rate, passband, mains_hz)
        self._blocks_offset = passband is not None
        self._spread = spread
        self._state = np.empty(0)

    def process(self, samples: np.ndarray, restarts: list[Restart]) -> np.ndarray:
        if not samples.shape[1]:
            return samples
        if not self._state.size:
            self._state = self._steady_state(samples[:, 0])
        if not restarts:
            return self._continue(samples)
        result = np.empty(samples.shape)
        done = 0
        for restart in restarts:
            before, stretch = slice(done, restart.start), slice(restart.start, restart.stop)
            result[:, before] = self._continue(samples[:, before])
            result[:, stretch] = self._recover(samples[:, stretch], restart)
            done = restart.stop
        result[:, done:] = self._continue(samples[:, done:])
        return result

    def _steady_state(self, levels: np.ndarray) -> np.ndarray:
        return self._unit_state[:, np.newaxis, :] * levels[:, np.newaxis]

    def _continue(self, samples: np.ndarray) -> np.ndarray:
        if not samples.shape[1]:
            return samples
        result, self._state = run_sections(self._sos, samples, self._state)
        return result

    def _recover(self, samples: np.ndarray, restart: Restart) -> np.ndarray:
        """Start afresh only the channels that ring more than their input could explain.

        Restarting has a small transient of its own, so a filter that has settled is left alone.
        """
        result = self._continue(samples)
        clean = samples[restart.rows]
        if clean.shape[1] > self._spread:
            clean[:, : self._spread] = clean[:, self._spread, np.newaxis]
        swing = result[restart.rows] - (0 if self._blocks_offset else clean[:, :1])
        explained = np.maximum(np.ptp(clean, axis=-1), restart.usual_range)
        rings = np.abs(swing).max(axis=-1) > explained
        if rings.any():
            rows, clean = restart.rows[rings], clean[rings]
            fresh = self._steady_state(clean[:, 0])
            result[rows], self._state[:, rows] = run_sections(self._sos, clean, fresh)
        return result
