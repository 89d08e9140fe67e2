import csv
import json
import shutil
import signal

import pytest

from cmccodec.evaluation import runner
from cmccodec.evaluation.report.trade_off import pareto_front

REQUIRED = (
    "dataset,subject,task,method,classifier,split,segment_s,bits,coding,payload_bits,air_bits,"
    "cr_payload,cr_air,accuracy,balanced_accuracy,ci_low,ci_high,majority,"
)
MARKUP = "<img src=x onerror=alert(1)>$\\frac$"


def test_the_command_writes_results_and_a_page_that_stands_alone(cli, make_manifest, tmp_path):
    manifest = make_manifest([[MARKUP, "strong"] * 3] * 2, subjects=["=1+1", "B"])
    output = tmp_path / "new" / "study"
    options = "--method cmc,amplitude --bits 2-3 --segment 1,2 --loss 0.2 --permutations 3 --jobs 1"
    status, out, err = cli("bench", manifest, *options.split(), "--pairs", "C4:BR", "-o", output)
    assert status == 0, err
    assert "mean of 2 subjects" in out
    assert "100%" in err

    text = (output / "results.csv").read_text(encoding="utf-8")
    assert text.startswith(REQUIRED)
    rows = list(csv.DictReader(text.splitlines()))
    assert {row["subject"] for row in rows} == {"'=1+1", "B"}
    assert {row["channels"] for row in rows} == {"C4-BR", "BR FD"}
    settings = json.loads((output / "settings.json").read_text(encoding="utf-8"))
    assert (settings["study"]["bits"], settings["study"]["seed"]) == ([2, 3], 0)
    assert {"cmccodec", "numpy", "scikit-learn"} <= set(settings["versions"])
    with (output / "timing.csv").open(encoding="utf-8") as file:
        assert [float(row["predict_us"]) > 0 for row in csv.DictReader(file)] == [True] * 4

    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        page = playwright.chromium.launch(executable_path=program, args=offline).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto((output / "report.html").as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert not errors
        assert page.locator("h2").first.inner_text() == "What to send"
        assert MARKUP in page.locator("h3").first.inner_text()
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 500)")
        assert drawn == [True] * 7
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method cnc", "Did you mean 'cmc'"),
        ("--classifier svm", "unknown classifier"),
        ("--task weight", "unknown task 'weight'"),
        ("--bits 11", "from 1 to 10, got 11"),
        ("--bits 6-2", "like 2,4-6"),
        ("--coding zip", "'huffman'"),
        ("--budget 0", "from 1 to"),
        ("--budget 8 --method cmc", "only to the method fitted"),
        ("--pairs C3-BR", "Did you mean 'C3:BR'"),
        ("--pairs C5:BR", "the EEG of simulated has no channel 'C5'"),
        ("--segment 0.5 --method cmc", "at least 0.75 s"),
        ("--segment nan", "finite"),
        ("--loss 10", "from 0 to 1, got 10"),
        ("--loss 0.95", "--burst of at least 19"),
        ("--split subject", "at least two subjects"),
        ("--jobs 0", "jobs must be from 1"),
    ],
)
def test_a_mistake_gets_one_message_and_no_output(cli, tmp_path, options, message):
    status, out, err = cli("bench", *options.split(), "-o", tmp_path / "study")
    assert status
    assert message in err
    assert not out
    assert not list(tmp_path.iterdir())


def test_the_output_cannot_be_a_file_or_replace_the_manifest(cli, make_manifest, tmp_path):
    manifest = make_manifest().rename(tmp_path / "results.csv")
    assert "is a file" in cli("bench", manifest, "-o", manifest).err
    assert "would overwrite the input" in cli("bench", manifest, "-o", tmp_path).err


def test_the_pareto_front_holds_what_nothing_beats():
    points = [(100, 0.9), (10, 0.9), (10, 0.7), (2, 0.6), (1, 0.8), (500, 0.95)]
    front = pareto_front([{"air_bits_per_s": x, "balanced_accuracy": y} for x, y in points])
    assert [tuple(row.values()) for row in front] == [(1, 0.8), (10, 0.9), (500, 0.95)]


def test_one_class_is_refused_before_any_work(cli, make_manifest, tmp_path):
    status, _, err = cli("bench", make_manifest([["weak"] * 3] * 2), "-o", tmp_path / "study")
    assert status
    assert len(err.splitlines()) == 1
    assert "only the class 'weak'" in err
    assert not (tmp_path / "study").exists()


def test_sigterm_stops_a_study_as_ctrl_c_does(cli, make_manifest, tmp_path, monkeypatch):
    def terminate(*_):
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)

    monkeypatch.setattr(runner, "compute_tables", terminate)
    before = signal.getsignal(signal.SIGTERM)
    status, _, err = cli("bench", make_manifest(), "--jobs", "1", "-o", tmp_path / "study")
    assert status == 130
    assert "again to resume" in err
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.parametrize("n_classes", [2, 20])
def test_many_or_long_class_names_leave_room_for_the_figures(
    cli, make_manifest, tmp_path, n_classes
):
    classes = [f"{number} {'very long ' * 20}" for number in range(n_classes)]
    manifest = make_manifest([classes] * 2, trial_s=1)
    options = "--method amplitude --bits 2 --coding fixed --permutations 0 --jobs 1"
    status, _, err = cli("bench", manifest, *options.split(), "-o", tmp_path / "study")
    assert status == 0
    assert "layout" not in err
