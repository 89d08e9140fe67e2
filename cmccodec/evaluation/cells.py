"""The grid of a study: which method reads which table, at which settings."""

from collections.abc import Iterator
from typing import NamedTuple

from cmccodec.evaluation.plan import PAPER_SHORT_SEGMENT_S, Plan
from cmccodec.evaluation.sources import Source
from cmccodec.evaluation.study import FEATURE_SETS
from cmccodec.evaluation.waveform import Waveform
from cmccodec.wire.values import Coding


class Cell(NamedTuple):
    """Settings that share their work. Only a `is_main` cell can hold a headline score."""

    method: str
    source: Source
    classifiers: tuple[str, ...]
    bits: tuple[int | None, ...] = (None,)
    codings: tuple[Coding, ...] = ()
    budgets: tuple[int, ...] = ()
    is_main: bool = True
    is_for_all_splits: bool = True


def list_cells(plan: Plan) -> list[Cell]:
    return [cell for method in plan.study.methods for cell in _cells_of(method, plan) if cell.bits]


def variations(plan: Plan) -> list[Source]:
    """The pairs and segments of the paper's Fig. 4: the main ones, then one change at a time."""
    study = plan.study
    if not (plan.uses_paper_basis and study.pairs):
        return []
    found = [Source("", plan.main_segment, pair) for pair in study.pairs]
    if plan.main_segment != PAPER_SHORT_SEGMENT_S and PAPER_SHORT_SEGMENT_S in study.segments:
        found.append(Source("", PAPER_SHORT_SEGMENT_S, study.pairs[0]))
    return found


def list_sources(plan: Plan, cells: list[Cell]) -> list[Source]:
    """Those of the cells, the originals of those that are coded, and the report's spectra."""
    sources = [cell.source for cell in cells]
    originals = [source._replace(waveform=None) for source in sources]
    pair = plan.study.pairs[0] if plan.study.pairs else None
    return list(dict.fromkeys([*originals, *sources, Source("spectra", plan.main_segment, pair)]))


def _cells_of(method: str, plan: Plan) -> Iterator[Cell]:
    study = plan.study
    classifiers = plan.classifiers
    if method in FEATURE_SETS:
        main = _main_source(method, plan)
        for pair in study.pairs if main.pair else [None]:
            for segment_s in study.segments if method == "cmc" else plan.rival_segments:
                source = Source(method, segment_s, pair)
                cell = Cell(method, source, classifiers, study.bits, study.codings)
                if source != main:
                    cell = cell._replace(is_main=False)
                    if method != "cmc":  # The paper sweeps only coherence everywhere.
                        if method == "eemg" and source._replace(features="") in variations(plan):
                            depths = tuple(each for each in study.bits if each != plan.main_bits)
                            yield cell._replace(
                                bits=depths, codings=study.codings[:1], is_for_all_splits=False
                            )
                        cell = cell._replace(bits=(plan.main_bits,), codings=study.codings[:1])
                elif method == "eemg" and study.codings[1:]:
                    # Entropy coding 513 values at every depth would take longer than all the rest.
                    yield cell._replace(codings=study.codings[:1])
                    cell = cell._replace(bits=(plan.main_bits,), codings=study.codings[1:])
                yield cell
    elif method == "autoencoder":
        yield Cell(method, _main_source("eemg", plan), classifiers, study.bits, study.codings[:1])
    elif method == "fitted":
        source = Source("candidates", plan.main_segment)
        # The search judges by LDA for LDA, and by the linear SVM for all other classifiers.
        for is_lda in dict.fromkeys(name == "lda" for name in classifiers):
            alike = tuple(name for name in classifiers if (name == "lda") == is_lda)
            yield Cell(method, source, alike, budgets=study.budgets)
    elif method == "recogniser":
        for name in classifiers:
            if name not in plan.estimators:
                yield Cell(method, Source("rows", plan.main_segment), (name,), plan.recogniser_bits)
    elif method == "profile":
        for own in plan.profiles:
            yield Cell(method, Source(method, own.content.segment, profile=own), classifiers)
    else:
        waveforms: list[Waveform | None] = {
            "flac": [Waveform()],
            "wavelet": [Waveform(rate) for rate in study.wavelet_rates],
        }.get(method) or [None]  # type: ignore[assignment]
        sets = plan.feature_sets
        if method in ("flac", "wavelet") and "amplitude" in sets:
            # Amplitude shows what a coder does to power, at a small part of the cost of eemg.
            sets = tuple(each for each in sets if each != "eemg")
        for features in sets:
            for waveform in waveforms:
                source = _main_source(features, plan)._replace(waveform=waveform)
                yield Cell(method, source, classifiers)
        if method == "unquantised" and "fitted" in study.methods:
            yield Cell(method, Source("candidates", plan.main_segment), classifiers)


def _main_source(features: str, plan: Plan) -> Source:
    pair = plan.study.pairs[0] if features in ("cmc", "eemg") else None
    return Source(features, plan.main_segment, pair)
