import dataclasses
import heapq

import numpy as np
import pytest
from bitarray import bitarray
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Decoder, Encoder
from cmccodec.analysis.extractor import Features
from cmccodec.coding import Quantiser, Value
from cmccodec.encoder import Packetiser
from cmccodec.wire.fixed import FixedCoder
from cmccodec.wire.huffman import HuffmanCoder
from cmccodec.wire.range_coding import RangeCoder
from cmccodec.wire.values import make_table
from tests.core.helpers import CODINGS, feed, noise, paper, random_features, values_of


def through_packets(profile, values):
    features = Features(np.array(values, dtype=float), np.zeros(len(values), dtype=int))
    return feed(Decoder(profile), Packetiser(profile).push(features))


@given(st.sampled_from(CODINGS), st.integers(0, 2**32 - 1), st.sampled_from([1, 3, 60]))
def test_a_frame_reads_back_and_delimits_itself_whatever_follows(coding, seed, n_values):
    rng = np.random.default_rng(seed)
    levels = rng.choice([2, 3, 5, 64, 300], n_values).tolist()
    tables = [make_table(coding, rng.random(n) ** 30 + 1e-12) for n in levels]
    coder = {"huffman": HuffmanCoder, "range": RangeCoder}.get(coding)
    coder = coder(tables, range(n_values)) if coder else FixedCoder(levels)
    frames = np.vstack([rng.integers(0, levels, (8, n_values)), np.subtract(levels, 1)])
    for codes, bits in zip(frames, coder.write(frames), strict=True):
        ideal = sum(cost[code] for cost, code in zip(coder.costs(), codes, strict=True))
        assert ideal - 1e-6 <= len(bits) <= ideal + 2.01
        for following in "", "0" * 70, "1" * 70:
            read, end = coder.read(bitarray("101") + bits + bitarray(following), 3)
            assert (read.tolist(), end) == (codes.tolist(), 3 + len(bits))


def test_huffman_tables_are_optimal():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(40))
    heap, optimum = sorted(probabilities), 0
    while len(heap) > 1:
        merged = heapq.heappop(heap) + heapq.heappop(heap)
        optimum += merged
        heapq.heappush(heap, merged)
    assert probabilities @ make_table("huffman", probabilities) == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize(
    ("coding", "bits", "most_bits_a_value"),
    [("huffman", 6, 3.3), ("range", 6, 3.3), ("range", 2, 0.4)],
)
def test_default_tables_need_no_training(coding, bits, most_bits_a_value):
    encoder = Encoder(paper(coding=coding, bits=bits))
    encoder.push(eeg=noise(400), emg=noise(400, seed=1))
    assert encoder.stats.payload_bits / 800 < most_bits_a_value


def test_a_uniform_quantiser_decodes_to_cell_centres_and_includes_both_ends():
    (frame,) = through_packets(paper(bits=2), [[0, 0.2499, 0.25, 0.5, 0.74, 0.75, 0.99, 1]])
    assert (8 * frame.values).tolist() == [1, 1, 3, 5, 5, 7, 7, 7]
    assert frame.quality == "ok"


def test_values_are_selected_projected_and_saturated():
    profile = dataclasses.replace(
        paper(bands={"a": (8, 12), "b": (13, 30)}),
        values=[
            Value(name="cmc:C3:BR:b"),
            Value(name="difference", quantiser=1, weights=[2, -2], offset=1),
        ],
        quantisers=[Quantiser(levels=3, points=[0.1, 0.2, 0.8]), Quantiser(levels=4, high=2)],
    )
    frames = through_packets(profile, [[0.3, 0.14], [0.3, 0.49], [0, 0.9], [np.nan, 0]])
    assert values_of(frames)[:3].tolist() == [[0.1, 1.25], [0.2, 0.75], [0.8, 0.25]]
    assert [frame.quality for frame in frames] == ["ok", "ok", "saturated", "missing"]


@pytest.mark.parametrize("coding", ["huffman", "range"])
def test_no_frame_exceeds_the_budget_and_only_those_that_would_are_changed(coding):
    free = paper(coding=coding, bits=4)
    values = random_features(free, 200).values / 2
    capped = through_packets(dataclasses.replace(free, max_bits=24), values)
    unlimited = through_packets(free, values)
    assert 0 < sum(frame.bits > 24 for frame in unlimited) < 200
    for before, after in zip(unlimited, capped, strict=True):
        assert after.bits <= 24
        assert (after == before) == (before.bits <= 24) == (after.quality == "ok")


def test_a_budget_that_no_frame_meets_is_refused():
    with pytest.raises(CodecError, match="max_bits is 47, but the shortest frame takes 48"):
        dataclasses.replace(paper(), max_bits=47)


def test_a_range_need_not_start_at_zero_and_a_midpoint_goes_to_the_upper_point():
    profile = dataclasses.replace(
        paper(bands={"a": (8, 12), "b": (13, 30)}),
        values=[Value(name="cmc:C3:BR:a"), Value(name="cmc:C3:BR:b", quantiser=1)],
        quantisers=[Quantiser(levels=4, low=2, high=10), Quantiser(levels=2, points=[0.25, 0.75])],
    )
    frames = through_packets(profile, [[2, 0.49], [5.9, 0.5], [6, 0.5], [10, 0.5]])
    assert values_of(frames).tolist() == [[3, 0.25], [5, 0.75], [7, 0.75], [9, 0.75]]


def test_a_range_table_takes_counts_as_well_as_probabilities():
    assert make_table("range", np.array([30, 10])) == (49_152, 16_384)


@pytest.mark.parametrize("coding", CODINGS)
def test_the_costliest_frames_are_within_the_stated_most_and_survive_fragmenting(coding):
    profile = paper(eeg=list("abcd"), coding=coding)
    codes = [cost.argmax() for cost in profile._coder.entropy.costs()]
    features = Features((np.array([codes]) + 0.5) / 64, np.zeros(1, int))
    (frame,) = feed(Decoder(profile), Packetiser(profile, max_payload=9).push(features))
    assert profile._coder.most_bits - 3 <= frame.bits <= profile._coder.most_bits


def test_tables_and_weights_that_do_not_fit_their_values_are_refused():
    one = {"bands": {"a": (8, 12)}}
    fixed, coded, name = paper(**one), paper(**one, coding="huffman"), "cmc:C3:BR:a"
    for profile, change, cause in [
        (fixed, {"tables": coded.tables}, "takes no tables"),
        (fixed, {"values": coded.values}, "takes no tables"),
        (coded, {"values": fixed.values}, "needs a table"),
        (coded, {"values": [Value(name=name, table=1)]}, "needs a table"),
        (coded, {"values": [Value(name=name, table=-1)]}, "needs a table"),
        (fixed, {"values": [Value(name="x", weights=[1], offset=1e101)]}, "each weight"),
    ]:
        with pytest.raises(CodecError, match=cause):
            dataclasses.replace(profile, **change)
