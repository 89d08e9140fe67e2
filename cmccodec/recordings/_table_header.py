"""Where a table's samples begin, and what the lines above them say about each column."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from cmccodec._support.errors import CodecError
from cmccodec.recordings._track import Samples
from cmccodec.recordings.cells import (
    Dialect,
    detect_dialect,
    is_comment,
    is_missing,
    looks_like_time,
    looks_numeric,
)
from cmccodec.recordings.names import fold
from cmccodec.recordings.units import SECONDS_IN, is_unit, microvolts_per

# "remarks" are texts on a few rows, and "nothing" is a column that is empty where it was looked at.
# "order" is numbers that serve only `TableHeader.seconds_of`.
Holds = Literal["numbers", "clock times", "order", "text", "remarks", "nothing"]

_MOST_LINES_SHOWN = 20
_BRACKETED = re.compile(r"(.*?)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_ODD_NUMBER = re.compile(r"[-+(]?[\d.,]*\d ?([-)%]|[a-zA-Zµμ]{1,2})")
_HERTZ = re.compile(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(k?)hz", re.IGNORECASE)
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs|sfreq|srate|rate)(?:_hz)?\b"
    r"(?:\s*[(\[](k?)hz[)\]])?[\s:=,;\"|]*"
    r"(\d{1,2}[ '\u00a0\u202f]\d{3}(?=\s*hz)|\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(k?)(?:hz|\b)",
    re.IGNORECASE,
)


@dataclass
class Heading:
    """What is known of one column before its samples are read."""

    name: str
    holds: Holds = "numbers"
    unit: str | None = None
    rate: float | None = None
    kind: str | None = None
    adc_bits: int | None = None
    fault: str | None = None


@dataclass
class TableHeader:
    dialect: Dialect
    preamble: list[str]  # Every line above the first sample.
    headings: list[Heading]
    rate: float | None
    format: str = "text"
    names_line: int | None = None  # Index into `preamble`, if the names were looked for.
    allows_extra_cells: bool = False
    has_only_channels: bool = False  # If so, no column of numbers is tried as a time or a counter.
    start: datetime | None = None
    # From a block's values, each row's time by the header's own rate. It shows rows that were cut.
    seconds_of: Callable[[Samples], Samples] | None = None
    notes: list[str] = field(default_factory=list)


def read_header(lines: Sequence[str], dialect: Dialect | None = None) -> TableHeader:
    """Guess the header of a table that follows no known layout."""
    dialect = dialect or detect_dialect(lines)
    rows = [[] if is_comment(line) else dialect.split(line) for line in lines]
    holds = _column_contents(rows)
    first = _first_sample_row(rows, holds)
    above = [_header_cells(line, dialect, len(holds)) for line in lines[:first]]
    names_line = _names_line(above, holds, lines, dialect)
    names = [] if names_line is None else above[names_line]
    if names and len(names) == len(holds) - 1 and _is_row_numbers(rows[first:]):
        names = ["index", *names]  # R leaves the column of row numbers out of its header.
    holds += ["nothing"] * (len(names) - len(holds))
    headings = [Heading(str(i), content) for i, content in enumerate(holds)]
    for heading, name in zip(headings, names, strict=False):
        take_name(heading, name)
    for row in above[len(above) if names_line is None else names_line + 1 :]:
        _take_units_and_rates(headings, row)
    titles = [line for i, line in enumerate(lines[:first]) if i != names_line]
    rate = _stated_rate(titles, dialect)
    header = TableHeader(dialect, list(lines[:first]), headings, rate, names_line=names_line)
    header.notes = _notes(header, above)
    if names and any(each.holds == "numbers" for each in headings[len(names) :]):
        advice = "save it with semicolons or decimal points" if dialect.separator == "," else ""
        raise CodecError(
            f"line {(names_line or 0) + 1} names {len(names)} columns, but the rows have "
            f"{len(holds)}. Name every column"
            + (f", or if the numbers have decimal commas, {advice}" if advice else "")
        )
    return header


def _notes(header: TableHeader, above: Sequence[list[str]]) -> list[str]:
    """What became of each line above the samples."""
    notes = []
    names_line = len(above) if header.names_line is None else header.names_line
    for index, (line, cells) in enumerate(zip(header.preamble, above, strict=True)):
        if index == names_line:
            notes.append(f"line {index + 1} names the columns")
        elif any(cells):
            use = "gives the rate" if header.rate and _STATED_RATE.search(line) else "is not used"
            use = (
                "gives units or rates" if index > names_line and _describes_columns(cells) else use
            )
            notes.append(f"line {index + 1} {use}: {line.strip(' ,;' + chr(9))[:100]!r}")
    if len(notes) > _MOST_LINES_SHOWN:
        half = _MOST_LINES_SHOWN // 2
        notes[half:-half] = [f"and so on for {len(notes) - 2 * half} more lines"]
    if header.names_line is None:
        notes.append("no line names the columns, so they are numbered from 0")
    return notes


def _column_contents(
    rows: Sequence[list[str]],
) -> list[Holds]:
    numeric = [row for row in rows if any(map(looks_numeric, row))]
    if not numeric:
        raise CodecError("it holds no rows of numbers")
    # Slower channels run out early, so the rows just below the header matter too.
    usual = Counter(map(len, numeric)).most_common(1)[0][0]
    body = numeric[len(numeric) // 2 :][-100:]
    body += [row for row in numeric[:-100:5] if len(row) >= usual and looks_numeric(row[0])]
    contents: list[Holds] = []
    for column in range(max(map(len, body))):
        present = [row[column] for row in body if column < len(row)]
        cells = [cell for cell in present if not is_missing(cell)]
        if not cells or len(present) <= min(2, len(body) // 10):
            contents.append("nothing")
        elif sum(map(looks_like_time, cells)) >= len(cells) / 2:
            contents.append("clock times")
        else:
            # Misspelt numbers count too, so that the user is told of them.
            n_numbers = sum(looks_numeric(c) or bool(_ODD_NUMBER.fullmatch(c)) for c in cells)
            words: Holds = "remarks" if len(cells) < len(body) / 5 else "text"
            contents.append("numbers" if n_numbers >= len(cells) / 2 else words)
    while contents[-1] == "nothing":
        contents.pop()
    if "numbers" not in contents:
        raise CodecError("it holds no column of numbers")
    return contents


def _first_sample_row(rows: Sequence[list[str]], holds: Sequence[str]) -> int:
    numeric = [i for i, content in enumerate(holds) if content in ("numbers", "clock times")]

    def count(row: list[str]) -> tuple[int, int]:
        cells = [row[i] for i in numeric if i < len(row)]
        n_numbers = sum(looks_numeric(cell) or looks_like_time(cell) for cell in cells)
        return n_numbers, sum(not is_missing(cell) for cell in cells) - n_numbers

    all_words = (0, len(numeric))
    is_below_names = False
    for index, row in enumerate(rows):
        n_numbers, n_words = count(row)
        has_fraction = any(looks_numeric(cell) and re.search("[.,]", cell) for cell in row)
        if not n_words:
            is_sample = n_numbers or any(cell.casefold() == "nan" for cell in row)
        elif is_below_names:
            # A sample with a bad cell must not be taken for the names.
            is_spoilt = any(re.search(r"\d[.,\uff0e]\d|^#|^-\d", cell) for cell in row)
            is_sample = n_numbers and is_spoilt and not _STATED_RATE.search(" ".join(row))
        else:
            is_sample = n_numbers > n_words and has_fraction
        if is_sample and 2 * len(row) > len(numeric):
            following = [each for each in rows[index + 1 : index + 40] if any(each)]
            # Numbers in a title have the names still to come.
            is_title = all_words in map(count, following[: None if n_words else 8])
            if is_below_names and n_numbers == len(numeric) > 1 and has_fraction:
                return index
            if not is_title and not _is_column_numbers(row, following):
                return index
        if any(row):
            is_below_names = (n_numbers, n_words) == all_words
    raise CodecError("it holds no rows of numbers")


def _is_column_numbers(row: Sequence[str], following: Sequence[list[str]]) -> bool:
    """Whether `row` is the 0, 1, 2 or the 1, 2, 3 that head unnamed columns."""
    filled = [cell for cell in row if cell]
    if len(filled) > 1 and filled == [str(i + 1) for i in range(len(filled))]:
        return bool(following) and all("." in each[0] and "." in each[-1] for each in following[:4])
    is_numbering = len(filled) > 1 and filled == [str(i) for i in range(len(filled))]
    return is_numbering and (len(filled) > 2 or any("." in each[-1] for each in following))


def _describes_columns(cells: Sequence[str]) -> bool:
    """Whether this is a row of units, rates or sampling intervals."""
    filled = [cell for cell in cells if cell]
    if any(re.fullmatch(r"[\d.,eE+-]+ ?(s|k?Hz)", cell) for cell in filled):
        return not any(map(_STATED_RATE.search, [" ".join(filled)]))
    units = [cell for cell in filled if is_unit(cell)]
    if sum(bool(microvolts_per(cell.strip("()[] "))) for cell in units) > 1:
        return True  # However many unknown units stand beside them.
    # Single capitals are as likely to be the names of columns.
    return 2 * len(units) >= len(filled) and not all(len(u) == 1 and u not in "sV" for u in units)


def _header_cells(line: str, dialect: Dialect, n_columns: int) -> list[str]:
    line = line.lstrip("#%/ ") if is_comment(line) else line
    if dialect.separator is None and len(padded := re.split(r"\s{2,}", line.strip())) == n_columns:
        return padded  # Aligned columns can have spaces in their names.
    cells = dialect.split(line)
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _names_line(
    above: Sequence[list[str]], holds: Sequence[str], lines: Sequence[str], dialect: Dialect
) -> int | None:
    n_numeric = holds.count("numbers")
    for index in reversed(range(len(above))):
        cells = above[index]
        n_filled = sum(map(bool, cells))
        if not n_filled or _describes_columns(cells) or re.fullmatch(r"[-=_\W]+", lines[index]):
            continue
        if _STATED_RATE.search(lines[index]) or _is_setting(cells, n_numeric):
            continue
        is_prose = is_comment(lines[index]) or dialect.separator is None
        if is_prose and not n_numeric <= len(cells) <= len(holds):
            continue
        if n_filled >= min(2, n_numeric) or len(cells) >= len(holds):
            return index
    return None


def _is_setting(cells: Sequence[str], n_numeric: int) -> bool:
    """Whether this line is `gain = 24` or the like. A name can hold a sign too: `EEG (ref=Cz)`."""
    bare = [re.sub(r"[(\[].*?[)\]]", "", cell) for cell in cells if cell]
    if not cells[0] or not re.search("=|:$", bare[0]):
        return False
    return bare[0].endswith((":", "=")) or len(bare) < n_numeric or all("=" in c for c in bare)


def _is_row_numbers(rows: Sequence[list[str]]) -> bool:
    return [row[0] for row in rows if row][:3] == ["1", "2", "3"]


def take_name(heading: Heading, name: str) -> None:
    """Take a unit or a rate off the end of a name: `C3 (uV)`, `time_ms`, `EMG (2000 Hz)`."""
    while match := _BRACKETED.fullmatch(name):
        if rate := _HERTZ.fullmatch(match[2].strip()):
            heading.rate = _hertz(*rate.groups())
        elif is_unit(match[2]) and match[1]:
            heading.unit = match[2].strip()
        else:
            break
        name = match[1]
    if heading.unit is None and (match := re.fullmatch(r".+[_ /,](\w+)", name)):
        has_unit = fold(match[1]) in SECONDS_IN or (len(match[1]) > 1 and microvolts_per(match[1]))
        has_unit = has_unit or name.endswith(" in V")  # Alone, a V may mean vertical, as in EOG_V.
        heading.unit = match[1] if has_unit else None
    heading.name = name or heading.name


def _take_units_and_rates(headings: Sequence[Heading], row: Sequence[str]) -> None:
    if not _describes_columns(row):
        return
    for heading, cell in zip(headings, row, strict=False):
        if rate := _HERTZ.fullmatch(cell):
            heading.rate = _hertz(*rate.groups())
        elif cell and not cell[0].isdigit() and not is_missing(cell):
            heading.unit = cell.strip("()[] ")


def _hertz(number: str, prefix: str) -> float | None:
    rate = float(re.sub(r"[\s']", "", number).replace(",", ".")) * (1000 if prefix else 1)
    return rate if 0 < rate < 1e9 else None


def _stated_rate(titles: Sequence[str], dialect: Dialect) -> float | None:
    """The rate that the title lines give, if they give just one."""
    matches = [match for line in titles for match in _STATED_RATE.finditer(line)]
    sure = [match for match in matches if not match[0].lower().startswith("rate")]
    sure = sure or [match for match in matches if "hz" in match[0].lower()]
    rates = {rate for match in sure for rate in _readings(match, dialect)}
    return rates.pop() if len(rates) == 1 else None


def _readings(match: re.Match[str], dialect: Dialect) -> set[float | None]:
    """The rates that a title may mean."""
    number, prefix = match[2], match[1] or match[3]
    if not prefix and re.fullmatch(r"[1-9][.,]\d{3}", number):
        # No EEG or EMG is sampled below 10 Hz, so the mark groups thousands.
        return {_hertz(number, "k")}
    # In `rate,500,2000`, each column has a rate.
    row = re.match(r"\d+(\.\d+)?([,;|\t] ?\d+(\.\d+)?)+", match.string[match.start(2) :])
    has_unit = match[0].lower().endswith("hz")
    cells = dialect.split(row[0]) if row and not has_unit else []
    if len(cells) > 1 and all(re.fullmatch(r"\d+([.,]\d+)?", cell) for cell in cells):
        return {_hertz(cell, prefix) for cell in cells}
    return {_hertz(number, prefix)}
