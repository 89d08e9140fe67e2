"""`cmccodec send`: encode a live or replayed source, and transmit it."""

import argparse
import math
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

from cmccodec._support.errors import CodecError
from cmccodec.cli import _profile_options as profiles
from cmccodec.cli import _transport_options as transports
from cmccodec.cli._console import tell
from cmccodec.cli._source_options import add_source_arguments, source_from

if TYPE_CHECKING:
    from cmccodec.gateway import Sender, Source
    from cmccodec.profile import Profile

_PATIENCE_S = 30.0
# Service managers kill a process some ten seconds after asking it to stop.
_PATIENCE_WHEN_STOPPED_S = 3.0
_ANNOUNCE_S = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", metavar="ADDRESS", help=transports.ADDRESS_HELP)
    parser.epilog = "Try: cmccodec send udp://127.0.0.1:5800 --board synthetic --eeg C3 --emg 9"
    add_source_arguments(parser, channels=False)
    profiles.add_signal_options(parser)
    profiles.add_profile_options(parser)
    group = parser.add_argument_group("transport")
    add = group.add_argument
    add("--device", metavar="NAME", help="this sender's name at receivers (default: the host's)")
    add("--link", metavar="NAME", help="use this radio's payload limit and batching; see `link`")
    add("--max-payload", type=int, metavar="BYTES", help="the largest packet")
    add("--batch", type=int, metavar="N", help="frames that may share a packet (default: 1)")
    add(
        "--announce-every",
        type=float,
        metavar="S",
        help=f"how often late receivers can join (default: {_ANNOUNCE_S:g}; 6 hours for LoRaWAN)",
    )
    add("--no-time", action="store_true", help="send no date or time, which can identify a patient")
    add("--run", type=int, metavar="N", help="this run's number (default: the last one's plus 1)")
    add(
        "--state",
        type=Path,
        metavar="DIR",
        help="keeps the run number and the spool (default: ~/.local/state/cmccodec)",
    )
    add(
        "--spool-mb",
        type=float,
        default=16.0,
        metavar="MB",
        help="how much to keep while the MQTT broker or receiver is away (default: 16)",
    )
    transports.add_transport_arguments(group)


def run(args: argparse.Namespace) -> None:
    from cmccodec.gateway import Sender

    transports.report_every_outage()
    duration = transports.duration_of(args)
    if not 0.01 <= args.spool_mb <= 1e6:
        raise CodecError(f"--spool-mb must be from 0.01 to 1000000, got {args.spool_mb:g}")
    source, profile = _open_source(args)
    settings = _packet_settings(args, profile) | transports.transport_settings(args)
    if args.address.startswith("ble:"):
        own_address = Sender.bluetooth_address(args.address, device=args.device, state=args.state)
        must_wait = settings.get("max_payload", math.inf) > 20
        tell(f"Bluetooth address {own_address}" + "; waiting for a receiver" * must_wait)
    sender = Sender(
        profile,
        args.address,
        device=args.device,
        run=args.run,
        state=args.state,
        spool_bytes=round(args.spool_mb * 1e6),
        **settings,
    )
    with transports.stop_requests() as stop:
        try:
            tell(f"sending to {args.address} as {sender.device}, run {sender.run}; Ctrl-C stops")
            if sender.view_url:
                tell(f"live view: {sender.view_url}")
            with source:
                _stream(source, sender, duration, stop, with_time=not args.no_time)
        finally:
            sender._close(lambda: _PATIENCE_WHEN_STOPPED_S if stop.is_set() else _PATIENCE_S)
    stats = sender.stats
    if not stats.frames:
        tell(
            f"sent no frame: {stats.seconds:.3g} s is less than a segment of {profile.segment:g} s"
        )
        return
    tell(
        f"sent {stats.frames:,} frames from {stats.seconds:,.1f} s; payload CR "
        f"{stats.cr_payload:,.1f}, on-air CR {stats.cr_air:,.1f} with announcements"
    )


def _open_source(args: argparse.Namespace) -> "tuple[Source, Profile]":
    from cmccodec.recordings.encoding import check_channels_fit

    # Beside a profile, --eeg and --emg say which of the source's channels stand for its own.
    profile = profiles.load_profile(argparse.Namespace(**vars(args) | {"eeg": None, "emg": None}))
    if profile is None:
        eeg, emg = profiles.wanted_channels(args)
        source = source_from(argparse.Namespace(**vars(args) | {"eeg": eeg, "emg": emg}))
        if source.eeg is None or source.emg is None:
            absent = "eeg" if source.eeg is None else "emg"
            raise CodecError(
                f"coherence needs EEG and EMG; name the {absent.upper()} channels with "
                f"--{absent}, or give a --profile that reads one signal"
            )
        return source, profiles.paper_profile(args, source.eeg, source.emg)
    for kind in ("eeg", "emg"):
        if getattr(args, kind) and kind not in profile.signals:
            raise CodecError(f"the profile reads no {kind.upper()}, so --{kind} has no use")
    source = source_from(args, profile=profile)
    check_channels_fit(profile, eeg=source.eeg, emg=source.emg)
    return source, profile


def _packet_settings(args: argparse.Namespace, profile: "Profile") -> dict[str, Any]:
    from cmccodec.links import plan_link
    from cmccodec.links.radios import find_link

    given = {name: getattr(args, name) for name in ("max_payload", "batch", "announce_every")}
    settings = {name: value for name, value in given.items() if value is not None}
    if args.link is None:
        return {"announce_every": _ANNOUNCE_S, **settings}
    if "max_payload" in settings:
        raise CodecError("--link sets --max-payload; leave out one or the other")
    plan = plan_link(profile, args.link, batch=settings.pop("batch", 1))
    batching = f"{plan.batch} frames a batch, which adds up to {plan.delay_s:g} s of delay"
    tell(
        f"{args.link}: packets of up to {plan.max_payload} bytes, "
        f"{batching if plan.batch > 1 else 'no batching'}"
    )
    return {
        "max_payload": plan.max_payload,
        "batch": plan.batch,
        "announce_every": find_link(args.link).position_s,
        **settings,
    }


def _stream(
    source: "Source", sender: "Sender", duration: float, stop: Event, *, with_time: bool
) -> None:
    # Counted in samples, so that the same input always gives the same frames.
    n_left = {kind: duration * each.rate for kind, each in sender.profile.signals.items()}
    for eeg, emg in source.blocks():
        pushed: dict[str, Any] = {}
        for kind, room in n_left.items():
            block = eeg if kind == "eeg" else emg
            assert block is not None
            pushed[kind] = block[:, : round(min(room, block.shape[1]))]
            n_left[kind] -= pushed[kind].shape[1]
        sender.push(**pushed, tie=source.tie if with_time else None)
        if stop.is_set() or max(n_left.values()) <= 0.5:
            return
