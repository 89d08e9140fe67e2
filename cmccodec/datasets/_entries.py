"""A user's trials before their samples are read: which are broken, and how they are grouped."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings import Annotation

Role = Literal["train", "test"]
OVERLAP = "an overlap with an earlier trial"
UNSCORED = "no score"

_ROLES: dict[str, Role] = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_SLACK_S = 0.02  # Times in a table are rounded.
_TOUCH_S = 1e-4
_MOST_GROUPS = 5


class Entry(NamedTuple):
    """`fault` says why the trial is skipped."""

    recording: str
    subject: str
    group: str
    label: str
    onset_s: float
    duration_s: float
    role: Role | None = None
    fault: str = ""
    group_is_made_up: bool = False


def role_named(word: str) -> Role | None:
    return _ROLES.get(word.casefold())


def find_faults(entries: list[Entry], recording_s: float, bad: Sequence[Annotation]) -> list[Entry]:
    """One recording's entries in time order.

    Those left without a fault overlap neither each other nor any of the `bad` stretches.
    """
    checked, free_from_s = [], 0.0
    ahead = sorted(bad, reverse=True)
    for entry in sorted(entries, key=lambda each: each.onset_s):
        start_s, end_s = max(entry.onset_s, free_from_s), entry.onset_s + entry.duration_s
        while ahead and ahead[-1].onset + ahead[-1].duration <= entry.onset_s + _TOUCH_S:
            ahead.pop()
        if entry.fault:
            checked.append(entry)
        elif not -_SLACK_S <= entry.onset_s < recording_s or end_s > recording_s + _SLACK_S:
            checked.append(entry._replace(fault="times outside the recording"))
        elif entry.duration_s <= 0:
            checked.append(entry._replace(fault="no duration"))
        elif ahead and ahead[-1].onset < end_s - _TOUCH_S:
            checked.append(entry._replace(fault=f"the annotation {ahead[-1].text!r}"))
        elif start_s > entry.onset_s + _SLACK_S or start_s >= end_s:
            checked.append(entry._replace(fault=OVERLAP))
        else:
            checked.append(entry._replace(onset_s=start_s, duration_s=end_s - start_s))
            free_from_s = end_s
    return checked


def check_split(usable: Sequence[Entry], where: str) -> None:
    """Refuse a fixed split that lacks a side, and tell of one that cannot be taken as it looks."""
    if absent := {"train", "test"} - {entry.role for entry in usable}:
        raise CodecError(f"{where}: the split marks no usable trial as {min(absent)!r}")
    by_subject: dict[str, list[Entry]] = defaultdict(list)
    for entry in usable:
        by_subject[entry.subject].append(entry)
    for subject, own in by_subject.items():
        whose = f"{where}, subject {subject}" if len(by_subject) > 1 else where
        train, test = ([entry for entry in own if entry.role == role] for role in ("train", "test"))
        if not train or not test:
            notify(
                f"{whose}: every trial is marked {own[0].role!r}, which suits only `fit --pool`. "
                "To score across people, give all trials one subject, and the person as group"
            )
            continue
        if unseen := {entry.label for entry in test} - {entry.label for entry in train} - {""}:
            notify(f"{whose}: {min(unseen)!r} is tested, but never trained on")
        if shared := {entry.group for entry in test} & {entry.group for entry in train} - {""}:
            notify(
                f"{whose}: the group {min(shared)!r} is on both sides of the split, so the score "
                "does not show how well other groups would do"
            )


def assign_groups(entries: list[Entry]) -> list[Entry]:
    """Where the user gives none: recordings if each class is in several, else blocks of time.

    Each side of a fixed split is grouped apart.
    """
    pools: dict[tuple[str, Role | None], list[Entry]] = defaultdict(list)
    for entry in entries:
        if not entry.group and not entry.fault:
            pools[entry.subject, entry.role].append(entry)
    grouped: dict[Entry, Entry] = {}
    for (_, role), own in pools.items():
        side = f"{role}/" if role else ""
        n_recordings = Counter(label for label, _ in {(e.label, e.recording) for e in own})
        if min(n_recordings.values()) > 1:
            grouped |= {entry: entry._replace(group=side + entry.recording) for entry in own}
        else:
            for entry, block in _blocks_in_time(own).items():
                grouped[entry] = entry._replace(group=side + block, group_is_made_up=True)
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
