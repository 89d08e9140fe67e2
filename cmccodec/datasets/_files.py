"""Finding a data set's files, whether in a folder or a zip archive."""

import functools
import hashlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from cmccodec._support.errors import CodecError

_LARGEST_HASHED_WHOLE_BYTES = 8 << 20
_SAMPLED_BYTES = 1 << 20


@dataclass(frozen=True)
class StoredFile:
    """A file, or with `member` a file inside the archive at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
            return
        try:
            with _archive_at(self.path).open(self.member) as member:
                yield member
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise CodecError(f"cannot unpack {self}: {error}. Get the archive again") from error

    def read(self) -> bytes:
        with self.open() as file:
            return file.read()

    def fingerprint(self) -> str:
        """Of the content; a large file is judged by its size, its date and its two ends."""
        if self.member is not None:
            entry = _archive_at(self.path).getinfo(self.member)
            return f"{entry.file_size}:{entry.CRC}"
        status = self.path.stat()
        if status.st_size <= _LARGEST_HASHED_WHOLE_BYTES:
            return hashlib.sha256(self.read()).hexdigest()
        with self.path.open("rb") as file:
            head = file.read(_SAMPLED_BYTES)
            file.seek(-_SAMPLED_BYTES, 2)
            ends = hashlib.sha256(head + file.read()).hexdigest()
        return f"{status.st_size}:{status.st_mtime_ns}:{ends}"


FoundFiles = dict[tuple[str, ...], StoredFile]


def fingerprint_of(files: Iterable[StoredFile]) -> str:
    return hashlib.sha256(" ".join(file.fingerprint() for file in files).encode()).hexdigest()


def find_files(root: Path, pattern: str) -> FoundFiles:
    """Files at any depth whose path ends in `pattern`, keyed by the pattern's groups.

    `root` is an archive or a folder. Archives directly inside a folder are searched too. Of
    several copies of a file, the first unpacked one counts.
    """
    if not root.exists():
        raise CodecError(f"{root} does not exist; --data takes a folder or a zip archive")
    ending = re.compile(f"(?:^|/){pattern}$")
    found: FoundFiles = {}
    for file in _walk(root.resolve()):
        if match := ending.search(file.member or file.path.as_posix()):
            found.setdefault(match.groups(), file)
    return found


def natural_order(names: Iterable[str]) -> list[str]:
    """The distinct names, with Male2 before Male10."""
    return sorted(
        set(names), key=lambda name: (re.sub(r"\d+", lambda run: run[0].zfill(20), name), name)
    )


def close_archive() -> None:
    """Let go of the archive that was last read; Windows cannot delete a file that is open."""
    _open_archive.cache_clear()


def _archive_at(path: Path) -> zipfile.ZipFile:
    """Kept open, since listing thousands of members takes far longer than reading one."""
    status = path.stat()
    # A forked worker must not share its parent's position in the file.
    return _open_archive(path, (status.st_size, status.st_mtime_ns, os.getpid()))


@functools.lru_cache(maxsize=1)
def _open_archive(path: Path, version: tuple[int, ...]) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


def _walk(root: Path) -> Iterator[StoredFile]:
    if root.is_dir():
        yield from (StoredFile(path) for path in sorted(root.rglob("*")))
    for path in sorted(root.glob("*.zip")) if root.is_dir() else [root]:
        try:
            with zipfile.ZipFile(path) as archive:
                members = sorted(archive.namelist())
        except zipfile.BadZipFile as error:
            if path != root:
                continue  # It may have nothing to do with the data set.
            raise CodecError(
                f"{root} is neither a folder nor a whole zip archive; was its download cut short?"
            ) from error
        yield from (StoredFile(path, member) for member in members)
