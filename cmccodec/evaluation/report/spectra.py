"""The figure of each class's spectra."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from cmccodec.evaluation.report.canvas import GREY, PALETTE, make_panels, to_svg

_LONGEST_LABEL = 28


def draw_spectra(overviews: Mapping[str, Any], tasks: Sequence[str]) -> bytes:
    by_subject = [overview["spectra"] for overview in overviews.values()]
    panels = make_panels(len(tasks), len(by_subject[0]), height_in=2.5)
    for task, row_of_axes in zip(tasks, panels, strict=True):
        for axes, alike in zip(row_of_axes, zip(*by_subject, strict=True), strict=True):
            panel = alike[0]
            lines, names = _draw_classes(axes, panel["hz"], [e["moments"][task] for e in alike])
            is_coherence = panel["kind"] == "coherence"
            if is_coherence:
                lines.append(axes.axhline(panel["chance"], color=GREY, linestyle=":"))
                names.append("no coupling")
                axes.set_ylim(0, max(axes.get_ylim()[1], 2 * panel["chance"]))
            axes.set(
                title=_title(panel) + (f", by {task}" if len(tasks) > 1 else ""),
                xlabel="frequency (Hz)",
                ylabel="coherence" if is_coherence else "power density (dB)",
            )
        labels = list(map(_shortened, names))
        axes.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return to_svg(panels, shared_legend=False)


def _draw_classes(
    axes: Any, hz: list[float], by_subject: list[dict[str, Any]]
) -> tuple[list[Any], list[str]]:
    """Each class's mean, in a band of one standard deviation within and between subjects."""
    names = list(dict.fromkeys(name for each in by_subject for name in each))
    lines = []
    for name, colour in zip(names, cycle(PALETTE)):
        means, variances = np.swapaxes([each[name] for each in by_subject if name in each], 0, 1)
        mean, spread = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
        alpha = min(0.2, 0.6 / len(names))
        axes.fill_between(hz, mean - spread, mean + spread, color=colour, alpha=alpha, linewidth=0)
        lines += axes.plot(hz, mean, color=colour)
    if len(names) > len(PALETTE):  # Colours repeat, so they no longer name a class.
        return lines[:1], [f"each of {len(names)} classes"]
    return lines, names


def _title(panel: Mapping[str, Any]) -> str:
    channels, kind = _shortened(panel["channels"]), panel["kind"].upper()
    if panel["kind"] == "coherence":
        return f"{channels} coherence"
    return f"{channels} spectrum" if kind in channels.upper() else f"{kind} spectrum at {channels}"


def _shortened(name: str) -> str:
    """A long name would leave the panels no room."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[-half:]}"
