"""The sampling period that time stamps show, taken from their unbroken stretches.

Stamps are of three kinds, each of which says less than the one before:

- *exact* ones are computed from the sample's number, so an interval is a whole number of periods;
- *rounded* ones lie near such a grid, being cut to milliseconds or jittered by part of a period;
- *arrival* times are when a computer got the samples: late by any amount, and often in bursts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from cmccodec.recordings._steps import are_on_grid, grid_places, jitter_of
from cmccodec.recordings._track import Indices, Samples

Flags = NDArray[np.bool_]

_USUAL_RATES = (100, 125, 128, 160, 200, 250, 256, 300, 400, 500, 512, 600, 800, 1000, 1024, 1200)
_USUAL_RATES_ABOVE = (1600, 2000, 2048, 4000, 4096, 5000, 8000, 16000)
_LONGEST_BURST_WAIT_S = 2.5
_SHORTEST_PERIOD_S = 5e-5  # Rows closer than this were stamped by a loop over a buffer.
_LARGEST_PACKET_ROWS = 64
_ROWS_SEARCHED = 4096


@dataclass(frozen=True)
class Pace:
    """How stamps advance, in their own unit."""

    period: float
    kind: Literal["exact", "rounded", "arrival"]
    jitter: float
    error: float = 0.0  # Of the period, as a share of it.
    hides_losses: bool = False  # Whether scattered losses would pass for a lower rate.
    other_period: float | None = None  # What it would be if the bursts were pauses, or vice versa.

    def in_seconds(self, unit_s: float) -> "Pace":
        other = self.other_period and self.other_period * unit_s
        return replace(
            self, period=self.period * unit_s, jitter=self.jitter * unit_s, other_period=other
        )


def estimate_pace(
    times: Samples, positions: Indices, *, unit_s: float | None, rates: Sequence[float]
) -> Pace | None:
    """None if the times do not advance. `positions` are the rows', as far as a counter tells.

    `rates` are those that the header or the user states. They decide what the stamps leave open.
    """
    intervals = np.diff(times)
    per_sample = intervals / np.maximum(np.diff(positions), 1)
    quantum = _quantum(intervals)
    is_break, has_bursts, other_period = _find_breaks(per_sample, quantum, unit_s, rates)
    is_break |= np.abs(np.diff(positions)) > 8  # A counter may have missed whole turns there.
    exact = None if has_bursts else _exact_pace(intervals)
    # Rounding is harmless in a single interval, but not in the period that measures a pause.
    is_blurred = exact and exact.jitter > 0.1 * exact.period and is_break.any()
    if (
        exact
        and not is_blurred
        and (
            # At a period of one last digit, rounding looks just like repeats and losses.
            not math.isclose(exact.period, quantum, rel_tol=0.01)
            or _is_stated(exact.period, unit_s, rates)
            or (np.abs(intervals / exact.period - 1) > 0.5).sum() <= 8
        )
    ):
        return replace(exact, other_period=other_period)
    pace = None
    if not has_bursts and (np.diff(positions) == 1).all():
        pace = _rounded_pace(times, is_break, quantum)
    if pace is None and exact and not _is_rounding(intervals / exact.period):
        pace = exact
    pace = pace or _arrival_pace(times, positions, is_break, quantum)
    return pace and replace(pace, other_period=other_period)


def nominal_rate(measured: float, pace: Pace, n_samples: int) -> float:
    """The round rate that the converter was set to; the track's clock keeps the difference."""
    error = 0.3 * pace.jitter / (n_samples * pace.period)
    if pace.kind != "exact":
        for usual in (*_USUAL_RATES, *_USUAL_RATES_ABOVE):
            if math.isclose(measured, usual, rel_tol=0.006):
                return float(usual)
    whole = round(measured)
    is_usual = whole % 25 == 0 or whole % 64 == 0
    if whole and math.isclose(measured, whole, rel_tol=max(2e-4 if is_usual else 1e-6, error)):
        return float(whole)
    return float(f"{measured:.7g}")


def local_periods(times: Samples, positions: Indices, pace: Pace) -> list[float]:
    """The period in each of a few stretches, which are so long that jitter moves it by under 1%."""
    n_parts = min(int(len(times) / max(200 * pace.jitter / pace.period, 64)), 8)
    parts = np.array_split(np.arange(len(times)), max(n_parts, 1))
    middles = np.array([(np.median(positions[part]), np.median(times[part])) for part in parts])
    samples, seconds = np.diff(middles, axis=0).T
    return (seconds / samples)[seconds > 0].tolist()


def is_usual_rate(rate: float) -> bool:
    return rate in _USUAL_RATES or rate in _USUAL_RATES_ABOVE


def _is_stated(period: float, unit_s: float | None, rates: Sequence[float]) -> bool:
    units = [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]
    return any(abs(period * unit * rate - 1) < 0.01 for unit in units for rate in rates)


def _quantum(intervals: Samples) -> float:
    """The last digit of the stamps, or 0 if it is too fine to matter."""
    moves = np.abs(intervals[intervals != 0])
    if not len(moves):
        return 0.0
    coarsest = 10.0 ** math.floor(math.log10(np.median(moves)) + 0.01)
    for digit in (coarsest, coarsest / 10):
        if (np.abs(moves / digit - np.rint(moves / digit)) < 0.02).all():
            return digit
    return 0.0


