"""Dividing segments into training and test sets, with no sample on both sides."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmccodec._support.errors import CodecError, suggest
from cmccodec.learning.segments import Segments
from cmccodec.learning.units import Units, find_units

SPLITS = ("group", "series", "repetition", "published", "given", "time", "stratified", "subject")

_MOST_GROUP_FOLDS = 10
_STRATIFIED_FOLDS = 5
_TRAINING_SHARE = 0.7
_GAP_S = 1.0


class Fold(NamedTuple):
    """Indices of segments. No segment is in the `test` of two folds of one split."""

    train: np.ndarray
    test: np.ndarray


def make_folds(segments: Segments, task: str, split: str, *, seed: int = 0) -> list[Fold]:
    """The folds of `segments.for_task(task)`, which must be what is passed.

    `split` is a data set's own `split`, "stratified" (by trial), "time" or "subject". Groups
    and fixed splits keep bouts whole where they can; "stratified" and "time" do not.
    """
    if split not in SPLITS:
        raise CodecError(f"unknown split {split!r}. {suggest(split, SPLITS)}")
    labels = segments.labels[task]
    if len(classes := np.unique(labels)) < 2:
        found = f"only the class {str(classes[0])!r}" if len(classes) else "no usable segment"
        raise CodecError(f"the task {task!r} has {found}, and needs at least two classes")
    units = find_units(segments, labels)
    if split in ("published", "given") or (split == "time" and (segments.roles != "").all()):
        folds = [Fold(*(np.flatnonzero(segments.roles == role) for role in ("train", "test")))]
        if not all(map(len, folds[0])):
            raise CodecError(
                f"the split {split!r} needs trials marked for training and trials marked for "
                "testing; use the split 'group' or 'stratified'"
            )
        return _purged(folds, units, labels)
    if split == "time":
        return [_fold_in_time(segments)]
    what, members, most = {
        "stratified": ("trial", segments.trials, _STRATIFIED_FOLDS),
        "subject": ("subject", segments.subjects, len(segments)),
    }.get(split, (split, units.groups, _MOST_GROUP_FOLDS))
    if len(np.unique(members)) < 2:
        raise CodecError(
            f"the split {split!r} leaves out a {what} at a time, but there is only one; "
            "add data, or use the split 'stratified' or 'time'"
        )
    folds = grouped_folds(labels, members, n_folds=most, seed=seed)
    return folds if split == "stratified" else _purged(folds, units, labels)


def grouped_folds(
    labels: np.ndarray, groups: np.ndarray, *, n_folds: int, seed: int = 0
) -> list[Fold]:
    """Keep each group whole. With at most `n_folds` groups, each is left out in turn.

    More groups are dealt out at random, those with the same main class evenly. Unlike
    scikit-learn's stratified splitters, this accepts a class that is rarer than the folds.
    """
    names, group_of = np.unique(groups, return_inverse=True)
    fold_of_group = np.arange(len(names))
    if len(names) > n_folds:
        classes, class_of = np.unique(labels, return_inverse=True)
        counts = np.zeros((len(names), len(classes)), dtype=int)
        np.add.at(counts, (group_of, class_of), 1)
        order = np.lexsort((np.random.default_rng(seed).random(len(names)), counts.argmax(axis=1)))
        fold_of_group[order] = np.arange(len(names)) % n_folds
    fold_of = fold_of_group[group_of]
    return [
        Fold(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
        for fold in np.unique(fold_of)
    ]


def whole_unit_folds(
    segments: Segments, labels: np.ndarray, *, n_folds: int, seed: int
) -> tuple[str, list[Fold]] | None:
    """Leave out the largest unit that leaves every class in training, and say which it is."""
    n_classes = len(np.unique(labels))
    units = find_units(segments, labels)
    for unit, members in (
        ("subject", segments.subjects),
        ("group", units.groups),
        (units.name, units.members if units.name != "trial" else segments.trials),
        ("trial", segments.trials),
    ):
        folds = _purged(grouped_folds(labels, members, n_folds=n_folds, seed=seed), units, labels)
        if all(len(np.unique(labels[fold.train])) == n_classes for fold in folds):
            return unit, folds
    return None


def inner_folds(segments: Segments, labels: np.ndarray, *, n_folds: int, seed: int) -> list[Fold]:
    """Folds of the training segments, with no sample on both sides and every class in training."""
    if found := whole_unit_folds(segments, labels, n_folds=n_folds, seed=seed):
        return found[1]
    lone = [name for name, count in count_trials(segments, labels).items() if count < 2]
    is_lone = np.isin(labels, lone)
    if len(np.unique(labels[~is_lone])) > 1:
        # A class of one trial can be learnt from, though not tested.
        folds = grouped_folds(labels, segments.trials, n_folds=n_folds, seed=seed)
        tests = [fold.test[~is_lone[fold.test]] for fold in folds]
        return [Fold(np.setdiff1d(range(len(labels)), test), test) for test in tests if len(test)]
    unmarked = replace(segments, labels={"": labels}, roles=np.full(len(labels), ""))
    try:
        folds = make_folds(unmarked, "", "time")
    except CodecError:
        folds = []
    if not folds or set(labels[folds[0].train]) != set(labels):
        raise CodecError(
            f"too few trials: the search has only one of {lone[0]!r} to train on, and needs two "
            "to compare its choices; record at least 3 trials of each class"
        )
    return folds


def count_trials(segments: Segments, labels: np.ndarray) -> dict[str, int]:
    return {str(name): len(set(segments.trials[labels == name])) for name in np.unique(labels)}


def _purged(folds: list[Fold], units: Units, labels: np.ndarray) -> list[Fold]:
    """Do not train on the rest of a bout that is under test, unless too little would be left."""
    purged = []
    for train, test in folds:
        kept = train[~np.isin(units.members[train], units.members[test])]
        if len(kept) < len(train) and (2 * len(kept) < len(train) or len(set(labels[kept])) < 2):
            return folds
        purged.append(Fold(kept, test))
    return purged


def _fold_in_time(segments: Segments) -> Fold:
    """Train on the start of each trial and test on its end, with a gap between their samples."""
    setup = segments.setup
    first_test = np.ceil(_TRAINING_SHARE * segments.n_in_trial)
    n_apart = math.ceil((setup.segment + _GAP_S) / setup.hop - 1e-9)
    fold = Fold(
        np.flatnonzero(segments.positions <= first_test - n_apart),
        np.flatnonzero(segments.positions >= first_test),
    )
    if not all(map(len, fold)):
        raise CodecError(
            f"the trials are too short to split each in time, with segments of {setup.segment:g} s "
            f"and a gap of {_GAP_S:g} s; use shorter segments, or the split 'stratified'"
        )
    return fold
