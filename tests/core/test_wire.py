"""The wire layer's limits, each tried at its very edge."""

import io
from dataclasses import fields, replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from bitarray import bitarray

from cmccodec import CodecError, Decoder, Encoder
from cmccodec.analysis.extractor import Features
from cmccodec.coding import Quantiser
from cmccodec.encoder import Packetiser
from cmccodec.wire import batches, blocks, fragments, huffman, layout, range_coding, times
from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.fixed import FixedCoder
from cmccodec.wire.ledger import Ledger
from tests.core.helpers import feed, paper, random_packets, wandering_features, with_transitions

SEED = 0x1234


def packet_of(n_bytes, filling=1):
    return layout.seal(0, 0, bytes([filling]) * (n_bytes - 5), SEED)


def pieces(packet, identifier=0):
    cut = fragments.cut(packet, identifier=identifier, max_payload=9, seed=SEED)
    return [fragments.read(each) for each in cut]


def joined(parts, max_bytes=100):
    reassembler = fragments.Reassembler(max_bytes=max_bytes, seed=SEED)
    return [packet for each in parts if (packet := reassembler.add(each))]


def test_fragments_are_joined_up_to_the_limit_and_not_beyond():
    assert joined(pieces(packet_of(20)), max_bytes=20) == [packet_of(20)]
    assert joined(pieces(packet_of(20)), max_bytes=19) == []
    with pytest.raises(MalformedError):
        joined([fragments.Fragment(0, 21, False, b"x")], max_bytes=20)


@pytest.mark.parametrize(("n_later", "is_kept"), [(127, True), (128, False)])
def test_an_unfinished_packet_is_dropped_when_128_later_ones_have_begun(n_later, is_kept):
    first, *rest = pieces(packet_of(12))
    later = [pieces(packet_of(12), identifier)[0] for identifier in range(1, n_later + 1)]
    assert joined([first, *later, *rest]) == [packet_of(12)] * is_kept


def test_a_fragment_that_contradicts_keeps_what_came_since_the_last_first_one():
    old, new = pieces(packet_of(20)), pieces(packet_of(20, filling=2))
    assert joined([old[2], *new]) == [packet_of(20, filling=2)]


def test_the_most_fragments_set_the_least_payload():
    fragments.check_fits("it", 2048 * 3, 8)
    with pytest.raises(CodecError, match=r"6,145 bytes .* at least 9"):
        fragments.check_fits("it", 2048 * 3 + 1, 8)


def test_the_next_block_is_found_after_damage_of_any_length():
    block = blocks.seal(blocks.END)
    for n_bytes in [*range(8), *range(4085, 4105), 10_000]:
        data = bytes(n_bytes) + block
        found = list(blocks.find(io.BytesIO(data), len(data)))
        assert found == [blocks.Block(n_bytes, len(data), 1, b"E", b"")]


def test_false_headers_cost_a_bounded_amount_of_reading():
    class Counting(io.BytesIO):
        n_read = 0

        def read(self, n_bytes):
            self.n_read += len(data := super().read(n_bytes))
            return data

    header = blocks.SYNC + b"\x01F" + (1 << 20).to_bytes(4)
    file = Counting(data := header * 300 + bytes(1 << 20) + blocks.seal(blocks.END))
    assert [block.kind for block in blocks.find(file, len(data))] == [b"E"]
    assert file.n_read < 60 << 20  # Trying each would read 300 MiB.


def test_a_block_beyond_the_limit_or_the_given_size_is_not_read():
    for n_bytes, n_found in (layout.MAX_PACKET_BYTES, 1), (layout.MAX_PACKET_BYTES + 1, 0):
        data = blocks.seal(b"Z", bytes(n_bytes))
        assert len(list(blocks.find(io.BytesIO(data), len(data)))) == n_found
    data = blocks.seal(b"Z", bytes(20))
    assert not list(blocks.find(io.BytesIO(data), len(data) - 1))


@pytest.mark.parametrize("is_chained", [False, True])
def test_a_body_holds_255_frames_and_no_more(is_chained):
    profile = with_transitions(paper(bits=2)) if is_chained else paper(bits=2)
    writer, frame = batches.BatchWriter(profile._coder), bitarray(16)
    for _ in range(255):
        writer.add(0, frame)
    tag, body, _ = writer.as_batch()
    assert (tag, len(batches.read(tag, body, profile._coder))) == (36 if is_chained else 32, 255)
    writer.add(0, frame)
    with pytest.raises(MalformedError):
        batches.read(*writer.as_batch()[:2], profile._coder)


