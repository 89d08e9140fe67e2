"""Settings that between them take every path of the C, and signals with every kind of fault."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from cmccodec.features import (
    Autoregressive,
    Band,
    BandPower,
    Coherence,
    Covariance,
    Signal,
    TimeDomain,
)
from tests.export.helpers import profile_for, single

EEG, EMG = ("C3", "C4", "Cz", "Pz"), ("BR", "FD", "ED")
MEASURES = ("rms", "mav", "iav", "wl", "zc", "ssc")


class Case(NamedTuple):
    families: list
    setup: dict
    seconds: float

    def signals(self, seed=0, *, faults=False, unit=1.0, offset=0.0):
        rng, result = np.random.default_rng(seed), {}
        for kind in ("eeg", "emg"):
            if signal := self.setup.get(kind):
                samples = lifelike(rng, signal, self.seconds, smoothing=0.9 * (kind == "eeg"))
                if faults:
                    spoil(rng, samples, signal.rate, self.setup["segment"])
                levels = offset * np.linspace(1, -0.5, len(samples))[:, np.newaxis]
                result[kind] = (samples + levels) * unit
        return single(result)

    def profile(self, signals):
        return profile_for(self.families, signals, **self.setup)


def lifelike(rng, signal, seconds, smoothing):
    time = np.arange(int(seconds * signal.rate)) / signal.rate
    noise = lfilter([1], [1, -smoothing], rng.normal(0, 10, (len(signal.channels), len(time))))
    effort = 1 + 0.5 * np.sin(2 * np.pi * 21 * time) + 0.3 * np.sin(time)
    return (noise + 0.5 * noise[0]) * effort + 8 * np.sin(2 * np.pi * np.outer([21, 50], time)).sum(
        0
    )


def spoil(rng, samples, rate, segment):
    """Faults in turn, at random places, with clean segments between."""
    length = int(segment * rate)
    samples[0, :3] = np.nan
    for number, start in enumerate(range(length, samples.shape[1] - 3 * length, 3 * length)):
        row = samples[rng.integers(len(samples)), start + rng.integers(length) :]
        match number % 7:
            case 0:
                row[: 1 + rng.integers(length // 2)] = np.nan
            case 1:
                row[0] = 3e5
            case 2:
                row[: 2 * length] = row[0]
            case 3:
                row[:length] = np.minimum(row[:length], np.percentile(row[:length], 80))
            case 4:
                row += 3000
            case 5:
                row[: 2 * length] = np.inf
            case 6:
                samples[:, start + length // 2] += 500


def eeg(rate, **settings):
    return Signal(channels=EEG, rate=rate, high_hz=80, **settings)


def emg(rate, **settings):
    return Signal(channels=EMG, rate=rate, **settings)


PAIRS = [("C3", "BR"), ("Cz", "ED"), ("C3", "ED")]
LAPLACIAN = [("C3", ("Cz", "Pz", "C4")), ("Cz", ("C3", "Pz"))]
FROM_ZERO = [Band(name="slow", low_hz=0, high_hz=20), Band(name="all", low_hz=0, high_hz=100)]

CASES = {
    "in place": Case(
        [Coherence(pairs=PAIRS)],
        {"eeg": eeg(500, reference="average"), "emg": emg(500), "segment": 2, "hop": 2},
        90,
    ),
    "resampled": Case(
        [Coherence(pairs=PAIRS), Covariance(eeg=EEG[:2], emg=EMG), BandPower(channels=EMG)],
        {
            "eeg": eeg(250, laplacian=LAPLACIAN),
            "emg": emg(2000),
            **{"segment": 2, "hop": 0.7003, "mains": 50},
        },
        50,
    ),
    "skipping": Case(
        [
            Coherence(pairs=PAIRS[:1], window=0.63, rectify=False),
            BandPower(channels=EEG[1:], kind="eeg", window=0.5),
            Autoregressive(channels=EEG[:2], kind="eeg", order=6),
        ],
        {"eeg": eeg(500 / 3), "emg": emg(500, order=3, low_hz=0.3), "segment": 1.5, "hop": 2.25},
        80,
    ),
    "armband": Case(
        [
            Covariance(emg=EMG, high_pass_hz=20),
            Covariance(emg=EMG[::-1], difference=True),
            TimeDomain(channels=EMG, measures=MEASURES, log=True),
            TimeDomain(channels=EMG[1:], measures=MEASURES[:4], high_pass_hz=20),
            Autoregressive(channels=EMG[:1], windows=3),
        ],
        {"emg": emg(1000), "segment": 0.25, "hop": 0.025},
        7,
    ),
    "hum": Case(
        [
            TimeDomain(channels=EEG, kind="eeg", measures=MEASURES),
            BandPower(channels=EEG[:2], kind="eeg", bands=FROM_ZERO),
            Covariance(eeg=EEG),
        ],
        {"eeg": eeg(305.17, reference="average"), "segment": 0.5, "hop": 0.2, "mains": 60},
        20,
    ),
}
