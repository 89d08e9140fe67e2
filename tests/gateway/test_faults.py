"""Whatever is killed when, the file equals an offline encoding, and `lost` equals its gaps."""

import os
import random
import re
import signal
import socket
import time
from contextlib import ExitStack, suppress

import pytest

from cmccodec import FileReader
from cmccodec.gateway import Sender
from cmccodec.gateway import sender as sender_module
from cmccodec.gateway.transports.udp import UdpOutlet
from tests.gateway.helpers import (
    RAPID,
    TIE,
    between,
    command,
    frames_of,
    is_delivered,
    is_timed,
    noise,
    udp_address,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")
SEEDS = range(int(os.environ.get("CMCCODEC_FAULT_SEEDS", "1")))
N_KILLS = 3


class Link:
    """A transport, and what befalls it. Frames are 100 a second of signal."""

    loses_nothing = False
    outage_s = (1, 4)
    payloads = (None, 20)

    def __init__(self, request):
        self.address = udp_address()

    def listen_at(self):
        return self.address

    def send_to(self):
        return self.address

    def after_kill(self):
        pass

    def await_backlog(self, sender):
        pass

    def shake(self):
        pass


class Mqtt(Link):
    loses_nothing = True
    # Beyond one poll, so that a kill can fall between acknowledgements.
    outage_s = (22, 45)
    payloads = (None, None, 10)

    def __init__(self, request):
        self.broker = request.getfixturevalue("broker")
        self.broker.settings.append("max_queued_messages 0")
        self.broker.keep_state()
        self.address = self.broker.start().address

    def await_backlog(self, sender):
        wait_until(lambda: is_delivered(sender) or sender._outlet._roll_call.is_anyone_busy())

    def shake(self):
        self.broker.stop(kill=False)
        self.broker.start()


class Bluetooth(Link):
    def __init__(self, request):
        self.radio = request.getfixturevalue("radio")

    def listen_at(self):
        self.adapter = self.radio.new_adapter()
        return self.adapter

    def send_to(self):
        return self.radio.new_adapter()

    def await_backlog(self, sender):
        """A killed receiver's adapter goes on accepting."""
        wait_until(lambda: not sender._outlet._waiting or not sender._outlet._subscriber)

    def after_kill(self):
        self.radio.unplug(self.adapter)


class Serial(Link):
    """A sensor behind a serial server. What it writes while nobody reads is gone."""

    def __init__(self, request):
        from cobs import cobs

        self.server, self.connection = socket.create_server(("127.0.0.1", 0)), None
        request.addfinalizer(self.server.close)
        request.addfinalizer(self.after_kill)
        self.server.setblocking(False)
        link = self

        class Uart(UdpOutlet):
            def send(self, packets, *, n_frames=0):
                with suppress(BlockingIOError):
                    link.connection = link.connection or link.server.accept()[0]
                with suppress(OSError):
                    if link.connection:
                        link.connection.sendall(b"".join(cobs.encode(p) + b"\0" for p in packets))

        patch = request.getfixturevalue("monkeypatch")
        patch.setattr(sender_module, "_open_outlet", lambda place, name, *_: Uart(place, name))
        super().__init__(request)

    def listen_at(self):
        return f"serial:socket://127.0.0.1:{self.server.getsockname()[1]}"

    def after_kill(self):
        if self.connection:
            self.connection = self.connection.close()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "kind", [Mqtt, Link, Bluetooth, Serial], ids=["mqtt", "udp", "ble", "serial"]
)
def test_stored_frames_equal_an_offline_encoding_and_lost_equals_the_gaps(
    kind, seed, request, tmp_path
):
    chance, link, out = random.Random(f"{kind.__name__} {seed}"), kind(request), tmp_path / "out"
    signals, done_s = noise((N_KILLS + 1) * (link.outage_s[1] + 4), seed), 0

    def push(seconds):
        nonlocal done_s
        sender.push(**between(signals, done_s, done_s + seconds), tie=TIE)
        done_s += seconds

    def size():
        return sum(path.stat().st_size for path in out.glob("*.cmc"))

    def receive(stack, lines):
        arguments = "receive", link.listen_at(), "-o", out
        return stack.enter_context(command(*arguments, until="listening", stdout=lines))

    with ExitStack() as stack:
        lines = stack.enter_context((tmp_path / "lines").open("wb"))
        receiver = receive(stack, lines)
        settings = {"max_payload": chance.choice(link.payloads), "announce_every": 0.05}
        sender = Sender(RAPID, link.send_to(), device="arm", run=1234, **settings)
        stack.callback(sender._close, lambda: 0)
        push(2)
        wait_until(size)
        for number in range(N_KILLS):
            push(chance.randint(0, 2))
            time.sleep(chance.uniform(0, 0.15) * link.loses_nothing + chance.uniform(0, 0.02))
            is_gentle = number > 0 and chance.random() < 0.3
            receiver.send_signal(signal.SIGTERM if is_gentle else signal.SIGKILL)
            receiver.wait()
            push(chance.randint(*link.outage_s))
            link.await_backlog(sender)
            link.after_kill()
            receiver = receive(stack, lines)
        if chance.random() < 0.5:
            link.shake()
        push(1)
        sender.close()
        expected = frames_of(between(signals, 0, done_s), RAPID, 1234)
        last_line = f'"segment": {expected[-1].index},'.encode()
        wait_until(lambda: last_line in (tmp_path / "lines").read_bytes()[-20_000:])
        receiver.terminate()
        summary = receiver.stderr.read().decode()
        assert receiver.wait() == 0, summary

    (path,) = out.iterdir()
    frames = list(FileReader(path))
    indices = sorted({frame.index for frame in frames})
    assert frames == [expected[index] for index in indices]
    assert all(map(is_timed, frames))
    n_gaps = len(expected) - len(frames)
    assert (n_gaps == 0) == link.loses_nothing
    assert f" {n_gaps:,} lost," in re.search(r".* frames, .*", summary)[0]
