"""From a table whose header is understood to its tracks.

Opening reads the whole table once, to check it and to find its gaps; only bookmarks are kept.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings._dates import DAY_S, from_iso
from cmccodec.recordings._roles import Group, group_columns, time_unit_s
from cmccodec.recordings._stamps import StampScanner
from cmccodec.recordings._table import Block, Table
from cmccodec.recordings._table_header import TableHeader
from cmccodec.recordings._track import ClockKind, Column, Hints, Moment, Runs, Samples, Track
from cmccodec.recordings.cells import (
    looks_like_time,
    seconds_since_1970,
    seconds_since_midnight,
)
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.text_file import Section, TextFile

_MOST_SPACER_ROWS = 3
_MOST_MARKERS = 100_000
_CHANNEL_COLUMNS = ("channel", "channel_name", "ch_name", "electrode", "variable")


def read_table(
    file: TextFile,
    header: TableHeader,
    hints: Hints,
    section: Section | None = None,
    *,
    describe: Callable[[TableHeader, Group, Samples], None] | None = None,
) -> Contents:
    """`describe` may amend the header and the first group, once the first values are known."""
    section = section or Section()
    table = Table(file, header, section)
    head = table.first_block().values
    _refuse_channels_in_rows(head)
    groups = group_columns(header, head)
    if not header.has_only_channels:
        _refuse_long_form(header, groups[0], head)
    if describe:
        describe(header, groups[0], head)
    first_rows = file.head(n_lines=len(header.preamble) + 100, section=section)
    builders = [
        _TrackBuilder(header, table, group, first_rows, hints) for group in groups if group.channels
    ]
    signals = [i for each in groups for i in each.channels if i not in (each.time, each.counter)]
    _find_merged_rates(table, head, signals)
    for block in table.scan():
        for builder in builders:
            builder.take(block)
    tracks = [builder.finish() for builder in builders]

    notes = [*header.notes, *_column_notes(header, groups)]
    for nature, lines in table.skipped.items():
        number, text = min(lines.items())
        skipped = f"{len(lines)} line(s) of {nature} among the samples are skipped"
        notes.append(f"{skipped}, first line {number}: {text!r}")
        if nature != "comments":
            notify(f"{file.path.name}: {notes[-1]}")
    annotations = builders[0].annotations(tracks[0]) if builders else []
    return Contents(header.format, tracks, annotations, notes=notes)


def _column_notes(header: TableHeader, groups: Sequence[Group]) -> list[str]:
    """What became of each column that is not a channel."""
    uses: dict[str, list[str]] = {}
    for i, heading in enumerate(header.headings):
        if any(i == group.time for group in groups):
            use = "read as the time"
        elif any(i == group.counter for group in groups):
            use = "read as the sample counter"
        elif any(i in group.channels for group in groups):
            continue
        elif heading.holds == "order":
            use = "read to find lost rows"
        elif heading.holds in ("remarks", "nothing"):
            use = "read as annotations" if heading.holds == "remarks" else "left out, being empty"
        else:
            is_text = heading.holds == "text" and not header.has_only_channels
            use = "left out, being text" if is_text else "left out, telling only time or order"
        uses.setdefault(use, []).append(repr(heading.name))
    return [f"column(s) {use}: {', '.join(dict.fromkeys(names))}" for use, names in uses.items()]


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


class _TrackBuilder:
    """Watches one group of columns go by, and then makes its track."""

    def __init__(
        self, header: TableHeader, table: Table, group: Group, lines: Sequence[str], hints: Hints
    ) -> None:
        self._header, self._table, self._group, self._hints = header, table, group, hints
        self._rate = header.headings[group.channels[0]].rate or header.rate
        self._marker_columns = [
            i
            for i in group.channels
            if fold(header.headings[i].name).startswith("marker")
            and header.headings[i].kind != "other"
        ]
        self._unfilled = {i for i in group.channels if header.headings[i].holds == "nothing"}
        self._markers: list[tuple[int, str]] = []
        self._has_remarks = False
        self._n_rows = self._n_filled_rows = 0
        self._empty_runs: list[list[int]] = []
        self._latest_time = np.nan
        self._clock_kind: ClockKind = "elapsed"
        unit_s = 1.0 if header.seconds_of else None
        zone: tzinfo | None = UTC
        if group.time is not None:
            unit_s = time_unit_s(header.headings[group.time])
            if header.headings[group.time].holds == "clock times":
                converter, self._clock_kind, zone = _clock_format(header, lines, group.time)
                table.read_times_in(group.time, converter)
                unit_s = 1.0
        self._scanner = None
        if group.time is not None or group.counter is not None or header.seconds_of:
            self._scanner = StampScanner(
                hints,
                rate=self._rate,
                source="time column",
                unit_s=unit_s,
                kind=self._clock_kind,
                zone=zone,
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
        if block.remarks:
            # A remark that has a row to itself is an event, and no lost sample.
            rows = np.array([row for row, _ in block.remarks])
            signals = [i for i in group.channels if i not in (group.time, group.counter)]
            is_empty = is_empty.copy()
            is_empty[rows] |= np.isnan(block.values[:, rows][signals]).all(axis=0)
            self._has_remarks = True
        self._unfilled = {i for i in self._unfilled if np.isnan(block.values[i]).all()}
        if not is_empty.all():
            self._n_filled_rows = self._n_rows + int(np.flatnonzero(~is_empty)[-1]) + 1
        if self._scanner is not None:
            self._scanner.feed(
                times=self._times(block.values),
                counters=None if group.counter is None else block.values[group.counter],
                skip=is_empty,
            )
        else:
            self._note_empty_rows(block.is_empty if group.ends_early else is_empty)
        markers = list(block.remarks)
        for column in self._marker_columns:
            codes = np.nan_to_num(block.values[column])
            rows = np.flatnonzero((codes != 0) & (np.diff(codes, prepend=0) != 0))
            markers += [(int(row), f"{codes[row]:g}") for row in rows[:_MOST_MARKERS]]
        room = _MOST_MARKERS - len(self._markers)
        self._markers += [(self._n_rows + row, text) for row, text in markers[:room]]
        self._n_rows += len(is_empty)

    def _times(self, values: Samples) -> Samples | None:
        """Each row's time, if it has one. Times of day are counted on past midnight."""
        if self._header.seconds_of:
            return self._header.seconds_of(values)
        if self._group.time is None:
            return None
        times = values[self._group.time]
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
        headings = self._header.headings
        if self._has_remarks and len(self._unfilled) < len(group.channels):
            group.channels = [i for i in group.channels if i not in self._unfilled]
            for i in self._unfilled:
                headings[i].holds = "remarks"
        columns = [
            Column(
                each.name,
                each.unit,
                each.kind or kind_from(each.name),
                each.adc_bits,
                each.fault or faults.get(i),
            )
            for i in group.channels
            for each in [headings[i]]
        ]
        load = partial(self._table.load, group.channels)
        track = Track(columns, load, Runs.unbroken(self._n_filled_rows), self._rate)
        if self._scanner is not None:
            self._scanner.apply_to(track)
        else:
            self._skip_spacers(track)
        if self._header.seconds_of:  # They were counted, so they are no clock to align by.
            track.clock, track.hides_losses = None, False
            track.moments = [Moment(each.position, None) for each in track.moments]
        if track.start is None:
            track.begin_at(self._header.start)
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
        if not (rate := track.rate or next(iter(self._hints.rates), None)):
            return []
        return [
            Annotation(track.runs.position_of(row) / rate, 0.0, text) for row, text in self._markers
        ]


def _clock_format(
    header: TableHeader, lines: Sequence[str], column: int
) -> tuple[Callable[[str], float], ClockKind, tzinfo | None]:
    rows = map(header.dialect.split, lines[len(header.preamble) :])
    cells = (row[column] for row in rows if column < len(row) and looks_like_time(row[column]))
    first = next(cells, "")
    if first[:4].isdigit() and (date := from_iso(first)):
        return seconds_since_1970, "absolute", date.tzinfo
    return seconds_since_midnight, "time of day", None
