"""Users' own estimators and profiles, and class weights."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cmccodec import CodecError, Notice, Profile
from cmccodec.datasets import dataset_from_arrays
from cmccodec.evaluation import Study, run_study
from cmccodec.features import TimeDomain
from cmccodec.features.base.setup import Signal
from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Value

QUICK = {"bits": [6], "codings": ["fixed"], "permutations": 0}
# Its channels are in another order than the data's, and it has a grid of its own.
BY_HAND = Profile(
    emg=Signal(channels=("FD", "BR"), rate=250),
    segment=1,
    hop=0.5,
    features=(TimeDomain(channels=("BR",), measures=("rms",)),),
    values=(Value(name="rms:BR"),),
    quantisers=(Quantiser(levels=2, high=200),),
)


def rows_of(dataset, **settings):
    return run_study(dataset, Study(**QUICK | {"methods": ["amplitude"]} | settings), jobs=1).rows


def test_any_estimator_is_compared_on_the_same_folds_and_left_unfitted(make_manifest):
    pipeline = make_pipeline(StandardScaler(), KNeighborsClassifier(1))
    given = ["lda", pipeline, DummyClassifier(), DummyClassifier(strategy="most_frequent")]
    rows = rows_of(make_manifest(), classifiers=given)
    assert [(row["classifier"], row["accuracy"]) for row in rows] == [
        ("lda", 1),
        ("StandardScaler+KNeighborsClassifier", 1),
        ("DummyClassifier", 0.5),
        ("DummyClassifier 2", 0.5),
    ]
    assert not hasattr(pipeline[-1], "classes_")


def test_named_estimators_serve_a_fitted_profile_and_may_need_numbered_classes(make_manifest):
    boosted = pytest.importorskip("xgboost").XGBClassifier(n_estimators=3, min_child_weight=0)
    settings = {"methods": ["fitted"], "budgets": [2], "classifiers": {"mine": boosted}}
    (row,) = rows_of(make_manifest([["weak", "strong"] * 4] * 2, eeg=False), **settings)
    assert (row["classifier"], row["max_payload_bits"] <= 2) == ("mine", True)
    assert row["accuracy"] > 0.85


def test_a_random_estimator_is_seeded_and_a_changed_one_is_not_taken_from_the_cache(
    make_manifest, tmp_path
):
    manifest = make_manifest()

    def rows(estimator):
        study = Study(methods=["cmc"], classifiers={"mine": estimator}, **QUICK)
        return run_study(manifest, study, cache=tmp_path / "cache", jobs=1).rows

    assert rows(ExtraTreesClassifier(1)) == rows(ExtraTreesClassifier(1)) != rows(DummyClassifier())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([LinearRegression()], "no class; use a classifier"),
        ([KNeighborsClassifier(99)], "KNeighborsClassifier could not predict"),
        ([LogisticRegression(C=-1)], "could not be trained: The 'C' parameter"),
        ([LogisticRegression], r"such as SVC\(\)"),
        (LogisticRegression(), "must be a list"),
    ],
)
def test_an_estimator_that_cannot_serve_is_named(make_manifest, given, message):
    with pytest.raises(CodecError, match=message):
        rows_of(make_manifest(), classifiers=given)


def test_a_given_profile_scores_as_the_method_that_it_equals(make_manifest):
    profile = Profile.paper(eeg=["C3"], emg=["BR"], eeg_rate=250, emg_rate=250, segment=2)
    cmc, own = rows_of(make_manifest(), methods=["cmc"], profiles={"paper": profile})
    assert (own["method"], own["features"]) == ("profile", "profile paper")
    for name in ("kappa", "air_bits", "raw_bits", "ci_low", "n_segments"):
        assert own[name] == cmc[name]


def test_a_saved_profile_keeps_its_own_channels_and_grid(cli, make_manifest, tmp_path):
    BY_HAND.save(path := tmp_path / "mine.json")
    options = ["--method", "amplitude", "--bits", "6", "--jobs", "1", "-o", tmp_path / "study"]
    status, out, err = cli("bench", make_manifest(), "--profile", path, *options)
    assert status == 0, err
    assert "if it was fitted to trials that are tested here" in err
    (line,) = (each.split() for each in out.splitlines() if each.startswith("profile "))
    assert {"96", "100.00%"} < set(line)  # Six bytes, twice a second.
    assert "72 segments from 24 trials" in out


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ({"rate": 500}, "expects EMG at 500 Hz, and manifest.csv has it at 250 Hz"),
        ({"channels": ("BR", "TA")}, "does not fit: .* no channel 'TA'"),
    ],
)
def test_a_profile_for_other_signals_is_refused(make_manifest, signal, message):
    with pytest.raises(CodecError, match=message):
        rows_of(make_manifest(), profiles=[replace(BY_HAND, emg=replace(BY_HAND.emg, **signal))])


def test_class_weights_find_a_rare_class_and_a_notice_suggests_them():
    random = np.random.default_rng(0)
    is_rare = random.permutation(160) < 16
    gains = 50 * random.lognormal(0.3 * is_rare, 0.25)
    emg = gains[:, None, None] * random.normal(size=(160, 1, 128))
    labels = np.where(is_rare, "rare", "usual")
    dataset = dataset_from_arrays(labels, emg=emg, emg_rate=200, emg_adc_bits=12)
    classifiers = ["linear-svm", LogisticRegression()]
    with pytest.warns(Notice, match="'rare' 10.0%.*--class-weight"):
        plain = rows_of(dataset, classifiers=classifiers)
    weighted = rows_of(dataset, classifiers=classifiers, class_weight="balanced")
    for before, after in zip(plain, weighted, strict=True):
        assert after["balanced_accuracy"] > before["balanced_accuracy"] + 0.08
