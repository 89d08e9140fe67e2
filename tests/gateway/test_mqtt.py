import signal
import sqlite3
import time
from datetime import timedelta

import pytest

from cmccodec import CodecError, FileReader, Notice, Profile
from cmccodec.gateway import OutageNotice, Receiver, Sender
from cmccodec.gateway.transports import mqtt_inlet
from tests.gateway.helpers import (
    PROFILE,
    RAPID,
    TIE,
    between,
    collect,
    encoded,
    frames_of,
    is_delivered,
    is_timed,
    listening,
    noise,
    poll_until,
    stored,
    wait_until,
)
from tests.gateway.servers import make_certificate

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")


def publish(broker, topic, packets, **settings):
    import paho.mqtt.publish

    messages = [{"topic": topic, "payload": each, "qos": 1, **settings} for each in packets]
    paho.mqtt.publish.multiple(messages, "127.0.0.1", broker.port)


@pytest.mark.parametrize(("keeps_state", "kill"), [(False, True), (True, False)])
def test_a_broker_restart_loses_and_duplicates_nothing(broker, tmp_path, keeps_state, kill):
    if keeps_state:
        broker.keep_state()
    signals, address = noise(30), broker.start().address
    with Receiver(address, output=tmp_path / "out") as receiver:
        sender = Sender(PROFILE, address, device="arm", client_id="arm7")
        sender.push(**between(signals, 0, 10))
        arrivals = collect(receiver, 10)
        wait_until(lambda: sender._outlet._roll_call._left_at)
        if kill:
            broker.process.send_signal(signal.SIGSTOP)
        sender.push(**between(signals, 10, 15))  # In flight when it goes.
        broker.stop(kill=kill)
        sender.push(**between(signals, 15, 25))
        broker.start()
        # The receiver reconnects only when polled, so the sender is back long before it.
        wait_until(lambda: broker.log().count("as arm7") == 2)
        sender.push(**between(signals, 25, 30))
        assert sender._outlet._roll_call.is_waiting(time.monotonic() - 10)
        arrivals += collect(receiver, 20)
        sender.close()
        assert receiver.poll() == []
        counts = receiver.counts["arm"]
    expected = frames_of(signals, run=sender.run)
    assert (
        [each.frame for each in arrivals] == list(FileReader(tmp_path / "out/arm.cmc")) == expected
    )
    assert (counts.lost, counts.rejected) == (0, 0)


def test_frames_that_a_killed_broker_had_acknowledged_go_again(broker):
    signals, address = noise(91), broker.start().address
    with Receiver(address) as receiver, Sender(RAPID, address, batch=20) as sender:
        sender.push(**between(signals, 0, 85))
        arrivals = collect(receiver, 8400)
        receiver._inlet._client.socket().close()  # The broker queues what follows.
        sender.push(**between(signals, 85, 91))
        wait_until(lambda: is_delivered(sender))
        broker.stop()
        broker.start()
        arrivals += collect(receiver, 600)
        assert receiver.counts[sender.device].lost == 0
    assert [each.frame for each in arrivals] == frames_of(signals, RAPID, sender.run)[:9000]


def test_a_late_receiver_joins_by_the_retained_profile_and_counts_no_loss(broker):
    signals, address = noise(8), broker.start().address + "/ward/3"
    with Receiver(address), Sender(PROFILE, address, run=1234, max_payload=11) as sender:
        sender.push(**between(signals, 0, 5), tie=TIE)
        wait_until(lambda: is_delivered(sender))
        with Receiver(address) as receiver:
            sender.push(**between(signals, 5, 8))
            arrivals = collect(receiver, 3)
    assert [each.frame for each in arrivals] == frames_of(signals, run=1234)[5:]
    assert arrivals[-1].counts.lost == 0 and all(is_timed(each.frame) for each in arrivals)


def test_a_restarted_receiver_gets_what_it_missed(broker, tmp_path):
    signals, address = noise(9), broker.start().address
    with Receiver(address, output=tmp_path / "out") as first:
        sender = Sender(PROFILE, address, device="arm")
        sender.push(**between(signals, 0, 4))
        collect(first, 4)
    sender.push(**between(signals, 4, 9))
    sender.close()
    with Receiver(address, output=tmp_path / "out") as second:
        collect(second, 5)
        assert second.counts["arm"].lost == 0
    assert list(FileReader(tmp_path / "out/arm.cmc")) == frames_of(signals, run=sender.run)


