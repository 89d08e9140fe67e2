import io
import os
import time
from datetime import datetime
from itertools import islice
from types import SimpleNamespace

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Notice
from cmccodec.gateway import BoardSource, RawSource, ReplaySource, Tie
from cmccodec.gateway.sources import raw
from cmccodec.gateway.sources.counter import DropFiller
from cmccodec.recordings import open_signals


def gather(source, which):
    with source:
        return np.concatenate([block[which] for block in source.blocks()], axis=1)


COUNTERS = {
    "cyton": (lambda n: n % 256, 256),
    "daisy": (lambda n: 2 * n % 256, 256),
    "ganglion": (lambda n: 100 + n // 2 % 100, 100),
    "unlisted board": (lambda n: 1 + n // 4 % 50, None),
    "never wraps": (lambda n: 7 + n, None),
}


@pytest.mark.parametrize("board", COUNTERS)
@given(start=st.integers(110, 200), length=st.integers(1, 300), block=st.integers(1, 500))
def test_dropped_samples_become_nan_and_the_rest_keep_their_place(board, start, length, block):
    count, period = COUNTERS[board]
    index = np.arange(2400)
    is_lost = (index >= 4 * start) & (index < 4 * (start + length))
    lap = np.flatnonzero(count(index) == count(0))
    if count(4 * start) == count(4 * (start + length)) and len(lap) > 1:
        return  # Whole laps leave no trace in the counter.
    if board in ("ganglion", "unlisted board") and count(4 * start - 1) == count(
        4 * (start + length)
    ):
        return
    if board == "daisy" and length % 32 == 0:
        return
    kept = index[~is_lost]
    stamps = np.ceil(kept / 10) * 10 / 250  # They arrive in bursts.
    filler = DropFiller(rate=250, period=period)
    filled = [
        filler.fill(
            kept[None, at : at + block] * 1.0, count(kept[at : at + block]), stamps[at : at + block]
        )
        for at in range(0, len(kept), block)
    ]
    np.testing.assert_array_equal(np.hstack(filled)[0], np.where(is_lost, np.nan, index))


def fill_in_blocks(index, counts, stamps, *, rate, period, block):
    filler = DropFiller(rate=rate, period=period)
    parts = [slice(at, at + block) for at in range(0, len(index), block)]
    return np.hstack([filler.fill(index[None, at] * 1.0, counts[at], stamps[at]) for at in parts])[
        0
    ]


def with_nan(kept):
    whole = np.arange(kept[-1] + 1)
    return np.where(np.isin(whole, kept), whole, np.nan)


def spread_stamps(packets, size, rate):
    """As BrainFlow's Muse and Explore drivers stamp: evenly over the time since the last packet."""
    arrived = (
        1.8e9
        + (packets + 1) * size / rate
        + np.random.default_rng(0).uniform(0, 0.02, len(packets))
    )
    before = np.r_[arrived[0] - size / rate, arrived[:-1]]
    return np.linspace(before, arrived, size + 1)[1:].T.ravel()


@pytest.mark.parametrize("block", [5, 64, 100_000])
@pytest.mark.parametrize("n_lost", [1, 30, 85, 300, 700])
@pytest.mark.parametrize(
    ("size", "rate", "wrap", "period"),
    [(12, 256, 65_536, 65_536), (12, 256, 65_536, None), (16, 250, 256, 256), (33, 250, 256, 256)],
    ids=["muse", "muse unlisted", "explore 8", "explore 4"],
)
def test_drop_outs_whose_stamps_are_spread_over_the_gap(size, rate, wrap, period, n_lost, block):
    packets = np.r_[0:40, 40 + n_lost : 43 + n_lost, 45 + n_lost : 90 + n_lost]
    kept = (size * packets[:, None] + np.arange(size)).ravel()
    stamps = spread_stamps(packets, size, rate)
    filled = fill_in_blocks(
        kept, kept // size % wrap, stamps, rate=rate, period=period, block=block
    )
    np.testing.assert_array_equal(filled, with_nan(kept))


@pytest.mark.parametrize("catch_up", [1000, 1.4])
@pytest.mark.parametrize("stall", [0.6, 3])
@pytest.mark.parametrize("n_lost", [3, 200, 1000])
@pytest.mark.parametrize("stalled_from", [500, 440, 505])
def test_a_stall_of_the_host_adds_no_phantom_samples(stalled_from, n_lost, stall, catch_up):
    kept = np.r_[0:500, 500 + n_lost : 3500 + n_lost]
    backlog = kept[stalled_from] / 250 + stall + (np.arange(3500) - stalled_from) / 250 / catch_up
    stamps = np.maximum(kept / 250, np.where(np.arange(3500) >= stalled_from, backlog, 0))
    filled = fill_in_blocks(kept, kept % 256, stamps, rate=250, period=256, block=25)
    np.testing.assert_array_equal(filled, with_nan(kept))


def test_an_earlier_step_of_the_hosts_clock_is_no_loss():
    kept = np.r_[0:1000, 1003:1010]
    stamps = kept / 250 + 7.3 * (kept > 700)
    filled = fill_in_blocks(kept, kept % 256, stamps, rate=250, period=256, block=1)
    np.testing.assert_array_equal(filled, with_nan(kept))  # And a plain loss holds nothing back.


def test_the_stamps_count_a_loss_across_which_the_counter_restarts():
    packets = np.r_[0:400, 485:530]
    kept = (12 * packets[:, None] + np.arange(12)).ravel()
    counts = np.where(kept < 4800, kept // 12, kept // 12 - 485)
    stamps = spread_stamps(packets, 12, 256)
    filled = fill_in_blocks(kept, counts, stamps, rate=256, period=65_536, block=12)
    assert np.isnan(filled).sum() == pytest.approx(1020, abs=5)


def test_a_counter_that_steps_back_marks_one_sample_and_adds_none():
    counts = np.r_[0:50, 45:100]
    filled = DropFiller(rate=250, period=256).fill(np.ones((1, 105)), counts, np.arange(105) / 250)
    assert filled.shape == (1, 105)
    assert np.flatnonzero(np.isnan(filled)).tolist() == [50]


@pytest.mark.parametrize("period", [100, None])
def test_a_real_ganglion_dump_lacks_one_packet(real_data, period):
    rows = np.loadtxt(real_data / "recordings/brainflow/ganglion_eeg.txt").T
    assert rows[0, 195:197].tolist() == [198, 100]  # Packet 199, of two samples, never came.
    cut = np.delete(rows, np.s_[1000:1450], axis=1)
    filled = DropFiller(rate=200, period=period).fill(cut[1:5], cut[0], cut[13])
    assert np.flatnonzero(np.isnan(filled[0])).tolist() == [196, 197, *range(1002, 1452)]


@pytest.mark.filterwarnings("ignore:'C3' is chosen as both")
def test_the_synthetic_board_gives_the_rows_assigned():
    with BoardSource("synthetic", eeg=["c3"], emg=["2", "9"]) as board:
        assert (board.eeg.channels, board.emg.channels, board.emg.rate) == (
            ("C3",),
            ("2", "9"),
            250,
        )
        blocks = list(islice((block for block in board.blocks() if block[0].size), 3))
    eeg, emg = (np.hstack(each) for each in zip(*blocks, strict=True))
    np.testing.assert_array_equal(eeg[0], emg[0])  # C3 is row 2.
    assert np.isfinite(emg).all() and not np.array_equal(emg[0], emg[1])


def test_playback_fills_drops_and_ends_at_its_timeout(tmp_path):
    rows = np.zeros((120, 32))
    rows[:, 0], rows[:, 1] = (200 + np.arange(120)) % 256, np.arange(120)
    rows[:, 30] = 1.7e9 + np.arange(120) / 250
    np.savetxt(tmp_path / "dump.csv", np.delete(rows, np.s_[50:60], axis=0), "%.6f", "\t")
    options = {"file": str(tmp_path / "dump.csv"), "master_board": "synthetic"}
    with pytest.warns(Notice, match="drops samples"):
        emg = gather(BoardSource("playback", emg=["1"], options=options, timeout=2), 1)
    np.testing.assert_array_equal(emg[0], np.r_[0:50, [np.nan] * 10, 60:120])


def fake_board(monkeypatch, blocks=(), **methods):
    """Stands in for the hardware behind BrainFlow's synthetic board."""
    from brainflow.board_shim import BoardShim

    waiting = iter(blocks)
    methods["get_board_data"] = lambda _: next(waiting, np.empty((32, 0)))
    for name, method in methods.items():
        monkeypatch.setattr(BoardShim, name, method, raising=False)


def synthetic_rows(index, rate):
    rows = np.zeros((32, len(index)))
    rows[0], rows[1], rows[30] = index % 256, index, 1.8e9 + index / rate
    return rows


def test_a_board_gives_its_held_samples_and_their_time_before_it_times_out(monkeypatch):
    kept = np.r_[0:500, 1500:1520]
    fake_board(monkeypatch, np.array_split(synthetic_rows(kept, 250), 26, axis=1))
    blocks = []
    with (
        BoardSource("synthetic", emg=["1"], timeout=0.05) as board,
        pytest.warns(Notice, match="drops samples"),
        pytest.raises(CodecError, match="sent nothing"),
    ):
        assert board.tie is None
        blocks.extend(emg for _, emg in board.blocks())
    np.testing.assert_array_equal(np.hstack(blocks)[0], with_nan(kept))
    assert board.tie.time.timestamp() - board.tie.at == pytest.approx(1.8e9, abs=1e-3)


def test_commands_reach_the_board_in_order_and_its_new_rate_is_used(monkeypatch, cli, tmp_path):
    sent = []
    fake_board(
        monkeypatch,
        config_board=lambda _, text: sent.append(text) or ("Failure: no$$$" if text == "x" else ""),
        get_board_sampling_rate=lambda _: 500 if "~5" in sent else 250,
    )
    with BoardSource("synthetic", emg=["1"], commands=["x1040110X", "~5"]) as board:
        assert (sent, board.emg.rate) == (["x1040110X", "~5"], 500)
    with BoardSource("synthetic", emg=["1"], commands="~4", rate=1000) as board:
        assert (sent[2:], board.emg.rate) == (["~4"], 1000)
    flags = ("--board", "synthetic", "--eeg", "1", "--emg", "2", "--board-command", "x")
    status, _, err = cli("send", "udp://127.0.0.1:9", "--state", tmp_path, *flags)
    assert status == 1 and "refuses the command 'x' (Failure: no)" in err


def test_a_board_at_another_rate_than_assumed_is_named(monkeypatch):
    fake_board(monkeypatch, np.array_split(synthetic_rows(np.arange(4000), 500), 16, axis=1))
    with (
        BoardSource("synthetic", emg=["1"]) as board,
        pytest.warns(Notice, match="about 500 samples a second, but is taken to run at 250 Hz"),
    ):
        list(islice(board.blocks(), 16))


def test_a_board_that_never_speaks_is_an_error(tmp_path):
    (tmp_path / "dump.csv").write_text("1\t2\n")
    options = {"file": str(tmp_path / "dump.csv"), "master_board": -1}
    with pytest.raises(CodecError, match=r"has sent nothing for 0\.2 s"):
        gather(BoardSource(-3, emg=["1"], options=options, timeout=0.2), 1)


@pytest.mark.parametrize(
    ("board", "settings", "message"),
    [
        ("synthetik", {"eeg": ["1"]}, "Did you mean 'synthetic'"),
        ("synthetic", {}, r"--eeg and --emg.*2 \(C3\)"),
        ("synthetic", {"eeg": ["99"]}, "no channel '99'"),
        ("synthetic", {"eeg": ["C3", "2"]}, "twice"),
        ("synthetic", {"eeg": ["1"], "options": {"serial": "x"}}, "serial_port"),
        ("synthetic", {"eeg": ["1"], "options": {"timeout": "x"}}, "whole number"),
        ("playback", {"eeg": ["1"]}, "master_board=NAME"),
    ],
)
def test_board_mistakes(board, settings, message):
    with pytest.raises(CodecError, match=message):
        BoardSource(board, **settings)


@pytest.mark.parametrize(
    ("dtype", "stored"), [("int16", "<i2"), (">i2", ">i2"), ("float32", "<f4")]
)
def test_raw_samples_are_deinterleaved(dtype, stored):
    samples = np.random.default_rng(0).integers(-999, 999, (3, 30_000))
    stream = io.BytesIO(samples.T.astype(stored).tobytes() + b"\0")
    source = RawSource(stream, channels=["a", "b", "c"], rate=500, emg=["c", "0"], dtype=dtype)
    with pytest.warns(Notice, match="1 bytes into a sample"):
        np.testing.assert_array_equal(gather(source, 1), samples[[2, 0]])


@pytest.mark.skipif(os.name != "posix", reason="only POSIX can wait on a pipe")
def test_a_silent_pipe_gives_empty_blocks():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as stream, os.fdopen(writing, "wb", buffering=0) as feed:
        blocks = RawSource(stream, channels=2, rate=500, eeg=["1"]).blocks()
        assert next(blocks)[0].shape == (1, 0)
        feed.write(b"\1\0\2\0\3")
        assert next(blocks)[0].tolist() == [[2]]


@pytest.mark.parametrize(("seconds_a_read", "has_time"), [(0.1, True), (0.05, False), (0.3, False)])
def test_a_pipe_is_timed_only_if_it_keeps_to_its_rate(monkeypatch, seconds_a_read, has_time):
    now = [1.8e9]

    class Pipe(io.BytesIO):
        def read1(self, _):
            now[0] += seconds_a_read
            return self.read(100)

    monkeypatch.setattr(raw, "time", SimpleNamespace(time=lambda: now[0], monotonic=lambda: now[0]))
    source = RawSource(Pipe(bytes(5000)), channels=1, rate=500, emg=["0"])
    gather(source, 1)
    assert (source.tie is not None) == has_time
    if has_time:
        assert source.tie.time.timestamp() - source.tie.at == pytest.approx(1.8e9, abs=0.01)


def test_replay_gives_every_sample_and_none_early(tmp_path):
    samples = np.random.default_rng(0).normal(size=(2, 1500))
    np.savez(tmp_path / "rec.npz", eeg=samples[:1], emg=samples[1:], rate=500)
    signals = open_signals(tmp_path / "rec.npz")
    started = time.monotonic()
    np.testing.assert_array_equal(gather(ReplaySource(signals, speed=10), 1), samples[1:])
    assert time.monotonic() - started >= 0.29


def test_a_replay_has_its_recordings_time_or_none(tmp_path):
    np.savez(tmp_path / "rec.npz", emg=np.ones((1, 1500)), rate=500)
    gather(source := ReplaySource(open_signals(tmp_path / "rec.npz"), speed=np.inf), 1)
    assert source.tie is None
    start = datetime(2024, 5, 6, 7, 8, 9)
    edfio.Edf(
        [edfio.EdfSignal(np.arange(1500.0), 500, label="EMG")],
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
    ).write(tmp_path / "rec.edf")
    source = ReplaySource(open_signals(tmp_path / "rec.edf"), speed=np.inf)
    next(source.blocks())
    assert source.tie == Tie(start)
