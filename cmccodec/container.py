"""The .cmc file: a profile and blocks of frames, each of which can be found and checked alone."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np
from bitarray import bitarray

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike
from cmccodec.decoder import make_frame
from cmccodec.profile import Profile, pack_profile, unpack_profile
from cmccodec.wire import layout, quality
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.events import Frame

VERSION = 1
_SYNC = b"\x89CMC"
_PROFILE, _FRAMES, _END = b"P", b"F", b"E"
_HEADER = struct.Struct(">4sBcI")
_CHECK_BYTES = 4
# Damage costs a whole block, and a block costs 28 bytes: these balance the two.
_BLOCK_FRAMES = 32
_BLOCK_BITS = 8 * 4096
_MOST_DAMAGE_LISTED = 100
_SEARCH_BYTES = 4096


class _Block(NamedTuple):
    start: int
    stop: int
    version: int
    kind: bytes
    body: bytes


def _seal_block(kind: bytes, body: bytes) -> bytes:
    content = _HEADER.pack(_SYNC, VERSION, kind, len(body)) + body
    return content + zlib.crc32(content).to_bytes(_CHECK_BYTES)


def _find_blocks(file: BinaryIO, size: int) -> Iterator[_Block]:
    """The intact blocks in the first `size` bytes, wherever they lie."""
    # Crafted false headers could make the search quadratic; real damage never nears this.
    patience_bytes = 16 * size + 16 * layout.MAX_PACKET_BYTES
    at = 0
    while at + _HEADER.size + _CHECK_BYTES <= size:
        file.seek(at)
        if len(header := file.read(_HEADER.size)) < _HEADER.size:
            return
        sync, version, kind, n_bytes = _HEADER.unpack(header)
        stop = at + _HEADER.size + n_bytes + _CHECK_BYTES
        if (
            sync == _SYNC
            and stop <= size
            and n_bytes <= min(layout.MAX_PACKET_BYTES, patience_bytes)
        ):
            body = file.read(n_bytes)
            if zlib.crc32(header + body).to_bytes(_CHECK_BYTES) == file.read(_CHECK_BYTES):
                yield _Block(at, stop, version, kind, body)
                at = stop
                continue
            patience_bytes -= n_bytes
        file.seek(at + 1)
        found = file.read(_SEARCH_BYTES + len(_SYNC)).find(_SYNC)
        at += 1 + (_SEARCH_BYTES if found < 0 else found)


def is_cmc_file(path: PathLike) -> bool:
    """Whether a file starts like a .cmc file or, in case its start is damaged, is named so."""
    with Path(path).open("rb") as file:
        return file.read(len(_SYNC)) == _SYNC or Path(path).suffix.lower() == ".cmc"


class FileReader:
    """Iterates over the frames of a .cmc file, in the order in which they were written.

    A damaged or cut file gives every intact block. When iteration ends, `damage` lists what was
    wrong, and a `Notice` says so.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)
        self.damage: list[str] = []
        # A pipe can be read only once, and the profile may lie anywhere.
        self._piped = None if self._path.is_file() else self._path.read_bytes()
        with self._open() as file:
            blocks = _find_blocks(file, size := file.seek(0, io.SEEK_END))
            block = next((each for each in blocks if each.kind == _PROFILE), None)
            if block is None:
                file.seek(0)
                starts_right = _SYNC.startswith(file.read(len(_SYNC)))
                cause = "its profile is cut short or damaged" if size else "it is empty"
                raise CodecError(
                    f"{path} cannot be decoded: {cause}"
                    if starts_right
                    else f"{path} is not a .cmc file"
                )
        if block.version != VERSION:
            raise CodecError(
                f"{path} has format version {block.version}, and this cmccodec reads version "
                f"{VERSION}; upgrade cmccodec"
            )
        try:
            self.profile = unpack_profile(block.body)
        except CodecError as error:
            raise CodecError(f"{path}: {error}") from None

    def __iter__(self) -> Iterator[Frame]:
        self.damage = []
        done, is_closed = 0, False
        with self._open() as file:
            for block in _find_blocks(file, size := file.seek(0, io.SEEK_END)):
                self._note_unreadable(done, block.start)
                done, is_closed = block.stop, block.kind == _END
                if block.kind == _FRAMES:
                    try:
                        yield from self._read_frames(block)
                    except MalformedError:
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

    def _read_frames(self, block: _Block) -> list[Frame]:
        profile, tag = self.profile, _profile_tag(self.profile)
        if block.version != VERSION or not block.body.startswith(tag):
            raise MalformedError
        batch_start = len(tag) + layout.POSITION_BYTES
        run, first = layout.read_position(block.body[len(tag) : batch_start])
        limit = layout.batch_limit(len(profile.values))
        batch = layout.read_batch(block.body[batch_start:], profile._coder.entropy, limit)
        return [make_frame(profile, coded, run, index) for index, coded in enumerate(batch, first)]

    def _note_unreadable(self, start: int, stop: int) -> None:
        if start < stop and len(self.damage) < _MOST_DAMAGE_LISTED:
            self.damage.append(f"bytes {start} to {stop - 1} are unreadable")


