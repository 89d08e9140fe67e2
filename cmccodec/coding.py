"""Quantisers and entropy coders: the parts of a hand-built `Profile` that turn values into bits."""

from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Value

__all__ = ["Quantiser", "Value"]
