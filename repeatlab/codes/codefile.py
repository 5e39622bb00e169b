"""What defines a code, and the file format in which it is saved (docs/formats.md)."""

import hashlib
from typing import Annotated

import msgspec
from msgspec import Meta

from repeatlab._util import sealed as jsontext
from repeatlab._util.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS
from repeatlab._util.files import File, read_text, write_atomically
from repeatlab.core.buffers import Buffers
from repeatlab.core.channels import Channel
from repeatlab.core.codebook import Codebook
from repeatlab.core.parts import Part, Probability, Seed, require
from repeatlab.measured.forms import stored_channel

from .evidence import UNKNOWN, Evidence
from .inner.blowup import BlowUp
from .inner.marked import Marked
from .inner.multilevel import Multilevel
from .inner.single import SingleError
from .inner.tree import Tree
from .interleaved import InterleavedLdpc
from .message import MOST_HASH, SHORT_HASH, overhead
from .outer_parts import OuterExpander, OuterReedSolomon

FORMAT = "repeatlab-code"
VERSION = 4
MAX_BYTES = 2**24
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
    return jsontext.sealed(content)


def fingerprint(channel: Channel, design: Design) -> str:
    """A short hash of the code's file, without its evidence. It keys stored counts."""
    return hashlib.sha256(dumps(channel, design)).hexdigest()[:16]


def write(path: File, channel: Channel, design: Design, evidence: Evidence = UNKNOWN) -> None:
    """Save a code, atomically."""
    write_atomically(path, dumps(channel, design, evidence))


def load(path: File) -> tuple[Channel, Design, Evidence]:
    """Read and check a saved code."""
    text = read_text(path, MAX_BYTES)
    try:
        content = jsontext.unsealed(text, FORMAT, VERSION, _REAL)
        channel = stored_channel(content.get("channel"))
        design = msgspec.convert(content.get("design"), Design)
        evidence = msgspec.convert(content.get("evidence", {}), Evidence)
        design.inner.check(channel)
    except (ValueError, msgspec.ValidationError) as error:
        raise ValueError(f"{path} is not a usable code file: {error}") from None
    return channel, design, evidence
