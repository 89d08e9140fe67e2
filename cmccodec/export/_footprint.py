"""How much RAM and flash an exported encoder takes on a Cortex-M4F."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

# Bytes under `make size`, with GCC 12 and newlib. The tests hold them to the real figures.
_STACK = 800
_STATE = {"fixed": 128, "CMC_N_SIGNALS": 56, "CMC_N_VIEWS": 32, "CMC_N_ROWS": 48}
_ARRAYS = {"CMC_N_VALUES": 6, "CMC_N_BYTES": 1, "CMC_N_FEATURES": 4, "CMC_N_FLOATS": 4}
_COMMON_CODE = 13_900
_FAMILY_CODE = {
    "coherence": 1300,
    "band_power": 300,
    "time_domain": 2300,
    "autoregressive": 1150,
    "covariance": 4200,
}
# Code that is linked once, if any of these families is.
_SHARED_CODE = {
    ("coherence", "band_power"): 2650,
    ("band_power", "time_domain", "autoregressive", "covariance"): 1050,
    ("band_power", "time_domain", "covariance"): 300,
}


@dataclass(frozen=True, kw_only=True)
class Footprint:
    """An estimate in bytes for a Cortex-M4F; `make size` in the exported folder measures it.

    `state` is the size of a `cmc_encoder`, and `stack` the most that a call takes. `code` includes
    what it needs of the C library. `constants` includes the `announcement`.
    """

    state: int
    stack: int
    code: int
    constants: int
    announcement: int

    @property
    def ram(self) -> int:
        """State and stack."""
        return self.state + self.stack

    @property
    def flash(self) -> int:
        """Code and constants."""
        return self.code + self.constants


def estimate(
    sizes: Mapping[str, int], families: Collection[str], *, constants: int, announcement: int
) -> Footprint:
    """`sizes` are the macros of `cmc_profile.h`."""
    counts = {"fixed": 1, **sizes}
    code = _COMMON_CODE + sum(_FAMILY_CODE[name] for name in families)
    code += sum(size for users, size in _SHARED_CODE.items() if set(users) & set(families))
    return Footprint(
        state=sum(counts[name] * size for name, size in (_STATE | _ARRAYS).items()),
        stack=_STACK,
        code=code,
        constants=constants,
        announcement=announcement,
    )
