"""CED Spike2's exports. Each channel has its own rate, and its own start on the file's clock."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import takewhile
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.recordings._layouts.fields import (
    note_unused,
    number_in,
    separator_in,
    struct,
    structs_with,
    text,
    texts,
)
from cmccodec.recordings._parts import Piece, place_pieces
from cmccodec.recordings._stamps import StampScanner
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Clock, Column, Hints, Track, rate_from
from cmccodec.recordings.cells import Dialect, looks_numeric
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.text_file import TextFile

_WAVEFORMS = ("waveform", "realwave")
_LONGEST_TURN_S = 0.01
_TAB = Dialect("\t")


def place_waveform(column: Column, pieces: Sequence[Piece]) -> Track:
    """A channel from the stretches in which it was sampled, at their times in the file."""
    first = pieces[0].onset
    track = place_pieces(column, [Piece(each.onset - first, each.track) for each in pieces])
    assert track.rate is not None
    track.clock = Clock.steady("elapsed", first, track.rate)
    if track.runs.n_missing:
        track.notices.append("its sampling was paused; the segments that hold a pause are marked")
    return track


def on_one_clock(
    format_name: str,
    tracks: list[Track],
    events: Sequence[tuple[float, str]],
    start: datetime | None,
) -> Contents:
    """`events` and the tracks' clocks count from `start`."""
    origin = min((track.clock.start for track in tracks if track.clock), default=0.0)
    # One converter takes the channels in turn, so they start up to a sample apart.
    turn_s = min(1 / min((track.rate or 1 for track in tracks), default=1), _LONGEST_TURN_S)
    for track in tracks:
        if track.clock and track.rate and track.clock.start - origin <= turn_s:
            track.clock = Clock.steady("elapsed", origin, track.rate)
        if start and track.clock:
            track.begin_at(start + timedelta(seconds=track.clock.start))
    annotations = [Annotation(round(time - origin, 9), 0.0, label) for time, label in events]
    return Contents(format_name, tracks, annotations, origin=origin)


def marker_label(title: str, code: int) -> str:
    """Spike2 shows a marker's code as a character if it is one, and else in hexadecimal."""
    return f"{title} {chr(code) if 32 < code < 127 else f'{code:02X}'}"


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    """The list of channels one after another. The spreadsheet text is an ordinary table."""
    titles = {line.strip('"\t, ') for line in lines[:20]}
    if not titles & {"INFORMATION", "SUMMARY"} or not any("CHANNEL" in line for line in lines):
        return None
    dialect = Dialect(separator_in(next(line for line in lines if "CHANNEL" in line)))
    summary = {
        row[0]: row
        for row in map(dialect.split, takewhile(lambda line: "CHANNEL" not in line, lines))
        if len(row) > 2 and row[0].isdigit()
    }
    if not summary:
        raise CodecError(
            "it is Spike2's list of channels without the summary, which alone has the exact "
            "rates; export it with the summary, or as spreadsheet text, or open the .smr file"
        )
    waveforms: dict[str, list[Piece]] = {}
    events, notes, number = [], [], ""
    for line, section in file.sections(r'"?(CHANNEL|START|GAP)\b'):
        word, *cells = dialect.split(line)
        number = cells[0] if word == "CHANNEL" and cells else number
        if number not in summary:
            raise CodecError(f"line {section.first_line} names a channel that the summary lacks")
        _, kind, title, *details = summary[number]
        if word == "START" and fold(kind) in _WAVEFORMS and len(details) > 2 and cells:
            # The interval on this line is rounded to five decimals.
            rate = float(f"{number_in(details[2], 'a rate'):.7g}")
            headings = [Heading(title), Heading("", "nothing")]  # So that blank lines are none.
            header = TableHeader(_TAB, [line], headings, rate, has_only_channels=True)
            (track,) = read_table(file, header, hints, section).tracks
            waveforms.setdefault(number, []).append(Piece(dialect.number(cells[0]), track))
        elif word == "CHANNEL" and re.match("marker|textmark|evt|event", fold(kind)):
            events += _text_events(
                title, map(dialect.split, file.head(n_lines=10**5, section=section))
            )
        elif word == "CHANNEL" and fold(kind) not in _WAVEFORMS:
            notes.append(f"the {kind} channel {title!r} is left out")
    tracks = []
    for number, pieces in waveforms.items():
        _, _, title, unit, *_ = summary[number]
        fault = next(filter(None, (each.track.columns[0].fault for each in pieces)), None)
        tracks.append(place_waveform(Column(title, unit, kind_from(title), None, fault), pieces))
    contents = on_one_clock("Spike2 text", tracks, events, None)
    contents.notes = notes
    return contents


def _text_events(title: str, rows: Iterable[list[str]]) -> list[tuple[float, str]]:
    events = []
    for time, *cells in rows:
        if looks_numeric(time) and re.search("[.,]", time):
            words = [cell.rstrip("?") for cell in cells if cell and not cell.isdigit()]
            events.append((_TAB.number(time), " ".join([title, *filter(None, words[-1:])])))
    return events


def read_mat(variables: Mapping[str, Any], hints: Hints) -> Contents | None:
    """A struct for each channel."""
    channels = dict(structs_with(variables, "title", "length"))
    waveforms = {
        name: fields
        for name, fields in channels.items()
        if {"values", "interval"} <= fields.keys() and np.ndim(fields["values"]) == 1
    }
    if not waveforms:
        return None
    tracks = [_mat_waveform(name, fields, hints) for name, fields in waveforms.items()]
    marked = {name: each for name, each in channels.items() if "values" not in each}
    events = [event for fields in marked.values() for event in _mat_events(fields)]
    start = None
    with suppress(ValueError, TypeError, KeyError, OverflowError):
        *whole, second = np.ravel(struct(variables["file"])["start"]).tolist()
        year, month, day, hour, minute = map(int, whole)
        start = datetime(year, month, day, hour, minute) + timedelta(seconds=second)
    contents = on_one_clock("Spike2 MAT", tracks, events, start)
    return note_unused(contents, variables, [*waveforms, *marked, "file"])


def _mat_waveform(name: str, fields: Mapping[str, Any], hints: Hints) -> Track:
    title, samples = text(fields["title"]) or name, np.asarray(fields["values"])
    # Exported as floats, the values are scaled already, though `scale` is there too.
    if samples.dtype.kind == "i" and "scale" in fields:
        samples = samples * float(fields["scale"]) + float(fields.get("offset", 0))
    column = Column(title, text(fields.get("units", "")), kind_from(title, name))
    rate = rate_from(float(fields["interval"]))
    track = Track.in_memory([column], samples[np.newaxis], rate, group=name)
    if np.shape(fields.get("times", [])) == samples.shape:
        scanner = StampScanner(hints, rate=rate, source="times", unit_s=1.0)
        scanner.feed(times=np.asarray(fields["times"], float))
        scanner.apply_to(track)
    track.clock = Clock.steady("elapsed", float(fields.get("start", 0)), rate)
    return track


def _mat_events(fields: Mapping[str, Any]) -> list[tuple[float, str]]:
    title, times = text(fields["title"]), np.ravel(fields.get("times", [])).tolist()
    labels = [title] * len(times)
    if times and len(notes := texts(fields.get("text", []))) == len(times):
        labels = notes
    elif times and np.size(fields.get("codes", [])) == 4 * len(times):
        labels = [marker_label(title, int(row[0])) for row in np.reshape(fields["codes"], (-1, 4))]
    return list(zip(times, labels, strict=True))
