"""docs/howto.md, followed to the letter on a simulated night."""

import csv
import runpy

import edfio
import numpy as np

from tests.public.test_docs import ROOT, blocks, commands


def test_a_night_becomes_a_profile_a_report_and_stages(cli, tmp_path, monkeypatch):
    page = ROOT / "docs/howto.md"
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples/simulated_night.py"))
    (tmp_path / "manifest.csv").write_text(*blocks(page, "csv"))
    printed = {}
    for arguments in commands(page):
        outcome = cli(*arguments, *(["--jobs", "1"] if arguments[0] == "bench" else []))
        assert outcome.status == 0, outcome.err
        printed[arguments[0]] = outcome.out

    assert printed["bench"].startswith("What to send") and "bouts" in printed["bench"]
    assert "Sleep stage R" in (tmp_path / "study/report.html").read_text(encoding="utf-8")
    assert "bouts" in (tmp_path / "model/account.txt").read_text(encoding="utf-8")
    scoring = edfio.read_edf("night-Hypnogram.edf").annotations
    truth = [bout.text for bout in scoring for _ in range(round(bout.duration / 30))]
    with (tmp_path / "stages.csv").open(encoding="utf-8") as file:
        found = [row["label"] for row in csv.DictReader(file)]
    assert len(found) == len(truth) and np.mean(np.array(found) == truth) > 0.85
