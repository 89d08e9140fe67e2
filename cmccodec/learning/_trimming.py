"""Shrinking a profile to some of its values."""

from collections.abc import Sequence
from dataclasses import replace

from cmccodec.analysis.extractor import inputs_of
from cmccodec.features.base.family import Family
from cmccodec.features.base.per_channel import PerChannel
from cmccodec.profile import Profile
from cmccodec.wire.values import Value


def keep_values(profile: Profile, columns: Sequence[int]) -> Profile:
    """A profile that sends only these values, each as before, and computes no more than it must."""
    values = [profile.values[column] for column in columns]
    quantisers = sorted({value.quantiser for value in values})
    tables = sorted({value.table for value in values if value.table is not None})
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
            )
            for value in values
        ),
        quantisers=tuple(profile.quantisers[at] for at in quantisers),
        tables=tuple(profile.tables[at] for at in tables),
    )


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
