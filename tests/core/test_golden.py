"""What earlier releases stored must open whole. Never regenerate these files; add new ones."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from cmccodec import Decoder, Encoder, FileReader, Frame, Gap, Profile
from tests.core.helpers import feed, paper
from tests.format import spec_decoder as spec

GOLDEN = Path(__file__).parents[1] / "golden" / "v1"
NUMBERING = json.loads((GOLDEN.parent / "numbering.json").read_text())

each_case = pytest.mark.parametrize(
    "case", ["paper", "huffman", "range", "projected", "uneven", "chained", "timed"]
)


def load(case):
    expected = json.loads((GOLDEN / f"{case}.frames.json").read_text())
    packets = list(map(bytes.fromhex, (GOLDEN / f"{case}.packets.txt").read_text().split()))
    return Profile.load(GOLDEN / f"{case}.profile.json"), packets, expected


def plain(frames):
    return [
        {"run": f.run, "index": f.index, "quality": f.quality, "values": f.values.tolist()}
        | ({"time": f.time.isoformat(timespec="microseconds")} if f.time else {})
        for f in frames
    ]


@each_case
@pytest.mark.filterwarnings("error")
def test_stored_profiles_packets_and_files_still_decode(case):
    profile, packets, expected = load(case)
    assert profile.fingerprint == expected["fingerprint"]
    assert plain(feed(Decoder(), packets)) == expected["frames"]
    assert plain(feed(Decoder(profile), packets)) == expected["frames"]
    assert plain(FileReader(GOLDEN / f"{case}.cmc")) == expected["frames"]


@each_case
def test_the_same_samples_still_give_the_same_packets(case):
    profile, packets, expected = load(case)
    # The legacy generator's stream is frozen across NumPy releases.
    shared, *own = (np.random.RandomState(seed).standard_normal(15_000) for seed in range(4))
    eeg = np.array([own[0] + shared * (np.arange(15_000) > 7000), own[1]])
    emg = np.array([own[2] * (3 + np.tanh(shared))])
    eeg[0, 4500:4600], emg[0, 10_200] = np.nan, 500
    encoder = Encoder(profile, **expected["encoder"])
    # The profile's own packets are left out, since builds of zlib compress differently.
    made = encoder.announce(profile=False)
    if tie := expected.get("tie"):
        made += encoder.timestamp(datetime.fromisoformat(tie.pop("time")), **tie)
    made += encoder.push(eeg=eeg, emg=emg) + encoder.flush()
    made += encoder.announce(profile=False)
    assert made == packets[-len(made) :]


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("paper", {"pairs": [("C3", "BR")]}),
        ("huffman", {"coding": "huffman", "segment": 2, "mains": 50}),
        (
            "range",
            {"coding": "range", "bits": 8, "estimator": "multitaper", "reference": "average"},
        ),
    ],
)
def test_the_same_arguments_still_give_the_same_profile(case, settings):
    assert paper(eeg=["C3", "Cz"], **settings) == load(case)[0]


@pytest.mark.parametrize("case", NUMBERING["cases"], ids=lambda case: case["name"])
def test_stored_streams_still_get_their_numbers_from_both_decoders(case):
    text, packets = json.dumps(NUMBERING["profile"]), list(map(bytes.fromhex, case["packets"]))
    package, second = Decoder(Profile.from_json(text)), spec.Receiver(spec.Profile.from_saved(text))
    for decoder in package, second:
        events = []
        for each in feed(decoder, packets):
            if isinstance(each, Frame | spec.Frame):
                events.append(f"frame {each.run} {each.index}")
            elif isinstance(each, Gap | spec.Gap):
                first = each.index if isinstance(each, Gap) else each.first
                events.append(f"gap {each.run} {first} {each.count}")
        assert events == case["events"]
