"""Rows joined over subjects, and the words for a setting and its verdict."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cmccodec.evaluation.permutation import CLEAR_P
from cmccodec.evaluation.plan import Plan
from cmccodec.learning.statistics import (
    FEWEST_CLUSTERS,
    FEWEST_SUBJECTS_FOR_SPREAD,
    SIGNIFICANCE,
    Estimate,
    combine_p_values,
    mean_over_subjects,
)
from cmccodec.learning.units import Evidence, count_units

Row = dict[str, Any]

SETTING_COLUMNS = (
    "task",
    "split",
    "method",
    "features",
    "channels",
    "classifier",
    "segment_s",
    "hop_s",
    "bits",
    "budget",
    "bits_per_sample",
    "loss_model",
    "loss_rate",
)
BOUNDS = ("unquantised", "label")
_MEANS = (
    *("payload_bits", "air_bits", "air_bits_per_s", "raw_bits", "recorded_bits", "values_sent"),
    *("majority", "chance", "kappa", "macro_f1", "prd_percent", "model_bytes", "predict_us"),
)
_ESTIMATES = (
    ("accuracy", "ci_low", "ci_high"),
    ("balanced_accuracy", "balanced_low", "balanced_high"),
)
_FEATURE_WORDS = {"candidates": "all candidates of fitted", "eeg-power": "EEG power"}


def over_subjects(rows: Iterable[Row]) -> list[Row]:
    """A row for each setting. `by_subject` holds the rows that it was made from."""
    alike: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        coding = None if row["method"] == "fitted" else row["coding"]  # Fitting chooses it.
        alike.setdefault((*map(row.get, SETTING_COLUMNS), coding), []).append(row)
    return [_joined(each) for each in alike.values()]


def _joined(rows: Sequence[Row]) -> Row:
    joined: Row = {name: rows[0].get(name) for name in (*SETTING_COLUMNS, "coding", "headline")}
    for name in _MEANS:
        known = [row[name] for row in rows if row.get(name) is not None]
        joined[name] = float(np.mean(known)) if known else None
    for names in _ESTIMATES:
        joined.update(zip(names, _mean(rows, names), strict=True))
    judged, obstacle = _find_judged(rows)
    p_values = [row["p_value"] for row in judged if row.get("p_value") is not None]
    return joined | {
        "cr_payload": joined["raw_bits"] / joined["payload_bits"],
        "cr_air": joined["raw_bits"] / joined["air_bits"],
        "p_value": combine_p_values(p_values) if p_values and not obstacle else None,
        "by_subject": list(rows),
        "judged_subjects": judged,
        "judged": _mean(judged or rows, _ESTIMATES[1]),
        "obstacle": obstacle,
    }


def _mean(rows: Sequence[Row], names: Sequence[str]) -> Estimate:
    mean = mean_over_subjects([Estimate(*(row[name] for name in names)) for row in rows])
    if names[0] != "balanced_accuracy":
        return mean
    return mean.reaching(float(np.mean([row["chance"] for row in rows])))


def _find_judged(rows: Sequence[Row]) -> tuple[list[Row], str]:
    """The subjects on whom a verdict rests, and why there can be none, or "".

    A confounded score is too high, and spoils any mean. One from too few units is only noisy.
    """
    judged = [row for row in rows if not evidence_of(row).confound]
    if not judged:
        return [], evidence_of(rows[0]).confound
    if len(judged) >= FEWEST_SUBJECTS_FOR_SPREAD:
        return judged, ""
    each = [evidence_of(row) for row in judged]
    together = Evidence(
        each[0].unit, sum(e.n_units for e in each), math.prod(e.least_p for e in each)
    )
    return judged, together.obstacle


def evidence_of(row: Row) -> Evidence:
    """For one subject's row."""
    return Evidence(*row["evidence"])


def describe_units(row: Row) -> str:
    """What the interval and the p-value of a joined row count as independent."""
    counts = Counter[str]()
    for each in row["by_subject"]:
        counts[each["unit"]] += evidence_of(each).n_units
    text = " and ".join(count_units(*each, explained=True) for each in counts.items())
    n_subjects, n_judged = len(row["by_subject"]), len(row["judged_subjects"])
    if n_subjects >= FEWEST_SUBJECTS_FOR_SPREAD:
        text = f"{count_units('person', n_subjects)} for intervals; within them, {text}"
    elif few := [e["n_groups"] for e in row["by_subject"] if 1 < e["n_groups"] < FEWEST_CLUSTERS]:
        text += f". Intervals also rest on how only {min(few)} groups differ, so they can be wide"
    if 0 < n_judged < n_subjects:
        text += (
            f". Class and time are confounded for {n_subjects - n_judged} of them, whom verdicts "
            "and p-values leave out"
        )
    return f"Independent units: {text}."


