"""Designs in which trials are not independent. Here the class "strong" is really louder."""

import json
from contextlib import nullcontext

import numpy as np
import pytest

from cmccodec import Notice
from cmccodec.datasets import dataset_from_arrays
from cmccodec.evaluation import Study, run_study
from cmccodec.features import TimeDomain
from cmccodec.learning import fit
from cmccodec.learning.splits import make_folds
from cmccodec.learning.units import count_labellings, find_units, weigh_evidence
from tests.segments import segments_of

CLASSES = {"w": "weak", "s": "strong", "r": "rare"}
BOUTS = ("w" * 5 + "s" * 7) * 6


def dataset_of(letters, *, n_times=100, **columns):
    gains = np.array([{"w": 20, "s": 80, "r": 5}[each] for each in letters])
    emg = gains[:, None, None] * np.random.default_rng(0).normal(size=(len(gains), 1, n_times))
    labels = [CLASSES[each] for each in letters]
    return dataset_from_arrays(labels, emg=emg, emg_rate=200, emg_adc_bits=12, **columns)


def study_of(dataset, **settings):
    quick = {"methods": ["amplitude"], "bits": [4], "codings": ["fixed"], "permutations": 0}
    return run_study(dataset, Study(**quick | {"segments": [0.5], "hop": 0.5} | settings), jobs=1)


def fit_of(dataset, **settings):
    return fit(dataset, classifier="lda", inputs="amplitude", segment=0.5, hop=0.5, **settings)


def table_of(letters, **columns):
    family = TimeDomain(channels=("EMG1",), measures=("rms",))
    table = segments_of(dataset_of(letters, n_times=128, **columns), "1", [family])
    return table, table.labels["label"]


