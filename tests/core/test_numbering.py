"""Runs and segment numbers, against the truth that a model of sender and link knows."""

from collections import Counter

import pytest

from cmccodec import Decoder, Frame, Gap, Rejected
from cmccodec.wire import layout
from tests.core.helpers import feed, only
from tests.core.link_model import (
    PROFILE,
    SEED,
    Sent,
    forge_frame,
    forge_position,
    frame_packet,
    position_packet,
    scenario,
    send,
)


def hear(arrivals):
    """The good frames that are missing, the frames that are wrong or come twice, and the gaps."""
    events = feed(Decoder(PROFILE), [each.packet for each in arrivals])
    given = Counter(
        (frame.run, frame.index, int.from_bytes(bytes(frame.codes.tolist())))
        for frame in only(Frame, events)
    )
    truth = Counter({frame for each in arrivals for frame in each.frames})
    gaps = [(gap.run, gap.index, gap.count) for gap in only(Gap, events)]
    return list(truth - given), list(given - truth), gaps


@pytest.mark.parametrize("seed", range(40))
def test_on_any_link_each_frame_comes_once_and_right_and_each_other_is_in_one_gap(seed):
    arrivals = scenario(seed)
    missing, wrong, gaps = hear(arrivals)
    assert (missing, wrong) == ([], [])
    heard = {frame[:2] for each in arrivals for frame in each.frames}
    in_gaps = [(run, first + n) for run, first, count in gaps for n in range(count)]
    assert len(in_gaps) == len(set(in_gaps))
    for run in {run for run, _ in heard}:
        indexes = [index for number, index in heard if number == run]
        assert {index for number, index in heard | set(in_gaps) if number == run} == set(
            range(min(indexes), max(indexes) + 1)
        )


@pytest.mark.parametrize("seed", range(40))
def test_on_any_link_a_forged_frame_costs_at_most_one_good_one(seed):
    missing, wrong, _ = hear(scenario(seed, forge_frame))
    assert len(missing) <= 1
    assert len(wrong) <= 2  # Itself, and a repeat of the frame that it displaced.


@pytest.mark.parametrize("seed", range(30))
def test_on_any_link_a_forged_position_amid_right_ones_costs_nothing(seed):
    assert hear(scenario(seed, forge_position))[:2] == ([], [])


