"""`cmccodec encode`: recordings to .cmc files."""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError
from cmccodec._support.output import refuse_other_kind, refuse_overwriting, replacing
from cmccodec.cli import _profile_options as options
from cmccodec.cli._console import describe_error, printable, tell
from cmccodec.cli._summaries import chance_rows, figure, listed, print_rows, say, segments_text

if TYPE_CHECKING:
    from cmccodec.profile import Profile
    from cmccodec.recordings import EncodingReport, Signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="REC",
        help="EDF, BDF, BrainVision, EEGLAB, FIF, XDF, Spike2 .smr, AcqKnowledge .acq, C3D, "
        "WFDB .hea, MAT, NPY, NPZ, .xlsx or a text table",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT.cmc",
        help="the file to write; for several recordings, the folder",
    )
    parser.add_argument(
        "--save-profile", type=Path, metavar="P.json", help="also write the profile that was used"
    )
    time = parser.add_mutually_exclusive_group()
    time.add_argument(
        "--start-time",
        type=_date_and_time,
        metavar="ISO",
        help="when the first sample was taken, such as 2024-02-01T13:05:00+01:00; the zone is "
        "optional (default: as the recording says)",
    )
    time.add_argument(
        "--no-time", action="store_true", help="store no date or time, which can identify a person"
    )
    options.add_signal_options(parser)
    options.add_profile_options(parser)


def _date_and_time(text: str) -> datetime:
    try:
        # A date alone would invent midnight.
        time = datetime.fromisoformat(text) if len(text) > len("2024-02-01") else None
    except ValueError:
        time = None
    if time is None:
        raise argparse.ArgumentTypeError(
            f"cannot read {text!r}; write the date and time as 2024-02-01T13:05:00"
        )
    return time


def run(args: argparse.Namespace) -> int:
    profile = options.load_profile(args)
    outputs = _outputs(args)
    if len(outputs) == 1:
        _encode(args, args.recordings[0], outputs[0], profile)
        return 0
    n_failed = 0
    for path, output in zip(args.recordings, outputs, strict=True):
        try:
            # Entering this forgets the warnings shown so far, so each file gets its own.
            with warnings.catch_warnings():
                _encode(args, path, output, profile)
        except BrokenPipeError:
            raise
        except (CodecError, OSError) as error:
            message = describe_error(error)
            tell(f"error: {message}" if str(path) in message else f"error: {path}: {message}")
            n_failed += 1
    tell(f"{len(outputs) - n_failed} of {len(outputs)} recordings encoded")
    return 1 if n_failed else 0


def _outputs(args: argparse.Namespace) -> list[Path]:
    paths: Sequence[Path] = args.recordings
    output = Path(args.output)
    if len(paths) == 1 and not output.is_dir() and not args.output.endswith(("/", "\\")):
        return [output]
    if len(paths) > 1 and (args.emg_file or args.save_profile):
        raise CodecError(f"--emg-file and --save-profile need one recording, not {len(paths)}")
    if len(paths) > 1 and args.start_time:
        raise CodecError(f"--start-time needs one recording, not {len(paths)}")
    if not output.is_dir() and (output.exists() or output.suffix.lower() == ".cmc"):
        raise CodecError(f"for {len(paths)} recordings, -o must name a folder, not {output}")
    names = [path.stem for path in paths]
    # Recordings that share a name are told apart by their suffix, or else by their folder.
    for longer in (
        lambda path: path.name,
        lambda path: f"{path.resolve().parent.name}-{path.name}",
    ):
        counts = Counter(name.casefold() for name in names)
        names = [
            longer(path) if counts[name.casefold()] > 1 else name
            for path, name in zip(paths, names, strict=True)
        ]
    name, count = Counter(name.casefold() for name in names).most_common(1)[0]
    if count > 1:
        raise CodecError(f"{count} recordings would be written to {name}.cmc; encode them apart")
    output.mkdir(parents=True, exist_ok=True)
    return [output / f"{name}.cmc" for name in names]


