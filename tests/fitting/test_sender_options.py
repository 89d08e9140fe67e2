"""What `fit` can do for the sender: batches, few features, few channels and the C target."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import entropy

from cmccodec import CodecError, Decoder, Encoder, Profile
from cmccodec._support.errors import Notice
from cmccodec.analysis.extractor import check_families
from cmccodec.coding import Quantiser, Value
from cmccodec.features import Covariance, Signal, TimeDomain
from cmccodec.features.base.setup import Setup
from cmccodec.learning import fit
from cmccodec.learning._trimming import keep_values, without_unread_channels
from cmccodec.learning.fitting import ProfileSearch, candidate_families
from cmccodec.learning.fitting.candidates import blocks_of
from cmccodec.learning.fitting.discriminant import Axes
from cmccodec.learning.fitting.transitions import count_bits_across, with_transitions
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.profile import pack_profile
from tests.fitting.helpers import candidates_of, dataset_of, grip, grip_trials

AMPLITUDES = {"features": ["log_mav:*"]}


@pytest.fixture(scope="module")
def grips():
    return dataset_of(grip_trials(n_test_groups=2))


def sent(profile, emg, batch=1):
    encoder, decoder = Encoder(profile, batch=batch), Decoder(profile)
    packets = encoder.push(emg=emg) + encoder.flush()
    frames = [frame for packet in packets for frame in decoder.feed(packet)]
    return np.array([frame.values for frame in frames]), sum(map(len, packets))


@pytest.mark.parametrize("options", [{"budget": 8, **AMPLITUDES}, {"classifier": "lda", "bits": 3}])
def test_a_fit_for_batches_sends_the_same_values_in_fewer_bytes(grips, options):
    result = fit(grips, batch=10, **options)
    profile = Profile.from_json(result.profile.to_json())
    values = tuple(replace(value, transitions=None) for value in profile.values)
    plain = replace(profile, values=values, transitions=None)
    emg = grip("fist", np.random.default_rng(7), seconds=20)
    (chained, n_chained), (alone, n_batched) = (sent(each, emg, 10) for each in (profile, plain))
    assert (chained == alone).all()
    assert n_chained < 0.9 * n_batched
    assert result.held_out.air_bits < 14
    assert "packets of 10 frames" in result.account


def test_the_bits_across_frames_are_the_entropy_rate_of_a_markov_chain():
    chances = [0.9, 0.06, 0.03, 0.01]
    codes = np.random.default_rng(0).choice(4, (50_000, 1), p=chances).cumsum(axis=0) % 4
    got = count_bits_across(codes[:-1], codes[1:], [4])
    assert got == pytest.approx(entropy(chances, base=2), rel=0.02)


def test_transitions_of_many_fine_values_stay_small_and_survive_trimming():
    segments, _, families = candidates_of(grip_trials())
    profile = Profile(
        **segments.setup.to_plain(),
        features=families,
        values=[Value(name=name) for name in segments.names],
        quantisers=[Quantiser(levels=256, low=-3, high=40)],
    )
    chained = with_transitions(profile, segments)
    assert len(pack_profile(chained)) < 40_000
    trimmed = roundtrip(keep_values(chained, [7, 2]), segments, batch=5)
    assert (trimmed.values == roundtrip(profile, segments).values[:, [7, 2]]).all()


@pytest.mark.parametrize("limit", [1, 3, 9, 30])
def test_a_profile_computes_no_more_features_than_it_may(limit):
    profile = ProfileSearch(*candidates_of(grip_trials()), max_features=limit).fit(8).profile
    assert len(check_families(profile, profile.features)) <= limit


def test_kept_features_count_against_the_limit(grips):
    with pytest.raises(CodecError, match="raise --max-features to 4"):
        fit(grips, budget=8, keep=["ar1:A"], max_features=2)


def test_a_profile_asks_only_for_the_channels_that_it_reads_on_request(grips):
    options = {"budget": 8, "features": ["log_mav:A", "log_mav:C"]}
    whole, narrow = (fit(grips, drop_unread=each, **options).model for each in (False, True))
    assert (len(whole.profile.emg.channels), narrow.profile.emg.channels) == (4, ("A", "C"))
    emg = grip("point", np.random.default_rng(2), spread=0)
    values, _ = sent(narrow.profile, emg[[0, 2]])
    assert (values == sent(whole.profile, emg)[0]).all()
    assert set(narrow.predict(values)) == {"point"}


def test_the_neighbours_of_a_laplacian_count_as_read():
    signal = Signal(channels=list("ABCD"), rate=200, laplacian=[("A", ["B"]), ("C", ["D"])])
    profile = Profile(
        emg=signal,
        segment=0.25,
        hop=0.25,
        features=[TimeDomain(channels=["C"], measures=["rms"])],
        values=[Value(name="rms:C")],
        quantisers=[Quantiser(levels=256, high=100)],
    )
    emg = grip("point", np.random.default_rng(2))
    assert (sent(without_unread_channels(profile), emg[2:])[0] == sent(profile, emg)[0]).all()


def test_rounded_weights_are_short_and_err_within_their_tolerance():
    random = np.random.default_rng(0)
    scales = 10 ** random.uniform(-6, 3, 60)
    features = np.c_[scales * random.normal(50, 1, (2000, 60)), np.full(2000, -12.0)]
    exact = Axes(random.normal(size=(61, 2)) / np.r_[scales, 1][:, np.newaxis], np.zeros(2))
    tolerances = np.array([0.1, 1.0])
    rounded = exact.rounded(features, tolerances)
    errors = np.sqrt(np.square(rounded.apply(features) - exact.apply(features)).mean(axis=0))
    assert (errors < tolerances).all()
    assert (errors > tolerances / 10).all()
    assert all(weight == float(f"{weight:.4g}") for weight in rounded.weights.flat)


def armband(hop):
    return Setup(emg=Signal(channels=list("0123456789"), rate=1000), segment=0.25, hop=hop)


def test_the_c_target_offers_what_can_be_exported_and_afforded():
    busy, idle = (blocks_of(candidate_families(armband(hop), target="c")) for hop in (0.025, 1))
    assert {"hp20_log_cov", "diff_log_cov"} <= set(busy) < set(idle)
    assert "log_power" in set(idle) - set(busy)
    assert not any("wavelet" in block or "envelope" in block for block in idle)


def test_the_c_target_leaves_out_coherence_at_an_awkward_rate():
    def blocks(rate, **options):
        eeg, emg = Signal(channels=["C3"], rate=rate), Signal(channels=["BR"], rate=1000)
        setup = Setup(eeg=eeg, emg=emg, segment=4, hop=4)
        return blocks_of(candidate_families(setup, target="c", **options))

    assert "cmc" in blocks(250)
    assert "cmc" not in blocks(256)
    with pytest.raises(CodecError, match=r"cmc:C3:BR:beta cannot be exported.*256 to 500 Hz"):
        blocks(256, keep=["cmc:C3:BR:beta"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 8, "target": "c", "features": ["wavelet*"]}, "no Wavelet family"),
        ({"classifier": "lda", "inputs": "wavelet", "target": "c"}, "no Wavelet family"),
        ({"budget": 8, "target": "rust"}, "target must be 'c'"),
        ({"budget": 8, "batch": 0}, "batch must be from 1 to 255"),
        ({"budget": 8, "max_features": 0}, "max_features must be from 1"),
        ({"max_features": 8}, "give --budget"),
        ({"budget": 8, "mains": 55}, "mains must be 50 or 60"),
        ({"budget": 8, "class_weight": "even"}, "class_weight must be"),
    ],
)
def test_options_that_cannot_work_are_refused(grips, options, message):
    with pytest.raises(CodecError, match=message):
        fit(grips, **options)


def test_features_that_are_asked_for_beyond_the_sensors_budget_get_a_notice():
    dataset = dataset_of(grip_trials(n_test_groups=4, labels=["rest", "fist"], seconds=5.1))
    options = {"features": ["log_power:*"], "keep": ["log_power:*:low"], "segment": 5, "hop": 0.01}
    with pytest.warns(Notice, match="more than a quarter of a 64 MHz core"):
        fit(dataset, budget=16, target="c", **options)


def correlated_trials(gain=1.0):
    """Classes that differ only in which channels move together. D repeats C, and B may be flat."""
    random, trials = np.random.default_rng(1), []
    for trial in grip_trials(labels=["rest", "fist", "pinch"], n_test_groups=2, seconds=2):
        emg = random.standard_normal(trial.emg.shape)
        share = {"rest": 0, "fist": 0.8, "pinch": -0.8}[trial.labels["grip"]]
        emg[2] = emg[3] = share * emg[0] + np.sqrt(1 - share**2) * emg[2]
        emg[1] = 0
        trials.append(replace(trial, emg=gain * (200 * emg).round()))
    return trials


def test_fit_finds_a_covariance_and_chooses_the_same_in_volts_as_in_counts():
    gains = (1, 1.3e-7)
    counts, volts = (fit(dataset_of(correlated_trials(each)), budget=6) for each in gains)
    assert counts.held_out.accuracy > 0.95
    assert any(isinstance(family, Covariance) for family in counts.profile.features)
    assert counts.profile.features == volts.profile.features
    assert counts.profile.feature_names == volts.profile.feature_names
    emg = np.hstack([trial.emg for trial in correlated_trials()])
    in_counts, in_volts = (
        each.model.predict(sent(each.profile, gain * emg)[0])
        for each, gain in zip((counts, volts), gains, strict=True)
    )
    assert (in_counts == in_volts).all()


def test_a_channel_that_is_dead_in_some_trials_does_not_make_the_choice_hang_on_units():
    def choice(gain):
        trials = [replace(each, emg=gain * each.emg) for each in grip_trials()]
        for trial in trials[::5]:
            trial.emg[0] = 0
        return ProfileSearch(*candidates_of(trials, only=["log_*"])).fit(6)

    counts, volts = choice(1), choice(1e-7)
    assert [each.recipe for each in counts.compared] == [each.recipe for each in volts.compared]
    assert counts.chosen.score.loss == pytest.approx(volts.chosen.score.loss, rel=1e-3)


def test_a_rare_class_gets_a_notice_and_class_weights_recall_it():
    options = {"n_test_groups": 12, "n_groups": 12, "spread": 0}
    common = grip_trials(labels=["rest"], seconds=6, **options)
    rare = [
        replace(each, name=f"rare {each.name}", labels={"grip": "fist"}, emg=1.1 * each.emg)
        for each in grip_trials(labels=["rest"], seconds=0.5, seed=1, **options)
    ]
    dataset = dataset_of([each for pair in zip(common, rare, strict=True) for each in pair])
    with pytest.warns(Notice) as notices:
        plain = fit(dataset, budget=12, **AMPLITUDES).held_out
    assert any("--class-weight balanced" in str(each.message) for each in notices)
    weighted = fit(dataset, budget=12, class_weight="balanced", **AMPLITUDES).held_out
    assert weighted.recalls["fist"] > plain.recalls["fist"] + 0.25
