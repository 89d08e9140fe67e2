"""Small data sets in memory, in which the truth is known."""

from dataclasses import dataclass

import numpy as np

from cmccodec.datasets import Dataset, SignalInfo, Trial
from cmccodec.learning.fitting import candidate_families
from cmccodec.learning.segments import setup_for
from tests.segments import segments_of

RATE = 200.0
CHANNELS = ("A", "B", "C", "D")
# D says nothing about the grip.
GAINS = {"rest": (1, 1, 1, 1), "fist": (4, 1, 2, 1), "pinch": (1, 4, 2, 1), "point": (2, 2, 6, 1)}


def grip(label, random, *, seconds=1.5, spread=0.08):
    gains = np.array(GAINS[label]) * random.lognormal(sigma=spread, size=len(CHANNELS))
    return 10 * gains[:, np.newaxis] * random.standard_normal((len(gains), round(seconds * RATE)))


def grip_trials(*, n_groups=4, labels=tuple(GAINS), seed=0, n_test_groups=0, **signal):
    random = np.random.default_rng(seed)
    roles = ["train"] * n_groups + ["test"] * n_test_groups if n_test_groups else [None] * n_groups
    return [
        Trial(
            name=f"{label} {group}",
            subject="1",
            group=str(group),
            labels={"grip": label},
            emg=grip(label, random, **signal),
            role=role,
        )
        for group, role in enumerate(roles)
        for label in labels
    ]


@dataclass
class _Reader:
    trials: list

    def parts(self, subject):
        return ("all",)

    def read(self, subject, part):
        return (trial for trial in self.trials if trial.subject == subject)


def dataset_of(trials):
    return Dataset(
        name="grips",
        credit="Simulated.",
        synchronous=False,
        subjects=tuple(dict.fromkeys(trial.subject for trial in trials)),
        tasks={"grip": tuple(GAINS)},
        emg=SignalInfo(CHANNELS, RATE, 12),
        segment_s=0.25,
        hop_s=0.125,
        split="published" if trials[0].role else "group",
        _reader=_Reader(trials),
    )


def candidates_of(trials, **options):
    """The segments, their labels and the families, as `ProfileSearch` takes them."""
    dataset = dataset_of(trials)
    families = candidate_families(setup_for(dataset), **options)
    segments = segments_of(dataset, "1", families)
    return segments, segments.labels["grip"], families
