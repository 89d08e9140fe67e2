"""Spike2's 32-bit .smr files, through Neo."""

import struct
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.extras import require
from cmccodec.recordings._guards import blaming_the_file
from cmccodec.recordings._layouts.spike2 import marker_label, on_one_clock, place_waveform
from cmccodec.recordings._parts import Piece
from cmccodec.recordings._track import Column, Hints, Runs, Samples, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Contents

_DAMAGED = "Neo cannot read it as a Spike2 file"
_MARKER = 5  # In Spike2's list of channel kinds.


def read(path: Path, hints: Hints) -> Contents:
    rawio = require("neo.rawio", "formats")
    with blaming_the_file(_DAMAGED):
        reader = rawio.Spike2RawIO(str(path), ced_units=False, try_signal_grouping=False)
        reader.parse_header()
        tracks = [_track(reader, i) for i in range(len(reader.header["signal_channels"]))]
        contents = on_one_clock("Spike2", tracks, _events(reader) if tracks else [], _start(path))
    if spikes := [str(each["name"]) for each in reader.header["spike_channels"]]:
        contents.notes.append(f"channel(s) of sorted spikes are left out: {', '.join(spikes)}")
    return contents


def _track(reader: Any, stream: int) -> Track:
    channel = reader.header["signal_channels"][stream]
    name, rate = str(channel["name"]), float(f"{channel['sampling_rate']:.7g}")
    bits = 16 if channel["dtype"] == "int16" else None
    column = Column(name, str(channel["units"]), kind_from(name), bits)
    pieces = []
    for segment in range(reader.segment_count(0)):
        runs = Runs.unbroken(int(reader.get_signal_size(0, segment, stream)))
        track = Track([column], partial(_load, reader, segment, stream), runs, rate)
        pieces.append(Piece(float(reader.get_signal_t_start(0, segment, stream)), track))
    return place_waveform(column, pieces)


def _load(
    reader: Any, segment: int, stream: int, columns: Sequence[int], start: int, stop: int
) -> Samples:
    with blaming_the_file(_DAMAGED):
        stored = reader.get_analogsignal_chunk(0, segment, start, stop, stream)
        return reader.rescale_signal_raw_to_float(stored, "float64", stream).T[list(columns)]


def _events(reader: Any) -> list[tuple[float, str]]:
    events = []
    for index, channel in enumerate(reader.header["event_channels"]):
        title = str(channel["name"])
        is_coded = reader._channel_infos[int(channel["id"])]["kind"] == _MARKER
        # Without limits, Neo would leave out the events of the pauses.
        ticks, _, labels = reader.get_event_timestamps(0, 0, index, t_start=0.0, t_stop=1e9)
        times = reader.rescale_event_timestamp(np.asarray(ticks), "float64", index).tolist()
        for time, label in zip(times, labels.tolist(), strict=True):
            # A marker has four codes, of which the first is the lowest byte.
            text = marker_label(title, int(label) & 255) if is_coded else label or title
            events.append((time, text))
    return events


def _start(path: Path) -> datetime | None:
    """The local time at which sampling began. Version 6 added it, and Neo does not give it."""
    with path.open("rb") as file:
        header = file.read(60)
    hundredths, second, minute, hour, day, month, year = struct.unpack_from("<6BH", header, 52)
    try:
        start = datetime(year, month, day, hour, minute, second, 10_000 * hundredths)
    except ValueError:
        return None
    return start if struct.unpack_from("<h", header)[0] >= 6 else None
