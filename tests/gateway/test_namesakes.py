"""Two sensors of one name are kept apart, and one sensor that restarts is not."""

import socket
import warnings

import pytest

from cmccodec import Notice
from cmccodec.gateway import Receiver, Sender, _namesakes
from cmccodec.gateway._namesakes import Namesakes
from cmccodec.gateway.transports.base import Delivery, Origin
from tests.gateway.helpers import (
    PROFILE,
    between,
    collect,
    encoded,
    frames_of,
    noise,
    poll_until,
    stored,
    udp_address,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")


@pytest.mark.parametrize("runs", [(None, None), (0, 0)])
def test_udp_senders_of_one_name_get_a_file_each_across_a_restart(tmp_path, runs):
    address, out = udp_address(), tmp_path / "out"
    with Receiver(address, output=out) as receiver, pytest.warns(Notice, match="share the name"):
        senders = [Sender(PROFILE, address, device="pi", run=run) for run in runs]
        for seed, sender in enumerate(senders):
            sender.push(**between(noise(6, seed), 0, 3))
        collect(receiver, 6)
    with Receiver(address, output=out) as receiver:
        for seed, sender in reversed(list(enumerate(senders))):
            sender.push(**between(noise(6, seed), 3, 6))
            sender.close()
        collect(receiver, 6)
    second = f"pi_127-0-0-1_{receiver._devices[next(iter(receiver.counts))].origin.port}"
    expected = [frames_of(noise(6, seed), run=each.run) for seed, each in enumerate(senders)]
    assert stored(out) == dict(zip(["pi", second], expected, strict=True))


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_sender_that_restarts_keeps_its_file(tmp_path, monkeypatch, is_killed):
    monkeypatch.setattr(_namesakes, "_LONGEST_WAIT_S", 0.1 if is_killed else 3600)
    monkeypatch.setattr(_namesakes, "_SHORTEST_WAIT_S", 3600)
    expected = []
    with Receiver("udp://127.0.0.1:0", output=tmp_path / "out") as receiver:
        for seed in range(3):
            with warnings.catch_warnings(action="error"):
                sender = Sender(PROFILE, receiver.address, device="pi")
                sender.push(**noise(2, seed))
                sender._outlet._socket.close() if is_killed else sender.close()
                collect(receiver, 2)
            expected += frames_of(noise(2, seed), run=sender.run)
    assert stored(tmp_path / "out") == {"pi": expected}


def test_a_program_with_a_socket_for_each_packet_is_one_sensor(tmp_path):
    with Receiver("udp://127.0.0.1:0", output=tmp_path / "out") as receiver:
        place = "127.0.0.1", int(receiver.address.rpartition(":")[2])
        sockets = []
        for part in encoded(noise(9)):
            for packet in part:
                sockets.append(socket.socket(type=socket.SOCK_DGRAM))
                sockets[-1].sendto(b"\x02pi" + packet, place)
        for each in sockets:
            each.close()
    assert stored(tmp_path / "out") == {"pi": frames_of(noise(9))}


def names_of(namesakes, origin, packets, is_last=True):
    deliveries = [Delivery("pi", packet, origin=origin) for packet in packets]
    return {each.device for each in namesakes.sort(deliveries, is_last=is_last)}


@pytest.mark.parametrize(
    ("run", "is_mid_run", "name"),
    [
        (51, False, "pi"),
        (50, True, "pi"),
        (50, False, "pi_b"),
        (90, False, "pi_b"),
        (49, True, "pi_b"),
    ],
)
def test_another_host_is_the_same_sensor_only_if_it_counts_on(run, is_mid_run, name):
    namesakes = Namesakes(None, lambda _: 1.0)
    opening, packets, _ = encoded(noise(3), run=50)
    assert names_of(namesakes, Origin("a", 1), opening + packets) == {"pi"}
    opening, packets, closing = encoded(noise(5), run=run)
    with pytest.warns(Notice, match="taken for the same" if name == "pi" else "kept apart"):
        later = packets[3:] + closing if is_mid_run else opening + packets
        assert names_of(namesakes, Origin("b", 1), later) == {name}


def test_a_sender_that_was_taken_for_gone_gets_its_name_back_with_a_warning():
    namesakes, (opening, packets, _) = Namesakes(None, lambda _: 1.0), encoded(noise(5))
    for port in (1, 2):
        assert names_of(namesakes, Origin("a", port), opening + packets[:3]) == {"pi"}
    with pytest.warns(Notice, match="pi_a_2 has sent so far are mixed"):
        assert names_of(namesakes, Origin("a", 1), packets[3:]) == {"pi"}
    assert names_of(namesakes, Origin("a", 2), packets[3:]) == {"pi_a_2"}


@pytest.mark.parametrize(
    ("runs", "sign"), [((7, 90), "two runs arrive"), ((7, 7), "under the same numbers")]
)
def test_over_mqtt_both_ends_warn(broker, tmp_path, runs, sign):
    with Receiver(broker.start().address) as receiver, warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        senders = []
        for seed, run in enumerate(runs):
            state = tmp_path / str(seed)
            senders.append(Sender(PROFILE, broker.address, device="pi", run=run, state=state))
            senders[-1].push(**between(noise(8, seed), 0, 4))
            poll_until(receiver, lambda counts, seed=seed: counts["pi"].frames == 4 + 4 * seed)
        for seed, sender in enumerate(senders):
            sender.push(**between(noise(8, seed), 4, 8))
            sender.close()

        def has_told(text):
            return any(text in str(each.message) for each in told)

        poll_until(receiver, lambda _: has_told(sign))
        wait_until(lambda: has_told("another sender publishes to cmccodec/pi"))
