"""A small table with named columns, as people and spreadsheets save it."""

import csv
import difflib
import io
import math
import operator
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import csv_text
from cmccodec.datasets._mistakes import Mistakes
from cmccodec.recordings.cells import Dialect
from cmccodec.recordings.text_file import TextFile

_LARGEST_BYTES = 64 << 20
_MOST_TITLE_LINES = 20
_SEPARATORS = ",;\t|"
_TIME_COLUMNS = ("onset", "duration", "epoch_length")
_SECONDS = re.compile(r"[(\[]?(in )?(s|secs?|seconds?)[)\]]?", re.IGNORECASE)
_OTHER_TIME_UNIT = re.compile(
    r"[(\[]?(in )?(m?s(ec)?|milliseconds?|min(utes?)?|h(ours?)?|samples?)[)\]]?", re.IGNORECASE
)
_TOTAL = re.compile(
    r"((grand |sub-? ?)?totals?|sum|mean|average|count|summe|gesamt|totale?|somme|итого|合計|合计)"
    r"( \w+)?[:.]?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    """Cells by column, trimmed. `where` names the file and the line."""

    path: Path
    where: str
    cells: dict[str, str]

    def text(self, column: str) -> str:
        """Empty if the column is absent, or the cell is BIDS's "n/a"."""
        cell = self.cells.get(column, "")
        if cell.startswith("'") and csv_text(cell[1:]) == cell:
            return cell[1:]
        return "" if cell.casefold() == "n/a" else cell

    def number(self, column: str) -> float | None:
        if not (cell := self.text(column)):
            return None
        try:
            value = Dialect(None).number(cell)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise CodecError(f"{self.where}: {column} must be a number such as 2.5, got {cell!r}")
        return value


def read_sheet(
    path: Path,
    columns: Sequence[str],
    *,
    mistakes: Mistakes | None = None,
    refuse_typos: bool = False,
) -> list[Row]:
    """The rows under the header, which must name the first of `columns`.

    Other columns are ignored, unless `refuse_typos` is set and they resemble a known one. Mistakes
    that leave the rest readable go to `mistakes`, or without it are raised together.
    """
    noted = mistakes or Mistakes(path.name)
    lines = read_lines(path)
    if not (header := find_header(lines, columns[0])):
        raise CodecError(f"{path} has no header row with the column {columns[0]!r}")
    header_line, separator = header
    records = _records(path, lines, header_line, separator)
    written = [column_name(cell) for cell in next(records)[1]]
    names = _checked_names(path, written, columns, noted) if refuse_typos else written
    for name in columns:
        if names.count(name) > 1:
            raise CodecError(f"{path} has {names.count(name)} columns named {name!r}; keep one")
    rows = []
    with noted.noting():
        for where, cells in records:
            if not any(cells) or cells[0].startswith("#") or _is_header(cells, written):
                continue
            row = Row(path, where, dict(zip(names, cells, strict=False)))
            if any(cells[len(names) :]):
                noted.add(
                    f"{where} has {len(cells)} cells under {len(names)} column names. "
                    f"Put quotes around a cell that holds {separator!r}"
                )
            elif not _is_total_or_units(row, columns[0], noted):
                rows.append(row)
    if mistakes is None:
        noted.raise_if_any()
    return rows


def _is_header(cells: list[str], names: list[str]) -> bool:
    """Tables that were joined repeat it."""
    return len(cells) == len(names) and all(map(operator.eq, map(column_name, cells), names))


def _checked_names(
    path: Path, written: list[str], columns: Sequence[str], mistakes: Mistakes
) -> list[str]:
    """A misspelt column is read as it was meant, so that its cells are checked too."""
    names = list(written)
    for at, name in enumerate(written):
        absent = [column for column in columns if column not in names]
        meant = difflib.get_close_matches(name, absent, n=1, cutoff=0.75)
        if name not in columns and meant:
            mistakes.add(f"{path} has the unknown column {name!r}. Did you mean {meant[0]!r}?")
            names[at] = meant[0]
    return names


def _is_total_or_units(row: Row, key: str, mistakes: Mistakes) -> bool:
    """Whether it is one of the rows that a spreadsheet has beside its data. Says so if it is."""
    for cell in [row.text(key)] if row.text(key) else row.cells.values():
        if _TOTAL.fullmatch(cell):
            notify(f"{row.where} is a row of totals ({cell!r}), and is left out")
            return True
    times = {column: cell for column in _TIME_COLUMNS if (cell := row.text(column))}
    others = {column: cell for column, cell in times.items() if not _SECONDS.fullmatch(cell)}
    if not times or not all(map(_OTHER_TIME_UNIT.fullmatch, others.values())):
        return False
    for column, unit in others.items():
        mistakes.add(
            f"{row.where} is a row of units, and has {column} in {unit!r}; convert it to seconds"
        )
    if not others:
        notify(f"{row.where} is a row of units, and is left out")
    return True


def read_lines(path: Path) -> list[str]:
    if (n_bytes := path.stat().st_size) > _LARGEST_BYTES:
        raise CodecError(
            f"{path} has {n_bytes:,} bytes, and the limit for a table of labels is "
            f"{_LARGEST_BYTES:,}. Is it a recording? List recordings in a manifest"
        )
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise CodecError(f"{path} is a spreadsheet; save it as CSV")
    try:
        file = TextFile(path)
        text = "".join(block for _, block in file.blocks(file.bookmark(after_lines=0)))
    except CodecError as error:
        raise CodecError(f"{path} is not a table of labels in CSV or TSV") from error
    return list(io.StringIO(text.replace("\0", "")))


def find_header(lines: list[str], key: str) -> tuple[int, str] | None:
    """The index of its line, and the separator that leaves `key` as a cell of its own."""
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            if key in (column_name(cell.strip().strip('"')) for cell in line.split(separator)):
                return number, separator
    return None


def _records(
    path: Path, lines: list[str], first: int, separator: str
) -> Iterator[tuple[str, list[str]]]:
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    where = f"{path}, line {first + 1}"
    try:
        for cells in reader:
            # A quote that is never closed would swallow every later row.
            if cells and cells[-1].endswith("\n") and cells[-1].count("\n") > 1:
                raise csv.Error("a quote is not closed")
            yield where, [cell.strip() for cell in cells]
            where = f"{path}, line {first + reader.line_num + 1}"
    except csv.Error as error:
        raise CodecError(f"{where} is not valid CSV: {error}") from error


def column_name(cell: str) -> str:
    """ "Onset (s)", "onset_s" and MNE's "# onset" are all the column "onset"."""
    name = re.sub(r"^# (?=onset$)|(_s|\s*[(\[](s|sec|seconds)[)\]])$", "", cell.casefold())
    return re.sub(r"[\s-]+", "_", name)
