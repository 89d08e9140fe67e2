"""Is a balanced accuracy better than chance? Labels are permuted by whole independent units."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from cmccodec.learning.splits import Fold
from cmccodec.learning.statistics import SIGNIFICANCE
from cmccodec.learning.units import count_labellings

CLEAR_P = 0.005

_HELD_OUT_PERMUTATIONS = 9999
_ENOUGH_HELD_OUT_EXCEEDANCES = 500  # They settle a p-value to within about 4% of itself.
_ENOUGH_EXCEEDANCES = 5
_DRAWN_AT_ONCE = 1111
_TIE = 1e-12

Refit = Callable[[np.ndarray], list[np.ndarray]]


def permutation_p_value(
    labels: np.ndarray,
    groups: np.ndarray,
    units: np.ndarray,
    folds: Sequence[Fold],
    predictions: Sequence[np.ndarray],
    *,
    refit: Refit | None,
    n_refits: int,
    seed: int,
) -> float | None:
    """`predictions` has those of each fold. `refit` trains and predicts for any labels.

    Within one fold, permuting the test labels under fixed predictions is exact. Folds train on
    each other's labels, so their p-values are joined by Bonferroni's rule, which needs no
    independence. That settles strong effects cheaply and is too strict for weak ones: those get a
    test that trains again for each permutation, and pay for the first look. Where even perfect
    predictions would fail, the result is None.
    """
    random = np.random.default_rng(seed)

    def joined(by_fold: Sequence[np.ndarray]) -> float:
        return len(folds) * min(
            _held_out_p_value(labels[test], groups[test], units[test], predicted, random)
            for (_, test), predicted in zip(folds, by_fold, strict=True)
        )

    if (held_out := joined(predictions)) <= CLEAR_P:
        return held_out
    if refit is None or len(folds) == 1:
        can_pass = joined([labels[test] for _, test in folds]) < SIGNIFICANCE
        return min(held_out, 1.0) if can_pass else None

    tested = np.concatenate([fold.test for fold in folds])
    fold_of = np.full(len(labels), -1)
    for number, fold in enumerate(folds):
        fold_of[fold.test] = number
    shuffler = _Shuffler(labels, groups, units, fold_of)
    if 1 / shuffler.count(up_to_swaps=True) + CLEAR_P >= SIGNIFICANCE:
        return None
    observed = _balanced_accuracy(labels[tested], np.concatenate(refit(labels)))
    n_exceeding = n_done = 0
    for n_done, drawn in enumerate(islice(shuffler.others(random), n_refits), start=1):
        permuted = shuffler.classes[drawn[shuffler.unit_of]]
        score = _balanced_accuracy(permuted[tested], np.concatenate(refit(permuted)))
        n_exceeding += score >= observed - _TIE
        if n_exceeding == _ENOUGH_EXCEEDANCES:  # Besag and Clifford's sequential p-value.
            return min(n_exceeding / n_done + CLEAR_P, 1.0)
    return min((n_exceeding + 1) / (n_done + 1) + CLEAR_P, 1.0)


def nearest_mean_refit(
    inputs: Sequence[tuple[np.ndarray, np.ndarray]], folds: Sequence[Fold]
) -> Refit:
    """A linear classifier that costs next to nothing to train again: the nearest class mean.

    `inputs` are each fold's training and test values. They are whitened once, without labels.
    """
    whitened = []
    for training, testing in inputs:
        mean, spread = training.mean(axis=0), training.std(axis=0)
        both = [(each - mean) / np.where(spread > 0, spread, 1) for each in (training, testing)]
        _, sizes, axes = np.linalg.svd(both[0], full_matrices=False)
        # Adding one for each feature shrinks the covariance more, the more of them there are.
        weights = axes.T / np.sqrt(sizes**2 + training.shape[1])
        whitened.append([each @ weights for each in both])

    def refit(labels: np.ndarray) -> list[np.ndarray]:
        classes, numbers = np.unique(labels, return_inverse=True)
        predictions = []
        for (train, _), (training, testing) in zip(folds, whitened, strict=True):
            known = np.unique(numbers[train])
            members = numbers[train] == known[:, np.newaxis]
            means = members @ training / members.sum(axis=1, keepdims=True)
            closeness = testing @ means.T - np.square(means).sum(axis=1) / 2
            predictions.append(classes[known[closeness.argmax(axis=1)]])
        return predictions

    return refit


def _held_out_p_value(
    labels: np.ndarray,
    groups: np.ndarray,
    units: np.ndarray,
    predicted: np.ndarray,
    random: np.random.Generator,
) -> float:
    shuffler = _Shuffler(labels, groups, units, np.zeros(len(labels), dtype=int))
    sizes = np.bincount(shuffler.unit_of)
    votes = [np.bincount(shuffler.unit_of, predicted == each) for each in shuffler.classes]

    def score(drawn: np.ndarray) -> np.ndarray:
        members = (drawn == number for number in range(len(votes)))
        recalls = [each @ hits / (each @ sizes) for each, hits in zip(members, votes, strict=True)]
        return np.sum(recalls, axis=0)

    observed, n_exceeding = score(shuffler.class_of_unit), 0
    for n_done in range(0, _HELD_OUT_PERMUTATIONS, _DRAWN_AT_ONCE):
        is_exceeding = score(shuffler.draw(_DRAWN_AT_ONCE, random)) >= observed - _TIE
        counts = n_exceeding + is_exceeding.cumsum()
        if (n_exceeding := int(counts[-1])) >= _ENOUGH_HELD_OUT_EXCEEDANCES:
            n_needed = n_done + 1 + int(counts.searchsorted(_ENOUGH_HELD_OUT_EXCEEDANCES))
            return _ENOUGH_HELD_OUT_EXCEEDANCES / n_needed
    return (n_exceeding + 1) / (_HELD_OUT_PERMUTATIONS + 1)


class _Shuffler:
    """Permutes units within each group and fold, or across groups if each has a single class."""

    def __init__(
        self, labels: np.ndarray, groups: np.ndarray, units: np.ndarray, fold_of: np.ndarray
    ) -> None:
        _, firsts, self.unit_of = np.unique(units, return_index=True, return_inverse=True)
        self.classes, self.class_of_unit = np.unique(labels[firsts], return_inverse=True)
        group_of, folds = np.unique(groups[firsts], return_inverse=True)[1], fold_of[firsts] + 1
        blocks = group_of + len(firsts) * folds
        if not self._count_mixed(group_of):
            # Folds that were dealt evenly must stay so: uneven ones score lower by chance.
            are_even = 2 * self._count_mixed(folds) > len(np.unique(folds))
            blocks = folds if are_even else np.zeros_like(folds)
        self._block_of = np.unique(blocks, return_inverse=True)[1]

    def count(self, *, up_to_swaps: bool = False) -> float:
        counts = np.zeros((self._block_of.max() + 1, len(self.classes)), dtype=int)
        np.add.at(counts, (self._block_of, self.class_of_unit), 1)
        return count_labellings(counts.tolist(), up_to_swaps=up_to_swaps)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The class of each unit in `count` permutations."""
        shuffled = np.argsort(self._block_of + random.random((count, len(self._block_of))))
        classes = np.empty_like(shuffled)
        classes[:, np.argsort(self._block_of)] = self.class_of_unit[shuffled]
        return classes

    def others(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Every other labelling once, in random order. With few units the test is then exact."""
        seen, n_labellings = {self.class_of_unit.tobytes()}, self.count()
        while len(seen) < n_labellings:
            (drawn,) = self.draw(1, random)
            if drawn.tobytes() not in seen:
                seen.add(drawn.tobytes())
                yield drawn

    def _count_mixed(self, part_of: np.ndarray) -> int:
        """How many parts hold more than one class."""
        pairs = np.unique(part_of * len(self.classes) + self.class_of_unit)
        return int((np.bincount(pairs // len(self.classes)) > 1).sum())


def _balanced_accuracy(labels: np.ndarray, predicted: np.ndarray) -> float:
    return float(
        np.mean([(predicted[labels == each] == each).mean() for each in np.unique(labels)])
    )
