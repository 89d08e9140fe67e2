"""Emotiv's CSV: a line of `key:value` pairs, and columns named for their stream, as `EEG.AF3`."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from cmccodec.recordings._layouts.fields import number_in
from cmccodec.recordings._table_header import read_header
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints, Samples
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile

_RATE = re.compile(r"sampling(?: rate)?:\s*(?:eeg_)?(\d+)", re.IGNORECASE)
_OTHER_STREAMS = ("CQ", "EQ", "POW.", "PM.", "MC.", "FE.", "MarkerIndex", "MarkerType")


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    has_title = bool(lines) and lines[0].lstrip('"').startswith("title:") and _RATE.search(lines[0])
    if not has_title and not any("EEG.Counter" in line for line in lines[:20]):
        return None
    header = read_header(["", *lines[1:]] if has_title else lines)
    header.format = "Emotiv"
    if has_title:
        header.rate = number_in(has_title[1], "the rate")
    # The older TestBench names its columns in the title.
    if header.names_line is None and (labels := re.search(r"labels:([^,]*)", lines[0])):
        header.notes = []
        for heading, name in zip(header.headings, labels[1].split(), strict=False):
            heading.name = name
    for heading in header.headings:
        site = heading.name.removeprefix("EEG.")
        if heading.name.startswith(_OTHER_STREAMS):
            heading.kind = "other"
        elif heading.name.startswith("MOT."):
            heading.kind = "motion"
        elif kind_from(site) == "eeg":
            heading.kind, heading.unit = "eeg", "µV"
        elif site != heading.name:
            heading.kind = kind_from(site) or "other"
    contents = read_table(file, header, hints)
    for track in contents.tracks:
        names = [fold(column.name).removeprefix("eeg.") for column in track.columns]
        if "interpolated" in names:
            track.load = partial(_load_received, track.load, names.index("interpolated"))
            contents.notes.append("samples that are flagged as interpolated count as missing")
    return contents


def _load_received(load: Any, flag: int, columns: Sequence[int], start: int, stop: int) -> Samples:
    """The program fills in for lost packets, and flags what it made up."""
    samples = load([*columns, flag], start, stop)
    return np.where(samples[-1] > 0, np.nan, samples[:-1])
