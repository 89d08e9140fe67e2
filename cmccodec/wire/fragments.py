"""Cutting a packet that is too large for the link, and putting it together again.

The fragments carry the whole packet, check value included, so fragments of two packets cannot be
mistaken for one.
"""

from collections.abc import Iterable
from itertools import dropwhile
from typing import Final, NamedTuple

from cmccodec._support.errors import CodecError
from cmccodec.wire import layout
from cmccodec.wire.entropy import MalformedError

MAX_FRAGMENTS: Final = 1 << 11
# Identifiers below this one go round among frames and positions.
PROFILE_IDENTIFIER: Final = 255
# An unfinished packet is dropped long before its identifier comes round again.
_LIFETIME_PACKETS = 128


class Fragment(NamedTuple):
    identifier: int
    number: int
    is_last: bool
    data: bytes


def check_fits(what: str, n_bytes: int, max_payload: int) -> None:
    if n_bytes > MAX_FRAGMENTS * (max_payload - layout.OVERHEAD_BYTES):
        needed = layout.OVERHEAD_BYTES - (-n_bytes // MAX_FRAGMENTS)
        raise CodecError(
            f"{what} of {n_bytes:,} bytes needs more than {MAX_FRAGMENTS} fragments at a "
            f"max_payload of {max_payload}; it takes a max_payload of at least {needed}"
        )


def cut(packet: bytes, *, identifier: int, max_payload: int, seed: int) -> list[bytes]:
    size = max_payload - layout.OVERHEAD_BYTES
    fragments = []
    for number, start in enumerate(range(0, len(packet), size)):
        label = identifier << 12 | (start + size >= len(packet)) << 11 | number
        tag = layout.FRAGMENT | label >> 16
        fragments.append(layout.seal(tag, label & 0xFFFF, packet[start : start + size], seed))
    return fragments


def read(packet: bytes) -> Fragment:
    tag, low_bits, data = layout.split(packet)
    label = (tag & 15) << 16 | low_bits
    return Fragment(label >> 12, label % MAX_FRAGMENTS, bool(label >> 11 & 1), data)


class _Partial:
    """The fragments of one packet, in the order of their arrival."""

    def __init__(self, opened: int, fragments: Iterable[Fragment]) -> None:
        self.opened = opened
        self._parts: dict[int, Fragment] = {}
        self._n_bytes = 0
        self._highest = -1
        for fragment in fragments:
            self.add(fragment)

    def accepts(self, fragment: Fragment, max_bytes: int) -> bool:
        if fragment.number in self._parts:
            return self._parts[fragment.number] == fragment
        if self._n_bytes + len(fragment.data) > max_bytes:
            return False
        if fragment.number < self._highest:
            return not fragment.is_last
        return not self._parts or not self._parts[self._highest].is_last

    def add(self, fragment: Fragment) -> None:
        if self._parts.pop(fragment.number, None) is None:
            self._n_bytes += len(fragment.data)
        self._parts[fragment.number] = fragment
        self._highest = max(self._highest, fragment.number)

    def join(self) -> bytes | None:
        if len(self._parts) <= self._highest or not self._parts[self._highest].is_last:
            return None
        return b"".join(self._parts[number].data for number in range(len(self._parts)))

    def without_leftovers(self) -> list[Fragment]:
        """When two packets have mixed, what came before the first fragment is the older one's."""
        kept = list(dropwhile(lambda fragment: fragment.number, self._parts.values()))
        return kept if len(kept) < len(self._parts) else []


class Reassembler:
    """Holds a bounded number of unfinished packets, each of at most `max_bytes`."""

    def __init__(self, *, max_bytes: int, seed: int) -> None:
        self._max_bytes = max_bytes
        self._seed = seed
        self._partials: dict[int, _Partial] = {}
        self._n_opened = 0

    def add(self, fragment: Fragment) -> bytes | None:
        """The whole packet, if this fragment completes it."""
        if max(fragment.number, len(fragment.data)) > self._max_bytes:
            raise MalformedError
        identifier = fragment.identifier
        partial = self._partials.get(identifier) or self._open(identifier, [])
        while not partial.accepts(fragment, self._max_bytes):
            partial = self._open(identifier, partial.without_leftovers() if fragment.number else [])
        partial.add(fragment)
        if (packet := partial.join()) is None:
            return None
        if layout.is_intact(packet, self._seed):
            del self._partials[identifier]
            return packet
        self._open(identifier, partial.without_leftovers() or [fragment])
        return None

    def _open(self, identifier: int, fragments: Iterable[Fragment]) -> _Partial:
        self._n_opened += 1
        self._partials.pop(identifier, None)
        self._partials[identifier] = _Partial(self._n_opened, fragments)
        oldest = next(iter(self._partials))
        if self._partials[oldest].opened <= self._n_opened - _LIFETIME_PACKETS:
            del self._partials[oldest]
        return self._partials[identifier]
