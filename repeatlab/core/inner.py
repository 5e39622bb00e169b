"""The inner code as users see it: the protocol that they write to, and an adapter in each direction."""

import threading
from dataclasses import dataclass
from typing import Protocol, cast, runtime_checkable

from repeatlab._util.bits import Bits, BitsLike, as_bits
from repeatlab._util.checks import whole
from repeatlab._util.display import Shown, Summary

from .channels import Channel
from .parts import Guess, InnerPart
from .trimming import Edges

MOST_PAYLOAD = 2**20  # a limit: the designer holds 2,000 payloads at once
_ONE_AT_A_TIME = threading.RLock()  # the decoder has threads, and a user's code need not be safe for them


@runtime_checkable
class InnerCode(Protocol):
    """What an inner code needs in order to plug into the paper's construction (section 3.1).

    Write any class with these four members, and pass an instance to `design` as ``inner=``. There is no need to
    inherit. Buffers and an outer code are then sized from its simulated errors.

    Such a code must cope with what the buffers do to the ends of its words: see `decode`. A plain block code, which has
    ``message_bits`` in place of ``payload_bits``, need not. It is given guard bits, and gets its own words back whole.

    Attributes
    ----------
    length : int
        Channel bits in a codeword: the paper's $m$.
    payload_bits : int
        Bits that a codeword carries; at least 5, since 3 go to the synchronisation string.

    Examples
    --------
    Send each bit as a run of 2 or of 9 bits, and decode by counting.

    >>> class Runs:
    ...     payload_bits, length = 11, 99
    ...     def encode(self, payload):
    ...         runs = np.repeat(1 - np.arange(11) % 2, 2 + 7 * payload)
    ...         return np.pad(runs, (0, self.length - len(runs)))
    ...     def decode(self, received):
    ...         runs = np.diff(np.flatnonzero(np.diff(received, prepend=0, append=0)))
    ...         return runs > 4 if len(runs) == 11 else None
    >>> code = rl.design("deletion:0.05", message_bits=400, inner=Runs())
    >>> code.decode(code.channel.transmit(code.encode_bytes(b"hello"), rng=1)).data
    b'hello'
    """

    @property
    def length(self) -> int:
        """Channel bits in a codeword."""

    @property
    def payload_bits(self) -> int:
        """Bits that a codeword carries."""

    def encode(self, payload: Bits) -> BitsLike:
        """Return exactly `length` bits for an array of `payload_bits` bits."""

    def decode(self, received: Bits) -> BitsLike | None:
        """Return the payload, or None if it cannot be told.

        `received` is what lay between two buffers, and may be junk of any length. On a repeat channel it is trimmed:
        it starts and ends with a 1. If the channel can turn zeros into ones, some noisy buffer is left at both ends.
        """


class Own(InnerPart, frozen=True, tag="own"):
    """A user's inner code, with its answers checked. No code file can hold one."""

    code: InnerCode
    length: int
    payload_bits: int

    file_version = None
    uses_channel = False
    undetected = None  # the designer measures it

    def _sized(self, bits: BitsLike, size: int, method: str) -> Bits:
        found = as_bits(bits, f"the result of inner.{method}")
        if len(found) != size:
            raise ValueError(f"inner.{method} must return {size} bits, got {len(found)}")
        return found

    def encode(self, payload: Bits) -> Bits:
        """The user's codeword. They get wide integers, so that their arithmetic cannot wrap."""
        with _ONE_AT_A_TIME:
            return self._sized(self.code.encode(payload.astype(int)), self.length, "encode")

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """The user's decoding of a received segment."""
        with _ONE_AT_A_TIME:
            found = self.code.decode(edges.trimmed(segment).astype(int))
        found = getattr(found, "message", found)  # a whole `Code` may serve as a block code
        return None if found is None else Guess(self._sized(found, self.payload_bits, "decode"))


@dataclass(frozen=True, repr=False)
class Provided(Shown):
    """One of the library's inner codes, tied to its channel. It follows the `InnerCode` protocol.

    Attributes
    ----------
    channel : Channel
        What its decoder assumes.
    part, edges
        The code as a file stores it, and what its decoder expects around a word.
    """

    part: InnerPart
    channel: Channel
    edges: Edges

    @property
    def length(self) -> int:
        """Channel bits in a codeword."""
        return self.part.length

    @property
    def payload_bits(self) -> int:
        """Bits that a codeword protects by itself."""
        return self.part.payload_bits

    @property
    def words(self) -> tuple[str, ...]:
        """The codewords as text, if the code is a list of them."""
        return tuple(self.part.words)  # type: ignore[attr-defined]

    def encode(self, payload: BitsLike) -> Bits:
        """The codeword for `payload_bits` bits."""
        if self.part.open_sizes:
            raise ValueError("this inner code leaves its levels to the outer code; design with outer='reed-solomon'")
        bits = as_bits(payload, "payload")
        if len(bits) != self.payload_bits:
            raise ValueError(f"payload must hold exactly {self.payload_bits} bits, got {len(bits)}")
        return as_bits(self.part.encode(bits)).copy()

    @property
    def alone(self) -> "Provided":
        """The same code for use without buffers: its decoder takes what it gets for the channel's whole output."""
        return Provided(self.part, self.channel, Edges()) if self.part.reads_whole else self

    def decode(self, received: BitsLike) -> Bits | None:
        """The payload of one received word, or None if decoding fails.

        It expects what lay between two buffers. But a word with a zero at either end was not trimmed, and is read as
        by `alone`.
        """
        y = as_bits(received, "received")
        is_untrimmed = len(self.edges.trimmed(y)) < len(y)
        found = None
        if is_untrimmed and self.part.reads_whole:
            found = self.part.read(self.channel, y, Edges())
        if found is None:  # the zeros may be a buffer's
            found = self.part.read(self.channel, y, self.edges)
        return None if found is None else as_bits(found.payload)

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"kind": self.part.kind, "length": self.length, "payload_bits": self.payload_bits}


def as_part(inner: object) -> InnerPart:
    """The part of a design that stands for an `InnerCode`."""
    if isinstance(inner, Provided) and not inner.part.open_sizes:
        return inner.part
    if isinstance(inner, type):
        raise ValueError(f"inner must be an instance, not a class: pass {inner.__name__}()")
    is_block_code = hasattr(inner, "message_bits") and not hasattr(inner, "payload_bits")
    size = "message_bits" if is_block_code else "payload_bits"
    lacking = [name for name in ("length", size, "encode", "decode") if not hasattr(inner, name)]
    if lacking:
        raise ValueError(f"inner must be a name or an InnerCode; {inner!r:.40} lacks {', '.join(lacking)}")
    length = whole(getattr(inner, "length", None), "inner.length", 1, 2**26)
    payload_bits = whole(getattr(inner, size), f"inner.{size}", 5, MOST_PAYLOAD)
    return Own(cast(InnerCode, inner), length, payload_bits)
