"""Events in a file of their own: EDF+ annotations, a table, or a label for each epoch."""

import math
import re
import warnings
from collections import Counter
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets._labels import as_number, as_text, plain_form
from cmccodec.datasets._mistakes import Mistakes
from cmccodec.datasets._sheet import Row, column_name, find_header, read_lines, read_sheet
from cmccodec.recordings import Annotation, Signals, open_recording

EVENT_SUFFIXES = (".edf", ".bdf", ".tsv", ".csv", ".txt", ".hyp", ".npy", ".xml", ".xlsx")
MOST_EPOCHS = 1_000_000
_LABEL_COLUMNS = (
    *("trial_type", "value", "label", "stage", "sleep_stage"),
    *("description", "annotation", "event"),
)
_ONSET_COLUMNS = ("onset", "start", "start_time")
END_COLUMNS = ("end", "end_time", "stop", "offset")
_USUAL_EPOCHS_S = (30, 20, 10, 5, 4, 2.5, 2, 1)
_NO_START = datetime(1985, 1, 1)  # What EDF holds when it is not told.
_DAY_S = 86_400
_LARGEST_ANNOTATIONS_BYTES = 64 << 20


def read_events(
    path: Path, signals: Signals, *, wanted: set[str], epoch_s: float | None
) -> tuple[list[Annotation], float | None]:
    """The events on the clock of `signals`, and the epoch length if there is a label an epoch.

    Of a table's columns, the one that holds the `wanted` names gives the labels.
    """
    with path.open("rb") as file:
        start = file.read(256)
    if start.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in start:
        return _read_edf(path, signals, is_bdf=start[0] == 0xFF), None
    if start.startswith(b"\x93NUMPY"):
        labels = _read_array(path)
    else:
        lines = read_lines(path)
        if "".join(lines[:2]).lstrip().startswith("<"):
            raise CodecError(
                f"{path.name} is XML, which is not read; export the scoring as EDF+, or as a table "
                "with the columns onset, duration and label"
            )
        if key := next((each for each in _ONSET_COLUMNS if _names_a_column(lines, each)), None):
            return _read_table(path, key, wanted), None
        labels = _read_list(path, lines)
    if not labels:
        return [], None
    epoch_s = _epoch_length(path, len(labels), signals.duration, epoch_s)
    events = [Annotation(at * epoch_s, epoch_s, text or "?") for at, text in enumerate(labels)]
    return events, epoch_s


def _names_a_column(lines: list[str], name: str) -> bool:
    """Alone on its line, a word such as "start" is a label."""
    header = find_header(lines, name)
    return header is not None and header[1] in lines[header[0]]


def _read_table(path: Path, onset_column: str, wanted: set[str]) -> list[Annotation]:
    mistakes, events = Mistakes(path.name), []
    rows = read_sheet(path, (onset_column, "duration", *_LABEL_COLUMNS), mistakes=mistakes)
    column = _label_column(rows, wanted)
    if rows and column not in rows[0].cells and not any(row.text(column) for row in rows):
        raise CodecError(f"{path.name} has no column of labels; name it label or trial_type")
    for row in rows:
        with mistakes.noting():
            if row.text(column) and (onset := row.number(onset_column)) is not None:
                events.append(Annotation(onset, _duration(row, onset), row.text(column)))
    mistakes.raise_if_any()
    return events


def _duration(row: Row, onset: float) -> float:
    if "duration" in row.cells:
        return row.number("duration") or 0.0
    ends = (end for column in END_COLUMNS if (end := row.number(column)) is not None)
    return next(ends, onset) - onset


def _read_array(path: Path) -> list[str]:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    except (ValueError, EOFError) as error:
        raise CodecError(f"{path.name} is not a plain array of labels: {error}") from error
    if stored.ndim != 1 or stored.size > MOST_EPOCHS:
        raise CodecError(
            f"{path.name} has the shape {stored.shape}, and not a label for each epoch"
        )
    return list(map(as_text, stored))


def _label_column(rows: list[Row], wanted: set[str]) -> str:
    """The first that has the wanted names, or else several classes."""

    def merit(column: str) -> tuple[int, int]:
        classes = {plain_form(row.text(column)) for row in rows} - {""}
        return len(classes & wanted), min(len(classes), 2)

    return max(_LABEL_COLUMNS, key=merit)


def _read_edf(path: Path, signals: Signals, *, is_bdf: bool) -> list[Annotation]:
    if path.stat().st_size > _LARGEST_ANNOTATIONS_BYTES:  # It has signals too, so read it lazily.
        events = list(open_recording(path).annotations)
    else:
        try:
            with warnings.catch_warnings(action="ignore"):
                edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path.read_bytes())
                events = [Annotation(e.onset, e.duration or 0.0, e.text) for e in edf.annotations]
        except (ValueError, IndexError, ArithmeticError, UnboundLocalError) as error:
            raise CodecError(f"the annotations of {path.name} are damaged: {error}") from error
    shift_s = _shift(path, signals)
    return [event._replace(onset=event.onset + shift_s) for event in events]


