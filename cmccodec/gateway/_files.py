"""The receiver's output folder: a .cmc file for each device and profile."""

import hashlib
import os
import re
import socket
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike
from cmccodec.container import FileWriter
from cmccodec.gateway._joining import LastHeard
from cmccodec.gateway._tail import FileTail
from cmccodec.profile import Profile
from cmccodec.wire.events import Frame

# Senders and brokers repeat at most half as many.
_FRAMES_RECOGNISED = 8192
_FRAMES_GLANCED_AT = 64
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def file_stem(device: str) -> str:
    """A different, harmless name for each device: anything unusual becomes %XX."""

    def escape(match: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in match[0].encode())

    is_reserved = _WINDOWS_DEVICES.fullmatch(device)
    return re.sub("^." if is_reserved else r"^-|[^A-Za-z0-9_-]", escape, device)


class DeviceFile:
    """Continues the file that holds this device's frames under this profile, or starts it."""

    def __init__(self, path: Path, profile: Profile) -> None:
        is_continued = path.exists()
        self._writer = FileWriter(path, profile, append=True, keep_open=False)
        self._tail = FileTail(path) if is_continued else None
        self._latest = (
            max(self._tail.read(_FRAMES_GLANCED_AT), default=None) if self._tail else None
        )
        self._inherited: np.ndarray | None = None

    def add(self, frame: Frame) -> bool:
        """Write the frame, unless it was in the file from the start."""
        if self._is_inherited(frame):
            return False
        self._writer.write(frame)
        return True

    def flush(self) -> None:
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()

    def _is_inherited(self, frame: Frame) -> bool:
        if self._tail is None or self._latest is None:
            return False
        # The usual case reads no more, so that a whole fleet's files are continued quickly.
        if frame.run == self._latest.run and frame.index > self._latest.segment:
            return False
        if self._inherited is None:
            self._inherited = np.array(
                [each.digest for each in self._tail.read(_FRAMES_RECOGNISED)]
            )
        return hash(frame) in self._inherited


class OutputFolder:
    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)
        if self._path.exists() and not self._path.is_dir():
            raise CodecError(f"{path} is a file; the output is a folder, with a file a device")
        self._path.mkdir(parents=True, exist_ok=True)
        if not os.access(self._path, os.W_OK):
            raise CodecError(f"cannot write to the folder {path}")
        self._lock = _lock_folder(self._path)

    def session_for(self, topics: str) -> str:
        """The same for every receiver that writes these topics here, and for no other."""
        place = f"{socket.gethostname()}#{topics}#{self._path.resolve()}"
        return hashlib.sha256(os.fsencode(place)).hexdigest()[:14]

    def open(self, device: str, profile: Profile) -> DeviceFile:
        for path in self._candidates(device, profile):
            # A link could lead out of the folder, and some file systems take "A" for "a".
            if path.is_symlink() or (path.exists() and path.name not in os.listdir(self._path)):  # noqa: PTH208
                continue
            try:
                file = DeviceFile(path, profile)
            except (CodecError, IsADirectoryError):
                continue
            if path.stem != file_stem(device):
                notify(
                    f"{file_stem(device)}.cmc is of another profile or cannot be continued, "
                    f"so {device} goes to {path}"
                )
            return file
        raise CodecError(f"every file name for {device!r} in {self._path} is taken")

    def recall(self, device: str) -> LastHeard | None:
        """The end of the device's newest file, if it has one."""
        first = self._path / f"{file_stem(device)}.cmc"
        if not first.exists():
            return None
        try:
            paths = [first, *self._path.glob(f"{first.stem}.*.cmc")]
            written_at, path = max((each.lstat().st_mtime, each) for each in paths)
            if path.is_symlink() or not path.is_file():
                return None
            tail = FileTail(path)
            (last,) = tail.read(1)
        except (CodecError, OSError, ValueError):
            return None
        return LastHeard(tail.profile, last.run, last.segment, age_s=time.time() - written_at)

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _candidates(self, device: str, profile: Profile) -> Iterator[Path]:
        stem, tag = file_stem(device), profile.fingerprint[:8]
        yield self._path / f"{stem}.cmc"
        yield self._path / f"{stem}.{tag}.cmc"
        for number in range(2, 100):
            yield self._path / f"{stem}.{tag}.{number}.cmc"


def _lock_folder(path: Path) -> int | None:
    if os.name != "posix":
        return None
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise CodecError(f"another receiver is writing to {path}; choose another folder") from None
    except OSError:
        pass  # Some network file systems have no locks.
    return descriptor
