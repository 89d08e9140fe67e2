"""From a live sensor, over a transport, to a receiver. Optional libraries load on first use."""

from cmccodec.gateway._device import Arrival, Counts
from cmccodec.gateway.calibration import Prompt, record_gestures
from cmccodec.gateway.clock import SampleClock, Tie
from cmccodec.gateway.live import Prediction, predict_live
from cmccodec.gateway.receiver import Receiver
from cmccodec.gateway.sender import Sender
from cmccodec.gateway.sources.base import Source
from cmccodec.gateway.sources.board import BoardSource
from cmccodec.gateway.sources.raw import RawSource
from cmccodec.gateway.sources.replay import ReplaySource
from cmccodec.gateway.transports.base import OutageNotice

__all__ = [
    "Arrival",
    "BoardSource",
    "Counts",
    "OutageNotice",
    "Prediction",
    "Prompt",
    "RawSource",
    "Receiver",
    "ReplaySource",
    "SampleClock",
    "Sender",
    "Source",
    "Tie",
    "predict_live",
    "record_gestures",
]
