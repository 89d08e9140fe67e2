"""What the report's summary and tables say."""

from collections import Counter
from typing import Any

import numpy as np

from cmccodec.evaluation.plan import PAPER_BITS, Plan
from cmccodec.evaluation.summary import Row, at_segment, select

# Quoted from Cisotto et al.: participant 7, light against heavy, C3-BR, 4 s, 6 bits.
PAPER_POINT: dict[str, Any] = {"task": "weight", "cr_payload": 1000.0, "accuracy": 0.9241}

REFERENCE_METHODS = ("flac", "wavelet", "unquantised", "label")


def describe_task(plan: Plan, rows: list[Row], chosen: list[Row], task: str) -> dict[str, Any]:
    splits: list[dict[str, Any]] = [
        {
            "name": split,
            "first": own[0],
            "headlines": select(own, headline=True),
            "references": [
                row for row in select(own, loss_model=None) if row["method"] in REFERENCE_METHODS
            ],
            "folds": _count_folds(own),
        }
        for split in plan.study.splits
        if (own := at_segment(select(rows, task=task, split=split), plan.main_segment))
    ]
    headlines = splits[0]["headlines"] if splits else []
    subjects: dict[str, dict[int, Row]] = {}
    for column, row in enumerate(headlines):
        for each in row["by_subject"]:
            subjects.setdefault(each["subject"], {})[column] = each
    # One matrix for each method and classifier: of several budgets or depths, the largest.
    by_size = sorted(headlines, key=lambda row: row["payload_bits"])
    largest = {
        (row["method"], row["features"], row["classifier"]): id(row) for row in by_size
    }.values()
    own_chosen = select(chosen, task=task)
    return {
        "name": task,
        "classes": plan.dataset.tasks[task],
        "splits": splits,
        "subjects": subjects,
        "recalled": list({id(row): row for row in [*own_chosen, *headlines]}.values()),
        "confusions": [(row, _confusion(row)) for row in headlines if id(row) in largest],
        "choices": [(row, _choices(row)) for row in headlines if row["method"] == "fitted"],
    }


def _count_folds(rows: list[Row]) -> Counter[str]:
    by_subject = {each["subject"]: each for row in rows[::-1] for each in row["by_subject"]}
    names = [name for name in rows[0]["by_subject"][0] if name.startswith("n_")]
    return Counter({name: sum(each[name] for each in by_subject.values()) for name in names})


def _confusion(row: Row) -> list[list[tuple[int, float]]]:
    """Each count, with its share of the true class."""
    counts = np.sum([each["confusion"] for each in row["by_subject"]], axis=0)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return [list(zip(*pair, strict=True)) for pair in zip(counts.tolist(), shares, strict=True)]


def _choices(row: Row) -> dict[str, Any]:
    """What the fitted profiles of all folds read most often."""
    folds = [channels for each in row["by_subject"] for channels in each["fitted_channels"]]
    return {
        "n_folds": len(folds),
        "largest": max(each["max_payload_bits"] for each in row["by_subject"]),
        "channels": Counter(", ".join(sorted(channels)) for channels in folds).most_common(2),
    }


def compare_with_paper(plan: Plan, rows: list[Row]) -> dict[str, Any] | None:
    """The quoted point, and what was measured at its settings under each split."""
    if not plan.uses_paper_basis:
        return None
    alike = select(
        rows,
        task=PAPER_POINT["task"],
        method="cmc",
        channels="C3-BR",
        segment_s=4.0,
        bits=PAPER_BITS,
        coding="fixed",
        classifier="linear-svm",
        loss_model=None,
    )
    measured = [each for row in alike for each in select(row["by_subject"], subject="7")]
    return PAPER_POINT | {"measured": measured}
