"""MATLAB files: SciPy reads versions 4 to 7, and pymatreader version 7.3."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import scipy.io
from scipy.io.matlab import MatlabOpaque

from cmccodec._support.errors import notify
from cmccodec._support.extras import require
from cmccodec.recordings._arrays import read_arrays
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._layouts import MAT_LAYOUTS
from cmccodec.recordings._track import Hints
from cmccodec.recordings.recording import Contents

_COMPRESSED_ELEMENT = 15


def read(path: Path, hints: Hints) -> Contents:
    with blaming_the_file("it is not an intact MAT file"), warnings.catch_warnings(action="ignore"):
        refuse_large_mat(path, "a MAT file")
        if _is_hdf5(path):
            name, variables = "MAT v7.3", require("pymatreader", "formats").read_mat(str(path))
        else:
            name, variables = "MAT", scipy.io.loadmat(path, simplify_cells=True, appendmat=False)
    plain = {key: value for key, value in variables.items() if not isinstance(value, MatlabOpaque)}
    if len(plain) < len(variables):
        notify(
            f"{path.name} holds MATLAB objects, such as tables or strings, which only MATLAB can "
            "read; save plain arrays, structs and cells of characters"
        )
    for read_layout in MAT_LAYOUTS:
        maker = read_layout.__module__.rpartition(".")[2]
        with blaming_the_file(f"its variables are named as {maker}'s are, but do not fit together"):
            if contents := read_layout(plain, hints):
                return contents
    return read_arrays(name, plain, hints)


def refuse_large_mat(path: Path, format_name: str) -> None:
    """Judge a file by its unpacked size, without unpacking it."""
    refuse_large(path.stat().st_size, format_name)
    refuse_large(_hdf5_bytes(path) if _is_hdf5(path) else _version_5_bytes(path), format_name)


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(516)
    return b"\x89HDF" in (start[:4], start[512:])


def _hdf5_bytes(path: Path) -> int:
    sizes: list[int] = []

    def measure(_: str, item: Any) -> None:
        sizes.append(getattr(item, "nbytes", 0))

    with require("h5py", "formats").File(path, "r") as file:
        file.visititems(measure)
    return sum(sizes)


def _version_5_bytes(path: Path) -> int:
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            following = file.tell() + size
            if kind == _COMPRESSED_ELEMENT:
                inner_tag = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
                size = struct.unpack(f"{order}II", inner_tag)[1]
            if size == 0:
                break
            total += size
            file.seek(following)
    return total
