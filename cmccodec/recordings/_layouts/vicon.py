"""Vicon Nexus's ASCII export: sections of a title, a rate, three rows of names, and the samples."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from cmccodec._support.errors import CodecError
from cmccodec.recordings._layouts.fields import number_in, separator_in
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints
from cmccodec.recordings.cells import Dialect, looks_numeric
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.text_file import TextFile

_SECTIONS = "Devices|Events|Trajectories|Joints|Model Outputs|Segments|Gait Cycle Parameters"
_TITLE = rf'"?({_SECTIONS})"?[\t;, ]*(?=\n|$)'
_HEAD_LINES = 1000  # Enough for the sub frames of one frame.
_RATE = re.compile(r'"?\d[\d.,]*"?[\t;, ]*')


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    filled = _filled(lines[:20])
    if not any(
        re.match(_TITLE, title) and _RATE.fullmatch(rate) for title, rate in pairwise(filled)
    ):
        return None
    contents = Contents("Vicon Nexus", [])
    event_lines: list[str] = []
    first_frame = 1
    for line, section in file.sections(_TITLE):
        title = line.strip('"\t;, ')
        if title == "Devices":
            head = file.head(n_lines=_HEAD_LINES, section=section)
            header = _devices_header(head)
            table = read_table(file, header, hints, section)
            contents.tracks += table.tracks
            contents.notes += table.notes
            with suppress(ValueError, IndexError):
                first_frame = int(header.dialect.split(head[len(header.preamble)])[0])
        elif title == "Events":
            event_lines = file.head(n_lines=10**5, section=section)
        else:
            contents.notes.append(f"the section {title!r} is left out")
    if not contents.tracks:
        raise CodecError("it is a Vicon export without a Devices section; export the devices too")
    contents.annotations = _events(_filled(event_lines), first_frame)
    return contents


def _filled(lines: Sequence[str]) -> list[str]:
    return [line for line in lines if line.strip('"\t;, ')]


def _devices_header(lines: Sequence[str]) -> TableHeader:
    filled = _filled(lines)
    at = next((i for i, line in enumerate(filled) if re.match(r"\W*frame", fold(line))), 0)
    if not 1 < at < len(filled) - 2:
        raise CodecError("its Devices section lacks the row that begins Frame, or the samples")
    dialect = Dialect(separator_in(filled[at]))
    devices, names, units = (dialect.split(line) for line in filled[at - 1 : at + 2])
    if units[0]:
        raise CodecError("its Devices section lacks the row of units under the names")
    devices = devices if at > 2 else []
    n_header_lines = list(lines).index(filled[at + 1]) + 1
    names = names[: max(i for i, name in enumerate(names) if name) + 1]
    counts = Counter(names)
    headings, device = [], ""
    for i, name in enumerate(names):
        # A device's name stands above the first of its columns only.
        device = "".join(devices[i : i + 1]) or device
        if fold(name) in ("frame", "sub frame"):
            headings.append(Heading(name, "text"))
            continue
        unit, kind = "".join(units[i : i + 1]), kind_from(name, device)
        full_name = f"{device}: {name}" if counts[name] > 1 else name
        headings.append(Heading(full_name, unit=unit, kind=kind))
    rate = number_in(filled[1].strip('"\t;, '), "the rate")
    header = TableHeader(
        dialect, list(lines[:n_header_lines]), headings, rate, has_only_channels=True
    )
    starts = (dialect.split(line)[:2] for line in filled[at + 2 :])
    counts_seen = [cells for cells in starts if len(cells) == 2 and all(map(str.isdecimal, cells))]
    if [fold(name) for name in names[:2]] == ["frame", "sub frame"] and counts_seen:
        n_sub_frames = 1 + max(int(sub_frame) for _, sub_frame in counts_seen)
        headings[0].holds = headings[1].holds = "order"
        header.seconds_of = lambda values: (values[0] * n_sub_frames + values[1]) / rate
    return header


def _events(lines: Sequence[str], first_frame: int) -> list[Annotation]:
    """Their times count from frame 1, where the export need not begin."""
    if len(lines) < 4:
        return []
    dialect = Dialect(separator_in(lines[2]))
    start = (first_frame - 1) / number_in(lines[1].strip('"\t;, '), "the frame rate")
    return [
        Annotation(round(dialect.number(row[3]) - start, 9), 0.0, f"{row[1]} {row[2]}".strip())
        for row in map(dialect.split, lines[3:])
        if len(row) > 3 and looks_numeric(row[3])
    ]
