"""The data set `way`: WAY-EEG-GAL, lifts of an object whose weight and surface change."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from cmccodec._support.errors import CodecError
from cmccodec.datasets._download import fetch
from cmccodec.datasets._files import StoredFile, find_files, fingerprint_of, natural_order
from cmccodec.datasets.dataset import Dataset, SignalInfo, choose_subjects
from cmccodec.datasets.trial import Skipped, Trial
from cmccodec.datasets.way_files import (
    EEG_CHANNELS,
    EEG_RATE,
    EMG_RATE,
    MUSCLES,
    LayoutError,
    Lift,
    read_conditions,
    read_lifts,
    read_signals,
)

_URL = "https://ndownloader.figshare.com/files"
_ARCHIVES = {  # participant: file number, MD5
    "1": (3229301, "db738ebf022abd6826879d9afee3202c"),
    "2": (3229304, "1bd75993ae538c35f8c403e4e5ff40e5"),
    "3": (3229307, "891bfca8516056201e5a214b2fde4558"),
    "4": (3229310, "b921d5e1d82151bf00fc041419ef22e9"),
    "5": (3229313, "2ef0bc0c9bc2840fd28190a6fc5e9602"),
    "6": (3209486, "5cf49ca627cbc3e8ef8e3c03a180c1d3"),
    "7": (3209501, "125e2958872b3c06aeb3b729f282482a"),
    "8": (3209504, "56e39cfa3e7ea8361d51e8810fd65cb2"),
    "9": (3209495, "6e3eda3b36de5c1bbf09c5432258af79"),
    "10": (3209492, "4037a88eedc22bc6a3cbb786ab993ac2"),
    "11": (3209498, "45b7e844786b4707f5cd0dda42ecb63a"),
    "12": (3209489, "d8e1d2bfd8cf58ceff8d9d21a7114e85"),
}
_PAPER_PARTICIPANT = "7"
_PAPER_BITS = 12
_WEIGHTS = {"165g": "light", "330g": None, "660g": "heavy"}
_SURFACES = {"sandpaper": "sandpaper", "suede": None, "silk": "silk"}

Files = dict[tuple[str, ...], StoredFile]


def load(data: Path | None, subjects: Sequence[str] | None) -> Dataset:
    if subjects is not None:
        subjects = [subject.removeprefix("P") for subject in subjects]
    if data is None:
        wanted = [_PAPER_PARTICIPANT] if subjects is None else subjects
        chosen = choose_subjects(wanted, list(_ARCHIVES), "way")
        files = {key: file for each in chosen for key, file in _find(_download(each)).items()}
    else:
        files = _find(data)
        present = natural_order(key[1] for key in files)
        if subjects is None and _PAPER_PARTICIPANT in present:
            subjects = [_PAPER_PARTICIPANT]
        chosen = choose_subjects(subjects, present, f"way at {data}")
    series = {subject: _list_series(files, subject) for subject in chosen}
    return Dataset(
        name="way",
        credit="Luciw, Jarocka and Edin, Scientific Data 1:140047, 2014 (WAY-EEG-GAL, CC BY 4.0).",
        synchronous=True,
        subjects=chosen,
        tasks={"weight": ("light", "heavy"), "surface": ("sandpaper", "silk")},
        eeg=SignalInfo(EEG_CHANNELS, float(EEG_RATE), _PAPER_BITS, 1.0),
        emg=SignalInfo(tuple(MUSCLES.values()), float(EMG_RATE), _PAPER_BITS),
        pairs=(("C3", "BR"), ("C3", "FD"), ("CP1", "BR")),
        segment_s=4.0,
        split="series",
        _reader=_Reader({key: file for key, file in files.items() if key[1] in chosen}, series),
        _aliases=MUSCLES,
    )


def _download(participant: str) -> Path:
    number, md5 = _ARCHIVES[participant]
    return fetch(f"{_URL}/{number}", f"way/P{participant}.zip", f"md5:{md5}")


def _find(root: Path) -> Files:
    """Keyed like ("HS_", "7", "S1") and ("", "7", "AllLifts")."""
    files = find_files(root, r"(HS_|WS_|)P(\d+)_(S\d+|AllLifts)\.mat")
    if not files:
        raise CodecError(
            f"{root} has no files like P7_AllLifts.mat and HS_P7_S1.mat. Give --data an archive "
            "such as P7.zip or its folder, or leave it out to download the set"
        )
    return files


def _list_series(files: Files, subject: str) -> tuple[str, ...]:
    """Missing files are named now, not minutes into a study."""
    table = files.get(("", subject, "AllLifts"))
    if table is None:
        raise CodecError(f"P{subject}_AllLifts.mat is missing; unpack all of P{subject}.zip")
    series = tuple(natural_order(str(lift.series) for lift in read_lifts(table)))
    needed = [(kind, subject, f"S{each}") for each in series for kind in ("HS_", "WS_")]
    if missing := ["{}P{}_{}.mat".format(*key) for key in needed if key not in files]:
        raise CodecError(
            f"{table} lists series whose files are missing: {', '.join(missing)}. "
            f"Unpack all of P{subject}.zip"
        )
    return series


@dataclass(frozen=True)
class _Reader:
    files: Files
    series: dict[str, tuple[str, ...]]

    def parts(self, subject: str) -> tuple[str, ...]:
        return self.series[subject]

    def fingerprint(self, subject: str) -> str:
        return fingerprint_of(self.files[key] for key in sorted(self.files) if key[1] == subject)

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]:
        listed = read_lifts(self.files["", subject, "AllLifts"])
        lifts = [lift for lift in listed if lift.series == int(part)]
        labels = _labels(self.files["WS_", subject, f"S{part}"], lifts)
        eeg, emg = read_signals(self.files["HS_", subject, f"S{part}"])
        ratio = EMG_RATE // EEG_RATE
        n_times = min(eeg.shape[1], emg.shape[1] // ratio)

        usable = []
        for lift in lifts:
            if not lift.lift_off_s < lift.replace_s:  # Also true of NaN.
                yield Skipped("no time of lift-off or replacement")
            elif lift.lift_off_s < 0 or lift.replace_s > n_times / EEG_RATE:
                yield Skipped("a hold outside the recording")
            else:
                usable.append(lift)
        usable.sort(key=_middle_s)
        # The windows in WS overlap. Here neighbours meet halfway, so that no sample is in both.
        borders = [
            math.floor((_middle_s(earlier) + _middle_s(later)) / 2 * EEG_RATE)
            for earlier, later in pairwise(usable)
        ]
        for lift, start, stop in zip(usable, [0, *borders], [*borders, n_times], strict=False):
            yield Trial(
                name=f"series {part} lift {lift.number}",
                subject=subject,
                group=part,
                labels=labels[lift.number],
                eeg=eeg[:, start:stop],
                emg=emg[:, start * ratio : stop * ratio],
                hold_s=(lift.lift_off_s - start / EEG_RATE, lift.replace_s - start / EEG_RATE),
                recording=part,
                start_s=start / EEG_RATE,
            )


def _middle_s(lift: Lift) -> float:
    return (lift.lift_off_s + lift.replace_s) / 2


def _labels(file: StoredFile, lifts: list[Lift]) -> dict[int, dict[str, str]]:
    labels = {}
    for lift, (weight, surface) in zip(lifts, read_conditions(file, lifts), strict=True):
        for name, found, known in (
            ("weight_id", weight, _WEIGHTS),
            ("surf_id", surface, _SURFACES),
        ):
            if found not in known:
                raise LayoutError(
                    file, f"ws.win({lift.number}).{name} is {found!r}, not {' or '.join(known)}"
                )
        classes = {"weight": _WEIGHTS[weight], "surface": _SURFACES[surface]}
        labels[lift.number] = {task: label for task, label in classes.items() if label}
    return labels
