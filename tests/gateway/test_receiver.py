import json
import os
import shutil
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Encoder, FileReader, FileWriter, Notice, Profile
from cmccodec.gateway import Receiver
from cmccodec.gateway import receiver as receiver_module
from cmccodec.gateway._files import file_stem
from cmccodec.gateway.transports.base import Delivery
from cmccodec.wire import blocks
from tests.gateway.helpers import (
    PROFILE,
    RAPID,
    TIE,
    encoded,
    fitted_model,
    frames_of,
    is_timed,
    noise,
)

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")
OTHER = Profile.paper(eeg=["C3"], emg=["BR"], segment=1, bits=4)
OPENING, PACKETS, CLOSING = encoded(noise(12), run=1234)
FRAMES = frames_of(noise(12), run=1234)
NEXT_RUN = [packet for part in encoded(noise(3), run=1235) for packet in part]


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(receiver_module, "POSITION_WAIT_S", 3600)


def feed(receiver, packets, device="arm"):
    return [arrival for packet in packets for arrival in receiver.feed(device, packet)]


@given(order=st.lists(st.integers(0, 11), max_size=30))
def test_counts_follow_any_loss_repetition_and_order(order):
    with Receiver() as receiver:
        arrivals = feed(receiver, [*OPENING, *(PACKETS[at] for at in order), b"junk", *CLOSING])
    counts, distinct = receiver.counts["arm"], list(dict.fromkeys(order))
    assert [each.frame for each in arrivals] == [FRAMES[at] for at in distinct]
    assert (counts.frames, counts.lost) == (len(distinct), 12 - len(distinct))
    assert (counts.repeated, counts.rejected) == (len(order) - len(distinct), 1)


@pytest.mark.parametrize(
    ("sittings", "n_lost"),
    [
        ([[*OPENING, *PACKETS[:5], *CLOSING]], 7),
        ([[*OPENING, *PACKETS[:5]], [OPENING[0], *CLOSING]], 7),
        ([[*OPENING, *PACKETS[:2], *PACKETS[3:5], *CLOSING, *NEXT_RUN], NEXT_RUN], 8),
    ],
    ids=["the end of a run", "all that a second receiver awaits", "the end of an earlier run"],
)
@pytest.mark.parametrize("is_one_poll", [False, True])
def test_info_and_later_receivers_agree_with_lost(sittings, n_lost, is_one_poll, tmp_path, cli):
    for packets in sittings:
        with Receiver(output=tmp_path) as receiver:
            if is_one_poll:
                receiver._process([Delivery("arm", packet) for packet in packets])
            else:
                feed(receiver, packets)
        counts = receiver.counts["arm"]
    facts = json.loads(cli("info", tmp_path / "arm.cmc", "--json").out)
    assert (counts.lost, facts["absent_segments"], facts["damage"]) == (n_lost, n_lost, [])


def test_a_run_that_an_outage_took_whole_is_named_once(tmp_path):
    opening, packets, _ = encoded(noise(3), run=1236)
    told = []
    for sitting in OPENING + PACKETS, opening + packets[:2], opening + packets:
        with warnings.catch_warnings(record=True) as caught, Receiver(output=tmp_path) as receiver:
            warnings.simplefilter("always")
            feed(receiver, sitting)
        told.append(sum("no frame came of run 1235;" in str(each.message) for each in caught))
    assert told == [0, 1, 0]


def test_the_golden_file_with_a_note_keeps_its_losses(tmp_path, cli):
    # Frame 2 of 12 was lost, and all from 5 on.
    path = shutil.copy(Path(__file__).parents[1] / "golden/received_v1.cmc", tmp_path / "arm.cmc")
    assert json.loads(cli("info", path, "--json").out)["absent_segments"] == 8
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, NEXT_RUN)
    assert receiver.counts["arm"].lost == 8
    assert [frame.index for frame in FileReader(path)] == [0, 1, 3, 4, 0, 1, 2]


def test_frames_ahead_of_the_announcement_are_kept_and_their_gaps_counted():
    with Receiver() as receiver:
        assert feed(receiver, PACKETS[3:5] + PACKETS[7:]) == []
        arrivals = feed(receiver, [OPENING[0], *CLOSING])
    assert [each.frame for each in arrivals] == FRAMES[3:5] + FRAMES[7:]
    assert receiver.counts["arm"].lost == 2


