"""What a design is asked for, and the tools that every step of it shares."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from repeatlab._util.cache import remember
from repeatlab._util.machine import Threads
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.channels import Channel
from repeatlab.core.outer import LABEL_BITS
from repeatlab.core.parts import InnerPart

from ..codefile import Design
from ..interleaved import InterleavedLdpc
from ..message import MOST_GUESSES, SHORT_HASH, overhead
from ..outer_parts import FEWEST_SYNC_BITS, OuterReedSolomon
from .parity import Sized, size_parity

T = TypeVar("T")
ALGORITHM = 5  # raise it when a change alters designs: a code's evidence names it
HASH_BITS = SHORT_HASH + (MOST_GUESSES - 1).bit_length()  # derived: each doubling of the guesses takes one more bit
LONG_HASH = 64
LONG_HASH_FROM = 2**15  # of the size that is asked for. The longer hash costs a thousandth of so long a message
SYNC_BITS = 8  # guess: of a word's synchronisation symbol
PLANNED_FOR = 1e-3  # see `Request.planned`
BUFFER_SHARE = 0.02  # a choice: buffers are sized for this share of the losses, and a missed one costs a second word
MOST_LOSS = 0.4  # derived: an unnoticed error takes two parity words, so no rate is left at one half
MEASURING_SECONDS = 2.0  # of a budget, half goes to measuring, up to this much. The rest is for the test
LEAST_EFFORT = 0.25  # measured: a smaller sample misses the rare bursts of a light channel
NO_BUFFERS = ZeroBuffers(0, 1)  # for a lone word that is not trimmed


class Stream(IntEnum):
    """Labels that keep the random numbers of the steps apart. Their values mean nothing."""

    RUN_TABLES = 10
    PROFILE = 11
    LAYOUT = 20
    POLAR_SAMPLE = 21
    POLAR_TRIAL = 23
    HEADER = 30
    LEVEL_SAMPLE = 32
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
    DUEL = 71
    MEASUREMENT = 72


@dataclass
class Simulation:
    """The channel, and the means to simulate it."""

    channel: Channel
    seed: int
    threads: Threads
    say: Callable[[str], None]  # tells the user what is being done
    effort: float = 1.0  # the share of the usual measurements that it makes

    def __post_init__(self) -> None:
        self.given = self.channel  # before the designer adds any imagined reads

    def afforded(self, usual: float, least: int = 1) -> int:
        """The size of a sample, at this effort."""
        return max(round(usual * self.effort), least)

    def remember(self, key: list[object], kind: object, compute: Callable[[], T]) -> T:
        """`compute()`, a value of type `kind`, which is cached for this channel and seed."""
        return remember([self.given.spec, self.seed, self.effort, key], kind, compute)

    def rng(self, *label: int) -> np.random.Generator:
        """A random stream that depends on the seed and the label alone."""
        return np.random.default_rng([self.seed, *label])


def effort_for(seconds: float | None) -> float:
    """`Simulation.effort`, for the budget of a whole design. Below 1, the design is a draft."""
    return 1.0 if seconds is None else float(np.clip(seconds / 2 / MEASURING_SECONDS, LEAST_EFFORT, 1))


class WordErrors(NamedTuple):
    """Upper limits on the chances that a word fails, and that it does so unnoticed."""

    failed: float
    unnoticed: float


class Proposal(NamedTuple):
    """A construction that has been measured, and can now be sized for any failure rate."""

    sized: Callable[[float], Design | None]  # for a failure rate to aim at
    seconds: float  # that one frame is modelled to take on one core. Budgets count this, and never real time


@dataclass
class Request:
    """A code for `message_bits`, or if that is 0, the largest that fits in `length`."""

    simulation: Simulation
    message_bits: int
    length: int
    failure: float
    seconds: float | None = None  # the budget of the whole design; None for the default
    risk: float = 0.047  # this search's part of the test's 5%. The rest is for a fallback on the shortest code
    given_hash_bits: int | None = None  # None for the default
    outer: str = "auto"
    word_length: int = 0  # 0 leaves it to the designer

    @property
    def channel(self) -> Channel:
        return self.simulation.channel

    @property
    def test_seconds(self) -> float | None:
        """What measuring leaves of the budget; None for the default."""
        return self.seconds and self.seconds - min(self.seconds / 2, MEASURING_SECONDS)

    @property
    def planned(self) -> float:
        """The failure rate for which the construction and its layout are chosen: a power of ten, 0.001 at most.

        Targets that share it share their measurements too. So a stricter one only takes a larger margin from the same
        curves, and cannot get a shorter code by chance.
        """
        exponent = math.floor(math.log10(self.failure) + 1e-9)
        return min(10.0**exponent, PLANNED_FOR)

    @property
    def hash_bits(self) -> int:
        """Of the hash that guards against a wrong message."""
        if self.given_hash_bits is not None:
            return self.given_hash_bits
        return HASH_BITS if max(self.message_bits, self.length) < LONG_HASH_FROM else LONG_HASH

    @property
    def data_bits(self) -> int:
        """The message with its hash; 0 if the length is given instead."""
        return self.message_bits + overhead(self.hash_bits) if self.message_bits else 0

    def most_words(self, word_bits: float, buffers: ZeroBuffers) -> int:
        """The inner codewords that fit in the length; 0 if the message's size is given instead."""
        if self.message_bits:
            return 0
        return (self.length + buffers.length) // (math.ceil(word_bits) + buffers.length)

    def label_bits(self, payload_bits: int) -> int:
        """The part of a word's payload that puts it in its place."""
        if self.outer == "expander":
            return LABEL_BITS
        return SYNC_BITS if payload_bits >= 4 * SYNC_BITS else FEWEST_SYNC_BITS

    def size_outer(
        self, payload_bits: int, words: int, errors: WordErrors, failure: float, widths: Sequence[int] = ()
    ) -> Sized | None:
        """The outer code for words with these errors. `words` is `most_words`."""
        if (errors.failed + errors.unnoticed) / 2 >= MOST_LOSS:
            return None
        room = payload_bits - self.label_bits(payload_bits)
        erased = errors.failed * (1 + BUFFER_SHARE) - errors.unnoticed
        return size_parity(self.outer, room, erased, errors.unnoticed, failure, self.data_bits, words, widths)

    def finish(
        self, inner: InnerPart, outer: Sized | InterleavedLdpc, buffers: ZeroBuffers, sync_bits: int
    ) -> Design | None:
        """The design with these parts; None if the hash leaves no room for a message."""
        bits = self.message_bits or outer.data_bits - overhead(self.hash_bits)
        if bits <= 0:
            return None
        # A user's own inner code is none of the kinds that a file can hold.
        return Design(bits, self.hash_bits, sync_bits, self.simulation.seed, self.failure, inner, outer, buffers)  # type: ignore[arg-type]

    def lone_word(self, inner: InnerPart | None, buffers: ZeroBuffers = NO_BUFFERS) -> Design | None:
        """The design that is just this word, if there is one."""
        if inner is None:
            return None
        no_outer_code = OuterReedSolomon(width=1, columns=inner.payload_bits, length=1, parity=0)
        return self.finish(inner, no_outer_code, buffers, sync_bits=0)
