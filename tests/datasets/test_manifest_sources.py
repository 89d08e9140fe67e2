"""Where a manifest's trials come from: hypnograms, patterns, BIDS; and what is wrong with them."""

import json
import shutil
from collections import Counter
from datetime import date, time

import edfio
import numpy as np
import pytest

from cmccodec import CodecError, Notice
from cmccodec.datasets import load_dataset
from tests.datasets.manifests import PLAIN, summary, write_clock

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")

RUNS = [(0, 60, "Sleep stage W"), (60, 30, "Sleep stage ?"), (90, 60, "Sleep stage 2")]
EPOCHS = [("W", 0), ("W", 30), ("2", 90), ("2", 120)]


def write_edf(path, events=(), *, seconds=150, emg_rate=50, day=None, start=None):
    """Each sample holds its own time. Without `seconds`, the file has annotations only."""
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(np.arange(seconds * rate) / rate, rate, label=name)
        for name, rate in (("EEG C3", 50), ("EMG chin", emg_rate))
        if seconds
    ]
    edfio.Edf(
        signals,
        annotations=[edfio.EdfAnnotation(*event) for event in events] or None,
        recording=edfio.Recording(startdate=day),
        starttime=start,
    ).write(path)


def stages(dataset, subject="1", skipped=None):
    """Each trial's class, and its start as its samples give it."""
    return [
        (trial.labels["label"].removeprefix("Sleep stage "), round(trial.eeg[0, 0]))
        for trial in dataset.trials(subject, skipped=skipped)
    ]


@pytest.mark.parametrize(
    "text", ["recording,events\nn-PSG.edf,n-Hypnogram.edf", "recording\n*.edf"]
)
def test_a_hypnogram_is_cut_into_epochs(load, tmp_path, text):
    write_edf(tmp_path / "n-PSG.edf", [(1, None, "Lights off")])
    write_edf(tmp_path / "n-Hypnogram.edf", [*RUNS, (10, 5, "Arousal")], seconds=0)
    with pytest.warns(Notice, match="cut into epochs of 30 s"):
        dataset, skipped = load(text), Counter()
    assert stages(dataset, skipped=skipped) == EPOCHS
    assert (skipped, dataset.segment_s) == ({"no score": 1}, 30)


@pytest.mark.parametrize(
    ("content", "epoch_length"),
    [
        ("W\nW\n?\n2\n2\n", ""),
        ("stage\r\nW\r\nW\r\n\r\n2.0\r\n2.0\r\n\r\n", "30"),
        ("# scored twice\nEpoch;Stage\n1;W\n2;W\n3;\n4;2\n5;2\n", ""),
        ("Start (s)\tEnd (s)\tStage\n0\t60\tW\n90\t150\t2\n", "30"),
        ("onset,stage\n0,W\n60,?\n90,2\n120,2\n", "30"),
        ("# MNE-Annotations\n# onset, duration, description\n0,60,W\n90,60,2\n", "30"),
    ],
)
def test_stages_may_be_a_list_or_a_table(load, tmp_path, content, epoch_length):
    write_edf(tmp_path / "n.edf")
    (tmp_path / "s.txt").write_bytes(content.encode())
    assert stages(load(f"recording,events,epoch_length\nn.edf,s.txt,{epoch_length}")) == EPOCHS


@pytest.mark.parametrize(
    ("recorded", "scored", "first_s", "notice"),
    [
        (date(2020, 3, 1), date(2020, 3, 2), 40, "starts 40 s after its recording"),
        (None, None, 40, "starts 40 s after its recording"),
        (date(2020, 3, 1), date(2024, 3, 2), 0, "taken to start together"),
    ],
)
def test_scoring_that_starts_later_is_moved(load, tmp_path, recorded, scored, first_s, notice):
    write_edf(tmp_path / "n.edf", day=recorded, start=time(23, 59, 30))
    write_edf(tmp_path / "h.edf", RUNS[:1], seconds=0, day=scored, start=time(0, 0, 10))
    with pytest.warns(Notice, match=notice):
        dataset = load("recording,events\nn.edf,h.edf")
    assert stages(dataset) == [("W", first_s), ("W", first_s + 30)]


