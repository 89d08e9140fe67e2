"""What each setting costs against what it scores: in bits a second, and as the paper's ratio."""

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.report.canvas import (
    LOOKS,
    PALETTE,
    finish,
    lay_out,
    make_panels,
    to_svg,
)
from cmccodec.evaluation.report.findings import PAPER_POINT
from cmccodec.evaluation.summary import BOUNDS, Row, select

_RED = "#B00020"
_CLOSE_SCORE, _CLOSE_RATIO = 0.08, 2.5  # How much worse and dearer a rival in the close-up may be.
_LABEL_SIZE_PT = 7
_LETTER_WIDTH = 0.6  # Of the size.
_LONGEST_LABEL = 24
_POINT_RADIUS_PT = 3.5
_STEP_PT = 9
_LABEL_LOOK = {
    "size": _LABEL_SIZE_PT,
    "ha": "center",
    "va": "center",
    "bbox": {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.3},
}
# Where a label may go: beside its point first, then a step further, at the end of a line.
_PLACES = [
    (x * reach, y * reach)
    for reach in (1, 2, 3)
    for x, y in ((0, 1), (1, -1), (1, 1), (0, -1), (1, 0), (-1, 0), (-1, 1), (-1, -1))
]


def pareto_front(rows: Sequence[Row]) -> list[Row]:
    """The rows that no other beats in both bits a second and balanced accuracy, cheapest first."""
    front: list[Row] = []
    for row in sorted(rows, key=lambda row: (row["air_bits_per_s"], -row["balanced_accuracy"])):
        if not front or row["balanced_accuracy"] > front[-1]["balanced_accuracy"]:
            front.append(row)
    return front


def draw_bit_rates(
    plan: Plan, rows: list[Row], chosen: list[Row], tasks: Sequence[str]
) -> bytes | None:
    """The main figure. `chosen` are the settings to send."""
    rows = rows + [row for row in chosen if not any(row is each for each in rows)]
    if not rows:
        return None
    views = {
        task: _views(plan, select(rows, task=task), select(chosen, task=task)) for task in tasks
    }
    n_columns = max(map(len, views.values()))
    panels = make_panels(len(tasks), n_columns, height_in=4.4 if len(tasks) == 1 else 3.4)
    to_label = []
    for task, row_of_axes in zip(tasks, panels, strict=True):
        own, own_chosen = select(rows, task=task), select(chosen, task=task)
        whole, *closer = views[task]
        for axes, shown in zip_longest(row_of_axes, views[task]):
            if shown is None:
                axes.set_axis_off()
                continue
            _plot_rates(axes, own, shown, own_chosen)
            title = [task] * (len(tasks) > 1) + ["close up"] * (shown is not whole)
            finish(axes, shown, ", ".join(title), "bits a second on air", balanced=True)
            _scale(axes, shown, is_close_up=shown is not whole)
            if closer and shown is whole:  # Crowded points get their labels in the close-up.
                crowded = {id(row) for row in closer[0][1:]}
                shown = [row for row in shown if id(row) not in crowded]
            to_label.append((axes, shown, len(own_chosen)))
    lay_out(panels)
    for axes, shown, n_ringed in to_label:
        _label_points(plan, axes, shown, n_ringed)
    return to_svg(panels)


def _views(plan: Plan, rows: list[Row], chosen: list[Row]) -> list[list[Row]]:
    """The rows to show, the chosen one first; and if others hide its rivals, those rivals."""
    front = pareto_front([row for row in rows if row["method"] not in BOUNDS])
    # Other codings repeat a score, and would only crowd the figure.
    rest = [row for row in rows if not row["bits"] or row["coding"] == plan.study.codings[0]]
    rest += select(rows, method="recogniser")
    shown = list({id(row): row for row in (*chosen, *front, *rest)}.values())
    rivals = [
        row
        for each in chosen
        for row in shown
        if row["balanced_accuracy"] >= each["balanced_accuracy"] - _CLOSE_SCORE
        and row["air_bits_per_s"] <= _CLOSE_RATIO * each["air_bits_per_s"]
    ]
    return [shown, rivals] if 2 < len(rivals) < len(shown) - 1 else [shown]


def _plot_rates(axes: Any, rows: list[Row], shown: list[Row], chosen: list[Row]) -> None:
    for alike, look in _series(rows, shown):
        x, y = _rates_and_scores(alike)
        low, high = ([row[end] for row in alike] for end in ("balanced_low", "balanced_high"))
        axes.vlines(x, low, high, color=look["color"], alpha=0.3, linewidth=1.2)
        axes.plot(x, y, **look)
    if front := pareto_front([row for row in shown if row["method"] not in BOUNDS]):
        x, y = _rates_and_scores(front)
        x, y = [*x, max(_rates_and_scores(shown)[0])], [*y, y[-1]]
        axes.step(x, y, where="post", color="black", linewidth=0.8, label="Pareto front")
    if chosen:
        ring = {"markersize": 13, "markerfacecolor": "none", "markeredgewidth": 1.5}
        axes.plot(*_rates_and_scores(chosen), "o", color=_RED, label="what to send", **ring)


