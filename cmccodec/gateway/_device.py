"""What a receiver keeps for one sender."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway._files import OutputFolder
from cmccodec.gateway._intake import Decoded, Intake, seed_of
from cmccodec.gateway._record import FileRecord, Record
from cmccodec.gateway.transports.base import Delivery, Origin, notify_outage
from cmccodec.learning.voting import MajorityVote
from cmccodec.profile import Profile
from cmccodec.wire import fragments, joining, layout
from cmccodec.wire.events import Frame, Gap
from cmccodec.wire.joining import Position

if TYPE_CHECKING:
    from cmccodec.learning.model import Model

# Keeps a faulty or hostile sender from filling the folder with files.
_MOST_PROFILES = 16
_MOST_UNSETTLED = 2 * fragments.MAX_FRAGMENTS
# After a restart, a link may still bring a frame or two of the last run.
_MOST_STRAGGLERS = 2


@dataclass(frozen=True, kw_only=True)
class Counts:
    """One device's totals since the receiver started.

    `frames` were accepted and `repeated` came again. `rejected` counts packets that could not be
    used, and `air_bits` all that arrived. `lost` is the segments that are missing; with an output
    folder, from the device's whole file. `lost_earlier` of them were missing at the start.
    """

    frames: int
    lost: int
    repeated: int
    rejected: int
    air_bits: int
    lost_earlier: int = 0


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """A new `frame` of the sender named `device`, made under `profile`.

    `label` is its predicted class, or None without a model. `counts` include this frame.
    """

    device: str
    profile: Profile
    frame: Frame
    label: str | None
    counts: Counts

    def to_json(self) -> str:
        """One line, as `cmccodec receive` prints it."""
        frame, counts = self.frame, self.counts
        line = {
            "device": self.device,
            "run": frame.run,
            "segment": frame.index,
            "start_s": frame.start,
            "time": frame.time and frame.time.isoformat(timespec="microseconds"),
            "quality": frame.quality,
            "label": self.label,
            "lost": counts.lost,
            "repeated": counts.repeated,
            "rejected": counts.rejected,
            "values": dict(zip(self.profile.feature_names, frame.values.tolist(), strict=True)),
        }
        return json.dumps(line)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What all of a receiver's devices share.

    A link that `keeps_packets` forgets them once they are acknowledged.
    """

    profile: Profile | None
    folder: OutputFolder | None
    model: "Model | None"
    vote: int
    keeps_packets: bool


