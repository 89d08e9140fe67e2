from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Notice, Profile
from cmccodec.analysis.extractor import Features
from cmccodec.coding import Quantiser, Value
from cmccodec.encoder import Packetiser
from cmccodec.features import Samples, Signal
from cmccodec.gateway.links import LINKS, largest_budget, plan_link
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.links.plan import packet_sizes
from tests.core.helpers import paper, with_transitions

LORAWAN = [name for name in LINKS if "-dr" in name]


def profile_of(frame_bits, hop=4):
    n_bytes, n_bits = divmod(frame_bits, 8)
    family = Samples(channels=["a"], count=n_bytes + n_bits)
    return Profile(
        emg=Signal(channels=["a"], rate=500),
        segment=4,
        hop=hop,
        features=[family],
        values=[
            Value(name=name, quantiser=int(at >= n_bytes)) for at, name in enumerate(family.names())
        ],
        quantisers=[Quantiser(levels=256), Quantiser(levels=2)],
    )


def marked_packets(profile, n_frames, value=0.5, **options):
    packetiser = Packetiser(profile, **options)
    features = Features(np.full((n_frames, len(profile.values)), value), np.ones(n_frames, int))
    return packetiser.push(features) + packetiser.flush()


def load(profile, link, batch, **options):
    """The share of the link's capacity that real packets take."""
    packets = marked_packets(
        profile, 3 * batch, max_payload=link.max_payload, batch=batch, **options
    )
    return sum(link.busy_seconds(len(each)) for each in packets) / (3 * batch * profile.hop)


def test_the_paper_profile_needs_batching_on_eu868_only():
    plan = plan_link(paper(), "EU868")
    assert (plan.max_payload, plan.batch, plan.delay_s, plan.is_guaranteed) == (242, 2, 4, True)
    for name, max_payload in (("ble", 20), ("us915-dr0", 11), ("ieee802.15.6", 255)):
        plan = plan_link(paper(), name)
        assert (plan.max_payload, plan.batch, plan.delay_s) == (max_payload, 1, 0)


@given(frame_bits=st.integers(1, 400), batch=st.integers(1, 20), max_payload=st.integers(6, 255))
def test_planned_sizes_are_those_of_real_packets(frame_bits, batch, max_payload):
    batch = max(1, min(batch, (8 * (max_payload - 5) - 1) // (frame_bits + 6)))
    packets = marked_packets(profile_of(frame_bits), batch, max_payload=max_payload, batch=batch)
    link = replace(LINKS["ble"], max_payload=max_payload)
    assert packet_sizes(link, frame_bits, batch) == list(map(len, packets))


@pytest.mark.filterwarnings("ignore:.*no room left for its announcements")
@pytest.mark.parametrize(
    ("name", "hop"),
    [*((name, 4) for name in LORAWAN if name != "eu868-dr0"), ("us915-dr3", 0.1), ("ble", 0.004)],
)
def test_the_largest_budget_fits_with_the_least_batch_and_one_bit_more_does_not(name, hop):
    link, budget = LINKS[name], largest_budget(name, hop=hop)
    profile, larger = profile_of(budget, hop), profile_of(budget + 1, hop)
    batch = plan_link(profile, name).batch
    assert load(profile, link, batch) <= 1
    assert all(load(profile, link, fewer) > 1 for fewer in range(1, batch))
    assert all(load(larger, link, each) > 1 for each in range(1, batch + 5))
    with pytest.raises(CodecError, match=f"at most {budget:,} bits.*--budget {budget},"):
        plan_link(larger, name)


def test_no_budget_is_advised_that_fit_refuses(cli, tmp_path):
    profile = profile_of(5000, hop=0.025)
    with pytest.raises(CodecError, match=f"at most 4,384 bits.*--budget {MAX_BUDGET},"):
        plan_link(profile, "ble")
    paper(hop=0.025, segment=1).save(tmp_path / "profile.json")
    assert "any; room for 4384 bits" in cli("link", tmp_path, "--link", "ble").out


def test_a_link_that_carries_nothing_says_so():
    assert largest_budget("eu868-dr0", hop=4) == 0
    with pytest.raises(CodecError, match=r"no frame every 4 s.*use a longer hop"):
        plan_link(paper(), "eu868-dr0")


@pytest.mark.parametrize("coding", ["huffman", "range"])
def test_entropy_coded_frames_are_planned_for_at_their_longest(coding):
    profile = paper(coding=coding)
    plan = plan_link(profile, "eu868")
    assert plan.is_guaranteed
    for value in (0.05, 0.5, 0.99):
        assert load(profile, LINKS["eu868-dr5"], plan.batch, value=value) <= 1


def test_a_link_that_takes_only_the_usual_frames_gets_a_notice():
    profile, link = paper(coding="huffman"), LINKS["eu868-dr3"]
    with pytest.warns(Notice, match="keeps up only while"):
        plan = plan_link(profile, link)
    assert not plan.is_guaranteed
    assert load(profile, link, plan.batch, value=0.07) < 1 < load(profile, link, 255, value=0.99)


def test_a_plan_leaves_room_for_announcements_or_says_that_it_cannot():
    link = replace(LINKS["eu868-dr5"], profile_s=300)
    assert plan_link(paper(), link).batch == 3
    with pytest.warns(Notice, match="no room left for its announcements"):
        assert plan_link(paper(), replace(link, profile_s=30)).batch == 2


def test_long_chains_make_room_for_announcements(cli, tmp_path):
    crowded = replace(LINKS["eu868-dr5"], profile_s=100)
    with pytest.warns(Notice, match="no room left"):
        assert plan_link(with_transitions(paper()), crowded).batch == 255
    paper().save(tmp_path / "profile.json")
    out = cli("link", tmp_path, "--link", "eu868", "--set", "profile_s=80").out
    assert "the frames fit, but not with their announcements" in out


def test_a_wanted_batch_is_kept_as_far_as_a_packet_holds_it():
    assert plan_link(paper(), "eu868", batch=10).delay_s == 36
    assert plan_link(paper(), "ble", batch=10).batch == 2


def test_a_link_can_take_chained_frames_that_it_cannot_take_plain():
    link, chained = LINKS["eu868-dr3"], with_transitions(paper())
    with pytest.raises(CodecError, match="at most 45 bits"):
        plan_link(paper(), link)
    with pytest.warns(Notice, match="keeps up only while they stay near the usual 8$"):
        plan = plan_link(chained, link)
    assert load(chained, link, plan.batch) < 1 < load(paper(), link, plan.batch)


def test_an_unknown_link_gets_suggestions():
    with pytest.raises(CodecError, match=r"unknown link 'eu686'\. Did you mean 'eu868'"):
        plan_link(paper(), "eu686")
