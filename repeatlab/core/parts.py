"""What the parts of a code have in common: they are plain data, checked when a saved code is read."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, NamedTuple, Protocol, Self

import msgspec
from msgspec import Meta

from repeatlab._util.bits import Bits

from .channels import Channel
from .sources import MarkovSource, Source
from .trimming import Edges

MAX_WORDS = 2**16
Count = Annotated[int, Meta(ge=0, le=2**26)]
Size = Annotated[int, Meta(ge=1, le=2**26)]
Seed = Annotated[int, Meta(ge=0)]
Words = Annotated[int, Meta(ge=1, le=MAX_WORDS)]
Probability = Annotated[float, Meta(ge=0, le=1)]


def require(condition: object, fault: str) -> None:
    """Raise ValueError(fault) unless the condition holds."""
    if not condition:
        raise ValueError(fault)


class Part(msgspec.Struct, frozen=True, dict=True, forbid_unknown_fields=True, tag_field="kind"):
    """An immutable part of a code. Its fields are exactly what a code file stores."""

    file_version: ClassVar[int | None] = 1  # of the first code file that can hold it; None if none can

    @property
    def kind(self) -> str:
        """The name under which a code file stores it."""
        return str(self.__struct_config__.tag)


class Word(Protocol):
    """What an inner decoder makes of one received segment."""

    @property
    def payload(self) -> Bits: ...


class Guess(NamedTuple):
    """A `Word` that is only its payload."""

    payload: Bits


class InnerPart(Part, frozen=True):
    """An inner code: it sends `payload_bits` bits as a word of `length` bits.

    The paper needs only those two, `encode` and `read`. The rest are the answers that each kind gives to the practical
    decoder and to the designer.
    """

    uses_channel: ClassVar[bool] = True  # whether its decoder assumes a channel
    undetected: ClassVar[float | None] = 1.0  # the share of its failures that go unnoticed; None if it is not known
    reads_whole: ClassVar[bool] = False  # whether it decodes a word better for being told that it was not trimmed
    allows_stray: ClassVar[bool] = False  # whether `read` can itself pass over the stray bits of `Edges`
    retries_stray: ClassVar[bool] = True  # whether a retry that allows for them could do better
    stands_alone: ClassVar[bool] = False  # whether it can be a whole code, with no outer one

    @property
    def length(self) -> int:
        raise NotImplementedError

    @property
    def payload_bits(self) -> int:
        raise NotImplementedError

    def encode(self, payload: Bits) -> Bits:
        """The codeword for `payload_bits` bits, followed by any of `open_sizes`. `read` returns only the first."""
        raise NotImplementedError

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Word | None:
        """Decode what lay between two buffers; None if it gives up."""
        raise NotImplementedError

    @property
    def open_sizes(self) -> tuple[int, ...]:
        """The sizes of any further groups of bits, which it leaves to an interleaved outer code to protect."""
        return ()

    @property
    def source(self) -> Source:
        """The process that its words imitate, or uniform bits if it has no record of one."""
        return MarkovSource()

    def check(self, channel: Channel) -> None:
        """Raise ValueError if it cannot be decoded on this channel."""

    def work(self, channel: Channel) -> float:
        """The cells that a decode visits, or 0 if that is not known."""
        return 0.0

    def guesses(self, channel: Channel, y: Bits, edges: Edges) -> Iterator[tuple[Bits, float]]:
        """For a lone word: payloads, by rising effort, each with log2 of the odds that a wider search does better."""
        word = self.read(channel, y, edges)
        if word is not None:
            yield word.payload, -math.inf

    def adapted(self, is_milder: bool) -> Self:
        """The same code, with its decoder set for another attempt than the design's first."""
        return self


@dataclass
class Tally:
    """What the steps of a decoder report as they work. `Code.decode` passes it on to the user."""

    corrected: int = 0  # outer symbols that were erased or wrong
    reason: str = ""  # for a failure
    seconds: dict[str, float] = field(default_factory=dict)
    found: int = 0  # segments between buffers
    failed: int = 0  # those on which the inner decoder gave up
    repositioned: int = 0  # those that their labels moved
    doubtful: Bits | None = None  # the likeliest data, if it was too doubtful to offer before trying other ways

    @contextmanager
    def timing(self, layer: str) -> Iterator[None]:
        """Add the time spent in this context to the layer's."""
        began = time.perf_counter()
        yield
        self.seconds[layer] = self.seconds.get(layer, 0.0) + time.perf_counter() - began
