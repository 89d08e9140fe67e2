"""What holds for every transport, and what is special to UDP and Bluetooth."""

import socket
import time

import pytest

from cmccodec import CodecError, FileReader, Notice, Profile
from cmccodec.gateway import Receiver, Sender
from cmccodec.gateway.transports import ble_host
from cmccodec.gateway.transports.base import parse_address
from tests.gateway.helpers import (
    PROFILE,
    TIE,
    between,
    collect,
    encoded,
    frames_of,
    is_timed,
    listening,
    noise,
    udp_address,
    wait_until,
)

WIDE = Profile.paper(
    eeg=["C3"],
    emg=["BR"],
    segment=1,
    bits=10,
    bands={f"b{at}": (10 + 2 * at, 14 + 2 * at) for at in range(24)},
)


@pytest.fixture(params=["mqtt", "udp", "ble"])
def addresses(request):
    """Where to listen, and a function that gives a sender's address."""
    if request.param == "ble":
        radio = request.getfixturevalue("radio")
        return radio.new_adapter(), radio.new_adapter
    address = udp_address()
    if request.param == "mqtt":
        address = request.getfixturevalue("broker").start().address
    return address, lambda: address


def test_the_replayed_mouse_recording_gives_the_frames_of_encode(
    addresses, real_data, cli, tmp_path
):
    mouse = real_data / "recordings/misleep/10mins_example_mat.mat"
    channels = ["--eeg", "EEG_P", "--emg", "EMG_DIFF"]
    assert cli("encode", mouse, *channels, "-o", tmp_path / "encoded.cmc").status == 0
    with listening(Receiver(addresses[0], output=tmp_path / "out")) as arrivals:
        replay = ["--replay", mouse, "--speed", "inf", "--device", "mouse", "--run", 0]
        sent = cli("send", addresses[1](), *channels, *replay)
        assert sent.status == 0, sent.err
        wait_until(lambda: len(arrivals) == 150)
    received, expected = (
        FileReader(tmp_path / "out/mouse.cmc"),
        FileReader(tmp_path / "encoded.cmc"),
    )
    assert received.profile == expected.profile
    assert list(received) == list(expected)


def test_devices_are_kept_apart_with_fragments_and_batches(addresses):
    settings = {"left": {"max_payload": 11}, "rechter Arm, Köln, Raum 12": {"batch": 4}}
    with Receiver(addresses[0]) as receiver:
        senders = [Sender(WIDE, addresses[1](), device=name, **settings[name]) for name in settings]
        for seed, sender in enumerate(senders):
            sender.push(**noise(10, seed))
        for sender in senders:
            sender.close()
        arrivals = collect(receiver, 20)
    for seed, sender in enumerate(senders):
        frames = [each.frame for each in arrivals if each.device == sender.device]
        assert frames == frames_of(noise(10, seed), WIDE, sender.run)


def test_a_late_udp_receiver_keeps_what_came_before_the_next_announcement():
    address, signals = udp_address(), noise(9)
    with Sender(PROFILE, address, run=1234) as sender:
        sender.push(**between(signals, 0, 5), tie=TIE)
        with Receiver(address) as receiver:
            sender.push(**between(signals, 5, 7))
            sender._announced_at -= 30
            sender.push(**between(signals, 7, 9))
            arrivals = collect(receiver, 4)
    assert [each.frame for each in arrivals] == frames_of(signals, run=1234)[5:]
    assert arrivals[-1].counts.lost == 0 and all(is_timed(each.frame) for each in arrivals)


def test_a_udp_receiver_that_joins_after_the_last_announcement_gets_one_at_the_end(tmp_path):
    address, signals = udp_address(), noise(9)
    sender = Sender(PROFILE, address, device="arm", announce_every=3000)
    sender.push(**between(signals, 0, 5))
    with Receiver(address, output=tmp_path / "out"), sender:  # Closing takes in what has come.
        sender.push(**between(signals, 5, 9))
    assert list(FileReader(tmp_path / "out/arm.cmc")) == frames_of(signals, run=sender.run)[5:]


@pytest.mark.filterwarnings("ignore::cmccodec.Notice")
def test_datagrams_are_a_name_and_a_packet_or_a_bare_packet():
    opening, packets, _ = encoded(noise(1))
    with Receiver("udp://127.0.0.1:0") as receiver, socket.socket(type=socket.SOCK_DGRAM) as own:
        own.connect(("127.0.0.1", int(receiver.address.rpartition(":")[2])))
        for junk in (b"", b"\x09cut", b"\x02\xff\xfe" + packets[0]):
            own.send(junk)
        for packet in opening + packets:
            own.send(b"\x03arm" + packet)
            own.send(packet)
        names = [each.device for each in collect(receiver, 2)]
        assert names == ["arm", f"127.0.0.1_{own.getsockname()[1]}"]
        assert receiver.turned_away == 1


