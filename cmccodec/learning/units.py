"""What counts as one independent observation, and whether a score rests on enough of them.

Signals drift. Trials that follow each other with one label share their drift, so a classifier can
tell their class from the time alone. Such a bout is one observation, however many trials it has.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import bdtr

from cmccodec.learning.segments import Segments
from cmccodec.learning.statistics import SIGNIFICANCE

ONE_ORDER = (
    "class and time are confounded within each recording: all have their classes once and in the "
    "same order, so whatever changes in the course of one can pass for the class"
)

_RUNS_TEST_LEVEL = 0.01
_BOUTS_A_BLOCK = 4  # Fewer would leave a block's labels too few orders for a permutation test.
_MOST_BLOCKS = 5
_MEANINGS = {
    "bout": "runs of trials with one label",
    "recording": "each has one label",
    "group": "each has one label",
    "person": "each has one label",
}


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units of some segments. Each has one class.

    Attributes:
        name: "trial", "bout", "recording", "group" or "person".
        members: For each segment, the number of its unit.
        groups: The segments' groups. Those that a loader made up are redrawn to keep units whole.
        recordings: For each segment, the number of its recording.
        is_in_one_order: Whether several recordings all have one bout of each class, in one order.
    """

    name: str
    members: np.ndarray
    groups: np.ndarray
    recordings: np.ndarray
    is_in_one_order: bool = False


class Evidence(NamedTuple):
    """What a held-out score rests on.

    Attributes:
        unit, n_units: The name of the units, and how many were tested.
        least_p: The chance that even a perfect score is luck.
        confound: Why the score can be high without any effect, or "".
    """

    unit: str
    n_units: int
    least_p: float
    confound: str = ""

    @property
    def obstacle(self) -> str:
        """Why the score cannot be judged against chance, or ""."""
        if self.confound or self.least_p < SIGNIFICANCE:
            return self.confound
        return (
            f"with only {count_units(self.unit, self.n_units)}, even a perfect score could be "
            "luck; record more"
        )


def count_units(unit: str, count: int, *, explained: bool = False) -> str:
    """Such as "8 people", or with `explained` "8 people (each has one label)"."""
    noun = unit if count == 1 else "people" if unit == "person" else f"{unit}s"
    return f"{count:,} {noun}" + (f" ({_MEANINGS[unit]})" if explained and unit != "trial" else "")


def find_units(segments: Segments, labels: np.ndarray) -> Units:
    """Decided by the labels and their order alone, never by the signals."""
    trial_of = _numbered(segments.trials)
    firsts = np.unique(trial_of, return_index=True)[1]
    subjects, recordings, groups, classes = (
        _numbered(each[firsts])
        for each in (segments.subjects, segments.recordings, segments.groups, labels)
    )
    if subjects.max() and _has_one_class_each(subjects, classes):
        return Units("person", subjects[trial_of], segments.subjects, recordings[trial_of])

    units = bouts = _find_bouts(subjects, recordings, classes)
    is_made_up = segments.is_group_made_up[firsts]
    if not is_made_up.any() and _has_one_class_each(groups, classes):
        units = _joined(bouts, groups)
    if units.max() + 1 == len(firsts):
        return Units("trial", trial_of, segments.groups, recordings[trial_of])

    names = segments.groups[firsts]
    if is_made_up.any() and _count_recurring(units, classes) > 1:
        blocks = _blocks_of_whole_bouts(subjects, recordings, units).astype(str)
        names = np.where(is_made_up, segments.recordings[firsts] + " block " + blocks, names)
    if _are_alike(units, groups) and (names != segments.recordings[firsts]).any():
        name = "group"
    else:
        name = "recording" if _are_alike(units, recordings) else "bout"
    is_in_one_order = _is_in_one_order(recordings, bouts, classes)
    return Units(name, units[trial_of], names[trial_of], recordings[trial_of], is_in_one_order)


def weigh_evidence(
    units: Units, labels: np.ndarray, folds: Sequence[tuple[np.ndarray, np.ndarray]]
) -> Evidence:
    """`folds` are pairs of the rows for training and the rows for testing."""
    tested = np.concatenate([test for _, test in folds])
    counts = count_by_class(units.members[tested], labels[tested])
    # Across folds the classifier learns from the tested labels, so swapped classes score alike.
    least_p = 1 / count_labellings([counts], up_to_swaps=len(folds) > 1)
    confound = ""
    other = "person" if units.name == "person" else "time"
    if units.name != "person" and _count_recurring(units.members, labels) < 2:
        confound = (
            "class and time are confounded: no two classes come back after another one, so drift "
            "alone can tell them apart. Alternate the classes, or record each in several sessions"
        )
    elif _is_on_both_sides(units.members, folds):
        confound = (
            f"class and {other} are confounded: the split trains and tests on parts of the same "
            f"{units.name}, which a classifier can recognise whatever its class. Use a split that "
            f"keeps each {units.name} whole"
        )
    elif _are_told_by_recording(units.recordings, labels) and _is_on_both_sides(
        units.recordings, folds
    ):
        confound = (
            "class and time are confounded: most classes have a single recording, which a "
            "classifier can recognise whatever its class. Put several classes in each recording, "
            "and each class in several recordings"
        )
    return Evidence(units.name, sum(counts), least_p, confound)