def test_a_given_profile_needs_no_announcement_and_refuses_others(monkeypatch):
    with Receiver(profile=PROFILE) as receiver:
        assert feed(receiver, PACKETS[2:4]) == []
        monkeypatch.setattr(receiver_module, "POSITION_WAIT_S", -1)
        arrivals = feed(receiver, PACKETS[4:5])
        opening, packets, _ = encoded(noise(2), OTHER)
        with pytest.warns(Notice, match="other profile"):
            assert feed(receiver, opening + packets) == []
    assert [each.frame.index for each in arrivals] == [2, 3, 4]
    assert (receiver.counts["arm"].lost, receiver.counts["arm"].rejected) == (0, 4)


def test_packets_held_for_an_announcement_are_bounded(monkeypatch):
    monkeypatch.setattr(receiver_module, "_MOST_HELD_BYTES", 500)
    with Receiver() as receiver:
        feed(receiver, PACKETS)
        assert receiver.counts["arm"].rejected == 12


def test_names_cannot_escape_the_folder(tmp_path):
    names = ["..", ".", "..\\up", "C:x", "-rf", "NUL", "a", "A", "%61", "a.b", "<b>", "é" * 31]
    refused = ["../up", "/tmp/up", "", "a\0b", "a\nb", "x" * 64]
    with Receiver(output=tmp_path / "deep/out") as receiver:
        for name in names + refused:
            feed(receiver, OPENING + PACKETS[:1], name)
    assert list(receiver.counts) == names and receiver.turned_away == 3 * len(refused)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {tmp_path / "deep/out"}
    assert [list(FileReader(path)) for path in files] == [FRAMES[:1]] * len(names)


@given(st.lists(st.text(st.characters(codec="utf-8"), min_size=1), unique=True))
def test_different_names_get_different_files(names):
    assert len(set(map(file_stem, names))) == len(names)


def test_links_and_foreign_files_are_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/arm.cmc").symlink_to(tmp_path / "outside")
    (tmp_path / "out/leg.cmc").write_text("notes")
    with Receiver(output=tmp_path / "out") as receiver:
        for name in ("arm", "leg"):
            feed(receiver, OPENING + PACKETS, name)
    assert not (tmp_path / "outside").exists()
    assert (tmp_path / "out/leg.cmc").read_text() == "notes"
    assert list(FileReader(tmp_path / f"out/leg.{PROFILE.fingerprint[:8]}.cmc")) == FRAMES


@pytest.mark.parametrize("profile", [None, PROFILE])
def test_devices_are_bounded_and_strangers_do_not_keep_a_place(profile):
    with Receiver(max_devices=2, profile=profile) as receiver:
        for name in ("stray", "noise", "junk"):
            feed(receiver, [b"junk"], name)
        with pytest.warns(Notice, match="'c' is past the limit of 2 devices"):
            for name in "abc":
                feed(receiver, OPENING + PACKETS, name)
    assert {name: each.frames for name, each in receiver.counts.items()} == {"a": 12, "b": 12}
    assert receiver.turned_away == 3 + 14


def test_each_profile_of_a_device_has_its_own_file(tmp_path):
    opening, packets, _ = encoded(noise(2), OTHER, run=1235)
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, OPENING + PACKETS[:5] + opening + packets + OPENING + PACKETS)
    assert list(FileReader(tmp_path / "arm.cmc")) == FRAMES
    second = tmp_path / f"arm.{OTHER.fingerprint[:8]}.cmc"
    assert list(FileReader(second)) == frames_of(noise(2), OTHER, 1235)


def test_a_device_cannot_fill_the_folder_with_files(tmp_path):
    with Receiver(output=tmp_path) as receiver:
        for number in range(20):
            opening, packets, _ = encoded(
                noise(1), Profile.paper(eeg=[f"E{number}"], emg=["BR"], segment=1)
            )
            feed(receiver, opening + packets)
    assert len(list(tmp_path.iterdir())) == 16 and receiver.counts["arm"].rejected == 4


