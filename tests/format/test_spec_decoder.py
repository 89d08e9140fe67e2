"""docs/format.md, the golden vectors and the package must all describe one format."""

import json
import random
import re
import warnings
import zlib
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

import cmccodec
from tests.core import link_model
from tests.core.helpers import with_transitions
from tests.format import spec_decoder as spec

ROOT = Path(__file__).parents[2]
GOLDEN = ROOT / "tests" / "golden" / "v1"
CASES = sorted(path.stem for path in GOLDEN.glob("*.cmc"))
CODINGS = ("fixed", "huffman", "range")


def quality_text(flags):
    return "+".join(name for bit, name in enumerate(spec.FLAG_NAMES) if flags >> bit & 1) or "ok"


def spec_rows(events):
    frames = (event for event in events if isinstance(event, spec.Frame))
    return [(f.run, f.index, f.start, quality_text(f.quality), f.values, f.time) for f in frames]


def package_rows(events):
    frames = (event for event in events if isinstance(event, cmccodec.Frame))
    return [(f.run, f.index, f.start, f.quality, f.values.tolist(), time_text(f)) for f in frames]


def time_text(frame):
    return frame.time and frame.time.isoformat(timespec="microseconds")


def feed_all(decoder, packets):
    return [event for packet in packets for event in decoder.feed(packet)]


def golden_profile(case):
    return spec.Profile.from_saved((GOLDEN / f"{case}.profile.json").read_bytes())


def check_golden(case, profile, events):
    golden = json.loads((GOLDEN / f"{case}.frames.json").read_text())
    assert profile.fingerprint.hex() == golden["fingerprint"]
    assert [(run, index, *rest) for run, index, _, *rest in spec_rows(events)] == [
        (frame["run"], frame["index"], frame["quality"], frame["values"], frame.get("time"))
        for frame in golden["frames"]
    ]


def random_stream(seed):
    """A profile, its announcement, and the packets of a run with some spoilt segments."""
    choose, rng = random.Random(seed), np.random.default_rng(seed)
    eeg_names, emg_names = ["C3", "Cz", "Fç"][: choose.randint(1, 3)], ["BR", "FD"][: 1 + seed % 2]
    segment = choose.choice([1.0, 2.0])
    profile = cmccodec.Profile.paper(
        eeg=eeg_names,
        emg=emg_names,
        bits=1 + seed // 3 % 10,
        coding=CODINGS[seed % 3],
        segment=segment,
        hop=segment * choose.choice([0.25, 0.5, 1]),
    )
    if seed % 4 == 1 and profile.quantisers[0].levels <= 64:
        profile = with_transitions(profile, stay=0.5)
    shared = rng.standard_normal(10_000) * np.repeat(rng.choice([0, 1, 2], 10), 1000)
    eeg = rng.standard_normal((len(eeg_names), 10_000)) + shared
    emg = rng.standard_normal((len(emg_names), 10_000)) * np.exp(shared / 4)
    eeg[0, choose.randrange(10_000)] = np.nan
    emg[0, 3000:5500] = 0
    encoder = cmccodec.Encoder(
        profile,
        max_payload=choose.choice([None, 11, 20, 51, 222]),
        batch=choose.choice([1, 1, 3, 255]),
        run=choose.choice([0, 5, 8, 2**32 - 1]),
    )
    zone = choose.choice([None, timezone(timedelta(minutes=15 * choose.randint(-48, 56)))])
    start = datetime(choose.randint(1950, 2050), 12, 31, 23, 59, 55, tzinfo=zone)
    tie = encoder.timestamp(start, drift=choose.uniform(-0.01, 0.01)) if seed % 5 else []
    return profile, encoder.announce() + tie, encoder.push(eeg=eeg, emg=emg) + encoder.flush()


def test_crc_gives_the_catalogued_check_value():
    assert spec.crc16(b"123456789", 0xFFFF) == 0xD64E  # CRC-16/GENIBUS


def test_golden_cases_cover_every_coding():
    assert {golden_profile(case).coding for case in CASES} == set(CODINGS)


@pytest.mark.parametrize("case", CASES)
def test_golden_packets(case):
    receiver = spec.Receiver()
    packets = map(bytes.fromhex, (GOLDEN / f"{case}.packets.txt").read_text().split())
    events = feed_all(receiver, packets)
    check_golden(case, receiver.profile, events)
    assert receiver.profile.fingerprint == golden_profile(case).fingerprint
    assert receiver.n_rejected == 0
    assert not any(isinstance(event, spec.Gap) for event in events)


@pytest.mark.parametrize("case", CASES)
def test_golden_file(case):
    contents = spec.read_file((GOLDEN / f"{case}.cmc").read_bytes())
    check_golden(case, contents.profile, contents.frames)
    assert contents.closed and not contents.damaged


