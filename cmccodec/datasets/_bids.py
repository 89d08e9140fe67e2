"""Where BIDS keeps recordings and their events, and whom it credits."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets._files import natural_order

_DESCRIPTION = "dataset_description.json"
_KINDS = ("eeg", "ieeg", "emg")
_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_LEVELS_BELOW_ROOT = 3  # Subject, session and kind.


def is_root(folder: Path) -> bool:
    return (folder / _DESCRIPTION).is_file() or any(map(Path.is_dir, folder.glob("sub-*")))


def subject_in(name: str) -> str | None:
    match = re.search(r"(?:^|[/\\])sub-([A-Za-z0-9]+)_[^/\\]*$", name)
    return match[1] if match else None


def recordings(root: Path, *, eeg: Sequence[str] | None, with_events: bool) -> list[Path]:
    """Those of one kind: EEG if there is any, unless `eeg` asks for no channel of it.

    `with_events` leaves out those without an events file, unless none has one.
    """
    found = {kind: paths for kind in _KINDS if (paths := _of_kind(root, kind))}
    if not found:
        raise CodecError(
            f"{root} has no recordings like sub-01/eeg/sub-01_task-grip_eeg.edf; list its files "
            "in a manifest"
        )
    kind = "emg" if "emg" in found and eeg is not None and not eeg else next(iter(found))
    if others := [each for each in found if each != kind]:
        notify(
            f"{root.name}: the {kind} files are read, and not the {' or '.join(others)} files, "
            f"which share no clock with them. A manifest can list sub-*/**/*_{others[0]}.edf"
        )
    labelled = [path for path in found[kind] if with_events and events_file(path)]
    if labelled and (left := [path for path in found[kind] if path not in labelled]):
        notify(
            f"{root.name}: {len(left)} recording(s) without an events file are left out, such as "
            f"{left[0].name}"
        )
    return labelled or found[kind]


def _of_kind(root: Path, kind: str) -> list[Path]:
    places = (f"sub-*/{kind}/sub-*_{kind}.*", f"sub-*/ses-*/{kind}/sub-*_{kind}.*")
    paths = (path for place in places for path in root.glob(place))
    return list(map(Path, natural_order(str(e) for e in paths if e.suffix.lower() in _SUFFIXES)))


def events_file(recording: Path) -> Path | None:
    """The one beside it, or else the nearest that it inherits from a folder above."""
    stem = re.sub(r"(_(i?eeg|emg))?$", "", recording.stem, count=1)
    if (beside := recording.with_name(f"{stem}_events.tsv")).is_file():
        return beside
    entities = set(stem.split("_"))
    for folder in recording.parents[: _LEVELS_BELOW_ROOT + 1] if subject_in(recording.name) else ():
        paths = folder.glob("*_events.tsv")
        if inherited := [path for path in paths if set(path.stem.split("_")[:-1]) <= entities]:
            return max(inherited, key=lambda path: len(path.name))
        if (folder / _DESCRIPTION).is_file():
            break
    return None


def credit(root: Path) -> str:
    """From the set's own description, as far as it has one."""
    try:
        described = json.loads((root / _DESCRIPTION).read_text(encoding="utf-8-sig"))
        authors = described.get("Authors") or []
        parts = [
            authors if isinstance(authors, str) else ", ".join(authors),
            *(described.get(key, "") for key in ("Name", "License")),
        ]
        text = ". ".join(part.strip(" .") for part in parts if part.strip(" ."))
    except (OSError, ValueError, AttributeError, TypeError):
        text = ""
    return f"{text}." if text else f"The recordings and labels in {root.name}."
