"""Client certificates, sealed datagrams, and Bluetooth's allow-list and pairing."""

import base64
import secrets
import socket
import warnings

import pytest

from cmccodec import CodecError, Notice
from cmccodec.gateway import Receiver, Sender
from cmccodec.gateway.transports import udp
from tests.gateway.helpers import (
    PROFILE,
    RAPID,
    collect,
    encoded,
    frames_of,
    listening,
    noise,
    poll_until,
    stored,
    wait_until,
)
from tests.gateway.servers import make_certificate

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")
KEY = bytes(range(200, 232))


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_text(KEY.hex() + "\n")
    (tmp_path / "key").chmod(0o600)
    return tmp_path / "key"


def overhear(profile, signals, key, **settings):
    """The datagrams of a whole run."""
    with socket.socket(type=socket.SOCK_DGRAM) as tap:
        tap.bind(("127.0.0.1", 0))
        address = f"udp://127.0.0.1:{tap.getsockname()[1]}"
        with Sender(profile, address, device="patient-17", key_file=key, **settings) as sender:
            sender.push(**signals)
        return [tap.recv(2000) for _ in range(sender.stats.packets + 1)]


def deliver(receiver, datagrams):
    arrivals = []
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.connect(("127.0.0.1", int(receiver.address.rpartition(":")[2])))
        for datagram in datagrams:
            own.send(datagram)
            arrivals += receiver.poll(5)
    return arrivals


def test_a_sealed_datagram_is_what_the_docs_say(key):
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

    datagrams = overhear(PROFILE, noise(3), key, run=5)
    opening, packets, _ = encoded(noise(3), run=5)
    plain = [ChaCha20Poly1305(KEY).decrypt(d[1:13], d[13:], b"cmccodec udp 1") for d in datagrams]
    assert [each[14:] for each in plain[:5]] == [b"\x0apatient-17" + p for p in opening + packets]
    assert [int.from_bytes(each[8:14]) for each in plain] == list(range(1, len(plain) + 1))
    assert len({each[1:13] for each in datagrams}) == len(datagrams)
    assert not any(b"patient" in each or each[0] for each in datagrams)


def test_what_is_unsealed_or_altered_is_counted_and_costs_nothing(key, tmp_path):
    (tmp_path / "other").write_bytes(secrets.token_bytes(32))
    genuine = overhear(PROFILE, noise(3), key, run=5)
    frame = genuine[2]
    altered = [frame[:at] + bytes([frame[at] ^ 1]) + frame[at + 1 :] for at in range(len(frame))]
    wrong = [b"", frame[:-1], frame + b"\0", *altered]
    for other in (None, tmp_path / "other"):
        wrong += overhear(PROFILE, noise(3), other)
    with Receiver("udp://127.0.0.1:0", key_file=key, output=tmp_path / "out") as receiver:
        assert deliver(receiver, wrong) == []
        assert (receiver.turned_away, receiver.counts) == (len(wrong), {})
        assert not list((tmp_path / "out").iterdir())
        deliver(receiver, genuine)
    assert stored(tmp_path / "out") == {"patient-17": frames_of(noise(3), run=5)}


def test_a_replay_stores_nothing_twice_however_old_and_after_a_restart(key, tmp_path):
    # Longer than a decoder remembers, and than the packets' counter goes round.
    first = overhear(RAPID, noise(91), key, run=5, batch=128)
    second = overhear(RAPID, noise(2, seed=1), key, run=5, batch=128)
    expected = frames_of(noise(91), RAPID, 5) + frames_of(noise(2, seed=1), RAPID, 5)
    for fresh in (first + second, []):
        with Receiver("udp://127.0.0.1:0", key_file=key, output=tmp_path / "out") as receiver:
            deliver(receiver, fresh)
            assert deliver(receiver, first[5:9] + first + second) == []
            assert receiver.turned_away == 4 + len(first + second)
        assert stored(tmp_path / "out") == {"patient-17": expected}


def test_sealed_datagrams_may_overtake_each_other(key):
    datagrams = overhear(PROFILE, noise(3), key, run=5)
    with Receiver("udp://127.0.0.1:0", key_file=key) as receiver:
        arrivals = deliver(receiver, [datagrams[at] for at in (0, 1, 4, 2, 3)])
    assert [each.frame.index for each in arrivals] == [2, 0, 1]


def test_a_receiver_without_the_key_says_what_is_missing(key):
    with Receiver("udp://127.0.0.1:0") as receiver, pytest.warns(Notice, match="no --key-file"):
        deliver(receiver, overhear(PROFILE, noise(1), key))


