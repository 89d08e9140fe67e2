"""The profile: all that an encoder and a decoder agree on."""

import hashlib
import json
import reprlib
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

from cmccodec._support.documents import read_document
from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, replacing
from cmccodec._support.record import check_range, coerce, whole_number
from cmccodec.analysis.extractor import MAX_FAMILIES, MAX_FEATURES, check_families
from cmccodec.features.base.bands import PAPER_BANDS, Band, cut_to_nyquist
from cmccodec.features.base.family import Chance, Family
from cmccodec.features.base.setup import EEG_HIGH_HZ, Setup, Signal, check_names
from cmccodec.features.coherence import Coherence
from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Coding, Value, ValueCoder, make_table

FORMAT_NAME = "cmccodec-profile"
FORMAT_VERSION = 1
PROFILE_FILE = "profile.json"
MAX_JSON_BYTES = 1 << 21
_MAX_FILE_BYTES = 4 * MAX_JSON_BYTES  # An editor may have spread the same content over more lines.


@dataclass(frozen=True, kw_only=True, repr=False)
class Profile(Setup):
    """All that an encoder and a decoder agree on, frozen and checked.

    Make one with `paper`, `load` or `cmccodec.learning.fit`, and a variant with
    `dataclasses.replace`. Settings that cannot work raise `CodecError`, which names the cause.

    eeg, emg      A `Signal` each, or None: its channels, rate in Hz and filter.
    segment, hop  Seconds that a frame describes, and seconds from one frame to the next.
    rate, mains   The common rate in Hz for filtering, and the hum to remove: 50, 60 or None.
    features      The families of `cmccodec.features` that are computed for each segment.
    values        Which of their results, or which projections of them, a frame carries.
    quantisers    The levels that the values choose from.
    coding        "fixed", or "huffman" or "range" with their `tables`.
    max_bits      No frame takes more; values are coarsened to fit, and marked "saturated".
    transitions   Tables with which a frame in a batch is coded given the one before it.
    """

    features: tuple[Family, ...]
    values: tuple[Value, ...]
    quantisers: tuple[Quantiser, ...]
    coding: Coding = "fixed"
    tables: tuple[tuple[int, ...], ...] = ()
    max_bits: int | None = None
    transitions: tuple[tuple[int, ...], ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("the number of values", len(self.values), 1, MAX_FEATURES)
        check_names("value", self.feature_names)
        _ = self._coder  # Building it checks the families, quantisers and tables.
        check_range("a profile's size", len(self._canonical), 0, MAX_JSON_BYTES, " bytes")

    @classmethod
    def paper(
        cls,
        *,
        eeg: Sequence[str],
        emg: Sequence[str],
        eeg_rate: float = 500.0,
        emg_rate: float = 500.0,
        segment: float = 4.0,
        hop: float | None = None,
        bits: int = 6,
        coding: Coding = "fixed",
        pairs: Sequence[tuple[str, str]] | None = None,
        bands: Mapping[str, tuple[float, float]] | None = None,
        estimator: Literal["welch", "multitaper"] = "welch",
        window: float = 0.5,
        reference: Literal["average"] | Mapping[str, Sequence[str]] | None = None,
        mains: Literal[50, 60] | None = None,
        rectify: bool = True,
        eeg_adc_bits: int = 12,
        emg_adc_bits: int = 12,
    ) -> "Profile":
        """The codec of Cisotto et al.: coherence in bands, quantised uniformly on [0, 1].

        eeg, emg            Channel names, in the order of the rows that will be pushed.
        eeg_rate, emg_rate  Hz. Bands beyond half the slower rate are cut, with a `Notice`.
        segment, hop        Seconds in a frame, and between frames (default: `segment`).
        bits                1 to 10 for each value.
        coding              "fixed", "huffman" or "range". The last two save bits on weak coherence.
        pairs               (EEG, EMG) names. Default: every pair.
        bands               {name: (low_hz, high_hz)}. Default: the paper's eight.
        estimator, window   "welch" over windows of `window` seconds, or "multitaper".
        reference           "average", or a Laplacian as {channel: neighbours}. Neighbours that
                            `eeg` lacks are added after it, so push `profile.eeg.channels`.
        mains               50 or 60, to remove hum.
        rectify             Whether the EMG is rectified first.
        eeg_adc_bits, emg_adc_bits  The converters' depth. It affects only compression ratios.

        Raises `CodecError` for settings that cannot work.

            profile = Profile.paper(eeg=["C3"], emg=["BR"], eeg_rate=500, emg_rate=4000)
        """
        levels = 1 << whole_number("bits", bits, 1, 10)
        coding = coerce(coding, Coding, "coding")
        eeg, emg = _as_names("eeg", eeg), _as_names("emg", emg)
        eeg_signal = _paper_eeg(eeg, eeg_rate, eeg_adc_bits, reference)
        emg_signal = Signal(channels=emg, rate=emg_rate, adc_bits=emg_adc_bits)
        if pairs is None:
            check_range("the number of pairs", len(eeg) * len(emg), 1, MAX_FEATURES)
        family = Coherence(
            pairs=tuple(((a, b) for a in eeg for b in emg) if pairs is None else pairs),
            bands=_paper_bands(bands, eeg_signal.rate, emg_signal.rate),
            estimator=estimator,
            window=window,
            rectify=rectify,
        )
        hop = segment if hop is None else hop
        setup = Setup(eeg=eeg_signal, emg=emg_signal, segment=segment, hop=hop, mains=mains)
        names = check_families(setup, [family])
        by_band = [] if coding == "fixed" else family.level_probabilities(setup, levels)
        return cls(
            **setup.to_plain(),
            features=(family,),
            values=tuple(
                Value(name=name, table=at % len(by_band) if by_band else None)
                for at, name in enumerate(names)
            ),
            quantisers=(Quantiser(levels=levels),),
            coding=coding,
            tables=tuple(make_table(coding, each) for each in by_band),
        )

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        """The name of each of a frame's values."""
        return tuple(value.name for value in self.values)

    @property
    def chance_levels(self) -> dict[str, Chance]:
        """For each coherence value, its `mean` without coupling, and the `limit` that 5% exceed."""
        known = {name: c for each in self.features for name, c in each.chance_levels(self).items()}
        plain = (value.name for value in self.values if value.weights is None)
        return {name: known[name] for name in plain if name in known}

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the canonical JSON, in hex. Two ends agree if their fingerprints do."""
        return hashlib.sha256(self._canonical).hexdigest()

    def to_json(self) -> str:
        """JSON with a line for each setting, family, value, quantiser and table."""
        lines = []
        for name, setting in self._to_document().items():
            text = json.dumps(setting)
            if isinstance(setting, list) and setting:
                text = "[\n    " + ",\n    ".join(map(json.dumps, setting)) + "\n  ]"
            lines.append(f'  "{name}": {text}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "Profile":
        """The profile that `to_json` wrote. Raises `CodecError`, which names what is wrong."""
        document = read_document(
            text,
            what="profile",
            format_name=FORMAT_NAME,
            version=FORMAT_VERSION,
            max_bytes=_MAX_FILE_BYTES,
        )
        for name, limit in ("values", MAX_FEATURES), ("features", MAX_FAMILIES):
            if isinstance(listed := document.get(name), list) and listed:
                check_range(f"the number of {name}", len(listed), 1, limit)
        return cls.from_plain(document)

    def save(self, path: PathLike) -> None:
        """Write the JSON to a file. An older file there stays whole if this fails."""
        with replacing(path) as scratch:
            scratch.write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> "Profile":
        """Read a saved profile, or a model folder's. Raises `CodecError` or `OSError`."""
        if Path(path).is_dir():
            path = Path(path, PROFILE_FILE)
        with Path(path).open("rb") as file:
            text = file.read(_MAX_FILE_BYTES + 1)
        try:
            return cls.from_json(text)
        except CodecError as error:
            raise CodecError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        return (
            f"<Profile {self.fingerprint[:8]}: {len(self.values)} values from {self.segment:g} s "
            f"every {self.hop:g} s, {self.coding} coding>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes get the settings only: the cached coder holds objects that cannot travel.
        return Profile.from_json, (self._canonical,)

    def _to_document(self) -> dict[str, Any]:
        return {"format": FORMAT_NAME, "version": FORMAT_VERSION, **self.to_plain()}

    @cached_property
    def _canonical(self) -> bytes:
        return json.dumps(self._to_document(), sort_keys=True, separators=(",", ":")).encode()

    @cached_property
    def _packed(self) -> bytes:
        return zlib.compress(self._canonical, 9)

    @cached_property
    def _coder(self) -> ValueCoder:
        return ValueCoder(
            source_names=check_families(self, self.features),
            values=self.values,
            quantisers=self.quantisers,
            coding=self.coding,
            tables=self.tables,
            max_bits=self.max_bits,
            transitions=self.transitions,
        )


def pack_profile(profile: Profile) -> bytes:
    """The form in which announcements and files carry a profile."""
    return profile._packed


def unpack_profile(packed: bytes) -> Profile:
    if isinstance(outcome := _try_to_unpack(packed), str):
        raise CodecError(outcome)
    return outcome


@lru_cache(maxsize=8)
def _try_to_unpack(packed: bytes) -> Profile | str:
    """Cached, so that a fleet's decoders share one copy of a profile, or one refusal of it."""
    try:
        return _unpack(packed)
    except CodecError as error:
        return str(error)


def _unpack(packed: bytes) -> Profile:
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(packed, MAX_JSON_BYTES + 1)
    except zlib.error as error:
        raise CodecError(f"the profile cannot be decompressed: {error}") from None
    if len(text) > MAX_JSON_BYTES:
        raise CodecError(f"the profile is larger than the limit of {MAX_JSON_BYTES:,} bytes")
    profile = Profile.from_json(text)
    if not inflater.eof or inflater.unused_data or text != profile._canonical:
        # Its fingerprint would differ from the sender's, and every frame would look damaged.
        raise CodecError("the packed profile is not exactly the profile's canonical text")
    return profile


def _as_names(what: str, names: Iterable[str]) -> tuple[str, ...]:
    listed = [names] if isinstance(names, str) else names
    return coerce(list(listed) if isinstance(listed, Iterable) else listed, tuple[str, ...], what)


def _paper_eeg(channels: tuple[str, ...], rate: float, adc_bits: int, reference: Any) -> Signal:
    laplacian = None
    if isinstance(reference, Mapping):
        laplacian = tuple((name, _as_names("reference", each)) for name, each in reference.items())
        neighbours = dict.fromkeys(name for _, each in laplacian for name in each)
        channels += tuple(name for name in neighbours if name not in channels)
        reference = None
    elif reference not in (None, "average"):
        raise CodecError(
            "reference must be 'average', or a Laplacian with its neighbours, such as "
            f"{{'C3': ['FC5', 'FC1', 'CP5', 'CP1']}}; got {reference!r}"
        )
    return Signal(
        channels=channels,
        rate=rate,
        adc_bits=adc_bits,
        high_hz=EEG_HIGH_HZ,
        reference=reference,
        laplacian=laplacian or None,
    )


def _paper_bands(
    edges: Mapping[str, tuple[float, float]] | None, eeg_rate: float, emg_rate: float
) -> tuple[Band, ...]:
    bands: Sequence[Band] = PAPER_BANDS
    if edges is not None:
        if not isinstance(edges, Mapping):
            raise CodecError(f"bands must be like {{'beta': (13, 30)}}, got {reprlib.repr(edges)}")
        checked = {name: coerce(each, tuple[float, float], name) for name, each in edges.items()}
        bands = [Band(name=name, low_hz=low, high_hz=high) for name, (low, high) in checked.items()]
    if outside := [band.name for band in bands if band.high_hz > EEG_HIGH_HZ]:
        notify(f"the EEG filter ends at {EEG_HIGH_HZ:g} Hz, below the top of {', '.join(outside)}")
    slower = "EMG" if emg_rate < eeg_rate else "EEG" if eeg_rate < emg_rate else "the recording"
    return cut_to_nyquist(bands, rate=min(eeg_rate, emg_rate), source=slower)
