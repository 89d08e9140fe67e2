"""Recording a wearer's gestures, and labelling them into a manifest that `fit` reads."""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, csv_text, replacing
from cmccodec._support.record import check_range, whole_number
from cmccodec.datasets import Bout, activity_threshold, find_bouts
from cmccodec.datasets.activity import REST
from cmccodec.features.base.setup import KINDS, check_names
from cmccodec.gateway.sources.base import Source
from cmccodec.recordings import open_signals, write_npz

MANIFEST_FILE = "manifest.csv"
_COLUMNS = ["recording", "onset", "duration", "label", "eeg_bits", "emg_bits"]
_CUE_S = 2.5
_SHORTEST_BOUT_S = 0.25
_SHORTEST_TAKE_S, _LONGEST_TAKE_S = 2, 600


class Prompt(NamedTuple):
    """What to show the wearer for `gesture`: the `cue` "get ready", "relax" or "hold".

    `done_s` of `total_s` seconds have passed: of the pause while getting ready, and of the
    recording after it.
    """

    gesture: str
    cue: str
    done_s: float
    total_s: float


def record_gestures(
    source: Source,
    gestures: Sequence[str],
    folder: PathLike,
    *,
    seconds: float = 30.0,
    pause: float = 3.0,
    append: bool = False,
    eeg_adc_bits: int | None = None,
    emg_adc_bits: int | None = None,
    prompt: Callable[[Prompt], object] = lambda _: None,
) -> Path:
    """Record each gesture, alternating with rest, and return the path of the manifest.

    Time is counted in samples, so a replay always gives the same files. The labels come from the
    EMG, not from the cues. Each gesture is saved as it ends.

    Args:
        source: An open source with EMG. Any EEG is saved too.
        gestures: Their names, in the order of recording.
        folder: Gets a GESTURE-N.npz for each, and manifest.csv. Nothing is overwritten.
        seconds: How long each is recorded, from 2 to 600.
        pause: The seconds before each, whose samples are dropped.
        append: Add to the folder's earlier recordings.
        eeg_adc_bits, emg_adc_bits: The converter's depth, by which raw bits are counted. The
            default is that of the earlier recordings, or else what the source states.
        prompt: Called with what to show the wearer, whenever samples arrive.

    Raises:
        CodecError: Before recording, if the folder cannot take it. Later, if the source ends
            early or a gesture shows no activity; the other gestures are saved.
    """
    _check_gestures(gestures)
    check_range("seconds", seconds, _SHORTEST_TAKE_S, _LONGEST_TAKE_S)
    check_range("pause", pause, 0, _LONGEST_TAKE_S, " s")
    if source.emg is None:
        raise CodecError("gestures are labelled from EMG; name its channels with --emg")
    manifest = Path(folder, MANIFEST_FILE)
    rows = _earlier_rows(manifest, source, append=append)
    depths = [
        _depth(kind, given, source, rows)
        for kind, given in zip(KINDS, (eeg_adc_bits, emg_adc_bits), strict=True)
    ]
    tape = _Tape(source, prompt)
    failed = []
    for gesture in gestures:
        tape.take(gesture, pause, is_pause=True)
        taken = tape.take(gesture, seconds, is_pause=False)
        name = _save(taken, source, manifest.parent, gesture)
        try:
            bouts = _label(taken["emg"], source.emg.rate, gesture)
        except CodecError as error:
            notify(f"{name} is kept, but left out of the manifest: {error}")
            failed.append(gesture)
            continue
        rows += [[*_row(name, gesture, bout, source.emg.rate), *depths] for bout in bouts]
        with (
            replacing(manifest) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file, lineterminator="\n").writerows([_COLUMNS, *rows])
    if failed:
        raise CodecError(
            f"no activity was found for {', '.join(failed)}. Record again with "
            f"--append --gestures {','.join(failed)}"
        )
    return manifest


class _Tape:
    """Cuts a source's blocks into stretches of exact lengths."""

    def __init__(self, source: Source, prompt: Callable[[Prompt], object]) -> None:
        self._blocks = source.blocks()
        self._prompt = prompt
        signals = {kind: signal for kind in KINDS if (signal := getattr(source, kind))}
        self._rates = {kind: signal.rate for kind, signal in signals.items()}
        self._held = {kind: [np.empty((len(each.channels), 0))] for kind, each in signals.items()}
        self._n_arrived = dict.fromkeys(signals, 0)
        self._start_s = 0.0

    def take(self, gesture: str, seconds: float, *, is_pause: bool) -> dict[str, np.ndarray]:
        end_s = self._start_s + seconds
        stops = {kind: round(end_s * rate) for kind, rate in self._rates.items()}
        while True:
            is_complete = all(self._n_arrived[kind] >= stop for kind, stop in stops.items())
            arrived_s = self._n_arrived["emg"] / self._rates["emg"] - self._start_s
            done_s = seconds if is_complete else min(max(arrived_s, 0), seconds)
            is_holding = gesture != REST and done_s // _CUE_S % 2 == 1
            cue = "get ready" if is_pause else "hold" if is_holding else "relax"
            self._prompt(Prompt(gesture, cue, done_s, seconds))
            if is_complete:
                break
            self._read(gesture)
        taken: dict[str, np.ndarray] = {}
        for kind, rate in self._rates.items():
            n_times = stops[kind] - round(self._start_s * rate)
            taken[kind], rest = np.split(
                np.concatenate(self._held[kind], axis=1), [n_times], axis=1
            )
            self._held[kind] = [rest]
        self._start_s = end_s
        return taken

    def _read(self, gesture: str) -> None:
        if (block := next(self._blocks, None)) is None:
            raise CodecError(
                f"the source ended after {self._n_arrived['emg'] / self._rates['emg']:g} s, before "
                f"{gesture!r} was complete; any earlier gestures are saved. "
                "Lower --seconds or --pause"
            )
        for kind, samples in zip(KINDS, block, strict=True):
            if samples is not None and kind in self._held:
                self._held[kind].append(samples)
                self._n_arrived[kind] += samples.shape[1]