def _profile_tag(profile: Profile) -> bytes:
    """Keeps frames of another profile, as in two files joined into one, from being misread."""
    return bytes.fromhex(profile.fingerprint[:8])


class FileWriter:
    """Writes frames to a .cmc file, which can be read while it grows.

    An existing file is replaced, unless `append` is set: then it is continued, even if its last
    writer was killed. Frames are held until a block is full, or `flush` or `close` is called.
    Without `keep_open`, the file is opened for each block, so thousands can be written at once.
    """

    def __init__(
        self, path: PathLike, profile: Profile, *, append: bool = False, keep_open: bool = True
    ) -> None:
        self._profile = profile
        self._profile_block = _seal_block(_PROFILE, pack_profile(profile))
        self._block_frames = min(_BLOCK_FRAMES, layout.batch_limit(len(profile.values)))
        self._waiting: list[tuple[int, bitarray]] = []
        self._waiting_bits = 0
        self._run = self._first_index = 0
        is_continued = append and self._can_continue(Path(path))
        self._file = Path(path).open("ab" if append else "wb")  # noqa: SIM115
        self._path = Path(path).absolute()
        self._is_closed = False
        if not keep_open:
            self._file.close()
        if not is_continued:
            self._write_through(self._profile_block)

    def write(self, frame: Frame) -> None:
        if self._is_closed:
            raise CodecError("the file is closed")
        if not isinstance(frame, Frame):
            raise CodecError(f"only a Frame can be written, got {type(frame).__name__}")
        coder = self._profile._coder
        if not (
            frame.codes.shape == coder.bank.levels.shape
            and (frame.codes < coder.bank.levels).all()
            and np.array_equal(coder.bank.dequantise(frame.codes), frame.values)
        ):
            raise CodecError("the frame was not decoded under this file's profile")
        if (frame.run, frame.index) != (self._run, self._first_index + len(self._waiting)):
            self.flush()
            self._run, self._first_index = frame.run, frame.index
        (bits,) = coder.entropy.write(frame.codes[np.newaxis])
        self._waiting.append((quality.parse(frame.quality), bits))
        self._waiting_bits += len(bits)
        if len(self._waiting) == self._block_frames or self._waiting_bits >= _BLOCK_BITS:
            self.flush()

    def flush(self) -> None:
        """Hand the waiting frames to the operating system, where they outlive this process."""
        if self._waiting:
            position = layout.write_position(self._run, self._first_index & layout.MAX_INDEX)
            body = _profile_tag(self._profile) + position + layout.write_batch(self._waiting)
            self._write_through(_seal_block(_FRAMES, body))
            self._first_index += len(self._waiting)
            self._waiting, self._waiting_bits = [], 0

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            with closing(self._file):
                self.flush()
                # With a second copy of the profile, damage to the first does not lose the file.
                self._write_through(self._profile_block + _seal_block(_END, b""))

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

    def _write_through(self, data: bytes) -> None:
        with self._path.open("ab") if self._file.closed else nullcontext(self._file) as file:
            file.write(data)
            file.flush()