def count_by_class(members: np.ndarray, labels: np.ndarray) -> list[int]:
    """How many units each class has, in the order of `np.unique(labels)`."""
    firsts = np.unique(members, return_index=True)[1]
    return np.unique(labels[firsts], return_counts=True)[1].tolist()


def count_labellings(blocks: Iterable[Sequence[int]], *, up_to_swaps: bool = False) -> float:
    """The ways to deal out labels within blocks, given each block's units of each class.

    With `up_to_swaps`, those that only exchange the names of classes count as one.
    """
    rows = list(blocks)
    log_count = sum(
        math.lgamma(sum(row) + 1) - sum(math.lgamma(n + 1) for n in row) for row in rows
    )
    if up_to_swaps:
        log_count -= sum(math.lgamma(n + 1) for n in Counter(zip(*rows, strict=True)).values())
    return float(round(math.exp(min(log_count, 100))))


def _find_bouts(subjects: np.ndarray, recordings: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Each trial's bout. If the order could be random, every trial stands alone."""
    order = np.argsort(recordings, kind="stable")
    is_next = np.diff(recordings[order]) == 0
    is_change = np.diff(classes[order]) != 0
    counts = np.zeros((subjects.max() + 1, classes.max() + 1))
    np.add.at(counts, (subjects, classes), 1)
    totals = counts.sum(axis=1)
    change_chances = (totals**2 - np.square(counts).sum(axis=1)) / np.maximum(totals**2 - totals, 1)
    n_pairs, n_changes = int(is_next.sum()), int((is_next & is_change).sum())
    n_expected = change_chances[subjects[order][1:][is_next]].sum()
    # The runs test needs many trials. Half the changes is evidence enough among few.
    if not n_expected or (
        2 * n_changes > n_expected
        and bdtr(n_changes, n_pairs, min(n_expected / n_pairs, 1)) > _RUNS_TEST_LEVEL
    ):
        return np.arange(len(classes))
    bouts = np.empty(len(classes), dtype=int)
    bouts[order] = np.cumsum([0, *(is_change | ~is_next)])
    return bouts


def _blocks_of_whole_bouts(
    subjects: np.ndarray, recordings: np.ndarray, bouts: np.ndarray
) -> np.ndarray:
    """Cut each recording into unbroken stretches that hold equally many bouts."""
    blocks = np.empty(len(bouts), dtype=int)
    for recording in range(recordings.max() + 1):
        is_own = recordings == recording
        ranks = bouts[is_own] - bouts[is_own].min()
        is_alone = (subjects == subjects[is_own][0]).sum() == is_own.sum()
        n_bouts = ranks.max() + 1
        n_blocks = np.clip(n_bouts // _BOUTS_A_BLOCK, 1 + is_alone, _MOST_BLOCKS)
        blocks[is_own] = 1 + ranks * n_blocks // n_bouts
    return blocks


def _is_in_one_order(recordings: np.ndarray, bouts: np.ndarray, classes: np.ndarray) -> bool:
    firsts = np.unique(bouts, return_index=True)[1]
    orders = {tuple(classes[firsts][recordings[firsts] == each]) for each in set(recordings)}
    return bool(recordings.any()) and [len(each) for each in orders] == [classes.max() + 1]


def _are_told_by_recording(recordings: np.ndarray, labels: np.ndarray) -> bool:
    """As with a file for each gesture, even if rest comes between its repeats."""
    homes = [np.unique(recordings[labels == each]) for each in np.unique(labels)]
    lone = [each[0] for each in homes if len(each) == 1]
    return len(set(lone)) > 1 and 2 * len(lone) > len(homes)


def _is_on_both_sides(parts: np.ndarray, folds: Sequence[tuple[np.ndarray, np.ndarray]]) -> bool:
    return any(np.isin(parts[test], parts[train]).any() for train, test in folds)


def _numbered(names: np.ndarray) -> np.ndarray:
    """Number the distinct names from 0, in the order in which they first occur."""
    _, firsts, inverse = np.unique(names, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[inverse]


def _joined(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The finest partition that keeps the parts of both whole."""
    size = 2 * len(one)
    links = coo_array((np.ones(len(one)), (one, len(one) + other)), shape=(size, size))
    return _numbered(connected_components(links, directed=False)[1][one])


def _has_one_class_each(parts: np.ndarray, classes: np.ndarray) -> bool:
    return len(set(zip(parts.tolist(), classes.tolist(), strict=True))) == parts.max() + 1


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    return one.max() == other.max() and _has_one_class_each(one, other)


def _count_recurring(members: np.ndarray, labels: np.ndarray) -> int:
    return sum(count > 1 for count in count_by_class(members, labels))
