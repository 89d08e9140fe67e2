"""The arguments that choose a data set, for the commands that need labelled trials."""

import argparse
from typing import TYPE_CHECKING

from cmccodec.cli._console import name_list

if TYPE_CHECKING:
    from cmccodec.datasets import Dataset


def add_dataset_arguments(parser: argparse.ArgumentParser, *, default: str | None = None) -> None:
    """Add DATASET, --data, --subjects, --eeg, --emg, --rate, --emg-rate and --ignore-times.

    With a `default`, DATASET may be left out.
    """
    parser.add_argument(
        "dataset",
        metavar="DATASET",
        nargs="?" if default else None,
        default=default,
        help="simulated, simulated-wide, way, gestures, myo, 3dc, gforce, a manifest CSV or a "
        + "BIDS root"
        + (f" (default: {default})" if default else ""),
    )
    group = parser.add_argument_group("data set")
    group.add_argument(
        "--data", metavar="PATH", help="folder or zip archive that holds it (default: download)"
    )
    group.add_argument(
        "--subjects",
        metavar="A,B",
        type=name_list,
        help="subjects, or 'all' (default: 7 for way, 1 if simulated, else all)",
    )
    group.add_argument("--eeg", metavar="A,B", type=name_list, help="EEG channels to use")
    group.add_argument("--emg", metavar="A,B", type=name_list, help="EMG channels to use")
    group.add_argument(
        "--rate", metavar="HZ", type=float, help="rate of a manifest's recordings that state none"
    )
    group.add_argument("--emg-rate", metavar="HZ", type=float, help="the EMG's rate, if it differs")
    group.add_argument(
        "--ignore-times",
        action="store_true",
        help="take each row of a manifest's recordings as the next sample, whatever its time stamp",
    )


def dataset_from(args: argparse.Namespace, *, seed: int = 0) -> "Dataset":
    """The data set that the arguments choose. `seed` draws the simulated ones."""
    from cmccodec.datasets import load_dataset

    return load_dataset(
        args.dataset,
        data=args.data,
        subjects=args.subjects,
        eeg=args.eeg,
        emg=args.emg,
        rate=args.rate,
        emg_rate=args.emg_rate,
        ignore_times=args.ignore_times,
        seed=seed,
    )