@pytest.mark.parametrize("content", ["steady", "few"])
@pytest.mark.parametrize("positions", [None, 8])
@pytest.mark.parametrize("n_lost", [300, 4000])
def test_equal_frames_after_an_outage_are_not_taken_for_repeats(content, positions, n_lost):
    sent = send(13_200, content=content, positions=positions)
    start, stop = (n + (n // 8 + 1) * bool(positions) for n in (9001, 9001 + n_lost))
    assert hear(sent[:start] + sent[stop:]) == ([], [], [(0, 9001, n_lost)])


@pytest.mark.parametrize("n_lost", [5000, 8191, 8192 + 100, 100_000])
@pytest.mark.parametrize("content", ["steady", "varied"])
def test_a_position_and_the_frame_after_it_settle_any_outage(n_lost, content):
    before = send(100, content=content, positions=8)
    after = send(30, first=100 + n_lost, content=content, positions=8, seed=1)
    missing, wrong, gaps = hear(before + after)
    if n_lost % 8192 == 8191:  # The first frames fit the old numbering, until the next position.
        assert all(index < 108 + n_lost for _, index, _ in missing)
    else:
        assert (missing, wrong, gaps) == ([], [], [(0, 100, n_lost)])


@pytest.mark.parametrize("offset", [0, 1, -1, 8, -8, 64, 65, 300, -300, 4000, -4000, -8400, 4096])
@pytest.mark.parametrize("n_frames", [1, 40])
def test_a_damaged_packet_costs_no_good_frame_and_invents_no_outage(offset, n_frames):
    sent = send(8600)
    forged = Sent(frame_packet(0, 8400 + offset, *range(1, n_frames + 1)))
    missing, wrong, gaps = hear([*sent[:8400], forged, *sent[8400:]])
    assert not missing
    assert {content for _, _, content in wrong} <= set(range(1, n_frames + 1))
    assert gaps == [(0, 8400, offset)] * (0 < offset <= 64)


def test_a_damaged_first_frame_does_not_shift_the_rest():
    assert not hear([Sent(frame_packet(0, 7000, 1)), *send(9000)])[0]


@pytest.mark.parametrize(
    ("run", "index"),
    [(1001 - 8, 0), (1001 + 256, 0), (1002, 0), (1001, 8192), (1001, 1 << 40), (1001, 3000)],
)
def test_two_right_positions_undo_a_wrong_first_one(run, index):
    missing, wrong, _ = hear(
        [Sent(position_packet(run, index)), *send(500, run=1001, positions=8)[1:]]
    )
    assert len(wrong) == len(missing)
    assert all(index < 16 for _, index, _ in missing)


@pytest.mark.parametrize("n_back", [2560, 6000])
def test_old_packets_sent_again_with_their_positions_move_nothing(n_back):
    sent = send(8000, positions=8)
    assert hear(sent[:8000] + sent[8000 - n_back : 8000] + sent[8000:]) == ([], [], [])


def test_lone_frames_between_outages_and_before_a_restart_are_given():
    sent = send(9000)
    arrivals = [*sent[:10], sent[3000], sent[6000], *sent[8000:8003], sent[8999], *send(2, run=1)]
    assert hear(arrivals)[:2] == ([], [])


def test_a_frame_that_overtakes_a_hundred_others_is_given():
    sent = send(300)
    assert hear([*sent[:10], sent[110], *sent[10:110], *sent[111:]])[:2] == ([], [])


def test_flush_gives_what_waits_for_agreement_unless_the_run_has_gone_on():
    sent, decoder = [each.packet for each in send(2000)], Decoder(PROFILE)
    feed(decoder, sent[:10])
    assert (decoder.feed(sent[500]), decoder.is_holding) == ([], True)
    gap, frame = decoder.flush()
    assert (gap.index, gap.count, frame.index, decoder.is_holding) == (10, 490, 500, False)

    feed(decoder, [sent[1500], *sent[501:510]])
    assert not decoder.is_holding
    assert [event.reason for event in decoder.flush()] == ["damaged"]

    assert decoder.feed(position_packet(0, 2000)) == []
    assert decoder.flush() == [Gap(index=510, count=1490, start=2040, run=0)]
    assert decoder.flush() == Decoder().flush() == []


def test_frames_that_differ_only_in_quality_are_not_repeats_of_each_other():
    decoder, marked = Decoder(PROFILE), layout.seal(8, 0, bytes(3), SEED)
    assert [frame.quality for frame in feed(decoder, [frame_packet(0, 0, 0), marked])] == [
        "ok",
        "artefact",
    ]


@pytest.mark.parametrize(("first", "expected"), [(255, 255), (256, 8192 + 256)])
def test_a_clash_is_a_restart_only_below_256(first, expected):
    packets = [each.packet for each in send(300) + send(2, first=first, seed=1)]
    assert feed(Decoder(PROFILE), packets)[-2].index == expected


@pytest.mark.parametrize(("n_going_on", "n_refused"), [(128, 0), (129, 1)])
def test_a_held_frame_is_refused_when_over_128_have_gone_on_without_it(n_going_on, n_refused):
    first, *others = (each.packet for each in send(1 + n_going_on))
    events = feed(Decoder(PROFILE), [first, frame_packet(0, 3000, 1), *others])
    assert len(only(Rejected, events)) == n_refused


def test_a_position_that_follows_on_refutes_a_held_frame_or_reaches_it():
    opening = [frame_packet(0, 0, 1), frame_packet(0, 100, 2)]
    decoder = Decoder(PROFILE)
    feed(decoder, [*opening, position_packet(0, 1)])
    assert not decoder.is_holding
    events = feed(decoder, [position_packet(0, 50), position_packet(0, 100)])
    assert [frame.index for frame in only(Frame, events)] == [100]


def test_flush_gives_both_a_held_frame_and_a_last_position():
    decoder = Decoder(PROFILE)
    feed(decoder, [position_packet(0, 0), frame_packet(0, 0, 1), frame_packet(0, 500, 2)])
    assert decoder.feed(position_packet(0, 2000)) == []
    assert [(type(each), each.index) for each in decoder.flush()] == [
        (Gap, 1),
        (Frame, 500),
        (Gap, 501),
    ]
