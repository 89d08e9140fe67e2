"""Joining a stream in the middle.

A frame carries only the low bits of its run and segment numbers, and no time. So a late receiver
holds packets until a position comes, and then makes up the announcements that it missed: ahead of
each run's first frame, a position that names it and a tie. The decoder sees an ordinary stream.
"""

from dataclasses import dataclass
from typing import NamedTuple

from cmccodec.wire import fragments, layout, times
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.layout import COUNTER_PERIOD, RUN_PERIOD

# Segments that a sender may be ahead of the clock or behind it, and that its restart may cost.
_SLACK = 64


class Position(NamedTuple):
    run: int
    segment: int


class Stored(NamedTuple):
    """Where an earlier receiver stopped: `next` follows its last frame.

    `n_elapsed` is the time since then in segments, or None if the link has kept all that followed.
    `tie` is the last one, and holds for `tie_reach` segments more.
    """

    next: Position
    n_elapsed: float | None
    tie: times.Tie | None
    tie_reach: float


@dataclass
class _Held:
    """The held frames of one run. `span` is how far their counter has moved, wraps included."""

    at: int
    counter: int
    span: int = 0


def position_packet(position: Position, seed: int) -> bytes:
    body = layout.write_position(position.run, position.segment & layout.MAX_INDEX)
    return layout.seal(layout.POSITION, 0, body, seed)


def read_position(packet: bytes, seed: int | None = None) -> Position | None:
    """What a whole position packet says. It is checked only if there is a `seed`."""
    if len(packet) != layout.OVERHEAD_BYTES + layout.POSITION_BYTES:
        return None
    tag, _, body = layout.split(packet)
    if tag != layout.POSITION or not (seed is None or layout.is_intact(packet, seed)):
        return None
    return Position(*layout.read_position(body))


def is_unfinished(packet: bytes) -> bool:
    """Whether it is a fragment that more will follow."""
    return _is_packet(packet) and _is_fragment(packet) and not fragments.read(packet).is_last


def needs_position(packet: bytes) -> bool:
    """All do, but the profile and what is no packet of this format."""
    if not _is_packet(packet):
        return False
    if _is_fragment(packet):
        return fragments.read(packet).identifier != fragments.PROFILE_IDENTIFIER
    return packet[0] & 63 != layout.PROFILE


class Joiner:
    """Looks through a growing list of `held` packets for those of the profile with this `seed`."""

    def __init__(self, held: list[bytes], seed: int) -> None:
        self.seed = seed
        self.position: Position | None = None
        self._held = held
        self._n_seen = 0
        self._reassembler = fragments.Reassembler(max_bytes=layout.MAX_PACKET_BYTES, seed=seed)
        self._runs: dict[int, _Held] = {}
        self._ties: dict[int, bytes] = {}

    def search(self) -> Position | None:
        """The first position, once there is one."""
        while self.position is None and self._n_seen < len(self._held):
            if packet := self._whole(self._held[self._n_seen]):
                self._note(packet)
            self._n_seen += 1
        return self.position

    def replay(self, stored: Stored | None, *, is_live: bool) -> list[bytes]:
        """The held packets, with the announcements that they lack as far as these can be known.

        A position `is_live` if it came in its place, straight after the frames before it. One that
        a broker has kept may lie any distance beyond the frames that it has queued.
        """
        self.search()
        packets = list(self._held)
        for short_run, held in reversed(self._runs.items()):
            packets[held.at : held.at] = self._opening(short_run, held, stored, is_live)
        return packets

    def _whole(self, packet: bytes) -> bytes | None:
        if not layout.is_intact(packet, self.seed):
            return None
        try:
            return self._reassembler.add(fragments.read(packet)) if _is_fragment(packet) else packet
        except MalformedError:
            return None

    def _note(self, packet: bytes) -> None:
        tag, field, _ = layout.split(packet)
        if tag == layout.TIME:
            self._ties.setdefault(field, packet)
        elif tag <= layout.BATCH or tag == layout.CHAINS:
            short_run, counter = divmod(field, COUNTER_PERIOD)
            held = self._runs.setdefault(short_run, _Held(self._n_seen, counter))
            held.span += _step(held.counter + held.span, counter)
        else:
            self.position = read_position(packet)

    def _opening(
        self, short_run: int, held: _Held, stored: Stored | None, is_live: bool
    ) -> list[bytes]:
        if (first := self._locate(short_run, held, stored, is_live)) is None:
            return []
        field = first.run % times.RUN_PERIOD
        tie = self._ties.get(field)
        if stored and stored.tie and stored.next.run == first.run:
            n_since = first.segment - stored.next.segment
            if 0 <= n_since <= stored.tie_reach:
                body = times.write_packet_body(stored.tie)
                tie = layout.seal(layout.TIME, field, body, self.seed)
        return [position_packet(first, self.seed), *filter(None, [tie])]

    def _locate(
        self, short_run: int, held: _Held, stored: Stored | None, is_live: bool
    ) -> Position | None:
        """The full numbers of a run's first held frame, by the best evidence that there is."""
        ahead, behind = self.position, stored and stored.next
        by_position, off_position = None, COUNTER_PERIOD
        if ahead and ahead.run % RUN_PERIOD == short_run:
            off_position = _step(ahead.segment, held.counter + held.span)
            by_position = _position(ahead.run, ahead.segment + off_position - held.span)
        if (by_position and is_live) or not (stored and behind):
            return by_position
        n_runs_since = (ahead.run - behind.run) & layout.MAX_RUN if ahead else RUN_PERIOD
        are_runs_distinct = n_runs_since < RUN_PERIOD
        step = (short_run - behind.run) % RUN_PERIOD
        is_recent = (stored.n_elapsed or 0) < COUNTER_PERIOD / 2
        if step == 0 and (is_recent or are_runs_distinct or not is_live):
            since = _step(behind.segment, held.counter)
            is_timely = stored.n_elapsed is None or -_SLACK <= since <= stored.n_elapsed + _SLACK
            if held.counter < _SLACK and not is_timely:
                # A sensor that keeps no run number has begun again, as when its port is opened.
                return Position(behind.run, held.counter)
            # If a queue has overflowed, its frames lie either before the gap or after it.
            if max(since, -since - held.span, 0) <= abs(off_position):
                return _position(behind.run, behind.segment + since)
            return by_position
        if are_runs_distinct and step <= n_runs_since and not is_live:
            # The queue holds this run from its start.
            return Position((behind.run + step) & layout.MAX_RUN, held.counter)
        return by_position


def _position(run: int, index: int) -> Position:
    return Position(run, index if index >= 0 else index % COUNTER_PERIOD)


def _step(index: int, counter: int) -> int:
    """From an index to the nearest that has this counter."""
    return (counter - index + COUNTER_PERIOD // 2) % COUNTER_PERIOD - COUNTER_PERIOD // 2


def _is_packet(packet: bytes) -> bool:
    return len(packet) > layout.OVERHEAD_BYTES and packet[0] >> 6 == layout.VERSION


def _is_fragment(packet: bytes) -> bool:
    return packet[0] & 63 >= layout.FRAGMENT
