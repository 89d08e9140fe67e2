from dataclasses import replace

import numpy as np
import pytest

from cmccodec import CodecError, Notice
from cmccodec.datasets import load_dataset
from cmccodec.evaluation import METHODS, Study, run_study, scoring
from cmccodec.evaluation.cells import list_cells
from cmccodec.evaluation.plan import make_plan
from cmccodec.evaluation.problem import Question, pose
from cmccodec.evaluation.sources import compute_tables
from cmccodec.evaluation.summary import select
from cmccodec.learning.segments import concatenate
from tests.datasets.way_stand_in import made_up_lifts, write_stand_in


def rows_of(dataset, **settings):
    quick = {"bits": [6], "codings": ["fixed"], "permutations": 0}
    return run_study(dataset, Study(**quick | settings), jobs=1).rows


def one(rows, **wanted):
    (row,) = select(rows, **wanted)
    return row


def test_coherence_solves_the_coupling_task_alone_and_amplitude_the_other():
    rows = rows_of("simulated", methods=["cmc", "amplitude"], segments=[4], permutations=19)
    assert len(rows) == 6
    for row in rows:
        if (row["method"], row["task"]) in (("cmc", "coupling"), ("amplitude", "amplitude")):
            assert row["ci_low"] > 0.9
            assert row["p_value"] < 0.001
        else:
            assert row["ci_low"] < 0.5 < row["ci_high"]
            assert row["p_value"] > 0.05


@pytest.mark.parametrize("shuffle", [False, True])
def test_every_method_finds_a_plain_effect_and_none_finds_shuffled_labels(make_manifest, shuffle):
    manifest = make_manifest([["weak", "strong"] * 12] * 2, trial_s=1)
    rows = rows_of(
        manifest, methods=METHODS, budgets=[4], wavelet_rates=[2], shuffle_labels=shuffle
    )
    assert {row["method"] for row in rows} == set(METHODS)
    assert {(row["n_segments"], row["n_folds"]) for row in rows} == {(48, 2)}
    for row in rows:
        if shuffle or row["features"] in ("cmc", "eeg-power"):
            assert row["accuracy"] < 0.72, row
        else:
            assert row["accuracy"] > 0.9, row
    assert one(rows, method="fitted")["max_payload_bits"] <= 4
    assert one(rows, method="label", features="cmc")["payload_bits"] == 1
    assert one(rows, method="flac", features="cmc")["prd_percent"] < 0.2
    coded = one(rows, method="wavelet", features="amplitude")
    assert 0.8 * 1000 < coded["payload_bits"] <= 2 * 2 * 250
    assert 25 < coded["prd_percent"] < 70


@pytest.mark.parametrize("method", ["amplitude", "eemg", "autoencoder", "fitted"])
def test_nothing_is_learnt_from_the_test_segments(make_manifest, method):
    dataset = load_dataset(make_manifest())
    budgets = [4] * (method == "fitted")
    plan = make_plan(
        dataset, Study(methods=[method], bits=[3], codings=["huffman"], budgets=budgets)
    )
    (cell,) = list_cells(plan)
    parts = (compute_tables(plan, "1", part, [cell.source])[0] for part in dataset.parts("1"))
    table = concatenate(list(parts))
    is_tested = table.groups == "1/0"
    spoilt = replace(
        table,
        values=table.values + 30 * is_tested[:, None],
        labels={"label": np.where(is_tested, "weak", table.labels["label"])},
    )

    def first_model(table):
        problem = pose(plan, Question("1", "label", "group"), table, np.zeros(len(table), bool))
        return next(scoring._METHODS[method](problem, cell)).model().to_json()

    assert first_model(spoilt) == first_model(table)


def test_the_papers_study_is_counted_on_the_papers_basis(tmp_path):
    dataset = load_dataset("way", data=write_stand_in(tmp_path, made_up_lifts()))
    paper = make_plan(dataset, Study()).study
    assert paper.pairs == (("C3", "BR"), ("C3", "FD"), ("CP1", "BR"))
    assert (paper.segments, paper.bits) == ((1, 2, 4, 6), tuple(range(1, 11)))
    assert (paper.splits, paper.codings) == (("series", "stratified"), ("fixed", "huffman"))

    methods = ["cmc", "eemg", "flac"]
    study = Study(methods=methods, tasks=["weight"], segments=[4], bits=[6], pairs=paper.pairs[:1])
    results = run_study(dataset, replace(study, permutations=0), jobs=1)
    rows = select(results.rows, split="series")
    cmc = one(rows, method="cmc", coding="fixed")
    assert (cmc["payload_bits"], cmc["air_bits"], cmc["cr_payload"]) == (48, 88, 1000)
    assert cmc["recorded_bits"] == 4 * (500 + 4000) * 12
    assert round(one(rows, method="eemg", coding="fixed")["cr_payload"], 2) == 15.59
    assert 1 < one(rows, method="flac", features="cmc")["cr_payload"] < 3
    huffman = one(rows, method="cmc", coding="huffman")
    assert huffman["payload_bits"] < 40
    assert huffman["accuracy"] == cmc["accuracy"]

    results.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "92.41%" in page
    assert "quoted, not measured here" in page
    for text in (page, " ".join(str(results).split())):
        assert "99.80% for CMC" in text
        assert "87.18% for EEMG" in text

    depths = {}
    for cell in list_cells(make_plan(dataset, Study(methods=["cmc", "eemg"]))):
        depths.setdefault((cell.method, *cell.source[1:3]), set()).update(cell.bits)
    for method in ("cmc", "eemg"):  # The paper's Fig. 4.
        for segment_s, pair in (*((4, each) for each in paper.pairs), (2, paper.pairs[0])):
            assert depths[method, segment_s, pair] == set(range(1, 11))


