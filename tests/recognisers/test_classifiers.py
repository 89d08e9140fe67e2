import random
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from cmccodec import CodecError, Notice, Profile
from cmccodec.learning.classifiers import CLASSIFIER_NAMES, make_classifier, notify_rare_classes
from cmccodec.learning.classifiers._folds import held_out_rows, inner_folds
from cmccodec.learning.classifiers._genetic import evolve, fraction
from cmccodec.learning.model import Model

PROFILE = Profile.paper(eeg=["C3"], emg=["BR"])


def clouds(n_classes, n_rows, *, seed=0, distance=1.5):
    """Overlapping classes on a coarse grid, with columns of very different sizes and offsets."""
    rng = np.random.default_rng(seed)
    targets = np.arange(n_rows) % n_classes
    values = rng.standard_normal((n_rows, 8))
    values[np.arange(n_rows), targets] += distance
    values = np.round(4 * values) * np.logspace(-2, 2, 8) + np.linspace(0, 300, 8)
    return values, np.array(list("dcba"))[targets]


def quick(name, seed=0):
    classifier = make_classifier(name, seed=seed)
    return classifier.set_params(population=4, generations=2) if "genetic" in name else classifier


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("name", CLASSIFIER_NAMES)
def test_a_stored_model_predicts_as_the_library_does(name, n_classes, tmp_path):
    values, labels = clouds(n_classes, 120)
    classifier = quick(name).fit(values, labels, groups=np.arange(120) // 60)
    Model(PROFILE, classifier).save(tmp_path)
    model = Model.load(tmp_path)
    unseen, truth = clouds(n_classes, 1000, seed=1)
    expected = classifier.predict(unseen)
    assert np.array_equal(model.predict(unseen), expected)
    assert [model.predict(row) for row in unseen[:20]] == list(expected[:20])
    assert np.mean(expected == truth) > 1 / n_classes + 0.1


def test_the_svm_tree_is_a_knock_out_among_svms_trained_pair_by_pair():
    values, labels = clouds(4, 200, distance=0.5)
    unseen, _ = clouds(4, 150, seed=1, distance=0.5)
    scale = StandardScaler().fit(values).transform
    winners = {}
    for pair in combinations("abcd", 2):
        rows = np.isin(labels, pair)
        svm = SVC(gamma=1 / 8).fit(scale(values[rows]), labels[rows])
        winners[pair] = svm.predict(scale(unseen))
    expected = []
    for row in range(len(unseen)):
        standing = list("abcd")
        while len(standing) > 1:
            standing.pop(-1 if winners[standing[0], standing[-1]][row] == standing[0] else 0)
        expected += standing
    assert list(make_classifier("rbf-svm").fit(values, labels).predict(unseen)) == expected


def test_the_small_forest_has_ten_trees_of_depth_six():
    forest = make_classifier("small-forest").fit(*clouds(4, 400)).estimator_
    assert isinstance(forest, RandomForestClassifier)
    assert [tree.get_depth() for tree in forest.estimators_] == [6] * 10


def test_the_grid_search_finds_the_depth_that_a_problem_needs():
    values = np.random.default_rng(0).uniform(size=(400, 1))
    halves, stripes = (values[:, 0] * 2).astype(int), (values[:, 0] * 24).astype(int) % 2
    groups = np.arange(400) % 2
    assert make_classifier("forest").fit(values, halves, groups=groups).depth_ == 4
    assert make_classifier("forest").fit(values, stripes, groups=groups).depth_ > 4


def test_the_genetic_svm_keeps_what_matters_and_drops_noise():
    values = np.random.default_rng(0).standard_normal((160, 12))
    labels = values[:, 3] * values[:, 8] > 0
    svm = make_classifier("genetic-svm").fit(values, labels, groups=np.arange(160) % 2)
    assert svm.support_[[3, 8]].all()
    assert svm.support_.sum() <= 5
    assert svm.history_ == sorted(svm.history_)
    assert svm.history_[-1] > svm.history_[0]


def test_evolution_beats_as_many_random_guesses_and_leaves_the_shared_generator_alone():
    wanted = np.arange(40) % 3 == 0
    before = random.getstate()
    _, history = evolve(
        lambda genes: np.mean(genes.support == wanted),
        n_features=40,
        n_setting_bits=0,
        population=20,
        generations=25,
        seed=0,
    )
    guesses = np.random.default_rng(0).integers(2, size=(500, 40))
    assert history[-1] > (guesses == wanted).mean(axis=1).max() + 0.05
    assert random.getstate() == before


def test_settings_are_in_gray_code():
    codes = [tuple(map(int, f"{n ^ n >> 1:05b}")) for n in range(32)]
    assert [fraction(code) for code in codes] == [n / 31 for n in range(32)]


@pytest.mark.parametrize("name", ["genetic-svm", "genetic-mlp", "xgboost", "small-forest"])
def test_a_seed_repeats_exactly_and_another_differs(name):
    values, labels = clouds(3, 60)
    first, again, other = (
        Model(PROFILE, clone(quick(name, seed)).fit(values, labels, groups=np.arange(60) // 30))
        for seed in (1, 1, 2)
    )
    assert first.to_json() == again.to_json() != other.to_json()


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 9)), min_size=3, max_size=60))
def test_no_group_is_on_both_sides_of_an_inner_split(rows):
    labels, groups = np.array(rows).T
    masks = list(held_out_rows(np.unique(labels, return_inverse=True)[1], groups))
    assert np.array_equal(np.sum(masks, axis=0), np.ones(len(rows)))
    for is_test in masks:
        assert not set(groups[is_test]) & set(groups[~is_test])


