"""Sending to an MQTT broker, through a spool on disk.

A broker that restarts may forget both its subscribers and messages that it has acknowledged. So on
reconnecting, the sender waits for the receivers that it knew, and then starts a little before where
it left off. Decoders drop the repeats.
"""

import random
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import mqtt_connection as mqtt
from cmccodec.gateway.transports.base import ROOM_WAIT_S, Address, Outlet, Patience, wait_while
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
_NOT_AUTHORISED = 135
_NEVER_REACHED_S = 3.0


class MqttOutlet(Outlet):
    def __init__(self, address: Address, device: str, *, spool: Path, spool_bytes: int) -> None:
        self._address = address
        self._topic = f"{address.path}/{device}"
        self._connector = mqtt.Connector(address)
        self._spool, self._spool_bytes = Spool(spool), spool_bytes
        self._profile = self._run = self._n_frames = 0
        self._position = b""
        # Guards the spool and all below, which the network's thread shares with the caller's.
        self._changed = threading.Condition()
        self._delivered: deque[tuple[float, Row]] = deque()
        self._delivered_id = 0
        self._is_flowing = self._has_connected = self._has_overflowed = False
        self._failure: CodecError | None = None
        self._stop = threading.Event()
        self._roll_call = RollCall()
        try:
            connection = self._connect()
            self._is_flowing = True
        except mqtt.BrokerAwayError as error:
            connection = None
            self._roll_call.start()
            notify(f"{error}. Packets wait in {spool} until it answers")
        except BaseException:
            self._spool.close()
            raise
        self._thread = threading.Thread(target=self._work, args=(connection,), daemon=True)
        self._thread.start()

    def set_profile(self, packets: list[bytes], *, run: int) -> None:
        with self._changed:
            self._profile, self._run = self._spool.add_profile(_whole(packets)), run

    def announce(self, position: list[bytes], *, with_profile: bool) -> None:
        self._position = _whole(position)
        self.send([b""], n_frames=self._n_frames)

    def send(self, packets: list[bytes], *, n_frames: int) -> None:
        self._n_frames = n_frames
        with self._changed:
            self._make_room(Spool.size_of(packets))
            self._spool.append(
                packets,
                profile=self._profile,
                position=self._position,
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
            raise CodecError(
                f"{n_left:,} packets may not have reached {self._address}. They are kept in "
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
                    notify(f"the spool is full at {self._spool_bytes:,} bytes; the oldest are lost")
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
        client.on_message = lambda _client, _data, message: self._roll_call.hear(
            message.topic, message.payload
        )
        limits = self._connector.connect(client, clean_start=True)
        client.subscribe(f"{self._address.path}/+/{mqtt.RECEIVER}")
        self._has_connected = True
        return client, min(getattr(limits, "ReceiveMaximum", 1 << 16), _MESSAGES_IN_FLIGHT)

    def _work(self, connection: tuple[Any, int] | None) -> None:
        try:
            while connection := connection or self._reconnect():
                try:
                    self._publish(*connection)
                finally:
                    mqtt.hang_up(connection[0])
                if self._stop.is_set():
                    return
                notify(f"lost the connection to {self._address}; packets wait in the spool")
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
                connection = self._connect()
                notify(f"connected to {self._address} again; catching up")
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
        queued: deque[tuple[str, bytes, Row | None]] = deque()
        in_flight: deque[tuple[int, Row | None]] = deque()
        last: Row | None = None
        connected_at = time.monotonic()
        while not self._stop.is_set() and mqtt.step(client, _TICK_S):
            with self._changed:
                if self._stop.is_set() or self._roll_call.is_waiting(connected_at):
                    continue
                self._is_flowing = True
                while in_flight and in_flight[0][0] in answers:
                    message_id, row = in_flight.popleft()
                    if not self._accept(answers.pop(message_id), row):
                        return
                if not queued:
                    for row in self._spool.rows_after(last.id if last else 0, _MESSAGES_IN_FLIGHT):
                        queued += self._messages(row, last)
                        last = row
                self._forget_delivered()
                if self._roll_call.is_anyone_busy():
                    self._changed.notify_all()  # A receiver is at work, so nothing stands still.
                    continue
            while queued and len(in_flight) < most_in_flight:
                topic, payload, row = queued[0]
                if in_flight and _is_far(in_flight[0][1], row, _FRAMES_IN_FLIGHT):
                    break
                sent = client.publish(topic, payload, qos=1, retain=topic != self._topic)
                in_flight.append((sent.mid, queued.popleft()[2]))

    def _messages(self, row: Row, last: Row | None) -> list[tuple[str, bytes, Row | None]]:
        """Topics and payloads. The last one carries the row, which its answer delivers."""
        messages = []
        if last is None or (last.profile, last.run) != (row.profile, row.run):
            messages.append((f"{self._topic}/{mqtt.PROFILE}", self._spool.profile(row.profile)))
        if last is None or messages or last.position != row.position or not row.packet:
            messages.append((f"{self._topic}/{mqtt.POSITION}", row.position))
        if row.packet:
            messages.append((self._topic, row.packet))
        return [*((*each, None) for each in messages[:-1]), (*messages[-1], row)]

    def _accept(self, reason: Any, row: Row | None) -> bool:
        if reason.value == _NOT_AUTHORISED:
            raise CodecError(
                f"the broker does not let this user publish to {self._topic} and the topics "
                "below it; check its access control list"
            )
        if row and not reason.is_failure:
            self._delivered.append((time.monotonic(), row))
            self._delivered_id, self._has_overflowed = row.id, False
            self._changed.notify_all()
        return not reason.is_failure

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
    return b"".join(fragments.read(each).data for each in packets) if packets[1:] else packets[0]