def test_wrong_time_stamps_can_be_ignored(load, tmp_path):
    rows = np.arange(2000)
    table = np.c_[rows / 100 + 3 * (rows >= 500), rows / 100]
    np.savetxt(tmp_path / "t.csv", table, "%g", ",", header="time,EMG", comments="")
    text = "recording,onset,duration,label\nt.csv,10,1,x"
    believed, ignored = (load(text, rate=100, ignore_times=each) for each in (False, True))
    assert (summary(believed), summary(ignored)) == ([("x", 7, 1)], [("x", 10, 1)])
    assert believed.fingerprint() != ignored.fingerprint()


def test_stages_may_be_an_array_or_have_short_names(load, tmp_path):
    write_edf(tmp_path / "n.edf")
    np.save(tmp_path / "n_stages.npy", [0, 0, np.nan, 2, 2])
    assert stages(load("recording\nn.edf")) == [("0", 0), ("0", 30), ("2", 90), ("2", 120)]
    np.save(tmp_path / "n_stages.npy", np.array([{}] * 5))
    with pytest.raises(CodecError, match="not a plain array"):
        load("recording\nn.edf")
    (tmp_path / "s.csv").write_text("onset,stage\n0,W\n60,REM\n")
    assert stages(load("recording,events\nn.edf,s.csv")) == [("W", 0), ("W", 30), ("REM", 60)]


def test_a_list_of_stages_that_does_not_fit_is_never_silent(load, tmp_path):
    write_edf(tmp_path / "n.edf")
    (tmp_path / "s.txt").write_text("Hypnogram of Tuesday\n0\n0\n2\n")
    with pytest.raises(CodecError, match=r"3 labels, for a recording of 150 s.*'epoch_length'"):
        load("recording,events\nn.edf,s.txt")
    with pytest.warns(Notice, match="they cover 90 s"):
        named = load("recording,events,epoch_length\nn.edf,s.txt|0=wake|2=sleep,30")
    assert stages(named) == [("wake", 0), ("wake", 30), ("sleep", 60)]
    (tmp_path / "s.txt").write_text("epoch,stage\n1,W\n3,W\n")
    with pytest.raises(CodecError, match="line 3 has epoch 3 where 2 is due"):
        load("recording,events\nn.edf,s.txt")
    (tmp_path / "s.txt").write_text("0 W\n30 W\n60 2\n90 2\n120 2\n")
    with pytest.raises(CodecError, match="several columns"):
        load("recording,events\nn.edf,s.txt")
    (tmp_path / "s.txt").write_text("<PSGAnnotation>")
    with pytest.raises(CodecError, match="is XML"):
        load("recording,events\nn.edf,s.txt")


def test_a_real_hypnogram_gives_the_epochs_that_mne_finds(load, tmp_path, real_data):
    import mne

    hypnogram = shutil.copy(real_data / "recordings/mne/SC4001EC-Hypnogram.edf", tmp_path)
    write_edf(tmp_path / "SC4001E0-PSG.edf", seconds=33_000, emg_rate=1)
    with pytest.warns(Notice, match="EMG .* is left out, as it is at only 1 Hz"):
        dataset = load("recording,events,subject\n*-PSG.edf,*-Hypnogram.edf,{1}")
    raw = mne.io.RawArray(np.zeros((1, 33_000)), mne.create_info(1, 1), verbose="error")
    raw.set_annotations(mne.read_annotations(hypnogram), emit_warning=False)
    events, codes = mne.events_from_annotations(raw, chunk_duration=30, verbose="error")
    found = [(t.start_s, codes[t.labels["label"]]) for t in dataset.trials("SC4001E0")]
    assert found == [(onset, code) for onset, _, code in events] and len(found) == 1100


