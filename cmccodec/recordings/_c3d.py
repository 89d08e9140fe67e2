"""The analog channels and events of a C3D motion capture, through the c3d package."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._track import Column, Hints, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents


def read(path: Path, hints: Hints) -> Contents:
    c3d = require("c3d", "formats")
    refuse_large(path.stat().st_size, "a C3D file")
    with (
        blaming_the_file("it is not an intact C3D file"),
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as file,
    ):
        reader = c3d.Reader(file)
        if not (n_channels := int(reader.analog_used)):
            raise CodecError("it holds marker positions only, and no analog channel")
        frames = [analog for _, _, analog in reader.read_frames(copy=True)]
        names, units, descriptions = (
            _texts(reader, f"ANALOG:{key}") + [""] * n_channels
            for key in ("LABELS", "UNITS", "DESCRIPTIONS")
        )
        columns = [
            Column(names[i], units[i], kind_from(names[i], descriptions[i]), _bits(reader))
            for i in range(n_channels)
        ]
        rate = float(f"{reader.analog_rate:.7g}")
        track = Track.in_memory(columns, np.concatenate(frames, axis=1), rate)
        contents = Contents("C3D", [track], _events(reader))
        if reader.point_used:
            contents.notes.append(f"the positions of {reader.point_used} marker(s) are left out")
        if len(frames) < reader.frame_count:
            stated = f"its header announces {reader.frame_count} frames"
            contents.notices.append(f"{stated}, but it holds {len(frames)}")
    return contents


def _texts(reader: Any, key: str) -> list[str]:
    """A list of more than 255 goes on in a parameter whose name ends in 2, and so on."""
    texts: list[str] = []
    number = 1
    while (parameter := reader.get(key if number == 1 else f"{key}{number}")) is not None:
        texts += [str(text).strip(" \0") for text in np.ravel(parameter.string_array)]
        number += 1
    return texts


def _bits(reader: Any) -> int | None:
    parameter = reader.get("ANALOG:BITS")
    bits = parameter.int16_value if parameter is not None and len(parameter.bytes) == 2 else 0
    return int(bits) if 8 <= bits <= 32 else None


def _events(reader: Any) -> list[Annotation]:
    """Their minutes and seconds count from frame 1, where the file need not begin."""
    times = reader.get("EVENT:TIMES")
    if times is None or not times.bytes:
        return []
    start = (reader.first_frame - 1) / float(reader.point_rate)
    labels = _texts(reader, "EVENT:LABELS")
    contexts = _texts(reader, "EVENT:CONTEXTS") + [""] * len(labels)
    return [
        Annotation(round(60 * minutes + seconds - start, 6), 0.0, f"{context} {label}".strip())
        for (minutes, seconds), label, context in zip(
            np.reshape(times.float_array, (-1, 2)).tolist(), labels, contexts, strict=False
        )
    ]