def test_a_cut_file_is_continued_without_repeats(tmp_path):
    path = tmp_path / "arm.cmc"
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, OPENING + PACKETS[:6])
        as_killed = path.read_bytes()[:-3]
    path.write_bytes(as_killed)
    # A sender that reuses a run number for other samples must not be taken for a repeat.
    opening, packets, _ = encoded(noise(2, seed=1), run=1234)
    with Receiver(output=tmp_path) as receiver:
        arrivals = feed(receiver, OPENING + PACKETS + opening + packets)
    assert (len(arrivals), receiver.counts["arm"].repeated) == (9, 5)
    assert list(FileReader(path)) == FRAMES + frames_of(noise(2, seed=1), run=1234)


@pytest.mark.parametrize("profile", [None, PROFILE])
@pytest.mark.parametrize(("age_s", "run", "n_lost"), [(0, 1234, 2), (86_400, 1234 % 8, 0)])
def test_a_file_tells_how_to_decode_a_run_that_is_not_announced_again(
    tmp_path, profile, age_s, run, n_lost
):
    path = tmp_path / "arm.cmc"
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, OPENING + PACKETS[:4])
    os.utime(path, (path.stat().st_mtime - age_s,) * 2)
    with Receiver(output=tmp_path, profile=profile) as receiver:
        feed(receiver, PACKETS[6:])
    assert list(FileReader(path)) == FRAMES[:4] + frames_of(noise(12), run=run)[6:]
    assert receiver.counts["arm"].lost == n_lost


def test_continuing_reads_only_the_end_of_a_file_yet_counts_all_its_gaps(tmp_path, monkeypatch):
    opening, packets, closing = encoded(noise(21), RAPID)
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, opening + packets[:10] + packets[17:1990])
    decoded, read_frames = [], blocks.read_frames
    monkeypatch.setattr(
        blocks, "read_frames", lambda *parts: decoded.append(1) or read_frames(*parts)
    )
    with Receiver(output=tmp_path) as receiver:
        assert len(feed(receiver, opening[:1] + packets[1995:] + closing)) == 6
    assert len(decoded) <= 257
    assert (receiver.counts["arm"].lost, receiver.counts["arm"].lost_earlier) == (12, 7)
    with Receiver(output=tmp_path) as receiver:
        assert [each.frame.index for each in feed(receiver, opening + packets[:20])] == [
            *range(10, 17)
        ]
    assert (receiver.counts["arm"].lost, receiver.counts["arm"].repeated) == (5, 13)


def test_the_gaps_of_a_file_without_notes_are_counted(tmp_path):
    with FileWriter(tmp_path / "arm.cmc", PROFILE) as writer:
        for frame in FRAMES[:2] + FRAMES[5:7]:
            writer.write(frame)
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, OPENING[:1] + PACKETS[9:] + CLOSING)
    assert receiver.counts["arm"].lost == 5


def test_frames_lost_at_the_end_of_a_run_and_the_start_of_the_next_stay_counted(tmp_path):
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, OPENING + PACKETS[:8] + CLOSING)
    opening, packets, closing = encoded(noise(5), run=1235)
    with Receiver(output=tmp_path) as receiver:
        feed(receiver, opening[:1] + packets[3:] + closing)
    assert receiver.counts["arm"].lost == 4 + 3


