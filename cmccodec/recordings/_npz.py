"""NumPy's NPY and NPZ files, and the package's own NPZ layout."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, replacing
from cmccodec.recordings._arrays import read_arrays
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._track import Hints
from cmccodec.recordings.recording import Contents, check_rate

_VERSION_KEY = "cmccodec_recording"
_VERSION = 1
_PICKLED = "holds Python objects, which are never unpickled; save plain arrays of numbers or text"


def write_npz(
    path: PathLike,
    *,
    eeg: ArrayLike | None = None,
    emg: ArrayLike | None = None,
    eeg_names: Sequence[str] | None = None,
    emg_names: Sequence[str] | None = None,
    eeg_rate: float | None = None,
    emg_rate: float | None = None,
) -> None:
    """Save signals that start together, in a file that opens with no options.

    Args:
        path: The file to write, which appears whole or not at all. No suffix is added.
        eeg, emg: Samples shaped (n_channels, n_times), NaN where missing; either may be left out.
            No unit is stored, so give them in µV.
        eeg_names, emg_names: A name for each row.
        eeg_rate, emg_rate: In Hz.

    Raises `CodecError` if there is no signal, or one lacks its rate or a name for each row.
    """
    arrays: dict[str, Any] = {}
    given = {"eeg": (eeg, eeg_names, eeg_rate), "emg": (emg, emg_names, emg_rate)}
    for kind, (signal, names, rate) in given.items():
        if signal is None:
            continue
        samples = np.atleast_2d(signal)
        if names is None or rate is None:
            raise CodecError(f"{kind} needs {kind}_names and {kind}_rate")
        check_rate(rate, f"{kind}_rate")
        if samples.ndim != 2 or len(samples) != len(names) or samples.dtype.kind not in "iuf":
            raise CodecError(
                f"{kind} must be numbers shaped ({len(names)}, n_times) to match {kind}_names, "
                f"not {samples.dtype} shaped {samples.shape}"
            )
        arrays |= {kind: samples, f"{kind}_names": np.array(names, str), f"{kind}_rate": rate}
    if not arrays:
        raise CodecError("there is nothing to write: give eeg, emg or both")
    arrays[_VERSION_KEY] = _VERSION
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read(path: Path, hints: Hints) -> Contents:
    refuse_large(path.stat().st_size, "a NumPy file")
    with blaming_the_file("it is not an intact NPY or NPZ file"), path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        arrays = _read_archive(path) if is_archive else {"data": _read_array(file)}
    pickled = [key for key, array in arrays.items() if array is None]
    if pickled and len(pickled) == len(arrays):
        raise CodecError(f"it {_PICKLED}")
    for key in pickled:
        notify(f"{path.name}: {key!r} is left out, since it {_PICKLED}")
    version = arrays.pop(_VERSION_KEY, None)
    if version is not None and not np.array_equal(version, _VERSION):
        raise CodecError(f"its layout is version {version}, not {_VERSION}; upgrade cmccodec")
    contents = read_arrays("NPZ" if is_archive else "NPY", arrays, hints)
    for track in contents.tracks if version is not None else ():
        for column in track.columns:
            column.kind = track.group  # Whatever its name suggests.
    return contents


def _read_archive(path: Path) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        refuse_large(sum(member.file_size for member in members), "a NumPy file")
        for member in members:
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _read_array(file)
    return arrays


def _read_array(file: Any) -> Any:
    """The array, or None if it is pickled."""
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    refuse_large(int(np.prod(shape, dtype=object)) * dtype.itemsize, "a NumPy file")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
