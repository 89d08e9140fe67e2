"""One connection to an MQTT 5 broker, and the topics that both ends use.

PREFIX/DEVICE            a packet a message
PREFIX/DEVICE/profile    the profile packet, retained
PREFIX/DEVICE/position   the last position packet, retained
PREFIX/DEVICE/time       the last time packet, retained; cleared by a run that has no time
PREFIX/CLIENT/receiver   "here" or "away", retained; cleared when the receiver ends.
                         "busy", not retained, asks senders to pause until the next "here"
"""

import secrets
import ssl
import time
from contextlib import suppress
from typing import Any, NamedTuple

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.extras import require
from cmccodec.gateway.transports.base import Address

PROFILE, POSITION, TIME, RECEIVER = "profile", "position", "time", "receiver"
HERE, AWAY, BUSY = b"here", b"away", b"busy"
_KEEPALIVE_S = 20
_ANSWER_S = 10.0
_BAD_LOGIN = (134, 135)
_TRY_LATER = (136, 137, 151, 159)
PROTOCOL_ERROR, NOT_AUTHORISED, TOO_LARGE, NO_RETAIN, NO_QOS_1 = 130, 135, 149, 154, 155
# What to do about the broker's reason codes.
_REMEDIES = {
    128: "it may want another client id (--client-id)",
    # Mosquitto refuses what exceeds this limit with a code that MQTT does not allow.
    PROTOCOL_ERROR: "the broker may have a limit on size (Mosquitto: message_size_limit)",
    132: "it must speak MQTT 5",
    133: "give one that it accepts with --client-id",
    142: "another client uses the same id; give each its own --client-id",
    TOO_LARGE: "raise the broker's limit (Mosquitto: max_packet_size, message_size_limit)",
    NO_RETAIN: "late receivers need retained messages (Mosquitto: retain_available true)",
    NO_QOS_1: "without QoS 1, frames could vanish uncounted (Mosquitto: max_qos 1)",
}


class Consent(NamedTuple):
    """Whether the broker still had this client's session, and its limits."""

    has_session: bool
    most_in_flight: int
    most_packet_bytes: int


class BrokerAwayError(CodecError):
    """The broker cannot be reached, which may pass."""


