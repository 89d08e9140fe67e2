"""ADInstruments LabChart: a recording is a row of blocks, one for each press of Start."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import takewhile
from operator import itemgetter
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.recordings._dates import from_day_number
from cmccodec.recordings._layouts.fields import note_unused, number_in, separator_in, texts
from cmccodec.recordings._parts import Block, join_blocks
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Column, Hints, Samples, Track, rate_from
from cmccodec.recordings.cells import Dialect, looks_numeric
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.text_file import TextFile
from cmccodec.recordings.units import SECONDS_IN

_SETTING = re.compile(r'"?([A-Za-z]+)=')
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(.*)")
_COMMENT_MARK = re.compile(r"(?:^|\s)#(?:\*|\d+)\s")  # For all channels, or for a numbered one.
_MAT_VARIABLES = ("data", "datastart", "dataend", "samplerate", "titles")
_MAT_DETAILS = ("unittext", "unittextmap", "scaleunits", "scaleoffset", "blocktimes")


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    if not any(line.lstrip('"').startswith("Interval=") for line in lines[:5]):
        return None
    if not any(line.lstrip('"').startswith("ChannelTitle=") for line in lines[:20]):
        return None
    blocks, notes = [], []
    for _, section in file.sections('"?Interval='):
        header = _block_header(file.head(n_lines=40, section=section))
        table = read_table(file, header, hints, section)
        comments = [
            each._replace(text=comment.strip())
            for each in table.annotations
            for comment in _COMMENT_MARK.split(each.text)
            if comment.strip()
        ]
        blocks.append(Block(table.tracks, comments))
        notes += table.notes
    return join_blocks("LabChart text", blocks, notes)


def _block_header(lines: Sequence[str]) -> TableHeader:
    dialect = Dialect(separator_in(lines[0]))
    preamble = list(takewhile(lambda line: _SETTING.match(line) or not line.strip(), lines))
    rows = map(dialect.split, preamble)
    settings = {row[0].rstrip("="): row[1:] for row in rows}
    titles = _titles(settings)
    interval = _QUANTITY.fullmatch(" ".join(settings["Interval"]).strip())
    if not titles or not interval or fold(interval[2] or "s") not in SECONDS_IN:
        raise CodecError(f"a LabChart block lacks its interval or its titles: {lines[0][:60]!r}")
    seconds = number_in(interval[1], "the interval") * SECONDS_IN[fold(interval[2] or "s")]

    # The date and the time come before the channels, if they were exported at all.
    samples = [dialect.split(line.partition("#")[0].rstrip()) for line in lines[len(preamble) :]]
    width = max((len(row) - (row[-1] == "") for row in samples), default=0)
    is_time_first = np.isclose(_step(samples, 0) or 0, seconds, rtol=0.01, atol=0)
    n_leading = max(width - len(titles), int(is_time_first))  # The last channel may be blank.
    step = _step(samples, n_leading - 1) if n_leading else None
    if step and not np.isclose(step, seconds, rtol=0.01, atol=0):
        raise CodecError(
            f"its LabChart header gives {seconds:g} s between samples, but its times step by "
            f"{step:g} s; export it again without downsampling, or without the block header"
        )
    seconds_given = _numbers(samples, n_leading - 1) if n_leading else []
    is_signal = (np.diff(seconds_given) < 0).sum() > 1
    if n_leading > 2 or is_signal or (is_time_first and n_leading > 1):
        raise CodecError(f"a LabChart block has {len(titles)} titles above {width} columns")
    headings = [Heading("date", "text"), Heading("time", "order" if seconds_given else "text")]
    headings = headings[2 - n_leading :]
    headings += [Heading(title, unit=_unit(settings, i)) for i, title in enumerate(titles)]
    header = TableHeader(
        dialect, preamble, [*headings, Heading("comments", "remarks")], rate_from(seconds)
    )
    header.has_only_channels = header.allows_extra_cells = True
    header.seconds_of = itemgetter(n_leading - 1) if seconds_given else None
    times = [row[n_leading - 1] for row in samples if n_leading and len(row) > n_leading]
    header.start = _block_start(settings, times[0] if times else "0")
    return header


def _titles(settings: Mapping[str, list[str]]) -> list[str]:
    """A channel without a title still has a range."""
    titles, ranges = settings.get("ChannelTitle", []), settings.get("Range", [])
    filled = (i + 1 for row in (titles, ranges) for i, cell in enumerate(row) if cell)
    return (titles + [""] * len(ranges))[: max(filled, default=0)]


def _numbers(rows: Sequence[list[str]], column: int) -> list[float]:
    cells = (row[column] for row in rows if len(row) > column)
    return [Dialect(None).number(cell) for cell in cells if looks_numeric(cell)]


def _step(rows: Sequence[list[str]], column: int) -> float | None:
    """By how much a column rises from row to row, if it does so evenly."""
    steps = np.diff(_numbers(rows, column))
    is_even = len(steps) > 8 and steps[0] > 0 and np.ptp(steps) < 0.01 * steps[0]
    return float(steps.mean()) if is_even else None


def _unit(settings: Mapping[str, list[str]], channel: int) -> str | None:
    """The unit that the channel was converted to, or else that of its range."""
    converted, span = (
        (settings.get(key, []) + ["*"] * (channel + 1))[channel] for key in ("UnitName", "Range")
    )
    if converted != "*":
        return converted or None
    return match[2] or None if (match := _QUANTITY.fullmatch(span)) else None


def _block_start(settings: Mapping[str, list[str]], first_time: str) -> datetime | None:
    """The date is the block's, and a selection begins `first_time` seconds into it."""
    with suppress(ValueError, IndexError, KeyError, OverflowError):
        start = from_day_number(Dialect(None).number(settings["ExcelDateTime"][0]))
        late_s = Dialect(None).number(first_time)
        if start and (not late_s or settings["TimeFormat"][0] == "StartOfBlock"):
            return start + timedelta(seconds=late_s)
    return None


