"""How a table separates its cells and spells its numbers and times."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from cmccodec._support.errors import CodecError

# A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and not a comment.
_COMMENT = re.compile(r'[ "]*(%|//|#(?![A-Z/0]+[!?]|N/?[AV]\b))')
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", ".", "?", "missing"}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?")  # noqa: RUF001
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_TIME_OF_DAY = re.compile(
    r"(?:.*[ T_])?(?:(\d{1,2}):|(?=\d\d:\d\d[.,]))(\d\d):(\d\d)(?:[.,:](\d+))?"
    r"\s*([AP]M)?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or cell.casefold().lstrip("+-") in ("nan", "inf", "infinity")


def looks_numeric(cell: str) -> bool:
    if not _NUMBER.fullmatch(cell):
        return False
    cell = cell.translate(_PLAIN_SIGNS)
    if " " in cell or "'" in cell:
        return bool(_SPACED_THOUSANDS.fullmatch(cell))
    marks = cell.count(",") + cell.count(".")
    return marks < 2 or any(pattern.fullmatch(cell) for pattern in _THOUSANDS.values())


def looks_like_time(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell))


def seconds_since_1970(cell: str) -> float:
    """For an ISO date and time. One without a zone is taken as UTC."""
    if not (cell := cell.strip()):
        return math.nan
    moment = datetime.fromisoformat(cell)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def seconds_since_midnight(cell: str) -> float:
    """Any date is ignored, so the order of its day and month never has to be guessed."""
    if not (cell := cell.strip()):
        return math.nan
    if not (match := _TIME_OF_DAY.fullmatch(cell)):
        raise ValueError(cell)
    hours, minutes, seconds, fraction, half = match.groups()
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None for any run of white space.
    thousands: str = ""  # The mark that groups digits; any other comma or point is decimal.

    def split(self, line: str) -> list[str]:
        if self.separator is None:
            # Quotes or a bracketed unit hold a name together.
            cells = re.findall(r'"[^"]*"|\S+(?: [(\[][^\s)\]]*[)\]])?', line)
            return [cell.strip('"') for cell in cells]
        if '"' in line and len(self.separator) == 1:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError for anything else that is not a number."""
        if is_missing(cell):
            return math.nan
        if not looks_numeric(cell):
            raise ValueError(cell)
        cell = cell.translate(_PLAIN_SIGNS).replace(" ", "").replace("'", "")
        if self.thousands and self.thousands in cell:
            if not _THOUSANDS[self.thousands].fullmatch(cell):
                raise ValueError(cell)
            cell = cell.replace(self.thousands, "")
        elif "," in cell and "." in cell:
            cell = cell.replace("." if cell.rfind(",") > cell.rfind(".") else ",", "")
        return float(cell.replace(",", "."))


def detect_dialect(lines: Sequence[str]) -> Dialect:
    """Judge by the later lines, which are past any title."""
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    body = filled[len(filled) // 2 :][-200:]

    def score(separator: str | None) -> float:
        rows = [Dialect(separator).split(line) for line in body]
        cells = [cell for row in rows for cell in row if cell]
        if not cells or sum(len(row) > 1 for row in rows) < 0.6 * len(rows):
            return 0
        return sum(looks_numeric(cell) or looks_like_time(cell) for cell in cells) / len(cells)

    scores = {separator: score(separator) for separator in ("\t", ";", "|", ",", ", ", None)}
    # Commas and spaces also occur inside numbers, so the other separators outrank them.
    separator = next((mark for mark in "\t;|" if scores[mark]), None) or max(
        scores, key=lambda mark: (scores[mark], mark == ",")
    )
    if separator == "," and scores[", "] == scores[","] and _has_bare_commas(body):
        separator = ", "
    if not scores[separator] or (separator == "," and _is_one_column(lines, body)):
        separator = ";"  # A single column, so any separator that does not occur will do.
    dialect = Dialect(separator)
    cells = [cell for line in filled[-1000:] for cell in dialect.split(line) if looks_numeric(cell)]
    return replace(dialect, thousands=_thousands_mark(cells))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _has_bare_commas(body: Sequence[str]) -> bool:
    """As in `0, 12,34, 56,78`, which early OpenBCI programs write in some languages."""
    return sum(bool(re.search(r"\d,\d+, -?\d+,\d", line)) for line in body) > len(body) / 2


def _is_one_column(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Whether lines such as `-1,25` are one number with a decimal comma, rather than two."""
    if not all(re.fullmatch(r"-?\d+(,\d+)?([eE][-+]?\d+)?", line.strip()) for line in body):
        return False
    titles = [line for line in lines if re.search(r"[a-df-zA-DF-Z]", line)]
    if titles:
        return "," not in titles[-1]
    return any(re.search(r",0\d|-0,", line) for line in body)


def _thousands_mark(cells: Sequence[str]) -> str:
    cells = [cell.translate(_PLAIN_SIGNS) for cell in cells]
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
    for mark, other in (",.", ".,"):
        if not marked[mark] or not all(map(_THOUSANDS[mark].fullmatch, marked[mark])):
            continue
        if marked[other] and not all(map(_THOUSANDS[other].fullmatch, marked[other])):
            return mark
        if any(cell.count(mark) > 1 for cell in marked[mark]):
            return mark
        # Decimals with trimmed zeros would vary in length, and fixed ones would leave no integers.
        integers = [cell for cell in cells if cell.lstrip("+-").isdigit()]
        are_small = all(abs(int(cell)) < 1000 for cell in integers)
        is_telling = len(marked[mark]) > 20 or any(abs(int(cell)) > 900 for cell in integers)
        if is_telling and are_small and _shares_a_scale(marked[mark], integers, mark):
            raise CodecError(
                f"{marked[mark][0]!r} is ambiguous: beside whole numbers such as {integers[0]!r}, "
                f"its {mark!r} may group thousands or start decimals. Save the table without "
                "thousands separators"
            )
    return ""


def _shares_a_scale(marked: Sequence[str], integers: Sequence[str], mark: str) -> bool:
    """Whether the values would run on from the integers if `mark` grouped thousands."""
    return any(abs(int(cell)) >= 100 for cell in integers) and any(
        cell.lstrip("+-").startswith(f"1{mark}") for cell in marked
    )
