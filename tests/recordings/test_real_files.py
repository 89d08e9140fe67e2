import csv
import json
import shlex

import numpy as np
import pytest

from cmccodec import Notice
from cmccodec.recordings import open_signals

# Each file's number of channels, its first channel, and its rates; or else why it is refused.
EXPECTED = {
    "bids/sub-01_task-pullstand_emg.edf": "header is malformed: the number of signals",
    "bids/sub-01_task-pullstand_events.tsv": "table of events",
    "biopac/nojournal-5.0.1-c.acq": (3, "EKG - ERS100C", {1000, 3.90625, 2000}),
    "biopac/r42_test.acq": (4, "ECG (.05 - 150 Hz)", {1000}),
    "brainflow/daq_emg.txt": (4, "0", {1000}),
    "brainflow/ganglion_eeg.txt": (15, "0", {200}),
    "c3d/markers_analogs.c3d": (38, "Voltage.1", {2000}),
    "delsys/truncated_trigno_sample.csv": (14, "Mini sensor 10: EMG 10", {1259.259, 148.1481}),
    "edfio/short_psg.edf": (7, "EEG Fpz-Cz", {100, 1}),
    "fieldtrip/epoched_v7.mat": (125, "1", {400}),
    "fieldtrip/epoched_v73.mat": (125, "1", {400}),
    "labchart/labchart_file.example.txt": (9, "PushSWE", {100}),
    "misleep/10mins_example_mat.mat": (2, "EEG_P", {305}),
    "mne/chtypes_edf.edf": (42, "EEG Fp1-Ref", {200}),
    "mne/multiple_annotation_chans.bdf": (19, "EMG", {125}),
    "mne/test_NO.eeg": (65, "1", {5000}),
    "mne/test_NO.vhdr": (65, "1", {5000}),
    "mne/test_NO.vmrk": (65, "1", {5000}),
    "mne/test_epochs_onefile.set": (2, "FP1", {50}),
    "mne/test_raw_2021.set": (3, "EEG 000", {128}),
    "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": (22, "EXG Channel 0", {250}),
    "pyedflib/test_generator.bdf": (5, "sine 5Hz", {1000, 800, 500, 975, 999}),
    "spike2/motor_units.smr": (4, "DIA SMU", {25000, 1000}),
    "vicon/abridged_data.csv": (26, "Imported AMTI OR6 Series Force Plate #1 - Force: Fx", {300}),
    "vicon/analogs.xlsx": (2, "A", {2000}),
    "visualeeg/dorsiflexions.mat": (10, "FC3", {250}),
    "xdf/clock_resets.xdf": (8, "BioSemi/0", {100}),
    "xdf/empty_streams.xdf": (2, "Empty data stream: test stream 0 counter/ch:00", {1}),
    "xdf/minimal.xdf": (3, "SendDataC/0", {10}),
}


@pytest.fixture
def recordings(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return real_data / "recordings"


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_opens_or_is_refused_with_its_cause(name, recordings, cli):
    status, out, err = cli("info", recordings / name, "--json")
    if isinstance(EXPECTED[name], str):
        assert status == 1
        assert EXPECTED[name] in err
    else:
        channels = json.loads(out)["channels"]
        rates = {channel["rate"] for channel in channels}
        assert (len(channels), channels[0]["name"], rates) == EXPECTED[name]


@pytest.mark.parametrize(
    ("name", "eeg", "emg", "n_segments", "notice"),
    [
        ("misleep/10mins_example_mat.mat", "EEG_P", "EMG_DIFF", 150, ""),
        ("mne/multiple_annotation_chans.bdf", "C3", "EMG", 61, "gamma is cut to 30-62.5 Hz"),
        ("visualeeg/dorsiflexions.mat", "C3", "emgData", 137, ""),
    ],
)
def test_the_suggested_command_encodes(name, eeg, emg, n_segments, notice, recordings, cli):
    command = shlex.split(
        json.loads(cli("info", recordings / name, "--json").out)["encode_command"]
    )
    assert command[3:7] == ["--eeg", eeg, "--emg", emg]
    status, _, err = cli(*command[1:])
    assert status == 0
    assert notice in err if notice else not err
    rows = list(csv.DictReader(cli("decode", command[-1]).out.splitlines()))
    assert len(rows) == n_segments
    assert all(0 < float(row[f"cmc:{eeg}:{emg}:beta"]) < 1 for row in rows)


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("edfio/short_psg.edf", [], "EMG is sampled at 1 Hz"),
        ("mne/test_NO.vhdr", ["--eeg", "1", "--emg", "EMGright"], "shorter than one segment"),
        ("misleep/10mins_example_mat.mat", ["--emg", "EMG_DIF"], "Did you mean 'EMG_DIFF'"),
        ("mne/chtypes_edf.edf", ["--eeg", "C3"], "known to be EMG"),
    ],
)
def test_refusals(name, flags, cause, recordings, cli, tmp_path):
    status, _, err = cli("encode", recordings / name, *flags, "-o", "a.cmc")
    assert status == 1
    assert cause in err
    assert not list(tmp_path.iterdir())


def test_two_devices_without_a_common_clock(recordings, cli):
    eeg, emg = (recordings / "brainflow" / name for name in ("ganglion_eeg.txt", "daq_emg.txt"))
    status, out, err = cli("encode", eeg, "--emg-file", emg, "-o", "a.cmc")
    assert status == 0
    assert "1, 2, 3, 4 at 200 Hz" in out
    assert "0, 1 at 1000 Hz" in out
    assert "coherence may mean nothing" in err


def test_a_time_column_that_lies(recordings, cli):
    command = [
        "encode",
        recordings.parent / "gforce/fist_gesture.csv",
        "--eeg",
        "emg1",
        "-o",
        "a.cmc",
    ]
    assert "check it and give --rate" in cli(*command).err
    _, out, err = cli(*command, "--rate", 500)
    assert "500 Hz, disagrees with the 3086.4 Hz of its time column" in err
    assert "7 of 4 s" in out


def test_labchart_blocks_hold_every_row_of_the_file(recordings):
    path = recordings / "labchart/labchart_file.example.txt"
    rows = [line.split("\t") for line in path.read_text("cp1252").splitlines() if line[0].isdigit()]
    with pytest.warns(Notice, match="6 blocks"):
        signals = open_signals(path)
    expected = np.insert([1000 * float(row[3]) for row in rows], range(6000, 36000, 6000), np.nan)
    np.testing.assert_allclose(signals.read()[1][0], expected)
    assert len(signals.annotations) == path.read_bytes().count(b"#")
