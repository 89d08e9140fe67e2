"""Scores, and intervals that allow for segments of one group, bout or trial being alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtrc, stdtrit

SIGNIFICANCE = 0.05
FEWEST_SUBJECTS_FOR_SPREAD = 5
FEWEST_CLUSTERS = 4  # The spread of fewer gives an interval too wide to be of much use.

_TAIL = SIGNIFICANCE / 2


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float

    def reaching(self, chance: float) -> "Estimate":
        """With an interval that does not end below `chance`.

        Cross-validation often lands there without any effect, because whatever a test fold has
        more of, its training has less of.
        """
        return self._replace(high=max(self.high, chance))


class Scorer:
    """Scores the predictions for one set of test segments.

    Each argument has an entry for each segment. `units` are the independent ones, if these are
    larger than trials.
    """

    def __init__(
        self,
        labels: np.ndarray,
        groups: np.ndarray,
        trials: np.ndarray,
        units: np.ndarray | None = None,
    ) -> None:
        _, self._class_of, self._sizes = np.unique(labels, return_inverse=True, return_counts=True)
        _, firsts, trial_of = np.unique(trials, return_index=True, return_inverse=True)
        group_of = np.unique(groups, return_inverse=True)[1]
        self._unit_of = trial_of if units is None else np.unique(units, return_inverse=True)[1]
        self._clusterings = [group_of] if group_of.max() else []
        if not self._clusterings or self._unit_of.max() < trial_of.max():
            self._clusterings.append(self._unit_of)
        self._trials_by_class = np.bincount(self._class_of[firsts])
        self.majority = float(self._sizes.max() / len(labels))
        self.chance = 1 / len(self._sizes)

    def accuracy(self, correct: np.ndarray) -> Estimate:
        """`correct` is 1 or 0 for each segment, or its mean over several draws of packet loss."""
        value, weights = float(correct.mean()), np.full(len(correct), 1 / len(correct))
        return self._estimate(value, correct - value, weights, self._trials_by_class.sum())

    def balanced_accuracy(self, correct: np.ndarray) -> Estimate:
        """The mean recall of the classes."""
        n_trials = len(self._sizes) ** 2 / (1 / self._trials_by_class).sum()
        estimate = self._estimate(*linearise_balanced(self._class_of, correct), n_trials)
        return estimate.reaching(self.chance)

    def _estimate(
        self, value: float, residuals: np.ndarray, weights: np.ndarray, n_trials: float
    ) -> Estimate:
        """Korn and Graubard's interval: Clopper-Pearson at the effective number of observations.

        That number follows from how much the clusters differ, and never exceeds the trials. A
        bootstrap of so few clusters would be too narrow, and has no width at a perfect score.
        """
        n_effective = n_trials
        for cluster_of in self._clusterings:
            totals = np.bincount(cluster_of, weights * residuals)
            if (n_clusters := len(totals)) > 1 and (spread := np.square(totals).sum()) > 1e-20:
                variance = spread * n_clusters / (n_clusters - 1)
                freedoms = [max(n_trials, n_clusters) - 1, n_clusters - 1]
                t_trials, t_clusters = stdtrit(freedoms, _TAIL)
                n_supported = value * (1 - value) / variance * (t_trials / t_clusters) ** 2
                n_effective = min(n_effective, n_supported)
        low, high = _clopper_pearson(value, n_effective)
        # Units that agree say little of a kind that none of them belongs to, and which could be
        # all wrong or all right. The exponent is one over Kish's effective number of units.
        seen = float(_TAIL ** np.square(np.bincount(self._unit_of, weights)).sum())
        return Estimate(value, min(low, seen * value), max(high, 1 - seen * (1 - value)))


def linearise_balanced(
    class_of: np.ndarray, correct: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The balanced accuracy, and each segment's residual and weight in it.

    `class_of` numbers the classes from 0 without a gap.
    """
    sizes = np.bincount(class_of)
    recalls = np.bincount(class_of, correct) / sizes
    return float(recalls.mean()), correct - recalls[class_of], 1 / (len(sizes) * sizes[class_of])


def student_interval(value: float, residuals: np.ndarray) -> Estimate:
    """For a value whose error is the sum of independent `residuals`, which add up to zero."""
    if (n := len(residuals)) < 2:
        return Estimate(value, -np.inf, np.inf)
    margin = float(stdtrit(n - 1, 1 - _TAIL) * np.sqrt(np.square(residuals).sum() * n / (n - 1)))
    return Estimate(value, value - margin, value + margin)


def _clopper_pearson(share: float, count: float) -> tuple[float, float]:
    """The 95% interval of a share among `count` independent observations."""
    right, wrong = share * count, (1 - share) * count
    low = betaincinv(right, wrong + 1, _TAIL) if share > 0 else 0.0
    high = betaincinv(right + 1, wrong, 1 - _TAIL) if share < 1 else 1.0
    return float(low), float(high)


def number_classes(labels: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """The place of each label in `classes`."""
    return np.argsort(classes)[np.sort(classes).searchsorted(labels)]


def confusion(labels: np.ndarray, predicted: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """Counts, with a row for each true class and a column for each predicted one."""
    n = len(classes)
    cells = n * number_classes(labels, classes) + number_classes(predicted, classes)
    return np.bincount(cells, minlength=n * n).reshape(n, n)


def kappa(counts: np.ndarray) -> float | None:
    """Cohen's kappa of a confusion matrix. It has no value if all is in one class."""
    shares = counts / counts.sum()
    by_chance = shares.sum(axis=0) @ shares.sum(axis=1)
    return float((shares.trace() - by_chance) / (1 - by_chance)) if by_chance < 1 else None


def macro_f1(counts: np.ndarray) -> float:
    """The mean F1 of the classes that occur or are predicted."""
    totals = counts.sum(axis=0) + counts.sum(axis=1)
    return float((2 * counts.diagonal()[totals > 0] / totals[totals > 0]).mean())


def mean_over_subjects(estimates: Sequence[Estimate]) -> Estimate:
    """The mean, with Student's interval over subjects.

    A few subjects, or equal scores, say nothing of how people differ. The interval is then that
    of these subjects' mean, joined from their own intervals.
    """
    values, lows, highs = np.array(estimates).T
    mean, n = float(values.mean()), len(values)
    if n < FEWEST_SUBJECTS_FOR_SPREAD or np.ptp(values) == 0:
        below, above = (float(np.linalg.norm(ends - values)) / n for ends in (lows, highs))
        return Estimate(mean, mean - below, mean + above)
    _, low, high = student_interval(mean, (values - mean) / n)
    return Estimate(mean, max(low, 0.0), min(high, 1.0))


def combine_p_values(p_values: Sequence[float]) -> float:
    """Fisher's method, for independent subjects."""
    return float(chdtrc(2 * len(p_values), -2 * np.log(p_values).sum()))
