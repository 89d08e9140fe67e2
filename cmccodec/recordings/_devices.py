"""What is known of the tables that OpenBCI, BrainFlow and Delsys programs write."""

import re
from collections.abc import Sequence

from cmccodec.recordings._table_header import TableHeader
from cmccodec.recordings._track import Samples
from cmccodec.recordings.names import fold, kind_from

_EMGWORKS_LABEL = re.compile(
    r"Label: (.*?) Sampling frequency: ([\d.,]+(?:[eE][-+]?\d+)?) .*?Unit: (.*?) Domain Unit"
)
# BrainFlow writes no header, but a board shows in the width of a row and the place of its time.
# (columns, time column) -> channels of a 24-bit converter, in µV, from column 1 on.
_BRAINFLOW_CHANNELS = {(15, 13): 4, (24, 22): 8, (32, 30): 16, (14, 13): 4, (23, 22): 8}


def _has_openbci_title(lines: Sequence[str]) -> bool:
    return any(line.lstrip('"').startswith("%OpenBCI") for line in lines[:20])


def describe_device(header: TableHeader) -> None:
    """Add to `header` what its maker's conventions imply."""
    if _has_openbci_title(header.preamble) or any(
        fold(heading.name) == "exg channel 0" for heading in header.headings
    ):
        _describe_openbci(header)
    elif labels := [match for line in header.preamble if (match := _EMGWORKS_LABEL.search(line))]:
        _describe_emgworks(header, labels)
    elif any("Trigno Discover" in line for line in header.preamble):
        _describe_trigno_discover(header)


def _describe_openbci(header: TableHeader) -> None:
    header.format = "OpenBCI"
    text, headings = "\n".join(header.preamble), header.headings
    if header.names_line is None:
        # Before version 5: an index, the channels, three or more auxiliary values, and times.
        stated = re.search(r"Number of channels = (\d+)", text)
        has_unix_time = [heading.holds for heading in headings[-2:]] == ["clock times", "numbers"]
        n_numeric = sum(heading.holds == "numbers" for heading in headings) - 1 - has_unix_time
        fitting = next((n for n in (16, 8, 4) if n + 3 <= n_numeric or n == n_numeric), n_numeric)
        n_channels = int(stated[1]) if stated else fitting
        headings[0].name = "Sample Index"
        for i, heading in enumerate(headings[1:]):
            is_channel = i < n_channels
            heading.name = f"EXG Channel {i}" if is_channel else f"Aux Channel {i - n_channels}"
        if has_unix_time:
            headings[-1].name = "Timestamp"
    for heading in headings:
        if re.match(r"e[xe]g channel", fold(heading.name)):
            heading.unit, heading.adc_bits = "µV", 24
        else:
            heading.kind = kind_from(heading.name) or "other"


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


def describe_brainflow(header: TableHeader, time_column: int, head: Samples) -> None:
    """For a headerless table that starts with a counter and has a column of Unix times."""
    header.format = "BrainFlow"
    n_channels = _BRAINFLOW_CHANNELS.get((len(header.headings), time_column))
    for i, heading in enumerate(header.headings):
        if n_channels and 1 <= i <= n_channels:
            heading.unit, heading.adc_bits = "µV", 24
        elif n_channels or i > time_column or not head[i].any():
            heading.kind = "other"
