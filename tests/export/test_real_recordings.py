"""Python gets these samples in double precision, and the C rounded to single."""

from dataclasses import replace

import numpy as np
import pytest
from edfio import read_bdf
from scipy.io import loadmat

from cmccodec import Profile
from cmccodec.datasets import load_dataset
from cmccodec.features import Autoregressive, BandPower, Covariance, Signal, TimeDomain
from cmccodec.learning import fit
from tests.export.helpers import assert_agree, frames_in, profile_for, python_frames


@pytest.fixture(scope="module")
def ankle(real_data):
    """Usman Rashid's visualEEG example: EEG and EMG at 250 Hz, with offsets near 20,000."""
    content = loadmat(real_data / "recordings/visualeeg/dorsiflexions.mat", squeeze_me=True)
    signals = {"eeg": content["eegData"].T, "emg": content["emgData"][np.newaxis]}
    return list(content["eegChannels"]), signals


def check(load, profile, signals):
    assert_agree(frames_in(load(profile).encode(signals), profile), python_frames(profile, signals))


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_papers_profile_on_an_ankle_movement(ankle, unit, load):
    channels, signals = ankle
    profile = Profile.paper(
        eeg=channels, emg=["TA"], eeg_rate=250, emg_rate=250, reference="average", mains=50
    )
    check(load, profile, {kind: each * unit for kind, each in signals.items()})


def test_the_other_families_on_an_ankle_movement(ankle, load):
    channels, signals = ankle
    families = [
        BandPower(channels=channels, kind="eeg"),
        Autoregressive(channels=channels, kind="eeg"),
        Covariance(eeg=channels, high_pass_hz=1),
        TimeDomain(channels=["TA"], measures=["rms", "wl", "zc"], log=True, high_pass_hz=20),
    ]
    setup = {"eeg": Signal(channels=channels, rate=250), "emg": Signal(channels=["TA"], rate=250)}
    check(load, profile_for(families, signals, **setup, segment=1, hop=1), signals)


@pytest.mark.filterwarnings("ignore::cmccodec.Notice")
def test_the_papers_profile_on_a_sleeper(real_data, load):
    """From mne-testing-data, at 125 Hz."""
    recording = read_bdf(real_data / "recordings/mne/multiple_annotation_chans.bdf")
    signals = {"eeg": recording.get_signal("C3").data, "emg": recording.get_signal("EMG").data}
    profile = Profile.paper(eeg=["C3"], emg=["EMG"], eeg_rate=125, emg_rate=125, coding="range")
    check(load, profile, {kind: each[np.newaxis] for kind, each in signals.items()})


def test_the_papers_profile_on_a_mouse_at_its_own_rate(real_data, load):
    """From MiSleep. 305 Hz is no whole fraction of 500, so the profile's rate is changed."""
    content = loadmat(real_data / "recordings/misleep/10mins_example_mat.mat", simplify_cells=True)
    signals = {"eeg": content["data"]["EEG_P"], "emg": content["data"]["EMG_DIFF"]}
    profile = Profile.paper(eeg=["EEG_P"], emg=["EMG_DIFF"], eeg_rate=305, emg_rate=305)
    check(load, replace(profile, rate=305), {k: each[np.newaxis] for k, each in signals.items()})


def test_a_fitted_model_keeps_its_accuracy(real_data, load):
    """On Côté-Allard's Myo data."""
    dataset = load_dataset("myo", data=real_data / "myo")
    subject = dataset.subjects[0]
    model = fit(dataset, subject=subject, budget=12, target="c").model
    profile, ours, theirs, labels = model.profile, [], [], []
    for trial in [each for each in dataset.trials(subject) if each.role == "test"][::3]:
        ours += frames_in(load(profile).encode({"emg": trial.emg}), profile)
        theirs += python_frames(profile, {"emg": trial.emg})
        labels += [*trial.labels.values()] * (len(ours) - len(labels))
    assert_agree(ours, theirs)
    in_c, in_python = (
        np.mean([model.predict(f.values) == label for f, label in zip(each, labels, strict=True)])
        for each in (ours, theirs)
    )
    assert in_c > 0.8
    assert abs(in_c - in_python) <= 0.003
