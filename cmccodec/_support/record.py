"""Frozen dataclasses that check their field types and convert to and from plain JSON data.

Checking also normalises (lists to tuples, 500 to 500.0), so that equal settings give equal JSON
and therefore equal hashes.
"""

import dataclasses
import functools
import math
import numbers
import reprlib
import types
import typing
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np

from cmccodec._support.errors import CodecError, suggest


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    @classmethod
    @functools.cache
    def _field_types(cls) -> dict[str, Any]:
        hints = typing.get_type_hints(cls)
        return {field.name: hints[field.name] for field in dataclasses.fields(cls)}

    def __post_init__(self) -> None:
        for name, hint in self._field_types().items():
            object.__setattr__(self, name, coerce(getattr(self, name), hint, name))

    def to_plain(self) -> dict[str, Any]:
        """Fields that are None are left out.

        A field added later must default to None: stored profiles then keep their text and hash.
        """
        fields = ((name, getattr(self, name)) for name in self._field_types())
        return {name: _to_plain(value) for name, value in fields if value is not None}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        known = cls._field_types()
        for name in plain:
            if name not in known:
                raise CodecError(f"unknown setting {reprlib.repr(name)}. {suggest(name, known)}")
        for field in dataclasses.fields(cls):
            if field.default is dataclasses.MISSING and field.name not in plain:
                raise CodecError(f"the setting {field.name!r} is missing")
        return cls(**plain)


def _to_plain(value: Any) -> Any:
    if isinstance(value, Record):
        return value.to_plain()
    return [_to_plain(each) for each in value] if isinstance(value, tuple) else value


def coerce(value: Any, hint: Any, name: str) -> Any:
    """Return `value` as the type `hint`, or raise an error that names the setting."""
    if type(value) is hint and hint is not float:
        return value
    if hint in (int, float, str, bool):
        return _coerce_scalar(value, hint, name)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        if value is None and type(None) in arguments:
            return None
        (only,) = (each for each in arguments if each is not type(None))
        return coerce(value, only, name)
    if origin is Literal:
        if isinstance(value, str | numbers.Real) and value in arguments:
            return arguments[arguments.index(value)]
        raise _wrong(name, " or ".join(map(repr, arguments)), value)
    if origin is tuple:
        return _coerce_tuple(value, arguments, name)
    if isinstance(value, hint):
        return value
    if isinstance(value, Mapping):
        return hint.from_plain(value)
    raise _wrong(name, f"a {hint.__name__}", value)


def _coerce_scalar(value: Any, hint: type, name: str) -> Any:
    if hint is str and isinstance(value, str):
        return str(value)
    if hint is bool and isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, bool):
        if hint is int and isinstance(value, numbers.Integral):
            return int(value)
        if hint is float and isinstance(value, float | numbers.Real):
            number: Any = value
            if isinstance(number, int) and abs(number) > 1e300:
                number = math.inf
            if math.isfinite(number):
                return float(number) + 0.0  # Turns -0.0 into 0.0.
    wanted = {int: "a whole number", float: "a finite number", str: "text", bool: "true or false"}
    raise _wrong(name, wanted[hint], value)


def _coerce_tuple(value: Any, arguments: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise _wrong(name, "a list", value)
    if arguments[-1] is Ellipsis:
        if arguments[0] is float and set(map(type, value)) <= {int, float}:
            with suppress(OverflowError):  # Weights come by the hundred thousand.
                if np.isfinite(reals := np.array(value, dtype=float)).all():
                    return tuple((reals + 0.0).tolist())
        return tuple(coerce(each, arguments[0], name) for each in value)
    if len(value) != len(arguments):
        raise _wrong(name, f"a list of {len(arguments)}", value)
    return tuple(coerce(each, hint, name) for each, hint in zip(value, arguments, strict=True))


def _wrong(name: str, wanted: str, value: Any) -> CodecError:
    return CodecError(f"{name} must be {wanted}, got {reprlib.repr(value)}")


def check_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        raise CodecError(
            f"{name} must be from {low:.10g} to {high:.10g}{unit}, got {reprlib.repr(value)}"
        )


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Check an argument that counts something."""
    number = coerce(value, int, name)
    check_range(name, number, low, high)
    return number
