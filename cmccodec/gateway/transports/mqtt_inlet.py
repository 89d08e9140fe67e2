"""Receiving from an MQTT broker."""

import secrets
import time
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import mqtt_connection as mqtt
from cmccodec.gateway.transports.base import Address, Delivery, Inlet
from cmccodec.wire.layout import MAX_PACKET_BYTES

_RETRY_S = 0.5
_ANSWER_S = 10.0
_SESSION_S = 24 * 3600
_UNNAMED_SESSION_S = 600
# Without this, a broker allows about 20 messages in flight and drops what overflows its queue.
_MOST_IN_FLIGHT = 65_535
_MOST_MESSAGES_A_POLL = 2000


class MqttInlet(Inlet):
    """The broker keeps messages for a receiver with the same `session` while it is away.

    A message is acknowledged only by `confirm`, so one that was not stored comes again. A
    broker drops what overflows its queue, so a receiver that falls behind asks senders to pause.
    """

    def __init__(self, address: Address, *, session: str | None) -> None:
        self.address = str(address)
        self._prefix = address.path
        self._connector = mqtt.Connector(address)
        self._client_id = f"cmccodec{session or secrets.token_hex(7)}"
        self._session_s = _SESSION_S if session else _UNNAMED_SESSION_S
        self._presence = f"{self._prefix}/{self._client_id}/{mqtt.RECEIVER}"
        self._arrived: list[Delivery] = []
        self._unconfirmed: list[int] = []
        self._retry_at = 0.0
        self._trouble = ""
        self._client: Any = None
        self._connect()

    def poll(self, timeout: float) -> list[Delivery]:
        if self._client is None:
            self._reconnect(timeout)
        n_before = -1
        while self._client and n_before < len(self._arrived) < _MOST_MESSAGES_A_POLL:
            n_before = len(self._arrived)
            if not mqtt.step(self._client, 0 if self._arrived else timeout):
                mqtt.hang_up(self._client)
                self._client = None
                self._retry_at = time.monotonic() + _RETRY_S
                notify(f"lost the connection to {self.address}; trying again")
        arrived, self._arrived = self._arrived, []
        was_behind, self.is_behind = self.is_behind, len(arrived) >= _MOST_MESSAGES_A_POLL
        if self._client and (self.is_behind or was_behind):
            self._client.publish(self._presence, mqtt.BUSY if self.is_behind else mqtt.HERE)
        return arrived

    def confirm(self) -> None:
        unconfirmed, self._unconfirmed = self._unconfirmed, []
        for message_id in unconfirmed if self._client else ():
            self._client.ack(message_id, 1)

    def close(self) -> None:
        if client := self._client:
            self._client = None
            # The broker reads in order, so its answer also shows that it has all our confirmations.
            cleared = client.publish(self._presence, b"", qos=1, retain=True)
            deadline = time.monotonic() + 2
            while not cleared.rc and not cleared.is_published() and time.monotonic() < deadline:
                if not mqtt.step(client, 0.1):
                    break
            mqtt.hang_up(client)

    def _reconnect(self, timeout: float) -> None:
        if time.monotonic() < self._retry_at:
            time.sleep(min(timeout, _RETRY_S))
            return
        try:
            self._connect()
            notify(f"connected to {self.address} again")
        except CodecError as error:
            self._retry_at = time.monotonic() + _RETRY_S
            if not isinstance(error, mqtt.BrokerAwayError) and str(error) != self._trouble:
                self._trouble = str(error)
                notify(f"{error}; trying again")

    def _connect(self) -> None:
        self._unconfirmed = []
        client, answers = self._connector.new_client(self._client_id), []
        client.on_message = self._on_message
        client.on_subscribe = lambda _client, _data, _id, reasons, _: answers.extend(reasons)
        client.on_publish = self._on_publish
        client.will_set(self._presence, mqtt.AWAY, qos=1, retain=True)
        self._connector.connect(
            client,
            clean_start=False,
            SessionExpiryInterval=self._session_s,
            ReceiveMaximum=_MOST_IN_FLIGHT,
            MaximumPacketSize=2 * MAX_PACKET_BYTES,
        )
        topics = (f"+/{mqtt.PROFILE}", f"+/{mqtt.POSITION}", "+")
        client.subscribe([(f"{self._prefix}/{topic}", 1) for topic in topics])
        client.publish(self._presence, mqtt.HERE, qos=1, retain=True)
        deadline = time.monotonic() + _ANSWER_S
        while not answers and time.monotonic() < deadline and mqtt.step(client, 0.1):
            pass
        if not answers or any(reason.is_failure for reason in answers):
            mqtt.hang_up(client)
            cause = max(answers, key=lambda reason: reason.value) if answers else "no answer"
            raise CodecError(f"cannot subscribe to {self.address}: {cause}")
        self._client = client

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if message.qos:
            self._unconfirmed.append(message.mid)
        if message.payload:  # An empty message clears a retained one.
            device = message.topic[len(self._prefix) + 1 :].partition("/")[0]
            self._arrived.append(Delivery(device, message.payload, bool(message.retain)))

    def _on_publish(self, _client: Any, _data: Any, _id: int, reason: Any, _: Any) -> None:
        if reason.is_failure:
            notify(
                f"the broker refuses {self._presence} ({reason}), so senders will not wait for "
                f"this receiver after a restart; allow it to write {self._prefix}/+/{mqtt.RECEIVER}"
            )
