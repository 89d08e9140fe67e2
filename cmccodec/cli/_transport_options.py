"""What `send` and `receive` share: locks, the live view, and stopping cleanly."""

import argparse
import math
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec.cli._signals import handling

PASSWORD_VARIABLE = "CMCCODEC_MQTT_PASSWORD"
ADDRESS_HELP = (
    "mqtt://[USER@]HOST[:PORT][/PREFIX], mqtts://... for TLS, udp://HOST:PORT, or ble:ADAPTER "
    "such as ble:usb:0"
)
_MAX_PASSWORD_BYTES = 65_535


def add_transport_arguments(group: "argparse._ArgumentGroup") -> None:
    group.add_argument(
        "--password-file",
        type=Path,
        metavar="FILE",
        help=f"holds the MQTT password (default: the variable {PASSWORD_VARIABLE})",
    )
    group.add_argument(
        "--ca-file", type=Path, metavar="PEM", help="trust this authority, not the system's"
    )
    group.add_argument(
        "--cert-file", type=Path, metavar="PEM", help="the client certificate, for mqtts://"
    )
    group.add_argument(
        "--key-file",
        type=Path,
        metavar="FILE",
        help="for UDP, the key that seals every datagram (make one with `openssl rand -hex 32`); "
        "for mqtts://, the client certificate's key",
    )
    group.add_argument(
        "--client-id", metavar="ID", help="the MQTT client id (default: a made-up one)"
    )
    group.add_argument(
        "--pair", action="store_true", help="use Bluetooth only over a paired, encrypted link"
    )
    group.add_argument(
        "--view",
        type=int,
        nargs="?",
        const=0,
        metavar="PORT",
        help="serve a live view on this machine (default port: any free one)",
    )
    group.add_argument("--duration", type=float, metavar="S", help="stop after this long")


def transport_settings(args: argparse.Namespace) -> dict[str, Any]:
    names = ("client_id", "ca_file", "cert_file", "key_file", "pair", "view")
    return {"password": _password(args)} | {name: getattr(args, name) for name in names}


def report_every_outage() -> None:
    """By default a warning is shown once, and a gateway runs for weeks."""
    from cmccodec.gateway import OutageNotice

    warnings.simplefilter("always", OutageNotice)


def duration_of(args: argparse.Namespace) -> float:
    if args.duration is not None and not args.duration > 0:
        raise CodecError(f"--duration must be more than 0 s, got {args.duration:g}")
    return args.duration or math.inf


def _password(args: argparse.Namespace) -> str | None:
    is_mqtt = args.address.startswith("mqtt")
    if args.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE) if is_mqtt and "@" in args.address else None
    if not is_mqtt:
        raise CodecError("--password-file is for MQTT; UDP takes a --key-file, Bluetooth --pair")
    with args.password_file.open("rb") as file:
        line = file.readline(_MAX_PASSWORD_BYTES)
    try:
        return line.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise CodecError(f"{args.password_file} must hold the password as UTF-8 text") from None


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event, so that no step is cut in half. A second one interrupts."""
    requested = threading.Event()

    def request(*_: object) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()

    with handling(signal.SIGINT, signal.SIGTERM, by=request):
        yield requested
