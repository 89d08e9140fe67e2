"""Excel workbooks, through openpyxl. A sheet is read as a table of text."""

import datetime
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.recordings._guards import blaming_the_file, refuse_large
from cmccodec.recordings._text import read_text
from cmccodec.recordings._track import Hints
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile


def read(path: Path, hints: Hints) -> Contents:
    """The first sheet that holds signals, and later ones that hold other channels."""
    contents, causes = None, {}
    for title, text in _sheets(path).items():
        try:
            own = read_text(TextFile(path, text), hints)
        except CodecError as error:
            causes[title] = str(error)
            continue
        for track in own.tracks:
            track.group = title
        own.notes = [f"sheet {title!r}: {note}" for note in own.notes]
        if contents is None:
            contents = own
            contents.format = "Excel" if own.format == "text" else f"{own.format} in Excel"
        elif _names(contents).isdisjoint(_names(own)):
            contents.tracks += own.tracks
            contents.notes += own.notes
        else:
            contents.notices.append(
                f"the sheet {title!r} repeats an earlier one's channels and is left out; to use "
                "it, save it as a file of its own"
            )
    reasons = [f"sheet {title!r}: {cause}" for title, cause in causes.items()]
    if contents is None:
        raise CodecError("; ".join(reasons) or "it has no sheet with anything in it")
    contents.notes += [f"left out is {reason}" for reason in reasons]
    return contents


def _names(contents: Contents) -> set[str]:
    return {column.name for track in contents.tracks for column in track.columns}


def _sheets(path: Path) -> dict[str, bytes]:
    openpyxl = require("openpyxl", "formats")
    sheets = {}
    with blaming_the_file("it is not an intact Excel workbook"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            refuse_large(sum(each.file_size for each in archive.infolist()), "an Excel workbook")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some programs state a wrong size.
                text = io.BytesIO()
                for row in sheet.iter_rows(values_only=True):
                    text.write("\t".join(map(_spelt, row)).encode() + b"\n")
                if text.getvalue().strip():
                    sheets[sheet.title] = text.getvalue()
    return sheets


def _spelt(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
