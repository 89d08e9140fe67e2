"""What a sender transmits beside its frames: its profile, its position and its time."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from cmccodec.encoder import Packetiser
from cmccodec.links.radios import Link
from cmccodec.profile import Profile, pack_profile
from cmccodec.wire.layout import OVERHEAD_BYTES

# A frame carries only the low bits of its number, so a position must never be far behind.
FRAMES_A_POSITION = 512


class Announcements:
    """The real packets of a profile on a link, as often as the link's inputs say."""

    def __init__(self, profile: Profile, link: Link) -> None:
        packetiser = Packetiser(profile, max_payload=link.max_payload)
        position = packetiser.announce(profile=False)
        time = packetiser.timestamp(datetime(2000, 1, 1, tzinfo=UTC))
        period_s = min(link.position_s or math.inf, FRAMES_A_POSITION * profile.hop)
        self._sizes = [(len(packet), period_s) for packet in position + time]
        if link.profile_s:
            sizes = link.cut(OVERHEAD_BYTES + len(pack_profile(profile)))
            self._sizes += [(size, link.profile_s) for size in sizes]

    def a_second(self, cost: Callable[[int], float]) -> float:
        """The mean, over time, of what `cost` gives for a packet of so many bytes."""
        return math.fsum(cost(size) / period_s for size, period_s in self._sizes)