def test_a_batch_holds_at_most_65536_values():
    assert [layout.batch_limit(n) for n in (1, 257, 258, 16_384)] == [255, 255, 254, 4]
    assert [layout.batch_entry_bits(flags, bitarray(10)) for flags in (0, 1, 31)] == [11, 16, 16]


@pytest.mark.parametrize(("max_payload", "n_frames"), [(17, 1), (18, 2), (23, 2), (24, 3)])
def test_a_batch_fills_the_link_and_leaves_as_soon_as_no_frame_more_fits(max_payload, n_frames):
    packetiser = Packetiser(paper(), batch=255, max_payload=max_payload)
    one = Features(np.zeros((1, 8)), np.zeros(1, int))
    *waiting, (packet,) = (packetiser.push(one) for _ in range(n_frames))
    assert not any(waiting)
    assert len(Decoder(paper()).feed(packet)) == n_frames


@pytest.mark.parametrize(
    ("tag", "body"),
    [
        (0, bytes(5)),
        (0, bytes(7)),
        (32, b"\x80"),
        (32, bytes(7)),
        (33, bytes(9)),
        (33, bytes(11)),
        (35, bytes(14)),
        (35, bytes(16)),
        (35, bytes(14) + bytes([96])),
        (35, bytes(14) + bytes([256 - 96])),
        (36, bytes(6) + b"\x7c"),
    ],
)
def test_a_malformed_body_behind_a_right_check_is_damage(tag, body):
    packet = layout.seal(tag, 0, body, layout.seed_of(paper().fingerprint))
    assert [event.reason for event in Decoder(paper()).feed(packet)] == ["damaged"]


def test_packets_of_a_later_release_and_of_impossible_lengths_are_told_apart():
    seed, decoder = layout.seed_of(paper().fingerprint), Decoder(paper())
    packets = [layout.seal(tag, 0, b"x", seed) for tag in (37, 47)]
    packets += [layout.seal(37, 0, bytes(layout.MAX_PACKET_BYTES - 5 + n), seed) for n in (0, 1)]
    reasons = [event.reason for event in feed(decoder, [*packets, bytes(5)])]
    assert reasons == ["version"] * 3 + ["damaged"] * 2


def test_frames_cannot_be_changed_and_equal_ones_hash_alike():
    first, second = feed(Decoder(paper()), random_packets(paper(), 2))
    assert len({first, second, replace(first, bits=0)}) == 2
    assert not (first.values.flags.writeable or first.codes.flags.writeable)
    assert list(vars(first)) == [field.name for field in fields(first)]


def test_a_frame_whose_time_would_leave_the_calendar_has_none():
    for start, n_timed in (datetime(3000, 12, 31, 23, 59, 56), 1), (datetime(900, 1, 1), 2):
        packets = Encoder(paper()).timestamp(start) + random_packets(paper(), 2)
        assert sum(frame.time is not None for frame in feed(Decoder(paper()), packets)) == n_timed
    with pytest.raises(CodecError, match="years 900 to 3000"):
        times.make_tie(0, datetime(900, 1, 1) + timedelta(seconds=1), later=-2)


def test_a_run_remembers_the_last_16_ties_to_arrive():
    ties = times.Timetable()
    for segment in [*range(0, 160, 10), 0, 160]:
        ties.add(times.Tie(segment, 0, 0, 0))
    assert [ties.find(index).segment for index in (0, 15, 20, 999)] == [0, 0, 20, 160]


def test_tables_are_checked_at_their_limits():
    huffman.check_table((*range(1, 33), 32))
    for lengths in (*range(1, 34), 33), (0, 1):
        with pytest.raises(CodecError, match="from 1 to 32"):
            huffman.check_table(lengths)
    with pytest.raises(CodecError, match="complete prefix code"):
        huffman.check_table((1, 2))
    range_coding.check_table((1, 65_535))
    for counts in (0, 65_536), (1, 65_534):
        with pytest.raises(CodecError, match="positive and add up"):
            range_coding.check_table(counts)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"levels": 1}, "levels must be from 2 to 4096"),
        ({"levels": 4097}, "levels must be from 2 to 4096"),
        ({"levels": 2, "low": 1}, "low < high"),
        ({"levels": 2, "low": -1e101}, "low must be"),
        ({"levels": 2, "high": 1e101}, "high must be"),
        ({"levels": 3, "points": [0, 1]}, "as many points"),
        ({"levels": 2, "points": [0.6, 0.5]}, "must ascend"),
        ({"levels": 2, "points": [0.5, 1.1]}, "must ascend"),
    ],
)
def test_a_quantiser_that_cannot_work_is_refused(settings, cause):
    assert Quantiser(levels=2, points=[1, 1]).width == 1
    with pytest.raises(CodecError, match=cause):
        Quantiser(**settings)


