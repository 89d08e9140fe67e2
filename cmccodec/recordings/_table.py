"""The body of a table as numbers, read in blocks and read again on demand."""

import re
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError
from cmccodec.recordings._table_header import TableHeader
from cmccodec.recordings._track import Samples
from cmccodec.recordings.cells import is_comment, is_missing, looks_numeric
from cmccodec.recordings.text_file import Bookmark, Section, TextFile
from cmccodec.recordings.units import is_unit

_BLOCKS_CACHED = 16
_COMMENT_LINE = re.compile(r"(?m)^ *[#%]")
_TOTAL = r"(grand |sub-?)?totals?|totale|totaal|summe|gesamt|suma?|somme"
_STATISTIC = r"mean|average|avg|median|min(imum)?|max(imum)?|sd|std|stdev|count|mittelwert|moyenne"
_TOTAL_CELL = re.compile(rf"\b({_TOTAL})\b\W*", re.IGNORECASE)
_SUMMARY_CELL = re.compile(rf"({_TOTAL}|{_STATISTIC})\W*", re.IGNORECASE)


@dataclass
class Block:
    values: Samples  # (n_columns, n_rows), NaN where a cell is missing or is not read.
    is_empty: NDArray[np.bool_]  # Rows with nothing written in them, not even "NaN".
    remarks: list[tuple[int, str]] = field(default_factory=list)  # Row and text.


