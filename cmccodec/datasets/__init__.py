"""Labelled data sets, and a simulator of EEG and EMG with known coupling.

`load_dataset` opens a published set, a manifest or a BIDS root. `dataset_from_arrays` and
`dataset_from_epochs` take trials that are in memory. A study reads any of them in the same way::

    dataset = load_dataset("myo", data="path/to/MyoArmbandDataset")
    for subject in dataset.subjects:
        for trial in dataset.trials(subject):
            stretch = trial.cut(dataset.segment_s, dataset.hop_s)
            if stretch is None or "gesture" not in trial.labels:
                continue
            # Push stretch.eeg and stretch.emg into a new Encoder, flush it, and keep the frames
            # whose index is in stretch.frames. All of them have the trial's labels and group.
"""

from cmccodec.datasets.activity import Bout, activity_threshold, find_bouts
from cmccodec.datasets.arrays import dataset_from_arrays
from cmccodec.datasets.catalogue import DATASET_NAMES, load_dataset
from cmccodec.datasets.dataset import Dataset, SignalInfo
from cmccodec.datasets.epochs import dataset_from_epochs
from cmccodec.datasets.simulator import Simulation, simulate
from cmccodec.datasets.trial import Stretch, Trial

__all__ = [
    "DATASET_NAMES",
    "Bout",
    "Dataset",
    "SignalInfo",
    "Simulation",
    "Stretch",
    "Trial",
    "activity_threshold",
    "dataset_from_arrays",
    "dataset_from_epochs",
    "find_bouts",
    "load_dataset",
    "simulate",
]
