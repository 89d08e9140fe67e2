from dataclasses import replace

import numpy as np
from scipy import signal

from cmccodec import Decoder, Encoder, Frame, Profile
from cmccodec.analysis.extractor import Features
from cmccodec.encoder import Packetiser
from cmccodec.wire.values import make_table

BANDS = [(6, 8), (8, 12), (13, 20), (20, 30), (13, 30), (30, 60), (60, 80), (30, 80)]
CODINGS = ["fixed", "huffman", "range"]


def paper(**settings):
    return Profile.paper(**{"eeg": ["C3"], "emg": ["BR"], **settings})


def noise(seconds, rate=500, n_channels=1, seed=0):
    return np.random.default_rng(seed).standard_normal((n_channels, int(seconds * rate)))


def coupled(seconds, seed=0):
    """EEG and EMG at 500 Hz that share a beta drive."""
    beta = signal.butter(2, (15, 28), "bandpass", fs=500, output="sos")
    drive = signal.sosfilt(beta, noise(seconds, seed=seed + 100))
    drive /= drive.std()
    eeg = noise(seconds, seed=seed + 101) + 0.5 * drive
    return eeg, noise(seconds, seed=seed + 102) * (1 + 0.8 * np.tanh(drive))


def encode(profile, eeg, emg, **options):
    encoder = Encoder(profile, **options)
    return encoder.push(eeg=eeg, emg=emg) + encoder.flush()


def feed(decoder, packets):
    return [event for packet in packets for event in decoder.feed(packet)]


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def frames_of(profile, eeg, emg):
    return only(Frame, feed(Decoder(profile), encode(profile, eeg, emg)))


def values_of(frames):
    return np.array([frame.values for frame in frames])


def random_features(profile, n_frames, seed=0):
    values = np.random.default_rng(seed).random((n_frames, len(profile.values))) ** 3
    return Features(values, np.zeros(n_frames, dtype=int))


def random_packets(profile, n_frames, seed=0, **options):
    """Packets of made-up features, far quicker than from samples."""
    packetiser = Packetiser(profile, **options)
    return packetiser.push(random_features(profile, n_frames, seed)) + packetiser.flush()


def scipy_filter(samples, edges, kind):
    sos = signal.cheby1(4, 0.5, edges, kind, fs=500, output="sos")
    return signal.sosfilt(sos, samples, zi=signal.sosfilt_zi(sos) * samples[0])[0]


def scipy_pipeline(eeg, emg, *, segment=4, hop=4, rectify=True, bands=BANDS, nperseg=250):
    """The paper's method for one pair at 500 Hz, in SciPy alone."""
    eeg, emg = scipy_filter(eeg, (3, 80), "bandpass"), scipy_filter(emg, 3, "highpass")
    emg = np.abs(emg) if rectify else emg
    length, rows = round(500 * segment), []
    for start in range(0, len(eeg) - length + 1, round(500 * hop)):
        part = slice(start, start + length)
        hz, coherence = signal.coherence(eeg[part], emg[part], fs=500, nperseg=nperseg)
        hz = hz.round(9)
        rows.append([coherence[(hz >= low) & (hz < high)].mean() for low, high in bands])
    return np.array(rows)


def with_transitions(profile, stay=0.9):
    """The profile, coding across frames for codes that mostly stay or take one step."""
    n_levels = profile.quantisers[0].levels
    steps = np.abs(np.subtract.outer(np.arange(n_levels), np.arange(n_levels)))
    return replace(
        profile,
        transitions=[make_table("range", (1 - stay) ** row) for row in steps],
        values=[replace(value, transitions=list(range(n_levels))) for value in profile.values],
    )


def wandering_features(profile, n_frames, seed=0):
    """Values that drift slowly and now and then jump, with a few spoilt stretches."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.02, (n_frames, len(profile.values)))
    steps[rng.random(n_frames) < 0.03] *= 50
    flags = np.repeat(rng.choice([0, 0, 0, 1, 12], n_frames // 7 + 1), 7)[:n_frames]
    return Features(np.abs(steps.cumsum(axis=0) % 2 - 1), flags)