def recalls_of(row: Row) -> list[float | None]:
    """For each class of a joined row, its mean recall over the subjects who have it."""
    counts = np.array([each["confusion"] for each in row["by_subject"]])
    hits, sizes = counts.diagonal(axis1=1, axis2=2).T, counts.sum(axis=2).T
    return [
        float((hit[size > 0] / size[size > 0]).mean()) if size.any() else None
        for hit, size in zip(hits, sizes, strict=True)
    ]


def at_segment(rows: Iterable[Row], segment_s: float) -> list[Row]:
    """The rows of this segment, and users' own profiles, which each have only one."""
    return [row for row in rows if row["segment_s"] == segment_s or row["method"] == "profile"]


def select(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row.get(name) == each for name, each in wanted.items())]


def beats_chance(row: Row) -> bool:
    """Both the interval and, where there is one, the permutation test must say so."""
    is_above = row["judged"].low > row["chance"] and (row["p_value"] or 0) < SIGNIFICANCE
    return is_above and not row["obstacle"]


def verdict(row: Row) -> str:
    """Few groups or trials can leave even a high score unproven, which does not make it chance."""
    if row["obstacle"]:
        return "cannot be judged"
    if beats_chance(row):
        return "better than chance"
    is_clear = row["p_value"] is not None and row["p_value"] <= CLEAR_P
    is_halfway = row["judged"].value >= (1 + row["chance"]) / 2
    return "inconclusive" if is_clear or is_halfway else "not better than chance"


def describe_setting(row: Row) -> str:
    method, features = row["method"], _FEATURE_WORDS.get(row["features"]) or row["features"]
    depth = f"{row['bits']} bit{'s' * (row['bits'] != 1)}" if row["bits"] else ""
    pair = row["channels"] if row["features"] in ("cmc", "eemg") else ""
    if method == "fitted":
        parts = [f"budget {row['budget']}"]
    elif method == "profile":
        parts = [features.removeprefix("profile ")]
    elif method == "recogniser":
        parts = [features, depth]
    elif method == "wavelet":
        parts = [f"{row['bits_per_sample']:g} bits a sample", f"then {features}"]
    elif method == "flac":
        parts = [f"then {features}"]
    elif method in ("unquantised", "label"):
        parts = [features if method == "unquantised" else f"from {features}"]
    else:
        parts = [pair, depth, "" if row["coding"] == "fixed" else row["coding"]]
    return ", ".join(filter(None, parts))


def name_setting(row: Row) -> str:
    """In full, so that no two settings of a study on one grid share a name."""
    return f"{row['method']} ({describe_setting(row)}) with {row['classifier']}"


def describe_savings(plan: Plan, rows: Iterable[Row]) -> str:
    """The paper's saving in samples, 1 - values / samples, for its two methods; or ""."""
    savings = {}
    for row in select(rows, headline=True) if plan.uses_paper_basis else []:
        if row["method"] in ("cmc", "eemg"):
            signals = plan.basis(plan.setup(row["segment_s"])).signals.values()
            n_samples = row["segment_s"] * sum(signal.rate for signal in signals)
            saving = (
                1 - row["values_sent"] / n_samples + 1e-12
            )  # A half rounds up, as in the paper.
            savings[row["method"]] = (
                f"{saving:.2%} for {row['method'].upper()} "
                f"({row['values_sent']:g} values for {n_samples:,.0f} samples)"
            )
    listed = " and ".join(savings.values())
    return listed and f"The saving in samples, 1 - values / samples, is {listed}."


def format_score(value: float | None) -> str:
    return "" if value is None else f"{round(value, 3) + 0.0:.3f}"


def format_number(value: float | None) -> str:
    """Four significant digits, without an exponent."""
    if value is None:
        return ""
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def format_percent(value: float) -> str:
    return f"{100 * value:.1f}%"


def format_interval(low: float, high: float) -> str:
    return f"{100 * low:.1f}–{100 * high:.1f}"


def format_p(p_value: float | None) -> str:
    if p_value is None:
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
