"""What channel names and units say, and how a user's spelling finds a channel."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Sequence

from cmccodec._support.errors import CodecError, suggest

_TYPE_PREFIX = re.compile(r"^(eeg|emg|eog|ecg|ekg|exg|pol)[\s_:.-]+(?=\S)")
_DECORATION = re.compile(
    r"(\s*-\s*(ref|le|avg)|\.+|#\d+|\s*[(\[][mμun]?v[)\]]| in [mμun]?v|[_ /,]+[mμun]v)$"
)
_SCALP_SITE = re.compile(
    r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|afp|aff|ffc|fcc|ccp|cpp|ppo|poo)(z|[1-9]h?|10h?)(-\w+)?"
)
_OTHER_KINDS = {
    "ecg": "ecg|ekg",
    "eog": "[hvlr]?eog",
    "motion": "acc|accel|gyro?|mag|imu",
    "marker": "trigger|trig|status|markers?|events?|stim|sti|label",
    "counter": "counter",
    "other": "resp|temp|sao2|spo2|force|torque|moment|angle|pressure",
}
# What a device says of itself or of a signal, under that signal's name: `EEG.Battery`.
_HOUSEKEEPING = re.compile(
    r"(?<![a-z])(battery\w*|interpolated|quality|impedances?|(raw)?cq|rssi)(?![a-z])"
)


def fold(text: str) -> str:
    """`text` without the differences of case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def kind_from(*descriptions: str) -> str | None:
    """The type of channel named by the first of `descriptions` that names one."""
    for text in map(fold, descriptions):
        if _HOUSEKEEPING.search(text):
            return "other"
        # What follows a sensor's name is the more exact: "EMG sensor 1: ACC X".
        for part in reversed(text.split(":")):
            for kind, words in {"emg": "[a-z]?emg[a-z]*", **_OTHER_KINDS, "eeg": "eeg"}.items():
                if re.search(rf"(?<![a-z])({words})[xyz]?(?![a-z])", part):
                    return kind
        if _SCALP_SITE.fullmatch(_DECORATION.sub("", text)):
            return "eeg"
    return None


def numbered_if_repeated(names: Sequence[str]) -> list[str]:
    """Tell equal names apart as `name#1`, `name#2`."""
    totals = Counter(names)
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(f"{name}#{seen[name]}" if totals[name] > 1 else name)
    return unique


def _short_forms(name: str) -> set[str]:
    forms = {fold(name), fold(name.replace(",", " "))}
    forms |= {_DECORATION.sub("", form) for form in forms}
    forms |= {part.strip() for form in forms for part in re.split(r": |/", form, maxsplit=1)}
    return forms | {_TYPE_PREFIX.sub("", form) for form in forms}


def find_name(
    wanted: str, names: Sequence[str], *, where: str, preferred: Container[int] = ()
) -> int:
    """The index of the one name that `wanted` means, trying the strictest reading first."""
    folded = fold(wanted)
    shortened = {form for form in _short_forms(wanted) if not form.isdigit()}
    readings = (
        lambda name: name == wanted,
        lambda name: fold(name) == folded,
        lambda name: folded in _short_forms(name),
        lambda name: fold(name) in shortened,
        lambda name: fold(name) == re.sub(r" ?[(\[][^(\[]*[)\]]$", "", folded),
    )
    for means in readings:
        found = [index for index, name in enumerate(names) if means(name)]
        found = [index for index in found if index in preferred] or found
        if len(found) == 1:
            return found[0]
        if found:
            choices = " or ".join(repr(names[index]) for index in found[:8])
            raise CodecError(f"{wanted!r} is ambiguous in {where}: write {choices}")
    bare = [_DECORATION.sub("", _TYPE_PREFIX.sub("", fold(name))) for name in names]
    hint = suggest(wanted, names)
    if hint.startswith("Known") and (near := suggest(wanted, bare)).startswith("Did"):
        # Long prefixes and suffixes hide a near match from a comparison of whole names.
        hint = near
        for short, name in zip(bare, names, strict=True):
            hint = hint.replace(repr(short), repr(name))
    raise CodecError(f"{where} has no channel {wanted!r}. {hint}")
