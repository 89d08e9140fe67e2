"""Placing samples in time from the counters and timestamps beside them, in bounded memory."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from cmccodec._support.errors import CodecError
from cmccodec.recordings._steps import Counting, Pace, are_on_grid, losses_from_delays
from cmccodec.recordings._track import (
    Clock,
    ClockKind,
    Indices,
    Runs,
    Samples,
    Track,
    refuse_long_gaps,
)
from cmccodec.recordings.recording import RATE_TOLERANCE

_ROWS_A_BATCH = 1 << 17
_CONTEXT_ROWS = 1 << 13  # Seen on each side of a batch, so that its edges are judged like the rest.
_KNOT_SPACING_S = 30.0
_LONGEST_REORDERING_S = 5.0
DAY_S = 86400.0
_MILLISECOND_JITTER_S = 1.5e-3
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_USUAL_RATES = (100, 125, 128, 160, 200, 250, 256, 300, 400, 500, 512, 600, 800, 1000, 1024, 1200)
UNIX_YEARS = (3e8, 4.2e9)  # 1979 to 2103


@dataclass
class _Batch:
    rows: Indices
    times: Samples
    counters: Samples

    def __getitem__(self, part: slice | NDArray[np.bool_]) -> "_Batch":
        return _Batch(self.rows[part], self.times[part], self.counters[part])


class StampScanner:
    """Fed a track's times or counters in order, it finds the track's gaps, rate and clock.

    A sample that comes late or twice is dropped, and so is the one before it. Thus every fault
    leaves a gap, and no sample ever moves from its place.
    """

    def __init__(
        self,
        *,
        rate: float | None,
        source: str,
        unit_s: float | None = None,
        kind: ClockKind = "elapsed",
    ) -> None:
        self._stated_rate, self._source, self._unit_s, self._kind = rate, source, unit_s, kind
        self._waiting: list[_Batch] = []
        self._n_done_waiting = 0  # Rows at the head of `_waiting` that are only context.
        self._n_rows = 0
        self._is_calibrated = self._are_times_made_up = False
        self._pace: Pace | None = None
        self._counting: Counting | None = None
        self._doubt: str | None = None
        self._epoch = self._last_time = 0.0
        self._position = self._furthest = -1
        self._runs: list[Indices] = []
        self._voided: list[Indices] = []
        self._knots: list[tuple[float, float]] = []
        self._n_late = self._n_restarts = 0

    def feed(
        self,
        *,
        times: Samples | None = None,
        counters: Samples | None = None,
        skip: NDArray[np.bool_] | None = None,
    ) -> None:
        """Take the next rows. Those in `skip` are not samples."""
        n_rows = len(next(each for each in (times, counters) if each is not None))
        absent = np.full(n_rows, np.nan)
        batch = _Batch(
            np.arange(self._n_rows, self._n_rows + n_rows),
            absent if times is None else np.where(np.isinf(times), np.nan, times),
            absent if counters is None else counters,
        )
        self._n_rows += n_rows
        for start in range(0, n_rows, _ROWS_A_BATCH):
            part = slice(start, start + _ROWS_A_BATCH)
            self._waiting.append(batch[part] if skip is None else batch[part][~skip[part]])
            if sum(len(each.rows) for each in self._waiting) >= _ROWS_A_BATCH:
                self._advance(is_last=False)

    def apply_to(self, track: Track) -> None:
        """Finish, and give `track` what was found."""
        if self._waiting:
            self._advance(is_last=True)
        if not self._runs:
            track.runs = Runs.unbroken(0)
            return
        track.runs = self._joined_runs()
        if self._pace is not None:
            self._apply_times(track, self._pace)
        refuse_long_gaps(track.runs, track.rate or 1000)
        if self._n_restarts:
            track.notices.append(
                f"its times or counter start again {self._n_restarts} time(s); the parts are "
                "joined with a missing sample between them"
            )
        if track.runs.n_missing > self._n_restarts or self._n_late:
            late = f", and {self._n_late:,} came twice or out of order" if self._n_late else ""
            track.notices.append(
                f"{track.runs.n_missing:,} sample(s) are missing{late}; "
                "the segments that hold them are marked"
            )

    def _advance(self, *, is_last: bool) -> None:
        batch = _Batch(
            *(
                np.concatenate([getattr(each, name) for each in self._waiting])
                for name in ("rows", "times", "counters")
            )
        )
        first, stop = self._n_done_waiting, len(batch.rows) - (0 if is_last else _CONTEXT_ROWS)
        self._n_done_waiting = min(stop, _CONTEXT_ROWS)
        self._waiting = [] if is_last else [batch[stop - self._n_done_waiting :]]
        if stop <= first:
            return
        if not self._is_calibrated:
            self._calibrate(batch)
        times = (batch.times - self._epoch) * (self._unit_s or 1)
        steps, times, restarts = self._steps(times, batch.counters)
        if not self._runs:
            steps[0] = 1
        positions = self._position + np.cumsum(steps[first:stop])
        self._position = int(positions[-1])
        self._n_restarts += int(restarts[first:stop].sum())
        self._keep(batch.rows[first:stop], positions, times[first:stop])

    def _calibrate(self, batch: _Batch) -> None:
        """Learn from the first rows how the counter counts and how the times advance."""
        self._is_calibrated = True
        self._counting = Counting.of(batch.counters)
        known = np.flatnonzero(np.isfinite(batch.times))
        if len(known) < 2:
            return
        # The very first time can be a placeholder, such as zero.
        first, typical = batch.times[known[0]], np.median(batch.times[known[:5]])
        spacing = abs(batch.times[known[-1]] - typical)
        self._epoch = float(typical if abs(first - typical) > 1000 * spacing > 0 else first)
        positions = np.arange(len(batch.rows))
        if self._counting:
            positions = np.cumsum(self._counting.steps(batch.counters))
        times = batch.times[known] - self._epoch
        pace = Pace.of(times, positions[known], self._stated_rate)
        if pace is None:
            return
        self._unit_s = self._unit_s or self._guess_unit(pace.period)
        self._pace = Pace(pace.period * self._unit_s, pace.is_exact, pace.jitter * self._unit_s)
        if self._kind == "elapsed" and UNIX_YEARS[0] < self._epoch * self._unit_s < UNIX_YEARS[1]:
            self._kind = "absolute"

    def _guess_unit(self, period: float) -> float:
        for unit in _UNITS:
            if self._stated_rate and 0.5 < period * unit * self._stated_rate < 2:
                return unit
        for unit in _UNITS:
            is_unix = UNIX_YEARS[0] < self._epoch * unit < UNIX_YEARS[1]
            if is_unix and period * unit < 10:
                return unit
        if period < 1e-6 and 2e4 < self._epoch < 8e5:
            return DAY_S  # As spreadsheets and MATLAB count dates.
        # No EEG or EMG is sampled more slowly than 20 Hz.
        unit = next((unit for unit in _UNITS if period * unit < 0.05), 1.0)
        if unit != 1 and not self._stated_rate:
            self._doubt = (
                f"its {self._source} has no unit and steps by {period:.6g}, so it is taken to be "
                f"in {_UNITS[unit]}; if that is wrong, give --rate"
            )
        return unit

    def _steps(self, times: Samples, counters: Samples) -> tuple[Indices, Samples, Indices]:
        """Each row's distance in samples from the row before, its time, and if it is a restart."""
        pace, counting = self._pace, self._counting
        steps = counting.steps(counters) if counting else np.ones(len(times), np.int64)
        reach = _LONGEST_REORDERING_S * (1 / pace.period if pace else self._stated_rate or 200)
        is_restart = steps < -reach
        if counting and not counting.modulus:
            is_restart |= (steps < -16) & (counters <= counting.lowest)
        if pace is not None and np.isfinite(times).any():
            times = _mended(times, pace.period)
            jumps = np.diff(times, prepend=times[0] - pace.period) / pace.period
            if np.abs(jumps).max() > 1e15:
                raise CodecError(f"its {self._source} holds a value far beyond any real time")
            if pace.is_exact and not are_on_grid(jumps):
                # Times with a fixed number of significant digits grow coarser as they grow.
                pace = self._pace = replace(pace, is_exact=False)
            if pace.is_exact:
                timed = np.rint(jumps).astype(np.int64)
                # Times that a program numbered afterwards hide the losses that a counter shows.
                steps = timed if counting is None else np.where(timed == 1, steps, timed)
                self._are_times_made_up |= bool((steps != timed).any())
            is_restart = (steps < -reach) | (jumps < -reach)
            is_restart |= (jumps < -16) & (times <= 0) & pace.is_exact
            if not pace.is_exact:
                if counting is None and _are_rounded_to_milliseconds(times, pace):
                    # Rounding never turns time back, so such a row is a repeat or came late.
                    steps = np.where(jumps < 0, np.rint(jumps).astype(np.int64), steps)
                steps[is_restart] = 1
                steps += losses_from_delays(times, steps, pace, counting)
        steps[is_restart] = 2
        return steps, times, is_restart.astype(np.int64)

    def _keep(self, rows: Indices, positions: Indices, times: Samples) -> None:
        furthest = np.maximum.accumulate(np.append(self._furthest, positions))
        self._furthest = int(furthest[-1])
        is_new = positions > furthest[:-1]
        self._n_late += int((~is_new).sum())
        self._voided.append(np.unique(furthest[:-1][~is_new]))
        rows, positions, times = rows[is_new], positions[is_new], times[is_new]
        if not len(rows):
            return
        starts = np.flatnonzero(np.append(True, (np.diff(rows) != 1) | (np.diff(positions) != 1)))
        lengths = np.diff(starts, append=len(rows))
        self._runs.append(np.stack([rows[starts], positions[starts], lengths]))
        if self._pace is not None and np.isfinite(times).all():
            period = self._pace.period
            self._last_time = float(times[-1])
            n_knots = max(round(len(rows) * period / _KNOT_SPACING_S), 1 if self._knots else 2)
            for part in np.array_split(np.arange(len(rows)), min(n_knots, len(rows))):
                middle = float(positions[part].mean())
                delays = times[part] - positions[part] * period
                # Rounding errors average out; a host's stalls do not, and must not count.
                low, high = np.quantile(delays, [0.02, 0.9])
                delay = delays.mean() if self._pace.is_exact else delays.clip(low, high).mean()
                if len(part) * period > 1 or len(self._knots) < 2:
                    self._knots.append((middle, middle * period + float(delay)))

    def _joined_runs(self) -> Runs:
        rows, positions, lengths = np.concatenate(self._runs, axis=1)
        found = Runs(rows, positions, lengths)
        voided = np.unique(np.concatenate(self._voided))
        cuts = np.unique(np.concatenate([positions, positions + lengths, voided, voided + 1]))
        starts, rows = cuts[:-1], found.rows_at(cuts[:-1])
        kept = (rows >= 0) & ~np.isin(starts, voided)
        if not kept.any():
            return Runs.unbroken(0)
        return Runs(rows[kept], starts[kept], np.diff(cuts)[kept])

    def _apply_times(self, track: Track, pace: Pace) -> None:
        measured = 1 / pace.period
        positions, seconds = np.array(self._knots).reshape(-1, 2).T
        epoch = self._epoch * (self._unit_s or 1)
        is_steady = len(seconds) > 1 and (np.diff(seconds) > 0).all()
        if self._n_restarts or self._are_times_made_up or not is_steady:
            track.clock = Clock.steady(self._kind, epoch, measured)
        else:
            track.clock = Clock(self._kind, positions, seconds, epoch)
            if pace.is_exact or pace.jitter < 1e-3 * (seconds[-1] - seconds[0]):
                measured = float((positions[-1] - positions[0]) / (seconds[-1] - seconds[0]))
        if track.rate is None:
            track.rate = _nominal_rate(measured, pace, track.runs.end)
            track.rate_source, track.rate_doubt = self._source, self._doubt
            end = epoch + self._last_time
            if track.rate % 1 and pace.is_exact and abs(end - round(end)) < 1e-9:
                track.rate_doubt = (
                    f"its {self._source} ends at exactly {end:g} s and implies an odd rate, "
                    f"{track.rate:.7g} Hz, as times made up afterwards do; check it and give --rate"
                )
        elif not math.isclose(measured, track.rate, rel_tol=RATE_TOLERANCE):
            track.rate_doubt = (
                f"its header states {track.rate:.7g} Hz, but by its {self._source} the rate is "
                f"{measured:.5g} Hz; using {track.rate:.7g} Hz, unless you give --rate"
            )
            if not math.isclose(measured, track.rate, rel_tol=0.1):
                track.clock = None


