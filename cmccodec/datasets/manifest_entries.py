"""The trials that a manifest lists: which are broken, and how they are grouped."""

from collections import Counter, defaultdict
from typing import NamedTuple

_SLACK_S = 0.02  # Times in a table are rounded.
_MOST_GROUPS = 5


class Entry(NamedTuple):
    recording: str
    subject: str
    group: str
    label: str
    onset_s: float
    duration_s: float
    fault: str = ""
    group_is_made_up: bool = False


def find_faults(entries: list[Entry], recording_s: float) -> list[Entry]:
    """One recording's entries in time order. No two that are left without a fault overlap."""
    checked, free_from_s = [], 0.0
    for entry in sorted(entries, key=lambda each: each.onset_s):
        start_s, end_s = max(entry.onset_s, free_from_s), entry.onset_s + entry.duration_s
        if not -_SLACK_S <= entry.onset_s < recording_s or end_s > recording_s + _SLACK_S:
            checked.append(entry._replace(fault="times outside the recording"))
        elif entry.duration_s <= 0:
            checked.append(entry._replace(fault="no duration"))
        elif start_s > entry.onset_s + _SLACK_S or start_s >= end_s:
            checked.append(entry._replace(fault="an overlap with an earlier trial"))
        else:
            checked.append(entry._replace(onset_s=start_s, duration_s=end_s - start_s))
            free_from_s = end_s
    return checked


def assign_groups(entries: list[Entry]) -> list[Entry]:
    """Where the manifest gives none: recordings if each class is in several, else time blocks."""
    by_subject: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        if not entry.group and not entry.fault:
            by_subject[entry.subject].append(entry)
    grouped: dict[Entry, Entry] = {}
    for own in by_subject.values():
        n_recordings = Counter(label for label, _ in {(e.label, e.recording) for e in own})
        if min(n_recordings.values()) > 1:
            grouped |= {entry: entry._replace(group=entry.recording) for entry in own}
        else:
            for entry, block in _blocks_in_time(own).items():
                grouped[entry] = entry._replace(group=block, group_is_made_up=True)
    return [grouped.get(entry, entry) for entry in entries]


def _blocks_in_time(entries: list[Entry]) -> dict[Entry, str]:
    """The first block has each class's earliest trials from every recording, and so on."""
    runs: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in entries:
        runs[entry.label, entry.recording].append(entry)
    progress = {e: (rank + 0.5) / len(run) for run in runs.values() for rank, e in enumerate(run)}
    sizes = Counter(entry.label for entry in entries)
    n_blocks = min(max(min(sizes.values()), 2), _MOST_GROUPS)
    groups, placed = {}, Counter[str]()
    for entry in sorted(entries, key=progress.__getitem__):
        groups[entry] = f"block {placed[entry.label] * n_blocks // sizes[entry.label] + 1}"
        placed[entry.label] += 1
    return groups
