"""Where each frame lies on a figure's time axis."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from cmccodec.cli._frame_table import FrameTable

_UNITS = (("h", 3600.0), ("min", 60.0))
_FEWEST_UNITS = 5
_MOST_CLOCK_TICKS = 8
_CLOCK_STEPS_S = (
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10_800,
    21_600,
    43_200,
)
_DAY_S = 86_400


class Timeline:
    """Cells that cover the axis without holes: cell i spans `edges[i]` to `edges[i + 1]`.

    A cell is one hop wide and shows the table's row `rows[i]`, or with -1 stands for a whole gap.
    Runs are laid end to end, since the time between them may be long or unknown.
    """

    def __init__(self, table: FrameTable) -> None:
        hop_s, segment_s = table.profile.hop, table.profile.segment
        is_restart = np.diff(table.restarts) > 0
        steps = np.where(is_restart, 1, np.diff(table.segment))
        slots = table.segment[0] + np.concatenate([[0], np.cumsum(steps)])
        slot_edges = np.union1d(slots, slots + 1)
        self.rows = np.full(len(slot_edges) - 1, -1)
        self.rows[np.searchsorted(slot_edges, slots)] = np.arange(len(table))

        span_s = (slot_edges[-1] - slot_edges[0]) * hop_s
        self.unit, self.unit_s = next(
            (unit for unit in _UNITS if span_s >= _FEWEST_UNITS * unit[1]), ("s", 1.0)
        )
        centring_s = max(segment_s - hop_s, 0) / 2
        self.edges = (slot_edges * hop_s + centring_s) / self.unit_s
        self.restarts = (slots[1:][is_restart] * hop_s + centring_s) / self.unit_s

        self.is_lost = self.rows < 0
        self.is_marked = (table.quality != "ok")[self.rows] & ~self.is_lost
        self.marks = sorted(
            {word for each in set(table.quality) for word in each.split("+")} - {"ok"}
        )
        # Without samples, the encoder still has to send some value; it is no measurement.
        is_void = np.char.find(table.quality, "missing") >= 0
        self._is_blank = self.is_lost | is_void[self.rows]
        self._values, self._times = table.values, table.time
        self._starts_s, self._hop_s = slots * hop_s, hop_s

    def values(self, column: int) -> np.ndarray:
        """One feature for each cell; NaN where there is none."""
        return np.where(self._is_blank, np.nan, self._values[self.rows, column])

    def clock_ticks(self) -> list[tuple[float, datetime]]:
        """Round times of day and their places, each by the frame in which it falls."""
        least_s = np.ptp(self.edges) * self.unit_s / _MOST_CLOCK_TICKS
        days_s = _DAY_S * math.ceil(least_s / _DAY_S)
        step_s = next((each for each in _CLOCK_STEPS_S if each >= least_s), days_s)
        timed = [each for each in zip(self._starts_s.tolist(), self._times, strict=True) if each[1]]
        ticks: list[tuple[float, datetime]] = []
        for start_s, time in timed:
            wait = (datetime.min - time.replace(tzinfo=None)) % timedelta(seconds=step_s)
            place_s = start_s + wait.total_seconds()
            # A slow clock leaves a little between one frame's hop and the next frame.
            is_within = wait.total_seconds() < 1.05 * self._hop_s
            if is_within and not (ticks and place_s - ticks[-1][0] < 0.9 * least_s):
                ticks.append((place_s, time + wait))
        return [(place_s / self.unit_s, time) for place_s, time in ticks or timed[:1]]

    def spans(self, chosen: np.ndarray) -> Iterator[tuple[float, float]]:
        """The start and width of each stretch of chosen cells."""
        changes = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
        for first, last in changes.reshape(-1, 2):
            yield self.edges[first], self.edges[last] - self.edges[first]
