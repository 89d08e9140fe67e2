"""From the attempts of one cell to rows of results."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.evaluation import methods, trained_methods
from cmccodec.evaluation.attempt import Attempt, Setting
from cmccodec.evaluation.cells import Cell
from cmccodec.evaluation.permutation import Refit, nearest_mean_refit, permutation_p_value
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.predictions import describe_tested, pack
from cmccodec.evaluation.problem import Problem, Question, pose
from cmccodec.evaluation.sources import channels_of, families_of
from cmccodec.evaluation.study import FEATURE_SETS, LINEAR_CLASSIFIERS
from cmccodec.features.base.family import Family
from cmccodec.features.base.setup import Setup
from cmccodec.learning.model import Model
from cmccodec.learning.recognisers import default_inputs
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import Segments, narrow_setup
from cmccodec.learning.statistics import (
    FEWEST_CLUSTERS,
    Scorer,
    confusion,
    kappa,
    macro_f1,
    number_classes,
)
from cmccodec.profile import Profile

Row = dict[str, Any]

_METHODS: dict[str, Callable[[Problem, Cell], Iterator[Attempt]]] = {
    "cmc": methods.cmc,
    "eemg": methods.eemg,
    "amplitude": methods.scalar,
    "eeg-power": methods.scalar,
    "autoencoder": methods.autoencoded,
    "fitted": trained_methods.fitted,
    "recogniser": trained_methods.recogniser,
    "profile": methods.own_profile,
    "flac": methods.waveform,
    "wavelet": methods.waveform,
    "unquantised": methods.unquantised,
    "label": methods.label,
}
_TIMED_PREDICTIONS = 100


@dataclass(frozen=True, kw_only=True)
class _Reading(Setup):
    """As much of a profile as counting raw bits needs."""

    features: tuple[Family, ...]


def score_cell(
    plan: Plan, question: Question, cell: Cell, table: Segments, is_left_out: np.ndarray
) -> tuple[list[Row], dict[str, Any]]:
    """The rows, and a description of the segments that their predictions belong to."""
    problem = pose(plan, question, table, is_left_out)
    by_setting: dict[Setting, list[Attempt]] = {}
    for attempt in _METHODS[cell.method](problem, cell):
        if not _meets_loss(plan, cell, attempt.setting):
            attempt = replace(attempt, profile=None, sent=None, classifier=None, inputs=None)
        by_setting.setdefault(attempt.setting, []).append(attempt)

    tested = problem.segments.take(problem.tested)
    labels, classes = tested.labels[question.task], plan.dataset.tasks[question.task]
    members = problem.units.members[problem.tested]
    are_few_blocks = tested.is_group_made_up.all() and len(set(tested.groups)) < FEWEST_CLUSTERS
    scorer = Scorer(labels, members if are_few_blocks else tested.groups, tested.trials, members)
    shared = _describe(problem, cell, tested) | {
        "n_groups": 1 if are_few_blocks else len(set(tested.groups)),
        "majority": scorer.majority,
        "chance": scorer.chance,
    }
    rows = []
    for setting, attempts in by_setting.items():
        predicted = np.concatenate([attempt.predicted for attempt in attempts])
        row = shared | setting._asdict() | _costs(problem, attempts)
        intact = _scores(scorer, labels, predicted[np.newaxis], classes)
        intact["predicted"] = pack(number_classes(predicted, classes))
        if _is_headline(plan, cell, setting):
            intact |= _headline(problem, attempts)
        rows.append(row | intact)
        if plan.study.loss_rates and _meets_loss(plan, cell, setting):
            from cmccodec.evaluation.loss import under_loss

            for model, rate, draws, air_bits in under_loss(problem, attempts):
                link = {"loss_model": model, "loss_rate": rate} | _on_air(row, air_bits)
                rows.append(row | link | _scores(scorer, labels, draws, classes))
    return rows, describe_tested(problem)


def _is_headline(plan: Plan, cell: Cell, setting: Setting) -> bool:
    """Headlines are fixed before any score is seen: the settings nearest to the paper's."""
    if cell.method in ("fitted", "recogniser", "profile"):
        return True
    return cell.is_main and (setting.bits, setting.coding) == (
        plan.main_bits,
        plan.study.codings[0],
    )


def _meets_loss(plan: Plan, cell: Cell, setting: Setting) -> bool:
    return cell.method == "label" or _is_headline(plan, cell, setting)


def _describe(problem: Problem, cell: Cell, tested: Segments) -> Row:
    plan, source = problem.plan, cell.source
    features, channels, n_values = source.features, "", None
    if features in FEATURE_SETS or source.profile:
        names = [name for _, name in channels_of(families_of(plan, source))]
        channels = "-".join(names) if source.pair else " ".join(names)
        if source.profile:
            features = f"profile {source.profile.name}"
        elif cell.method == features:
            n_values = len(tested.names)
    elif cell.method == "recogniser":
        features = plan.study.inputs or default_inputs(cell.classifiers[0])
    lacking_train, lacking_test = problem.count_folds_lacking_a_class()
    row = {
        "dataset": plan.dataset.name,
        **problem.question._asdict(),
        "method": cell.method,
        "features": features,
        "channels": channels,
        "pair": source.pair and list(source.pair),
        "values_sent": n_values,
        "evidence": list(problem.evidence),
        "unit": problem.units.name,
        "is_in_one_order": problem.units.is_in_one_order,
        "segment_s": tested.setup.segment,
        "n_segments": len(tested),
        "n_left_out": problem.n_left_out,
        "n_folds": len(problem.folds),
        "n_training_folds_lacking_class": lacking_train,
        "n_test_folds_lacking_class": lacking_test,
    }
    if source.waveform is not None:
        row["bits_per_sample"] = source.waveform.bits_per_sample
        row["prd_percent"] = float(tested.values[:, -1].mean())
    return row


