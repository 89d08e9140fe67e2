"""The files that a manifest's cell means: by path, by pattern, or by lying beside a recording."""

import glob
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from cmccodec._support.errors import CodecError, suggest
from cmccodec.datasets._event_files import EVENT_SUFFIXES
from cmccodec.datasets._files import natural_order

_WILDCARDS = {"**/": "(?:.*/)?", "*": "([^/]*)", "?": "[^/]"}
_HYPNOGRAM = r"[-_. ](?:hypno(?:gram)?|sleep[-_]?scoring|scoring|stages)"
# Sleep-EDF ends a recording's name with 0, and its hypnogram's with the scorer's letter.
_SLEEP_EDF = re.compile(r"(S[CT]\d{4}[A-Z])0-PSG")


class Match(NamedTuple):
    """`name` is as the manifest would write it, and `stars` is what each `*` stood for."""

    path: Path
    name: str
    stars: tuple[str, ...] = ()


def existing(name: str, folder: Path) -> Path | None:
    """A manifest may have been written on a system that spells paths otherwise."""
    for each in (name, name.replace("\\", "/")):
        for spelling in (each, *(unicodedata.normalize(form, each) for form in ("NFC", "NFD"))):
            try:
                if (path := folder / spelling).exists():
                    return path.resolve()
            except OSError:  # Too long for a name.
                return None
    return None


def find(name: str, folder: Path) -> list[Match]:
    """The one file of that name, or else those that it matches as a pattern. Raises if none."""
    if path := existing(name, folder):
        return [Match(path, name)]
    pattern = name.replace("\\", "/")
    pieces = re.split(r"((?<![^/])\*\*/|\*+|\?|\[!?\w[\w-]*\])", pattern)
    if len(pieces) == 1:
        path = folder / pattern
        beside = sorted(each.name for each in path.parent.iterdir()) if path.parent.is_dir() else []
        raise CodecError(
            f"{path} does not exist. Paths count from the manifest's folder, or from --data. "
            f"{suggest(path.name, beside)}"
        )
    expression = "".join(
        _wildcard(piece) if at % 2 else re.escape(piece) for at, piece in enumerate(pieces)
    )
    found = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (may be absolute)
    matches = [
        Match((folder / each).resolve(), each, match.groups())
        for each in natural_order(each.replace("\\", "/") for each in found)
        if (match := re.fullmatch(expression, each, re.IGNORECASE))
    ]
    if not matches:
        raise CodecError(f"no file in {folder} matches {name!r}")
    return matches


def _wildcard(piece: str) -> str:
    return piece.replace("[!", "[^") if piece[0] == "[" else _WILDCARDS.get(piece, _WILDCARDS["*"])


def is_scoring(path: Path) -> bool:
    """Whether the name says that the file holds events, and no signals."""
    return bool(re.search(rf"({_HYPNOGRAM}|_events)$", path.stem, re.IGNORECASE))


def hypnogram_beside(recording: Path) -> Path | None:
    """For night-PSG.edf or night.edf, a file such as night-Hypnogram.edf or night_stages.txt."""
    stem = re.escape(re.sub(r"[-_]psg$", "", recording.stem, flags=re.IGNORECASE))
    if match := _SLEEP_EDF.fullmatch(recording.stem):
        stem = f"{match[1]}."
    found = [
        path
        for path in sorted(recording.parent.iterdir())
        if path.suffix.lower() in EVENT_SUFFIXES
        and re.fullmatch(stem + _HYPNOGRAM, path.stem, re.IGNORECASE)
    ]
    if len(found) > 1:
        raise CodecError(
            f"both {found[0].name} and {found[1].name} may score {recording.name}; name one in "
            "the column 'events'"
        )
    return found[0] if found else None
