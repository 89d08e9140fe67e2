"""One device's decoder, for a stream that may be joined in the middle."""

import time
from collections.abc import Callable, Iterable

from cmccodec.decoder import Decoder
from cmccodec.gateway._record import FileRecord
from cmccodec.gateway.transports.base import Delivery
from cmccodec.profile import Profile, pack_profile
from cmccodec.wire import joining, layout
from cmccodec.wire.events import Event
from cmccodec.wire.joining import Joiner, Position

# Once the profile is known, a position is on its way or will not come soon.
POSITION_WAIT_S = 1.0
# Over this long, no clock drifts far from a stored tie.
_TIE_REACH_S = 60.0
_BYTES_TO_HOLD_A_PACKET = 64
Decoded = list[tuple[Profile | None, Event]]


class Intake:
    """Holds the first packets until they can be numbered. Each event comes with its profile.

    `recall` gives the device's last file, whose profile serves until one is announced. `start` is
    the first position. On a link that `keeps_packets`, what is held follows on from that file.
    """

    def __init__(
        self,
        profile: Profile | None,
        recall: Callable[[], FileRecord | None],
        *,
        keeps_packets: bool,
    ) -> None:
        self.decoder = Decoder(profile)
        self.start: Position | None = None
        self.is_joining = True
        self.held_bytes = 0
        self.waiting_since = time.monotonic()
        self._takes_any_profile = profile is None
        self._recall, self._keeps_packets = recall, keeps_packets
        self._held: list[bytes] = []
        self._joiner: Joiner | None = None
        self._last_packet = b""

    def feed(self, delivery: Delivery) -> Decoded:
        packet, decoder = delivery.packet, self.decoder
        if self.is_joining:
            events = self._hold(packet, is_live=not delivery.is_stored)
        else:
            events = self.flush() if decoder.is_holding and self._ends_profile(packet) else []
            events += [(decoder.profile, event) for event in decoder.feed(packet)]
        # A decoder doubts a lone position, which may be damaged. These two kinds are not.
        is_sure = delivery.is_checked or packet == self._last_packet
        if is_sure and joining.read_position(packet):
            events += self.flush()
        self._last_packet = packet
        return events

    def release(self, *, is_live: bool = True) -> Decoded:
        """Stop waiting, and decode what is held as well as can be."""
        self.start = self._search()
        held, self._held, self._joiner = self._held, [], None
        self.is_joining, self.held_bytes = False, 0
        last, events = self._recall() if held else None, []
        if last and self._takes_any_profile and last.profile != self.decoder.profile:
            # The rest of a run that is not announced again.
            seed = seed_of(last.profile)
            earlier = [packet for packet in held if layout.is_intact(packet, seed)]
            held = [packet for packet in held if not layout.is_intact(packet, seed)]
            decoder = Decoder() if self.decoder.profile else self.decoder
            decoder.feed(
                layout.seal(layout.PROFILE, 0, pack_profile(last.profile), layout.OPEN_SEED)
            )
            events = _decode(decoder, self._replay(earlier, last.profile, is_live))
            if decoder is not self.decoder:
                events += [(decoder.profile, event) for event in decoder.flush()]
        profile = self.decoder.profile
        packets = self._replay(held, profile, is_live) if profile and held else held
        return events + _decode(self.decoder, packets)

    def flush(self) -> Decoded:
        return [(self.decoder.profile, event) for event in self.decoder.flush()]

    def _ends_profile(self, packet: bytes) -> bool:
        profile = self.decoder.profile if self._takes_any_profile else None
        is_whole = layout.is_intact(packet, layout.OPEN_SEED) and packet[0] & 63 == layout.PROFILE
        return bool(profile and is_whole and layout.split(packet)[2] != pack_profile(profile))

    def _hold(self, packet: bytes, *, is_live: bool) -> Decoded:
        events = []
        if joining.needs_position(packet):
            if not self._held:
                self.waiting_since = time.monotonic()
            self._held.append(packet)
            self.held_bytes += len(packet) + _BYTES_TO_HOLD_A_PACKET
        else:
            events = _decode(self.decoder, [packet])
        if self._held and self._search():
            events += self.release(is_live=is_live)
        return events

    def _search(self) -> Position | None:
        last = None if self.decoder.profile else self._recall()
        if not (profile := self.decoder.profile or (last and last.profile)):
            return None
        if self._joiner is None or self._joiner.seed != seed_of(profile):
            self._joiner = Joiner(self._held, seed_of(profile))
            self.waiting_since = time.monotonic()
        return self._joiner.search()

    def _replay(self, held: list[bytes], profile: Profile, is_live: bool) -> list[bytes]:
        last, stored = self._recall(), None
        if last and last.next and last.profile == profile:
            n_elapsed = (
                None if self._keeps_packets else (time.time() - last.written_at) / profile.hop
            )
            stored = joining.Stored(last.next, n_elapsed, last.tie, _TIE_REACH_S / profile.hop)
        return Joiner(held, seed_of(profile)).replay(stored, is_live=is_live)


def seed_of(profile: Profile) -> int:
    return layout.seed_of(profile.fingerprint)


def _decode(decoder: Decoder, packets: Iterable[bytes]) -> Decoded:
    return [(decoder.profile, event) for packet in packets for event in decoder.feed(packet)]