def _costs(problem: Problem, attempts: Sequence[Attempt]) -> Row:
    payload_bits = np.concatenate([attempt.payload_bits for attempt in attempts])
    air_bits = np.concatenate([attempt.air_bits for attempt in attempts])
    if not len(payload_bits):
        raise CodecError("no fold has two classes to train on; record more trials of each class")
    setup = problem.segments.setup
    totals = np.zeros(2)
    by_families: dict[int, np.ndarray] = {}
    for fold, attempt in zip(problem.folds, attempts, strict=True):
        if families := attempt.families:
            if id(families) not in by_families:
                bases = problem.plan.basis(setup), setup
                counts = [_raw_bits(problem.segments, basis, families) for basis in bases]
                by_families[id(families)] = np.array(counts)
            totals += by_families[id(families)][:, fold.test].sum(axis=1)
    raw_bits, recorded_bits = (totals / len(payload_bits)).tolist()
    costs = {
        "payload_bits": float(payload_bits.mean()),
        "max_payload_bits": float(payload_bits.max()),
        "raw_bits": raw_bits,
        "recorded_bits": recorded_bits,
        "cr_payload": raw_bits / float(payload_bits.mean()),
        "hop_s": setup.hop,
    }
    return costs | _on_air(costs, float(air_bits.mean()))


def _on_air(row: Row, air_bits: float) -> Row:
    return {
        "air_bits": air_bits,
        "cr_air": row["raw_bits"] / air_bits,
        "air_bits_per_s": air_bits / row["hop_s"],
    }


def _raw_bits(segments: Segments, setup: Setup, families: Sequence[Family]) -> np.ndarray:
    setup = narrow_setup(setup, families)
    settings = {each.name: getattr(setup, each.name) for each in fields(Setup)}
    return segments.raw_bits(cast(Profile, _Reading(**settings, features=tuple(families))))


def _scores(scorer: Scorer, labels: np.ndarray, draws: np.ndarray, classes: Sequence[str]) -> Row:
    """`draws` has a row of predictions for each draw of packet loss, or just one."""
    names = ("accuracy", "ci_low", "ci_high", "balanced_accuracy", "balanced_low", "balanced_high")
    correct = (draws == labels).mean(axis=0)
    estimates = (*scorer.accuracy(correct), *scorer.balanced_accuracy(correct))
    counts = np.mean([confusion(labels, each, classes) for each in draws], axis=0)
    return dict(zip(names, estimates, strict=True)) | {
        "kappa": kappa(counts),
        "macro_f1": macro_f1(counts),
        "confusion": counts.tolist(),
    }


def _headline(problem: Problem, attempts: Sequence[Attempt]) -> Row:
    row: Row = {"headline": True, "p_value": _p_value(problem, attempts)}
    if models := [(model, each) for each in attempts if (model := each.model()) is not None]:
        row["model_bytes"] = round(np.mean([len(model.to_json()) for model, _ in models]))
        row["predict_us"] = _time_a_prediction(*models[0])
    if attempts[0].setting.budget is not None:
        profiles = [each.profile for each in attempts if each.profile]
        row["fitted_channels"] = [
            [name for _, name in channels_of(each.features)] for each in profiles
        ]
        row["coding"] = "+".join(sorted({each.coding for each in profiles}))
    return row


def _p_value(problem: Problem, attempts: Sequence[Attempt]) -> float | None:
    study = problem.plan.study
    if not study.permutations or problem.evidence.confound:
        return None
    return permutation_p_value(
        problem.labels,
        problem.segments.groups,
        problem.units.members,
        problem.folds,
        [attempt.predicted for attempt in attempts],
        refit=_refit(problem, attempts),
        n_refits=study.permutations,
        seed=study.seed,
    )


def _refit(problem: Problem, attempts: Sequence[Attempt]) -> Refit | None:
    """How to train again for permuted labels, where that is valid and affordable."""
    name = attempts[0].setting.classifier
    inputs = [attempt.inputs for attempt in attempts if attempt.inputs is not None]
    is_linear = name in LINEAR_CLASSIFIERS
    if len(inputs) < 2 or not (is_linear or name in problem.plan.estimators):
        return None
    if is_linear and problem.units.name != "trial":
        # A fold has too few such units to settle even a strong effect, so every score would need
        # all the refits.
        return nearest_mean_refit(inputs, problem.folds)
    return lambda labels: [
        problem.train_on(name, training, labels[fold.train], fold).predict(testing)
        for fold, (training, testing) in zip(problem.folds, inputs, strict=True)
    ]


def _time_a_prediction(model: Model, attempt: Attempt) -> float:
    """The median, in microseconds, for one decoded frame at a time."""
    assert attempt.sent is not None
    rows = np.linspace(0, len(attempt.sent) - 1, _TIMED_PREDICTIONS).astype(int)
    times_ns = []
    for values in roundtrip(model.profile, attempt.sent.take(rows)).values:
        start_ns = time.perf_counter_ns()
        model.predict(values)
        times_ns.append(time.perf_counter_ns() - start_ns)
    return float(np.median(times_ns)) / 1000
