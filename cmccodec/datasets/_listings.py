"""The rows of a manifest, checked, with each pattern replaced by the files that it matches."""

import functools
import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets import _bids, _paths
from cmccodec.datasets._entries import Entry, Role, role_named
from cmccodec.datasets._event_files import END_COLUMNS, EVENT_SUFFIXES
from cmccodec.datasets._labels import as_number, one_spelling
from cmccodec.datasets._mistakes import Mistakes
from cmccodec.datasets._sheet import Row

COLUMNS = (
    *("recording", "onset", "duration", "label", "subject", "group", "split"),
    *("events", "epoch_length", "bin_edges", "eeg_bits", "emg_bits"),
)
_FILLED_FROM_PATTERN = ("label", "subject", "group", "split", "events")


@dataclass(frozen=True, kw_only=True)
class Listing:
    """What a row says of one recording. `names` are the events to use, or all if it is empty."""

    where: str
    path: Path
    name: str
    subject: str
    group: str
    role: Role | None
    label: str
    onset_s: float | None
    duration_s: float | None
    epoch_s: float | None
    events_file: Path | None
    names: tuple[str, ...]

    def entry(self, label: str, onset_s: float, duration_s: float) -> Entry:
        return Entry(self.name, self.subject, self.group, label, onset_s, duration_s, self.role)


class Lister:
    """Makes listings of rows, and notes their mistakes.

    The files of a subject who is not among `subjects` need not exist.
    """

    def __init__(
        self,
        folder: Path,
        mistakes: Mistakes,
        *,
        subjects: Sequence[str] | None,
        eeg: Sequence[str] | None,
    ) -> None:
        self._folder, self._mistakes, self._subjects, self._eeg = folder, mistakes, subjects, eeg
        self._found: dict[str, list[_paths.Match] | str] = {}  # Or why there is none.
        self._is_bids_root = functools.cache(_bids.is_root)

    def listings(self, rows: list[Row]) -> list[Listing]:
        rows = _without_foreign_split(rows)
        _note_unread_end(rows)
        for column in ("subject", "group", "split"):
            if any(row.text(column) for row in rows):
                for row in (row for row in rows if not row.text(column)):
                    self._mistakes.add(
                        f"{row.where} has no {column}; give one in every row or in none"
                    )
        listings = []
        for row in rows:
            times = self._times(row)
            if "{" not in row.text("split"):  # Told even if the recording is not found.
                self._role(row)
            if row.text("label") and row.text("events"):
                self._mistakes.add(
                    f"{row.where} has both a label and events; leave one of them empty"
                )
            with self._mistakes.noting(row.where):
                for match in self._matches(row):
                    with self._mistakes.noting(row.where):
                        listings.append(self._listing(_filled(row, match.stars), match, times))
        names = one_spelling(text for each in listings for text in (each.subject, each.group))
        if all(text == spelling for text, spelling in names.items()):
            return listings
        return [replace(e, subject=names[e.subject], group=names[e.group]) for e in listings]

    def is_chosen(self, subject: str) -> bool:
        return self._subjects is None or subject in self._subjects

    def _role(self, row: Row) -> Role | None:
        role = role_named(word := row.text("split"))
        if word and role is None:
            self._mistakes.add(f"{row.where}: split must be train or test, got {word!r}")
        return role

    def _times(self, row: Row) -> dict[str, float | None]:
        """A wrong one is replaced, so that the row's files can still be checked."""
        times: dict[str, float | None] = {"onset": 0.0, "duration": 1.0, "epoch_length": 30.0}
        for column in times:
            with self._mistakes.noting():
                value = row.number(column)
                if value is not None and column != "onset" and value <= 0:
                    raise CodecError(f"{row.where}: {column} must be above 0 s, got {value:g}")
                if value is not None and value < 0 and row.text("label"):
                    raise CodecError(f"{row.where}: onset must be at least 0 s, got {value:g}")
                times[column] = value
        return times

    def _matches(self, row: Row) -> list[_paths.Match]:
        if not (name := row.text("recording")):
            hint = "" if row.text("label") else ". If it is a row of totals, remove it"
            raise CodecError(f"{row.where} names no recording{hint}")
        is_chosen = self.is_chosen(_subject_of(row, name))
        if not is_chosen and not re.search(r"[*?\[]", name) and Path(name).suffix:
            return [_paths.Match(self._folder / name, name)]
        if name not in self._found:
            try:
                self._found[name] = _paths.find(name, self._folder)
            except CodecError as error:
                self._found[name] = str(error)
        if isinstance(matches := self._found[name], str):
            raise CodecError(matches)
        if matches[0].name != name:
            return self._without_events_files(row, matches)
        if self._is_bids_root(root := matches[0].path):
            with_events = not row.text("label") and not self._events_file_in(row)
            return [
                _paths.Match(path, (Path(name) / path.relative_to(root)).as_posix())
                for path in _bids.recordings(root, eeg=self._eeg, with_events=with_events)
            ]
        return matches

    def _without_events_files(self, row: Row, matches: list[_paths.Match]) -> list[_paths.Match]:
        """A pattern such as *.edf also matches the hypnograms, and *.csv the manifest."""
        scoring = {row.path.resolve()}
        if pattern := self._events_file_in(row):
            wide = re.sub(r"\{\d\}", "*", pattern)
            found = glob.iglob(wide, root_dir=self._folder, recursive=True)  # noqa: PTH207
            scoring |= {(self._folder / each).resolve() for each in found}
        kept = [e for e in matches if e.path not in scoring and not _paths.is_scoring(e.path)]
        if not kept:
            raise CodecError(f"{row.text('recording')!r} matches only files of labels")
        return kept

    def _events_file_in(self, row: Row) -> str | None:
        """The first part of the cell `events`, if that is a file and not the name of an event."""
        first = row.text("events").split("|")[0].strip()
        path = first and _paths.existing(first, self._folder)
        is_file = path and path.is_file() and "." in first
        return first if is_file or first.lower().endswith(EVENT_SUFFIXES) else None

    def _listing(self, row: Row, match: _paths.Match, times: dict[str, float | None]) -> Listing:
        subject, events_file = _subject_of(row, match.name), None
        names = [name.strip() for name in row.text("events").split("|") if name.strip()]
        if self._events_file_in(row) and self.is_chosen(subject):
            events_file = self._events_of(match, names.pop(0))
        return Listing(
            where=row.where,
            path=match.path,
            name=match.name,
            subject=subject,
            group=row.text("group"),
            role=self._role(row),
            label=row.text("label"),
            onset_s=times["onset"],
            duration_s=times["duration"],
            epoch_s=times["epoch_length"],
            events_file=events_file,
            names=tuple(names),
        )

    def _events_of(self, recording: _paths.Match, pattern: str) -> Path:
        """Each `*` stands for what the recording's own stood for, as far as it has any."""
        stars = iter(recording.stars)
        name = re.sub(r"(?<!\*)\*(?!\*)", lambda star: next(stars, star[0]), pattern)
        try:
            found = _paths.find(name, self._folder)
        except CodecError:
            usual = _paths.hypnogram_beside(recording.path) if recording.stars else None
            if usual and usual.match(Path(pattern).name):
                return usual
            raise
        if len(found) > 1:
            raise CodecError(
                f"{name!r} matches {len(found)} files, and {recording.name} needs just one"
            )
        return found[0].path


