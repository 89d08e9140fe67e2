"""From labelled trials to a table of unquantised features, a row a segment."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError, suggest
from cmccodec.analysis.extractor import check_families, extract, inputs_of
from cmccodec.datasets import Dataset, SignalInfo, Trial
from cmccodec.encoder import count_raw_bits
from cmccodec.features.base.family import Family
from cmccodec.features.base.setup import EEG_HIGH_HZ, Setup, Signal
from cmccodec.profile import Profile
from cmccodec.wire import quality

TOO_SHORT = "less signal than one segment"

_COLUMNS = (
    "values",
    "flags",
    "subjects",
    "groups",
    "is_group_made_up",
    "recordings",
    "trials",
    "starts_s",
    "positions",
    "n_in_trial",
    "roles",
    "cycles",
    "outside_hold",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Segments:
    """Every array has a row for each segment, in the order of recording.

    Attributes:
        names: Of the columns of `values`.
        flags: Quality flags, over all channels that the features read.
        labels: For each task, the class, or "" where the trial takes no part in it.
        groups, recordings, trials: Names that start with the subject, and so are unique. A trial
            that names no recording is taken to come from one with the rest of its group.
        is_group_made_up: Whether the loader drew the group, for want of a real one.
        starts_s: When the trial starts in its recording, or NaN.
        positions, n_in_trial: The segment's number within its trial, and how many the trial has.
        roles: "train" or "test" where the data set has a fixed split, else "".
        cycles: The trial's `cycle`, or -1.
        skipped: How many trials gave no segment, by cause.
    """

    setup: Setup
    names: tuple[str, ...]
    values: np.ndarray
    flags: np.ndarray
    labels: Mapping[str, np.ndarray]
    subjects: np.ndarray
    groups: np.ndarray
    is_group_made_up: np.ndarray
    recordings: np.ndarray
    trials: np.ndarray
    starts_s: np.ndarray
    positions: np.ndarray
    n_in_trial: np.ndarray
    roles: np.ndarray
    cycles: np.ndarray
    outside_hold: np.ndarray
    skipped: Counter[str]

    def __len__(self) -> int:
        return len(self.flags)

    @property
    def is_faulty(self) -> np.ndarray:
        """Whether the samples were bad. Saturation is a quantiser's doing, and does not count."""
        return (self.flags & ~quality.SATURATED) != 0

    def take(self, rows: np.ndarray) -> "Segments":
        """The segments that a mask or indices choose."""
        return replace(
            self,
            labels={task: each[rows] for task, each in self.labels.items()},
            **{name: getattr(self, name)[rows] for name in _COLUMNS},
        )

    def for_task(self, task: str) -> "Segments":
        if task not in self.labels:
            raise CodecError(f"there is no task {task!r}. {suggest(task, self.labels)}")
        return self.take(self.labels[task] != "")

    def raw_bits(self, profile: Profile) -> np.ndarray:
        """Each segment's share of the samples that `profile` reads, with overlaps counted once."""
        counts, which = np.unique(self.n_in_trial, return_inverse=True)
        return np.array([count_raw_bits(profile, int(n)) / n for n in counts])[which]


def setup_for(
    dataset: Dataset, *, segment_s: float | None = None, hop_s: float | None = None
) -> Setup:
    """The data set's signals behind the paper's filters, by default in its usual segments."""
    segment_s = dataset.segment_s if segment_s is None else segment_s
    if hop_s is None:
        hop_s = segment_s if dataset.hop_s is None else dataset.hop_s

    def signal(info: SignalInfo | None, high_hz: float | None) -> Signal | None:
        if info is None:
            return None
        return Signal(
            channels=info.channels, rate=info.rate, adc_bits=info.adc_bits, high_hz=high_hz
        )

    return Setup(
        eeg=signal(dataset.eeg, EEG_HIGH_HZ),
        emg=signal(dataset.emg, None),
        segment=segment_s,
        hop=hop_s,
    )


def narrow_setup(setup: Setup, families: Sequence[Family]) -> Setup:
    """`setup` without a signal that no family reads, as a profile must be."""
    return replace(
        setup,
        eeg=setup.eeg if inputs_of(families, "eeg") else None,
        emg=setup.emg if inputs_of(families, "emg") else None,
    )


def segment_trials(
    trials: Iterable[Trial], setup: Setup, families: Sequence[Family], *, tasks: Iterable[str]
) -> Segments:
    """Run each trial through the encoder's feature half. Trials have the channels of `setup`."""
    setup = narrow_setup(setup, families)
    names = check_families(setup, families)
    values, flags = [np.empty((0, len(names)))], [np.empty(0, dtype=int)]
    kept: list[Trial] = []
    outside_hold = []
    skipped = Counter[str]()
    for trial in trials:
        stretch = trial.cut(setup.segment, setup.hop)
        if stretch is not None:
            signals = {kind: getattr(stretch, kind) for kind in setup.signals}
            features = extract(setup, families, **signals)
        if stretch is None or len(features.flags) <= stretch.frames.start:
            skipped[TOO_SHORT] += 1
            continue
        frames = slice(stretch.frames.start, stretch.frames.stop)
        values.append(features.values[frames])
        flags.append(features.flags[frames])
        kept.append(replace(trial, eeg=None, emg=None))
        outside_hold.append(stretch.outside_hold)

    counts = np.array([len(each) for each in flags[1:]], dtype=int)

    def spread(by_trial: Iterable[object], dtype: type = str) -> np.ndarray:
        return np.repeat(np.array(list(by_trial), dtype=dtype), counts)

    return Segments(
        setup=setup,
        names=names,
        values=np.concatenate(values),
        flags=np.concatenate(flags),
        labels={task: spread(each.labels.get(task, "") for each in kept) for task in tasks},
        subjects=spread(each.subject for each in kept),
        groups=spread(f"{each.subject}/{each.group}" for each in kept),
        is_group_made_up=spread((each.group_is_made_up for each in kept), bool),
        recordings=spread(f"{each.subject}/{each.recording or each.group}" for each in kept),
        trials=spread(f"{each.subject}/{each.name}" for each in kept),
        starts_s=spread((each.start_s for each in kept), float),
        positions=np.arange(counts.sum()) - spread(np.cumsum(counts) - counts, int),
        n_in_trial=spread(counts, int),
        roles=spread(each.role or "" for each in kept),
        cycles=spread((-1 if each.cycle is None else each.cycle for each in kept), int),
        outside_hold=spread(outside_hold, bool),
        skipped=skipped,
    )


def concatenate(tables: Sequence[Segments]) -> Segments:
    """Join the segments of several parts or subjects, which have the same features."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in tables]) for name in _COLUMNS
    }
    return replace(
        tables[0],
        labels={
            task: np.concatenate([each.labels[task] for each in tables])
            for task in tables[0].labels
        },
        skipped=sum((each.skipped for each in tables), Counter()),
        **columns,
    )
