"""XDF, as Lab Streaming Layer records it: a track for each numeric stream."""

import gzip
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import notify
from cmccodec._support.extras import require
from cmccodec.recordings._arrays import load_rows
from cmccodec.recordings._guards import LARGEST_WHOLE_LOAD_BYTES, blaming_the_file, refuse_large
from cmccodec.recordings._stamps import StampScanner
from cmccodec.recordings._track import Clock, Column, Runs, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents


def read(path: Path) -> Contents:
    pyxdf = require("pyxdf", "formats")
    with blaming_the_file("it is not an intact XDF file"), _errors_logged() as errors:
        refuse_large(_unpacked_bytes(path), "an XDF file")
        # pyxdf's dejittering would smooth over short losses, so the raw times are used instead.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    if errors:
        notify(f"{path.name} is damaged, and only its intact parts are read: {errors[0]}")
    tracks = []
    events: list[tuple[float, str]] = []
    for stream in streams:
        info, times = stream["info"], stream["time_stamps"]
        rate = float(_field(info, "nominal_srate") or 0)
        is_markers = not rate and "marker" in _field(info, "type").lower()
        if _field(info, "channel_format") == "string" or is_markers:
            texts = (" ".join(map(str, values)) for values in stream["time_series"])
            events += zip(times.tolist(), texts, strict=True)
        else:
            tracks.append(_track(stream, rate or None))
    origin = min((track.clock.start for track in tracks if track.clock), default=0.0)
    annotations = [Annotation(time - origin, 0.0, text) for time, text in events]
    return Contents("XDF", tracks, annotations, origin=origin)


def _unpacked_bytes(path: Path) -> int:
    if path.suffix.lower() not in (".xdfz", ".gz"):
        return path.stat().st_size
    with gzip.open(path) as file:
        return file.seek(LARGEST_WHOLE_LOAD_BYTES + 10**6)


@contextmanager
def _errors_logged() -> Iterator[list[str]]:
    """Keep pyxdf's log off the terminal, and collect the errors in it."""
    errors: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(intercept)
    try:
        yield errors
    finally:
        logger.removeFilter(intercept)


def _field(element: Any, name: str) -> Any:
    """The first child of an XML element, which pyxdf gives as a dictionary of lists."""
    children = element.get(name) if isinstance(element, dict) else None
    return (children[0] if children else None) or ""


def _track(stream: dict[str, Any], rate: float | None) -> Track:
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
    track = Track(columns, partial(load_rows, samples), Runs.unbroken(len(times)), rate, group=name)
    if len(times):
        scanner = StampScanner(rate=rate, source="timestamps", unit_s=1.0)
        scanner.feed(times=times)
        scanner.apply_to(track)
        if track.clock is None and track.rate:
            track.clock = Clock.steady("elapsed", float(times[0]), track.rate)
    return track