@pytest.mark.parametrize(
    "content", [KEY, base64.b64encode(KEY) + b"\n", KEY.hex().upper().encode()]
)
def test_a_key_may_be_raw_hex_or_base64(key, tmp_path, content):
    (tmp_path / "same").write_bytes(content)
    with Receiver("udp://127.0.0.1:0", key_file=tmp_path / "same") as receiver:
        assert len(deliver(receiver, overhear(PROFILE, noise(2), key))) == 2


@pytest.mark.parametrize("content", [b"", b"hunter2\n", KEY[:16].hex().encode() + b"\n", KEY * 100])
def test_other_keys_are_refused_unseen(tmp_path, content):
    (tmp_path / "key").write_bytes(content)
    with pytest.raises(CodecError, match="must hold 32 random bytes") as refusal:
        Receiver("udp://127.0.0.1:0", key_file=tmp_path / "key")
    assert "hunter2" not in str(refusal.value)


def test_listening_beyond_loopback_needs_a_key_to_pass_in_silence(key, monkeypatch):
    loopback = udp.Address(scheme="udp", host="127.0.0.1")
    monkeypatch.setattr(udp, "_open_socket", lambda _, real=udp._open_socket: real(loopback))
    with pytest.warns(Notice, match="without a key"):
        Receiver("udp://0.0.0.0:0").close()
    with warnings.catch_warnings(action="error"):
        Receiver("udp://0.0.0.0:0", key_file=key).close()
        Receiver("udp://127.0.0.1:0").close()


def test_client_certificates_and_ids(broker, cli, recording, tmp_path):
    trusted = broker.use_tls()
    own, other = make_certificate(tmp_path / "arm"), make_certificate(tmp_path / "other")
    broker.settings += [f"cafile {own[0]}", "require_certificate true"]
    address, source = f"mqtts://127.0.0.1:{broker.start().port}", ["--replay", recording]
    locks = {"ca_file": trusted, "cert_file": own[0], "key_file": own[1]}
    with listening(Receiver(address, client_id="ward-3", **locks)) as arrivals:
        flags = ["--ca-file", trusted, "--cert-file", own[0], "--key-file", own[1]]
        sent = cli("send", address, *source, "--speed", "inf", *flags, "--client-id", "bed-7")
        assert sent.status == 0, sent.err
        wait_until(lambda: len(arrivals) == 10)
    assert " as ward-3 " in broker.log() and " as bed-7 " in broker.log()
    mistakes = [
        ([], "needs a client certificate"),
        (["--cert-file", other[0], "--key-file", other[1]], "does not trust the client cert"),
        (["--cert-file", own[0], "--key-file", other[1]], "and its own key"),
        (["--cert-file", own[0]], "and its own key"),
        (["--cert-file", tmp_path / "absent"], "No such file"),
        (["--key-file", own[1]], "give --cert-file"),
        (["--client-id", "a/b"], "a client id must be"),
    ]
    for flags, message in mistakes:
        flags = [address, "--ca-file", trusted, *flags]
        for outcome in (cli("send", *flags, *source), cli("receive", *flags)):
            assert outcome.status == 1 and message in outcome.err, outcome.err


def test_a_bluetooth_receiver_joins_only_those_allowed(radio):
    adapters = {"ours": radio.new_adapter(), "theirs": radio.new_adapter()}
    known = {name: Sender.bluetooth_address(at, device=name) for name, at in adapters.items()}
    ours, theirs = (
        Sender(PROFILE, at, device=name, max_payload=20) for name, at in adapters.items()
    )
    with ours, pytest.warns(Notice, match=f"passing over the sender at {known['theirs']}") as told:
        for sender in ours, theirs:
            sender.push(**noise(2))
        with Receiver(radio.new_adapter(), allow=[known["ours"].lower()]) as receiver:
            poll_until(receiver, lambda counts: counts["ours"].frames == 2 and len(told))
            ours.close()
    assert list(receiver.counts) == ["ours"]
    with pytest.raises(CodecError, match="2 packets were not sent"):
        theirs.close(timeout=0)
    for wrong, message in [(["arm"], "looks like"), ([], "is empty")]:
        with pytest.raises(CodecError, match=message):
            Receiver(radio.new_adapter(), allow=wrong)


def test_a_sender_that_demands_pairing_sends_only_over_an_encrypted_link(radio):
    with Sender(PROFILE, radio.new_adapter(), max_payload=20, pair=True) as sender:
        sender.push(**noise(3))
        with pytest.warns(Notice, match="demands an encrypted link") as told:
            with Receiver(radio.new_adapter()) as unpaired:
                poll_until(unpaired, lambda _: len(told))
            assert not unpaired.counts
        with Receiver(radio.new_adapter(), pair=True) as receiver:
            arrivals = collect(receiver, 3)
            assert sender._outlet._served.is_encrypted
            sender.close()
    assert [each.frame for each in arrivals] == frames_of(noise(3), run=sender.run)
