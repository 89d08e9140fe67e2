"""Opening a stored JSON document, which may come from anyone, before anything is built from it."""

import json
import reprlib
from typing import Any

from cmccodec._support.errors import CodecError

MAX_DEPTH = 16
# Each object becomes a checked record, which takes far longer than parsing it.
MAX_OBJECTS = 1 << 16


def read_document(
    text: str | bytes, *, what: str, format_name: str, version: int, max_bytes: int, hint: str = ""
) -> dict[str, Any]:
    """The members other than "format" and "version". `hint` follows if it is another kind."""
    if len(text) > max_bytes:
        raise CodecError(f"too large for a {what}: the limit is {max_bytes:,} bytes")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CodecError(f"not a {what}, since it is not valid JSON: {error}{hint}") from None
    if not isinstance(document, dict) or document.pop("format", None) != format_name:
        raise CodecError(f'not a {what}: it lacks "format": "{format_name}"{hint}')
    found = document.pop("version", None)
    if type(found) not in (int, float):
        raise CodecError(f"the {what}'s format version must be a number, got {reprlib.repr(found)}")
    if found != version:
        raise CodecError(
            f"the {what} has format version {reprlib.repr(found)}, and this cmccodec reads "
            f"version {version}; upgrade cmccodec"
        )
    _check_size(document, what)
    return document


def _check_size(document: dict[str, Any], what: str) -> None:
    level: list[Any] = [document]
    n_objects = 0
    for _ in range(MAX_DEPTH):
        n_objects += sum(type(each) is dict for each in level)
        if n_objects > MAX_OBJECTS:
            raise CodecError(f"the {what} holds more than {MAX_OBJECTS:,} objects, the limit")
        members = (each.values() if type(each) is dict else each for each in level)
        level = [each for part in members for each in part if type(each) in (list, dict)]
    if level:
        raise CodecError(f"the {what} is nested more than {MAX_DEPTH} deep, the limit")