class Device:
    """`feed` only decodes and counts. `flush` writes, and can be tried again if that fails."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.origin: Origin | None = None
        self.host: str | None = None
        folder = self._folder = settings.folder
        self.intake = Intake(
            settings.profile,
            lambda: folder.recall(name) if folder else None,
            keeps_packets=settings.keeps_packets,
        )
        self.waiting = folder.waiting_file(name) if folder and settings.keeps_packets else None
        self._model, self._votes = settings.model, MajorityVote(settings.vote)
        self._profile: Profile | None = None
        self._record: Record | None = None
        self._records: dict[str, Record] = {}
        self._is_labelled = False
        self._expected: tuple[int, int] | None = None
        # A run that was under way before this receiver listened, by a position of unknown age.
        self._joined_run: int | None = None
        self._n_frames = self._n_repeated = self._n_rejected = self._air_bits = 0
        self._n_lost_earlier = self._n_stragglers = 0
        self._told: set[str] = set()

    @property
    def counts(self) -> Counts:
        n_lost = 0
        for record in self._records.values():
            n_lost += record.ledger.n_lost
        return Counts(
            frames=self._n_frames,
            lost=n_lost,
            repeated=self._n_repeated,
            rejected=self._n_rejected,
            air_bits=self._air_bits,
            lost_earlier=self._n_lost_earlier,
        )

    def feed(self, delivery: Delivery) -> list[Arrival]:
        packet, intake = delivery.packet, self.intake
        self._air_bits += 8 * len(packet)
        was_joining = intake.is_joining
        events = intake.feed(delivery)
        arrivals = self._accept(events)
        if self.waiting:
            self._keep_unless_settled(packet, events)
        if was_joining and intake.start:
            self._note_position(intake.start, delivery)
        elif delivery.is_stored and not was_joining:
            # A decoder cannot know that a run was lost whole, but the link's last word shows it.
            profile = intake.decoder.profile
            if profile and (position := joining.read_position(packet, seed_of(profile))):
                self._note_position(position, delivery)
        return arrivals

    def release(self) -> list[Arrival]:
        """Give up waiting for an announcement."""
        events = self.intake.release()
        if self.waiting:
            self._settle(events)
        return self._accept(events)

    def finish(self) -> list[Arrival]:
        """Believe what the decoder still doubts."""
        events = self.intake.flush()
        if self.waiting and events:
            self._settle(events)
        return self._accept(events)

    def tell_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            notify(f"{self.name}: {message}")

    def flush(self) -> None:
        for record in self._records.values():
            record.flush()
            if unheard := record.ledger.unheard_runs:
                record.ledger.unheard_runs = range(0)
                self._tell_of_unheard(unheard)
        if self.waiting:
            self.waiting.save()

    def close(self) -> None:
        self.flush()
        for record in self._records.values():
            record.close()

    def _tell_of_unheard(self, runs: range) -> None:
        # They may have been under another profile.
        if len(self._records) == 1:
            notify_outage(
                f"{self.name}: no frame came of run {', '.join(map(str, runs))}; if any were sent, "
                "they are not counted as lost"
            )

    def _keep_unless_settled(self, packet: bytes, events: Decoded) -> None:
        assert self.waiting
        packets = self.waiting.packets
        if self.intake.is_joining or packet not in packets:
            packets.append(packet)
        if not self.intake.is_joining:
            self._settle(events)

    def _settle(self, events: Decoded) -> None:
        """Let go of the waiting packets, if the next receiver could do without them."""
        assert self.waiting
        packets = self.waiting.packets
        if self.intake.decoder.is_holding or (packets and joining.is_unfinished(packets[-1])):
            is_settled = False
        else:
            # Until there is a file, only the announcements say how to read what the broker has.
            record = self._use(self.intake.decoder.profile)
            has_file = isinstance(record, FileRecord) and record.has_file
            is_settled = has_file or any(not isinstance(event, Gap) for _, event in events)
        if is_settled or len(packets) > 2 * _MOST_UNSETTLED:
            self.waiting.keep_last(0 if is_settled else _MOST_UNSETTLED)

    def _note_position(self, position: Position, delivery: Delivery) -> None:
        profile = self.intake.decoder.profile
        if not (profile and (record := self._use(profile))):
            return
        if delivery.is_stored and not record.ledger.n_runs:
            if not delivery.was_awaited:
                self._joined_run = position.run
                return
            record.ledger.expect(position.run, 0)
            if self.waiting:
                start = joining.position_packet(Position(position.run, 0), seed_of(profile))
                self.waiting.put_first(start)
        record.ledger.expect(*position)

    def _accept(self, events: Decoded) -> list[Arrival]:
        arrivals = []
        for profile, event in events:
            if isinstance(event, Frame):
                assert profile is not None
                arrivals += self._store(event, profile)
            elif isinstance(event, Gap):
                self._note_gap(event, profile)
            elif event.reason == "repeated":
                self._n_repeated += 1
            else:
                self._n_rejected += 1
                self.tell_once(event.reason, f"rejected a packet ({event.reason}): {event.detail}")
        return arrivals

    def _note_gap(self, gap: Gap, profile: Profile | None) -> None:
        if record := self._use(profile):
            # A gap that opens a run without a position only means that we joined late.
            if gap.run >= layout.RUN_PERIOD and gap.run != self._joined_run:
                record.ledger.expect(gap.run, gap.index)
            record.ledger.expect(gap.run, gap.index + gap.count)

    def _store(self, frame: Frame, profile: Profile) -> list[Arrival]:
        if not (record := self._use(profile)):
            self._n_rejected += 1
            return []
        was_taken = record.ledger.has(frame.run, frame.index)
        if was_taken and record.holds(frame):
            self._n_repeated += 1
            return []
        record.host = self.host or record.host
        if was_taken:
            self.tell_once(
                "again",
                f"run {frame.run} has other frames under the same numbers: its sender began again "
                "with the same --run, two sensors share this name, or a packet was damaged",
            )
        if record.add(frame) < record.ledger.n_runs - 1:
            self._n_stragglers += 1
            if self._n_stragglers > _MOST_STRAGGLERS:
                self.tell_once(
                    "mixed",
                    "two runs arrive at once, so two sensors seem to share this name, and their "
                    "frames are mixed; give each its own with --device",
                )
        self._n_frames += 1
        label = self._label(frame) if self._is_labelled else None
        return [
            Arrival(device=self.name, profile=profile, frame=frame, label=label, counts=self.counts)
        ]

    def _label(self, frame: Frame) -> str:
        assert self._model
        if (frame.run, frame.index) != self._expected:
            self._votes.reset()
        self._expected = frame.run, frame.index + 1
        return self._votes.push(self._model.predict(frame.values))

    def _use(self, profile: Profile | None) -> Record | None:
        """Where this profile's frames go, if anywhere."""
        if profile is not self._profile and profile is not None:
            self._record = self._records.get(profile.fingerprint) or self._open(profile)
            self._profile, self._is_labelled = profile, self._can_label(profile)
        return self._record

    def _open(self, profile: Profile) -> Record | None:
        try:
            if len(self._records) >= _MOST_PROFILES:
                raise CodecError(f"it has used more than {_MOST_PROFILES} profiles")
            record = self._folder.open(self.name, profile) if self._folder else Record()
        except CodecError as error:
            self.tell_once("unusable", f"its frames are rejected: {error}")
            return None
        self._records[profile.fingerprint] = record
        self._n_lost_earlier += record.ledger.n_lost
        record.ledger.unheard_runs = range(0)  # The receiver that missed them has said so.
        return record

    def _can_label(self, profile: Profile) -> bool:
        try:
            if self._model:
                self._model.check_profile(profile)
        except CodecError as error:
            self.tell_once("model", f"its frames get no class: {error}")
            return False
        return self._model is not None
