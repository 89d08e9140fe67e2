import pickle
import shutil
from collections import Counter

import edfio
import numpy as np
import pytest

from cmccodec import CodecError, Notice
from tests.datasets.manifests import PLAIN, summary, write_clock

pytestmark = pytest.mark.filterwarnings("ignore:raw E.G is counted")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".5", ",5").replace(".25", ",25"), "cp1252"),
        ("My study\n\n" + PLAIN.replace(",", " , ").replace("\n", ",,\n,,,\n"), "utf-8"),
        (PLAIN.replace("recording,onset", '"Recording","Onset (s)"').replace("\n", "\r"), "utf-8"),
    ],
)
def test_a_manifest_reads_however_it_was_saved(load, text, encoding):
    dataset = pickle.loads(pickle.dumps(load(text, encoding)))
    assert summary(dataset) == [("öffnen", 1.5, 2), ("close", 4, 2.25)]
    assert (dataset.segment_s, dataset.pairs) == (2, (("C3", "BR"),))


def test_subjects_groups_and_depth_come_from_their_columns(load):
    text = "recording,onset,duration,label,subject,group,emg_bits\n"
    text += "a.npz,0,5,'=x,s10,mon,8\na.npz,5,5,b,s2,tue,\na.npz,10,,b,s10,tue,\n"
    with pytest.warns(Notice, match="raw EEG is counted at 12 bits"):
        dataset = load(text)
    assert (dataset.subjects, dataset.emg.adc_bits) == (("s2", "s10"), 8)
    assert summary(dataset, "s10") == [("=x", 0, 5), ("b", 10, 20)]
    assert [trial.group for trial in dataset.trials("s10")] == ["mon", "tue"]


@pytest.mark.parametrize("n_bouts", [2, 3, 7])
def test_one_recording_a_gesture_is_grouped_in_time(load, tmp_path, n_bouts):
    text = "recording,onset,duration,label\n"
    for name in ("fist", "open"):
        write_clock(tmp_path / f"{name}.npz", eeg=False)
        text += "".join(
            f"{name}.npz,{i},1,{name if i % 2 else 'rest'}\n" for i in range(2 * n_bouts)
        )
    dataset = load(text)
    assert (dataset.segment_s * 500, dataset.hop_s * 500) == (128, 20)
    trials = list(dataset.trials("1"))
    assert len({(t.group, t.labels["label"]) for t in trials}) == 3 * min(n_bouts, 5)
    fist = [trial.group for trial in trials if trial.labels["label"] == "fist"]
    assert fist == sorted(fist) and all(trial.group_is_made_up for trial in trials)
    assert (trials[1].recording, trials[1].start_s) == ("fist.npz", 1)


def test_recordings_are_the_groups_if_each_class_is_in_several(load, tmp_path):
    write_clock(tmp_path / "b.npz")
    dataset = load(PLAIN + PLAIN.replace("a.npz", "b.npz"))
    assert [trial.group for trial in dataset.trials("1")] == ["a.npz", "a.npz", "b.npz", "b.npz"]


def test_broken_rows_are_skipped_and_counted(load):
    dataset = load(PLAIN + "a.npz,5,2,close\na.npz,29,2,close\na.npz,6.245,1,close\n")
    skipped = Counter()
    assert [t.emg[0, 0] for t in dataset.trials("1", skipped=skipped)] == [1.5, 4, 6.25]
    assert skipped == {"an overlap with an earlier trial": 1, "times outside the recording": 1}


def test_annotations_supply_the_labels(load, tmp_path):
    noise = np.random.default_rng(0).normal(size=3000)
    signals = [edfio.EdfSignal(noise, 100, label=name) for name in ("EEG C3", "EMG BR")]
    events = [(0, None, "start"), (2, 4, "grip"), (8, 2, "BAD_blink"), (12, 5, "rest")]
    annotations = [edfio.EdfAnnotation(*event) for event in events]
    edfio.Edf(signals, annotations=annotations).write(tmp_path / "a.edf")
    found = summary(load("recording\na.edf\n"))
    assert [(label, seconds) for label, _, seconds in found] == [("grip", 4), ("rest", 5)]
    chosen = summary(load("recording,events,onset,duration\na.edf,start|rest,1,3\n"))
    assert [(label, seconds) for label, _, seconds in chosen] == [("start", 3), ("rest", 3)]
    assert chosen[1][1] == pytest.approx(noise[1300], abs=1e-3)
    with pytest.raises(CodecError, match="have no duration"):
        load("recording,events\na.edf,start\n")
    with pytest.raises(CodecError, match="Did you mean 'grip'"):
        load("recording,events\na.edf,grib\n")
    with pytest.warns(Notice, match="no event 'grib'"):
        load("recording,events\na.edf,rest|grib\n")


def test_a_real_bids_events_file_supplies_the_labels(load, tmp_path, real_data):
    shutil.copy(real_data / "recordings/bids/sub-01_task-pullstand_events.tsv", tmp_path)
    write_clock(tmp_path / "sub-01_task-pullstand_emg.npz", seconds=700, rate=250, eeg=False)
    dataset = load("recording\nsub-01_task-pullstand_emg.npz\n")
    assert dataset.subjects == ("01",)
    assert summary(dataset, "01")[:2] == [("pull_right", 16.1, 1), ("pull_left", 19.976, 1)]


def test_the_fingerprint_follows_labels_and_samples(load, tmp_path):
    seen = [load(PLAIN).fingerprint(), load(PLAIN.replace("close", "shut")).fingerprint()]
    assert load(PLAIN).fingerprint() == seen[0]
    write_clock(tmp_path / "a.npz", seconds=31)
    assert len({*seen, load(PLAIN).fingerprint()}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row with the column 'recording'"),
        ("recording,label\n", "lists no recordings"),
        (PLAIN.replace("label", "lable"), "Did you mean 'label'"),
        (PLAIN.replace("duration", "onset"), "2 columns named 'onset'"),
        (PLAIN.replace("1.5", "1,5"), "line 2 has 5 cells"),
        (PLAIN.replace("1.5", "soon"), "line 2: onset must be a number"),
        (PLAIN.replace("1.5", ""), "line 2 has no onset"),
        (PLAIN.replace("1.5", "-1"), "at least 0 s, got -1"),
        (PLAIN.replace("2.25", "0"), "line 3: duration must be above 0"),
        (PLAIN.replace("öffnen", '"open'), "line 2 is not valid CSV"),
        (PLAIN.replace("close", ""), "line 3 has no label"),
        (PLAIN + "aa.npz,0,1,x\n", "line 4.*Did you mean 'a.npz'"),
        (PLAIN + "slow.npz,0,1,x\n", "at 250 Hz, but at 500 Hz"),
        ("recording,label,group\na.npz,x,1\na.npz,y,\n", "line 3 has no group"),
        ("recording,label,emg_bits\na.npz,x,8.5\n", "whole number"),
        ("recording,onset,duration,label\na.npz,1500,2000,x\n", "are in seconds"),
    ],
)
def test_mistakes_name_their_line(load, tmp_path, text, message):
    write_clock(tmp_path / "slow.npz", rate=250)
    with pytest.raises(CodecError, match=message):
        load(text)
