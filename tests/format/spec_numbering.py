"""The section "Numbering" of docs/format.md, for the second decoder, under the page's own names."""

from collections import namedtuple
from types import SimpleNamespace

Gap = namedtuple("Gap", "run first count")
Packet = namedtuple("Packet", "bits frames")


def nearest(x, bits, period=8192):
    lowest = x - period // 2
    index = lowest + (bits - lowest) % period
    return index + period if index < 0 else index


class Run:
    def __init__(self, number, start, named):
        self.number, self.named = number, named
        self.n = self.s = start
        self.r = 64
        self.given = {}  # By 13 bits: (index, content)
        self.has_frames = False
        self.doubt = None
        self.waiting_ties, self.ties = [], {}

    def content(self, index):
        at, content = self.given.get(index % 8192, (None, None))
        return content if at == index and index >= self.n - 8192 else None

    def has(self, i, packet):
        return all(self.content(i + k) == frame for k, frame in enumerate(packet.frames))

    def has_uniquely(self, packet):
        places = (self.n - 1 - (self.n - 1 - packet.bits - k) % 8192 for k in range(255))
        if any(self.content(at) != frame for frame, at in zip(packet.frames, places, strict=False)):
            return False
        contents = [content for at, content in self.given.values() if at >= self.n - 8192]
        return any(contents.count(frame) == 1 for frame in packet.frames)

    def index(self, bits):
        ahead = (bits - self.n) % 8192
        centre = max(self.n - 4096, min(self.n, self.s + 512))
        return self.n + ahead if ahead <= self.r else nearest(centre, bits)

    def close(self, position, packet):
        return abs(nearest(position, packet.bits) - position) <= self.r + len(packet.frames)


