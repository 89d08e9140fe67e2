import csv
import io
import json
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cmccodec import CodecError, Decoder, Encoder, FileWriter, Profile
from cmccodec.datasets import load_dataset
from cmccodec.gateway import ReplaySource
from cmccodec.gateway.calibration import record_gestures
from cmccodec.gateway.live import predict_live
from cmccodec.learning.model import Model
from cmccodec.learning.recognisers import fit_recogniser
from cmccodec.recordings import open_signals
from tests.recognisers import wearer

TAKES = ["--gestures", "fist,open", "--seconds", 9, "--pause", 1]
SESSION = [("rest", 2), ("open", 2), ("fist", 2)]


@pytest.fixture(scope="module")
def model_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wearer")
    dataset = load_dataset(wearer.write_manifest(folder))
    fit_recogniser(dataset, dataset.trials("1")).save(folder / "model")
    return folder / "model"


@pytest.fixture
def session(tmp_path):
    return wearer.save(tmp_path / "session.npz", wearer.perform(SESSION, seed=1)[0])


def replay(folder, emg):
    return ["--replay", wearer.save(folder / "played.npz", emg), "--speed", "inf"]


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def assert_follows_the_session(rows):
    truth = wearer.perform(SESSION)[1]
    assert [int(row["segment"]) for row in rows] == list(range((1500 - 128) // 20 + 1))
    for row in rows:
        window = set(truth[round(float(row["start_s"]) * wearer.RATE) :][:128])
        assert len(window) > 1 or {row["label"]} == window


def test_record_fit_and_predict_on_the_playback_board_and_again_the_same(cli, tmp_path):
    calibration = wearer.playback(tmp_path / "a.tsv", wearer.perform(wearer.calibration())[0])
    live = wearer.playback(tmp_path / "b.tsv", wearer.perform(SESSION, seed=1)[0])
    results = []
    for folder in (tmp_path / "first", tmp_path / "again"):
        recorded = cli("record", *calibration, "--emg", "1,2,3", *TAKES, "-o", folder)
        assert recorded.status == 0, recorded.err
        assert "Get ready for open" in recorded.err
        assert "9/9 s" in recorded.err
        model = folder / "model"
        fitted = cli("fit", recorded.out.strip(), "--classifier", "small-forest", "-o", model)
        assert fitted.status == 0, fitted.err
        predicted = cli("predict", "--model", model, *live, "--duration", 6)
        assert predicted.status == 0, predicted.err
        assert_follows_the_session([json.loads(line) for line in predicted.out.splitlines()])
        files = (folder / "manifest.csv", model / "profile.json", model / "classifier.json")
        results.append([predicted.out, *(file.read_text() for file in files)])
    assert results[0] == results[1]


def test_record_keeps_the_samples_and_finds_the_holds_despite_lost_samples(cli, tmp_path):
    emg, truth = wearer.perform(wearer.calibration())
    emg[:, 800:805] = np.nan
    assert cli("record", *replay(tmp_path, emg), *TAKES, "-o", tmp_path / "out").status == 0
    rows = rows_of((tmp_path / "out/manifest.csv").read_text())
    for name, first in (("fist-1.npz", 250), ("open-1.npz", 2750)):
        saved = open_signals(tmp_path / "out" / name).read()[1]
        np.testing.assert_array_equal(saved, emg[:, first : first + 2250])
        own = [row for row in rows if row["recording"] == name]
        assert [row["label"] for row in own] == list(truth[first : first + 2250 : 375])
        onsets = [float(row["onset"]) for row in own]
        np.testing.assert_allclose(onsets, 1.5 * np.arange(6), atol=0.06)


def test_record_takes_the_converters_depth_and_keeps_it_when_appending(cli, tmp_path):
    source = replay(tmp_path, wearer.perform(wearer.calibration())[0])
    command = ["record", *source, *TAKES, "-o", tmp_path / "out"]
    assert "no EEG is recorded" in cli(*command, "--eeg-adc-bits", 24).err
    assert "from 1 to 64" in cli(*command, "--emg-adc-bits", 0).err
    assert cli(*command, "--emg-adc-bits", 8).status == 0
    assert "has 8 bits a sample" in cli(*command, "--append", "--emg-adc-bits", 10).err
    assert cli(*command, "--append").status == 0
    assert load_dataset(tmp_path / "out/manifest.csv").emg.adc_bits == 8


def test_the_wearer_is_cued_to_hold_and_to_relax(tmp_path):
    path = wearer.save(tmp_path / "a.npz", wearer.perform(wearer.calibration())[0])
    prompts = []
    with ReplaySource(open_signals(path), speed=40) as source:
        record_gestures(source, ["fist"], tmp_path, seconds=9, pause=1, prompt=prompts.append)
    cues = [prompt.cue for prompt in prompts]
    changes = [cue for cue, before in zip(cues, [None, *cues], strict=False) if cue != before]
    assert changes == ["get ready", "relax", "hold", "relax", "hold"]
    assert prompts[-1].done_s == prompts[-1].total_s == 9


def test_a_gesture_without_activity_can_be_recorded_again_and_nothing_is_lost(cli, tmp_path):
    script = wearer.calibration()
    out, idle = tmp_path / "out", wearer.perform([("rest", 10), *script[7:]])[0]
    failed = cli("record", *replay(tmp_path, idle), *TAKES, "-o", out)
    assert failed.status == 1
    assert "--append --gestures fist" in failed.err
    before = (out / "manifest.csv").read_text()
    again = [*replay(tmp_path, wearer.perform(script)[0]), *TAKES, "--gestures", "fist", "-o", out]
    assert "add to it with --append" in cli("record", *again).err
    assert "this is EMG 1,2 at 250 Hz" in cli("record", *again, "--append", "--emg", "1,2").err
    assert cli("record", *again, "--append").status == 0
    assert (out / "manifest.csv").read_text().startswith(before)
    assert sorted(p.name for p in out.glob("*.npz")) == ["fist-1.npz", "fist-2.npz", "open-1.npz"]
    assert load_dataset(out / "manifest.csv").tasks["label"] == ("fist", "open", "rest")


def test_a_source_that_ends_early_leaves_the_finished_gestures(cli, tmp_path):
    emg = wearer.perform(wearer.calibration())[0][:, :3000]
    outcome = cli("record", *replay(tmp_path, emg), *TAKES, "-o", tmp_path)
    assert outcome.status == 1
    assert "ended after 12 s, before 'open'" in outcome.err
    assert load_dataset(tmp_path / "manifest.csv").tasks["label"] == ("fist", "rest")


def test_a_gestures_name_is_only_text(cli, tmp_path):
    source, out = replay(tmp_path, wearer.perform(wearer.calibration())[0]), tmp_path / "out"
    assert "misread" in cli("record", *source, *TAKES, "--gestures", "=1+1", "-o", out).err
    assert cli("record", *source, *TAKES, "--gestures", '../a "b"', "-o", out).status == 0
    assert sorted(path.name for path in out.iterdir()) == ["a-b-1.npz", "manifest.csv"]
    assert '../a "b"' in load_dataset(out / "manifest.csv").tasks["label"]


def test_a_file_gets_the_labels_that_a_live_source_does(cli, model_folder, session, tmp_path):
    packed, table = tmp_path / "a.cmc", tmp_path / "a.csv"
    assert cli("encode", session, "--profile", model_folder, "-o", packed)[0] == 0
    predict = ["predict", "--model", model_folder]
    for replacing_the_last in (["--json"], [], []):
        assert cli(*predict, packed, *replacing_the_last, "-o", table).status == 0
    assert table.read_text().startswith("segment,start_s,quality,label\n")
    assert_follows_the_session(rows_of(table.read_text()))
    voted = cli(*predict, packed, "--json", "--vote", 5).out
    assert voted == cli(*predict, "--replay", session, "--speed", "inf", "--vote", 5).out
    assert voted != cli(*predict, packed, "--json").out


def test_votes_do_not_reach_across_a_gap_or_a_restart(cli, model_folder, tmp_path):
    profile = Model.load(model_folder).profile
    decoder = Decoder(profile)
    frames = [decoder.feed(p)[0] for p in Encoder(profile).push(emg=wearer.perform(SESSION)[0])]
    with FileWriter(tmp_path / "a.cmc", profile) as writer:
        for frame in [*frames[:9], *frames[30:39], replace(frames[60], index=39, run=1)]:
            writer.write(frame)
    outcome = cli("predict", tmp_path / "a.cmc", "--model", model_folder, "--vote", 9)
    rows = rows_of(outcome.out)
    assert [row["label"] for row in rows] == ["rest"] * 9 + ["open"] * 9 + ["fist"]
    assert rows[-1]["run"] == "1"
    assert "no label for 21 segments between frames, nor for 39 that began" in outcome.err


def test_a_callback_gets_each_label_and_can_stop(model_folder, session):
    model, seen = Model.load(model_folder), []

    def until_open(prediction):
        seen.append(prediction)
        return prediction.label != "open"

    with ReplaySource(open_signals(session), speed=np.inf) as source:
        predict_live(source, model, until_open)
        assert 1.4 < seen[-1].start_s <= 2
        seen.clear()
        predict_live(source, model, seen.append, duration=1)
        assert [each.segment for each in seen] == list(range((250 - 128) // 20 + 1))
        with pytest.raises(CodecError, match="at least one segment"):
            predict_live(source, model, seen.append, duration=0.1)


def test_mistakes_in_predict_are_named(cli, model_folder, session, tmp_path):
    other, model = tmp_path / "other.cmc", shutil.copytree(model_folder, tmp_path / "model")
    FileWriter(other, Profile.paper(eeg=["C3"], emg=["BR"])).close()
    for arguments, message in [
        ([], "either a .cmc file or a live source"),
        ([other, "--replay", session], "either a .cmc file or a live source"),
        ([other], "encode with --profile"),
        ([session], "not a .cmc file"),
        ([other, "--duration", 1], "--duration goes with a live source"),
        ([other, "-o", model / "classifier.json"], "would overwrite"),
        ([other, "-o", session], "will not be overwritten"),
        ([other, "--vote", 0], "vote must be from 1"),
        (["--replay", session, "--emg", "1,2"], "the source has 1, 2"),
    ]:
        outcome = cli("predict", "--model", model, *arguments)
        assert (outcome.status, outcome.out) == (1, "")
        assert message in outcome.err


def test_the_example_steers_right_and_then_left(capsys, monkeypatch):
    example = Path(__file__).parents[2] / "examples" / "live_gestures.py"
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    shown = [line.split()[2] for line in capsys.readouterr().out.split("\n") if line]
    assert shown == ["rest", "right", "rest", "left", "rest"]
