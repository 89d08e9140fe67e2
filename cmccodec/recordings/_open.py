"""Choosing the reader for a file."""

import errno
import importlib
import os
from pathlib import Path

from cmccodec._support.errors import CodecError, MissingExtraError
from cmccodec._support.output import PathLike
from cmccodec.container import is_cmc_file
from cmccodec.recordings.recording import Contents, Recording, check_rate, settle_rate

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
    ".mat": "_mat",
}
_MNE_SUFFIXES = (
    *(".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".gdf", ".cnt", ".mff", ".eeg", ".nedf"),
    *(".nxe", ".cdt", ".lay", ".ds", ".sqd", ".con", ".mefd", ".ns3", ".ns5"),
    *(".dap", ".rs3", ".cef", ".cdt.dpa", ".cdt.cef", ".snirf"),
)
_HEADER_BESIDE = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_SPREADSHEETS = (".xls", ".xlsx", ".ods", ".numbers")


def open_recording(path: PathLike, *, rate: float | None = None) -> Recording:
    """Open a recording of any known format.

    `rate`, in Hz, supplies a rate that the file lacks, or overrides its only rate.
    """
    check_rate(rate, "the rate")
    path, contents = read_contents(path)
    stated = {track.rate for track in contents.tracks}
    if rate is not None and len(stated) > 1 and None not in stated:
        raise CodecError(f"{path.name} has {len(stated)} rates, so one rate cannot replace them")
    contents.tracks = [
        settle_rate(track, None if track.rate and len(stated) > 1 else rate, where=path.name)
        for track in contents.tracks
    ]
    return Recording(path, contents)


def read_contents(given: PathLike) -> tuple[Path, Contents]:
    """The file that was read (the header, for a format of several files), and what it holds."""
    path = Path(given)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(given))
    suffix = _HEADER_BESIDE.get(path.suffix.lower())
    if suffix and path.with_suffix(suffix).is_file():
        path = path.with_suffix(suffix)
    try:
        reader = importlib.import_module(f"cmccodec.recordings.{_reader_for(path)}")
        contents: Contents = reader.read(path)
        if not any(track.columns for track in contents.tracks):
            raise CodecError("it holds no sampled signal")
    except MissingExtraError as error:
        raise MissingExtraError(f"cannot read {given}: {error}") from error
    except CodecError as error:
        raise CodecError(f"cannot read {given}: {error}") from error
    return path, contents


def _reader_for(path: Path) -> str:
    name = path.name.lower()
    if name.endswith(_MNE_SUFFIXES):
        return "_mne"
    if path.is_dir():
        raise CodecError("it is a folder; name the recordings in it")
    if not path.is_file():
        raise CodecError("it is a pipe or a device, which cannot be read twice; save it to a file")
    if name.endswith(_SPREADSHEETS):
        raise CodecError("it is a spreadsheet; save it as CSV")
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
    if name.endswith((".bin", ".data", ".dat")) and (b"\0\0" in start or b"SourceCh=" in start):
        return "_mne"
    if name.endswith(".xdf.gz"):
        return "_xdf"
    return _READER_BY_SUFFIX.get(path.suffix.lower(), "_text")
