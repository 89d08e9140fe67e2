"""Sealed datagrams: ChaCha20-Poly1305 under a shared key, and a window against replays.

A sealed datagram is a zero byte, a random nonce of 12 bytes, and the ciphertext with its tag. The
plaintext is the sender's random session (8 bytes), a counter (6 bytes) and an ordinary datagram.
"""

import base64
import os
import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.extras import require
from cmccodec._support.output import PathLike, naming
from cmccodec.gateway.transports.base import Origin, Refusals

# No device's name is 0 bytes long, so no other datagram starts like this.
MARK = b"\0"
_KEY_BYTES, _NONCE_BYTES, _TAG_BYTES = 32, 12, 16
_SESSION_BYTES, _COUNTER_BYTES = 8, 6
_SERIAL_BYTES = _SESSION_BYTES + _COUNTER_BYTES
_BODY_START = len(MARK) + _NONCE_BYTES
OVERHEAD_BYTES = _BODY_START + _SERIAL_BYTES + _TAG_BYTES
# Keeps what another program has sealed under the same key from passing.
_CONTEXT = b"cmccodec udp 1"
# A datagram that this many have overtaken is taken for a replay.
_WINDOW = 1024
_ALL_SEEN = (1 << _WINDOW) - 1


def _cipher(key_file: PathLike) -> Any:
    aead = require("cryptography.hazmat.primitives.ciphers.aead", "seal")
    try:
        with Path(key_file).open("rb") as file:
            content, mode = file.read(256), os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise CodecError(f"cannot read the key file {key_file}: {error.strerror}") from None
    keys = [content]
    with suppress(ValueError):
        keys.append(bytes.fromhex(content.decode("utf-8-sig")))
    with suppress(ValueError):
        keys.append(base64.b64decode(content.strip(), validate=True))
    key = next((each for each in keys if len(each) == _KEY_BYTES), None)
    remedy = "make one with: openssl rand -hex 32"
    if key is None:
        raise CodecError(f"{key_file} must hold 32 random bytes, raw, in hex or base64; {remedy}")
    if key.isascii():
        notify(f"the key in {key_file} is text, not random bytes, and may be guessed; {remedy}")
    if os.name == "posix" and mode & 0o004:
        notify(f"every user of this machine can read the key in {key_file}; use chmod 600")
    return aead.ChaCha20Poly1305(key)


class Sealer:
    def __init__(self, key_file: PathLike) -> None:
        self._cipher = _cipher(key_file)
        self._session = secrets.token_bytes(_SESSION_BYTES)
        self._counter = 0

    def seal(self, datagram: bytes) -> bytes:
        self._counter += 1
        nonce = secrets.token_bytes(_NONCE_BYTES)
        plaintext = self._session + self._counter.to_bytes(_COUNTER_BYTES) + datagram
        return MARK + nonce + self._cipher.encrypt(nonce, plaintext, _CONTEXT)


@dataclass(slots=True)
class _Session:
    """Bit n of `seen` stands for the counter `highest - n`. `slot` is its place in the file."""

    slot: int
    highest: int = 0
    seen: int = 0
    origin: Origin | None = None

    def admits(self, counter: int) -> bool:
        if (ahead := counter - self.highest) > 0:
            self.highest, self.seen = counter, (self.seen << min(ahead, _WINDOW) | 1) & _ALL_SEEN
            return True
        if -ahead >= _WINDOW or self.seen >> -ahead & 1:
            return False
        self.seen |= 1 << -ahead
        return True


class Opener:
    """Lets each genuine datagram through once. `memory` is a file that outlasts the receiver."""

    def __init__(self, key_file: PathLike, refusals: Refusals, memory: Path | None) -> None:
        self._cipher = _cipher(key_file)
        self._invalid = require("cryptography.exceptions", "seal").InvalidTag
        self._refusals, self._memory = refusals, memory
        self._sessions: dict[bytes, _Session] = {}
        self._unsaved: dict[bytes, _Session] = {}
        saved = memory.read_bytes() if memory and memory.exists() else b""
        self._n_slots = len(saved) // _SERIAL_BYTES
        for slot in range(self._n_slots):
            name, highest = _split(saved[slot * _SERIAL_BYTES : (slot + 1) * _SERIAL_BYTES])
            self._sessions[name] = _Session(slot, highest, _ALL_SEEN)

    def open(self, sealed: bytes, origin: Origin) -> tuple[bytes, Origin] | None:
        """The datagram inside, and where its session first came from, which no copy can change."""
        if not sealed.startswith(MARK) or len(sealed) < OVERHEAD_BYTES:
            self._refusals.add("unsealed", f"a datagram from {origin} is not sealed")
            return None
        try:
            nonce, body = sealed[len(MARK) : _BODY_START], sealed[_BODY_START:]
            plaintext = self._cipher.decrypt(nonce, body, _CONTEXT)
        except self._invalid:
            detail = f"a datagram from {origin} was altered, or sealed under another key"
            self._refusals.add("altered or under another key", detail)
            return None
        name, counter = _split(plaintext[:_SERIAL_BYTES])
        if (session := self._sessions.get(name)) is None:
            session = self._sessions[name] = _Session(self._n_slots)
            self._n_slots += 1
        if not session.admits(counter):
            self._refusals.add("replayed", f"a datagram from {origin} has come before")
            return None
        session.origin = session.origin or origin
        self._unsaved[name] = session
        return plaintext[_SERIAL_BYTES:], session.origin

    def save(self) -> None:
        if self._memory and self._unsaved:
            self._memory.touch()
            with naming(self._memory), self._memory.open("r+b", 0) as file:
                for name, session in self._unsaved.items():
                    file.seek(session.slot * _SERIAL_BYTES)
                    file.write(name + session.highest.to_bytes(_COUNTER_BYTES))
        self._unsaved = {}


def _split(serial: bytes) -> tuple[bytes, int]:
    return serial[:_SESSION_BYTES], int.from_bytes(serial[_SESSION_BYTES:])