class Table:
    def __init__(self, file: TextFile, header: TableHeader, section: Section) -> None:
        self._file, self._header, self._stop_line = file, header, section.stop_line
        self._start = file.bookmark(after_lines=len(header.preamble), section=section)
        holds = [heading.holds for heading in header.headings]
        self._columns = [i for i, content in enumerate(holds) if content in ("numbers", "order")]
        self._sparse = [i for i, content in enumerate(holds) if content in ("nothing", "remarks")]
        self._converters: dict[int | str, Callable[[str], float]] = {}
        self._bookmarks: list[Bookmark] = []
        self._first_rows = [0]
        self.faults: dict[int, str] = {}  # The first unreadable cell of each column.
        # The rows among the samples that are none, by what they are: line number and text.
        self.skipped: dict[str, dict[int, str]] = {}

    def read_times_in(self, column: int, converter: Callable[[str], float]) -> None:
        self._converters[column] = converter
        self._columns = sorted({*self._columns, column})

    def first_block(self) -> Block:
        return self._parse(*next(self._blocks(self._start), (self._start, "")))

    def scan(self) -> Iterator[Block]:
        """Every block in order. This must run to its end before `load` is used."""
        for bookmark, text in self._blocks(self._start):
            block = self._parse(bookmark, text)
            self._bookmarks.append(bookmark)
            self._first_rows.append(self._first_rows[-1] + len(block.is_empty))
            yield block

    def load(self, places: Sequence[int], columns: Sequence[int], start: int, stop: int) -> Samples:
        """Rows `start` to `stop` of the table's columns `places[columns]`."""
        wanted = [places[column] for column in columns]
        first_block, last_block = (
            bisect_right(self._first_rows, row) - 1 for row in (start, stop - 1)
        )
        parts = []
        for index in range(first_block, last_block + 1):
            first = self._first_rows[index]
            parts.append(self._values(index)[wanted, max(start - first, 0) : stop - first])
        return np.concatenate(parts, axis=1)

    def _blocks(self, start: Bookmark) -> Iterator[tuple[Bookmark, str]]:
        return self._file.blocks(start, self._stop_line)

    def _values(self, index: int) -> Samples:
        # EEG and EMG ask for the same rows in turn, so a few blocks are worth keeping.
        cache, bookmark = self._file.parsed, self._bookmarks[index]
        if bookmark not in cache:
            found = next(self._blocks(bookmark), None)
            values = self._parse(*found).values if found else np.empty((0, 0))
            if values.shape[1] < self._first_rows[index + 1] - self._first_rows[index]:
                raise CodecError(f"{self._file.path.name} changed while it was being read")
            if len(cache) == _BLOCKS_CACHED:
                del cache[next(iter(cache))]
            cache[bookmark] = values
        return cache[bookmark]

    def _parse(self, bookmark: Bookmark, text: str) -> Block:
        try:
            return self._parse_regular(text)
        except ValueError:
            return self._parse_carefully(bookmark.line_number, text)

    def _parse_regular(self, text: str) -> Block:
        """NumPy's fast reader, for a block of full, plain rows. Raises ValueError for others."""
        dialect, width = self._header.dialect, len(self._header.headings)
        separator, written = dialect.separator, text
        has_comments = ("#" in text or "%" in text) and _COMMENT_LINE.search(text)
        # A total under a column of text would pass for a sample.
        if dialect.thousands or '"' in text or has_comments or _TOTAL_CELL.search(text[-2000:]):
            raise ValueError
        if separator == ", ":
            text, separator = text.replace(", ", ";"), ";"
        if separator != ",":
            text = text.replace(",", ".")
        if separator and f"{separator}\n" in text[:4096]:
            text = text.replace(f"{separator}\n", "\n")
        lines = text.removesuffix("\n").split("\n")
        if separator and width - 1 in self._sparse:
            lines = [each + separator * (each.count(separator) == width - 2) for each in lines]
            text = "".join(lines)
        # Selecting columns turns off NumPy's own check that rows are equally long.
        n_cells = text.count(separator) + len(lines) if separator else len(text.split())
        if n_cells != width * len(lines):
            raise ValueError
        columns = self._columns + self._sparse
        with warnings.catch_warnings(action="ignore"):
            parsed = np.loadtxt(
                lines,
                delimiter=separator,
                usecols=columns,
                converters=(self._converters | dict.fromkeys(self._sparse, len)) or None,
                comments=None,
                ndmin=2,
            )
        if len(parsed) != len(lines):
            raise ValueError
        block = Block(np.full((width, len(lines)), np.nan), np.zeros(len(lines), bool))
        block.values[columns] = parsed.T
        lines = written.split("\n") if self._sparse else []
        for column in self._sparse:
            filled = np.flatnonzero(block.values[column]).tolist()
            self._read_sparse(block, column, {i: dialect.split(lines[i])[column] for i in filled})
        return block

    def _parse_carefully(self, first_line: int, text: str) -> Block:
        width = len(self._header.headings)
        rows, line_numbers = [], []
        lines = text.split("\n")
        n_needed = width - (width - 1 in self._sparse)
        for number, line in enumerate(lines, first_line):
            is_last = number == first_line + len(lines) - 1
            # In a single column, a blank line is how an empty cell looks.
            if not line.strip(" ") and (width > 1 or is_last):
                continue
            cells = self._header.dialect.split(line)
            if nature := "comments" if is_comment(line) else self._other_than_sample(cells):
                self.skipped.setdefault(nature, {})[number] = line.strip()[:60]
            elif not (is_last and len(cells) < n_needed):  # Else cut short while it was written.
                rows.append(self._fitted(cells, number, line))
                line_numbers.append(number)
        is_empty = [
            not any(row) and '"' not in lines[number - first_line][: 2 * (width == 1)]
            for row, number in zip(rows, line_numbers, strict=True)
        ]
        block = Block(np.full((width, len(rows)), np.nan), np.array(is_empty, bool))
        for column in self._columns:
            cells = [row[column] for row in rows]
            block.values[column] = self._numbers(column, cells, line_numbers)
        for column in self._sparse:
            filled = {i: row[column] for i, row in enumerate(rows) if row[column]}
            self._read_sparse(block, column, filled)
        return block

    def _read_sparse(self, block: Block, column: int, cells: dict[int, str]) -> None:
        """A column that is mostly empty holds the numbers of a slow signal, or remarks."""
        block.values[column] = np.nan
        for row, cell in cells.items():
            try:
                block.values[column, row] = self._header.dialect.number(cell)
                is_remark = self._header.headings[column].holds == "remarks"
            except ValueError:
                is_remark = True
            if is_remark and not is_missing(cell):
                block.remarks.append((row, cell))

    def _other_than_sample(self, cells: Sequence[str]) -> str | None:
        """What this row is, if it is a total, units, a remark or the names again."""
        headings = self._header.headings
        first = next((i for i, cell in enumerate(cells) if cell), 0)
        if cells and cells[first][:1].isalpha() and first < len(headings):
            is_label = headings[first].holds in ("text", "remarks", "nothing")
            if (_TOTAL_CELL if is_label else _SUMMARY_CELL).fullmatch(cells[first]):
                return "totals or statistics"
        if any(map(looks_numeric, cells)) or all(map(is_missing, cells)):
            return None
        if all(cell.startswith(h.name) for cell, h in zip(cells, headings, strict=False)):
            return "text"
        filled = [cell for cell in cells if cell]
        if 2 * sum(map(is_unit, filled)) > len(filled) > 1:
            return "units"
        return "text" if len(filled) == 1 and cells[0] and len(headings) > 1 else None

    def _fitted(self, cells: list[str], line_number: int, line: str) -> list[str]:
        header, width = self._header, len(self._header.headings)
        is_long = any(cells[width:]) and not header.allows_extra_cells
        # Without separators, nothing shows which cell of a short row is the absent one.
        is_short = header.dialect.separator is None and 0 < len(cells) <= max(self._columns)
        if is_long or is_short:
            raise CodecError(
                f"line {line_number} has {len(cells)} cells where the table has {width} columns: "
                f"{line.strip()[:80]!r}. Mend or remove that line"
            )
        return cells[:width] + [""] * (width - len(cells))

    def _numbers(self, column: int, cells: list[str], line_numbers: list[int]) -> Samples:
        dialect = self._header.dialect
        if column not in self._converters and not dialect.thousands:
            joined = "\n".join(cell or "nan" for cell in cells).replace(",", ".")
            try:
                if "_" not in joined:  # Python alone reads 1_000 as a number.
                    return np.array(joined.split("\n") if cells else [], float)
            except ValueError:
                pass
        convert = self._converters.get(column, dialect.number)
        numbers = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                numbers[row] = convert(cell)
            except ValueError:
                meaning = "a time" if column in self._converters else "a number"
                self.faults.setdefault(
                    column,
                    f"line {line_numbers[row]} holds {cell[:40]!r}, which is not {meaning}; "
                    "mend that cell, or leave it empty to mark it as missing",
                )
        return numbers