@pytest.mark.parametrize("max_payload", [None, 11])
def test_a_late_receiver_numbers_and_times_frames_far_ahead_of_the_announcement(max_payload):
    encoder = Encoder(RAPID, run=1234, batch=1 if max_payload else 50, max_payload=max_payload)
    signals = noise(101)
    packets = encoder.push(**signals) + encoder.flush()
    profile = [each for each in encoder.announce() if each[0] & 63 != 33][
        : -3 if max_payload else None
    ]
    ending = encoder.timestamp(TIE.time, drift=TIE.drift) + encoder.announce(profile=False)
    with Receiver() as receiver:
        arrivals = feed(receiver, packets[len(packets) // 2 :] + profile + ending)
    frames = [each.frame for each in arrivals]
    assert len(frames) > 4096 and frames == frames_of(signals, RAPID, 1234)[-len(frames) :]
    assert all(map(is_timed, frames)) and receiver.counts["arm"].lost == 0


def test_a_long_loss_at_the_end_of_a_run_shows_once_its_position_is_repeated():
    opening, packets, closing = encoded(noise(3), RAPID)
    with Receiver() as receiver:
        feed(receiver, opening + packets[:10] + closing)
        assert receiver.counts["arm"].lost == 0
        feed(receiver, closing)
        assert receiver.counts["arm"].lost == 191


def test_a_doubted_frame_is_not_lost_to_a_change_of_profile_or_the_end():
    opening, packets, _ = encoded(noise(3), RAPID)
    with Receiver() as receiver:
        for device in ("arm", "leg"):
            assert len(feed(receiver, opening + packets[:10] + packets[-1:], device)) == 10
        for arrivals in (feed(receiver, OPENING), receiver.close()):
            assert [(each.profile, each.frame.index) for each in arrivals] == [(RAPID, 200)]


def test_a_sensor_that_announces_nothing_may_begin_again_while_the_receiver_is_away(tmp_path):
    slow = Profile.paper(eeg=["C3"], emg=["BR"], segment=1, hop=0.1)
    runs = [noise(500), noise(3, seed=1)]
    for signals in runs:
        with Receiver(output=tmp_path, profile=slow) as receiver:
            feed(receiver, encoded(signals, slow, batch=50)[1])
    expected = [frame for signals in runs for frame in frames_of(signals, slow)]
    assert list(FileReader(tmp_path / "arm.cmc")) == expected
    assert receiver.counts["arm"].lost == 0


def test_a_failed_write_loses_nothing(tmp_path):
    path = tmp_path / "arm.cmc"
    with Receiver(output=tmp_path) as receiver:
        arrivals = feed(receiver, OPENING + PACKETS[:4])
        path.rename(tmp_path / "aside")
        path.mkdir()
        for packet in PACKETS[4:7]:
            with pytest.raises(OSError):
                receiver.feed("arm", packet)
        path.rmdir()
        (tmp_path / "aside").rename(path)
        arrivals += feed(receiver, PACKETS[7:])
    assert [each.frame for each in arrivals] == list(FileReader(path)) == FRAMES


@pytest.mark.skipif(os.name != "posix", reason="folders are locked on POSIX only")
def test_two_receivers_cannot_share_a_folder(tmp_path):
    with Receiver(output=tmp_path), pytest.raises(CodecError, match="another receiver"):
        Receiver(output=tmp_path)


def test_json_lines_carry_the_class_values_and_counts():
    model = fitted_model()
    opening, packets, _ = encoded(noise(1), OTHER)
    with Receiver(model=model) as receiver:
        lines = [json.loads(each.to_json()) for each in feed(receiver, OPENING + PACKETS[1:])]
        with pytest.warns(Notice, match="leg: its frames get no class"):
            assert feed(receiver, opening + packets, "leg")[0].label is None
    labels = model.predict([frame.values for frame in FRAMES[1:]]).tolist()
    assert [line["label"] for line in lines] == labels and len(set(labels)) == 2
    assert lines[0] == {
        **{"device": "arm", "run": 1234, "segment": 1, "start_s": 1.0, "time": None},
        **{"quality": "ok", "label": labels[0], "lost": 1, "repeated": 0, "rejected": 0},
        "values": dict(zip(PROFILE.feature_names, FRAMES[1].values, strict=True)),
    }


def test_a_model_must_be_for_the_given_profile():
    with pytest.raises(CodecError, match="fitted to another profile"):
        Receiver(model=fitted_model(), profile=OTHER)


def test_votes_steady_the_class():
    def count_changes(vote):
        opening, packets, _ = encoded(noise(60))
        with Receiver(model=fitted_model(), vote=vote) as receiver:
            labels = np.array([each.label for each in feed(receiver, opening + packets)])
        return (labels[1:] != labels[:-1]).sum()

    assert count_changes(9) < count_changes(1) / 2


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs /proc")  # noqa: PTH112
def test_a_fleet_holds_no_files_open_and_no_frames_back(tmp_path):
    opening, packets, _ = encoded(noise(40))
    n_open, sizes = len(os.listdir("/proc/self/fd")), []  # noqa: PTH208
    with Receiver(output=tmp_path) as receiver:
        for number in range(40):
            feed(receiver, opening + packets[:1], str(number))
        tracemalloc.start()
        for packet in packets[1:]:
            for number in range(40):
                receiver.feed(str(number), packet)
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        assert len(os.listdir("/proc/self/fd")) <= n_open + 1  # noqa: PTH208
    assert sizes[-1] - sizes[9] < 8 * 40 * 29  # Less than a pointer a frame.