def _mended(times: Samples, period: float) -> Samples:
    """`times` with blanks and lone wild values replaced by what their neighbours imply."""
    is_known = np.isfinite(times)
    rows = np.arange(len(times))
    delays = times - rows * period
    if np.abs(np.diff(delays[is_known])).max(initial=0) > _LONGEST_REORDERING_S:
        usual = median_filter(delays[is_known], size=5, mode="mirror")
        is_known[is_known] = np.abs(delays[is_known] - usual) < _LONGEST_REORDERING_S
    if is_known.all() or not is_known.any():
        return times
    before = np.maximum.accumulate(np.where(is_known, rows, is_known.argmax()))
    return np.where(is_known, times, delays[before] + rows * period)


def _are_rounded_to_milliseconds(times: Samples, pace: Pace) -> bool:
    """Whether rounding is all that makes these times uneven."""
    intervals_ms = np.diff(times) * 1000
    is_whole = np.abs(intervals_ms - np.rint(intervals_ms)) < 0.01
    return pace.jitter < _MILLISECOND_JITTER_S and bool(is_whole.all())


def _nominal_rate(measured: float, pace: Pace, n_samples: int) -> float:
    """The round rate that the converter was set to; the track's clock keeps the difference."""
    error = 0.3 * pace.jitter / (n_samples * pace.period)
    if not pace.is_exact:
        for usual in (*_USUAL_RATES, 1600, 2000, 2048, 4000, 4096, 5000, 8000, 16000):
            if math.isclose(measured, usual, rel_tol=0.006):
                return float(usual)
    whole = round(measured)
    is_usual = whole % 25 == 0 or whole % 64 == 0
    if whole and math.isclose(measured, whole, rel_tol=max(2e-4 if is_usual else 1e-6, error)):
        return float(whole)
    return float(f"{measured:.7g}")
