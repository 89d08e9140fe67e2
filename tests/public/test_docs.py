import re
import shlex
from pathlib import Path

import pytest

from cmccodec.cli import build_parser

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("datasets/*.md"))]


def blocks(page, *languages):
    fenced = re.findall(r"^```(.*?)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [code for language, code in fenced if language in languages]


def commands(page):
    """The arguments of each `cmccodec` line in a page's shell blocks."""
    text = "".join(blocks(page, "sh", "")).replace("\\\n", "").replace("$BOARD", "--board cyton")
    lines = (shlex.split(line, comments=True) for line in re.findall(r"^cmccodec .*", text, re.M))
    return [words[1:] for words in lines]


def pages(wanted):
    chosen = [page for page in PAGES if wanted(page)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


@pages(lambda page: blocks(page, "python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {"__name__": "example"})


@pages(commands)
def test_commands_use_flags_that_exist(page):
    for arguments in commands(page):
        assert build_parser(arguments[0]).parse_args(arguments).handler


def test_the_readmes_commands_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in [["demo"], *commands(README)]:
        # One method keeps this quick; the benchmark's own tests run the others.
        quick = ["--method", "cmc", "--jobs", "1"] if arguments[0] == "bench" else []
        assert cli(*arguments, *quick).status == 0, arguments
    for made in "grip.csv", "grip.png", "study/report.html", "model/profile.json", "sensor/cmc.c":
        assert (tmp_path / made).stat().st_size


def test_ci_runs_the_readmes_test_command():
    (command,) = (code.strip() for code in blocks(README, "sh") if "pytest" in code)
    assert command in (ROOT / ".ci/run").read_text()


@pages(lambda page: "](" in page.read_text(encoding="utf-8"))
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