class Connector:
    """Makes a new client for each connection, so that paho never resends behind our back.

    `session` makes the client id, unless the address has one.
    """

    def __init__(self, address: Address, session: str | None = None) -> None:
        self._paho = require("paho.mqtt.client", "mqtt")
        self._address = address
        # Every broker takes up to 23 letters and digits.
        self.client_id = address.client_id or f"cmccodec{session or secrets.token_hex(7)}"
        # Why the broker ended the last connection, if it said.
        self.last_word: Any = None
        self._tls = _tls_context(address) if address.scheme == "mqtts" else None
        if not self._tls and not address.is_loopback:
            what = "the frames" if address.password is None else "the password and the frames"
            notify(f"mqtt:// sends {what} unencrypted; mqtts:// uses TLS")

    def new_client(self) -> Any:
        paho = self._paho
        client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, self.client_id, protocol=paho.MQTTv5, manual_ack=True
        )
        client.on_disconnect, self.last_word = self._on_disconnect, None
        if self._tls:
            client.tls_set_context(self._tls)
        if self._address.username:
            client.username_pw_set(self._address.username, self._address.password)
        return client

    def properties(self, packet: str, **settings: int) -> Any:
        properties = self._paho.Properties(getattr(self._paho.PacketTypes, packet))
        for name, value in settings.items():
            setattr(properties, name, value)
        return properties

    def without_echo(self) -> Any:
        """Options of a subscription to what other clients publish from now on."""
        return self._paho.SubscribeOptions(noLocal=True, retainHandling=2)

    def describe_loss(self) -> str:
        cause = f" ({explain(self.last_word)})" if self.last_word else ""
        return f"lost the connection to {self._address}{cause}"

    def connect(self, client: Any, *, clean_start: bool, **settings: int) -> Consent:
        """Connect, and wait for the consent of a broker that can do what we need."""
        address, answers = self._address, []
        properties = self.properties("CONNECT", **settings)
        client.on_connect = lambda _client, _data, *answer: answers.append(answer)
        try:
            client.connect(
                address.host,
                address.port,
                _KEEPALIVE_S,
                clean_start=clean_start,
                properties=properties,
            )
        except ssl.SSLCertVerificationError as error:
            raise CodecError(
                f"the certificate of {address} is not trusted: {error.verify_message.rstrip('.')}. "
                "Use the host name that it was made for, and give its authority with --ca-file"
            ) from None
        except (ssl.SSLError, ConnectionResetError) as error:
            raise CodecError(
                f"TLS with {address} failed: {error.strerror}. "
                f"If the broker has no TLS on this port, use mqtt://; or it {self._tls_hint}"
            ) from None
        except OSError as error:
            raise BrokerAwayError(f"cannot reach {address}: {error.strerror or error}") from None
        deadline = time.monotonic() + _ANSWER_S
        while not answers and time.monotonic() < deadline and step(client, 0.1):
            pass
        flags, reason, limits = answers[0] if answers else (None, None, None)
        if reason is not None and not reason.is_failure:
            if not getattr(limits, "RetainAvailable", 1):
                reason = self._paho.ReasonCode(self._paho.PacketTypes.CONNACK, identifier=NO_RETAIN)
            elif not getattr(limits, "MaximumQoS", 1):
                reason = self._paho.ReasonCode(self._paho.PacketTypes.CONNACK, identifier=NO_QOS_1)
            else:
                return Consent(
                    bool(flags and flags.session_present),
                    getattr(limits, "ReceiveMaximum", 1 << 16),
                    getattr(limits, "MaximumPacketSize", 1 << 28),
                )
        hang_up(client)
        raise self._refusal(reason)

    @property
    def _tls_hint(self) -> str:
        if self._address.cert_file is None:
            return "needs a client certificate (--cert-file)"
        return f"does not trust the client certificate {self._address.cert_file}"

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure and (
            flags.is_disconnect_packet_from_server or reason.value == PROTOCOL_ERROR
        ):
            self.last_word = reason

    def _refusal(self, reason: Any) -> CodecError:
        address = self._address
        if reason is None:
            hint = self._tls_hint if self._tls else "expects TLS (mqtts://)"
            return CodecError(f"{address} did not answer as an MQTT 5 broker; perhaps it {hint}")
        if reason.value in _BAD_LOGIN:
            cause = f"wrong user name or password for {address.username!r}"
            if address.username is None:
                cause = f"it needs a user name, as in {address.scheme}://USER@{address.host}"
            return CodecError(
                f"{address} refused the login ({reason}): {cause}, or another --client-id. "
                "The password comes from --password-file or CMCCODEC_MQTT_PASSWORD"
            )
        kind = BrokerAwayError if reason.value in _TRY_LATER else CodecError
        return kind(f"{address} cannot be used: {explain(reason)}")


def explain(reason: Any) -> str:
    """A reason code's name, and the way out if we know one."""
    return f"{reason}; {_REMEDIES[reason.value]}" if reason.value in _REMEDIES else str(reason)


def step(client: Any, timeout: float) -> bool:
    """Do the network's work for a moment. False once the connection is lost."""
    try:
        return client.loop(timeout) == 0
    except OSError:
        return False


def hang_up(client: Any, properties: Any = None) -> None:
    with suppress(OSError):
        client.disconnect(properties=properties)
    if connection := client.socket():
        connection.close()


def _tls_context(address: Address) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=address.ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise CodecError(f"cannot use the CA file {address.ca_file}: {cause}") from None
    if address.cert_file is not None:
        try:
            # Without a password of ours, OpenSSL would stop to ask for one.
            context.load_cert_chain(address.cert_file, address.key_file, password="")
        except OSError as error:
            cause = error.strerror
            if isinstance(error, ssl.SSLError):
                cause = (
                    "it takes a PEM certificate and its own key (--key-file), with no passphrase"
                )
            files = " and ".join(map(str, filter(None, (address.cert_file, address.key_file))))
            raise CodecError(f"cannot use the client certificate {files}: {cause}") from None
    return context
