"""Feeds a parser spoilt copies of the golden files, under caps on memory and CPU time.

    python -m tests.format.fuzz profile|model|packet|file [--cases N] [--seed N]

It fails on anything but success or a `CodecError`, and prints the seed that shows it.
"""

import argparse
import json
import os
import random
import resource
import signal
import tempfile
import warnings
import zlib
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each thread would reserve memory under the cap.

from cmccodec import CodecError, Decoder, FileReader, Notice, Profile
from cmccodec.learning import Model
from cmccodec.wire import blocks, layout

GOLDEN = Path(__file__).parents[1] / "golden"
MEMORY_CAP_BYTES = 1 << 30
# This catches hangs, and is far above any honest case on a busy machine.
CPU_CAP_SECONDS = 10
ODD_VALUES = [
    *(None, True, False, "", "x" * 50_000, "\ud800", [], {}, [[]], [None], {"family": []}),
    *(0, 1, -1, 2, 4096, 65_536, 2**31, 2**63, 2**64, 10**400),
    *(0.5, -0.0, 1e-300, 5e-324, 1e30, 1e308, float("nan"), float("inf")),
]


def spoil_json(text, choose):
    root = [json.loads(text)]
    for _ in range(choose.choice([1, 1, 2, 4])):
        parent, key = root, 0
        while isinstance(node := parent[key], list | dict) and node and choose.random() < 0.93:
            parent, key = (
                node,
                choose.choice(list(node) if isinstance(node, dict) else range(len(node))),
            )
        action = choose.randrange(8)
        if action == 0 and parent is not root:
            del parent[key]
        elif action == 1 and len(json.dumps(node)) < 300:
            many = (node if isinstance(node, list) else [node]) * choose.choice([2, 300, 20_000])
            parent[key] = json.loads(
                json.dumps([*many, *choose.sample(ODD_VALUES, choose.randrange(2))])
            )
        elif action == 2:
            parent[key] = "DEEP"
        elif action == 3 and type(node) is float:
            parent[key] = node * choose.choice([-1, 1e-6, 0.5, 2, 1e6])
        else:
            parent[key] = json.loads(json.dumps(choose.choice(ODD_VALUES)))
    depth = choose.choice([3, 40, 70, choose.randrange(900, 1000)])
    text = json.dumps(root[0], sort_keys=True, separators=(",", ":"))
    return text.replace('"DEEP"', "[" * depth + "]" * depth).encode()


def spoil_bytes(data, choose):
    data = bytearray(data)
    for _ in range(choose.choice([1, 1, 2, 8])):
        at, n_bytes = choose.randrange(len(data) + 1), choose.choice([0, 1, 1, 4, 300])
        filling = choose.choice([choose.randbytes(n_bytes), bytes(n_bytes), b"\xff" * n_bytes])
        data[at : at + choose.choice([0, n_bytes, n_bytes, len(data)])] = filling
    return bytes(data)


def pick(pattern, choose):
    return choose.choice(sorted(GOLDEN.glob(pattern)))


def try_profile(choose, folder):
    text = spoil_json(pick("**/*profile.json", choose).read_bytes(), choose)
    Decoder().feed(layout.seal(layout.PROFILE, 0, zlib.compress(text), layout.OPEN_SEED))
    Decoder(Profile.from_json(text))


def try_model(choose, folder):
    (folder / "profile.json").write_bytes((GOLDEN / "models" / "profile.json").read_bytes())
    text = pick("models/[nst]*.json", choose).read_bytes()
    (folder / "classifier.json").write_bytes(spoil_json(text, choose))
    model = Model.load(folder)
    assert model.predict([0.5] * len(model.profile.values)) in model.classes


def try_packet(choose, folder):
    """Spoilt packets get a right check, or they would test nothing but the check."""
    decoder, is_refused = Decoder(), False
    packets = list(map(bytes.fromhex, pick("v1/*.packets.txt", choose).read_text().split()))
    for packet in packets:
        if decoder.profile and choose.random() < 0.3:
            tag, field, body = layout.split(packet)
            tag = choose.choice([tag, tag, choose.randrange(64), layout.TIME, layout.CHAINS])
            field = choose.choice([field, choose.getrandbits(16)])
            body = choose.choice([spoil_bytes(body, choose), choose.randbytes(15), body])
            packet = layout.seal(tag, field, body, layout.seed_of(decoder.profile.fingerprint))
        try:
            is_refused |= any(getattr(each, "reason", "") for each in decoder.feed(packet))
        except CodecError as error:
            raise AssertionError("feed must not raise") from error
    decoder.flush()
    if is_refused:
        raise CodecError


def try_file(choose, folder):
    source, parts = pick("v1/*.cmc", choose), []
    with source.open("rb") as file:
        for block in blocks.find(file, source.stat().st_size):
            kind, body = block.kind, block.body
            if choose.random() < 0.3:
                kind = choose.choice([kind, kind, b"F", b"C", b"T", b"P"])
                body = spoil_bytes(body, choose)
            parts.append(blocks.seal(kind, body))
    data = b"".join(parts)
    (folder / "a.cmc").write_bytes(choose.choice([data, spoil_bytes(data, choose)]))
    list(FileReader(folder / "a.cmc"))


def give_up(*_):
    raise TimeoutError(f"more than {CPU_CAP_SECONDS} s of CPU time")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("parser", choices=["profile", "model", "packet", "file"])
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + MEMORY_CAP_BYTES,) * 2)
    signal.signal(signal.SIGVTALRM, give_up)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", Notice)
    n_refused = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(args.seed, args.seed + args.cases):
            signal.setitimer(signal.ITIMER_VIRTUAL, CPU_CAP_SECONDS)
            try:
                globals()[f"try_{args.parser}"](random.Random(seed), Path(folder))
            except CodecError:
                n_refused += 1
            except Exception as error:
                error.add_note(f"Repeat it with --seed {seed} --cases 1")
                raise
    print(f"{args.cases - n_refused} accepted, {n_refused} refused")


if __name__ == "__main__":
    main()
