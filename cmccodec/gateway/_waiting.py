"""Packets that a broker is told we have, and that are in no .cmc file yet.

They wait for a profile, a position, the rest of their fragments or the decoder's trust. A broker
wants its acknowledgements in order, so holding these back would stall every other device.
"""

from contextlib import suppress
from pathlib import Path

from cmccodec._support.output import naming, replacing

_LENGTH_BYTES = 4


class WaitingFile:
    """A list of `packets` that `save` keeps at `path`. While it is empty, there is no file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.packets: list[bytes] = []
        self._has_file = path.exists()
        # How many of the packets the file holds, or 0 if it must be written anew.
        self._n_saved = 0

    def put_first(self, packet: bytes) -> None:
        self.packets.insert(0, packet)
        self._n_saved = 0

    def keep_last(self, n_packets: int) -> None:
        del self.packets[: -n_packets or None]
        self._n_saved = 0

    def save(self) -> None:
        unsaved = self.packets[self._n_saved :]
        if not unsaved:
            if self._has_file and not self.packets:
                self.path.unlink(missing_ok=True)
                self._has_file = False
                remove_if_empty(self.path.parent)
            return
        data = b"".join(len(each).to_bytes(_LENGTH_BYTES) + each for each in unsaved)
        is_continued, self._n_saved = self._n_saved > 0, 0
        if is_continued:
            with naming(self.path), self.path.open("ab") as file:
                file.write(data)
        else:
            self.path.parent.mkdir(exist_ok=True)
            with replacing(self.path) as scratch:
                scratch.write_bytes(data)
        self._has_file, self._n_saved = True, len(self.packets)


def read_waiting(path: Path) -> list[bytes]:
    """A last packet that is cut short was never acknowledged, and is left out."""
    data, packets, at = path.read_bytes(), [], 0
    while (start := at + _LENGTH_BYTES) <= len(data):
        at = start + int.from_bytes(data[at:start])
        if at <= len(data):
            packets.append(data[start:at])
    return packets


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