def _check_gestures(gestures: Sequence[str]) -> None:
    if isinstance(gestures, str) or not gestures:
        raise CodecError(
            f"gestures must be a list of names, such as fist and open; got {gestures!r}"
        )
    for gesture in gestures:
        check_names("gesture", [gesture])
        if csv_text(gesture) != gesture or gesture != gesture.strip():
            raise CodecError(
                f"a spreadsheet would misread the gesture {gesture!r}; begin it with a letter"
            )


def _earlier_rows(manifest: Path, source: Source, *, append: bool) -> list[list[str]]:
    """Find out before the wearer starts whether the folder can take the recordings."""
    if manifest.parent.exists() and not manifest.parent.is_dir():
        raise CodecError(f"{manifest.parent} is a file; name a folder for the recordings")
    manifest.parent.mkdir(parents=True, exist_ok=True)
    if not manifest.exists():
        return []
    if not append:
        raise CodecError(f"{manifest} exists; add to it with --append, or name another folder")
    try:
        with manifest.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = [row for row in csv.reader(file) if row] or [[]]
    except (UnicodeDecodeError, csv.Error):
        header = []
    if header != _COLUMNS:
        raise CodecError(f"{manifest} was not written by `record`; name another folder")
    if rows:
        earlier = open_signals(manifest.parent / rows[0][0])
        if (before := _describe(earlier)) != (now := _describe(source)):
            raise CodecError(f"{manifest} lists {before}, and this is {now}; name another folder")
    return rows


def _depth(kind: str, given: int | None, source: Source, earlier: list[list[str]]) -> str:
    """The manifest's cell for one converter: what the user says, or said before, or the source."""
    label, signal = kind.upper(), getattr(source, kind)
    if signal is None:
        if given is not None:
            raise CodecError(
                f"--{kind}-adc-bits is given, but no {label} is recorded; add --{kind}"
            )
        return ""
    at = _COLUMNS.index(f"{kind}_bits")
    before = next((row[at] for row in earlier if any(row[at : at + 1])), "")
    if given is None:
        return before or str(signal.adc_bits or "")
    depth = str(whole_number(f"{kind}_adc_bits", given, 1, 64))
    if before not in ("", depth):
        raise CodecError(
            f"the folder's {label} has {before} bits a sample, and this has {depth}; name another "
            f"folder, or correct the manifest's column {_COLUMNS[at]!r}"
        )
    return depth


def _describe(signals: Any) -> str:
    return " and ".join(
        f"{kind.upper()} {','.join(signal.channels)} at {signal.rate:g} Hz"
        for kind in KINDS
        if (signal := getattr(signals, kind))
    )


def _save(taken: dict[str, np.ndarray], source: Source, folder: Path, gesture: str) -> str:
    stem = re.sub(r"\W+", "-", gesture)[:40].strip("-") or "gesture"
    names = (f"{stem}-{number}.npz" for number in count(1))
    name = next(each for each in names if not (folder / each).exists())
    arrays: dict[str, Any] = {}
    for kind, samples in taken.items():
        signal = getattr(source, kind)
        arrays |= {kind: samples, f"{kind}_names": signal.channels, f"{kind}_rate": signal.rate}
    write_npz(folder / name, **arrays)
    return name


def _label(emg: np.ndarray, rate: float, gesture: str) -> list[Bout]:
    if gesture == REST:
        return [Bout(0, emg.shape[1], active=False)]
    bridged = np.array([_bridge_gaps(channel) for channel in emg])
    bouts = find_bouts(bridged, rate, activity_threshold(bridged, rate))
    bouts = [bout for bout in bouts if bout.stop - bout.start >= _SHORTEST_BOUT_S * rate]
    if not any(bout.active for bout in bouts):
        raise CodecError(f"no activity lasts {_SHORTEST_BOUT_S} s; hold the gesture for longer")
    return bouts


def _bridge_gaps(channel: np.ndarray) -> np.ndarray:
    """For labelling only. The file keeps its NaN, so training leaves those segments out."""
    known = np.flatnonzero(np.isfinite(channel))
    times = np.arange(len(channel))
    return np.interp(times, known, channel[known]) if len(known) else np.zeros(len(channel))


def _row(name: str, gesture: str, bout: Bout, rate: float) -> list[str]:
    times = (bout.start / rate, (bout.stop - bout.start) / rate)
    return [name, *(f"{each:.10g}" for each in times), gesture if bout.active else REST]
