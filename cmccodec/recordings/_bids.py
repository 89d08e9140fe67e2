"""The `channels.tsv` of a BIDS data set: each channel's type, unit and status."""

from pathlib import Path

from cmccodec._support.errors import CodecError
from cmccodec.recordings.cells import Dialect, is_missing
from cmccodec.recordings.names import fold
from cmccodec.recordings.recording import Contents
from cmccodec.recordings.text_file import TextFile
from cmccodec.recordings.units import microvolts_per

_SUFFIXES = ("eeg", "emg", "ieeg", "meg")
_KINDS = {
    **{kind: kind for kind in ("eeg", "emg", "ecg", "eog", "ecog", "seeg", "dbs")},
    **{"veog": "eog", "heog": "eog", "trig": "marker"},
}
_MOST_ROWS = 10_000
_FOLDERS_TO_ROOT = 4  # The recording's own, the session's, the subject's, the data set's.


def apply_channels_table(path: Path, contents: Contents) -> None:
    """Amend `contents` by the table that belongs to the recording at `path`, if there is one."""
    if (table := _find_table(path)) is None:
        return
    lines = TextFile(table).head(n_lines=_MOST_ROWS)
    keys, *rows = [Dialect("\t").split(line) for line in lines if line.strip()] or [[]]
    if "name" not in (keys := list(map(fold, keys))):
        raise CodecError(f"{table.name} has no tab-separated column `name`; mend or remove it")
    entries = [
        {key: cell for key, cell in zip(keys, row, strict=False) if not is_missing(cell)}
        for row in rows
    ]
    by_name = {fold(entry.get("name", "")): entry for entry in entries}
    unlisted, disputed = [], []
    for column in (column for track in contents.tracks for column in track.columns):
        if (entry := by_name.get(fold(column.name))) is None:
            unlisted.append(column.name)
            continue
        if "type" in entry:
            column.kind = _KINDS.get(fold(entry["type"]), "other")
        column.is_bad = fold(entry.get("status", "")) == "bad"
        # The samples were scaled by the file's own header, so its voltage stands.
        own, stated = microvolts_per(column.unit), microvolts_per(entry.get("units"))
        if own and stated and own != stated:
            disputed.append(column.name)
        elif "units" in entry:
            column.unit = entry["units"]
    contents.companions.append(table)
    contents.notes.append(f"types, units and bad channels are from {table.name}")
    if disputed:
        contents.notes.append(f"the file's own unit is kept for {', '.join(disputed)}")
    if unlisted:
        contents.notices.append(f"{table.name} does not list {', '.join(unlisted[:12])}")


def _find_table(path: Path) -> Path | None:
    """The nearest one whose entities, such as sub-01 and task-grip, are all the recording's."""
    *entities, suffix = path.name.partition(".")[0].split("_")
    if suffix not in _SUFFIXES or not entities:
        return None
    for folder in path.absolute().parents[:_FOLDERS_TO_ROOT]:
        tables = [
            table
            for table in folder.glob("*channels.tsv")
            if set(table.name.split("_")[:-1]) <= set(entities)
            and table.name.rpartition("_")[2] == "channels.tsv"
        ]
        if tables:
            return max(tables, key=lambda table: len(table.name))
        if folder.name not in _SUFFIXES and not folder.name.startswith(("ses-", "sub-")):
            break
    return None
