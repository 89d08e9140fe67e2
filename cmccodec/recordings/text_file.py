"""A text file of any encoding and line ending, read a block of lines at a time."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from cmccodec._support.errors import CodecError

_CHARACTERS_A_BLOCK = 1 << 19
_LONGEST_LINE = 1 << 20
_LEGACY_BYTES = "cmccodec-legacy-bytes"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf")


def _decode_legacy_bytes(error: UnicodeError) -> tuple[str, int]:
    """What is not UTF-8 is read as Western European, the commonest of the legacy code pages."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY_BYTES, _decode_legacy_bytes)


class Bookmark(NamedTuple):
    offset: int
    line_number: int


class TextFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._encoding, self.is_legacy = _encoding_of(file.read(1 << 16))

    def _open(self) -> TextIO:
        return self.path.open(encoding=self._encoding, errors=_LEGACY_BYTES)

    def head(self, *, n_lines: int) -> list[str]:
        """The first lines, or fewer if they are very long."""
        lines: list[str] = []
        n_characters = 0
        with self._open() as file:
            while len(lines) < n_lines and n_characters < 2 * _LONGEST_LINE:
                if not (line := _read_line(file)):
                    break
                lines.append(line.rstrip("\n\x1a").lstrip("\ufeff"))
                n_characters += len(line)
        return lines

    def bookmark(self, *, after_lines: int) -> Bookmark:
        with self._open() as file:
            for _ in range(after_lines):
                _read_line(file)
            return Bookmark(file.tell(), after_lines + 1)

    def blocks(self, start: Bookmark) -> Iterator[tuple[Bookmark, str]]:
        """Whole lines from `start` on, with the bookmark that reads each block again."""
        line_number = start.line_number
        with self._open() as file:
            file.seek(start.offset)
            while True:
                bookmark = Bookmark(file.tell(), line_number)
                if not (text := file.read(_CHARACTERS_A_BLOCK) + _read_line(file)):
                    return
                line_number += text.count("\n")
                # A crash pads a file with NULs, and DOS ends it with Ctrl-Z.
                yield bookmark, text.rstrip("\0\x1a").replace("\ufeff", "")


def _read_line(file: TextIO) -> str:
    line = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise CodecError(
            f"a line is longer than {_LONGEST_LINE:,} characters; a table needs a row for each "
            "sample and a column for each channel"
        )
    return line


def _encoding_of(start: bytes) -> tuple[str, bool]:
    """The encoding, and whether some bytes do not follow it."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, False
    if start.startswith(_PACKED):
        raise CodecError("it is a compressed archive; unpack it first")
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = (part.count(0) / max(len(part), 1) for part in (start[::2], start[1::2]))
    encoding, is_legacy = "utf-8", False
    if max(even, odd) > 0.7 and min(even, odd) < 0.05:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        is_legacy, text = True, start.decode("latin-1")
    if sum(c < " " and c not in "\t\n\r\f" for c in text.rstrip("\0")) > len(text) / 100 + 1:
        raise CodecError(
            "it is binary, and in no known format (EDF, BDF, BrainVision, EEGLAB, FIF, XDF, MAT, "
            "NPY, NPZ); convert it, or give it the suffix of its format"
        )
    return encoding, is_legacy
