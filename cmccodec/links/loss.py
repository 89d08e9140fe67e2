"""Seeded models of packet loss. Each returns a mask that is true where a packet is lost."""

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.record import check_range, whole_number

_MAX_PACKETS = 1 << 31


def random_loss(n_packets: int, *, rate: float, seed: int = 0) -> np.ndarray:
    """A mask of `n_packets`, true where one is lost: each on its own, with the probability `rate`.

    The same `seed` gives the same mask. Raises CodecError unless `rate` is from 0 to 1.
    """
    return _draw(n_packets, rate, seed) < rate


def bursty_loss(n_packets: int, *, rate: float, burst: float = 8.0, seed: int = 0) -> np.ndarray:
    """A Gilbert-Elliott channel that loses every packet in its bad state and none in its good one.

    It loses the share `rate` in the long run, in bursts of `burst` packets on average, and starts
    in its steady state. Returns a mask of `n_packets`, true where one is lost; the same `seed`
    gives the same mask. Raises CodecError if bursts so short cannot reach the rate.
    """
    check_range("burst", burst, 1, 1e9, " packets")
    draws = _draw(n_packets, rate, seed)
    if rate == 1:
        return np.ones(n_packets, dtype=bool)
    stays_bad, turns_bad = 1 - 1 / burst, rate / (1 - rate) / burst
    if turns_bad > 1 + 1e-9:
        raise CodecError(
            f"a loss rate of {rate:g} needs bursts of at least {rate / (1 - rate):g} packets, "
            f"got {burst:g}"
        )
    lost, chance = [], rate
    for draw in draws.tolist():
        lost.append(draw < chance)
        chance = stays_bad if lost[-1] else turns_bad
    return np.array(lost, dtype=bool)


def _draw(n_packets: int, rate: float, seed: int) -> np.ndarray:
    check_range("the loss rate", rate, 0, 1)
    generator = np.random.default_rng(whole_number("seed", seed, 0, 1 << 128))
    return generator.random(whole_number("n_packets", n_packets, 0, _MAX_PACKETS))
