"""`cmccodec bench`: accuracy against bits on a labelled data set, and what to send."""

import argparse
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.output import refuse_overwriting
from cmccodec.cli._console import name_list, printable, tell
from cmccodec.cli._dataset_options import add_dataset_arguments, dataset_from
from cmccodec.cli._recogniser_options import add_recogniser_arguments

if TYPE_CHECKING:
    from cmccodec.datasets import Dataset

_LONGEST_RANGE = 1000
_MOST_IMPLIED_PAIRS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from cmccodec.evaluation.study import METHODS
    from cmccodec.learning.classifiers import CLASSIFIER_NAMES

    add_dataset_arguments(parser, default="simulated")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="folder for the results and report"
    )

    group = parser.add_argument_group("what to compare (lists; the defaults suit the data set)")

    def add_list(flag: str, dest: str, metavar: str, kind: Callable[..., Any], text: str) -> None:
        group.add_argument(flag, dest=dest, metavar=metavar, type=kind, action="extend", help=text)

    add_list("--method", "methods", "A,B", name_list, ", ".join(METHODS))
    add_list("--classifier", "classifiers", "A,B", name_list, ", ".join(CLASSIFIER_NAMES))
    group.add_argument(
        "--profile",
        dest="profiles",
        metavar="P.json",
        action="append",
        help="also score this profile, or the one in this model's folder; repeat for more",
    )
    add_list("--task", "tasks", "A,B", name_list, "tasks of the data set (default: all)")
    add_list("--pairs", "pairs", "EEG:EMG,...", name_list, "channel pairs, the main one first")
    add_list("--segment", "segments", "S,S", _numbers, "segment lengths in seconds")
    add_list("--bits", "bits", "N,N-M", _whole_numbers, "bits a value, from 1 to 10")
    add_list("--coding", "codings", "A,B", name_list, "fixed, huffman, range")
    add_list("--budget", "budgets", "N,N", _whole_numbers, "bits a segment, for the method fitted")
    add_list("--wavelet-rate", "wavelet_rates", "R,R", _numbers, "bits a sample, for wavelet")
    group.add_argument("--hop", metavar="S", type=float, help="seconds from a segment to the next")
    group.add_argument("--mains", type=int, choices=(50, 60), help="remove hum at this frequency")
    add_recogniser_arguments(parser)

    group = parser.add_argument_group("validation")
    splits = "group, published, given, time, stratified, subject (default: the data set's own)"
    add_list("--split", "splits", "A,B", name_list, splits)
    group.add_argument(
        "--train-cycles", metavar="N", type=int, help="train on the first N cycles of myo or 3dc"
    )
    group.add_argument(
        "--keep-marked", action="store_true", help="score segments that have a quality mark too"
    )
    group.add_argument(
        "--shuffle-labels", action="store_true", help="a control: every score should be chance"
    )
    group.add_argument(
        "--permutations",
        metavar="N",
        type=int,
        help="most refits for a p-value; 0 for no p-values (default: 99)",
    )
    group.add_argument("--seed", metavar="N", type=int, default=0, help="default: 0")

    group = parser.add_argument_group("the link")
    group.add_argument(
        "--batch",
        metavar="N",
        type=int,
        help="frames a packet; the method fitted may code across them (default: 1)",
    )
    add_list("--loss", "loss_rates", "P,P", _numbers, "shares lost, at random and in bursts")
    group.add_argument("--burst", metavar="N", type=float, help="mean packets a burst (default: 8)")
    group.add_argument(
        "--max-payload", metavar="BYTES", type=int, help="fragment larger frames on the lossy link"
    )

    group = parser.add_argument_group("running")
    group.add_argument(
        "--jobs", metavar="N", type=int, help="processes (default: one a core, up to 8)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(args: argparse.Namespace) -> None:
    from cmccodec.evaluation import Study, run_study
    from cmccodec.evaluation.results import FILES, check_folder

    output = Path(args.output)
    check_folder(output)
    for name in FILES:
        refuse_overwriting(output / name, [args.dataset, *(args.profiles or [])])
    given = {field.name: getattr(args, field.name) for field in fields(Study)}
    # Checked before anything is downloaded. Only the pairs need the data set.
    study = Study(**{k: v for k, v in given.items() if v is not None and k != "pairs"})
    dataset = dataset_from(args, seed=args.seed)
    study = replace(study, pairs=tuple(_pairs(args, dataset)))
    running = {"jobs": args.jobs, "scheduler": args.scheduler}
    running["data_arguments"] = _data_arguments(args)
    try:
        results = run_study(dataset, study, cache=output / "cache", progress=True, **running)
    except KeyboardInterrupt:
        tell("finished work is kept; run the same command again to resume")
        raise
    results.save(output)
    tell(f"wrote {output / 'report.html'} and {output / 'results.csv'}")
    print(printable(str(results)))


def _data_arguments(args: argparse.Namespace) -> list[str]:
    """The words that chose the data set, for the command that the results suggest."""
    parser = argparse.ArgumentParser()
    add_dataset_arguments(parser)
    words = [args.dataset]
    for name, default in vars(parser.parse_args([""])).items():
        if name != "dataset" and (value := getattr(args, name)) != default:
            words.append(f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return words


def _pairs(args: argparse.Namespace, dataset: "Dataset") -> list[tuple[str, str]]:
    """Those of --pairs, or else all that --eeg and --emg make."""
    if args.pairs:
        return [_pair(text, dataset) for text in args.pairs]
    if not (dataset.eeg and dataset.emg and (args.eeg or args.emg)):
        return []
    main_eeg, main_emg = dataset.pairs[0]
    eeg = dataset.eeg.channels if args.eeg else [main_eeg]
    emg = dataset.emg.channels if args.emg else [main_emg]
    if len(eeg) * len(emg) > _MOST_IMPLIED_PAIRS:
        notify(
            f"these channels make {len(eeg) * len(emg)} pairs, more than {_MOST_IMPLIED_PAIRS}, so "
            f"methods for one pair get only {main_eeg}:{main_emg}; name others with --pairs"
        )
        return [(main_eeg, main_emg)]
    return list(product(eeg, emg))


def _pair(text: str, dataset: "Dataset") -> tuple[str, str]:
    if not (dataset.eeg and dataset.emg):
        raise CodecError(f"--pairs needs EEG and EMG, and {dataset.name} has only one of them")
    # A channel's own name may hold a colon.
    known = {f"{a}:{b}": (a, b) for a, b in product(dataset.eeg.channels, dataset.emg.channels)}
    eeg, colon, emg = text.partition(":")
    if not colon:
        raise CodecError(f"--pairs takes EEG:EMG, got {text!r}. {suggest(text, known)}")
    return known.get(text, (eeg, emg))


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers like 0.5,1,2, got {text!r}") from None


def _whole_numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for each in text.split(","):
        first, dash, last = (part.strip() for part in each.partition("-"))
        last = last if dash else first
        if not (
            first.isdecimal() and last.isdecimal() and 0 <= int(last) - int(first) < _LONGEST_RANGE
        ):
            raise argparse.ArgumentTypeError(f"expected whole numbers like 2,4-6, got {text!r}")
        numbers += range(int(first), int(last) + 1)
    return numbers
