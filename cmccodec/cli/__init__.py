"""The `cmccodec` command.

Each command is a module with `add_arguments(parser)` and `run(args)`, which returns an exit status
or None. Only the chosen one is imported, so that start-up stays quick.
"""

import argparse
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import TextIO

from cmccodec._support.errors import CodecError, Notice
from cmccodec._version import __version__
from cmccodec.cli._console import describe_error, tell
from cmccodec.cli._signals import handling

COMMANDS = {
    "demo": "encode, decode and plot a simulated recording",
    "encode": "turn recordings into .cmc files",
    "decode": "write the features in a .cmc file as CSV or NPZ",
    "info": "describe a .cmc file, a profile or a recording",
    "plot": "draw the features in a .cmc file over time",
    "bench": "measure compression ratio against accuracy on a labelled data set",
    "fit": "fit a profile and a classifier to a bit budget",
    "predict": "label frames with a fitted classifier",
    "record": "prompt for gestures and record them from a board",
    "link": "estimate whether a profile fits a radio link, and its cost",
    "send": "encode a live or replayed source and transmit it",
    "receive": "decode and store what senders transmit",
    "export": "write a profile's encoder as C, for a microcontroller",
}


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """The parser, with the options of `command` alone filled in."""
    parser = argparse.ArgumentParser(
        prog="cmccodec",
        description="Compress EEG and EMG to the few features that a task needs.",
        epilog="Start with: cmccodec demo",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cmccodec {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # Abbreviated flags would break users' scripts whenever a flag is added.
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == command:
            module = importlib.import_module(f"cmccodec.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(handler=module.run)
    return parser


def _discarding() -> TextIO:
    return open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123 (pathlib would slow start-up)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    # A service may be started with these closed.
    sys.stdout, sys.stderr = sys.stdout or _discarding(), sys.stderr or _discarding()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII terminal has no µ.
    # SIGTERM, as from `timeout`, would otherwise leave scratch files and workers behind.
    with warnings.catch_warnings(), handling(signal.SIGTERM, by=signal.default_int_handler):
        warnings.simplefilter("default", Notice)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            args = build_parser(arguments[0]).parse_args(arguments)
            status = args.handler(args) or 0
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader, such as `head`, has had enough; keep Python's last flush quiet too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (CodecError, OSError) as error:
            tell(f"error: {describe_error(error)}")
            return 1
        except KeyboardInterrupt:
            tell("interrupted")
            return 130
    return status
