"""Reading and writing the frames of a .cmc file."""

import io
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np
from bitarray import bitarray

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, naming
from cmccodec.decoder import make_frame
from cmccodec.profile import Profile, pack_profile, unpack_profile
from cmccodec.wire import blocks, layout, quality
from cmccodec.wire.batches import BatchWriter
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.events import Frame
from cmccodec.wire.times import Tie, make_tie

# Damage costs a whole block, and a block costs 28 bytes: these balance the two.
_BLOCK_FRAMES = 32
_BLOCK_BITS = 8 * 4096
# Frames after damage have no time until the tie is written again.
_BLOCKS_A_TIE = 32
_MOST_DAMAGE_LISTED = 100


def is_cmc_file(path: PathLike) -> bool:
    """Whether a file starts like a .cmc file or, in case its start is damaged, is named so."""
    with Path(path).open("rb") as file:
        return file.read(len(blocks.SYNC)) == blocks.SYNC or Path(path).suffix.lower() == ".cmc"


class FileReader:
    """Iterates over the frames of a .cmc file, in the order in which they were written.

    `path` is a file, which may still be growing, or a pipe. `profile` is the one stored in it. A
    damaged or cut file gives every intact block. When iteration ends, `damage` lists what was
    wrong, and a `Notice` says so.

    Raises `CodecError` if the file has no profile that this release can read, and `OSError` if it
    cannot be opened.

        reader = FileReader("night.cmc")
        values = [frame.values for frame in reader]  # In the order of reader.profile.feature_names
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)
        self.damage: list[str] = []
        # A pipe can be read only once, and the profile may lie anywhere.
        self._piped = None if self._path.is_file() else self._path.read_bytes()
        with self._open() as file:
            found = blocks.find(file, size := file.seek(0, io.SEEK_END))
            block = next((each for each in found if each.kind == blocks.PROFILE), None)
            if block is None:
                file.seek(0)
                starts_right = blocks.SYNC.startswith(file.read(len(blocks.SYNC)))
                cause = "its profile is cut short or damaged" if size else "it is empty"
                raise CodecError(
                    f"{path} cannot be decoded: {cause}"
                    if starts_right
                    else f"{path} is not a .cmc file"
                )
        if block.version != blocks.VERSION:
            raise CodecError(
                f"{path} has format version {block.version}, and this cmccodec reads version "
                f"{blocks.VERSION}; upgrade cmccodec"
            )
        try:
            self.profile = unpack_profile(block.body)
        except CodecError as error:
            raise CodecError(f"{path}: {error}") from None

    def __iter__(self) -> Iterator[Frame]:
        self.damage = []
        profile, done, is_closed = self.profile, 0, False
        ties: dict[int, Tie] = {}
        with self._open() as file:
            for block in blocks.find(file, size := file.seek(0, io.SEEK_END)):
                if block.start > done or is_closed:
                    ties = {}  # A later tie may have been lost here.
                self._note_unreadable(done, block.start)
                done, is_closed = block.stop, block.kind == blocks.END
                try:
                    if block.kind == blocks.TIME:
                        ties = blocks.read_tie(block, profile.fingerprint)
                    elif block.kind in blocks.FRAME_TAGS:
                        run, first, batch = blocks.read_frames(
                            block, profile.fingerprint, profile._coder
                        )
                        for index, coded in enumerate(batch, first):
                            yield make_frame(profile, coded, run, index, ties.get(run))
                except MalformedError:
                    ties = {}
                    self._note_unreadable(block.start, block.stop)
            self._note_unreadable(done, size)
        if not is_closed:
            self.damage.append("it has no end mark, so it was cut short or is still being written")
        if self.damage:
            more = f"; and {len(self.damage) - 3} more" if len(self.damage) > 3 else ""
            notify(
                f"{self._path} is incomplete or damaged: {'; '.join(self.damage[:3])}{more}. "
                "Every intact block was read"
            )

    def _open(self) -> BinaryIO:
        return self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def _note_unreadable(self, start: int, stop: int) -> None:
        if start < stop and len(self.damage) < _MOST_DAMAGE_LISTED:
            self.damage.append(f"bytes {start} to {stop - 1} are unreadable")


class FileWriter:
    """Writes frames of `profile` to the .cmc file at `path`, which can be read while it grows.

    An existing file is replaced, unless `append` is set: then it is continued, even if its last
    writer was killed, and `CodecError` is raised if it has another profile. Frames are held until a
    block is full, or `flush` or `close` is called. Without `keep_open`, the file is opened for each
    block, so thousands can be written at once.

    After an `OSError`, as from a full disk, the writer can go on. The frames that it had taken are
    written once, as soon as that is possible.

        with FileWriter("night.cmc", profile) as writer:
            for frame in frames:
                writer.write(frame)
    """

    def __init__(
        self, path: PathLike, profile: Profile, *, append: bool = False, keep_open: bool = True
    ) -> None:
        self._profile = profile
        self._profile_block = blocks.seal(blocks.PROFILE, pack_profile(profile))
        self._block_frames = min(_BLOCK_FRAMES, layout.batch_limit(len(profile.values)))
        self._waiting: list[tuple[int, bitarray]] = []
        self._waiting_bits = 0
        self._run = self._first_index = 0
        self._tie: Tie | None = None
        is_continued = append and self._can_continue(Path(path))
        # A file that was left open may end under a tie that is not for these frames.
        self._is_tie_due = is_continued
        self._n_blocks = 0
        self._file = Path(path).open("ab" if append else "wb", buffering=0)  # noqa: SIM115
        self._path = Path(path).absolute()
        self._is_closed = False
        try:
            if not is_continued:
                self._write_through(self._profile_block)
        except OSError:
            self._file.close()
            raise
        if not keep_open:
            self._file.close()

    def write(self, frame: Frame) -> None:
        """Take a frame, with its run, index and time. If this raises, the frame was not taken.

        Raises `CodecError` for a frame of another profile, and `OSError` if a block that was due
        could not be written.
        """
        if self._is_closed:
            raise CodecError("the file is closed")
        if not isinstance(frame, Frame):
            raise CodecError(f"only a Frame can be written, got {type(frame).__name__}")
        coder = self._profile._coder
        is_as_decoded = frame._decoded_under == self._profile.fingerprint
        if not is_as_decoded and not (
            frame.codes.shape == coder.bank.levels.shape
            and (frame.codes < coder.bank.levels).all()
            and np.array_equal(coder.bank.dequantise(frame.codes), frame.values)
        ):
            raise CodecError("the frame was not decoded under this file's profile")
        tie = self._tie if is_as_decoded and frame._tie == self._tie else self._tie_for(frame)
        next_index = self._first_index + len(self._waiting)
        if (frame.run, frame.index, tie) != (self._run, next_index, self._tie):
            self.flush()
            self._is_tie_due |= tie != self._tie or (tie is not None and frame.run != self._run)
            self._run, self._first_index, self._tie = frame.run, frame.index, tie
        (bits,) = coder.entropy.write(frame.codes[np.newaxis])
        entry = quality.parse(frame.quality), bits
        n_bits = self._waiting_bits + len(bits)
        if len(self._waiting) + 1 == self._block_frames or n_bits >= _BLOCK_BITS:
            self._write_block([*self._waiting, entry])
        else:
            self._waiting.append(entry)
            self._waiting_bits = n_bits

    def flush(self) -> None:
        """Hand the waiting frames to the operating system, where they outlive this process."""
        if self._waiting:
            self._write_block(self._waiting)

    def close(self) -> None:
        """Write what is waiting, and mark the file as complete."""
        if not self._is_closed:
            with closing(self._file):
                self.flush()
                # With a second copy of the profile, damage to the first does not lose the file.
                self._write_through(self._profile_block + blocks.seal(blocks.END))
            self._is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _can_continue(self, path: Path) -> bool:
        if not path.exists():
            return False
        is_short = path.stat().st_size < len(self._profile_block)
        if is_short and self._profile_block.startswith(path.read_bytes()):
            return False  # Its writer was stopped before the profile was whole.
        if FileReader(path).profile != self._profile:
            raise CodecError(f"{path} was made under another profile; write to a new file")
        return True

    def _tie_for(self, frame: Frame) -> Tie | None:
        """The file's present tie if it gives the frame's time, or else one that does."""
        if (time := frame.time) is None:
            return None
        for tie in self._tie, frame._tie:
            given = tie and tie.time_of(frame.index, self._profile.hop)
            if given == time and given.utcoffset() == time.utcoffset():
                return tie
        return make_tie(frame.index, time)

    def _write_block(self, entries: list[tuple[int, bitarray]]) -> None:
        fingerprint, batch = self._profile.fingerprint, BatchWriter(self._profile._coder)
        for entry in entries:
            batch.add(*entry)
        data = blocks.seal_frames(fingerprint, self._run, self._first_index, batch.as_batch())
        if self._is_tie_due or (self._tie and self._n_blocks % _BLOCKS_A_TIE == 0):
            data = blocks.seal_tie(fingerprint, self._run, self._tie) + data
        self._is_tie_due = True  # If the write fails, what it leaves may cut off the last tie.
        self._write_through(data)
        self._is_tie_due = False
        self._n_blocks += 1
        self._first_index += len(entries)
        self._waiting, self._waiting_bits = [], 0

    def _write_through(self, data: bytes) -> None:
        """Write all or, as far as the file allows, nothing. No buffer may keep a part for later."""
        with (
            naming(self._path),
            self._path.open("ab", 0) if self._file.closed else nullcontext(self._file) as file,
        ):
            size = file.seek(0, io.SEEK_END) if file.seekable() else None
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with suppress(OSError):
                    file.truncate(size)
                raise
