"""Accuracy when packets are lost, and the receiver keeps its last label until a frame comes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cmccodec.analysis.extractor import Features
from cmccodec.decoder import Decoder
from cmccodec.encoder import Packetiser
from cmccodec.evaluation.attempt import Attempt
from cmccodec.evaluation.problem import Problem
from cmccodec.evaluation.study import Study
from cmccodec.learning.roundtrip import columns_for
from cmccodec.links import bursty_loss, random_loss
from cmccodec.wire.events import Frame

_SEGMENTS_DRAWN = 2000  # Small test sets are sent repeatedly, to even out the luck of one draw.
_MOST_DRAWS = 20


def under_loss(
    problem: Problem, attempts: Sequence[Attempt]
) -> Iterator[tuple[str, float, np.ndarray, float]]:
    """For each model and rate of loss: the labels in force, a row a draw; and bits on air."""
    study = problem.plan.study
    streams = [_packets(attempt, study) for attempt in attempts]
    n_sent = sum(len(attempt.payload_bits) for attempt in attempts)
    air_bits = 8 * sum(len(packet) for stream in streams for packet in stream) / n_sent
    ends = np.cumsum([len(stream) for stream in streams])
    n_draws = min(math.ceil(_SEGMENTS_DRAWN / n_sent), _MOST_DRAWS)
    for model in ("random", "bursty"):
        for rate in study.loss_rates:
            draws = []
            for draw in range(n_draws):
                seed = study.seed * _MOST_DRAWS + draw
                if model == "random":
                    is_lost = random_loss(ends[-1], rate=rate, seed=seed)
                else:
                    is_lost = bursty_loss(ends[-1], rate=rate, burst=study.burst, seed=seed)
                folds = zip(problem.folds, attempts, streams, np.split(is_lost, ends), strict=False)
                draws.append(
                    np.concatenate(
                        [
                            _held(attempt, stream, lost, problem.labels[train])
                            for (train, _), attempt, stream, lost in folds
                        ]
                    )
                )
            yield model, rate, np.array(draws), air_bits


def _packets(attempt: Attempt, study: Study) -> list[bytes]:
    if attempt.profile is None or attempt.sent is None:
        return []
    values = attempt.sent.values[:, columns_for(attempt.profile, attempt.sent.names)]
    packetiser = Packetiser(attempt.profile, max_payload=study.max_payload, batch=study.batch)
    return packetiser.push(Features(values, attempt.sent.flags)) + packetiser.flush()


def _held(
    attempt: Attempt, packets: list[bytes], is_lost: np.ndarray, training_labels: np.ndarray
) -> np.ndarray:
    """The label in force at each segment. Before any frame, it is training's largest class."""
    latest = np.full(len(attempt.predicted), -1)
    decoder = Decoder(attempt.profile)
    events = [event for at in np.flatnonzero(~is_lost) for event in decoder.feed(packets[at])]
    arrived = [event.index for event in events + decoder.flush() if isinstance(event, Frame)]
    latest[arrived] = arrived
    classes, counts = np.unique(training_labels, return_counts=True)
    return np.append(attempt.predicted, classes[counts.argmax()])[np.maximum.accumulate(latest)]
