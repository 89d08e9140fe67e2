"""`cmccodec receive`: decode and store what senders transmit."""

import argparse
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError
from cmccodec.cli import _transport_options as transports
from cmccodec.cli._console import name_list, tell

if TYPE_CHECKING:
    from cmccodec.gateway import Arrival, Counts, Receiver

_DEVICES_LISTED = 20
_LAST_CALL_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("address", metavar="ADDRESS", help=f"{transports.ADDRESS_HELP}; also serial:PORT")
    add("-o", "--output", type=Path, metavar="DIR", help="write a .cmc file for each device here")
    add("--model", type=Path, metavar="DIR", help="add the class that this fitted model predicts")
    add("--vote", type=int, metavar="N", help="report the majority of the last N classes")
    add(
        "--profile",
        type=Path,
        metavar="P.json",
        help="accept only this profile (default: whichever each device announces)",
    )
    add(
        "--max-devices",
        type=int,
        default=2000,
        metavar="N",
        help="turn away any more than these (default: 2000)",
    )
    add("--quiet", action="store_true", help="print no JSON lines")
    group = parser.add_argument_group("transport")
    transports.add_transport_arguments(group)
    group.add_argument(
        "--allow",
        type=name_list,
        action="extend",
        metavar="A,B",
        help="join only the Bluetooth sensors with these addresses",
    )
    group.add_argument("--baud", type=int, help="the serial port's speed (default: 115200)")
    parser.epilog = "Try: cmccodec receive udp://127.0.0.1:5800 -o received --view"


def run(args: argparse.Namespace) -> None:
    from cmccodec.gateway import Receiver
    from cmccodec.learning.model import Model
    from cmccodec.profile import Profile

    transports.report_every_outage()
    duration = transports.duration_of(args)
    if args.vote is not None and args.model is None:
        raise CodecError("--vote needs the classes of a --model")
    receiver = Receiver(
        args.address,
        output=args.output,
        profile=args.profile and Profile.load(args.profile),
        model=args.model and Model.load(args.model),
        vote=1 if args.vote is None else args.vote,
        max_devices=args.max_devices,
        allow=args.allow,
        baud=args.baud,
        **transports.transport_settings(args),
    )

    def show(arrivals: "list[Arrival]") -> None:
        if arrivals and not args.quiet:
            sys.stdout.write("".join(f"{each.to_json()}\n" for each in arrivals))
            sys.stdout.flush()

    with transports.stop_requests() as stop, receiver:
        if receiver.view_url:
            tell(f"live view: {receiver.view_url}")
        tell(f"listening on {receiver.address}; Ctrl-C stops")
        deadline = time.monotonic() + duration
        while not stop.is_set() and time.monotonic() < deadline:
            show(receiver.poll())
        # Take in what has already arrived, though busy senders must not keep it going.
        deadline, counts = time.monotonic() + _LAST_CALL_S, None
        while counts != (counts := receiver.counts) and time.monotonic() < deadline:
            show(receiver.poll(0.1))
        show(receiver.close())
    _summarise(receiver)


def _summarise(receiver: "Receiver") -> None:
    # A broker also tells of devices that sent long ago.
    counts = {
        name: each
        for name, each in receiver.counts.items()
        if each.frames or each.lost or each.repeated or each.rejected
    }
    for name in sorted(counts, key=lambda name: -counts[name].lost)[:_DEVICES_LISTED]:
        tell(f"{name}: {_describe([counts[name]])}")
    if len(counts) > 1:
        tell(f"all {len(counts):,} devices: {_describe(list(counts.values()))}")
    if receiver.turned_away:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in receiver._refusals.items())
        tell(f"turned away {receiver.turned_away:,} packets: {causes}")
    elif not counts:
        tell("no frame arrived")


def _describe(counts: "list[Counts]") -> str:
    names = ("frames", "lost", "repeated", "rejected")
    text = ", ".join(f"{sum(getattr(each, name) for each in counts):,} {name}" for name in names)
    n_earlier = sum(each.lost_earlier for each in counts)
    return text + f"; {n_earlier:,} were lost before this receiver started" * (n_earlier > 0)