def depth_in(rows: list[Row], column: str, mistakes: Mistakes) -> int | None:
    """The converter's depth, which any of the rows may give."""
    bits = None
    for row in (row for row in rows if row.text(column)):
        with mistakes.noting():
            given = row.number(column) or 0
            if given not in range(1, 65) or bits not in (None, given):
                raise CodecError(
                    f"{row.where}: {column} must be a whole number from 1 to 64, and the same in "
                    f"every row; got {given:g}"
                )
            bits = int(given)
    return bits


def bin_edges_in(rows: list[Row], mistakes: Mistakes) -> list[float]:
    """The edges between the classes of a numeric label, which any of the rows may give."""
    edges: list[float] = []
    for row in rows:
        if not (cell := row.text("bin_edges")):
            continue
        parts = cell.split("|")
        given = [edge for part in parts if (edge := as_number(part.strip())) is not None]
        is_rising = len(given) == len(parts) and all(a < b for a, b in pairwise(given))
        if is_rising and edges in ([], given):
            edges = given
        else:
            mistakes.add(
                f"{row.where}: bin_edges must be rising numbers such as 5|15, and the same in "
                f"every row; got {cell!r}"
            )
    return edges


def _subject_of(row: Row, recording: str) -> str:
    return row.text("subject") or _bids.subject_in(recording) or "1"


def _filled(row: Row, stars: tuple[str, ...]) -> Row:
    """With {1} replaced by what the recording's first `*` stood for, and so on."""

    def fill(place: re.Match[str]) -> str:
        if not 1 <= int(place[1]) <= len(stars):
            raise CodecError(f"{place[0]} needs a * for it, and the recording has {len(stars)}")
        return stars[int(place[1]) - 1]

    if not stars:
        return row
    filled = {
        name: re.sub(r"\{(\d)\}", fill, row.cells.get(name, "")) for name in _FILLED_FROM_PATTERN
    }
    return replace(row, cells=row.cells | filled)


def _note_unread_end(rows: list[Row]) -> None:
    cells = rows[0].cells if rows else {}
    if "duration" not in cells and (ends := [name for name in END_COLUMNS if name in cells]):
        notify(
            f"{rows[0].path.name}: the column {ends[0]!r} is not read; give the seconds that a "
            "trial lasts in the column 'duration'"
        )


def _without_foreign_split(rows: list[Row]) -> list[Row]:
    """A column of that name may serve another purpose, such as numbering folds."""
    words = {row.text("split") for row in rows} - {""}
    if not words or any(role_named(word) or "{" in word for word in words):
        return rows
    notify(f"{rows[0].path.name}: the column 'split' is ignored, as it has neither train nor test")
    return [replace(row, cells=row.cells | {"split": ""}) for row in rows]
