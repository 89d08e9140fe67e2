"""Biopac AcqKnowledge's .acq files, through bioread."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.recordings._dates import believable
from cmccodec.recordings._guards import blaming_the_file, errors_logged, refuse_large
from cmccodec.recordings._track import Column, Hints, Moment, Runs, Samples, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Contents


def read(path: Path, hints: Hints) -> Contents:
    bioread = require("bioread", "formats")
    with (
        blaming_the_file("bioread cannot read it as an AcqKnowledge file"),
        errors_logged("bioread") as errors,
        path.open("rb") as file,
    ):
        channels = bioread.read_headers(file).channels
        refuse_large(
            sum(each.point_count * each.dtype.itemsize for each in channels), "an .acq file"
        )
        file.seek(0)
        data = bioread.read(file)
        if any(channel.raw_data is None for channel in data.channels):
            raise CodecError(f"its samples are cut short or damaged ({'; '.join(errors)})")
        markers = data.event_markers or []
        # Each press of Start appends to the same channels, and leaves a marker of this type.
        starts = [marker for marker in markers if marker.type_code == "apnd"]
        tracks = [_track(channel, starts) for channel in data.channels]
    annotations = [Annotation(float(each.time_index), 0.0, each.text) for each in markers]
    contents = Contents("AcqKnowledge", tracks, annotations)
    if errors:
        contents.notices.append(f"it is damaged, and only its intact parts are read: {errors[0]}")
    if any(marker.sample_index for marker in starts):
        contents.notices.append("it was paused; the segments that span a break are marked")
    untyped = [each for each in markers if each.type_code is None and each.sample_index]
    if named := [each for each in untyped if re.fullmatch(r"Segment \d+", each.text)]:
        contents.notices.append(
            f"it may have been paused at {named[0].time_index:g} s, where it has the marker "
            f"{named[0].text!r}; files of this age do not say, so it is read as unbroken"
        )
    return contents


def _track(channel: Any, starts: Sequence[Any]) -> Track:
    rate, n_samples = float(f"{channel.samples_per_second:.10g}"), len(channel.raw_data)
    bits = 16 if channel.dtype.kind == "i" else None
    column = Column(channel.name, channel.units, kind_from(channel.name), bits)
    places = {round(marker.time_index * rate): marker.date_created_utc for marker in starts}
    cuts = sorted(place for place in places if 0 < place < n_samples - 1)
    # Giving up a sample at each break keeps channels of different rates in step.
    rows = np.array([0, *(cut + 1 for cut in cuts)])
    runs = Runs(rows, rows, np.array([*cuts, n_samples]) - rows)
    track = Track([column], partial(_load, channel), runs, rate)
    track.begin_at(places.get(0))
    track.moments += [Moment(cut, believable(places[cut])) for cut in cuts]
    return track


def _load(channel: Any, columns: Sequence[int], start: int, stop: int) -> Samples:
    samples = channel.raw_data[np.newaxis, start:stop][list(columns)].astype(float)
    is_scaled = channel.dtype.kind == "f"
    return samples if is_scaled else samples * channel.raw_scale_factor + channel.raw_offset
