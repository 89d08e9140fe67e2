"""Quantisers and code tables, fitted to training values."""

import numpy as np

from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Coding, make_table

# Room beyond the training values, as shares of their range. It costs a uniform quantiser precision.
_UNIFORM_HEADROOM = 0.1
_FREE_HEADROOM = 0.25
_LLOYD_ROUNDS = 30
# Codes that training never saw must stay affordable.
_TABLE_SMOOTHING = 0.05


def uniform(values: np.ndarray, bits: int) -> Quantiser:
    """Equal cells: a value that does not saturate is off by half a cell at most."""
    low, high = _range_of(values, _UNIFORM_HEADROOM)
    return Quantiser(levels=1 << bits, low=low, high=high)


def lloyd_max(values: np.ndarray, bits: int) -> Quantiser:
    """The points of least squared error, found from equal cells. An empty cell keeps its point."""
    ordered = np.sort(values)
    sums = np.concatenate([[0], np.cumsum(ordered)])
    points = np.linspace(ordered[0], ordered[-1], 2 * (1 << bits) + 1)[1::2]
    ends = np.r_[0, np.full(len(points), len(ordered))]
    for _ in range(_LLOYD_ROUNDS):
        ends[1:-1] = ordered.searchsorted((points[:-1] + points[1:]) / 2)
        counts, totals = ends[1:] - ends[:-1], sums[ends[1:]] - sums[ends[:-1]]
        moved = np.where(counts > 0, totals / np.maximum(counts, 1), points)
        if (moved == points).all():
            break
        points = moved
    return with_points(values, np.sort(points))


def with_points(values: np.ndarray, points: np.ndarray) -> Quantiser:
    """The outer cells reach past the training values, so only what is new counts as saturated."""
    low, high = _range_of(np.concatenate([values, points]), _FREE_HEADROOM)
    return Quantiser(levels=len(points), low=low, high=high, points=tuple(points))


def trained_table(coding: Coding, codes: np.ndarray, levels: int) -> tuple[int, ...]:
    shares = np.bincount(codes, minlength=levels) / len(codes)
    return make_table(coding, shares + _TABLE_SMOOTHING / levels)


def _range_of(values: np.ndarray, headroom: float) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    room = headroom * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - room, high + room
