"""Shrinking a profile to some of its values, or to the channels that it reads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cmccodec.analysis.extractor import inputs_of
from cmccodec.analysis.stream import channels_read
from cmccodec.features.base.family import Family
from cmccodec.features.base.per_channel import PerChannel
from cmccodec.profile import Profile
from cmccodec.wire.values import Value


def keep_values(profile: Profile, columns: Sequence[int]) -> Profile:
    """A profile that sends only these values, each as before, and computes no more than it must."""
    values = [profile.values[column] for column in columns]
    quantisers = sorted({value.quantiser for value in values})
    tables = sorted({value.table for value in values if value.table is not None})
    transitions = sorted({at for value in values for at in value.transitions or ()})
    families = _families_for(profile, values)
    signals = {kind: getattr(profile, kind) for kind in ("eeg", "emg")}
    for kind in profile.signals:
        if not inputs_of(families, kind):
            signals[kind] = None
    return replace(
        profile,
        **signals,
        features=families,
        values=tuple(
            replace(
                value,
                quantiser=quantisers.index(value.quantiser),
                table=None if value.table is None else tables.index(value.table),
                transitions=value.transitions and tuple(map(transitions.index, value.transitions)),
            )
            for value in values
        ),
        quantisers=tuple(profile.quantisers[at] for at in quantisers),
        tables=tuple(profile.tables[at] for at in tables),
        transitions=profile.transitions and tuple(profile.transitions[at] for at in transitions),
    )


def without_unread_channels(profile: Profile) -> Profile:
    """The same frames, from signals that have only the channels that are read."""
    signals: dict[str, Any] = {}
    for kind, signal in profile.signals.items():
        read = channels_read(signal, inputs_of(profile.features, kind))
        laplacian = tuple(each for each in signal.laplacian or () if {each[0], *each[1]} <= {*read})
        signals[kind] = replace(signal, channels=read, laplacian=laplacian or None)
    return replace(profile, **signals)


def _families_for(profile: Profile, values: Sequence[Value]) -> tuple[Family, ...]:
    if any(value.weights is not None for value in values):
        return profile.features  # A projection has a weight for every feature.
    names = {value.name for value in values}
    narrowed = (
        family.keeping(names) if isinstance(family, PerChannel) else family
        for family in profile.features
        if not names.isdisjoint(family.names())
    )
    return tuple(family for family in narrowed if family)
