"""Notices about a study's design, told once for all subjects."""

import warnings
from collections.abc import Iterator

import numpy as np

from cmccodec.evaluation import summary
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.summary import Row
from cmccodec.learning.classifiers import notify_rare_classes
from cmccodec.learning.units import ONE_ORDER

_MOST_SUBJECTS_NAMED = 5


def list_cautions(plan: Plan, rows: list[Row]) -> list[str]:
    """`rows` are those of single subjects."""
    by_question: dict[tuple[str, str], dict[str, Row]] = {}
    for row in summary.at_segment(rows, plan.main_segment) or rows:
        by_question.setdefault((row["task"], row["split"]), {}).setdefault(row["subject"], row)
    cautions = []
    for (task, split), by_subject in by_question.items():
        where = [f"task {task}"] * (len(plan.study.tasks) > 1)
        where += [f"split {split}"] * (len(plan.study.splits) > 1)
        own = list(by_subject.values())
        found = list(_of_design(own))
        if split == plan.study.splits[0]:
            found += _of_rare_classes(plan, own)
        cautions += [f"{', '.join(where)}: {each}" if where else each for each in found]
    return cautions


def _of_design(rows: list[Row]) -> Iterator[str]:
    confounded: dict[str, list[str]] = {}
    for row in rows:
        if confound := summary.evidence_of(row).confound:
            confounded.setdefault(confound, []).append(row["subject"])
    for confound, subjects in confounded.items():
        names = ", ".join(subjects[:_MOST_SUBJECTS_NAMED])
        if (n_more := len(subjects) - _MOST_SUBJECTS_NAMED) > 0:
            names += f" and {n_more} more"
        yield confound if len(subjects) == len(rows) else f"for subject {names}, {confound}"
    if not confounded and all(row["is_in_one_order"] for row in rows):
        yield ONE_ORDER


def _of_rare_classes(plan: Plan, rows: list[Row]) -> list[str]:
    sizes = np.sum([row["confusion"] for row in rows], axis=(0, 2)).round().astype(int)
    labels = np.repeat(plan.dataset.tasks[rows[0]["task"]], sizes).tolist()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name in plan.classifiers:
            notify_rare_classes(labels, name, plan.study.class_weight)
    return list(dict.fromkeys(str(each.message) for each in caught))
