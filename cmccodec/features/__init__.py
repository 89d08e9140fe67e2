"""Feature families, and the signals that they read: the parts of a hand-built `Profile`."""

from cmccodec.features.autoregressive import Autoregressive
from cmccodec.features.band_power import BandPower
from cmccodec.features.base.bands import PAPER_BANDS, Band
from cmccodec.features.base.setup import Signal
from cmccodec.features.coherence import Coherence
from cmccodec.features.covariance import Covariance
from cmccodec.features.envelope import Envelope
from cmccodec.features.samples import Samples
from cmccodec.features.time_domain import TimeDomain
from cmccodec.features.wavelet import Wavelet

# The paper's bands without beta and gamma, which are weighted means of the others.
DISTINCT_BANDS = tuple(band for band in PAPER_BANDS if band.name not in ("beta", "gamma"))

__all__ = [
    "DISTINCT_BANDS",
    "Autoregressive",
    "Band",
    "BandPower",
    "Coherence",
    "Covariance",
    "Envelope",
    "Samples",
    "Signal",
    "TimeDomain",
    "Wavelet",
]
