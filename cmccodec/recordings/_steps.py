"""How far apart neighbouring rows are, in samples, by their counter or their times."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d

from cmccodec.recordings._track import Indices, Samples

_SETTLING_S = 3.0  # A link that stalls without losing samples has caught up within this time.
_USUAL_STALL_S = 0.05
_PHASE_ROWS = 128  # On each side of a row, to find the grid's phase there.
_SHORTEST_STRAY = 32  # In samples. A smaller jump and return is a row out of order.
_LONE_STRAY_S = 5.0


@dataclass
class Counting:
    """How a sample or packet counter advances."""

    stride: int  # Two on a Cyton with a Daisy.
    rows_a_count: int  # Two on a Ganglion, whose packets hold two samples.
    lowest: float = math.inf
    highest: float = -math.inf
    modulus: int = 0  # In counts; 0 until the counter is seen to wrap.

    @classmethod
    def of(cls, counters: Samples) -> "Counting | None":
        """None if these values do not behave like a counter."""
        counters = counters[np.isfinite(counters)]
        changes = np.diff(counters)
        moves = np.flatnonzero(changes)
        if len(moves) < 4 or (counters % 1).any() or np.abs(counters).max() > 2**53:
            return None
        stride, spacings = np.median(changes[moves]), np.diff(moves)
        rows_a_count = np.median(spacings)
        is_steady = min((changes[moves] == stride).mean(), (spacings == rows_a_count).mean()) > 0.7
        return cls(int(stride), int(rows_a_count)) if stride >= 1 and is_steady else None

    def steps(self, counters: Samples) -> Indices:
        steps = np.ones(len(counters), np.int64)
        known = np.flatnonzero(np.abs(counters) <= 2**53)
        if len(known) < 2:
            return steps
        values = counters[known]
        if self.rows_a_count == 2 and values.max() <= 200 and not (values[values < 101]).any():
            values = np.maximum(values, 100)  # An early Ganglion counts 0, 101, 102 ... 200.
        counts = np.rint(np.diff(values) / self.stride).astype(np.int64)
        self._learn_range(values, counts)
        if self.modulus:
            behind = min(self.modulus // 8, 1024)  # Further back is read as a loss instead.
            counts = (counts + behind) % self.modulus - behind
        rows = self.rows_a_count
        index = np.arange(1, len(values))
        into_packet = index - np.maximum.accumulate(np.where(counts != 0, index, 0))
        found = np.where(into_packet % rows == 0, 1 + (counts - 1) * rows, 1)
        # Rows without a counter have already taken a step each.
        steps[known[1:]] = found if rows > 1 else found - (np.diff(known) - 1)
        return steps

    def _learn_range(self, values: Samples, counts: Indices) -> None:
        self.lowest = min(self.lowest, float(values.min()))
        self.highest = max(self.highest, float(values.max()))
        span = round((self.highest - self.lowest) / self.stride) + 1
        if self.modulus or (counts < -span / 2).any():
            # The counts on either side of the only wrap may be the ones that were lost.
            power = 1 << (span - 1).bit_length()
            is_seen_once = not self.modulus and (counts < -span / 2).sum() == 1
            self.modulus = power if is_seen_once and span > 0.98 * power else span


def jitter_of(delays: Samples) -> float:
    """How far delays usually spread over a few hundred rows."""
    pieces = np.array_split(delays, max(1, len(delays) // 256))
    return float(np.median([np.ptp(piece) for piece in pieces]))


def are_on_grid(jumps: Samples) -> bool:
    """Whether intervals, in samples, are whole numbers, and too seldom zero to be rounded times."""
    n_off_grid = (np.abs(jumps - np.rint(jumps))[np.abs(jumps) < 8] > 0.25).sum()
    return bool(n_off_grid <= 0.001 * len(jumps) and (jumps == 0).sum() <= 20 + 0.02 * len(jumps))


def find_strays(times: Samples, period: float, jitter: float) -> NDArray[np.bool_]:
    """The rows whose times jump away and come back, as if they had never left."""
    known = np.flatnonzero(np.isfinite(times))
    delays = times[known] - known * period
    changes = np.diff(delays)
    is_stray = np.zeros(len(times), bool)
    leaps = np.flatnonzero(np.abs(changes) > _SHORTEST_STRAY * period + 2 * jitter).tolist()
    if not (changes[leaps] < 0).any() and not {0, len(changes) - 1} & set(leaps):
        return is_stray
    if np.abs(changes).max() > _LONE_STRAY_S:  # These need no partner, so they work at the ends.
        usual = median_filter(delays, size=5, mode="mirror")
        is_stray[known] = np.abs(delays - usual) > _LONE_STRAY_S
    resume = 0
    for first, leaving in enumerate(leaps):
        for last in range(first + 1, min(first + 32, len(leaps)) * (first >= resume)):
            returning = leaps[last]
            slack = 2 * period + 2 * jitter + 1e-3 * period * (returning - leaving)
            if abs(delays[returning + 1] - delays[leaving]) <= slack:
                is_stray[known[leaving + 1 : returning + 1]] = True
                resume = last + 1
                break
    return is_stray


def fill_times(times: Samples, is_known: NDArray[np.bool_], period: float) -> Samples:
    """`times` with the unknown ones counted on from the last that is known."""
    if is_known.all() or not is_known.any():
        return times
    rows = np.arange(len(times))
    before = np.maximum.accumulate(np.where(is_known, rows, is_known.argmax()))
    return np.where(is_known, times, times[before] + (rows - before) * period)


def grid_places(times: Samples, period: float, stretch: Indices) -> tuple[Indices, Samples]:
    """Each row's place on a grid of `period`, and its distance from there in periods.

    The grid's phase is taken from the rows around, within each numbered stretch, so it follows a
    drifting clock. Places compare only within a stretch.
    """
    cycles = np.clip(times / period, -1e17, 1e17)  # A wild time must still fit an integer.
    sums = np.append(0, np.cumsum(np.exp(2j * np.pi * (cycles % 1))))
    edges = np.append(0, np.cumsum(np.bincount(stretch)))
    rows = np.arange(len(times))
    first = np.maximum(rows - _PHASE_ROWS, edges[stretch])
    stop = np.minimum(rows + _PHASE_ROWS + 1, edges[stretch + 1])
    cycles -= np.unwrap(np.angle(sums[stop] - sums[first])) / (2 * np.pi)
    places = np.rint(cycles)
    return places.astype(np.int64), cycles - places


def steps_on_grid(times: Samples, period: float) -> Indices:
    """Each row's distance from the one before, for stamps that lie near a grid."""
    jumps = np.diff(times, prepend=times[0] - period) / period
    is_break = np.abs(jumps) > 6
    places, _ = grid_places(times, period, np.cumsum(is_break))
    steps = np.where(is_break, np.rint(jumps), np.diff(places, prepend=places[0] - 1))
    steps = steps.astype(np.int64)
    # Time that stands still or turns back, out of the blue, is a repeat and no catching up.
    is_repeat = (jumps < -0.5) | ((jumps == 0) & (np.roll(jumps, 2) > 0.5))
    is_repeat &= (jumps < 0) | (np.roll(steps, 1) == 1)
    lost = median_filter(np.cumsum(np.where(is_repeat, 0, steps - 1)), size=3, mode="nearest")
    lost = np.maximum.accumulate(_least_ahead(lost, _settling_rows(period)))
    return np.where(is_repeat, np.minimum(steps, 0), 1) + np.diff(lost, prepend=lost[0])


