"""What `info` says of a recording, and the `encode` command that it suggests."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec.cli._console import printable
from cmccodec.cli._summaries import print_rows, say
from cmccodec.features.base.bands import PAPER_BANDS
from cmccodec.recordings import Channel, Recording

_MOST_ANNOTATIONS_SHOWN = 10
_SEGMENTS_S = (4, 2, 1)  # The default, then the paper's shorter ones.
_SLOWEST_RATE_HZ = 2 * min(band.low_hz for band in PAPER_BANDS)


def gather(recording: Recording) -> dict[str, Any]:
    command, notes = _suggestion(recording)
    return {
        "type": "recording",
        "format": recording.format,
        "duration_s": recording.duration,
        "start": recording.start and recording.start.isoformat(),
        "channels": [asdict(channel) for channel in recording.channels],
        "annotations": [annotation._asdict() for annotation in recording.annotations],
        "reading": list(recording.notes),
        "encode_command": command,
        "notes": notes,
    }


def show(path: Path, facts: dict[str, Any]) -> None:
    channels, annotations = facts["channels"], facts["annotations"]
    duration = "unknown duration" if facts["duration_s"] is None else f"{facts['duration_s']:.7g} s"
    start = f" from {facts['start']}" if facts["start"] else ""
    say(f"{path}: {facts['format']}, {len(channels)} channel(s), {duration}{start}")
    rows = [
        (
            each["name"],
            (each["kind"] or "-") + ", bad" * each["is_bad"],
            f"{each['rate']:.7g} Hz" if each["rate"] else "not stated",
            each["unit"] or "-",
            str(each["n_samples"]),
            str(each["adc_bits"] or "-"),
        )
        for each in channels
    ]
    print_rows([("channel", "type", "rate", "unit", "samples", "bits"), *rows])
    if facts["reading"]:
        say(
            "\n".join(
                ["\nHow it was read:", *(f"  {printable(each)}" for each in facts["reading"])]
            )
        )
    print(f"\n{len(annotations) or 'No'} annotation(s)")
    print_rows(
        (
            f"{each['onset']:.3f} s" + (f" for {each['duration']:g} s" if each["duration"] else ""),
            each["text"][:80],
        )
        for each in annotations[:_MOST_ANNOTATIONS_SHOWN]
    )
    if len(annotations) > _MOST_ANNOTATIONS_SHOWN:
        print(f"  and {len(annotations) - _MOST_ANNOTATIONS_SHOWN} more; --json lists them all")
    say("\n".join(["\nTo encode it:", f"  {facts['encode_command']}", *facts["notes"]]))


def _suggestion(recording: Recording) -> tuple[str, list[str]]:
    usable = [each for each in recording.channels if _is_fast_enough(each) and each.n_samples]
    usable = [each for each in usable if not each.is_bad]
    eeg, emg = ([each for each in usable if each.kind == kind] for kind in ("eeg", "emg"))
    has_untyped = any(each.kind is None for each in usable)
    notes = [
        f"{each.name!r} is sampled at {each.rate:g} Hz, too slowly for coherence."
        for each in recording.channels
        if each.kind == "emg" and not _is_fast_enough(each)
    ]
    eeg_name = _as_argument(_over_motor_cortex(recording, eeg)) if eeg else "EEG_CHANNEL"
    emg_name = _as_argument(emg[0]) if emg else "EMG_CHANNEL"
    path = f"./{recording.path}" if str(recording.path).startswith("-") else str(recording.path)
    words, rate_flag = [path], "--rate"
    if emg and not eeg and not has_untyped:
        words, rate_flag = ["EEG_FILE", "--emg-file", path], "--emg-rate"
    elif not emg and not has_untyped:
        words += ["--emg-file", "EMG_FILE"]
    for flag, name in (("--eeg", eeg_name), ("--emg", emg_name)):
        words += [f"{flag}={name}"] if name.startswith("-") else [flag, name]
    if any(each.rate is None for each in (eeg[:1] + emg[:1]) or usable):
        words += [rate_flag, "HZ"]
    if {"EEG_CHANNEL", "EMG_CHANNEL", "HZ"} & set(words):
        notes.append("Fill in the words in capitals, which the file does not tell.")
    if has_untyped and not (eeg and emg):
        notes.append("If the EEG and EMG have a file each, give the EMG's as --emg-file.")
    longest = recording._longest_trial or recording.duration
    if longest is not None and longest < _SEGMENTS_S[0]:
        fitting = [each for each in _SEGMENTS_S if each <= longest]
        words += ["--segment", str(fitting[0])] if fitting else []
        notes.append(
            f"{'Each trial' if recording._longest_trial else 'It'} is shorter than the default "
            f"segment of {_SEGMENTS_S[0]} s"
            + ("." if fitting else ", and too short for coherence in the default bands.")
        )
    words = ["cmccodec", "encode", *words, "-o", f"{recording.path.stem.lstrip('-')}.cmc"]
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words), notes


def _is_fast_enough(channel: Channel) -> bool:
    return channel.rate is None or channel.rate > _SLOWEST_RATE_HZ


def _over_motor_cortex(recording: Recording, eeg: Sequence[Channel]) -> Channel:
    for site in ("C3", "C4", "Cz"):
        try:
            (channel,) = recording.pick([site])
        except CodecError:
            continue
        if channel in eeg:
            return channel
    return eeg[0]


def _as_argument(channel: Channel) -> str:
    """A comma would split the name, and names match without theirs."""
    return " ".join(channel.name.replace(",", " ").split())
