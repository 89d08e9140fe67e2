"""Can one `cmccodec receive` keep up with a fleet? Run: python bench/fleet.py [udp|mqtt]

Simulated devices send paper-profile frames over loopback, faster than real time, to a receiver that
writes a file for each and prints every frame. For mqtt, a Mosquitto is started here, and one
connection publishes for all devices. With --baseline, another checkout's receiver is measured in
turns with this one. Needs psutil, and a POSIX system.
"""

import argparse
import json
import os
import resource
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil

import cmccodec

# The default on macOS, and a quarter of that on Linux.
OPEN_FILE_LIMIT = 256
PATIENCE_S = 60
HERE = Path(__file__).resolve().parents[1]
Publish = Callable[[str, bytes], object]


def paper_packets(
    n_frames: int, *, with_time: bool
) -> tuple[cmccodec.Profile, list[bytes], list[bytes]]:
    profile = cmccodec.Profile.paper(eeg=["C3"], emg=["BR"])
    encoder = cmccodec.Encoder(profile)
    announcement = encoder.announce() + encoder.timestamp(datetime.now(UTC)) * with_time
    eeg, emg = np.random.default_rng(0).normal(size=(2, 1, n_frames * 2000))
    return profile, announcement, encoder.push(eeg=eeg, emg=emg) + encoder.flush()


def free_port(kind: int) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def running(command: list[str], **settings: object) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, **settings) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"nothing moved for {PATIENCE_S} s: frames were lost")
        time.sleep(0.02)


def over_udp(stack: ExitStack, _folder: Path) -> tuple[str, Publish]:
    place = ("127.0.0.1", free_port(socket.SOCK_DGRAM))
    own = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))

    def publish(name: str, packet: bytes) -> None:
        own.sendto(bytes([len(name)]) + name.encode() + packet, place)

    return f"udp://127.0.0.1:{place[1]}", publish


def over_mqtt(stack: ExitStack, folder: Path) -> tuple[str, Publish]:
    import paho.mqtt.client as paho

    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        raise SystemExit("mosquitto is not installed")
    port = free_port(socket.SOCK_STREAM)
    (folder / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    command = [program, "-c", str(folder / "broker.conf")]
    stack.enter_context(running(command, stderr=subprocess.DEVNULL))
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    stack.callback(client.loop_stop)
    stack.callback(client.disconnect)
    wait_until(client.is_connected)
    return f"mqtt://127.0.0.1:{port}", lambda name, packet: client.publish(
        f"cmccodec/{name}", packet, qos=1
    )


def limit_open_files() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILE_LIMIT, OPEN_FILE_LIMIT))


def measure(
    transport: str, checkout: Path, *, n_devices: int, n_frames: int, speed: float
) -> dict[str, object]:
    profile, announcement, packets = paper_packets(n_frames, with_time=checkout == HERE)
    names = [f"device-{number}" for number in range(n_devices)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address, publish = {"udp": over_udp, "mqtt": over_mqtt}[transport](stack, folder)
        command = [sys.executable, "-m", "cmccodec", "receive", address, "-o", str(folder / "out")]
        receiver = stack.enter_context(
            running(
                command,
                stdout=stack.enter_context((folder / "lines").open("wb")),
                stderr=subprocess.PIPE,
                cwd=checkout,
                env=os.environ | {"PYTHONPATH": str(checkout)},
                preexec_fn=limit_open_files,
            )
        )
        receiver.stderr.readline()
        process, lines = (
            psutil.Process(receiver.pid),
            stack.enter_context((folder / "lines").open("rb")),
        )
        n_printed = 0

        def has_printed(n_lines: int) -> bool:
            nonlocal n_printed
            n_printed += lines.read().count(b"\n")
            return n_printed >= n_lines

        idle_bytes = process.memory_info().rss
        for number, name in enumerate(names):  # Devices join 20 at a time.
            for packet in [*announcement, packets[0]]:
                publish(name, packet)
            wait_until(lambda: has_printed(number - 20))  # noqa: B023
        wait_until(lambda: has_printed(n_devices))

        started, cpu_before, memory = time.monotonic(), sum(process.cpu_times()[:2]), []
        for index, packet in enumerate(packets[1:]):
            for number, name in enumerate(names):
                due = started + (index + number / n_devices) * profile.hop / speed
                if (early := due - time.monotonic()) > 0.002:
                    time.sleep(early)
                publish(name, packet)
            memory.append(process.memory_info().rss)
        sent_at = time.monotonic()
        wait_until(lambda: has_printed(n_devices * n_frames))
        lag_s, cpu_s = time.monotonic() - sent_at, sum(process.cpu_times()[:2]) - cpu_before
        receiver.terminate()
        receiver.wait()
        n_stored = sum(
            sum(1 for _ in cmccodec.FileReader(each)) for each in (folder / "out").glob("*.cmc")
        )
    return {
        "transport": transport,
        "devices": n_devices,
        "frames_sent": n_devices * n_frames,
        "frames_stored": n_stored,
        "times_real_time": round((n_frames - 1) * profile.hop / (sent_at - started), 1),
        "lag_at_end_s": round(lag_s, 2),
        "cpu_us_a_frame": round(1e6 * cpu_s / (n_devices * (n_frames - 1))),
        "share_of_a_core_in_real_time": round(cpu_s / ((n_frames - 1) * profile.hop), 3),
        "memory_mb": {
            "idle": round(idle_bytes / 1e6, 1),
            "at_a_quarter": round(memory[len(memory) // 4] / 1e6, 1),
            "at_end": round(memory[-1] / 1e6, 1),
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("transport", nargs="?", choices=("udp", "mqtt"), default="mqtt")
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--frames", type=int, default=100, help="from each device")
    parser.add_argument("--speed", type=float, default=4, help="times real time")
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT", help="compare with this one")
    parser.add_argument("--rounds", type=int, default=3, help="of the comparison")
    args = parser.parse_args()
    settings = {"n_devices": args.devices, "n_frames": args.frames, "speed": args.speed}
    ratios = []
    for _ in range(args.rounds if args.baseline else 1):
        result = measure(args.transport, HERE, **settings)
        if args.baseline:
            other = measure(args.transport, args.baseline.resolve(), **settings)["cpu_us_a_frame"]
            result["baseline_cpu_us_a_frame"] = other
            ratios.append(result["cpu_us_a_frame"] / other)
        print(json.dumps(result, indent=2), flush=True)
    if ratios:
        print(f"CPU a frame: {statistics.median(ratios):.2f} times the baseline's, as a median")


if __name__ == "__main__":
    main()
