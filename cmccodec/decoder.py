"""Packets to frames."""

import math
import zlib

from cmccodec._support.errors import CodecError
from cmccodec.profile import Profile, unpack_profile
from cmccodec.wire import batches, fragments, layout, quality, times
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.events import Event, Frame, Gap, Rejected
from cmccodec.wire.numbering import Placement, Sequencer

_FAILED_CHECK = Rejected("damaged", "the check failed: damaged, or made under another profile")
_MALFORMED = Rejected("damaged", "the packet does not follow the format")
_NO_PROFILE = Rejected("no profile", "no profile has been announced yet")


class Decoder:
    """Turns one sender's packets into events, in any order and whatever they hold.

    Given a profile, it keeps to that one. Given none, it follows the one last announced.
    """

    def __init__(self, profile: Profile | None = None) -> None:
        if not isinstance(profile, Profile | None):
            raise CodecError(f"profile must be a Profile, got {type(profile).__name__}")
        self._follows_announcements = profile is None
        self._stream = None if profile is None else _Stream(profile)
        self._announcement = fragments.Reassembler(
            max_bytes=layout.MAX_PACKET_BYTES, seed=layout.OPEN_SEED
        )
        self._accepted_announcement: bytes | None = None

    @property
    def profile(self) -> Profile | None:
        return self._stream.profile if self._stream else None

    def feed(self, packet: bytes | bytearray | memoryview) -> list[Event]:
        """The events that one packet gives. No content of a packet makes this raise."""
        if not isinstance(packet, bytes):
            packet = memoryview(packet).tobytes()
        if not layout.OVERHEAD_BYTES < len(packet) <= layout.MAX_PACKET_BYTES:
            return [Rejected("damaged", f"a packet cannot be {len(packet)} bytes long")]
        if (version := packet[0] >> 6) != layout.VERSION:
            return [Rejected("version", f"format version {version}; this reads {layout.VERSION}")]
        try:
            tag = packet[0] & 63
            if tag == layout.PROFILE or (
                tag >= layout.FRAGMENT
                and fragments.read(packet).identifier == fragments.PROFILE_IDENTIFIER
            ):
                return self._feed_announcement(packet)
            return self._stream.feed(packet) if self._stream else [_NO_PROFILE]
        except MalformedError:
            return [_MALFORMED]

    @property
    def is_holding(self) -> bool:
        """Whether frames are held back until another packet agrees with them."""
        return False

    def flush(self) -> list[Event]:
        """Believe what is held back, and give its events. Call this when no more will come."""
        return []

    def _feed_announcement(self, packet: bytes) -> list[Event]:
        if not layout.is_intact(packet, layout.OPEN_SEED):
            return [_FAILED_CHECK]
        is_whole = packet[0] & 63 == layout.PROFILE
        whole = packet if is_whole else self._announcement.add(fragments.read(packet))
        if whole is None or whole == self._accepted_announcement:
            return []
        try:
            announced = unpack_profile(layout.split(whole)[2])
        except CodecError as error:
            return [Rejected("bad profile", str(error))]
        if announced != self.profile:
            if not self._follows_announcements:
                return [Rejected("other profile", f"the sender announces {announced!r}")]
            self._stream = _Stream(announced)
        self._accepted_announcement = whole
        return []


class _Stream:
    """The state that lasts as long as one profile does."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._seed = layout.seed_of(profile.fingerprint)
        self._sequencer = Sequencer()
        largest_body = max(math.ceil(profile._coder.most_bits / 8), times.PACKET_BODY_BYTES)
        self._reassembler = fragments.Reassembler(
            max_bytes=layout.OVERHEAD_BYTES + largest_body, seed=self._seed
        )

    def feed(self, packet: bytes) -> list[Event]:
        if not layout.is_intact(packet, self._seed):
            return [_FAILED_CHECK]
        if packet[0] & 63 >= layout.FRAGMENT:
            if (whole := self._reassembler.add(fragments.read(packet))) is None:
                return []
            packet = whole
        tag, field, body = layout.split(packet)
        if tag <= layout.BATCH or tag == layout.CHAINS:
            return self._place(field, batches.read(tag, body, self.profile._coder))
        if tag == layout.TIME:
            self._sequencer.place_tie(field, times.read_packet_body(body))
            return []
        if tag == layout.POSITION:
            return self._gaps(self._sequencer.place_position(*layout.read_position(body)))
        return [Rejected("version", f"packets with the tag {tag} are unknown to this release")]

    def _place(self, field: int, frames: list[batches.CodedFrame]) -> list[Event]:
        short_run, first_counter = divmod(field, layout.COUNTER_PERIOD)
        events: list[Event] = []
        for counter, coded in enumerate(frames, first_counter):
            digest = zlib.crc32(coded.codes.tobytes(), coded.flags) or 1
            place = self._sequencer.place_frame(short_run, counter % layout.COUNTER_PERIOD, digest)
            if place.is_repeat:
                events.append(Rejected("repeated", "this frame has come before"))
            else:
                events += self._gaps(place)
                events.append(make_frame(self.profile, coded, place.run, place.segment, place.tie))
        return events

    def _gaps(self, place: Placement) -> list[Event]:
        if not place.n_skipped:
            return []
        first = place.segment - place.n_skipped
        start = _start_seconds(self.profile, first)
        return [Gap(index=first, count=place.n_skipped, start=start, run=place.run)]


def _start_seconds(profile: Profile, index: int) -> float:
    return round(index * profile.hop, 9)


def make_frame(
    profile: Profile, coded: batches.CodedFrame, run: int, index: int, tie: times.Tie | None
) -> Frame:
    values = profile._coder.bank.dequantise(coded.codes)
    values.flags.writeable = coded.codes.flags.writeable = False
    return Frame(
        index=index,
        start=_start_seconds(profile, index),
        values=values,
        quality=quality.describe(coded.flags),
        run=run,
        codes=coded.codes,
        bits=coded.n_bits,
        time=tie and tie.time_of(index, profile.hop),
        _tie=tie,
    )
