"""One signal's way from pushed samples to conditioned, checked segments."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmccodec.analysis.monitor import QualityMonitor
from cmccodec.dsp import gaps
from cmccodec.dsp.filters import Passband, Restart, StreamFilter
from cmccodec.dsp.resampling import Resampler
from cmccodec.dsp.segments import Grid, SampleBuffer, cut
from cmccodec.features.base.family import HighPassed, Input, View
from cmccodec.features.base.setup import Kind, Setup, Signal
from cmccodec.wire import quality

_HIGH_PASS_ORDER = 4

# For some segments of a batch: the rows whose filter may be ringing, and their usual range.
_Suspects = dict[int, tuple[np.ndarray, np.ndarray]]


class Segments(NamedTuple):
    """Segments in each view, with each one's quality flags and `Verdict.jolt_at`."""

    views: dict[View, np.ndarray]
    flags: np.ndarray
    jolt_at: np.ndarray


def channels_read(signal: Signal, inputs: Sequence[Input]) -> tuple[str, ...]:
    return signal.with_references(name for each in inputs for name in each.channels)


def passband_of(signal: Signal, view: View) -> Passband | None:
    """The filter that a view lies behind, apart from the mains notches."""
    if isinstance(view, HighPassed):
        return Passband(view.hz, None, _HIGH_PASS_ORDER, ripple_db=0)
    return signal.passband if view == "filtered" else None


class SignalStream:
    """Buffers samples until segments are asked for, so small pushes cost only a copy."""

    def __init__(self, setup: Setup, kind: Kind, inputs: Sequence[Input]) -> None:
        signal = setup.signal(kind)
        self.signal = signal
        self.channels = channels_read(signal, inputs)
        self._n_pushed_channels = len(signal.channels)
        self._rows = row_selector(signal.channels, self.channels)
        self._references = reference_rows(signal, self.channels)
        self._grid = Grid(segment=setup.segment, hop=setup.hop, rate=signal.rate)
        self._skips_samples = setup.hop > setup.segment
        self.buffer = SampleBuffer(len(self.channels))
        self._monitor = QualityMonitor(
            n_channels=len(self.channels),
            n_times=self._grid.length,
            rate=signal.rate,
            is_emg=kind == "emg",
        )
        views = dict.fromkeys(each.view for each in inputs)
        self._centred_views = [view for view in views if view != "filtered"]
        self._branches = {
            view: _Branch(setup, signal, len(self.channels), view)
            for view in views
            if view != "raw" or setup.mains
        }
        self._margin = max((branch.margin for branch in self._branches.values()), default=0)
        self._n_taken = 0
        self._origin = -self._margin
        self._sample_before_origin = np.zeros(len(self.channels))
        self._last_flags = np.zeros((1, len(self.channels)), dtype=int)
        self._last_usual = np.zeros((1, len(self.channels)))
        self.next_segment_needs = self._grid.length + self._margin

    def only_buffers(self, samples: object) -> bool:
        """Whether this is a plain, valid array that is too short to complete a segment."""
        if type(samples) is not np.ndarray or samples.dtype.kind not in "fiu":
            return False
        shape = samples.shape
        return (
            len(shape) == 2
            and shape[0] == self._n_pushed_channels
            and self.buffer.stop + shape[1] < self.next_segment_needs
        )

    def append(self, samples: np.ndarray) -> None:
        self.buffer.append(samples if self._rows is None else samples[self._rows])

    def count_ready(self, *, ended: bool) -> int:
        available = self.buffer.stop - (0 if ended else self._margin)
        return self._grid.count_within(available) - self._n_taken

    def take(self, count: int) -> Segments:
        starts, length = self._grid.starts(self._n_taken, count), self._grid.length
        origin = self._origin
        samples = self.buffer.read(origin, starts[-1] + length + self._margin)
        has_gaps = gaps.mark_gaps(samples)
        flags, usual, jolt_at = self._monitor.check(
            cut(samples, starts, length, origin=origin), self._nearby_range(samples, starts)
        )
        if has_gaps:
            samples = gaps.hold_through_gaps(samples, self._sample_before_origin)
        referenced = self._apply_reference(samples)

        suspects = self._find_suspects(flags, usual) if self._branches else {}
        views: dict[View, np.ndarray] = {
            view: branch.advance(referenced, origin, self._n_taken, count, suspects)
            for view, branch in self._branches.items()
        }
        unfiltered = cut(referenced, starts, length, origin=origin)
        for view in self._centred_views:
            centred = np.array(views.get(view, unfiltered), order="C")
            centred -= centred.mean(axis=-1, keepdims=True)
            views[view] = centred
        segment_flags = np.bitwise_or.reduce(flags, axis=-1)
        if self._references or (segment_flags & (quality.MISSING | quality.FLAT)).any():
            # A dead channel leaves rounding noise in a filter, and its coherence is arbitrary.
            is_dead = np.ptp(unfiltered, axis=-1) == 0
            if is_dead.any():
                is_alive = ~is_dead[..., np.newaxis]
                views = {view: np.where(is_alive, each, 0.0) for view, each in views.items()}
                # Bridged electrodes are alive until their reference is subtracted.
                segment_flags[is_dead.any(axis=-1) & (segment_flags == 0)] = quality.FLAT

        self._n_taken += count
        next_start = self._grid.start(self._n_taken)
        self.next_segment_needs = next_start + length + self._margin
        self._origin = min(next_start, starts[-1] + length) - self._margin
        self._sample_before_origin = samples[:, self._origin - origin - 1].copy()
        self.buffer.forget_before(self._origin)
        return Segments(views, segment_flags, jolt_at)

    def _nearby_range(self, samples: np.ndarray, starts: list[int]) -> np.ndarray | None:
        if not self._margin:
            return None
        before = cut(samples, starts, self._margin, origin=self._origin + self._margin)
        after = cut(samples, starts, self._margin, origin=self._origin - self._grid.length)
        return np.fmax(np.ptp(before, axis=-1), np.ptp(after, axis=-1))

    def _apply_reference(self, samples: np.ndarray) -> np.ndarray:
        if not self._references:
            return samples
        result = samples.copy()
        for targets, sources in self._references:
            # Summed row by row, so that rounding does not depend on how many samples there are.
            result[targets] -= sum(samples[row] for row in sources) / len(sources)
        return result

    def _find_suspects(self, flags: np.ndarray, usual: np.ndarray) -> _Suspects:
        """Filters may ring in and after a marked segment, and after unchecked samples."""
        may_ring = (np.concatenate([self._last_flags, flags[:-1]]) | flags) != 0
        usual_before = np.concatenate([self._last_usual, usual[:-1]])
        self._last_flags, self._last_usual = flags[-1:], usual[-1:]
        if self._skips_samples:
            may_ring[:] = True
        elif not may_ring.any():
            return {}
        if self._references:
            may_ring |= may_ring.any(axis=-1, keepdims=True)
        # A segment that is bad throughout says nothing about the usual range, but the next may.
        usual_before = np.nan_to_num(np.minimum(usual_before, usual), posinf=0)
        return {
            int(at): (np.flatnonzero(may_ring[at]), usual_before[at, may_ring[at]])
            for at in np.flatnonzero(may_ring.any(axis=-1))
        }


