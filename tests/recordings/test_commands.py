import csv
import datetime
import json
import shlex

import edfio
import numpy as np
import pytest

from cmccodec import CodecError, Profile
from cmccodec.recordings import encode_recording, open_signals
from tests.recordings import writers


@pytest.fixture
def folder(simulated, tmp_path, monkeypatch):
    """The working folder, holding a.csv: C3 and EMG, 10 s at 500 Hz."""
    monkeypatch.chdir(tmp_path)
    writers.csv(tmp_path / "a.csv", simulated[:, :5000], 500)
    return tmp_path


def test_the_report_has_the_papers_figures(cli, folder):
    status, out, err = cli("encode", "a.csv", "-o", "a.cmc")
    assert (status, err) == (0, "")
    for expected in (
        "C3 at 500 Hz (time column), 12 bits (assumed",
        "2 of 4 s; none marked",
        "12 bytes, 48 bits a segment, 12 bit/s; compression ratio (payload CR) 1000",
        "22 bytes, 88 bits a segment, 22 bit/s; compression ratio (on-air CR) 545",
        f"{(folder / 'a.cmc').stat().st_size} bytes",
        "0.070 without coupling",
        "unused tail   2 s",
    ):
        assert expected in out
    out = cli("encode", "a.csv", "--eeg-adc-bits", 24, "--emg-adc-bits", 24, "-o", "a.cmc").out
    assert "24 bits (given)" in out
    assert "(payload CR) 2000" in out


def test_marks_are_counted_by_cause(cli, folder, simulated):
    damaged = simulated.copy()
    damaged[0, 1000], damaged[1, 4500:5500] = np.nan, 0
    writers.npz(folder / "b.npz", damaged, 500)
    assert "2 marked (1 missing, 1 flat)" in cli("encode", "b.npz", "-o", "b.cmc").out
    facts = json.loads(cli("info", "b.cmc", "--json").out)
    assert (facts["segments"], facts["marks"]) == (3, {"missing": 1, "flat": 1})
    assert (facts["duration_s"], facts["cr_payload"]) == (12, 1000)


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        (
            "--eeg c3 --segment 2 --hop 1 --bits 4 --coding range --mains 50 --no-rectify",
            {
                "eeg": ["C3"],
                "segment": 2,
                "hop": 1,
                "bits": 4,
                "coding": "range",
                "mains": 50,
                "rectify": False,
            },
        ),
        (
            "--eeg C4 --estimator multitaper --window 1 --bands beta=13-30,mu=8-12.5",
            {
                "eeg": ["C4"],
                "estimator": "multitaper",
                "window": 1,
                "bands": {"beta": (13, 30), "mu": (8, 12.5)},
            },
        ),
        ("--laplacian c3=cz,c4", {"eeg": ["C3"], "reference": {"C3": ["Cz", "C4"]}}),
        (
            "--reference average --pairs c3:emg",
            {"eeg": ["C3", "Cz", "C4"], "reference": "average", "pairs": [("C3", "EMG")]},
        ),
    ],
)
def test_flags_make_the_profile_that_python_does(flags, settings, cli, folder):
    data = np.random.default_rng(0).normal(size=(4, 2500))
    np.savez("b.npz", data=data, names=["C3", "Cz", "C4", "EMG"], fs=500)
    assert (
        cli("encode", "b.npz", *flags.split(), "--save-profile", "p.json", "-o", "b.cmc").status
        == 0
    )
    assert Profile.load("p.json") == Profile.paper(emg=["EMG"], **settings)
    assert cli("encode", "b.npz", "--profile", "p.json", "-o", "again.cmc").status == 0
    assert (folder / "again.cmc").read_bytes() == (folder / "b.cmc").read_bytes()
    assert Profile.load("p.json").fingerprint[:16] in cli("info", "p.json").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.csv --emg EGM", "Did you mean 'EMG'?"),
        ("a.csv --segment 11", "lasts 10 s, which is shorter than one segment of 11 s"),
        ("a.csv --segment 0.5", "only one window"),
        ("a.csv --rate 0", "positive"),
        ("a.csv --emg-offset 1", "needs --emg-file"),
        ("a.csv --eeg-adc-bits 0", "adc_bits"),
        (
            "a.csv --profile p.json",
            "profile is for EMG at 1000 Hz, but this source's is at 500 Hz",
        ),
        ("a.csv --profile p.json --bits 4 --eeg C3", "--eeg, --bits would be ignored"),
        ("a.csv --save-profile a.csv", "would overwrite the input"),
        ("a.csv --save-profile nowhere/p.json", "does not exist"),
        ("a.csv --save-profile out.cmc", "both name"),
        ("a.csv a.csv", "must name a folder"),
        ("absent.edf", "No such file"),
    ],
)
def test_a_mistake_names_its_cause_and_changes_no_file(arguments, cause, cli, folder):
    Profile.paper(eeg=["C3"], emg=["EMG"], emg_rate=1000).save("p.json")
    (folder / "out.cmc").write_text("earlier work")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, out, err = cli("encode", *arguments.split(), "-o", "out.cmc")
    assert (status, out) == (1, "")
    assert cause in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_output_never_overwrites_a_recording(cli, folder, simulated):
    writers.brainvision(folder / "b.vhdr", simulated, 500)
    (folder / "link.cmc").symlink_to("b.eeg")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for recording, output in [("a.csv", "./a.csv"), ("b.vhdr", "link.cmc"), ("a.csv", "b.vhdr")]:
        assert "overwrit" in cli("encode", recording, "-o", output).err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_one_bad_file_does_not_stop_the_rest(cli, folder, simulated):
    writers.edf(folder / "a.edf", simulated, 500)
    writers.npz(folder / "c.npz", simulated, 500)
    (folder / "b.edf").write_text("not a recording")
    status, _, err = cli("encode", "a.csv", "b.edf", "a.edf", "c.npz", "-o", "out")
    assert status == 1
    assert "b.edf" in err
    assert sorted(path.name for path in (folder / "out").iterdir()) == [
        "a.csv.cmc",
        "a.edf.cmc",
        "c.cmc",
    ]
    assert cli("encode", "a.csv", "c.npz", "-o", "out").status == 0


