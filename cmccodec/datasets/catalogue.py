"""From a name or a manifest's path to a data set."""

import os
from collections.abc import Sequence
from pathlib import Path

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.output import PathLike
from cmccodec.datasets import _bids, gestures, gforce, manifest, myo, simulated, three_dc, way
from cmccodec.datasets.dataset import Dataset

_RECORDED = {
    "way": way.load,
    "gestures": gestures.load,
    "myo": myo.load,
    "gforce": gforce.load,
    "3dc": three_dc.load,
}
DATASET_NAMES = ("simulated", "simulated-wide", *_RECORDED)


def load_dataset(
    name_or_manifest: PathLike = "simulated",
    *,
    data: PathLike | None = None,
    subjects: Sequence[str | int] | str | None = None,
    eeg: Sequence[str] | None = None,
    emg: Sequence[str] | None = None,
    rate: float | None = None,
    emg_rate: float | None = None,
    ignore_times: bool = False,
    seed: int = 0,
) -> Dataset:
    """Find, and if need be download, a data set. Its samples are read later, by `trials`.

    Args:
        name_or_manifest: One of `DATASET_NAMES`, or the path of a manifest CSV or a BIDS root.
        data: The folder or zip archive that holds the set. Without it, `way`, `myo`, `3dc` and
            `gforce` are downloaded. For a manifest, the folder of its recordings if that is not
            its own.
        subjects: Their names, or "all". The default is participant 7 for `way`, subject 1 for the
            simulated sets, and otherwise all.
        eeg, emg: The channels to keep; see `Dataset.select`.
        rate, emg_rate: For a manifest, the rate in Hz of recordings that do not state theirs.
        ignore_times: For a manifest, take each row of a recording as its next sample, whatever
            the time stamps say.
        seed: For the simulated sets.

    Raises:
        CodecError: If the set cannot be found or used. For a manifest, it lists every mistake.
    """
    name = os.fspath(name_or_manifest)
    folder = None if data is None else Path(data).expanduser()
    if isinstance(subjects, str | int):
        subjects = [subjects]
    wanted = None if subjects is None else [str(subject) for subject in subjects]

    if name not in DATASET_NAMES:
        if Path(name).is_file() or _bids.is_root(Path(name)):
            options = {"eeg": eeg, "emg": emg, "rate": rate, "emg_rate": emg_rate}
            return manifest.load(
                Path(name), folder, wanted, options | {"ignore_times": ignore_times}
            )
        if Path(name).is_dir():
            raise CodecError(
                f"{name} is a folder, but not in the BIDS layout. List its recordings in a "
                "manifest, or name a data set and give the folder with --data"
            )
        raise CodecError(
            f"{name!r} is neither a data set nor a manifest file. {suggest(name, DATASET_NAMES)}"
        )
    if rate is not None or emg_rate is not None or ignore_times:
        raise CodecError(
            f"the rates of {name} are known; --rate and --emg-rate are for manifests, and so is "
            "--ignore-times"
        )
    if name in _RECORDED:
        return _RECORDED[name](folder, wanted).select(eeg=eeg, emg=emg)
    if folder is not None:
        raise CodecError(f"{name} reads no files; leave out --data, or name another data set")
    if seed < 0:
        raise CodecError(f"the seed must be at least 0, got {seed}")
    dataset = simulated.load(wanted, wide=name == "simulated-wide", seed=seed)
    return dataset.select(eeg=eeg, emg=emg)
