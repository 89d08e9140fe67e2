"""Data sets from arrays and from MNE's Epochs."""

import pickle
from collections import Counter

import mne
import numpy as np
import pytest

from cmccodec import CodecError, Notice
from cmccodec.datasets import dataset_from_arrays, dataset_from_epochs
from cmccodec.evaluation import Study, run_study
from cmccodec.learning import fit

pytestmark = pytest.mark.filterwarnings("ignore:raw E.G is counted")

LABELS = np.random.default_rng(0).permutation(24) % 2
EMG = 20 * np.random.default_rng(0).normal(size=(24, 2, 250)) * (1 + 2 * LABELS[:, None, None])
RUNS = np.arange(24) // 6


def from_arrays(labels=LABELS, **changes):
    return dataset_from_arrays(labels, **{"emg": EMG, "emg_rate": 250} | changes)


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "C4", "BR", "force"], 200, ["eeg", "eeg", "emg", "misc"])
    info["bads"] = ["C4"]
    samples = 1e-5 * np.random.default_rng(0).normal(size=(4, 6000))
    return mne.io.RawArray(samples, info, verbose="error")


def cut(raw, onsets_s, **options):
    events = [[round(200 * onset), 0, 1 + at % 2] for at, onset in enumerate(onsets_s)]
    return mne.Epochs(raw, events, {"grip": 1, "rest": 2}, 0, 2, verbose="error", **options)


def test_arrays_go_through_fit_and_a_study():
    dataset = pickle.loads(pickle.dumps(from_arrays(groups=RUNS)))
    assert fit(dataset, classifier="lda").held_out.balanced_accuracy > 0.95
    study = Study(methods=("recogniser",), classifiers=("lda",), permutations=0)
    assert run_study(dataset, study, jobs=1).rows[0]["balanced_accuracy"] > 0.95


def test_a_fixed_split_is_the_one_that_is_scored():
    """The test side's labels are swapped, so only this split gets every trial wrong."""
    is_test = RUNS == 3
    dataset = from_arrays(LABELS ^ is_test, split=np.where(is_test, "test", "train"))
    with pytest.warns(Notice, match="chance|judged"):
        held_out = fit(dataset, classifier="lda").held_out
    assert (held_out.n_trials, held_out.accuracy) == (6, 0)
    study = Study(methods=("recogniser",), classifiers=("lda",), permutations=0)
    assert [row["accuracy"] for row in run_study(dataset, study, jobs=1).rows] == [0]


def test_trials_keep_their_samples_labels_and_order():
    ragged = [trial[:, : 200 + at].copy() for at, trial in enumerate(EMG)]
    tasks = {"side": LABELS, "load": [2.0, np.nan, 0.5] * 8}
    dataset = from_arrays(tasks, emg=ragged, subjects=["s10", "s2"] * 12, emg_names=["a", "b"])
    ragged[1][:] = 0
    assert (dataset.subjects, dataset.tasks["load"]) == (("s2", "s10"), ("0.5", "2"))
    trials = list(dataset.select(emg=["b"]).trials("s2"))
    assert [trial.name for trial in trials] == [f"trial {at}" for at in range(1, 24, 2)]
    assert np.array_equal(trials[0].emg, EMG[1, 1:, :201])
    assert trials[0].labels == {"side": str(LABELS[1])} and trials[0].group_is_made_up


def test_the_fingerprint_follows_samples_labels_and_groups():
    changed = EMG.copy()
    changed[5, 1, 7] += 1
    sets = [
        from_arrays(),
        from_arrays(1 - LABELS),
        from_arrays(emg=changed),
        from_arrays(groups=RUNS),
    ]
    assert len({each.fingerprint() for each in [*sets, from_arrays()]}) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"emg": None}, "give eeg, emg or both"),
        ({"emg_rate": None}, "give emg_rate"),
        ({"emg": EMG[:, 0]}, r"emg\[:, None\]"),
        ({"emg": EMG.swapaxes(1, 2)}, "Is time the last axis"),
        ({"emg": EMG * 1j}, "real numbers"),
        ({"eeg": EMG[:5], "eeg_rate": 250}, "eeg has 5 trials, and emg has 24"),
        ({"emg_names": ["a"]}, "1 names for 2 channels"),
        ({"labels": LABELS[1:]}, "each of the 24 trials"),
        ({"labels": np.linspace(1, 9, 24)}, r"np.digitize\(labels, \[3.67, 6.33\]\)"),
        ({"groups": [None, *RUNS[1:]]}, "no value for trial 0"),
        ({"split": ["train", "dev"] * 12}, "got 'dev'"),
        ({"name": "way"}, "built-in"),
    ],
)
def test_mistakes_in_arrays_are_named(changes, message):
    with pytest.raises(CodecError, match=message):
        from_arrays(**changes)


def test_volts_and_a_wrong_rate_get_a_notice():
    with pytest.warns(Notice, match="seems to be in volts"):
        from_arrays(emg=1e-6 * EMG)
    with pytest.warns(Notice, match="0.5 s of EEG and 1 s of EMG"):
        from_arrays(eeg=EMG, eeg_rate=500)


def test_epochs_give_their_good_channels_in_microvolts(raw):
    raw.set_annotations(mne.Annotations([4.5], [0.2], ["BAD_cable"]))
    dataset = dataset_from_epochs(cut(raw, [0, 2, 4, 6, 9], baseline=None))
    trials = list(dataset.trials("1"))
    assert (dataset.eeg.channels, dataset.emg.channels, dataset.segment_s) == (("C3",), ("BR",), 2)
    found = [(trial.start_s, trial.labels["label"]) for trial in trials]
    assert found == [(0, "grip"), (2, "rest"), (6, "rest"), (9, "grip")]
    np.testing.assert_allclose(trials[2].emg, raw.get_data("BR", 1200, 1601, units="uV"))


@pytest.mark.parametrize("decim", [1, 2])
def test_epochs_that_share_samples_are_skipped(raw, decim):
    epochs, skipped = cut(raw, range(10), baseline=(0, 0.1), decim=decim), Counter()
    trials = dataset_from_epochs(epochs).trials("1", skipped=skipped)
    assert [trial.start_s for trial in trials] == [0, 2, 4, 6, 8]
    assert skipped == {"an overlap with an earlier trial": 5}


def test_serial_numbers_are_not_taken_for_times():
    epochs = mne.EpochsArray(1e-6 * EMG, mne.create_info(2, 250, "emg"), verbose="error")
    trials = list(dataset_from_epochs(epochs, LABELS, groups=RUNS).trials("1"))
    assert [(trial.group, trial.start_s) for trial in trials] == [(str(n), None) for n in RUNS]


def test_metadata_gives_labels_groups_and_subjects(raw):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"load": ["a", None, "b", "b"], "run": [1, 1, 2, 2], "who": "ann"})
    epochs = cut(raw, [0, 3, 6, 9], baseline=None, metadata=table)
    dataset = dataset_from_epochs(epochs, "load", groups="run", subjects="who", emg=["c3"])
    found = [(trial.labels.get("label"), trial.group) for trial in dataset.trials("ann")]
    assert found == [("a", "1"), (None, "1"), ("b", "2"), ("b", "2")] and dataset.eeg is None
    with pytest.raises(CodecError, match="Did you mean 'run'"):
        dataset_from_epochs(epochs, groups="runs")
    with pytest.raises(CodecError, match="expected MNE's Epochs, got RawArray"):
        dataset_from_epochs(raw)
