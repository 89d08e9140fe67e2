"""What to send: the cheapest setting that a paired comparison cannot tell from the best."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cmccodec.evaluation.commands import has_command, write_command
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.predictions import residuals_by_unit
from cmccodec.evaluation.summary import (
    BOUNDS,
    Row,
    beats_chance,
    format_interval,
    format_number,
    format_percent,
    name_setting,
    select,
    verdict,
)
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
    # With two or three groups an interval can reach chance from any height, so it cannot decide
    # alone which settings take part.
    promising = [row for row in rows if _is_promising(row)]
    best = max(rows, key=lambda row: (row["judged"].value, _is_promising(row), has_command(row)))
    if not _has_an_effect(rows, promising):
        return Answer(task, "nothing yet", _describe_no_effect(plan, rows, best))

    classes = plan.dataset.tasks[task]
    compared = [(row, *_lead(best, row, classes)) for row in rows]
    alike = sorted(
        (each for each in compared if each[1].low <= 0),
        key=lambda each: (round(each[0]["air_bits_per_s"], 6), each[1].value),
    )
    equals = [each for each in alike if each[0] is best or _is_promising(each[0])]
    row, lead, pairs = next((each for each in equals if has_command(each[0])), equals[0])
    sentences = [_describe_cost(plan, row)]
    if len(rows) > 1:
        sentences.append(_describe_lead(plan, row, best, lead, pairs))
    if not beats_chance(row):
        sentences.append("It is not yet shown to beat chance: more trials or groups must do that.")
    if any(_is_cheaper(each, row) and not _is_promising(each) for each, _, _ in alike):
        sentences.append("Cheaper settings that cannot be told from chance took no part.")
    if _is_cheaper(cheapest := equals[0][0], row):
        sentences.append(
            f"No command makes a profile of {_name(plan, cheapest)}, which would do at "
            f"{format_number(cheapest['air_bits_per_s'])} bits a second."
        )
    if len(rows) > 1:
        sentences.append(
            f"It was chosen from {len(rows)} settings on these same scores, which flatters it: "
            "confirm it on new recordings."
        )
    command = write_command(plan, row, data_arguments) if has_command(row) else ""
    if not command:
        sentences.append("No command makes a profile of it; try the method fitted.")
    elif row["classifier"] in plan.estimators:
        sentences.append(f"Train {row['classifier']} on the values that the profile sends.")
    return Answer(task, _name(plan, row), tuple(sentences), command, row)


def _is_promising(row: Row) -> bool:
    return beats_chance(row) or verdict(row) == "inconclusive"


def _is_cheaper(row: Row, other: Row) -> bool:
    return row["air_bits_per_s"] < 0.999 * other["air_bits_per_s"]


def _describe_no_effect(plan: Plan, rows: list[Row], best: Row) -> tuple[str, ...]:
    is_lucky = any(map(beats_chance, rows))
    tried = f", once the {len(rows)} that were tried are allowed for" if is_lucky else ""
    sentence = f"No setting is shown to beat chance{tried}."
    if not _is_promising(best):
        return (sentence,)
    return sentence, (
        f"The best, {_name(plan, best)}, has {format_percent(best['judged'].value)} balanced "
        "accuracy, which more trials or groups must confirm."
    )


def _has_an_effect(rows: list[Row], promising: list[Row]) -> bool:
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
        for row in promising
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


def _as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