class _Branch:
    """Resamples if need be, filters each sample once, and keeps what overlapping segments share."""

    def __init__(self, setup: Setup, signal: Signal, n_channels: int, view: View) -> None:
        rate = setup.rate if view == "filtered" else signal.rate
        self._grid = Grid(segment=setup.segment, hop=setup.hop, rate=rate)
        self._resampler = None if rate == signal.rate else Resampler(signal.rate, rate)
        self.margin = self._resampler.margin if self._resampler else 0
        self._filter = StreamFilter(
            rate,
            passband=passband_of(signal, view),
            mains_hz=setup.mains,
            spread=self._resampler.spread if self._resampler else 0,
        )
        self._done = 0
        self._shared = np.empty((n_channels, 0))

    def advance(
        self, samples: np.ndarray, origin: int, first: int, count: int, suspects: _Suspects
    ) -> np.ndarray:
        starts, length = self._grid.starts(first, count), self._grid.length
        done, stop = self._done, starts[-1] + length
        if self._resampler:
            fresh = self._resampler.compute(samples, done, stop, origin=origin)
        else:
            fresh = samples[:, done - origin : stop - origin]
        restarts = []
        for at, (rows, usual_range) in suspects.items():
            begin = max(starts[at], starts[at - 1] + length if at else done)
            end = starts[at] + length
            # A later segment that begins in this stretch may be the first clean one.
            overlap = min(self._grid.start(self._grid.count_within(begin + length)), end)
            restarts += [
                Restart(a - done, b - done, rows, usual_range)
                for a, b in pairwise((begin, overlap, end))
                if a < b
            ]
        filtered = self._filter.process(fresh, restarts)
        if self._shared.size:
            filtered = np.concatenate([self._shared, filtered], axis=-1)
        filtered_origin = stop - filtered.shape[1]
        self._shared = filtered[:, self._grid.start(first + count) - filtered_origin :].copy()
        self._done = stop
        return cut(filtered, starts, length, origin=filtered_origin)


def row_selector(available: Sequence[str], wanted: Sequence[str]) -> np.ndarray | None:
    """The rows of `wanted`, or None if they are all the rows as they stand."""
    if tuple(available) == tuple(wanted):
        return None
    return np.array([available.index(name) for name in wanted])


def reference_rows(signal: Signal, channels: Sequence[str]) -> list[tuple[list[int], list[int]]]:
    """Pairs of target rows and the rows whose mean is subtracted from them."""
    row = {name: index for index, name in enumerate(channels)}
    if signal.reference == "average":
        return [(list(row.values()), list(row.values()))]
    return [
        ([row[centre]], [row[name] for name in neighbours])
        for centre, neighbours in signal.laplacian or ()
        if row.keys() >= {centre, *neighbours}
    ]
