"""Finished work on disk, as JSON and NumPy arrays, so that an interrupted study resumes."""

import functools
import hashlib
import json
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import cmccodec
from cmccodec._support.output import PathLike, replacing
from cmccodec.features.base.setup import Setup
from cmccodec.learning.segments import Segments

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "PyWavelets", "soundfile", "deap", "xgboost-cpu")
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


@functools.cache
def versions() -> dict[str, str]:
    found = {"cmccodec": cmccodec.__version__}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


@functools.cache
def _code_digest() -> str:
    """The source itself is hashed, since an edited clone keeps its version number."""
    digest = hashlib.sha256(repr(versions()).encode())
    for path in sorted(Path(cmccodec.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def make_key(*described: object) -> str:
    return hashlib.sha256(repr((_code_digest(), described)).encode()).hexdigest()[:32]


class Cache:
    """Without a folder nothing is kept. An entry that is missing or damaged reads as None."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else Path(folder)

    def read(self, key: str) -> Any:
        if self._folder is None:
            return None
        try:
            return json.loads((self._folder / f"{key}.json").read_bytes())[key]
        except _DAMAGE:
            return None

    def write(self, key: str, content: Any) -> None:
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
            with replacing(self._folder / f"{key}.json") as scratch:
                scratch.write_text(json.dumps({key: content}))

    def read_tables(self, key: str) -> list[Segments] | None:
        if self._folder is None:
            return None
        try:
            with (self._folder / f"{key}.npz").open("rb") as file, np.load(file) as stored:
                described = json.loads(str(stored["described"]))
                return [_table(stored, number, each) for number, each in enumerate(described)]
        except _DAMAGE:
            return None

    def write_tables(self, key: str, tables: Sequence[Segments]) -> None:
        if self._folder is None:
            return
        arrays: dict[str, Any] = {}
        for number, table in enumerate(tables):
            arrays[f"{number}.labels"] = np.array(list(table.labels.values()))
            arrays.update({f"{number}.{name}": getattr(table, name) for name in _array_fields()})
        described = [
            [table.setup.to_plain(), table.names, list(table.labels), table.skipped]
            for table in tables
        ]
        self._folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._folder / f"{key}.npz") as scratch:
            np.savez(scratch, described=json.dumps(described), **arrays)

    def forget_tables(self, key: str) -> None:
        if self._folder is not None:
            (self._folder / f"{key}.npz").unlink(missing_ok=True)


def _array_fields() -> list[str]:
    return [field.name for field in fields(Segments) if field.type is np.ndarray]


def _table(stored: Any, number: int, described: list[Any]) -> Segments:
    setup, names, tasks, skipped = described
    return Segments(
        setup=Setup.from_plain(setup),
        names=tuple(names),
        labels=dict(zip(tasks, stored[f"{number}.labels"], strict=True)),
        skipped=Counter(skipped),
        **{name: stored[f"{number}.{name}"] for name in _array_fields()},
    )
