"""Folds that keep related segments together, and the score by which choices are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cmccodec._support.errors import CodecError

# A margin of a quarter of the usual one counts as an eighth of an error.
_STEEPNESS = 8.0
# A difference of less than this share of one segment's error is no difference.
_NEGLIGIBLE_SEGMENTS = 0.3


class Score(NamedTuple):
    """Means over classes. `loss` is the error rate with near misses counted in part.

    Accuracy alone reaches 100% for many choices, and cannot rank them. `by_trial` holds each
    trial's share of the loss, and `resolution` is the least difference in it that means anything.
    """

    loss: float
    balanced_accuracy: float
    by_trial: np.ndarray
    resolution: float

    def matches(self, other: "Score", *, confidence: float) -> bool:
        """Whether this is no worse than `other`, by `confidence` standard errors over trials."""
        differences = self.by_trial - other.by_trial
        standard_error = differences.std() * np.sqrt(len(differences))
        return self.loss + confidence * standard_error <= other.loss + self.resolution


def score_margins(margins: np.ndarray, targets: np.ndarray, trials: np.ndarray) -> Score:
    """The held-out segments of all folds together. `trials` numbers them from 0."""
    weights = 1 / np.bincount(targets)[targets]
    weights /= weights.sum()
    usual = max(float(np.median(np.abs(margins))), 1e-12)
    by_trial = np.bincount(trials, weights * expit(-_STEEPNESS * margins / usual))
    accuracy = float(np.average(np.heaviside(margins, 1 / (targets.max() + 1)), weights=weights))
    return Score(float(by_trial.sum()), accuracy, by_trial, _NEGLIGIBLE_SEGMENTS / len(margins))


def settle(scores: Sequence[Score], holder: int, *, confidence: float) -> list[int]:
    """The places of the equal best among scores shown to match the holder's, itself included.

    With few trials the lowest of many losses is mostly luck, so a sound default has to be beaten.
    """
    proven = [
        at
        for at, score in enumerate(scores)
        if score.matches(scores[holder], confidence=confidence)
    ]
    best = min((scores[at] for at in proven), key=lambda score: score.loss)
    return [at for at in proven if scores[at].matches(best, confidence=0)]


def margins_of(scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """By how much the true class leads the best other. One column stands for the second of two."""
    if scores.ndim == 1:
        return np.where(targets == 1, scores, -scores)
    is_true = targets[:, np.newaxis] == np.arange(scores.shape[1])
    return scores[is_true] - np.where(is_true, -np.inf, scores).max(axis=1)


def check_classes(labels: np.ndarray) -> None:
    if len(classes := np.unique(labels)) < 2:
        found = f"only the class {str(classes[0])!r}" if len(classes) else "no usable segment"
        raise CodecError(f"fitting needs two classes or more, and there is {found}; add trials")
