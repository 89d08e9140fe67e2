"""The five quality flags that a frame carries, and their names."""

import functools
from typing import Final

MISSING: Final = 1
FLAT: Final = 2
CLIPPED: Final = 4
ARTEFACT: Final = 8
SATURATED: Final = 16
N_FLAGS: Final = 5
_WORDS = ("missing", "flat", "clipped", "artefact", "saturated")


@functools.cache
def describe(flags: int) -> str:
    return "+".join(word for bit, word in enumerate(_WORDS) if flags >> bit & 1) or "ok"


@functools.cache
def parse(quality: str) -> int:
    return 0 if quality == "ok" else sum(1 << _WORDS.index(word) for word in quality.split("+"))
