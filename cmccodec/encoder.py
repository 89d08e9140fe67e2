"""Samples to packets: condition and cut the signals, compute features, quantise, code, pack."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError
from cmccodec._support.record import coerce, whole_number
from cmccodec.analysis.extractor import FeatureExtractor, Features, inputs_of
from cmccodec.analysis.stream import channels_read
from cmccodec.dsp.segments import Grid
from cmccodec.profile import Profile, pack_profile
from cmccodec.wire import fragments, layout, quality, times
from cmccodec.wire.batches import BatchWriter


@dataclass(frozen=True, kw_only=True)
class EncoderStats:
    """Counts of what has been emitted, announcements included.

    `payload_bits` are the frames' own, `air_bits` those of whole packets, and `raw_bits` those of
    the samples behind the frames. `seconds` is how much was pushed, and `unused_seconds` how much
    of its end is in no frame yet.
    """

    frames: int
    packets: int
    payload_bits: int
    air_bits: int
    raw_bits: int
    seconds: float
    unused_seconds: float

    @property
    def cr_payload(self) -> float:
        """Raw bits for each payload bit, or NaN before the first frame."""
        return self.raw_bits / self.payload_bits if self.payload_bits else math.nan

    @property
    def cr_air(self) -> float:
        """Raw bits for each bit on air, or NaN before the first packet."""
        return self.raw_bits / self.air_bits if self.air_bits else math.nan


class Encoder:
    """Turns samples into packets. The packets do not depend on how the samples are cut up.

    profile      What to compute and how to code it; the decoder needs the same.
    max_payload  The link's limit in bytes, at least 6. A longer packet is cut into fragments.
    batch        Up to this many frames (1 to 255) share a packet, as far as they fit. That saves
                 overhead, and delays the first by `batch` - 1 hops.
    run          Tells this run from the sender's last: give the next number after each restart.
    max_lead     Seconds that one signal may get ahead of the other.

    Raises `CodecError` for an argument out of range, or if a frame cannot be cut to `max_payload`.

        encoder = Encoder(profile, max_payload=20)
        packets = encoder.announce() + encoder.push(eeg=eeg, emg=emg) + encoder.flush()
    """

    def __init__(
        self,
        profile: Profile,
        *,
        max_payload: int | None = None,
        batch: int = 1,
        run: int = 0,
        max_lead: float = 900.0,
    ) -> None:
        if not (isinstance(max_lead, int | float | np.number) and max_lead > 0):
            raise CodecError(f"max_lead must be more than 0 s, got {max_lead!r}")
        self.profile = profile
        self._packetiser = Packetiser(profile, max_payload=max_payload, batch=batch, run=run)
        self._extractor = FeatureExtractor(profile, profile.features, max_lead=max_lead)
        self._has_ended = False

    def push(self, *, eeg: ArrayLike | None = None, emg: ArrayLike | None = None) -> list[bytes]:
        """Take more samples of either signal or both, and return the packets that they complete.

        Each is (n_channels, n_times), with rows in the order of the profile's channels and at its
        rate. Coherence takes any unit; a fitted profile needs the one that it was fitted in. NaN
        stands for a lost sample, and marks its frames "missing".

        Raises `CodecError` for a wrong shape or after `flush`, and `StalledSignalError` if one
        signal would lead by more than `max_lead`. Refused samples are not consumed.
        """
        if self._has_ended:
            raise CodecError("flush() has ended this run; make a new Encoder, with the next run")
        return self._pack(self._extractor.push(eeg, emg))

    def flush(self) -> list[bytes]:
        """End the run, and return what was held back. An incomplete last segment is not sent."""
        self._has_ended = True
        return self._pack(self._extractor.flush()) + self._packetiser.flush()

    def announce(self, *, profile: bool = True) -> list[bytes]:
        """Packets that let a receiver join: the profile, then the run and next segment number.

        They can be sent at any time and repeated. Sent after `flush`, they reveal lost last frames.
        With `profile=False` only the position is sent, for a receiver that has the profile.
        """
        return self._packetiser.announce(profile=profile)

    def timestamp(self, time: datetime, *, at: float = 0.0, drift: float = 0.0) -> list[bytes]:
        """Packets that give this run's frames their `time`. Send them before the frames.

        The sample that lies `at` seconds into the run, by the profile's rate, was taken at `time`.
        A time without a zone stays without one. `drift` is how much longer than a second the
        sensor takes for a second's samples: 0.005 for a clock that is 0.5% slow. Repeat the call
        now and then, for receivers that join late and to follow the drift.

        Raises `CodecError` for a time outside the years 900 to 3000, or a drift beyond ±0.8.
        """
        return self._packetiser.timestamp(time, at=at, drift=drift)

    @property
    def stats(self) -> EncoderStats:
        """Frames, packets and bits so far, and the compression ratios."""
        sent, profile, seconds = self._packetiser, self.profile, self._extractor.seconds
        used_seconds = (sent.n_frames - 1) * profile.hop + profile.segment if sent.n_frames else 0
        return EncoderStats(
            frames=sent.n_frames,
            packets=sent.n_packets,
            payload_bits=sent.payload_bits,
            air_bits=sent.air_bits,
            raw_bits=count_raw_bits(profile, sent.n_frames),
            seconds=seconds,
            unused_seconds=round(max(0.0, seconds - used_seconds), 9),
        )

    def _pack(self, batches: Iterable[Features]) -> list[bytes]:
        packets = []
        for features in batches:
            packets += self._packetiser.push(features)
        return packets


def count_raw_bits(profile: Profile, n_frames: int) -> int:
    """The bits behind consecutive frames: only channels that are read, and each sample once."""
    total = 0
    for kind, signal in profile.signals.items():
        grid = Grid(segment=profile.segment, hop=profile.hop, rate=signal.rate)
        n_times = grid.start(n_frames - 1) + grid.length
        if profile.hop > profile.segment or not n_frames:
            n_times = n_frames * grid.length
        n_channels = len(channels_read(signal, inputs_of(profile.features, kind)))
        total += n_times * n_channels * signal.adc_bits
    return total


class Packetiser:
    """The encoder's second half, from unquantised features to packets."""

    def __init__(
        self, profile: Profile, *, max_payload: int | None = None, batch: int = 1, run: int = 0
    ) -> None:
        if not isinstance(profile, Profile):
            raise CodecError(f"profile must be a Profile, got {type(profile).__name__}")
        self._profile = profile
        self._seed = layout.seed_of(profile.fingerprint)
        self._max_payload = layout.MAX_PACKET_BYTES
        if max_payload is not None:
            smallest = layout.OVERHEAD_BYTES + 1
            self._max_payload = whole_number("max_payload", max_payload, smallest, 1 << 32)
        largest = layout.OVERHEAD_BYTES + math.ceil(profile._coder.most_bits / 8)
        fragments.check_fits("a frame", largest, self._max_payload)
        batch = whole_number("batch", batch, 1, layout.MAX_BATCH_FRAMES)
        self._batch = min(batch, layout.batch_limit(len(profile.values)))
        self._run = whole_number("run", run, 0, layout.MAX_RUN)
        # Runs start far apart, so that one does not meet the unfinished packets of the last.
        self._identifier = 97 * self._run % fragments.PROFILE_IDENTIFIER
        self._waiting = self._open_batch()
        self.n_frames = self.n_packets = self.payload_bits = self.air_bits = 0

    def push(self, features: Features) -> list[bytes]:
        values, flags = features
        if not len(values):
            return []
        is_finite = np.isfinite(values)
        if not is_finite.all():
            values = np.where(is_finite, values, 0.0)
            flags = flags | quality.MISSING * ~is_finite.all(axis=-1)
        frames, saturated = self._profile._coder.encode(values)
        entries = zip((flags | quality.SATURATED * saturated).tolist(), frames, strict=True)
        packets = []
        if self._batch == 1:
            for tag, bits in entries:
                packets += self._emit_frames(tag, bits.tobytes(), 1, len(bits))
            return packets
        for entry in entries:
            while not self._waiting.add(*entry):
                packets += self.flush()
            if len(self._waiting) == self._batch or self._waiting.is_full:
                packets += self.flush()
        return packets

    def flush(self) -> list[bytes]:
        """Send the frames that are waiting for their batch to fill."""
        if not (waiting := self._waiting):
            return []
        self._waiting = self._open_batch()
        tag, body, n_bits = waiting.as_single() if len(waiting) == 1 else waiting.as_batch()
        return self._emit_frames(tag, body, len(waiting), n_bits)

    def announce(self, *, profile: bool) -> list[bytes]:
        packets = self._emit(layout.PROFILE, 0, pack_profile(self._profile)) if profile else []
        position = layout.write_position(self._run, self.n_frames)
        return packets + self._emit(layout.POSITION, 0, position)

    def timestamp(self, time: datetime, *, at: float = 0.0, drift: float = 0.0) -> list[bytes]:
        later = self.n_frames * self._profile.hop - coerce(at, float, "at")
        tie = times.make_tie(self.n_frames, time, drift=drift, later=later)
        return self._emit(layout.TIME, self._run % times.RUN_PERIOD, times.write_packet_body(tie))

    def _open_batch(self) -> BatchWriter:
        return BatchWriter(self._profile._coder, self._max_payload - layout.OVERHEAD_BYTES)

    def _emit_frames(self, tag: int, body: bytes, n_frames: int, n_bits: int) -> list[bytes]:
        field = layout.frame_field(self._run, self.n_frames)
        self.n_frames += n_frames
        self.payload_bits += n_bits
        return self._emit(tag, field, body)

    def _emit(self, tag: int, field: int, body: bytes) -> list[bytes]:
        seed = layout.OPEN_SEED if tag == layout.PROFILE else self._seed
        packets = [layout.seal(tag, field, body, seed)]
        if len(packets[0]) > self._max_payload:
            if tag == layout.PROFILE:
                fragments.check_fits("a profile", len(packets[0]), self._max_payload)
                identifier = fragments.PROFILE_IDENTIFIER
            else:
                identifier = self._identifier
                self._identifier = (identifier + 1) % fragments.PROFILE_IDENTIFIER
            packets = fragments.cut(
                packets[0], identifier=identifier, max_payload=self._max_payload, seed=seed
            )
        self.n_packets += len(packets)
        self.air_bits += 8 * sum(map(len, packets))
        return packets
