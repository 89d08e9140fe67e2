"""From a segment's features to the bits of a frame, and back to values."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from bitarray import bitarray

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.record import Record, check_range
from cmccodec.wire import huffman, range_coding
from cmccodec.wire.entropy import EntropyCoder, Table
from cmccodec.wire.fixed import FixedCoder
from cmccodec.wire.quantisers import LARGEST_NUMBER, Quantiser, QuantiserBank
from cmccodec.wire.transitions import Transitions

Coding = Literal["fixed", "huffman", "range"]

_MAX_TOTAL_LEVELS = 1 << 17


@dataclass(frozen=True, kw_only=True)
class Value(Record):
    """One number that a frame carries. `quantiser` and `table` index the profile's lists.

    It is the feature called `name`, or, given `weights` (one for each feature that the profile's
    families compute), the projection `weights @ features + offset`.

    In a profile that codes across frames, `transitions[c]` indexes the profile's `transitions`:
    it is the table for this value where its code in the frame before was `c`.
    """

    name: str
    quantiser: int = 0
    table: int | None = None
    weights: tuple[float, ...] | None = None
    offset: float | None = None
    transitions: tuple[int, ...] | None = None


def make_table(coding: Coding, probabilities: np.ndarray) -> Table:
    """The integer table for codes with these probabilities or counts."""
    return (huffman if coding == "huffman" else range_coding).make_table(probabilities)


class ValueCoder:
    """Checks its settings on construction, so that coding itself cannot fail."""

    def __init__(
        self,
        *,
        source_names: Sequence[str],
        values: Sequence[Value],
        quantisers: Sequence[Quantiser],
        coding: Coding,
        tables: Sequence[Table],
        max_bits: int | None,
        transitions: Sequence[Table] | None = None,
    ) -> None:
        n_levels = max(sum(each.levels for each in quantisers), sum(map(len, tables)))
        n_levels = max(n_levels, sum(map(len, transitions or ())))
        check_range("the total of all levels", n_levels, 2, _MAX_TOTAL_LEVELS)
        for value in values:
            check_range(f"the quantiser of {value.name!r}", value.quantiser, 0, len(quantisers) - 1)
        self._columns, self._projected, self._weights, self._offsets = _plan(source_names, values)
        self.bank = QuantiserBank(quantisers, [value.quantiser for value in values])
        self.entropy = _make_entropy_coder(coding, values, self.bank.levels.tolist(), tables)
        self.transitions = None
        if transitions is not None or any(value.transitions is not None for value in values):
            choices = {value.name: value.transitions or () for value in values}
            self.transitions = Transitions(transitions or (), choices, self.bank.levels.tolist())
        self._max_bits = max_bits
        costs = self.entropy.costs()
        self.most_bits = math.ceil(sum(float(each.max()) for each in costs))
        self.most_bits += range_coding.ENDING_BITS + 1 if coding == "range" else 0
        if max_bits is not None:
            (cheapest,) = self.entropy.write(np.array([[each.argmin() for each in costs]]))
            if len(cheapest) > max_bits:
                raise CodecError(
                    f"max_bits is {max_bits}, but the shortest frame takes {len(cheapest)} bits"
                )
            self.most_bits = min(self.most_bits, max_bits)
        self.least_bits = self.most_bits if coding == "fixed" else 1

    def project(self, features: np.ndarray) -> np.ndarray:
        """(n_frames, n_features) to the unquantised (n_frames, n_values)."""
        values = features[:, self._columns]
        if self._projected:
            # A dot product for each value rounds the same however many frames come together.
            rows = np.ascontiguousarray(features)[:, np.newaxis]
            values[:, self._projected] = np.vecdot(rows, self._weights) + self._offsets
        return values

    def encode(self, features: np.ndarray) -> tuple[list[bitarray], np.ndarray]:
        """Each frame's bits, and whether its values had to be limited to the range or budget."""
        codes, saturated = self.bank.quantise(self.project(features))
        frames = self.entropy.write(codes)
        if self._max_bits is not None:
            for at, bits in enumerate(frames):
                if len(bits) > self._max_bits:
                    frames[at] = self._shrink(codes[at], self._max_bits)
                    saturated[at] = True
        return frames, saturated

    def _shrink(self, codes: np.ndarray, max_bits: int) -> bitarray:
        """Move codes to cheaper ones until the frame fits, least error for a bit saved first."""
        costs = self.entropy.costs()
        wanted, codes = codes, codes.copy()

        def best_move(column: int) -> tuple[float, int, int]:
            cost, code = costs[column], codes[column]
            error = (np.arange(len(cost)) - wanted[column]) ** 2
            worth = (cost[code] - cost) / np.maximum(error - error[code], 0.5)
            return -float(worth.max()), column, int(worth.argmax())

        moves = sorted(best_move(column) for column in range(len(codes)))
        least_bits = sum(float(cost[code]) for cost, code in zip(costs, codes, strict=True))
        while moves[0][0] < 0:
            _, column, code = moves[0]
            least_bits -= costs[column][codes[column]] - costs[column][code]
            codes[column] = code
            heapq.heapreplace(moves, best_move(column))
            if least_bits < max_bits + 1e-6:
                (bits,) = self.entropy.write(codes[np.newaxis])
                if len(bits) <= max_bits:
                    return bits
        # Equally cheap range codes can end a bit apart; this frame is known to fit.
        return self.entropy.write(np.array([[each.argmin() for each in costs]]))[0]


def _plan(
    source_names: Sequence[str], values: Sequence[Value]
) -> tuple[np.ndarray, list[int], np.ndarray, np.ndarray]:
    """The feature behind each plain value; then the places, weights and offsets of the others."""
    column_of = {name: column for column, name in enumerate(source_names)}
    for value in values:
        if value.weights is None:
            if value.name not in column_of:
                raise CodecError(f"no feature {value.name!r}. {suggest(value.name, column_of)}")
            if value.offset is not None:
                raise CodecError(f"{value.name!r} has an offset but no weights")
        elif len(value.weights) != len(source_names):
            raise CodecError(
                f"{value.name!r} needs a weight for each of {len(source_names)} features, "
                f"got {len(value.weights)}"
            )
        else:
            largest = max(map(abs, (*value.weights, value.offset or 0)))
            check_range(f"each weight of {value.name!r}", largest, 0, LARGEST_NUMBER)
    projected = [at for at, value in enumerate(values) if value.weights is not None]
    return (
        np.array([column_of.get(value.name, 0) for value in values]),
        projected,
        np.array([values[at].weights for at in projected]),
        np.array([values[at].offset or 0.0 for at in projected]),
    )


def _make_entropy_coder(
    coding: Coding, values: Sequence[Value], levels: Sequence[int], tables: Sequence[Table]
) -> EntropyCoder:
    if coding == "fixed":
        if tables or any(value.table is not None for value in values):
            raise CodecError("fixed coding takes no tables")
        return FixedCoder(levels)
    choices = []
    for value, n_levels in zip(values, levels, strict=True):
        if value.table is None or not 0 <= value.table < len(tables):
            raise CodecError(f"{coding} coding needs a table for {value.name!r}")
        if len(tables[value.table]) != n_levels:
            raise CodecError(
                f"{value.name!r} has {n_levels} levels, "
                f"but its table has {len(tables[value.table])}"
            )
        choices.append(value.table)
    if len(set(choices)) < len(tables):
        raise CodecError("the profile has a table that no value uses")
    for table in tables:
        (huffman if coding == "huffman" else range_coding).check_table(table)
    return (huffman.HuffmanCoder if coding == "huffman" else range_coding.RangeCoder)(
        tables, choices
    )
