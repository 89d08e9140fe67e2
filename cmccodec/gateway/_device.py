"""What a receiver keeps for one sender."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway._files import DeviceFile, OutputFolder
from cmccodec.gateway._joining import Decoded, JoiningDecoder
from cmccodec.gateway._loss import LossCounter
from cmccodec.learning.voting import MajorityVote
from cmccodec.profile import Profile
from cmccodec.wire.events import Frame, Gap

if TYPE_CHECKING:
    from cmccodec.learning.model import Model

# Keeps a faulty or hostile sender from filling the folder with files.
_MOST_PROFILES = 16


@dataclass(frozen=True, kw_only=True)
class Counts:
    """`frames` were accepted, `lost` never came and `repeated` came again. `rejected` counts
    packets that could not be used, and `air_bits` all that arrived."""

    frames: int
    lost: int
    repeated: int
    rejected: int
    air_bits: int


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """A device's new frame, its predicted class if there is a model, and the counts so far."""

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
            "quality": frame.quality,
            "label": self.label,
            "lost": counts.lost,
            "repeated": counts.repeated,
            "rejected": counts.rejected,
            "values": dict(zip(self.profile.feature_names, frame.values.tolist(), strict=True)),
        }
        return json.dumps(line)


class Device:
    def __init__(
        self,
        name: str,
        *,
        profile: Profile | None,
        folder: OutputFolder | None,
        model: "Model | None",
        vote: int,
    ) -> None:
        self.name = name
        self.decoder = JoiningDecoder(profile, lambda: folder.recall(name) if folder else None)
        self.file: DeviceFile | None = None
        self._folder, self._model = folder, model
        self._votes = MajorityVote(vote)
        self._loss = LossCounter()
        self._profile: Profile | None = None
        self._fingerprints: set[str] = set()
        self._is_usable = self._is_labelled = False
        self._expected: tuple[int, int] | None = None
        self._n_frames = self._n_repeated = self._n_rejected = self._air_bits = 0
        self._told: set[str] = set()

    @property
    def counts(self) -> Counts:
        return Counts(
            frames=self._n_frames,
            lost=self._loss.n_lost,
            repeated=self._n_repeated,
            rejected=self._n_rejected,
            air_bits=self._air_bits,
        )

    def feed(self, packet: bytes, *, is_stored: bool) -> list[Arrival]:
        self._air_bits += 8 * len(packet)
        had_start = self.decoder.start
        events = self.decoder.feed(packet)
        if self.decoder.start and not had_start:
            self._loss.begin(*self.decoder.start, is_live=not is_stored)
        return self._accept(events)

    def release(self) -> list[Arrival]:
        return self._accept(self.decoder.release())

    def tell_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            notify(f"{self.name}: {message}")

    def close(self) -> None:
        file, self.file = self.file, None
        if file:
            file.close()

    def _accept(self, events: Decoded) -> list[Arrival]:
        arrivals = []
        for profile, event in events:
            if isinstance(event, Frame):
                assert profile is not None
                arrivals += self._store(event, profile)
            elif isinstance(event, Gap):
                self._loss.add_gap(event)
            elif event.reason == "repeated":
                self._n_repeated += 1
            else:
                self._n_rejected += 1
                self.tell_once(event.reason, f"rejected a packet ({event.reason}): {event.detail}")
        return arrivals

    def _store(self, frame: Frame, profile: Profile) -> list[Arrival]:
        if profile is not self._profile:
            self._adopt(profile)
        self._loss.add_frame(frame)
        if not self._is_usable:
            self._n_rejected += 1
            return []
        if self.file and not self.file.add(frame):
            self._n_repeated += 1
            return []
        self._n_frames += 1
        label = self._label(frame)
        return [
            Arrival(device=self.name, profile=profile, frame=frame, label=label, counts=self.counts)
        ]

    def _label(self, frame: Frame) -> str | None:
        if not (self._model and self._is_labelled):
            return None
        if (frame.run, frame.index) != self._expected:
            self._votes.reset()
        self._expected = frame.run, frame.index + 1
        return self._votes.push(self._model.predict(frame.values))

    def _adopt(self, profile: Profile) -> None:
        self.close()
        self._profile, self._is_usable, self._is_labelled = profile, False, False
        try:
            if len(self._fingerprints | {profile.fingerprint}) > _MOST_PROFILES:
                raise CodecError(f"it has used more than {_MOST_PROFILES} profiles")
            self._fingerprints.add(profile.fingerprint)
            self.file = self._folder.open(self.name, profile) if self._folder else None
        except CodecError as error:
            self.tell_once("unusable", f"its frames are rejected: {error}")
            return
        self._is_usable = True
        if self._model:
            try:
                self._model.check_profile(profile)
                self._is_labelled = True
            except CodecError as error:
                self.tell_once("model", f"its frames get no class: {error}")
