"""The units of samples that come from Python, where no file states them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_VOLT = 107  # In FIF's list of units.
# EEG and EMG vary by about 1 to 1,000 µV.
_UNITS_BY_SPREAD = ((1e-3, "V"), (1.0, "mV"), (3e3, "µV"))


def likely_unit(samples: np.ndarray) -> str | None:
    """V, mV or µV, by the spread of (n_channels, n_times). None if it is flat, or larger."""
    spreads = np.ma.masked_invalid(samples).std(axis=-1).filled(0)
    if not spreads.any():
        return None
    usual = np.median(spreads[spreads > 0])
    return next((unit for limit, unit in _UNITS_BY_SPREAD if usual < limit), None)


def microvolt_factors(info: Any, rows: Sequence[int]) -> np.ndarray:
    """The column that brings these channels of an MNE `Info` to µV, if they are voltages."""
    return np.array([[1e6 if info["chs"][row]["unit"] == _VOLT else 1.0] for row in rows])
