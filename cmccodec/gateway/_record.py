"""What a receiver has of one device under one profile: a ledger, and perhaps the file behind it.

`lost` covers the whole file, whoever wrote it. So that continuing a file costs the same at any
length, the ledger is saved in it now and then, as a note that readers pass over.
"""

import io
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from cmccodec._support.output import naming
from cmccodec.container import FileWriter
from cmccodec.profile import Profile
from cmccodec.wire import blocks, quality
from cmccodec.wire.batches import CodedFrame
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.events import Frame
from cmccodec.wire.joining import Position
from cmccodec.wire.ledger import Ledger, frames_in, read_note, seal_note
from cmccodec.wire.times import Tie

_FRAMES_A_NOTE = 256
_RUNS_KEPT = 8
_GAPS_KEPT = 256
_GAPS_NOTED = 32
# Enough to hold a tie, which a writer repeats every 32 blocks.
_FIRST_WINDOW_BYTES = 8192
# Four times as many as a broker can have in flight.
_MOST_FRAMES_COMPARED = 1 << 18


class Record:
    """`host` is a mark of where the frames come from, if the transport tells."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self.host: str | None = None
        self._n_unnoted = 0

    def holds(self, frame: Frame) -> bool:
        """Whether this very frame is stored. A decoder knows only of those that it has seen."""
        return False

    def add(self, frame: Frame) -> int:
        """Returns how many runs began before the frame's own."""
        self._n_unnoted += 1
        return self.ledger.add(frame.run, frame.index)

    def flush(self) -> None:
        if self._n_unnoted >= _FRAMES_A_NOTE:
            self.ledger.forget(n_runs=_RUNS_KEPT, n_gaps=_GAPS_KEPT)
            self._n_unnoted = 0

    def close(self) -> None:
        pass


class FileRecord(Record):
    """Continues the file at `path`. If there is none, `choose_path` names it at the first frame.

    `next`, `tie` and `written_at` tell how the file ended when this was made. Only `flush` writes,
    and it can be tried again after an `OSError`.
    """

    def __init__(
        self, path: Path | None, profile: Profile, choose_path: Callable[[], Path]
    ) -> None:
        super().__init__()
        self.path, self.profile = path, profile
        self.next: Position | None = None
        self.tie: Tie | None = None
        self.written_at = path.stat().st_mtime if path else 0.0
        self._choose_path = choose_path
        self._writer: FileWriter | None = None
        self._unwritten: deque[Frame] = deque()
        self._digests: dict[tuple[int, int], int] | None = None
        if path:
            self._read_end()
        # What a reader of the file would now find.
        self._stored, self._stored_host = Ledger.restore(self.ledger.state()), self.host

    @property
    def has_file(self) -> bool:
        """Whether there is one, or will be after `flush`."""
        return bool(self.path or self._unwritten)

    def holds(self, frame: Frame) -> bool:
        place = frame.run, frame.index
        if not self.ledger.has(*place):
            return False
        if self._digests is None or place not in self._digests:
            self._digests = self._read_back_to(place)
        return self._digests.get(place) == _digest_of(frame)

    def add(self, frame: Frame) -> int:
        self._unwritten.append(frame)
        if self._digests is not None:
            self._digests[frame.run, frame.index] = _digest_of(frame)
        self._stored.add(frame.run, frame.index)
        return super().add(frame)

    def flush(self) -> None:
        # Frames that are lost at the end of a run leave no gap, so only a note can tell of them.
        is_news = (self.ledger.n_lost, self.host) != (self._stored.n_lost, self._stored_host)
        if not self._writer and (self._unwritten or (self.path and is_news)):
            self.path = self.path or self._choose_path()
            self._writer = FileWriter(self.path, self.profile, append=True, keep_open=False)
        if not self._writer:
            return
        while self._unwritten:
            self._writer.write(self._unwritten[0])
            self._unwritten.popleft()
        self._writer.flush()
        if self._n_unnoted >= _FRAMES_A_NOTE:
            self._digests, is_news = None, True
            super().flush()
        if is_news:
            self._write_note()

    def close(self) -> None:
        self.flush()
        if self._writer:
            self._writer.close()

    def _write_note(self) -> None:
        assert self.path
        ledger = Ledger.restore(self.ledger.state())
        ledger.forget(n_runs=_RUNS_KEPT, n_gaps=_GAPS_NOTED)
        with naming(self.path), self.path.open("ab") as file:
            size = file.tell()
            try:
                file.write(seal_note(ledger, self.host))
                file.flush()
            except OSError:
                with suppress(OSError):
                    file.raw.truncate(size)
                    file.raw.close()  # Or closing would try the rest again.
                raise
        self._stored, self._stored_host = ledger, self.host

    def _read_end(self) -> None:
        window: list[blocks.Block] = []
        at = 0
        for window in self._windows():
            at = next((at for at in reversed(range(len(window))) if self._restore(window[at])), 0)
            if at and any(block.kind in blocks.FRAME_TAGS for block in window):
                break
        for run, index, _ in self._frames(window[at:]):
            self.ledger.add(run, index)
            self._n_unnoted += 1
        last = [block for block in window if block.kind in blocks.FRAME_TAGS][-1:]
        for run, index, _ in self._frames(last):
            self.next = Position(run, index + 1)
        for block in [block for block in window if block.kind == blocks.TIME][-1:]:
            with suppress(MalformedError):
                ties = blocks.read_tie(block, self.profile.fingerprint)
                self.tie = self.next and ties.get(self.next.run)

    def _restore(self, block: blocks.Block) -> bool:
        if note := read_note(block):
            self.ledger, self.host = note
        return note is not None

    def _read_back_to(self, place: tuple[int, int]) -> dict[tuple[int, int], int]:
        unwritten = {(each.run, each.index): _digest_of(each) for each in self._unwritten}
        digests = unwritten
        for window in self._windows():
            found = self._frames(window)
            digests = {(run, at): _digest(coded.flags, coded.codes) for run, at, coded in found}
            digests |= unwritten
            if place in digests or len(digests) > _MOST_FRAMES_COMPARED:
                break
        return digests

    def _windows(self) -> Iterator[list[blocks.Block]]:
        """The file's last blocks: more of them each time, and in the end all."""
        n_bytes, start = _FIRST_WINDOW_BYTES, 1
        while self.path and start:
            with self.path.open("rb") as file:
                start = file.seek(max(0, file.seek(0, io.SEEK_END) - n_bytes))
                data = file.read()
            yield list(blocks.find(io.BytesIO(data), len(data)))
            n_bytes *= 4

    def _frames(self, window: list[blocks.Block]) -> Iterator[tuple[int, int, CodedFrame]]:
        return frames_in(window, self.profile.fingerprint, self.profile._coder)


def _digest(flags: int, codes: np.ndarray) -> int:
    return hash((flags, *codes.tolist()))


def _digest_of(frame: Frame) -> int:
    return _digest(quality.parse(frame.quality), frame.codes)
