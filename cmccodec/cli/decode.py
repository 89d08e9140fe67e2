"""`cmccodec decode`: a .cmc file to a table."""

import argparse
import csv
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import csv_text, refuse_other_kind, refuse_overwriting, replacing
from cmccodec.cli._frame_table import FrameTable, read_frame_table

_FIRST_COLUMNS = ("segment", "start_s", "quality")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.cmc")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="a .csv or .npz file (default: CSV on standard output)",
    )
    parser.add_argument(
        "--time",
        action="store_true",
        help="add the column 'time': each segment's start in ISO 8601, empty where it is unknown",
    )


def run(args: argparse.Namespace) -> None:
    output = None if args.output in (None, "-") else Path(args.output)
    if output:
        refuse_overwriting(output, [args.input])
        if output.suffix.lower() not in ("", ".csv", ".npz"):
            raise CodecError(f"cannot write {output.suffix} files; name a .csv or .npz file")
    table = read_frame_table(args.input)
    if output:
        refuse_other_kind(output, "a table of decoded features", _is_decoded)
    _tell_what_is_absent(table, args.input)
    times = _format_times(table, args.input) if args.time else None
    if output is None:
        _write_csv(table, times, sys.stdout)
        return
    with replacing(output) as scratch:
        if output.suffix.lower() == ".npz":
            _write_npz(table, times, scratch)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                _write_csv(table, times, file)


def _is_decoded(path: Path) -> bool:
    if zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return "feature_names.npy" in archive.namelist()
    with path.open("rb") as file:
        return ",".join(_FIRST_COLUMNS).encode() in file.read(32)


def _tell_what_is_absent(table: FrameTable, name: str) -> None:
    if not len(table):
        notify(f"{name} holds no frames")
    if table.n_lost:
        notify(
            f"{name} has gaps: no row for {table.n_lost} of {len(table) + table.n_lost} segments"
        )
    if table.n_runs > 1:
        notify(
            f"{name} holds {table.n_runs} runs, and each counts segments and seconds from its own "
            "start; see the column 'run'"
        )


def _format_times(table: FrameTable, name: str) -> list[str]:
    # One width for all rows, since parsers of columns take their format from the first.
    times = [time.isoformat(timespec="microseconds") if time else "" for time in table.time]
    if n_unknown := times.count(""):
        notify(f"{name} gives no time for {n_unknown} of {len(times)} segments")
    return times


def _write_csv(table: FrameTable, times: list[str] | None, file: TextIO) -> None:
    """Columns that are not always there come last, so that the others keep their place."""
    extras: dict[str, list[int] | list[str]] = {}
    if table.n_runs > 1:
        extras["run"] = table.run.tolist()
    if times is not None:
        extras["time"] = times
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*_FIRST_COLUMNS, *map(csv_text, table.profile.feature_names), *extras])
    columns = table.segment, table.start_s, table.quality, table.values, *extras.values()
    for segment, start_s, quality, values, *rest in zip(*columns, strict=True):
        writer.writerow([int(segment), float(start_s), str(quality), *values.tolist(), *rest])


def _write_npz(table: FrameTable, times: list[str] | None, path: Path) -> None:
    extras: dict[str, Any] = {} if times is None else {"time": np.array(times, dtype=str)}
    with path.open("wb") as file:
        np.savez_compressed(
            file,
            segment=table.segment,
            start_s=table.start_s,
            quality=table.quality,
            run=table.run,
            values=table.values,
            feature_names=np.array(table.profile.feature_names),
            **extras,
        )
