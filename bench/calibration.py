"""How often `bench` and `fit` find an effect in drifting noise, and how often a real one.

    python bench/calibration.py [--subjects 200] [--fits 100] [--designs bouts,people]

Every signal is simulated: white noise whose log gain is a first-order process, with a time constant
of 15 to 60 s and a standard deviation of 0.3. The labels ignore it. For the last column, one class
is made louder. Each design goes through a manifest, as a user's would.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from cmccodec import Notice
from cmccodec.datasets import load_dataset
from cmccodec.evaluation import Study, run_study
from cmccodec.learning import fit
from cmccodec.recordings import write_npz

RATE = 100
EPOCH_S = 2
CHANNELS = ["EMG1", "EMG2"]
DRIFT_SD = 0.3
EFFECT = 0.6  # In log gain: twice the drift's standard deviation.


def in_random_order(random, n_epochs=100):
    return random.permutation(np.arange(n_epochs) % 2)


def in_bouts(random, n_bouts=20, n_classes=2):
    """Bouts of 10 to 30 epochs, each of another class than the last."""
    classes = np.cumsum(random.integers(1, n_classes, n_bouts)) + random.integers(n_classes)
    return np.repeat(classes % n_classes, random.integers(10, 31, n_bouts))


def flickering(random, n_epochs=400):
    """Slow stages that change back and forth at their borders, so that bouts come in clusters."""
    return (first_order(random, n_epochs, 30) > 0).astype(int)


class Design(NamedTuple):
    """`recordings(random)` gives the classes of each recording's epochs."""

    description: str
    recordings: Callable
    split: str = "group"
    is_person_a_recording: bool = False


DESIGNS = {
    "random": Design("100 trials in random order", lambda r: [in_random_order(r)]),
    "bouts": Design("20 bouts of 10 to 30 epochs", lambda r: [in_bouts(r)]),
    "few-bouts": Design("10 such bouts", lambda r: [in_bouts(r, 10)]),
    "stages": Design("30 such bouts of 4 classes", lambda r: [in_bouts(r, 30, 4)]),
    "flicker": Design("Stages that flicker at their borders", lambda r: [flickering(r)]),
    "nights": Design("3 recordings of 8 bouts", lambda r: [in_bouts(r, 8) for _ in range(3)]),
    "people": Design(
        "12 people with one label each",
        lambda _: [np.full(10, person % 2) for person in range(12)],
        split="subject",
        is_person_a_recording=True,
    ),
    "blocks": Design("All of A, then all of B", lambda _: [np.repeat([0, 1], 30)]),
    "mixed": Design("20 bouts, `--split stratified`", lambda r: [in_bouts(r)], split="stratified"),
}


def first_order(random, n_times, time_constant):
    """Stationary, with a standard deviation of 1. The time constant is in samples."""
    kept = np.exp(-1 / time_constant)
    noise = random.normal(size=n_times)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, zi=[kept * random.normal()])[0]


def write_manifest(folder, design, seed, *, effect=0.0):
    """Write one data set of this design, with no column `group`."""
    random = np.random.default_rng(seed)
    lines = ["recording,onset,duration,label,subject,emg_bits"]
    for number, classes in enumerate(design.recordings(random)):
        is_loud = np.repeat(classes == 1, EPOCH_S * RATE)
        drift = first_order(random, len(is_loud), random.uniform(15, 60) * RATE)
        gains = 50 * np.exp(DRIFT_SD * drift + effect * is_loud)
        emg = gains * random.normal(size=(len(CHANNELS), len(gains)))
        write_npz(Path(folder, f"{number}.npz"), emg=emg, emg_names=CHANNELS, emg_rate=RATE)
        subject = number if design.is_person_a_recording else 0
        lines += (
            f"{number}.npz,{EPOCH_S * at},{EPOCH_S},{'ABCD'[each]},{subject},12"
            for at, each in enumerate(classes)
        )
    Path(folder, "manifest.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return Path(folder, "manifest.csv")


class Outcome(NamedTuple):
    is_significant: bool
    covers_chance: bool
    is_called_better: bool
    is_not_judged: bool


def through_bench(manifest, design):
    study = Study(
        methods=["amplitude"],
        classifiers=["lda"],
        splits=[design.split],
        segments=[EPOCH_S],
        hop=EPOCH_S,
        bits=[6],
        codings=["fixed"],
    )
    results = run_study(manifest, study, jobs=1)
    (row,) = results.rows
    (line,) = (each for each in str(results).splitlines() if each.startswith("amplitude  "))
    return Outcome(
        is_significant=(row["p_value"] or 1) < 0.05,
        covers_chance=row["balanced_low"] <= row["chance"] <= row["balanced_high"],
        is_called_better=not line.endswith(("chance", "inconclusive", "judged")),
        is_not_judged=line.endswith("judged"),
    )


def through_fit(manifest, _):
    settings = {"classifier": "lda", "inputs": "amplitude", "segment": EPOCH_S, "hop": EPOCH_S}
    score = fit(load_dataset(manifest), pool=True, **settings).held_out
    low, high = score.balanced_interval
    covers_chance = low <= 1 / len(score.recalls) <= high
    return Outcome(False, covers_chance, score.beats_chance, score.verdict == "cannot be judged")


def measure(route, design, seeds, *, effect=0.0):
    """The share of data sets with each outcome."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        found = [route(write_manifest(folder, design, s, effect=effect), design) for s in seeds]
    return Outcome(*np.mean(found, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--subjects", type=int, default=200, help="data sets through bench")
    parser.add_argument("--fits", type=int, default=100, help="data sets through fit")
    parser.add_argument("--designs", default=",".join(DESIGNS))
    parser.add_argument("--seed", type=int, default=0, help="of the first data set")
    args = parser.parse_args()
    print(
        "| design | through | p < 0.05 | interval covers chance | called better than chance "
        "| not judged | real effect found |\n|---|---|---|---|---|---|---|"
    )
    for design in (DESIGNS[name] for name in args.designs.split(",")):
        for name, route, count in (
            ("bench", through_bench, args.subjects),
            ("fit", through_fit, args.fits),
        ):
            if not count or (route is through_fit and design.split == "stratified"):
                continue
            seeds = range(args.seed, args.seed + count)
            cells = [f"{share:.1%}" for share in measure(route, design, seeds)]
            if route is through_fit:
                cells[0] = ""
            power = measure(route, design, seeds[: -(-count // 4)], effect=EFFECT).is_called_better
            row = [design.description, f"`{name}`", *cells, f"{power:.0%}"]
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
