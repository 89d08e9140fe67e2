"""Given equal features, the C's bytes are Python's."""

import ctypes
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cmccodec import Decoder, Frame
from cmccodec.coding import Quantiser, Value
from cmccodec.encoder import Packetiser
from cmccodec.wire import layout, quality
from tests.core.helpers import feed, only, paper, wandering_features, with_transitions
from tests.export.helpers import INVALID, OK, SEND, assert_agree, frames_in

FIXED, HUFFMAN, RANGE = (paper(bits=4, coding=each) for each in ("fixed", "huffman", "range"))
UNEVEN = replace(
    FIXED,
    quantisers=[Quantiser(levels=5, low=0.1, high=0.9, points=[0.1, 0.2, 0.25, 0.6, 0.7])],
)
SETTINGS = {
    "fixed": (FIXED, {}),
    "uneven cells, in full batches": (UNEVEN, {"batch": 255, "max_payload": 20}),
    "Huffman, in fragments": (HUFFMAN, {"batch": 3, "max_payload": 9}),
    "Huffman, on a budget": (replace(HUFFMAN, max_bits=40), {"batch": 7}),
    "range, on a budget": (replace(RANGE, max_bits=44), {"max_payload": 6}),
    "chains": (with_transitions(FIXED), {"batch": 10}),
    "chains that fill the link": (with_transitions(RANGE, 0.7), {"batch": 200, "max_payload": 27}),
    "chains that break": (with_transitions(replace(HUFFMAN, max_bits=50), 0.999), {"batch": 30}),
}


def features_for(profile, n_frames):
    features = wandering_features(profile, n_frames)
    values = (1.02 * features.values**2 - 0.001).astype(np.float32)
    values[5, 1], values[50, 0] = np.nan, np.inf
    return features._replace(values=values.astype(float))


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize("run", [0, 2**32 - 3])
def test_bytes_are_equal(name, run, load):
    profile, options = SETTINGS[name]
    features = features_for(profile, 9000 if name == "fixed" else 700)
    twin, encoder = Packetiser(profile, run=run, **options), load(profile, **options).encoder(run)
    expected = []
    for part in slice(0, 333), slice(333, None):
        some = features._make(each[part] for each in features)
        expected += twin.announce(profile=True) + twin.push(some)
        encoder.announce()
        encoder.pack(some)
    assert encoder.flush() == expected + twin.flush()
    assert any(packet[0] & 63 == layout.CHAINS for packet in expected) == ("chains" in name)
    if "budget" in name:
        frames = only(Frame, feed(Decoder(), expected))
        assert 0.2 < np.mean([quality.parse(f.quality) >= quality.SATURATED for f in frames]) < 1


def test_projections_agree(load):
    weights = np.random.default_rng(0).normal(size=(5, 8))
    axes = [Value(name=f"axis:{n}", weights=row, offset=n / 3) for n, row in enumerate(weights)]
    profile = replace(
        FIXED, values=[*axes, FIXED.values[3]], quantisers=[Quantiser(levels=999, low=-4, high=5)]
    )
    encoder, features = load(profile).encoder(), features_for(profile, 500)
    features = features._replace(values=np.tile(features.values, 2)[:, :8])
    encoder.pack(features)
    expected = frames_in(Packetiser(profile).push(features), profile)
    assert_agree(frames_in(encoder.flush(), profile), expected)


def test_a_receiver_with_the_profile_needs_no_announcement(load):
    encoder = load(FIXED, announcement=False).encoder(run=77)
    encoder.announce()
    encoder.pack(features_for(FIXED, 60))
    assert [packet[0] & 63 for packet in encoder.packets].count(layout.PROFILE) == 0
    assert [(f.run, f.index) for f in frames_in(encoder.flush(), FIXED)] == [
        (77, index) for index in range(60)
    ]


@pytest.mark.parametrize(
    ("zone", "quarters"), [(None, -128), (UTC, 0), (timezone(timedelta(hours=-3.5)), -14)]
)
@pytest.mark.parametrize("drift", [0, -250, 3_000_000])
def test_times_are_pythons_to_a_microsecond(zone, quarters, drift, load):
    profile, options = paper(segment=1, hop=1 / 3), {"batch": 7, "max_payload": 19}
    twin, encoder = Packetiser(profile, run=9, **options), load(profile, **options).encoder(9)
    time = datetime(2031, 3, 4, 5, 6, 7, 891011, tzinfo=zone)
    since_1970 = (time - datetime(1970, 1, 1, tzinfo=zone and UTC)) // timedelta(microseconds=1)
    features = features_for(profile, 101)
    encoder.announce()
    encoder.pack(features)
    assert encoder.timestamp(since_1970, 123_456_789, drift, quarters) == OK
    encoder.pack(features)
    expected = twin.announce(profile=True) + twin.push(features)
    expected += twin.timestamp(time, at=123.456789, drift=drift / 1e7) + twin.push(features)
    ours, theirs = (frames_in(each)[-1].time for each in (encoder.flush(), expected + twin.flush()))
    assert abs(ours - theirs) <= timedelta(microseconds=1)
    assert ours.utcoffset() == theirs.utcoffset()


@pytest.mark.parametrize(
    "arguments",
    [(2**62,), (0, -(2**63)), (0, 0, 9_000_000), (0, 0, 0, 96), (-(10**16) * 3, 10**16)],
)
def test_an_impossible_time_is_refused(arguments, load):
    encoder = load(FIXED).encoder()
    assert (encoder.timestamp(*arguments), encoder.packets) == (INVALID, [])


@given(st.lists(st.integers(0, 600), min_size=1, max_size=4))
@example([254])
@example([254, 0])
@example([0, 508, 253, 0])
def test_cobs_is_that_of_the_cobs_package(load, runs):
    cobs = pytest.importorskip("cobs.cobs")
    packet, pieces = b"\0".join(b"\x07" * length for length in runs), []
    write = SEND(lambda _, piece, n_bytes: pieces.append(ctypes.string_at(piece, n_bytes)))
    load(FIXED).c.cmc_cobs_write(packet, ctypes.c_size_t(len(packet)), write, None)
    assert b"".join(pieces) == cobs.encode(packet) + b"\0"