def _encode(args: argparse.Namespace, path: Path, output: Path, given: "Profile | None") -> None:
    from tqdm import tqdm

    from cmccodec.recordings import encode_recording

    inputs = [*args.recordings, *filter(None, [args.emg_file, args.profile])]
    _check_targets(output, args.save_profile, inputs)
    signals, profile = options.open_with_profile(args, path, given)
    with ExitStack() as stack:
        if args.save_profile:
            refuse_overwriting(args.save_profile, signals.files)
            profile.save(stack.enter_context(replacing(args.save_profile)))
        is_terminal = sys.stderr.isatty()
        bar = tqdm(
            total=int(signals.duration),
            desc=printable(path.name),
            bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} s of signal [{elapsed}<{remaining}]",
            leave=not is_terminal,
            # A log keeps every redraw, so it gets few.
            delay=1 if is_terminal else 10,
            mininterval=0.2 if is_terminal else 10,
        )
        stack.enter_context(bar)
        report = encode_recording(
            signals,
            profile,
            output,
            progress=lambda seconds: bar.update(int(seconds) - bar.n),
            time=args.start_time or not args.no_time,
        )
    say(f"{path} -> {output}")
    print_rows([*_signal_rows(args, signals, profile), *_result_rows(report, profile)])


def _check_targets(output: Path, profile_output: Path | None, inputs: Sequence[Path]) -> None:
    from cmccodec.container import is_cmc_file

    refuse_overwriting(output, inputs)
    # `-o *.edf` makes the first recording the output, and so no longer an input.
    refuse_other_kind(output, "a .cmc file", is_cmc_file)
    if output.suffix.lower() in (".csv", ".npz"):
        raise CodecError(
            f"encode writes a .cmc file, not {output.suffix}; `cmccodec decode` makes the table"
        )
    if profile_output:
        refuse_overwriting(profile_output, inputs)
        if profile_output.resolve() == output.resolve():
            raise CodecError(f"-o and --save-profile both name {output}")
        refuse_other_kind(profile_output, "a profile", options.is_json_file)


def _signal_rows(
    args: argparse.Namespace, signals: "Signals", profile: "Profile"
) -> list[tuple[str, str]]:
    rows = []
    for kind, used in profile.signals.items():
        found = getattr(signals, kind)
        if args.profile:
            differs = found.adc_bits not in (None, used.adc_bits)
            basis = "from the profile" + (f"; the file states {found.adc_bits}" if differs else "")
        elif getattr(args, f"{kind}_adc_bits") is not None:
            basis = "given"
        else:
            basis = "header" if found.adc_bits else f"assumed; set with --{kind}-adc-bits"
        rate = f"{found.rate:.7g} Hz ({found.rate_source})"
        rows.append(
            (kind.upper(), f"{listed(found.channels)} at {rate}, {used.adc_bits} bits ({basis})")
        )
    if args.start_time:
        rows.append(("start", f"{args.start_time.isoformat()} (given)"))
    elif signals.start and not args.no_time:
        rows.append(("start", f"{signals.start.isoformat()} (recording; --no-time leaves it out)"))
    if signals.trials:
        rows.append(("trials", f"{len(signals.trials)}, each a run of its own"))
    return rows


def _result_rows(report: "EncodingReport", profile: "Profile") -> list[tuple[str, str]]:
    stats = report.stats
    seconds = stats.frames * profile.hop

    def cost(bits: int, ratio: float, name: str) -> str:
        return (
            f"{-(-bits // 8)} bytes, {figure(bits / stats.frames)} bits a segment, "
            f"{figure(bits / seconds)} bit/s; compression ratio ({name} CR) {figure(ratio)}"
        )

    rows = [
        ("segments", segments_text(stats.frames, profile, report.n_marked, report.marks)),
        ("values", f"{len(profile.values)} a segment, {profile.coding} coding"),
        ("payload", cost(stats.payload_bits, stats.cr_payload, "payload")),
        ("on air", cost(stats.air_bits, stats.cr_air, "on-air")),
        ("file", f"{report.file_bytes} bytes"),
        *chance_rows(profile),
    ]
    if stats.unused_seconds > 0:
        rows.append(("unused tail", f"{stats.unused_seconds:.4g} s, too short for another segment"))
    return rows
