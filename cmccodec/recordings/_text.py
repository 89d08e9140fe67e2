"""CSV, TSV and other tables with a row for each sample.

Opening reads the whole file once, to check it and to find its gaps; only bookmarks are kept.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings._devices import describe_brainflow, describe_device
from cmccodec.recordings._roles import Group, group_columns, is_unix_time, time_unit_s
from cmccodec.recordings._stamps import DAY_S, StampScanner
from cmccodec.recordings._table import Block, Table
from cmccodec.recordings._table_header import TableHeader, read_header
from cmccodec.recordings._track import ClockKind, Column, Runs, Samples, Track
from cmccodec.recordings.cells import (
    looks_like_time,
    seconds_since_1970,
    seconds_since_midnight,
)
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.text_file import TextFile

_HEAD_LINES = 1500
_MOST_SPACER_ROWS = 3
_MOST_MARKERS = 100_000
_CHANNEL_COLUMNS = ("channel", "channel_name", "ch_name", "electrode", "variable")


def read(path: Path) -> Contents:
    file = TextFile(path)
    lines = file.head(n_lines=_HEAD_LINES)
    header = read_header(lines)
    describe_device(header)
    names = [heading.name for heading in header.headings]
    if names[:2] == ["onset", "duration"]:
        raise CodecError("it is a table of events, with onsets and durations, and holds no signal")
    table = Table(file, header)
    head = table.first_block().values
    _refuse_channels_in_rows(head)
    groups = group_columns(header, head)
    _refuse_long_form(header, groups[0], head)
    if header.names_line is None and header.format == "text":
        _keep_numbered_columns(header, groups[0], head)
    builders = [_TrackBuilder(header, table, group, lines) for group in groups if group.channels]
    signals = [i for each in groups for i in each.channels if i not in (each.time, each.counter)]
    _find_merged_rates(table, head, signals)
    for block in table.scan():
        for builder in builders:
            builder.take(block)
    tracks = [builder.finish() for builder in builders]

    if file.is_legacy and (odd := [name for name in names if not name.isascii()]):
        notify(f"{path.name} is not Unicode; read as Western European, a name is {odd[0]!r}")
    if table.notes:
        number, text = table.notes[0]
        notify(
            f"{path.name}: {len(table.notes)} line(s) of text among the samples are skipped, "
            f"first line {number}: {text!r}"
        )
    annotations = builders[0].annotations(tracks[0]) if builders else []
    return Contents(header.format, tracks, annotations)


def _refuse_channels_in_rows(head: Samples) -> None:
    n_columns, n_rows = head.shape
    if n_columns > 1024 and n_columns > n_rows:
        raise CodecError(
            f"it has {n_columns:,} columns, and the limit is 1,024. If each row is a channel, "
            "transpose it: a table needs a row for each sample"
        )


def _refuse_long_form(header: TableHeader, group: Group, head: Samples) -> None:
    """Rows of time, channel and value would read as one signal that interleaves them all."""
    for column, heading in enumerate(header.headings):
        if fold(heading.name) not in _CHANNEL_COLUMNS:
            continue
        is_numbered = not (head[column] % 1).any() and 1 < len(np.unique(head[column])) <= 16
        if (heading.holds == "text" or is_numbered) and set(group.channels) - {column}:
            raise CodecError(
                f"its column {heading.name!r} says which channel each row belongs to; "
                "pivot the table, so that each channel has a column and each row is one moment"
            )


def _find_merged_rates(table: Table, head: Samples, channels: Sequence[int]) -> None:
    """A slower signal merged into a faster one's rows would be missing in every segment."""
    is_present = np.isfinite(head[:, np.isfinite(head).any(axis=0)])
    for column in channels:
        spacings = np.diff(np.flatnonzero(is_present[column]))
        if len(spacings) >= 32 and np.median(spacings) > 1 and np.ptp(spacings) <= 1:
            table.faults[column] = (
                f"only one row in {spacings.mean():.3g} has a value for it, as when signals of "
                "two rates are merged; give each signal its own time column or its own file"
            )


def _keep_numbered_columns(header: TableHeader, group: Group, head: Samples) -> None:
    """Without names, users count columns, so the times and the counter stay in the list."""
    if group.counter == 0 and group.time is not None and is_unix_time(head[group.time]):
        describe_brainflow(header, group.time, head)
    for column, kind in ((group.time, "time"), (group.counter, "counter")):
        if column is not None and header.headings[column].holds == "numbers":
            header.headings[column].kind = kind
            group.channels = sorted([*group.channels, column])


