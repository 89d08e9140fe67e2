"""EDF, EDF+, BDF and BDF+.

edfio interprets the signal headers. The records are read here, a few at a time, because edfio
loads a BDF file whole and does not give the record times of a discontinuous file.
"""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._track import Column, Hints, Moment, Runs, Samples, Track, refuse_long_gaps
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents

_BYTES_A_READ = 1 << 22
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


@dataclass(frozen=True)
class _Layout:
    """Where the bytes of each signal are."""

    path: Path
    header: bytes
    sample_bytes: int
    record_seconds: float
    n_records: int
    offsets: list[int]  # Of each signal in a record, and lastly of the record's end.
    annotation_signals: list[int]

    def samples_a_record(self, signal: int) -> int:
        return (self.offsets[signal + 1] - self.offsets[signal]) // self.sample_bytes


def read(path: Path, hints: Hints) -> Contents:
    layout = _read_layout(path)
    name = "BDF" if layout.sample_bytes == 3 else "EDF"
    variant = layout.header[195:197].decode("latin-1")
    record_onsets, annotations = _read_annotations(layout)
    numbers = [i for i in range(len(layout.offsets) - 1) if i not in layout.annotation_signals]
    tracks = []
    with blaming_the_file(f"its {name} signal headers are malformed"):
        signals = list(zip(numbers, _signal_headers(layout), strict=True))
        for size, group in groupby(signals, lambda pair: layout.samples_a_record(pair[0])):
            if size:
                tracks.append(_track(layout, list(group), record_onsets, variant == "+D"))
    return Contents(name + (variant if variant in ("+C", "+D") else ""), tracks, annotations)


def _number(header: bytes, start: int, length: int, meaning: str, kind: type = int) -> Any:
    text = header[start : start + length].decode("latin-1")
    try:
        return kind(text.replace(",", ".").strip("\0 "))
    except ValueError:
        raise CodecError(
            f"its header is malformed: {meaning}, at byte {start}, reads {text!r}, which is not a "
            "number. The fields are misaligned or damaged; export the recording again"
        ) from None


def _read_layout(path: Path) -> _Layout:
    with path.open("rb") as file:
        header = file.read(256)
        if len(header) < 256 or not header.startswith((b"0", b"\xffBIOSEMI")):
            raise CodecError("it does not begin with an EDF or BDF header")
        n_signals = _number(header, 252, 4, "the number of signals")
        header += file.read(256 * max(n_signals, 0))
    if n_signals < 1 or len(header) < 256 * (n_signals + 1):
        raise CodecError(f"its header is cut short or malformed: it announces {n_signals} signals")
    sample_bytes = 3 if header[0] == 0xFF else 2
    record_seconds = _number(header, 244, 8, "the duration of a record", float)
    counts = [
        _number(header, 256 + 216 * n_signals + 8 * i, 8, "a count of samples in a record")
        for i in range(n_signals)
    ]
    labels = [header[256 + 16 * i : 272 + 16 * i].strip() for i in range(n_signals)]
    annotation_signals = [i for i, label in enumerate(labels) if label[1:] == b"DF Annotations"]
    if len(annotation_signals) == n_signals:
        raise CodecError("it holds annotations only, and no signal")
    if min(counts) < 0 or not sum(counts) or not 0 < record_seconds < math.inf:
        raise CodecError(
            f"its header is malformed: a record of {record_seconds:g} s holds {min(counts)} samples"
        )
    offsets = [0, *(np.cumsum(counts) * sample_bytes).tolist()]
    n_records = (path.stat().st_size - len(header)) // offsets[-1]
    stated = _number(header, 236, 8, "the number of records")
    if n_records == 0:
        raise CodecError("it ends before its first data record is complete")
    refuse_large(offsets[-1], "an EDF or BDF record")
    if stated > 0 and stated != n_records:
        # Recorders that crash leave a stale count, so the records that are there are believed.
        notify(f"{path.name}: its header announces {stated} records, but it holds {n_records}")
    return _Layout(
        path, header, sample_bytes, record_seconds, n_records, offsets, annotation_signals
    )


def _signal_headers(layout: _Layout) -> Sequence[Any]:
    n_signals = len(layout.offsets) - 1
    header = bytearray(layout.header.replace(b"\0", b" "))
    header[184:192] = b"%-8d" % len(header)
    header[236:244] = b"%-8d" % 0
    for numbers in (slice(244, 252), slice(256 + 104 * n_signals, 256 + 136 * n_signals)):
        header[numbers] = header[numbers].replace(b",", b".")
    is_bdf = layout.sample_bytes == 3
    for i in layout.annotation_signals:
        header[256 + 16 * i] = ord("B" if is_bdf else "E")
    with warnings.catch_warnings(action="ignore"):
        load: Any = edfio.read_bdf if is_bdf else edfio.read_edf
        return load(bytes(header), header_encoding="latin-1").signals


def _text(field: str) -> str:
    """Headers should be ASCII, but µ turns up in both Latin-1 and UTF-8."""
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeError:
        return field.strip()


