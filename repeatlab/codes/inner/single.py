"""A Varshamov-Tenengolts code as a lone word. Where errors are rare and only a few bits are spare, it beats a tree."""

from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta

from repeatlab._util.bits import Bits
from repeatlab.core.channels import Channel
from repeatlab.core.parts import Guess, InnerPart, Size, require
from repeatlab.core.trimming import Edges

from ..classical.vt import VT


class SingleError(InnerPart, frozen=True, tag="vt"):
    """The word of `classical.VT`. Its message is the payload and then zeros, which the decoder checks."""

    length: Annotated[int, Meta(ge=3, le=2**26)]
    payload_bits: Size

    file_version = 4
    uses_channel = False
    retries_stray = False
    stands_alone = True
    undetected = None  # the designer measures it

    def __post_init__(self) -> None:
        require(self.payload_bits <= self.length - self.length.bit_length(), "the payload does not fit the VT code")

    @cached_property
    def code(self) -> VT:
        return VT(self.length)

    def encode(self, payload: Bits) -> Bits:
        """The word."""
        return self.code.encode(np.pad(payload, (0, self.code.message_bits - self.payload_bits)))

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """The payload. What the buffers did to the word's ends counts as errors of the channel."""
        message = self.code.decode(segment)
        if message is None or message[self.payload_bits :].any():
            return None
        return Guess(message[: self.payload_bits])
