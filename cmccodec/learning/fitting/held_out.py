"""Scoring a way of fitting on segments that it has not seen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.learning.fitting.validation import check_classes
from cmccodec.learning.model import Model
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import Segments
from cmccodec.learning.splits import (
    Fold,
    count_trials,
    grouped_folds,
    make_folds,
    whole_unit_folds,
)
from cmccodec.learning.statistics import FEWEST_CLUSTERS, Scorer
from cmccodec.learning.units import (
    ONE_ORDER,
    count_by_class,
    count_units,
    find_units,
    weigh_evidence,
)
from cmccodec.wire import quality

_MOST_FOLDS = 6


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """What a receiver got from held-out segments, sent in real packets.

    Attributes:
        protocol: How they were held out.
        unit, n_units: What counts as independent ("trial", "bout", "recording", "group" or
            "person"), and how many were held out.
        obstacle: Why the score cannot be judged against chance, or "".
        balanced_interval: The 95% interval of balanced accuracy. It rests on those units, and
            allows for the spread over subjects or groups if there are four.
        recalls: The share of each class that was labelled rightly.
        majority: The share of the commonest class, which is the accuracy of always guessing it.
        payload_bits, air_bits, raw_bits: Means over frames.
        saturated: The share of frames with a value outside the fitted range.
    """

    protocol: str
    unit: str
    n_units: int
    obstacle: str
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
        """Whether the score can be judged, and its whole interval lies above chance."""
        return not self.obstacle and self.balanced_interval[0] > 1 / len(self.recalls)

    @property
    def verdict(self) -> str:
        """In words: "better than chance", "not shown to beat chance" or "cannot be judged"."""
        if self.obstacle:
            return "cannot be judged"
        return "better than chance" if self.beats_chance else "not shown to beat chance"

    @property
    def basis(self) -> str:
        """A sentence that names the independent unit, and any obstacle to judging the score."""
        basis = f"independent units: {count_units(self.unit, self.n_units, explained=True)}"
        return f"{basis}; {self.obstacle}" if self.obstacle else basis


def outer_folds(segments: Segments, task: str, split: str, *, seed: int) -> tuple[str, list[Fold]]:
    """The data set's fixed split if it has one, or else cross-validation; and a phrase for it."""
    labels = segments.labels[task]
    check_classes(labels)
    if (segments.roles != "").all():
        protocol = "the end of each recording" if split == "time" else f"the {split} test set"
        return f"{protocol}, which the model was not fitted to", make_folds(segments, task, split)
    found = whole_unit_folds(segments, labels, n_folds=_MOST_FOLDS, seed=seed)
    if found is None:
        rarest, count = min(count_trials(segments, labels).items(), key=lambda each: each[1])
        raise CodecError(
            f"too few trials: {rarest!r} has {count}, which leaves none to train on while it is "
            "tested; record at least 3 trials of each class, each in a row of its own"
        )
    unit, folds = found
    units = find_units(segments, labels)
    counts = count_by_class(units.members, labels)
    if unit == "trial" != units.name and sum(count > 2 for count in counts) > 1:
        # Cutting every bout for the sake of a class that has only one would flatter all classes.
        unit = f"{units.name} (a class that has only one counts as wrong)"
        folds = grouped_folds(labels, units.members, n_folds=_MOST_FOLDS, seed=seed)
    unit = split if unit == "group" else unit
    return f"{len(folds)} folds by {unit}, with the whole fit repeated in each", folds


def score_held_out(
    protocol: str,
    task: str,
    segments: Segments,
    folds: Sequence[Fold],
    tests: Iterable[tuple[Model, Segments]],
    *,
    batch: int = 1,
) -> HeldOut:
    """`tests` has, for each of the `folds` of `segments`, its model and what was held out."""
    units = find_units(segments, segments.labels[task])
    evidence = weigh_evidence(units, segments.labels[task], folds)
    if units.is_in_one_order and not evidence.confound:
        notify(ONE_ORDER)
    row_of_trial = dict(zip(segments.trials.tolist(), range(len(segments)), strict=True))
    columns = []
    for model, test in tests:
        got = roundtrip(model.profile, test, batch=batch)
        is_right = model.predict(got.values) == test.labels[task]
        raw_bits = test.raw_bits(model.profile)
        rows = [row_of_trial[name] for name in test.trials.tolist()]
        columns.append((rows, is_right, got.payload_bits, got.air_bits, raw_bits, got.flags))
    tested, is_right, payload_bits, air_bits, raw_bits, flags = (
        np.concatenate(each) for each in zip(*columns, strict=True)
    )
    labels, trials = segments.labels[task][tested], segments.trials[tested]
    members = units.members[tested]
    larger = (each[tested] for each in (segments.subjects, units.groups))
    clusters = next((each for each in larger if len(set(each)) >= FEWEST_CLUSTERS), members)
    scorer = Scorer(labels, clusters, trials, members)
    balanced = scorer.balanced_accuracy(is_right)
    return HeldOut(
        protocol=protocol,
        unit=evidence.unit,
        n_units=evidence.n_units,
        obstacle=evidence.obstacle,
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
