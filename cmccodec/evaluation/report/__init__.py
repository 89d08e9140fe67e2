"""The report: one HTML page that needs no other file."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cmccodec._support.extras import require
from cmccodec.evaluation import summary
from cmccodec.evaluation.answer import Answer
from cmccodec.evaluation.overview import count_segments
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.report import figures, findings
from cmccodec.evaluation.summary import Row
from cmccodec.learning.statistics import FEWEST_SUBJECTS_FOR_SPREAD


def render(
    plan: Plan,
    rows: list[Row],
    overviews: Mapping[str, Any],
    notices: Sequence[str],
    settings: Mapping[str, Any],
    answers: Sequence[Answer],
) -> tuple[str, dict[str, bytes | None]]:
    """The page, and each of its figures as SVG or None. `rows` are joined over subjects."""
    jinja2 = require("jinja2", "bench")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=summary.format_number,
        percent=summary.format_percent,
        p=summary.format_p,
        setting=summary.describe_setting,
        verdict=summary.verdict,
        sentence=lambda text: text[:1].upper() + text[1:],
        score=summary.format_score,
        units=summary.describe_units,
        recalls=summary.recalls_of,
        base64=lambda content: base64.b64encode(content).decode(),
    )
    environment.globals.update(interval=summary.format_interval, beats_chance=summary.beats_chance)
    tasks = [task for task in plan.study.tasks if summary.select(rows, task=task)]
    chosen = [answer.row for answer in answers if answer.row]
    drawn = figures.draw_all(plan, rows, chosen, overviews, tasks)
    page = environment.get_template("page.html").render(
        plan=plan,
        dataset=plan.dataset,
        study=plan.study,
        setup=plan.setup(plan.main_segment),
        tasks=[findings.describe_task(plan, rows, chosen, task) for task in tasks],
        answers=answers,
        figures=drawn,
        savings=summary.describe_savings(plan, rows),
        counts=count_segments(overviews),
        paper=findings.compare_with_paper(plan, rows),
        notices=notices,
        fewest_subjects_for_spread=FEWEST_SUBJECTS_FOR_SPREAD,
        versions=settings["versions"],
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
    )
    return page, drawn
