"""Range coding, in integers that fit 64 bits. A table is each code's share of 65,536.

Frames are only a few bytes long, so the coder ends on a bit, not on a byte, and spends at most two
bits on ending.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from bitarray import bitarray
from bitarray.util import int2ba

from cmccodec._support.errors import CodecError
from cmccodec.wire.entropy import MalformedError, Table

TOTAL = 1 << 16
ENDING_BITS = 2
_STATE_BITS = 48
_REFILL_BELOW = 1 << 32


def make_table(probabilities: np.ndarray) -> Table:
    """Every code gets a share, so that any value can be sent."""
    shares = probabilities / probabilities.sum()
    counts = 1 + np.floor(shares * (TOTAL - len(shares))).astype(int)
    counts[counts.argmax()] += TOTAL - counts.sum()
    return tuple(counts.tolist())


def check_table(counts: Table) -> None:
    if min(counts) < 1 or sum(counts) != TOTAL:
        raise CodecError(f"range counts must be positive and add up to {TOTAL}")


def _spare_bits(low: int, span: int) -> int:
    """The most trailing bits that can take any value without leaving [low, low + span)."""
    spare = span.bit_length() - 1
    return spare if -low % (1 << spare) + (1 << spare) <= span else spare - 1


class RangeCoder:
    def __init__(self, tables: Sequence[Table], choices: Sequence[int]) -> None:
        models = [(list(accumulate(table, initial=0)), table) for table in tables]
        costs = [np.log2(TOTAL / np.array(table)) for table in tables]
        self._models = [models[choice] for choice in choices]
        self._costs = [costs[choice] for choice in choices]

    def write(self, frames: np.ndarray) -> list[bitarray]:
        return [self._write_frame(codes) for codes in frames.tolist()]

    def _write_frame(self, codes: list[int]) -> bitarray:
        # `low` keeps all its digits in one Python integer, so carries take care of themselves.
        low, span, n_bits = 0, 1 << _STATE_BITS, _STATE_BITS
        for (starts, counts), code in zip(self._models, codes, strict=True):
            unit = span >> 16
            low += unit * starts[code]
            span = unit * counts[code]
            if span < _REFILL_BELOW:
                low <<= 16
                span <<= 16
                n_bits += 16
        spare = _spare_bits(low, span)
        return int2ba(-(-low >> spare), n_bits - spare, endian="big")

    def read(self, bits: bitarray, position: int) -> tuple[np.ndarray, int]:
        longest = _STATE_BITS + 16 * len(self._models)
        data = bits[position : position + longest].tobytes().ljust(longest // 8, b"\0")
        at = _STATE_BITS // 8
        offset, span = int.from_bytes(data[:at]), 1 << _STATE_BITS
        codes = []
        try:
            for starts, counts in self._models:
                unit = span >> 16
                code = bisect_right(starts, offset // unit) - 1
                offset -= unit * starts[code]
                span = unit * counts[code]
                codes.append(code)
                if span < _REFILL_BELOW:
                    offset = offset << 16 | data[at] << 8 | data[at + 1]
                    span <<= 16
                    at += 2
        except IndexError:
            raise MalformedError from None
        low = int.from_bytes(data[at - _STATE_BITS // 8 : at]) - offset
        end = position + 8 * at - _spare_bits(low, span)
        if end > len(bits):
            raise MalformedError
        return np.array(codes), end

    def costs(self) -> Sequence[np.ndarray]:
        return self._costs