def draw_ratios(plan: Plan, rows: list[Row], tasks: Sequence[str]) -> bytes | None:
    if not rows:
        return None
    panels = make_panels(len(tasks), 1, height_in=4.0 if len(tasks) == 1 else 3.0)
    for task, axes in zip(tasks, panels.flat, strict=True):
        own = select(rows, task=task)
        for alike, look in _series(own, own):
            axes.plot(*_decibels_and_accuracies(alike), **look)
        if plan.uses_paper_basis and task == PAPER_POINT["task"]:
            x, y = _decibels_and_accuracies([PAPER_POINT])
            label = "the paper (quoted, not measured)"
            axes.plot(x, y, "*", color=_RED, markersize=13, label=label)
            axes.annotate("quoted", (*x, *y), (9, -3), textcoords="offset points", color=_RED)
        title = task if len(tasks) > 1 else ""
        finish(axes, own, title, "payload compression ratio (dB, 10 log10)")
    return to_svg(panels)


def _series(rows: list[Row], shown: list[Row]) -> Iterator[tuple[list[Row], dict[str, Any]]]:
    """The shown rows of each method or recogniser, and how their points look."""
    by_name: dict[str, list[Row]] = {_series_name(row): [] for row in rows}
    for row in shown:
        by_name[_series_name(row)].append(row)
    for at, (name, alike) in enumerate(by_name.items()):
        colour, marker = LOOKS.get(name, (PALETTE[at % len(PALETTE)], "X"))
        is_bound = name in BOUNDS
        look = {"color": colour, "markerfacecolor": "none" if is_bound else colour, "alpha": 0.85}
        look |= {"marker": marker, "markersize": 6, "linestyle": "none"}
        yield alike, look | {"label": f"{name} (bound)" if is_bound else name}


def _series_name(row: Row) -> str:
    return row["classifier" if row["method"] == "recogniser" else "method"]


def _scale(axes: Any, rows: list[Row], *, is_close_up: bool) -> None:
    lowest, highest = axes.get_ylim()[0], 1.0
    if is_close_up:
        lowest = max(min(row["balanced_low"] for row in rows) - 0.005, 0)
        highest = max(row["balanced_high"] for row in rows)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda score, _: f"{100 * score:.3g}%"))
    axes.set_ylim(lowest, highest + 0.08 * (highest - lowest))  # Room for the top labels.
    top = min(axes.get_ylim()[1], 1 + 1e-9)
    axes.set_yticks([tick for tick in axes.get_yticks() if lowest - 1e-9 <= tick <= top])
    axes.set_xscale("log")
    axes.margins(x=0.1)
    low, high = axes.get_xlim()
    if high < 5 * low:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _label_points(plan: Plan, axes: Any, rows: list[Row], n_ringed: int) -> None:
    """Give each point the nearest free place, in the order of `rows`. With none, it goes bare."""
    if not rows:
        return
    # The figure has 72 dots an inch, so these are in points.
    centres = axes.transData.transform(np.column_stack(_rates_and_scores(rows)))
    to_data = axes.transData.inverted().transform
    radii = _POINT_RADIUS_PT * (1 + (np.arange(len(rows)) < n_ringed))
    taken = np.column_stack([centres, radii, radii])  # The centre and half size of each box.
    corners = axes.bbox.get_points()
    for row, centre, radius in zip(rows, centres, radii, strict=True):
        text = _point_label(plan, row)
        half = np.array([_LETTER_WIDTH * len(text), 1.1]) * _LABEL_SIZE_PT / 2
        for place in np.array(_PLACES):
            near_edge = centre + np.sign(place) * (radius + 1 + _STEP_PT * (np.abs(place) - 1))
            at = near_edge + np.sign(place) * half
            is_inside = (at - half >= corners[0]).all() and (at + half <= corners[1]).all()
            if is_inside and (np.abs(taken[:, :2] - at) >= taken[:, 2:] + half).any(axis=1).all():
                taken = np.vstack([taken, [*at, *half]])
                colour = 0.75 * np.array(to_rgb(LOOKS[row["method"]][0]))
                if np.abs(place).max() > 1:
                    line = to_data([centre, near_edge]).T
                    axes.plot(*line, color=colour, linewidth=0.4, scalex=False, scaley=False)
                axes.text(*to_data(at), text, color=colour, **_LABEL_LOOK)
                break


def _point_label(plan: Plan, row: Row) -> str:
    """What tells a point from the others of its method."""
    if row["budget"]:
        parts = [f"≤{row['budget']} b"]
    elif row["bits"]:
        parts = [f"{row['bits']} b", *[row["coding"]] * (row["coding"] != "fixed")]
    else:
        parts = [f"{row['bits_per_sample']:g} b"] if row["bits_per_sample"] else []
        parts.append(row["features"].removeprefix("profile ")[-_LONGEST_LABEL:])
    if row["segment_s"] != plan.main_segment:
        parts.append(f"{row['segment_s']:g} s")
    if len(plan.classifiers) > 1 and row["method"] != "recogniser":
        parts.append(row["classifier"][:_LONGEST_LABEL])
    return ", ".join(parts)


def _rates_and_scores(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    return [row["air_bits_per_s"] for row in rows], [row["balanced_accuracy"] for row in rows]


def _decibels_and_accuracies(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    return [10 * math.log10(row["cr_payload"]) for row in rows], [row["accuracy"] for row in rows]
