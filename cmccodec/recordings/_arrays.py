"""Finding signals, with their rates, names, units and times, among named arrays."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings._array_details import DETAILS, Details, Key, plain, stem_of, subject_of
from cmccodec.recordings._stamps import StampScanner
from cmccodec.recordings._track import Column, Hints, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Contents

_CHANNEL_LIST = re.compile(r"(ch|chan|channel|signal)s?")
_TRIALS = re.compile(r"(trial|epoch|sweep)s?")
_EVENTS = re.compile(r"onset|offset|event|latenc|trigger|marker|peak|ind(ex|ices)|idx|label")
_LOCAL_SECONDS = np.dtype(float, metadata={"is_local": True})  # NumPy's dates have no zone.
_FEWEST_SAMPLES = 16
_MOST_CHANNELS = 4096
_MOST_NAMES_SHOWN = 40


def read_arrays(format_name: str, variables: Mapping[str, Any], hints: Hints) -> Contents:
    leaves = dict(_flatten(variables, ()))
    details = Details(leaves)
    numeric = {key: value for key, value in leaves.items() if value.dtype.kind in "iuf"}
    arrays = {
        key: value
        for key, value in numeric.items()
        if value.ndim in (1, 2) and value.size and not details.describes_another(key)
    }
    # Short arrays are settings, unless nothing longer is there or they come with names.
    signals = {
        key: value
        for key, value in arrays.items()
        if max(value.shape) >= _FEWEST_SAMPLES
        or (plain(key[-1]) in ("eeg", "emg") and value.ndim == 2)
    } or arrays
    longest = max((max(value.shape) for value in signals.values()), default=0)
    signals = {
        key: value
        for key, value in signals.items()
        if not _is_list_of_events(key, value, longest, details)
    }
    for key, value in numeric.items():
        if value.ndim > 2 and max(value.shape) >= _FEWEST_SAMPLES:
            cause = (
                f"{'.'.join(key)!r} is shaped {value.shape}, like epochs, and cannot be used; save "
                "a continuous signal as channels by samples, or samples by channels"
            )
            if not signals:
                raise CodecError(cause)
            notify(cause)
            break
    if not signals:
        raise CodecError("it holds no array of samples")
    is_alone = sum(value.ndim == 2 for value in signals.values()) == 1
    details.used.clear()
    tracks = [
        (key, track)
        for key, value in signals.items()
        for track in _tracks(key, value, details, is_alone, hints)
    ]
    if any(subject_of(key) == "eeg" for key in signals):
        # Beside an array that is called EEG, "F1" elsewhere is a force and not an electrode.
        for key, track in tracks:
            for column in track.columns:
                if column.kind == "eeg" and "eeg" not in plain("".join(key) + column.name):
                    column.kind = None
    uses = {"read as signals": list(signals)}
    for key, detail in details.used.items():
        uses.setdefault(f"read as the {detail}", []).append(key)
    uses["left out"] = [key for key in leaves if key not in signals and key not in details.used]
    notes = [f"variable(s) {use}: {_listed(keys, leaves)}" for use, keys in uses.items() if keys]
    contents = Contents(format_name, [track for _, track in tracks], notes=notes)
    lists = Counter(key[:-1] for key in signals if key[-1].isdecimal() and len(key) > 1)
    if names := [repr(".".join(key)) for key, count in lists.items() if count > 1]:
        contents.notices.append(
            f"the cells of {' and '.join(names[:4])} are read as channels that were recorded "
            "together; if they are trials, save them as a FieldTrip struct, or one file each"
        )
    return contents


def _listed(keys: Sequence[Key], leaves: Mapping[Key, NDArray[Any]]) -> str:
    """The largest come first, since they are the likeliest to be missed."""
    shown = []
    for key in sorted(keys, key=lambda each: -leaves[each].size)[:_MOST_NAMES_SHOWN]:
        shape = "×".join(map(str, leaves[key].squeeze().shape))
        shown.append(".".join(key) + (f" ({shape})" if shape else ""))
    n_hidden = len(keys) - len(shown)
    return ", ".join(shown) + (f" and {n_hidden} smaller ones" if n_hidden else "")


def _is_list_of_events(key: Key, value: NDArray[Any], longest: int, details: Details) -> bool:
    """Whether an array that is far shorter than the signals lists onsets, codes or the like."""
    length = max(value.shape)
    if 2 * length > longest or subject_of(key) in ("eeg", "emg"):
        return False
    if _EVENTS.search(plain(stem_of(key))):
        return True
    if any(True for _ in details.candidates(key, "rate", is_own=True)):
        return False
    is_rising = min(np.atleast_2d(value).shape) == 1 and (np.diff(value.ravel()) > 0).all()
    return bool(is_rising) or (100 * length < longest and len(key) == 1)


def _flatten(value: Any, key: Key) -> Iterator[tuple[Key, NDArray[Any]]]:
    """Every array of numbers or text, with the names that lead to it."""
    if hasattr(value, "_fieldnames"):
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    if isinstance(value, Mapping):
        if key and key[-1] == "chanlocs" and "labels" in value:
            yield from _flatten(value["labels"], key)
            return
        for name, inner in value.items():
            if not name.startswith("__"):
                yield from _flatten(inner, (*key, name))
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
        items = value if isinstance(value, list) else list(value.ravel())
        if key[-1] == "chanlocs":
            items = [item.get("labels") if isinstance(item, Mapping) else item for item in items]
        if _CHANNEL_LIST.fullmatch(plain(key[-1])) and (named := _by_own_name(items)):
            yield from _flatten(named, key[:-1])
        elif _TRIALS.fullmatch(plain(key[-1])) and len(items) > 1 and _are_alike(items):
            shape = (len(items), *np.atleast_2d(items[0]).shape)
            yield key, np.broadcast_to(0.0, shape)  # Only to be refused as epochs.
        elif items and all(isinstance(item, str | int | float) for item in items):
            yield key, np.array(items)
        else:
            for number, item in enumerate(items, 1):
                yield from _flatten(item, (*key, str(number)))
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        array = np.asarray(value)
        if array.dtype.kind == "S":
            array = np.char.decode(array, "utf-8", "replace")
        elif array.dtype.kind == "M":
            array = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            array = array.view(_LOCAL_SECONDS)
        yield key, array.squeeze() if array.ndim > 2 else array


def _are_alike(items: Sequence[Any]) -> bool:
    return all(isinstance(item, np.ndarray) and item.dtype.kind in "iuf" for item in items)


def _by_own_name(items: Sequence[Any]) -> dict[str, Any] | None:
    """A struct for each channel, under the name that it holds."""
    named = {
        name: item
        for item in items
        if isinstance(item, Mapping)
        and isinstance(name := item.get("name", item.get("label")), str)
        and any(
            isinstance(each, np.ndarray) and each.size >= _FEWEST_SAMPLES for each in item.values()
        )
    }
    return named if len(named) == len(items) else None


def _tracks(
    key: Key, array: NDArray[Any], details: Details, is_alone: bool, hints: Hints
) -> list[Track]:
    stem = stem_of(key)
    samples = np.atleast_2d(array)
    # A vector has its own name, and a lone label beside it may mean anything.
    is_named_vector = min(samples.shape) == 1 and stem == key[-1]
    names = details.texts(key, "names", [min(samples.shape)], is_own=is_named_vector)
    if names is None and array.ndim == 2 and len(array) > 1:
        # Only a very short recording has more channels than samples.
        names = details.texts(key, "names", [len(samples)] if len(samples) < 512 else [])
    n_channels = len(names) if names else min(samples.shape) or len(samples)
    if n_channels > _MOST_CHANNELS:
        raise CodecError(
            f"{'.'.join(key)!r} has {n_channels} channels, and the limit is {_MOST_CHANNELS}"
        )
    if len(samples) != n_channels:
        samples = samples.T
    if names is None and n_channels == 1 and (stem or key[-1].startswith("arr_")):
        names = [stem or key[-1]]
    elif names is None:
        prefix = "" if is_alone or not stem else f"{stem}."
        names = [f"{prefix}{i}" for i in range(n_channels)]
    units, types = (
        np.broadcast_to(details.texts(key, detail, [n_channels, 1]) or [""], n_channels).tolist()
        for detail in ("units", "types")
    )
    columns = [
        Column(name, unit, _kind(name, stated, key))
        for name, unit, stated in zip(names, units, types, strict=True)
    ]
    track = Track.in_memory(columns, samples, details.rate(key), group=".".join(key[1:] or key))
    if track.rate is None and (rates := details.row_rates(key, n_channels)):
        return [_part_at(rate, rates, track, samples) for rate in dict.fromkeys(rates)]
    own_times = []
    for column, row in zip(columns, samples, strict=True):
        is_named_time = re.fullmatch(DETAILS["times"], plain(column.name))
        if is_named_time and (row[1:] > row[:-1]).sum() > 0.9 * len(row):
            column.kind = "time"
            own_times.append((key, row))
    for found, times in (*own_times, *details.candidates(key, "times")):
        if times.dtype.kind in "iuf" and times.shape == samples.shape[1:]:
            if found != key:
                details.used[found] = "times"
            zone = None if times.dtype.metadata else UTC
            scanner = StampScanner(hints, rate=track.rate, source="time vector", zone=zone)
            scanner.feed(times=times.astype(float))
            scanner.apply_to(track)
            break
    return [track]


def _part_at(rate: float, rates: Sequence[float], whole: Track, samples: NDArray[Any]) -> Track:
    """The channels at one rate, without the zeros or NaN that pad them to the fastest's length."""
    rows = [row for row, own in enumerate(rates) if own == rate]
    own = samples[rows]
    n_times = own.shape[1]
    if rate < max(rates):
        n_times = len(np.trim_zeros(np.nan_to_num(own).any(axis=0), "b"))
    columns = [whole.columns[row] for row in rows]
    return Track.in_memory(columns, own[:, :n_times], rate, group=whole.group)


def _kind(name: str, stated: str, key: Key) -> str | None:
    own = kind_from(stated, name)
    if own == "eeg" and subject_of(key) == "emg":
        return "emg"  # Electrode grids have names such as C3 too.
    return own or kind_from(stem_of(key), subject_of(key))