def test_worked_example_as_the_page_gives_it():
    page = " ".join((ROOT / "docs" / "format.md").read_text(encoding="utf-8").split())
    case, seed, packet, index, run, quality, codes = re.search(
        r"under `(\w+)\.profile\.json` \(seed 0x(\w+)\), `([0-9a-f ]+)` is frame (\d+) "
        r"of run (\d+), marked `(\S+)`, with the codes ([\d, ]+)\.",
        page,
    ).groups()
    profile = golden_profile(case)
    frame = spec.Receiver(profile).feed(bytes.fromhex(packet))[-1]
    assert profile.seed == int(seed, 16)
    assert (frame.run, frame.index, quality_text(frame.quality)) == (int(run), int(index), quality)
    assert frame.codes == [int(code) for code in codes.split(",")]


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_the_package_on_clean_and_bad_links(seed):
    _, announcement, packets = random_stream(seed)
    choose, arrivals = random.Random(seed), []
    for at, packet in enumerate(packets):
        for _ in range(choose.choice([0, 1, 1, 1, 1, 1, 1, 2])):
            copy = bytearray(packet)
            if choose.random() < 0.05:
                copy[choose.randrange(len(copy))] ^= 1 << choose.randrange(8)
            arrivals.append((at + choose.uniform(0, 4), bytes(copy)))
    for link in (packets, [packet for _, packet in sorted(arrivals)]):
        ours = feed_all(spec.Receiver(), announcement + link)
        theirs = feed_all(cmccodec.Decoder(), announcement + link)
        assert spec_rows(ours) == package_rows(theirs)
        assert [event for event in ours if isinstance(event, spec.Gap)] == [
            (gap.run, gap.index, gap.count) for gap in theirs if isinstance(gap, cmccodec.Gap)
        ]
        assert link is not packets or len(spec_rows(ours)) >= 10


def check_numbering_agrees(packets):
    """Both must give the same events for each packet, and for the end."""
    ours = spec.Receiver(spec.Profile.from_saved(link_model.PROFILE.to_json()))
    theirs = cmccodec.Decoder(link_model.PROFILE)
    for packet in [*packets, None]:
        expected, events = (
            each.feed(packet) if packet else each.flush() for each in (ours, theirs)
        )
        assert [each if isinstance(each, spec.Gap) else spec_rows([each]) for each in expected] == [
            (each.run, each.index, each.count)
            if isinstance(each, cmccodec.Gap)
            else package_rows([each])
            for each in events
            if not isinstance(each, cmccodec.Rejected)
        ]


@pytest.mark.parametrize("forge", [None, link_model.forge_frame, link_model.forge_position])
def test_numbers_as_the_package_does_on_the_models_streams(forge):
    for seed in range(12):
        check_numbering_agrees(each.packet for each in link_model.scenario(seed, forge))


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_numbers_as_the_package_does_at_the_limits_of_the_rules(first_seed):
    for seed in range(first_seed, first_seed + 100):
        check_numbering_agrees(link_model.chaos(seed))


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_the_package_on_whole_cut_and_damaged_files(seed, tmp_path):
    profile, announcement, packets = random_stream(seed)
    events = feed_all(cmccodec.Decoder(), announcement + packets)
    path = tmp_path / "frames.cmc"
    with cmccodec.FileWriter(path, profile) as writer:
        for frame in (event for event in events if isinstance(event, cmccodec.Frame)):
            writer.write(frame)
            if frame.index % 4 == 3:
                writer.flush()
    whole = path.read_bytes()
    assert spec_rows(spec.read_file(whole).frames) == package_rows(events)

    starts = [match.start() for match in re.finditer(re.escape(spec.MAGIC), whole)]
    choose = random.Random(seed)
    for start, end in zip(starts, [*starts[1:], len(whole)], strict=True):
        at = choose.randrange(start, end)
        flipped = whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]
        cut = whole[: max(at, starts[1])]
        for data in (flipped, cut, cut + whole[starts[1] :], whole[:at] + whole[at + 1 :]):
            path.write_bytes(data)
            contents = spec.read_file(data)
            with warnings.catch_warnings(record=True) as notices:
                warnings.simplefilter("always")
                assert spec_rows(contents.frames) == package_rows(cmccodec.FileReader(path))
            assert bool(notices) == (contents.damaged or not contents.closed)


@pytest.mark.parametrize("case", CASES)
def test_both_accept_the_same_bodies_behind_a_valid_check(case):
    """Random bodies reach codes and frame endings that no encoded signal does."""
    profile, choose = golden_profile(case), random.Random(case)
    theirs = cmccodec.Profile.load(GOLDEN / f"{case}.profile.json")
    n_accepted = 0
    for _ in range(150):
        body = choose.randbytes(40)
        bits = spec.Bits(body)
        try:
            spec.READERS[profile.coding](profile, bits)
        except spec.Malformed:
            bits.position = choose.randint(1, 16)
        frame = int.from_bytes(body) >> (320 - bits.position)
        tag, n_bits = choose.randrange(32), bits.position
        if choose.random() < 0.5:
            tag, frame, n_bits = spec.TAG_BATCH, frame << 1 | 1, n_bits + 2
        n_bits += choose.choice([0, 0, 0, 8])
        padded = (frame << -n_bits % 8).to_bytes((n_bits + 7) // 8)
        packet = bytes([0x40 | tag, 0, 0]) + padded
        packet += spec.crc16(packet, profile.seed).to_bytes(2)
        rows = spec_rows(spec.Receiver(profile).feed(packet))
        assert rows == package_rows(cmccodec.Decoder(theirs).feed(packet)), packet.hex()
        n_accepted += bool(rows)
    assert 0 < n_accepted < 150


def test_blocks_of_other_kinds_are_skipped(tmp_path):
    whole = (GOLDEN / "paper.cmc").read_bytes()
    block = spec.MAGIC + b"\x01X" + (3).to_bytes(4) + b"new"
    at = whole.index(spec.MAGIC, 1)
    path = tmp_path / "later.cmc"
    path.write_bytes(whole[:at] + block + zlib.crc32(block).to_bytes(4) + whole[at:])
    contents = spec.read_file(path.read_bytes())
    check_golden("paper", contents.profile, contents.frames)
    assert spec_rows(contents.frames) == package_rows(cmccodec.FileReader(path))
