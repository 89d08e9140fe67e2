"""Decoding a stream that is joined in the middle."""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cmccodec.decoder import Decoder
from cmccodec.profile import Profile
from cmccodec.wire import fragments, layout
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.events import Event

# Once the profile is known, a position is on its way or will not come soon.
POSITION_WAIT_S = 1.0
_POSITION_PACKET_BYTES = layout.OVERHEAD_BYTES + layout.POSITION_BYTES
_BYTES_TO_HOLD_A_PACKET = 64
Decoded = list[tuple[Profile | None, Event]]


class LastHeard(NamedTuple):
    """The last frame that an earlier receiver stored of a device, `age_s` seconds ago."""

    profile: Profile
    run: int
    segment: int
    age_s: float


class JoiningDecoder:
    """A decoder that holds the first packets until they can be decoded and numbered.

    Frames can come ahead of the announcement: to a receiver that joins late, or from a broker's
    queue. Without a position they would get only the low bits of their run and segment numbers.
    Those of a run that is never announced are decoded by what `recall` knows of it. `start` is the
    run and segment of the first position. Each event comes with its profile.
    """

    def __init__(self, profile: Profile | None, recall: Callable[[], LastHeard | None]) -> None:
        self._decoder = Decoder(profile)
        self._takes_any_profile = profile is None
        self._recall = recall
        self._held: list[bytes] | None = []
        self._searched: Profile | None = None
        self._positions: fragments.Reassembler | None = None
        self.start: tuple[int, int] | None = None
        self.held_bytes = 0
        self.waiting_since = time.monotonic()

    @property
    def profile(self) -> Profile | None:
        return self._decoder.profile

    @property
    def is_joining(self) -> bool:
        return self._held is not None

    def feed(self, packet: bytes) -> Decoded:
        if self._held is None:
            return _decode(self._decoder, [packet])
        events = []
        if _can_be_decoded_at_once(packet):
            events = _decode(self._decoder, [packet])
        else:
            if not self._held:
                self.waiting_since = time.monotonic()
            self._held.append(packet)
            self.held_bytes += len(packet) + _BYTES_TO_HOLD_A_PACKET
        if position := self._find_position(self._held):
            self.start = layout.read_position(layout.split(position)[2])
            events += self.release(position)
        return events

    def release(self, position: bytes | None = None) -> Decoded:
        """Stop waiting, and decode what is held as well as can be."""
        held, self._held, self.held_bytes = self._held or [], None, 0
        self._positions = self._searched = None
        opening, events = [position] if position else [], []
        if held != opening and (last := self._recall()):
            if last.profile == self.profile:
                opening = self._resumption(last) + opening
            elif self._takes_any_profile:
                seed = layout.seed_of(last.profile.fingerprint)
                earlier = [packet for packet in held if layout.is_intact(packet, seed)]
                held = [packet for packet in held if not layout.is_intact(packet, seed)]
                events = _decode(Decoder(last.profile), self._resumption(last) + earlier)
        return events + _decode(self._decoder, opening + held)

    def _resumption(self, last: LastHeard) -> list[bytes]:
        """A position just after `last`, if held frames with its run's low bits must be its own."""
        n_runs_since = (self.start[0] - last.run) & layout.MAX_RUN if self.start else None
        is_recent = last.age_s < last.profile.hop * layout.COUNTER_PERIOD / 2
        is_last_but_few = n_runs_since is not None and n_runs_since < layout.RUN_PERIOD
        if n_runs_since == 0 or not (is_recent or is_last_but_few):
            return []
        body = layout.write_position(last.run, (last.segment + 1) & layout.MAX_INDEX)
        return [layout.seal(layout.POSITION, 0, body, layout.seed_of(last.profile.fingerprint))]

    def _find_position(self, held: list[bytes]) -> bytes | None:
        if self.profile is None:
            return None
        seed = layout.seed_of(self.profile.fingerprint)
        unseen = held[-1:]
        if self._positions is None or self._searched is not self.profile:
            unseen, self._searched, self.waiting_since = held, self.profile, time.monotonic()
            self._positions = fragments.Reassembler(max_bytes=_POSITION_PACKET_BYTES, seed=seed)
        for packet in unseen:
            whole = packet if layout.is_intact(packet, seed) else None
            if whole and _tag(whole) >= layout.FRAGMENT:
                try:
                    whole = self._positions.add(fragments.read(whole))
                except MalformedError:
                    continue  # It is part of something longer.
            if whole and _tag(whole) == layout.POSITION and len(whole) == _POSITION_PACKET_BYTES:
                return whole
        return None


def _decode(decoder: Decoder, packets: Iterable[bytes]) -> Decoded:
    return [(decoder.profile, event) for packet in packets for event in decoder.feed(packet)]


def _tag(packet: bytes) -> int:
    return packet[0] & 63


def _can_be_decoded_at_once(packet: bytes) -> bool:
    """Whether it brings the profile, or is no packet of this format at all."""
    if len(packet) <= layout.OVERHEAD_BYTES or packet[0] >> 6 != layout.VERSION:
        return True
    if _tag(packet) >= layout.FRAGMENT:
        return fragments.read(packet).identifier == fragments.PROFILE_IDENTIFIER
    return _tag(packet) == layout.PROFILE