@pytest.mark.parametrize("mtu", [23, 60])
def test_notifications_respect_the_negotiated_mtu(radio, monkeypatch, mtu):
    monkeypatch.setattr(ble_host, "WANTED_MTU", mtu)
    name = "a name of twenty-nine letters"
    with Receiver(radio.new_adapter()) as receiver:
        with Sender(WIDE, radio.new_adapter(), device=name, max_payload=244) as sender:
            sender.push(**noise(5))
        sizes, poll = [], receiver._inlet.poll

        def measure(timeout):
            deliveries = poll(timeout)
            sizes.extend(len(each.packet) for each in deliveries)
            return deliveries

        monkeypatch.setattr(receiver._inlet, "poll", measure)
        arrivals = collect(receiver, 5)
    assert max(sizes) == mtu - 3
    assert [each.frame for each in arrivals] == frames_of(noise(5), WIDE, sender.run)
    assert arrivals[0].device == name


def test_bluetooth_keeps_frames_for_the_next_receiver_that_has_room(radio, monkeypatch):
    signals = noise(6)
    with Receiver(radio.new_adapter()) as first:
        sender = Sender(WIDE, radio.new_adapter())
        sender.push(**between(signals, 0, 3))
        arrivals = collect(first, 2)
        sender.push(**between(signals, 3, 4))
        wait_until(lambda: not sender._outlet._waiting)
        arrivals += first.close()  # With a frame that no poll has given.
    wait_until(lambda: sender._outlet._subscriber is None)
    sender.push(**between(signals, 4, 6))
    with monkeypatch.context() as patch, pytest.warns(Notice, match="--max-payload 20") as told:
        patch.setattr(ble_host, "WANTED_MTU", 23)
        with Receiver(radio.new_adapter()):
            wait_until(lambda: len(told))
    with Receiver(radio.new_adapter()) as last:
        sender.close()
        arrivals += collect(last, 6 - len(arrivals))
    assert arrivals[-1].counts.lost == 0
    assert [each.frame for each in arrivals] == frames_of(signals, WIDE, sender.run)


def test_a_busy_bluetooth_sender_advertises_again_after_a_lost_link(radio):
    async def lose_link_while_busy():
        radio.unplug(adapter)
        time.sleep(0.3)  # The loop then finds the news and all its timers due at once.

    adapter = radio.new_adapter()
    with Receiver(adapter):
        sender = Sender(PROFILE, radio.new_adapter())
        sender._outlet._host._loop.run(lose_link_while_busy())
        sender.push(**noise(3))
        with Receiver(radio.new_adapter()) as second:
            sender.close(timeout=10)
            arrivals = collect(second, 3)
    assert [each.frame for each in arrivals] == frames_of(noise(3), run=sender.run)


def test_unsent_bluetooth_packets_are_an_error(radio):
    sender = Sender(PROFILE, radio.new_adapter(), max_payload=20)
    sender.push(**noise(3))
    with pytest.raises(CodecError, match="3 packets were not sent"):
        sender.close(timeout=0.1)


def test_an_unknown_bluetooth_adapter_is_a_clear_error():
    with pytest.raises(CodecError, match=r"Bluetooth adapter 'dongle'.*ble:usb:0"):
        Receiver("ble:dongle")


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("mqtt://broker.example", "mqtt://broker.example:1883/cmccodec"),
        ("mqtts://ann@[::1]/ward/3/", "mqtts://[::1]:8883/ward/3"),
        ("udp://:5800", "udp://127.0.0.1:5800"),
        ("ble:usb:0", "ble:usb:0"),
        ("serial:rfc2217://a:b@c", "serial:rfc2217://a:b@c"),
    ],
)
def test_addresses(text, read):
    assert str(parse_address(text)) == read


@pytest.mark.parametrize(
    "text",
    [
        "",
        "host:1883",
        "udp://host",
        "udp://h:1/x",
        "mqtt://h:x",
        "mqtt://h/#",
        "mqtt://h/a/+",
        "ble:",
        "mqtt://a..b",
        "mqtt://ann:secret@h",
    ],
)
def test_bad_addresses_are_refused_without_showing_a_password(text):
    with pytest.raises(CodecError) as refusal:
        parse_address(text)
    assert "secret" not in str(refusal.value)