def read_mat(variables: Mapping[str, Any], hints: Hints) -> Contents | None:
    if "data_block1" in variables and "ticktimes_block1" in variables:
        return _read_simple_mat(variables)
    if not all(name in variables for name in _MAT_VARIABLES):
        return None
    data, titles = np.ravel(variables["data"]), texts(variables["titles"])
    units = texts(variables.get("unittext", []))

    def by_block(name: str, default: float = 0.0) -> Samples:
        values = variables.get(name, np.full_like(variables["datastart"], default, float))
        return np.reshape(values, (len(titles), -1)).T.astype(float)

    firsts, lasts, rates = map(by_block, ("datastart", "dataend", "samplerate"))
    gains, offsets = by_block("scaleunits", 1), by_block("scaleoffset")
    unit_numbers = by_block("unittextmap").astype(int)
    days = np.ravel(variables.get("blocktimes", np.zeros(len(firsts))))
    if lasts.max() > len(data):
        raise CodecError(f"its `dataend` reaches {lasts.max():.0f}, but `data` ends at {len(data)}")
    blocks = []
    for block in range(len(firsts)):
        tracks = []
        for channel in np.flatnonzero(firsts[block] > 0):  # An empty one has -1.
            place = block, channel
            samples = data[int(firsts[place]) - 1 : int(lasts[place])]
            unit = units[unit_numbers[place] - 1] if unit_numbers[place] > 0 else None
            column = Column(titles[channel], unit, kind_from(titles[channel]))
            if "scaleunits" in variables:  # Exported as 16-bit integers.
                samples = (samples + offsets[place]) * gains[place]
            tracks.append(Track.in_memory([column], samples[np.newaxis], float(rates[place])))
            tracks[-1].begin_at(from_day_number(float(days[block])))
        blocks.append(Block(tracks, _mat_comments(variables, block)))
    used = [*_MAT_VARIABLES, *_MAT_DETAILS, "com", "comtext", "tickrate"]
    return note_unused(join_blocks("LabChart MAT", blocks), variables, used)


def _mat_comments(variables: Mapping[str, Any], block: int) -> list[Annotation]:
    if not np.size(variables.get("com", [])):
        return []
    comments, tick_rate = texts(variables["comtext"]), np.ravel(variables["tickrate"])[block]
    return [
        Annotation(float(tick / tick_rate), 0.0, comments[int(number) - 1])
        for _, own_block, tick, _, number in np.reshape(variables["com"], (-1, 5))
        if own_block == block + 1
    ]


def _read_simple_mat(variables: Mapping[str, Any]) -> Contents:
    """The "simple format", which has a matrix and a row of times for each block."""
    blocks: list[Block] = []
    used = []
    while (suffix := f"_block{len(blocks) + 1}") and f"data{suffix}" in variables:
        names = [f"{name}{suffix}" for name in ("data", "ticktimes", "titles", "units")]
        samples, times = np.atleast_2d(variables[names[0]]), np.ravel(variables[names[1]])
        titles, units = (texts(variables.get(name, [])) + [""] * len(samples) for name in names[2:])
        columns = [Column(titles[i], units[i], kind_from(titles[i])) for i in range(len(samples))]
        rate = rate_from(float(times[-1] - times[0]) / (len(times) - 1))
        blocks.append(Block([Track.in_memory(columns, samples, rate)]))
        used += names
    return note_unused(join_blocks("LabChart MAT", blocks), variables, used)
