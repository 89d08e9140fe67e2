"""The models of radio links, which live in `cmccodec.links`."""

from cmccodec.links import *  # noqa: F403
from cmccodec.links import __all__ as __all__
