"""`cmccodec fit` on a user's manifest, through to the labels of a new recording."""

import csv
import io
import subprocess
import sys

import numpy as np
import pytest

import cmccodec.learning
from cmccodec.learning import Model
from cmccodec.recordings import write_npz
from tests.fitting.helpers import CHANNELS, GAINS, RATE, grip

QUICK = ("--features", "log_mav:*", "--no-projection", "--budget", 8)


def write_manifest(folder, subjects=("ann",), n_groups=3):
    random = np.random.default_rng(0)
    rows = ["recording,onset,duration,label,subject,group,emg_bits"]
    for number, subject in enumerate(subjects):
        labels = list(GAINS) * n_groups
        emg = np.hstack([grip(label, random) for label in labels])
        write_npz(folder / f"{number}.npz", emg=emg, emg_names=CHANNELS, emg_rate=RATE)
        rows += [
            f"{number}.npz,{1.5 * at},1.5,{label},{subject},{at // len(GAINS)},12"
            for at, label in enumerate(labels)
        ]
    (folder / "trials.csv").write_text("\n".join(rows))
    return folder / "trials.csv"


def test_fit_encode_and_predict(cli, tmp_path):
    model = tmp_path / "new" / "model"
    done = cli("fit", write_manifest(tmp_path), "--budget", 8, "-o", model)
    assert done.status == 0
    files = sorted(each.name for each in model.iterdir())
    assert files == ["account.txt", "classifier.json", "profile.json"]
    assert (model / "account.txt").read_text() == done.out
    assert "Held out: 3 folds by group" in done.out

    emg = grip("pinch", np.random.default_rng(9), seconds=3)
    write_npz(tmp_path / "new.npz", emg=emg, emg_names=CHANNELS, emg_rate=RATE)
    stream = tmp_path / "new.cmc"
    cli("encode", tmp_path / "new.npz", "--profile", model / "profile.json", "-o", stream)
    rows = list(csv.DictReader(io.StringIO(cli("predict", stream, "--model", model).out)))
    assert np.mean([row["label"] == "pinch" for row in rows]) > 0.95


def test_each_subject_gets_a_folder_inside_the_output(cli, tmp_path):
    done = cli("fit", write_manifest(tmp_path, ["ann", "../bo"]), *QUICK, "-o", tmp_path / "out")
    assert sorted(each.name for each in (tmp_path / "out").iterdir()) == ["%2E.%2Fbo", "ann"]
    assert len({Model.load(each).profile for each in (tmp_path / "out").iterdir()}) == 2
    assert len(done.out.splitlines()) == 3
    assert "--pool" in done.err


def test_a_pooled_model_is_scored_on_subjects_that_it_has_not_seen(cli, tmp_path):
    manifest = write_manifest(tmp_path, ["ann", "bo"])
    done = cli("fit", manifest, *QUICK, "--pool", "-o", tmp_path / "out")
    assert "2 folds by subject" in done.out
    assert Model.load(tmp_path / "out").classes == tuple(sorted(GAINS))


def test_without_a_budget_a_recogniser_sends_its_own_features(cli, tmp_path):
    options = ("--classifier", "small-forest", "--bits", 5, "-o", tmp_path / "out")
    assert "20.0 bits a frame" in cli("fit", write_manifest(tmp_path), *options).out


@pytest.mark.parametrize(
    ("options", "message"),
    [((), "give --budget BITS"), (("--budget", 3, "--keep", "rms:A"), "too small")],
)
def test_a_refusal_writes_nothing(cli, tmp_path, options, message):
    done = cli("fit", write_manifest(tmp_path), *options, "-o", tmp_path / "out")
    assert (done.status, done.out) == (1, "")
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_an_output_that_is_a_file_is_refused_and_left_alone(cli, tmp_path):
    manifest = write_manifest(tmp_path)
    before = manifest.read_text()
    assert "is a file" in cli("fit", manifest, *QUICK, "-o", manifest / "model").err
    assert manifest.read_text() == before


def test_every_public_name_resolves_and_a_receiver_loads_no_learning_library():
    assert all(hasattr(cmccodec.learning, name) for name in cmccodec.learning.__all__)
    code = "import sys; from cmccodec.learning import Model; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_senders_options_reach_the_profile(cli, tmp_path):
    options = ("--batch", 5, "--target", "c", "--max-features", 2, "--drop-unread", "--mains", 50)
    done = cli("fit", write_manifest(tmp_path), *QUICK, *options, "-o", tmp_path / "out")
    profile = Model.load(tmp_path / "out").profile
    assert (profile.mains, len(profile.emg.channels)) == (50, 2)
    assert profile.transitions
    assert "instructions a frame" in done.out
    assert "independent units: 12 trials" in done.out
