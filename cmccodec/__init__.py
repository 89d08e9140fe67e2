"""A codec for wireless body networks: EEG and EMG in, a few bits of task features out."""

from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError, Notice, StalledSignalError
from cmccodec._support.extras import lazy_names
from cmccodec._version import __version__

if TYPE_CHECKING:
    from cmccodec.container import FileReader, FileWriter
    from cmccodec.decoder import Decoder
    from cmccodec.encoder import Encoder
    from cmccodec.profile import Profile
    from cmccodec.wire.events import Frame, Gap, Rejected

__all__ = [
    "CodecError",
    "Decoder",
    "Encoder",
    "FileReader",
    "FileWriter",
    "Frame",
    "Gap",
    "Notice",
    "Profile",
    "Rejected",
    "StalledSignalError",
    "__version__",
]

# Loaded on first use, so that `cmccodec --help` does not wait for NumPy.
_MODULES = {
    "Decoder": "decoder",
    "Encoder": "encoder",
    "FileReader": "container",
    "FileWriter": "container",
    "Frame": "wire.events",
    "Gap": "wire.events",
    "Profile": "profile",
    "Rejected": "wire.events",
}
__getattr__, __dir__ = lazy_names(__name__, _MODULES)