@pytest.mark.parametrize(
    ("letters", "groups", "name", "count"),
    [
        ("wswwsswsswwswssw", None, "trial", 16),
        ("ws" * 8, None, "trial", 16),
        (BOUTS, None, "bout", 12),
        (BOUTS, np.arange(72) // 24, "bout", 12),
        (BOUTS, np.arange(72) % 5, "bout", 12),
        ("ws" * 12, np.arange(24) % 8, "group", 8),
        ("wwwsss", None, "bout", 2),
        ("w" * 12 + "s" * 12, np.arange(24) // 3, "recording", 8),
    ],
)
def test_the_order_of_the_labels_decides_the_unit(letters, groups, name, count):
    units = find_units(*table_of(letters, groups=groups))
    assert (units.name, len(set(units.members))) == (name, count)


def test_made_up_groups_are_redrawn_so_that_no_bout_is_on_both_sides():
    table, labels = table_of(BOUTS)
    bouts = np.cumsum(labels != np.roll(labels, 1))
    assert any(len(set(table.groups[bouts == each])) > 1 for each in set(bouts))
    folds = make_folds(table, "label", "group")
    for train, test in folds:
        assert not set(bouts[train]) & set(bouts[test])
        assert len(train) + len(test) == len(table)
    assert not weigh_evidence(find_units(table, labels), labels, folds).obstacle


def test_a_bout_that_a_given_split_cuts_is_tested_and_not_trained_on():
    table, _ = table_of(BOUTS, split=["train"] * 39 + ["test"] * 33)
    ((train, test),) = make_folds(table, "label", "given")
    assert (list(train), list(test)) == (list(range(36)), list(range(39, 72)))


def test_labellings_are_counted_within_blocks_and_up_to_swaps():
    assert count_labellings([[4, 4]]) == 70
    assert count_labellings([[4, 4]], up_to_swaps=True) == 35
    assert count_labellings([[2, 1], [1, 1]], up_to_swaps=True) == 6


def test_bouts_are_named_in_every_output(tmp_path):
    results = study_of(dataset_of(BOUTS))
    results.save(tmp_path)
    assert "Independent units: 12 bouts" in str(results)
    assert "Independent units: 12 bouts" in (tmp_path / "report.html").read_text("utf-8")
    assert "<b>amplitude (4 bits)" in (tmp_path / "report.html").read_text("utf-8")
    assert ",bout 12," in (tmp_path / "predictions.csv").read_text("utf-8")
    (units,) = json.loads((tmp_path / "settings.json").read_text("utf-8"))["units"]
    assert (units["unit"], units["count"]) == ("bout", 12)
    # Twelve perfect bouts support no more than twelve perfect trials would.
    assert results.rows[0]["balanced_low"] == pytest.approx(0.025 ** (1 / 12))
    fitted = fit_of(dataset_of(BOUTS))
    assert "12 bouts" in fitted.account
    assert fitted.held_out.beats_chance


@pytest.mark.parametrize(
    ("letters", "n_times", "split"),
    [("w" * 15 + "s" * 15, 100, "group"), ("ws" * 4, 1200, "time"), (BOUTS, 100, "stratified")],
)
def test_class_and_time_confounded_get_a_warning_and_no_verdict(letters, n_times, split, tmp_path):
    with pytest.warns(Notice, match="class and time are confounded"):
        results = study_of(dataset_of(letters, n_times=n_times), splits=[split], permutations=9)
    assert (results.rows[0]["accuracy"], results.rows[0]["p_value"]) == (1, None)
    assert str(results).startswith("What to send: cannot be judged")
    if split == "group":
        results.save(tmp_path)
        assert "better than chance" not in (tmp_path / "report.html").read_text("utf-8")
        with pytest.warns(Notice, match="class and time are confounded"):
            assert fit_of(dataset_of(letters)).held_out.verdict == "cannot be judged"


def test_a_confounded_subject_is_left_out_of_the_verdict():
    dataset = dataset_of(BOUTS + "w" * 9 + "s" * 9, subjects=["A"] * 72 + ["B"] * 18)
    with pytest.warns(Notice, match="for subject B, class and time are confounded"):
        text = " ".join(str(study_of(dataset)).split())
    assert "confounded for 1 of them" in text
    assert "(95% CI 73.5–100.0)" in text


def test_four_bouts_cannot_be_judged():
    text = " ".join(str(study_of(dataset_of("wwwwwwssssss" * 2))).split())
    assert "cannot be judged, because with only 4 bouts" in text


def test_a_class_of_one_bout_does_not_make_fit_cut_the_others():
    with pytest.warns(Notice, match="rare"):
        score = fit_of(dataset_of(BOUTS + "rrrr")).held_out
    assert (score.unit, score.obstacle) == ("bout", "")
    assert score.recalls == {"rare": 0, "strong": 1, "weak": 1}


@pytest.mark.parametrize("column", ["subjects", "groups"])
def test_eight_people_with_one_label_each_are_eight_observations(column):
    dataset = dataset_of("w" * 24 + "s" * 24, **{column: np.arange(48) // 6})
    with pytest.warns(Notice) if column == "subjects" else nullcontext():
        (row,) = study_of(dataset, permutations=99, classifiers=["lda"]).rows
    assert (row["chance"], row["balanced_accuracy"], row["n_segments"]) == (0.5, 1, 48)
    assert row["balanced_low"] == pytest.approx(0.025 ** (1 / 8))
    assert row["p_value"] == pytest.approx(2 / 70 + 0.005)
    score = fit_of(dataset, pool=True).held_out
    assert score.balanced_interval[0] == pytest.approx(0.025 ** (1 / 8))


def test_recordings_that_all_have_one_order_are_judged_with_a_notice():
    dataset = dataset_of("wwwwssss" * 5, groups=np.arange(40) // 8)
    with pytest.warns(Notice, match="confounded within each recording"):
        assert str(study_of(dataset)).startswith("What to send: amplitude")
    with pytest.warns(Notice, match="confounded within each recording"):
        assert fit_of(dataset).held_out.beats_chance


@pytest.mark.parametrize(
    ("files", "is_confounded"),
    [
        (["wr" * 6, "sr" * 6], True),
        (["wsr" * 6, "r" * 3], False),
        (["wr" * 6, "sr" * 6] * 2, False),
    ],
)
def test_a_recording_for_each_class_is_confounded_even_with_rest_between(files, is_confounded):
    groups = np.repeat(range(len(files)), [len(each) for each in files])
    table, labels = table_of("".join(files), groups=groups)
    folds = make_folds(table, "label", "stratified")
    confound = weigh_evidence(find_units(table, labels), labels, folds).confound
    assert ("most classes have a single recording" in confound) == is_confounded
