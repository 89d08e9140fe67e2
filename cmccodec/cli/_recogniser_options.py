"""The arguments that shape a recogniser, for the commands that train one."""

import argparse


def add_recogniser_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --class-weight and --inputs (None if left out), and --jitter (0 if left out)."""
    parser.add_argument(
        "--class-weight",
        choices=("balanced",),
        help="make every class count the same in training, however rare it is "
        "(default: only the forests and xgboost do)",
    )
    group = parser.add_argument_group("a recogniser's own features")
    group.add_argument(
        "--inputs",
        choices=("amplitude", "wavelet", "ar", "crops", "random-crops"),
        help="what the classifier reads (default: wavelet for the RBF SVMs and the network, "
        "crops for forest and xgboost, else amplitude)",
    )
    group.add_argument(
        "--jitter",
        metavar="COPIES",
        type=int,
        nargs="?",
        const=25,
        default=0,
        help="add noisy copies of each training trial (25 if no number is given)",
    )
