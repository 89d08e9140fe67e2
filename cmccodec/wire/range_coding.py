"""Range coding, in integers that fit 64 bits. A table is each code's share of 65,536.

Frames are only a few bytes long, so the coder ends on a bit, not on a byte, and spends at most two
bits on ending.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from bitarray import bitarray
from bitarray.util import int2ba

from cmccodec._support.errors import CodecError
from cmccodec.wire.entropy import MalformedError, Table

TOTAL = 1 << 16
ENDING_BITS = 2
_STATE_BITS = 48
_REFILL_BELOW = 1 << 32

# A table's running totals from 0, and the table itself.
Model = tuple[Sequence[int], Table]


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


def make_model(table: Table) -> Model:
    return list(accumulate(table, initial=0)), table


class Interval(NamedTuple):
    """What has been written so far: [low, low + span), in units of 2 ** -n_bits."""

    # All its digits stay in one Python integer, so carries take care of themselves.
    low: int = 0
    span: int = 1 << _STATE_BITS
    n_bits: int = _STATE_BITS

    def narrow(self, models: Sequence[Model], codes: Sequence[int]) -> "Interval":
        low, span, n_bits = self
        for (starts, counts), code in zip(models, codes, strict=True):
            unit = span >> 16
            low += unit * starts[code]
            span = unit * counts[code]
            if span < _REFILL_BELOW:
                low <<= 16
                span <<= 16
                n_bits += 16
        return Interval(low, span, n_bits)

    @property
    def spent_bits(self) -> int:
        """The information so far, rounded up."""
        return self.n_bits - self.span.bit_length() + 1

    def to_bits(self) -> bitarray:
        low, span, n_bits = self
        spare = _spare_bits(low, span)
        return int2ba(-(-low >> spare), n_bits - spare, endian="big")


class Reader:
    """Reads what an `Interval` wrote at `position`: at most `n_codes` codes."""

    def __init__(self, bits: bitarray, position: int, n_codes: int) -> None:
        longest = _STATE_BITS + 16 * n_codes
        self._data = bits[position : position + longest].tobytes().ljust(longest // 8, b"\0")
        self._position, self._limit = position, len(bits)
        self._at = _STATE_BITS // 8
        self._offset, self._span = int.from_bytes(self._data[: self._at]), 1 << _STATE_BITS

    def read(self, models: Sequence[Model]) -> list[int]:
        data, at, offset, span = self._data, self._at, self._offset, self._span
        codes = []
        try:
            for starts, counts in models:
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
        self._at, self._offset, self._span = at, offset, span
        return codes

    @property
    def spent_bits(self) -> int:
        """As `Interval.spent_bits`."""
        return 8 * self._at - self._span.bit_length() + 1

    def finish(self) -> int:
        """The position after the last code."""
        at = self._at
        low = int.from_bytes(self._data[at - _STATE_BITS // 8 : at]) - self._offset
        end = self._position + 8 * at - _spare_bits(low, self._span)
        if end > self._limit:
            raise MalformedError
        return end


class RangeCoder:
    def __init__(self, tables: Sequence[Table], choices: Sequence[int]) -> None:
        models = [make_model(table) for table in tables]
        costs = [np.log2(TOTAL / np.array(table)) for table in tables]
        self._models = [models[choice] for choice in choices]
        self._costs = [costs[choice] for choice in choices]

    def write(self, frames: np.ndarray) -> list[bitarray]:
        whole = Interval()
        return [whole.narrow(self._models, codes).to_bits() for codes in frames.tolist()]

    def read(self, bits: bitarray, position: int) -> tuple[np.ndarray, int]:
        reader = Reader(bits, position, len(self._models))
        return np.array(reader.read(self._models)), reader.finish()

    def costs(self) -> Sequence[np.ndarray]:
        return self._costs
