"""The body of a table as numbers, read in blocks and read again on demand."""

import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError
from cmccodec.recordings._table_header import TableHeader
from cmccodec.recordings._track import Samples
from cmccodec.recordings.cells import is_comment, is_missing, looks_numeric
from cmccodec.recordings.text_file import Bookmark, TextFile


@dataclass
class Block:
    values: Samples  # (n_columns, n_rows), NaN where a cell is missing or is not read.
    is_empty: NDArray[np.bool_]  # Rows with nothing written in them, not even "NaN".


class Table:
    def __init__(self, file: TextFile, header: TableHeader) -> None:
        self._file, self._header = file, header
        self._start = file.bookmark(after_lines=len(header.preamble))
        self._columns = [
            i
            for i, heading in enumerate(header.headings)
            if heading.holds in ("numbers", "nothing")
        ]
        self._converters: dict[int | str, Callable[[str], float]] = {}
        self._bookmarks: list[Bookmark] = []
        self._first_rows = [0]
        self._cache: dict[int, Samples] = {}
        self.faults: dict[int, str] = {}  # The first unreadable cell of each column.
        self.notes: list[tuple[int, str]] = []  # Lines of text among the samples.

    def read_times_in(self, column: int, converter: Callable[[str], float]) -> None:
        self._converters[column] = converter
        self._columns = sorted({*self._columns, column})

    def first_block(self) -> Block:
        return self._parse(*next(self._file.blocks(self._start)))

    def scan(self) -> Iterator[Block]:
        """Every block in order. This must run to its end before `load` is used."""
        self.notes.clear()
        for bookmark, text in self._file.blocks(self._start):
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

    def _values(self, index: int) -> Samples:
        # EEG and EMG ask for the same rows in turn, so a few blocks are worth keeping.
        if index not in self._cache:
            found = next(self._file.blocks(self._bookmarks[index]), None)
            values = self._parse(*found).values if found else np.empty((0, 0))
            if values.shape[1] < self._first_rows[index + 1] - self._first_rows[index]:
                raise CodecError(f"{self._file.path.name} changed while it was being read")
            if len(self._cache) == 16:
                del self._cache[next(iter(self._cache))]
            self._cache[index] = values
        return self._cache[index]

    def _parse(self, bookmark: Bookmark, text: str) -> Block:
        try:
            return self._parse_regular(text)
        except ValueError:
            return self._parse_carefully(bookmark.line_number, text)

    def _parse_regular(self, text: str) -> Block:
        """NumPy's fast reader, for a block of full, plain rows. Raises ValueError for others."""
        dialect, width = self._header.dialect, len(self._header.headings)
        separator = dialect.separator
        if dialect.thousands or '"' in text or "#" in text or "%" in text:
            raise ValueError
        if separator == ", ":
            text, separator = text.replace(", ", ";"), ";"
        if separator != ",":
            text = text.replace(",", ".")
        if separator and f"{separator}\n" in text[:4096]:
            text = text.replace(f"{separator}\n", "\n")
        lines = text.removesuffix("\n").split("\n")
        # Selecting columns turns off NumPy's own check that rows are equally long.
        n_cells = text.count(separator) + len(lines) if separator else len(text.split())
        if n_cells != width * len(lines):
            raise ValueError
        with warnings.catch_warnings(action="ignore"):
            parsed = np.loadtxt(
                lines,
                delimiter=separator,
                usecols=self._columns,
                converters=self._converters or None,
                comments=None,
                ndmin=2,
            )
        if len(parsed) != len(lines):
            raise ValueError
        values = np.full((width, len(lines)), np.nan)
        values[self._columns] = parsed.T
        return Block(values, np.zeros(len(lines), bool))

    def _parse_carefully(self, first_line: int, text: str) -> Block:
        width = len(self._header.headings)
        rows, line_numbers = [], []
        lines = text.split("\n")
        for number, line in enumerate(lines, first_line):
            is_last = number == first_line + len(lines) - 1
            # In a single column, a blank line is how an empty cell looks.
            if is_comment(line) or (not line.strip(" ") and (width > 1 or is_last)):
                continue
            cells = self._header.dialect.split(line)
            if self._is_note(cells):
                self.notes.append((number, line.strip()[:60]))
            elif not (is_last and len(cells) < width):  # Else cut short while it was written.
                rows.append(self._fitted(cells, number, line))
                line_numbers.append(number)
        values = np.full((width, len(rows)), np.nan)
        for column in self._columns:
            values[column] = self._numbers(column, [row[column] for row in rows], line_numbers)
        is_empty = [
            not any(row) and '"' not in lines[number - first_line][: 2 * (width == 1)]
            for row, number in zip(rows, line_numbers, strict=True)
        ]
        return Block(values, np.array(is_empty, bool))

    def _is_note(self, cells: Sequence[str]) -> bool:
        """Whether this row is a remark, a footer or the names again, rather than a sample."""
        if any(map(looks_numeric, cells)) or all(map(is_missing, cells)):
            return False
        headings = self._header.headings
        is_names = all(cell.startswith(h.name) for cell, h in zip(cells, headings, strict=False))
        return is_names or (sum(map(bool, cells)) == 1 and bool(cells[0]) and len(headings) > 1)

    def _fitted(self, cells: list[str], line_number: int, line: str) -> list[str]:
        header, width = self._header, len(self._header.headings)
        is_long = any(cells[width:]) and not header.allows_extra_cells
        # Without separators, nothing shows which cell of a short row is the absent one.
        is_short = header.dialect.separator is None and 0 < len(cells) < width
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
