"""A sender and a bad link, which know the true run and index of everything that they carry."""

import random
from functools import cache
from typing import NamedTuple

from cmccodec.wire import layout
from tests.core.helpers import paper

# Few and short values keep long streams quick: 24 bits a frame, in whole bytes.
PROFILE = paper(bits=8, bands={"a": (8, 12), "b": (13, 30), "c": (30, 60)})
SEED = layout.seed_of(PROFILE.fingerprint)
CONTENTS = {
    "varied": lambda choose: choose.getrandbits(24),
    "few": lambda choose: choose.choice([0, 0, 0, 1, 2]),
    "steady": lambda choose: 0,
}


class Sent(NamedTuple):
    packet: bytes
    frames: tuple = ()  # (run, index, content) of each


def frame_packet(run, index, *contents):
    if len(contents) == 1:
        return layout.seal(0, layout.frame_field(run, index), contents[0].to_bytes(3), SEED)
    bits = "".join(f"0{each:024b}" for each in contents) + "1"
    body = int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8))
    return layout.seal(layout.BATCH, layout.frame_field(run, index), body, SEED)


def position_packet(run, index):
    return layout.seal(layout.POSITION, 0, layout.write_position(run, index), SEED)


@cache
def send(n_frames, *, run=0, first=0, content="varied", batch=1, positions=None, seed=0):
    """A run from `first` on, with a position every `positions` packets and at its end."""
    choose, sent = random.Random(f"{seed} {run}"), []
    stop = first + n_frames
    for count, index in enumerate(range(first, stop, batch)):
        if positions and count % positions == 0:
            sent.append(Sent(position_packet(run, index)))
        contents = [CONTENTS[content](choose) for _ in range(min(batch, stop - index))]
        truth = tuple((run, at, each) for at, each in enumerate(contents, index))
        sent.append(Sent(frame_packet(run, index, *contents), truth))
    return (*sent, Sent(position_packet(run, stop))) if positions else tuple(sent)


def spoil(sent, choose, *, longest_burst):
    """Loss, bursts, repeats and reordering. Both ends are spared, so that the truth is known."""
    loss, repeats, bursts = (choose.choice([0, most]) for most in (0.2, 0.1, 0.004))
    depth, arrivals, down_until = choose.choice([0, 3, 12]), [], 0
    for at, each in enumerate(sent[3:-3]):
        # A burst starts only on a link that has been up for a while, so that two never add up.
        if at > down_until + 40 and choose.random() < bursts:
            down_until = at + choose.choice([5, 70, choose.randint(1, longest_burst)])
        if at >= down_until and choose.random() >= loss:
            n_copies = 1 + (choose.random() < repeats)
            arrivals += [(at + choose.uniform(0, depth), each) for _ in range(n_copies)]
    return [*sent[:3], *(each for _, each in sorted(arrivals)), *sent[-3:]]


def forge_frame(choose, run, index):
    """A packet that passes the check, with any counter and now and then another run's bits."""
    offset = choose.choice([0, 1, -1, 5, -5, 60, -60, 70, 300, -300, 4000, -4000, -index])
    offset = choose.choice([offset, offset, choose.randrange(8192)])
    run += choose.choice([0, 0, 0, choose.randrange(8)])
    return Sent(frame_packet(run, index + offset, choose.getrandbits(24) | 4))


def forge_position(choose, run, index):
    kind = choose.choice(["run", "index", "late"])
    if kind == "late":
        return Sent(position_packet(run - 8, choose.choice([0, index, choose.randrange(20_000)])))
    if kind == "run":
        return Sent(position_packet(run ^ 1 << choose.randrange(32), index))
    return Sent(position_packet(run, index ^ 1 << choose.randrange(48)))


def scenario(seed, forge=None):
    """What arrives of one to three runs. Only runs with positions have numbers above 7."""
    choose = random.Random(seed)
    positions = 8 if forge is forge_position else choose.choice([None, None, 8, 50])
    batch = choose.choice([1, 1, 1, 5])
    run = choose.choice([8, 1001, 2**32 - 4]) if positions else choose.randrange(5)
    lengths = [choose.choice([20, 200, 1500]) for _ in range(choose.randint(1, 3))]
    lengths[0] = choose.choice([lengths[0]] * 5 + [9000])
    # A receiver that joins late meets the counter's wrap without a long stream.
    first = choose.choice([0, 8100, 3 * 8192 - 30, 2**33 - 30]) if positions else 0
    content, arrivals = choose.choice(list(CONTENTS)), []
    for step, n_frames in enumerate(lengths):
        sent = send(
            n_frames * batch if n_frames < 1000 else n_frames,
            run=run + step,
            first=0 if step else first,
            content=content,
            batch=batch,
            positions=positions,
        )
        heard = spoil(sent, choose, longest_burst=3900 // batch)
        if arrivals and choose.random() < 0.5:  # A straggler of the last run
            heard.insert(choose.randint(1, 5), arrivals.pop(-3))
        arrivals += heard
    if forge:
        at = choose.choice([at for at, each in enumerate(arrivals) if each.frames][1:])
        arrivals.insert(at, forge(choose, *arrivals[at].frames[0][:2]))
    return arrivals


def chaos(seed, n_packets=150):
    """Packets of no sender at all, near the limits of the rules. No truth is known of them."""
    choose, arrivals = random.Random(seed), []
    run, index, n_contents = 0, choose.choice([0, 0, 8000]), choose.choice([1, 3, 1 << 24])
    steps = [1, 2, 3, 8, 63, 64, 65, 66, 255, 256, 300, 4095, 4096, 4097, 5000, 8191, 8192, 8193]
    unrest = choose.choice([0.03, 0.1, 0.4])
    while len(arrivals) < n_packets:
        back = run, index
        if choose.random() < unrest:
            step = choose.choice(steps)
            index = max(0, choose.choice([index + step, index + step, index - step, step - 1]))
        if choose.random() < unrest / 4:
            run, index = (
                max(0, run + choose.choice([0, 1, 1, -1, 8, -8])),
                choose.choice([0, index]),
            )
        is_stray, kind = choose.random() < 0.4, choose.random()
        if kind < 0.12:
            arrivals.append(position_packet(run, index))
        elif kind < 0.16:
            clock = choose.getrandbits(50).to_bytes(7) + bytes(4)
            arrivals.append(layout.seal(layout.TIME, run, index.to_bytes(4) + clock, SEED))
        elif kind < 0.24 and arrivals:
            at = choose.randrange(len(arrivals))
            arrivals += choose.choice([arrivals[-1:], arrivals[at : at + 3]])
        else:
            contents = [
                choose.randrange(n_contents) for _ in range(choose.choice([1] * 9 + [2, 20]))
            ]
            arrivals.append(frame_packet(run, index, *contents))
            index += len(contents)
        if is_stray and (run != back[0] or not 0 <= index - back[1] <= 20):
            run, index = back
    return arrivals
