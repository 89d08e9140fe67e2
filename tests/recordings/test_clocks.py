"""Seeded clocks whose truth is known. Each sample holds its own index, so that any shift shows."""

import warnings
from datetime import UTC, datetime

import numpy as np
import pytest

from cmccodec import FileReader, Notice
from cmccodec.datasets import simulate
from cmccodec.recordings import _stamps, open_signals
from tests.recordings import writers

UNIX = 1.7e9
PACKET = 12


def exact(order, rate, rng):
    return order / rate


def milliseconds(order, rate, rng):
    return np.floor(order / rate * 1000 + rng.random()) / 1000


def jittered(order, rate, rng):
    return (order * (1 + 8e-5) + rng.uniform(0, 0.3, len(order))) / rate


def late(order, rate, rng):
    return np.maximum.accumulate(order / rate + rng.exponential(0.003, len(order)))


def bursts(order, rate, rng):
    packet, row = np.divmod(order, PACKET)
    sent = (packet + 1) * PACKET / rate + rng.exponential(0.003, packet.max() + 1)[packet]
    return np.round(np.maximum.accumulate(sent + row * 3e-5), 3)


SAMPLE_CLOCKS = [exact, milliseconds, jittered]
CLOCKS = [*SAMPLE_CLOCKS, late, bursts]
RATES = [250, 256, 512, 800]


@pytest.fixture
def read(tmp_path):
    """The rate that is found, the samples, and the notices in one text."""

    def run(order, times, **options):
        np.savez(tmp_path / "a.npz", eeg=order + 0.0, timestamps=UNIX + times)
        with warnings.catch_warnings(record=True, action="always") as caught:
            signals = open_signals(tmp_path / "a.npz", **options)
        return signals.eeg.rate, signals.read()[0][0], " ".join(str(w.message) for w in caught)

    return run


def with_pauses(n_rows, n_pauses, rate, rng):
    skipped = np.zeros(n_rows, int)
    cuts = rng.choice(np.arange(2, n_rows // PACKET - 2), n_pauses, replace=False) * PACKET
    skipped[cuts] = rng.integers(3 * rate // PACKET, 40 * rate // PACKET, n_pauses) * PACKET
    return np.arange(n_rows) + np.cumsum(skipped)


def largest_shift(samples):
    present = np.flatnonzero(np.isfinite(samples))
    return np.abs(samples[present] - present).max()


@pytest.mark.parametrize("rate", [*RATES, 1000, 1024, 2000])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_sound_clock_gives_its_rate_and_no_notice(clock, rate, read):
    order = np.arange(9000)
    found, samples, notices = read(order, clock(order, rate, np.random.default_rng(rate)))
    assert (found, notices) == (rate, "")
    np.testing.assert_array_equal(samples, order)


@pytest.mark.parametrize("n_pauses", [1, 3, 20])
@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("clock", CLOCKS)
def test_pauses_leave_the_rate_alone(clock, rate, n_pauses, read):
    rng = np.random.default_rng([rate, n_pauses])
    order = with_pauses(9000, n_pauses, rate, rng)
    found, samples, notices = read(order, clock(order, rate, rng))
    assert found == rate
    assert f"in {n_pauses} gap" in notices
    np.testing.assert_array_equal(samples[np.isfinite(samples)], order)
    assert largest_shift(samples) <= (0 if clock is exact else 3 + 0.001 * order[-1])


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("clock", SAMPLE_CLOCKS)
def test_scattered_losses_are_placed(clock, rate, read, monkeypatch):
    monkeypatch.setattr(_stamps, "_ROWS_A_BATCH", 4096)
    monkeypatch.setattr(_stamps, "_CONTEXT_ROWS", 1024)
    rng = np.random.default_rng(rate)
    order = np.flatnonzero(np.r_[[True] * 3, rng.random(9000) > 0.02, [True] * 3])
    found, samples, _ = read(order, clock(order, rate, rng))
    assert found == rate
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(samples)), order)


@pytest.mark.parametrize(
    ("clock", "rate"), [(milliseconds, 1024), (milliseconds, 2000), (late, 512), (bursts, 256)]
)
def test_losses_that_the_times_hide_are_told(clock, rate, read):
    rng = np.random.default_rng(rate)
    order = np.flatnonzero(rng.random(9000) > 0.015)
    times = clock(order, rate, rng)
    assert "check it and give --rate" in read(order, times)[2]
    found, _, notices = read(order, times, rate=rate)
    assert found == rate
    assert "of the samples are lost" in notices


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("clock", SAMPLE_CLOCKS)
def test_repeated_rows_shift_nothing(clock, rate, read):
    rng = np.random.default_rng(rate)
    rows = np.sort(np.r_[:9000, 100:8900:450])
    found, samples, notices = read(rows, clock(np.arange(9000), rate, rng)[rows])
    assert (found, len(samples)) == (rate, 9000)
    assert "20 came twice" in notices
    assert largest_shift(samples) == 0


@pytest.mark.parametrize("jump_s", [-20, 2, 20, 86400])
@pytest.mark.parametrize("clock", CLOCKS)
def test_times_that_jump_and_return_add_nothing(clock, jump_s, read):
    order = np.arange(3000)
    times = clock(order, 256, np.random.default_rng(0))
    times[1200:1224] += jump_s
    found, samples, notices = read(order, times)
    assert found == 256
    assert "24 row(s) jump away and return" in notices
    np.testing.assert_array_equal(samples, order)


@pytest.mark.parametrize("clock", [milliseconds, jittered, late, bursts])
def test_a_stall_is_no_loss(clock, read):
    order = np.arange(9000)
    times = clock(order, 256, np.random.default_rng(0))
    times[3000:3060] = times[3060]
    found, samples, _ = read(order, times)
    assert found == 256
    np.testing.assert_array_equal(samples, order)


def test_the_given_rate_tells_regular_pauses_from_bursts(read):
    rows = np.arange(6000)
    order = rows + rows // 200 * 200
    assert "cannot tell bursts from pauses" in read(order, order / 500)[2]
    np.testing.assert_array_equal(read(order, order / 500, rate=250)[1], order)
    samples = read(order, order / 500, rate=500)[1]
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(samples)), order)


