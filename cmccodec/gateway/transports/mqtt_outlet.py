"""Sending to an MQTT broker, through a spool on disk.

A broker that restarts may forget both its subscribers and messages that it has acknowledged. So on
reconnecting, the sender waits for the receivers that it knew, and then starts a little before where
it left off. Decoders drop the repeats. A broker also acknowledges what nobody subscribes to,
but says so: such packets stay in the spool, and the first is offered again until somebody does.
"""

import random
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import mqtt_connection as mqtt
from cmccodec.gateway.transports.base import (
    ROOM_WAIT_S,
    Address,
    Outlet,
    Patience,
    Place,
    notify_outage,
    wait_while,
)
from cmccodec.gateway.transports.mqtt_roll_call import RollCall
from cmccodec.gateway.transports.spool import Row, Spool
from cmccodec.wire import fragments

# Together these stay well inside the 4,096 frames within which a decoder knows a repeat.
_RESENT_FRAMES = 2048
_FRAMES_IN_FLIGHT = 512
_RESENT_S = 120.0
_MESSAGES_IN_FLIGHT = 100
_RETRY_S = (0.25, 0.5, 1.0, 1.0, 2.0)
_TICK_S = 0.02
_NO_SUBSCRIBERS = 16
# The broker would say the same to the same message on any connection.
_FINAL = (mqtt.PROTOCOL_ERROR, mqtt.TOO_LARGE, mqtt.NO_RETAIN, mqtt.NO_QOS_1)
_OFFER_AGAIN_S = 0.5
_NEVER_REACHED_S = 3.0
# What MQTT adds to a message's topic and payload, at most.
_PUBLISH_BYTES = 10


class _Message(NamedTuple):
    """The last message of a row carries it, since its answer delivers the row."""

    topic: str
    payload: bytes
    row: Row | None = None


_IGNORED = _Message("", b"")


