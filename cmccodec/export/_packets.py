"""The constants of `cmc_wire.h`: projections, quantisers, code tables and the announcement."""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
from bitarray.util import ba2int

from cmccodec._support.errors import notify
from cmccodec.encoder import Packetiser
from cmccodec.export._source import NULL, Initialiser, Memory, Source, check_single, comment
from cmccodec.profile import Profile, pack_profile
from cmccodec.wire import huffman, layout, range_coding
from cmccodec.wire.entropy import Table
from cmccodec.wire.quality import N_FLAGS
from cmccodec.wire.quantisers import Quantiser, QuantiserBank
from cmccodec.wire.values import Value

_TIME_PACKET_BYTES = 20
# What a frame can add to a body beside its own bits: its quality, and the end of its chain.
_MOST_BITS_BESIDE_FRAME = 1 + N_FLAGS + 8
_MOST_WHOLE_NUMBERS_TRIED = 1 << 16
# A float has 24 bits, and the features lose a few of them to rounding.
_FINEST_CELL = 2.0**-20


def describe_format(
    profile: Profile,
    source: Source,
    memory: Memory,
    *,
    batch: int,
    max_payload: int | None,
    announcement: bool,
) -> Initialiser:
    """A `cmc_format`. Raises `CodecError` for the settings that `Encoder` would refuse."""
    Packetiser(profile, batch=batch, max_payload=max_payload).announce(profile=announcement)
    coder = profile._coder
    batch = min(batch, layout.batch_limit(len(profile.values)))
    whole = layout.seal(layout.PROFILE, 0, pack_profile(profile), layout.OPEN_SEED)
    announced = whole if announcement else b""
    max_payload = min(max_payload or layout.MAX_PACKET_BYTES, layout.MAX_PACKET_BYTES)
    one_frame, all_frames = (
        layout.OVERHEAD_BYTES + count * (coder.most_bits + _MOST_BITS_BESIDE_FRAME) // 8 + 1
        for count in (1, batch)
    )
    packet_bytes = max(one_frame, min(all_frames, max_payload))
    may_cut = max(one_frame, len(announced), _TIME_PACKET_BYTES) > max_payload
    memory.need_scratch(len(profile.values))

    source.heading("The values of a frame")
    names = [name for family in profile.features for name in family.names()]
    values = _Values(profile, names, source, is_chained=batch > 1)
    described = [values.describe(value) for value in profile.values]
    hop_us, hop_us_fraction = divmod(round(Fraction(profile.hop) * 10**6 * 2**32), 2**32)
    batch_at = memory.take_bytes(packet_bytes)
    return {
        "values": source.array("cmc_value", "values", described),
        "n_values": len(described),
        "n_features": len(names),
        "least_bits": coder.least_bits,
        "most_bits": coder.most_bits,
        "batch": batch,
        "max_payload": max_payload,
        "packet_bytes": packet_bytes,
        "batch_at": batch_at,
        "chains_at": memory.take_bytes(packet_bytes) if values.has_chains else batch_at,
        "fragment_at": memory.take_bytes(max_payload if may_cut else 0),
        "seed": layout.seed_of(profile.fingerprint),
        "hop_us": hop_us,
        "hop_us_fraction": hop_us_fraction,
        "announcement": source.array("uint8_t", "announcement", announced),
        "announcement_bytes": len(announced),
    }


