"""`cmccodec export`: write a profile's encoder as C."""

import argparse
import inspect
import shlex
from pathlib import Path

from cmccodec.cli._console import printable
from cmccodec.export import export_c
from cmccodec.profile import PROFILE_FILE, Profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Writes a C99 library, a Makefile and a README into DIR. `make -C DIR` builds DIR/replay, "
        "which encodes files of float32 on this computer."
    )
    add = parser.add_argument
    add("profile", metavar="PROFILE|MODEL", help="a profile, or the folder of a fitted model")
    add("-o", "--output", metavar="DIR", required=True, help="folder to write")
    add("--batch", type=int, default=1, metavar="N", help="frames that may share a packet")
    add("--max-payload", type=int, metavar="BYTES", help="the largest packet (default: no limit)")
    add(
        "--max-lead",
        type=float,
        default=inspect.signature(export_c).parameters["max_lead"].default,
        metavar="S",
        help="how far one signal may be pushed ahead of the other (default: %(default)s)",
    )
    add(
        "--no-announcement",
        action="store_true",
        help="leave the profile's text out of flash; receivers then need --profile",
    )


def run(args: argparse.Namespace) -> None:
    profile = Profile.load(args.profile)
    size = export_c(
        profile,
        args.output,
        batch=args.batch,
        max_payload=args.max_payload,
        max_lead=args.max_lead,
        announcement=not args.no_announcement,
    )
    lines = [
        f"Wrote the C encoder of profile {profile.fingerprint[:8]} to {args.output}",
        f"On a Cortex-M4F it takes about {size.ram / 1000:.1f} kB of RAM and "
        f"{size.flash / 1000:.1f} kB of flash",
        f"Build its host program with: make -C {shlex.quote(args.output)}",
    ]
    if args.no_announcement:
        saved = shlex.quote(str(Path(args.output, PROFILE_FILE)))
        lines.append(f"Give receivers the profile: --profile {saved}")
    print(printable("\n".join(lines)))
