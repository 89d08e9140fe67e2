"""A user's own data set: a CSV that lists labelled stretches of recordings, or a BIDS folder."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets import _bids
from cmccodec.datasets._entries import UNSCORED, Entry, assign_groups, find_faults
from cmccodec.datasets._events import bad_stretches, trials_of
from cmccodec.datasets._files import StoredFile, fingerprint_of, natural_order
from cmccodec.datasets._labels import as_number, bin_name, check_classes, one_spelling
from cmccodec.datasets._listings import COLUMNS, Lister, Listing, bin_edges_in, depth_in
from cmccodec.datasets._mistakes import Mistakes
from cmccodec.datasets._own_data import TASK, depth_or_assumed, own_dataset
from cmccodec.datasets._sheet import Row, read_sheet
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.trial import Skipped, Trial
from cmccodec.recordings import RecordedSignal, Signals, open_signals

_KINDS = ("eeg", "emg")
_RATE_TOLERANCE = 0.01  # Rates measured from timestamps differ a little from file to file.
_SLOWEST_HZ = 10  # A sleep recording may hold only its EMG's envelope, at 1 Hz.
_HOW_TO_BIN = "A manifest's column 'bin_edges' bins them: {low}|{high} makes three classes"


def load(
    path: Path, data: Path | None, subjects: Sequence[str] | None, options: dict[str, Any]
) -> Dataset:
    """`path` is a manifest or a BIDS root, and `options` are those of `open_signals`."""
    mistakes = Mistakes(path.name or str(path))
    if path.is_dir():
        if data is not None:
            raise CodecError(f"{path} holds its own recordings; leave out --data")
        root = folder = path.resolve()
        name, credit = f"{root.name} (BIDS)", _bids.credit(root)
        rows = [Row(path, str(path), {"recording": "."})]
        subjects = subjects and [subject.removeprefix("sub-") for subject in subjects]
    else:
        folder, name = data or path.parent, path.name
        credit = f"The recordings and labels that {name} lists."
        rows = read_sheet(path, COLUMNS, mistakes=mistakes, refuse_typos=True)
    named = None if subjects is None or list(subjects) == ["all"] else subjects
    lister = Lister(folder, mistakes, subjects=named, eeg=options["eeg"])
    listings = lister.listings(rows)
    depths = {kind: depth_in(rows, f"{kind}_bits", mistakes) for kind in _KINDS}
    edges = bin_edges_in(rows, mistakes)

    survey = _Survey(options, mistakes)
    by_recording: dict[Path, list[Listing]] = defaultdict(list)
    for listing in listings:
        if lister.is_chosen(listing.subject):
            by_recording[listing.path].append(listing)
    for own in by_recording.values():
        survey.add(own)
    entries = _with_final_labels(survey.entries, edges, mistakes)
    mistakes.raise_if_any()
    if not rows:
        raise CodecError(f"{path} lists no recordings under its header")
    chosen = choose_subjects(subjects, natural_order(each.subject for each in listings), name)

    classes = _classes_of(name, entries)
    eeg, emg = (_describe(kind, survey.signals[kind], depths[kind]) for kind in _KINDS)
    return own_dataset(
        entries,
        _Reader(tuple(assign_groups(entries)), survey.recordings, survey.options),
        name=name,
        credit=credit,
        tasks={TASK: classes},
        eeg=eeg,
        emg=emg,
        subjects=chosen,
        epoch_s=None if None in survey.epochs_s else min(filter(None, survey.epochs_s)),
    )


class _Survey:
    """Opens each recording once, to check it and to find its trials. No samples are kept."""

    def __init__(self, options: dict[str, Any], mistakes: Mistakes) -> None:
        self.options = options
        self.signals: dict[str, RecordedSignal | None] = {}
        self.entries: list[Entry] = []
        self.recordings: dict[str, tuple[Path, tuple[Path, ...]]] = {}
        self.epochs_s: set[float | None] = set()
        self._mistakes = mistakes

    def add(self, listings: list[Listing]) -> None:
        """`listings` are all those of one recording."""
        first = listings[0]
        for listing in listings:
            # Among several trials of a recording, an empty onset is a slip rather than its start.
            if listing.label and listing.onset_s is None and len(listings) > 1:
                self._mistakes.add(
                    f"{listing.where} has no onset, which is needed since its recording has "
                    f"{len(listings)} rows"
                )
        with self._mistakes.noting(first.where):
            signals = self._open(first)
            self.recordings[first.name] = first.path, signals.files
            self._find_trials(listings, signals)

    def _open(self, listing: Listing) -> Signals:
        signals = open_signals(listing.path, **self.options)
        if not self.signals:
            self._adopt_channels(listing.path, signals)
        for kind, usual in self.signals.items():
            own = getattr(signals, kind)
            if own and usual and not math.isclose(own.rate, usual.rate, rel_tol=_RATE_TOLERANCE):
                self._mistakes.add(
                    f"{listing.where}: the {kind.upper()} of {listing.path.name} is at "
                    f"{own.rate:g} Hz, but at {usual.rate:g} Hz in the first recording. One "
                    "profile serves one rate, so list them in separate manifests"
                )
        return signals

    def _adopt_channels(self, path: Path, signals: Signals) -> None:
        """Later recordings must give the same channels, in the same order."""
        self.signals = {"eeg": signals.eeg, "emg": signals.emg}
        is_unasked = self.options["emg"] is None
        if is_unasked and signals.eeg and signals.emg and signals.emg.rate < _SLOWEST_HZ:
            notify(f"the EMG of {path.name} is left out, as it is at only {signals.emg.rate:g} Hz")
            self.signals["emg"] = None
        names = {kind: each.channels if each else () for kind, each in self.signals.items()}
        self.options = self.options | names

    def _find_trials(self, listings: list[Listing], signals: Signals) -> None:
        found = []
        for listing in listings:
            with self._mistakes.noting(listing.where):
                found.append(trials_of(listing, signals))
        # Rows may spell one path in several ways.
        entries = [e._replace(recording=listings[0].name) for each in found for e in each.entries]
        self.entries += find_faults(entries, signals.duration, bad_stretches(signals, found))
        self.epochs_s.update(each.epoch_s for each in found)


def _with_final_labels(entries: list[Entry], edges: list[float], mistakes: Mistakes) -> list[Entry]:
    labels = one_spelling(entry.label for entry in entries)
    if edges:
        numbers = {text: value for text in labels if (value := as_number(text)) is not None}
        if labels and not numbers:
            mistakes.add(f"bin_edges needs labels that are numbers, and not {next(iter(labels))!r}")
        labels |= {text: bin_name(value, edges) for text, value in numbers.items()}
    return [entry._replace(label=labels[entry.label]) for entry in entries]


def _classes_of(name: str, entries: list[Entry]) -> tuple[str, ...]:
    if not (labels := [entry.label for entry in entries if not entry.fault]):
        faults = Counter(entry.fault for entry in entries)
        raise CodecError(
            f"{name} has no usable trial: "
            f"{'; '.join(f'{count} with {fault}' for fault, count in faults.items())}. "
            "Onset and duration are in seconds"
        )
    classes = check_classes(labels, where=name, how_to_bin=_HOW_TO_BIN)
    if lost := {entry.label for entry in entries if entry.fault != UNSCORED} - set(classes):
        notify(f"{name}: every trial of {', '.join(map(repr, natural_order(lost)))} is broken")
    return classes


def _describe(kind: str, signal: RecordedSignal | None, bits: int | None) -> SignalInfo | None:
    if signal is None:
        return None
    column = f"the manifest's column '{kind}_bits'"
    depth = depth_or_assumed(kind, bits or signal.adc_bits, give_in=column)
    return SignalInfo(signal.channels, signal.rate, depth)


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
        return repr(([e for e in self.entries if e.subject == subject], contents, self.options))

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
                labels={TASK: entry.label},
                eeg=eeg,
                emg=emg,
                role=entry.role,
                recording=part,
                start_s=entry.onset_s,
                group_is_made_up=entry.group_is_made_up,
            )
