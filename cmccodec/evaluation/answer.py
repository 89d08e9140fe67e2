"""What to send: the cheapest setting that a paired comparison cannot tell from the best."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.predictions import residuals_by_unit
from cmccodec.evaluation.sources import Source, families_of
from cmccodec.evaluation.summary import (
    BOUNDS,
    Row,
    beats_chance,
    format_interval,
    format_number,
    format_percent,
    name_setting,
    select,
)
from cmccodec.learning.classifiers import DEFAULT_CLASSIFIER
from cmccodec.learning.statistics import (
    FEWEST_SUBJECTS_FOR_SPREAD,
    SIGNIFICANCE,
    Estimate,
    student_interval,
)
from cmccodec.learning.units import count_units


@dataclass(frozen=True)
class Answer:
    """For one task. `row` is the chosen setting, if any; the rest is for people to read."""

    task: str
    heading: str
    sentences: tuple[str, ...]
    command: str = ""
    row: Row | None = None


def find_answers(plan: Plan, rows: list[Row], data_arguments: Sequence[str]) -> list[Answer]:
    """One for each task, under the main split. `rows` are joined over subjects."""
    answers = []
    for task in plan.study.tasks:
        by_split = (select(rows, task=task, split=each) for each in plan.study.splits)
        own = select(next(filter(None, by_split), []), loss_model=None)
        if candidates := [row for row in own if row["method"] not in BOUNDS]:
            answers.append(_answer(plan, task, candidates, data_arguments))
    return answers


def _answer(plan: Plan, task: str, rows: list[Row], data_arguments: Sequence[str]) -> Answer:
    # A setting that failed for some subjects has a mean over other people.
    n_subjects = max(len(row["by_subject"]) for row in rows)
    rows = [row for row in rows if len(row["by_subject"]) == n_subjects]
    if all(row["obstacle"] for row in rows):
        return Answer(task, "cannot be judged", (_as_sentence(rows[0]["obstacle"]),))
    rows = sorted((row for row in rows if not row["obstacle"]), key=lambda r: r["air_bits_per_s"])
    proven = [row for row in rows if beats_chance(row)]
    if not _has_an_effect(rows, proven):
        tried = f", once the {len(rows)} that were tried are allowed for" if proven else ""
        return Answer(task, "nothing yet", (f"No setting is shown to beat chance{tried}.",))

    best = max(proven, key=lambda row: (row["judged"].value, bool(_command(plan, row, []))))
    classes = plan.dataset.tasks[task]
    compared = [(row, *_lead(best, row, classes)) for row in proven]
    equals = sorted(
        (each for each in compared if each[1].low <= 0),
        key=lambda each: (round(each[0]["air_bits_per_s"], 6), each[1].value),
    )
    row, lead, pairs = next((each for each in equals if _command(plan, each[0], [])), equals[0])
    command = _command(plan, row, data_arguments)
    sentences = [_describe_cost(plan, row), _describe_lead(plan, row, best, lead, pairs)]
    if (cheapest := equals[0][0])["air_bits_per_s"] < 0.999 * row["air_bits_per_s"]:
        sentences.append(
            f"No command makes a profile of {_name(plan, cheapest)}, which would do at "
            f"{format_number(cheapest['air_bits_per_s'])} bits a second."
        )
    if len(rows) > 1:
        sentences.append(
            f"It was chosen from {len(rows)} settings on these same scores, which flatters it: "
            "confirm it on new recordings."
        )
    if not command:
        sentences.append("No command makes a profile of it; try the method fitted.")
    elif row["classifier"] in plan.estimators:
        sentences.append(f"Train {row['classifier']} on the values that the profile sends.")
    return Answer(task, _name(plan, row), tuple(sentences), command, row)


def _has_an_effect(rows: list[Row], proven: list[Row]) -> bool:
    """Among many settings some beat chance by luck, so Bonferroni's rule must find one too.

    Half of the error rate goes to the headlines' p-values, and half to all intervals.
    """
    share = SIGNIFICANCE / 2
    n_tests = sum(row["p_value"] is not None for row in rows)
    widening = ndtri(share / len({row["judged"] for row in rows})) / ndtri(share)
    return any(
        (row["p_value"] is not None and n_tests * row["p_value"] < share)
        or row["judged"].value - widening * (row["judged"].value - row["judged"].low)
        > row["chance"]
        for row in proven
    )


def _lead(best: Row, other: Row, classes: Sequence[str]) -> tuple[Estimate, str]:
    """How far `best` is ahead in balanced accuracy, and what the pairs are."""
    by_subject = {each["subject"]: each for each in other["judged_subjects"]}
    pairs = [
        (each, by_subject[each["subject"]])
        for each in best["judged_subjects"]
        if each["subject"] in by_subject
    ]
    if not pairs:
        return Estimate(1.0, 1.0, 1.0), ""
    leads = np.array([a["balanced_accuracy"] - b["balanced_accuracy"] for a, b in pairs])
    if len(pairs) >= FEWEST_SUBJECTS_FOR_SPREAD:
        unit, residuals = "person", leads - leads.mean()
    else:
        totals = Counter[str]()
        for ahead, behind in pairs:
            totals.update(residuals_by_unit(ahead, classes))
            totals.subtract(residuals_by_unit(behind, classes))
        names = {each["unit"] for pair in pairs for each in pair}
        unit, residuals = names.pop() if len(names) == 1 else "unit", np.array([*totals.values()])
    lead = student_interval(float(leads.mean()), residuals / len(pairs))
    return lead, count_units(unit, len(residuals))


def _name(plan: Plan, row: Row) -> str:
    is_usual = row["segment_s"] == plan.main_segment
    return name_setting(row) + ("" if is_usual else f" on segments of {row['segment_s']:g} s")


def _describe_cost(plan: Plan, row: Row) -> str:
    batch, segment_s = plan.study.batch, row["segment_s"]
    waiting_s = (batch - 1) * row["hop_s"]
    delay = f"{format_number(segment_s + waiting_s)} s"
    if row["method"] in ("flac", "wavelet"):
        delay = "one whole trial"
    elif waiting_s:
        delay += f" ({segment_s:g} s of segment, {waiting_s:.4g} s to fill a batch of {batch})"
    value, low, high = row["judged"]
    return (
        f"{format_number(row['air_bits_per_s'])} bits a second on air, a delay of {delay}, and "
        f"{format_percent(value)} balanced accuracy (95% CI {format_interval(low, high)})."
    )


def _describe_lead(plan: Plan, row: Row, best: Row, lead: Estimate, pairs: str) -> str:
    if row is best:
        return (
            "It has the best score, and no cheaper profile comes within the error of a paired "
            f"comparison over {pairs}."
        )
    return (
        f"It is the cheapest profile that cannot be told from the best, {_name(plan, best)}, at "
        f"{format_number(best['air_bits_per_s'])} bits a second. That leads by "
        f"{100 * lead.value:.1f} points (95% CI {100 * lead.low:.1f} to {100 * lead.high:.1f}, "
        f"paired over {pairs})."
    )


def _command(plan: Plan, row: Row, data_arguments: Sequence[str]) -> str:
    """The command that makes the row's profile, or "" if there is none."""
    study, method = plan.study, row["method"]
    options: dict[str, object] = {}
    if method == "profile":
        (own,) = (each for each in plan.profiles if f"profile {each.name}" == row["features"])
        words = ["encode", "RECORDING", "--profile", own.path or "PROFILE.json", "-o", "out.cmc"]
        return shlex.join(["cmccodec", *words])
    if method == "cmc":
        eeg, emg = row["by_subject"][0]["pair"]
        words, output = ["encode", "RECORDING"], "out.cmc"
        options = {"eeg": eeg, "emg": emg, "bits": row["bits"], "coding": row["coding"]}
        options["save-profile"] = "profile.json"
    else:
        words, output = ["fit", *data_arguments], "model"
        if method == "fitted":
            options = {"budget": row["budget"], "batch": study.batch if study.batch > 1 else None}
        elif method == "recogniser":
            options = {"inputs": study.inputs, "jitter": study.jitter or None, "bits": row["bits"]}
        elif method in ("amplitude", "eeg-power") and row["coding"] == "fixed":
            families = families_of(plan, Source(method, row["segment_s"]))
            names = [name for family in families for name in family.names()]
            patterns = ",".join(dict.fromkeys(f"{name.partition(':')[0]}:*" for name in names))
            options = {"budget": len(names) * row["bits"], "features": patterns, "keep": patterns}
            options |= {"keep-bits": row["bits"], "no-projection": True}
        else:
            return ""
        is_named = row["classifier"] not in (DEFAULT_CLASSIFIER, *plan.estimators)
        options |= {
            "classifier": row["classifier"] if is_named or method == "recogniser" else None,
            "class-weight": study.class_weight,
            "task": row["task"] if len(plan.dataset.tasks) > 1 else None,
            "pool": row["split"] == "subject" or None,
            "seed": study.seed or None,
        }
    is_usual = row["segment_s"] == plan.dataset.segment_s and study.hop is None and method != "cmc"
    if not is_usual:
        options |= {"segment": f"{row['segment_s']:.10g}", "hop": f"{row['hop_s']:.10g}"}
    for name, value in (options | {"mains": study.mains}).items():
        if value is not None:
            words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return shlex.join(["cmccodec", *words, "-o", output])


def _as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
