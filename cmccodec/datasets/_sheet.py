"""A small table with named columns, as people and spreadsheets save it."""

import csv
import difflib
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cmccodec._support.errors import CodecError
from cmccodec._support.output import csv_text
from cmccodec.recordings.cells import Dialect
from cmccodec.recordings.text_file import TextFile

_LARGEST_BYTES = 64 << 20
_MOST_TITLE_LINES = 20
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Row:
    """Cells by column, trimmed. `where` names the file and the line."""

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


def read_sheet(path: Path, columns: Sequence[str], *, refuse_typos: bool = False) -> list[Row]:
    """The rows under the header, which must name the first of `columns`.

    Other columns are ignored, unless `refuse_typos` is set and they resemble a known one.
    """
    lines = _read_lines(path)
    header_line, separator = _find_header(path, lines, columns[0])
    records = _records(path, lines, header_line, separator)
    names = [_column_name(cell) for cell in next(records)[1]]
    for name in names:
        if name in columns and names.count(name) > 1:
            raise CodecError(f"{path} has {names.count(name)} columns named {name!r}; keep one")
        absent = [column for column in columns if column not in names]
        meant = difflib.get_close_matches(name, absent, n=1, cutoff=0.75)
        if refuse_typos and name not in columns and meant:
            raise CodecError(f"{path} has the unknown column {name!r}. Did you mean {meant[0]!r}?")
    rows = []
    for where, cells in records:
        if any(cells[len(names) :]):
            raise CodecError(
                f"{where} has {len(cells)} cells under {len(names)} column names. "
                f"Put quotes around a cell that holds {separator!r}"
            )
        is_header_again = [_column_name(cell) for cell in cells] == names
        if any(cells) and not is_header_again and not cells[0].startswith("#"):
            rows.append(Row(where, dict(zip(names, cells, strict=False))))
    return rows


def _read_lines(path: Path) -> list[str]:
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


def _find_header(path: Path, lines: list[str], key: str) -> tuple[int, str]:
    """The separator is the one that leaves `key` as a cell of its own."""
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            if key in (_column_name(cell.strip().strip('"')) for cell in line.split(separator)):
                return number, separator
    raise CodecError(f"{path} has no header row with the column {key!r}")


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


def _column_name(cell: str) -> str:
    """Both "Onset (s)" and "onset_s" are the column "onset"."""
    name = re.sub(r"(_s|\s*[(\[](s|sec|seconds)[)\]])$", "", cell.casefold())
    return re.sub(r"[\s-]+", "_", name)
