"""The least batching with which a link keeps up with a profile, and the largest frame it takes."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from bitarray import bitarray

from cmccodec._support.errors import CodecError, notify
from cmccodec.analysis.extractor import MAX_FEATURES
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.links.radios import Link, find_link
from cmccodec.profile import Profile
from cmccodec.wire import fragments, layout, quality
from cmccodec.wire.quantisers import MAX_LEVELS

MAX_FRAME_BITS = MAX_FEATURES * (MAX_LEVELS - 1).bit_length()


@dataclass(frozen=True, kw_only=True)
class LinkPlan:
    """`max_payload` and `batch` are the `Encoder`'s. A frame waits at most `delay_s` for its batch.

    With `is_guaranteed`, the link keeps up even if every frame is the longest possible and carries
    a quality mark. Without, it does so only while frames are as short as their code tables expect.
    """

    max_payload: int
    batch: int
    delay_s: float
    is_guaranteed: bool


def plan_link(profile: Profile, link: Link | str) -> LinkPlan:
    """How to send `profile` over a link, given by name or as a `Link`; an error if it can't be."""
    link = find_link(link)
    plan = find_plan(profile, link)
    if plan and plan.is_guaranteed:
        return plan
    budget = largest_budget(link, hop=profile.hop)
    room = f"at most {budget:,} bits" if budget else "no frame"
    cause = (
        f"{link.name} carries {room} every {profile.hop:g} s, "
        f"and this profile's frames take up to {profile._coder.most_bits:,}"
    )
    if plan is None:
        smaller = f"fit a profile with --budget {min(budget, MAX_BUDGET)}, " if budget else ""
        raise CodecError(
            f"{cause} bits; {smaller}use a longer hop, or choose a faster link "
            "(`cmccodec link` compares them)"
        )
    usual_bits = count_usual_bits(profile)
    notify(f"{cause}: it keeps up only while they stay near the usual {usual_bits:,}")
    return plan


def find_plan(profile: Profile, link: Link) -> LinkPlan | None:
    batch = least_batch(link, frame_bits=profile._coder.most_bits, hop=profile.hop)
    is_guaranteed = batch is not None and batch <= layout.batch_limit(len(profile.values))
    if batch is None or not is_guaranteed:
        usual_bits = count_usual_bits(profile)
        batch = least_batch(link, frame_bits=usual_bits, hop=profile.hop)
        if batch is None or batch > layout.batch_limit(len(profile.values)):
            return None
        batch = count_that_fit(link, usual_bits)  # Full packets leave most room for long frames.
    return LinkPlan(
        max_payload=link.max_payload,
        batch=batch,
        delay_s=round((batch - 1) * profile.hop, 9),
        is_guaranteed=is_guaranteed,
    )


def largest_budget(link: Link | str, *, hop: float) -> int:
    """The most bits that a link can carry every `hop` seconds, in marked frames; 0 if none."""
    link = find_link(link)

    def is_too_long(frame_bits: int) -> bool:
        return least_batch(link, frame_bits=frame_bits, hop=hop) is None

    return bisect_left(range(1, MAX_FRAME_BITS + 1), True, key=is_too_long)


def least_batch(link: Link, *, frame_bits: int, hop: float) -> int | None:
    for batch in range(1, count_that_fit(link, frame_bits) + 1):
        sizes = packet_sizes(frame_bits, batch=batch, max_payload=link.max_payload)
        can_be_joined = len(sizes) <= fragments.MAX_FRAGMENTS
        if can_be_joined and math.fsum(map(link.busy_seconds, sizes)) <= batch * hop:
            return batch
    return None


def count_that_fit(link: Link, frame_bits: int) -> int:
    """How many marked frames one packet holds, beside the bit that ends a batch; at least 1."""
    room_bits = 8 * (link.max_payload - layout.OVERHEAD_BYTES) - 1
    return min(max(room_bits // _entry_bits(frame_bits), 1), layout.MAX_BATCH_FRAMES)


def packet_sizes(frame_bits: int, *, batch: int, max_payload: int) -> list[int]:
    """The bytes of the packet, or its fragments, that the encoder makes of marked frames."""
    body_bits = frame_bits if batch == 1 else batch * _entry_bits(frame_bits) + 1
    n_bytes = layout.OVERHEAD_BYTES + math.ceil(body_bits / 8)
    if n_bytes <= max_payload:
        return [n_bytes]
    n_full, rest = divmod(n_bytes, max_payload - layout.OVERHEAD_BYTES)
    return [max_payload] * n_full + [layout.OVERHEAD_BYTES + rest] * bool(rest)


def _entry_bits(frame_bits: int) -> int:
    return frame_bits + layout.batch_entry_bits(quality.MISSING, bitarray())


def count_usual_bits(profile: Profile) -> int:
    """The mean length of a frame whose codes are as frequent as their tables expect."""
    if profile.coding == "fixed":
        return profile._coder.most_bits
    costs = profile._coder.entropy.costs()
    mean_bits = sum(float(np.average(each, weights=np.exp2(-1.0 * each))) for each in costs)
    return min(math.ceil(mean_bits) + 1, profile._coder.most_bits)
