"""The data set `gforce`: one wearer alternates each of six gestures with rest."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.datasets._download import fetch
from cmccodec.datasets._files import StoredFile, find_files, fingerprint_of
from cmccodec.datasets.activity import REST, activity_threshold, find_bouts
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.trial import Samples, Trial

_URL = (
    "https://raw.githubusercontent.com/matthijscox/BrainFlowML.jl/"
    "8e33b0ede382f242dcaacdd10e9e3cd28bd5f308/test/testdata"
)
_SHA256 = {
    "fist": "ebb788392fc9b7aec594a450722323a9b0483d18a40f88328fd094f733d5fcfc",
    "gun": "a7935f948beb82c450156b5434a5d355d1bec0ff24968885bf79730488a00e0f",
    "left": "5a7c73bec3c02e5852a4842199c47c4011ab41ae4cf58dd95be473c596188072",
    "pinch": "171cea6b7d2034605e175d827af1f97b9fbfdc028e65d2eaf1eaf7b122feaf8e",
    "right": "c2ed633a2739155c24222704d8eea86d6f548b19a8611a2ab844e421eeeedc9e",
    "spread": "8d57f9dedb0bee43ab52d8addf5de5d3ffcb5415ed937beae2bc64165cb17bc7",
}
# The files' time column spans 5 s, but they hold 30 s.
_EMG = SignalInfo(tuple(f"emg{number}" for number in range(1, 9)), 500.0, 12, 1.0)
_WINDOW_SAMPLES, _HOP_SAMPLES = 128, 20
_N_BLOCKS, _N_TRAINING_BLOCKS = 10, 7
_GAP_SAMPLES = 500
_SHORTEST_RECORDING_S = 10


def load(data: Path | None, subjects: Sequence[str] | None) -> Dataset:
    chosen = choose_subjects(subjects, ["1"], "gforce")
    return Dataset(
        name="gforce",
        credit="Matthijs Cox, BrainFlowML.jl (MIT). Rest and activity are labelled automatically.",
        synchronous=False,
        subjects=chosen,
        tasks={"gesture": (REST, *_SHA256)},
        emg=_EMG,
        segment_s=_WINDOW_SAMPLES / _EMG.rate,
        hop_s=_HOP_SAMPLES / _EMG.rate,
        split="time",
        _reader=_Reader(_find(data) if data else _download()),
    )


def _download() -> dict[str, StoredFile]:
    return {
        name: StoredFile(
            fetch(f"{_URL}/{name}_gesture.csv", f"gforce/{name}_gesture.csv", f"sha256:{checksum}")
        )
        for name, checksum in _SHA256.items()
    }


def _find(data: Path) -> dict[str, StoredFile]:
    files = find_files(data, r"(\w+)_gesture\.csv")
    if missing := [f"{name}_gesture.csv" for name in _SHA256 if (name,) not in files]:
        raise CodecError(
            f"{data} lacks {', '.join(missing)}. Give --data the test/testdata folder of "
            "BrainFlowML.jl, or leave it out to download the set"
        )
    return {name: files[(name,)] for name in _SHA256}


@dataclass(frozen=True)
class _Reader:
    files: dict[str, StoredFile]

    def parts(self, subject: str) -> tuple[str, ...]:
        return tuple(self.files)

    def fingerprint(self, subject: str) -> str:
        return fingerprint_of(self.files.values())

    def read(self, subject: str, part: str) -> Iterator[Trial]:
        """Each bout is a trial. Its group is the tenth of the recording in which it starts."""
        emg = _read_samples(self.files[part])
        n_times = emg.shape[1]
        test_start = -(-n_times * _N_TRAINING_BLOCKS // _N_BLOCKS)
        sides: dict[Literal["train", "test"], slice] = {
            "train": slice(0, test_start - _GAP_SAMPLES),
            "test": slice(test_start, n_times),
        }
        threshold = activity_threshold(emg[:, sides["train"]], _EMG.rate)
        for role, side in sides.items():
            for bout in find_bouts(emg[:, side], _EMG.rate, threshold):
                start, stop = side.start + bout.start, side.start + bout.stop
                if stop - start >= _WINDOW_SAMPLES:
                    yield Trial(
                        name=f"{part} {start}-{stop}",
                        subject=subject,
                        group=str(start * _N_BLOCKS // n_times + 1),
                        labels={"gesture": part if bout.active else REST},
                        emg=emg[:, start:stop],
                        role=role,
                        recording=part,
                        start_s=start / _EMG.rate,
                    )


def _read_samples(file: StoredFile) -> Samples:
    content = io.BytesIO(file.read())
    try:
        table = np.loadtxt(
            content, delimiter=",", skiprows=1, usecols=range(len(_EMG.channels)), ndmin=2
        )
    except ValueError as error:
        raise CodecError(f"{file} is not a table of eight EMG channels: {error}") from error
    if len(table) < _SHORTEST_RECORDING_S * _EMG.rate:
        raise CodecError(
            f"{file} holds {len(table) / _EMG.rate:g} s, and a split in time needs "
            f"{_SHORTEST_RECORDING_S} s; get the file again"
        )
    return table.T
