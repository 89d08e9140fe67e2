"""How often `bench` and `fit` find an effect in drifting noise, and how often a real one.

    python bench/calibration.py [--count 200] [--designs bouts,people] [--seed 0]

All is simulated. Each epoch is white noise on two channels, whose log gains are first-order
processes with a time constant of 15 to 60 s and a standard deviation of 0.3. The labels ignore it.
For the last column, one class is made louder. So that thousands of data sets take minutes, their
log RMS values enter the commands' own code as finished tables, with the default classifier.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from cmccodec import Profile
from cmccodec.datasets import load_dataset
from cmccodec.evaluation import Study, summary
from cmccodec.evaluation.cells import list_cells
from cmccodec.evaluation.plan import make_plan
from cmccodec.evaluation.problem import Question
from cmccodec.evaluation.scoring import score_cell
from cmccodec.features import TimeDomain
from cmccodec.learning import Model, make_classifier
from cmccodec.learning.fitting.held_out import outer_folds, score_held_out
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import Segments, setup_for
from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Value

RATE = 200
EPOCH_S = 2
DRIFT_SD = 0.3
EFFECT = 0.6  # In log gain: twice the drift's standard deviation.
CLASSES = np.array(list("ABCD"))
N_BLOCKS = 5  # The groups that a manifest's loader makes up for a lone recording.

# Only a description of two EMG channels: its trials are never read.
DATASET = replace(
    load_dataset("simulated").select(eeg=[]),
    tasks={"label": tuple(CLASSES.tolist())},
    segment_s=EPOCH_S,
)
SETUP = setup_for(DATASET)
FAMILY = TimeDomain(channels=DATASET.emg.channels, measures=("rms",), log=True)
PROFILE = Profile(
    **SETUP.to_plain(),
    features=(FAMILY,),
    values=tuple(Value(name=name) for name in FAMILY.names()),
    quantisers=(Quantiser(levels=256, low=-2, high=2),),
)


def in_random_order(random, n_epochs=100):
    return random.permutation(np.arange(n_epochs) % 2)


def in_bouts(random, n_bouts=20, n_classes=2):
    """Bouts of 10 to 30 epochs, each of another class than the last."""
    classes = np.cumsum(random.integers(1, n_classes, n_bouts)) + random.integers(n_classes)
    return np.repeat(classes % n_classes, random.integers(10, 31, n_bouts))


def drawn_bouts(random, n_bouts=20):
    return np.repeat(random.permutation(n_bouts) % 2, random.integers(10, 31, n_bouts))


def flickering(random, n_epochs=400):
    """Slow stages that change back and forth at their borders, so that bouts come in clusters."""
    return (first_order(random, n_epochs, 30) > 0).astype(int)


class Design(NamedTuple):
    """`recordings(random)` gives the classes of each recording's epochs."""

    description: str
    recordings: Callable
    split: str = "group"


DESIGNS = {
    "random": Design("100 trials in random order", lambda r: [in_random_order(r)]),
    "bouts": Design("20 alternating bouts of 10 to 30 epochs", lambda r: [in_bouts(r)]),
    "drawn": Design("20 such bouts in random order", lambda r: [drawn_bouts(r)]),
    "few-bouts": Design("10 alternating bouts", lambda r: [in_bouts(r, 10)]),
    "stages": Design("30 bouts of 4 classes", lambda r: [in_bouts(r, 30, 4)]),
    "flicker": Design("Stages that flicker at their borders", lambda r: [flickering(r)]),
    "nights": Design("3 recordings of 8 bouts", lambda r: [in_bouts(r, 8) for _ in range(3)]),
    "people": Design(
        "12 people with one label each",
        lambda _: [np.full(10, person % 2) for person in range(12)],
        split="subject",
    ),
    "eight": Design(
        "8 people with one label each",
        lambda _: [np.full(10, person % 2) for person in range(8)],
        split="subject",
    ),
    "blocks": Design("All of A, then all of B", lambda _: [np.repeat([0, 1], 30)]),
    "mixed": Design("20 bouts, `--split stratified`", lambda r: [in_bouts(r)], split="stratified"),
}


def first_order(random, n_times, time_constant):
    """Stationary, with a standard deviation of 1. The time constant is in samples."""
    kept = np.exp(-1 / time_constant)
    noise = random.normal(size=n_times)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, zi=[kept * random.normal()])[0]


