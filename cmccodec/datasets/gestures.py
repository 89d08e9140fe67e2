"""The data set `gestures`: seven gestures, with EEG and EMG from unsynchronised devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.datasets._files import FoundFiles, find_files, fingerprint_of, natural_order
from cmccodec.datasets._matlab import read_variable
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.trial import Samples, Skipped, Trial

_N_CHANNELS = 8
_NUMBERS = range(1, _N_CHANNELS + 1)
_OPENBCI_COUNT_UV = 4.5e6 / 24 / (2**23 - 1)
_SIGNALS = {
    "EEG": SignalInfo(tuple(f"EEG{number}" for number in _NUMBERS), 250.0, 24, _OPENBCI_COUNT_UV),
    "EMG": SignalInfo(tuple(f"EMG{number}" for number in _NUMBERS), 200.0, 8, 1.0),
}
_GESTURES = tuple(f"G{number}" for number in range(1, 8))
_HOLD_S = (1.0, 5.0)
_PATTERN = r"(EEG|EMG)_DATA/(?:.*/)?S(\d+)_R(\d+)_(G[1-7])\.mat"
_WAY_OUT = (
    "Download it from https://data.mendeley.com/datasets/m6t78vngbt/1 and give --data the folder "
    "that holds EEG_DATA and EMG_DATA"
)


def load(data: Path | None, subjects: Sequence[str] | None) -> Dataset:
    if data is None:
        raise CodecError(f"the data set gestures is not downloaded automatically. {_WAY_OUT}")
    files = find_files(data, _PATTERN)
    for kind in _SIGNALS:
        if not any(key[0] == kind for key in files):
            raise CodecError(f"{data} has no files like {kind}_DATA/S1_R1_G1.mat. {_WAY_OUT}")
    chosen = choose_subjects(subjects, natural_order(key[1] for key in files), "gestures")
    return Dataset(
        name="gestures",
        credit='"8-channel EMG, EEG upper limb gesture data", Mendeley Data m6t78vngbt, version 1.',
        synchronous=False,
        subjects=chosen,
        tasks={"gesture": _GESTURES},
        eeg=_SIGNALS["EEG"],
        emg=_SIGNALS["EMG"],
        pairs=(("EEG1", "EMG1"),),
        segment_s=_HOLD_S[1] - _HOLD_S[0],
        split="repetition",
        _reader=_Reader({key: file for key, file in files.items() if key[1] in chosen}),
    )


@dataclass(frozen=True)
class _Reader:
    files: FoundFiles

    def parts(self, subject: str) -> tuple[str, ...]:
        return tuple(natural_order(key[2] for key in self.files if key[1] == subject))

    def fingerprint(self, subject: str) -> str:
        return fingerprint_of(self.files[key] for key in sorted(self.files) if key[1] == subject)

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]:
        for gesture in _GESTURES:
            eeg, emg = (self._signal(kind, subject, part, gesture) for kind in _SIGNALS)
            if isinstance(eeg, Skipped):
                yield eeg
            elif isinstance(emg, Skipped):
                yield emg
            else:
                yield Trial(
                    name=f"S{subject}_R{part}_{gesture}",
                    subject=subject,
                    group=part,
                    labels={"gesture": gesture},
                    eeg=eeg,
                    emg=emg,
                    hold_s=_HOLD_S,
                )

    def _signal(self, kind: str, *trial: str) -> Samples | Skipped:
        file = self.files.get((kind, *trial))
        if file is None:
            return Skipped(f"a missing {kind} file")
        try:
            stored = np.asarray(read_variable(file, "data"), dtype=float)
        except (ValueError, TypeError):
            return Skipped(f"an unreadable {kind} file")
        if stored.size < _N_CHANNELS * _HOLD_S[1] * _SIGNALS[kind].rate:
            return Skipped(f"truncated {kind}")
        samples = stored if kind == "EEG" else stored.T
        if samples.ndim != 2 or len(samples) != _N_CHANNELS:
            return Skipped(f"{kind} that does not have {_N_CHANNELS} channels")
        return samples
