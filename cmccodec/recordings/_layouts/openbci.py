"""The OpenBCI GUI's text, of every generation, and what a Cyton writes to its SD card."""

import re
from collections.abc import Sequence
from itertools import takewhile

from cmccodec._support.errors import CodecError
from cmccodec.recordings._table_header import TableHeader, read_header
from cmccodec.recordings._table_tracks import read_table
from cmccodec.recordings._track import Hints
from cmccodec.recordings.cells import is_comment
from cmccodec.recordings.names import fold, kind_from
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile

_SD_CARD_ROW = re.compile(r"[0-9A-F]{2}(,[0-9A-F]{6}){8,16}(,[0-9A-F]{4}){0,3},?\s*")
_ROW_OF_ZEROS = re.compile(r"0[.,]0(, ?0[.,]0)+,?\s*")


def read_text(file: TextFile, lines: Sequence[str], hints: Hints) -> Contents | None:
    if sum(bool(_SD_CARD_ROW.fullmatch(line)) for line in lines[:40]) > len(lines[:40]) / 2:
        raise CodecError(
            "it is hexadecimal data from an OpenBCI SD card, which states neither rate nor gain "
            "and is not supported; convert it to text with the OpenBCI GUI"
        )
    is_titled = any(line.lstrip('"').startswith("%OpenBCI") for line in lines[:20])
    if not is_titled and not any("exg channel 0" in line.lower() for line in lines[:20]):
        return None
    # One version writes zeros where the names belong.
    n_titles = len(list(takewhile(is_comment, lines)))
    has_zeros = n_titles < len(lines) and _ROW_OF_ZEROS.fullmatch(lines[n_titles])
    header = read_header([*lines[:n_titles], "", *lines[n_titles + 1 :]] if has_zeros else lines)
    header.format = "OpenBCI"
    header.notes = [f"line {n_titles + 1}, all zeros, is not a sample"] if has_zeros else []
    if header.names_line is None:
        _name_columns(header)
    for heading in header.headings:
        if re.match(r"e[xe]g channel", fold(heading.name)):
            heading.unit, heading.adc_bits = "µV", 24
        else:
            heading.kind = kind_from(heading.name) or "other"
    return read_table(file, header, hints)


def _name_columns(header: TableHeader) -> None:
    """An index, the channels, three or more auxiliary values, and the time in one or two forms."""
    headings = header.headings
    stated = re.search(r"Number of channels = (\d+)", "\n".join(header.preamble))
    holds = [heading.holds for heading in headings]
    unix_time = None
    if holds[-2:] == ["clock times", "numbers"]:
        unix_time = headings[-1]
    elif holds[-1] == "clock times" and any("Board =" in line for line in header.preamble):
        unix_time = headings[-2]  # From version 5 on.
    n_numeric = holds.count("numbers") - 1 - (unix_time is not None)
    fitting = next((n for n in (16, 8, 4) if n + 3 <= n_numeric or n == n_numeric), n_numeric)
    n_channels = int(stated[1]) if stated else fitting
    headings[0].name = "Sample Index"
    for i, heading in enumerate(headings[1:]):
        heading.name = f"EXG Channel {i}" if i < n_channels else f"Aux Channel {i - n_channels}"
        if heading.holds == "clock times":
            heading.name = "Timestamp (Formatted)"
    if unix_time is not None:
        unix_time.name = "Timestamp"
