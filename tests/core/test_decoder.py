import random
import tracemalloc
from binascii import crc_hqx
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmccodec import Decoder, Encoder, Frame, Gap, Rejected
from cmccodec.encoder import Packetiser
from tests.core.helpers import CODINGS, feed, only, paper, random_features, random_packets

PROFILES = [paper(eeg=["a", "b"], coding=coding) for coding in CODINGS]


def frames_in(profile, packets):
    return only(Frame, feed(Decoder(profile), packets))


def flip(packet, bit):
    return (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))


def with_check(content, seed):
    return content + (crc_hqx(content, seed) ^ 0xFFFF).to_bytes(2)


@given(
    st.sampled_from(PROFILES),
    st.sampled_from([{}, {"max_payload": 11}, {"max_payload": 70, "batch": 4}]),
    st.integers(0, 2**32 - 1),
)
def test_on_a_bad_link_intact_frames_come_right_and_once_and_the_rest_are_gaps(profile, link, seed):
    rng, packetiser, clean = random.Random(seed), Packetiser(profile, **link), Decoder(profile)
    packets = packetiser.push(random_features(profile, 60, seed)) + packetiser.flush()
    assert max(map(len, packets)) <= link.get("max_payload", 99)
    arrivals, expected, is_intact = [], [], True
    for at, packet in enumerate(packets):
        n_copies = rng.choice([0, 1, 1, 1, 1, 1, 1, 2, 3])
        arrivals += [(at + rng.uniform(0, 30), packet) for _ in range(n_copies)]
        if rng.random() < 0.2:
            arrivals.append((at, flip(packet, rng.randrange(8 * len(packet)))))
        is_intact &= n_copies > 0
        if frames := clean.feed(packet):
            expected += frames if is_intact else []
            is_intact = True

    received = [packet for _, packet in sorted(arrivals)]
    events = feed(Decoder(profile), [*received, *packetiser.announce(profile=False)])
    frames = sorted(only(Frame, events), key=lambda frame: frame.index)
    assert frames == expected
    in_gaps = {gap.index + n for gap in only(Gap, events) for n in range(gap.count)}
    assert in_gaps | {frame.index for frame in frames} == set(range(60)) or not frames


def test_each_packet_decodes_alone():
    profile = paper(coding="range")
    packets = random_packets(profile, 5)
    gap, frame = Decoder(profile).feed(packets[3])
    assert gap == Gap(index=0, count=3, start=0, run=0)
    assert (frame, frame.start) == (frames_in(profile, packets)[3], 12)


def test_every_one_and_two_bit_error_is_rejected():
    (packet,), decoder = random_packets(paper(), 1), Decoder(paper())
    damaged = [flip(packet, a) for a in range(88)]
    damaged += [flip(flip(packet, a), b) for a in range(88) for b in range(a)]
    events = feed(decoder, damaged)
    assert len(only(Rejected, events)) == len(events) == len(damaged)
    assert isinstance(decoder.feed(bytearray(packet))[0], Frame)


def test_other_profiles_and_versions_are_rejected():
    decoder, (packet,) = Decoder(paper()), random_packets(paper(), 1)
    foreign = random_packets(paper(emg=["FD"]), 1) + Encoder(paper(bits=5)).announce()[:1]
    events = feed(decoder, [*foreign, bytes([packet[0] ^ 0xC0]) + packet[1:]])
    assert [event.reason for event in events] == ["damaged", "other profile", "version"]


def test_indexes_go_on_past_the_counters_wrap_under_loss_and_reordering():
    packets = random_packets(paper(), 17_000)
    order = [*range(8000), *range(8300, 8100, -1), 8191, *range(12_000, 17_000)]
    events = feed(Decoder(paper()), [packets[index] for index in order])
    assert [frame.index for frame in only(Frame, events)] == list(dict.fromkeys(order))
    assert [(gap.index, gap.count) for gap in only(Gap, events)] == [(8000, 300), (8301, 3699)]


def test_frames_still_come_after_an_outage_longer_than_half_the_counter():
    packets = random_packets(paper(), 15_000)
    frames = frames_in(paper(), packets[:9000] + packets[14_990:])
    assert [frame.index for frame in frames[9000:]] == list(range(14_990, 15_000))


def test_a_position_gives_a_late_joiner_the_true_index_and_run():
    packetiser = Packetiser(paper(), run=1001)
    missed = packetiser.push(random_features(paper(), 9000))
    later = packetiser.announce(profile=True) + packetiser.push(random_features(paper(), 1, seed=1))
    (frame,) = feed(Decoder(), later)
    assert (frame.run, frame.index) == (1001, 9000)
    decoder = Decoder(paper())
    decoder.feed(missed[-1])
    assert feed(decoder, later) == [frame]
    assert decoder.feed(missed[-1])[0].reason == "repeated"


@pytest.mark.parametrize("max_payload", [None, 9])
def test_restarts_are_told_apart_even_with_the_same_data_and_stragglers(max_payload):
    decoder, frames, straggler = Decoder(paper()), [], []
    for run in range(20):
        *packets, last = random_packets(paper(), 3, run=run, max_payload=max_payload)
        frames += only(Frame, feed(decoder, packets + straggler + packets))
        straggler = [last]
    frames += decoder.feed(last)
    expected = sorted((run % 8, index) for run in range(20) for index in range(3))
    assert sorted((frame.run, frame.index) for frame in frames) == expected