def _track(
    layout: _Layout, signals: list[tuple[int, Any]], record_onsets: Samples, discontinuous: bool
) -> Track:
    size = layout.samples_a_record(signals[0][0])
    rate = float(f"{size / layout.record_seconds:.12g}")
    columns, calibrations = [], []
    for number, signal in signals:
        label = _text(signal.label)
        levels = signal.digital_max - signal.digital_min
        span = signal.physical_max - signal.physical_min
        gain = span / levels if levels else 0.0
        column = Column(
            label, _text(signal.physical_dimension), kind_from(label, signal.transducer_type)
        )
        if gain and math.isfinite(gain):
            column.adc_bits = min(abs(levels).bit_length(), 8 * layout.sample_bytes)
        else:
            column.fault = "its header gives it an empty physical or digital range"
        columns.append(column)
        calibrations.append((number, gain, signal.physical_max - gain * signal.digital_max))
    track = Track(
        columns, partial(_load, layout, calibrations), Runs.unbroken(size * layout.n_records), rate
    )
    if discontinuous:
        track.runs = _discontinuous_runs(record_onsets, size, rate)
        if track.runs.n_missing:
            seconds = track.runs.n_missing / rate
            track.notices.append(f"{seconds:.6g} s between its records count as missing")
    if (start := _start_time(layout.header)) is not None:
        track.begin_at(start + timedelta(seconds=float(np.nan_to_num(record_onsets[0]))))
        if layout.header[88:168].split()[:2] == [b"Startdate", b"X"]:
            track.moments = [Moment(0, None)]  # So EDF+ marks an unknown or hidden date.
    return track


def _discontinuous_runs(record_onsets: Samples, size: int, rate: float) -> Runs:
    if np.isnan(record_onsets).any():
        record = int(np.isnan(record_onsets).argmax()) + 1
        raise CodecError(f"it is discontinuous, but record {record} does not say when it starts")
    exact = (record_onsets - record_onsets[0]) * rate
    pauses = np.diff(exact) - size
    # Onsets are rounded decimals, so a record may seem to start a little early or late.
    slack = max(0.5, 0.001 * rate)
    if (pauses < -slack).any():
        record = int((pauses < -slack).argmax()) + 2
        raise CodecError(f"record {record} starts before the record ahead of it ends")
    firsts = np.flatnonzero(np.append(True, pauses > slack))
    lengths = np.diff(firsts, append=len(exact)) * size
    runs = Runs(firsts * size, np.rint(exact[firsts]).astype(np.int64), lengths)
    refuse_long_gaps(runs, rate)
    return runs


def _start_time(header: bytes) -> datetime | None:
    """The local time in the header. Its two-digit years run from 1985; EDF+ adds all four."""
    fields = re.fullmatch(rb"\D".join([rb"([ \d]\d|yy)"] * 3) * 2, header[168:184])
    if not fields or header[168:176] == b"01.01.85":
        return None
    full_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", header[88:168])
    try:
        day, month, hour, minute, second = (int(fields[i]) for i in (1, 2, 4, 5, 6))
        year = int(full_year[1]) if full_year else 1985 + (int(fields[3]) - 85) % 100
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def _read_annotations(layout: _Layout) -> tuple[Samples, list[Annotation]]:
    """The onset of each record (NaN if it has none), and the events."""
    onsets = np.full(layout.n_records if layout.annotation_signals else 1, np.nan)
    events = []
    with layout.path.open("rb", buffering=0) as file:
        for signal in layout.annotation_signals:
            start, stop = layout.offsets[signal : signal + 2]
            for record in range(layout.n_records):
                file.seek(len(layout.header) + record * layout.offsets[-1] + start)
                for onset, duration, texts in _ANNOTATION_LIST.findall(file.read(stop - start)):
                    if np.isnan(onsets[record]):
                        onsets[record] = float(onset)
                    events += [
                        (float(onset), float(duration or 0), _text(text.decode("latin-1")))
                        for text in texts.split(b"\x14")
                        if text
                    ]
    first = float(np.nan_to_num(onsets[0]))
    return onsets, [Annotation(round(at - first, 9), length, text) for at, length, text in events]


def _load(
    layout: _Layout,
    calibrations: list[tuple[int, float, float]],
    columns: Sequence[int],
    start: int,
    stop: int,
) -> Samples:
    size = layout.samples_a_record(calibrations[0][0])
    record_bytes, width = layout.offsets[-1], layout.sample_bytes
    step = max(1, _BYTES_A_READ // record_bytes)
    end = -(-stop // size)
    samples = np.empty((len(columns), stop - start))
    with layout.path.open("rb") as file:
        for record in range(start // size, end, step):
            count = min(step, end - record)
            file.seek(len(layout.header) + record * record_bytes)
            stored = np.frombuffer(file.read(count * record_bytes), np.uint8)
            if len(stored) < count * record_bytes:
                raise CodecError(f"{layout.path.name} became shorter while it was being read")
            records = stored.reshape(count, record_bytes)
            first, last = max(start, record * size), min(stop, (record + count) * size)
            for row, column in enumerate(columns):
                signal, gain, offset = calibrations[column]
                own = records[:, layout.offsets[signal] : layout.offsets[signal + 1]]
                own = own.reshape(-1, width)[first - record * size : last - record * size]
                # Filling a word from the top and shifting back extends the sign at either width.
                words = np.zeros((len(own), 4), np.uint8)
                words[:, 4 - width :] = own
                digital = words.view("<i4")[:, 0] >> 8 * (4 - width)
                samples[row, first - start : last - start] = digital * gain + offset
    return samples