def simulate(design, seed, effect):
    """The table of one data set, as from a manifest with no column `group`."""
    random = np.random.default_rng(seed)
    recordings = design.recordings(random)
    classes = np.concatenate(recordings)
    time_constant = random.uniform(15, 60) / EPOCH_S
    drift = [
        np.concatenate([first_order(random, len(each), time_constant) for each in recordings])
        for _ in FAMILY.channels
    ]
    noise = random.normal(size=(len(classes), len(drift), EPOCH_S * RATE))
    values = DRIFT_SD * np.transpose(drift) + np.log(noise.std(axis=-1))
    n, is_alone = len(classes), len(recordings) == 1
    names = np.repeat(range(len(recordings)), [len(each) for each in recordings]).astype(str)
    ranks = np.cumsum(classes[:, None] == range(len(CLASSES)), axis=0)[range(n), classes] - 1
    blocks = (ranks * N_BLOCKS // np.bincount(classes)[classes]).astype(str)
    return Segments(
        setup=SETUP,
        names=PROFILE.feature_names,
        values=values + effect * (classes == 1)[:, None],
        flags=np.zeros(n, int),
        labels={"label": CLASSES[classes]},
        subjects=names if design.split == "subject" else np.full(n, "1"),
        groups=blocks if is_alone else names,
        is_group_made_up=np.full(n, is_alone),
        recordings=names,
        trials=np.arange(n).astype(str),
        starts_s=np.full(n, np.nan),
        positions=np.zeros(n, int),
        n_in_trial=np.ones(n, int),
        roles=np.full(n, ""),
        cycles=np.full(n, -1),
        outside_hold=np.zeros(n, bool),
        skipped=Counter(),
    )


class Outcome(NamedTuple):
    is_significant: float
    covers_chance: float
    is_called_better: float
    is_not_judged: float


def through_bench(table, design, seed):
    study = Study(methods=["amplitude"], bits=[8], codings=["fixed"], seed=seed)
    plan = replace(make_plan(DATASET, study), tasks_across_subjects=("label",))
    question, (cell,) = Question("1", "label", design.split), list_cells(plan)
    rows, _ = score_cell(plan, question, cell, table, np.zeros(len(table), bool))
    (row,) = summary.over_subjects(rows)
    return Outcome(
        is_significant=(rows[0]["p_value"] or 1) < 0.05,
        covers_chance=row["balanced_low"] <= row["chance"] <= row["balanced_high"],
        is_called_better=summary.beats_chance(row),
        is_not_judged=bool(row["obstacle"]),
    )


def through_fit(table, _, seed):
    protocol, folds = outer_folds(table, "label", "group", seed=seed)
    decoded, labels = roundtrip(PROFILE, table).values, table.labels["label"]
    tests = (
        (
            Model(PROFILE, make_classifier().fit(decoded[train], labels[train])),
            table.take(test),
        )
        for train, test in folds
    )
    score = score_held_out(protocol, "label", table, folds, tests)
    low, high = score.balanced_interval
    covers_chance = low <= 1 / len(score.recalls) <= high
    return Outcome(np.nan, covers_chance, score.beats_chance, bool(score.obstacle))


def measure(route, design, seeds, *, effect=0.0):
    """The share of data sets with each outcome."""
    found = [route(simulate(design, seed, effect), design, seed) for seed in seeds]
    return Outcome(*np.mean(found, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=200, help="data sets without an effect")
    parser.add_argument("--designs", default=",".join(DESIGNS))
    parser.add_argument("--seed", type=int, default=0, help="of the first data set")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.count)
    print(
        "| design | through | p < 0.05 | interval covers chance | called better than chance "
        "| not judged | real effect found |\n|---|---|---|---|---|---|---|"
    )
    for design in (DESIGNS[name] for name in args.designs.split(",")):
        for name, route in (("bench", through_bench), ("fit", through_fit)):
            if route is through_fit and design.split == "stratified":
                continue
            cells = ["" if np.isnan(x) else f"{x:.1%}" for x in measure(route, design, seeds)]
            power = measure(route, design, seeds[::4], effect=EFFECT).is_called_better
            row = [design.description, f"`{name}`", *cells, f"{power:.0%}"]
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