def test_two_trials_a_class_are_enough_to_tune_and_one_is_not():
    targets, trials = np.repeat([0, 0, 1, 1, 2, 2], 5), np.repeat(range(6), 5)
    values = np.c_[trials, targets].astype(float)
    assert len(inner_folds(values, targets, trials)) == 2
    with pytest.warns(Notice, match="too few separate trials"):
        svm = make_classifier("genetic-svm").fit(values, targets, groups=targets)
    assert svm.support_.all()
    assert svm.score(values, targets) == 1


def rare_class(n_classes, seed):
    """Class 0 has one row in 25, and overlaps the others."""
    rng = np.random.default_rng(seed)
    targets = np.where(np.arange(500) % 25, 1 + np.arange(500) % (n_classes - 1), 0)
    values = rng.standard_normal((500, 8))
    values[:, 0] += 1.5 * targets
    return values, targets


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", ["linear-svm", "lda", "rbf-svm", "genetic-mlp"])
def test_balancing_finds_a_rare_class_and_is_stored(name, n_classes):
    unseen, truth = rare_class(n_classes, 1)
    recall = {}
    for weight in (None, "balanced"):
        classifier = quick(name).set_params(class_weight=weight).fit(*rare_class(n_classes, 0))
        predicted = Model(PROFILE, classifier).predict(unseen).astype(int)
        assert np.array_equal(predicted, classifier.predict(unseen))
        recall[weight] = np.mean(predicted[truth == 0] == 0)
    assert recall["balanced"] > recall[None] + 0.1


@pytest.mark.parametrize("name", ["lda", "small-forest", "xgboost"])
def test_a_weight_for_each_class_moves_decisions_towards_it(name):
    values, labels = clouds(2, 200, distance=0.3)
    unseen, _ = clouds(2, 200, seed=1, distance=0.3)
    light, heavy = (
        make_classifier(name, class_weight={"c": weight}).fit(values, labels).predict(unseen)
        for weight in (0.05, 20)
    )
    assert np.mean(heavy == "c") > np.mean(light == "c") + 0.1


def test_a_rare_class_gets_a_notice_unless_it_is_weighted(recwarn):
    labels = ["N2"] * 90 + ["REM"] * 10
    notify_rare_classes(labels, "lda", "balanced")
    notify_rare_classes(labels, "forest", None)
    notify_rare_classes(labels[70:], "lda", None)
    assert not recwarn
    with pytest.warns(Notice, match="'REM' 10.0%.*--class-weight balanced"):
        notify_rare_classes(labels, "lda", None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["linear-svm", "rbf-svm"])
def test_estimators_follow_the_conventions_of_scikit_learn(name):
    check_estimator(make_classifier(name))


def test_mistakes_are_named():
    with pytest.raises(CodecError, match="Did you mean 'genetic-svm'"):
        make_classifier("genetic_svm")
    with pytest.raises(CodecError, match="got 'equal'"):
        make_classifier(class_weight="equal")
    with pytest.raises(CodecError, match="Did you mean 'REM'"):
        make_classifier(class_weight={"rem": 2}).fit(np.eye(2), ["REM", "W"])
    with pytest.raises(CodecError, match="above 0"):
        make_classifier(class_weight={"REM": 0}).fit(np.eye(2), ["REM", "W"])
    with pytest.raises(CodecError, match="one class: a"):
        make_classifier().fit(np.eye(3), ["a"] * 3)
    with pytest.raises(CodecError, match="has not been fitted"):
        Model(PROFILE, make_classifier())
    with pytest.raises(CodecError, match="SVC cannot be stored"):
        Model(PROFILE, SVC())
    with pytest.raises(CodecError, match=r"fitted to 3 values.*have 8"):
        Model(PROFILE, make_classifier().fit(np.eye(3), list("abc")))
