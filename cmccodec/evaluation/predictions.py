"""Held-out predictions, kept compactly beside the scores, and their table."""

import base64
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cmccodec._support.output import csv_text
from cmccodec.evaluation.problem import Problem
from cmccodec.evaluation.summary import Row, name_setting
from cmccodec.learning.statistics import linearise_balanced

_COLUMNS = (
    *("subject", "task", "split", "segment_s", "hop_s", "fold", "group", "unit", "trial"),
    *("trial_start_s", "segment", "label"),
)


def pack(numbers: np.ndarray) -> str:
    """Whole numbers as text for the cache. Those of neighbouring segments hardly differ."""
    steps = np.diff(numbers, prepend=0).astype("<i4")
    return base64.b64encode(zlib.compress(steps.tobytes(), 1)).decode()


def unpack(text: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i4").cumsum()


def describe_tested(problem: Problem) -> dict[str, Any]:
    """The test segments of all folds, as plain data that the rows of a cell share."""
    segments, rows = problem.segments, problem.tested
    _, firsts, trial_of = np.unique(segments.trials[rows], return_index=True, return_inverse=True)
    leaders = rows[firsts]
    members = problem.units.members
    unit_leaders = np.unique(members, return_index=True)[1][members[leaders]]
    sizes = [len(fold.test) for fold in problem.folds]
    return {
        "trials": segments.trials[leaders].tolist(),
        "subjects": segments.subjects[leaders].tolist(),
        "groups": segments.groups[leaders].tolist(),
        "labels": problem.labels[leaders].tolist(),
        "starts_s": [None if np.isnan(s) else s for s in segments.starts_s[leaders].tolist()],
        "units": segments.trials[unit_leaders].tolist(),  # Each is known by its first trial.
        "trial_of": pack(trial_of),
        "positions": pack(segments.positions[rows]),
        "folds": pack(np.repeat(np.arange(len(sizes)), sizes)),
    }


def residuals_by_unit(row: Row, classes: Sequence[str]) -> dict[str, float]:
    """What each unit adds to the error of one subject's balanced accuracy."""
    tested = row["tested"]
    trial_of = unpack(tested["trial_of"])
    labels = np.array(tested["labels"])[trial_of]
    is_right = np.array(classes)[unpack(row["predicted"])] == labels
    _, residuals, weights = linearise_balanced(np.unique(labels, return_inverse=True)[1], is_right)
    names, unit_of = np.unique(tested["units"], return_inverse=True)
    totals = np.bincount(unit_of[trial_of], residuals * weights)
    return dict(zip(names.tolist(), totals.tolist(), strict=True))


def tabulate_predictions(
    rows: Sequence[Row], tasks: Mapping[str, Sequence[str]]
) -> Iterator[Sequence[Any]]:
    """A heading, then a line for each held-out segment, with a column for each setting."""
    blocks: dict[tuple[Any, ...], dict[str, Row]] = {}
    for row in rows:
        if not row.get("loss_model"):
            key = tuple(row[name] for name in _COLUMNS[:5])
            blocks.setdefault(key, {})[name_setting(row)] = row
    settings = list(dict.fromkeys(name for block in blocks.values() for name in block))
    yield [*_COLUMNS, *map(csv_text, settings)]
    for (_, task, split, segment_s, hop_s), block in blocks.items():
        first = next(iter(block.values()))
        trial_of = unpack(first["tested"]["trial_of"])
        by_trial = _describe_trials(first)
        classes = np.array([csv_text(name) for name in tasks[task]], dtype=object)
        subjects, *described, labels = (np.array(each, dtype=object)[trial_of] for each in by_trial)
        n = len(trial_of)
        shared = [
            [each] * n for each in (csv_text(task), split, f"{segment_s:.8g}", f"{hop_s:.8g}")
        ]
        folds, positions = (unpack(first["tested"][name]) for name in ("folds", "positions"))
        predicted = (
            classes[unpack(block[name]["predicted"])] if name in block else [""] * n
            for name in settings
        )
        columns = (subjects, *shared, (folds + 1).tolist(), *described, positions.tolist(), labels)
        yield from zip(*columns, *predicted, strict=True)


def _describe_trials(row: Row) -> list[list[Any]]:
    """Each trial's subject, group, unit, name, start and label."""
    tested = row["tested"]
    subjects = tested["subjects"]
    groups, trials = (
        [
            csv_text(name.removeprefix(f"{subject}/"))
            for subject, name in zip(subjects, tested[column], strict=True)
        ]
        for column in ("groups", "trials")
    )
    order = dict.fromkeys(np.array(tested["units"])[unpack(tested["trial_of"])].tolist())
    names = {unit: f"{row['unit']} {number}" for number, unit in enumerate(order, start=1)}
    return [
        list(map(csv_text, subjects)),
        groups,
        [names[unit] for unit in tested["units"]],
        trials,
        ["" if start_s is None else f"{start_s:.10g}" for start_s in tested["starts_s"]],
        list(map(csv_text, tested["labels"])),
    ]
