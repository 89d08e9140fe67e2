"""Values out of headers and MAT variables, in whatever shape their loader left them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.recordings.cells import Dialect
from cmccodec.recordings.recording import Contents


def separator_in(line: str) -> str:
    """The separator of a header line whose words may hold spaces."""
    return next((mark for mark in "\t;|," if mark in line), "\t")


def number_in(cell: str, meaning: str) -> float:
    """A positive number, with a decimal point or comma."""
    try:
        number = Dialect(None).number(cell.strip())
    except ValueError:
        number = 0.0
    if not 0 < number < np.inf:
        raise CodecError(f"its header gives {cell[:40]!r} as {meaning}")
    return number


def struct(value: Any) -> Mapping[str, Any]:
    """The fields of a MAT struct; none for anything else."""
    if hasattr(value, "_fieldnames"):
        return {name: getattr(value, name) for name in value._fieldnames}
    return value if isinstance(value, Mapping) else {}


def structs_with(
    variables: Mapping[str, Any], *fields: str
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The variables that are structs with these fields. The file itself counts, under no name."""
    for name, value in [("", variables), *variables.items()]:
        if set(fields) <= struct(value).keys():
            yield name, struct(value)


def items(value: Any) -> list[Any]:
    """The elements of a cell or struct array, which loaders unwrap if there is only one."""
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return list(value.ravel())
    return value if isinstance(value, list) else [value]


def texts(value: Any) -> list[str]:
    """The rows of a character matrix, or the texts of a cell array."""
    found = value.ravel().tolist() if isinstance(value, np.ndarray) else items(value)
    return [each.strip(" \0") if isinstance(each, str) else "" for each in found]


def text(value: Any) -> str:
    return next(iter(texts(value)), "")


def note_unused(contents: Contents, variables: Mapping[str, Any], used: Sequence[str]) -> Contents:
    """Add a note that names the variables which the layout has no use for."""
    if others := [name for name in variables if name not in used and not name.startswith("__")]:
        contents.notes.append(f"variable(s) left out: {', '.join(others)}")
    return contents
