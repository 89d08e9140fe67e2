"""The least batching with which a link keeps up with a profile, and the largest frame it takes."""

import math
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

import numpy as np
from bitarray import bitarray

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.record import whole_number
from cmccodec.analysis.extractor import MAX_FEATURES
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.links.announcements import Announcements
from cmccodec.links.radios import Link, find_link
from cmccodec.profile import Profile
from cmccodec.wire import fragments, layout, quality
from cmccodec.wire.quantisers import MAX_LEVELS

MAX_FRAME_BITS = MAX_FEATURES * (MAX_LEVELS - 1).bit_length()
# What a chain pays to go on, for each frame, and to end.
_CHAIN_LINK_BITS, _CHAIN_END_BITS = 0.1, 6
_MIXING_STEPS = 64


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


def plan_link(profile: Profile, link: Link | str, *, batch: int = 1) -> LinkPlan:
    """How to send `profile` over a link, given by name or as a `Link`.

    The plan has the least batch that keeps up, from `batch` on, or as many frames as fill a packet.
    Raises CodecError if there is none, and warns if it is not guaranteed or leaves no room for
    announcements.
    """
    link = find_link(link)
    plan = find_plan(profile, link, batch=batch)
    if plan and plan.is_guaranteed:
        room_s = _room_for_frames(profile, link)
        if least_batch(link, frame_bits=profile._coder.most_bits, hop=room_s) is None:
            notify(
                f"{link.name} carries this profile's frames, but at their longest it has no room "
                "left for its announcements; use fewer bits, or a longer hop"
            )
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
    usual_bits = math.ceil(_count_following_bits(profile))
    notify(f"{cause}: it keeps up only while they stay near the usual {usual_bits:,}")
    return plan


def find_plan(profile: Profile, link: Link, *, batch: int = 1) -> LinkPlan | None:
    wanted = whole_number("batch", batch, 1, layout.MAX_BATCH_FRAMES)
    limit, most_bits = layout.batch_limit(len(profile.values)), profile._coder.most_bits
    least = least_batch(link, frame_bits=most_bits, hop=_room_for_frames(profile, link))
    if least is None and profile.transitions:
        wanted = limit  # Long chains usually leave the room that announcements need.
    least = least or least_batch(link, frame_bits=most_bits, hop=profile.hop) or limit + 1
    if is_guaranteed := least <= limit:
        batch = max(least, min(wanted, _count_most_frames(profile, link)))
    else:  # Full packets leave most room for long frames.
        batch, sizes = fill_packet(profile, link)
        if not _keeps_up(link, sizes, batch * profile.hop):
            return None
    return LinkPlan(
        max_payload=link.max_payload,
        batch=batch,
        delay_s=round((batch - 1) * profile.hop, 9),
        is_guaranteed=is_guaranteed,
    )


def largest_budget(link: Link | str, *, hop: float) -> int:
    """The most bits that a link, or one named, can carry every `hop` seconds; 0 if none.

    Every frame is taken to carry a quality mark. Announcements are not counted.
    """
    link = find_link(link)

    def is_too_long(frame_bits: int) -> bool:
        return least_batch(link, frame_bits=frame_bits, hop=hop) is None

    return bisect_left(range(1, MAX_FRAME_BITS + 1), True, key=is_too_long)


def least_batch(link: Link, *, frame_bits: int, hop: float) -> int | None:
    for batch in range(1, count_that_fit(link, frame_bits) + 1):
        if _keeps_up(link, packet_sizes(link, frame_bits, batch), batch * hop):
            return batch
    return None


def fill_packet(profile: Profile, link: Link) -> tuple[int, list[int]]:
    """How many usual frames one packet holds, and its size or those of its fragments."""
    limit, usual_bits = layout.batch_limit(len(profile.values)), _count_usual_bits(profile)
    n_plain = min(count_that_fit(link, usual_bits), limit)
    if profile.transitions:
        head_bits = _entry_bits(usual_bits) + _CHAIN_END_BITS
        following_bits = _count_following_bits(profile)
        n_chained = min(1 + int((_room_bits(link) - head_bits) / following_bits), limit)
        if n_chained >= max(n_plain, 2) and following_bits < usual_bits:
            body_bits = head_bits + (n_chained - 1) * following_bits + 1
            return n_chained, [layout.OVERHEAD_BYTES + math.ceil(body_bits / 8)]
    return n_plain, packet_sizes(link, usual_bits, n_plain)


def count_that_fit(link: Link, frame_bits: int) -> int:
    """How many marked frames one packet holds; at least 1."""
    return min(max(_room_bits(link) // _entry_bits(frame_bits), 1), layout.MAX_BATCH_FRAMES)


def packet_sizes(link: Link, frame_bits: int, batch: int) -> list[int]:
    """The bytes of the packet, or its fragments, that the encoder makes of marked frames."""
    body_bits = frame_bits if batch == 1 else batch * _entry_bits(frame_bits) + 1
    return link.cut(layout.OVERHEAD_BYTES + math.ceil(body_bits / 8))


def _keeps_up(link: Link, sizes: list[int], seconds: float) -> bool:
    can_be_joined = len(sizes) <= fragments.MAX_FRAGMENTS
    return can_be_joined and math.fsum(map(link.busy_seconds, sizes)) <= seconds


def _room_for_frames(profile: Profile, link: Link) -> float:
    """The seconds of each hop that announcements leave free."""
    if len(packet_sizes(link, profile._coder.most_bits, 1)) > fragments.MAX_FRAGMENTS:
        return 0.0
    return profile.hop * (1 - Announcements(profile, link).a_second(link.busy_seconds))


def _room_bits(link: Link) -> int:
    """For a batch's frames, beside the bit that ends it."""
    return 8 * (link.max_payload - layout.OVERHEAD_BYTES) - 1


def _count_most_frames(profile: Profile, link: Link) -> int:
    """More than this never share a packet."""
    limit = layout.batch_limit(len(profile.values))
    if profile.transitions:
        return limit
    return min(_room_bits(link) // (1 + profile._coder.least_bits), limit)


def _entry_bits(frame_bits: int) -> int:
    return frame_bits + layout.batch_entry_bits(quality.MISSING, bitarray())


def _count_usual_bits(profile: Profile) -> int:
    """The mean length of a frame whose codes are as frequent as their tables expect."""
    if profile.coding == "fixed":
        return profile._coder.most_bits
    costs = profile._coder.entropy.costs()
    mean_bits = sum(float(np.average(each, weights=np.exp2(-1.0 * each))) for each in costs)
    return min(math.ceil(mean_bits) + 1, profile._coder.most_bits)


def _count_following_bits(profile: Profile) -> float:
    """The mean length of a batch's later frames, if codes move as their tables expect."""
    if not profile.transitions:
        return _count_usual_bits(profile)
    bits = _CHAIN_LINK_BITS
    for chosen, n_values in Counter(value.transitions for value in profile.values).items():
        chances = np.array([profile.transitions[at] for at in chosen or ()], float)
        chances /= chances.sum(axis=1, keepdims=True)
        shares = np.full(len(chances), 1 / len(chances))
        for _ in range(_MIXING_STEPS):
            shares = shares @ chances
        bits -= n_values * float(shares @ (chances * np.log2(chances)).sum(axis=1))
    return min(bits, _count_usual_bits(profile))
