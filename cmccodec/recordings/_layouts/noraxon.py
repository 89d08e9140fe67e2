"""Noraxon's myoRESEARCH, exported as CSV or MAT. What it measures in µV is EMG."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np

from cmccodec.recordings._dates import from_iso
from cmccodec.recordings._layouts.fields import (
    items,
    note_unused,
    number_in,
    separator_in,
    struct,
    structs_with,
    text,
    texts,
)
from cmccodec.recordings._parts import Block, join_blocks
from cmccodec.recordings._table_header import read_header
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Column, Hints, Track
from cmccodec.recordings.cells import Dialect
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile
from cmccodec.recordings.units import microvolts_per

_MATRIX_VARIABLES = ("Data", "channelNames", "samplingRate")


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    """A row of keys and a row of their values stand above the table."""
    dialect = Dialect(separator_in(lines[0] if lines else ""))
    keys, values = ([*map(dialect.split, lines[:2]), [], []])[:2]
    stated = dict(zip(keys, values, strict=False))
    if not {"type", "begin_time", "frequency"} <= stated.keys():
        return None
    header = read_header(["", "", *lines[2:]], dialect)
    header.format, header.rate = "Noraxon text", number_in(stated["frequency"], "the rate")
    for heading in header.headings:
        if heading.name == "value":  # A file of one signal.
            heading.name, heading.unit = stated.get("name", "value"), stated.get("units")
        heading.kind = _kind(heading.name, heading.unit)
    with suppress(ValueError, TypeError, OverflowError):
        start = from_iso(stated.get("measurement_date", ""))
        header.start = start and start + timedelta(seconds=dialect.number(stated["begin_time"]))
    return read_table(file, header, hints)


def read_mat(variables: Mapping[str, Any], hints: Hints) -> Contents | None:
    if all(name in variables for name in _MATRIX_VARIABLES):
        contents = Contents("Noraxon MAT", _listed_tracks(variables))
        return note_unused(contents, variables, _MATRIX_VARIABLES)
    name, record = next(structs_with(variables, "movements", "info"), ("", {}))
    if not record:
        return None
    blocks, notes = [], []
    for movement in items(record["movements"]):
        tracks = []
        for source in items(struct(movement)["sources"]):
            for signal in map(struct, struct(struct(source).get("signals")).values()):
                title, samples = text(signal.get("name")), np.asarray(signal.get("data"))
                if samples.dtype.kind not in "iuf" or samples.ndim != 1:
                    notes.append(f"{title!r} is left out, being no single signal")
                    continue
                unit = text(signal.get("units"))
                column, rate = Column(title, unit, _kind(title, unit)), float(signal["frequency"])
                tracks.append(Track.in_memory([column], samples[np.newaxis], rate))
        blocks.append(Block(tracks))
    return note_unused(join_blocks("Noraxon MAT", blocks, notes), variables, [name])


def _listed_tracks(variables: Mapping[str, Any]) -> list[Track]:
    """A cell for the time and for each channel, named as in `BICEPS RT, uV`."""
    titles, data = texts(variables["channelNames"]), variables["Data"]
    rows = items(data)
    if len(rows) != len(titles):
        rows = list(data.T if np.shape(data)[-1] == len(titles) else data)
    tracks = []
    for title, samples in zip(titles, rows, strict=True):
        name, comma, unit = (part.strip() for part in title.rpartition(","))
        name, unit = (name, unit) if comma else (title, "")
        if fold(name) != "time":
            column, rate = Column(name, unit, _kind(name, unit)), float(variables["samplingRate"])
            tracks.append(Track.in_memory([column], np.reshape(samples, (1, -1)), rate))
    return tracks


def _kind(name: str, unit: str | None) -> str | None:
    return kind_from(name) or ("emg" if microvolts_per(unit) == 1 else None)