def _find_breaks(
    intervals: Samples, quantum: float, unit_s: float | None, rates: Sequence[float]
) -> tuple[Flags, bool, float | None]:
    """Which intervals are pauses or jumps, and whether the rest hold the waits between bursts.

    Last comes the period by the other reading, if waits so regular could be either. The limit for
    a break starts low, and rises for as long as what exceeds it is only the link's own rhythm.
    """
    lengths = np.abs(intervals)
    limit = max(6 * float(np.quantile(lengths, 0.75)), 1.5 * quantum)
    has_bursts, are_waits_alike, other_period = False, False, None
    while (is_break := lengths > limit).sum() >= 4:
        waits, sizes = lengths[is_break], np.diff(np.flatnonzero(is_break))
        wait, size = float(np.median(waits)), float(np.median(sizes))
        inner = float(intervals[~is_break].mean()) if not is_break.all() else 0.0
        overall = inner + (wait - inner) / size
        shares = waits[1:] / sizes
        is_regular = (np.abs(shares / np.median(shares) - 1) < 0.25).mean() > 0.7
        # Stamps that are spread evenly between the waits were made as the samples were taken.
        is_even = _SHORTEST_PERIOD_S / (unit_s or math.inf) < inner and limit < inner * (
            6 + 0.4 * size
        )
        if is_even and not is_regular:
            stands_out = are_waits_alike or wait > 1.4 * limit
            if stands_out and not _are_made_up_for(intervals, wait, len(waits)):
                break
        elif is_even:
            is_long = unit_s is not None and wait * unit_s > _LONGEST_BURST_WAIT_S
            if is_long or _is_stated(inner, unit_s, rates):
                break
            if not _is_stated(overall, unit_s, rates):
                if size > _LARGEST_PACKET_ROWS and overall < 20 * inner:
                    return is_break, has_bursts, overall
                other_period = inner if size >= 8 and overall < 8 * inner else other_period
        has_bursts |= is_regular or inner <= 0
        spread = 3 * float(np.ptp(np.quantile(waits, [0.25, 0.75])))
        are_waits_alike, limit = spread < wait, wait + max(0.6 * wait, spread)
    return is_break, has_bursts, other_period


def _are_made_up_for(intervals: Samples, wait: float, n_waits: int) -> bool:
    """Whether many waits leave the delay level, as stalls do. Pauses would make it wander."""
    usual = intervals[np.abs(intervals) < 20 * wait]
    return n_waits >= 100 and np.ptp(np.cumsum(usual - usual.mean())) < 2 * usual.max()


def _exact_pace(intervals: Samples) -> Pace | None:
    usual = float(np.median(intervals))
    if usual <= 0 or (is_single := np.abs(intervals / usual - 1) < 0.5).mean() <= 0.6:
        return None
    period = float(intervals[is_single].mean())
    if not are_on_grid(intervals / period):
        return None
    return Pace(period, "exact", float(np.ptp(intervals[is_single])))


def _is_rounding(jumps: Samples) -> bool:
    """Whether odd intervals come from too few decimals, as with 1024 Hz in whole milliseconds."""
    for is_odd in (np.abs(jumps) < 0.5, jumps > 1.5):
        spacings = np.diff(np.flatnonzero(is_odd))
        if len(spacings) > 8:
            usual = float(np.median(spacings))
            if (np.abs(spacings - usual) <= max(1, 0.15 * usual)).mean() > 0.6:
                return True
    return False


def _rounded_pace(times: Samples, is_break: Flags, quantum: float) -> Pace | None:
    """The pace of the one grid that the stamps keep to, if there is one.

    Lost samples lower the number of rows a second, but leave the others in step with the
    converter. So the stamps, taken as a train of pulses, have a spectral line at the true rate.
    """
    is_new = np.append(True, np.diff(times) != 0)
    if is_new.mean() < 0.9:
        return None
    stretch = np.cumsum(np.append(False, is_break))[is_new]
    times = times[is_new]
    longest = np.sort(times[stretch == np.bincount(stretch).argmax()][:_ROWS_SEARCHED])
    if len(longest) < 24:
        return None
    for period in _spectral_lines(longest - longest[0], quantum):
        places, offsets = grid_places(times, period, stretch)
        steps = np.diff(places)[np.diff(stretch) == 0]
        if (steps == 0).mean() > 0.005 or (np.abs(offsets) > 0.46).mean() > 0.01:
            continue
        period, error, residuals = _fit_stretches(times, places, stretch)
        # A program that sleeps between samples keeps to no grid for long.
        if np.quantile(np.abs(residuals), 0.98) < 0.55 * period:
            return Pace(period, "rounded", jitter_of(residuals), error)
    return None


