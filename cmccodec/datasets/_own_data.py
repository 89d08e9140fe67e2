"""What manifests and arrays share: the description of a data set that the user brings."""

from collections.abc import Mapping, Sequence

import numpy as np

from cmccodec._support.errors import notify
from cmccodec.datasets._entries import Entry, check_split
from cmccodec.datasets._files import natural_order
from cmccodec.datasets.dataset import Dataset, Reader, SignalInfo

TASK = "label"

_ASSUMED_BITS = 12
_SEGMENTS_S = (4.0, 2.0, 1.0)
_EMG_WINDOW_SAMPLES, _EMG_HOP_SAMPLES, _EMG_WINDOW_RATE = 128, 20, 500


def depth_or_assumed(kind: str, bits: int | None, *, give_in: str) -> int:
    if not bits:
        notify(
            f"raw {kind.upper()} is counted at {_ASSUMED_BITS} bits a sample; give the converter's "
            f"true depth in {give_in}"
        )
    return bits or _ASSUMED_BITS


def own_dataset(
    entries: Sequence[Entry],
    reader: Reader,
    *,
    name: str,
    credit: str,
    tasks: Mapping[str, tuple[str, ...]],
    eeg: SignalInfo | None,
    emg: SignalInfo | None,
    subjects: Sequence[str] | None = None,
    synchronous: bool = True,
    epoch_s: float | None = None,
) -> Dataset:
    """`entries` have no groups yet but the user's. With `epoch_s`, a segment is an epoch."""
    usable = [entry for entry in entries if not entry.fault]
    if has_roles := any(entry.role for entry in entries):
        check_split(usable, name)
    segment_s, hop_s = (epoch_s, None) if epoch_s else _default_segments(eeg, emg, usable)
    return Dataset(
        name=name,
        credit=credit,
        synchronous=bool(eeg and emg and synchronous),
        subjects=tuple(subjects or natural_order(entry.subject for entry in usable)),
        tasks=tasks,
        eeg=eeg,
        emg=emg,
        pairs=((eeg.channels[0], emg.channels[0]),) if eeg and emg else (),
        segment_s=segment_s,
        hop_s=hop_s,
        split="given" if has_roles else "group",
        _reader=reader,
    )


def _default_segments(
    eeg: SignalInfo | None, emg: SignalInfo | None, entries: Sequence[Entry]
) -> tuple[float, float | None]:
    """Short sliding windows for EMG alone; else the longest that nearly all trials can hold."""
    short_s = float(np.quantile([entry.duration_s for entry in entries], 0.1, method="lower"))
    if emg and not eeg:
        scale = max(emg.rate / _EMG_WINDOW_RATE, 1)
        window, hop = (round(n * scale) for n in (_EMG_WINDOW_SAMPLES, _EMG_HOP_SAMPLES))
        if max(entry.duration_s for entry in entries) * emg.rate + 1e-6 < window:
            return short_s, None
        return window / emg.rate, hop / emg.rate
    return next((each for each in _SEGMENTS_S if each <= short_s + 1e-6), short_s), None
