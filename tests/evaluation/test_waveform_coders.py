import numpy as np
import pytest
from scipy.signal import lfilter, welch

from cmccodec.dsp.flac import flac_roundtrip
from cmccodec.evaluation import wavelet_coder
from cmccodec.evaluation.baseline_families import Spectrum
from cmccodec.evaluation.waveform import percent_rms_difference
from cmccodec.features.base.setup import Setup, Signal

NOISE = np.random.default_rng(0).normal(size=4001)
SMOOTH = lfilter([1], [1, -0.98], NOISE)


@pytest.mark.parametrize("deviation", [0, 8, 100_000])
def test_flac_is_lossless_and_near_the_entropy_of_white_noise(deviation):
    samples = 0.25 * (np.rint(deviation * NOISE) + 3_000_000)
    decoded, n_bytes = flac_roundtrip(samples, adc_bits=24, resolution=0.25)
    np.testing.assert_array_equal(decoded, samples)
    entropy = np.log2(deviation * np.sqrt(2 * np.pi * np.e)) if deviation else 0
    assert entropy < 8 * n_bytes / len(samples) < entropy + 0.4


def test_flac_digitises_samples_without_a_grid_at_the_converters_depth():
    decoded, _ = flac_roundtrip(SMOOTH, adc_bits=12)
    assert np.abs(decoded - SMOOTH).max() == pytest.approx(np.ptp(SMOOTH) / 4095 / 2, rel=0.01)


def wavelet_prd(samples, rate):
    coded = wavelet_coder.encode(samples, bits_per_sample=rate)
    assert 0.85 * rate < 8 * len(coded) / len(samples) <= rate
    return percent_rms_difference(samples, wavelet_coder.decode(coded, len(samples)))


@pytest.mark.parametrize("rate", [0.5, 2, 4])
def test_the_wavelet_coder_keeps_its_rate_within_a_bit_of_shannons_bound(rate):
    assert 100 * 2**-rate < wavelet_prd(NOISE + 500, rate) < min(100 * 2 ** (1 - rate), 90)
    assert wavelet_prd(SMOOTH, rate) < 0.4 * wavelet_prd(NOISE, rate)


@pytest.mark.parametrize("samples", [np.full(100, 7.0), np.array([1.0, 5.0, 3.0])])
def test_a_block_too_small_for_its_rate_decodes_to_its_mean(samples):
    coded = wavelet_coder.encode(samples, bits_per_sample=0.1)
    assert wavelet_coder.decode(coded, len(samples)) == pytest.approx(samples.mean())


def test_the_baselines_spectrum_is_scipys():
    setup = Setup(emg=Signal(channels=("BR",), rate=500), segment=4, hop=4)
    compute = Spectrum(kind="emg", channel="BR", n_fft=512, rectify=True).bind(setup)
    expected = 10 * np.log10(welch(np.abs(NOISE[:2000]), 500, nperseg=512)[1])
    # SciPy does not double the two bins that have no mirror image.
    assert compute(NOISE[None, None, :2000])[0, 1:-1] == pytest.approx(expected[1:-1])


def test_flac_finds_the_counts_of_samples_that_were_scaled_to_a_unit():
    counts = np.rint(np.random.default_rng(0).normal(900, 40, 2000))
    scaled = (0.0973 * counts - 3.3).astype(np.float32).astype(float)
    decoded, n_bytes = flac_roundtrip(scaled, adc_bits=16)
    assert n_bytes == flac_roundtrip(counts, adc_bits=16, resolution=1)[1]
    assert decoded == pytest.approx(scaled, abs=1e-4)
