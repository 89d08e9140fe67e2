"""The scores of a study as plain text."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cmccodec.evaluation import summary
from cmccodec.evaluation.answer import Answer
from cmccodec.evaluation.overview import count_segments
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.summary import Row, format_number, format_percent, select

_HEADINGS = [
    *("method", "setting", "classifier", "bits", "bit/s on air", "CR", "CR on air", "accuracy"),
    *("balanced", "95% CI", "kappa", "macro F1", "p", "model bytes", "us/label", ""),
]
_COSTS = ("payload_bits", "air_bits_per_s", "cr_payload", "cr_air")
_N_TEXT_COLUMNS = 3
_ONLY_ON_REQUEST = ("flac", "wavelet", "label")
_WIDTH = 100


def describe_results(
    plan: Plan, rows: list[Row], overviews: Mapping[str, Any], answers: Sequence[Answer]
) -> str:
    """`rows` are joined over subjects."""
    chosen = {id(answer.row) for answer in answers}
    shown = [row for row in rows if id(row) in chosen or _is_wanted(plan, row)] or rows
    lines = [line for answer in answers for line in _answer(plan, answer)]
    for task in plan.study.tasks:
        for split in plan.study.splits:
            if own := select(shown, task=task, split=split):
                lines += [*_table(plan, own, chosen), ""]
    if "inconclusive" in map(summary.verdict, shown):
        lines.append("Inconclusive: well above chance, but more trials or groups must confirm it.")
    if n_hidden := len(rows) - len(shown):
        lines.append(f"The results hold {n_hidden:,} more score(s), from the default sweeps.")
    if savings := summary.describe_savings(plan, rows):
        lines.append(_wrapped(savings))
    lines += (_describe_counts(counts, rows) for counts in count_segments(overviews))
    return "\n".join([*lines, f"Data: {plan.dataset.credit}"])


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _answer(plan: Plan, answer: Answer) -> Iterator[str]:
    task = f" for the task {answer.task}" if len(plan.dataset.tasks) > 1 else ""
    yield f"What to send{task}: {answer.heading}"
    yield from (_wrapped(sentence, "  ") for sentence in answer.sentences)
    if answer.command:
        yield f"    {answer.command}"
    yield ""


def _is_wanted(plan: Plan, row: Row) -> bool:
    """A list that the user gave is shown in full, and a default one by its main value."""
    asked, study = plan.asked, plan.study
    if row["method"] in _ONLY_ON_REQUEST and not asked.methods:
        return row["method"] == "wavelet" and bool(asked.wavelet_rates)
    is_swept = row["bits"] is not None and row["method"] != "recogniser"
    has_pair = row["features"] in ("cmc", "eemg")
    return all(
        (
            asked.segments or summary.at_segment([row], plan.main_segment),
            asked.pairs or not has_pair or row["channels"] == "-".join(study.pairs[0]),
            asked.bits or not is_swept or row["bits"] == plan.main_bits,
            asked.codings or not is_swept or row["coding"] == study.codings[0],
        )
    )


def _table(plan: Plan, rows: list[Row], chosen: set[int]) -> Iterator[str]:
    main = (select(rows, segment_s=plan.main_segment) or rows)[0]
    n_subjects = max(len(row["by_subject"]) for row in rows)
    subject = main["by_subject"][0]["subject"]
    who = f"mean of {n_subjects} subjects" if n_subjects > 1 else f"subject {subject}"
    if plan.is_pooled(main["task"], main["split"]):
        who = f"{len(plan.dataset.subjects)} subjects together"
    shuffled = ", SHUFFLED LABELS" if plan.study.shuffle_labels else ""
    yield (
        f"{plan.dataset.name}, {who}, task {main['task']}, split {main['split']}{shuffled}: "
        f"majority {format_percent(main['majority'])}, "
        f"balanced chance {format_percent(main['chance'])}"
    )
    yield _wrapped(summary.describe_units(main))
    if obstacle := main["obstacle"]:
        yield _wrapped(f"WARNING: these scores cannot be judged, because {obstacle}.")
    names_segment = len({row["segment_s"] for row in rows}) > 1
    table = [_HEADINGS, *(_cells(row, names_segment=names_segment) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        yield "  ".join(
            cell.ljust(width) if at < _N_TEXT_COLUMNS else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(cells, widths, strict=True))
        ).rstrip()
    classes = plan.dataset.tasks[main["task"]]
    headlines = select(rows, headline=True)
    for row in [row for row in rows if id(row) in chosen] or headlines[:1]:
        recalls = zip(classes, summary.recalls_of(row), strict=True)
        listed = ", ".join(f"{name} {each:.1%}" for name, each in recalls if each is not None)
        yield _wrapped(f"Recall of {summary.name_setting(row)}: {listed}")
    if n_lacking := sum(each["n_training_folds_lacking_class"] for each in main["by_subject"]):
        yield f"{n_lacking} training fold(s) lack a class, which counts as wrong there"


def _cells(row: Row, *, names_segment: bool) -> list[str]:
    setting = [summary.describe_setting(row)]
    if names_segment:
        setting.append(f"{row['segment_s']:g} s")
    if row["loss_model"]:
        setting.append(f"{100 * row['loss_rate']:g}% {row['loss_model']} loss")
    return [
        row["method"],
        ", ".join(setting),
        row["classifier"],
        *(format_number(row[name]) for name in _COSTS),
        f"{row['accuracy']:.2%}",
        f"{row['balanced_accuracy']:.2%}",
        summary.format_interval(row["balanced_low"], row["balanced_high"]).replace("–", "-"),
        *(summary.format_score(row[name]) for name in ("kappa", "macro_f1")),
        summary.format_p(row["p_value"]),
        *(f"{row[name]:,.0f}" if row[name] else "" for name in ("model_bytes", "predict_us")),
        "" if summary.beats_chance(row) else summary.verdict(row),
    ]


def _describe_counts(counts: Mapping[str, Any], rows: list[Row]) -> str:
    alike = select(rows, segment_s=counts["segment_s"], hop_s=counts["hop_s"])
    is_left_out = any(each["n_left_out"] for row in alike for each in row["by_subject"])
    parts = [f"{counts['n_segments']:,} segments from {counts['n_trials']:,} trials"]
    if n_outside := counts["n_outside_hold"]:
        parts.append(f"{n_outside:,} reach outside the hold")
    if n_marked := counts["marks"].total():
        parts.append(f"{n_marked:,} marked and {'left out' if is_left_out else 'kept'}")
    parts += [f"{n} trial(s) skipped with {cause}" for cause, n in counts["skipped"].items()]
    return f"{counts['segment_s']:g} s: {'; '.join(parts)}"
