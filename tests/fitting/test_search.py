"""What a fitted profile promises, checked through the real encoder and decoder."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest
from threadpoolctl import threadpool_info, threadpool_limits

from cmccodec import CodecError, Decoder, Encoder
from cmccodec._support.errors import Notice
from cmccodec.analysis.extractor import extract
from cmccodec.datasets import load_dataset
from cmccodec.learning import fit
from cmccodec.learning.fitting import ProfileSearch, candidate_families
from cmccodec.learning.fitting.design import follow
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import setup_for
from tests.fitting.helpers import GAINS, candidates_of, dataset_of, grip, grip_trials
from tests.segments import segments_of


@pytest.fixture(scope="module")
def search():
    return ProfileSearch(*candidates_of(grip_trials()))


def frames_of(profile, emg):
    encoder, decoder = Encoder(profile), Decoder(profile)
    packets = encoder.push(emg=emg) + encoder.flush()
    return [frame for packet in packets for frame in decoder.feed(packet)]


def wild_signal():
    random = np.random.default_rng(5)
    gains = np.repeat(10 ** random.uniform(-2, 4, (4, 60)), 50, axis=1)
    return gains * random.standard_normal(gains.shape)


@pytest.mark.parametrize("budget", [1, 2, 7, 13, 4096])
def test_no_frame_exceeds_the_budget_whatever_the_signal(search, budget):
    frames = frames_of(search.fit(budget).profile, wild_signal())
    assert max(frame.bits for frame in frames) <= min(budget, 200)


@pytest.mark.parametrize("coding", ["huffman", "range"])
def test_entropy_coded_designs_are_judged_as_the_decoder_will_see_them(search, coding):
    recipe = replace(search.fit(8).compared[0].recipe, coding=coding, bits=12)
    design = replace(follow(recipe, search._whole, search._names, seed=0), max_bits=9)
    segments = candidates_of(grip_trials(seed=1, spread=1))[0]
    received = roundtrip(search._profile(design, 9), segments)
    assert design.frame_bits(segments.values).max() > 9 >= received.payload_bits.max()
    assert (design.decoded(segments.values) == received.values).all()


def test_entropy_coding_is_chosen_where_it_shortens_frames():
    common = grip_trials(n_groups=24, labels=["rest"], spread=0)
    rare = [replace(each, emg=each.emg[:, :50] * 30) for each in grip_trials(labels=["fist"])]
    choice = ProfileSearch(*candidates_of(common + rare, only=["log_mav:A"])).fit(16)
    assert choice.profile.coding != "fixed"
    assert choice.chosen.mean_bits < choice.profile.quantisers[0].width - 1
    assert not any("saturated" in each.quality for each in frames_of(choice.profile, rare[0].emg))


def test_values_outside_the_fitted_range_saturate_and_mark_the_frame(search):
    profile = search.fit(8).profile
    usual = grip("fist", np.random.default_rng(3), seconds=10)
    assert np.mean(["saturated" in each.quality for each in frames_of(profile, usual)]) < 0.05
    for frame in frames_of(profile, 1000 * usual):
        assert "saturated" in frame.quality
        limits = [profile.quantisers[value.quantiser] for value in profile.values]
        assert all(q.low <= value <= q.high for q, value in zip(limits, frame.values, strict=True))


@pytest.mark.parametrize(("budget", "projection"), [(5, True), (12, True), (12, False)])
def test_a_useless_feature_is_kept_readable_on_request(budget, projection):
    candidates = candidates_of(grip_trials(), keep=["rms:D"])
    options = {"keep": ["rms:D"], "keep_bits": 5, "projection": projection}
    profile = ProfileSearch(*candidates, **options).fit(budget).profile
    assert profile.feature_names[0] == "rms:D"
    assert projection or all(value.weights is None for value in profile.values)

    emg = grip("pinch", np.random.default_rng(4), spread=0)
    windows = np.lib.stride_tricks.sliding_window_view(emg[3], 50)[::25]
    kept = profile.quantisers[0]
    assert kept.levels >= 32
    decoded = [frame.values[0] for frame in frames_of(profile, emg)]
    assert decoded == pytest.approx(windows.std(axis=1), abs=(kept.high - kept.low) / 64)


def test_kept_features_get_the_bits_that_are_left_over():
    search = ProfileSearch(*candidates_of(grip_trials(), only=["zc:D"]), keep=["zc:D"])
    assert [search.fit(budget).profile.quantisers[0].width for budget in (4, 7, 30)] == [4, 7, 8]


def test_a_projection_reads_the_right_features_after_its_families_are_narrowed():
    segments, labels, families = candidates_of(grip_trials(), keep=["ar2:D", "rms:B"])
    search = ProfileSearch(segments, labels, families, keep=["ar2:D", "rms:B"])
    recipe = search.fit(16).compared[-1].recipe
    recipe = replace(recipe, selection=replace(recipe.selection, count=16))
    design = follow(recipe, search._whole, segments.names, seed=0)
    profile, emg = search._profile(design, 16), wild_signal()
    assert profile.values[-1].weights is not None
    expected = design.decoded(extract(segments.setup, families, emg=emg).values)
    assert np.array([frame.values for frame in frames_of(profile, emg)]) == pytest.approx(expected)


def test_dead_channels_and_lost_samples_in_training_do_no_harm():
    trials = grip_trials(n_test_groups=2)
    for trial in trials:
        trial.emg[3] = 0
    trials[1].emg[0, :80] = 0
    trials[2].emg[1, 100:110] = np.nan
    assert fit(dataset_of(trials), budget=8).held_out.balanced_accuracy > 0.95


@pytest.mark.filterwarnings("ignore:the model of subject")
def test_test_trials_have_no_effect_on_the_model_and_a_seeded_fit_repeats():
    trials = grip_trials(n_test_groups=1)
    others = [replace(t, emg=t.emg[::-1] * 9) if t.role == "test" else t for t in trials]
    first, second = (fit(dataset_of(each), budget=6) for each in (trials, others))
    assert first.model.to_json() == second.model.to_json()
    assert first.held_out.accuracy > 0.95 > 0.5 > second.held_out.accuracy


def test_labels_that_mean_nothing_score_at_chance_though_windows_of_a_trial_are_alike():
    trials = grip_trials(n_groups=3, labels=["rest"] * 16, spread=0.5)
    trials = [
        replace(each, name=str(at), labels={"grip": list(GAINS)[at % 2]})
        for at, each in enumerate(trials)
    ]
    with pytest.warns(Notice, match="not shown to beat chance on 48"):
        score = fit(dataset_of(trials), budget=16).held_out
    assert score.balanced_accuracy < 0.68
    exact = binomtest(round(48 * score.balanced_accuracy), 48).proportion_ci()
    assert score.balanced_interval == pytest.approx(exact, abs=0.011)


def test_the_coupled_pair_is_found_among_32_by_5():
    dataset = load_dataset("simulated-wide")
    families = candidate_families(setup_for(dataset))
    segments = segments_of(dataset, "1", families)
    for task, stem in (("coupling", "cmc:C3:BR:"), ("amplitude", "log_")):
        choice = ProfileSearch(segments, segments.labels[task], families).fit(12)
        assert all(name.startswith(stem) for name in choice.profile.feature_names)
        assert choice.chosen.score.balanced_accuracy > 0.97


def test_a_real_subject_beats_the_mean_reference_at_12_bits(real_data):
    result = fit(load_dataset("myo", data=real_data / "myo"), subject="Male0", budget=12)
    assert result.held_out.n_trials == 56
    assert result.held_out.most_payload_bits <= 12
    assert result.held_out.accuracy > 0.966


@pytest.mark.parametrize(
    ("trials", "options", "message"),
    [
        ({}, {"budget": 0}, "budget in bits must be from 1 to 4096, got 0"),
        ({}, {"budget": 2.5}, "whole number"),
        ({}, {"budget": 12, "keep": "log_rms:*"}, "12 bits is too small.* 4 x 4 = 16 bits"),
        ({}, {"budget": 8, "keep": ["cmc:C3:A:beta"]}, "no feature 'cmc:C3:A:beta'"),
        ({}, {"budget": 8, "task": "grips"}, "Did you mean 'grip'"),
        ({}, {"budget": 8, "segment": 3}, "no trial is usable.*--segment"),
        ({}, {"budget": 8, "jitter": 5}, "leave out"),
        ({}, {"keep": ["log_rms:A"]}, "give --budget"),
        ({"labels": ["fist"]}, {"budget": 8}, "two classes or more.*'fist'"),
        ({"n_groups": 2}, {"budget": 8}, "too few trials: .* has 2"),
        ({"n_groups": 1}, {"classifier": "lda"}, "too few trials: .* has 1"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(trials, options, message):
    with pytest.raises(CodecError, match=message):
        fit(dataset_of(grip_trials(**trials)), **options)


def test_the_interval_of_a_pooled_model_allows_for_subjects_that_differ():
    swapped = {"rest": "fist", "fist": "rest"}
    trials = [
        replace(each, subject=str(subject))
        for subject in range(6)
        for each in grip_trials(n_groups=10, labels=list(swapped), seed=subject, seconds=0.5)
    ]
    trials[:20] = [replace(t, labels={"grip": swapped[t.labels["grip"]]}) for t in trials[:20]]
    with pytest.warns(Notice, match="not shown to beat chance"):
        score = fit(dataset_of(trials), pool=True, classifier="lda").held_out
    assert score.balanced_accuracy == pytest.approx(5 / 6, abs=0.02)
    assert score.balanced_interval[0] < 0.5 < binomtest(100, 120).proportion_ci().low


def test_a_fit_uses_one_thread_so_that_it_repeats_on_any_number_of_cores():
    def count_threads(*_):
        seen.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    seen = set()
    with threadpool_limits(2):
        fit(dataset_of(grip_trials()), classifier="lda", progress=count_threads)
    assert seen <= {1}
