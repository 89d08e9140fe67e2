"""Placing samples in time from the counters and timestamps beside them, in bounded memory."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError
from cmccodec.recordings._dates import DAY_S, from_day_number
from cmccodec.recordings._pace import (
    Pace,
    estimate_pace,
    is_usual_rate,
    local_periods,
    nominal_rate,
)
from cmccodec.recordings._stamp_units import UNIX_YEARS, dating_unit, from_unix_time, guess_unit
from cmccodec.recordings._steps import (
    Counting,
    are_on_grid,
    fill_times,
    find_strays,
    losses_from_delays,
    steps_on_grid,
)
from cmccodec.recordings._track import (
    Clock,
    ClockKind,
    Hints,
    Indices,
    Moment,
    Runs,
    Samples,
    Track,
    refuse_long_gaps,
)
from cmccodec.recordings.recording import RATE_TOLERANCE

_ROWS_A_BATCH = 1 << 17
_CONTEXT_ROWS = 1 << 13  # Seen on each side of a batch, so that its edges are judged like the rest.
_KNOT_SPACING_S = 30.0
_UNEVEN_RATES = 1.05
_LONGEST_REORDERING_S = 5.0
_TIME_TOLERANCE_S = 0.02  # How far a frame's time may lie from the stamps' before it is tied anew.
_FIRST_STAMP_TOLERANCE_S = 0.1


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

    `rate` is the header's. `zone` is that of absolute times, which count from 1970 in UTC; None
    says that they are local times, counted as if they were UTC.
    """

    def __init__(
        self,
        hints: Hints,
        *,
        rate: float | None,
        source: str,
        unit_s: float | None = None,
        kind: ClockKind = "elapsed",
        zone: tzinfo | None = UTC,
    ) -> None:
        self._stated_rate, self._source, self._unit_s, self._kind = rate, source, unit_s, kind
        self._hints, self._zone = hints, zone
        self._rates = [*filter(None, [rate]), *hints.rates]
        self._waiting: list[_Batch] = []
        self._n_done_waiting = 0  # Rows at the head of `_waiting` that are only context.
        self._n_rows = 0
        self._is_calibrated = self._are_times_made_up = False
        self._pace: Pace | None = None
        self._counting: Counting | None = None
        self._doubt: str | None = None
        self._epoch = self._first_time = self._last_time = 0.0
        self._position = self._furthest = -1
        self._runs: list[Indices] = []
        self._voided: list[Indices] = []
        self._knots: list[tuple[float, float]] = []
        self._periods: list[float] = []  # Of successive stretches.
        self._restarts: list[tuple[int, float]] = []  # Position and time.
        self._n_late = self._n_strays = 0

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
        else:
            track.moments += [Moment(position, None) for position, _ in self._restarts]
        refuse_long_gaps(track.runs, track.rate or 1000)
        n_restarts = len(self._restarts)
        if self._n_strays > 2:
            track.notices.append(
                f"the times of {self._n_strays:,} row(s) jump away and return; those times are "
                "ignored, and the rows stay in their place"
            )
        if n_restarts:
            track.notices.append(
                f"its times or counter start again {n_restarts} time(s); the parts are "
                "joined with a missing sample between them"
            )
        if track.runs.n_missing > n_restarts or self._n_late:
            late = f", and {self._n_late:,} came twice or out of order" if self._n_late else ""
            n_gaps = track.runs.n_gaps
            track.notices.append(
                f"{track.runs.n_missing:,} sample(s) are missing in {n_gaps:,} gap(s){late}"
                "; the segments that hold them are marked"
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
        if self._pace is not None:
            is_stray = find_strays(times, self._pace.period, self._pace.jitter)
            self._n_strays += int(is_stray[first:stop].sum())
            times = fill_times(times, np.isfinite(times) & ~is_stray, self._pace.period)
        steps, is_restart = self._steps(times, batch.counters)
        if not self._runs:
            steps[0], is_restart[0] = 1, False
        positions = self._position + np.cumsum(steps[first:stop])
        self._position = int(positions[-1])
        times, is_restart = times[first:stop], is_restart[first:stop]
        restarts = positions[is_restart].tolist(), times[is_restart].tolist()
        self._restarts += zip(*restarts, strict=True)
        self._keep(batch.rows[first:stop], positions, times)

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
        unit_s = self._unit_s or dating_unit(self._epoch, abs(float(np.median(np.diff(times)))))
        pace = estimate_pace(times, positions[known], unit_s=unit_s, rates=self._rates)
        if pace is None:
            return
        if not self._unit_s:
            self._unit_s, guessed = guess_unit(self._epoch, pace.period, self._stated_rate)
            self._doubt = guessed and (
                f"its {self._source} has no unit and steps by {pace.period:.6g}, so it is taken to "
                f"be in {guessed}; if that is wrong, give --rate"
            )
        self._pace = pace = pace.in_seconds(self._unit_s)
        if pace.kind != "exact":
            # Over a long pause, a period that is right to the last digit saves many samples.
            likely = [*self._rates, nominal_rate(1 / pace.period, pace, len(known))]
            fitting = [each for each in likely if abs(each * pace.period - 1) < 3 * pace.error]
            self._pace = replace(pace, period=1 / fitting[0]) if fitting else pace
        is_unix = UNIX_YEARS[0] < self._epoch * self._unit_s < UNIX_YEARS[1]
        if self._kind == "elapsed" and is_unix:
            self._kind = "absolute"

    def _steps(self, times: Samples, counters: Samples) -> tuple[Indices, NDArray[np.bool_]]:
        """Each row's distance in samples from the row before, and whether it is a restart."""
        pace, counting = self._pace, self._counting
        if self._hints.ignore_times:
            return np.ones(len(times), np.int64), np.zeros(len(times), bool)
        steps = counting.steps(counters) if counting else np.ones(len(times), np.int64)
        reach = _LONGEST_REORDERING_S * (1 / pace.period if pace else self._stated_rate or 200)
        is_restart = steps < -reach
        if counting and not counting.modulus:
            is_restart |= (steps < -16) & (counters <= counting.lowest)
        if pace is not None and np.isfinite(times).any():
            jumps = np.diff(times, prepend=times[0] - pace.period) / pace.period
            if np.abs(jumps).max() > 1e15:
                raise CodecError(f"its {self._source} holds a value far beyond any real time")
            is_coarse = pace.kind == "rounded" and (jumps[-_CONTEXT_ROWS // 8 :] == 0).mean() > 0.55
            if is_coarse or (pace.kind == "exact" and not are_on_grid(jumps)):
                # Times with a fixed number of significant digits grow coarser as they grow.
                pace = self._pace = replace(pace, kind="arrival")
            if pace.kind == "exact":
                timed = np.rint(jumps).astype(np.int64)
                # Times that a program numbered afterwards hide the losses that a counter shows.
                steps = timed if counting is None else np.where(timed == 1, steps, timed)
                self._are_times_made_up |= bool((steps != timed).any())
            is_restart = (steps < -reach) | (jumps < -reach)
            is_restart |= (jumps < -16) & (times <= 0) & (pace.kind != "arrival")
            if pace.kind == "rounded" and counting is None:
                steps = steps_on_grid(times, pace.period)
            elif pace.kind != "exact":
                if counting is None and pace.jitter < 1.5e-3 and _are_whole_milliseconds(times):
                    # Rounding never turns time back, so such a row is a repeat or came late.
                    steps = np.where(jumps < 0, np.rint(jumps).astype(np.int64), steps)
                steps[is_restart] = 1
                onward = times - np.cumsum(np.where(is_restart, jumps - 1, 0)) * pace.period
                steps += losses_from_delays(onward, steps, pace.period, counting)
        steps[is_restart] = 2
        return steps, is_restart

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
            period, is_exact = self._pace.period, self._pace.kind == "exact"
            self._first_time = self._first_time if self._knots else float(times[0])
            self._last_time = float(times[-1])
            if not (self._hints.ignore_times or self._are_times_made_up):
                self._periods += local_periods(times, positions, self._pace)
            n_knots = max(round(len(rows) * period / _KNOT_SPACING_S), 1 if self._knots else 2)
            for part in np.array_split(np.arange(len(rows)), min(n_knots, len(rows))):
                middle = float(positions[part].mean())
                delays = times[part] - positions[part] * period
                # Rounding errors average out; a host's stalls do not, and must not count.
                low, high = np.quantile(delays, [0.02, 0.9])
                delay = delays.mean() if is_exact else delays.clip(low, high).mean()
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
        if self._restarts or self._are_times_made_up or self._hints.ignore_times or not is_steady:
            track.clock = Clock.steady(self._kind, epoch, measured)
            track.clock = replace(track.clock, is_measured=not self._hints.ignore_times)
        else:
            track.clock = Clock(self._kind, positions, seconds, epoch)
            if pace.kind == "exact" or pace.jitter < 1e-3 * (seconds[-1] - seconds[0]):
                overall = float((positions[-1] - positions[0]) / (seconds[-1] - seconds[0]))
                is_in_line = pace.kind == "exact" or abs(overall / measured - 1) < 0.02
                measured = overall if is_in_line else measured
            self._tell_unplaced(track, pace)
        if track.rate is None:
            track.rate = nominal_rate(measured, pace, track.runs.end)
            track.rate_source = self._source
            track.rate_doubt = self._doubt_about(track.rate, measured, pace) or self._doubt
        elif not math.isclose(measured, track.rate, rel_tol=RATE_TOLERANCE):
            track.rate_doubt = (
                f"its header states {track.rate:.7g} Hz, but by its {self._source} the rate is "
                f"{measured:.5g} Hz; using {track.rate:.7g} Hz, unless you give --rate"
            )
        track.hides_losses = pace.hides_losses and self._counting is None
        is_trusted = math.isclose(measured, track.rate, rel_tol=0.1)
        track.moments = self._moments(track.clock, 1 / measured)[: None if is_trusted else 1]
        if not is_trusted:
            track.clock, track.moments = None, [Moment(0, each.time) for each in track.moments]

    def _tell_unplaced(self, track: Track, pace: Pace) -> None:
        """The unbroken stretches give the rate, so time that is left over was spent on losses."""
        span = self._last_time - self._first_time
        unplaced = span - (track.runs.end - 1) * pace.period
        share = max(0.003, 3 * pace.error)
        if pace.kind == "arrival" and not self._counting and unplaced > pace.jitter + share * span:
            track.notices.append(
                f"by its {self._source}, about {unplaced / pace.period:,.0f} more sample(s) were "
                "lost, in gaps too short to be placed; those are not marked"
            )

    def _doubt_about(self, rate: float, measured: float, pace: Pace) -> str | None:
        """Why the stamps do not settle the rate."""
        source, advice = self._source, "check it and give --rate"
        end = self._epoch * (self._unit_s or 1) + self._last_time
        if rate % 1 and pace.kind == "exact" and abs(end - round(end)) < 1e-9:
            return (
                f"its {source} ends at exactly {end:g} s and implies an odd rate, "
                f"{rate:.7g} Hz, as times made up afterwards do; {advice}"
            )
        if pace.other_period:
            return (
                f"its {source} leaps at regular steps, and cannot tell bursts from pauses: the "
                f"rate is taken to be {rate:.7g} Hz, but may be {1 / pace.other_period:.4g} Hz; "
                f"{advice}"
            )
        if pace.kind == "arrival" and pace.error > 0.004:
            return (
                f"its {source} is too short or uneven to settle the rate: it gives {rate:.7g} Hz, "
                f"give or take {2 * pace.error:.0%}; {advice}"
            )
        if not self._restarts and self._periods and not is_usual_rate(rate):
            slow, fast = 1 / max(self._periods), 1 / min(self._periods)
            if fast > _UNEVEN_RATES * slow:
                return (
                    f"by its {source} the rate changes, between {slow:.4g} and {fast:.4g} Hz, and "
                    f"it is taken as {rate:.7g} Hz throughout; split the file, or {advice}"
                )
        is_round = is_usual_rate(rate) and abs(measured / rate - 1) < 0.001 + 2 * pace.error
        # Whole milliseconds make 1024 Hz, less a few losses, look like 1000 Hz.
        is_sure = is_round and not (rate == 1000 and 1e-3 < pace.jitter < 8e-3)
        if pace.hides_losses and self._counting is None and not is_sure:
            return (
                f"its {source} is too coarse or uneven to tell lost samples from a lower rate: it "
                f"gives {measured:.5g} rows a second, taken as {rate:.7g} Hz; {advice}"
            )
        return None

    def _moments(self, clock: Clock, period: float) -> list[Moment]:
        """The dates that the stamps give, at no more places than following them takes."""
        if self._restarts:
            places = [(0, self._first_time), *self._restarts]
            return [Moment(position, self._date(seconds)) for position, seconds in places]
        # A line through all the stamps is surer than the first, which is what the user looks for.
        fitted = clock.start - clock.epoch
        is_first_sound = abs(self._first_time - fitted) < _FIRST_STAMP_TOLERANCE_S
        start = self._first_time if is_first_sound else fitted
        if (first := self._date(start)) is None or not clock.is_measured:
            return [Moment(0, first)]
        moments, latest = [Moment(0, first, period)], (0.0, 0.0)
        knots = np.rint(clock.positions)
        since_start = clock.elapsed_at(knots) + (fitted - start)
        for position, elapsed in zip(knots.tolist(), since_start.tolist(), strict=True):
            if abs(latest[1] + (position - latest[0]) * period - elapsed) > _TIME_TOLERANCE_S:
                moments.append(Moment(int(position), first + timedelta(seconds=elapsed), period))
                latest = position, elapsed
        return moments

    def _date(self, seconds: float) -> datetime | None:
        seconds += self._epoch * (self._unit_s or 1)
        if self._unit_s == DAY_S:
            return from_day_number(seconds / DAY_S)
        return from_unix_time(seconds, self._zone) if self._kind == "absolute" else None


def _are_whole_milliseconds(times: Samples) -> bool:
    intervals_ms = np.diff(times) * 1000
    return bool((np.abs(intervals_ms - np.rint(intervals_ms)) < 0.01).all())
