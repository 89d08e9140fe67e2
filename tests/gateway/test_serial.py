import os
import socket
import time
import tracemalloc

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Notice
from cmccodec.gateway.transports.serial_inlet import Deframer, SerialInlet

PACKETS = [bytes([64 + n, 0, n]) + bytes(range(n * 20)) for n in range(10)]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def framed(packets):
    return b"".join(cobs.encode(packet) + b"\0" for packet in packets)


def take(inlet, count):
    packets, deadline = [], time.monotonic() + 20
    while len(packets) < count and time.monotonic() < deadline:
        packets += [each.packet for each in inlet.poll(0.1)]
    return packets


def test_a_frame_as_the_definition_of_cobs_gives_it():
    assert Deframer().feed(bytes.fromhex("00 03 11 22 02 33 00 00")) == [b"\x11\x22\0\x33"]


@given(noise=st.binary(max_size=300), at=st.integers(0, 700), block=st.integers(1, 400))
def test_noise_costs_only_the_packet_that_it_hits(noise, at, block):
    stream = framed(PACKETS)
    hit = stream[:at].count(0)
    stream = stream[:at] + noise + stream[at:]
    deframer = Deframer()
    got = [p for at in range(0, len(stream), block) for p in deframer.feed(stream[at : at + block])]
    assert got[:hit] == PACKETS[:hit]
    assert got[hit - 9 :] == PACKETS[hit + 1 :]


def test_a_line_without_zeros_takes_bounded_memory_and_counts_once():
    deframer = Deframer()
    tracemalloc.start()
    got = [packet for _ in range(500) for packet in deframer.feed(b"\xff" * 16_000)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 400_000
    assert got + deframer.feed(b"\0" + framed(PACKETS)) == [b"", *PACKETS]


def test_a_socket_is_waited_for_and_reopened_and_its_last_bytes_are_kept():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        port = server.getsockname()[1]
        with pytest.warns(Notice, match="not connected .Connection refused"):
            inlet = SerialInlet(f"socket://127.0.0.1:{port}")
        server.listen()
        server.setblocking(False)
        got = []
        with pytest.warns(Notice, match="connected"):
            for stream, count in ((framed(PACKETS[:5])[:-9], 5), (framed(PACKETS[5:]), 5)):
                while True:
                    assert not inlet.poll(0.05)
                    try:
                        connection, _ = server.accept()
                        break
                    except BlockingIOError:
                        continue
                with connection:
                    connection.sendall(stream)
                got += take(inlet, count)
        inlet.close()
    assert got == [*PACKETS[:4], b"", *PACKETS[5:]]


@posix_only
def test_a_cable_that_is_unplugged_and_plugged_in_again(tmp_path):
    import termios

    def plug():
        sensor, port = os.openpty()
        (tmp_path / "ttyACM0").symlink_to(os.ttyname(port))
        return sensor, port

    sensor, port = plug()
    inlet = SerialInlet(str(tmp_path / "ttyACM0"), baud=57_600)
    assert termios.tcgetattr(port)[4] == termios.B57600
    with pytest.raises(CodecError, match="no other program"):
        SerialInlet(str(tmp_path / "ttyACM0"))
    os.write(sensor, framed(PACKETS[:1]))
    assert [each[:2] for each in inlet.poll(20)] == [("ttyACM0", PACKETS[0])]
    (tmp_path / "ttyACM0").unlink()
    os.close(sensor), os.close(port)
    with pytest.warns(Notice, match="not connected"):
        assert inlet.poll(0.05) == []
    sensor, port = plug()
    with pytest.warns(Notice, match="is connected"):
        inlet.poll(0.4)
    noise = np.random.default_rng(0).integers(1, 256, 50, dtype=np.uint8).tobytes()
    os.write(sensor, noise + b"\0" + framed(PACKETS))
    assert take(inlet, 11)[1:] == PACKETS
    inlet.close()
    os.close(sensor), os.close(port)


@pytest.mark.parametrize(
    ("port", "baud", "message"),
    [
        ("nonsense://x", 9600, "protocol 'nonsense' not known"),
        ("socket://127.0.0.1", 9600, "cannot open"),
        ("loop://", 0, "baud rate"),
        pytest.param(__file__, 9600, "Check that it is a serial port", marks=posix_only),
    ],
)
def test_mistakes(port, baud, message):
    with pytest.raises(CodecError, match=message):
        SerialInlet(port, baud=baud)
