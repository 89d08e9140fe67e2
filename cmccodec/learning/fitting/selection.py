"""Which features to compute: the part of a search that does not depend on the budget."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np
from scipy.special import betaincinv

from cmccodec._support.errors import CodecError
from cmccodec.features.base.per_channel import DEFAULT_FLOOR
from cmccodec.learning.fitting.discriminant import (
    Axes,
    Gaussians,
    class_means,
    nearest_mean_scores,
    relevance,
)
from cmccodec.learning.fitting.validation import Score, margins_of, settle

_MOST_FEATURES = 256
_COUNTS = (1, 2, 4, 8, 16, 32, 64)
# Each with the standard errors by which it must win: the lightest leaves no room for drift.
_LIGHTER_SHRINKAGES = ((0.25, 1.0), (0.02, 3.0))
_CONFIDENCE = 3.0
_FALSE_ALARMS = 0.05
_SUPERSEDED = ("wavelet_", "log_envelope_", "log_power", "log_rms", "hp20_log_mav")


@dataclass(frozen=True)
class Selection:
    """A rule, applied anew to each training set: the `count` best features out of `pool`."""

    name: str
    pool: tuple[int, ...]
    count: int
    shrinkage: float = 1.0

    def describe(self) -> str:
        share = f"{self.count} of " * (self.count < len(self.pool))
        return f"{self.name} ({share}{len(self.pool)})"


class Sample:
    """Training segments, with those held out from them if they belong to an inner fold."""

    def __init__(
        self, values: np.ndarray, targets: np.ndarray, train: np.ndarray, test: np.ndarray
    ) -> None:
        self.values, self.targets = _without_outliers(values[train], targets[train]), targets[train]
        self.test_values, self.test_targets = values[test], targets[test]
        # Rounded, so that the order of duplicated channels does not hang on the signal's units.
        self._relevance = relevance(self.values, self.targets).round(10)
        self._means = class_means(self.values, self.targets)
        self._axes: dict[Selection, Axes] = {}
        self.allocations: dict[Hashable, np.ndarray] = {}

    def columns(self, selection: Selection) -> np.ndarray:
        pool = np.array(selection.pool)
        return np.sort(pool[np.argsort(-self._relevance[pool], kind="stable")[: selection.count]])

    def informative(self, columns: np.ndarray) -> np.ndarray:
        """Those whose relevance is beyond the luck of so many candidates, or else the best one."""
        n_classes, (n_rows, n_candidates) = self.targets.max() + 1, self.values.shape
        shape = (n_classes - 1) / 2, max(n_rows - n_classes, 1) / 2
        by_luck = betaincinv(*shape, 1 - _FALSE_ALARMS / n_candidates)
        beyond = columns[self._relevance[columns] > by_luck]
        return beyond if len(beyond) else columns[[self._relevance[columns].argmax()]]

    def axes(self, selection: Selection) -> Axes:
        """The discriminants of `columns(selection)`."""
        if selection not in self._axes:
            features = self.values[:, self.columns(selection)]
            self._axes[selection] = Gaussians(features, self.targets, selection.shrinkage).axes()
        return self._axes[selection]

    def held_out_margins(self, selection: Selection) -> np.ndarray:
        columns, axes = self.columns(selection), self.axes(selection)
        points, means = (
            axes.apply(self.test_values[:, columns]),
            axes.apply(self._means[:, columns]),
        )
        return margins_of(nearest_mean_scores(points, means), self.test_targets)


def select(
    score: Callable[[Selection], Score],
    blocks: Mapping[str, tuple[int, ...]],
    count_computed: Callable[[Selection], int],
    max_features: int | None = None,
) -> list[Selection]:
    """The first block, which is the cheapest, then the best single block, then the best of all.

    Many features under heavy shrinkage are hard to beat on new data. They stand unless fewer are
    shown to do as well, as when one coupled pair is drowned by hundreds of idle ones. A family
    computes more than is selected from it; no selection makes it more than `max_features`.
    """
    score, count_computed = cache(score), cache(count_computed)

    def fits(selection: Selection) -> bool:
        return max_features is None or count_computed(selection) <= max_features

    def whole(name: str, members: Iterable[str]) -> Selection:
        pool = tuple(chain.from_iterable(blocks[each] for each in members))
        return Selection(name, pool, min(len(pool), _MOST_FEATURES))

    def sizes(largest: Selection) -> list[Selection]:
        counts = {n for n in (*_COUNTS, max_features or 1, largest.count) if n <= largest.count}
        return list(filter(fits, (replace(largest, count=n) for n in sorted(counts))))

    def smallest(holder: Selection, others: list[Selection], confidence: float) -> Selection:
        options = [holder, *others]
        equals = settle([score(each) for each in options], 0, confidence=confidence)
        return min((options[at] for at in equals), key=lambda x: (count_computed(x), x.count))

    def shrunk(holder: Selection) -> Selection:
        for shrinkage, confidence in _LIGHTER_SHRINKAGES if holder.count > 1 else ():
            lighter = replace(holder, shrinkage=shrinkage)
            if not score(holder).matches(score(lighter), confidence=0):
                holder = smallest(holder, [lighter], confidence)
        return holder

    def grown(names: list[str]) -> Selection | None:
        """The blocks `names` and the one more that helps most, and so on while they fit."""
        unions = {x: whole("+".join([*names, x]), [*names, x]) for x in blocks if x not in names}
        if not (fitting := [name for name, union in unions.items() if fits(union)]):
            return None
        best = min(fitting, key=lambda name: score(unions[name]).loss)
        further = grown([*names, best])
        is_better = further and score(further).loss < score(unions[best]).loss
        return further if is_better else unions[best]

    by_block = [options for name in blocks if (options := sizes(whole(name, [name])))]
    if not by_block:
        fewest = min(count_computed(Selection(name, pool, 1)) for name, pool in blocks.items())
        raise CodecError(
            f"these features cannot be had by computing only {max_features}; raise "
            f"--max-features to {fewest}, or change --features and --keep"
        )
    in_one_block = list(chain.from_iterable(by_block))
    first = by_block[0][-1]
    single = smallest(first, in_one_block, _CONFIDENCE)

    # Beside covariances, these have added nothing on any set, and they cost a sensor most.
    has_covariance = any(name.endswith("log_cov") and _is_of_emg(name) for name in blocks)
    usual = [name for name in blocks if not (has_covariance and name.startswith(_SUPERSEDED))]
    of_emg = list(filter(_is_of_emg, usual))
    broadest, without_eeg = whole("all" if len(usual) == len(blocks) else "usual", usual), []
    if 0 < len(of_emg) < len(usual):
        without_eeg = list(filter(fits, [whole("EMG", of_emg)]))
    if not fits(broadest):
        broadest = grown([]) or single
    # Doing without the EEG saves a whole sensor, and so needs no more proof than an equal score.
    broadest = smallest(broadest, without_eeg, 0)
    best = smallest(broadest, in_one_block + sizes(whole("all", blocks)), _CONFIDENCE)
    return [first, single, shrunk(best)]


def _is_of_emg(block: str) -> bool:
    return not block.startswith(("eeg_", "joint_", "cmc"))


def with_relative_floor(values: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """With a dead channel's logarithm as far below its live values as the floor is below 1.

    The floor is the same number in any unit, so its distance from the rest would sway a search.
    It must stay far, or the search would not see what a dead channel does to a projection.
    """
    floor = np.log10(DEFAULT_FLOOR)
    is_dead = (np.abs(values - floor) < 1e-9) | (np.abs(values - 2 * floor) < 1e-9)
    is_dead &= np.array(["log" in name.partition(":")[0] for name in names])
    columns = np.flatnonzero(is_dead.any(axis=0) & ~is_dead.all(axis=0))
    moved = values.copy() if len(columns) else values
    for column in columns:
        moved[is_dead[:, column], column] += values[~is_dead[:, column], column].min()
    return moved


def _without_outliers(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """One dead channel, whose logarithm is at its floor, must not set a variance or a range."""
    low, high = np.quantile(values, [0.03, 0.97], axis=0, method="nearest")
    # A rare class is no outlier.
    medians = [np.median(values[targets == target], axis=0) for target in np.unique(targets)]
    low, high = np.min([low, *medians], axis=0), np.max([high, *medians], axis=0)
    reach = np.where(high > low, high - low, np.inf)
    return np.clip(values, low - reach, high + reach)
