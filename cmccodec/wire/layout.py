"""The five bytes around every packet, and the sizes and limits of what they hold."""

import struct
from binascii import crc_hqx
from typing import Final

from bitarray import bitarray

from cmccodec.wire.entropy import MalformedError
from cmccodec.wire.quality import N_FLAGS

VERSION: Final = 1
OVERHEAD_BYTES: Final = 5
MAX_PACKET_BYTES: Final = (1 << 21) + 4096

# Tags below BATCH are single frames, and are the frame's quality flags.
BATCH: Final = 32
POSITION: Final = 33
PROFILE: Final = 34
TIME: Final = 35
CHAINS: Final = 36
FRAGMENT: Final = 48

COUNTER_BITS: Final = 13
COUNTER_PERIOD: Final = 1 << COUNTER_BITS
RUN_PERIOD: Final = 8
MAX_RUN: Final = (1 << 32) - 1
MAX_INDEX: Final = (1 << 48) - 1
POSITION_BYTES: Final = 10

# Checks what a receiver must read before it has a profile.
OPEN_SEED: Final = 0xFFFF
MAX_BATCH_FRAMES: Final = 255
_MAX_BATCH_VALUES = 1 << 16

_HEADER = struct.Struct(">BH")


def seed_of(fingerprint: str) -> int:
    return int(fingerprint[:4], 16)


def seal(tag: int, field: int, body: bytes, seed: int) -> bytes:
    content = _HEADER.pack(VERSION << 6 | tag, field) + body
    return content + _check(content, seed)


def _check(content: bytes, seed: int) -> bytes:
    # Without the inversion, a packet padded with zeros would pass too.
    return (crc_hqx(content, seed) ^ 0xFFFF).to_bytes(2)


def is_intact(packet: bytes, seed: int) -> bool:
    return len(packet) > OVERHEAD_BYTES and packet[-2:] == _check(packet[:-2], seed)


def split(packet: bytes) -> tuple[int, int, bytes]:
    """Tag, field and body."""
    return packet[0] & 63, packet[1] << 8 | packet[2], packet[3:-2]


def frame_field(run: int, index: int) -> int:
    return run % RUN_PERIOD << COUNTER_BITS | index % COUNTER_PERIOD


def write_position(run: int, index: int) -> bytes:
    return run.to_bytes(4) + index.to_bytes(6)


def read_position(body: bytes) -> tuple[int, int]:
    if len(body) != POSITION_BYTES:
        raise MalformedError
    return int.from_bytes(body[:4]), int.from_bytes(body[4:])


def batch_limit(n_values: int) -> int:
    """The most frames in a batch. It bounds the work that a few hostile bytes can ask for."""
    return min(MAX_BATCH_FRAMES, _MAX_BATCH_VALUES // n_values)


def batch_entry_bits(flags: int, frame: bitarray) -> int:
    return len(frame) + 1 + (N_FLAGS if flags else 0)
