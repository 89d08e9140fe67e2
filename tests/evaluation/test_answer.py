"""What to send, and the tables and figures that back it."""

import csv
import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

import cmccodec.learning
from cmccodec import Profile
from cmccodec.datasets import dataset_from_arrays, load_dataset
from cmccodec.evaluation import Study, run_study
from cmccodec.evaluation.commands import write_command
from cmccodec.evaluation.plan import make_plan

GAINS = {"=rest": 10, "light": 25, "firm": 60, "full": 150}


def graded(n_subjects=1, *, gains=GAINS, spread=0.1, seed=0):
    """Four levels of force, which one bit cannot tell apart."""
    random = np.random.default_rng(seed)
    labels = np.concatenate([random.permutation(list(gains) * 10) for _ in range(n_subjects)])
    levels = np.array([gains[each] for each in labels]) * random.lognormal(0, spread, len(labels))
    emg = levels[:, None, None] * random.normal(size=(len(labels), 1, 128))
    subjects = np.arange(len(labels)) // (10 * len(gains))
    return dataset_from_arrays(labels, emg=emg, emg_rate=200, emg_adc_bits=12, subjects=subjects)


def study_of(dataset, **settings):
    quick = {"methods": ["amplitude"], "classifiers": ["lda"], "codings": ["fixed"], "hop": 0.64}
    return run_study(dataset, Study(**quick | {"permutations": 0} | settings), jobs=1)


def words_of(results):
    return " ".join(str(results).split())


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_cheapest_setting_that_does_as_well_is_chosen_with_its_rate_and_delay():
    results = study_of(graded(), bits=[1, 3, 8], batch=10)
    text = words_of(results)
    assert text.startswith("What to send: amplitude (3 bits) with lda")
    (row,) = (each for each in results.rows if each["bits"] == 3)
    assert f"{row['air_bits'] / 0.64:.4g} bits a second on air, a delay of 6.4 s" in text
    assert "chosen from 3 settings on these same scores" in text


def test_many_subjects_are_compared_by_students_paired_test():
    results = study_of(graded(5, spread=0.25), bits=[3, 8], batch=10)
    cheap, fine = ([r["balanced_accuracy"] for r in results.rows if r["bits"] == n] for n in (3, 8))
    low, high = stats.ttest_rel(fine, cheap).confidence_interval()
    assert low < 0 < low + high
    assert f"CI {100 * low:.1f} to {100 * high:.1f}, paired over 5 people" in words_of(results)


def test_nothing_is_recommended_for_noise():
    results = study_of(graded(gains={"a": 50, "b": 50}), bits=range(1, 9))
    assert str(results).startswith("What to send: nothing yet")


@pytest.mark.parametrize(
    "options", ["--method amplitude --bits 2", "--method fitted --budget 3 --batch 4"]
)
def test_the_suggested_command_makes_that_profile(cli, make_manifest, monkeypatch, options):
    manifest = make_manifest([["weak", "strong"] * 4] * 2, eeg=False)
    monkeypatch.chdir(manifest.parent)
    common = "--emg BR --segment 1 --hop 1 --coding fixed --permutations 0 --jobs 1 -o study"
    out = cli("bench", manifest.name, *options.split(), *common.split()).out
    (command,) = re.findall(r"^ +cmccodec (.*)", out, re.MULTILINE)
    assert cli(*shlex.split(command)).status == 0
    profile = Profile.load("model")
    assert (profile.emg.channels, profile.segment, profile.hop) == (("BR",), 1, 1)
    assert profile.max_bits == int(options.split()[3])
    if "amplitude" in options:
        assert (profile.feature_names, profile.quantisers[0].levels) == (("log_rms:BR",), 4)


def test_the_call_for_data_in_memory_makes_that_profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset = graded(2)
    (call,) = re.findall(r"^ +(cmccodec.*)", str(study_of(dataset, bits=[3])), re.MULTILINE)
    eval(call, {"cmccodec": cmccodec, "dataset": dataset})
    profile = Profile.load("model")
    assert (profile.feature_names, profile.max_bits, profile.hop) == (("log_rms:EMG1",), 3, 0.64)


def test_no_command_is_given_for_more_bits_than_fit_can_keep():
    assert "No command makes a profile of it" in words_of(study_of(graded(), bits=[9]))


