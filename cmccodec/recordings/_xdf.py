"""XDF, as Lab Streaming Layer records it: a track for each numeric stream."""

import gzip
from collections.abc import Sequence
from datetime import timedelta
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import notify
from cmccodec._support.extras import require
from cmccodec.recordings._dates import from_iso
from cmccodec.recordings._guards import (
    LARGEST_WHOLE_LOAD_BYTES,
    blaming_the_file,
    errors_logged,
    refuse_large,
)
from cmccodec.recordings._stamps import StampScanner
from cmccodec.recordings._track import Clock, Column, Hints, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents

_SMALLEST_JUMP_S = 0.05


def read(path: Path, hints: Hints) -> Contents:
    pyxdf = require("pyxdf", "formats")
    with blaming_the_file("it is not an intact XDF file"), errors_logged("pyxdf.pyxdf") as errors:
        refuse_large(_unpacked_bytes(path), "an XDF file")
        # pyxdf's dejittering would smooth over short losses, so the raw times are used instead.
        streams, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    if errors:
        notify(f"{path.name} is damaged, and only its intact parts are read: {errors[0]}")
    tracks: list[Track] = []
    lengths = []
    events: list[tuple[float, str]] = []
    for stream in streams:
        info, times = stream["info"], stream["time_stamps"]
        rate = float(_field(info, "nominal_srate") or 0)
        is_markers = not rate and "marker" in _field(info, "type").lower()
        if _field(info, "channel_format") == "string" or is_markers:
            texts = (" ".join(map(str, values)) for values in stream["time_series"])
            events += zip(times.tolist(), texts, strict=True)
        else:
            tracks.append(_track(stream, rate or None, hints))
            lengths.append(len(times))
    _suspect_jumps(tracks, lengths)
    origin = min((track.clock.start for track in tracks if track.clock), default=0.0)
    annotations = [Annotation(time - origin, 0.0, text) for time, text in events]
    contents = Contents("XDF", tracks, annotations, origin=origin)
    if opened := from_iso(_field((header or {}).get("info"), "datetime")):
        for track in tracks:
            if track.clock and track.start is None:
                track.begin_at(opened + timedelta(seconds=track.clock.start - origin))
        contents.notes.append(
            "its start is when the file was opened, which can be a second or so out"
        )
    return contents


def _suspect_jumps(tracks: Sequence[Track], lengths: Sequence[int]) -> None:
    """Streams are stopped together. One that ends later by just its gaps may have lost nothing."""
    ends = {}  # By the times, and if the samples were unbroken.
    for track, n_stored in zip(tracks, lengths, strict=True):
        if track.clock and track.rate:
            start = track.clock.start
            ends[track] = (
                start + track.runs.end / track.rate,
                start + n_stored / track.rate,
                n_stored,
            )
    for track, other in permutations(ends, 2):
        (end, unbroken_end, n_stored), (other_end, other_unbroken_end, n_other) = (
            ends[track],
            ends[other],
        )
        shift = (end - unbroken_end) - (other_end - other_unbroken_end)
        is_suspect = abs(end - unbroken_end) > abs(other_end - other_unbroken_end)
        if is_suspect and abs(shift) > max(
            _SMALLEST_JUMP_S, 4 * abs(unbroken_end - other_unbroken_end)
        ):
            track.notices.append(
                f"the streams {track.group!r} and {other.group!r} hold {n_stored:,} and "
                f"{n_other:,} samples, which cover the same time, yet the first ends "
                f"{abs(shift):.3g} s {'later' if shift > 0 else 'earlier'}, by just what its times "
                "jump. If nothing was lost, the streams are out of step from there on and their "
                "coherence is wrong; --ignore-times reads them as unbroken"
            )


def _unpacked_bytes(path: Path) -> int:
    if path.suffix.lower() not in (".xdfz", ".gz"):
        return path.stat().st_size
    with gzip.open(path) as file:
        return file.seek(LARGEST_WHOLE_LOAD_BYTES + 10**6)


def _field(element: Any, name: str) -> Any:
    """The first child of an XML element, which pyxdf gives as a dictionary of lists."""
    children = element.get(name) if isinstance(element, dict) else None
    return (children[0] if children else None) or ""


def _track(stream: dict[str, Any], rate: float | None, hints: Hints) -> Track:
    info, times = stream["info"], stream["time_stamps"]
    name, n_channels = _field(info, "name"), int(_field(info, "channel_count"))
    listed = _field(_field(info, "desc"), "channels")
    described = listed.get("channel", []) if listed else []
    columns = []
    for i in range(n_channels):
        channel = described[i] if i < len(described) else None
        label, stated = _field(channel, "label"), _field(channel, "type")
        by_name = kind_from(label)
        # Programs label a whole stream "EEG" whatever is plugged in, so a telling name outranks it.
        kind = kind_from(stated) if by_name in ("eeg", None) else by_name
        kind = kind or kind_from(_field(info, "type"), name, label)
        columns.append(Column(label or f"{name}/{i}", _field(channel, "unit"), kind))
    samples = np.asarray(stream["time_series"]).reshape(len(times), n_channels).T
    track = Track.in_memory(columns, samples, rate, group=name)
    if len(times):
        scanner = StampScanner(hints, rate=rate, source="timestamps", unit_s=1.0)
        scanner.feed(times=times)
        scanner.apply_to(track)
        if track.clock is None and track.rate:
            track.clock = Clock.steady("elapsed", float(times[0]), track.rate)
    return track
