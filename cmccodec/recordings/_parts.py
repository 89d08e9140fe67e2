"""Joining what was recorded in pieces, so that no segment runs from one into the next."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmccodec.recordings._track import Column, Moment, Runs, Samples, Track, refuse_long_gaps
from cmccodec.recordings.recording import Annotation, Contents
from cmccodec.recordings.units import microvolts_per


@dataclass
class Block:
    """One unbroken stretch of a recording. Its annotations count from its own start."""

    tracks: list[Track]  # Each with a rate.
    annotations: list[Annotation] = field(default_factory=list)


@dataclass(frozen=True)
class Piece:
    """A stretch of one channel: `onset` is in seconds, and `gain` leads to the channel's unit."""

    onset: float
    track: Track
    column: int = 0
    gain: float = 1.0


def join_blocks(format_name: str, blocks: Sequence[Block], notes: Sequence[str] = ()) -> Contents:
    """Blocks end to end, with a missing sample between them. Channels are matched by name."""
    blocks = [block for block in blocks if any(track.runs.end for track in block.tracks)]
    if len(blocks) == 1:
        return Contents(format_name, blocks[0].tracks, blocks[0].annotations, notes=list(notes))
    slowest = min((track.rate or 1 for block in blocks for track in block.tracks), default=1)
    channels: dict[tuple[str, int], list[Piece]] = {}
    annotations, onset = [], 0.0
    for block in blocks:
        seen: Counter[str] = Counter()
        for track in block.tracks:
            for i, column in enumerate(track.columns):
                seen[column.name] += 1
                pieces = channels.setdefault((column.name, seen[column.name]), [])
                pieces.append(Piece(onset, track, i))
        annotations += [each._replace(onset=each.onset + onset) for each in block.annotations]
        duration = max(track.runs.end / (track.rate or 1) for track in block.tracks)
        onset += (math.ceil(round(duration * slowest, 6)) + 1) / slowest
    contents = Contents(format_name, list(map(_join_channel, channels.values())), annotations)
    contents.notes = list(dict.fromkeys(notes))
    contents.notices.append(
        f"its {len(blocks)} blocks are joined with a missing sample between them; the segments "
        "that span a break are marked"
    )
    return contents


def _join_channel(pieces: Sequence[Piece]) -> Track:
    """The first block sets the rate and the unit."""
    first = pieces[0].track.columns[pieces[0].column]
    fitting = []
    for piece in pieces:
        unit = piece.track.columns[piece.column].unit
        own, wanted = microvolts_per(unit), microvolts_per(first.unit)
        if piece.track.rate == pieces[0].track.rate and (unit == first.unit or (own and wanted)):
            fitting.append(replace(piece, gain=own / wanted if own and wanted else 1.0))
    faults = (each.track.columns[each.column].fault for each in fitting)
    track = place_pieces(replace(first, fault=next(filter(None, faults), None)), fitting)
    track.notices += dict.fromkeys(notice for each in fitting for notice in each.track.notices)
    if n_others := len(pieces) - len(fitting):
        track.notices.append(
            f"{first.name!r} has another rate or unit in {n_others} later block(s), which are "
            "left out; export those on their own"
        )
    starts = map(Moment, track.runs.positions.tolist(), (each.track.start for each in fitting))
    track.moments = [Moment(0, None)] * bool(fitting[0].onset) + list(starts)
    return track


def place_pieces(column: Column, pieces: Sequence[Piece]) -> Track:
    """One channel from pieces of one rate, in order, with gaps between them."""
    rate = pieces[0].track.rate
    assert rate is not None
    lengths = np.array([piece.track.runs.end for piece in pieces])
    rows = np.cumsum(lengths) - lengths
    # Rounded onsets must not make a piece start before the one ahead of it ends.
    lateness = np.array([round(piece.onset * rate) for piece in pieces]) - rows
    runs = Runs(rows, rows + np.maximum.accumulate(lateness), lengths)
    refuse_long_gaps(runs, rate)
    return Track([column], partial(_load_pieces, pieces, rows.tolist()), runs, rate)


def _load_pieces(
    pieces: Sequence[Piece], rows: list[int], columns: Sequence[int], start: int, stop: int
) -> Samples:
    parts = []
    for index in range(bisect_right(rows, start) - 1, bisect_right(rows, stop - 1)):
        piece, first = pieces[index], rows[index]
        end = min(stop - first, piece.track.runs.end)
        parts.append(piece.track.read([piece.column], max(start - first, 0), end) * piece.gain)
    return np.concatenate(parts, axis=1)[list(columns)]


def join_trials(
    format_name: str,
    columns: list[Column],
    trials: Sequence[NDArray[Any]],
    rate: float,
    labels: Sequence[str],
) -> Contents:
    """Trials shaped (n_channels, n_times), each of which becomes an annotation with its label."""
    track = Track.in_memory(columns, np.concatenate(trials, axis=1), rate)
    if len(trials) == 1:
        return Contents(format_name, [track])
    lengths = [trial.shape[1] for trial in trials]
    rows = np.array([0, *accumulate(lengths[:-1])])
    track.runs = Runs(rows, rows + np.arange(len(rows)), np.array(lengths))
    track.trials = list(zip(track.runs.positions.tolist(), lengths, strict=True))
    annotations = [
        Annotation(first / rate, length / rate, label)
        for (first, length), label in zip(track.trials, labels, strict=True)
    ]
    sizes = " to ".join(map(str, dict.fromkeys([min(lengths), max(lengths)])))
    note = (
        f"it holds {len(trials)} trials of {sizes} samples, listed as annotations. They are set "
        "end to end with a missing sample between them, and `encode` makes each a run of its own"
    )
    return Contents(format_name, [track], annotations, notes=[note])
