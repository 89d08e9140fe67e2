"""Gathering the mistakes of a table, so that they can be mended in one go."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from cmccodec._support.errors import CodecError, MissingExtraError

_LINE = re.compile(r", line (\d+)")
_MOST_MISTAKES = 100
_MOST_LINES_NAMED = 8


class Mistakes:
    """A mistake that recurs on several lines is told once. Past a hundred, the work stops."""

    def __init__(self, table: str) -> None:
        self._table = table
        self._kinds: dict[str, dict[int, str]] = {}

    def add(self, message: str) -> None:
        line = _LINE.search(message)
        kind = self._kinds.setdefault(_LINE.sub("", message, count=1), {})
        kind[int(line[1]) if line else 0] = message
        if len(self._kinds) > _MOST_MISTAKES:
            raise _TooManyError(self._listed(f"more than {_MOST_MISTAKES}"))

    @contextmanager
    def noting(self, where: str = "") -> Iterator[None]:
        """A mistake in the block ends only the block. Its message is made to start with `where`."""
        try:
            yield
        except (MissingExtraError, _TooManyError):
            raise
        except (CodecError, OSError) as error:
            self.add(str(error) if str(error).startswith(where) else f"{where}: {error}")

    def raise_if_any(self) -> None:
        if len(self._kinds) == 1:
            raise CodecError(_told(*self._kinds.values()))
        if self._kinds:
            raise CodecError(self._listed(str(sum(map(len, self._kinds.values())))))

    def _listed(self, count: str) -> str:
        told = map(_told, sorted(self._kinds.values(), key=min))
        return "\n- ".join([f"{self._table} has {count} mistakes:", *told])


def _told(by_line: dict[int, str]) -> str:
    first, *others = sorted(by_line)
    if not others:
        return by_line[first]
    named = ", ".join(f"line {line}" for line in others[:_MOST_LINES_NAMED])
    n_more = len(others) - _MOST_LINES_NAMED
    return f"{by_line[first]} (also {named}{f' and {n_more} more' if n_more > 0 else ''})"


class _TooManyError(CodecError):
    pass
