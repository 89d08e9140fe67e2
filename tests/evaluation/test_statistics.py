import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score
from sklearn.neighbors import NearestCentroid
from sklearn.preprocessing import StandardScaler

from cmccodec.evaluation.permutation import nearest_mean_refit, permutation_p_value
from cmccodec.learning.splits import Fold, grouped_folds
from cmccodec.learning.statistics import Estimate, Scorer, combine_p_values, mean_over_subjects


def p_value(labels, groups, trials, predicted):
    fold = Fold(np.arange(0), np.arange(len(labels)))
    return permutation_p_value(
        labels, groups, trials, [fold], [predicted], refit=None, n_refits=0, seed=0
    )


@pytest.mark.parametrize("n_right", [0, 7, 19, 20])
def test_groups_that_agree_get_clopper_and_pearsons_interval(n_right):
    correct = np.tile(np.arange(20) < n_right, 3)
    scorer = Scorer(np.zeros(60), np.repeat([1, 2, 3], 20), np.arange(60))
    expected = stats.binomtest(3 * n_right, 60).proportion_ci()
    assert scorer.accuracy(correct) == pytest.approx((n_right / 20, *expected))


def test_more_windows_of_the_same_trials_do_not_narrow_an_interval():
    labels, groups, trials = np.arange(40) % 2, np.arange(40) // 10, np.arange(40)
    correct = np.random.default_rng(0).random(40) < 0.8
    once = Scorer(labels, groups, trials)
    many = Scorer(*(np.repeat(each, 50) for each in (labels, groups, trials)))
    assert many.accuracy(np.repeat(correct, 50)) == pytest.approx(once.accuracy(correct))
    assert many.balanced_accuracy(np.repeat(correct, 50)) == pytest.approx(
        once.balanced_accuracy(correct)
    )


def test_intervals_cover_the_truth_when_groups_differ():
    random = np.random.default_rng(1)
    groups = np.repeat(np.arange(6), 40)
    scorer = Scorer(np.arange(240) % 2, groups, np.arange(240))
    draws = [random.random(240) < random.beta(6, 2, 6)[groups] for _ in range(400)]
    for score in (scorer.accuracy, scorer.balanced_accuracy):
        assert np.mean([low <= 0.75 <= high for _, low, high in map(score, draws)]) > 0.92


def test_balanced_accuracy_and_majority_of_unequal_classes():
    random = np.random.default_rng(2)
    labels, predicted = np.repeat([0, 1], [221, 51]), (random.random(272) < 0.2).astype(int)
    scorer = Scorer(labels, np.arange(272) % 9, np.arange(272))
    assert scorer.majority == 0.8125
    assert scorer.balanced_accuracy(labels == predicted).value == pytest.approx(
        balanced_accuracy_score(labels, predicted)
    )


def test_subjects_are_joined_by_student_and_fisher():
    values = [0.7, 0.8, 0.75, 0.9, 0.6]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_over_subjects([Estimate(v, 0, 1) for v in values]) == pytest.approx(
        (0.75, *expected)
    )
    assert combine_p_values(values) == pytest.approx(stats.combine_pvalues(values).pvalue)


def test_two_good_subjects_do_not_get_an_interval_from_0_to_1():
    joined = mean_over_subjects([Estimate(0.8, 0.7, 0.9), Estimate(0.9, 0.8, 1.0)])
    assert joined == pytest.approx((0.85, 0.85 - 0.1 / 2**0.5, 0.85 + 0.1 / 2**0.5))


@pytest.mark.parametrize("n_windows", [1, 30])
def test_a_held_out_p_value_is_fishers_exact_test_of_the_trials(n_windows):
    labels, predicted = np.repeat(["a", "b"], 10), np.repeat(["a", "b", "a", "b"], [7, 3, 3, 7])
    columns = (labels, np.zeros(20), np.arange(20), predicted)
    expected = stats.fisher_exact([[7, 3], [3, 7]], alternative="greater").pvalue
    assert p_value(*(np.repeat(each, n_windows) for each in columns)) == pytest.approx(
        expected, abs=0.01
    )


def test_recognising_the_group_is_not_significant():
    groups = np.repeat([0, 1], 50)
    labels = np.repeat(["a", "b", "b", "a"], [40, 10, 40, 10])
    assert p_value(labels, groups, np.arange(100), np.array(["a", "b"])[groups]) == 1


def test_groups_of_one_class_are_permuted_whole():
    groups = np.repeat(np.arange(8), 10)
    labels = np.array(["a", "b"])[groups % 2]
    assert p_value(labels, groups, groups, labels) == pytest.approx(1 / 70, abs=0.004)


def test_a_fold_too_small_to_pass_gives_no_p_value():
    labels = np.array(["a", "b", "a", "b"])
    assert p_value(labels, np.zeros(4), np.arange(4), labels) is None


def cross_validated_p_value(effect, seed):
    labels, groups = np.arange(24) % 2, np.arange(24) // 4
    values = np.random.default_rng(seed).normal(size=(24, 2)) + effect * labels[:, None]
    folds = grouped_folds(labels, groups, n_folds=2)

    def refit(labels):
        means = ([values[a][labels[a] == c].mean(axis=0) for c in (0, 1)] for a, _ in folds)
        return [
            np.linalg.norm(values[test, None] - np.array(centres), axis=-1).argmin(axis=1)
            for centres, (_, test) in zip(means, folds, strict=True)
        ]

    return permutation_p_value(
        labels, groups, np.arange(24), folds, refit(labels), refit=refit, n_refits=99, seed=seed
    )


def test_cross_validated_p_values_are_rarely_small_by_chance_and_small_for_an_effect():
    by_chance = np.array([cross_validated_p_value(0, seed) for seed in range(80)])
    assert (by_chance < 0.05).mean() <= 0.1
    assert 0.4 < np.median(by_chance) <= 1
    assert cross_validated_p_value(2, 0) < 0.02


def test_the_quick_refit_is_the_nearest_centroid_under_the_shrunk_covariance():
    random = np.random.default_rng(3)
    labels = np.array(list("abc"))[np.arange(90) % 3]
    values = random.normal(size=(90, 5)) @ random.normal(size=(5, 5))
    fold = Fold(np.arange(50), np.arange(50, 90))
    scaled = StandardScaler().fit(values[:50]).transform(values)
    whitened = scaled @ np.linalg.cholesky(
        np.linalg.inv(scaled[:50].T @ scaled[:50] + 5 * np.eye(5))
    )
    expected = NearestCentroid().fit(whitened[:50], labels[:50]).predict(whitened[50:])
    (predicted,) = nearest_mean_refit([(values[:50], values[50:])], [fold])(labels)
    assert predicted.tolist() == expected.tolist()
