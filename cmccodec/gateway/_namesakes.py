"""Telling apart senders that share a name, by where their packets come from.

A new origin under a known name is either the same sensor after a restart, or another. Its packets
wait until that shows: the first sensor ends or stays silent, or it speaks on.
"""

import hashlib
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from cmccodec._support.errors import notify
from cmccodec.gateway._files import OutputFolder
from cmccodec.gateway.transports.base import MAX_NAME_BYTES, Delivery, Origin
from cmccodec.wire.joining import Position, read_position
from cmccodec.wire.layout import RUN_PERIOD

_SHORTEST_WAIT_S = 2.0
_LONGEST_WAIT_S = 60.0
_MOST_HELD_BYTES = 1 << 23
_BYTES_TO_HOLD_A_PACKET = 128
# A program that opens a socket for each packet may get the same port twice, but hardly thrice.
_PACKETS_AS_PROOF = 4


def host_mark(origin: Origin) -> str:
    """Tells hosts apart, and is too short to tell a file's reader which they were."""
    return hashlib.sha256(origin.host.encode()).hexdigest()[:4]


@dataclass(eq=False, slots=True)
class _Sender:
    """`device` is the name that it goes by, or None while that is open."""

    origin: Origin | None
    host: str | None
    device: str | None = None
    position: Position | None = None
    first_heard: float = 0.0
    last_heard: float = 0.0
    longest_silence: float = 0.0
    n_packets: int = 0
    last_packet: bytes = b""
    has_ended: bool = False
    held: list[Delivery] = field(default_factory=list)

    def hear(self, packet: bytes, now: float) -> None:
        if not self.n_packets:
            self.first_heard = now
        elif now - self.last_heard > self.longest_silence:
            self.longest_silence = now - self.last_heard
        position = read_position(packet)
        # A newcomer is judged by where it began.
        if position and (self.device or not self.position):
            self.position = position
        self.has_ended = position is not None and packet == self.last_packet
        self.last_heard, self.last_packet = now, packet
        self.n_packets += 1


@dataclass(eq=False, slots=True)
class _Name:
    senders: dict[Origin | None, _Sender] = field(default_factory=dict)
    newcomers: dict[Origin | None, _Sender] = field(default_factory=dict)
    replaced: _Sender | None = None


