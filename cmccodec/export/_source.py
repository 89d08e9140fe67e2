"""Writing constants as text that is both C99 and C++, and planning the memory that they name."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError

NULL = "NULL"
LINE_LENGTH = 100
_WORD_BYTES = 4
_ITEM_BYTES = {"uint8_t": 1, "uint16_t": 2}
_LARGEST_FLOAT = float(np.finfo(np.float32).max)

# A mapping is a struct, in the order of its members; a list is an array; text is C as it stands.
Initialiser = int | float | str | Mapping[str, "Initialiser"] | Sequence["Initialiser"]


def check_single(what: str, numbers: ArrayLike) -> None:
    if (largest := np.abs(numbers).max()) > _LARGEST_FLOAT / 2:
        raise CodecError(
            f"the C encoder works in single precision, and {what} reaches {largest:g}; make the "
            "profile for samples in a larger unit"
        )


def string(text: str) -> str:
    """Octal escapes leave no quote, trigraph or character set that could change the meaning."""
    plain = re.compile(rb"[\w .:+-]")
    parts = (chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(parts)}"'


def comment(text: str) -> str:
    return f"/* {re.sub(r'[^A-Za-z0-9_ .,:+-]', '_', text)} */"


def _literal(value: int | float | str) -> str:
    if isinstance(value, float):
        return f"{np.float32(value)!s}f"  # The fewest digits that give this float.
    return value if isinstance(value, str) else f"{int(value)}{'u' * (value >= 1 << 31)}"


def _render(value: Initialiser, indent: str = "") -> str:
    if isinstance(value, int | float | str):
        return _literal(value)
    inner = indent + "    "
    if isinstance(value, Mapping):
        items = [f"{comment(name)} {_render(each, inner)}" for name, each in value.items()]
    else:
        items = [_render(each, inner) for each in value]
    if len(line := ", ".join(items)) + len(inner) < 0.6 * LINE_LENGTH and "\n" not in line:
        return f"{{{line}}}"
    if not isinstance(value, Mapping) and not any(" " in item for item in items):
        rows = textwrap.wrap(f"{line},", LINE_LENGTH - len(inner), break_on_hyphens=False)
    else:
        rows = [f"{item}," for item in items]
    return "{\n" + "".join(f"{inner}{row}\n" for row in rows) + indent + "}"


def _count_scalars(value: Initialiser) -> int:
    if isinstance(value, int | float | str):
        return 1
    return sum(map(_count_scalars, value.values() if isinstance(value, Mapping) else value))


class Source:
    """A C file in the making. `n_bytes` is about what its constants take on a 32-bit core."""

    def __init__(self) -> None:
        self._paragraphs: list[str] = []
        self._known: dict[tuple[str, str], str] = {}
        self._n_named: Counter[str] = Counter()
        self.n_bytes = 0

    def heading(self, text: str) -> None:
        self._paragraphs.append(comment(text))

    def array(self, kind: str, stem: str, items: Iterable[Initialiser]) -> str:
        """The name of an array of these items, or NULL if there are none. Equal ones are shared."""
        if not (items := list(items)):
            return NULL
        if (key := (kind, _render(items))) not in self._known:
            self._known[key] = name = f"{stem}_{self._n_named[stem]}"
            self._n_named[stem] += 1
            self.define(f"static const {kind} {name}[]", items, _ITEM_BYTES.get(kind, _WORD_BYTES))
        return self._known[key]

    def floats(self, stem: str, numbers: ArrayLike) -> str:
        return self.array("float", stem, np.asarray(numbers, dtype=float).ravel().tolist())

    def struct(self, kind: str, stem: str, **members: Initialiser) -> str:
        """A pointer to a struct, whose members must be given in their order."""
        return self.array(kind, stem, [members])

    def define(self, declaration: str, value: Initialiser, item_bytes: int = _WORD_BYTES) -> None:
        self._paragraphs.append(f"{declaration} = {_render(value)};")
        self.n_bytes += item_bytes * _count_scalars(value)

    def __str__(self) -> str:
        return "\n\n".join(self._paragraphs) + "\n"


class Memory:
    """Hands out places in the encoder's arrays. Stages run in turn, so they share one scratch."""

    def __init__(self) -> None:
        self.n_floats = self.n_bytes = self.n_scratch = 0

    def take_floats(self, count: int) -> int:
        self.n_floats += count
        return self.n_floats - count

    def take_bytes(self, count: int) -> int:
        self.n_bytes += count
        return self.n_bytes - count

    def need_scratch(self, count: int) -> None:
        self.n_scratch = max(self.n_scratch, count)
