"""What a profile costs its sender: the tables of docs/results.md that `cmccodec bench` cannot make.

    python bench/sender_costs.py myo [--data PATH] [--subjects A,B]
    python bench/sender_costs.py paper FILE EEG EMG

`myo` gives accuracy against the number of features, and the bits on air when the test trials are
joined into one recording. `paper` gives the bits on air of the paper's profile on a recording,
with tables trained on its first half and counted on its second.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from cmccodec import Profile
from cmccodec.analysis.extractor import Features, extract
from cmccodec.datasets import load_dataset
from cmccodec.learning import make_classifier
from cmccodec.learning.fitting import ProfileSearch, candidate_families
from cmccodec.learning.fitting.candidates import count_features
from cmccodec.learning.fitting.transitions import with_transitions_from
from cmccodec.learning.roundtrip import roundtrip, roundtrip_features
from cmccodec.learning.segments import segment_trials, setup_for
from cmccodec.profile import pack_profile
from cmccodec.recordings import open_signals

TASK, BUDGET, BATCH = "gesture", 12, 10
MOST_FEATURES = (8, 24, 64, None)
HOLDS_S = (5.0, 1.0)
PAPER_HOPS_S = (4.0, 0.5)


def without_transitions(profile):
    values = tuple(replace(value, transitions=None) for value in profile.values)
    return replace(profile, values=values, transitions=None)


def joined(trials, hold_s, rate):
    """One recording that takes `hold_s` of each trial in turn, and the label of each sample."""
    step = round(hold_s * rate)
    starts = range(0, max(trial.emg.shape[1] for trial in trials), step)
    pieces = [(t.emg[:, at : at + step], t.labels[TASK]) for at in starts for t in trials]
    labels = np.repeat([label for _, label in pieces], [emg.shape[1] for emg, _ in pieces])
    return np.hstack([emg for emg, _ in pieces]), labels


def measure_joined(profile, classifier, trials, hold_s):
    """A window that straddles two gestures has the label of its middle."""
    rate = profile.emg.rate
    emg, labels = joined(trials, hold_s, rate)
    features = extract(profile, profile.features, emg=emg)
    got = roundtrip_features(profile, features, batch=BATCH)
    middles = (np.arange(len(got.values)) * profile.hop + profile.segment / 2) * rate
    is_right = classifier.predict(got.values) == labels[middles.round().astype(int)]
    return 100 * is_right.mean(), got.air_bits.mean()


def measure_myo(args):
    dataset = load_dataset("myo", data=args.data, subjects=args.subjects)
    setup = setup_for(dataset)
    families = candidate_families(setup)
    by_limit, by_hold = defaultdict(list), defaultdict(list)
    for subject in tqdm(dataset.subjects, disable=None):
        trials = list(dataset.trials(subject))
        segments = segment_trials(trials, setup, families, tasks=[TASK])
        training, test = (segments.take(segments.roles == role) for role in ("train", "test"))
        for limit in MOST_FEATURES:
            search = ProfileSearch(training, training.labels[TASK], families, max_features=limit)
            choice = search.fit(BUDGET, batch=1 if limit else BATCH)
            classifier = make_classifier().fit(choice.examples, training.labels[TASK])
            plain = without_transitions(choice.profile)
            is_right = classifier.predict(roundtrip(plain, test).values) == test.labels[TASK]
            size = count_features(plain.features), len(pack_profile(plain))
            by_limit[limit].append((*size, 100 * is_right.mean()))
        tested = [trial for trial in trials if trial.role == "test"]
        for hold_s in HOLDS_S:
            by_hold[hold_s].append(measure_joined(choice.profile, classifier, tested, hold_s))
    print("| `--max-features` | features | bytes to announce | accuracy (%) |")
    for limit, rows in by_limit.items():
        print("| {} | {:.0f} | {:,.0f} | {:.1f} |".format(limit, *np.mean(rows, axis=0)))
    print("\n| a gesture lasts | accuracy (%) | bits on air |")
    for hold_s, rows in by_hold.items():
        print("| {:g} s | {:.1f} | {:.1f} |".format(hold_s, *np.mean(rows, axis=0)))


def measure_paper(args):
    signals = open_signals(args.file, eeg=[args.eeg], emg=[args.emg])
    eeg, emg = signals.read()
    rates = {"eeg_rate": signals.eeg.rate, "emg_rate": signals.emg.rate}
    print(
        "| hop | frames | alone | batched | with Huffman | and across frames | bytes to announce |"
    )
    for hop in PAPER_HOPS_S:
        fixed, huffman = (
            Profile.paper(eeg=[args.eeg], emg=[args.emg], hop=hop, coding=coding, **rates)
            for coding in ("fixed", "huffman")
        )
        features = extract(fixed, fixed.features, eeg=eeg, emg=emg)
        first, second = map(Features, *(np.array_split(each, 2) for each in features))
        across = with_transitions_from(huffman, roundtrip_features(huffman, first).values)
        ways = ((fixed, 1), (fixed, BATCH), (huffman, BATCH), (across, BATCH))
        bits = (roundtrip_features(each, second, batch=n).air_bits.mean() for each, n in ways)
        figures = " | ".join(f"{each:.1f}" for each in bits)
        print(f"| {hop:g} s | {len(second.flags)} | {figures} | {len(pack_profile(across)):,} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    tables = parser.add_subparsers(required=True)
    myo = tables.add_parser("myo")
    myo.add_argument("--data")
    myo.add_argument("--subjects", type=lambda text: text.split(","))
    myo.set_defaults(measure=measure_myo)
    paper = tables.add_parser("paper")
    for name in ("file", "eeg", "emg"):
        paper.add_argument(name)
    paper.set_defaults(measure=measure_paper)
    args = parser.parse_args()
    args.measure(args)


if __name__ == "__main__":
    main()
