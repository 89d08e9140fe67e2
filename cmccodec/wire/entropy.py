"""What the three codings have in common."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from bitarray import bitarray

Table = tuple[int, ...]


class MalformedError(Exception):
    """Bytes from a peer or a file do not follow the format. Never the caller's fault."""


class EntropyCoder(Protocol):
    """Writes a frame's codes as bits that delimit themselves, whatever follows them."""

    def write(self, frames: np.ndarray) -> list[bitarray]:
        """The bits of each row of (n_frames, n_values)."""

    def read(self, bits: bitarray, position: int) -> tuple[np.ndarray, int]:
        """One frame's codes, and the position after them. Raises `MalformedError`."""

    def costs(self) -> Sequence[np.ndarray]:
        """For each value, the bits that each of its codes takes."""
