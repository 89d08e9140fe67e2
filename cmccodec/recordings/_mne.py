"""BrainVision, EEGLAB, FIF and the other formats that MNE reads."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._mat import refuse_large_mat
from cmccodec.recordings._track import Clock, Column, Runs, Samples, Track
from cmccodec.recordings.names import kind_from, microvolts_per
from cmccodec.recordings.recording import Annotation, Contents

_FORMATS = {".vhdr": "BrainVision", ".ahdr": "BrainVision", ".set": "EEGLAB", ".gz": "FIF"}
_KINDS = {"stim": "marker", "misc": None, "bio": None}
_VOLT = 107  # In FIF's list of units.
_BREAKS = ("boundary", "bad boundary", "new segment/")


def read(path: Path) -> Contents:
    mne = require("mne", "formats")
    name = _FORMATS.get(path.suffix.lower(), path.suffix[1:].upper())
    with blaming_the_file(f"MNE cannot open it as {name}"):
        if name == "EEGLAB":
            refuse_large_mat(path, "an EEGLAB file without a separate .fdt")
        elif path.suffix.lower() == ".gz":
            refuse_large(path.stat().st_size, "a gzipped FIF file")
        try:
            raw = mne.io.read_raw(path, preload=False, verbose="error")
        except FileNotFoundError as error:
            missing = Path(error.filename).name if error.filename else error
            raise CodecError(f"a file that belongs with it is missing: {missing}") from error
    rate = float(f"{raw.info['sfreq']:.10g}")
    columns = _columns(raw, "µV" if name == "EEGLAB" else "V")
    # MNE turns every voltage into volts; going back keeps the unit that the file states.
    scales = np.array([1e6 / (microvolts_per(column.unit) or 1e6) for column in columns])
    annotations = [
        Annotation(
            float(each["onset"] - raw.first_time), float(each["duration"]), each["description"]
        )
        for each in raw.annotations
    ]
    runs = _runs(annotations, int(raw.n_times), rate)
    track = Track(columns, partial(_load, raw, path, scales), runs, rate)
    if runs.n_missing:
        track.notices.append("it was paused or cut; the segments that span a break are marked")
    if raw.info["meas_date"] is not None:
        track.clock = Clock.steady(
            "header", raw.info["meas_date"].timestamp() + raw.first_time, rate
        )
    companions = [Path(each) for each in raw.filenames if each]
    if name == "BrainVision":
        companions.append(path.with_suffix(".vmrk"))
        _check_stated_length(path, track)
    return Contents(name, [track], annotations, companions)


def _check_stated_length(header_path: Path, track: Track) -> None:
    """MNE goes by the data file's size, which misplaces channels that are stored one by one."""
    header = header_path.read_text("latin-1")
    stated = re.search(r"(?im)^DataPoints\s*=\s*(\d{1,18})", header)
    if not stated or int(stated[1]) in (0, track.runs.end):
        return
    mismatch = f"its header announces {stated[1]} samples, but it holds {track.runs.end}"
    if re.search(r"(?im)^DataOrientation\s*=\s*VECTORIZED", header):
        raise CodecError(
            f"{mismatch}, so its channels cannot be told apart; copy or export it again"
        )
    track.notices.append(mismatch)


def _columns(raw: Any, usual_unit: str) -> list[Column]:
    stated_units = getattr(raw, "_orig_units", None) or {}
    columns = []
    for channel, mne_type in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        name = channel["ch_name"]
        kind = _KINDS.get(mne_type, mne_type)
        # MNE calls a channel EEG whenever its format has no types, so a name may say better.
        if kind in ("eeg", None):
            kind = kind_from(name) or kind
        unit = stated_units.get(name)
        if channel["unit"] != _VOLT:
            unit = None if unit == "n/a" or microvolts_per(unit) else unit
        elif not microvolts_per(unit):
            unit = usual_unit
        columns.append(Column(name, unit, kind, 16 if raw.orig_format == "short" else None))
    return columns


def _runs(annotations: Sequence[Annotation], n_samples: int, rate: float) -> Runs:
    """Leave out the zeros that stand for a pause, and one sample at each cut."""
    starts, stops = [0], []
    for onset, duration, text in sorted(annotations):
        first = round(onset * rate)
        if text == "BAD_ACQ_SKIP":
            length = round(duration * rate)
        elif text.lower().startswith(_BREAKS) and 0 < first < n_samples - 1:
            length = 1
        else:
            continue
        stops.append(max(first, starts[-1]))
        starts.append(min(max(first + length, starts[-1]), n_samples))
    rows = np.array(starts)
    return Runs(rows, rows, np.array([*stops, n_samples]) - rows)


def _load(
    raw: Any, path: Path, scales: Samples, columns: Sequence[int], start: int, stop: int
) -> Samples:
    with blaming_the_file(f"the samples of {path.name} are cut short or damaged"):
        samples = raw.get_data(picks=list(columns), start=start, stop=stop, verbose="error")
    return samples * scales[list(columns), None]
