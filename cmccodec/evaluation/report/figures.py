"""The report's figures. Each is left out if the study did not vary what it shows."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.ticker import NullLocator, PercentFormatter

from cmccodec.evaluation.cells import variations
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.report.canvas import (
    GREY,
    LOOKS,
    PALETTE,
    find_lowest,
    finish,
    make_panels,
    report_style,
    to_svg,
)
from cmccodec.evaluation.report.spectra import draw_spectra
from cmccodec.evaluation.report.trade_off import draw_bit_rates, draw_ratios
from cmccodec.evaluation.summary import Row, at_segment, describe_setting, select

_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^DvPXph"


def draw_all(
    plan: Plan,
    rows: list[Row],
    chosen: list[Row],
    overviews: Mapping[str, Any],
    tasks: Sequence[str],
) -> dict[str, bytes | None]:
    """Each figure as SVG, by the name of its file. `chosen` are the settings to send."""
    study = plan.study
    rows = select(rows, split=study.splits[0])
    intact = select(rows, loss_model=None)
    main_pair = "-".join(study.pairs[0]) if study.pairs else None
    main = [
        row
        for row in at_segment(intact, plan.main_segment)
        if row["features"] not in ("cmc", "eemg") or row["channels"] == main_pair
    ]
    with report_style():
        return {
            "bit-rate": draw_bit_rates(plan, main, select(chosen, split=study.splits[0]), tasks),
            "ratio": draw_ratios(plan, main, tasks),
            "spectra": draw_spectra(overviews, tasks),
            "levels": _levels(plan, intact, tasks),
            "bits": _bits(plan, main, tasks),
            "coding": _coding(plan, select(main, task=tasks[0], classifier=plan.classifiers[0])),
            "durations": _durations(plan, intact, tasks),
            "budgets": _budgets(main, tasks),
            "loss": _loss(rows, tasks) if study.loss_rates else None,
        }


def _levels(plan: Plan, rows: list[Row], tasks: Sequence[str]) -> bytes | None:
    """The paper's Fig. 4."""
    rows = select(rows, coding=plan.study.codings[0], classifier=plan.classifiers[0])
    rows = [row for row in rows if row["method"] in ("cmc", "eemg")]
    varied = variations(plan)
    if not (rows and varied and plan.study.bits[1:]):
        return None
    panels = make_panels(len(tasks), len(varied), height_in=2.7)
    ticks = sorted(plan.study.bits)[:: 1 + len(plan.study.bits) // 4]
    for task, row_of_axes in zip(tasks, panels, strict=True):
        own = select(rows, task=task)
        for source, axes in zip(varied, row_of_axes, strict=True):
            channels = "-".join(source.pair or ())
            alike = select(own, channels=channels, segment_s=source.segment_s)
            for at, ((method,), line) in enumerate(_grouped(alike, "method").items()):
                colour, marker = LOOKS[method]
                _plot_with_intervals(
                    axes,
                    line,
                    lambda row, at=at: row["bits"] + 0.2 * (at - 0.5),  # type: ignore[misc]
                    color=colour,
                    marker=marker,
                    markersize=3,
                    label=method.upper(),
                )
            axes.set_xticks(ticks, [f"{2**bits}" for bits in ticks])
            finish(axes, own, f"{task}: {channels}, {source.segment_s:g} s", "quantiser levels")
            axes.label_outer()
    return to_svg(panels)


def _bits(plan: Plan, rows: list[Row], tasks: Sequence[str]) -> bytes | None:
    first = plan.study.codings[0]
    rows = [r for r in rows if r["bits"] and (r["coding"] == first or r["method"] == "recogniser")]
    return _curves(rows, tasks, "bits", "bits a value", ("method", "classifier"))


def _durations(plan: Plan, rows: list[Row], tasks: Sequence[str]) -> bytes | None:
    rows = select(rows, bits=plan.main_bits, coding=plan.study.codings[0])
    rows = select(rows, classifier=plan.classifiers[0])
    rows = [row for row in rows if row["method"] == row["features"]]
    if len(plan.study.segments) == 1 and len(plan.study.pairs) < 2:
        return None
    return _curves(
        rows, tasks, "segment_s", "segment (s)", ("method", "channels"), needs_a_sweep=False
    )


def _budgets(rows: list[Row], tasks: Sequence[str]) -> bytes | None:
    rows = select(rows, method="fitted")
    return _curves(rows, tasks, "budget", "budget (bits a segment)", ("method", "classifier"))


def _curves(
    rows: list[Row],
    tasks: Sequence[str],
    x_name: str,
    x_label: str,
    series: tuple[str, str],
    *,
    needs_a_sweep: bool = True,
) -> bytes | None:
    """A line for each method, told apart by the second of `series`, with its interval."""
    ticks = sorted({row[x_name] for row in rows})
    if len(ticks) < 1 + needs_a_sweep:
        return None
    lines = list(_grouped(rows, *series))
    gap = min(np.diff(ticks), default=1.0)
    panels = make_panels(1, len(tasks))
    for task, axes in zip(tasks, panels.flat, strict=True):
        own = select(rows, task=task)
        for (method, variant), alike in _grouped(own, *series).items():
            siblings = [each for name, each in lines if name == method]
            at = siblings.index(variant)
            # Lines stand a little apart, so that their intervals do not hide each other.
            shift = 0.35 * gap * ((lines.index((method, variant)) + 0.5) / len(lines) - 0.5)
            _plot_with_intervals(
                axes,
                alike,
                lambda row, shift=shift: row[x_name] + shift,  # type: ignore[misc]
                color=LOOKS[method][0],
                marker=_MARKERS[at % len(_MARKERS)],
                linestyle=_DASHES[at % len(_DASHES)],
                label=f"{method}, {variant}" if len(siblings) > 1 else method,
            )
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        finish(axes, own, task if len(tasks) > 1 else "", x_label)
    return to_svg(panels)


def _coding(plan: Plan, rows: list[Row]) -> bytes | None:
    rows = [row for row in rows if row["bits"] and row["method"] == row["features"]]
    rows = [row for row in rows if row["method"] != "recogniser"]
    if len(plan.study.codings) < 2 or not rows:
        return None
    by_method = _grouped(rows, "method")
    panels = make_panels(1, len(by_method), height_in=2.6)
    for ((method,), own), axes in zip(by_method.items(), panels.flat, strict=True):
        for at, ((coding,), alike) in enumerate(_grouped(own, "coding").items()):
            points = sorted((row["bits"], row["payload_bits"]) for row in alike)
            look = {"color": (GREY, *PALETTE)[at], "linestyle": _DASHES[at], "marker": _MARKERS[at]}
            axes.plot(*zip(*points, strict=True), label=coding, **look)
        axes.set(title=method, xlabel="bits a value", ylabel="payload (bits a segment)")
        axes.set_xticks(sorted(plan.study.bits))
        axes.set_ylim(bottom=0)
        axes.xaxis.set_minor_locator(NullLocator())
    return to_svg(panels)


def _loss(rows: list[Row], tasks: Sequence[str]) -> bytes | None:
    setting = ("method", "features", "classifier", "bits", "budget")
    lossy = [row for row in rows if row["loss_model"]]
    if not lossy:
        return None
    intact = select(rows, headline=True) + select(rows, method="label", loss_model=None)
    colours = dict(zip(_grouped(lossy, *setting), cycle(PALETTE)))
    has_classifiers = len(_grouped(lossy, "classifier")) > 1
    panels = make_panels(len(tasks), 2)
    for task, pair_of_axes in zip(tasks, panels, strict=True):
        for model, axes in zip(("random", "bursty"), pair_of_axes, strict=True):
            own = select(intact, task=task) + select(lossy, task=task, loss_model=model)
            for at, (key, alike) in enumerate(_grouped(own, *setting).items()):
                label = f"{key[0]}, {describe_setting(alike[0])}" + f", {key[2]}" * has_classifiers
                _plot_with_intervals(
                    axes,
                    alike,
                    lambda row: row["loss_rate"] or 0.0,
                    color=colours[key],
                    marker=_MARKERS[at % len(_MARKERS)],
                    label=label,
                )
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            finish(axes, own, f"{task}: " * (len(tasks) > 1) + f"{model} loss", "packets lost")
        pair_of_axes[1].sharey(pair_of_axes[0])
        pair_of_axes[0].set_ylim(find_lowest(select(lossy, task=task)), 1.02)
    return to_svg(panels)


def _plot_with_intervals(
    axes: Any, rows: list[Row], x_of: Callable[[Row], float], *, color: str, **look: Any
) -> None:
    points = sorted((x_of(row), row["accuracy"], row["ci_low"], row["ci_high"]) for row in rows)
    x, accuracy, low, high = zip(*points, strict=True)
    axes.vlines(x, low, high, color=color, alpha=0.35, linewidth=1.2)
    axes.plot(x, accuracy, color=color, **look)


def _grouped(rows: Sequence[Row], *names: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups
