"""What the tests of manifests share."""

import numpy as np

from cmccodec.recordings import write_npz

PLAIN = "recording,onset,duration,label\na.npz,1.5,2,öffnen\na.npz,4,2.25,close\n"


def write_clock(path, *, seconds=30, rate=500, eeg=True):
    """Each sample holds its own time."""
    clock = np.arange(seconds * rate) / rate
    first = {"eeg": clock, "eeg_names": ["C3"], "eeg_rate": rate} if eeg else {}
    write_npz(path, **first, emg=clock, emg_names=["BR"], emg_rate=rate)


def summary(dataset, subject="1"):
    return [(t.labels["label"], t.emg[0, 0], t.duration_s) for t in dataset.trials(subject)]
