"""Which segments of a sender are there, and how many are missing.

A receiver and a reader of its file enter the same frames here, so they count the same gaps. What
is lost at the end of a run leaves no gap, so the receiver also puts its ledger in the file: a note.
"""

import json
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, field

from cmccodec.wire import blocks
from cmccodec.wire.batches import CodedFrame
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.layout import RUN_PERIOD
from cmccodec.wire.values import ValueCoder

# A restart shows within this many segments, even if its first frames are lost.
_RESTART_SEGMENTS = 256


@dataclass
class _Run:
    number: int
    ordinal: int
    first: int
    stop: int
    # The start and stop of each gap, in rising order.
    edges: list[int] = field(default_factory=list)

    def has(self, index: int) -> bool:
        return self.first <= index < self.stop and not bisect_right(self.edges, index) % 2

    def may_be_misplaced(self, index: int) -> bool:
        """Whether it can be of the foremost packet, if a damaged counter has moved that ahead.

        Such a packet leaves a gap where it belongs, as long as the part that will come again.
        """
        start, stop = self.edges[-2:] or (0, 1)
        return index >= max(stop, self.stop - (stop - start))

    def cover(self, start: int, stop: int) -> int:
        """Reach from `start` to `stop` at least. Returns how many segments that adds, as gaps."""
        n_before = self.stop - self.first
        if start < self.first:
            is_joined = self.edges[:1] == [self.first]
            self.edges[:is_joined] = [start] if is_joined else [start, self.first]
            self.first = start
        if stop > self.stop:
            if self.edges[-1:] == [self.stop]:
                self.edges[-1] = stop
            else:
                self.edges += self.stop, stop
            self.stop = stop
        return self.stop - self.first - n_before

    def fill(self, index: int) -> None:
        at = bisect_right(self.edges, index) - 1
        sides = (self.edges[at], index), (index + 1, self.edges[at + 1])
        self.edges[at : at + 2] = [edge for side in sides if side[0] < side[1] for edge in side]


class Ledger:
    """Takes one sender's frames, each once and in any order. `n_lost` counts those it lacks.

    The first run counts from the earliest segment heard of, since what came before was not meant
    for this record. A run that follows another began while the record was kept, and counts from 0.
    `unheard_runs` are numbers that the sender's count passed over; their length is unknown.
    """

    def __init__(self) -> None:
        self.n_lost = 0
        self.n_runs = 0
        self.unheard_runs = range(0)
        self._runs: dict[int, _Run] = {}

    def add(self, run: int, index: int) -> int:
        """Enter a frame. Returns how many runs began before its own.

        An early segment that is there already means that the sender began again under the same
        number. Any other, or one of the very last, is a damaged frame's rival, and counts nothing.
        """
        known = self._runs.get(run)
        if known is not None and index != known.stop and known.has(index):
            if index >= _RESTART_SEGMENTS or known.may_be_misplaced(index):
                return known.ordinal
            known = None
        known = known or self._begin(run, index)
        if index == known.stop:
            known.stop += 1
        else:
            self.n_lost += known.cover(index, index + 1) - 1
            known.fill(index)
        return known.ordinal

    def has(self, run: int, index: int) -> bool:
        known = self._runs.get(run)
        return known is not None and known.has(index)

    def expect(self, run: int, index: int) -> None:
        """The sender has said that its next frame is `index`, so those before it were sent."""
        known = self._runs.get(run) or self._begin(run, index)
        self.n_lost += known.cover(known.first, index)

    def forget(self, *, n_runs: int, n_gaps: int) -> None:
        """Bound the memory: all but the last runs, and their last gaps, can no longer be filled."""
        self._runs = dict(list(self._runs.items())[-n_runs:])
        for run in self._runs.values():
            del run.edges[: -2 * n_gaps]

    def state(self) -> list:
        """Nested lists of whole numbers, from which `restore` makes an equal ledger."""
        return [self.n_lost, self.n_runs, [list(astuple(run)) for run in self._runs.values()]]

    @classmethod
    def restore(cls, state: list) -> "Ledger":
        """Raises `MalformedError` unless `state` is as `state()` gives it."""
        ledger = cls()
        try:
            ledger.n_lost, ledger.n_runs, runs = state
            ledger._runs = {each[0]: _Run(*each) for each in runs}
            numbers = [ledger.n_lost, ledger.n_runs]
            for run in ledger._runs.values():
                bounds = [run.first, *run.edges, run.stop]
                if bounds != sorted(bounds) or len(bounds) % 2:
                    raise MalformedError
                numbers += run.number, run.ordinal, *bounds
        except (TypeError, ValueError, LookupError):
            raise MalformedError from None
        if not all(type(each) is int and each >= 0 for each in numbers):
            raise MalformedError
        return ledger

    def _begin(self, number: int, index: int) -> _Run:
        # Senders count their runs up. After a larger step, or a step back, nothing says when the
        # run began; it may even be the last one, whose frames so far had only short numbers.
        last = next(reversed(self._runs), None)
        follows = last is not None and 0 <= number - last < RUN_PERIOD
        if last is not None and follows and number > last + 1:
            self.unheard_runs = range(last + 1, number)
        elif last is not None and number < RUN_PERIOD <= last:
            # A run whose opening position was lost goes by its low bits.
            follows = number != last % RUN_PERIOD
        self._runs.pop(number, None)
        run = self._runs[number] = _Run(number, self.n_runs, index, index)
        self.n_runs += 1
        self.n_lost += run.cover(0 if follows else index, index)
        return run


def seal_note(ledger: Ledger, host: str | None) -> bytes:
    body = json.dumps({"ledger": ledger.state(), "host": host}, separators=(",", ":"))
    return blocks.seal(blocks.NOTE, body.encode())


def read_note(block: blocks.Block) -> tuple[Ledger, str | None] | None:
    """What `seal_note` was given, or None for any other block."""
    if block.kind == blocks.NOTE:
        with suppress(MalformedError, ValueError, LookupError, TypeError, RecursionError):
            note = json.loads(block.body)
            return Ledger.restore(note["ledger"]), note["host"]
    return None


def frames_in(
    found: Iterable[blocks.Block], fingerprint: str, coder: ValueCoder
) -> Iterator[tuple[int, int, CodedFrame]]:
    """Each readable frame with its run and index."""
    for block in found:
        if block.kind in blocks.FRAME_TAGS:
            with suppress(MalformedError):
                run, first, batch = blocks.read_frames(block, fingerprint, coder)
                yield from ((run, index, coded) for index, coded in enumerate(batch, first))


def count_noted_loss(found: Iterable[blocks.Block], fingerprint: str, coder: ValueCoder) -> int:
    """What a receiver counts as lost in a file of these blocks, or 0 if it has no note."""
    ledger = None
    since: list[blocks.Block] = []
    for block in found:
        if note := read_note(block):
            ledger, since = note[0], []
        elif ledger:
            since.append(block)
    if ledger is None:
        return 0
    for run, index, _ in frames_in(since, fingerprint, coder):
        ledger.add(run, index)
    return ledger.n_lost
