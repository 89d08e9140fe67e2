import pytest

from cmccodec import Decoder, Encoder, FileWriter, Frame, Profile
from cmccodec.datasets import simulate


@pytest.fixture
def make_frames():
    """Frames of a simulated recording, 1 s each, whose third segment lacks samples."""

    def make(profile=None, *, run=0, seconds=8, time=None, drift=0.0):
        profile = profile or Profile.paper(eeg=["C3"], emg=["BR"], segment=1)
        names = {kind: signal.channels for kind, signal in profile.signals.items()}
        signals = simulate(seconds, **names, emg_rate=500, seed=run)
        signals.emg[0, 1200:1210] = float("nan")
        encoder, decoder = Encoder(profile, run=run), Decoder(profile)
        packets = encoder.timestamp(time, drift=drift) if time else []
        packets += (
            encoder.push(**{kind: getattr(signals, kind) for kind in names}) + encoder.flush()
        )
        events = [event for packet in packets for event in decoder.feed(packet)]
        return profile, [event for event in events if isinstance(event, Frame)]

    return make


@pytest.fixture
def write_cmc(tmp_path):
    def write(profile, frames, name="in.cmc"):
        with FileWriter(tmp_path / name, profile) as writer:
            for frame in frames:
                writer.write(frame)
        return tmp_path / name

    return write
