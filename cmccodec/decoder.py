"""Packets to frames."""

import math

from cmccodec._support.errors import CodecError
from cmccodec.profile import Profile, unpack_profile
from cmccodec.wire import batches, fragments, layout, quality, times
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.events import Event, Frame, Gap, Rejected
from cmccodec.wire.numbering import Outcome, Placed, Sequencer, Skipped

_FAILED_CHECK = Rejected("damaged", "the check failed: damaged, or made under another profile")
_MALFORMED = Rejected("damaged", "the packet does not follow the format")
_NO_PROFILE = Rejected("no profile", "no profile has been announced yet")


class Decoder:
    """Turns one sender's packets into events, in any order and whatever they hold.

    Given a `profile`, it keeps to that one. Given none, it follows the one last announced, and
    starts afresh when that changes. Its memory is bounded. Use one decoder for each sender.

        decoder = Decoder(profile)
        for packet in packets:
            for event in decoder.feed(packet):
                if isinstance(event, Frame):
                    print(event.index, event.values)
        last_events = decoder.flush()
    """

    def __init__(self, profile: Profile | None = None) -> None:
        if not isinstance(profile, Profile | None):
            raise CodecError(f"profile must be a Profile, got {type(profile).__name__}")
        self._follows_announcements = profile is None
        self._stream = None if profile is None else _Stream(profile)
        self._announcement = fragments.Reassembler(
            max_bytes=layout.MAX_PACKET_BYTES, seed=layout.OPEN_SEED
        )
        self._last_announcement: bytes | None = None
        self._last_verdict: list[Event] = []
        # Set while the sender uses another profile whose packets would pass this one's check.
        self._lookalike: Rejected | None = None

    @property
    def profile(self) -> Profile | None:
        """The profile in use, or None until one is announced."""
        return self._stream.profile if self._stream else None

    def feed(self, packet: bytes | bytearray | memoryview) -> list[Event]:
        """The events that one packet gives: any of `Frame`, `Gap` and `Rejected`, or none.

        A frame far from the expected one, as after more than 64 lost frames, may be damaged. It is
        held back until the next packet agrees. No content of a packet makes this raise.
        """
        if not isinstance(packet, bytes):
            packet = memoryview(packet).tobytes()
        if not packet:  # As a framer gives for noise on its line.
            return [Rejected("damaged", "nothing readable arrived")]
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
            if self._lookalike:
                return [self._lookalike]
            return self._stream.feed(packet) if self._stream else [_NO_PROFILE]
        except MalformedError:
            return [_MALFORMED]

    @property
    def is_holding(self) -> bool:
        """Whether frames are held back until another packet agrees with them."""
        return self._stream is not None and self._stream.sequencer.is_holding

    def flush(self) -> list[Event]:
        """The events that wait for a packet to agree with them. Call this when none will come."""
        return self._stream.describe(self._stream.sequencer.flush()) if self._stream else []

    def _feed_announcement(self, packet: bytes) -> list[Event]:
        if not layout.is_intact(packet, layout.OPEN_SEED):
            return [_FAILED_CHECK]
        is_whole = packet[0] & 63 == layout.PROFILE
        whole = packet if is_whole else self._announcement.add(fragments.read(packet))
        if whole is None:
            return []
        if whole != self._last_announcement:  # Senders repeat it, and building a profile is slow.
            self._last_announcement, self._last_verdict = whole, self._judge(layout.split(whole)[2])
        return list(self._last_verdict)

    def _judge(self, packed: bytes) -> list[Event]:
        try:
            announced = unpack_profile(packed)
        except CodecError as error:
            return [Rejected("bad profile", str(error))]
        self._lookalike = None
        if self._stream and announced == self._stream.profile:
            return []
        if self._follows_announcements or self._stream is None:
            self._stream = _Stream(announced)
            return []
        verdict = Rejected("other profile", f"the sender announces {announced!r}")
        if layout.seed_of(announced.fingerprint) == self._stream.seed:
            self._lookalike = verdict
        return [verdict]


class _Stream:
    """The state that lasts as long as one profile does."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.seed = layout.seed_of(profile.fingerprint)
        self.sequencer = Sequencer()
        largest_body = max(math.ceil(profile._coder.most_bits / 8), times.PACKET_BODY_BYTES)
        self._reassembler = fragments.Reassembler(
            max_bytes=layout.OVERHEAD_BYTES + largest_body, seed=self.seed
        )

    def feed(self, packet: bytes) -> list[Event]:
        if not layout.is_intact(packet, self.seed):
            return [_FAILED_CHECK]
        if packet[0] & 63 >= layout.FRAGMENT:
            if (whole := self._reassembler.add(fragments.read(packet))) is None:
                return []
            packet = whole
        tag, field, body = layout.split(packet)
        if tag <= layout.BATCH or tag == layout.CHAINS:
            frames = batches.read(tag, body, self.profile._coder)
            return self.describe(self.sequencer.take_frames(field, frames))
        if tag == layout.POSITION:
            return self.describe(self.sequencer.take_position(*layout.read_position(body)))
        if tag == layout.TIME:
            self.sequencer.take_tie(field, times.read_packet_body(body))
            return []
        return [Rejected("version", f"packets with the tag {tag} are unknown to this release")]

    def describe(self, outcomes: list[Outcome]) -> list[Event]:
        events: list[Event] = []
        for outcome in outcomes:
            if isinstance(outcome, Placed):
                run, index, coded, tie = outcome
                events.append(make_frame(self.profile, coded, run, index, tie))
            elif isinstance(outcome, Skipped):
                first, stop = outcome.segments.start, outcome.segments.stop
                start = _start_seconds(self.profile, first)
                events.append(Gap(index=first, count=stop - first, start=start, run=outcome.run))
            else:
                events.append(outcome)
        return events


def _start_seconds(profile: Profile, index: int) -> float:
    return round(index * profile.hop, 9)


def make_frame(
    profile: Profile, coded: batches.CodedFrame, run: int, index: int, tie: times.Tie | None
) -> Frame:
    flags, codes, n_bits = coded
    values = profile._coder.bank.dequantise(codes)
    values.setflags(write=False)
    codes.setflags(write=False)
    # A frozen class's own constructor would take a fifth of the time to decode a short frame.
    frame = object.__new__(Frame)
    vars(frame).update(
        index=index,
        start=_start_seconds(profile, index),
        values=values,
        quality=quality.describe(flags),
        run=run,
        codes=codes,
        bits=n_bits,
        time=tie and tie.time_of(index, profile.hop),
        _tie=tie,
        _decoded_under=profile.fingerprint,
    )
    return frame
