"""The receiver's output folder: a .cmc file for each device and profile."""

import hashlib
import os
import re
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike
from cmccodec.container import FileReader
from cmccodec.gateway._record import FileRecord
from cmccodec.gateway._waiting import WaitingFile, read_waiting, remove_if_empty
from cmccodec.profile import Profile, pack_profile
from cmccodec.wire import blocks

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def file_stem(device: str) -> str:
    """A different, harmless name for each device: anything unusual becomes %XX."""

    def escape(match: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in match[0].encode())

    is_reserved = _WINDOWS_DEVICES.fullmatch(device)
    return re.sub("^." if is_reserved else r"^-|[^A-Za-z0-9_-]", escape, device)


class OutputFolder:
    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)
        if self._path.exists() and not self._path.is_dir():
            raise CodecError(f"{path} is a file; the output is a folder, with a file a device")
        self._path.mkdir(parents=True, exist_ok=True)
        if not os.access(self._path, os.W_OK):
            raise CodecError(f"cannot write to the folder {path}")
        self._lock = _lock_folder(self._path)
        self.seen_datagrams = self._path / ".seen"
        self._waiting = self._path / ".waiting"
        self._empty_mark = self._waiting / ".no-file-yet"
        self._found: dict[str, list[Path]] = {}
        for each in self._path.glob("*.cmc"):
            self._found.setdefault(each.name.partition(".")[0], []).append(each)
        self._recalled: dict[str, FileRecord | None] = {}

    def session_for(self, topics: str) -> str:
        """The same for every receiver that writes these topics here, and for no other."""
        place = f"{socket.gethostname()}#{topics}#{self._path.resolve()}"
        return hashlib.sha256(os.fsencode(place)).hexdigest()[:14]

    def mark_as_used(self) -> bool:
        """Returns whether an earlier receiver's work is still here, or was moved away."""
        was_used = bool(self._found) or self._empty_mark.exists()
        if not was_used:
            self._waiting.mkdir(exist_ok=True)
            self._empty_mark.touch()
        return was_used

    def waiting_file(self, device: str) -> WaitingFile:
        # Some file systems take "A" for "a".
        tag = hashlib.sha256(device.encode()).hexdigest()[:8]
        return WaitingFile(self._waiting / f"{file_stem(device)}.{tag}.packets")

    def waiting_packets(self) -> dict[str, list[bytes]]:
        """Each device's, as an earlier receiver left them."""
        paths = sorted(self._waiting.glob("[!.]*.packets"))
        return {unquote(path.name.partition(".")[0]): read_waiting(path) for path in paths}

    def had_file(self, device: str) -> bool:
        return file_stem(device) in self._found

    def recall(self, device: str) -> FileRecord | None:
        """The newest file that earlier receivers left of a device."""
        if not self.had_file(device):
            return None
        if device not in self._recalled:
            self._recalled[device] = None
            with suppress(CodecError, OSError):
                path = max(self._found[file_stem(device)], key=lambda each: each.lstat().st_mtime)
                if path.is_file() and not path.is_symlink():
                    self._recalled[device] = self._record(device, path, FileReader(path).profile)
        return self._recalled[device]

    def open(self, device: str, profile: Profile) -> FileRecord:
        """Continue the file that holds this device's frames under this profile, or prepare one."""
        if (recalled := self.recall(device)) and recalled.profile == profile:
            return recalled
        path = self._choose(device, profile)
        return self._record(device, path if path.exists() else None, profile)

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _record(self, device: str, path: Path | None, profile: Profile) -> FileRecord:
        return FileRecord(path, profile, lambda: self._begin(device, profile))

    def _begin(self, device: str, profile: Profile) -> Path:
        path = self._choose(device, profile)
        if path.stem != file_stem(device):
            notify(
                f"{file_stem(device)}.cmc is of another profile or cannot be continued, "
                f"so {device} goes to {path}"
            )
        self._empty_mark.unlink(missing_ok=True)
        remove_if_empty(self._waiting)
        return path

    def _choose(self, device: str, profile: Profile) -> Path:
        for path in self._candidates(device, profile):
            # A link could lead out of the folder, and some file systems take "A" for "a".
            if path.is_symlink() or (path.exists() and path.name not in os.listdir(self._path)):  # noqa: PTH208
                continue
            if not path.exists() or _can_continue(path, profile):
                return path
        raise CodecError(f"every file name for {device!r} in {self._path} is taken")

    def _candidates(self, device: str, profile: Profile) -> Iterator[Path]:
        stem, tag = file_stem(device), profile.fingerprint[:8]
        yield self._path / f"{stem}.cmc"
        yield self._path / f"{stem}.{tag}.cmc"
        for number in range(2, 100):
            yield self._path / f"{stem}.{tag}.{number}.cmc"


def _can_continue(path: Path, profile: Profile) -> bool:
    if not path.is_file():
        return False
    try:
        return FileReader(path).profile == profile
    except CodecError:
        # Its writer may have been stopped before the profile was whole.
        opening = blocks.seal(blocks.PROFILE, pack_profile(profile))
        return path.stat().st_size < len(opening) and opening.startswith(path.read_bytes())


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
