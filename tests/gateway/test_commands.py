import json
import math
import os
import re
import runpy
import signal
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from cmccodec import CodecError, FileReader, Profile
from cmccodec.cli import send as send_command
from cmccodec.gateway import Receiver, Sender
from cmccodec.gateway.links import plan_link
from cmccodec.gateway.transports.mqtt_outlet import MqttOutlet
from tests.gateway.helpers import (
    PROFILE,
    between,
    collect,
    command,
    fitted_model,
    frames_of,
    noise,
)
from tests.links.test_plan import profile_of

pytestmark = pytest.mark.filterwarnings("ignore::cmccodec.Notice")


@pytest.fixture
def receiver():
    with Receiver("udp://127.0.0.1:0") as receiver:
        yield receiver


def test_sigterm_and_ctrl_c_flush_both_ends(tmp_path):
    signals = noise(7)
    PROFILE.save(tmp_path / "profile.json")
    fitted_model().save(tmp_path)
    listen = ["receive", "udp://127.0.0.1:0", "-o", tmp_path / "out", "--model", tmp_path]
    with command(*listen, until="listening") as receive:
        address = re.search(r"udp://[\d.:]+", receive.told)[0]
        source = ["--stdin", "C3,BR", "--dtype", "float64", "--profile", tmp_path / "profile.json"]
        settings = ["--batch", 5, "--device", "arm", "--run", 7]
        with command("send", address, *source, *settings, until="sending") as send:
            send.stdin.write(np.vstack([signals["eeg"], signals["emg"]]).T.tobytes())
            send.stdin.flush()
            lines = [receive.stdout.readline() for _ in range(5)]
            send.send_signal(signal.SIGTERM)  # Two frames are waiting for their batch.
            assert send.wait() == 0
            assert b"sent 7 frames" in send.stderr.read()
        receive.send_signal(signal.SIGINT)
        out, err = receive.stdout.read(), receive.stderr.read()
        assert receive.wait() == 0
    lines = [json.loads(line) for line in lines + out.splitlines()]
    assert [line["segment"] for line in lines] == list(range(7))
    assert {line["label"] for line in lines} == {"light", "heavy"}
    assert b"arm: 7 frames, 0 lost, 0 repeated, 0 rejected" in err
    stored = FileReader(tmp_path / "out/arm.cmc")
    assert list(stored) == frames_of(signals, run=7) and not stored.damage


def test_after_a_hard_kill_the_file_opens_and_is_continued(broker, tmp_path):
    signals, address, path = noise(9), broker.start().address, tmp_path / "out/arm.cmc"
    with command("receive", address, "-o", path.parent, until="listening") as receive:
        sender = Sender(PROFILE, address, device="arm")
        sender.push(**between(signals, 0, 4))
        assert all(receive.stdout.readline() for _ in range(4))
        receive.kill()
    expected = frames_of(signals, run=sender.run)
    assert list(FileReader(path)) == expected[:4]
    sender.push(**between(signals, 4, 9))
    sender.close()
    with Receiver(address, output=path.parent) as receiver:
        collect(receiver, 5)
    assert list(FileReader(path)) == expected


def test_a_link_sets_the_payload_limit_and_batching(cli, receiver, recording):
    source = ["--replay", recording, "--speed", "inf"]
    assert cli("send", receiver.address, *source, "--link", "eu868-dr5").status == 0
    plan = plan_link(Profile.paper(eeg=["C3"], emg=["BR"]), "eu868-dr5")
    packets = [each.packet for each in receiver._inlet.poll(5)]
    assert max(map(len, packets)) == plan.max_payload
    batches = [len(receiver.feed("arm", packet)) for packet in packets]
    assert max(batches) == plan.batch > 1 and sum(batches) == 10


def test_runs_are_consecutive_and_duration_counts_signal(cli, receiver, recording):
    for _ in range(2):
        cli("send", receiver.address, "--replay", recording, "--speed", "inf", "--duration", 9)
    frames = [each.frame for each in collect(receiver, 4)]
    assert [(each.run - frames[0].run, each.index) for each in frames] == [
        (0, 0),
        (0, 1),
        (1, 0),
        (1, 1),
    ]


def test_other_channels_can_stand_for_those_of_a_profile(cli, receiver, recording, tmp_path):
    PROFILE.save(tmp_path / "p.json")
    source = ["--replay", recording, "--speed", "inf", "--profile", tmp_path / "p.json"]
    outcome = cli("send", receiver.address, *source, "--eeg", "eeg", "--emg", "emg", "--run", 0)
    assert outcome.status == 0, outcome.err
    assert [each.frame for each in collect(receiver, 40)] == frames_of(noise(40))


def test_channels_of_a_signal_that_the_profile_lacks_are_refused(
    cli, receiver, recording, tmp_path
):
    profile_of(8).save(tmp_path / "p.json")
    source = ["--replay", recording, "--profile", tmp_path / "p.json", "--eeg", "eeg"]
    assert "--eeg has no use" in cli("send", receiver.address, *source).err


