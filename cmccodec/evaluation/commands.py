"""The command, or the call in Python, that makes the profile of a scored setting."""

import shlex
from collections.abc import Sequence
from typing import Any

from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.sources import Source, families_of
from cmccodec.evaluation.summary import Row
from cmccodec.learning.classifiers import DEFAULT_CLASSIFIER
from cmccodec.learning.fitting.allocation import MOST_BITS
from cmccodec.learning.model import MAX_BUDGET

# How to read a recording, which `encode` needs to know too, and the words that each takes.
_READING_FLAGS = {"--rate": 2, "--emg-rate": 2, "--ignore-times": 1}


def has_command(row: Row) -> bool:
    if row["method"] in ("amplitude", "eeg-power"):
        is_within_limits = row["bits"] <= MOST_BITS and row["payload_bits"] <= MAX_BUDGET
        return row["coding"] == "fixed" and is_within_limits
    return row["method"] in ("profile", "cmc", "fitted", "recogniser")


def write_command(plan: Plan, row: Row, data_arguments: Sequence[str]) -> str:
    """For a row that `has_command`. Data that no arguments name can be fitted only in Python."""
    if row["method"] in ("profile", "cmc"):
        reading = [
            word
            for at, flag in enumerate(data_arguments)
            for word in data_arguments[at : at + _READING_FLAGS.get(flag, 0)]
        ]
        return _in_shell(["encode", "RECORDING", *reading], _encode_options(plan, row), "out.cmc")
    options = _fit_options(plan, row)
    if data_arguments:
        return _in_shell(["fit", *data_arguments], options, "model")
    if len(plan.dataset.subjects) > 1 and not options["pool"]:
        options["subject"] = row["judged_subjects"][0]["subject"]
    given = (f"{name}={value!r}" for name, value in options.items() if value is not None)
    return f"cmccodec.learning.fit(dataset, {', '.join(given)}).save('model')"


def _encode_options(plan: Plan, row: Row) -> dict[str, Any]:
    if row["method"] == "profile":
        (own,) = (each for each in plan.profiles if f"profile {each.name}" == row["features"])
        return {"profile": own.path or "PROFILE.json"}
    eeg, emg = row["by_subject"][0]["pair"]
    options = {"eeg": eeg, "emg": emg, "bits": row["bits"], "coding": row["coding"]}
    return options | _grid(row) | {"mains": plan.study.mains, "save_profile": "profile.json"}


def _fit_options(plan: Plan, row: Row) -> dict[str, Any]:
    """As arguments of `fit`. Those that are None keep their default."""
    study, method = plan.study, row["method"]
    options: dict[str, Any]
    if method == "fitted":
        options = {"budget": row["budget"], "batch": study.batch if study.batch > 1 else None}
    elif method == "recogniser":
        options = {"inputs": study.inputs, "jitter": study.jitter or None, "bits": row["bits"]}
    else:
        families = families_of(plan, Source(method, row["segment_s"]))
        names = [name for family in families for name in family.names()]
        patterns = list(dict.fromkeys(f"{name.partition(':')[0]}:*" for name in names))
        options = {"budget": len(names) * row["bits"], "features": patterns, "keep": patterns}
        options |= {"keep_bits": row["bits"], "projection": False}
    is_named = row["classifier"] not in (DEFAULT_CLASSIFIER, *plan.estimators)
    options |= {
        "classifier": row["classifier"] if is_named or method == "recogniser" else None,
        "class_weight": study.class_weight,
        "task": row["task"] if len(plan.dataset.tasks) > 1 else None,
        "pool": row["split"] == "subject" or None,
        "seed": study.seed or None,
        "mains": study.mains,
    }
    is_usual = row["segment_s"] == plan.dataset.segment_s and study.hop is None
    return options if is_usual else options | _grid(row)


def _grid(row: Row) -> dict[str, float]:
    return {"segment": row["segment_s"], "hop": row["hop_s"]}


def _in_shell(start: list[str], options: dict[str, Any], output: str) -> str:
    words = ["cmccodec", *start]
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, list):
            words += [f"--{flag}", ",".join(value)]
        elif value is not None:
            words += [f"--{flag}", f"{value:.10g}" if isinstance(value, float) else str(value)]
    return shlex.join([*words, "-o", output])