def test_a_fault_leaves_a_segment_out_for_all_methods_only_if_one_needs_its_channel(make_manifest):
    def spoil(eeg, emg):
        eeg[0, :500] = 0
        eeg[0, 500:1000] = eeg[0, 500:1000].clip(-60, 60)
        eeg[1, 1000:1500] = 0
        emg[0, 1500:2000] = emg[0, 1500:2000].clip(-200, 200)

    manifest = make_manifest(spoil=spoil)

    def counts(**settings):
        return {(row["n_segments"], row["n_left_out"]) for row in rows_of(manifest, **settings)}

    assert counts(methods=["amplitude"]) == {(24, 0)}
    assert counts(methods=["amplitude", "cmc", "recogniser"]) == {(22, 2)}
    assert counts(methods=["amplitude", "eeg-power"]) == {(21, 3)}
    assert counts(methods=["cmc"], keep_marked=True) == {(24, 0)}


def test_folds_that_lack_a_class_are_scored_and_counted(make_manifest):
    manifest = make_manifest([["weak", "strong"] * 3, ["weak"] * 4, ["weak"] * 2])
    rows = rows_of(
        manifest, methods=["amplitude", "fitted", "recogniser"], budgets=[4], splits=["group"]
    )
    assert len(rows) == 3
    for row in rows:
        assert (row["n_training_folds_lacking_class"], row["n_test_folds_lacking_class"]) == (1, 2)
        assert (row["accuracy"], row["balanced_accuracy"], row["majority"]) == (0.75, 0.5, 0.75)


def test_one_recording_a_class_is_split_in_time(make_manifest):
    manifest = make_manifest([["weak"], ["strong"]], trial_s=10, eeg=False)
    with pytest.warns(Notice, match="'time' is used"):
        rows = rows_of(manifest, methods=["amplitude", "recogniser"])
    assert [(row["split"], row["accuracy"]) for row in rows] == [("time", 1)] * 2
    assert rows[0]["ci_low"] < 0.5  # Two trials prove nothing, however many windows they give.


def test_leaving_a_subject_out_gives_a_row_for_each(make_manifest):
    rows = rows_of(make_manifest(subjects="AB"), methods=["amplitude"], splits=["subject"])
    assert [
        (row["subject"], row["n_folds"], row["n_segments"], row["accuracy"]) for row in rows
    ] == [
        ("A", 1, 24, 1),
        ("B", 1, 24, 1),
    ]


def test_under_loss_the_last_label_stands_and_fragments_multiply_the_damage(make_manifest):
    settings = {"loss_rates": [0, 0.1, 1], "max_payload": 20}
    rows = rows_of(make_manifest(), methods=["amplitude", "eemg"], **settings)

    def accuracy(method, model, rate):
        return one(rows, method=method, loss_model=model, loss_rate=rate)["accuracy"]

    assert (accuracy("amplitude", "bursty", 0), accuracy("amplitude", "bursty", 1)) == (1, 0.5)
    # The classes alternate, so a label that is one segment old is wrong.
    assert accuracy("amplitude", "random", 0.1) == pytest.approx(1 / 1.1, abs=0.03)
    assert accuracy("eemg", "random", 0.1) < 0.6 < accuracy("eemg", "bursty", 0.1)


def test_myo_follows_the_published_protocol_at_eight_bits_a_sample(real_data):
    dataset = load_dataset("myo", data=real_data / "myo", subjects=["Male0"])
    with pytest.warns(Notice, match="skipped cmc: myo has no EEG"):
        (row,) = rows_of(dataset, methods=["cmc", "amplitude"], bits=[3], train_cycles=2)
    tested = [trial.emg.shape[1] for trial in dataset.trials("Male0") if trial.role == "test"]
    n_windows = [(n_times - 52) // 5 + 1 for n_times in tested]
    assert (row["split"], row["n_segments"], row["n_left_out"]) == ("published", sum(n_windows), 0)
    assert row["raw_bits"] * sum(n_windows) == pytest.approx(
        sum(64 * (47 + 5 * n) for n in n_windows)
    )
    assert row["payload_bits"] == 24
    assert row["accuracy"] > 0.9


def test_coherence_of_unsynchronised_devices_is_reported_as_chance(real_data, tmp_path):
    dataset = load_dataset("gestures", data=real_data / "gestures", subjects=["4"])
    study = Study(methods=["cmc", "amplitude"], bits=[6], codings=["fixed"], permutations=19)
    results = run_study(dataset, study, jobs=1)
    assert "41 trials; 3 marked and left out; 1 trial(s) skipped" in str(results)
    results.save(tmp_path)
    page = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert "CMC</b> (EEG1-EMG1, 6 bits) is <b>not better than chance" in page
    assert "EMG amplitude</b> (6 bits) is better than chance" in page
    assert "1 truncated" in page


def test_segments_longer_than_every_trial_are_refused(make_manifest):
    with pytest.raises(CodecError, match="no trial gives a segment of 9 s"):
        rows_of(make_manifest(), methods=["amplitude"], segments=[9])


def test_shuffling_under_a_split_in_time_says_that_it_is_no_control(make_manifest):
    dataset = load_dataset(make_manifest())
    with pytest.warns(Notice, match="each trial on both sides"):
        make_plan(dataset, Study(splits=["time"], shuffle_labels=True))


def test_a_range_serves_as_a_list():
    assert Study(bits=range(1, 4)) == Study(bits=[1, 2, 3])
