"""Which columns of a table tell the time or count samples, and which channels they govern."""

import re
from dataclasses import dataclass

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.recordings._stamp_units import UNIX_YEARS
from cmccodec.recordings._steps import Counting
from cmccodec.recordings._table_header import Heading, TableHeader
from cmccodec.recordings._track import Samples
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.units import SECONDS_IN

_TIME_NAME = re.compile(
    r"(t|ts|x|zeit|temps|tempo|tiempo|tijd|tid|czas|elapsed|(milli)?sec(ond)?s?|ms|millis|micros)"
    r"([_ /]\w?s(ec)?)?|.*(time|stamp).*|ts?[_ ]e[em]g|e[em]g[_ ]ts?"
)
_COUNTER_NAME = re.compile(
    r"((sample|packet|package|frame|row|seq(uence)?)s?[ _]?)?"
    r"(index|idx|count(er)?|num(ber)?|n[or]?\.?|id|#)?|unnamed: 0|nseq"
)


@dataclass
class Group:
    """Columns that become one track."""

    channels: list[int]
    time: int | None = None
    counter: int | None = None
    ends_early: bool = False  # Whether empty cells at the foot only pad it to the table's length.


def time_unit_s(heading: Heading) -> float | None:
    # Anywhere but in a time's name, h may mean horizontal and hr a heart rate.
    if re.search(r"[(\[_/ ]hr?[)\]]?$", fold(f"{heading.name} {heading.unit or ''}")):
        return 3600.0
    return SECONDS_IN.get(fold(heading.unit or heading.name))


def is_unix_time(values: Samples) -> bool:
    known = values[np.isfinite(values)]
    middle = float(np.median(known)) if len(known) else 0
    return any(UNIX_YEARS[0] < middle / scale < UNIX_YEARS[1] for scale in (1, 1e3, 1e6, 1e9))


def group_columns(header: TableHeader, head: Samples) -> list[Group]:
    """Sort the columns by their names and by how their first values, `head`, behave."""
    headings = header.headings
    is_named = header.names_line is not None or header.format != "text"
    numeric = [
        i
        for i, heading in enumerate(headings)
        if heading.holds == "numbers" or (heading.holds == "nothing" and heading.name != str(i))
    ]
    if header.has_only_channels:
        return [Group(numeric)]
    times, counters = [], []
    for i in numeric:
        # An unnamed column must prove its role; a named one need only not contradict it.
        if is_named and headings[i].name != str(i):
            if _is_named_time(headings[i]) and _rises(head[i]):
                times.append(i)
            elif _COUNTER_NAME.fullmatch(fold(headings[i].name)) and Counting.of(head[i]):
                counters.append(i)
        elif len(numeric) > 1 and _is_plainly_time(head[i], is_first=i == numeric[0]):
            times.append(i)
        elif len(numeric) > 1 and _is_plainly_counter(head[i]):
            counters.append(i)
    channels = [i for i in numeric if i not in times + counters]

    if owners := _own_times(headings, head, times, channels):
        return [
            Group([i for i in channels if owners[i] == time], time, ends_early=True)
            for time in times
        ]
    rates = list(dict.fromkeys(headings[i].rate for i in channels))
    if len(rates) > 1:
        return [
            Group([i for i in channels if headings[i].rate == rate], ends_early=True)
            for rate in rates
        ]
    times += [i for i, heading in enumerate(headings) if heading.holds == "clock times"]
    if not times:
        _refuse_reversed(headings, head, channels)
    # Unix times come first, since they can align one file with another; a trial's own come last.
    time = min(
        times, key=lambda i: (not is_unix_time(head[i]), (np.diff(head[i]) < 0).any()), default=None
    )
    return [Group(channels, time, counters[0] if counters else None)]


def _own_times(
    headings: list[Heading], head: Samples, times: list[int], channels: list[int]
) -> dict[int, int] | None:
    """The time column of each channel, or None if one serves them all."""
    if len(times) < 2 or not channels:
        return None
    is_leading = times[0] < channels[0] and all(i + 1 in channels for i in times[:-1])
    if is_leading and sum(i + 1 in channels for i in times) > 1:  # As in Delsys exports.
        return {i: max(time for time in times if time < i) for i in channels}
    by_kind = {kind_from(headings[time].name): time for time in times}
    are_typed = {"eeg", "emg"} <= by_kind.keys()
    is_trailing = times[-1] > channels[-1] and all(i - 1 in channels for i in times)
    if is_trailing and (are_typed or _differ_in_pace(head[times])):
        return {i: min(time for time in times if time > i) for i in channels}
    if not are_typed:
        return None
    kinds = {i: kind_from(headings[i].name) for i in channels}
    if {"eeg", "emg"} <= set(kinds.values()) <= by_kind.keys():
        return {i: by_kind[kind] for i, kind in kinds.items()}
    if _differ_in_pace(head[times]):
        raise CodecError(
            f"{headings[by_kind['eeg']].name!r} and {headings[by_kind['emg']].name!r} advance at "
            "different rates, and nothing shows which channels each one times; put each directly "
            "before its channels"
        )
    return None


def _differ_in_pace(times: Samples) -> bool:
    """Whether columns of times differ by more than their units."""
    rows = times[:, np.isfinite(times).all(axis=0)]
    if rows.shape[1] < 8 or not ((spans := rows[:, -1] - rows[:, 0]) > 0).all():
        return False
    thousands = np.log10(spans / spans[0]) / 3
    return bool(np.abs(thousands - np.rint(thousands)).max() > 0.002)


def _refuse_reversed(headings: list[Heading], head: Samples, channels: list[int]) -> None:
    for i in channels:
        if _is_named_time(headings[i]) and (np.diff(head[i]) < 0).sum() > 0.9 * len(head[i]):
            raise CodecError(
                f"its column {headings[i].name!r} runs backwards; sort the rows, earliest first"
            )


def _is_named_time(heading: Heading) -> bool:
    name = fold(heading.name)
    if name == "x":
        return time_unit_s(heading) is not None
    return bool(_TIME_NAME.fullmatch(name)) or fold(heading.unit or "") in ("s", "ms", "sec")


def _rises(values: Samples) -> bool:
    changes = np.diff(values[np.isfinite(values)])
    return not len(changes) or bool((changes > 0).sum() > 2 * (changes < 0).sum())


def _is_plainly_time(values: Samples, *, is_first: bool) -> bool:
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    if len(changes) < 8 or (changes < 0).mean() > 0.02 or known[-1] <= known[0]:
        return False
    if is_unix_time(known):
        return True
    usual = float(np.median(changes))
    is_steady = (np.abs(changes - usual) < 0.26 * usual).mean() > 0.9
    return bool(is_steady and (known % 1).any() and (usual < 0.05 or is_first))


def _is_plainly_counter(values: Samples) -> bool:
    counting = Counting.of(values)
    if counting is None or counting.stride > 2 or counting.rows_a_count > 2:
        return False
    changes = np.diff(values[np.isfinite(values)])
    return len(changes) >= 8 and (changes[changes != 0] == counting.stride).mean() > 0.9
