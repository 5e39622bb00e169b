"""What a design is asked for, and the tools that every step of it shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..channels import Channel
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import MOST_GUESSES, SHORT_HASH, Design
from ..codec.outer.word_parity import WordParity
from ..support.machine import Threads

Memo = Callable[[list[Any], Any, Callable[[], Any]], Any]  # (key, type, compute): compute, or recall
ALGORITHM = 3  # raise it when a change alters designs: a code's evidence names it
HASH_BITS = SHORT_HASH + (MOST_GUESSES - 1).bit_length()  # derived: each doubling of the guesses takes one more bit
LONG_HASH = 64
LONG_HASH_FROM = 2**15  # derived: from here the longer hash costs under a thousandth of the rate
SYNC_BITS = 8  # guess: of a word's synchronisation symbol
PLANNED_FOR = 1e-3  # see `Request.planned`
BUFFER_SHARE = 0.02  # a choice: buffers are sized for this share of the losses, and a missed one costs a second word


class Stream(IntEnum):
    """Labels that keep the random numbers of the steps apart. Their values mean nothing."""

    RUN_TABLES = 10
    SURVEY = 11
    LAYOUT = 20
    POLAR_SAMPLE = 21
    POLAR_TRIAL = 23
    HEADER = 30
    STAGE_SAMPLE = 32
    LDPC = 33
    GRAPHS = 34
    CODEBOOK = 40
    WORD_ERRORS = 41
    OWN_WORDS = 42
    PAYLOADS = 43
    TREE = 50
    UNSEEN_READS = 60
    RESAMPLE = 61
    TEST = 70


@dataclass
class Bench:
    """The channel, and the means to simulate it."""

    channel: Channel
    seed: int
    threads: Threads
    say: Callable[[str], None]

    def rng(self, *label: int) -> np.random.Generator:
        """A random stream that depends on the seed and the label alone."""
        return np.random.default_rng([self.seed, *label])


@dataclass
class Request:
    """A code for `message_bits`, or if that is 0, the largest that fits in `length`."""

    bench: Bench
    memo: Memo
    message_bits: int
    length: int
    failure: float
    seconds: float | None = None  # the budget for each code's test frames; None for the default
    risk: float = 0.047  # this search's part of the test's 5%. The rest is for a fallback on the shortest code

    @property
    def planned(self) -> float:
        """The failure rate for which the construction and its layout are chosen: a power of ten, 0.001 at most.

        Targets that share it share their measurements too. So a stricter one only takes a larger margin from the same
        curves, and cannot get a shorter code by luck.
        """
        return min(10.0 ** math.floor(math.log10(self.failure) + 1e-9), PLANNED_FOR)

    @property
    def hash_bits(self) -> int:
        """Of the hash that guards against a wrong message."""
        return HASH_BITS if max(self.message_bits, self.length) < LONG_HASH_FROM else LONG_HASH

    @property
    def bits(self) -> int:
        """The message with its hash; 0 if the length is given instead."""
        return self.message_bits and self.message_bits + self.hash_bits

    def words(self, bits_each: float, word_bits: float, buffers: ZeroBuffers) -> int:
        """The inner codewords that the message needs, or that fit in the length."""
        if self.bits:
            return math.ceil(self.bits / max(bits_each, 1e-9))
        return (self.length + buffers.length) // (math.ceil(word_bits) + buffers.length)

    def finish(self, inner: Any, outer: Any, buffers: ZeroBuffers, sync_bits: int) -> Design | None:
        """The design with these parts; None if the hash leaves no room for a message."""
        bits = self.message_bits or outer.data_bits - self.hash_bits
        if bits <= 0:
            return None
        return Design(bits, self.hash_bits, sync_bits, self.bench.seed, self.failure, inner, outer, buffers)

    def lone_word(self, inner: Any, buffers: ZeroBuffers) -> Design | None:
        """The design that is just this word, if there is one."""
        return None if inner is None else self.finish(inner, WordParity(1, inner.payload_bits, 1, 0), buffers, 0)
