"""The covariance family against pyRiemann, and the high-pass against SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from cmccodec import CodecError, Profile
from cmccodec.analysis.extractor import FeatureExtractor, check_families, extract
from cmccodec.features import Covariance, Signal, TimeDomain
from cmccodec.features.base.setup import Setup
from tests.features.helpers import profile_spanning, setup_of

CHANNELS = ["a", "b", "c", "d"]


def mixed(n_times, *, seed=0):
    random = np.random.default_rng(seed)
    return 2000 + 30 * random.normal(size=(4, 4)) @ random.normal(size=(4, n_times))


def filtered(sos, samples):
    state = signal.sosfilt_zi(sos)[:, np.newaxis] * samples[:, :1]
    return signal.sosfilt(sos, samples, zi=state)[0]


def high_passed(samples, rate=200):
    return filtered(signal.butter(4, 20, "highpass", fs=rate, output="sos"), samples)


def windows(samples, length, step):
    return sliding_window_view(samples, length, axis=-1)[:, ::step].swapaxes(0, 1)


def tangent_vectors(segments, shrinkage):
    """pyRiemann's tangent space at the identity, without its weights and in base 10."""
    from pyriemann.estimation import Covariances, Shrinkage
    from pyriemann.tangentspace import TangentSpace

    matrices = Shrinkage(shrinkage).fit_transform(Covariances("scm").fit_transform(segments))
    identity = np.eye(segments.shape[1])
    vectors = TangentSpace().fit(np.array([identity, identity])).transform(matrices)
    rows, columns = np.triu_indices(len(identity))
    return vectors / np.where(rows == columns, 1, np.sqrt(2)) / np.log(10)


@pytest.mark.parametrize("kind", ["eeg", "emg"])
@pytest.mark.parametrize("high_pass_hz", [None, 20])
@pytest.mark.parametrize("difference", [False, True])
def test_one_signal_agrees_with_pyriemann(kind, high_pass_hz, difference):
    samples = mixed(400)
    family = Covariance(
        **{kind: ["d", "a", "b"]}, high_pass_hz=high_pass_hz, difference=difference, shrinkage=0.01
    )
    got = extract(setup_of(CHANNELS, hop=0.1, kind=kind), [family], **{kind: samples}).values
    segments = windows((high_passed(samples) if high_pass_hz else samples)[[3, 0, 1]], 52, 20)
    expected = tangent_vectors(np.diff(segments) if difference else segments, 0.01)
    np.testing.assert_allclose(got, expected, atol=1e-9)


def test_both_signals_together_agree_with_pyriemann():
    samples = mixed(1500)
    eeg, emg = (
        Signal(channels=["0", "1"], rate=500, high_hz=80),
        Signal(channels=["0", "1"], rate=500),
    )
    family = Covariance(eeg=["0", "1"], emg=["0", "1"], shrinkage=1e-9)
    setup = Setup(eeg=eeg, emg=emg, segment=1, hop=1)
    got = extract(setup, [family], eeg=samples[:2], emg=samples[2:]).values
    band = signal.cheby1(4, 0.5, (3, 80), "bandpass", fs=500, output="sos")
    high = signal.cheby1(4, 0.5, 3, "highpass", fs=500, output="sos")
    both = np.vstack([filtered(band, samples[:2]), filtered(high, samples[2:])])
    np.testing.assert_allclose(got, tangent_vectors(windows(both, 500, 500), 1e-9), atol=1e-6)
    assert list(family.names())[1:3] == ["joint_log_cov:eeg_0:eeg_1", "joint_log_cov:eeg_0:0"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", ["none", "flat", "missing", "duplicated"])
@pytest.mark.parametrize("gain", [1e-7, 1e20])
def test_a_gain_only_shifts_the_diagonal_even_with_a_bad_channel(fault, gain):
    samples = mixed(200)
    samples[1] = {"none": samples[1], "flat": 7, "missing": np.nan, "duplicated": samples[0]}[fault]
    setup, family = setup_of(CHANNELS), Covariance(emg=CHANNELS, high_pass_hz=20)
    plain, scaled = (extract(setup, [family], emg=each * samples).values for each in (1, gain))
    assert np.abs(plain).max() < 5
    shift = 2 * np.log10(gain) * np.eye(4)[np.triu_indices(4)]
    np.testing.assert_allclose(scaled, plain + shift, atol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0, -187_500.02, np.nan, np.inf])
