"""Canonical Huffman coding. A table is the length of each code's word."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from bitarray import bitarray, decodetree
from bitarray.util import huffman_code, int2ba

from cmccodec._support.errors import CodecError
from cmccodec.wire import range_coding
from cmccodec.wire.entropy import MalformedError, Table

MAX_WORD_BITS = 32


def make_table(probabilities: np.ndarray) -> Table:
    counts = range_coding.make_table(probabilities)
    # Whole, distinct weights leave no tie for rounding or a library's version to break.
    weights = Counter({code: (count << 24) - code for code, count in enumerate(counts)})
    words = huffman_code(weights)
    return tuple(len(words[code]) for code in weights)


def check_table(lengths: Table) -> None:
    if min(lengths) < 1 or max(lengths) > MAX_WORD_BITS:
        raise CodecError(f"Huffman word lengths must be from 1 to {MAX_WORD_BITS}")
    if sum(1 << (MAX_WORD_BITS - length) for length in lengths) != 1 << MAX_WORD_BITS:
        raise CodecError("Huffman word lengths must form a complete prefix code")


def canonical_words(lengths: Table) -> dict[int, bitarray]:
    words = {}
    word, previous_length = -1, 0
    for length, code in sorted((length, code) for code, length in enumerate(lengths)):
        word = (word + 1) << (length - previous_length)
        words[code] = int2ba(word, length, endian="big")
        previous_length = length
    return words


class HuffmanCoder:
    def __init__(self, tables: Sequence[Table], choices: Sequence[int]) -> None:
        words = [canonical_words(table) for table in tables]
        trees = [decodetree(each) for each in words]
        costs = [np.array(table) for table in tables]
        self._words = [words[choice] for choice in choices]
        self._readers = [(trees[choice], tables[choice]) for choice in choices]
        self._costs = [costs[choice] for choice in choices]

    def write(self, frames: np.ndarray) -> list[bitarray]:
        result = []
        for codes in frames.tolist():
            bits = bitarray(endian="big")
            for words, code in zip(self._words, codes, strict=True):
                bits += words[code]
            result.append(bits)
        return result

    def read(self, bits: bitarray, position: int) -> tuple[np.ndarray, int]:
        codes = []
        try:
            for tree, lengths in self._readers:
                code = next(bits[position : position + MAX_WORD_BITS].decode(tree))
                position += lengths[code]
                codes.append(code)
        except (StopIteration, ValueError):
            raise MalformedError from None
        return np.array(codes), position

    def costs(self) -> Sequence[np.ndarray]:
        return self._costs
