"""Coding each frame of a batch given the one before."""

from dataclasses import replace

import numpy as np
import pytest

from cmccodec import CodecError, Decoder, FileReader, FileWriter, Frame, Profile
from cmccodec.analysis.extractor import Features
from cmccodec.encoder import Packetiser
from tests.core.helpers import (
    CODINGS,
    feed,
    only,
    paper,
    random_features,
    wandering_features,
    with_transitions,
)


def send(profile, features, **link):
    packetiser = Packetiser(profile, **link)
    return packetiser, packetiser.push(features) + packetiser.flush()


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize(
    "link", [{"batch": 10}, {"batch": 255}, {"batch": 40, "max_payload": 20}, {"max_payload": 7}]
)
def test_chains_give_the_same_frames_within_the_budget_and_the_link(coding, link):
    plain = replace(paper(bits=3, coding=coding), max_bits=24)
    chained, features = with_transitions(plain), wandering_features(plain, 600)
    link = {"batch": 3, **link}
    sent, packets = send(chained, features, **link)
    frames = feed(Decoder(chained), packets)
    assert frames == feed(Decoder(plain), send(plain, features)[1])
    assert max(frame.bits for frame in frames) <= 24
    assert sum(frame.bits for frame in frames) == sent.payload_bits
    assert max(map(len, packets)) <= link.get("max_payload", 9999)
    assert sent.air_bits <= send(plain, features, **link)[0].air_bits


def test_each_packet_of_chains_decodes_alone():
    profile = with_transitions(paper(bits=3))
    _, packets = send(profile, wandering_features(profile, 200), batch=10)
    alone = [frame for each in packets for frame in only(Frame, Decoder(profile).feed(each))]
    assert alone == feed(Decoder(profile), packets)
    assert {packet[0] & 63 for packet in packets} == {36}


def test_steady_frames_cost_what_their_tables_say():
    profile = with_transitions(paper(bits=3), stay=0.99)
    sent, _ = send(profile, Features(np.full((100, 8), 0.45), np.zeros(100, int)), batch=100)
    ideal = 24 + 99 * (8 * np.log2(65536 / profile.transitions[3][3]) + np.log2(16 / 15))
    assert ideal <= sent.payload_bits < ideal + 1


def test_frames_that_are_not_alike_go_as_a_plain_batch():
    profile = with_transitions(paper(bits=3), stay=0.999)
    sent, packets = send(profile, random_features(profile, 100), batch=10)
    assert {packet[0] & 63 for packet in packets} == {32}
    assert sent.air_bits == send(paper(bits=3), random_features(profile, 100), batch=10)[0].air_bits


def test_files_shrink_too(tmp_path):
    sizes = []
    for profile in paper(bits=3), with_transitions(paper(bits=3)):
        frames = feed(Decoder(profile), send(profile, wandering_features(profile, 3000))[1])
        with FileWriter(tmp_path / "a.cmc", profile) as writer:
            for frame in frames:
                writer.write(frame)
        assert list(FileReader(tmp_path / "a.cmc")) == frames
        sizes.append((tmp_path / "a.cmc").stat().st_size)
    assert sizes[1] < 0.75 * sizes[0]


def test_transitions_are_saved_and_checked():
    profile = with_transitions(paper(bits=1))
    assert Profile.from_json(profile.to_json()) == profile
    first, *others = profile.values
    for change, cause in [
        ({"transitions": None}, "needs one of"),
        ({"values": paper(bits=1).values}, "needs one of"),
        ({"values": [replace(first, transitions=(0,)), *others]}, "each of its 2 levels"),
        ({"values": [replace(first, transitions=(0, -1)), *others]}, "needs one of"),
        ({"values": [replace(first, transitions=(0, 2)), *others]}, "needs one of"),
        ({"transitions": [(1, 65535), (1, 1, 65534)]}, "needs 2 counts"),
        ({"transitions": [(1, 65535), (0, 65536)]}, "must be positive"),
        ({"transitions": [(1, 65535)] * 3}, "no value uses"),
        ({"transitions": [(1, 65535)] * 65537}, "total of all levels"),
    ]:
        with pytest.raises(CodecError, match=cause):
            replace(profile, **change)