def test_a_dead_signal_gives_the_floor(level):
    family = Covariance(emg=["a", "b"], high_pass_hz=20)
    values, flags = extract(setup_of(["a", "b"]), [family], emg=np.full((2, 52), level))
    assert values.tolist() == [[-24, 0, -24]]
    assert flags.all()


def test_movement_does_not_count_as_muscle_behind_the_high_pass():
    muscle = np.random.default_rng(0).normal(size=(1, 3000))
    moving = muscle + 50 * np.sin(2 * np.pi * 3 * np.arange(3000) / 1000)
    families = [TimeDomain(channels=["a"], measures=["rms"], high_pass_hz=hz) for hz in (None, 20)]
    setup = setup_of(rate=1000, segment=0.25)
    assert check_families(setup, families) == ("rms:a", "hp20_rms:a")
    plain, clean = extract(setup, families, emg=moving).values.T
    assert clean == pytest.approx(windows(high_passed(moving, 1000), 250, 250).std(axis=-1)[:, 0])
    assert plain.min() > 20
    assert clean[1:] == pytest.approx(1, abs=0.15)


@given(cuts=st.lists(st.integers(0, 700), max_size=30), mains=st.sampled_from([None, 50]))
def test_values_are_bit_identical_however_the_input_is_cut(cuts, mains):
    both = Signal(channels=CHANNELS, rate=259.259)
    setup = Setup(eeg=both, emg=both, segment=0.26, hop=0.11, mains=mains)
    families = [
        Covariance(emg=CHANNELS, high_pass_hz=20),
        Covariance(eeg=CHANNELS[1:], difference=True),
        Covariance(eeg=CHANNELS, emg=CHANNELS),
        TimeDomain(channels=["b"], high_pass_hz=5),
    ]
    eeg, emg = mixed(700), mixed(700, seed=1)
    emg[0, 200:300], emg[-1, 420:430] = 0.1, np.nan
    extractor = FeatureExtractor(setup, families)
    pieces = ((eeg[:, a:b], emg[:, a:b]) for a, b in pairwise([0, *sorted(cuts), 700]))
    rows = [batch.values for piece in pieces for batch in extractor.push(*piece)]
    rows += [batch.values for batch in extractor.flush()]
    assert np.vstack(rows).tobytes() == extract(setup, families, eeg=eeg, emg=emg).values.tobytes()


def test_the_settings_survive_a_saved_profile():
    setup = setup_of(CHANNELS)
    families = [
        Covariance(emg=["a", "c"], high_pass_hz=12.5, difference=True),
        TimeDomain(channels=["a"], measures=["mav"], log=True, high_pass_hz=20),
    ]
    profile = profile_spanning(setup, families, extract(setup, families, emg=mixed(200)).values)
    assert Profile.from_json(profile.to_json()) == profile
    assert profile.feature_names[2:] == ("hp12.5_diff_log_cov:c:c", "hp20_log_mav:a")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "channels in eeg and emg must be from 1 to 128, got 0"),
        ({"emg": ["a", "a"]}, "'a' is listed 2 times"),
        ({"eeg": ["a"]}, "needs EEG"),
        ({"emg": ["a"], "shrinkage": 0}, "shrinkage must be from 1e-09"),
        ({"emg": ["a"], "high_pass_hz": 100}, "EMG at 200 Hz must be from 0.002 to 90 Hz"),
        ({"emg": ["a"], "high_pass_hz": 0}, "high_pass_hz of EMG"),
        ({"emg": ["a"], "eeg": ["a"], "high_pass_hz": 20}, "set low_hz"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(CodecError, match=message):
        check_families(setup_of(), [Covariance(**settings)])


def test_the_number_of_high_passes_is_bounded():
    families = [TimeDomain(channels=["a"], high_pass_hz=hz) for hz in range(1, 10)]
    with pytest.raises(CodecError, match="EMG high-passes must be from 0 to 8, got 9"):
        check_families(setup_of(), families)
