import tracemalloc

import numpy as np
import pytest

from cmccodec import CodecError
from cmccodec.gateway import SampleClock

START = 1.8e9


def simulate(seconds, *, drift=0.0, block=0.25, step=0.0, step_at=0.0, stalls=(), jitter=0.02):
    """Each block's place, the error of the time that the tie then gives it, and the ties."""
    at = np.arange(1, round(seconds / block)) * block
    taken = START + at * (1 + drift)
    arrived = taken + 0.004 + np.random.default_rng(0).exponential(jitter, len(at))
    for start, length, speed in stalls:
        backlog = START + start * (1 + drift) + length + (at - start) / speed
        arrived = np.where(at > start, np.maximum(arrived, backlog), arrived)
    shift = step * (at >= step_at)
    arrived = np.maximum.accumulate(arrived) + shift
    clock, told, ties = SampleClock(), [], set()
    for place, time in zip(at.tolist(), arrived.tolist(), strict=True):
        clock.observe(place, time)
        tie = clock.tie
        ties.add(tie)
        told.append(tie.time.timestamp() + (place - tie.at) * (1 + tie.drift))
    return at, np.abs(np.array(told) - taken - shift), ties


@pytest.mark.parametrize("step", [-3600, 2.5])
def test_a_day_with_a_slow_clock_and_a_step_of_the_hosts(step):
    stalls = [(start, 3, 50) for start in range(1000, 86_400, 5000)]
    at, error, ties = simulate(86_400, drift=0.005, block=1, step=step, step_at=4e4, stalls=stalls)
    assert error[(at < 4e4) | (at > 4e4 + 12)].max() < 0.1
    assert len(ties) < 20


@pytest.mark.parametrize("step", [0, 0.09, -0.09, 0.15, -0.15, 0.3, -0.3, 86_400])
@pytest.mark.parametrize("drift", [-0.02, 0.005, 0.02])
def test_steps_of_any_size_at_any_drift(drift, step):
    at, error, _ = simulate(700, drift=drift, step=step, step_at=300)
    assert error[(at < 300) | (at > 312)].max() < 0.2
    assert error[-1] < 0.05


@pytest.mark.parametrize(("length", "speed"), [(0.6, 100), (30, 1000), (30, 1.5)])
def test_a_stall_that_is_caught_up_moves_no_time(length, speed):
    _, error, _ = simulate(400, drift=0.005, stalls=[(100, length, speed)])
    assert error.max() < 0.06


def test_a_backlog_at_the_start_is_corrected_once_it_is_read():
    at, error, _ = simulate(100, stalls=[(0, 2, 1000)])
    assert error[at > 2.5].max() < 0.12


def test_the_real_ganglion_runs_at_199_hz(real_data):
    rows = np.loadtxt(real_data / "recordings/brainflow/ganglion_eeg.txt")
    stamps = rows[198:, 13]  # It lost a packet before these.
    clock = SampleClock()
    for index, stamp in enumerate(stamps):
        clock.observe(index / 200, stamp)
    slope, first = np.polyfit(np.arange(len(stamps)) / 200, stamps - stamps[0], 1)
    assert 200 / slope == pytest.approx(199.0, abs=0.2)
    tie, end = clock.tie, len(stamps) / 200
    told = tie.time.timestamp() + (end - tie.at) * (1 + tie.drift)
    assert told == pytest.approx(stamps[0] + first + slope * end, abs=0.1)
    assert 200 / (1 + tie.drift) == pytest.approx(199.0, abs=0.5)


@pytest.mark.parametrize("arrived", [0.0, 12.5, float("nan"), 1.8e12])
def test_a_clock_that_was_never_set_gives_no_time(arrived):
    clock = SampleClock()
    clock.observe(1.0, arrived)
    assert clock.tie is None


def test_the_stream_cannot_go_back():
    clock = SampleClock()
    clock.observe(5.0, START)
    with pytest.raises(CodecError, match="cannot go back"):
        clock.observe(3.0, START + 1)


def test_memory_does_not_grow():
    clock = SampleClock()
    tracemalloc.start()
    for second in range(3000):
        clock.observe(second, START + second)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 150_000
