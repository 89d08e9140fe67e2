"""The data set 3dc."""

import zipfile
from collections import Counter

import numpy as np
import pytest

from cmccodec import CodecError, Notice
from cmccodec.datasets import load_dataset
from tests.datasets.test_armband_sets import held_out_accuracy
from tests.datasets.way_stand_in import serving


def write_trial(root, participant, folder, name, seed=0, shape=(300, 10)):
    samples = np.random.default_rng(seed).integers(-999, 999, shape)
    (place := root / f"Participant{participant}" / folder).mkdir(parents=True, exist_ok=True)
    np.savetxt(place / name, samples, fmt="%d", delimiter=",", newline="\r\n")
    return samples.T


def test_it_follows_the_published_protocol(real_data):
    dataset = load_dataset("3dc", data=real_data / "3dc")
    trials = list(dataset.trials("1"))
    assert dataset.subjects == tuple("12345678") and dataset.has_fixed_split
    assert Counter(trial.role for trial in trials) == {"train": 44, "test": 44}
    assert list(trials[0].emg[:, 0]) == [77, -878, 62, -17, -11, -21, 38, 66, 182, 15]
    assert (trials[21].cycle, trials[21].labels) == (1, {"gesture": "pinch grip"})
    for trial in trials:
        windows = trial.cut(dataset.segment_s, dataset.hop_s).frames
        assert len(windows) == (trial.emg.shape[1] - 250) // 25 + 1
    assert held_out_accuracy(trials, lambda trial: trial.role == "test") > 0.7


@pytest.mark.parametrize("folder", ["test/EMG", "test/3dc/EMG"])
def test_both_layouts_are_read_and_broken_files_are_counted(tmp_path, folder):
    root, skipped = tmp_path / "Dataset", Counter()
    samples = write_trial(root, 22, folder, "3dc_EMG_gesture_3_10.txt")
    write_trial(root, 22, folder, "3dc_EMG_gesture_0_0.txt", shape=(0, 10))
    write_trial(root, 22, folder, "3dc_EMG_gesture_0_1.txt", shape=(300, 8))
    write_trial(root, 22, "test/MyoArmband/EMG", "Myo_EMG_gesture_0_2.txt", shape=(300, 8))
    write_trial(root, 9, folder, "3dc_EMG_gesture_0_0.txt")
    assert load_dataset("3dc", data=tmp_path).subjects == ("9", "22")
    dataset = load_dataset("3dc", data=tmp_path, subjects=["Participant22"])
    (trial,) = dataset.trials("22", part="test", skipped=skipped)
    assert np.array_equal(trial.emg, samples) and trial.labels == {"gesture": "pinch grip"}
    assert skipped == {
        "a truncated file": 1,
        "a file that is not a table of 10 channels": 1,
        "a missing file": 41,
    }


def test_participants_who_share_files_get_a_notice(tmp_path, recwarn):
    for participant, seed in (13, 0), (14, 1), (19, 2), (21, 2):
        write_trial(tmp_path, participant, "test/EMG", "3dc_EMG_gesture_0_0.txt", seed)
    load_dataset("3dc", data=tmp_path, subjects=[13, 14, 21])
    assert not recwarn
    with pytest.warns(Notice, match="1 of participant 21's files are also participant 19's"):
        assert len(load_dataset("3dc", data=tmp_path).subjects) == 4


def test_the_download_is_checked_by_its_recordings(real_data, tmp_path, monkeypatch):
    def publish(files):
        with zipfile.ZipFile(tmp_path / "3dc.zip", "w") as archive:
            for file in files:
                archive.write(file, f"Repository-commit/{file.relative_to(real_data / '3dc')}")

    files = sorted((real_data / "3dc").rglob("*.txt"))
    with serving(tmp_path) as (address, requests):
        monkeypatch.setattr("cmccodec.datasets.three_dc._URL", f"{address}/3dc.zip")
        publish(files[:5])
        with pytest.raises(CodecError, match="was discarded"):
            load_dataset("3dc")
        publish(files)
        assert len(next(load_dataset("3dc").trials("8")).emg) == 10
    assert len(requests) == 2
