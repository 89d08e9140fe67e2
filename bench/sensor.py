"""Instructions, RAM and flash of the exported C encoder on an emulated Cortex-M4F.

    python bench/sensor.py [--data FOLDER] [--participants 1,2] [--families] [--profile P.json]

It needs gcc-arm-none-eabi, newlib, make and qemu-system-arm. The figures are instructions that QEMU
ran, not cycles on hardware. They cover `cmc_push`, given 10 ms at a time, from samples to a sealed
packet. RAM is the state and the deepest stack; flash is what `make size` gives. `equal` is the
share of the emulated core's codes that are Python's.

Coherence runs on simulated signals. With `--data`, the folder of `3dc`, a model is fitted to each
participant with and without `target="c"`, and their test side is encoded by the C on this computer.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmccodec import Decoder, Encoder, Frame, Profile
from cmccodec.coding import Quantiser, Value
from cmccodec.datasets import load_dataset, simulate
from cmccodec.export import export_c
from cmccodec.features import Autoregressive, BandPower, Covariance, Signal, TimeDomain
from cmccodec.learning import fit

HERE = Path(__file__).resolve().parent
FIRMWARE = HERE.parent / "examples/firmware/Makefile"
HEADER = (
    "| profile | instructions a frame | most | RAM, kB | flash, kB | equal |\n" + "|---" * 6 + "|"
)


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


def write_signals(folder, signals):
    for kind, samples in signals.items():
        samples.T.astype("<f4").tofile(folder / f"{kind}.f32")
    return {kind: folder / f"{kind}.f32" for kind in signals}


def decode(profile, packets):
    decoder = Decoder(profile)
    return [each for packet in packets for each in decoder.feed(packet) if isinstance(each, Frame)]


def python_frames(profile, signals):
    encoder = Encoder(profile)
    return decode(profile, encoder.push(**signals) + encoder.flush())


def code_steps(frames, expected):
    return np.abs([a.codes - b.codes for a, b in zip(frames, expected[: len(frames)], strict=True)])


def emulate(label, profile, signals):
    """Print a row of the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        export_c(profile, folder)
        code, data, state = map(int, run("make", "-sC", folder, "size").splitlines()[1].split()[:3])
        files = [f"{kind.upper()}={path}" for kind, path in write_signals(folder, signals).items()]
        settings = [f"ENCODER={folder}", f"MAIN={HERE / 'sensor.c'}", f"SERIAL=file:{folder}/uart"]
        run("make", "-sf", FIRMWARE, *settings, *files, "run")
        lines = defaultdict(list)
        for key, text in map(str.split, (folder / "uart").read_text().splitlines()):
            lines[key].append(bytes.fromhex(text))
    (million,), (stack,), counts = (
        [int.from_bytes(each, "little") for each in lines[key]]
        for key in ("million", "stack", "instructions")
    )
    if abs(million - 1_000_000) > 100:
        raise SystemExit(f"a loop of a million instructions was counted as {million:,}")
    steps = code_steps(decode(profile, lines["packet"]), python_frames(profile, signals))
    counts = counts[1:]  # The first frame takes a whole segment of new samples.
    print(
        f"| {label} | {round(np.mean(counts), -3):,.0f} | {round(max(counts), -3):,} "
        f"| {(data + state + stack) / 1000:.1f} | {(code + data) / 1000:.1f} "
        f"| {np.mean(steps == 0):.2%} |",
        flush=True,
    )


def simulated_for(profile, n_frames=15):
    seconds = profile.segment + n_frames * profile.hop + 0.1
    eeg, emg = profile.eeg or profile.emg, profile.emg or profile.eeg
    made = simulate(
        seconds, eeg=eeg.channels, emg=emg.channels, eeg_rate=eeg.rate, emg_rate=emg.rate
    )
    return {kind: getattr(made, kind) for kind in profile.signals}


