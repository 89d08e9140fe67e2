"""`cmccodec predict`: label a .cmc file, or a live source, with a stored model."""

import argparse
import csv
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import csv_text, refuse_other_kind, refuse_overwriting, replacing
from cmccodec.cli._frame_table import FrameTable, read_frame_table
from cmccodec.cli._source_options import add_source_arguments, has_source, source_from
from cmccodec.container import FileReader
from cmccodec.learning.model import CLASSIFIER_FILE, Model
from cmccodec.learning.voting import MajorityVote
from cmccodec.profile import PROFILE_FILE

_COLUMNS = ("segment", "start_s", "quality", "label")
_FOR_EITHER = ("command", "handler", "input", "model", "output", "json", "vote")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN.cmc", nargs="?", help="or name a live source")
    parser.add_argument("--model", metavar="DIR", required=True, help="what `cmccodec fit` wrote")
    parser.add_argument(
        "--vote",
        metavar="N",
        type=int,
        default=1,
        help="give the commonest of the last N labels (default: 1)",
    )
    parser.add_argument(
        "--json", action="store_true", help="write JSON lines, as a live source does, not CSV"
    )
    parser.add_argument(
        "-o", "--output", metavar="OUT", help="where a file's labels go (default: standard output)"
    )
    parser.add_argument(
        "--duration", metavar="S", type=float, help="stop a live source after this much signal"
    )
    add_source_arguments(parser, required=False)


def run(args: argparse.Namespace) -> None:
    if (args.input is not None) == has_source(args):
        raise CodecError("name either a .cmc file or a live source (--board, --replay or --stdin)")
    model = Model.load(args.model)
    output = None if args.output in (None, "-") else Path(args.output)
    if args.input is not None:
        _label_file(args, model, output)
    elif output:
        raise CodecError("live labels go to standard output as they come; redirect them with >")
    else:
        _label_live(args, model)


def _label_live(args: argparse.Namespace, model: Model) -> None:
    from cmccodec.gateway.live import Prediction, predict_live

    def show(prediction: Prediction) -> None:
        print(json.dumps(prediction._asdict()), flush=True)

    with source_from(args, profile=model.profile) as source:
        predict_live(source, model, show, vote=args.vote, duration=args.duration)


def _label_file(args: argparse.Namespace, model: Model, output: Path | None) -> None:
    for name, value in vars(args).items():
        if value is not None and name not in _FOR_EITHER:
            raise CodecError(f"--{name.replace('_', '-')} goes with a live source, not with a file")
    if output:
        folder = Path(args.model) if Path(args.model).is_dir() else Path(args.model).parent
        stored = (args.model, folder / PROFILE_FILE, folder / CLASSIFIER_FILE)
        refuse_overwriting(output, [args.input, *stored])
        refuse_other_kind(output, "a table of labels", _holds_labels)
    voter = MajorityVote(args.vote)
    model.check_profile(FileReader(args.input).profile, args.input)
    table = read_frame_table(args.input)
    if not len(table):
        notify(f"{args.input} holds no frames")
    if table.n_lost:
        starts = f", nor for {table.n_lost_at_starts} that began later runs"
        notify(
            f"{args.input} has gaps: no label for {table.n_lost - table.n_lost_at_starts} segments "
            f"between frames{starts * bool(table.n_lost_at_starts)}"
        )
    columns = _COLUMNS + ("run",) * (table.n_runs > 1)
    rows = (dict(zip(columns, row, strict=False)) for row in _rows(table, model, voter))
    if output is None:
        _write(rows, columns, sys.stdout, as_json=args.json)
        return
    with replacing(output) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        _write(rows, columns, file, as_json=args.json or output.suffix.lower() == ".jsonl")


def _holds_labels(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(64)
    return ",".join(_COLUMNS).encode() in start or start.startswith(b'{"segment"')


def _rows(table: FrameTable, model: Model, voter: MajorityVote) -> Iterator[tuple[Any, ...]]:
    """Votes do not reach across a gap or a restart."""
    columns = (table.segment, table.start_s, table.quality, table.run, table.restarts)
    expected = None
    for label, segment, start_s, quality, run_number, restarts in zip(
        model.predict(table.values).tolist(), *(each.tolist() for each in columns), strict=True
    ):
        if (restarts, segment) != expected:
            voter.reset()
        expected = restarts, segment + 1
        yield segment, start_s, quality, voter.push(label), run_number


def _write(
    rows: Iterator[dict[str, Any]], columns: tuple[str, ...], file: TextIO, *, as_json: bool
) -> None:
    if as_json:
        file.writelines(json.dumps(row) + "\n" for row in rows)
        return
    writer = csv.DictWriter(file, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"label": csv_text(row["label"])} for row in rows)
