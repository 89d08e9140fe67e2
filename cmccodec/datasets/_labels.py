"""Labels as people write them: one class in two spellings, or a measurement in place of a class."""

import bisect
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets._files import natural_order

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?([a-zµμ%°/·]{0,5})", re.I)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_FEW_CLASSES, _MANY_CLASSES = 10, 20
_FEWEST_SINGLE_VALUES = 5


def plain_form(text: str) -> str:
    """The same for texts that differ only in Unicode form, or in characters that cannot be seen."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_INVISIBLE)


def one_spelling(texts: Iterable[str]) -> dict[str, str]:
    """For each text, the composed form of the first one that has the same plain form."""
    first: dict[str, str] = {}
    return {
        text: first.setdefault(plain_form(text), unicodedata.normalize("NFC", text))
        for text in dict.fromkeys(texts)
    }


def as_text(value: object) -> str:
    """A label from Python as text, such that 2 and 2.0 are one. An absent one is empty."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    is_absent = value is None or type(value).__name__ in ("NAType", "NaTType")  # pandas' own.
    return "" if is_absent else str(value).strip()


def as_number(label: str) -> float | None:
    """The value of a label such as 3, "2,5" or "12.5 N"."""
    match = _QUANTITY.fullmatch(label.replace("\u2212", "-"))
    return float(match[1].replace(",", ".")) if match else None


def bin_name(value: float, edges: Sequence[float]) -> str:
    """Each bin holds its lower edge."""
    at = bisect.bisect_right(edges, value)
    if at == 0:
        return f"below {edges[0]:g}"
    return f"{edges[-1]:g} and above" if at == len(edges) else f"{edges[at - 1]:g} to {edges[at]:g}"


def check_classes(labels: Sequence[str], *, where: str, how_to_bin: str) -> tuple[str, ...]:
    """The classes in order, from a label for each trial.

    `how_to_bin` is a sentence in which `{low}` and `{high}` stand for two edges.
    """
    counts = Counter(labels)
    _refuse_measurements(counts, where, how_to_bin)
    classes = natural_order(counts)
    alike: dict[object, list[str]] = defaultdict(list)
    for label in classes:
        bare = label.casefold().rstrip(".。 ")
        number = as_number(bare) if bare[-1:].isdigit() else None
        alike[bare if number is None else number].append(label)
    for spellings in alike.values():
        if len(spellings) > 1:
            notify(
                f"{where}: {', '.join(map(repr, spellings))} count as different classes; "
                "spell them alike if they are one"
            )
    return tuple(classes)


def _refuse_measurements(counts: Counter[str], where: str, how_to_bin: str) -> None:
    """Numbered classes were planned, and so recur about equally often. Measured values do not."""
    numbers = {label: value for label in counts if (value := as_number(label)) is not None}
    if len(numbers) < _FEWEST_SINGLE_VALUES:
        return
    # Without the commonest, which is often rest.
    sizes = np.sort([counts[label] for label in numbers])[:-1]
    is_single = np.median(sizes) < 2
    if not is_single and sizes.var() < sizes.mean() / 2:
        return
    has_fractions = not all(value.is_integer() for value in numbers.values())
    values = np.repeat(list(numbers.values()), [counts[label] for label in numbers])
    low, high = _edges_of_thirds(values)
    found = (
        f"{where}: the labels are {len(numbers)} different numbers from {values.min():g} to "
        f"{values.max():g}"
    )
    advice = how_to_bin.format(low=low, high=high)
    most = _MANY_CLASSES if not has_fractions else 0 if is_single else _FEW_CLASSES
    if len(numbers) > most:
        raise CodecError(
            f"{found}, which looks like a measurement and not like classes. {advice}. If they are "
            "classes, give them names, such as class_1"
        )
    if len(numbers) > _FEW_CLASSES:
        notify(f"{found}, and each counts as a class. Is it a measurement? {advice}")


def _edges_of_thirds(values: np.ndarray) -> tuple[str, str]:
    """As round as they can be while they differ."""
    for pool in (values, np.unique(values)):
        for digits in (3, 6, 12):
            low, high = (f"{edge:.{digits}g}" for edge in np.quantile(pool, [1 / 3, 2 / 3]))
            if values.min() < float(low) < float(high):
                return f"{float(low):.12g}", f"{float(high):.12g}"
    return low, high
