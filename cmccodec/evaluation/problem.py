"""One subject's task under one split: the segments, their labels and the folds."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.evaluation.own import OwnClassifier
from cmccodec.evaluation.plan import Plan
from cmccodec.learning.classifiers import make_classifier
from cmccodec.learning.roundtrip import Received, roundtrip
from cmccodec.learning.segments import Segments
from cmccodec.learning.splits import Fold, make_folds
from cmccodec.learning.units import Evidence, Units, find_units, weigh_evidence
from cmccodec.profile import Profile

EVERYONE = "all"


class Question(NamedTuple):
    """`subject` is `EVERYONE` if the plan pools the task."""

    subject: str
    task: str
    split: str


@dataclass(frozen=True, eq=False)
class Problem:
    """`n_left_out` counts the subject's segments of this task that their quality mark excluded."""

    plan: Plan
    question: Question
    segments: Segments
    units: Units
    folds: list[Fold]
    n_left_out: int
    _trained: dict[bytes, Any] = field(default_factory=dict)

    @property
    def labels(self) -> np.ndarray:
        return self.segments.labels[self.question.task]

    @cached_property
    def tested(self) -> np.ndarray:
        """The rows of all test folds, one fold after another."""
        return np.concatenate([fold.test for fold in self.folds])

    @cached_property
    def evidence(self) -> Evidence:
        return weigh_evidence(self.units, self.labels, self.folds)

    def send(self, profile: Profile, segments: Segments) -> Received:
        return roundtrip(profile, segments, batch=self.plan.study.batch)

    def train(self, classifier: str, values: np.ndarray, fold: Fold) -> Any:
        """A classifier fitted to the fold's training `values`, which codings do not change."""
        digest = hashlib.sha256(classifier.encode() + fold.train.tobytes() + values.tobytes())
        if (key := digest.digest()) not in self._trained:
            self._trained[key] = self.train_on(classifier, values, self.labels[fold.train], fold)
        return self._trained[key]

    def train_on(self, classifier: str, values: np.ndarray, labels: np.ndarray, fold: Fold) -> Any:
        if (labels == labels[0]).all():
            return require("sklearn.dummy", "bench").DummyClassifier().fit(values, labels)
        seed, class_weight = self.plan.study.seed, self.plan.study.class_weight
        if own := self.plan.estimators.get(classifier):
            estimator = OwnClassifier(own, seed=seed, class_weight=class_weight)
        else:
            estimator = make_classifier(classifier, seed=seed, class_weight=class_weight)
        return estimator.fit(values, labels, groups=self.segments.groups[fold.train])

    def count_folds_lacking_a_class(self) -> tuple[int, int]:
        """In training, and in testing."""
        n_classes = len(np.unique(self.labels))
        train, test = (
            sum(len(np.unique(self.labels[rows])) < n_classes for rows in side)
            for side in zip(*self.folds, strict=True)
        )
        return train, test


def pose(plan: Plan, question: Question, table: Segments, is_left_out: np.ndarray) -> Problem:
    """The folds depend only on which rows there are, so every method gets the same ones."""
    subject, task, split = question
    study = plan.study
    is_in_task = table.labels[task] != ""
    is_pooled = plan.is_pooled(task, split)
    n_left_out = int((is_in_task & is_left_out & (is_pooled | (table.subjects == subject))).sum())
    segments = table.take(is_in_task & ~is_left_out)
    if not is_in_task.any() and table.skipped:
        causes = "; ".join(f"{count} with {cause}" for cause, count in table.skipped.items())
        raise CodecError(f"no trial gives a segment of {table.setup.segment:g} s: {causes}")
    if study.shuffle_labels:
        segments = replace(segments, labels={task: _shuffled(segments, task, study.seed)})
    try:
        folds = make_folds(segments, task, split, seed=study.seed)
    except CodecError as error:
        if len(set(table.labels[task][is_in_task])) == 1 and len(plan.dataset.subjects) > 1:
            raise CodecError(f"{error}; --split subject compares the subjects instead") from None
        if not n_left_out:
            raise
        raise CodecError(
            f"{error} ({n_left_out} segments were left out by their quality mark; "
            "--keep-marked keeps them)"
        ) from None
    folds = [fold for fold in folds if is_pooled or segments.subjects[fold.test[0]] == subject]
    if not folds:
        raise CodecError(f"no usable segment takes part in the task {task!r}")
    if study.train_cycles is not None:
        if (segments.cycles < 0).any():
            raise CodecError(f"--train-cycles needs cycles, and {plan.dataset.name} has none")
        is_early = segments.cycles < study.train_cycles
        folds = [Fold(train[is_early[train]], test) for train, test in folds]
        if not all(len(fold.train) for fold in folds):
            raise CodecError(f"a fold has no training trial in {study.train_cycles} cycles")
    units = find_units(segments, segments.labels[task])
    segments = replace(segments, groups=segments.subjects if is_pooled else units.groups)
    return Problem(plan, question, segments, units, folds, n_left_out)


def _shuffled(segments: Segments, task: str, seed: int) -> np.ndarray:
    """Deal the labels out anew among the trials."""
    _, firsts, trial_of = np.unique(segments.trials, return_index=True, return_inverse=True)
    random = np.random.default_rng([seed, *f"{segments.subjects[:1]}{task}".encode()])
    return random.permutation(segments.labels[task][firsts])[trial_of]
