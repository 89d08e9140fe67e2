import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from cmccodec import Decoder, Encoder, FileReader, Profile
from cmccodec.gateway import Tie
from tests.gateway.servers import free_port

RATE = 500
PATIENCE_S = 60
PROFILE = Profile.paper(eeg=["C3"], emg=["BR"], segment=1)
# 100 frames a second, so that a short signal outruns the packets' 13-bit counter.
RAPID = Profile.paper(eeg=["C3"], emg=["BR"], segment=1, hop=0.01)
TIE = Tie(datetime(2031, 3, 4, 5, 6, 7, tzinfo=UTC), drift=0.005)


def noise(seconds, seed=0):
    eeg, emg = np.random.default_rng(seed).normal(size=(2, 1, round(seconds * RATE)))
    return {"eeg": eeg, "emg": emg}


def between(signals, start, stop):
    return {kind: each[:, start * RATE : stop * RATE] for kind, each in signals.items()}


def encoded(signals, profile=PROFILE, **settings):
    """A run's opening announcement, its frames' packets and its closing position."""
    encoder = Encoder(profile, **settings)
    opening = encoder.announce()
    return opening, encoder.push(**signals) + encoder.flush(), encoder.announce(profile=False)


def frames_of(signals, profile=PROFILE, run=0):
    decoder = Decoder()
    opening, packets, _ = encoded(signals, profile, run=run)
    return [frame for packet in opening + packets for frame in decoder.feed(packet)]


def time_of(frame, tie=TIE):
    return tie.time + timedelta(seconds=(frame.start - tie.at) * (1 + tie.drift))


def is_timed(frame, tie=TIE):
    """Whether it has the time of its samples, to the microseconds that ties are rounded to."""
    return abs(frame.time - time_of(frame, tie)) <= timedelta(microseconds=2)


def stored(folder):
    return {path.stem: list(FileReader(path)) for path in folder.glob("*.cmc")}


def udp_address():
    return f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"


def is_delivered(sender):
    """Whether an MQTT sender has the broker's word for all that it has spooled."""
    outlet = sender._outlet
    with outlet._changed:
        return not outlet._spool.rows_after(outlet._delivered_id, 1)


def collect(receiver, n_frames, seconds=PATIENCE_S):
    arrivals, deadline = [], time.monotonic() + seconds
    while len(arrivals) < n_frames:
        assert time.monotonic() < deadline, f"{len(arrivals)} of {n_frames}: {receiver.counts}"
        arrivals += receiver.poll(0.05)
    return arrivals


def poll_until(receiver, condition):
    """`condition` gets the counts, and may ask for a device that is not there yet."""
    arrivals, deadline = [], time.monotonic() + PATIENCE_S
    while True:
        with suppress(KeyError):
            if condition(receiver.counts):
                return arrivals
        assert time.monotonic() < deadline, receiver.counts
        arrivals += receiver.poll(0.05)


def wait_until(condition, seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


@contextmanager
def listening(receiver):
    """Poll on a thread; yields the list that the arrivals go to."""
    arrivals, stop = [], threading.Event()

    def listen():
        while not stop.is_set():
            arrivals.extend(receiver.poll(0.05))

    thread = threading.Thread(target=listen)
    thread.start()
    try:
        yield arrivals
    finally:
        stop.set()
        thread.join()
        receiver.close()


@contextmanager
def command(*arguments, until, stdout=subprocess.PIPE):
    """Run cmccodec as a process; yields once a line of its standard error contains `until`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": stdout, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-m", "cmccodec", *map(str, arguments)], **pipes
    ) as process:
        watchdog = threading.Timer(180, process.kill)
        watchdog.start()
        try:
            process.told = ""
            while until not in process.told:
                line = process.stderr.readline().decode()
                assert line, process.told
                process.told += line
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def fitted_model(classes=("light", "heavy")):
    """Tells frames of noise apart by their first value."""
    from cmccodec.learning.classifiers import make_classifier
    from cmccodec.learning.model import Model

    values = np.array([frame.values for frame in frames_of(noise(40, seed=9))])
    labels = np.where(values[:, 0] > np.median(values[:, 0]), *classes)
    return Model(PROFILE, make_classifier("lda").fit(values, labels))
