"""A marker code as a lone word. At middling lengths it can beat both the tree and the multilevel code."""

from functools import cached_property
from typing import Annotated

from msgspec import Meta

from repeatlab._util.bits import Bits, as_bits
from repeatlab.core.channels import Channel
from repeatlab.core.parts import Guess, InnerPart, Seed, Size, require
from repeatlab.core.trimming import Edges

from ..classical.layouts import Layout, marked
from ..classical.turbo import MOST_LENGTH, Turbo


class Marked(InnerPart, frozen=True, tag="markers"):
    """The word of `classical.MarkerCode`. A payload bit lies in `edges` / 100 checks, on average."""

    length: Annotated[int, Meta(ge=2, le=MOST_LENGTH)]
    payload_bits: Size
    marker: Annotated[str, Meta(pattern="^[01]{1,64}$")]
    spacing: Size
    scrambled: bool
    edges: Annotated[int, Meta(ge=100, le=1000)]
    seed: Seed

    file_version = 4
    retries_stray = False
    stands_alone = True
    undetected = None  # the designer measures it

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
        """The payload. What the buffers did to the word's ends counts as errors of the channel."""
        payload = self.turbo.decode(channel, segment)
        return None if payload is None else Guess(payload)