def test_bad_annotations_exclude_the_trials_that_they_overlap(load, tmp_path):
    events = [(at, 2, ("grip", "rest")[at // 2 % 2]) for at in range(0, 48, 2)]
    bad = [(8.1, 7.8, "BAD_movement"), (20, 2, "bad blink"), (31, None, "BAD boundary")]
    write_edf(tmp_path / "n.edf", [*events, *bad, (40, None, "BAD boundary")])
    rows = "".join(f"n.edf,{at},{length},{label}\n" for at, length, label in events)
    for text in ("recording\nn.edf", f"recording,onset,duration,label\n{rows}"):
        skipped = Counter()
        starts = [start for _, start in stages(load(text), skipped=skipped)]
        assert starts == sorted(set(range(0, 48, 2)) - {8, 10, 12, 14, 20, 30})
        assert skipped["the annotation 'BAD_movement'"] == 4 and skipped.total() == 6
    assert ("BAD_movement", 8) in stages(load("recording,events\nn.edf,BAD_movement"))


def test_patterns_fill_in_labels_and_subjects(load, tmp_path):
    for name in ("ann/fist_1", "ann/open_1", "ann/open_10", "ann/open_2", "bo/deep/fist_1"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        write_clock(tmp_path / f"{name}.npz", seconds=2)
    dataset = load("recording,subject,label,group\n*/**/*_*.npz,{1},{2},{3}")
    assert dataset.subjects == ("ann", "bo")
    found = [(trial.labels["label"], trial.group) for trial in dataset.trials("ann")]
    assert found == [("fist", "1"), ("open", "1"), ("open", "2"), ("open", "10")]
    write_clock(tmp_path / "x[1].npz", seconds=2)
    assert summary(load("recording,label\nx[1].npz,{1}")) == [("{1}", 0, 2)]


def test_a_pattern_never_pairs_a_recording_with_anothers_events(load, tmp_path):
    for night, content in ((1, "W\n" * 5), (10, "2\n" * 5), (2, None)):
        write_edf(tmp_path / f"n{night}.edf")
        if content:
            (tmp_path / f"n{night}.txt").write_text(content)
    with pytest.raises(CodecError, match=r"n2\.txt does not exist"):
        load("recording,events\nn*.edf,n*.txt")
    dataset = load("recording,events,subject\nn*.edf,n*.txt,{1}", subjects=[1, 10])
    assert (stages(dataset, "1")[0], stages(dataset, "10")[0]) == (("W", 0), ("2", 0))


def test_a_bids_root_needs_no_manifest(tmp_path):
    header = "onset\tduration\ttrial_type\n"
    for name in (
        "01/ses-a/eeg/sub-01_ses-a_task-grip",
        "02/eeg/sub-02_task-grip",
        "02/eeg/sub-02_task-rest",
    ):
        write_edf(tmp_path / f"sub-{name}_eeg.edf")
    write_edf(tmp_path / "derivatives/sub-03/eeg/sub-03_task-grip_eeg.edf")
    (tmp_path / "task-grip_events.tsv").write_text(header + "1\t2\tleft\n5\t2\tright\n")
    (tmp_path / "sub-02/eeg/sub-02_task-grip_events.tsv").write_text(header + "7\t2\tleft\n")
    description = {"Name": "Grips", "Authors": ["The lab"], "License": "CC0"}
    (tmp_path / "dataset_description.json").write_text(json.dumps(description))
    with pytest.warns(Notice, match="1 recording.* without an events file"):
        dataset = load_dataset(tmp_path)
    assert (dataset.subjects, dataset.credit) == (("01", "02"), "The lab. Grips. CC0.")
    assert stages(dataset, "01") == [("left", 1), ("right", 5)]
    assert stages(load_dataset(tmp_path, subjects="sub-02"), "02") == [("left", 7)]
    (tmp_path / "m.csv").write_text("recording,onset,events\n.,1,right")
    assert stages(load_dataset(tmp_path / "m.csv", subjects="01"), "01") == [("right", 6)]
    with pytest.raises(CodecError, match="not in the BIDS layout"):
        load_dataset(tmp_path / "sub-01")


def test_a_split_column_fixes_the_sides(load):
    header = "recording,onset,duration,label,split\n"
    rows = [f"a.npz,{at},1,{'xy'[at % 2]},{'Train' if at < 8 else 'test'}\n" for at in range(12)]
    dataset = load(header + "".join(rows))
    trials = list(dataset.trials("1"))
    assert dataset.has_fixed_split and [t.role for t in trials] == ["train"] * 8 + ["test"] * 4
    assert not {t.group for t in trials[:8]} & {t.group for t in trials[8:]}
    with pytest.raises(CodecError, match="no usable trial as 'test'"):
        load(header + "".join(rows[:8]))
    with pytest.warns(Notice, match="'y' is tested, but never trained on"):
        load(header + rows[0] + rows[9])
    with pytest.warns(Notice, match="'split' is ignored"):
        assert not load(header + "a.npz,0,1,x,fold 1").has_fixed_split


def test_all_mistakes_are_told_at_once(load, tmp_path):
    (tmp_path / "empty.edf").touch()
    rows = [
        "recording,onset,duration,lable,split",
        "a.npz,soon,0,x,train",
        "b.npz,0,1,x,validation",
        "a.npz,1,5,1,x,test",
        "empty.edf,0,1,x,test",
        *["b.npz,0,1,x,test"] * 12,
        "a.npz,2,1,x,",
    ]
    with pytest.raises(CodecError) as raised:
        load("\n".join(rows))
    title, *told = str(raised.value).split("\n- ")
    expected = [
        "Did you mean 'label'",
        "line 2: onset must be a number",
        "line 2: duration must be above 0",
        "line 13 and 4 more)",
        "line 3: split must be train or test",
        "line 4 has 6 cells",
        "line 5: cannot read",
        "line 18 has no split",
    ]
    assert title == "manifest.csv has 20 mistakes:" and len(told) == len(expected)
    assert all(any(part in message for message in told) for part in expected)


def numbered(labels, bin_edges=""):
    rows = (f"a.npz,{at / 10},0.1,{label},{bin_edges}\n" for at, label in enumerate(labels))
    return "recording,onset,duration,label,bin_edges\n" + "".join(rows)


@pytest.mark.parametrize(
    ("form", "n_trials"), [("{:.2f}", 240), ("{:.1f} N", 240), ("{:.0f}", 240), ("{:.3f}", 8)]
)
def test_a_measurement_is_refused_with_edges_that_bin_it(load, form, n_trials):
    labels = list(map(form.format, np.random.default_rng(0).normal(30, 8, n_trials)))
    with pytest.raises(CodecError, match="looks like a measurement") as raised:
        load(numbered(labels))
    edges = str(raised.value).split("bins them: ")[1].split()[0]
    counts = Counter(label for label, _, _ in summary(load(numbered(labels, edges))))
    assert len(counts) == 3 and min(counts.values()) >= n_trials / 4


@pytest.mark.parametrize(
    "labels", [[165, 330, 660] * 9, [0] * 100 + [*range(1, 53)] * 3, [*np.arange(8, 16, 0.25)] * 4]
)
def test_numbered_classes_are_not_taken_for_a_measurement(load, labels):
    assert len(load(numbered(labels)).tasks["label"]) == len(set(labels))


def test_spellings_of_one_label_are_joined_or_told(load):
    dataset = load(numbered(["serre\u0301", "serr\xe9", "at\xa0rest", "at rest\u200b"]))
    assert dataset.tasks["label"] == ("at\xa0rest", "serr\xe9")
    for pair in (["Rest", "rest"], ["rest", "rest."], ["1", "1.0"]):
        with pytest.warns(Notice, match=f"{pair[0]!r}, {pair[1]!r} count as different classes"):
            load(numbered([*pair, "grip"]))


def test_rows_of_totals_and_units_are_named(load):
    header, body = PLAIN.split("\n", 1)
    for row, kind in (
        ("Total,,4.25,", "totals"),
        (",Sum:,4.25,", "totals"),
        ("file,(s),s,", "units"),
    ):
        with pytest.warns(Notice, match=f"line 2 is a row of {kind}"):
            assert summary(load(f"{header}\n{row}\n{body}")) == summary(load(PLAIN))
    with pytest.raises(CodecError, match="line 2 is a row of units, and has onset in 'ms'"):
        load(f"{header}\n,ms,s,\n{body}")
    with pytest.raises(CodecError, match=r"line 4 names no recording\. If it is a row of totals"):
        load(PLAIN + ",,4.25,")


def test_faults_named_in_camel_case_are_faults_and_a_plain_bad_is_told(load, tmp_path):
    events = [(0, 2, "badminton"), (2, 2, "good"), (4, 2, "good"), (6, 2, "good"), (8, 2, "bad")]
    write_edf(tmp_path / "n.edf", [*events, (3, 0.5, "BADblink"), (5, 0.5, "badEpoch")])
    with pytest.warns(Notice, match="'bad' is taken to mark a fault"):
        assert stages(load("recording\nn.edf")) == [("badminton", 0), ("good", 6)]


def test_times_that_are_not_read_do_not_pass_silently(load, tmp_path):
    write_edf(tmp_path / "n.edf")
    with pytest.warns(Notice, match="the column 'end' is not read"):
        load("recording,onset,end,label\nn.edf,2,4,grip")
    (tmp_path / "e.txt").write_text("stage,duration\nW,15\nN1,45\nN2,30\nW,30\nN1,30")
    with pytest.raises(CodecError, match="different durations, so it needs the column onset"):
        load("recording,events\nn.edf,e.txt")
