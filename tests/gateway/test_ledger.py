import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.ledger import Ledger

INDICES = st.lists(st.integers(0, 40), unique=True, min_size=1)


@given(first=INDICES, second=INDICES, announced=st.integers(0, 50), cut=st.integers(0, 80))
def test_lost_is_what_a_set_lacks_in_any_order(first, second, announced, cut):
    ledger, ordinals = Ledger(), []
    for at, frame in enumerate([(7, each) for each in first] + [(8, each) for each in second]):
        if at == cut:
            ledger = Ledger.restore(json.loads(json.dumps(ledger.state())))
        ordinals.append(ledger.add(*frame))
    ledger.expect(8, announced)
    lacks = set(range(min(first), max(first))) - set(first)
    lacks_too = set(range(max(*second, announced))) - set(second)
    assert ledger.n_lost == len(lacks) + len(lacks_too)
    assert ordinals == [0] * len(first) + [1] * len(second)


def test_a_segment_that_comes_again_begins_a_new_run():
    ledger = Ledger()
    assert [ledger.add(0, index) for index in (0, 1, 2, 1, 0, 3)] == [0, 0, 0, 1, 1, 1]
    assert (ledger.n_runs, ledger.n_lost) == (2, 1)


@pytest.mark.parametrize(("n_frames", "twice"), [(10, 9), (1000, 300)])
def test_the_rival_of_a_damaged_frame_counts_nothing(n_frames, twice):
    ledger = Ledger()
    assert not any(ledger.add(0, index) for index in [*range(n_frames), twice, n_frames])
    assert (ledger.n_runs, ledger.n_lost) == (1, 0)


def test_a_run_that_gets_its_full_number_has_lost_nothing():
    ledger = Ledger()
    ledger.add(1234 % 8, 100_000 % 8192)
    ledger.add(1234, 100_001)
    assert ledger.n_lost == 0


def test_forgetting_keeps_the_count_and_the_latest_gaps():
    ledger = Ledger()
    for index in range(0, 100, 2):
        ledger.add(0, index)
    ledger.forget(n_runs=1, n_gaps=2)
    assert ledger.state() == [49, 1, [[0, 0, 0, 99, [95, 96, 97, 98]]]]
    assert (ledger.add(0, 95), ledger.n_lost) == (0, 48)


@pytest.mark.parametrize(
    "state", [None, [], [0, 0, [[]]], [-1, 0, []], [0, 1, [[0, 0, 0, 9, [4]]]], [0.5, 0, []]]
)
def test_a_wrong_state_is_refused(state):
    with pytest.raises(MalformedError):
        Ledger.restore(state)


@pytest.mark.parametrize("shift", [1, 4, 8, 32])
def test_a_batch_with_a_damaged_counter_is_no_restart(shift):
    ledger, moved = Ledger(), range(32 + shift, 40 + shift)
    assert not any(ledger.add(0, index) for index in [*range(32), *moved, *range(40, 100)])
    assert ledger.n_lost == min(shift, 8)


def test_a_run_that_lost_its_opening_position_counts_from_its_start():
    ledger = Ledger()
    for run, index in (1234, 0), (1235 % 8, 190), (1235, 191):
        ledger.add(run, index)
    assert ledger.n_lost == 190