@pytest.mark.parametrize("bits", [6, 4])
def test_a_restarted_receiver_gets_the_rest_of_a_run_that_was_cut_off(broker, tmp_path, bits):
    signals, address = noise(9), broker.start().address
    with Receiver(address, output=tmp_path / "out") as first:
        sender = Sender(PROFILE, address, device="arm", run=1234)
        sender.push(**between(signals, 0, 4))
        collect(first, 4)
    sender.push(**between(signals, 4, 9))
    sender._outlet.close(lambda: 60)  # Without the position that ends a run.
    following = Profile.paper(eeg=["C3"], emg=["BR"], segment=1, bits=bits)
    with Sender(following, address, device="arm", run=1235) as sender:
        sender.push(**noise(2))
    with Receiver(address, output=tmp_path / "out") as second:
        counts = collect(second, 7)[-1].counts
    stored = [each for path in (tmp_path / "out").iterdir() for each in FileReader(path)]
    expected = frames_of(signals, run=1234) + frames_of(noise(2), following, 1235)
    assert sorted(stored, key=lambda frame: frame.run) == expected
    assert (counts.lost, counts.rejected) == (0, 0)


def test_senders_pause_for_a_receiver_that_is_behind(broker, monkeypatch):
    monkeypatch.setattr(mqtt_inlet, "_MOST_MESSAGES_A_POLL", 1)
    signals, address = noise(4), broker.start().address
    with Receiver(address) as receiver, Sender(RAPID, address) as sender:
        wait_until(lambda: receiver.poll() or receiver.counts)
        wait_until(sender._outlet._roll_call.is_anyone_busy)
        sender.push(**signals)
        outlet = sender._outlet
        with outlet._changed:
            for _ in range(3):  # Each time, the outlet has looked at its spool and paused.
                outlet._changed.wait()
            assert outlet._spool.count_packets_after(outlet._delivered_id) == 301
        monkeypatch.setattr(mqtt_inlet, "_MOST_MESSAGES_A_POLL", 2000)
        arrivals = collect(receiver, 301)
    assert [each.frame for each in arrivals] == frames_of(signals, RAPID, sender.run)


def test_the_spool_is_bounded_and_outlives_its_sender(broker, tmp_path):
    with pytest.warns(Notice, match="cannot reach"):
        first = Sender(RAPID, broker.address, device="arm", spool_bytes=20_000)
    with pytest.raises(CodecError, match="another sender is using this device name"):
        Sender(RAPID, broker.address, device="arm")
    with pytest.warns(Notice, match="the spool is full"):
        first.push(**noise(31), tie=TIE)
    with pytest.raises(CodecError, match=r"(\d+) packets may not have reached") as failure:
        first.close(timeout=0)
    n_kept = int(str(failure.value).split()[0])
    (spool,) = (tmp_path / "state/cmccodec").glob("*.spool")
    assert n_kept > 300 and spool.stat().st_size < 20_000 + 8 * 4096

    with listening(Receiver(broker.start().address)) as arrivals:
        with Sender(PROFILE, broker.address, device="arm") as second:
            second.push(**noise(2))
        wait_until(lambda: len(arrivals) == n_kept + 2)
    assert second.run == first.run + 1
    expected = frames_of(noise(31), RAPID, first.run)[-n_kept:] + frames_of(
        noise(2), run=second.run
    )
    assert [each.frame for each in arrivals] == expected
    assert all(is_timed(each.frame) for each in arrivals[:n_kept])
    assert [each.frame.time for each in arrivals[n_kept:]] == [None, None]
    database = sqlite3.connect(spool)
    assert database.execute("SELECT count(*) FROM packets").fetchone() == (0,)
    database.close()


def test_a_fast_source_waits_for_a_small_spool_instead_of_losing(broker):
    with listening(Receiver(broker.start().address)) as arrivals:
        with Sender(RAPID, broker.address, spool_bytes=20_000) as sender:
            sender.push(**noise(11))
        wait_until(lambda: len(arrivals) == 1001)
    assert [each.frame for each in arrivals] == frames_of(noise(11), RAPID, sender.run)


