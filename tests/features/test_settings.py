import pytest

from cmccodec import CodecError
from cmccodec.analysis.extractor import check_families
from cmccodec.features import Autoregressive, BandPower, Envelope, Samples, TimeDomain, Wavelet
from tests.features.helpers import features_of, setup_of


@pytest.mark.parametrize(
    ("family", "settings", "message"),
    [
        (TimeDomain, {"channels": []}, "number of channels must be from 1"),
        (TimeDomain, {"channels": "a"}, "channels must be a list"),
        (TimeDomain, {"channels": ["a", "a"]}, "'a' is listed 2 times"),
        (TimeDomain, {"channels": ["b"]}, "no channel 'b'"),
        (TimeDomain, {"kind": "eeg"}, "needs EEG"),
        (TimeDomain, {"measures": []}, "at least one of rms, mav"),
        (TimeDomain, {"measures": ["RMS"]}, "Did you mean 'rms'"),
        (TimeDomain, {"threshold": -1}, "threshold must be from 0"),
        (TimeDomain, {"floor": 0}, "floor must be from 1e-100"),
        (BandPower, {}, r"Nyquist rate of 100 Hz.*within\(rate=200, segment=0.26\)"),
        (BandPower, {"window": 0.001}, "fewer than 2 samples"),
        (Autoregressive, {"order": 0}, "order must be from 1 to 32"),
        (Autoregressive, {"order": 8, "windows": 10}, "at least 55 samples.*holds 52"),
        (Wavelet, {"wavelet": "morl"}, "use haar, db1 to db38"),
        (Wavelet, {"levels": 6}, "at least 64 samples.*fewer levels"),
        (Envelope, {"smoothing": 0.3}, "at least 60 samples.*less smoothing"),
        (Envelope, {"smoothing": 0.001}, "must span 3 to"),
        (Envelope, {"parts": 53}, "at least 53 samples"),
        (Samples, {"start": 50, "count": 3}, "at least 53 samples"),
        (Samples, {"count": 10_000_000}, "more than 16,384 features"),
    ],
)
def test_settings_that_cannot_work_are_refused(family, settings, message):
    with pytest.raises(CodecError, match=message):
        check_families(setup_of(), [family(**{"channels": ["a"], **settings})])


def test_band_power_refuses_a_signal_that_holds_no_band():
    with pytest.raises(CodecError, match="sampled at 1 Hz"):
        BandPower(channels=["a"]).within(rate=1, segment=30)
    with pytest.raises(CodecError, match="125 Hz apart, and none falls in any band"):
        BandPower(channels=["a"], kind="eeg").within(rate=250, segment=0.008)


def test_the_floor_is_an_amplitude_in_the_signals_units():
    quiet = [0.01, -0.01] * 100
    amplitude = TimeDomain(channels=["a"], measures=["rms"], log=True, floor=0.1)
    assert features_of(amplitude, quiet) == pytest.approx({"log_rms:a": -1})
    power = BandPower(channels=["a"], kind="eeg", floor=0.1)
    assert list(features_of(power, quiet).values()) == pytest.approx([-2] * 5)
