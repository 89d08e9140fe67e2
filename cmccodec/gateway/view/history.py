"""The recent frames of each device, for the receiver's page."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from cmccodec.gateway._device import Arrival, Counts

_FRAMES_SHOWN = 120
_FEATURES_SHOWN = 48
# Names alone cost a stranger nothing to make up.
_MOST_WITHOUT_FRAMES = 2000


class _Point(NamedTuple):
    segment: int
    time: datetime | None
    quality: str
    label: str | None
    bits: int
    values: bytes  # As float32, which takes a fraction of an array's memory.


class _Recent:
    """A device's last frames of one run and profile, in their order of arrival."""

    def __init__(self, arrival: Arrival) -> None:
        self.profile, self.run = arrival.profile, arrival.frame.run
        self.points: deque[_Point] = deque()
        self.latest: _Point
        self.n_marked = 0
        self.heard_at = 0.0

    def add(self, arrival: Arrival) -> None:
        frame = arrival.frame
        values = frame.values[:_FEATURES_SHOWN].astype(np.float32).tobytes()
        point = _Point(frame.index, frame.time, frame.quality, arrival.label, frame.bits, values)
        if not self.points or point.segment > self.latest.segment:
            self.latest = point
        self.points.append(point)
        self.n_marked += point.quality != "ok"
        if len(self.points) > _FRAMES_SHOWN:
            self.n_marked -= self.points.popleft().quality != "ok"
        self.heard_at = time.monotonic()


class History:
    """`add` runs on the receiver's thread, and `snapshot` on the server's."""

    def __init__(self) -> None:
        self._devices: dict[str, _Recent] = {}
        self._counts: dict[str, Counts] = {}
        self._lock = threading.Lock()

    def add(self, arrivals: Iterable[Arrival], counts: Mapping[str, Counts]) -> None:
        """`counts` may name devices that have given no frame; they are listed too."""
        with self._lock:
            for each in arrivals:
                recent = self._devices.get(each.device)
                if not recent or recent.run != each.frame.run or recent.profile is not each.profile:
                    recent = self._devices[each.device] = _Recent(each)
                recent.add(each)
                self._counts[each.device] = each.counts
            for name, each_counts in counts.items():
                if name in self._counts or self._n_without_frames < _MOST_WITHOUT_FRAMES:
                    self._counts[name] = each_counts

    def snapshot(self, wanted: str) -> dict[str, Any]:
        with self._lock:
            fleet = [self._summarise(name) for name in sorted(self._counts)]
            names = sorted(self._devices)
            if not names:
                return {"role": "receiver", "devices": [], "device": None, "fleet": fleet}
            name = wanted if wanted in self._devices else next(iter(self._devices))
            recent, counts = self._devices[name], self._counts[name]
            points = sorted(recent.points, key=lambda point: point.segment)
        profile = recent.profile
        chance = profile.chance_levels
        values = np.nan_to_num([np.frombuffer(point.values, np.float32) for point in points])
        return {
            "role": "receiver",
            "devices": names,
            "device": name,
            "fleet": fleet,
            "hop_s": profile.hop,
            "segment_s": profile.segment,
            "silent_s": time.monotonic() - recent.heard_at,
            "counts": asdict(counts),
            "loss": _describe_loss(counts),
            "payload_bit_rate": sum(point.bits for point in points) / (len(points) * profile.hop),
            "air_bit_rate": counts.air_bits / (_count_segments(counts) * profile.hop),
            "segments": [point.segment for point in points],
            "times": [_iso(point.time) for point in points],
            "qualities": [point.quality for point in points],
            "labels": [point.label for point in points],
            "n_features": len(profile.feature_names),
            "features": [
                {
                    "name": feature,
                    "values": column,
                    "chance": chance[feature]._asdict() if feature in chance else None,
                }
                for feature, column in zip(profile.feature_names, values.T.tolist(), strict=False)
            ],
        }

    @property
    def _n_without_frames(self) -> int:
        return len(self._counts) - len(self._devices)

    def _summarise(self, name: str) -> dict[str, Any]:
        counts = self._counts[name]
        row = {"name": name, "frames": counts.frames, "loss": _describe_loss(counts), "last": None}
        if recent := self._devices.get(name):
            row["last"] = {
                "segment": recent.latest.segment,
                "time": _iso(recent.latest.time),
                "quality": recent.latest.quality,
                "marked_share": recent.n_marked / len(recent.points),
                "silent_s": round(time.monotonic() - recent.heard_at, 1),
                "hop_s": recent.profile.hop,
            }
        return row


def _count_segments(counts: Counts) -> int:
    """Those that were sent while this receiver ran, and at least 1."""
    return max(counts.frames + max(counts.lost - counts.lost_earlier, 0), 1)


def _describe_loss(counts: Counts) -> dict[str, float]:
    share = max(counts.lost - counts.lost_earlier, 0) / _count_segments(counts)
    return {"lost": counts.lost, "earlier": counts.lost_earlier, "percent": 100 * share}


def _iso(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="milliseconds") if moment else None
