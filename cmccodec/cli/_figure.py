"""Features over time: a line for each of a few, or a row of colour for each of many."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cmccodec._support.errors import CodecError
from cmccodec._support.output import replacing
from cmccodec.cli._frame_table import FrameTable
from cmccodec.cli._summaries import time_text
from cmccodec.cli._timeline import Timeline
from cmccodec.features.coherence import Coherence

MOST_LINES = 16
MOST_LABELS = 64
BLUE, INK, GREY = "#1f63a8", "#22272e", "#6b7480"
_CHANCE, _MARK, _LOST = "#e3e6ea", "#f0962e", "#b0489a"
_WIDTH_INCHES = 10.0
_MOST_COLUMNS = 2000
_LONGEST_LABEL = 44
_STYLE: Any = {
    "text.parse_math": False,  # A channel may be called "$x$".
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "hatch.linewidth": 0.6,
    "agg.path.chunksize": 10_000,
    "savefig.dpi": 150,
}


def check_figure_path(path: Path) -> None:
    formats = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if path.suffix.lower()[1:] not in formats:
        raise CodecError(
            f"cannot tell a figure format from the name {path.name!r}; "
            f"end it in one of .{', .'.join(formats)}"
        )


@contextmanager
def figure_at(path: Path, title: str) -> Iterator[Figure]:
    """Yield an empty figure, and save it if the block succeeds."""
    with mpl.rc_context(_STYLE), replacing(path) as scratch:
        figure = Figure(layout="constrained")
        figure.suptitle(title, x=0.008, ha="left", fontsize=12, fontweight="bold")
        yield figure
        figure.savefig(scratch, format=path.suffix.lower()[1:])


def draw_features(
    figure: Figure, table: FrameTable, columns: Sequence[int], *, n_panels_above: int = 0
) -> list[Axes]:
    """Fill the figure. Returns the empty panels above the features, which share their time axis."""
    timeline = Timeline(table)
    names = {column: table.profile.feature_names[column] for column in columns}
    chance = table.profile.chance_levels
    limits = {column: chance[name].limit for column, name in names.items() if name in chance}
    heading, labels = _labels(table, names)
    is_few = len(columns) <= MOST_LINES
    if is_few:
        groups = [[column] for column in columns]
        heights = [max(0.58, 2.4 / len(columns))] * len(columns)
    else:
        groups = [g for g in (list(limits), [c for c in columns if c not in limits]) if g]
        heights = [max(1.4, 0.15 * min(len(group), MOST_LABELS)) for group in groups]
    heights = [0.58] * n_panels_above + heights
    figure.set_size_inches(_WIDTH_INCHES, sum(heights) + 1.5)
    panels = list(
        figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights).flat
    )

    # One scale for all coherence, so that a band at chance looks as flat as it is.
    usable = table.values[table.quality == "ok"]
    top = max((max(usable[:, c].max(initial=0), 2 * limits[c]) for c in limits), default=1)
    top = min(math.ceil(top * 10) / 10, 1.0)
    for panel, group in zip(panels[n_panels_above:], groups, strict=True):
        if is_few:
            _draw_line(panel, timeline, group[0], limits.get(group[0]), top)
            label_panel(panel, labels[group[0]])
        else:
            _draw_rows(panel, timeline, {column: labels[column] for column in group}, limits, top)
    panels[n_panels_above].set_title(heading)
    for panel in panels:
        _draw_events(panel, timeline)
    margin = 0.004 * np.ptp(timeline.edges)  # Or the axis would hide a mark on the first segment.
    panels[-1].set_xlim(timeline.edges[0] - margin, timeline.edges[-1] + margin)
    panels[-1].set_xlabel(f"time ({timeline.unit})" + ", runs laid end to end" * (table.n_runs > 1))
    _draw_clock(panels[0], timeline)
    figure.align_ylabels(panels)
    _draw_legend(figure, timeline, has_chance=bool(limits))
    return panels[:n_panels_above]


def label_panel(panel: Axes, text: str) -> None:
    panel.set_ylabel(text, rotation=0, ha="right", va="center", labelpad=8)


def shorten(text: str) -> str:
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"


def _labels(table: FrameTable, names: dict[int, str]) -> tuple[str, dict[int, str]]:
    """A heading, and a label for each column. The bands of a single pair need not repeat it."""
    profile = table.profile
    timing = f"{profile.segment:g} s segments"
    if profile.hop != profile.segment:
        timing += f" every {profile.hop:g} s"
    for family in profile.features:
        if not isinstance(family, Coherence):
            continue
        for eeg, emg in family.pairs:
            bands = {f"cmc:{eeg}:{emg}:{band.name}": band for band in family.bands}
            if len(names) <= MOST_LINES and all(name in bands for name in names.values()):
                return f"Decoded coherence of {shorten(eeg)} and {shorten(emg)}, {timing}", {
                    column: f"{shorten(band.name)}\n{band.low_hz:g}–{band.high_hz:g} Hz"
                    for column, band in ((c, bands[name]) for c, name in names.items())
                }
    return f"Decoded features, {timing}", {c: shorten(name) for c, name in names.items()}


def _draw_line(
    panel: Axes, timeline: Timeline, column: int, limit: float | None, top: float
) -> None:
    times, values = np.repeat(timeline.edges, 2)[1:-1], np.repeat(timeline.values(column), 2)
    is_dense = len(timeline.rows) > _MOST_COLUMNS
    panel.plot(times, values, color=BLUE, linewidth=0.4 if is_dense else 1.1, rasterized=is_dense)
    if limit is None:
        panel.locator_params(axis="y", nbins=3)
        return
    panel.axhspan(0, limit, color=_CHANCE, linewidth=0, zorder=0)
    if not is_dense:
        panel.fill_between(
            times, limit, np.maximum(values, limit), color=BLUE, alpha=0.35, linewidth=0
        )
    panel.set_ylim(0, 1.04 * top)
    panel.set_yticks([0, top], ["0", f"{top:g}"])


def _draw_rows(
    panel: Axes, timeline: Timeline, labels: dict[int, str], limits: dict[int, float], top: float
) -> None:
    # Averaging neighbours would change what chance is, so a long file is thinned instead.
    step = math.ceil(len(timeline.rows) / _MOST_COLUMNS)
    edges = np.append(timeline.edges[:-1:step], timeline.edges[-1])
    rows = np.ma.masked_invalid([timeline.values(column)[::step].copy() for column in labels])
    if next(iter(labels)) in limits:
        is_chance = rows <= np.array([[limits[column]] for column in labels])
        rows = np.ma.where(is_chance, -1.0, rows)
        blues = mpl.colormaps["Blues"](np.linspace(0.25, 1, 128))
        colours = mpl.colors.ListedColormap(blues).with_extremes(under=_CHANCE)
        meaning, highest = "coherence", top
    else:
        rows = (rows - rows.min(axis=1, keepdims=True)).astype(float)
        rows /= np.ma.maximum(rows.max(axis=1, keepdims=True), np.finfo(float).tiny)
        colours, meaning, highest = mpl.colormaps["viridis"], "share of own range", 1.0
    row_edges = np.arange(len(labels) + 1) - 0.5
    mesh = panel.pcolormesh(
        edges, row_edges, rows, cmap=colours, vmin=0, vmax=highest, rasterized=True
    )
    meaning += f"\n(1 segment in {step})" * (step > 1)
    panel.figure.colorbar(mesh, ax=panel, label=meaning, pad=0.01, aspect=8 * len(labels) ** 0.4)
    every = math.ceil(len(labels) / MOST_LABELS)
    panel.set_yticks(range(0, len(labels), every), list(labels.values())[::every], color=INK)
    panel.invert_yaxis()


def _draw_clock(panel: Axes, timeline: Timeline) -> None:
    """The time of day along the top, with the date and zone wherever they change."""
    if not (ticks := timeline.clock_ticks()):
        return
    labels, last_day = [], None
    for _, time in ticks:
        date, hour, *zone = time_text(time).split()
        day = " ".join([date, *zone])
        labels.append(hour if day == last_day else f"{day}\n{hour}")
        last_day = day
    axis = panel.secondary_xaxis("top")
    axis.set_xticks([place for place, _ in ticks], labels, fontsize=8)


def _draw_events(panel: Axes, timeline: Timeline) -> None:
    """Outlines keep a single segment visible in a file of any length."""
    across = panel.get_xaxis_transform()
    for chosen, style in ((timeline.is_marked, _marked_style()), (timeline.is_lost, _lost_style())):
        if chosen.any():
            spans = list(timeline.spans(chosen))
            is_dense = len(spans) > _MOST_COLUMNS
            panel.broken_barh(spans, (0, 1), transform=across, rasterized=is_dense, **style)
    if len(timeline.restarts):
        panel.vlines(timeline.restarts, 0, 1, transform=across, colors=INK, linestyles="--", lw=1)


def _marked_style() -> dict[str, Any]:
    return {"facecolor": (_MARK, 0.35), "edgecolor": (_MARK, 0.6), "linewidth": 0.5}


def _lost_style() -> dict[str, Any]:
    return {"facecolor": "none", "edgecolor": (_LOST, 0.7), "linewidth": 0.5, "hatch": "////"}


def _draw_legend(figure: Figure, timeline: Timeline, *, has_chance: bool) -> None:
    keys: list[Patch | Line2D] = []
    if has_chance:
        keys.append(Patch(color=_CHANCE, label="chance: 95% of values without coupling"))
    if timeline.marks:
        keys.append(Patch(label=f"marked: {', '.join(timeline.marks)}", **_marked_style()))
    if timeline.is_lost.any():
        keys.append(Patch(label="lost", **_lost_style()))
    if len(timeline.restarts):
        keys.append(Line2D([], [], color=INK, linestyle="--", lw=1, label="sender restarted"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
