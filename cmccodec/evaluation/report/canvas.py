"""Panels in the report's style, and their way into a file."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cmccodec.evaluation.summary import Row

# After Okabe and Ito, whose colours stay apart under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
GREY = "#666666"
LOOKS = {  # method: colour, marker
    "cmc": (PALETTE[0], "o"),
    "eemg": (PALETTE[1], "s"),
    "amplitude": (PALETTE[2], "^"),
    "eeg-power": (PALETTE[7], "v"),
    "autoencoder": (PALETTE[3], "D"),
    "fitted": (PALETTE[4], "P"),
    "recogniser": (PALETTE[6], "X"),
    "profile": (PALETTE[6], "d"),
    "flac": (GREY, "p"),
    "wavelet": (PALETTE[5], "h"),
    "unquantised": (GREY, "<"),
    "label": (GREY, ">"),
}

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "lines.markersize": 4.5,
    "lines.linewidth": 1.4,
    "text.parse_math": False,  # Users' names stay text.
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cmccodec",
}
_WIDTH_IN = 10.0


@contextmanager
def report_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser, which draws the text, has more.
        yield


def make_panels(n_rows: int, n_columns: int, *, height_in: float = 3.1) -> Any:
    """An (n_rows, n_columns) array of axes."""
    figure = Figure(figsize=(_WIDTH_IN, height_in * n_rows), dpi=72, layout="constrained")
    FigureCanvasSVG(figure)  # Lays text out as it will be saved.
    figure.get_layout_engine().set(h_pad=0.08)  # type: ignore[union-attr, call-arg]
    return figure.subplots(n_rows, n_columns, squeeze=False)


def finish(axes: Any, rows: list[Row], title: str, x_label: str, *, balanced: bool = False) -> None:
    """Make the vertical axis one of accuracy, with the score that guessing would get."""
    if rows:
        guess, lowest = rows[0]["chance" if balanced else "majority"], find_lowest(rows, balanced)
        if guess >= lowest:
            label = "chance" if balanced else "majority rate"
            axes.axhline(guess, color=GREY, linestyle=":", linewidth=1.2, label=label)
        axes.set_ylim(lowest, 1 + 0.04 * (1 - lowest))
    axes.set(title=title, xlabel=x_label, ylabel="balanced accuracy" if balanced else "accuracy")
    axes.locator_params(axis="y", steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def find_lowest(rows: list[Row], balanced: bool = False) -> float:
    """The axis reaches down to guessing, unless every score is far above it."""
    low, guess = ("balanced_low", "chance") if balanced else ("ci_low", "majority")
    lowest = min((row[low] for row in rows), default=0.0)
    if rows and lowest < rows[0][guess] + 0.3:
        lowest = min(lowest, rows[0][guess])
    return max(math.floor(20 * lowest - 0.2) / 20, 0.0)


def lay_out(panels: Any, *, shared_legend: bool = True) -> None:
    """Fix the places of the panels and their legend."""
    figure = panels[0, 0].figure
    if shared_legend:
        entries = {
            label: handle
            for axes in panels.flat
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside right center", frameon=False)
    # With a layout engine still attached, saving would draw the figure twice.
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)


def to_svg(panels: Any, *, shared_legend: bool = True) -> bytes:
    figure = panels[0, 0].figure
    if figure.get_layout_engine() is not None:
        lay_out(panels, shared_legend=shared_legend)
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return stream.getvalue()