def test_a_restart_under_the_same_run_number_loses_no_frame():
    first, second = random_packets(paper(), 30), random_packets(paper(), 10, seed=1)
    expected = frames_in(paper(), first) + frames_in(paper(), second)
    assert feed(Decoder(paper()), first + second) == expected


def test_fragments_of_different_frames_are_never_joined():
    first, second = (random_packets(PROFILES[0], 1, seed, max_payload=9) for seed in (0, 1))
    assert not frames_in(PROFILES[0], first[:2] + second[2:])
    assert frames_in(PROFILES[0], first[:2] + second) == frames_in(PROFILES[0], second)


def test_a_decoder_without_a_profile_collects_it_over_repeats_and_follows_changes():
    decoder = Decoder()
    (packet,) = random_packets(paper(), 1)
    assert decoder.feed(packet)[0].reason == "no profile"
    announcement = Encoder(paper(), max_payload=11).announce()
    feed(decoder, announcement[::2])
    assert decoder.profile is None
    feed(decoder, announcement[1::2])
    assert decoder.feed(packet) == frames_in(paper(), [packet])
    feed(decoder, Encoder(paper(bits=3)).announce())
    assert decoder.profile == paper(bits=3)


@settings(max_examples=300)
@given(st.sampled_from(PROFILES), st.lists(st.binary(max_size=40), max_size=20))
def test_no_bytes_raise_even_when_they_pass_the_check(profile, contents):
    decoder = Decoder(profile)
    for content in contents:
        versioned = bytes([0x40 | sum(content) % 64]) + content
        seeds = (int(profile.fingerprint[:4], 16), 0xFFFF)
        events = feed(decoder, [content, *(with_check(versioned, seed) for seed in seeds)])
        assert all(len(frame.values) == 16 for frame in only(Frame, events))
    assert decoder.profile == profile


def test_well_formed_nonsense_does_not_grow_the_decoder():
    rng, decoder, held = random.Random(0), Decoder(paper()), []
    seed = int(paper().fingerprint[:4], 16)
    tracemalloc.start()
    for n_packets in (1000, 8000):
        for _ in range(n_packets):
            content = bytes([0x40 | rng.randrange(64)]) + rng.randbytes(rng.choice([4, 8, 12]))
            decoder.feed(with_check(content, seed))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < held[0] + 50_000


def test_a_packet_padded_with_zeros_is_rejected():
    profile = paper(bits=3, bands={"b": (13, 30)})
    packets = random_packets(profile, 200, batch=4)
    assert not frames_in(profile, [packet + bytes(n) for packet in packets for n in (1, 2, 3)])


def test_a_repeat_from_long_ago_does_not_move_the_index():
    packets = random_packets(paper(), 9000)
    events = feed(Decoder(paper()), [*packets[:5000], packets[500], *packets[5000:]])
    assert [frame.index for frame in only(Frame, events)] == list(range(9000))
    assert not only(Gap, events)


def test_a_position_far_behind_counts_only_if_the_next_frame_follows_it():
    start = Encoder(paper()).announce()
    first, second = random_packets(paper(), 5002), random_packets(paper(), 2, seed=1)
    frames = frames_in(paper(), start + first[:5000] + start + first[5000:] + start + second)
    assert [frame.index for frame in frames] == [*range(5002), 0, 1]


def test_a_straggler_from_before_a_restart_under_the_same_number_repeats_nothing():
    first, second = random_packets(paper(), 30), random_packets(paper(), 10, seed=1)
    assert len(frames_in(paper(), [*first, *second, first[3], *second])) == 40


def test_leftover_fragments_do_not_cost_frames_that_arrive_whole():
    profile = PROFILES[0]
    doubled = [each for each in random_packets(profile, 200, max_payload=11) for _ in range(2)]
    restarted = random_packets(profile, 200, seed=1, run=1, max_payload=11)
    assert len(frames_in(profile, doubled + restarted)) == 400
    decoder, old = Decoder(), Encoder(profile, max_payload=20).announce()
    feed(decoder, old + old[-3:] + Encoder(PROFILES[1], max_payload=20).announce())
    assert decoder.profile == PROFILES[1]


def test_an_announcement_exposes_another_profile_with_the_same_check():
    seen = {}
    for number in count():
        theirs = paper(emg=[f"M{number}"])
        if (ours := seen.setdefault(theirs.fingerprint[:4], theirs)) is not theirs:
            break
    decoder, packets = Decoder(ours), random_packets(theirs, 3)
    assert isinstance(decoder.feed(packets[0])[0], Frame)  # The check alone cannot tell.
    events = feed(decoder, Encoder(theirs).announce() + packets[1:])
    assert [event.reason for event in events] == ["other profile"] * 4
    feed(decoder, Encoder(paper(bits=5)).announce()[:1] + Encoder(ours).announce()[:1])
    assert isinstance(decoder.feed(random_packets(ours, 2)[1])[0], Frame)
