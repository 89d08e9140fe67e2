"""Turning packets' short counters back into segment numbers, across loss, repeats and restarts."""

from array import array
from collections import deque
from typing import NamedTuple

from cmccodec.wire.layout import COUNTER_PERIOD, RUN_PERIOD
from cmccodec.wire.times import Tie, Timetable

_WINDOW = COUNTER_PERIOD // 2
_RUNS_REMEMBERED = 4
# Loss alone rarely takes this many frames in a row, so a counter this close to another follows it.
_NEAR = 256


class Placement(NamedTuple):
    """Where a frame or an announced position belongs, and how many segments it leaves out."""

    run: int
    segment: int
    n_skipped: int
    is_repeat: bool = False
    tie: Tie | None = None


class _Run:
    def __init__(self, number: int, *, is_announced: bool, next_index: int = 0) -> None:
        self.number = number
        self.is_announced = is_announced
        self.next_index = next_index
        self.ties = Timetable()
        # For each counter, a digest of the last frame that had it, or 0 where none has come.
        self.digests = array("I", bytes(4 * COUNTER_PERIOD))
        # A position far behind `next_index`: either a stale repeat, or proof that we are wrong.
        self.doubted_position: int | None = None

    def locate(self, counter: int) -> int:
        """The nearest index that has this counter."""
        ahead = (counter - self.next_index) % COUNTER_PERIOD
        index = self.next_index + ahead
        return index - COUNTER_PERIOD if ahead >= _WINDOW and index >= COUNTER_PERIOD else index

    def skip_to(self, index: int) -> int:
        n_skipped = max(0, index - self.next_index)
        for skipped in range(index - min(n_skipped, COUNTER_PERIOD), index):
            self.digests[skipped % COUNTER_PERIOD] = 0
        self.next_index += n_skipped
        return n_skipped


class Sequencer:
    def __init__(self) -> None:
        self._runs: deque[_Run] = deque(maxlen=_RUNS_REMEMBERED)

    def place_frame(self, short_run: int, counter: int, digest: int) -> Placement:
        """`digest` stands for the frame's content, and is never 0."""
        run = self._find(short_run) or self._start(short_run, is_announced=False)
        if (position := run.doubted_position) is not None:
            run.doubted_position = None
            if (counter - position) % COUNTER_PERIOD < _NEAR and run.digests[counter] != digest:
                run = self._start(run.number, is_announced=True, next_index=position)
        index = run.locate(counter)
        if index != run.next_index and self._has_come(run, index, digest):
            return Placement(run.number, index, 0, is_repeat=True)
        if index < run.next_index and run.digests[counter]:
            # Other content under this index: a restart under the same number, or a long outage.
            if counter < _NEAR:
                run, index = self._start(run.number, is_announced=run.is_announced), counter
            else:
                index += COUNTER_PERIOD
        n_skipped = run.skip_to(index)
        run.next_index = max(run.next_index, index + 1)
        run.digests[counter] = digest
        return Placement(run.number, index, n_skipped, tie=run.ties.find(index))

    def place_position(self, number: int, index: int) -> Placement:
        """The sender says that its next frame is `index` of the run `number`."""
        run = next(
            (each for each in self._runs if each.is_announced and each.number == number), None
        )
        if run is None and (run := self._find(number % RUN_PERIOD)):
            # Frames that came first belong to this run, though they may have missed some wraps.
            missed = index - run.locate(index % COUNTER_PERIOD)
            if run.is_announced or missed < 0:
                run = None
            else:
                run.number, run.is_announced = number, True
                run.next_index += missed
                run.ties.shift(missed)
        run = run or self._start(number, is_announced=True, next_index=index)
        run.doubted_position = index if index < run.next_index - _WINDOW else None
        return Placement(number, index, run.skip_to(index))

    def place_tie(self, short_run: int, tie: Tie) -> None:
        short_run %= RUN_PERIOD
        run = self._find(short_run) or self._start(short_run, is_announced=False)
        if not run.is_announced:
            tie = tie._replace(segment=run.locate(tie.segment % COUNTER_PERIOD))
        run.ties.add(tie)

    def _has_come(self, run: _Run, index: int, digest: int) -> bool:
        # Just ahead, an equal frame from the counter's last turn is chance, not a repeat.
        is_just_ahead = 0 <= index - run.next_index < _NEAR
        return any(
            each.digests[index % COUNTER_PERIOD] == digest
            for each in self._runs
            if each.number == run.number and not (each is run and is_just_ahead)
        )

    def _find(self, short_run: int) -> _Run | None:
        for run in self._runs:
            if run.number % RUN_PERIOD == short_run:
                return run
        return None

    def _start(self, number: int, *, is_announced: bool, next_index: int = 0) -> _Run:
        self._runs.appendleft(_Run(number, is_announced=is_announced, next_index=next_index))
        return self._runs[0]