class _TrackBuilder:
    """Watches one group of columns go by, and then makes its track."""

    def __init__(
        self, header: TableHeader, table: Table, group: Group, lines: Sequence[str]
    ) -> None:
        self._header, self._table, self._group = header, table, group
        headings = [header.headings[i] for i in group.channels]
        self._rate = headings[0].rate or header.rate
        self._columns = [
            Column(each.name, each.unit, each.kind or kind_from(each.name), each.adc_bits)
            for each in headings
        ]
        self._marker_columns = [
            i for i in group.channels if fold(header.headings[i].name).startswith("marker")
        ]
        self._markers: list[tuple[int, float]] = []
        self._n_rows = self._n_filled_rows = 0
        self._empty_runs: list[list[int]] = []
        self._latest_time = np.nan
        self._clock_kind: ClockKind = "elapsed"
        unit_s = None
        if group.time is not None:
            unit_s = time_unit_s(header.headings[group.time])
            if header.headings[group.time].holds == "clock times":
                converter, self._clock_kind = _clock_format(header, lines, group.time)
                table.read_times_in(group.time, converter)
                unit_s = 1.0
        self._scanner = None
        if group.time is not None or group.counter is not None:
            self._scanner = StampScanner(
                rate=self._rate, source="time column", unit_s=unit_s, kind=self._clock_kind
            )

    def take(self, block: Block) -> None:
        group = self._group
        is_empty = block.is_empty
        if group.ends_early:
            own = group.channels + ([] if group.time is None else [group.time])
            is_empty = np.asarray(np.isnan(block.values[own]).all(axis=0))
            if group.time is not None:
                # Some exports pad with zeros instead, the time included.
                is_later = self._n_rows + np.arange(len(is_empty)) > 0
                is_empty |= is_later & (block.values[own] == 0).all(axis=0)
        if not is_empty.all():
            self._n_filled_rows = self._n_rows + int(np.flatnonzero(~is_empty)[-1]) + 1
        if self._scanner is not None:
            self._scanner.feed(
                times=None if group.time is None else self._times(block.values[group.time]),
                counters=None if group.counter is None else block.values[group.counter],
                skip=is_empty,
            )
        else:
            self._note_empty_rows(block.is_empty)
        for column in self._marker_columns:
            codes = np.nan_to_num(block.values[column])
            rows = np.flatnonzero((codes != 0) & (np.diff(codes, prepend=0) != 0))
            for row in rows[: _MOST_MARKERS - len(self._markers)]:
                self._markers.append((self._n_rows + int(row), float(codes[row])))
        self._n_rows += len(is_empty)

    def _times(self, times: Samples) -> Samples:
        """Times of day, counted on past midnight."""
        is_known = np.isfinite(times)
        if self._clock_kind != "time of day" or not is_known.any():
            return times
        known = times[is_known]
        previous = known[0] if np.isnan(self._latest_time) else self._latest_time
        times = times.copy()
        times[is_known] = np.unwrap(np.append(previous, known), period=DAY_S)[1:]
        self._latest_time = times[is_known][-1]
        return times

    def _note_empty_rows(self, is_empty: NDArray[np.bool_]) -> None:
        edges = np.flatnonzero(np.diff(is_empty, prepend=False, append=False)) + self._n_rows
        for start, stop in edges.reshape(-1, 2).tolist():
            if self._empty_runs and self._empty_runs[-1][1] == start:
                self._empty_runs[-1][1] = stop
            else:
                self._empty_runs.append([start, stop])

    def finish(self) -> Track:
        group, faults = self._group, self._table.faults
        for stamp in (group.time, group.counter):
            if stamp in faults:
                raise CodecError(faults[stamp])
        for place, column in zip(group.channels, self._columns, strict=True):
            column.fault = faults.get(place)
        load = partial(self._table.load, group.channels)
        track = Track(self._columns, load, Runs.unbroken(self._n_filled_rows), self._rate)
        if self._scanner is not None:
            self._scanner.apply_to(track)
        else:
            self._skip_spacers(track)
        return track

    def _skip_spacers(self, track: Track) -> None:
        """Without times, only its length tells a spacer from a dropout of every channel."""
        inner = [run for run in self._empty_runs if run[1] < self._n_filled_rows]
        spacers = [run for run in inner if run[1] - run[0] <= _MOST_SPACER_ROWS]
        if spacers:
            rows, stops = np.array([0, *np.ravel(spacers), self._n_filled_rows]).reshape(-1, 2).T
            lengths = stops - rows
            track.runs = Runs(rows, np.cumsum(lengths) - lengths, lengths)
            track.notices.append(
                f"{self._n_filled_rows - track.runs.end} empty row(s) are skipped as spacing, the "
                f"first after sample {spacers[0][0]}; if they are lost samples, write NaN in them"
            )
        if len(inner) > len(spacers):
            track.notices.append(
                f"runs of more than {_MOST_SPACER_ROWS} empty rows count as missing samples; "
                "if they are only spacing, remove them"
            )

    def annotations(self, track: Track) -> list[Annotation]:
        if not track.rate:
            return []
        return [
            Annotation(track.runs.position_of(row) / track.rate, 0.0, f"{code:g}")
            for row, code in self._markers
        ]


def _clock_format(
    header: TableHeader, lines: Sequence[str], column: int
) -> tuple[Callable[[str], float], ClockKind]:
    rows = map(header.dialect.split, lines[len(header.preamble) :])
    cells = (row[column] for row in rows if column < len(row) and looks_like_time(row[column]))
    try:
        seconds_since_1970(next(cells, "no date"))
    except ValueError:
        return seconds_since_midnight, "time of day"
    return seconds_since_1970, "absolute"
