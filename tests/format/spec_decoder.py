"""A second decoder, which follows docs/format.md and shares nothing with the package.

It reads like C on purpose: if the page is enough for this, it is enough for firmware.
"""

import hashlib
import json
import zlib
from collections import namedtuple

from tests.format.spec_numbering import Gap, Numbering
from tests.format.spec_time import read_clock, time_of

MAX_TEXT_BYTES = 2 << 20
MAX_BODY_BYTES = MAX_TEXT_BYTES + 4096
MAGIC = b"\x89CMC"
OPEN_SEED = 0xFFFF
TAG_BATCH, TAG_POSITION, TAG_PROFILE, TAG_TIME, TAG_CHAINS, TAG_FRAGMENT = 32, 33, 34, 35, 36, 48
PROFILE_IDENTIFIER = 255
FLAG_NAMES = ("missing", "flat", "clipped", "artefact", "saturated")

Frame = namedtuple("Frame", "run index start quality codes values time")
Contents = namedtuple("Contents", "profile frames damaged closed")


class Malformed(Exception):
    pass


def need(condition, reason):
    if not condition:
        raise Malformed(reason)


def u64(number):
    assert 0 <= number < 1 << 64, f"{number} does not fit an unsigned 64-bit variable"
    return number


def big_endian(data):
    number = 0
    for byte in data:
        number = u64(number << 8 | byte)
    return number


def crc16(data, seed):
    register = seed
    for byte in data:
        register ^= byte << 8
        for _ in range(8):
            register = (register << 1 ^ (0x1021 if register & 0x8000 else 0)) & 0xFFFF
    return register ^ 0xFFFF


class Bits:
    """Reads zeros past the data's end, so callers compare `position` with their limit."""

    def __init__(self, data):
        self.data = data
        self.position = 0

    def take(self, n_bits):
        number = 0
        for at in range(self.position, self.position + n_bits):
            byte = self.data[at >> 3] if at >> 3 < len(self.data) else 0
            number = number << 1 | byte >> (7 - (at & 7)) & 1
        self.position += n_bits
        return u64(number)


def huffman_words(lengths):
    """Map (length, word) to the code."""
    words, word, last_length = {}, -1, 0
    for length, code in sorted((length, code) for code, length in enumerate(lengths)):
        need(1 <= length <= 32, "word length")
        word = u64((word + 1) << (length - last_length))
        words[length, word] = code
        last_length = length
    need(word + 1 == 1 << last_length, "incomplete prefix code")
    return words


def range_starts(counts):
    starts = [0]
    for count in counts:
        need(count >= 1, "empty count")
        starts.append(starts[-1] + count)
    need(starts[-1] == 65536, "total count")
    return starts


class Profile:
    def __init__(self, text):
        digest = hashlib.sha256(text).digest()
        self.fingerprint = digest
        self.seed = big_endian(digest[:2])
        members = json.loads(text)
        need((members["format"], members["version"]) == ("cmccodec-profile", 1), "version")
        self.hop = members["hop"]
        self.coding = members["coding"]
        self.values = members["values"]
        self.quantisers = [members["quantisers"][value["quantiser"]] for value in self.values]
        prepare = huffman_words if self.coding == "huffman" else range_starts
        self.tables = [prepare(table) for table in members["tables"]]
        self.transitions = [range_starts(table) for table in members.get("transitions", [])]

    @classmethod
    def from_saved(cls, saved):
        return cls(json.dumps(json.loads(saved), sort_keys=True, separators=(",", ":")).encode())

    @classmethod
    def from_packed(cls, packed):
        stream = zlib.decompressobj()
        try:
            text = stream.decompress(packed, MAX_TEXT_BYTES + 1)
            need(stream.eof and not stream.unused_data, "length of the zlib stream")
            need(len(text) <= MAX_TEXT_BYTES, "length of the text")
            return cls(text)
        except (zlib.error, ValueError, LookupError, TypeError) as error:
            raise Malformed("profile") from error

    def frame(self, run, index, quality, codes, tie=None):
        values = []
        for quantiser, code in zip(self.quantisers, codes, strict=True):
            low, high, levels = quantiser["low"], quantiser["high"], quantiser["levels"]
            points = quantiser.get("points")
            values.append(points[code] if points else low + (code + 0.5) * ((high - low) / levels))
        time = tie and time_of(tie, index, self.hop)
        return Frame(run, index, index * self.hop, quality, list(codes), values, time)


