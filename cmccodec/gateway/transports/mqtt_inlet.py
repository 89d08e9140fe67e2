"""Receiving from an MQTT broker."""

import time
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import mqtt_connection as mqtt
from cmccodec.gateway.transports.base import Address, Delivery, Inlet, notify_outage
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
    With `has_record`, the receiver knows all that this session has brought so far.
    """

    keeps_packets = True

    def __init__(self, address: Address, *, session: str | None, has_record: bool) -> None:
        self.address = str(address)
        self._prefix = address.path
        self._connector = mqtt.Connector(address, session)
        self._outlives_receiver, self._has_record = session is not None, has_record
        self._session_s = _SESSION_S if session else _UNNAMED_SESSION_S
        self._presence = f"{self._prefix}/{self._connector.client_id}/{mqtt.RECEIVER}"
        self._arrived: list[Delivery] = []
        # The ids of the messages that have arrived, and of those that `poll` has handed over.
        self._arrived_ids: list[int] = []
        self._unconfirmed: list[int] = []
        self._retry_at = 0.0
        self._trouble = ""
        self._client: Any = None
        self._has_connected = self._is_resumed = self._is_busy = False
        self.is_behind = True
        try:
            self._connect()
        except mqtt.BrokerAwayError as error:
            notify_outage(f"{error}; waiting for it")

    def poll(self, timeout: float) -> list[Delivery]:
        if was_away := self._client is None:
            self._reconnect(timeout)
        n_before = -1
        while self._client and n_before < len(self._arrived) < _MOST_MESSAGES_A_POLL:
            n_before = len(self._arrived)
            if not mqtt.step(self._client, 0 if self._arrived else timeout):
                mqtt.hang_up(self._client)
                self._client = None
                self._retry_at = time.monotonic() + _RETRY_S
                notify_outage(f"{self._connector.describe_loss()}; trying again")
        arrived, self._arrived = self._arrived, []
        self._unconfirmed, self._arrived_ids = self._unconfirmed + self._arrived_ids, []
        was_busy, self._is_busy = self._is_busy, len(arrived) >= _MOST_MESSAGES_A_POLL
        self.is_behind = self._is_busy or was_away or self._client is None
        if self._client and (self._is_busy or was_busy):
            self._client.publish(self._presence, mqtt.BUSY if self._is_busy else mqtt.HERE)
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
            # A session that nobody will take up would swallow frames that senders should keep.
            ending = self._connector.properties("DISCONNECT", SessionExpiryInterval=0)
            mqtt.hang_up(client, None if self._outlives_receiver else ending)

    def _reconnect(self, timeout: float) -> None:
        if time.monotonic() < self._retry_at:
            time.sleep(min(timeout, _RETRY_S))
            return
        try:
            again = " again" * self._has_connected
            self._connect()
            notify_outage(f"connected to {self.address}{again}")
        except CodecError as error:
            self._retry_at = time.monotonic() + _RETRY_S
            if isinstance(error, mqtt.BrokerAwayError):
                return
            if not self._has_connected:
                raise
            if str(error) != self._trouble:
                self._trouble = str(error)
                notify(f"{error}; trying again")

    def _connect(self) -> None:
        self._unconfirmed, self._arrived_ids = [], []
        client, answers = self._connector.new_client(), []
        client.on_message = self._on_message
        client.on_subscribe = lambda _client, _data, _id, reasons, _: answers.extend(reasons)
        client.on_publish = self._on_publish
        client.will_set(self._presence, mqtt.AWAY, qos=1, retain=True)
        consent = self._connector.connect(
            client,
            clean_start=False,
            SessionExpiryInterval=self._session_s,
            ReceiveMaximum=_MOST_IN_FLIGHT,
            MaximumPacketSize=2 * MAX_PACKET_BYTES,
        )
        self._is_resumed = consent.has_session and self._has_record
        # Retained messages come in this order.
        topics = (f"+/{mqtt.PROFILE}", f"+/{mqtt.TIME}", f"+/{mqtt.POSITION}", "+")
        client.subscribe([(f"{self._prefix}/{topic}", 1) for topic in topics])
        client.publish(self._presence, mqtt.HERE, qos=1, retain=True)
        deadline = time.monotonic() + _ANSWER_S
        while not answers and time.monotonic() < deadline and mqtt.step(client, 0.1):
            pass
        # An access list from before frames had times may leave out their topic.
        if answers and answers.pop(1).is_failure:
            notify(f"the broker refuses {self._prefix}/{topics[1]}, so frames get no time")
        if not answers or any(reason.is_failure for reason in answers):
            mqtt.hang_up(client)
            cause = max(answers, key=lambda reason: reason.value) if answers else None
            if cause is None:
                raise mqtt.BrokerAwayError(f"{self._connector.describe_loss()} while subscribing")
            raise CodecError(f"cannot subscribe to {self.address}: {mqtt.explain(cause)}")
        self._client, self._has_connected, self._has_record = client, True, True

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if message.qos:
            self._arrived_ids.append(message.mid)
        if message.payload:  # An empty message clears a retained one.
            device, _, kind = message.topic[len(self._prefix) + 1 :].partition("/")
            # A bridge from another link may put anything on the device's own topic.
            flags = bool(message.retain), self._is_resumed, kind == mqtt.POSITION
            self._arrived.append(Delivery(device, message.payload, *flags))

    def _on_publish(self, _client: Any, _data: Any, _id: int, reason: Any, _: Any) -> None:
        if reason.is_failure:
            notify(
                f"the broker refuses {self._presence} ({reason}), so senders will not wait for "
                f"this receiver after a restart; allow it to write {self._prefix}/+/{mqtt.RECEIVER}"
            )
