"""CSV, TSV and other text: a maker's layout if it follows one, or else a table to be guessed."""

from pathlib import Path

from cmccodec._support.errors import CodecError
from cmccodec.recordings._layouts import TEXT_LAYOUTS, brainflow
from cmccodec.recordings._roles import Group
from cmccodec.recordings._table_header import TableHeader, read_header
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints, Samples
from cmccodec.recordings.cells import Dialect
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile

_HEAD_LINES = 1500


def read(path: Path, hints: Hints) -> Contents:
    return read_text(TextFile(path), hints)


def read_text(file: TextFile, hints: Hints) -> Contents:
    lines = file.head(n_lines=_HEAD_LINES)
    for read_layout in TEXT_LAYOUTS:
        if contents := read_layout(file, lines, hints):
            return contents
    header = read_header(lines, Dialect("\t") if file.is_converted else None)
    if [heading.name for heading in header.headings[:2]] == ["onset", "duration"]:
        raise CodecError("it is a table of events, with onsets and durations, and holds no signal")
    is_numbered = header.names_line is None
    return read_table(file, header, hints, describe=_describe_numbered if is_numbered else None)


def _describe_numbered(header: TableHeader, group: Group, head: Samples) -> None:
    """Without names, users count columns, so the times and the counter stay in the list."""
    brainflow.describe(header, group, head)
    for column, kind in ((group.time, "time"), (group.counter, "counter")):
        if column is not None and header.headings[column].holds == "numbers":
            header.headings[column].kind = kind
            group.channels = sorted([*group.channels, column])