def test_tls_and_passwords(broker, cli, recording, tmp_path, monkeypatch):
    broker.require_login("ann", "open sesame")
    trusted, (other, _) = broker.use_tls(), make_certificate(tmp_path / "other")
    address = f"mqtts://ann@127.0.0.1:{broker.start().port}"
    source = ["--replay", recording, "--speed", "inf"]
    (tmp_path / "password").write_text("open sesame\n")
    login = ["--password-file", tmp_path / "password"]
    with listening(Receiver(address, password="open sesame", ca_file=trusted)) as arrivals:
        assert cli("send", address, *source, "--ca-file", trusted, *login).status == 0
        monkeypatch.setenv("CMCCODEC_MQTT_PASSWORD", "open sesame")
        assert cli("send", address, *source, "--ca-file", trusted).status == 0
        wait_until(lambda: len(arrivals) == 20)

    monkeypatch.setenv("CMCCODEC_MQTT_PASSWORD", "hunter2")
    mistakes = [
        ([address, "--ca-file", trusted], "wrong user name or password for 'ann'"),
        ([address.replace("ann@", ""), "--ca-file", trusted], "it needs a user name"),
        ([address, "--ca-file", other, *login], "is not trusted"),
        ([address, *login], "is not trusted"),
        ([address.replace("127.0.0.1", "localhost"), "--ca-file", trusted], "Hostname mismatch"),
        ([address, "--ca-file", recording], "holds no PEM certificate"),
        ([address.replace("mqtts", "mqtt")], "expects TLS"),
    ]
    for arguments, message in mistakes:
        for outcome in (cli("send", *arguments, *source), cli("receive", *arguments)):
            assert outcome.status == 1
            assert message in outcome.err and "hunter2" not in outcome.err


def test_tls_to_a_plain_port_is_a_clear_error(broker):
    with pytest.raises(CodecError, match="use mqtt://"):
        Receiver(broker.start().address.replace("mqtt", "mqtts"))


def test_a_topic_that_the_broker_forbids_is_an_error_not_silent_loss(broker):
    (broker.folder / "acl").write_text("topic read cmccodec/#\n")
    broker.settings.append(f"acl_file {broker.folder / 'acl'}")
    with (
        pytest.raises(CodecError, match="access control list"),
        Sender(PROFILE, broker.start().address) as sender,
    ):
        sender.push(**noise(2))


def test_frames_wait_for_the_first_receiver_and_keep_their_times(broker):
    signals, address = noise(7), broker.start().address
    Receiver(address).close()  # One without a folder leaves nothing behind to swallow them.
    stepped = TIE._replace(time=TIE.time + timedelta(hours=1))
    with pytest.warns(OutageNotice, match="No matching subscribers") as told:
        first = Sender(PROFILE, address, device="arm")
        first.push(**between(signals, 0, 4), tie=TIE)
        first.push(**between(signals, 4, 7), tie=stepped)
        wait_until(lambda: len(told))
    with pytest.raises(CodecError, match="7 packets found no receiver"):
        first.close(timeout=0)
    with Sender(PROFILE, address, device="arm") as second:
        second.push(**noise(2))
        wait_until(lambda: second._outlet._lacks_receiver)
        with Receiver(address) as receiver:
            frames = [each.frame for each in collect(receiver, 9)]
            second.close()
    assert frames == frames_of(signals, run=first.run) + frames_of(noise(2), run=second.run)
    assert all(map(is_timed, frames, [TIE] * 4 + [stepped] * 3))


def test_frames_wait_again_when_the_only_receiver_leaves(broker):
    signals, address = noise(5), broker.start().address
    with Sender(RAPID, address) as sender:
        with Receiver(address) as receiver:
            sender.push(**between(signals, 0, 2))
            arrivals = collect(receiver, 101)
        wait_until(lambda: "disconnected" in broker.log())
        sender.push(**between(signals, 2, 5))
        wait_until(lambda: sender._outlet._lacks_receiver)
        with Receiver(address) as receiver:
            arrivals += collect(receiver, 300)
            sender.close()
    assert [each.frame for each in arrivals] == frames_of(signals, RAPID, sender.run)


