"""A text file of any encoding and line ending, read a block of lines at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from cmccodec._support.errors import CodecError, notify

_CHARACTERS_A_BLOCK = 1 << 19
_LONGEST_LINE = 1 << 20
_MOST_SECTIONS = 100_000
# What is not UTF-8 is read as Western European, the commonest of the legacy code pages.
_FROM_LEGACY = {0xDC00 + i: bytes([i]).decode("cp1252", "replace") for i in range(128, 256)}
# Signs such as µ and ° are left out: they stand in units, where no other reading makes sense.
_LEGACY_WORD = re.compile(
    "[\\w\udc80-\udcff]{0,30}[\udc80-\udcaf\udcb8-\udcff][\\w\udc80-\udcff]{0,30}"
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf")


class Bookmark(NamedTuple):
    offset: int
    line_number: int


class Section(NamedTuple):
    """The lines from `first_line` up to `stop_line`, or to the end. `start` lies at or before."""

    start: Bookmark = Bookmark(0, 1)
    first_line: int = 1
    stop_line: int | None = None


class TextFile:
    """The text at `path`, or `content` in its name. Line numbers count from 1.

    Raises `CodecError` for binary data. Gives a notice when it has to guess the code page.
    """

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        self.path, self._content = path, content
        self.parsed: dict[Any, Any] = {}  # One cache for all its tables keeps memory flat.
        self._has_told_guess = False
        with self._open_bytes() as file:
            self._encoding = _encoding_of(file.read(1 << 16))

    @property
    def is_converted(self) -> bool:
        """Whether the text was made from another format."""
        return self._content is not None

    def _open_bytes(self) -> Any:
        return self.path.open("rb") if self._content is None else io.BytesIO(self._content)

    def _open(self) -> TextIO:
        errors = "surrogateescape" if self._encoding.startswith("utf-8") else "replace"
        return io.TextIOWrapper(self._open_bytes(), self._encoding, errors)

    def head(self, *, n_lines: int, section: Section | None = None) -> list[str]:
        """The first lines, or fewer if they are very long."""
        start, first_line, stop_line = section or Section()
        n_lines = min(n_lines, stop_line - first_line) if stop_line else n_lines
        lines: list[str] = []
        n_characters = 0
        with self._open() as file:
            file.seek(start.offset)
            for _ in range(first_line - start.line_number):
                _read_line(file)
            while len(lines) < n_lines and n_characters < 2 * _LONGEST_LINE:
                if not (line := _read_line(file)):
                    break
                lines.append(self._decoded(line).rstrip("\n\x1a").lstrip("\ufeff"))
                n_characters += len(line)
        return lines

    def bookmark(self, *, after_lines: int, section: Section | None = None) -> Bookmark:
        start, first_line, _ = section or Section()
        with self._open() as file:
            file.seek(start.offset)
            for _ in range(first_line - start.line_number + after_lines):
                _read_line(file)
            return Bookmark(file.tell(), first_line + after_lines)

    def blocks(
        self, start: Bookmark, stop_line: int | None = None
    ) -> Iterator[tuple[Bookmark, str]]:
        """Whole lines from `start` on, with the bookmark that reads each block again."""
        line_number = start.line_number
        with self._open() as file:
            file.seek(start.offset)
            while stop_line is None or line_number < stop_line:
                bookmark = Bookmark(file.tell(), line_number)
                if not (text := file.read(_CHARACTERS_A_BLOCK) + _read_line(file)):
                    return
                line_number += text.count("\n")
                if stop_line is not None and line_number >= stop_line:
                    rest = text.split("\n", stop_line - bookmark.line_number)[-1]
                    text = text[: len(text) - len(rest)]
                # A crash pads a file with NULs, and DOS ends it with Ctrl-Z.
                yield bookmark, self._decoded(text).rstrip("\0\x1a").replace("\ufeff", "")

    def sections(self, first_line_pattern: str) -> list[tuple[str, Section]]:
        """Each line whose start fits the pattern, and the section from it to the next such line."""
        pattern = re.compile(f"\n((?:{first_line_pattern}).*)")
        found: list[tuple[str, Section]] = []
        for bookmark, text in self.blocks(Bookmark(0, 1)):
            line_number, counted = bookmark.line_number, 0
            for match in pattern.finditer("\n" + text):
                line_number += text.count("\n", counted, match.start())
                counted = match.start()
                found.append((match[1], Section(bookmark, line_number)))
            if len(found) > _MOST_SECTIONS:
                raise CodecError(f"it has over {_MOST_SECTIONS:,} sections; export fewer at a time")
        stops = [*(section.first_line for _, section in found[1:]), None]
        return [
            (line, section._replace(stop_line=stop))
            for (line, section), stop in zip(found, stops, strict=False)
        ]

    def _decoded(self, text: str) -> str:
        if text.isascii():
            return text
        if not self._has_told_guess and (word := _LEGACY_WORD.search(text)):
            self._has_told_guess = True
            notify(
                f"{self.path.name} does not say how its text is encoded, and it is not UTF-8. Read "
                f"as Windows-1252 (Western European), it holds {word[0].translate(_FROM_LEGACY)!r};"
                " if that is garbled, save it as UTF-8"
            )
        return text.translate(_FROM_LEGACY)


def _read_line(file: TextIO) -> str:
    line = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise CodecError(
            f"a line is longer than {_LONGEST_LINE:,} characters; a table needs a row for each "
            "sample and a column for each channel"
        )
    return line


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith(_PACKED):
        raise CodecError("it is a compressed archive; unpack it first")
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = (part.count(0) / max(len(part), 1) for part in (start[::2], start[1::2]))
    encoding = "utf-8"
    if max(even, odd) > 0.7 and min(even, odd) < 0.05:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = start.decode(encoding, "replace")
    if sum(c < " " and c not in "\t\n\r\f" for c in text.rstrip("\0")) > len(text) / 100 + 1:
        raise CodecError(
            "it is binary, and in no known format (`cmccodec encode --help` lists them); export "
            "it as EDF or CSV, or give it the suffix of its format"
        )
    return encoding
