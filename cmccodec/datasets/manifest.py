"""A user's own data set: a CSV that lists labelled stretches of recordings."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec.datasets._events import labelled_events
from cmccodec.datasets._files import StoredFile, fingerprint_of, natural_order
from cmccodec.datasets._sheet import Row, read_sheet
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.manifest_entries import Entry, assign_groups, find_faults
from cmccodec.datasets.trial import Skipped, Trial
from cmccodec.recordings import Annotation, RecordedSignal, Signals, open_signals

_COLUMNS = (
    *("recording", "onset", "duration", "label", "subject", "group"),
    *("events", "eeg_bits", "emg_bits"),
)
_TASK = "label"
_ASSUMED_BITS = 12
_RATE_TOLERANCE = 0.01  # Rates measured from timestamps differ a little from file to file.
_SEGMENTS_S = (4.0, 2.0, 1.0)
_EMG_WINDOW_SAMPLES, _EMG_HOP_SAMPLES, _EMG_WINDOW_RATE = 128, 20, 500


def load(
    path: Path, data: Path | None, subjects: Sequence[str] | None, options: dict[str, Any]
) -> Dataset:
    """`options` are those of `open_signals`."""
    rows = read_sheet(path, _COLUMNS, refuse_typos=True)
    if not rows:
        raise CodecError(f"{path} lists no recordings under its header")
    for column in ("subject", "group"):
        if 0 < len(empty := [row for row in rows if not row.text(column)]) < len(rows):
            raise CodecError(f"{empty[0].where} has no {column}; give one in every row or in none")
    chosen = choose_subjects(subjects, natural_order(map(_subject_of, rows)), path.name)
    by_recording: dict[Path, list[Row]] = defaultdict(list)
    for row in rows:
        if _subject_of(row) in chosen:
            by_recording[_locate(row, data or path.parent)].append(row)

    entries: list[Entry] = []
    recordings: dict[str, tuple[Path, tuple[Path, ...]]] = {}
    first: tuple[RecordedSignal | None, RecordedSignal | None] | None = None
    for recording, own_rows in by_recording.items():
        signals = _open(own_rows[0], recording, options)
        if first is None:
            first = signals.eeg, signals.emg
            # Later recordings must give the same channels, in the same order.
            eeg_names, emg_names = (each.channels if each else () for each in first)
            options = options | {"eeg": eeg_names, "emg": emg_names}
        _check_rates(own_rows[0], signals, first)
        _check_onsets(own_rows)
        name = own_rows[0].text("recording")
        recordings[name] = recording, signals.files
        found = [
            Entry(name, _subject_of(row), row.text("group"), event.text, *event[:2])
            for row in own_rows
            for event in _events_of(row, recording, signals)
        ]
        entries += find_faults(found, signals.duration)
    assert first is not None

    usable = [entry for entry in entries if not entry.fault]
    _check_classes(path, entries, usable)
    eeg, emg = (
        _describe(kind, each, rows) for kind, each in zip(("eeg", "emg"), first, strict=True)
    )
    segment_s, hop_s = _default_segments(eeg, emg, usable)
    return Dataset(
        name=path.name,
        credit=f"The recordings and labels that {path.name} lists.",
        synchronous=bool(eeg and emg),
        subjects=chosen,
        tasks={_TASK: tuple(natural_order(entry.label for entry in usable))},
        eeg=eeg,
        emg=emg,
        pairs=((eeg.channels[0], emg.channels[0]),) if eeg and emg else (),
        segment_s=segment_s,
        hop_s=hop_s,
        split="group",
        _reader=_Reader(tuple(assign_groups(entries)), recordings, options),
    )


def _subject_of(row: Row) -> str:
    in_name = re.search(r"(?:^|[/\\])sub-([A-Za-z0-9]+)_[^/\\]*$", row.text("recording"))
    return row.text("subject") or (in_name[1] if in_name else "1")


def _locate(row: Row, folder: Path) -> Path:
    if not (name := row.text("recording")):
        raise CodecError(f"{row.where} names no recording")
    for spelling in (name, name.replace("\\", "/")):
        if (path := folder / spelling).exists():
            return path.resolve()
    beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    raise CodecError(
        f"{row.where}: {path} does not exist. Paths count from the manifest's folder, or from "
        f"--data. {suggest(path.name, sorted(beside))}"
    )


def _open(row: Row, recording: Path, options: dict[str, Any]) -> Signals:
    try:
        return open_signals(recording, **options)
    except CodecError as error:
        raise type(error)(f"{row.where}: {error}") from error


def _check_rates(
    row: Row, signals: Signals, first: tuple[RecordedSignal | None, RecordedSignal | None]
) -> None:
    for kind, own, usual in zip(("EEG", "EMG"), (signals.eeg, signals.emg), first, strict=True):
        if own and usual and not math.isclose(own.rate, usual.rate, rel_tol=_RATE_TOLERANCE):
            raise CodecError(
                f"{row.where}: the {kind} is at {own.rate:g} Hz, but at {usual.rate:g} Hz in the "
                "first recording. One profile serves one rate, so list them in separate manifests"
            )


def _check_onsets(rows: list[Row]) -> None:
    """Among several trials of a recording, an empty onset is a slip rather than its start."""
    untimed = [row for row in rows if row.text("label") and not row.text("onset")]
    if untimed and len(rows) > 1:
        raise CodecError(
            f"{untimed[0].where} has no onset, which is needed since its recording has "
            f"{len(rows)} rows"
        )


def _events_of(row: Row, recording: Path, signals: Signals) -> list[Annotation]:
    onset_s, duration_s = row.number("onset") or 0.0, row.number("duration")
    if duration_s is not None and duration_s <= 0:
        raise CodecError(f"{row.where}: duration must be above 0 s, got {duration_s:g}")
    if not row.text("label"):
        return labelled_events(row, recording, signals.annotations)
    if row.text("events"):
        raise CodecError(f"{row.where} has both a label and events; leave one of them empty")
    if onset_s < 0:
        raise CodecError(f"{row.where}: onset must be at least 0 s, got {onset_s:g}")
    return [Annotation(onset_s, duration_s or signals.duration - onset_s, row.text("label"))]


def _check_classes(path: Path, entries: list[Entry], usable: list[Entry]) -> None:
    if not usable:
        faults = Counter(entry.fault for entry in entries)
        raise CodecError(
            f"{path} has no usable trial: "
            f"{'; '.join(f'{count} with {fault}' for fault, count in faults.items())}. "
            "Onset and duration are in seconds"
        )
    labels = natural_order(entry.label for entry in usable)
    lost = natural_order(entry.label for entry in entries if entry.label not in labels)
    if lost:
        notify(f"{path.name}: every trial of {', '.join(map(repr, lost))} is broken")
    folded = Counter(label.casefold() for label in labels)
    if alike := [label for label in labels if folded[label.casefold()] > 1]:
        notify(f"{path.name}: {', '.join(map(repr, alike))} count as different classes")


def _describe(kind: str, signal: RecordedSignal | None, rows: list[Row]) -> SignalInfo | None:
    if signal is None:
        return None
    column, bits = f"{kind}_bits", None
    for row in rows:
        if (given := row.number(column)) is None:
            continue
        if given not in range(1, 65) or bits not in (None, given):
            raise CodecError(
                f"{row.where}: {column} must be a whole number from 1 to 64, and the same in "
                f"every row; got {given:g}"
            )
        bits = int(given)
    if not (bits := bits or signal.adc_bits):
        notify(
            f"raw {kind.upper()} is counted at {_ASSUMED_BITS} bits a sample; give the converter's "
            f"true depth in the manifest's column {column!r}"
        )
    return SignalInfo(signal.channels, signal.rate, bits or _ASSUMED_BITS)


def _default_segments(
    eeg: SignalInfo | None, emg: SignalInfo | None, entries: list[Entry]
) -> tuple[float, float | None]:
    """Short sliding windows for EMG alone; else the longest that nearly all trials can hold."""
    if emg and not eeg:
        scale = max(emg.rate / _EMG_WINDOW_RATE, 1)
        window, hop = (round(n * scale) for n in (_EMG_WINDOW_SAMPLES, _EMG_HOP_SAMPLES))
        return window / emg.rate, hop / emg.rate
    short_s = float(np.quantile([entry.duration_s for entry in entries], 0.1, method="lower"))
    return next((each for each in _SEGMENTS_S if each <= short_s + 1e-6), short_s), None


@dataclass(frozen=True)
class _Reader:
    entries: tuple[Entry, ...]
    recordings: dict[str, tuple[Path, tuple[Path, ...]]]  # The path to open, and all its files.
    options: dict[str, Any]

    def parts(self, subject: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(e.recording for e in self.entries if e.subject == subject))

    def fingerprint(self, subject: str) -> str:
        paths = [path for part in self.parts(subject) for path in self.recordings[part][1]]
        files = [each for path in paths for each in (path, *sorted(path.rglob("*")))]
        contents = fingerprint_of(StoredFile(each) for each in files if each.is_file())
        return repr(([e for e in self.entries if e.subject == subject], contents))

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]:
        signals = open_signals(self.recordings[part][0], **self.options)
        for entry in self.entries:
            if (entry.subject, entry.recording) != (subject, part):
                continue
            if entry.fault:
                yield Skipped(entry.fault)
                continue
            eeg, emg = signals.read(entry.onset_s, entry.onset_s + entry.duration_s)
            yield Trial(
                name=f"{part} at {entry.onset_s:.10g} s",
                subject=subject,
                group=entry.group,
                labels={_TASK: entry.label},
                eeg=eeg,
                emg=emg,
                recording=part,
                start_s=entry.onset_s,
                group_is_made_up=entry.group_is_made_up,
            )
