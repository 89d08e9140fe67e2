"""The inner folds by which a classifier tunes itself on its training data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.preprocessing import StandardScaler

from cmccodec._support.errors import notify
from cmccodec.learning.splits import grouped_folds

MAX_FOLDS = 4
# Overlapping windows say much the same, so a search loses little by reading only this many.
_ROWS_IN_ALL = 420
_FEWEST_ROWS_A_CLASS = 20


class Fold(NamedTuple):
    train: np.ndarray
    train_targets: np.ndarray
    test: np.ndarray
    test_targets: np.ndarray


def inner_folds(values: np.ndarray, targets: np.ndarray, groups: Any) -> list[Fold]:
    """Thinned, standardised folds. There are none if no split leaves each class in training."""
    rows = thinned_rows(targets)
    folds = []
    for is_test in held_out_rows(targets, groups):
        train, test = rows[~is_test[rows]], rows[is_test[rows]]
        if len(test) and len(np.unique(targets[train])) == targets.max() + 1:
            scaler = StandardScaler().fit(values[train])
            seen, unseen = scaler.transform(values[train]), scaler.transform(values[test])
            folds.append(Fold(seen, targets[train], unseen, targets[test]))
    if not folds:
        notify(
            "there are too few separate trials to tune the classifier, so it keeps its default "
            "settings; two trials of each class are enough"
        )
    return folds


def thinned_rows(targets: np.ndarray) -> np.ndarray:
    """As many rows of each class, so that accuracy on them is balanced accuracy."""
    n_classes = targets.max() + 1
    n_rows = max(_ROWS_IN_ALL // n_classes, _FEWEST_ROWS_A_CLASS)
    kept = []
    for target in range(n_classes):
        own = np.flatnonzero(targets == target)
        kept.append(own[np.linspace(0, len(own) - 1, min(n_rows, len(own))).round().astype(int)])
    return np.concatenate(kept)


def held_out_rows(targets: np.ndarray, groups: Any) -> Iterator[np.ndarray]:
    """A mask for each fold. Without groups, each class is cut into unbroken stretches."""
    classes = [np.flatnonzero(targets == target) for target in range(targets.max() + 1)]
    if groups is None:
        groups = np.zeros(len(targets), dtype=int)
        for own in classes:
            groups[own] = np.arange(len(own)) * MAX_FOLDS // len(own)
    # No more folds than a class has groups, so that each fold tests every class that it can.
    counts = [len(np.unique(np.asarray(groups)[own])) for own in classes]
    n_folds = min([MAX_FOLDS, *(count for count in counts if count > 1)])
    for fold in grouped_folds(targets, groups, n_folds=n_folds):
        yield np.isin(np.arange(len(targets)), fold.test)