def _shift(path: Path, signals: Signals) -> float:
    """Scoring may begin at lights off, and its onsets count from there."""
    start = _start_in_header(path)
    recording_start = _start_in_header(signals.files[0]) or signals.start
    if start is None or recording_start is None or _NO_START in (start, recording_start):
        return 0.0
    shift_s = (start - recording_start.replace(tzinfo=None)).total_seconds()
    if _NO_START.date() in (start.date(), recording_start.date()):
        shift_s = math.remainder(shift_s, _DAY_S)  # Anonymising leaves only the time of day.
    if abs(shift_s) >= signals.duration:
        notify(
            f"{path.name} is dated {start}, which is not within its recording, so the two are "
            "taken to start together; check that they belong together"
        )
        return 0.0
    if shift_s:
        when = "after" if shift_s > 0 else "before"
        notify(f"{path.name} starts {abs(shift_s):g} s {when} its recording; its events are moved")
    return shift_s


def _start_in_header(path: Path) -> datetime | None:
    """Of an EDF or BDF file, even one without signals or with an anonymised date."""
    try:
        with path.open("rb") as file:
            return datetime.strptime(file.read(184)[168:].decode(), "%d.%m.%y%H.%M.%S")
    except (OSError, ValueError):
        return None


def _read_list(path: Path, lines: list[str]) -> list[str]:
    """A label for each epoch. An empty one keeps its place, since later epochs must not move."""
    labels = [line.strip().strip('"') for line in lines if not line.startswith("#")]
    while labels and not labels[-1]:
        labels.pop()
    is_numbered = len(labels) > 1 and all(re.match(r"[\d.:]+ +\S", label) for label in labels[1:])
    if is_numbered or any(re.search("[,;\t]", label) for label in labels):
        if key := next((each for each in _LABEL_COLUMNS if find_header(lines, each)), None):
            return _read_epoch_table(path, key)
        raise CodecError(
            f"{path.name} has several columns, but none is named onset or stage. Give it a header "
            "with onset, duration and label, or keep one label a line"
        )
    if labels and column_name(labels[0]) in (*_LABEL_COLUMNS, "stages", "labels", "hypnogram"):
        labels = labels[1:]
    elif len(labels) > 1 and labels[0] and Counter(labels)[labels[0]] == 1:
        rest = {label for label in labels[1:] if label}
        if as_number(labels[0]) is None and all(as_number(each) is not None for each in rest):
            labels = labels[1:]
        else:
            notify(
                f"{path.name}: {labels[0]!r} is on the first line only, and counts as the first "
                "epoch. If it is a header, put # before it"
            )
    # NumPy's savetxt writes the stage 2 as 2.000000000000000000e+00.
    return [as_text(float(e)) if re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?", e) else e for e in labels]


def _read_epoch_table(path: Path, key: str) -> list[str]:
    rows = read_sheet(path, (key, "epoch"))
    if len({row.text("duration") for row in rows[:-1]}) > 1:  # The last may be cut short.
        raise CodecError(
            f"{path.name} has rows of different durations, so it needs the column onset"
        )
    if (
        timed := [name for name in rows[0].cells if re.search("start|time|onset|clock", name)]
        if rows
        else []
    ):
        notify(
            f"{path.name}: the column {timed[0]!r} is not read, and each row counts as the next "
            "epoch. If it holds seconds from the recording's start, name it onset"
        )
    numbers = [number for row in rows if (number := row.number("epoch")) is not None]
    first = 1 if numbers[:1] == [1] else 0
    for row, number, expected in zip(rows, numbers, range(first, first + len(rows)), strict=False):
        if number != expected:
            raise CodecError(
                f"{row.where} has epoch {number:g} where {expected} is due; list every epoch, or "
                "add the column onset"
            )
    return [row.text(key) for row in rows]


def _epoch_length(path: Path, n_epochs: int, recording_s: float, given_s: float | None) -> float:
    counted = f"{path.name} has {n_epochs} labels, for a recording of {recording_s:g} s"
    if given_s is not None:
        if abs(recording_s / given_s - n_epochs) > 1:
            notify(f"{counted}. At {given_s:g} s each, they cover {n_epochs * given_s:g} s")
        return given_s
    fitting = [each for each in _USUAL_EPOCHS_S if abs(recording_s / each - n_epochs) < 1]
    if len(fitting) != 1:
        raise CodecError(f"{counted}; give the seconds of each in the column 'epoch_length'")
    notify(f"{counted}, so an epoch is taken as {fitting[0]:g} s; 'epoch_length' can say otherwise")
    return fitting[0]
