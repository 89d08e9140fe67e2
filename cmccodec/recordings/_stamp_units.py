"""What unit a column of times is in when it does not say, and what dates its values stand for."""

from datetime import UTC, datetime, tzinfo

from cmccodec.recordings._dates import DAY_S, believable

UNIX_YEARS = (3e8, 4.2e9)  # 1979 to 2103
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_TICK_S = 1e-7
# The ticks of 2000 to 2100, as Windows counts them from 1601 and .NET from the year 1.
_TICK_YEARS = ((1.259e17, 1.575e17), (6.308e17, 6.624e17))
_LONGEST_PERIOD_S = 0.05  # No EEG or EMG is sampled more slowly than 20 Hz.


def dating_unit(first: float, period: float) -> float | None:
    """The seconds in the unit that makes `first` a Unix time or a count of ticks, if one does."""
    if any(low < first < high for low, high in _TICK_YEARS):
        return _TICK_S
    for unit in _UNITS:
        # A week of a microcontroller's milliseconds is as large as a Unix time of the 1980s.
        longest_s = 10 if first * unit > 1e9 else _LONGEST_PERIOD_S
        if UNIX_YEARS[0] < first * unit < UNIX_YEARS[1] and period * unit < longest_s:
            return unit
    return None


def guess_unit(first: float, period: float, stated_rate: float | None) -> tuple[float, str | None]:
    """The seconds in the stamps' unit, and its name if the user should hear of the guess."""
    for unit in _UNITS:
        if stated_rate and 0.5 < period * unit * stated_rate < 2:
            return unit, None
    if found := dating_unit(first, period):
        return found, None
    if period < 1e-6 and 2e4 < first < 8e5:
        return DAY_S, None  # As spreadsheets and MATLAB count dates.
    unit = next((unit for unit in _UNITS if period * unit < _LONGEST_PERIOD_S), 1.0)
    return unit, _UNITS[unit] if unit != 1 and not stated_rate else None


def from_unix_time(seconds: float, zone: tzinfo | None) -> datetime | None:
    """Without a `zone`, the seconds count a local time as if it were UTC."""
    if not UNIX_YEARS[0] < seconds < UNIX_YEARS[1]:
        return None
    date = datetime.fromtimestamp(seconds, zone or UTC)
    return believable(date if zone else date.replace(tzinfo=None))