@pytest.mark.parametrize("clock", CLOCKS)
def test_ignored_times_give_the_rate_and_no_gap(clock, read):
    rng = np.random.default_rng(0)
    order = with_pauses(9000, 3, 256, rng)
    found, samples, notices = read(order, clock(order, 256, rng), ignore_times=True)
    assert (found, notices) == (256, "")
    np.testing.assert_array_equal(samples, order)


def test_a_jump_in_one_xdf_stream_is_suspected_and_can_be_ignored(cli, tmp_path):
    simulation = simulate(16, eeg_rate=200, emg_rate=200, seed=2)
    times = 900 + np.arange(3200) / 200

    def encode(name, emg_times, emg, *flags):
        streams = [
            ("C3", "EEG", 200, times, simulation.eeg[0]),
            ("FDI", "EMG", 200, emg_times, emg),
        ]
        path = writers.xdf_streams(tmp_path / f"{name}.xdf", streams)
        errors = cli("encode", path, *flags, "-o", tmp_path / "a.cmc").err
        return list(FileReader(tmp_path / "a.cmc")), errors

    emg, jumped = simulation.emg[0], times + 4 * (times > 905)
    assert "3,200 and 3,200 samples" in (errors := encode("jump", jumped, emg)[1])
    assert "4 s later" in errors and "--ignore-times" in errors
    assert encode("jump", jumped, emg, "--ignore-times") == encode("sound", times, emg)
    kept = np.r_[:1000, 1800:3200]
    assert "--ignore-times" not in encode("loss", times[kept], emg[kept])[1]


def test_frames_follow_a_slow_clock_through_a_pause(cli, tmp_path):
    rng = np.random.default_rng(0)
    order = np.r_[:60_000, 72_000:120_000]
    times = UNIX + bursts(order, 199, rng)
    np.savez(tmp_path / "a.npz", eeg=rng.normal(size=len(order)), emg=order % 7, t=times, fs=200)
    with pytest.warns(Notice, match="missing"):
        start = open_signals(tmp_path / "a.npz").start
    assert start == datetime.fromtimestamp(times[0], UTC)
    cli("encode", tmp_path / "a.npz", "-o", tmp_path / "a.cmc")
    frames = list(FileReader(tmp_path / "a.cmc"))
    late_s = [frame.time.timestamp() - UNIX - frame.start * 200 / 199 for frame in frames]
    assert len(frames) >= 149
    assert np.abs(late_s).max() < 0.1
