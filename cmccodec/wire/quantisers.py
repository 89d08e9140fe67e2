"""Scalar quantisers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.record import Record, check_range

MAX_LEVELS = 4096
LARGEST_NUMBER = 1e100


@dataclass(frozen=True, kw_only=True)
class Quantiser(Record):
    """Maps [low, high] to the codes 0 to levels - 1. Anything outside saturates.

    Cells are equal, and decode to their centres, unless `points` is given: then a value takes the
    code of the nearest point, and decodes to that point.
    """

    levels: int
    low: float = 0.0
    high: float = 1.0
    points: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("levels", self.levels, 2, MAX_LEVELS)
        check_range("low", self.low, -LARGEST_NUMBER, LARGEST_NUMBER)
        check_range("high", self.high, -LARGEST_NUMBER, LARGEST_NUMBER)
        if self.high - self.low < 1 / LARGEST_NUMBER:
            raise CodecError(f"a quantiser needs low < high, got {self.low:g} and {self.high:g}")
        if self.points is not None:
            if len(self.points) != self.levels:
                raise CodecError(
                    f"{self.levels} levels need as many points, got {len(self.points)}"
                )
            if any(a > b for a, b in pairwise((self.low, *self.points, self.high))):
                raise CodecError("a quantiser's points must ascend, from low to high at most")

    @property
    def width(self) -> int:
        """Bits that a code takes at fixed width."""
        return (self.levels - 1).bit_length()

    def decoded_values(self) -> np.ndarray:
        """What each code decodes to, as (levels,)."""
        if self.points is not None:
            return np.array(self.points)
        return self.low + (np.arange(self.levels) + 0.5) * ((self.high - self.low) / self.levels)


class QuantiserBank:
    """The quantisers of a whole frame, applied at once. Value i uses `quantisers[choices[i]]`."""

    def __init__(self, quantisers: Sequence[Quantiser], choices: Sequence[int]) -> None:
        chosen = np.array(choices)
        self.levels = np.array([each.levels for each in quantisers])[chosen]
        self._low = np.array([each.low for each in quantisers])[chosen]
        self._high = np.array([each.high for each in quantisers])[chosen]
        self._cells_per_unit = self.levels / (self._high - self._low)
        decoded = [each.decoded_values() for each in quantisers]
        self._decoded = np.concatenate(decoded)
        self._first_decoded = np.cumsum([0, *map(len, decoded)])[chosen]
        self._uneven = [
            (np.flatnonzero(chosen == index), (points[:-1] + points[1:]) / 2)
            for index, points in enumerate(decoded)
            if quantisers[index].points is not None
        ]

    def quantise(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Codes for finite (n_frames, n_values), and whether each frame saturated."""
        limited = np.minimum(np.maximum(values, self._low), self._high)
        codes = ((limited - self._low) * self._cells_per_unit).astype(np.int64)
        np.minimum(codes, self.levels - 1, out=codes)
        for columns, edges in self._uneven:
            codes[:, columns] = edges.searchsorted(limited[:, columns], side="right")
        return codes, (limited != values).any(axis=-1)

    def dequantise(self, codes: np.ndarray) -> np.ndarray:
        return self._decoded[self._first_decoded + codes]
