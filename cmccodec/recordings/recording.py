"""A file's channels and annotations, whatever its format."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings._track import Moment, Track
from cmccodec.recordings.names import find_name, numbered_if_repeated
from cmccodec.recordings.units import tidy_unit

# Crystals differ by parts in a million, and the oscillators of cheap boards by parts in a thousand.
RATE_TOLERANCE = 0.01


class Annotation(NamedTuple):
    """An event of a recording.

    Attributes:
        onset: Seconds from the first sample; negative for an event before it.
        duration: In seconds; 0 for an instant.
        text: Its label, as the file spells it.
    """

    onset: float
    duration: float
    text: str


@dataclass(frozen=True)
class Channel:
    """One channel of a recording. What the file does not tell is None.

    `rate` is in Hz, and `unit` is the file's own. `kind` is "eeg", "emg" or another type, such as
    "eog", "motion" or "other". `n_samples` counts gaps too. `adc_bits` is the converter's depth.
    `is_bad` is set by a BIDS `channels.tsv`; such a channel is used only if it is named.
    """

    name: str
    rate: float | None
    unit: str | None
    kind: str | None
    n_samples: int
    adc_bits: int | None
    is_bad: bool = False


@dataclass
class Contents:
    """What a reader found."""

    format: str
    tracks: list[Track]
    annotations: list[Annotation] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)
    # The time on the tracks' clock from which annotations count, if tracks start apart.
    origin: float | None = None
    notes: list[str] = field(default_factory=list)  # How it was read, for those who ask.
    notices: list[str] = field(default_factory=list)  # What everyone is told.


class Recording:
    """A file opened by `open_recording`. There is nothing to close.

    Samples are read through `open_signals`. The constructor's `contents` are a reader's findings,
    and are not for callers to make.

    Attributes:
        path: The file that was read; for a format of several files, its header.
        files: `path` and the files that belong with it.
        format: The name of its format or layout, such as "EDF+C" or "LabChart text".
        channels: A `Channel` for each, in the file's order and with unique names.
        annotations: Its `Annotation`s, by onset.
        notes: Sentences on what was guessed or left out in reading.
        start: The date and time of the first sample, with a zone only if the file has one. None
            if the file has no date, or an anonymised one.
    """

    def __init__(self, path: Path, contents: Contents) -> None:
        self.path = path
        self.format = contents.format
        self.files = (path, *contents.companions)
        self.annotations = tuple(sorted(contents.annotations, key=lambda each: each.onset))
        self.notes = tuple(contents.notes)
        starts = (track.start for track in contents.tracks)
        self.start: datetime | None = min(filter(None, starts), key=_wall_clock, default=None)
        lengths = (n / (track.rate or 1) for track in contents.tracks for _, n in track.trials)
        self._longest_trial = max(lengths, default=None)
        self._origin = contents.origin
        self._tracks = contents.tracks
        self._places = [(track, i) for track in self._tracks for i in range(len(track.columns))]
        self.channels = tuple(
            Channel(
                name=name,
                rate=track.rate,
                unit=tidy_unit(track.columns[i].unit),
                kind=track.columns[i].kind,
                n_samples=track.runs.end,
                adc_bits=track.columns[i].adc_bits,
                is_bad=track.columns[i].is_bad,
            )
            for name, (track, i) in zip(self._unique_names(), self._places, strict=True)
        )

    def __repr__(self) -> str:
        return f"<Recording {self.path.name!r}: {self.format}, {len(self.channels)} channels>"

    @property
    def duration(self) -> float | None:
        """Seconds in the longest channel, gaps included; None if no rate is known."""
        return max((c.n_samples / c.rate for c in self.channels if c.rate), default=None)

    def pick(self, names: Iterable[str], *, kind: str | None = None) -> tuple[Channel, ...]:
        """The channels that `names` mean, regardless of case, padding and type prefixes.

        Where a name fits several channels, the one of type `kind` is meant. Raises `CodecError`
        for a name that fits none, or still several.
        """
        known = [channel.name for channel in self.channels]
        preferred = {i for i, channel in enumerate(self.channels) if kind and channel.kind == kind}
        wanted = [names] if isinstance(names, str) else names
        return tuple(
            self.channels[find_name(str(name), known, where=self.path.name, preferred=preferred)]
            for name in wanted
        )

    def _place(self, channel: Channel) -> tuple[Track, int]:
        return self._places[self.channels.index(channel)]

    def _unique_names(self) -> Sequence[str]:
        names = [_printable(track.columns[i].name) or str(i) for track, i in self._places]
        groups: dict[str, set[str]] = {}
        for name, (track, _) in zip(names, self._places, strict=True):
            groups.setdefault(name, set()).add(track.group)
        return numbered_if_repeated(
            [
                f"{_printable(track.group)}/{name}" if len(groups[name]) > 1 else name
                for name, (track, _) in zip(names, self._places, strict=True)
            ]
        )


def _wall_clock(time: datetime) -> datetime:
    return time.replace(tzinfo=None)


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else " " for c in name).strip()


def check_rate(rate: float | None, flag: str) -> None:
    if rate is not None and not (math.isfinite(rate) and rate > 0):
        raise CodecError(f"{flag} must be a positive number of Hz, not {rate:g}")


def settle_rate(track: Track, rate: float | None, *, where: str) -> Track:
    """`track` at the user's rate if there is one. Tells all that the user should know of it."""
    for notice in track.notices:
        notify(f"{where}: {notice}")
    if rate is None:
        if track.rate_doubt:
            notify(f"{where}: {track.rate_doubt}")
        return track
    clock, moments = track.clock, track.moments
    if track.rate is not None:
        measured = track.rate_source != "header"
        lost = 1 - track.rate / rate
        if not math.isclose(rate, track.rate, rel_tol=RATE_TOLERANCE if measured else 1e-6):
            unseen = (
                f". If so, about {lost:.1%} of the samples are lost where its times cannot show"
            )
            notify(
                f"{where}: the given rate, {rate:.7g} Hz, disagrees with the {track.rate:.7g} Hz "
                f"of its {track.rate_source}; using {rate:.7g} Hz"
                + (unseen if measured and track.hides_losses and 0 < lost < 0.2 else "")
            )
        if not math.isclose(rate, track.rate, rel_tol=RATE_TOLERANCE):
            clock = None  # Times that are wrong about the rate cannot align anything.
            moments = [Moment(each.position, each.time) for each in moments if not each.period]
            moments = moments or [Moment(0, each.time) for each in track.moments[:1]]
    return replace(track, rate=float(rate), rate_source="given", clock=clock, moments=moments)
