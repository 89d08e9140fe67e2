"""Delsys's CSV, from EMGworks and from Trigno Discover."""

import re
from collections.abc import Sequence

from cmccodec.recordings._table_header import TableHeader, read_header
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile

_EMGWORKS_LABEL = re.compile(
    r"Label: (.*?) Sampling frequency: ([\d.,]+(?:[eE][-+]?\d+)?) .*?Unit: (.*?) Domain Unit"
)


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    labels = [
        match for line in lines if "Label: " in line and (match := _EMGWORKS_LABEL.search(line))
    ]
    if not labels and not any("Trigno Discover" in line for line in lines[:20]):
        return None
    header = read_header(lines)
    if labels:
        header.notes = []
        _describe_emgworks(header, labels)
    else:
        _describe_trigno_discover(header)
    return read_table(file, header, hints)


def _describe_emgworks(header: TableHeader, labels: Sequence[re.Match[str]]) -> None:
    header.format = "Delsys EMGworks"
    stated = {fold(label[1]): label for label in labels}
    for heading in header.headings:
        if label := stated.get(fold(heading.name)):
            heading.rate, heading.unit = float(label[2].replace(",", ".")) or None, label[3]


def _describe_trigno_discover(header: TableHeader) -> None:
    header.format = "Delsys Trigno Discover"
    header.allows_extra_cells = True  # A list of markers stands to the right of the first rows.
    rows = [header.dialect.split(line) for line in header.preamble[: header.names_line]]
    sensors = [row for row in rows if any(row) and not re.search(r":$|^sensor mode", row[0])]
    if not sensors:
        return
    sensor = ""
    for i, heading in enumerate(header.headings):
        # A sensor's name stands above the first of its columns only.
        sensor = (sensors[-1][i] if i < len(sensors[-1]) else "") or sensor
        heading.kind = kind_from(heading.name)
        heading.name = f"{re.sub(r' *[(][0-9]+[)]$', '', sensor)}: {heading.name}"
