"""Frames get the sender's time, through packets and files, and never one that nobody gave."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import pytest

from cmccodec import CodecError, Decoder, Encoder, FileReader, FileWriter, Frame, Notice
from cmccodec.encoder import Packetiser
from tests.core.helpers import feed, only, paper, random_features

PROFILE = paper()
START = datetime(2024, 2, 29, 23, 59, 50, 123456, tzinfo=UTC)
ZONES = [None, UTC, timezone(timedelta(hours=5, minutes=45)), timezone(timedelta(hours=-11))]


def seconds(n):
    return timedelta(seconds=n)


def timed_frames(n_frames, start=START, run=0, **options):
    sender = Packetiser(PROFILE, run=run)
    packets = sender.timestamp(start, **options) if start else []
    return feed(Decoder(PROFILE), packets + sender.push(random_features(PROFILE, n_frames)))


def texts(frames):
    return [frame.time and frame.time.isoformat() for frame in frames]


def write(path, frames, **options):
    with FileWriter(path, PROFILE, **options) as writer:
        for frame in frames:
            writer.write(frame)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("year", [1904, 2024])
def test_a_start_keeps_its_zone_or_its_lack_of_one(zone, year, tmp_path):
    start = START.replace(year=year, tzinfo=zone)
    frames = timed_frames(100, start)
    assert texts(frames) == [(start + seconds(4 * n)).isoformat() for n in range(100)]
    write(tmp_path / "a.cmc", frames)
    assert texts(FileReader(tmp_path / "a.cmc")) == texts(frames)


def test_an_offset_that_cannot_be_sent_becomes_the_same_instant_in_utc():
    start = START.replace(tzinfo=timezone(timedelta(minutes=19, seconds=32)))
    (frame,) = timed_frames(1, start)
    assert (frame.time, frame.time.utcoffset()) == (start, timedelta(0))


def test_drift_stretches_time_from_the_sample_that_was_named():
    frames = timed_frames(1000, at=400, drift=0.005)
    assert [frame.time for frame in frames] == [
        START + seconds(4.02 * (n - 100)) for n in range(1000)
    ]


@pytest.mark.parametrize("max_payload", [20, 8])
def test_a_frame_takes_the_last_tie_before_it_even_when_it_is_late(max_payload):
    sender, stepped = Packetiser(PROFILE, max_payload=max_payload), START + seconds(1000)
    early = sender.push(random_features(PROFILE, 1))
    tie = sender.timestamp(START)
    before = sender.push(random_features(PROFILE, 1, seed=1))
    after = sender.timestamp(stepped) + sender.push(random_features(PROFILE, 1, seed=2))
    assert max_payload < 20 or list(map(len, tie)) == [20]
    frames = only(Frame, feed(Decoder(PROFILE), tie + after + before + early))
    assert [frame.time for frame in frames] == [stepped + seconds(8), START + seconds(4), START]


@pytest.mark.parametrize("run", [0, 1, 8])
def test_the_next_run_does_not_inherit_the_time(run):
    first, second = Packetiser(PROFILE), Packetiser(PROFILE, run=run)
    packets = first.announce(profile=False) + first.timestamp(START)
    packets += first.push(random_features(PROFILE, 30)) + second.announce(profile=False)
    packets += second.push(random_features(PROFILE, 5, seed=1))
    frames = only(Frame, feed(Decoder(PROFILE), packets))
    assert [frame.time is None for frame in frames] == [False] * 30 + [True] * 5


def test_a_late_joiner_gets_true_times_before_and_after_its_first_position():
    sender = Packetiser(PROFILE, run=77)
    sender.push(random_features(PROFILE, 20_000))
    packets = sender.timestamp(START) + sender.push(random_features(PROFILE, 3))
    packets += sender.announce(profile=False) + sender.push(random_features(PROFILE, 3))
    frames = only(Frame, feed(Decoder(PROFILE), packets))
    assert [frame.time for frame in frames] == [
        START + seconds(4 * n) for n in range(20_000, 20_006)
    ]


def test_a_file_keeps_each_frames_time_or_its_lack_of_one(tmp_path):
    path, timed = tmp_path / "a.cmc", timed_frames(2000, drift=-0.0012345)
    moved = [replace(frame, time=frame.time + seconds(7)) for frame in timed[1500:1510]]
    frames = timed[:1500] + moved + timed_frames(3, None, run=1) + timed[1510:]
    frames += timed_frames(3, drift=-0.0012345, run=2) + timed_frames(3, None, run=2)
    write(path, frames)
    assert texts(FileReader(path)) == texts(frames)
    write(tmp_path / "b.cmc", [replace(frame, time=None) for frame in frames])
    assert path.stat().st_size < (tmp_path / "b.cmc").stat().st_size + 1000


def test_frames_appended_after_a_kill_do_not_inherit_the_time(tmp_path):
    killed = FileWriter(tmp_path / "a.cmc", PROFILE, keep_open=False)
    killed.write(timed_frames(1)[0])
    killed.flush()
    write(tmp_path / "a.cmc", timed_frames(2, None)[1:], append=True)
    assert [frame.time for frame in FileReader(tmp_path / "a.cmc")] == [START, None]


def test_a_damaged_tie_costs_the_time_of_some_frames_and_gives_none_a_wrong_one(tmp_path):
    path = tmp_path / "a.cmc"
    frames = timed_frames(10) + timed_frames(3000, START + seconds(500))[10:]
    write(path, frames)
    data = bytearray(path.read_bytes())
    data[data.index(b"CMC\x01T", data.index(b"CMC\x01F")) + 20] ^= 1
    path.write_bytes(data)
    with pytest.warns(Notice, match="unreadable"):
        read = list(FileReader(path))
    assert all(ours.time in (None, true.time) for ours, true in zip(read, frames, strict=True))
    assert 0 < texts(read).count(None) <= 1024


@pytest.mark.parametrize(
    ("time", "options", "cause"),
    [
        ("2024-01-01", {}, "must be a datetime"),
        (datetime(1, 1, 1), {}, "years 900 to 3000"),
        (START, {"at": 1e300}, "years 900 to 3000"),
        (START, {"at": float("nan")}, "at must be a finite number"),
        (START, {"drift": 0.9}, "drift must be from"),
    ],
)
def test_impossible_times_are_refused(time, options, cause):
    with pytest.raises(CodecError, match=cause):
        Encoder(PROFILE).timestamp(time, **options)
