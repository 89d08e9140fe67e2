"""The bodies that hold frames: a single one, a batch, or a batch of chains.

Frames in a row are much alike. A chain sends one frame as usual, and range-codes each that follows
given the one before. It never reaches beyond its packet, so a packet still decodes alone.
"""

from typing import NamedTuple

import numpy as np
from bitarray import bitarray
from bitarray.util import ba2int

from cmccodec.wire import layout
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.quality import N_FLAGS
from cmccodec.wire.range_coding import Interval, Reader, make_model
from cmccodec.wire.transitions import Transitions
from cmccodec.wire.values import ValueCoder

# Whether a chain goes on. At odds of 15 to 1, a frame pays 0.09 bits for it, and the end 4.
_LINK = (make_model((61440, 4096)),)
_MORE, _END = [0], [1]
# What precedes a frame, for each set of quality flags.
_PREFIXES = [bitarray(f"1{flags:05b}" if flags else "0", "big") for flags in range(1 << N_FLAGS)]


class CodedFrame(NamedTuple):
    flags: int
    codes: np.ndarray
    n_bits: int


class Body(NamedTuple):
    tag: int
    data: bytes
    payload_bits: int


def _close(bits: bitarray) -> bytes:
    return (bits + bitarray("1")).tobytes()  # Tells the last frame from the padding.


class _Chains(NamedTuple):
    """Chains in the making. `head` ends with the first frame of the last, which is still open."""

    head: bitarray
    tail: Interval
    flags: int
    codes: list[int]
    payload_bits: int

    def to_bits(self) -> bitarray:
        return self.head + self.tail.narrow(_LINK, _END).to_bits()


class BatchWriter:
    """Gathers consecutive frames for a body of at most `max_bytes`, in the shorter of two forms."""

    def __init__(self, coder: ValueCoder, max_bytes: int = layout.MAX_PACKET_BYTES) -> None:
        self._coder = coder
        self._room_bits = 8 * max_bytes - 1
        self._frames: list[tuple[int, bitarray]] = []
        self._plain_bits = self._shortest_bits = 0
        self._chains: _Chains | None = None

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, flags: int, frame: bitarray) -> bool:
        """Take a frame, unless it does not fit. The first is always taken."""
        shortest_bits = plain_bits = self._plain_bits + len(_PREFIXES[flags]) + len(frame)
        chains = None
        if self._coder.transitions:
            chains = self._chain(flags, frame, self._coder.transitions)
            shortest_bits = min(plain_bits, len(chains.to_bits()))
        if self._frames and shortest_bits > self._room_bits:
            return False
        self._frames.append((flags, frame))
        self._plain_bits, self._shortest_bits, self._chains = plain_bits, shortest_bits, chains
        return True

    @property
    def is_full(self) -> bool:
        """Whether no further frame can fit, so that waiting for one would only add delay."""
        least_growth = 0 if self._chains else 1 + self._coder.least_bits
        return self._shortest_bits + least_growth > self._room_bits

    def as_single(self) -> Body:
        ((flags, frame),) = self._frames
        return Body(flags, frame.tobytes(), len(frame))

    def as_batch(self) -> Body:
        if self._chains and self._shortest_bits // 8 < self._plain_bits // 8:
            return Body(layout.CHAINS, _close(self._chains.to_bits()), self._chains.payload_bits)
        bits, payload_bits = bitarray(endian="big"), 0
        for flags, frame in self._frames:
            bits += _PREFIXES[flags]
            bits += frame
            payload_bits += len(frame)
        return Body(layout.BATCH, _close(bits), payload_bits)

    def _chain(self, flags: int, frame: bitarray, transitions: Transitions) -> _Chains:
        codes = self._coder.entropy.read(frame, 0)[0].tolist()
        entry = _PREFIXES[flags] + frame
        if (last := self._chains) is None:
            return _Chains(entry, Interval(), flags, codes, len(frame))
        tail = last.tail.narrow(_LINK, _MORE).narrow(transitions.after(last.codes), codes)
        n_bits = tail.spent_bits - last.tail.spent_bits
        if flags == last.flags and n_bits <= self._coder.most_bits:
            return _Chains(last.head, tail, flags, codes, last.payload_bits + n_bits)
        head = last.to_bits() + entry
        return _Chains(head, Interval(), flags, codes, last.payload_bits + len(frame))


def read(tag: int, body: bytes, coder: ValueCoder) -> list[CodedFrame]:
    """The frames in a body of any of the three kinds. Raises `MalformedError`."""
    bits = bitarray(endian="big")
    bits.frombytes(body)
    if tag < layout.BATCH:
        codes, end = coder.entropy.read(bits, 0)
        if len(bits) - end > 7 or bits[end:].any():
            raise MalformedError
        return [CodedFrame(tag, codes, end)]
    if not body or not body[-1]:
        raise MalformedError
    del bits[bits.find(1, right=True) :]
    limit = layout.batch_limit(len(coder.bank.levels))
    frames: list[CodedFrame] = []
    position = 0
    while position < len(bits) and len(frames) < limit:
        start = position + 1 + (N_FLAGS if bits[position] else 0)
        codes, end = coder.entropy.read(bits, start)
        flags = ba2int(bits[position + 1 : start]) if bits[position] else 0
        frames.append(CodedFrame(flags, codes, end - start))
        if tag == layout.CHAINS:
            tail, end = _read_tail(bits, end, frames[-1], coder, limit - len(frames))
            frames += tail
        position = end
    if not frames or position != len(bits):
        raise MalformedError
    return frames


def _read_tail(
    bits: bitarray, position: int, head: CodedFrame, coder: ValueCoder, limit: int
) -> tuple[list[CodedFrame], int]:
    if coder.transitions is None:
        raise MalformedError
    codes = head.codes.tolist()
    reader = Reader(bits, position, limit * (len(codes) + 1) + 1)
    frames: list[CodedFrame] = []
    spent_bits = 0
    while reader.read(_LINK) == _MORE:
        if len(frames) == limit or position + spent_bits > len(bits):
            raise MalformedError
        codes = reader.read(coder.transitions.after(codes))
        frames.append(CodedFrame(head.flags, np.array(codes), reader.spent_bits - spent_bits))
        spent_bits = reader.spent_bits
    return frames, reader.finish()
