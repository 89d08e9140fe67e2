"""Which receivers a sender waits for: after the broker has been away, and while they are busy."""

import time

from cmccodec.gateway.transports.base import notify_outage
from cmccodec.gateway.transports.mqtt_connection import AWAY, BUSY, HERE

LONGEST_WAIT_S = 60.0
# Receivers try again twice a second, so this is enough for those that the roll misses:
# one that the sender never heard of, or one whose "here" the broker has restored from disk.
_SHORTEST_WAIT_S = 1.5
_MOST_RECEIVERS = 256
# A busy receiver says so again and again. After this much silence, the broker drops it too.
_BUSY_S = 30.0


class RollCall:
    def __init__(self) -> None:
        # When each receiver went away, or None while it is here.
        self._left_at: dict[str, float | None] = {}
        self._awaited: set[str] = set()
        self._busy_until: dict[str, float] = {}
        self._least_wait_s = 0.0

    def hear(self, receiver: str, state: bytes) -> None:
        self._busy_until.pop(receiver, None)
        if state == AWAY:
            # A broker that shuts down says this of every receiver, so it is not yet forgotten.
            if receiver in self._left_at:
                self._left_at[receiver] = self._left_at[receiver] or time.monotonic()
            return
        self._awaited.discard(receiver)
        self._left_at.pop(receiver, None)
        if state in (HERE, BUSY) and len(self._left_at) < _MOST_RECEIVERS:
            self._left_at[receiver] = None
            if state == BUSY:
                self._busy_until[receiver] = time.monotonic() + _BUSY_S

    def is_anyone_busy(self) -> bool:
        return any(time.monotonic() < until for until in self._busy_until.values())

    def start(self) -> None:
        """The connection is lost: everyone who was here lately must be heard from again."""
        since = time.monotonic() - LONGEST_WAIT_S
        self._awaited |= {name for name, at in self._left_at.items() if at is None or at > since}
        self._left_at.clear()
        self._busy_until.clear()
        self._least_wait_s = _SHORTEST_WAIT_S

    def is_waiting(self, connected_at: float) -> bool:
        waited_s = time.monotonic() - connected_at
        if self._awaited and waited_s > LONGEST_WAIT_S:
            notify_outage(f"a receiver is not back after {LONGEST_WAIT_S:g} s; sending without it")
            self._awaited.clear()
        return bool(self._awaited) or waited_s < self._least_wait_s
