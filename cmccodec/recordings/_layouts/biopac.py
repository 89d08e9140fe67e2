"""Biopac AcqKnowledge and Student Lab, saved as text or MAT."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.recordings._dates import from_iso
from cmccodec.recordings._layouts.fields import note_unused, number_in, separator_in, text, texts
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Column, Hints, Track, rate_from
from cmccodec.recordings.cells import Dialect, looks_numeric
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile
from cmccodec.recordings.units import SECONDS_IN

_INTERVAL = re.compile(r'"?([\d.,]+(?:[eE][-+]?\d+)?) (\w+)/sample\b')
_N_CHANNELS = re.compile(r'"?(\d{1,4}) channels?\b')
_MAT_VARIABLES = ("data", "isi", "isi_units", "labels")


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    """The interval, the number of channels, a name and a unit for each, a row of CH1, CH2..."""
    for at, line in enumerate(lines[: min(10, len(lines) - 1)]):
        if (interval := _INTERVAL.match(line)) and (count := _N_CHANNELS.match(lines[at + 1])):
            break
    else:
        return None
    n_channels, first = int(count[1]), at + 2 + 2 * int(count[1])
    if len(lines) < first + 2 or not n_channels:
        raise CodecError(f"its Biopac header announces {n_channels} channels, and is cut short")
    is_spaced = not re.search(r"[\t;|,]", lines[first]) and " " in lines[first].strip()
    dialect = Dialect(None if is_spaced else separator_in(lines[first]))
    described = [line.rstrip("\t;, ").strip('" ') for line in lines[at + 2 : first]]
    headings = [
        Heading(name, unit=unit) for name, unit in zip(described[::2], described[1::2], strict=True)
    ]
    titles = [cell for cell in dialect.split(lines[first]) if cell]
    if len(titles) - n_channels not in (0, 1):
        raise CodecError(
            f"its Biopac header announces {n_channels} channels, but line {first + 1} has "
            f"{len(titles)} columns"
        )
    has_time = len(titles) > n_channels
    first += not looks_numeric(titles[-1])
    cells = dialect.split(lines[first])
    if is_spaced:  # Splitting at spaces loses the empty cell under the time.
        cells = [cell for cell in cells if not cell.startswith("sample")]
        cells = [""] * (len(titles) - len(cells)) + cells
    if lengths := _stated_lengths(cells, has_time, n_channels):
        first += 1
        for heading, length in zip(headings, lengths, strict=True):
            if 1.5 * length < max(lengths):
                heading.fault = (
                    "it is shorter or was sampled more slowly than the rows of this export; open "
                    "the .acq file, which keeps each channel's own rate"
                )
    # Minutes are written with too few digits to show a lost row.
    unit_s = SECONDS_IN.get(fold(titles[0])) if has_time and "min" not in titles[0] else None
    headings = [Heading(titles[0], "order" if unit_s else "text")] * has_time + headings
    rate = _rate(number_in(interval[1], "the interval"), interval[2])
    header = TableHeader(dialect, list(lines[:first]), headings, rate, "Biopac text")
    header.has_only_channels = True
    if unit_s:
        header.seconds_of = lambda values: values[0] * unit_s
    for line in lines[:at]:
        if line.startswith("Recording on:"):
            header.start = from_iso(line.partition(":")[2].rstrip("\t;,"))
        elif title := line.strip("\t;, "):
            header.notes.append(f"its title is not used: {title[:100]!r}")
    contents = read_table(file, header, hints)
    if lengths and abs((n_samples := contents.tracks[0].runs.end) - max(lengths)) > 1:
        contents.notices.append(
            f"line {first} is taken to announce {max(lengths):,} samples, but {n_samples:,} follow"
        )
    return contents


def _stated_lengths(cells: Sequence[str], has_time: bool, n_channels: int) -> list[int] | None:
    """The row under the titles may count each channel's samples."""
    counts = [re.fullmatch(r"(\d+)( samples?)?", cell) for cell in cells[has_time:][:n_channels]]
    found = [int(count[1]) for count in counts if count]
    if len(found) < n_channels or (has_time and cells[0]):
        return None
    return found if has_time or "sample" in cells[0] or max(found) > 15 else None


def _rate(interval: float, unit: str) -> float:
    if fold(unit) not in SECONDS_IN:
        raise CodecError(f"it is a Biopac graph whose axis is in {unit!r}, and not in time")
    return rate_from(interval * SECONDS_IN[fold(unit)])


def read_mat(variables: Mapping[str, Any], hints: Hints) -> Contents | None:
    if not all(name in variables for name in _MAT_VARIABLES):
        return None
    names = texts(variables["labels"])
    units = texts(variables.get("units", [])) + [""] * len(names)
    samples = np.asarray(variables["data"])
    samples = samples[np.newaxis] if samples.ndim == 1 else samples.T
    if len(samples) != len(names):
        raise CodecError(f"it has {len(names)} Biopac labels for {len(samples)} channels")
    columns = [Column(name, units[i], kind_from(name)) for i, name in enumerate(names)]
    rate = _rate(float(variables["isi"]), text(variables["isi_units"]))
    contents = Contents("Biopac MAT", [Track.in_memory(columns, samples, rate)])
    return note_unused(contents, variables, [*_MAT_VARIABLES, "units"])
