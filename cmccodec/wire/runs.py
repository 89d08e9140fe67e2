"""What a decoder remembers of one run, and how a packet fits that. `numbering` decides."""

from array import array
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import Final

from cmccodec.wire import times
from cmccodec.wire.layout import COUNTER_PERIOD, RUN_PERIOD

WINDOW: Final = COUNTER_PERIOD // 2
# Everyday loss and reordering stay within this many frames, or this many packets' worth.
_NEAR_FRAMES = 64
_NEAR_PACKETS = 4
# More than one packet adds to a run, unless it is the very first or was never agreed to.
_MOST_UNSETTLED = 512


class Fit(Enum):
    """How a packet of frames fits a run."""

    FOLLOWS = auto()  # It is next, or within reach ahead.
    LATE = auto()  # It is behind, and finds empty places.
    REPEAT = auto()  # Its frames have come before.
    RIVAL = auto()  # Only the foremost packet has put other frames in its places.
    CLASH = auto()  # Settled places hold other frames.
    JUMP = auto()  # It is beyond reach ahead.


def nearest(index: int, low_bits: int, period: int = COUNTER_PERIOD) -> int:
    """The index with these low bits that is nearest to `index`, and not negative."""
    found = index + (low_bits - index + period // 2) % period - period // 2
    return found + period if found < 0 else found


class Run:
    """`number` is only the low bits until a position has named the run."""

    def __init__(self, number: int, *, start: int | None = None) -> None:
        self.number = number
        self.bits = number % RUN_PERIOD
        self.is_named = start is not None
        # One packet says that the sender has got to `expected`, and two that it got to `settled`.
        self.expected = self.settled = start or 0
        self.reach = _NEAR_FRAMES
        self.has_frames = False
        # Until a frame follows, a tie may belong to a restart that has not shown itself.
        self.new_ties: deque[tuple[int, times.Tie]] = deque(maxlen=times.TIES_REMEMBERED)
        self.ties = times.Timetable()
        # For each counter, a digest of the last frame that had it, or 0 where none has come.
        self._digests = array("I", bytes(4 * COUNTER_PERIOD))

    def locate(self, counter: int) -> int:
        if (ahead := (counter - self.expected) % COUNTER_PERIOD) <= self.reach:
            return self.expected + ahead
        # One packet must not drag the window along, yet the window stays within what is remembered.
        centre = min(self.expected, self.settled + _MOST_UNSETTLED)
        return nearest(max(centre, self.expected - WINDOW), counter)

    def fit(self, first: int, digests: Sequence[int]) -> Fit:
        if first >= self.expected:
            return Fit.FOLLOWS if first - self.expected <= self.reach else Fit.JUMP
        places = [self.digest_at(index) for index in range(first, first + len(digests))]
        taken = [at for at, each in enumerate(places) if each not in (0, digests[at])]
        # A batch that mostly finds room is not put in doubt by the odd damaged frame in its way.
        if len(taken) > places.count(0):
            return Fit.CLASH if first + taken[0] < self.settled else Fit.RIVAL
        return Fit.LATE if 0 in places else Fit.REPEAT

    def digest_at(self, index: int) -> int:
        is_remembered = 0 < self.expected - index <= COUNTER_PERIOD
        return self._digests[index % COUNTER_PERIOD] if is_remembered else 0

    def has(self, first: int, digests: Sequence[int]) -> bool:
        return all(self.digest_at(index) == each for index, each in enumerate(digests, first))

    def recognises(self, counter: int, digests: Sequence[int]) -> bool:
        """Whether these frames had these counters, and that cannot be chance.

        With an electrode off, all frames are equal. So only content that came once is evidence.
        """
        places = enumerate(digests, counter)
        return all(self._digests[at % COUNTER_PERIOD] == each for at, each in places) and any(
            self._digests.count(each) == 1 for each in digests
        )

    def forget(self, start: int, stop: int) -> None:
        for index in range(max(start, stop - COUNTER_PERIOD), stop):
            self._digests[index % COUNTER_PERIOD] = 0

    def advance(self, start: int, digests: Sequence[int] = ()) -> range:
        """Record frames from `start` on, or a position there. Return the indexes left out."""
        skipped, stop = range(self.expected, start), start + len(digests)
        if skipped:
            self.forget(self.expected, start)
        if digests:
            for index, digest in enumerate(digests, start):
                self._digests[index % COUNTER_PERIOD] = digest
            self.reach = max(_NEAR_FRAMES, _NEAR_PACKETS * len(digests))
            self.has_frames = True
        if stop > self.expected:
            self.settled, self.expected = self.expected, stop
        elif stop > self.settled:
            self.settled = stop
        return skipped

    def name(self, number: int, missed: int) -> None:
        """Learn the whole number, and by how many indexes the frames so far fell short."""
        self.number, self.is_named = number, True
        self.expected += missed
        self.settled += missed
        self.ties.shift(missed)

    def take_ties(self, index: int) -> None:
        """Give the new ties their whole indexes, now that the frame `index` follows them."""
        period = times.INDEX_PERIOD if self.is_named else COUNTER_PERIOD
        for run_bits, tie in self.new_ties:
            if not self.is_named or run_bits == self.number % times.RUN_PERIOD:
                self.ties.add(tie._replace(segment=nearest(index, tie.segment, period)))
        self.new_ties.clear()