def read_fixed(profile, bits):
    codes = []
    for quantiser in profile.quantisers:
        width = 0
        while 1 << width < quantiser["levels"]:
            width += 1
        codes.append(bits.take(width))
        need(codes[-1] < quantiser["levels"], "code beyond the levels")
    return codes


def read_huffman(profile, bits):
    codes = []
    for value in profile.values:
        words, length, word = profile.tables[value["table"]], 0, 0
        while (length, word) not in words:  # Ends, because the code is complete.
            length, word = length + 1, word << 1 | bits.take(1)
        codes.append(words[length, word])
    return codes


class RangeString:
    def __init__(self, bits):
        self.bits = bits
        self.window = self.offset = bits.take(48)
        self.span = 1 << 48

    def take(self, start):
        unit = self.span >> 16
        target = self.offset // unit
        need(target < 65536, "target")
        code = 0
        while start[code + 1] <= target:
            code += 1
        self.offset = u64(self.offset - u64(unit * start[code]))
        self.span = u64(unit * (start[code + 1] - start[code]))
        if self.span < 1 << 32:
            word = self.bits.take(16)
            self.offset, self.span = u64(self.offset << 16 | word), u64(self.span << 16)
            self.window = u64(self.window << 16 | word) & (1 << 48) - 1
        return code

    def end(self):
        spare = 0
        while self.span >> (spare + 1):
            spare += 1
        difference = (self.offset - self.window) & (1 << 64) - 1  # Unsigned subtraction wraps.
        if u64((difference & (1 << spare) - 1) + (1 << spare)) > self.span:
            spare -= 1
        self.bits.position -= spare


def read_range(profile, bits):
    string = RangeString(bits)
    codes = [string.take(profile.tables[value["table"]]) for value in profile.values]
    string.end()
    return codes


READERS = {"fixed": read_fixed, "huffman": read_huffman, "range": read_range}


def read_single(profile, body):
    bits = Bits(body)
    codes = READERS[profile.coding](profile, bits)
    n_padding = 8 * len(body) - bits.position
    need(0 <= n_padding < 8 and bits.take(n_padding) == 0, "bits missing or left over")
    return codes


def read_batch(profile, body, chained=False):
    """Give (quality, codes) for each frame."""
    need(body and body[-1], "no closing bit")
    end = 8 * len(body) - 1
    while not body[-1] >> (7 - (end & 7)) & 1:
        end -= 1
    bits, frames = Bits(body[:-1] + bytes([body[-1] & (body[-1] - 1)])), []  # Closing bit removed.

    def add(quality, codes):
        need(len(frames) < 255 and (len(frames) + 1) * len(profile.values) <= 65536, "too long")
        frames.append((quality, codes))

    while bits.position < end:
        quality = bits.take(5) if bits.take(1) else 0
        add(quality, READERS[profile.coding](profile, bits))
        if chained:
            need(profile.transitions, "chains without transitions")
            string = RangeString(bits)
            while string.take([0, 61440, 65536]) == 0:
                pairs = zip(profile.values, frames[-1][1], strict=True)
                tables = [profile.transitions[value["transitions"][last]] for value, last in pairs]
                add(quality, [string.take(table) for table in tables])
            string.end()
    need(frames and bits.position == end, "bits missing")
    return frames