class MqttOutlet(Outlet):
    def __init__(self, address: Address, device: str, *, spool: Path, spool_bytes: int) -> None:
        self._address = address
        self._topic = f"{address.path}/{device}"
        self._connector = mqtt.Connector(address)
        self._spool, self._spool_bytes = Spool(spool), spool_bytes
        self._profile = self._run = self._n_frames = 0
        self._position = self._tie = b""
        self._most_packet_bytes = 1 << 28
        # Guards the spool and all below, which the network's thread shares with the caller's.
        self._changed = threading.Condition()
        self._delivered: deque[tuple[float, Row]] = deque()
        self._delivered_id = 0
        self._is_flowing = self._has_connected = self._has_overflowed = False
        self._lacks_receiver = False
        self._told: set[str] = set()
        self._failure: CodecError | None = None
        self._stop = threading.Event()
        self._roll_call = RollCall()
        try:
            connection = self._connect()
            self._is_flowing = True
            room = self._most_packet_bytes - _PUBLISH_BYTES - len(self._topic.encode())
            # With less, the profile does not fit, and `set_profile` says so.
            self.max_payload = max(room, 100)
        except mqtt.BrokerAwayError as error:
            connection = None
            self._roll_call.start()
            notify_outage(f"{error}. Packets wait in {spool} until it answers")
        except BaseException:
            self._spool.close()
            raise
        self._thread = threading.Thread(target=self._work, args=(connection,), daemon=True)
        self._thread.start()

    def set_profile(self, packets: list[bytes], *, run: int) -> None:
        self._check_size(_Message(f"{self._topic}/{mqtt.PROFILE}", _whole(packets)))
        with self._changed:
            self._profile, self._run = self._spool.add_profile(_whole(packets)), run

    def announce(self, place: Place, *, with_profile: bool) -> None:
        self._position, self._tie = _whole(place.position), _whole(place.tie)
        self.send([b""], n_frames=self._n_frames)

    def send(self, packets: list[bytes], *, n_frames: int) -> None:
        self._n_frames = n_frames
        with self._changed:
            self._make_room(Spool.size_of(packets))
            self._spool.append(
                packets,
                profile=self._profile,
                position=self._position,
                tie=self._tie,
                run=self._run,
                n_frames=n_frames,
            )
        if self._failure:
            raise self._failure

    def close(self, patience: Patience) -> None:
        try:
            self._drain(patience)
        finally:
            self._stop.set()
            self._thread.join(1)
            with self._changed:
                n_left = self._spool.count_packets_after(self._delivered_id)
                # With the broker away, the last delivered packets may have to go again.
                if self._is_flowing and not n_left:
                    self._spool.drop_through(self._delivered_id)
                self._spool.close()
        if self._failure:
            raise self._failure
        if n_left:
            fate = "found no receiver at" if self._lacks_receiver else "may not have reached"
            raise CodecError(
                f"{n_left:,} packets {fate} {self._address}. They are kept in "
                f"{self._spool.path}, and go first when this device next sends there"
            )

    def _drain(self, patience: Patience) -> None:
        with self._changed:
            wait_while(
                lambda: not self._failure and self._spool.rows_after(self._delivered_id, 1),
                self._changed,
                lambda: patience() if self._has_connected else min(patience(), _NEVER_REACHED_S),
            )

    def _make_room(self, n_bytes: int) -> None:
        while self._spool.n_bytes + n_bytes > self._spool_bytes:
            if not (oldest := self._spool.rows_after(0, 1 + self._spool_bytes // 20_000)):
                return
            if self._await_delivery(oldest[0]):
                self._spool.drop_through(min(oldest[-1].id, self._delivered_id))
            else:
                self._spool.drop_through(oldest[-1].id)
                if not self._has_overflowed:
                    notify_outage(
                        f"the spool is full at {self._spool_bytes:,} bytes; the oldest are lost"
                    )
                self._has_overflowed = True

    def _await_delivery(self, row: Row) -> bool:
        """A fast source can wait for a broker that is there."""
        wait_while(
            lambda: row.id > self._delivered_id and self._is_flowing and not self._has_overflowed,
            self._changed,
            lambda: ROOM_WAIT_S,
        )
        return row.id <= self._delivered_id

    def _connect(self) -> tuple[Any, int]:
        """A client, and how many messages it may have in flight."""
        client = self._connector.new_client()
        client.max_inflight_messages = 0
        client.on_message = self._on_message
        consent = self._connector.connect(client, clean_start=True)
        client.subscribe(f"{self._address.path}/+/{mqtt.RECEIVER}")
        client.subscribe(f"{self._topic}/{mqtt.POSITION}", options=self._connector.without_echo())
        self._has_connected, self._most_packet_bytes = True, consent.most_packet_bytes
        return client, min(consent.most_in_flight, _MESSAGES_IN_FLIGHT)

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if message.topic.endswith(mqtt.RECEIVER):
            self._roll_call.hear(message.topic, message.payload)
        elif message.payload and not message.retain:
            self._tell_once(
                f"another sender publishes to {self._topic}, and receivers cannot tell the two "
                "apart; give each its own name with --device"
            )

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            notify(message)

    def _work(self, connection: tuple[Any, int] | None) -> None:
        try:
            while connection := connection or self._reconnect():
                try:
                    self._publish(*connection)
                finally:
                    mqtt.hang_up(connection[0])
                if self._stop.is_set():
                    return
                notify_outage(f"{self._connector.describe_loss()}; packets wait in the spool")
                connection = None
                self._roll_call.start()
                with self._changed:
                    self._is_flowing, self._delivered_id = False, 0
                    self._delivered.clear()
        except Exception as error:  # The caller's thread reports it.
            with self._changed:
                self._failure = error if isinstance(error, CodecError) else CodecError(repr(error))
                self._is_flowing = False
                self._changed.notify_all()

    def _reconnect(self) -> tuple[Any, int] | None:
        waits, trouble = iter(_RETRY_S), ""
        # The jitter keeps a fleet from arriving all at once.
        while not self._stop.wait(next(waits, _RETRY_S[-1]) * random.uniform(0.7, 1.3)):
            try:
                again = " again" * self._has_connected
                connection = self._connect()
                notify_outage(f"connected to {self._address}{again}; catching up")
                return connection
            except CodecError as error:
                if not isinstance(error, mqtt.BrokerAwayError) and str(error) != trouble:
                    trouble = str(error)
                    notify(f"{trouble}; trying again")
        return None

    def _publish(self, client: Any, most_in_flight: int) -> None:
        """Publish the spool from its start, until the connection is lost or the outlet closed."""
        answers: dict[int, Any] = {}
        client.on_publish = lambda _client, _data, id_, reason, _: answers.update({id_: reason})
        queued: deque[_Message] = deque()
        in_flight: deque[tuple[int, _Message]] = deque()
        last: Row | None = None
        # Until a packet has found a receiver, only one at a time goes, which keeps their order.
        is_heard = False
        connected_at = offer_at = time.monotonic()
        while not self._stop.is_set() and mqtt.step(client, _TICK_S):
            with self._changed:
                if self._stop.is_set() or self._roll_call.is_waiting(connected_at):
                    continue
                self._is_flowing = not self._lacks_receiver
                while in_flight and in_flight[0][0] in answers:
                    message_id, message = in_flight.popleft()
                    reason = answers.pop(message_id)
                    if reason.value == _NO_SUBSCRIBERS and message.topic == self._topic:
                        self._note_receiver(is_there=False)
                        queued.appendleft(message)
                        if is_heard:  # More went after it, so start again from this row.
                            queued.clear()
                            in_flight = deque((each, _IGNORED) for each, _ in in_flight)
                            last, is_heard = None, False
                        offer_at = time.monotonic() + _OFFER_AGAIN_S
                    elif message is not _IGNORED and not self._accept(reason, message):
                        return
                    elif message.topic == self._topic:
                        is_heard = True
                        self._note_receiver(is_there=True)
                if not queued:
                    after = last.id if last else self._delivered_id
                    for row in self._spool.rows_after(after, _MESSAGES_IN_FLIGHT):
                        queued += self._messages(row, last)
                        last = row
                self._forget_delivered()
                if self._roll_call.is_anyone_busy():
                    self._changed.notify_all()  # A receiver is at work, so nothing stands still.
                    continue
            while queued and len(in_flight) < most_in_flight and time.monotonic() >= offer_at:
                message = queued[0]
                if in_flight and _is_far(in_flight[0][1].row, message.row, _FRAMES_IN_FLIGHT):
                    break
                if in_flight and not is_heard and in_flight[-1][1].topic == self._topic:
                    break
                self._check_size(message)
                is_retained = message.topic != self._topic
                sent = client.publish(message.topic, message.payload, qos=1, retain=is_retained)
                in_flight.append((sent.mid, queued.popleft()))
        unanswered = [message for each, message in in_flight if each not in answers]
        reason = self._connector.last_word
        if unanswered and reason is not None and reason.value in _FINAL:
            raise CodecError(self._describe_refusal(reason, unanswered[0]))

    def _messages(self, row: Row, last: Row | None) -> list[_Message]:
        messages = []
        if is_first := last is None or (last.profile, last.run) != (row.profile, row.run):
            messages.append(
                _Message(f"{self._topic}/{mqtt.PROFILE}", self._spool.profile(row.profile))
            )
        if is_first or (last and last.tie != row.tie):
            messages.append(_Message(f"{self._topic}/{mqtt.TIME}", row.tie))
        if is_first or (last and last.position != row.position) or not row.packet:
            messages.append(_Message(f"{self._topic}/{mqtt.POSITION}", row.position))
        if row.packet:
            messages.append(_Message(self._topic, row.packet))
        return [*messages[:-1], messages[-1]._replace(row=row)]

    def _check_size(self, message: _Message) -> None:
        n_bytes = _PUBLISH_BYTES + len(message.topic.encode()) + len(message.payload)
        if n_bytes > self._most_packet_bytes:
            raise CodecError(
                f"{self._address} takes packets of up to {self._most_packet_bytes:,} bytes, and "
                f"one for {message.topic} has {n_bytes:,}; raise the broker's maximum packet size"
            )

    def _accept(self, reason: Any, message: _Message) -> bool:
        """Take the broker's answer. False if it is worth trying again on a new connection."""
        if reason.value == mqtt.NOT_AUTHORISED and message.topic == f"{self._topic}/{mqtt.TIME}":
            # An access list from before frames had times may leave out their topic.
            if message.payload:
                self._tell_once(f"the broker refuses {message.topic}, so frames get no time")
            return True
        if reason.value == mqtt.NOT_AUTHORISED:
            raise CodecError(
                f"the broker does not let this user publish to {self._topic} and the topics "
                "below it; check its access control list"
            )
        if reason.is_failure:
            self._tell_once(self._describe_refusal(reason, message))
        elif message.row:
            self._delivered.append((time.monotonic(), message.row))
            self._delivered_id, self._has_overflowed = message.row.id, False
            self._changed.notify_all()
        return not reason.is_failure

    def _describe_refusal(self, reason: Any, message: _Message) -> str:
        return (
            f"{self._address} refuses {len(message.payload):,} bytes for {message.topic}: "
            f"{mqtt.explain(reason)}"
        )

    def _note_receiver(self, *, is_there: bool) -> None:
        if is_there == self._lacks_receiver:
            self._lacks_receiver, self._is_flowing = not is_there, is_there
            notify_outage(
                f"a receiver has subscribed to {self._topic}; catching up"
                if is_there
                else f"no receiver subscribes to {self._topic} (the broker says: No matching "
                f"subscribers); packets wait in {self._spool.path} until one does"
            )

    def _forget_delivered(self) -> None:
        """Keep only the rows that a restarting broker could still lose."""
        forgotten = None
        while self._delivered:
            (then, oldest), (now, newest) = self._delivered[0], self._delivered[-1]
            is_old = now - then > _RESENT_S or oldest.run != newest.run
            if not is_old and not _is_far(oldest, newest, _RESENT_FRAMES):
                break
            forgotten = self._delivered.popleft()[1]
        if forgotten:
            self._spool.drop_through(forgotten.id)


def _is_far(earlier: Row | None, later: Row | None, n_frames: int) -> bool:
    return bool(earlier and later and later.n_frames - earlier.n_frames > n_frames)


def _whole(packets: list[bytes]) -> bytes:
    """A topic retains one message, so an announcement cannot go in fragments."""
    return (
        b"".join(fragments.read(each).data for each in packets)
        if packets[1:]
        else b"".join(packets)
    )
