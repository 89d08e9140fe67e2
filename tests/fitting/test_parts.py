"""The parts of the search, each against an oracle."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import NearestCentroid

from cmccodec import CodecError
from cmccodec.analysis.extractor import check_families
from cmccodec.features import Signal
from cmccodec.features.base.setup import Setup
from cmccodec.learning.fitting import candidate_families, quantising
from cmccodec.learning.fitting.allocation import allocate_bits
from cmccodec.learning.fitting.candidates import blocks_of, matching_names, narrowed
from cmccodec.learning.fitting.discriminant import Gaussians
from cmccodec.learning.fitting.trained_axes import even_points, train_axes
from cmccodec.learning.fitting.validation import score_margins, settle
from cmccodec.learning.splits import inner_folds
from cmccodec.wire.quantisers import QuantiserBank
from tests.fitting.helpers import candidates_of, grip_trials


def decode(quantisers, values):
    bank = QuantiserBank(quantisers, range(len(quantisers)))
    return bank.dequantise(bank.quantise(values)[0])


def test_lloyd_max_finds_the_known_optimum_for_a_gaussian():
    values = np.random.default_rng(0).standard_normal(200_000)
    points = quantising.lloyd_max(values, 2).points
    assert points == pytest.approx([-1.510, -0.4528, 0.4528, 1.510], abs=0.02)


@pytest.mark.parametrize("fit", [quantising.uniform, quantising.lloyd_max])
@pytest.mark.parametrize("values", [[0, 0], [-12, -12], [1e-7, 1e-7, 3e-7], [5, 6, 6, 1e6]])
def test_quantisers_cover_degenerate_training_values(fit, values):
    quantiser = fit(np.array(values, dtype=float), 8)
    assert quantiser.low < min(values) <= max(values) < quantiser.high


def test_discriminants_are_those_of_scikit_learn():
    random = np.random.default_rng(1)
    targets = np.arange(400) % 4
    values = random.normal(size=(4, 7))[targets] + random.normal(size=(400, 7)) @ random.random(
        (7, 7)
    )
    ours = Gaussians(values, targets, 1e-9).axes()
    theirs = LinearDiscriminantAnalysis(solver="eigen").fit(values, targets).scalings_
    for axis in range(3):
        assert subspace_angles(ours.weights[:, [axis]], theirs[:, [axis]]) < 1e-4
    points = ours.apply(values)
    within = np.mean([np.cov(points[targets == each].T, bias=True) for each in range(4)], axis=0)
    assert within == pytest.approx(np.eye(3), abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_allocation_comes_close_to_an_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    means = random.normal(size=(3, 4)) * [2, 1.5, 1, 0.3]
    mixing = random.normal(size=(4, 4)) / 3
    covariance, spans = np.eye(4) + mixing @ mixing.T, np.ptp(means, axis=0) + 5

    def bound(bits):
        bits = np.array(bits)
        noisy = covariance + np.diag(np.where(bits > 0, (spans / 2.0**bits) ** 2 / 12, 1e12))
        gaps = (a - b for a, b in combinations(means, 2))
        return sum(np.exp(-gap @ np.linalg.solve(noisy, gap) / 8) for gap in gaps)

    bits = allocate_bits(means, covariance, spans, least=np.zeros(4, int), budget=7)
    assert bits.sum() <= 7
    assert bound(bits) < 1.06 * min(bound(b) for b in product(range(8), repeat=4) if sum(b) <= 7)


def test_allocation_keeps_its_floor_and_spends_nothing_on_a_useless_value():
    means = np.array([[0, 0, 0], [3.0, 0, 0]])
    bits = allocate_bits(means, np.eye(3), np.full(3, 8.0), least=np.array([0, 4, 0]), budget=64)
    assert bits[0] >= 3
    assert bits[1:].tolist() == [4, 0]


def test_trained_axes_lose_less_than_rounded_discriminants():
    random = np.random.default_rng(2)
    targets = np.arange(4200) % 7
    values = 2.5 * random.normal(size=(7, 6))[targets] + random.normal(size=(4200, 6))
    points = Gaussians(values[:2100], targets[:2100], 0.01).axes().apply(values)

    def error(sent):
        receiver = NearestCentroid().fit(sent[:2100], targets[:2100])
        return 1 - receiver.score(sent[2100:], targets[2100:])

    rounded = decode([quantising.lloyd_max(each[:2100], 1) for each in points.T], points)
    turned = train_axes(points[:2100], targets[:2100], np.ones(6, int), seed=0).apply(points)
    trained = decode([quantising.with_points(each, even_points(1)) for each in turned.T], turned)
    assert error(trained) < 0.5 * error(rounded)


def test_a_lucky_challenger_does_not_unseat_the_default_but_a_steady_one_does():
    trials = np.arange(40)

    def wrong_in(rows):
        return score_margins(np.where(np.isin(trials, rows), -1.0, 1.0), trials % 2, trials)

    holder, lucky, steady = wrong_in(range(10)), wrong_in(range(10, 18)), wrong_in([0])
    assert settle([holder, lucky], 0, confidence=2) == [0]
    assert settle([holder, lucky, steady], 0, confidence=2) == [2]


@pytest.mark.parametrize("grouping", ["repetition", "one group", "a group a class", "lone trial"])
def test_inner_folds_keep_trials_whole_and_every_class_in_training(grouping):
    trials = grip_trials()
    if grouping == "lone trial":
        trials = [each for each in trials if each.labels["grip"] != "rest" or each.group == "0"]
    elif grouping != "repetition":
        by_class = grouping == "a group a class"
        trials = [replace(each, group=each.labels["grip"] * by_class) for each in trials]
    segments, labels, _ = candidates_of(trials, only=["log_mav:*"])
    folds = inner_folds(segments, labels, n_folds=4, seed=0)
    units = segments.groups if grouping == "repetition" else segments.trials
    assert len(folds) > 1
    for train, test in folds:
        assert set(units[train]).isdisjoint(units[test])
        assert set(labels[train]) == set(labels)


def test_single_long_trials_are_split_in_time_with_no_sample_on_both_sides():
    segments, labels, _ = candidates_of(grip_trials(n_groups=1, seconds=5), only=["log_mav:*"])
    ((train, test),) = inner_folds(segments, labels, n_folds=4, seed=0)
    starts_s = segments.positions * segments.setup.hop
    assert starts_s[train].max() + segments.setup.segment < starts_s[test].min()

    segments, labels, _ = candidates_of(grip_trials(n_groups=1, seconds=1), only=["log_mav:*"])
    with pytest.raises(CodecError, match="too few trials"):
        inner_folds(segments, labels, n_folds=4, seed=0)


def setup_of(segment=4.0, rate=500.0, kinds=("eeg", "emg")):
    channels = {"eeg": ("C3", "C4"), "emg": ("BR", "F[1]")}
    signals = {kind: Signal(channels=channels[kind], rate=rate) for kind in kinds}
    return Setup(**signals, segment=segment, hop=segment)


@pytest.mark.parametrize("kinds", [("eeg", "emg"), ("eeg",), ("emg",)])
@pytest.mark.parametrize(("segment", "rate"), [(4, 500), (0.25, 200), (0.05, 125), (1, 30)])
def test_candidates_suit_short_segments_and_slow_signals(kinds, segment, rate, recwarn):
    setup = setup_of(segment, rate, kinds)
    names = check_families(setup, candidate_families(setup))
    assert any(name.startswith("cmc:") for name in names) == (len(kinds) == 2 and segment > 0.05)
    assert not recwarn.list


def test_named_features_join_or_replace_the_candidates():
    setup = setup_of()
    usual = blocks_of(candidate_families(setup, coherence=False))
    wider = blocks_of(candidate_families(setup, coherence=False, keep=["rms:BR", "cmc:C3:BR:beta"]))
    assert wider == usual | {"rms": ["rms:BR"], "cmc": ["cmc:C3:BR:beta"]}
    only = candidate_families(setup, only=["log_mav:*"], keep=["iav:F[1]"])
    assert blocks_of(only) == {"log_mav": ["log_mav:BR", "log_mav:F[1]"], "iav": ["iav:F[1]"]}
    with pytest.raises(CodecError, match="Did you mean 'cmc:C3:BR:beta'"):
        matching_names(["cmc:C3:BR:bta"], check_families(setup, candidate_families(setup)))


def test_narrowed_coherence_computes_only_the_pairs_and_bands_in_use():
    (family,) = narrowed(candidate_families(setup_of()), {"cmc:C4:BR:beta", "cmc:C4:BR:alpha"})
    assert list(family.names()) == ["cmc:C4:BR:alpha", "cmc:C4:BR:beta"]
