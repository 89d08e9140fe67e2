"""Spoilt profiles, models, packets and files get a clear refusal, in bounded memory and time."""

import json
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

from cmccodec import CodecError, Decoder, Profile
from cmccodec.learning import Model
from cmccodec.wire import layout
from tests.core.helpers import paper

ROOT = Path(__file__).parents[2]
MODELS = ROOT / "tests" / "golden" / "models"


def announcement(text):
    return layout.seal(layout.PROFILE, 0, zlib.compress(text.encode(), 9), layout.OPEN_SEED)


def paper_with(**members):
    return json.dumps(json.loads(paper().to_json()) | members, separators=(",", ":"))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's resource limits")
@pytest.mark.parametrize("parser", ["profile", "model", "packet", "file"])
def test_a_quick_seeded_fuzz_finds_nothing(parser):
    command = [sys.executable, "-m", "tests.format.fuzz", parser, "--cases", "400"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    n_accepted, n_refused = map(int, done.stdout.split()[::2])
    assert n_accepted > 0 and n_refused > 0


@pytest.mark.parametrize("depth", [20, *range(900, 1000, 5), 100_000])
def test_a_deeply_nested_announcement_is_rejected(depth):
    text = paper().to_json().replace('"coherence"', "[" * depth + "]" * depth)
    (rejected,) = Decoder().feed(announcement(text))
    assert rejected.reason == "bad profile"
    assert "nested more than 16" in rejected.detail or "not valid JSON" in rejected.detail


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"values": [{"name": "a"}] * 160_000}, "more than 65,536 objects"),
        ({"values": [{"name": "a"}] * 16_385}, "number of values must be from 1 to 16384"),
        ({"features": [{"family": "coherence"}] * 1025}, "number of features must be"),
    ],
)
def test_too_many_members_are_refused_before_any_is_built(members, cause, monkeypatch):
    text = paper_with(**members)
    monkeypatch.setattr(Profile, "from_plain", None)
    with pytest.raises(CodecError, match=cause):
        Profile.from_json(text)


def test_a_bad_announcement_is_judged_once_however_often_it_comes(monkeypatch):
    packet, texts, from_json = announcement(paper_with(hop=-7.5)), [], Profile.from_json
    monkeypatch.setattr(Profile, "from_json", lambda text: texts.append(text) or from_json(text))
    reasons = [each.feed(packet)[0].reason for each in [Decoder(), Decoder()] * 2]
    assert (reasons, len(texts)) == (["bad profile"] * 4, 1)


def load_model(folder, change):
    document = json.loads((MODELS / "trees.json").read_text())
    change(document)
    (folder / "classifier.json").write_text(json.dumps(document))
    (folder / "profile.json").write_bytes((MODELS / "profile.json").read_bytes())
    return Model.load(folder)


@pytest.mark.parametrize("version", [True, "1", None, [1]])
def test_a_version_must_be_a_number(version, tmp_path):
    with pytest.raises(CodecError, match="version must be a number"):
        Profile.from_json(paper_with(version=version))
    with pytest.raises(CodecError, match="version must be a number"):
        load_model(tmp_path, lambda document: document.update(version=version))


@pytest.mark.parametrize(
    "odd", ["x" * 50_000, True, None, [0]], ids=["text", "true", "null", "list"]
)
def test_anything_but_a_number_in_a_models_array_is_refused(odd, tmp_path):
    with pytest.raises(CodecError, match="roots must be an array of whole numbers"):
        load_model(tmp_path, lambda document: document["rule"].update(roots=[0] * 50_000 + [odd]))
