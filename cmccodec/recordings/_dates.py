"""Dates as files store them, and which of them are real."""

from datetime import date, datetime, timedelta

DAY_S = 86400.0
# Where clocks that were never set start, and what programs write to hide or for want of a date.
_PLACEHOLDERS = {date(year, 1, 1) for year in (1970, 1980, 1985, 1990, 2000, 2001)}
# BIDS shifts anonymised dates to 1925 or before, and PhysioNet to 2100 or after.
_YEARS = range(1970, 2100)


def believable(time: datetime | None) -> datetime | None:
    """`time`, unless it is a placeholder or was anonymised."""
    return time if time and time.year in _YEARS and time.date() not in _PLACEHOLDERS else None


def from_day_number(days: float) -> datetime | None:
    """The local time that a spreadsheet's or MATLAB's date number stands for."""
    days_since_1970 = days - (719_529 if days > 400_000 else 25_569)
    if not 0 < days_since_1970 < 50_000:
        return None
    return believable(datetime(1970, 1, 1) + timedelta(seconds=round(days_since_1970 * DAY_S, 3)))


def from_iso(text: str) -> datetime | None:
    """None unless `text` is an ISO date with a time."""
    try:
        return datetime.fromisoformat(text.strip()) if ":" in text else None
    except ValueError:
        return None
