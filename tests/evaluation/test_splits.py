import numpy as np
import pytest

from cmccodec import CodecError, Decoder, Encoder, Profile
from cmccodec.datasets import load_dataset
from cmccodec.features import Coherence, TimeDomain
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import setup_for
from cmccodec.learning.splits import grouped_folds, make_folds
from tests.segments import segments_of

RMS = TimeDomain(channels=("BR",), measures=("rms",))


@pytest.fixture
def dataset(make_manifest):
    return load_dataset(make_manifest(trial_s=6))


@pytest.fixture
def windows(dataset):
    return segments_of(dataset, "1", [RMS], setup=setup_for(dataset, segment_s=0.5, hop_s=0.1))


@pytest.mark.parametrize(("split", "unit"), [("group", "groups"), ("stratified", "trials")])
def test_each_segment_is_tested_once_and_never_beside_its_unit(windows, split, unit):
    folds, units = make_folds(windows, "label", split), getattr(windows, unit)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(windows)))
    for train, test in folds:
        assert not set(units[train]) & set(units[test])
        assert set(windows.labels["label"][test]) == {"weak", "strong"}


def test_a_split_in_time_leaves_a_second_between_the_samples(windows):
    ((train, test),) = make_folds(windows, "label", "time")
    training_ends_s = windows.positions[train].max() * 0.1 + 0.5
    assert windows.positions[test].min() * 0.1 - training_ends_s == pytest.approx(1)


def test_a_class_rarer_than_the_folds_is_spread_over_them():
    labels = np.repeat(["common", "rare"], [20, 3])
    folds = grouped_folds(labels, np.arange(23), n_folds=5)
    assert sorted((labels[fold.test] == "rare").sum() for fold in folds) == [0, 0, 1, 1, 1]


def test_splits_that_cannot_be_made_name_the_way_out(windows):
    with pytest.raises(CodecError, match=r"only one.*stratified"):
        make_folds(windows.take(windows.groups == "1/0"), "label", "group")
    with pytest.raises(CodecError, match="marked for training"):
        make_folds(windows, "label", "published")
    with pytest.raises(CodecError, match="only the class 'weak'"):
        make_folds(windows.take(windows.labels["label"] == "weak"), "label", "group")


def test_a_table_through_packets_is_what_the_encoder_sends(dataset):
    setup = setup_for(dataset, segment_s=2, hop_s=1)
    segments = segments_of(dataset, "1", [RMS, Coherence(pairs=(("C3", "BR"),))], setup=setup)
    rates = {"eeg_rate": 250, "emg_rate": 250, "eeg_adc_bits": 16, "emg_adc_bits": 10}
    profile = Profile.paper(eeg=["C3"], emg=["BR"], segment=2, hop=1, coding="huffman", **rates)
    trial, first = next(dataset.trials("1")), segments.take(segments.trials == segments.trials[0])
    encoder, decoder = Encoder(profile), Decoder(profile)
    packets = encoder.push(eeg=trial.eeg[:1], emg=trial.emg[:1]) + encoder.flush()

    received = roundtrip(profile, first)
    assert received.packets == packets
    assert received.values.tolist() == [decoder.feed(each)[0].values.tolist() for each in packets]
    assert received.payload_bits.sum() == encoder.stats.payload_bits
    assert first.raw_bits(profile).sum() == pytest.approx(6 * 250 * (16 + 10))
