"""What a design is asked for, and the tools that every step of it shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..channels import Channel
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.outer.word_parity import WordParity
from ..support.machine import Threads
from .prediction import size_parity

Memo = Callable[[list[Any], Any, Callable[[], Any]], Any]  # (key, type, compute): compute, or recall
SHORT_HASH, LONG_HASH = 32, 64  # derived: less the padding flag, a wrong message passes once in 2^31 or 2^63
LONG_HASH_FROM = 2**15  # derived: from here the longer hash costs under a thousandth of the rate
MERGED_WORDS = 0.02  # derived: buffers are sized for 1/50 of the losses, and a missed one costs a second word


class Stream(IntEnum):
    """Labels that keep the random numbers of the steps apart. Their values mean nothing."""

    RUN_TABLES = 10
    SURVEY = 11
    LAYOUT = 20
    POLAR_SAMPLE = 21
    POLAR_TRIAL = 23
    POLAR_SHRINK = 24
    HEADER_TRIAL = 30
    STAGE_SAMPLE = 32
    LDPC = 33
    CODEBOOK = 40
    WORD_ERRORS = 41
    OWN_WORDS = 42
    TREE = 50
    UNSEEN_READS = 60
    RESAMPLE = 61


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
    tries: int = 1  # guesses that the decoder may check against the hash

    @property
    def hash_bits(self) -> int:
        """Of the hash that guards against a wrong message."""
        return (
            SHORT_HASH + (self.tries - 1).bit_length()
            if max(self.message_bits, self.length) < LONG_HASH_FROM
            else LONG_HASH
        )

    @property
    def bits(self) -> int:
        """The message with its hash; 0 if the length is given instead."""
        return self.message_bits and self.message_bits + self.hash_bits

    def words(self, bits_each: float, word_bits: float, buffers: ZeroBuffers) -> int:
        """The inner codewords that the message needs, or that fit in the length."""
        if self.bits:
            return math.ceil(self.bits / max(bits_each, 1e-9))
        return (self.length + buffers.length) // (math.ceil(word_bits) + buffers.length)

    def parity(
        self, room: int, word_bits: float, buffers: ZeroBuffers, loss: float, undetected: float
    ) -> tuple[WordParity, float] | None:
        """Reed-Solomon over words of `room` bits. A word fails with probability `loss`, a share of them unnoticed."""
        words = 0 if self.bits else self.words(0, word_bits, buffers)
        erased, wrong = loss * (1 + MERGED_WORDS - undetected), loss * undetected
        return size_parity(room, erased, wrong, self.failure, self.bits, words)

    def finish(self, inner: Any, outer: Any, buffers: ZeroBuffers, sync_bits: int, failure: float) -> Design | None:
        """The design with these parts; None if the hash leaves no room for a message."""
        bits = self.message_bits or outer.data_bits - self.hash_bits
        if bits <= 0:
            return None
        return Design(bits, self.hash_bits, sync_bits, self.bench.seed, failure, inner, outer, buffers)
