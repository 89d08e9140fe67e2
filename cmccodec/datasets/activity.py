"""Telling muscle activity from rest by a threshold on the smoothed envelope."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from cmccodec._support.errors import CodecError

REST = "rest"

_SMOOTHING_S = 0.2
_OFFSET_WINDOW_S = 0.05  # Subtracting the mean over this long removes offset and drift.
_LEAST_CONTRAST = 1.3


class Bout(NamedTuple):
    """Samples `start` to `stop` (exclusive), all active or all at rest."""

    start: int
    stop: int
    active: bool


def activity_threshold(emg: ArrayLike, rate: float) -> float:
    """Learn the level that parts rest from activity in `emg`, shaped (n_channels, n_times).

    It lies halfway between the envelope's 10th and 90th percentile, so each state must fill more
    than a tenth of the time. Pass training samples only. `rate` is in Hz, and the level has the
    unit of the samples. Raises `CodecError` if samples are missing, or no activity stands out.
    """
    resting, active = np.percentile(_envelope(emg, rate), [10, 90])
    if not active > _LEAST_CONTRAST * resting:
        raise CodecError(
            f"cannot tell activity from rest: the EMG envelope runs from {resting:.3g} to only "
            f"{active:.3g}, and must rise at least {_LEAST_CONTRAST}-fold. Check the electrodes, "
            "and alternate the gesture with rest"
        )
    return float(resting + active) / 2


def find_bouts(emg: ArrayLike, rate: float, threshold: float) -> list[Bout]:
    """Divide all of `emg` into alternating bouts of rest and activity.

    `emg` is (n_channels, n_times) at `rate` Hz, and `threshold` comes from `activity_threshold`.
    Raises `CodecError` if samples are missing.
    """
    above = (_envelope(emg, rate) > threshold).astype(np.uint8)
    # A majority vote keeps an envelope that hovers at the threshold from making slivers.
    active = median_filter(above, size=round(_SMOOTHING_S * rate) | 1, mode="nearest")
    edges = [0, *(np.flatnonzero(np.diff(active)) + 1).tolist(), len(active)]
    return [Bout(start, stop, bool(active[start])) for start, stop in pairwise(edges)]


def _envelope(emg: ArrayLike, rate: float) -> NDArray[np.float64]:
    samples = np.atleast_2d(np.asarray(emg, dtype=float))
    if samples.ndim != 2 or samples.shape[1] < _SMOOTHING_S * rate or not len(samples):
        raise CodecError(
            f"labelling activity needs (n_channels, n_times) with at least {_SMOOTHING_S} s, "
            f"got shape {samples.shape} at {rate:g} Hz"
        )
    if not np.isfinite(samples).all():
        raise CodecError("cannot label activity in EMG with missing samples; record it again")
    offset = uniform_filter1d(samples, max(round(_OFFSET_WINDOW_S * rate), 2), axis=1)
    rectified = np.abs(samples - offset).mean(axis=0)
    return uniform_filter1d(rectified, max(round(_SMOOTHING_S * rate), 1))