def coherence_rows():
    one_pair = {"eeg": ["C3"], "emg": ["BR"]}
    for label, settings in {
        "The paper's, one pair at 500 Hz": one_pair,
        "The same, with EMG at 2 kHz and a mains filter": {
            **one_pair,
            "emg_rate": 2000,
            "mains": 50,
        },
        "The paper's, 2 × 2 pairs": {"eeg": ["C3", "C4"], "emg": ["BR", "FD"]},
    }.items():
        profile = Profile.paper(**settings)
        emulate(label, profile, simulated_for(profile))


def family_rows():
    """One family at a time, on ten channels of 250 samples that move by 25."""
    channels = [str(number) for number in range(10)]
    mav = TimeDomain(channels=channels, measures=["mav"], log=True)
    for label, family in {
        "mav": mav,
        "mav behind a high-pass": replace(mav, high_pass_hz=20),
        "mav, rms, wl": replace(mav, measures=["mav", "rms", "wl"]),
        "mav, zc, ssc": replace(mav, measures=["mav", "zc", "ssc"]),
        "Autoregressive, order 4": Autoregressive(channels=channels),
        "BandPower": BandPower(channels=channels),
        "Covariance": Covariance(emg=channels),
        "Covariance of differences": Covariance(emg=channels, difference=True),
    }.items():
        profile = Profile(
            emg=Signal(channels=channels, rate=1000),
            segment=0.25,
            hop=0.025,
            features=[family],
            values=[Value(name=next(family.names()))],
            quantisers=[Quantiser(levels=256, low=-2, high=4)],
        )
        emulate(label, profile, simulated_for(profile))


def score_on_host(model, trials):
    """The accuracy of the C's frames and of Python's, and how far apart their codes are."""
    hits, steps = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        export_c(model.profile, folder)
        run("make", "-sC", folder)
        for trial in trials:
            lines = run(folder / "replay", *write_signals(folder, {"emg": trial.emg}).values())
            ours = decode(model.profile, map(bytes.fromhex, lines.split()))
            theirs = python_frames(model.profile, {"emg": trial.emg})
            (label,) = trial.labels.values()
            for pair in zip(ours, theirs, strict=True):
                hits.append([model.predict(frame.values) == label for frame in pair])
            steps.append(code_steps(ours, theirs))
    return *np.mean(hits, axis=0), np.concatenate(steps)


def fitted_rows(dataset, participants):
    scores = []
    for participant in participants:
        restricted = fit(dataset, subject=participant, budget=16, target="c")
        free = fit(dataset, subject=participant, budget=16)
        trials = [trial for trial in dataset.trials(participant) if trial.role == "test"]
        one_of_each = {str(trial.labels): trial.emg for trial in trials}
        gestures = np.concatenate(list(one_of_each.values()), axis=1)
        emulate(f"`3dc`, participant {participant}", restricted.profile, {"emg": gestures})
        in_c, in_python, steps = score_on_host(restricted.model, trials)
        scores.append([free.held_out.accuracy, in_python, in_c, np.mean(steps == 0), steps.max()])
    print("\n| participant | unrestricted | for C, in Python | in C | equal | most steps apart |")
    print("|---" * 6 + "|")
    overall = [*np.mean(scores, axis=0)[:-1], np.max(scores, axis=0)[-1]]
    for label, (*shares, apart) in zip([*participants, "all"], [*scores, overall], strict=True):
        print(f"| {label} | {' | '.join(f'{share:.3%}' for share in shares)} | {apart:.0f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="the folder of 3dc (default: leave it out)")
    parser.add_argument("--participants", help="of 3dc, such as 1,2 (default: all)")
    parser.add_argument("--families", action="store_true", help="cost each family alone")
    parser.add_argument(
        "--profile", help="measure only this profile or model, on simulated signals"
    )
    args = parser.parse_args()
    print(HEADER)
    if args.profile:
        profile = Profile.load(args.profile)
        emulate(profile.fingerprint[:8], profile, simulated_for(profile))
    elif args.families:
        family_rows()
    else:
        coherence_rows()
        if args.data:
            dataset = load_dataset("3dc", data=args.data)
            fitted_rows(dataset, (args.participants or ",".join(dataset.subjects)).split(","))


if __name__ == "__main__":
    main()
