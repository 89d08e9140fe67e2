import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Notice
from cmccodec.recordings import open_recording, open_signals, write_npz
from tests.recordings import writers

NAMES = ["EEG C3-Ref", "Cz..", "EEG 1", "EMG 1", "Fz", "fz", "Pz", "Pz", "EMG Arm, left", "O1"]


@pytest.fixture
def recording(tmp_path):
    np.savez(tmp_path / "a.npz", data=np.zeros((len(NAMES), 50)), names=NAMES, fs=100)
    return open_recording(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (" c3 ", "EEG C3-Ref"),
        ("eeg  c3", "EEG C3-Ref"),
        ("CZ", "Cz.."),
        ("emg 1", "EMG 1"),
        ("fz", "fz"),
        ("Pz#2", "Pz#2"),
        ("arm left", "EMG Arm, left"),
        ("EEG O1", "O1"),
    ],
)
def test_names_match_loosely(recording, typed, meant):
    assert recording.pick([typed])[0].name == meant


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("1", "ambiguous.*'EEG 1' or 'EMG 1'"),
        ("FZ", "ambiguous.*'Fz' or 'fz'"),
        ("Pz", "ambiguous.*'Pz#1' or 'Pz#2'"),
        ("C33", "Did you mean 'EEG C3-Ref'"),
    ],
)
def test_an_unclear_name_lists_the_candidates(recording, typed, message):
    with pytest.raises(CodecError, match=message):
        recording.pick([typed])


def test_a_name_in_both_signals_means_the_one_of_that_type(tmp_path):
    np.savez(tmp_path / "a.npz", eeg=np.zeros((2, 50)), emg=np.ones((2, 50)), fs=100)
    signals = open_signals(tmp_path / "a.npz", eeg=["1"], emg=["1"])
    assert (signals.eeg.channels, signals.emg.channels) == (("eeg.1",), ("emg.1",))
    with pytest.warns(Notice, match="used as E[EM]G, but seems not to be"):
        open_signals(tmp_path / "a.npz", eeg=["emg.0"], emg=["eeg.0"])


def test_each_signal_needs_one_rate(tmp_path):
    path = tmp_path / "a.edf"
    writers.edf(path, [np.zeros(500), np.zeros(250)], [500, 250], names=["C3", "C4"])
    with pytest.raises(CodecError, match="'C3' is at 500 Hz and 'C4' is at 250 Hz"):
        open_signals(path, eeg=["C3", "C4"])
    with pytest.warns(Notice, match="C4 left out"):
        assert open_signals(path).eeg.channels == ("C3",)


def test_a_given_rate_leaves_an_emg_with_another_rate_alone(tmp_path):
    writers.edf(tmp_path / "a.edf", [np.zeros(500), np.zeros(1000)], [500, 1000])
    with pytest.warns(Notice, match="512 Hz, disagrees with the 500 Hz"):
        signals = open_signals(tmp_path / "a.edf", rate=512)
    assert (signals.eeg.rate, signals.emg.rate) == (512, 1000)


@given(st.floats(0.01, 5))
def test_blocks_cover_the_same_time_in_both_signals(tmp_path, seconds):
    eeg, emg = np.arange(610.0), np.arange(2519.0)
    names = {"eeg_names": ["C3"], "emg_names": ["BR"]}
    write_npz(tmp_path / "a.npz", eeg=eeg, emg=emg, eeg_rate=305, emg_rate=1259.259, **names)
    blocks = list(open_signals(tmp_path / "a.npz").blocks(seconds))
    np.testing.assert_array_equal(np.hstack([block[0] for block in blocks])[0], eeg)
    np.testing.assert_array_equal(np.hstack([block[1] for block in blocks])[0], emg)
    assert all(abs(a[0, 0] / 305 - b[0, 0] / 1259.259) < 1 / 305 for a, b in blocks if a.size)


@pytest.mark.parametrize(
    ("names", "units", "kinds"),
    [
        (["Fz", "Cz", "EMG"], ["N", "mm", "%"], ["other", "other", "emg"]),
        (["Fx", "Fy", "Fz", "C3"], [""] * 4, [None, None, "other", "eeg"]),
        (["EEG battery", "EMG_quality", "EEG Fz"], [""] * 3, ["other", "other", "eeg"]),
    ],
)
def test_a_name_alone_makes_no_eeg(names, units, kinds, tmp_path):
    np.savez(tmp_path / "a.npz", data=np.zeros((len(names), 50)), names=names, units=units)
    assert [each.kind for each in open_recording(tmp_path / "a.npz").channels] == kinds


@pytest.mark.parametrize(
    "table", ["sub-01/eeg/sub-01_task-grip_channels.tsv", "task-grip_channels.tsv"]
)
def test_bids_gives_types_units_and_bad_channels(table, tmp_path, cli):
    path = tmp_path / "sub-01/eeg/sub-01_task-grip_eeg.edf"
    path.parent.mkdir(parents=True)
    writers.edf(path, np.ones((4, 500)), 500, names=["C3", "C4", "EXG1", "Fz"], unit="")
    (path.parent / "sub-01_task-rest_channels.tsv").write_text("name\ttype\nC3\tMISC\n")
    (tmp_path / table).write_text(
        "name\ttype\tunits\tstatus\nC3\tEEG\tµV\tbad\nC4\tEEG\tµV\tgood\n"
        "EXG1\tEMG\tmV\tn/a\nFz\tMISC\tn/a\tgood\n",
        encoding="utf-8",
    )
    with pytest.warns(Notice, match="C3 left out, being marked as bad"):
        signals = open_signals(path)
    assert (signals.eeg.channels, signals.emg.channels) == (("C4",), ("EXG1",))
    assert signals.read()[1][0, 0] == pytest.approx(1000)
    with pytest.warns(Notice, match="'C3' is used, but is marked as bad"):
        open_signals(path, eeg=["C3"])
    assert "eeg, bad" in (listing := cli("info", path).out) and "--eeg C4" in listing


def test_info_shows_what_became_of_each_variable(tmp_path, cli):
    arrays = {"eegData": np.zeros((900, 2)), "eegChannels": ["a", "b"], "emgData": np.zeros(900)}
    np.savez(tmp_path / "a.npz", **arrays, emgOnsets=np.arange(50) * 17, fs=250, subject="S1")
    found = [(each.name, each.kind) for each in open_recording(tmp_path / "a.npz").channels]
    assert found == [("a", "eeg"), ("b", "eeg"), ("emgData", "emg")]
    listing = cli("info", tmp_path / "a.npz").out
    assert "read as the names: eegChannels (2)" in listing
    assert "left out: emgOnsets (50), subject" in listing