def losses_from_delays(
    times: Samples, steps: Indices, period: float, counting: Counting | None
) -> Indices:
    """The samples lost before each row, beyond those that `steps` already allows for.

    A late arrival is followed by a burst that catches up. After a loss nothing catches up, so the
    least delay rises and stays risen. With a counter, only whole turns of it can have been missed.
    """
    losses = np.zeros(len(times), np.int64)
    if counting and not counting.modulus:
        return losses
    delays = times - np.cumsum(steps) * period
    size = _settling_rows(period)
    ahead = _least_ahead(delays, size)
    behind = _least_ahead(delays[::-1], size)[::-1]
    # Looking back only a little keeps one loss from hiding the next.
    rises = ahead[1:] - _least_ahead(delays[::-1], max(size // 16, 16) | 1)[:0:-1]
    leaps = np.diff(delays)
    jitter = jitter_of(delays - ahead)
    turn = counting.modulus * counting.rows_a_count if counting else 1
    wander = min(4 * float(np.median(np.abs(rises))), jitter + 4 * period)
    least = max(0.6 * turn * period, 0.5 * jitter + wander)
    is_candidate = (rises > least) & (leaps > least)
    # Just before the end or a long gap there is no time to catch up, so only a long delay counts.
    is_long = np.minimum(rises, leaps) > 4 * jitter + _USUAL_STALL_S
    is_cut = np.append(is_candidate & is_long, True).astype(np.uint8)
    is_candidate &= is_long | (_least_ahead(1 - is_cut, max(size // 4, 16) | 1)[1:] > 0)
    latest = -size
    for row in (np.flatnonzero(is_candidate) + 1).tolist():
        rise = ahead[row] - (ahead[latest] if row - latest < size else behind[row - 1])
        if rise > least:
            losses[row] = turn * round(rise / (turn * period))
            latest = row
    return losses


def _settling_rows(period: float) -> int:
    return int(np.clip(_SETTLING_S / period, 16, 8000)) | 1


def _least_ahead(values: NDArray[Any], size: int) -> NDArray[Any]:
    return minimum_filter1d(values, size, origin=-(size // 2), mode="nearest")
