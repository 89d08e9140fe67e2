import mne
import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from cmccodec import CodecError, Decoder, Encoder, Notice, Profile
from cmccodec.datasets import dataset_from_arrays, simulate
from cmccodec.features import TimeDomain
from cmccodec.features.base.setup import Signal
from cmccodec.learning import (
    CodecTransformer,
    encode_epochs,
    encode_raw,
    fit_recogniser,
    make_classifier,
    profile_for,
)
from cmccodec.learning.mne_objects import signals_of_epochs
from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Value

PROFILE = Profile.paper(eeg=["C3"], emg=["BR"], segment=4)
LABELS = np.arange(16) % 2


@pytest.fixture(scope="module")
def signals():
    return simulate(64, emg_rate=500, coupling=lambda seconds: seconds // 4 % 2)


@pytest.fixture
def raw(signals):
    info = mne.create_info(["BR", "noisy", "C3"], 500, ["emg", "eeg", "eeg"])
    info["bads"] = ["noisy"]
    return mne.io.RawArray(1e-6 * np.vstack([signals.emg, signals.emg, signals.eeg]), info)


def frames_of(packets):
    decoder = Decoder(PROFILE)
    return [frame for packet in packets for frame in decoder.feed(packet)]


def test_a_raw_gives_the_packets_of_its_samples(raw, signals):
    assert profile_for(raw) == PROFILE
    encoder = Encoder(PROFILE)
    expected = encoder.push(eeg=signals.eeg, emg=signals.emg) + encoder.flush()
    assert encode_raw(raw, PROFILE) == expected


def test_a_bad_annotation_marks_its_segment(raw):
    raw.set_annotations(mne.Annotations([5, 13], [1, 1], ["BAD_cable", "lift"]))
    marks = [frame.quality for frame in frames_of(encode_raw(raw, PROFILE))]
    assert [at for at, mark in enumerate(marks) if "missing" in mark] == [1]


def test_epochs_arrays_and_mappings_give_the_same_decoded_values(raw, signals):
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True)
    array = np.vstack([signals.eeg, signals.emg]).reshape(2, 16, -1).swapaxes(0, 1)
    expected = [frames_of(packets)[0].values for packets in encode_epochs(epochs, PROFILE)]
    for form in (epochs, array, [{"eeg": eeg, "emg": emg} for eeg, emg in array]):
        np.testing.assert_array_equal(CodecTransformer(PROFILE).transform(form), expected)
    assert next(signals_of_epochs(epochs, PROFILE))["emg"][0] == pytest.approx(array[0, 1])


def test_the_transformer_works_in_a_cross_validated_pipeline(raw):
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True)
    pipeline = make_pipeline(CodecTransformer(PROFILE), make_classifier())
    assert cross_val_score(pipeline, epochs, LABELS, cv=2).mean() > 0.9


def test_an_epoch_of_several_segments_gives_them_side_by_side():
    array = np.random.default_rng(0).normal(size=(3, 2, 4000))
    transformer = CodecTransformer(PROFILE).fit(array)
    assert transformer.transform(array).shape == (3, 16)
    assert transformer.get_feature_names_out()[8] == "cmc:C3:BR:low_alpha@1"
    with pytest.raises(CodecError, match="crop the epochs"):
        transformer.transform(array[..., :2000])


def amplitude_profile(n_times, *, high):
    return Profile(
        emg=Signal(channels=("BR",), rate=500),
        segment=n_times / 500,
        hop=n_times / 500,
        features=(TimeDomain(channels=("BR",), measures=("mav",)),),
        values=(Value(name="mav:BR"),),
        quantisers=(Quantiser(levels=64, high=high),),
    )


@pytest.fixture(scope="module")
def microvolts():
    return np.random.default_rng(0).normal(size=(16, 1, 128)) * (10 + 30 * LABELS[:, None, None])


@pytest.mark.parametrize(
    ("scale", "advice"),
    [(1e-6, "in volts"), (1e-3, "in mV"), (1e6, "fitted to volts"), (30, "unit and gain")],
)
def test_a_wrong_unit_is_named(microvolts, scale, advice, recwarn):
    dataset = dataset_from_arrays(LABELS, emg=microvolts, emg_rate=500, emg_adc_bits=12)
    transformer = CodecTransformer(fit_recogniser(dataset, dataset.trials("1")).profile)
    transformer.transform(microvolts)
    assert not recwarn and (transformer.quality(microvolts) == "ok").all()
    with pytest.warns(Notice, match=f"16 of 16 segments are saturated.*{advice}"):
        transformer.transform(scale * microvolts)
    assert (transformer.quality(scale * microvolts) == "saturated").all()


def test_volts_are_named_where_they_matter_and_only_there(microvolts, recwarn):
    CodecTransformer(PROFILE).transform(1e-5 * np.random.default_rng(0).normal(size=(3, 2, 2000)))
    assert not recwarn  # Coherence has no unit.
    with pytest.warns(Notice, match="give the same values.*in volts"):
        CodecTransformer(amplitude_profile(128, high=50)).transform(1e-6 * microvolts)


def test_quality_has_a_mark_for_each_segment(microvolts):
    holed = microvolts[:2, 0].copy()
    holed[1, 100] = np.nan
    marks = CodecTransformer(amplitude_profile(64, high=100)).quality(holed)
    assert marks.tolist() == [["ok", "ok"], ["ok", "missing"]]


@pytest.mark.filterwarnings("ignore")
def test_the_transformer_passes_the_checks_of_scikit_learn():
    """They feed tables of a few columns, so the profile has one channel and tiny segments."""
    results = check_estimator(CodecTransformer(amplitude_profile(2, high=4)))
    assert sum(each["status"] == "passed" for each in results) > 35


def test_input_that_does_not_fit_is_named(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    faster = Profile.paper(eeg=["C3"], emg=["BR"], emg_rate=1000)
    for call, message in [
        (lambda: encode_raw(raw, faster), "EMG at 1000 Hz, and the recording has 500 Hz"),
        (lambda: profile_for(raw, eeg=["C4"]), "no channel 'C4'"),
        (lambda: profile_for(raw.copy().pick("eeg")), "set_channel_types"),
        (lambda: encode_raw(epochs, PROFILE), "encode_epochs takes Epochs"),
        (lambda: encode_epochs(raw, PROFILE), "encode_raw takes a Raw"),
        (lambda: encode_epochs(epochs, PROFILE), "the epochs last 2 s"),
        (lambda: CodecTransformer(PROFILE).fit(np.ones((4, 3, 2000))), r"\(n_epochs, 2, n_times\)"),
        (lambda: CodecTransformer(PROFILE).fit(np.ones((4, 2, 20))), "shorter than"),
        (lambda: CodecTransformer(faster).fit(np.ones((4, 2, 2000))), "differ in rate"),
    ]:
        with pytest.raises(CodecError, match=message):
            call()
