"""Scoring a way of fitting on segments that it has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.learning.fitting.validation import check_classes
from cmccodec.learning.model import Model
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import Segments
from cmccodec.learning.splits import Fold, count_trials, make_folds, whole_unit_folds
from cmccodec.learning.statistics import Scorer
from cmccodec.wire import quality

_MOST_FOLDS = 6
_FEWEST_CLUSTERS = 4  # The spread of fewer gives an interval too wide to be of use.


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """What a receiver got from held-out segments, each sent in a packet of its own.

    Attributes:
        protocol: How they were held out.
        balanced_interval: The 95% interval of balanced accuracy. It never counts more observations
            than trials, and allows for the spread over subjects or groups if there are four.
        recalls: The share of each class that was labelled rightly.
        majority: The share of the commonest class, which is the accuracy of always guessing it.
        payload_bits, air_bits, raw_bits: Means over frames.
        saturated: The share of frames with a value outside the fitted range.
    """

    protocol: str
    n_trials: int
    n_segments: int
    accuracy: float
    balanced_accuracy: float
    balanced_interval: tuple[float, float]
    recalls: dict[str, float]
    majority: float
    payload_bits: float
    most_payload_bits: int
    air_bits: float
    raw_bits: float
    saturated: float

    @property
    def beats_chance(self) -> bool:
        return self.balanced_interval[0] > 1 / len(self.recalls)


def outer_folds(segments: Segments, task: str, split: str, *, seed: int) -> tuple[str, list[Fold]]:
    """The data set's fixed split if it has one, or else cross-validation; and a phrase for it."""
    labels = segments.labels[task]
    check_classes(labels)
    if (segments.roles != "").all():
        protocol = "the published test set" if split == "published" else "the end of each recording"
        return f"{protocol}, which the model was not fitted to", make_folds(segments, task, split)
    found = whole_unit_folds(segments, labels, n_folds=_MOST_FOLDS, seed=seed)
    if found is None:
        rarest, count = min(count_trials(segments, labels).items(), key=lambda each: each[1])
        raise CodecError(
            f"too few trials: {rarest!r} has {count}, which leaves none to train on while it is "
            "tested; record at least 3 trials of each class, each in a row of its own"
        )
    unit, folds = found
    unit = split if unit == "group" else unit
    return f"{len(folds)} folds by {unit}, with the whole fit repeated in each", folds


def score_held_out(protocol: str, task: str, tests: Iterable[tuple[Model, Segments]]) -> HeldOut:
    """`tests` has, for each fold, its model and the segments that were held out from it."""
    columns = []
    for model, test in tests:
        got = roundtrip(model.profile, test)
        labels = test.labels[task]
        is_right = model.predict(got.values) == labels
        raw_bits = test.raw_bits(model.profile)
        units = np.column_stack([test.subjects, test.groups, test.trials])
        columns.append(
            (labels, is_right, units, got.payload_bits, got.air_bits, raw_bits, got.flags)
        )
    labels, is_right, units, payload_bits, air_bits, raw_bits, flags = (
        np.concatenate(each) for each in zip(*columns, strict=True)
    )
    trials = units[:, -1]
    clusters = next((each for each in units.T if len(set(each)) >= _FEWEST_CLUSTERS), trials)
    scorer = Scorer(labels, clusters, trials)
    balanced = scorer.balanced_accuracy(is_right)
    return HeldOut(
        protocol=protocol,
        n_trials=len(set(trials)),
        n_segments=len(labels),
        accuracy=float(is_right.mean()),
        balanced_accuracy=balanced.value,
        balanced_interval=(balanced.low, balanced.high),
        recalls={str(name): float(is_right[labels == name].mean()) for name in np.unique(labels)},
        majority=scorer.majority,
        payload_bits=float(payload_bits.mean()),
        most_payload_bits=int(payload_bits.max()),
        air_bits=float(air_bits.mean()),
        raw_bits=float(raw_bits.mean()),
        saturated=float((flags & quality.SATURATED != 0).mean()),
    )
