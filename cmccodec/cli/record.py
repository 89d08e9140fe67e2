"""`cmccodec record`: prompt for gestures, record them, and write a labelled manifest."""

import argparse
import shlex
import sys
from contextlib import closing
from typing import TYPE_CHECKING, Any

from cmccodec.cli._console import name_list, tell
from cmccodec.cli._source_options import add_source_arguments, source_from

if TYPE_CHECKING:
    from cmccodec.gateway.calibration import Prompt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gestures",
        metavar="A,B",
        type=name_list,
        required=True,
        help="what to prompt for, in order; rest is found between the holds",
    )
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=float,
        default=30.0,
        help="how long to record each gesture (default: 30)",
    )
    parser.add_argument(
        "--pause",
        metavar="S",
        type=float,
        default=3.0,
        help="time to get ready before each (default: 3)",
    )
    parser.add_argument("--append", action="store_true", help="add to the folder's recordings")
    parser.add_argument(
        "-o", "--output", metavar="DIR", required=True, help="for the recordings and manifest.csv"
    )
    for kind in ("eeg", "emg"):
        parser.add_argument(
            f"--{kind}-adc-bits",
            metavar="N",
            type=int,
            help=f"depth of the {kind.upper()} converter, by which raw bits are counted "
            "(default: as the source states)",
        )
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from cmccodec.gateway.calibration import record_gestures

    with source_from(args) as source, closing(_Prompter()) as prompter:
        manifest = record_gestures(
            source,
            args.gestures,
            args.output,
            seconds=args.seconds,
            pause=args.pause,
            append=args.append,
            eeg_adc_bits=args.eeg_adc_bits,
            emg_adc_bits=args.emg_adc_bits,
            prompt=prompter.show,
        )
    print(manifest)
    tell(f"Next: cmccodec fit {shlex.quote(str(manifest))} --classifier small-forest -o model")


class _Prompter:
    """A line that announces each gesture, then a progress bar that carries the cue."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._is_announced = False

    def show(self, prompt: "Prompt") -> None:
        from tqdm import tqdm

        if prompt.cue == "get ready":
            if not self._is_announced:
                self._is_announced = True
                what = "stay relaxed" if prompt.gesture == "rest" else "hold it and relax on cue"
                tell(f"Get ready for {prompt.gesture}: {what}. It starts in {prompt.total_s:g} s.")
            return
        self._is_announced = False
        cue = f"{prompt.gesture}: {'HOLD ' if prompt.cue == 'hold' else 'relax'}"
        if self._bar is None:
            layout = "{desc} |{bar}| {n:.0f}/{total:.0f} s"
            self._bar = tqdm(desc=cue, total=prompt.total_s, bar_format=layout, file=sys.stderr)
        self._bar.update(prompt.done_s - self._bar.n)
        if prompt.done_s == prompt.total_s:
            self.close()
        elif cue != self._bar.desc:
            self._bar.set_description_str(cue)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
