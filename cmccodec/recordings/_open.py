"""Choosing the reader for a file."""

import errno
import importlib
import os
from collections.abc import Sequence
from pathlib import Path

from cmccodec._support.errors import CodecError, MissingExtraError, notify
from cmccodec._support.output import PathLike
from cmccodec.container import is_cmc_file
from cmccodec.recordings._bids import apply_channels_table
from cmccodec.recordings._track import Hints, Track
from cmccodec.recordings._unsupported import refuse_by_name
from cmccodec.recordings.names import fold
from cmccodec.recordings.recording import Contents, Recording, check_rate, settle_rate
from cmccodec.recordings.units import is_other_quantity

# A file's first bytes outrank its suffix, since people rename files.
_READER_BY_START = {
    b"0       ": "_edf",
    b"\xffBIOSEMI": "_edf",
    b"\x93NUMPY": "_npz",
    b"MATLAB ": "_mat",
    b"XDF:": "_xdf",
}
_READER_BY_SUFFIX = {
    **dict.fromkeys([".edf", ".bdf"], "_edf"),
    **dict.fromkeys([".npy", ".npz"], "_npz"),
    **dict.fromkeys([".xdf", ".xdfz"], "_xdf"),
    **dict.fromkeys([".xlsx", ".xlsm"], "_xlsx"),
    ".mat": "_mat",
    ".smr": "_smr",
    ".acq": "_acq",
    ".c3d": "_c3d",
    ".hea": "_wfdb",
}
_MNE_SUFFIXES = (
    *(".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".gdf", ".cnt", ".mff", ".eeg", ".nedf"),
    *(".nxe", ".cdt", ".lay", ".ds", ".sqd", ".con", ".mefd", ".ns3", ".ns5"),
    *(".dap", ".rs3", ".cef", ".cdt.dpa", ".cdt.cef", ".snirf"),
)
_HEADERS_BESIDE = {
    ".eeg": [".vhdr"],
    ".vmrk": [".vhdr"],
    ".dat": [".vhdr", ".hea"],
    ".fdt": [".set"],
}


def open_recording(
    path: PathLike, *, rate: float | None = None, ignore_times: bool = False
) -> Recording:
    """Open a recording of any known format, to list its channels and annotations.

    Args:
        path: The file. For a format of several files, such as BrainVision, its header.
        rate: In Hz. It supplies a rate that the file lacks, or overrides its only rate.
        ignore_times: Take each row as the next sample, whatever its time stamp and counter say.

    Raises `CodecError` for a file that cannot be read, and `MissingExtraError` if its format needs
    the `formats` extra; `FileNotFoundError` if there is none. Gaps and guesses are told as `Notice`
    warnings.
    """
    check_rate(rate, "the rate")
    path, contents = read_contents(path, Hints((rate,) if rate else (), ignore_times))
    stated = {track.rate for track in contents.tracks}
    if rate is not None and len(stated) > 1 and None not in stated:
        raise CodecError(f"{path.name} has {len(stated)} rates, so one rate cannot replace them")
    contents.tracks = [
        settle_rate(track, None if track.rate and len(stated) > 1 else rate, where=path.name)
        for track in contents.tracks
    ]
    return Recording(path, contents)


def read_contents(given: PathLike, hints: Hints) -> tuple[Path, Contents]:
    """The file that was read (the header, for a format of several files), and what it holds."""
    path = Path(given)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(given))
    headers = map(path.with_suffix, _HEADERS_BESIDE.get(path.suffix.lower(), []))
    path = next((header for header in headers if header.is_file()), path)
    try:
        reader = importlib.import_module(f"cmccodec.recordings.{_reader_for(path)}")
        contents: Contents = reader.read(path, hints)
        if not any(track.columns for track in contents.tracks):
            raise CodecError("it holds no sampled signal")
        apply_channels_table(path, contents)
    except MissingExtraError as error:
        raise MissingExtraError(f"cannot read {given}: {error}") from error
    except CodecError as error:
        raise CodecError(f"cannot read {given}: {error}") from error
    _correct_types(contents.tracks)
    for notice in contents.notices:
        notify(f"{path.name}: {notice}")
    return path, contents


def _correct_types(tracks: Sequence[Track]) -> None:
    """A unit outranks a name: `Fz` in newtons is a force, and so is `Fz` beside `Fx` and `Fy`."""
    columns = [column for track in tracks for column in track.columns]
    names = [fold(column.name) for column in columns]
    is_force_plate = "fx" in names and "fy" in names and names.count("fz") == names.count("fx")
    for column, name in zip(columns, names, strict=True):
        is_normalised_emg = column.kind == "emg" and column.unit == "%"
        is_other = is_other_quantity(column.unit) and not is_normalised_emg
        if column.kind in ("eeg", "emg", None) and (is_other or (is_force_plate and name == "fz")):
            column.kind = "other"


def _reader_for(path: Path) -> str:
    name = path.name.lower()
    if name.endswith(_MNE_SUFFIXES):
        return "_mne"
    if path.is_dir():
        raise CodecError("it is a folder; name the recordings in it")
    if not path.is_file():
        raise CodecError("it is a pipe or a device, which cannot be read twice; save it to a file")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise CodecError("the file is empty")
    if is_cmc_file(path):
        raise CodecError("it is already encoded, and holds no samples; use `cmccodec decode`")
    for mark, reader in _READER_BY_START.items():
        # A padded table can begin like an EDF header, but it soon ends a line.
        if start.startswith(mark) and not (reader == "_edf" and b"\n" in start):
            return reader
    if start.startswith(b"PK") and b".npy" in start:
        return "_npz"
    refuse_by_name(path, start)
    if name.endswith((".bin", ".data", ".dat")) and (b"\0\0" in start or b"SourceCh=" in start):
        return "_mne"
    if name.endswith(".xdf.gz"):
        return "_xdf"
    return _READER_BY_SUFFIX.get(path.suffix.lower(), "_text")
