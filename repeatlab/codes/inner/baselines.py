"""The classical codes that `design` may choose as a lone word, when it is given both sizes.

At middling lengths, a marker code can beat both the tree and the multilevel code. Where errors are rare and only a few
bits are spare, a Varshamov-Tenengolts code beats a tree.
"""

from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta

from repeatlab._util.bits import Bits, as_bits
from repeatlab.core.channels import Channel
from repeatlab.core.parts import Guess, InnerPart, Seed, Size, require
from repeatlab.core.trimming import Edges

from ..classical.turbo import MOST_LENGTH, Layout, Turbo, marked
from ..classical.vt import VT


class _Baseline(InnerPart, frozen=True):
    """Its decoder knows nothing of edges. What buffers do to the word's ends counts as errors of the channel."""

    file_version = 4
    retries_stray = False
    stands_alone = True
    undetected = None  # the designer measures it


class Marked(_Baseline, frozen=True, tag="markers"):
    """The word of `classical.MarkerCode`. A payload bit lies in `edges` / 100 checks, on average."""

    length: Annotated[int, Meta(ge=2, le=MOST_LENGTH)]
    payload_bits: Size
    marker: Annotated[str, Meta(pattern="^[01]{1,64}$")]
    spacing: Size
    scrambled: bool
    edges: Annotated[int, Meta(ge=100, le=1000)]
    seed: Seed

    def __post_init__(self) -> None:
        require(self.payload_bits < len(self._layout().places), "the markers leave no room for checks")

    def _layout(self) -> Layout:
        return marked(self.length, as_bits(self.marker), self.spacing, self.scrambled)

    @cached_property
    def turbo(self) -> Turbo:
        return Turbo(self._layout(), self.payload_bits, self.edges, self.seed)

    def check(self, channel: Channel) -> None:
        """Refuse a channel that has no likelihood."""
        require(channel.independent, "a marker code needs a channel with independent errors")

    def encode(self, payload: Bits) -> Bits:
        """The word."""
        return self.turbo.encode(payload)

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """The payload, or None."""
        payload = self.turbo.decode(channel, segment)
        return None if payload is None else Guess(payload)


class SingleError(_Baseline, frozen=True, tag="vt"):
    """The word of `classical.VT`. Its message is the payload and then zeros, which the decoder checks."""

    length: Annotated[int, Meta(ge=3, le=2**26)]
    payload_bits: Size

    uses_channel = False

    def __post_init__(self) -> None:
        require(self.payload_bits <= self.length - self.length.bit_length(), "the payload does not fit the VT code")

    @cached_property
    def code(self) -> VT:
        return VT(self.length)

    def encode(self, payload: Bits) -> Bits:
        """The word."""
        return self.code.encode(np.pad(payload, (0, self.code.message_bits - self.payload_bits)))

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """The payload, or None."""
        message = self.code.decode(segment)
        if message is None or message[self.payload_bits :].any():
            return None
        return Guess(message[: self.payload_bits])
