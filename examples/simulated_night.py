"""Write a simulated night, night.edf, and its hypnogram, for trying docs/howto.md.

Each stage is noise with its own EEG rhythm and muscle tone. Scores on it say nothing of real sleep.
"""

import edfio
import numpy as np
from scipy.signal import butter, sosfilt

RATE, EPOCH_S, N_CYCLES = 100, 30, 6
# The EEG rhythm in Hz, its size and the EMG's in µV, and the usual epochs in a bout.
STAGES = {
    "W": ((8, 12), 12, 20, 4),
    "N2": ((12, 15), 8, 8, 16),
    "N3": ((1, 4), 40, 7, 7),
    "R": ((4, 8), 8, 4, 3),
}

random = np.random.default_rng(0)
eeg, emg, scoring, onset_s = [], [], [], 0
for stage in [*STAGES] * N_CYCLES:
    band_hz, rhythm_uv, tone_uv, usual_epochs = STAGES[stage]
    n_epochs = 1 + int(random.poisson(usual_epochs - 1))
    scoring.append(edfio.EdfAnnotation(onset_s, n_epochs * EPOCH_S, f"Sleep stage {stage}"))
    onset_s += n_epochs * EPOCH_S
    for _ in range(n_epochs):
        background, rhythm, muscle = random.standard_normal((3, EPOCH_S * RATE))
        rhythm = sosfilt(butter(2, band_hz, "bandpass", fs=RATE, output="sos"), rhythm)
        eeg_gain, emg_gain = random.lognormal(sigma=0.5, size=2)
        eeg.append(20 * background + eeg_gain * rhythm_uv * rhythm / rhythm.std())
        emg.append(emg_gain * tone_uv * muscle)

signals = [
    edfio.EdfSignal(np.concatenate(samples), RATE, label=label, physical_dimension="uV")
    for label, samples in (("EEG C3", eeg), ("EMG chin", emg))
]
edfio.Edf(signals).write("night.edf")
edfio.Edf([], annotations=scoring).write("night-Hypnogram.edf")
