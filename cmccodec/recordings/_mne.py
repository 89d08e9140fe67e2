"""BrainVision, EEGLAB, FIF and the other formats that MNE reads."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.recordings._dates import believable
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._mat import refuse_large_mat
from cmccodec.recordings._parts import join_trials
from cmccodec.recordings._track import Column, Hints, Moment, Runs, Samples, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.units import microvolts_per

_FORMATS = {".vhdr": "BrainVision", ".ahdr": "BrainVision", ".set": "EEGLAB", ".gz": "FIF"}
_KINDS = {"stim": "marker", "misc": None, "bio": None}
_VOLT = 107  # In FIF's list of units.
_BREAKS = ("boundary", "bad boundary", "new segment/")
# MNE calls every date UTC, but the other formats store the local time.
_FORMATS_IN_UTC = ("FIF", "MFF", "SQD", "CON", "NS3", "NS5", "NEDF", "MEFD")


def read(path: Path, hints: Hints) -> Contents:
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
        except (TypeError, ValueError):
            if (epochs := _read_epochs(mne, path, name)) is None:
                raise
            return _from_epochs(epochs, name)
    rate = float(f"{raw.info['sfreq']:.10g}")
    columns = _columns(raw, name)
    annotations = [
        Annotation(
            float(each["onset"] - raw.first_time), float(each["duration"]), each["description"]
        )
        for each in raw.annotations
    ]
    runs = _runs(annotations, int(raw.n_times), rate)
    track = Track(columns, partial(_load, raw, path, _scales(columns)), runs, rate)
    if runs.n_missing:
        track.notices.append("it was paused or cut; the segments that span a break are marked")
    if (start := raw.info["meas_date"]) is not None:
        start = start if name in _FORMATS_IN_UTC else start.replace(tzinfo=None)
        track.begin_at(start + timedelta(seconds=raw.first_time))
    if "anonymized" in (raw.info["description"] or "").lower():
        track.moments = [Moment(0, None)]
    track.moments += _moments_after_breaks(path, annotations, runs, rate)
    companions = [Path(each) for each in raw.filenames if each]
    if name == "BrainVision":
        companions.append(path.with_suffix(".vmrk"))
        _check_stated_length(path, track)
    notes = [f"it lists as bad: {', '.join(raw.info['bads'])}"] if raw.info["bads"] else []
    return Contents(name, [track], annotations, companions, notes=notes)


def _read_epochs(mne: Any, path: Path, format_name: str) -> Any:
    with suppress(Exception):  # The error of reading it as continuous says more.
        if format_name == "EEGLAB":
            return mne.read_epochs_eeglab(path, verbose="error")
        if format_name == "FIF":
            return mne.read_epochs(path, preload=False, proj=False, verbose="error")
    return None


def _from_epochs(epochs: Any, format_name: str) -> Contents:
    columns = _columns(epochs, format_name)
    refuse_large(8 * len(epochs.events) * len(columns) * len(epochs.times), "a file of epochs")
    trials = epochs.get_data(verbose="error") * _scales(columns)[:, None]
    names = {code: label for label, code in epochs.event_id.items()}
    labels = [names.get(code, str(code)) for code in epochs.events[:, 2]]
    rate = float(f"{epochs.info['sfreq']:.10g}")
    return join_trials(f"{format_name} epochs", columns, list(trials), rate, labels)


def _scales(columns: Sequence[Column]) -> Samples:
    """MNE turns every voltage into volts; going back keeps the unit that the file states."""
    return np.array([1e6 / (microvolts_per(column.unit) or 1e6) for column in columns])


def _moments_after_breaks(
    path: Path, annotations: Sequence[Annotation], runs: Runs, rate: float
) -> list[Moment]:
    """A cut is of unknown length, unless a BrainVision marker dates what follows."""
    dates = {}
    if path.suffix.lower() == ".vhdr" and (markers := path.with_suffix(".vmrk")).is_file():
        dated = re.findall(
            r"=New Segment,[^,]*,(\d+),\d*,\d*,(\d{20})", markers.read_text("latin-1")
        )
        for place, digits in dated:
            with suppress(ValueError):
                dates[int(place) - 1] = believable(datetime.strptime(digits, "%Y%m%d%H%M%S%f"))
    cuts = {round(at * rate) for at, _, text in annotations if text.lower().startswith(_BREAKS)}
    return [Moment(cut, dates.get(cut)) for cut in sorted(cuts) if 0 < cut < runs.end - 1]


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


def _columns(raw: Any, format_name: str) -> list[Column]:
    usual_unit = "µV" if format_name == "EEGLAB" else "V"
    bits = 16 if getattr(raw, "orig_format", None) == "short" else None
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
        columns.append(Column(name, unit, kind, bits))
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
