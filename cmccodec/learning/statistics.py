"""Scores, and intervals that allow for segments of one group or trial being alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtrc, stdtrit

FEWEST_SUBJECTS_FOR_SPREAD = 5

_TAIL = 0.025


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


class Scorer:
    """Scores the predictions for one set of test segments."""

    def __init__(self, labels: np.ndarray, groups: np.ndarray, trials: np.ndarray) -> None:
        _, self._class_of, self._sizes = np.unique(labels, return_inverse=True, return_counts=True)
        _, firsts, trial_of = np.unique(trials, return_index=True, return_inverse=True)
        group_of = np.unique(groups, return_inverse=True)[1]
        self._cluster_of = group_of if group_of.max() else trial_of
        self._trials_by_class = np.bincount(self._class_of[firsts])
        self.majority = float(self._sizes.max() / len(labels))
        self.chance = 1 / len(self._sizes)

    def accuracy(self, correct: np.ndarray) -> Estimate:
        """`correct` is 1 or 0 for each segment, or its mean over several draws of packet loss."""
        value = float(correct.mean())
        return self._estimate(value, (correct - value) / len(correct), self._trials_by_class.sum())

    def balanced_accuracy(self, correct: np.ndarray) -> Estimate:
        n_classes = len(self._sizes)
        recalls = np.bincount(self._class_of, correct) / self._sizes
        shares = (correct - recalls[self._class_of]) / (n_classes * self._sizes[self._class_of])
        n_trials = n_classes**2 / (1 / self._trials_by_class).sum()
        return self._estimate(float(recalls.mean()), shares, n_trials)

    def _estimate(self, value: float, shares: np.ndarray, n_trials: float) -> Estimate:
        """Korn and Graubard's interval: Clopper-Pearson at the effective number of observations.

        That number follows from how much the clusters differ, and never exceeds the trials. A
        bootstrap of so few clusters would be too narrow, and has no width at a perfect score.
        """
        totals = np.bincount(self._cluster_of, shares)
        n_clusters, n_effective = len(totals), n_trials
        if n_clusters > 1 and (spread := np.square(totals).sum()) > 1e-20:
            variance = spread * n_clusters / (n_clusters - 1)
            t_trials, t_clusters = stdtrit([max(n_trials, n_clusters) - 1, n_clusters - 1], _TAIL)
            n_effective = min(
                n_trials, value * (1 - value) / variance * (t_trials / t_clusters) ** 2
            )
        return Estimate(value, *_clopper_pearson(value, n_effective))


def _clopper_pearson(share: float, count: float) -> tuple[float, float]:
    """The 95% interval of a share among `count` independent observations."""
    right, wrong = share * count, (1 - share) * count
    low = betaincinv(right, wrong + 1, _TAIL) if share > 0 else 0.0
    high = betaincinv(right + 1, wrong, 1 - _TAIL) if share < 1 else 1.0
    return float(low), float(high)


def confusion(labels: np.ndarray, predicted: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """Counts, with a row for each true class and a column for each predicted one."""
    order, n = np.argsort(classes), len(classes)
    rows, columns = (order[np.sort(classes).searchsorted(each)] for each in (labels, predicted))
    return np.bincount(n * rows + columns, minlength=n * n).reshape(n, n)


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
    margin = float(stdtrit(n - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(n))
    return Estimate(mean, max(mean - margin, 0.0), min(mean + margin, 1.0))


def combine_p_values(p_values: Sequence[float]) -> float:
    """Fisher's method, for independent subjects."""
    return float(chdtrc(2 * len(p_values), -2 * np.log(p_values).sum()))
