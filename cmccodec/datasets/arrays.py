"""A data set from trials that are already in memory."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.record import check_range, whole_number
from cmccodec.datasets._entries import Entry, Role, assign_groups, role_named
from cmccodec.datasets._labels import as_text, check_classes, one_spelling
from cmccodec.datasets._own_data import TASK, depth_or_assumed, own_dataset
from cmccodec.datasets.catalogue import DATASET_NAMES
from cmccodec.datasets.dataset import Dataset, SignalInfo
from cmccodec.datasets.trial import Samples, Skipped, Trial
from cmccodec.datasets.units import likely_unit
from cmccodec.features.base.setup import MAX_CHANNELS, MAX_RATE_HZ, check_names

_HOW_TO_BIN = "Bin them first: np.digitize(labels, [{low}, {high}]) makes three classes"
_UNGROUPED = "trials"
_DURATION_TOLERANCE = 0.1


def dataset_from_arrays(
    labels: ArrayLike | Mapping[str, ArrayLike],
    *,
    eeg: ArrayLike | Sequence[ArrayLike] | None = None,
    emg: ArrayLike | Sequence[ArrayLike] | None = None,
    eeg_rate: float | None = None,
    emg_rate: float | None = None,
    eeg_names: Sequence[str] | None = None,
    emg_names: Sequence[str] | None = None,
    groups: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
    split: ArrayLike | None = None,
    eeg_adc_bits: int | None = None,
    emg_adc_bits: int | None = None,
    synchronous: bool = True,
    name: str = "arrays",
) -> Dataset:
    """Make a data set for `fit` and `run_study` from a copy of labelled trials.

    Give the trials in the order of recording, since the statistics judge by it. No sample may be
    in two of them.

    Args:
        labels: A class for each trial, which makes the task "label"; or such a list for each of
            several tasks. A trial whose label is None, NaN or "" takes no part in that task.
        eeg, emg: One or both, in µV: (n_trials, n_channels, n_times), or a list of
            (n_channels, n_times) if trials differ in length. NaN is a missing sample.
        eeg_rate, emg_rate: In Hz, for each signal that is given.
        eeg_names, emg_names: Of the channels; by default EEG1, EEG2 and so on.
        groups: For each trial, what you want to generalise over, such as its run or day. A group
            is never on both sides of a split. Without any, trials are divided in blocks of time.
        subjects: For each trial, its subject, who gets a model of their own. By default "1".
        split: "train" or "test" for each trial, in place of leaving groups out.
        eeg_adc_bits, emg_adc_bits: The converter's depth, by which raw bits are counted; by
            default 12, with a notice.
        synchronous: False if EEG and EMG share no clock, so that coherence means nothing.
        name: Shown in reports.

    Raises:
        CodecError: If shapes or lengths disagree, or the labels look like a measurement.
    """
    signals = {
        kind: make_signal(kind, *described)
        for kind, *described in (
            ("eeg", eeg, eeg_rate, eeg_names, eeg_adc_bits),
            ("emg", emg, emg_rate, emg_names, emg_adc_bits),
        )
        if described[0] is not None
    }
    for kind, signal in signals.items():
        if likely_unit(signal.trials[0]) == "V":
            notify(
                f"the {kind.upper()} seems to be in volts, and recordings are read in µV, so a "
                "profile fitted to it would not suit them; multiply it by 1e6"
            )
    return assemble(
        signals,
        labels,
        groups=groups,
        subjects=subjects,
        split=split,
        synchronous=synchronous,
        name=name,
    )


@dataclass(frozen=True)
class HeldSignal:
    """The EEG or the EMG of all trials."""

    info: SignalInfo
    trials: tuple[Samples, ...]


def make_signal(kind: str, samples: Any, rate: Any, names: Any, adc_bits: Any) -> HeldSignal:
    if hasattr(samples, "get_data"):
        raise CodecError(f"{kind} must be an array; dataset_from_epochs takes MNE's Epochs")
    wanted = f"{kind} must be real numbers in the shape (n_trials, n_channels, n_times)"
    try:
        trials = tuple(np.asarray(each).astype(float, casting="same_kind") for each in samples)
    except (TypeError, ValueError) as error:
        raise CodecError(f"{wanted}: {error}") from error
    if not trials:
        raise CodecError(f"{kind} has no trials")
    for number, trial in enumerate(trials):
        if trial.ndim != 2 or not trial.size or len(trial) != len(trials[0]):
            hint = f". For one channel, give {kind}[:, None]" if trial.ndim == 1 else ""
            raise CodecError(f"{wanted}; trial {number} has the shape {trial.shape}{hint}")
    n_channels = len(trials[0])
    if n_channels > min(MAX_CHANNELS, max(trial.shape[1] for trial in trials)):
        raise CodecError(
            f"{wanted}; a trial has the shape {trials[0].shape}. Is time the last axis?"
        )
    if names is None:
        names = [f"{kind.upper()}{number + 1}" for number in range(n_channels)]
    channels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(channels) != n_channels:
        raise CodecError(f"{kind}_names has {len(channels)} names for {n_channels} channels")
    check_names("channel", channels)
    if rate is None:
        raise CodecError(f"give {kind}_rate, in Hz")
    check_range(f"{kind}_rate", rate, 0.001, MAX_RATE_HZ, " Hz")
    bits = None if adc_bits is None else whole_number(f"{kind}_adc_bits", adc_bits, 1, 64)
    depth = depth_or_assumed(kind, bits, give_in=f"{kind}_adc_bits")
    return HeldSignal(SignalInfo(channels, float(rate), depth), trials)


def assemble(
    signals: Mapping[str, HeldSignal],
    labels: Any,
    *,
    groups: Any,
    subjects: Any,
    split: Any,
    name: str,
    synchronous: bool = True,
    starts_s: Sequence[float] | None = None,
    faults: Mapping[int, str] | None = None,
) -> Dataset:
    """`starts_s` puts the trials in order of time, and `faults` has the cause of those to skip."""
    if name in DATASET_NAMES:
        raise CodecError(f"{name!r} is the name of a built-in data set; choose another")
    durations_s = _durations(signals)
    n_trials = len(durations_s)
    by_task = labels if isinstance(labels, Mapping) else {TASK: labels}
    texts = {str(task): _texts("labels", each, n_trials) for task, each in by_task.items()}
    if not texts or not all(map(any, texts.values())):
        raise CodecError("labels must give a class to some trials, in every task")
    group_of, subject_of = (
        [default] * n_trials if given is None else _whole_texts(what, given, n_trials)
        for what, given, default in (("groups", groups, ""), ("subjects", subjects, "1"))
    )
    roles = _roles(split, n_trials)
    order = range(n_trials) if starts_s is None else np.argsort(starts_s, kind="stable").tolist()
    main = next(iter(texts.values()))
    interleaved = _find_interleaved([(subject_of[at], group_of[at]) for at in order])
    entries = [
        Entry(
            recording=_UNGROUPED if subject_of[at] in interleaved else group_of[at] or _UNGROUPED,
            subject=subject_of[at],
            group=group_of[at],
            label=main[at],
            onset_s=at,  # It only has to tell the entries apart.
            duration_s=durations_s[at],
            role=roles[at],
            fault=(faults or {}).get(at, ""),
        )
        for at in order
    ]
    tasks = {
        task: check_classes([e for e in each if e], where=name, how_to_bin=_HOW_TO_BIN)
        for task, each in texts.items()
    }
    eeg, emg = (signals[kind].info if kind in signals else None for kind in ("eeg", "emg"))
    return own_dataset(
        entries,
        _Reader(dict(zip(order, assign_groups(entries), strict=True)), signals, texts, starts_s),
        name=name,
        credit="The user's own trials and labels.",
        tasks=tasks,
        eeg=eeg,
        emg=emg,
        synchronous=synchronous,
    )


def _find_interleaved(trials: Sequence[tuple[str, str]]) -> set[str]:
    """The subjects who return to an earlier group, so that their groups cannot be recordings."""
    seen, latest, found = set(), dict[str, str](), set()
    for subject, group in trials:
        if (subject, group) in seen and latest[subject] != group:
            found.add(subject)
        seen.add((subject, group))
        latest[subject] = group
    return found


def _durations(signals: Mapping[str, HeldSignal]) -> list[float]:
    if not signals:
        raise CodecError("give eeg, emg or both")
    durations_s = [[e.shape[1] / each.info.rate for e in each.trials] for each in signals.values()]
    eeg_s, emg_s = durations_s[0], durations_s[-1]
    if len(eeg_s) != len(emg_s):
        raise CodecError(f"eeg has {len(eeg_s)} trials, and emg has {len(emg_s)}")
    for number, (first, second) in enumerate(zip(eeg_s, emg_s, strict=True)):
        if not math.isclose(first, second, rel_tol=_DURATION_TOLERANCE):
            notify(
                f"trial {number} has {first:g} s of EEG and {second:g} s of EMG, and only what "
                "both cover is used; check the rates"
            )
            break
    return list(map(min, eeg_s, emg_s))


def _texts(what: str, given: Any, n_trials: int) -> list[str]:
    """A text for each trial, empty where it has no value."""
    values = np.asarray(given, dtype=object)
    if values.shape != (n_trials,):
        raise CodecError(
            f"{what} must have one value for each of the {n_trials} trials, got the shape "
            f"{values.shape}"
        )
    texts = list(map(as_text, values))
    spelling = one_spelling(texts)
    return [spelling[text] for text in texts]


def _whole_texts(what: str, given: Any, n_trials: int) -> list[str]:
    if "" in (texts := _texts(what, given, n_trials)):
        raise CodecError(f"{what} has no value for trial {texts.index('')}")
    return texts


def _roles(split: Any, n_trials: int) -> list[Role | None]:
    if split is None:
        return [None] * n_trials
    words = _whole_texts("split", split, n_trials)
    if wrong := [word for word in words if role_named(word) is None]:
        raise CodecError(f"split must be 'train' or 'test' for each trial, got {wrong[0]!r}")
    return list(map(role_named, words))


@dataclass(frozen=True)
class _Reader:
    entries: dict[int, Entry]  # By the trial's number, in order of time.
    signals: Mapping[str, HeldSignal]
    labels: Mapping[str, list[str]]
    starts_s: Sequence[float] | None

    def parts(self, subject: str) -> tuple[str, ...]:
        return (_UNGROUPED,)

    def fingerprint(self, subject: str) -> str:
        digest = hashlib.sha256()
        for at, entry in self._entries_of(subject):
            start_s = None if self.starts_s is None else self.starts_s[at]
            digest.update(repr((entry, self._labels_of(at), start_s)).encode())
            for signal in self.signals.values():
                digest.update(signal.trials[at].tobytes())
        return digest.hexdigest()

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]:
        for at, entry in self._entries_of(subject):
            if entry.fault:
                yield Skipped(entry.fault)
                continue
            samples = {kind: signal.trials[at] for kind, signal in self.signals.items()}
            yield Trial(
                name=f"trial {at}",
                subject=subject,
                group=entry.group,
                labels=self._labels_of(at),
                eeg=samples.get("eeg"),
                emg=samples.get("emg"),
                role=entry.role,
                recording=entry.recording,
                start_s=None if self.starts_s is None else self.starts_s[at],
                group_is_made_up=entry.group_is_made_up,
            )

    def _entries_of(self, subject: str) -> list[tuple[int, Entry]]:
        return [(at, entry) for at, entry in self.entries.items() if entry.subject == subject]

    def _labels_of(self, at: int) -> dict[str, str]:
        return {task: each[at] for task, each in self.labels.items() if each[at]}