def test_packets_that_await_a_profile_are_kept_and_stall_no_other_device(broker, tmp_path):
    address, out = broker.start().address, tmp_path / "out"
    opening, packets, closing = encoded(noise(9), run=1234)
    with Receiver(address, output=out) as receiver:
        publish(broker, "cmccodec/arm", packets[:6])
        publish(broker, "cmccodec/leg", opening + packets)
        assert [each.device for each in collect(receiver, 9)] == ["leg"] * 9
        with pytest.warns(Notice, match="6 packets await its announcement"):
            receiver.close()
    publish(broker, "cmccodec/arm", packets[6:] + opening[:1] + closing)
    with Receiver(address, output=out) as receiver:
        collect(receiver, 9)
    assert stored(out) == dict.fromkeys(["arm", "leg"], frames_of(noise(9), run=1234))
    assert sorted(path.name for path in out.iterdir()) == ["arm.cmc", "leg.cmc"]


def test_half_a_frame_outlasts_its_receiver(broker, tmp_path):
    address, out = broker.start().address, tmp_path / "out"
    opening, packets, closing = encoded(noise(3), run=1234, max_payload=9)
    assert len(packets) == 9
    with Receiver(address, output=out) as receiver:
        publish(broker, "cmccodec/arm", opening + packets[:5])
        n_bits = 8 * len(b"".join(opening + packets[:5]))
        poll_until(receiver, lambda counts: counts["arm"].air_bits == n_bits)
    publish(broker, "cmccodec/arm", packets[5:] + closing)
    with Receiver(address, output=out) as receiver:
        collect(receiver, 2)
    assert stored(out) == {"arm": frames_of(noise(3), run=1234)}


@pytest.mark.parametrize("seconds", [4, 91])
def test_a_brokers_overflow_is_counted_for_every_device(broker, tmp_path, seconds):
    broker.settings.append("max_queued_messages 8")
    signals, address, out = noise(seconds), broker.start().address, tmp_path / "out"
    with Receiver(address, output=out) as receiver:
        arm = Sender(RAPID, address, device="arm", batch=20)
        arm.push(**between(signals, 0, 2), tie=TIE)
        collect(receiver, 100)
    with arm:
        arm.push(**between(signals, 2, seconds))
    with Sender(RAPID, address, device="leg", batch=20) as leg:
        leg.push(**noise(3))
    expected = frames_of(signals, RAPID, arm.run)
    for _ in range(2):  # The count outlasts its receiver.
        with Receiver(address, output=out) as receiver:
            poll_until(receiver, lambda counts: counts["leg"].lost and counts["arm"].lost)
        (frames,) = stored(out).values()
        assert 100 < len(frames) < 301 and frames == expected[: len(frames)]
        assert all(map(is_timed, frames))
        lost = {name: each.lost for name, each in receiver.counts.items()}
        assert lost == {"arm": len(expected) - len(frames), "leg": 201}


@pytest.mark.parametrize("restarts", [False, True])
def test_frames_after_an_overflow_longer_than_the_counter_keep_their_numbers(
    broker, tmp_path, restarts
):
    broker.settings.append("max_queued_messages 8")
    signals, address, out = noise(101), broker.start().address, tmp_path / "out"
    with Receiver(address, output=out) as receiver:
        sender = Sender(RAPID, address, device="arm", batch=50)
        sender.push(**between(signals, 0, 2))
        collect(receiver, 100)
    for start, stop in (2, 99), (99, 100):  # The last position is then 100 frames old.
        sender.push(**between(signals, start, stop))
    wait_until(lambda: is_delivered(sender))
    assert sender._n_frames - sender._n_frames_announced == 100
    receiver = Receiver(address, output=out)
    poll_until(receiver, lambda counts: counts["arm"].lost)
    if restarts:
        receiver.close()
    sender.push(**between(signals, 100, 101))
    wait_until(lambda: is_delivered(sender))
    with Receiver(address, output=out) if restarts else receiver as receiver:
        sender.close()
        assert collect(receiver, 101)[-1].frame.index == 10_000
    frames, expected = stored(out)["arm"], frames_of(between(signals, 0, 101), RAPID, sender.run)
    assert frames == expected[: len(frames) - 101] + expected[-101:]
    assert receiver.counts["arm"].lost == len(expected) - len(frames)