class Receiver:
    """Packets in, frames and gaps out. `n_rejected` counts the packets that were of no use."""

    def __init__(self, profile=None):
        self.profile = profile
        self.numbering = Numbering()
        self.pieces = {}
        self.n_rejected = 0

    def feed(self, packet):
        try:
            return self.read_packet(packet, joined=False)
        except Malformed:
            self.n_rejected += 1
            return []

    def read_packet(self, packet, joined):
        need(6 <= len(packet) <= MAX_BODY_BYTES and packet[0] >> 6 == 1, "length or version")
        tag, field, body = packet[0] & 63, big_endian(packet[1:3]), packet[3:-2]
        label = (tag & 15) << 16 | field
        is_open = tag == TAG_PROFILE or (tag >= TAG_FRAGMENT and label >> 12 == PROFILE_IDENTIFIER)
        need(is_open or self.profile, "no profile yet")
        seed = OPEN_SEED if is_open else self.profile.seed
        need(crc16(packet[:-2], seed) == big_endian(packet[-2:]), "check")
        if tag >= TAG_FRAGMENT:
            need(not joined, "fragment inside a fragment")
            return self.read_fragment(label, body)
        if tag == TAG_PROFILE:
            announced = Profile.from_packed(body)
            self.profile = self.profile or announced
            need(announced.fingerprint == self.profile.fingerprint, "another profile")
            return []
        if tag == TAG_POSITION:
            need(len(body) == 10, "length of a position")
            self.numbering.position(big_endian(body[:4]), big_endian(body[4:]))
        elif tag == TAG_TIME:
            need(len(body) == 15 and read_clock(body[4:]), "clock")
            self.numbering.tie(field, big_endian(body[:4]), read_clock(body[4:]))
        elif tag in (TAG_BATCH, TAG_CHAINS):
            self.numbering.frames(field, read_batch(self.profile, body, tag == TAG_CHAINS))
        elif tag < TAG_BATCH:
            self.numbering.frames(field, [(tag, read_single(self.profile, body))])
        return self.take_events()

    def flush(self):
        self.numbering.flush()
        return self.take_events()

    def take_events(self):
        events, self.numbering.events = self.numbering.events, []
        return [each if isinstance(each, Gap) else self.profile.frame(*each) for each in events]

    def read_fragment(self, label, body):
        identifier, is_last, number = label >> 12, label >> 11 & 1, label & 2047
        pieces = self.pieces.setdefault(identifier, {})
        if pieces.get(number, (is_last, body)) != (is_last, body):
            pieces.clear()
        pieces[number] = (is_last, body)
        if identifier != PROFILE_IDENTIFIER:
            self.pieces.pop((identifier + 127) % 255, None)  # The one begun 128 packets ago.
        if len(pieces) != max(pieces) + 1 or not pieces[len(pieces) - 1][0]:
            return []
        del self.pieces[identifier]
        return self.read_packet(b"".join(pieces[at][1] for at in range(len(pieces))), joined=True)


def intact_blocks(data):
    """Give (kind, body) for each intact block, and (None, None) where there is damage."""
    at = 0
    while 0 <= at < len(data):
        length = big_endian(data[at + 6 : at + 10])
        end = at + 10 + length
        if (
            data[at : at + 5] == MAGIC + b"\x01"
            and length <= MAX_BODY_BYTES
            and end + 4 <= len(data)
            and zlib.crc32(data[at:end]) == big_endian(data[end : end + 4])
        ):
            yield chr(data[at + 5]), data[at + 10 : end]
            at = end + 4
        else:
            yield None, None
            at = data.find(MAGIC, at + 1)


def read_file(data):
    blocks = list(intact_blocks(data))
    packed = [body for kind, body in blocks if kind == "P"]
    need(packed, "no intact profile")
    profile, frames, damaged = Profile.from_packed(packed[0]), [], False
    ties = {}
    for kind, body in blocks:
        damaged |= kind is None
        if kind in (None, "T", "E"):
            ties = {}
        if kind not in ("F", "C", "T") or (kind, body) == ("T", b""):
            continue
        run, first = big_endian(body[4:8]), big_endian(body[8:14])
        try:
            need(body[:4] == profile.fingerprint[:4], "another profile")
            if kind == "T":
                need(len(body) == 25 and read_clock(body[14:]), "clock")
                ties = {run: (first, read_clock(body[14:]))}
                continue
            batch = read_batch(profile, body[14:], kind == "C")
        except Malformed:
            damaged, ties = True, {}
            continue
        for index, frame in enumerate(batch, first):
            frames.append(profile.frame(run, index, *frame, ties.get(run)))
    return Contents(profile, frames, damaged, closed=blocks[-1][0] == "E")
