"""Cheap checks of each segment's raw samples. None of them depends on the signal's units."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cmccodec.wire.quality import ARTEFACT, CLIPPED, FLAT, MISSING

_BLOCK_SECONDS = 0.25
_FEWEST_BLOCK_SAMPLES = 16
_HISTORY_SEGMENTS = 9
_EEG_ARTEFACT_RATIO = 8.0
# A contraction can be a hundred times the resting level, so EMG is judged mostly by brief spikes.
_EMG_ARTEFACT_RATIO = 300.0
_EMG_SPIKE_RATIO = 12.0
_FEWEST_BLOCKS_FOR_SPIKES = 8
# Far smaller than an artefact in one signal, a jolt in both at once fakes coherence in every band.
_JOLT_RATIO = 3.0
# An artefact just outside a segment reaches it only through the resampler's tails.
_NEARBY_WEIGHT = 1 / 30
_FEWEST_CLIPPED_SAMPLES = 4
_FEWEST_LEVELS_FOR_CLIPPING = 16
_PILE_UP_RATIO = 3


class Verdict(NamedTuple):
    """`flags` and the median block range (inf if unknown) are (n_segments, n_channels).

    `jolt_at` is, for each segment, the seconds to its sharpest brief jolt, or NaN if it has none.
    """

    flags: np.ndarray
    usual_range: np.ndarray
    jolt_at: np.ndarray


def flag_shared_jolts(eeg_jolt_at: np.ndarray, emg_jolt_at: np.ndarray) -> np.ndarray:
    # The two signals' blocks need not line up, and a jolt can straddle two of them.
    return ARTEFACT * (np.abs(eeg_jolt_at - emg_jolt_at) < 1.5 * _BLOCK_SECONDS)


def count_blocks(n_times: int, rate: float) -> int:
    return max(1, int(n_times / max(_BLOCK_SECONDS * rate, _FEWEST_BLOCK_SAMPLES)))


class QualityMonitor:
    """Judges segments by the peak-to-peak range of their quarter-second blocks."""

    def __init__(self, *, n_channels: int, n_times: int, rate: float, is_emg: bool) -> None:
        n_blocks = count_blocks(n_times, rate)
        self._block_starts = np.arange(n_blocks) * n_times // n_blocks
        self._longest_block = math.ceil(n_times / n_blocks)
        self._ratio = _EMG_ARTEFACT_RATIO if is_emg else _EEG_ARTEFACT_RATIO
        self._is_emg = is_emg
        self._rate = rate
        self._history = np.full((_HISTORY_SEGMENTS, n_channels), np.inf)

    def check(self, segments: np.ndarray, nearby_range: np.ndarray | None = None) -> Verdict:
        """`segments` is (n_segments, n_channels, n_times), with NaN for missing samples."""
        highs = np.maximum.reduceat(segments, self._block_starts, axis=-1)
        lows = np.minimum.reduceat(segments, self._block_starts, axis=-1)
        ranges = np.sort(highs - lows, axis=-1)  # NaN sorts last.
        peak = ranges[..., -1]
        flags = MISSING * np.isnan(peak) + FLAT * (ranges[..., 0] == 0)
        suspect = (peak > 0) & self._repeats_an_extreme(segments, np.stack([highs, -lows]))
        if suspect.any():
            flags[suspect] |= CLIPPED * _is_clipped(segments[suspect])

        usual = ranges[..., (ranges.shape[-1] - 1) // 2]
        usual = np.where(usual > 0, usual, np.inf)
        if nearby_range is not None:
            peak = np.fmax(peak, _NEARBY_WEIGHT * nearby_range)
        flags[self._is_artefact(peak, usual)] |= ARTEFACT
        jolt_at = np.full(len(segments), np.nan)
        if len(self._block_starts) >= _FEWEST_BLOCKS_FOR_SPIKES:
            third_largest = np.where(ranges[..., -3] > 0, ranges[..., -3], np.inf)
            if self._is_emg:
                flags[peak > _EMG_SPIKE_RATIO * third_largest] |= ARTEFACT
            sharpness = np.fmax(ranges[..., -1] / third_largest, 0)
            (jolted,) = np.nonzero(sharpness.max(axis=-1) > _JOLT_RATIO)
            worst = jolted, sharpness[jolted].argmax(axis=-1)
            jolt_at[jolted] = (
                self._block_starts[(highs[worst] - lows[worst]).argmax(-1)] / self._rate
            )
        return Verdict(flags, usual, jolt_at)

    def _repeats_an_extreme(self, segments: np.ndarray, extremes: np.ndarray) -> np.ndarray:
        """A quick sign of clipping: the highest or lowest level is in two blocks, or often in one.

        `extremes` holds the blocks' highs, and their lows negated.
        """
        outermost = extremes.max(axis=-1, keepdims=True)
        in_two_blocks = (extremes == outermost).sum(axis=-1) > 1
        blocks = sliding_window_view(segments, self._longest_block, axis=-1)
        segment, channel = np.arange(len(segments))[:, np.newaxis], np.arange(segments.shape[1])
        in_block = blocks[segment, channel, self._block_starts[extremes.argmax(axis=-1)]]
        outermost[1] *= -1
        often = (in_block == outermost).sum(axis=-1) >= _FEWEST_CLIPPED_SAMPLES
        return (in_two_blocks | often).any(axis=0)

    def _is_artefact(self, peak: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Compare with the segment's own blocks and, in case it is bad throughout, earlier ones."""
        known = np.concatenate([self._history, usual])
        self._history = known[-_HISTORY_SEGMENTS:]
        result = peak > self._ratio * known.min(axis=0)
        if result.any():
            segment, channel = np.nonzero(result)
            before = segment[:, np.newaxis] + np.arange(_HISTORY_SEGMENTS)
            earlier = np.sort(known[before, channel[:, np.newaxis]], axis=-1)
            median = earlier[np.arange(len(earlier)), np.isfinite(earlier).sum(axis=-1) // 2]
            result[segment, channel] = peak[result] > self._ratio * np.fmin(usual[result], median)
        return result


def _is_clipped(rows: np.ndarray) -> np.ndarray:
    """Whether samples pile up on the highest or lowest level, where a free signal thins out."""
    ordered = np.sort(rows, axis=-1)
    level = np.zeros(rows.shape, dtype=np.int32)
    # Values that differ by rounding alone, as a pure tone's peaks do, are one level.
    is_step = ordered[:, 1:] - ordered[:, :-1] > 1e-9 * (ordered[:, -1:] - ordered[:, :1])
    np.cumsum(is_step, axis=-1, out=level[:, 1:])
    depth = np.stack([level, level[:, -1:] - level])
    outer, inner = (depth == 0).sum(axis=-1), (depth == 1).sum(axis=-1)
    piles_up = (outer >= _FEWEST_CLIPPED_SAMPLES) & (outer >= _PILE_UP_RATIO * inner)
    # Coarse data, such as a resting muscle at 8 bits, repeats its extremes without clipping.
    return piles_up.any(axis=0) & (level[:, -1] + 1 >= _FEWEST_LEVELS_FOR_CLIPPING)