@pytest.mark.parametrize("is_moved_away", [False, True])
def test_what_a_folder_was_not_owed_is_not_lost(broker, tmp_path, is_moved_away):
    address, out = broker.start().address, tmp_path / "out"
    with Receiver(address, output=out if is_moved_away else None) as receiver:
        with Sender(PROFILE, address, device="retired") as sender:
            sender.push(**noise(5))
        collect(receiver, 5)
    for path in out.glob("*.cmc"):
        path.rename(tmp_path / path.name)
    for _ in range(2):
        with Receiver(address, output=out) as receiver:
            publish(broker, "cmccodec/last", [b"follows all that was kept"])
            poll_until(receiver, lambda counts: counts["last"])
        assert receiver.counts["retired"].lost == 0


def test_a_receiver_waits_for_its_broker(broker):
    with pytest.warns(OutageNotice, match="cannot reach.*waiting"):
        receiver = Receiver(broker.address)
    with receiver:
        assert receiver.poll(0) == []
        with Sender(PROFILE, broker.start().address) as sender:
            sender.push(**noise(3))
            assert [each.frame for each in collect(receiver, 3)] == frames_of(
                noise(3), run=sender.run
            )


@pytest.mark.parametrize(
    ("setting", "cause", "stops_receivers"),
    [
        ("retain_available false", "Retain not supported.*retain_available true", True),
        ("max_qos 0", "QoS not supported.*max_qos 1", True),
        ("max_packet_size 200", "packets of up to 200 bytes.*profile", False),
        ("message_size_limit 200", "bytes for .*/profile: .*message_size_limit", False),
    ],
)
def test_a_broker_that_cannot_do_the_job_is_named(broker, setting, cause, stops_receivers):
    broker.settings.append(setting)
    with pytest.raises(CodecError, match=cause), Sender(PROFILE, broker.start().address) as sender:
        sender.push(**noise(2))
    if stops_receivers:
        with pytest.raises(CodecError, match=cause):
            Receiver(broker.address)
    assert broker.log().count("New client connected") <= 1 + stops_receivers


def test_batches_shrink_to_the_brokers_packet_limit(broker):
    broker.settings.append("max_packet_size 600")
    with Receiver(broker.start().address) as receiver:
        with Sender(RAPID, broker.address, batch=255) as sender:
            sender.push(**noise(4))
        assert [each.frame for each in collect(receiver, 301)] == frames_of(
            noise(4), RAPID, sender.run
        )


def test_a_broker_that_demands_a_client_id_gets_one(broker):
    broker.settings.append("allow_zero_length_clientid false")
    with Receiver(broker.start().address) as receiver, Sender(PROFILE, broker.address) as sender:
        sender.push(**noise(2))
        assert len(collect(receiver, 2)) == 2


def test_an_access_list_without_the_time_topic_still_lets_frames_through(broker):
    topics = ("+", "+/profile", "+/position", "+/receiver")
    (broker.folder / "acl").write_text("".join(f"topic cmccodec/{each}\n" for each in topics))
    broker.settings.append(f"acl_file {broker.folder / 'acl'}")
    with Receiver(broker.start().address) as receiver, pytest.warns(Notice, match="get no time"):
        with Sender(PROFILE, broker.address) as sender:
            sender.push(**noise(2), tie=TIE)
        assert [each.frame.time for each in collect(receiver, 2)] == [None, None]


def test_what_arrives_while_subscribing_is_not_acknowledged_unread(broker, tmp_path):
    address, out = broker.start().address, tmp_path / "out"
    Receiver(address, output=out).close()
    with Sender(PROFILE, address, device="arm") as sender:
        sender.push(**noise(9))
    Receiver(address, output=out).close()
    with Receiver(address, output=out) as receiver:
        publish(broker, "cmccodec/last", [b"follows all that was kept"])
        poll_until(receiver, lambda counts: counts["last"])
    assert stored(out) == {"arm": frames_of(noise(9), run=sender.run)}
