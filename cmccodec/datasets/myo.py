"""The data set `myo`: seven gestures from an eight-channel EMG armband."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.datasets._download import fetch_archive
from cmccodec.datasets._files import FoundFiles, find_files, fingerprint_of, natural_order
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.trial import Skipped, Trial

_COMMIT = "4de3efef85356fbf565d96a150f386d99165cfee"
_URL = f"https://github.com/UlysseCoteAllard/MyoArmbandDataset/archive/{_COMMIT}.zip"
_CHECKED_SUBJECTS = ("Female0", "Female1", *(f"Male{number}" for number in range(15)))
_CONTENT_SHA256 = "8e4dd1f6f402925be753445b8738f5ac6371ea60ae4b66e7a29d276c8c86c58b"

_GESTURES = (
    "neutral",
    "radial deviation",
    "wrist flexion",
    "ulnar deviation",
    "wrist extension",
    "hand close",
    "hand open",
)
_SESSIONS = ("training0", "Test0", "Test1")
_N_FILES = 4 * len(_GESTURES)
_EMG = SignalInfo(tuple(f"EMG{number}" for number in range(1, 9)), 200.0, 8, 1.0)
_WINDOW_SAMPLES, _HOP_SAMPLES = 52, 5
# The repository's PreTrainingDataset has the same layout, and repeats an evaluation subject.
_PATTERN = rf"(?<!PreTrainingDataset/)([^/]+)/({'|'.join(_SESSIONS)})/classe_(\d+)\.dat"


def load(data: Path | None, subjects: Sequence[str] | None) -> Dataset:
    root = data or fetch_archive(_URL, f"myo/{_COMMIT}.zip", _PATTERN, _are_expected)
    files = find_files(root, _PATTERN)
    if not files:
        raise CodecError(
            f"{root} has no files like Male0/training0/classe_0.dat. Give --data the "
            "EvaluationDataset of MyoArmbandDataset, or leave it out to download the set"
        )
    chosen = choose_subjects(subjects, natural_order(key[0] for key in files), "myo")
    return Dataset(
        name="myo",
        credit="Côté-Allard et al., IEEE TNSRE 27(4), 2019 (MyoArmbandDataset, GPL-3.0).",
        synchronous=False,
        subjects=chosen,
        tasks={"gesture": _GESTURES},
        emg=_EMG,
        segment_s=_WINDOW_SAMPLES / _EMG.rate,
        hop_s=_HOP_SAMPLES / _EMG.rate,
        split="published",
        _reader=_Reader({key: file for key, file in files.items() if key[0] in chosen}),
    )


def _are_expected(files: FoundFiles) -> bool:
    checked = b"".join(files[key].read() for key in sorted(files) if key[0] in _CHECKED_SUBJECTS)
    return hashlib.sha256(checked).hexdigest() == _CONTENT_SHA256


@dataclass(frozen=True)
class _Reader:
    files: FoundFiles

    def parts(self, subject: str) -> tuple[str, ...]:
        return _SESSIONS

    def fingerprint(self, subject: str) -> str:
        return fingerprint_of(self.files[key] for key in sorted(self.files) if key[0] == subject)

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]:
        n_channels = len(_EMG.channels)
        for number in range(_N_FILES):
            file = self.files.get((subject, part, str(number)))
            if file is None:
                yield Skipped("a missing file")
                continue
            content = file.read()
            n_times, remainder = divmod(len(content), 2 * n_channels)
            if remainder or n_times < _WINDOW_SAMPLES:
                yield Skipped("a truncated file")
                continue
            cycle, gesture = divmod(number, len(_GESTURES))
            yield Trial(
                name=f"{part}/classe_{number}",
                subject=subject,
                group=f"{part}/{cycle}",
                labels={"gesture": _GESTURES[gesture]},
                emg=np.frombuffer(content, "<i2").reshape(n_times, n_channels).T.astype(float),
                role="train" if part == "training0" else "test",
                cycle=cycle,
            )