def test_every_outage_is_reported(broker):
    with command("receive", broker.start().address, until="listening") as receive:
        for _ in range(2):
            broker.stop()
            assert b"lost the connection" in receive.stderr.readline()
            broker.start()
            assert any(b"connected to" in line for line in receive.stderr)


def test_sigterm_cuts_the_last_wait_short(cli, broker, recording, monkeypatch):
    monkeypatch.setattr(send_command, "_PATIENCE_S", math.inf)
    monkeypatch.setattr(send_command, "_PATIENCE_WHEN_STOPPED_S", 0)
    drain = MqttOutlet._drain

    def drain_until_signalled(outlet, patience):
        broker.stop()
        outlet.send([b"a packet that cannot be delivered"], n_frames=11)
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGTERM)).start()
        drain(outlet, patience)

    monkeypatch.setattr(MqttOutlet, "_drain", drain_until_signalled)
    outcome = cli("send", broker.start().address, "--replay", recording, "--speed", "inf")
    assert outcome.status == 1 and "They are kept in" in outcome.err


@pytest.mark.parametrize("flags", [[], ["--no-time"]])
def test_a_live_source_gives_frames_their_time_unless_that_is_left_out(cli, receiver, flags):
    source = ["--board", "synthetic", "--eeg", "C3", "--emg", 9, "--segment", 1, "--duration", 1]
    before = datetime.now(UTC)
    assert cli("send", receiver.address, *source, *flags).status == 0
    (arrival,) = collect(receiver, 1)
    time = json.loads(arrival.to_json())["time"]
    if flags:
        assert time is None
    else:
        assert before - timedelta(seconds=1) < datetime.fromisoformat(time) < datetime.now(UTC)


def test_the_example_gateway(receiver, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["gateway.py", receiver.address, "2"])
    before = datetime.now(UTC)
    runpy.run_path(str(Path(__file__).parents[2] / "examples/gateway.py"))
    assert "sent 1 frames" in capsys.readouterr().out
    (arrival,) = collect(receiver, 1)
    assert before - timedelta(seconds=1) < arrival.frame.time < datetime.now(UTC)
    assert (arrival.device, arrival.profile.feature_names[0]) == (
        "left-arm",
        "cmc:C3:forearm:low_alpha",
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--board synthetic --eeg C3", "name the EMG channels with --emg"),
        ("--board synthetic --speed 2", "--speed goes with --replay"),
        ("--board synthetic --profile PROFILE", "no channel 'BR'"),
        ("--stdin 2 --eeg 0 --emg 1", "--rate HZ"),
        ("--replay REC --rate 400 --profile FITTING", "is for EEG at 500 Hz"),
        ("--replay REC --speed 0", "more than 0"),
        ("--replay REC --device a/b", "without / \\+ or #"),
        ("--replay REC --link ble --max-payload 20", "one or the other"),
        ("--replay REC --max-payload 3", "max_payload must be from 6"),
        ("--replay REC --ca-file ca.pem", "mqtts://"),
        ("--replay REC --password-file secret", "is for MQTT"),
        ("--replay REC --pair", "starts with ble:"),
        ("--replay REC --client-id arm", "starts with mqtt://"),
        ("--replay REC --key-file absent.key", "cannot read the key file"),
        ("--replay REC --duration 0", "more than 0"),
    ],
)
def test_send_mistakes(cli, receiver, recording, tmp_path, arguments, message):
    files = {"REC": recording, "PROFILE": tmp_path / "p.json", "FITTING": tmp_path / "f.json"}
    PROFILE.save(files["PROFILE"])
    Profile.paper(eeg=["eeg"], emg=["emg"]).save(files["FITTING"])
    outcome = cli("send", receiver.address, *(files.get(each, each) for each in arguments.split()))
    assert outcome.status == 1 and re.search(message, outcome.err), outcome.err
    assert receiver.poll(0) == [] and not receiver.counts


def test_receive_mistakes(cli, receiver, recording):
    assert "starts with ble:" in cli("receive", "udp://:0", "--allow", "F0:00:00:00:00:01").err
    assert "starts with serial:" in cli("receive", "udp://:0", "--baud", 9600).err
    assert "is for receiving" in cli("send", "serial:loop://", "--replay", recording).err
    assert "cannot listen on" in cli("receive", receiver.address).err
    assert "is a file" in cli("receive", "udp://127.0.0.1:0", "-o", recording).err
    assert "--model" in cli("receive", "udp://127.0.0.1:0", "--vote", 3).err
    assert "no frame arrived" in cli("receive", "udp://127.0.0.1:0", "--duration", 0.1).err


def test_wrong_samples_get_the_encoders_errors(receiver):
    with Sender(PROFILE, receiver.address) as sender:
        for wrong, message in [
            (np.ones((900, 1)), "transpose"),
            (3.0, "shape"),
            ([[1], []], "array"),
        ]:
            with pytest.raises(CodecError, match=message):
                sender.push(eeg=wrong)


def test_importing_the_gateway_loads_no_optional_library():
    script = "import sys, cmccodec.gateway; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"paho", "bumble", "brainflow", "aiohttp", "sklearn", "matplotlib"} & set(loaded)