def test_a_frame_over_budget_gives_up_the_least_error_for_each_bit_and_no_more():
    lengths = (1, 2, 3, 3)
    plain = paper(bits=2, coding="huffman", bands={"a": (8, 12), "b": (13, 30)})
    for max_bits, codes in (5, [3, 1]), (4, [3, 0]), (3, [1, 0]), (2, [0, 0]):
        profile = replace(plain, tables=[lengths] * 2, max_bits=max_bits)
        packets = Packetiser(profile).push(Features(np.array([[0.9, 0.3]]), np.zeros(1, int)))
        assert feed(Decoder(profile), packets)[0].codes.tolist() == codes


def test_a_code_beyond_its_levels_is_malformed():
    coder = FixedCoder([3, 4])
    assert coder.read(bitarray("1011"), 0)[0].tolist() == [2, 3]
    with pytest.raises(MalformedError):
        coder.read(bitarray("1100"), 0)


def test_a_position_and_a_clock_keep_their_extremes():
    largest = layout.MAX_RUN, layout.MAX_INDEX
    assert layout.read_position(layout.write_position(*largest)) == largest
    for tie in times.Tie(0, -(1 << 55), -(1 << 23), -95), times.Tie(0, 1, (1 << 23) - 1, 95):
        assert times.read_clock(0, times.write_clock(tie)) == tie


def test_ties_follow_a_run_whose_numbering_is_put_right():
    ties = times.Timetable()
    ties.add(times.Tie(5, 0, 0, 0))
    ties.shift(8192)
    assert ties.find(0).segment == 8197


def test_a_plain_batch_counts_the_payload_of_all_its_frames():
    packetiser = Packetiser(paper(), batch=5)
    packetiser.push(Features(np.zeros((5, 8)), np.arange(5)))
    assert packetiser.payload_bits == 5 * 48


def test_chains_are_sent_exactly_where_they_save_a_byte():
    profile, tags = with_transitions(paper(bits=2), stay=0.7), set()
    for seed in range(60):
        features = wandering_features(profile, 3, seed)
        features = Features(features.values * np.linspace(1, seed / 60, 3)[:, None], features.flags)
        (chained,), (plain,) = (
            Packetiser(each, batch=3).push(features) for each in (profile, paper(bits=2))
        )
        assert (chained[0] & 63 == layout.CHAINS) == (len(chained) < len(plain))
        tags.add(chained[0] & 63)
    assert tags == {layout.BATCH, layout.CHAINS}


@pytest.mark.parametrize(
    ("frames", "n_runs", "n_lost"),
    [
        ([(0, 0), (0, 0)], 2, 0),
        ([(0, 0), (0, 1), (0, 1)], 1, 0),
        ([(0, 0), (0, 1), (0, 2), (0, 0)], 2, 0),
        ([(0, 255), (0, 256), (0, 257), (0, 255)], 2, 255),
        ([(0, 255), (0, 256), (0, 257), (0, 256)], 1, 0),
        ([(0, 0), (7, 5)], 2, 5),
        ([(0, 0), (8, 5)], 2, 0),
    ],
)
def test_the_ledger_tells_restarts_from_rivals(frames, n_runs, n_lost):
    ledger = Ledger()
    for frame in frames:
        ledger.add(*frame)
    assert (ledger.n_runs, ledger.n_lost) == (n_runs, n_lost)


def test_positions_in_a_row_make_one_gap_that_late_frames_fill():
    ledger = Ledger()
    for index in 10, 14, 20:
        ledger.expect(3, index)
    ledger.add(3, 14)
    assert ledger.state() == [9, 1, [[3, 0, 10, 20, [10, 14, 15, 20]]]]
    assert [ledger.has(*each) for each in [(3, 14), (3, 15), (4, 14)]] == [True, False, False]


def test_a_batch_may_fill_its_body_to_the_last_bit():
    profile = paper(bits=4, bands={"a": (8, 12)})
    assert list(map(len, random_packets(profile, 6, batch=9, max_payload=7))) == [7, 7]


def test_a_block_without_a_batch_is_malformed():
    with pytest.raises(MalformedError):
        batches.read(layout.BATCH, b"", paper()._coder)


def test_a_start_is_free_of_rounding_noise():
    profile = paper(hop=0.1)
    assert feed(Decoder(profile), random_packets(profile, 4))[3].start == 0.3
