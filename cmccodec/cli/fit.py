"""`cmccodec fit`: fit a profile and a classifier to labelled recordings."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from cmccodec._support.errors import CodecError
from cmccodec.cli._console import name_list, printable, tell
from cmccodec.cli._dataset_options import add_dataset_arguments, dataset_from
from cmccodec.cli._recogniser_options import add_recogniser_arguments
from cmccodec.learning.classifiers import CLASSIFIER_NAMES, DEFAULT_CLASSIFIER

if TYPE_CHECKING:
    from cmccodec.datasets import Dataset
    from cmccodec.learning import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Writes profile.json, classifier.json and account.txt into DIR, or with several subjects "
        "into a folder for each. Without --budget, a recogniser's own features are sent."
    )
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="folder to write")
    parser.add_argument("--budget", metavar="BITS", type=int, help="most bits that a frame takes")
    parser.add_argument(
        "--classifier",
        metavar="NAME",
        choices=CLASSIFIER_NAMES,
        help=f"{', '.join(CLASSIFIER_NAMES)} (default: {DEFAULT_CLASSIFIER})",
    )
    parser.add_argument("--task", help="which labels to learn (default: the data set's first)")
    parser.add_argument("--pool", action="store_true", help="fit one model to all the subjects")
    parser.add_argument("--segment", metavar="S", type=float, help="seconds in a segment")
    parser.add_argument("--hop", metavar="S", type=float, help="seconds between segments' starts")
    parser.add_argument(
        "--bits", metavar="N", type=int, help="without --budget, the bits of each value"
    )
    parser.add_argument("--seed", type=int, default=0, help="for all random choices (default: 0)")
    parser.add_argument("--mains", type=int, choices=(50, 60), help="remove hum at this frequency")
    add_dataset_arguments(parser)
    sender = parser.add_argument_group("the sender")
    sender.add_argument(
        "--batch",
        metavar="N",
        type=int,
        default=1,
        help="frames a packet: above 1, each is coded given the one before (default: 1)",
    )
    sender.add_argument(
        "--target",
        choices=("c",),
        help="keep to what `cmccodec export` can write and a microcontroller can afford",
    )
    sender.add_argument(
        "--drop-unread", action="store_true", help="ask only for the channels that are read"
    )
    search = parser.add_argument_group("the search (in a feature's name, * stands for any text)")
    for flag, meaning in (
        ("--features", "search among these only, such as 'log_mav:*,ar*'"),
        ("--keep", "always send these as they are, such as cmc:C3:BR:beta"),
    ):
        search.add_argument(
            flag, metavar="A,B", type=name_list, action="extend", default=[], help=meaning
        )
    search.add_argument(
        "--keep-bits",
        metavar="N",
        type=int,
        default=4,
        help="least bits of each kept feature (default: 4)",
    )
    search.add_argument(
        "--max-features", metavar="N", type=int, help="compute at most N features for a frame"
    )
    search.add_argument(
        "--no-projection", action="store_true", help="send only features, so values stay readable"
    )
    add_recogniser_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.budget is None and args.classifier is None and args.inputs is None:
        raise CodecError(
            "give --budget BITS to search for a profile, or --classifier NAME to send that "
            "classifier's own features"
        )
    output = Path(args.output)
    _check_folder(output)
    dataset = dataset_from(args, seed=args.seed)
    if args.task is None and len(dataset.tasks) > 1:
        first, *others = dataset.tasks
        tell(f"fitting the task {first}; --task can also choose {' or '.join(others)}")
    if args.pool or len(dataset.subjects) == 1:
        result = _fit(args, dataset, None)
        result.save(output)
        print(printable(result.account), end="")
        tell(f"wrote {output}; encode with --profile {output / 'profile.json'}")
    else:
        _fit_each_subject(args, dataset, output)


def _fit_each_subject(args: argparse.Namespace, dataset: "Dataset", output: Path) -> None:
    from cmccodec.learning.units import count_units

    folders = {subject: output / _folder_name(subject) for subject in dataset.subjects}
    for folder in folders.values():
        _check_folder(folder)
    tell(f"fitting a model for each of {len(folders)} subjects; --pool fits one for them all")
    results = {}
    for subject in folders:
        try:
            results[subject] = _fit(args, dataset, subject)
        except CodecError as error:
            raise CodecError(
                f"subject {subject}: {error}. To fit only the others, name them in --subjects"
            ) from None
    # Nothing is written unless all fit, and a closed pipe must not stop the saving half way.
    for subject, result in results.items():
        result.save(folders[subject])
    width = max(len("subject"), *map(len, folders))
    units = {
        subject: count_units(result.held_out.unit, result.held_out.n_units)
        for subject, result in results.items()
    }
    units_width = max(map(len, units.values()))
    print(f"{'subject':{width}}  balanced  accuracy   bits  {'units':{units_width}}  folder")
    for subject, result in results.items():
        score = result.held_out
        figures = (
            f"{score.balanced_accuracy:8.1%}  {score.accuracy:8.1%}  {score.payload_bits:5.1f}"
        )
        doubt = "" if score.beats_chance else f"  ({score.verdict})"
        row = f"{subject:{width}}  {figures}  {units[subject]:{units_width}}  {folders[subject]}"
        print(printable(row + doubt))
    tell("scores are on held-out trials; each folder's account.txt says more")


def _fit(args: argparse.Namespace, dataset: "Dataset", subject: str | None) -> "Fit":
    from tqdm import tqdm

    from cmccodec.learning import fit

    label = "fitting" if subject is None else printable(f"subject {subject}")
    with tqdm(desc=label, unit="fit", leave=False, disable=None) as bar:

        def show(done: int, total: int) -> None:
            bar.total, bar.n = total, done
            bar.refresh()

        return fit(
            dataset,
            budget=args.budget,
            subject=subject,
            pool=args.pool,
            task=args.task,
            classifier=args.classifier or DEFAULT_CLASSIFIER,
            class_weight=args.class_weight,
            features=args.features,
            max_features=args.max_features,
            keep=args.keep,
            keep_bits=args.keep_bits,
            projection=not args.no_projection,
            drop_unread=args.drop_unread,
            batch=args.batch,
            target=args.target,
            inputs=args.inputs,
            jitter=args.jitter,
            bits=args.bits,
            segment=args.segment,
            hop=args.hop,
            mains=args.mains,
            seed=args.seed,
            progress=show,
        )


def _check_folder(folder: Path) -> None:
    """Refuse before the work, not after it."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise CodecError(f"{nearest} is a file; name a folder for the model")


def _folder_name(subject: str) -> str:
    """A subject comes from a user's manifest, and must not lead out of the output folder."""
    name = quote(subject, safe=" ")
    return "%2E" + name[1:] if name.startswith(".") else name
