"""From the events of a recording to the trials of a manifest's row."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec.datasets import _bids
from cmccodec.datasets._entries import UNSCORED, Entry
from cmccodec.datasets._event_files import MOST_EPOCHS, read_events
from cmccodec.datasets._labels import plain_form
from cmccodec.datasets._listings import Listing
from cmccodec.datasets._paths import hypnogram_beside
from cmccodec.recordings import Annotation, Signals

# As MNE names faults and joins.
_BAD = re.compile(r"(?i:bad)([\W_]|$)|BAD[a-z]|[Bb]ad[A-Z]")
_EDGE = re.compile(r"edge([\W_]|$)", re.IGNORECASE)
# As the EDF+ standard names them.
_STAGE = re.compile(r"sleep[ _]stage|movement[ _]time", re.IGNORECASE)
_NO_STAGE = re.compile(r"(sleep[ _]stage[ _])?\?|movement[ _]time|unscored", re.IGNORECASE)
_SHORT_STAGE = re.compile(r"(stage[ _-]?)?(N[1-3]|N?REM\d?)", re.IGNORECASE)
_SLEEP_EPOCH_S = 30.0


class Found(NamedTuple):
    """A row's trials, and the `events` that they came from, of which the `used` are classes.

    `epoch_s` is None unless the trials are epochs.
    """

    entries: list[Entry]
    epoch_s: float | None
    events: Sequence[Annotation] = ()
    used: Iterable[str] = ()


def trials_of(listing: Listing, signals: Signals) -> Found:
    """One trial if the row has a label, else one for each event. Either may be cut into epochs."""
    if listing.label:
        duration_s = listing.duration_s or signals.duration - (listing.onset_s or 0)
        whole = listing.entry(listing.label, listing.onset_s or 0.0, duration_s)
        return Found(
            list(_epochs_of([whole], listing.epoch_s)), listing.epoch_s, used=[listing.label]
        )

    source, events, list_epoch_s = _find_events(listing, signals)
    classes = _choose_classes(listing, source, events)
    chosen = [
        listing.entry(classes[text], event.onset, event.duration)._replace(
            fault=UNSCORED if not listing.names and _NO_STAGE.fullmatch(text) else ""
        )
        for event in events
        if (text := plain_form(event.text)) in classes
    ]
    epoch_s = listing.epoch_s or list_epoch_s or _sleep_epoch(events)
    if epoch_s and not any(entry.duration_s > 0 for entry in chosen):
        chosen = _lasting_until_the_next(chosen, events, epoch_s)
    entries = [
        entry._replace(
            onset_s=entry.onset_s + (listing.onset_s or 0),
            duration_s=listing.duration_s or entry.duration_s,
        )
        for entry in _epochs_of(chosen, epoch_s)
    ]
    if not any(entry.duration_s > 0 for entry in entries):
        raise CodecError(
            f"the events of {source.name} have no duration; give the seconds that a trial lasts "
            "in a manifest's column 'duration'"
        )
    # Unless it was asked for by name, an instant is a marker such as "Recording starts".
    entries = [entry for entry in entries if listing.names or entry.duration_s > 0]
    return Found(entries, epoch_s, events, classes)


def bad_stretches(signals: Signals, found: Sequence[Found]) -> list[Annotation]:
    """What no trial of the recording may overlap. A fault that a row makes a class is none."""
    events = {*signals.annotations, *(event for each in found for event in each.events)}
    used = {plain_form(text) for each in found for text in each.used}
    return [e for e in events if _BAD.match(e.text) and plain_form(e.text) not in used]


def _find_events(listing: Listing, signals: Signals) -> tuple[Path, list[Annotation], float | None]:
    """Their file, the events, and the length of an epoch if the file has a label for each."""
    recording, own = listing.path, list(signals.annotations)
    source = listing.events_file or _bids.events_file(recording)
    wanted = {plain_form(name) for each in listing.names for name in (each, *each.split("=", 1))}
    has_own = any(
        plain_form(each.text) in wanted if wanted else each.duration and not _BAD.match(each.text)
        for each in own
    )
    if source is None and not has_own and (source := hypnogram_beside(recording)):
        notify(f"the labels of {recording.name} are taken from {source.name}")
    epoch_s = None
    if source is not None and source != recording:
        own, epoch_s = read_events(source, signals, wanted=wanted, epoch_s=listing.epoch_s)
        if not own:
            raise CodecError(f"{source.name} has no labelled events")
    if not own and listing.names:
        raise CodecError(
            f"there is no file {listing.names[0]!r}, and {recording.name} has no events"
        )
    if not own:
        raise CodecError(
            f"{listing.where} has no label, and {recording.name} has no events in it or beside it. "
            "Fill in the label, or name a file of events in the column 'events'"
        )
    return source or recording, own, epoch_s


def _choose_classes(listing: Listing, source: Path, events: list[Annotation]) -> dict[str, str]:
    """The class of each event that is used, by the plain form of its text."""
    known = {plain_form(event.text): event.text for event in reversed(events) if event.text}
    known = dict(reversed(known.items()))
    if not listing.names:
        usable = {k: text for k, text in known.items() if not (_BAD.match(k) or _EDGE.match(k))}
        if not usable:
            raise CodecError(f"the events of {source.name} only mark faults; fill in the label")
        if "bad" in known or "Bad" in known:
            notify(
                f"{source.name}: the event 'bad' is taken to mark a fault; if it is a class, name "
                "the classes in the column 'events'"
            )
        stages = {key: text for key, text in usable.items() if _STAGE.match(key)}
        lasting = {plain_form(event.text) for event in events if event.duration > 0}
        if stages and (others := sorted(lasting & usable.keys() - stages.keys())):
            notify(
                f"{source.name}: only the sleep stages are used, and not events such as "
                f"{others[0]!r}; the column 'events' can name others"
            )
        return stages or usable
    classes, absent = {}, []
    for each in listing.names:
        name, label = each, each
        if plain_form(each) not in known and "=" in each:
            name, label = (part.strip() for part in each.rsplit("=", 1))
        if not label:
            raise CodecError(f"{each!r} gives no class; write it as EVENT=CLASS")
        if plain_form(name) in known:
            classes[plain_form(name)] = label
        else:
            absent.append(name)
    if absent:
        others = [text for key, text in known.items() if key not in classes]
        message = f"{source.name} has no event {' or '.join(map(repr, absent))}"
        message += f". {suggest(absent[0], others)}" if others else ""
        if not classes:
            raise CodecError(message)
        notify(f"{listing.where}: {message}")  # One recording may well lack some of the classes.
    return classes


def _sleep_epoch(events: list[Annotation]) -> float | None:
    """A hypnogram often stores a run of equal epochs as one event, or only their onsets."""
    stages = [event for event in events if _STAGE.match(event.text)]
    if not stages and any(_SHORT_STAGE.fullmatch(event.text) for event in events):
        stages = [event for event in events if not _BAD.match(event.text)]
    # The last may end with the recording.
    lengths_s = [each.duration for each in stages[:-1] or stages]
    if not any(lengths_s):
        lengths_s = [after.onset - before.onset for before, after in pairwise(stages)]
    n_epochs = [each / _SLEEP_EPOCH_S for each in lengths_s]
    if not any(n_epochs) or any(abs(n - round(n)) > 1e-6 for n in n_epochs):
        return None
    if any(each.duration != _SLEEP_EPOCH_S for each in stages):
        notify(
            f"sleep stages are cut into epochs of {_SLEEP_EPOCH_S:g} s; the column 'epoch_length' "
            "can say otherwise"
        )
    return _SLEEP_EPOCH_S


def _lasting_until_the_next(
    chosen: list[Entry], events: list[Annotation], epoch_s: float
) -> list[Entry]:
    """Scoring that gives only onsets: of each epoch, or of each change of stage."""
    stages = [event for event in events if _STAGE.match(event.text)] or events
    onsets = sorted({event.onset for event in stages} | {entry.onset_s for entry in chosen})
    ends = dict(zip(onsets, [*onsets[1:], onsets[-1] + epoch_s], strict=True))
    return [entry._replace(duration_s=ends[entry.onset_s] - entry.onset_s) for entry in chosen]


def _epochs_of(entries: list[Entry], epoch_s: float | None) -> Iterator[Entry]:
    if epoch_s and sum(abs(entry.duration_s) for entry in entries) > MOST_EPOCHS * epoch_s:
        raise CodecError(
            f"epochs of {epoch_s:g} s would make more than {MOST_EPOCHS:,} trials; "
            "times are in seconds"
        )
    for entry in entries:
        if not epoch_s or entry.duration_s <= 0:
            yield entry
            continue
        exact = entry.duration_s / epoch_s
        n_whole = math.floor(exact + 1e-3)
        for number in range(n_whole):
            yield entry._replace(onset_s=entry.onset_s + number * epoch_s, duration_s=epoch_s)
        if exact - n_whole > 1e-3:
            yield entry._replace(
                onset_s=entry.onset_s + n_whole * epoch_s,
                fault=entry.fault or "less than a whole epoch",
            )