class Namesakes:
    """`frame_seconds` says how long a device may take over a frame, or 0 if that is unknown."""

    def __init__(self, folder: OutputFolder | None, frame_seconds: Callable[[str], float]) -> None:
        self._folder, self._frame_seconds = folder, frame_seconds
        self._names: dict[str, _Name] = {}
        self._contested: dict[str, _Name] = {}
        self._owners: dict[str, tuple[str, _Sender]] = {}
        self._held_bytes = 0

    def sort(self, deliveries: Iterable[Delivery], *, is_last: bool = False) -> list[Delivery]:
        """The deliveries whose device is settled, under its name. With `is_last`, all are."""
        settled: list[Delivery] = []
        for delivery in deliveries:
            if delivery.origin is None:
                settled.append(delivery)
                continue
            name = self._names.get(delivery.device) or self._meet(delivery.device)
            sender = name.senders.get(delivery.origin) or self._arrive(delivery, name)
            sender.hear(delivery.packet, time.monotonic())
            if sender.device == delivery.device:
                settled.append(delivery)
            elif sender.device:
                settled.append(delivery._replace(device=sender.device))
            else:
                sender.held.append(delivery)
                self._held_bytes += len(delivery.packet) + _BYTES_TO_HOLD_A_PACKET
        return settled + self._settle(is_last) if self._contested else settled

    def forget(self, device: str) -> None:
        """The receiver keeps nothing for this device, so neither should we."""
        if owned := self._owners.pop(device, None):
            given, sender = owned
            name = self._names[given]
            del name.senders[sender.origin]
            if not name.senders and not name.newcomers:
                del self._names[given]

    def _settle(self, is_last: bool) -> list[Delivery]:
        settled: list[Delivery] = []
        is_forced = is_last or self._held_bytes > _MOST_HELD_BYTES
        for given, name in list(self._contested.items()):
            for newcomer in list(name.newcomers.values()):
                if not self._decide(given, name, newcomer, is_forced):
                    break
                del name.newcomers[newcomer.origin]
                settled += [each._replace(device=newcomer.device or "") for each in newcomer.held]
                self._held_bytes -= sum(
                    len(each.packet) + _BYTES_TO_HOLD_A_PACKET for each in newcomer.held
                )
                newcomer.held = []
            else:
                del self._contested[given]
        return settled

    def _meet(self, given: str) -> _Name:
        name = self._names[given] = _Name()
        if self._folder and (last := self._folder.recall(given)) and last.host:
            self._seat(given, name, _Sender(None, last.host, position=last.next), given)
        return name

    def _arrive(self, delivery: Delivery, name: _Name) -> _Sender:
        given, origin = delivery.device, delivery.origin
        assert origin
        if origin in name.newcomers:
            return name.newcomers[origin]
        sender, back = _Sender(origin, host_mark(origin)), name.replaced
        if back and back.origin == origin and back.n_packets >= _PACKETS_AS_PROOF:
            self._give_back(given, name, back)
            return back
        for label in _labels(given, origin):
            if label not in self._owners and self._folder and self._folder.had_file(label):
                self._seat(given, name, sender, label)
                return sender
        if given not in self._owners and not name.newcomers:
            self._seat(given, name, sender, given)
        else:
            name.newcomers[origin], self._contested[given] = sender, name
        return sender

    def _decide(self, given: str, name: _Name, newcomer: _Sender, is_forced: bool) -> bool:
        """Give the newcomer a name, if the evidence allows."""
        neighbours = [each for each in name.senders.values() if each.host == newcomer.host]
        rivals = neighbours or [each for each in name.senders.values() if each.device == given]
        if len(rivals) > 1:
            # Of several on one host, only a sender that this receiver has yet to hear can be it.
            rivals = [each for each in rivals if each.origin is None]
        if len(rivals) != 1:
            self._set_apart(given, name, newcomer)
            return True
        (rival,) = rivals
        spoke_on = rival.last_heard > newcomer.first_heard
        if spoke_on and rival.n_packets + newcomer.n_packets >= _PACKETS_AS_PROOF:
            self._set_apart(given, name, newcomer)
            return True
        usual_s = max(rival.longest_silence, self._frame_seconds(rival.device or ""))
        wait_s, now = min(_SHORTEST_WAIT_S + 1.5 * usual_s, _LONGEST_WAIT_S), time.monotonic()
        is_overdue = is_forced or now - newcomer.first_heard > wait_s
        if not neighbours:
            if not (newcomer.position or is_overdue):
                return False
            if not _continues(rival, newcomer):
                self._set_apart(given, name, newcomer)
                return True
        is_gone = rival.origin is None or rival.has_ended or now - rival.last_heard > wait_s
        if not (is_gone or is_overdue):
            return False
        if not neighbours and newcomer.origin:
            notify(
                f"{rival.device} now sends from {newcomer.origin.host}, and is taken for the same "
                "sensor; if it is another, give each its own name"
            )
        del name.senders[rival.origin]
        name.replaced = None if rival.has_ended else rival
        self._seat(given, name, newcomer, rival.device or given)
        return True

    def _give_back(self, given: str, name: _Name, back: _Sender) -> None:
        """A sender that was taken for gone speaks again."""
        name.replaced, device = None, back.device or given
        _, usurper = self._owners.get(device, (given, None))
        self._seat(given, name, back, device)
        if usurper:
            self._set_apart(given, name, usurper)
            notify(f"the frames that {usurper.device} has sent so far are mixed with {device}'s")

    def _set_apart(self, given: str, name: _Name, sender: _Sender) -> None:
        assert sender.origin
        by_host, by_port = _labels(given, sender.origin)
        shares_host = any(
            each.host == sender.host and each is not sender for each in name.senders.values()
        )
        self._seat(given, name, sender, by_port if shares_host else by_host)
        notify(
            f"two sensors share the name {given!r}; the one at {sender.origin} is kept apart as "
            f"{sender.device}. Give each its own name (--device)"
        )

    def _seat(self, given: str, name: _Name, sender: _Sender, device: str) -> None:
        sender.device = device
        name.senders[sender.origin] = sender
        self._owners[device] = given, sender


def _continues(old: _Sender, new: _Sender) -> bool:
    """Whether a sender on another host can be the old one, by the numbers of their runs."""
    assert new.origin
    # A network may hand out another address in the middle of a run. Bluetooth has no ports.
    can_roam = new.origin.port is not None
    if not (old.position and new.position):
        return can_roam
    step = new.position.run - old.position.run
    is_further = new.position.segment > 0 and new.position.segment >= old.position.segment
    return 0 < step < RUN_PERIOD or (step == 0 and is_further and can_roam)


def _labels(given: str, origin: Origin) -> list[str]:
    """The name with the host, and with host and port."""
    host = re.sub(r"[^0-9A-Za-z]", "-", origin.host)[:40]
    ends = f"_{host}", f"_{host}_{origin.port or 0}"
    name = given.encode(errors="surrogateescape")
    return [name[: MAX_NAME_BYTES - len(end)].decode(errors="ignore") + end for end in ends]
