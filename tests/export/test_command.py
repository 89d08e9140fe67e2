import ctypes
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from cmccodec import Encoder, Profile
from cmccodec.coding import Quantiser, Value
from cmccodec.export import export_c
from cmccodec.features import Envelope, Samples, Signal, TimeDomain, Wavelet
from tests.core.helpers import coupled, paper, with_transitions
from tests.export.helpers import STRICT, frames_in, need, replay, run, single, write_signals

AWKWARD = ['*/ #error "x" /*', "a??/", "\\n%s$(rm)", "µ\"'`|<b>"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A profile with awkward names, built as its README says."""
    need("make", "cc")
    folder = tmp_path_factory.mktemp("built")
    profile = with_transitions(
        paper(eeg=AWKWARD[:2], emg=AWKWARD[2:], emg_rate=1000, bits=3, coding="huffman")
    )
    export_c(profile, folder, batch=4, max_payload=64)
    run("make", "-C", folder, f"CFLAGS=-std=c99 -O0 {' '.join(STRICT)}")
    return profile, folder


def signals_of(seconds):
    eeg, emg = coupled(2 * seconds)
    return single({"eeg": eeg.reshape(2, -1), "emg": np.vstack([emg, emg[:, ::-1]])})


@pytest.mark.parametrize("block", [1, 64, 100_000])
def test_replay_prints_pythons_packets(built, block):
    (profile, folder), signals = built, signals_of(24)
    encoder = Encoder(profile, batch=4, max_payload=64, run=5)
    expected = encoder.announce() + encoder.push(**signals) + encoder.flush()
    expected += encoder.announce(profile=False)
    assert replay(folder / "replay", signals, "--run", 5, "--block", block) == expected


@pytest.mark.parametrize("block", [64, 100_000])
@pytest.mark.parametrize("shorter", ["eeg", "emg"])
def test_replay_encodes_as_far_as_both_signals_go(built, shorter, block):
    signals = signals_of(24)
    signals[shorter] = signals[shorter][:, : signals[shorter].shape[1] // 2]
    assert len(frames_in(replay(built[1] / "replay", signals, "--block", block))) == 3


def test_replay_names_what_is_wrong(built):
    folder = built[1]
    eeg, emg = write_signals(folder, signals_of(4))
    (folder / "cut.f32").write_bytes(bytes(12))
    for arguments, message in [
        ([eeg], "usage: replay [--run N] [--block N] EEG.f32 EMG.f32"),
        ([eeg, "absent.f32"], "absent.f32: No such file"),
        ([folder / "cut.f32", emg], "no multiple of 2 channels"),
        (["--block", "0", eeg, emg], "--block takes a whole number from 1"),
        (["--run", "-1", eeg, emg], "--run takes a whole number from 0"),
    ]:
        done = subprocess.run([folder / "replay", *arguments], capture_output=True, text=True)
        assert done.returncode != 0
        assert message in done.stderr


def test_it_compiles_as_cpp(built):
    need("c++")
    run("c++", "-x", "c++", "-std=c++11", *STRICT, "-fsyntax-only", *built[1].glob("*.c"))


def test_the_library_has_no_variables_and_calls_little(built):
    need("nm")
    symbols = [
        line.split("|") for line in run("nm", "-f", "sysv", built[1] / "libcmc.a").split("\n")
    ]
    sections = {each[0].strip(): each[-1] for each in symbols if len(each) == 7}
    assert not [n for n, where in sections.items() if re.match(r"\.(bss|data)(?!.*\.ro)", where)]
    called = {name for name, where in sections.items() if where == "*UND*"}
    outside = {name for name in called if not name.startswith(("cmc_", "_"))}
    assert {"memmove"} <= outside <= {"memcpy", "memmove", "memset", "sqrtf", "frexpf", "fabsf"}


def test_channel_names_stay_text(built, load):
    library = load(built[0], batch=4).c
    for kind, expected in ("eeg", AWKWARD[:2]), ("emg", AWKWARD[2:]):
        *names, end = (ctypes.c_char_p * 3).in_dll(library, f"cmc_{kind}_names")
        assert ([name.decode() for name in names], end) == (expected, None)


def test_the_command_exports_a_file_or_a_models_folder(cli, tmp_path):
    (tmp_path / "model").mkdir()
    paper().save(tmp_path / "model/profile.json")
    status, out, err = cli("export", tmp_path / "model", "-o", tmp_path / "new/sensor")
    assert (status, err) == (0, "")
    readme = (tmp_path / "new/sensor/README.md").read_text()
    assert len(sizes := re.findall(r"[\d.]+ kB", out)) == 2
    assert all(size in readme for size in sizes)
    assert Profile.load(tmp_path / "new/sensor") == paper()

    # Exporting again replaces what was exported, and nothing else.
    (tmp_path / "new/sensor/main.c").write_text("mine")
    (other := paper(bits=3)).save(tmp_path / "other.json")
    arguments = tmp_path / "other.json", "-o", tmp_path / "new/sensor", "--no-announcement"
    assert "--profile" in cli("export", *arguments).out
    assert other.fingerprint in (tmp_path / "new/sensor/cmc_profile.h").read_text()
    assert (tmp_path / "new/sensor/main.c").read_text() == "mine"


@pytest.mark.parametrize("name", ["Makefile", "README.md", "profile.json", "replay.c"])
def test_a_users_file_is_never_overwritten(name, cli, tmp_path):
    paper().save(tmp_path / "paper.json")
    (tmp_path / name).write_text("mine")
    status, _, err = cli("export", tmp_path / "paper.json", "-o", tmp_path)
    assert status == 1
    assert f"{name} was not written by an export" in err
    assert {path.name for path in tmp_path.iterdir()} == {name, "paper.json"}
    assert (tmp_path / name).read_text() == "mine"


def alone(family, **changes):
    settings = {
        "emg": Signal(channels=["BR"], rate=500),
        "segment": 1,
        "hop": 1,
        "values": [Value(name=next(family.names()))],
        "quantisers": [Quantiser(levels=4)],
    }
    return Profile(features=[family], **{**settings, **changes})


RMS = TimeDomain(channels=["BR"], measures=["rms"])


@pytest.mark.parametrize(
    ("profile", "options", "words"),
    [
        (alone(Wavelet(channels=["BR"])), [], ["Wavelet", "--target c"]),
        (alone(Envelope(channels=["BR"])), [], ["Envelope", "--target c"]),
        (alone(Samples(channels=["BR"], count=9)), [], ["Samples", "--target c"]),
        (paper(estimator="multitaper"), [], ["multitaper", "welch"]),
        (paper(eeg_rate=512), [], ["512", "whole multiple"]),
        (alone(RMS, quantisers=[Quantiser(levels=4, high=1e50)]), [], ["single precision"]),
        (alone(RMS, values=[Value(name="x", weights=[1e40])]), [], ["'x'", "single precision"]),
        (paper(), ["--batch", 256], ["batch", "255"]),
        (paper(), ["--max-payload", 5], ["max_payload"]),
        (paper(), ["--max-lead", "nan"], ["max_lead"]),
        (paper(eeg=list("ABCD"), eeg_rate=10_000), ["--max-lead", 3600], ["RAM"]),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(profile, options, words, cli, tmp_path):
    profile.save(tmp_path / "profile.json")
    status, out, err = cli("export", tmp_path, "-o", tmp_path / "sensor", *options)
    assert (status, out) == (1, "")
    assert all(word in err for word in words), err
    assert not (tmp_path / "sensor").exists()


@pytest.mark.parametrize(
    ("profile", "notice"),
    [
        (with_transitions(paper(bits=2)), "saves nothing without a batch"),
        (
            replace(paper(), quantisers=[Quantiser(levels=64, low=1, high=1 + 1e-6)]),
            "finer than single precision",
        ),
    ],
)
def test_a_doubtful_export_says_so(profile, notice, cli, tmp_path):
    profile.save(tmp_path / "profile.json")
    status, _, err = cli("export", tmp_path, "-o", tmp_path / "sensor")
    assert status == 0
    assert notice in err