def test_an_interrupted_encoding_leaves_nothing(folder):
    def interrupt(seconds):
        assert seconds == 10
        raise KeyboardInterrupt

    profile = Profile.paper(eeg=["C3"], emg=["EMG"])
    with pytest.raises(KeyboardInterrupt):
        encode_recording(open_signals("a.csv"), profile, "a.cmc", progress=interrupt)
    with pytest.raises(CodecError, match="the source has none"):
        encode_recording(open_signals("a.csv", emg=[]), profile, "a.cmc")
    assert [path.name for path in folder.iterdir()] == ["a.csv"]


def test_nothing_about_the_patient_reaches_the_output(cli, folder, simulated):
    writers.edf(folder / "anonymous.edf", simulated, 500)
    writers.edf(
        folder / "Surname.edf",
        simulated,
        500,
        patient=edfio.Patient(name="Surname", birthdate=datetime.date(1961, 5, 2)),
        recording=edfio.Recording(startdate=datetime.date(2024, 2, 1)),
        annotations=[edfio.EdfAnnotation(1, None, "Surname coughs")],
    )
    assert cli("encode", "anonymous.edf", "Surname.edf", "--no-time", "-o", ".").status == 0
    assert (folder / "Surname.cmc").read_bytes() == (folder / "anonymous.cmc").read_bytes()


def test_odd_names_stay_text(cli, folder, simulated):
    names = ["=SUM(1) EEG", "-EMG, 'left'\x1b[2J"]
    np.savez("odd name.npz", data=simulated, names=names, fs=500)
    listing = cli("info", "odd name.npz").out
    assert "\x1b" not in listing
    assert cli(*shlex.split(listing.partition("To encode it:")[2])[1:]).status == 0
    columns = next(csv.reader(cli("decode", "odd name.cmc").out.splitlines()))
    assert columns[3] == "cmc:=SUM(1) EEG:-EMG, 'left' [2J:low_alpha"


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
def test_later_commands_never_overwrite_the_recording(name, cli, folder, simulated):
    writers.npz(folder / "a.npz", simulated, 500)
    writers.edf(folder / "b.edf", simulated, 500)
    recording = (folder / name).read_bytes()
    assert cli("encode", name, "-o", "a.cmc").status == 0
    assert "not be overwritten" in cli("decode", "a.cmc", "-o", name).err
    assert "not be overwritten" in cli("encode", "b.edf", "--save-profile", name, "-o", "b.cmc").err
    assert (folder / name).read_bytes() == recording
    for _ in range(2):
        assert cli("decode", "a.cmc", "-o", f"features-{name}").status == 0
        assert cli("encode", name, "--save-profile", "profile", "-o", "a.cmc").status == 0


def test_confused_files_are_named(cli, folder, simulated):
    writers.table(folder / "eeg.csv", {"t": np.arange(6000) / 500, "C4": simulated[0]})
    cli("encode", "a.csv", "-o", "a.cmc")
    assert "already encoded" in cli("encode", "a.cmc", "-o", "b.cmc").err
    assert "cmccodec decode" in cli("encode", "a.csv", "-o", "features.csv").err
    assert "of eeg.csv is" in cli("encode", "a.csv", "--emg-file", "eeg.csv", "-o", "b.cmc").err


def test_lengths_that_belie_a_common_rate_suggest_the_other(cli, folder, simulated):
    np.savez(folder / "b.npz", eeg=simulated[0], emg=np.tile(simulated[1], 4), fs=500)
    assert "--emg-rate 2000" in cli("encode", "b.npz", "-o", "b.cmc").err