class Numbering:
    """Appends to `events` a `Gap`, or (run, index, quality, codes, tie)."""

    def __init__(self):
        self.runs, self.held, self.events = [], None, []

    def run_of(self, bits):
        found = [run for run in self.runs if run.number % 8 == bits]
        return found[0] if found else self.begin(None, bits, 0, named=False)

    def begin(self, old, number, start, named=True):
        run = Run(number, start, named)
        if old:
            run.waiting_ties, old.doubt = old.waiting_ties[:], None
            if not old.has_frames:
                self.runs.remove(old)
        self.runs = [run, *self.runs][:4]
        return run

    def end_at(self, run, i, e):
        if i > run.n:
            self.events.append(Gap(run.number, run.n, i - run.n))
        run.s, run.n = (run.n, e) if e > run.n else (max(run.s, e), run.n)

    def fit(self, run, packet):
        i = run.index(packet.bits)
        if i == run.n:
            return i, "follows on"
        twins = [each for each in self.runs if each.number == run.number]
        if run.has(i, packet) or any(each.has_uniquely(packet) for each in twins):
            return i, "repeat"
        if i > run.n:
            return i, "follows on" if i <= run.n + run.r else "jump"
        places = [(i + k, run.content(i + k), frame) for k, frame in enumerate(packet.frames)]
        other = [at for at, content, frame in places if content not in (None, frame)]
        if len(other) <= sum(content is None for _, content, _ in places):
            return i, "late"
        return i, "rival" if other[0] >= run.s else "clash"

    def give(self, run, i, packet):
        for run_bits, index, clock in run.waiting_ties:
            if not run.named or run_bits == run.number % 65536:
                index = nearest(i, index, 1 << 32 if run.named else 8192)
                run.ties.pop(index, None)
                run.ties = dict([*run.ties.items(), (index, clock)][-16:])
        run.waiting_ties = []
        if run.doubt and i >= run.n:
            run.doubt.fresh = False
        new = [(i + k, f) for k, f in enumerate(packet.frames) if run.content(i + k) != f]
        self.end_at(run, i, i + len(packet.frames))
        for index, frame in new:
            run.given[index % 8192] = index, frame
            tied = max((at for at in run.ties if at <= index), default=min(run.ties, default=None))
            tie = None if tied is None else (tied, run.ties[tied])
            self.events.append((run.number, index, *frame, tie))
        run.r, run.has_frames = max(64, 4 * len(packet.frames)), True
        self.runs.sort(key=lambda each: each is not run)

    def frames(self, field, frames):
        packet = Packet(field & 8191, [(quality, tuple(codes)) for quality, codes in frames])
        run = self.run_of(field >> 13)
        if self.supports(run, packet):
            run = self.believe_position(run)
        self.take(run, packet)

    def take(self, run, packet):
        (i, fit), held = self.fit(run, packet), self.held
        holds_here = held and held.run is run
        if fit == "repeat" or (holds_here and held.packet == packet):
            return
        if fit == "jump" and not any(each.has_frames for each in self.runs):
            fit = "follows on"
        if holds_here and fit in ("jump", "rival", "clash"):
            self.held = None
            self.agree(run, held.packet, packet)
        elif fit in ("jump", "clash"):
            self.end_holding()
            last = [each for each in self.runs if each.has_frames][:1]
            self.held = SimpleNamespace(run=run, packet=packet, runs=[run, *last], count=0, other=0)
        else:
            if fit == "rival":
                run.given = {bits: each for bits, each in run.given.items() if each[0] < run.s}
            self.give(run, i, packet)
            if held:
                held.count += run in held.runs
                held.other += run not in held.runs
                if held.count > 128 or held.other == 2:
                    self.end_holding()
                self.take_held_anew(run)

    def agree(self, run, held, other):
        def further(packet):
            i = run.index(packet.bits)
            return i + 8192 if i < run.n else i

        if further(held) - further(other) > run.r:
            held, other = other, held
        i = further(held)
        if run.index(held.bits) < run.n and held.bits < 256:
            run, i = self.begin(run, run.number, 0, run.named), held.bits
        self.give(run, i, held)
        run.s = i
        self.take(run, other)

    def take_held_anew(self, run):
        held = self.held
        if not held or held.run is not run:
            return
        i, fit = self.fit(run, held.packet)
        if i <= run.n and fit != "clash":
            self.held = None
            self.take(run, held.packet)

    def end_holding(self):
        held, self.held = self.held, None
        if held and held.count <= 8:
            self.give(held.run, held.run.index(held.packet.bits), held.packet)

    def position(self, number, index):
        run = self.run_of(number % 8)
        if not run.named:
            shift = index - run.index(index % 8192)
            if shift < 0 or not run.has_frames:
                self.begin_at_position(run, number, index)
                return
            run.number, run.named, run.n, run.s = number, True, run.n + shift, run.s + shift
            run.given = {bits: (at + shift, each) for bits, (at, each) in run.given.items()}
            run.ties = {at + shift: clock for at, clock in run.ties.items()}
        before, run.doubt, held = run.doubt, None, self.held
        if number == run.number and run.s <= index <= run.n + run.r:
            self.end_at(run, index, index)
            if held and run in held.runs:
                held.count += 9
            self.take_held_anew(run)
            return
        kind = "ahead" if index > run.n else "recent" if run.n - index <= 4096 else "old"
        kind = kind if number == run.number else "other"
        run.doubt = SimpleNamespace(number=number, index=index, kind=kind, fresh=True)
        is_second = (
            before and (before.number, before.kind) == (number, kind) and before.index < index
        )
        if (is_second and kind != "recent") or (
            held and held.run is run and self.supports(run, held.packet)
        ):
            self.believe_position(run)

    def supports(self, run, packet):
        doubt = run.doubt
        if not (doubt and doubt.fresh and run.close(doubt.index, packet)):
            return False
        (i, fit), there = self.fit(run, packet), nearest(doubt.index, packet.bits)
        if any(each.number == doubt.number and each.has(there, packet) for each in self.runs):
            if doubt.kind != "recent" and fit != "follows on":
                run.doubt = None
            return False
        if doubt.number > run.number and doubt.index == 0:
            return True
        if fit in ("late", "repeat") and i >= run.n - run.r:
            return False
        return not (fit == "follows on" or (fit == "late" and doubt.kind == "recent"))

    def believe_position(self, run):
        doubt, run.doubt, held = run.doubt, None, self.held
        if doubt.kind != "ahead":
            return self.begin_at_position(run, doubt.number, doubt.index)
        if held and held.run is run and run.close(doubt.index, held.packet):
            self.held = None
            self.give(run, nearest(doubt.index, held.packet.bits), held.packet)
        self.end_at(run, doubt.index, doubt.index)
        run.s = max(run.s, doubt.index)
        self.take_held_anew(run)
        return run

    def begin_at_position(self, old, number, index):
        held = self.held
        if held and held.run is old and old.has_frames and not old.close(index, held.packet):
            self.end_holding()
        run = self.begin(old, number, index)
        if held and held.run is old:
            held.run, held.runs[0] = run, run
        self.take_held_anew(run)
        return run

    def tie(self, run_bits, index, clock):
        run = self.run_of(run_bits % 8)
        run.waiting_ties = [*run.waiting_ties, (run_bits, index, clock)][-16:]

    def flush(self):
        ahead = [
            run for run in self.runs if run.doubt and run.doubt.kind == "ahead" and run.doubt.fresh
        ]
        self.end_holding()
        for run in ahead:
            self.believe_position(run)
