import numpy as np
import pytest
from scipy import signal

from cmccodec import Notice
from cmccodec.analysis.extractor import extract
from tests.core.helpers import (
    BANDS,
    CODINGS,
    coupled,
    frames_of,
    noise,
    paper,
    scipy_filter,
    scipy_pipeline,
    values_of,
)

BETA = 4


def unquantised(profile, eeg, emg):
    return extract(profile, profile.features, eeg=eeg, emg=emg).values


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("bits", [1, 3, 6, 10])
def test_decoded_values_are_within_half_a_step_of_scipy(bits, coding):
    eeg, emg = coupled(21)
    decoded = values_of(frames_of(paper(bits=bits, coding=coding), eeg, emg))
    assert np.abs(decoded - scipy_pipeline(eeg[0], emg[0])).max() <= 0.5001 / 2**bits


@pytest.mark.parametrize(
    ("segment", "hop", "window", "rectify"),
    [
        (4, 4, 0.5, True),
        (1, 0.1, 0.5, True),
        (2.3, 5, 0.5, False),
        (6, 6, 0.51, True),
        (9, 3, 3, True),
    ],
)
def test_features_equal_scipy(segment, hop, window, rectify):
    eeg, emg = coupled(20)
    eeg += 30_000  # An electrode's offset must not ring.
    settings = {"segment": segment, "hop": hop, "rectify": rectify}
    expected = scipy_pipeline(eeg[0], emg[0], nperseg=round(500 * window), **settings)
    actual = unquantised(paper(window=window, **settings), eeg, emg)
    np.testing.assert_allclose(actual, expected, atol=1e-5)


def test_chosen_pairs_and_bands_come_in_the_order_given():
    eeg, emg = noise(8, n_channels=3), noise(8, n_channels=2, seed=1)
    profile = paper(
        eeg=["a", "b", "c"],
        emg=["x", "y"],
        pairs=[("c", "x"), ("a", "y"), ("c", "y")],
        bands={"tremor": (4, 9), "slow": (0, 5)},
    )
    pairs = [(2, 0), (0, 1), (2, 1)]
    expected = [scipy_pipeline(eeg[i], emg[j], bands=[(4, 9), (0, 5)]) for i, j in pairs]
    assert profile.feature_names[:3] == ("cmc:c:x:tremor", "cmc:c:x:slow", "cmc:a:y:tremor")
    np.testing.assert_allclose(unquantised(profile, eeg, emg), np.hstack(expected), atol=1e-5)


def test_references_equal_subtracting_by_hand():
    eeg, emg = noise(8, n_channels=3), noise(8, seed=1)
    average = paper(eeg=["a", "b", "c"], pairs=[("b", "BR")], reference="average")
    laplacian = paper(eeg=["a"], reference={"a": ["b", "c"]})
    assert laplacian.eeg.channels == ("a", "b", "c")
    for profile, row in (average, eeg[1] - eeg.mean(0)), (laplacian, eeg[0] - eeg[1:].mean(0)):
        expected = scipy_pipeline(row, emg[0])
        np.testing.assert_allclose(unquantised(profile, eeg, emg), expected, atol=1e-5)


def test_multitaper_equals_a_sum_of_scipy_cross_spectra():
    eeg, emg = coupled(4)
    x, y = scipy_filter(eeg[0], (3, 80), "bandpass"), np.abs(scipy_filter(emg[0], 3, "highpass"))
    tapers = signal.windows.dpss(2000, 8, 15)

    def spectrum(a, b):
        return sum(signal.csd(a, b, window=taper)[1] for taper in tapers)

    by_bin = np.abs(spectrum(x, y)) ** 2 / (spectrum(x, x) * spectrum(y, y)).real
    expected = [by_bin[4 * low : 4 * high].mean() for low, high in BANDS]
    actual = unquantised(paper(estimator="multitaper"), eeg, emg)
    np.testing.assert_allclose(actual[0], expected, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-25, 1e-6, 1e25])
