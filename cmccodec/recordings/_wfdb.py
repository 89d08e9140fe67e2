"""PhysioNet's WFDB records, through the wfdb package. A record is opened by its .hea file."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._track import Column, Hints, Runs, Samples, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents

_DIFFERENCES = "8"  # A sample format that can be read only from its beginning.


def read(path: Path, hints: Hints) -> Contents:
    wfdb = require("wfdb", "formats")
    name = str(path.absolute().with_suffix(""))
    with blaming_the_file("it is not an intact WFDB record"):
        header = wfdb.rdheader(name)
        if not header.n_sig:
            raise CodecError("it is a WFDB record without signals")
        files = [path.with_name(each) for each in getattr(header, "file_name", None) or []]
        if missing := [file.name for file in files if not file.is_file()]:
            raise CodecError(f"a file that belongs with it is missing: {missing[0]}")
        is_whole = not header.sig_len or not files or _DIFFERENCES in header.fmt
        if is_whole:
            n_bytes = sum(file.stat().st_size for file in set(files))
            refuse_large(max(n_bytes, 2 * (header.sig_len or 0) * header.n_sig), "this WFDB record")
        record = wfdb.rdrecord(name, sampto=None if is_whole else 1, smooth_frames=False)
        tracks = []
        for size, group in groupby(range(record.n_sig), record.samps_per_frame.__getitem__):
            signals, rate = list(group), float(f"{record.fs * size:.10g}")
            columns = [_column(record, signal) for signal in signals]
            if is_whole:
                samples = np.array([record.e_p_signal[signal] for signal in signals])
                track = Track.in_memory(columns, samples, rate)
            else:
                load = partial(_load, wfdb, name, signals, size)
                track = Track(columns, load, Runs.unbroken(header.sig_len * size), rate)
            track.begin_at(header.base_datetime)
            tracks.append(track)
        contents = Contents("WFDB", tracks, companions=list(dict.fromkeys(files)))
        if path.with_suffix(".atr").is_file():
            contents.annotations = _annotations(wfdb.rdann(name, "atr"), float(record.fs))
            contents.companions.append(path.with_suffix(".atr"))
    return contents


def _column(record: Any, signal: int) -> Column:
    name = (record.sig_name and record.sig_name[signal]) or str(signal)
    bits = (record.adc_res and record.adc_res[signal]) or None
    return Column(name, record.units and record.units[signal], kind_from(name), bits)


def _annotations(found: Any, frame_rate: float) -> list[Annotation]:
    return [
        Annotation(int(sample) / (found.fs or frame_rate), 0.0, note.strip("\0 ") or symbol)
        for sample, symbol, note in zip(found.sample, found.symbol, found.aux_note, strict=True)
    ]


def _load(
    wfdb: Any,
    name: str,
    signals: list[int],
    size: int,
    columns: Sequence[int],
    start: int,
    stop: int,
) -> Samples:
    """`size` is each signal's samples in a frame."""
    first, last = start // size, -(-stop // size)
    wanted = [signals[column] for column in columns]
    with blaming_the_file(f"the samples of {Path(name).name} are cut short or damaged"):
        record = wfdb.rdrecord(name, first, last, channels=wanted, smooth_frames=False)
    return np.array(record.e_p_signal)[:, start - first * size : stop - first * size]
