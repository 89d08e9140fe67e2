"""The data set `3dc`: eleven gestures from a ten-channel EMG armband."""

import hashlib
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets._download import fetch_archive
from cmccodec.datasets._files import (
    FoundFiles,
    StoredFile,
    find_files,
    fingerprint_of,
    natural_order,
)
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.trial import Samples, Skipped, Trial

# LibEMG's copy holds this armband's EMG alone; the authors' also has a Myo's, and motion.
_COMMIT = "1af9058237a5d79a883feb2ce61f4d59090288ac"
_URL = f"https://github.com/LibEMG/3DCDataset/archive/{_COMMIT}.zip"
_CHECKED_SUBJECTS = tuple(str(number) for number in range(1, 9))
_CONTENT_SHA256 = "bd7b9135116941a1f0f2d587bf637774c4449f164dd0dc4c39f9fe23371076bd"

_GESTURES = (
    "neutral",
    "radial deviation",
    "wrist flexion",
    "ulnar deviation",
    "wrist extension",
    "supination",
    "pronation",
    "power grip",
    "open hand",
    "chuck grip",
    "pinch grip",
)
_SIDES = ("train", "test")
_N_CYCLES = 4
_EMG = SignalInfo(tuple(f"EMG{number}" for number in range(1, 11)), 1000.0, 16, 1.0)
_WINDOW_SAMPLES, _HOP_SAMPLES = 250, 25
_PATTERN = r"Participant(\d+)/(train|test)/(?:3dc/)?EMG/3dc_EMG_gesture_(\d+)_(\d+)\.txt"
_PAIRS_WITH_COPIES = (("13", "14"), ("19", "21"))


def load(data: Path | None, subjects: Sequence[str] | None) -> Dataset:
    root = data or fetch_archive(_URL, f"3dc/{_COMMIT}.zip", _PATTERN, _are_expected)
    files = find_files(root, _PATTERN)
    if not files:
        raise CodecError(
            f"{root} has no files like Participant1/train/EMG/3dc_EMG_gesture_0_0.txt. Give "
            "--data a copy of 3DC-Armband or 3DCDataset, or leave it out to download the set"
        )
    wanted = subjects and [subject.removeprefix("Participant") for subject in subjects]
    chosen = choose_subjects(wanted, natural_order(key[0] for key in files), "3dc")
    reader = _Reader({key: file for key, file in files.items() if key[0] in chosen})
    for first, second in _PAIRS_WITH_COPIES:
        if first in chosen and second in chosen and (n := reader.count_shared(first, second)):
            notify(
                f"{n} of participant {second}'s files are also participant {first}'s, so the two "
                "are not independent. Both count, as in the published mean; --subjects can leave "
                "one out"
            )
    return Dataset(
        name="3dc",
        credit="Côté-Allard, Gagnon-Turcotte, Laviolette and Gosselin, Sensors 19(12):2811, 2019 "
        "(3DC-Armband, AGPL-3.0).",
        synchronous=False,
        subjects=chosen,
        tasks={"gesture": _GESTURES},
        emg=_EMG,
        segment_s=_WINDOW_SAMPLES / _EMG.rate,
        hop_s=_HOP_SAMPLES / _EMG.rate,
        split="published",
        _reader=reader,
    )


def _are_expected(files: FoundFiles) -> bool:
    digest = hashlib.sha256()
    for key in sorted(files):
        if key[0] in _CHECKED_SUBJECTS:
            # Line ends depend on how a repository was checked out.
            digest.update(b"\n".join(files[key].read().split()))
    return digest.hexdigest() == _CONTENT_SHA256


@dataclass(frozen=True)
class _Reader:
    files: FoundFiles

    def parts(self, subject: str) -> tuple[str, ...]:
        return _SIDES

    def fingerprint(self, subject: str) -> str:
        return fingerprint_of(self._files_of(subject))

    def count_shared(self, first: str, second: str) -> int:
        known = {file.fingerprint() for file in self._files_of(first)}
        return sum(file.fingerprint() in known for file in self._files_of(second))

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]:
        for cycle in range(_N_CYCLES):
            for number, gesture in enumerate(_GESTURES):
                emg = _read_samples(self.files.get((subject, part, str(cycle), str(number))))
                if isinstance(emg, Skipped):
                    yield emg
                    continue
                yield Trial(
                    name=f"{part}/gesture_{cycle}_{number}",
                    subject=subject,
                    group=f"{part}/{cycle}",
                    labels={"gesture": gesture},
                    emg=emg,
                    role="train" if part == "train" else "test",
                    cycle=cycle,
                )

    def _files_of(self, subject: str) -> list[StoredFile]:
        return [self.files[key] for key in sorted(self.files) if key[0] == subject]


def _read_samples(file: StoredFile | None) -> Samples | Skipped:
    if file is None:
        return Skipped("a missing file")
    content = file.read()
    if len(content.split()) < _WINDOW_SAMPLES:
        return Skipped("a truncated file")
    not_a_table = Skipped(f"a file that is not a table of {len(_EMG.channels)} channels")
    try:
        table = np.loadtxt(io.BytesIO(content), delimiter=",", ndmin=2)
    except ValueError:
        return not_a_table
    return table.T if table.shape[1] == len(_EMG.channels) else not_a_table
