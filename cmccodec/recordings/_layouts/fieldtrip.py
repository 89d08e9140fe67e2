"""FieldTrip's structs of raw data: cells of `trial` and `time`, and the channels' `label`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError
from cmccodec.recordings._layouts.fields import (
    items,
    note_unused,
    struct,
    structs_with,
    text,
    texts,
)
from cmccodec.recordings._parts import join_trials
from cmccodec.recordings._track import Column, Hints, Track, rate_from
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import RATE_TOLERANCE, Contents


def read_mat(variables: Mapping[str, Any], hints: Hints) -> Contents | None:
    found = dict(structs_with(variables, "trial", "time", "label"))
    if not found:
        return None
    # EEG and EMG are often preprocessed apart, and saved side by side.
    contents, used = None, []
    for name, data in found.items():
        own = _read_struct(name, data)
        if contents is None:
            contents = own
        elif _belong_together(contents.tracks, own.tracks[0]):
            contents.tracks += own.tracks
            contents.notices += own.notices
        else:
            contents.notices.append(f"only {used[0]!r} is read, and not its other data, {name!r}")
            continue
        used += [name] if name else ["trial", "time", "label", "fsample", "trialinfo"]
    assert contents is not None
    return note_unused(contents, variables, used)


def _belong_together(tracks: Sequence[Track], other: Track) -> bool:
    names = {column.name for track in tracks for column in track.columns}
    is_in_step = tracks[0].trials == other.trials and (
        not other.trials or tracks[0].rate == other.rate
    )
    return is_in_step and names.isdisjoint(column.name for column in other.columns)


def _read_struct(name: str, data: Mapping[str, Any]) -> Contents:
    labels, stored = texts(data["label"]), data["trial"]
    times = np.ravel(items(data["time"])[0])
    # An average that kept its trials has them in one array.
    is_stacked = isinstance(stored, np.ndarray) and not stored.dtype.hasobject
    if is_stacked and text(data.get("dimord", "")).endswith("time_chan"):
        stored = np.reshape(stored, (-1, len(times), len(labels))).swapaxes(1, 2)
    elif is_stacked and stored.shape[-2:] == (len(times), len(labels)) != (len(labels), len(times)):
        raise CodecError("its FieldTrip trials are not stored as channels by samples")
    trials = np.reshape(stored, (-1, len(labels), len(times))) if is_stacked else items(stored)
    trials = [np.atleast_2d(trial) for trial in trials]
    if any(len(trial) != len(labels) for trial in trials):
        raise CodecError(
            f"its FieldTrip trials do not all have the {len(labels)} labelled channels"
        )
    rate, notices = _rate(np.ravel(data.get("fsample", [])), times)

    header = struct(data.get("hdr"))
    stated = [texts(header.get(key, [])) for key in ("label", "chantype", "chanunit")]
    types, units = (dict(zip(stated[0], each, strict=False)) for each in stated[1:])
    columns = []
    for label in labels:
        by_name, unit = kind_from(label), units.get(label)
        kind = by_name if by_name != "eeg" else None
        kind = kind or kind_from(types.get(label, ""), label, name)
        columns.append(Column(label, None if unit == "unknown" else unit, kind))
    codes = ["trial"] * len(trials)
    info = np.asarray(data.get("trialinfo", []))
    if info.dtype.kind in "iuf" and info.size and info.size % len(trials) == 0:
        codes = [f"{row[0]:g}" for row in info.reshape(len(trials), -1)]
    contents = join_trials("FieldTrip", columns, trials, rate, codes)
    contents.notices += notices
    return contents


def _rate(fsample: NDArray[Any], times: NDArray[Any]) -> tuple[float, list[str]]:
    """FieldTrip itself goes by `time`, so `fsample` can be left over from before a resampling."""
    stated = float(f"{fsample[0]:.10g}") if len(fsample) else None
    if stated and len(times) < 2:
        return stated, []
    timed = rate_from(float(times[-1] - times[0]) / (len(times) - 1))
    if stated and not math.isclose(stated, timed, rel_tol=RATE_TOLERANCE):
        return timed, [
            f"its `fsample` is {stated:.7g} Hz, but by its `time` the rate is {timed:.7g} Hz; "
            "using that, unless you give --rate"
        ]
    return stated or timed, []
