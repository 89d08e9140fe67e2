"""Training the tables that code each value given its code in the frame before."""

from dataclasses import replace

import numpy as np

from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import Segments
from cmccodec.profile import Profile
from cmccodec.wire.values import make_table

# A fine quantiser's neighbouring codes share a table, or the tables would dwarf the profile.
_MOST_TABLES_A_VALUE = 16
_MOST_ENTRIES = 1 << 15
# A code that training seldom saw borrows from the steps that all codes take, as this many frames.
_PRIOR_FRAMES = 16
# New recordings are less steady than those that the quantisers were fitted to.
_UNFORESEEN = 0.01


def with_transitions(profile: Profile, training: Segments) -> Profile:
    """`profile` with tables for coding across frames. It decodes to the same values."""
    return with_transitions_from(profile, roundtrip(profile, training).values)


def with_transitions_from(profile: Profile, decoded: np.ndarray) -> Profile:
    """The same from the (n_frames, n_values) that a receiver got, in order of time."""
    bank = profile._coder.bank
    codes = bank.quantise(decoded)[0]
    most_tables = int(np.clip(_MOST_ENTRIES // bank.levels.sum(), 1, _MOST_TABLES_A_VALUE))
    tables: list[tuple[int, ...]] = []
    values = []
    for value, column, levels in zip(profile.values, codes.T, bank.levels.tolist(), strict=True):
        contexts = _contexts(levels, most_tables)
        values.append(replace(value, transitions=tuple((len(tables) + contexts).tolist())))
        chances = _chances(column[:-1], column[1:], contexts)
        tables += [make_table("range", each) for each in chances]
    return replace(profile, values=tuple(values), transitions=tuple(tables))


def count_bits_across(before: np.ndarray, after: np.ndarray, levels: list[int]) -> float:
    """The mean bits of a frame given the one before, from (n_pairs, n_values) codes of both."""
    total = 0.0
    for earlier, later, n_levels in zip(before.T, after.T, levels, strict=True):
        contexts = _contexts(n_levels, _MOST_TABLES_A_VALUE)
        total -= np.log2(_chances(earlier, later, contexts)[contexts[earlier], later]).mean()
    return total


def _contexts(levels: int, most_tables: int) -> np.ndarray:
    """For each previous code, which of the value's tables follows it."""
    return np.arange(levels) * min(levels, most_tables) // levels


def _chances(before: np.ndarray, after: np.ndarray, contexts: np.ndarray) -> np.ndarray:
    """(n_tables, levels)"""
    levels = len(contexts)
    members = contexts == np.arange(contexts[-1] + 1)[:, np.newaxis]
    counts = np.zeros((len(members), levels))
    np.add.at(counts, (contexts[before], after), 1)
    steps = np.bincount(np.abs(after - before), minlength=levels) + 1 / levels
    steps[1:] /= 2  # Up or down.
    prior = members @ steps[np.abs(np.arange(levels)[:, np.newaxis] - np.arange(levels))]
    counts += _PRIOR_FRAMES * prior / prior.sum(axis=1, keepdims=True)
    return (1 - _UNFORESEEN) * counts / counts.sum(axis=1, keepdims=True) + _UNFORESEEN / levels
