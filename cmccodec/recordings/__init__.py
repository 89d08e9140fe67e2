"""Reading EEG and EMG from the files that amplifiers and analysis programs write."""

from cmccodec.recordings._npz import write_npz
from cmccodec.recordings._open import open_recording
from cmccodec.recordings._signals import RecordedSignal, Signals, open_signals
from cmccodec.recordings.encoding import EncodingReport, encode_recording
from cmccodec.recordings.recording import Annotation, Channel, Recording

__all__ = [
    "Annotation",
    "Channel",
    "EncodingReport",
    "RecordedSignal",
    "Recording",
    "Signals",
    "encode_recording",
    "open_recording",
    "open_signals",
    "write_npz",
]
