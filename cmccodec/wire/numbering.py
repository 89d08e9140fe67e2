"""Turning packets' short counters back into runs and segment numbers. Nothing else decides them.

A frame carries 3 bits of its run and 13 of its index. Packets are lost, repeated and reordered, and
1 in 65,536 damaged ones passes its check. So there is one principle: a packet that moves the state
a little is believed at once, and one that would move it far waits until another agrees. A copy of
a packet is not another.

A packet of frames, by how it fits its run (`runs.Fit`):

    FOLLOWS   give it, after a gap     The everyday case, which must not wait.
    LATE      give it                  It moves nothing.
    REPEAT    refuse it
    RIVAL     give it, and forget      One of the two is damaged, and nothing says which. Giving
              the foremost packet      both loses no good frame.
    JUMP      hold it                  An outage, or a damaged counter.
    CLASH     hold it                  A restart under the same number, an outage of over half the
                                       counter, or a damaged counter.

While a packet is held:

    a second JUMP or CLASH      believe the nearer   Both say that the sender got that far.
    the run reaches it          give it              It had only overtaken the others.
    the run goes on without it  refuse it            Its counter was damaged.
    another run, or the end     give it              Nothing more can speak for or against it.

A position (`_Claim`) is believed at once if it FOLLOWS or is the run's first. Any other is doubted,
until one that FOLLOWS dismisses it, or one of these bears it out:

    a frame close to it that the run cannot explain  The usual restart or outage. Nothing waits.
    a later position that makes the same claim       The run's number or high bits are wrong, which
                                                     no frame can show.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from cmccodec.wire.batches import CodedFrame
from cmccodec.wire.events import Rejected
from cmccodec.wire.layout import COUNTER_PERIOD, RUN_PERIOD
from cmccodec.wire.runs import WINDOW, Fit, Run, nearest
from cmccodec.wire.times import Tie

# Half of what the run's bits can tell apart, so that run 8 is not taken for run 0.
_RUNS_REMEMBERED = 4
# A clash below this counter is a restart whose first frames may have been lost.
_RESTART_COUNTERS = 256
# Packets that go on without a held one: a few may be stragglers, and many refute it.
_STRAGGLERS = 8
_REFUTING = 128

_REPEATED = Rejected("repeated", "this frame has come before")
_REFUTED = Rejected("damaged", "no other packet agrees with this one's segment number")


class Placed(NamedTuple):
    run: int
    segment: int
    frame: CodedFrame
    tie: Tie | None


class Skipped(NamedTuple):
    run: int
    segments: range


Outcome = Placed | Skipped | Rejected


class _Packet(NamedTuple):
    counter: int
    frames: Sequence[CodedFrame]
    digests: list[int]


@dataclass
class _Held:
    packet: _Packet
    run: Run
    # The run that was under way, in case it is the run's bits that are damaged.
    current: Run
    n_against: int = 0
    n_elsewhere: int = 0


class _Claim(Enum):
    """How a position fits a run."""

    FOLLOWS = auto()  # It is from `settled` to within reach ahead.
    OTHER_RUN = auto()  # It has the run's 3 bits and another number.
    AHEAD = auto()  # It is beyond reach ahead.
    RECENT = auto()  # It is behind, as any late position is. So a second one proves nothing.
    LONG_AGO = auto()  # It is further behind than a frame can be placed.


@dataclass
class _Doubt:
    number: int
    index: int
    claim: _Claim
    # Once the run has explained a frame, the next ones say nothing about this position.
    awaits_frame: bool = True


class Sequencer:
    """Numbers one sender's frames. Each method returns what its packet settles, in order."""

    def __init__(self) -> None:
        self._runs: list[Run] = []  # The one last used comes first.
        self._held: _Held | None = None
        self._doubts: dict[int, _Doubt] = {}  # By the run's bits.

    @property
    def is_holding(self) -> bool:
        """Whether `flush` would give frames."""
        return self._held is not None and self._held.n_against <= _STRAGGLERS

    def take_frames(self, field: int, frames: Sequence[CodedFrame]) -> list[Outcome]:
        bits, counter = divmod(field, COUNTER_PERIOD)
        digests = [zlib.crc32(frame.codes.tobytes(), frame.flags) or 1 for frame in frames]
        packet, run = _Packet(counter, frames, digests), self._run_with(bits)
        if bits in self._doubts and self._bears_out(packet, run):
            return self._believe_position(run, packet)
        return self._take(packet, run)

    def take_position(self, number: int, index: int) -> list[Outcome]:
        """The sender says that its next frame is `index` of the run `number`."""
        run = self._run_with(number % RUN_PERIOD)
        if not run.is_named:
            located = run.locate(index % COUNTER_PERIOD)
            if not run.has_frames or located > index:
                return self._begin(run, number, index)[1]
            run.name(number, index - located)
        claim, earlier = _claim_of(run, number, index), self._doubts.pop(run.bits, None)
        held = self._held
        if claim is _Claim.FOLLOWS:
            if held and run in (held.run, held.current):
                held.n_against += _STRAGGLERS + 1
            return _skipped(run, run.advance(index)) + self._retake_held(run)
        self._doubts[run.bits] = _Doubt(number, index, claim)
        is_second = (
            earlier is not None
            and (earlier.number, earlier.claim) == (number, claim)
            and earlier.index < index
            and claim is not _Claim.RECENT
        )
        if is_second or (held and held.run is run and self._bears_out(held.packet, run)):
            return self._believe_position(run)
        return []

    def take_tie(self, run_bits: int, tie: Tie) -> None:
        self._run_with(run_bits % RUN_PERIOD).new_ties.append((run_bits, tie))

    def flush(self) -> list[Outcome]:
        """No more will come, so believe what nothing has spoken against."""
        doubts = [(run, self._doubts.get(run.bits)) for run in self._runs]
        ahead = [run for run, d in doubts if d and d.claim is _Claim.AHEAD and d.awaits_frame]
        outcomes = self._end_holding()
        for run in ahead:
            if run.bits in self._doubts:  # An older run with the same bits has no doubt of its own.
                outcomes += self._believe_position(run)
        return outcomes

    def _take(self, packet: _Packet, run: Run) -> list[Outcome]:
        held = self._held
        if not held and packet.counter == run.expected % COUNTER_PERIOD:
            return self._give(packet, run, run.expected)  # As below, but quicker.
        first, fit = self._fit(packet, run)
        if fit is Fit.REPEAT or (held and held.run is run and _is_copy(held.packet, packet)):
            return [_REPEATED] * len(packet.frames)
        if fit is Fit.JUMP and not any(each.has_frames for each in self._runs):
            fit = Fit.FOLLOWS  # There are no frames to protect, and a packet must decode alone.
        if held and held.run is run and fit not in (Fit.FOLLOWS, Fit.LATE):
            self._held = None
            return self._believe_frames(held.packet, run, packet)
        if fit in (Fit.JUMP, Fit.CLASH):
            outcomes = self._end_holding()
            current = next((each for each in self._runs if each.has_frames), run)
            self._held = _Held(packet, run, current)
            return outcomes
        if fit is Fit.RIVAL:
            run.forget(run.settled, run.expected)
        outcomes = self._give(packet, run, first)
        return outcomes + self._go_on_without(held, run) if held else outcomes

    def _fit(self, packet: _Packet, run: Run) -> tuple[int, Fit]:
        if packet.counter == run.expected % COUNTER_PERIOD:
            return run.expected, Fit.FOLLOWS
        first = run.locate(packet.counter)
        fit = run.fit(first, packet.digests)
        # It may be from the counter's last turn, or from before a restart under this number.
        if fit is not Fit.REPEAT and any(
            each.number == run.number and each.recognises(packet.counter, packet.digests)
            for each in self._runs
        ):
            fit = Fit.REPEAT
        return first, fit

    def _give(self, packet: _Packet, run: Run, first: int) -> list[Outcome]:
        if run.new_ties:
            run.take_ties(first)
        outcomes: list[Outcome] = []
        for index, frame in enumerate(packet.frames, first):
            if index < run.expected and run.digest_at(index) == packet.digests[index - first]:
                outcomes.append(_REPEATED)
            else:
                outcomes.append(Placed(run.number, index, frame, run.ties.find(index)))
        if run.bits in self._doubts and first >= run.expected:
            self._doubts[run.bits].awaits_frame = False
        if run is not self._runs[0]:
            self._runs.sort(key=lambda each: each is not run)
        skipped = run.advance(first, packet.digests)
        return [Skipped(run.number, skipped), *outcomes] if skipped else outcomes

    def _go_on_without(self, held: _Held, run: Run) -> list[Outcome]:
        if run in (held.run, held.current):
            held.n_against += 1
        else:
            held.n_elsewhere += 1
        if held.n_against > _REFUTING or held.n_elsewhere > 1:
            return self._end_holding()
        return self._retake_held(run)

    def _retake_held(self, run: Run) -> list[Outcome]:
        """Give the held packet if `run`, which has changed, has now reached it."""
        if (held := self._held) is None or held.run is not run:
            return []
        first, fit = self._fit(held.packet, run)
        if first > run.expected or fit is Fit.CLASH:
            return []
        self._held = None
        return self._take(held.packet, run)

    def _end_holding(self) -> list[Outcome]:
        is_believed, held, self._held = self.is_holding, self._held, None
        if held is None:
            return []
        if not is_believed:
            return [_REFUTED]
        return self._give(held.packet, held.run, held.run.locate(held.packet.counter))

    def _believe_frames(self, packet: _Packet, run: Run, other: _Packet) -> list[Outcome]:
        """Move the run to the nearer of two doubted packets, and take the other from there."""
        if _target(other, run) < _target(packet, run) - run.reach:
            packet, other = other, packet
        first = _target(packet, run)
        if first != run.locate(packet.counter) and packet.counter < _RESTART_COUNTERS:
            run = self._replace(run, Run(run.number, start=0 if run.is_named else None))
            first = packet.counter
        outcomes = self._give(packet, run, first)
        run.settled = first
        return outcomes + self._take(other, run)

    def _bears_out(self, packet: _Packet, run: Run) -> bool:
        """Whether the doubted position explains this packet, and the run does not."""
        doubt = self._doubts[run.bits]
        if not doubt.awaits_frame or (implied := _close_to(doubt.index, packet, run)) is None:
            return False
        first, fit = self._fit(packet, run)
        if any(e.number == doubt.number and e.has(implied, packet.digests) for e in self._runs):
            if fit is not Fit.FOLLOWS and doubt.claim is not _Claim.RECENT:
                del self._doubts[run.bits]  # Old packets are being sent again, positions too.
            return False
        if doubt.number > run.number and doubt.index == 0:
            return True  # This is how a later run begins, however short the last one was.
        if fit in (Fit.LATE, Fit.REPEAT) and run.expected - first <= run.reach:
            return False
        return fit is not Fit.FOLLOWS and (fit, doubt.claim) != (Fit.LATE, _Claim.RECENT)

    def _believe_position(self, run: Run, packet: _Packet | None = None) -> list[Outcome]:
        doubt = self._doubts.pop(run.bits)
        if doubt.claim is _Claim.AHEAD:
            outcomes = self._move_ahead(run, doubt.index)
        else:
            run, outcomes = self._begin(run, doubt.number, doubt.index)
        return outcomes + self._take(packet, run) if packet else outcomes

    def _move_ahead(self, run: Run, index: int) -> list[Outcome]:
        outcomes: list[Outcome] = []
        held = self._held
        if held and held.run is run and (first := _close_to(index, held.packet, run)) is not None:
            self._held = None
            outcomes = self._give(held.packet, run, first)
        outcomes += _skipped(run, run.advance(index))
        run.settled = max(run.settled, index)
        return outcomes + self._retake_held(run)

    def _begin(self, old: Run, number: int, index: int) -> tuple[Run, list[Outcome]]:
        """Start a run at a position. A held packet goes with it, unless it is the old run's."""
        outcomes, held = [], self._held
        if (
            held
            and held.run is old
            and old.has_frames
            and _close_to(index, held.packet, old) is None
        ):
            outcomes = self._end_holding()
        run = self._replace(old, Run(number, start=index))
        if held and held.run is old:
            held.run = run
        return run, outcomes + self._retake_held(run)

    def _run_with(self, bits: int) -> Run:
        for run in self._runs:
            if run.bits == bits:
                return run
        return self._replace(None, Run(bits))

    def _replace(self, old: Run | None, new: Run) -> Run:
        """The old run stays behind the new one for a while, to tell its repeats."""
        if old:
            new.new_ties.extend(old.new_ties)
        others = [each for each in self._runs if each is not old or each.has_frames]
        self._runs = [new, *others][:_RUNS_REMEMBERED]
        self._doubts.pop(new.bits, None)
        return new


def _claim_of(run: Run, number: int, index: int) -> _Claim:
    if number != run.number:
        return _Claim.OTHER_RUN
    if index >= run.settled:
        return _Claim.FOLLOWS if index - run.expected <= run.reach else _Claim.AHEAD
    return _Claim.RECENT if run.expected - index <= WINDOW else _Claim.LONG_AGO


def _target(packet: _Packet, run: Run) -> int:
    """Where a doubted packet lies if the run has gone on: a clash is a whole turn ahead."""
    first = run.locate(packet.counter)
    return first if first >= run.expected else first + COUNTER_PERIOD


def _close_to(index: int, packet: _Packet, run: Run) -> int | None:
    """The packet's index by a position, if that puts it within reach."""
    implied = nearest(index, packet.counter)
    return implied if abs(implied - index) <= run.reach + len(packet.frames) else None


def _is_copy(one: _Packet, other: _Packet) -> bool:
    return (one.counter, one.digests) == (other.counter, other.digests)


def _skipped(run: Run, segments: range) -> list[Outcome]:
    return [Skipped(run.number, segments)] if segments else []
