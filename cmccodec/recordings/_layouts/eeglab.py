"""An EEGLAB struct of epochs in a MAT file. One of continuous data needs no rules of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmccodec.recordings._layouts.fields import (
    items,
    note_unused,
    struct,
    structs_with,
    texts,
)
from cmccodec.recordings._parts import join_trials
from cmccodec.recordings._track import Column, Hints
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Contents


def read_mat(variables: Mapping[str, Any], hints: Hints) -> Contents | None:
    name, eeg = next(structs_with(variables, "data", "srate", "trials", "pnts"), ("", {}))
    if not eeg or int(eeg["trials"]) < 2 or isinstance(eeg["data"], str):
        return None
    samples = np.reshape(eeg["data"], (-1, int(eeg["pnts"]), int(eeg["trials"])))
    places = [struct(each) for each in items(eeg.get("chanlocs"))]
    labels = [label for place in places for label in texts(place.get("labels", []))]
    if len(labels) != len(samples):
        labels = [str(i) for i in range(len(samples))]
    columns = [Column(label, "µV", kind_from(label) or "eeg") for label in labels]
    trials = list(np.moveaxis(samples, 2, 0))
    contents = join_trials("EEGLAB", columns, trials, float(eeg["srate"]), ["trial"] * len(trials))
    return note_unused(contents, variables, [name] if name else list(variables))
