"""The arguments that choose a live source, for the commands that read one."""

import argparse
import sys
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError
from cmccodec.cli._console import name_list

if TYPE_CHECKING:
    from cmccodec.gateway import Source
    from cmccodec.profile import Profile

# The sources to which each flag applies.
_APPLIES_TO = {
    "board_option": ("board",),
    "board_command": ("board",),
    "timeout": ("board",),
    "speed": ("replay",),
    "emg_file": ("replay",),
    "emg_rate": ("replay",),
    "emg_offset": ("replay",),
    "ignore_times": ("replay",),
    "dtype": ("stdin",),
}


def add_source_arguments(
    parser: argparse.ArgumentParser, *, required: bool = True, channels: bool = True
) -> None:
    """Add --board, --replay and --stdin, with their settings.

    Set `channels` to False if the command adds --eeg, --emg, --rate and their like itself.
    """
    group = parser.add_argument_group("source")
    choice = group.add_mutually_exclusive_group(required=required)
    choice.add_argument(
        "--board",
        metavar="NAME",
        help="a BrainFlow board: synthetic, cyton, ganglion, ... or its id",
    )
    choice.add_argument("--replay", metavar="REC", help="play a recording as if it were live")
    choice.add_argument(
        "--stdin",
        metavar="N|A,B",
        type=name_list,
        help="read interleaved binary samples of N channels, or of these, from standard input",
    )
    group.add_argument(
        "--board-option",
        metavar="KEY=VALUE",
        action="append",
        help="a BrainFlow setting, such as serial_port=/dev/ttyUSB0; may be repeated",
    )
    group.add_argument(
        "--board-command",
        metavar="TEXT",
        action="append",
        help="send this to the board first, to set a gain or a rate; may be repeated",
    )
    group.add_argument(
        "--timeout", metavar="S", type=float, help="give up on a silent board (default: 5)"
    )
    group.add_argument(
        "--speed", metavar="X", type=float, help="replay at X times real time, or inf (default: 1)"
    )
    group.add_argument(
        "--dtype", metavar="TYPE", help="sample type of --stdin, such as float32 (default: int16)"
    )
    if channels:
        group.add_argument("--eeg", metavar="A,B", type=name_list, help="EEG channels")
        group.add_argument("--emg", metavar="A,B", type=name_list, help="EMG channels")
        group.add_argument(
            "--rate", metavar="HZ", type=float, help="rate, if the input states none"
        )
        group.add_argument("--emg-rate", metavar="HZ", type=float, help="the EMG's, if it differs")
        group.add_argument("--emg-file", metavar="REC", help="replay the EMG from this recording")


def has_source(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) is not None for name in ("board", "replay", "stdin"))


def source_from(args: argparse.Namespace, *, profile: "Profile | None" = None) -> "Source":
    """The source that the arguments choose. `profile` supplies the channels that they leave out."""
    from cmccodec.gateway import BoardSource, RawSource, ReplaySource
    from cmccodec.recordings import open_signals

    given = {name: value for name, value in vars(args).items() if value is not None}
    for name, sources in _APPLIES_TO.items():
        if name in given and not any(source in given for source in sources):
            raise CodecError(f"--{name.replace('_', '-')} goes with --{' or --'.join(sources)}")
    eeg, emg = (_channels(given, profile, kind) for kind in ("eeg", "emg"))
    if "board" in given:
        options = dict(map(_key_and_value, given.get("board_option", ())))
        return BoardSource(
            args.board,
            eeg=eeg,
            emg=emg,
            options=options,
            timeout=given.get("timeout", 5.0),
            commands=given.get("board_command", ()),
            rate=given.get("rate"),
        )
    if "replay" in given:
        keys = ("emg_file", "rate", "emg_rate", "emg_offset", "ignore_times")
        settings = {key: given[key] for key in keys if key in given}
        signals = open_signals(args.replay, eeg=eeg, emg=emg, **settings)
        return ReplaySource(signals, speed=given.get("speed", 1.0))
    rate = given.get("rate", profile and next(iter(profile.signals.values())).rate)
    if rate is None:
        raise CodecError("raw samples do not state their rate; give it with --rate HZ")
    if sys.stdin is None or sys.stdin.isatty():
        raise CodecError("--stdin reads binary samples; pipe them in, or redirect a file with <")
    is_count = len(args.stdin) == 1 and args.stdin[0].isdecimal()
    return RawSource(
        sys.stdin.buffer,
        channels=int(args.stdin[0]) if is_count else args.stdin,
        rate=rate,
        eeg=eeg,
        emg=emg,
        dtype=given.get("dtype", "int16"),
    )


def _channels(given: dict, profile: "Profile | None", kind: str) -> list[str] | None:
    if kind in given or profile is None:
        return given.get(kind)
    signal = getattr(profile, kind)
    return list(signal.channels) if signal else []


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise CodecError(f"--board-option takes KEY=VALUE, got {text!r}")
    return key.replace("-", "_"), value
