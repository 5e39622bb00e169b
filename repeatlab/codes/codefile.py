"""What defines a code, and the file format in which it is saved (docs/formats.md)."""

import hashlib
import math
from typing import Annotated

import msgspec
from msgspec import Meta

from repeatlab._util import sealed
from repeatlab._util.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS
from repeatlab._util.files import File
from repeatlab.core.buffers import Buffers
from repeatlab.core.channels import Channel
from repeatlab.core.codebook import Codebook
from repeatlab.core.parts import Part, Probability, Seed, require
from repeatlab.measured.forms import stored_channel

from .evidence import UNKNOWN, Evidence
from .inner.baselines import Marked, SingleError
from .inner.blowup import BlowUp
from .inner.multilevel import Multilevel
from .inner.tree import Tree
from .interleaved import InterleavedLdpc
from .message import MOST_HASH, SHORT_HASH, HashedMessage, overhead
from .outer_parts import OuterExpander, OuterReedSolomon
from .schemes import OneWord, Scheme

FORMAT = "repeatlab-code"
VERSION = 4
MAX_BYTES = 2**24
MOST_DOUBT = -11  # with no hash, a search ends once the odds that a wider one would find another message are 2^this
_REAL = ("channel", "failure", "target", "risk")  # under these keys, numbers are floats


class Design(Part, frozen=True):
    """Everything that defines a code, apart from its channel."""

    message_bits: Annotated[int, Meta(ge=1, le=MAX_MESSAGE_BITS)]
    hash_bits: Annotated[int, Meta(ge=0, le=MOST_HASH)]
    sync_bits: Annotated[int, Meta(ge=0, le=16)]
    seed: Seed
    failure: Probability
    inner: Multilevel | Tree | Marked | SingleError | Codebook | BlowUp
    outer: OuterReedSolomon | OuterExpander | InterleavedLdpc
    buffers: Buffers

    def __post_init__(self) -> None:
        room = self.inner.payload_bits - self.sync_bits
        fits = room >= 0 and self.outer.fits(room, self.inner.open_sizes)
        require(fits, "the outer code does not fit the inner code")
        sent_bits = self.message_bits + overhead(self.hash_bits)
        require(sent_bits <= self.outer.data_bits, "the message does not fit the outer code")
        require(self.length <= MAX_CHANNEL_BITS, f"the limit is {MAX_CHANNEL_BITS} channel bits")
        require(self.buffers.length or self.outer.words == 1, "several words need buffers")
        self.outer.check_labels(self.sync_bits)

    @property
    def rate(self) -> float:
        """Message bits per channel bit."""
        return self.message_bits / self.length

    @property
    def length(self) -> int:
        """Channel bits: the words, and a buffer between each two."""
        return self.outer.words * (self.inner.length + self.buffers.length) - self.buffers.length

    @property
    def hashed(self) -> HashedMessage:
        """How a message becomes the data that the scheme carries."""
        return HashedMessage(self.message_bits, self.hash_bits, self.outer.data_bits, self.seed)

    def scheme(self) -> Scheme:
        """The scheme that these parts stand for. A code file does not name it.

        A lone word is stored with an outer code of one letter and no parity. If its inner code can offer only one
        guess, as a codebook does, `ManyWords` serves it too.
        """
        is_alone = self.outer.words == 1 and self.sync_bits == 0 and self.buffers.length == 0
        if is_alone and self.inner.stands_alone and not self.inner.open_sizes:
            # Each bit of a short hash halves the wrong guesses that get through, and so allows twice the doubt.
            most_doubt = MOST_DOUBT + self.hash_bits if self.hash_bits < SHORT_HASH else math.inf
            return OneWord(self.inner, self.buffers, self.outer.data_bits, most_doubt)
        return self.outer.scheme(self.inner, self.buffers, self.sync_bits, self.seed)


def _version(channel: Channel, design: Design) -> int:
    """The lowest version that can hold the code. It is part of the `fingerprint`, so it must not rise."""
    for_hash = 4 if design.hash_bits < SHORT_HASH else 1
    for_channel = 1 if channel.independent else 2
    return max(for_hash, for_channel, design.inner.file_version or 1, design.outer.file_version or 1)


def dumps(channel: Channel, design: Design, evidence: Evidence = UNKNOWN) -> bytes:
    """The content of a code file."""
    content = {
        "format": FORMAT,
        "version": _version(channel, design),
        "channel": channel.spec,
        "design": msgspec.to_builtins(design),
    }
    if evidence != UNKNOWN:
        content["evidence"] = msgspec.to_builtins(evidence)
    return sealed.sealed(content)


def fingerprint(channel: Channel, design: Design) -> str:
    """A short hash of the code's file, without its evidence. It keys stored counts."""
    return hashlib.sha256(dumps(channel, design)).hexdigest()[:16]


def _checked(content: sealed.Content) -> tuple[Channel, Design, Evidence]:
    channel = stored_channel(content.get("channel"))
    design = msgspec.convert(content.get("design"), Design)
    evidence = msgspec.convert(content.get("evidence", {}), Evidence)
    design.inner.check(channel)
    return channel, design, evidence


def load(path: File) -> tuple[Channel, Design, Evidence]:
    """Read and check a saved code."""
    return sealed.load(path, FORMAT, VERSION, _REAL, MAX_BYTES, "code file", _checked)
