"""The blocks of a .cmc file, each of which can be found and checked alone."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, Final, NamedTuple

from cmccodec.wire import batches, layout, times
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.values import ValueCoder

VERSION: Final = 1
SYNC: Final = b"\x89CMC"
PROFILE: Final = b"P"
TIME: Final = b"T"
END: Final = b"E"
NOTE: Final = b"N"  # A receiver's own; readers skip it.
# The kinds that hold frames, and the packets whose bodies they share.
FRAME_TAGS: Final = {b"F": layout.BATCH, b"C": layout.CHAINS}

_FRAME_KINDS = {tag: kind for kind, tag in FRAME_TAGS.items()}
_HEADER = struct.Struct(">4sBcI")
_CHECK_BYTES = 4
_MARK_BYTES = 4
_SEARCH_BYTES = 4096


class Block(NamedTuple):
    start: int
    stop: int
    version: int
    kind: bytes
    body: bytes


def seal(kind: bytes, body: bytes = b"") -> bytes:
    content = _HEADER.pack(SYNC, VERSION, kind, len(body)) + body
    return content + zlib.crc32(content).to_bytes(_CHECK_BYTES)


def find(file: BinaryIO, size: int) -> Iterator[Block]:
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
            sync == SYNC
            and stop <= size
            and n_bytes <= min(layout.MAX_PACKET_BYTES, patience_bytes)
        ):
            body = file.read(n_bytes)
            if zlib.crc32(header + body).to_bytes(_CHECK_BYTES) == file.read(_CHECK_BYTES):
                yield Block(at, stop, version, kind, body)
                at = stop
                continue
            patience_bytes -= n_bytes
        file.seek(at + 1)
        found = file.read(_SEARCH_BYTES + len(SYNC)).find(SYNC)
        at += 1 + (_SEARCH_BYTES if found < 0 else found)


def _mark(fingerprint: str) -> bytes:
    """Keeps blocks of another profile, as in two files joined into one, from being misread."""
    return bytes.fromhex(fingerprint[: 2 * _MARK_BYTES])


def _seal_placed(kind: bytes, fingerprint: str, run: int, index: int, content: bytes) -> bytes:
    position = layout.write_position(run, index & layout.MAX_INDEX)
    return seal(kind, _mark(fingerprint) + position + content)


def _read_placed(block: Block, fingerprint: str) -> tuple[int, int, bytes]:
    if block.version != VERSION or not block.body.startswith(_mark(fingerprint)):
        raise MalformedError
    stop = _MARK_BYTES + layout.POSITION_BYTES
    return *layout.read_position(block.body[_MARK_BYTES:stop]), block.body[stop:]


def seal_frames(fingerprint: str, run: int, first: int, body: batches.Body) -> bytes:
    return _seal_placed(_FRAME_KINDS[body.tag], fingerprint, run, first, body.data)


def read_frames(
    block: Block, fingerprint: str, coder: ValueCoder
) -> tuple[int, int, list[batches.CodedFrame]]:
    """The run, the first index and the frames. Raises `MalformedError`."""
    run, first, body = _read_placed(block, fingerprint)
    return run, first, batches.read(FRAME_TAGS[block.kind], body, coder)


def seal_tie(fingerprint: str, run: int, tie: times.Tie | None) -> bytes:
    """An empty block says that the frames after it have no time."""
    if tie is None:
        return seal(TIME)
    return _seal_placed(TIME, fingerprint, run, tie.segment, times.write_clock(tie))


def read_tie(block: Block, fingerprint: str) -> dict[int, times.Tie]:
    """The tie by its run, or nothing. Raises `MalformedError`."""
    if not block.body:
        return {}
    run, segment, clock = _read_placed(block, fingerprint)
    return {run: times.read_clock(segment, clock)}
