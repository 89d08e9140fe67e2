"""The methods that choose their features by the labels, and so start afresh in each fold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cmccodec.datasets import Trial
from cmccodec.evaluation.attempt import Attempt, Setting
from cmccodec.evaluation.cells import Cell
from cmccodec.evaluation.problem import Problem
from cmccodec.evaluation.sources import families_of
from cmccodec.learning.fitting import ProfileSearch
from cmccodec.learning.model import Model
from cmccodec.learning.recognisers import fit_recogniser
from cmccodec.learning.segments import Segments, segment_trials
from cmccodec.learning.splits import Fold
from cmccodec.profile import Profile


def fitted(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    families = families_of(problem.plan, cell.source)
    for fold in problem.folds:
        training, sent = (problem.segments.take(rows) for rows in fold)
        labels = problem.labels[fold.train]
        if (labels == labels[0]).all():
            for budget in cell.budgets:
                for name in cell.classifiers:
                    yield _guess(problem, fold, Setting(name, budget=budget))
            continue
        study = problem.plan.study
        search = ProfileSearch(
            training,
            labels,
            families,
            classifier=cell.classifiers[0],
            class_weight=study.class_weight,
            seed=study.seed,
        )
        for budget in cell.budgets:
            choice = search.fit(budget, batch=study.batch)
            profile, decoded = choice.profile, choice.examples
            for name in cell.classifiers:
                setting = Setting(name, budget=budget)
                classifier = problem.train(name, decoded, fold)
                if name in problem.plan.estimators:
                    yield _attempt(problem, setting, profile, classifier, sent)
                else:
                    model = Model(profile, classifier).trimmed()
                    yield _attempt(problem, setting, model.profile, model, sent)


def recogniser(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    plan, segments, task = problem.plan, problem.segments, problem.question.task
    dataset = plan.dataset.select(eeg=[]) if plan.dataset.emg else plan.dataset
    trials = {
        f"{subject}/{trial.name}": trial
        for subject in dict.fromkeys(segments.subjects.tolist())
        for trial in dataset.trials(subject, skipped=segments.skipped.copy())
    }
    (name,) = cell.classifiers
    for fold in problem.folds:
        training = list(_training_trials(problem, fold, trials))
        for bits in cell.bits:
            setting = Setting(name, bits, "fixed")
            if len({trial.labels[task] for trial in training}) < 2:
                yield _guess(problem, fold, setting)
                continue
            model = fit_recogniser(
                dataset,
                training,
                classifier=name,
                task=task,
                inputs=plan.study.inputs,
                jitter=plan.study.jitter,
                bits=bits,
                segment=segments.setup.segment,
                hop=segments.setup.hop,
                mains=plan.study.mains,
                class_weight=plan.study.class_weight,
                seed=plan.study.seed,
            )
            sent = _recomputed(model, segments.take(fold.test), trials)
            yield _attempt(problem, setting, model.profile, model, sent)


def _training_trials(problem: Problem, fold: Fold, trials: dict[str, Trial]) -> Iterator[Trial]:
    """With the problem's labels, which may be shuffled, and without the samples under test."""
    segments, task = problem.segments, problem.question.task
    tested = set(segments.trials[fold.test].tolist())
    last_rows = dict(zip(segments.trials[fold.train].tolist(), fold.train.tolist(), strict=True))
    for name, row in last_rows.items():
        trial = replace(trials[name], labels={task: str(problem.labels[row])})
        if name in tested and trial.emg is not None and trial.emg_rate:
            end_s = segments.positions[row] * segments.setup.hop + segments.setup.segment
            trial = replace(trial, emg=trial.emg[:, : round(end_s * trial.emg_rate)])
        yield trial


def _recomputed(model: Model, wanted: Segments, trials: dict[str, Trial]) -> Segments:
    """The same segments, with the features of the model's profile."""
    names = dict.fromkeys(wanted.trials.tolist())
    profile = model.profile
    setup = replace(wanted.setup, eeg=None, emg=profile.emg, mains=profile.mains)
    table = segment_trials((trials[name] for name in names), setup, profile.features, tasks=[])
    first_row = {str(table.trials[row]): row for row in np.flatnonzero(table.positions == 0)}
    return table.take(np.array([first_row[name] for name in wanted.trials]) + wanted.positions)


def _attempt(
    problem: Problem, setting: Setting, profile: Profile, classifier: Any, sent: Segments
) -> Attempt:
    received = problem.send(profile, sent)
    return Attempt(
        setting=setting,
        predicted=classifier.predict(received.values),
        payload_bits=received.payload_bits,
        air_bits=received.air_bits,
        families=profile.features,
        profile=profile,
        sent=sent,
        classifier=classifier,
    )


def _guess(problem: Problem, fold: Fold, setting: Setting) -> Attempt:
    """With one class in training there is nothing to fit, and that class is the only answer."""
    return Attempt(
        setting=setting,
        predicted=np.full(len(fold.test), problem.labels[fold.train[0]]),
        payload_bits=np.empty(0),
        air_bits=np.empty(0),
        families=(),
    )
