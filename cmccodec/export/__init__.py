"""The encoder as C99, for a microcontroller: `runtime/` as it is, and one profile's constants."""

from cmccodec.export._footprint import Footprint
from cmccodec.export._library import export_c

__all__ = ["Footprint", "export_c"]
