"""`cmccodec link`: does a profile fit a radio link, and what does it cost?"""

import argparse
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmccodec._support.errors import CodecError, suggest
from cmccodec.cli._console import name_list
from cmccodec.cli._profile_options import open_with_profile

if TYPE_CHECKING:
    from cmccodec.links import Link, Sensor
    from cmccodec.profile import Profile

_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "profile",
        type=Path,
        metavar="PROFILE",
        help="a profile's JSON, a .cmc file, or a model's folder",
    )
    add(
        "--link",
        type=name_list,
        action="extend",
        metavar="A,B",
        help="ble, ble-dle, ieee802.15.6, eu868 or eu868-dr0 to dr5, us915 or us915-dr0 to dr4, "
        "or all (default: ble,ble-dle,ieee802.15.6,eu868,us915)",
    )
    add("--hop-link", metavar="NAME", help="from one sensor to the other (default: ble-dle)")
    add("--batch", type=int, default=1, metavar="N", help="let at least N frames share a packet")
    add(
        "--instructions",
        type=float,
        metavar="N",
        help="what a frame takes on the microcontroller (default: scale this computer's CPU time)",
    )
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="[LINK.]NAME=VALUE",
        help="change an input that the output lists, such as battery_mah=100, ble.interval_ms=15 "
        "or daily_air_s=30",
    )
    add("--json", action="store_true", help="print JSON")
    add = parser.add_argument_group("signals to measure on (default: simulated ones)").add_argument
    add("--recording", type=Path, metavar="REC", help="a recording with the profile's channels")
    add("--emg-file", type=Path, metavar="REC", help="the recording of the EMG, if it is separate")
    add("--emg-offset", type=float, metavar="S", help="how long after the EEG --emg-file starts")
    add("--rate", type=float, metavar="HZ", help="the sampling rate, if the file's is absent")
    add("--emg-rate", type=float, metavar="HZ", help="the EMG's own sampling rate")


def run(args: argparse.Namespace) -> None:
    from cmccodec.cli._link_text import print_report
    from cmccodec.links import LINKS, assess_links
    from cmccodec.links.radios import DEFAULT_HOP_LINK, DEFAULT_LINKS, find_link

    profile = _load_profile(args.profile)
    asked = (each for name in args.link or () for each in (LINKS if name == "all" else [name]))
    names = list(dict.fromkeys(find_link(name).name for name in asked)) or list(DEFAULT_LINKS)
    hop_name = find_link(args.hop_link or DEFAULT_HOP_LINK).name
    sensor, links = _apply_settings(args.set, names, hop_name)
    signals = None
    if args.recording:
        signals, _ = open_with_profile(args, args.recording, profile)
    elif any(
        each is not None for each in (args.emg_file, args.emg_offset, args.rate, args.emg_rate)
    ):
        raise CodecError("--emg-file, --emg-offset, --rate and --emg-rate need --recording")
    report = assess_links(
        profile,
        [links[name] for name in names],
        signals=signals,
        sensor=sensor,
        hop_link=links[hop_name],
        batch=args.batch,
        instructions=args.instructions,
    )
    if args.json:
        print(json.dumps({"version": _JSON_VERSION, **dataclasses.asdict(report)}, indent=2))
    else:
        print_report(str(args.profile), profile, report)


def _load_profile(path: Path) -> "Profile":
    from cmccodec.container import FileReader, is_cmc_file
    from cmccodec.profile import Profile

    is_encoded = not path.is_dir() and is_cmc_file(path)
    return FileReader(path).profile if is_encoded else Profile.load(path)


def _setting(text: str) -> tuple[str, str, float]:
    target, _, value = text.partition("=")
    link, _, name = target.strip().rpartition(".")
    try:
        number = float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"cannot read {text!r}; write it as battery_mah=100 or ble.send_ma=7"
        ) from None
    return link, name, int(number) if number.is_integer() else number


def _apply_settings(
    settings: Sequence[tuple[str, str, float]], names: Sequence[str], hop_name: str
) -> "tuple[Sensor, dict[str, Link]]":
    """A name without a link is the sensor's, or else that of each link of --link that has it."""
    from cmccodec.cli._link_text import inputs_of
    from cmccodec.links import LINKS, Sensor
    from cmccodec.links.radios import find_link

    originals: dict[str, Any] = {"": Sensor(), **{each: LINKS[each] for each in [*names, hop_name]}}
    changes: dict[str, dict[str, float]] = {owner: {} for owner in originals}
    for link, name, value in settings:
        owners = [find_link(link).name] if link else ["", *names]
        if owners[0] not in originals:
            raise CodecError(f"--set names {link}, which is not compared; add it to --link")
        takers = [owner for owner in owners if name in inputs_of(originals[owner])]
        if not takers:
            known = dict.fromkeys(each for owner in owners for each in inputs_of(originals[owner]))
            raise CodecError(f"--set: unknown input {name!r}. {suggest(name, known)}")
        for owner in takers:
            changes[owner][name] = value
    changed = {owner: dataclasses.replace(originals[owner], **changes[owner]) for owner in changes}
    return changed.pop(""), changed
