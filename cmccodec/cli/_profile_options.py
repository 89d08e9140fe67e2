"""The flags that choose channels and rates and make a profile, which `encode` and `send` share."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmccodec._support.errors import CodecError
from cmccodec.cli._console import name_list

if TYPE_CHECKING:
    from cmccodec.profile import Profile
    from cmccodec.recordings import RecordedSignal, Signals

# These go to `Profile.paper` as they are; one that is not given keeps its default there.
_PLAIN_SETTINGS = ("segment", "hop", "bits", "coding", "bands", "estimator", "window", "mains")
_FIXED_BY_A_PROFILE = (
    *("eeg", "emg", "pairs", "reference", "laplacian", "no_rectify"),
    *("eeg_adc_bits", "emg_adc_bits", *_PLAIN_SETTINGS),
)


def add_signal_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("channels and rates").add_argument
    for kind in ("eeg", "emg"):
        add(
            f"--{kind}",
            type=name_list,
            action="extend",
            metavar="A,B",
            help=f"{kind.upper()} channels (default: all of that type)",
        )
    add("--emg-file", type=Path, metavar="REC", help="the recording of the EMG, if it is separate")
    add(
        "--emg-offset",
        type=float,
        metavar="S",
        help="how long after the EEG --emg-file starts (default: by their timestamps)",
    )
    add(
        "--rate",
        type=float,
        metavar="HZ",
        help="the sampling rate, if the file's is absent or wrong",
    )
    add("--emg-rate", type=float, metavar="HZ", help="the EMG's own sampling rate")
    add(
        "--ignore-times",
        action="store_true",
        default=None,
        help="take each row as the next sample, whatever the time stamps and counters say",
    )


def add_profile_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("codec settings").add_argument
    add("--profile", type=Path, metavar="P.json", help="take the channels and settings from here")
    add("--segment", type=float, metavar="S", help="seconds in a segment (default: 4)")
    add(
        "--hop",
        type=float,
        metavar="S",
        help="seconds between segments' starts (default: a segment)",
    )
    add("--bits", type=int, metavar="N", help="bits a value, 1 to 10 (default: 6)")
    add("--coding", choices=("fixed", "huffman", "range"), help="entropy coding (default: fixed)")
    add("--pairs", type=_pairs, metavar="EEG:EMG,...", help="channel pairs (default: every pair)")
    add(
        "--bands",
        type=_bands,
        metavar="NAME=LOW-HIGH,...",
        help="bands in Hz, such as beta=13-30,gamma=30-80 (default: the paper's eight)",
    )
    add("--estimator", choices=("welch", "multitaper"), help="of the spectra (default: welch)")
    add("--window", type=float, metavar="S", help="seconds in a spectral window (default: 0.5)")
    add("--reference", choices=("average",), help="subtract the mean of the chosen EEG channels")
    add(
        "--laplacian",
        type=_laplacian,
        action="append",
        metavar="C3=A,B,...",
        help="subtract the mean of these neighbours from a channel; repeat for each channel",
    )
    add("--mains", type=int, choices=(50, 60), help="remove mains hum at this frequency")
    add("--no-rectify", action="store_true", default=None, help="do not rectify the EMG")
    for kind in ("eeg", "emg"):
        add(
            f"--{kind}-adc-bits",
            type=int,
            metavar="N",
            help=f"depth of the {kind.upper()} converter, for the compression ratios "
            "(default: as the file states, or else 12)",
        )


def is_json_file(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return path.suffix.lower() == ".json" or start.startswith(b"{")


def load_profile(args: argparse.Namespace) -> "Profile | None":
    """The profile of `--profile`, refusing any flag that it would override."""
    from cmccodec.profile import Profile

    if args.profile is None:
        return None
    given = [name for name in _FIXED_BY_A_PROFILE if getattr(args, name, None) is not None]
    if given:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        raise CodecError(
            f"--profile fixes the channels and settings, so {flags} would be ignored; "
            "leave out one or the other"
        )
    return Profile.load(args.profile)


def open_with_profile(
    args: argparse.Namespace, path: Path, profile: "Profile | None"
) -> "tuple[Signals, Profile]":
    """The signals of `path` that `profile` reads; without one, the flags choose and make it."""
    from cmccodec.recordings import open_signals
    from cmccodec.recordings.encoding import check_signals_fit

    if profile is None:
        eeg, emg = wanted_channels(args)
    else:
        eeg, emg = (list(each.channels) if each else [] for each in (profile.eeg, profile.emg))
        if not emg and (args.emg_file or args.emg_rate):
            raise CodecError("the profile reads no EMG, so --emg-file and --emg-rate have no use")
    signals = open_signals(
        path,
        eeg=eeg,
        emg=emg,
        emg_file=args.emg_file,
        rate=args.rate,
        emg_rate=args.emg_rate,
        emg_offset=args.emg_offset,
        ignore_times=bool(getattr(args, "ignore_times", False)),
    )
    if profile is None:
        if signals.eeg is None or signals.emg is None:
            absent = "EEG" if signals.eeg is None else "EMG"
            searched = args.emg_file if args.emg_file and signals.emg is None else path
            if args.emg_file:
                advice = "check that the EEG's recording comes first, and the EMG's as --emg-file"
            elif signals.eeg is None:
                advice = "give the EEG's recording first and this one as --emg-file"
            else:
                advice = "give its recording with --emg-file"
            raise CodecError(
                f"coherence needs EEG and EMG, and no channel of {searched.name} is known to be "
                f"{absent}. Name one with --{absent.lower()} (`cmccodec info` lists them), "
                f"or {advice}"
            )
        profile = paper_profile(args, signals.eeg, signals.emg)
    check_signals_fit(signals, profile)
    return signals, profile


def wanted_channels(args: argparse.Namespace) -> tuple[list[str] | None, list[str] | None]:
    """The EEG (with Laplacian neighbours last) and EMG that the flags name; None for all."""
    eeg, emg = _measured_eeg(args), args.emg
    if eeg == [] or emg == []:
        raise CodecError("--eeg and --emg need at least one channel name each")
    if args.reference and args.laplacian:
        raise CodecError("choose --reference average or --laplacian, not both")
    if emg is None and args.pairs:
        emg = _distinct(name for _, name in args.pairs)
    if eeg is not None and args.laplacian:
        eeg = _distinct([*eeg, *(name for _, around in args.laplacian for name in around)])
    return eeg, emg


def paper_profile(
    args: argparse.Namespace, eeg: "RecordedSignal", emg: "RecordedSignal"
) -> "Profile":
    """The paper's codec with the flags' settings, for the channels that `wanted_channels` gave."""
    from cmccodec.profile import Profile
    from cmccodec.recordings.names import find_name

    def spelt(name: str, signal: "RecordedSignal") -> str:
        where = f"the chosen {'EEG' if signal is eeg else 'EMG'}"
        return signal.channels[find_name(name, signal.channels, where=where)]

    settings: dict[str, Any] = {name: getattr(args, name) for name in _PLAIN_SETTINGS}
    settings["eeg_adc_bits"] = eeg.adc_bits if args.eeg_adc_bits is None else args.eeg_adc_bits
    settings["emg_adc_bits"] = emg.adc_bits if args.emg_adc_bits is None else args.emg_adc_bits
    settings["reference"] = args.reference
    measured = eeg.channels
    if args.laplacian:
        measured = eeg.channels[: len(_distinct(_measured_eeg(args) or eeg.channels))]
        settings["reference"] = {
            spelt(centre, eeg): [spelt(name, eeg) for name in around]
            for centre, around in args.laplacian
        }
    if args.pairs:
        settings["pairs"] = [(spelt(a, eeg), spelt(b, emg)) for a, b in args.pairs]
    return Profile.paper(
        eeg=measured,
        emg=emg.channels,
        eeg_rate=eeg.rate,
        emg_rate=emg.rate,
        rectify=not args.no_rectify,
        **{name: value for name, value in settings.items() if value is not None},
    )


def _measured_eeg(args: argparse.Namespace) -> list[str] | None:
    """The EEG channels whose coherence is wanted, or whose average is the reference."""
    if args.eeg is not None or args.reference:
        return args.eeg
    if args.pairs:
        return _distinct(name for name, _ in args.pairs)
    return _distinct(centre for centre, _ in args.laplacian) if args.laplacian else None


def _distinct(names: Iterable[str]) -> list[str]:
    first_spellings: dict[str, str] = {}
    for name in names:
        first_spellings.setdefault(name.casefold(), name)
    return list(first_spellings.values())


def _matches(pattern: str, items: Sequence[str], example: str) -> list[re.Match[str]]:
    found = [match for item in items if (match := re.fullmatch(pattern, item))]
    if not items or len(found) < len(items):
        raise argparse.ArgumentTypeError(f"cannot read {','.join(items)!r}; write it as {example}")
    return found


def _pairs(text: str) -> list[tuple[str, str]]:
    found = _matches(r"([^:]+):(.+)", name_list(text), "C3:BR,C4:FD")
    return [(match[1].strip(), match[2].strip()) for match in found]


def _bands(text: str) -> dict[str, tuple[float, float]]:
    hertz = r"\s*(\d+(?:\.\d*)?)\s*"
    found = _matches(rf"([^=:]+)[=:]{hertz}-{hertz}", name_list(text), "beta=13-30,gamma=30-80")
    bands = {match[1].strip(): (float(match[2]), float(match[3])) for match in found}
    if len(bands) < len(found):
        raise argparse.ArgumentTypeError(f"two bands in {text!r} have the same name")
    return bands


def _laplacian(text: str) -> tuple[str, list[str]]:
    (match,) = _matches(r"([^=]+)=(.+)", [text], "C3=FC5,FC1,CP5,CP1")
    return match[1].strip(), name_list(match[2])