def _spectral_lines(times: Samples, quantum: float) -> list[float]:
    """The periods of the strongest lines, from the rows' own rate to a third above it."""
    n_rows, span = len(times), float(times[-1])
    n_bins = 1 << (64 * n_rows).bit_length()
    pulses = np.bincount(np.rint(times * (n_bins / 4 / span)).astype(np.int64), minlength=n_bins)
    strengths = np.abs(np.fft.rfft(pulses)) / n_rows
    lowest, highest = 4 * (n_rows - 3), int(4 * 1.35 * n_rows)
    if quantum:
        highest = min(highest, int(4 * 0.96 * span / quantum))  # Whole digits are a grid as well.
    is_peak = (strengths >= np.roll(strengths, 1)) & (strengths > np.roll(strengths, -1))
    is_peak &= strengths > max(0.08, 2.5 / n_rows**0.5)
    peaks = lowest + np.flatnonzero(is_peak[lowest:highest])
    periods = []
    for peak in sorted(peaks, key=lambda each: -strengths[each])[:3]:
        below, top, above = strengths[peak - 1 : peak + 2]
        between = 0.5 * (below - above) / (below - 2 * top + above or 1)
        periods.append(4 * span / float(peak + between))
    return periods


def _fit_stretches(
    times: Samples, positions: Indices, stretch: Indices, *, used: Flags | None = None
) -> tuple[float, float, Samples]:
    """One slope through every stretch, each at its own height: slope, its error, residuals."""
    weights = np.ones(len(times)) if used is None else used.astype(float)
    counts = np.maximum(np.bincount(stretch, weights), 1)
    x, y = (
        each - (np.bincount(stretch, each * weights) / counts)[stretch]
        for each in (positions.astype(float), times)
    )
    spread = float((weights * x * x).sum())
    slope = float((weights * x * y).sum()) / spread if spread else 0.0
    if slope <= 0:
        return 0.0, math.inf, y
    residuals = y - slope * x
    return slope, math.sqrt(np.average(residuals**2, weights=weights) / spread) / slope, residuals


def _arrival_pace(
    times: Samples, positions: Indices, is_break: Flags, quantum: float
) -> Pace | None:
    stretch = np.cumsum(np.append(False, is_break))
    period = _median_period(times, positions, stretch)
    if period is None:
        stretch = np.zeros_like(stretch)
        if (period := _median_period(times, positions, stretch)) is None:
            return None
    # A stall is no break: the rows after it catch up, and would pass for a faster rate.
    delays = times - positions * period
    floors = np.minimum.reduceat(delays, np.flatnonzero(np.diff(stretch, prepend=-1)))
    if stretch[-1]:
        is_lasting = np.abs(np.diff(floors)) > 0.3 * np.abs(np.diff(times)[is_break])
        stretch = np.append(0, np.cumsum(is_lasting))[stretch]
        period = _median_period(times, positions, stretch) or period
    slope, error, residuals = _fit_stretches(times, positions, stretch)
    jitter = jitter_of(residuals)
    is_only_rounded = np.ptp(residuals) <= 1.05 * quantum + 2 * period * (quantum > 4 * period)
    # The promptest rows, such as the last of each burst, lie far closer to a line than the rest.
    size = int(np.clip(jitter / period, 4, len(times) // 4 + 4)) | 1
    is_prompt = residuals == minimum_filter1d(residuals, size)
    for _ in range(2):
        fit = _fit_stretches(times, positions, stretch, used=is_prompt)
        if not fit[0] or is_prompt.sum() < stretch[-1] + 4:
            break
        slope, error, residuals = fit
        middle = np.median(residuals[is_prompt])
        is_prompt &= residuals <= middle + 5 * np.median(np.abs(residuals[is_prompt] - middle))
    # The median is sure enough over one long stretch, and unseen losses or a wandering clock move
    # it less than they tilt a line.
    is_brief = stretch[-1] or len(times) < _ROWS_SEARCHED
    if slope and is_brief and np.ptp(np.quantile(residuals, [0.02, 0.8])) <= 1.5 * jitter:
        period = slope
    return Pace(period, "arrival", jitter, error, not is_only_rounded)


def _median_period(times: Samples, positions: Indices, stretch: Indices) -> float | None:
    """The usual slope between rows that lie far apart in one stretch."""
    # Of rows that share a time, as in a burst, only the first says when it changed.
    ticks = np.flatnonzero(np.diff(times)) + 1
    if len(ticks) < 2:
        return None
    usual_ticks = int(np.median(np.bincount(stretch[ticks])[stretch[ticks]]))
    lag = max(1, min(len(ticks) // 8, usual_ticks // 2, 2000))
    later, earlier = ticks[lag:], ticks[:-lag]
    distances = positions[later] - positions[earlier]
    is_within = stretch[later] == stretch[earlier]
    is_used = (distances > 0) & (is_within | (is_within.mean() > 0.8))  # A median ignores a few.
    slopes = (times[later] - times[earlier])[is_used] / distances[is_used]
    if not len(slopes) or (period := float(np.median(slopes))) <= 0:
        return None
    # Spans that hold a loss are left out, or the loss would pass for a slower rate.
    spread = 2 * jitter_of(times - positions * period) / distances[is_used]
    near = slopes[np.abs(slopes - period) <= np.minimum(spread, 0.05 * period)]
    return float(near.mean()) if len(near) else period