class _Values:
    def __init__(
        self, profile: Profile, feature_names: list[str], source: Source, *, is_chained: bool
    ) -> None:
        self._profile, self._source = profile, source
        self._columns = {name: at for at, name in enumerate(feature_names)}
        self.has_chains = is_chained and profile.transitions is not None
        self._quantisers: dict[int, str] = {}
        self._tables = [self._describe_table(table) for table in profile.tables]
        transitions = profile.transitions if is_chained else None
        self._transitions = [self._describe_model(table) for table in transitions or ()]

    def describe(self, value: Value) -> Initialiser:
        source = self._source
        check_single(f"the projection {value.name!r}", [*(value.weights or ()), value.offset or 0])
        if value.quantiser not in self._quantisers:
            quantiser = self._profile.quantisers[value.quantiser]
            self._quantisers[value.quantiser] = _describe_quantiser(quantiser, value.name, source)
        chosen = (value.transitions or ()) if self.has_chains else ()
        return {
            "weights": source.floats("weights", value.weights or ()),
            "offset": value.offset or 0.0,
            "feature": f"{self._columns.get(value.name, 0)} {comment(value.name)}",
            "quantiser": self._quantisers[value.quantiser],
            "table": NULL if value.table is None else self._tables[value.table],
            "transitions": source.array(
                "cmc_model", "transitions", [self._transitions[at] for at in chosen]
            ),
        }

    def _describe_model(self, counts: Table) -> str:
        starts = [each % range_coding.TOTAL for each in accumulate(counts, initial=0)]
        return self._source.array("uint16_t", "model", starts)

    def _describe_table(self, table: Table) -> str:
        source, model, words, lengths = self._source, NULL, NULL, NULL
        if self._profile.coding == "range":
            model, costs = (
                self._describe_model(table),
                np.log2(range_coding.TOTAL / np.array(table)),
            )
        else:
            by_code = sorted(huffman.canonical_words(table).items())
            words = source.array("uint32_t", "words", [ba2int(word) for _, word in by_code])
            lengths, costs = source.array("uint8_t", "lengths", table), np.array(table)
        priced = NULL if self._profile.max_bits is None else source.floats("costs", costs)
        return source.struct(
            "cmc_table", "table", model=model, words=words, lengths=lengths, costs=priced
        )


def _describe_quantiser(quantiser: Quantiser, name: str, source: Source) -> str:
    low, high, levels = quantiser.low, quantiser.high, quantiser.levels
    what = f"the quantiser of {name!r}"
    check_single(what, [low, high])
    check_single(f"the number of cells in a unit of {what}", [levels / (high - low)])
    if (high - low) / levels < _FINEST_CELL * max(abs(low), abs(high)):
        notify(f"{what} is finer than single precision, so its C codes will differ from Python's")
    is_even = quantiser.points is None and _agrees_on_whole_numbers(quantiser)
    return source.struct(
        "cmc_quantiser",
        "quantiser",
        edges=NULL if is_even else source.floats("edges", _find_edges(quantiser)),
        levels=levels,
        width=quantiser.width,
        low=low,
        high=high,
        cells_per_unit=levels / (high - low),
    )


def _codes_of(quantiser: Quantiser, values: np.ndarray) -> np.ndarray:
    codes, _ = QuantiserBank([quantiser], [0]).quantise(values.reshape(-1, 1).astype(float))
    return codes.reshape(values.shape)


def _agrees_on_whole_numbers(quantiser: Quantiser) -> bool:
    """Counts and floors often lie right on an edge, where single precision may round otherwise."""
    low, high, levels = quantiser.low, quantiser.high, quantiser.levels
    if high - low > _MOST_WHOLE_NUMBERS_TRIED or max(-low, high) > 2**24:
        return True
    whole = np.arange(math.ceil(low), math.floor(high) + 1).astype(np.float32)
    cells = (whole - np.float32(low)) * np.float32(levels / (high - low))
    return np.array_equal(np.minimum(cells.astype(int), levels - 1), _codes_of(quantiser, whole))


def _find_edges(quantiser: Quantiser) -> np.ndarray:
    """For each code but the first, the lowest float to which Python gives it."""
    points = quantiser.decoded_values()
    edges = ((points[:-1] + points[1:]) / 2).astype(np.float32)
    below, above = (np.nextafter(edges, np.float32(way)) for way in (-np.inf, np.inf))
    codes = np.arange(1, quantiser.levels)
    reached = [_codes_of(quantiser, each) >= codes for each in (below, edges)]
    return np.select(reached, [below, edges], above)
