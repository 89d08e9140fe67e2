"""What a file says about each of its arrays: rate, names, units, types and times.

MAT and NPZ files have no fixed layout, so a signal's details are looked up by their customary
names: beside the signal first, then in each enclosing struct.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmccodec.recordings.names import kind_from

Key = tuple[str, ...]

_RATE = r"fs|sf|sr|s?rate|s?freq|fsample|sampl(e|ing)?(rate|freq(uency)?)"
DETAILS = {
    "rate": f"({_RATE})(hz)?",
    "interval": r"dt|(sampl(e|ing))?(interval|period)",
    "names": r"(ch|chan|channel)(name|label)s?|names|labels?|chan(nels?|s|locs)|columns|electrodes"
    r"|title",
    "units": r"(ch|chan|channel)?units?",
    "types": r"(ch|chan|channel)types?",
    "times": r"t|ts|times?(s|ms|sec|vec|vector)?|timestamps?",
}
_NAMELESS = re.compile(r"data|sig|signals?|samples|values|x|raw|trial|arr\d+|timeseries|\d+")
_VAGUE_RATE = re.compile(r"rate|freq")  # May be a heart's rate, or the mains frequency.


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def stem_of(key: Key) -> str:
    """The innermost name that says something: "eeg" for hs.eeg.sig."""
    return next((part for part in reversed(key) if not _NAMELESS.fullmatch(plain(part))), "")


def subject_of(key: Key) -> str:
    """What an array is of: "eeg" for eegData, raw_eeg or hs.eeg.sig."""
    name = plain(stem_of(key))
    return re.sub(r"^(raw|data)(?=.)|(?<=.)(data|raw|sig(nals?)?|samples|values)$", "", name)


class Details:
    """Looks up what a file says about one of its arrays."""

    def __init__(self, leaves: dict[Key, NDArray[Any]]) -> None:
        self._by_scope: dict[Key, list[tuple[str, Key]]] = {}
        self._leaves = leaves
        self.used: dict[Key, str] = {}  # What each variable was taken to be.
        self._stems = {plain(stem_of(key)) for key in leaves} | {"eeg", "emg", "data", ""}
        self._stems |= set(map(subject_of, leaves))
        for key in leaves:
            # Two levels, for `names.eeg` and `hdr.Fs`.
            for depth in range(max(len(key) - 2, 0), len(key)):
                if not any(part.isdigit() for part in key[depth:]):
                    name = plain("".join(key[depth:]))
                    self._by_scope.setdefault(key[:depth], []).append((name, key))
        for entries in self._by_scope.values():
            entries.sort(key=lambda entry: bool(_VAGUE_RATE.fullmatch(entry[0])))

    def describes_another(self, key: Key) -> bool:
        name = plain(stem_of(key))
        return any(
            re.fullmatch(pattern, rest)
            for cut in range(len(name) + 1)
            for stem, rest in ((name[:cut], name[cut:]), (name[cut:], name[:cut]))
            if stem in self._stems
            for pattern in DETAILS.values()
        )

    def candidates(
        self, key: Key, detail: str, *, is_own: bool = False
    ) -> Iterator[tuple[Key, NDArray[Any]]]:
        """Values that may be `detail` of the array at `key`, the likeliest first.

        With `is_own`, only those that name the array, as `emg_names` does.
        """
        word = f"({DETAILS[detail]})"
        owners = {
            plain(key[-1]),
            plain(stem_of(key)),
            subject_of(key),
            kind_from(stem_of(key)) or "",
        }
        owners -= {""}
        owner = f"({'|'.join(map(re.escape, sorted(owners)))})"
        patterns = (f"{owner}{word}|{word}{owner}", word, f"(hdr|header|info|meta|params?){word}")
        for depth in reversed(range(len(key))):
            for pattern in patterns[: 1 if is_own else None]:
                for name, found in self._by_scope.get(key[:depth], []):
                    if re.fullmatch(pattern, name):
                        yield found, self._leaves[found].squeeze()

    def texts(
        self, key: Key, detail: str, lengths: Sequence[int], *, is_own: bool = False
    ) -> list[str] | None:
        for found, value in self.candidates(key, detail, is_own=is_own):
            if value.dtype.kind == "U" and value.size in lengths:
                self.used[found] = detail
                return [str(text).strip() for text in value.ravel()]
        return None

    def row_rates(self, key: Key, n_channels: int) -> list[float] | None:
        """A rate for each channel of a matrix, as Delsys exports have."""
        for found, value in self.candidates(key, "rate"):
            is_fitting = value.dtype.kind in "iuf" and value.shape == (n_channels,)
            if is_fitting and ((value > 0) & (value < np.inf)).all():
                self.used[found] = "rate"
                return [float(str(rate)) for rate in value]
        return None

    def rate(self, key: Key) -> float | None:
        for found, value in self.candidates(key, "rate"):
            if value.dtype.kind not in "iuf" or not value.size:
                continue
            # One rate for each of the arrays that a list of channels names.
            listed = self.texts(key, "names", [value.size]) or []
            rates = value.ravel()[[listed.index(key[-1])]] if key[-1] in listed else value.ravel()
            if (rates == rates[0]).all() and 0 < rates[0] < np.inf:
                self.used[found] = "rate"
                return float(str(rates[0]))  # Through text, so that a float32 stays round.
        for found, value in self.candidates(key, "interval"):
            # A longer interval is probably not in seconds.
            if value.dtype.kind == "f" and value.size == 1 and 1e-6 < value < 0.05:
                self.used[found] = "interval in seconds"
                return float(f"{1 / value:.7g}")
        return None
