"""Fixed-width coding."""

from collections.abc import Sequence

import numpy as np
from bitarray import bitarray

from cmccodec.wire.entropy import MalformedError


class FixedCoder:
    def __init__(self, levels: Sequence[int]) -> None:
        self._levels = np.array(levels)
        self._widths = np.array([(each - 1).bit_length() for each in levels])
        self._has_unused_codes = bool((self._levels != 1 << self._widths).any())
        ends = np.cumsum(self._widths)
        self._starts = ends - self._widths
        self._n_bits = int(ends[-1])
        shifts = np.repeat(ends, self._widths) - 1 - np.arange(self._n_bits)
        self._bit_weights = (1 << shifts).astype(np.uint16)

    def write(self, frames: np.ndarray) -> list[bitarray]:
        spread = np.repeat(frames.astype(np.uint16), self._widths, axis=-1)
        bits = bitarray(endian="big")
        bits.pack(((spread & self._bit_weights) != 0).tobytes())
        return [bits[at : at + self._n_bits] for at in range(0, len(bits), self._n_bits)]

    def read(self, bits: bitarray, position: int) -> tuple[np.ndarray, int]:
        end = position + self._n_bits
        if end > len(bits):
            raise MalformedError
        digits = np.frombuffer(bits[position:end].unpack(), dtype=np.uint8)
        codes = np.add.reduceat(digits * self._bit_weights, self._starts, dtype=np.int64)
        if self._has_unused_codes and (codes >= self._levels).any():
            raise MalformedError
        return codes, end

    def costs(self) -> Sequence[np.ndarray]:
        pairs = zip(self._widths, self._levels, strict=True)
        return [np.broadcast_to(width, levels) for width, levels in pairs]