def test_the_command_for_coherence_reads_the_recording_as_the_study_did(make_manifest):
    study = Study(methods=["cmc"], segments=[1], bits=[3], codings=["range"], permutations=0)
    words = ["trials.csv", "--subjects", "1", "--rate", "250", "--ignore-times"]
    plan = make_plan(load_dataset(make_manifest()), study)
    row = {"method": "cmc", "by_subject": [{"pair": ["C3", "BR"]}], "bits": 3, "coding": "range"}
    assert write_command(plan, row | {"segment_s": 1.0, "hop_s": 0.5}, words) == (
        "cmccodec encode RECORDING --rate 250 --ignore-times --eeg C3 --emg BR --bits 3 "
        "--coding range --segment 1 --hop 0.5 --save-profile profile.json -o out.cmc"
    )


@pytest.mark.parametrize("bits", [[1, 6], [6]])
def test_a_wide_interval_from_two_groups_does_not_hide_the_best_setting(bits):
    labels = np.array(list(GAINS) * 20)
    levels = np.array([GAINS[each] for each in labels], dtype=float)
    levels[43:60:4] = GAINS["firm"]  # Some trials of the second group fall short of full force.
    emg = levels[:, None, None] * np.random.default_rng(0).normal(size=(80, 1, 128))
    groups = np.arange(80) // 40
    dataset = dataset_from_arrays(labels, emg=emg, emg_rate=200, emg_adc_bits=12, groups=groups)
    results = study_of(dataset, bits=bits, permutations=9, classifiers=["linear-svm"])
    *coarse, fine = results.rows
    assert fine["balanced_low"] < fine["chance"] < 0.8 < fine["balanced_accuracy"]
    assert all(row["chance"] < row["balanced_low"] for row in coarse)
    text = words_of(results)
    assert text.startswith("What to send: amplitude (6 bits)")
    assert "not yet shown to beat chance" in text
    assert "Intervals also rest on how only 2 groups differ" in text


def test_the_metrics_follow_from_the_written_predictions(tmp_path):
    results = study_of(graded(spread=0.4), bits=[1, 4])
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "loss.svg").write_text("from an earlier study")
    results.save(tmp_path)
    table, recalls = (read_table(tmp_path / f"{name}.csv") for name in ("predictions", "recalls"))
    assert len({line["trial"] for line in table}) == len(table) == 40
    labels = [line["label"] for line in table]
    assert "'=rest" in labels
    for row, column in zip(results.rows, list(table[0])[-2:], strict=True):
        predicted = [line[column] for line in table]
        assert row["kappa"] == pytest.approx(metrics.cohen_kappa_score(labels, predicted))
        assert row["macro_f1"] == pytest.approx(
            metrics.f1_score(labels, predicted, average="macro")
        )
        own = {e["class"]: float(e["recall"]) for e in recalls if e["bits"] == str(row["bits"])}
        expected = metrics.recall_score(labels, predicted, labels=list(own), average=None)
        assert list(own.values()) == pytest.approx(expected)
    assert list(results.rows[0])[-3:] == ["kappa", "macro_f1", "air_bits_per_s"]

    assert Study(**results.settings["study"]).bits == (1, 4)

    texts = {
        path.stem: {each.text for each in ElementTree.parse(path).iterfind(".//{*}text")}
        for path in (tmp_path / "figures").iterdir()
    }
    assert set(texts) == {"bit-rate", "ratio", "spectra", "bits"}
    assert {"bits a second on air", "balanced accuracy", "1 b", "4 b"} < texts["bit-rate"]
    assert "EMG1 spectrum" in texts["spectra"]


def test_a_batch_shares_its_overhead_and_is_lost_as_one():
    methods = ["amplitude", "unquantised"]
    alone, floats = study_of(graded(), methods=methods, bits=[7]).rows
    assert (alone["air_bits"], floats["air_bits"]) == (48, 72)
    settings = {"bits": [7], "batch": 8, "loss_rates": [1]}
    batched, lost, _, floats = study_of(graded(), methods=methods, **settings).rows
    # Five bytes of overhead, a byte a frame and one to end; the few saturated frames take more.
    assert 14 <= batched["air_bits"] == lost["air_bits"] < 15
    assert (floats["air_bits"], batched["accuracy"]) == (37, alone["accuracy"])
    assert (lost["accuracy"], lost["kappa"]) == (0.25, 0)
