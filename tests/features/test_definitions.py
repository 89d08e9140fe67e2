import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from cmccodec import Notice
from cmccodec.analysis.extractor import extract
from cmccodec.features import (
    DISTINCT_BANDS,
    Autoregressive,
    BandPower,
    Envelope,
    TimeDomain,
    Wavelet,
)
from tests.features import oracles
from tests.features.helpers import BANDS, counts, every_family, features_of, setup_of

A = {"channels": ["a"]}
VARIANTS = [
    TimeDomain(**A),
    BandPower(**A, bands=BANDS),
    BandPower(**A, bands=BANDS, window=0.125),
    Autoregressive(**A, order=11),
    Wavelet(**A, wavelet="sym5", levels=2, measures=("log_energy", "log_max")),
    Envelope(**A, smoothing=0.035, order=4),
    Envelope(**A, smoothing=0, order=0),
]


def sine(hz, seconds, rate):
    return np.sin(2 * np.pi * hz * np.arange(seconds * rate) / rate)


@pytest.mark.parametrize("n_times", [52, 257])
@pytest.mark.parametrize(
    "family", [*every_family(["c", "a"]), *VARIANTS], ids=lambda each: type(each).__name__
)
def test_each_family_equals_its_oracle(family, n_times):
    setup = setup_of(["a", "b", "c"], segment=n_times / 200, hop=0.15)
    emg = counts(3, n_times + 100)
    expected = oracles.expected_features(setup, [family], emg=emg)
    assert len(expected) == 4
    np.testing.assert_allclose(extract(setup, [family], emg=emg).values, expected, atol=1e-9)


def test_every_family_equals_its_oracle_on_real_armband_data(real_data):
    channels = list("01234567")
    setup, families = setup_of(channels, hop=0.75), every_family(channels)
    for gesture in (0, 5):  # At rest most samples are within a count or two of the offset.
        path = real_data / f"myo/EvaluationDataset/Male0/training0/classe_{gesture}.dat"
        emg = np.fromfile(path, "<i2").reshape(-1, 8).T
        expected = oracles.expected_features(setup, families, emg=emg)
        np.testing.assert_allclose(extract(setup, families, emg=emg).values, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("samples", "threshold", "crossings", "slope_changes"),
    [
        ([1, -1, 1, -1], 0, 3, 2),
        ([1, 0, 0, -1], 0, 1, 0),  # Through zero.
        ([1, 0, 1, -2], 0, 1, 2),  # Touching zero is no crossing.
        ([0, 0, 1, -1, 0], 0, 1, 2),
        ([-3, 2, 2, 2, -3], 0, 2, 1),  # A flat peak.
        ([-2, 0, 0, 0, 2], 4, 1, 0),  # The threshold is met across the zeros, and exactly.
        ([-2, 0, 0, 0, 2], 4.01, 0, 0),
        ([-3, 2, 1], 5, 1, 1),  # One steep side is enough.
        ([7, 7, 7, 7], 0, 0, 0),
    ],
)
def test_what_zeros_and_flat_runs_count_as(samples, threshold, crossings, slope_changes):
    found = features_of(TimeDomain(**A, threshold=threshold), samples)
    assert (found["zc:a"], found["ssc:a"]) == (crossings, slope_changes)


@given(
    half=st.lists(st.integers(-2, 2), min_size=1, max_size=20),
    threshold=st.integers(0, 4),
    unit=st.sampled_from([1, 0.1, 2.2351e-8]),
    offset=st.sampled_from([0, 1900]),
)
def test_counts_do_not_depend_on_the_unit_or_the_offset(half, threshold, unit, offset):
    x = half + [-each for each in half]  # A mean of zero keeps the zeros.
    found = features_of(TimeDomain(**A, threshold=threshold * unit), (np.array(x) + offset) * unit)
    assert found["zc:a"] == oracles.zero_crossings(x, threshold)
    assert found["ssc:a"] == oracles.slope_changes(x, threshold)


def test_a_sine_puts_half_its_squared_amplitude_in_its_band():
    found = features_of(BandPower(**A, kind="eeg"), 900 + 20 * sine(10, 4, 250), rate=250)
    assert found.pop("eeg_log_power:a:alpha") == pytest.approx(math.log10(200))
    assert max(found.values()) < -20


def test_band_power_is_fitted_to_a_slow_signal_and_a_short_segment():
    with pytest.warns(Notice, match="middle is cut to 60-62.5 Hz, high is left out"):
        slow = BandPower(**A).within(rate=125, segment=1)
    assert [band.high_hz for band in slow.bands] == [30, 60, 62.5]
    with pytest.warns(Notice, match="5 Hz apart.*left out: delta$"):
        short = BandPower(**A, kind="eeg").within(rate=250, segment=0.2)
    assert [band.name for band in short.bands] == ["theta", "alpha", "beta", "gamma"]


def test_a_known_autoregressive_process_is_recovered():
    x = signal.lfilter([1], [1, -0.75, 0.5], np.random.default_rng(0).standard_normal(20_000))
    found = features_of(Autoregressive(**A, order=3), x)
    assert found == pytest.approx({"ar1:a": 0.75, "ar2:a": -0.5, "ar3:a": 0}, abs=0.02)


def test_a_flat_window_in_a_live_segment_has_zero_coefficients():
    x = np.concatenate([np.full(40, 0.1), counts(1, 20)[0]])
    found = features_of(Autoregressive(**A, order=1, windows=2), x)
    assert found["ar1:a:0"] == 0 != found["ar1:a:1"]


def test_haar_subbands_by_hand():
    found = features_of(Wavelet(**A, wavelet="haar", levels=2), [4, 2, -3, -3])
    assert found["wavelet_singular:a:d1"] == pytest.approx(math.sqrt(2))
    assert found["wavelet_log_energy:a:d1"] == pytest.approx(0)
    assert found["wavelet_log_max:a:d2"] == pytest.approx(math.log10(6))
    assert found["wavelet_log_max:a:a2"] == -12


def test_the_wavelets_on_offer_are_the_orthogonal_ones_of_pywavelets():
    from pywt import wavelist

    for group in ("haar", "db", "sym", "coif"):
        for name in wavelist(group):
            assert Wavelet(**A, wavelet=name).wavelet == name


@pytest.mark.parametrize(("rate", "smoothing", "order"), [(1000, 0.1, 2), (20_000, 0.3, 5)])
def test_the_envelope_of_a_modulated_carrier_is_its_modulation(rate, smoothing, order):
    x = (3 + sine(1, 1, rate)) * sine(100, 1, rate)
    found = features_of(Envelope(**A, smoothing=smoothing, order=order), x, rate=rate)
    expected = {"envelope_mean:a": 3, "envelope_max:a": 4, "envelope_std:a": math.sqrt(0.5)}
    assert found == pytest.approx(expected, abs=0.01)


def test_the_distinct_bands_do_not_overlap():
    edges = [(band.low_hz, band.high_hz) for band in DISTINCT_BANDS]
    assert edges == [(6, 8), (8, 12), (13, 20), (20, 30), (30, 60), (60, 80)]
