"""The section "Time" of docs/format.md, for the second decoder."""

import time


def signed(data):
    number = 0
    for byte in data:
        number = number << 8 | byte
    return number - (data[0] >> 7 << 8 * len(data))


def read_clock(data):
    """Microseconds, drift and zone, or None if they are malformed."""
    zone = signed(data[10:])
    return (signed(data[:7]), signed(data[7:10]), zone) if zone == -128 or abs(zone) <= 95 else None


def time_of(tie, index, hop):
    """In ISO 8601, with microseconds."""
    tied_index, (microseconds, drift, zone) = tie
    microseconds += round((index - tied_index) * hop * (1 + drift / 1e7) * 1e6)
    seconds, fraction = divmod(microseconds, 1_000_000)
    if not 900 <= time.gmtime(seconds).tm_year <= 3000:
        return None
    suffix = ""
    if zone != -128:
        seconds += 900 * zone
        suffix = f"{'-' if zone < 0 else '+'}{abs(zone) // 4:02}:{abs(zone) % 4 * 15:02}"
    year, month, day, hour, minute, second, *_ = time.gmtime(seconds)
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{fraction:06}{suffix}"