def test_units_do_not_matter(scale):
    eeg, emg = coupled(8)
    assert frames_of(paper(), scale * eeg, scale * emg) == frames_of(paper(), eeg, emg)


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_removal_takes_away_false_gamma_coherence(mains):
    hum = 3 * np.sin(2 * np.pi * mains * np.arange(30_000) / 500)
    eeg, emg = noise(60) + hum, noise(60, seed=1) + hum
    settings = {"rectify": False, "bands": {"hum": (mains - 2, mains + 3)}}
    assert unquantised(paper(**settings), eeg, emg).mean() > 0.9
    assert unquantised(paper(mains=mains, **settings), eeg, emg)[1:].mean() < 0.12


@pytest.mark.parametrize("settings", [{}, {"segment": 1}, {"estimator": "multitaper"}])
def test_chance_levels_describe_uncoupled_noise(settings):
    profile = paper(eeg=list("abcd"), emg=list("wxyz"), **settings)
    values = unquantised(profile, noise(500, n_channels=4), noise(500, n_channels=4, seed=1))
    means, limits = np.array(list(profile.chance_levels.values()))[:8].T
    values = values.reshape(-1, 8)
    np.testing.assert_allclose(values.mean(axis=0), means, rtol=0.07)
    np.testing.assert_allclose((values > limits).mean(axis=0), 0.05, atol=0.02)


@pytest.mark.parametrize(("rate", "up", "down"), [(4000, 1, 8), (250, 2, 1), (1200, 5, 12)])
def test_resampling_agrees_with_resample_poly(rate, up, down):
    eeg, emg = noise(16, rate), noise(16, rate, seed=1)
    at_500 = (signal.resample_poly(each[0], up, down, padtype="edge") for each in (eeg, emg))
    actual = unquantised(paper(eeg_rate=rate, emg_rate=rate), eeg, emg)
    np.testing.assert_allclose(actual, scipy_pipeline(*at_500), atol=1e-3)


@pytest.mark.parametrize("emg_rate", [1000, 1259.259, 4000])
def test_signals_stay_aligned_for_an_hour(emg_rate):
    """A sum of tones is known at any time. Shifting it by 5 ms changes what is shared, below."""
    rng = np.random.default_rng(0)
    tones = list(zip(rng.uniform(13, 30, 24), rng.uniform(0, 7, 24), strict=True))

    def sample(rate):
        samples = np.zeros(int(3600 * rate))
        for start, stop in (0, 14), (3586, 3600):
            at = np.arange(int(start * rate), int(stop * rate))
            samples[at] = sum(np.sin(2 * np.pi * hz * at / rate + phase) for hz, phase in tones)
        return samples

    profile = paper(emg_rate=emg_rate, rectify=False)
    drive = sample(500)
    values = unquantised(profile, drive, sample(emg_rate))
    expected = unquantised(paper(rectify=False), drive, drive)
    shifted = unquantised(paper(rectify=False), drive, np.roll(drive, 3))
    assert len(values) == 900
    checked = [1, 2, 897, 898]
    assert values[checked, BETA].min() > 0.95
    error = np.abs(values - expected)[checked, BETA].max()
    assert error < 0.05 * np.abs(shifted - expected)[checked, BETA].max()


@pytest.mark.parametrize("emg_rate", [1000, 1259.259, 4000])
def test_coupling_through_the_emg_envelope_is_recovered(emg_rate):
    beta = signal.butter(2, (15, 28), "bandpass", fs=500, output="sos")
    drive = signal.sosfilt(beta, noise(80)[0])
    drive /= drive.std()
    carrier = noise(80, emg_rate, seed=1)
    times = np.arange(carrier.shape[1]) / emg_rate
    emg = carrier * (1 + 0.8 * np.tanh(np.interp(times - 0.02, np.arange(40_000) / 500, drive)))
    means = unquantised(paper(emg_rate=emg_rate), drive + noise(80, seed=2), emg).mean(axis=0)
    assert means[BETA] > 0.4
    assert means[6] < 0.1


def test_bands_are_cut_to_a_slow_source_with_a_notice():
    with pytest.warns(Notice, match="low_gamma is cut to 30-50 Hz, high_gamma is left out"):
        profile = paper(eeg_rate=100)
    assert [name.split(":")[-1] for name in profile.feature_names][-2:] == ["low_gamma", "gamma"]
    assert profile.features[0].bands[-1].high_hz == 50
