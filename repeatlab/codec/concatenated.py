"""The code of section 3.1: outer code, inner code for the trimming channel, buffers."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from ..bits import Array, Bits, as_bits, from_numbers, shake_bits, to_numbers, to_text, trim
from ..capacity.sources import MarkovSource, Source, table_source
from ..channels import Channel
from ..channels import channel as as_channel
from ..channels.bursts import decoders_view
from ..channels.trace import Trace
from ..support.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS, whole
from ..support.display import Drawn
from ..support.files import File
from ..support.machine import Threads
from . import codefile
from .buffers import Buffers
from .decoded import Decoded
from .drift import Drift, arrivals_of, follow
from .inner.blowup import BlowUp
from .inner.codebook import Codebook
from .inner.multistage import Multistage
from .inner.own import Own, Provided
from .inner.tree import Tree
from .outer.spanning import Spanning
from .outer.sync import reposition, sync_string
from .outer.word_parity import WordParity
from .parts import MAX_WORDS, Part, Probability, Seed, Tally, require

OTHER_CELLS = 1000  # guess: cells per symbol that a pass may visit under another channel than the design's


class Design(Part, frozen=True):
    """Everything that defines a code, apart from its channel."""

    message_bits: Annotated[int, Meta(ge=1, le=MAX_MESSAGE_BITS)]
    hash_bits: Annotated[int, Meta(ge=32, le=256)]
    sync_bits: Annotated[int, Meta(ge=0, le=16)]
    seed: Seed
    failure: Probability
    inner: Multistage | Tree | Codebook | BlowUp
    outer: WordParity | Spanning
    buffers: Buffers

    def __post_init__(self) -> None:
        words, room = self.outer.words, self.inner.payload_bits - self.sync_bits
        require(
            room >= 0 and self.outer.fits(room, self.inner.open_sizes), "the outer code does not fit the inner code"
        )
        require(self.message_bits + self.hash_bits <= self.outer.data_bits, "the message does not fit the outer code")
        require(
            words <= MAX_WORDS and self.length <= MAX_CHANNEL_BITS,
            f"the limits are {MAX_WORDS} words and {MAX_CHANNEL_BITS} channel bits",
        )
        require(
            words == 1 or self.buffers.length and self.sync_bits >= 3 and words**2 <= 2 ** (25 + self.sync_bits),
            "several words need buffers, and enough synchronisation bits",
        )

    @property
    def rate(self) -> float:
        """Message bits per channel bit."""
        return self.message_bits / self.length

    @property
    def length(self) -> int:
        """Channel bits: the words, and a buffer between each two."""
        return self.outer.words * (self.inner.length + self.buffers.length) - self.buffers.length


class Code(Drawn):
    """A code for one channel and one message size. Get one from `design` or `load_code`.

    Encoding follows section 3.1 of the paper: the message and its hash go through the outer code, each letter
    becomes an inner codeword, and buffers are put between them.

    Attributes
    ----------
    channel : Channel
    message_bits, length : int
        The bits that it carries, and the channel bits that it sends.
    rate : float
        Their ratio, with every overhead counted.
    words : int
        The number of inner codewords.
    failure : float
        The predicted frame error rate, averaged over messages.

    Examples
    --------
    >>> code = rl.design("deletion:0.02", message_bits=16, failure=0.1)
    >>> sent = code.encode("1011000011110101")
    >>> len(sent) == code.length, rl.to_text(code.decode(sent[1:]).message)
    (True, '1011000011110101')
    """

    def __init__(self, channel: Channel, parts: Design) -> None:
        parts.inner.check(channel)
        self.channel, self.parts = channel, parts
        self.message_bits, self.length, self.words = parts.message_bits, parts.length, parts.outer.words
        self.rate = self.message_bits / self.length
        self.failure = parts.failure  # predicted

    @property
    def inner(self) -> Provided:
        """The inner code by itself, as an `InnerCode`."""
        return Provided(self.parts.inner, self.channel, self.buffers.edges(self.channel))

    @property
    def source(self) -> Source:
        """The input process that the codewords imitate: uniform bits, a Markov chain, or runs from a table."""
        runs = getattr(self.parts.inner, "runs", None)
        return table_source(runs) if runs else getattr(self.parts.inner, "source", MarkovSource())

    @property
    def buffers(self) -> Buffers:
        """The buffers between inner codewords."""
        return self.parts.buffers

    @cached_property
    def _sync(self) -> Array:
        return sync_string(self.words, self.parts.sync_bits, self.parts.seed)

    def _digest(self, message: Bits, padded: bool) -> Bits:
        """The hash also tells whether the message ends in padding, so that a file may fill the code exactly."""
        content = f"{self.parts.seed}/{len(message)}/{padded:d}/".encode() + np.packbits(message).tobytes()
        return np.unpackbits(np.frombuffer(hashlib.sha256(content).digest(), np.uint8), count=self.parts.hash_bits)

    def _scrambling(self, digest: Bits) -> Bits:
        """Keyed by the hash, so that a message's own pattern, such as all zeros, never reaches the channel."""
        return shake_bits(self.parts.outer.data_bits - len(digest), "whiten", self.parts.seed, to_text(digest))

    def payloads(self, message: Bits, padded: bool = False) -> Bits:
        """The outer codeword: a row for each inner word, which starts with its synchronisation symbol."""
        p, digest = self.parts, self._digest(message, padded)
        body = self._scrambling(digest)
        body[: len(message)] ^= message
        rows = p.outer.encode(np.concatenate([digest, body]), p.inner.payload_bits - p.sync_bits, p.inner.open_sizes)
        return np.hstack([from_numbers(self._sync[:, None], p.sync_bits), rows]) if p.sync_bits else rows

    def frame(self, payloads: Bits) -> Bits:
        """The inner words of an outer codeword, with buffers between them."""
        inner = self.parts.inner
        sent = np.empty((self.words, inner.length + self.parts.buffers.length), np.uint8)
        sent[:, inner.length :] = self.parts.buffers.pattern()
        for row, payload in zip(sent, payloads, strict=True):
            row[: inner.length] = inner.encode(payload)
        return sent.ravel()[: self.length]

    def encode(self, bits: Any) -> Bits:
        """Exactly `length` channel bits for exactly `message_bits` message bits."""
        if isinstance(bits, bytes | bytearray):
            raise ValueError("bits must be bits, got bytes; use encode_bytes for a file, or .decode() to read digits")
        message = as_bits(bits)
        if len(message) != self.message_bits:
            raise ValueError(f"bits must hold exactly {self.message_bits} bits for this code, got {len(message)}")
        return self.frame(self.payloads(message))

    def encode_bytes(self, data: bytes) -> Bits:
        """Encode a file of any size up to `message_bits // 8` bytes. `decode(...).data` returns it."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ValueError(f"data must be bytes, got {type(data).__name__}")
        if (spare := self.message_bits - 8 * len(data := bytes(data))) < 0:
            raise ValueError(f"data has {len(data)} bytes, and this code carries at most {self.message_bits // 8}")
        message = np.concatenate([np.unpackbits(np.frombuffer(data, np.uint8)), np.eye(1, spare, dtype=np.uint8)[0]])
        return self.frame(self.payloads(message, spare > 0))

    def _under(self, channel: Channel) -> "Code":
        """The same code, with a decoder that assumes this channel and has room for its wider trellis."""
        inner = self.parts.inner
        if isinstance(inner, Multistage):
            inner = replace(inner, cells=max(inner.cells, min(OTHER_CELLS * inner.symbols, 2**26)))
        try:
            return Code(channel, replace(self.parts, inner=inner))
        except ValueError as error:
            raise ValueError(f"channel {channel!s:.60} cannot serve this code's decoder: {error}") from None

    def decode(self, received: Any, threads: int | None = None, *, channel: Any = None) -> Decoded:
        """Decode any bit string, on all cores unless `threads` says otherwise.

        With `channel`, the decoder assumes that channel instead of the design's. The predicted `failure` does not
        apply then, but a wrong message is as unlikely as ever.
        """
        if channel is not None and (assumed := decoders_view(as_channel(channel))) != self.channel:
            return self._under(assumed).decode(received, threads)
        y, tally = as_bits(received, "received"), Tally()
        count = None if threads is None else whole(threads, "threads", 1, 1024)
        expected, spread = self.length * self.channel.mean, (self.length * self.channel.variance) ** 0.5
        sizes = f"{len(y)} bits were received, and this code expects about {expected:.0f}"
        if len(y) > (most := 1.75 * expected + 8 * spread + 16) and len(trim(y)) > most:
            return Decoded(None, f"{sizes}: is this several transmissions, or another code's?", self.words, 0, 0, 0, 0)
        if self._is_one_word:
            with tally.timing("inner"):
                found = self._by_guessing(y)
            counts, tally.reason = (
                (1, int(found is None), 0),
                "the inner decoder found no message that matches its hash",
            )
        else:
            with Threads(count) as pool:
                data, counts = self._through_layers(y, pool, tally)
            found = None if data is None else self._opened(data)
        if found:
            return Decoded(found[0], "", self.words, *counts, tally.corrected, tally.seconds, found[1])
        reason = tally.reason or "the message does not match its hash"
        far = abs(len(y) - expected) > 6 * spread + 16
        reason = f"{sizes}: is it another code's, or another channel's? ({reason})" if far else f"{reason} ({sizes})"
        return Decoded(None, reason, self.words, *counts, tally.corrected, tally.seconds)

    @cached_property
    def _is_one_word(self) -> bool:
        p = self.parts
        alone = (self.words, p.sync_bits, p.buffers.length) == (1, 0, 0)
        return alone and isinstance(p.inner, Tree | Multistage) and not p.inner.open_sizes

    def _by_guessing(self, y: Bits) -> tuple[Bits, bool] | None:
        """Each guess is a chance for a wrong message, so every doubling of their number takes one more hash bit."""
        p = self.parts
        assert isinstance(p.inner, Tree | Multistage)
        guesses = p.inner.guesses(self.channel, y, p.buffers.edges(self.channel))
        return next(filter(None, map(self._opened, islice(guesses, 2 ** min(p.hash_bits - 32, 8)))), None)

    def _through_layers(self, y: Bits, pool: Threads, tally: Tally) -> tuple[Bits | None, tuple[int, int, int]]:
        """The paper's three steps. Returns the outer code's data, and the words found, failed and repositioned."""
        p = self.parts
        with tally.timing("buffers"):
            spans, edges = p.buffers.split(self.channel, y, p.inner.length, self.words), p.buffers.edges(self.channel)
        with tally.timing("inner"):
            read = pool.each(lambda span: p.inner.read(self.channel, y[span[0] : span[1]], edges), spans)
        with tally.timing("reposition"):
            heads = [-1 if word is None else self._symbol(word.payload) for word in read]
            source = reposition(self._sync, np.array(heads, np.int64))
        data = p.outer.decode([None if i < 0 else read[i] for i in source], p.sync_bits, pool, tally)
        return data, (len(read), heads.count(-1), int(((source >= 0) & (source != np.arange(self.words))).sum()))

    def _opened(self, data: Bits) -> tuple[Bits, bool] | None:
        """The message, and whether it is padded; None unless it matches its hash."""
        digest = data[: self.parts.hash_bits]
        message = (data[len(digest) : self.parts.outer.data_bits] ^ self._scrambling(digest))[: self.message_bits]
        return next(
            ((message, pad) for pad in (False, True) if np.array_equal(self._digest(message, pad), digest)), None
        )

    def drift(self, received: Any, word: int = 0, symbols: int = 1024) -> Drift:
        """Decode, and show where the decoder placed the first `symbols` symbols of one word before each stage.

        `received` is bits, or a `Trace`, which adds the true path; the decoder still sees only the bits. `word` counts
        the segments between buffers. If the decode fails, only the first pass is known.
        """
        return next(self.drifts(received, symbols, word))

    def drifts(self, received: Any, symbols: int = 1024, first: int = 0) -> Iterator[Drift]:
        """`drift` for each word from `first` on, with one decode for all of them."""
        trace, inner = received if isinstance(received, Trace) else None, self.parts.inner
        if not isinstance(inner, Multistage):
            raise ValueError(f"only the multistage inner code is decoded in stages, and this one is {inner.kind}")
        y, shown = trace.received if trace else as_bits(received, "received"), whole(symbols, "symbols", 1, 2**16)
        spans, result = self.buffers.split(self.channel, y, inner.length, self.words)[: self.words], self.decode(y)
        payloads = None if result.message is None else self.payloads(result.message, result.padded)
        for word in range(whole(first, "word", 0, len(spans) - 1), len(spans)):
            (start, stop), stages = spans[word], None if payloads is None else inner.stage_bits(payloads[word])
            arrivals = arrivals_of(inner, trace, word * (inner.length + self.buffers.length)) - start if trace else None
            yield follow(inner, self.channel, y[start:stop], self.buffers.edges(self.channel), stages, arrivals, shown)

    def _symbol(self, payload: Bits) -> int:
        width = self.parts.sync_bits
        return int(to_numbers(payload[:width], width)[0]) if width else 0

    def save(self, path: File) -> None:
        """Write the whole design as versioned JSON, atomically."""
        if isinstance(self.parts.inner, Own):
            raise ValueError(
                "a code with your own inner code cannot be saved, since a code file holds data and never programs; "
                "keep the class and the call to design, which gives the same code again"
            )
        codefile.write(path, self.channel, self.parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.channel, self.parts) == (other.channel, other.parts)

    def __hash__(self) -> int:
        return hash((self.channel, self.length))

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.channel, self.parts)

    def summary(self) -> dict[str, Any]:
        p = self.parts
        return {
            "channel": str(self.channel),
            "message_bits": self.message_bits,
            "length": self.length,
            "rate": self.rate,
            "predicted failure": self.failure,
            "words": self.words,
            "inner": f"{p.inner.kind}, {p.inner.length} bits",
            "outer": p.outer.kind if self.words > 1 or p.inner.open_sizes else "none",
            "buffers": f"{p.buffers.kind}, {p.buffers.length} bits",
        }

    def bars(self) -> tuple[str, dict[str, float]]:
        p = self.parts
        carried = p.inner.payload_bits + sum(p.inner.open_sizes)
        inner = {"inner code": carried / p.inner.length} if isinstance(p.outer, WordParity) else {}
        return "rate (bits per channel bit)", inner | {
            "inner and outer code": p.outer.data_bits / (self.words * p.inner.length),
            "with buffers": p.outer.data_bits / self.length,
            "with hash and padding": self.rate,
        }


def load_code(path: File) -> Code:
    """Read a code that `Code.save` or ``repeatlab design`` wrote, in this or any earlier release.

    The file is JSON with a checksum. It is data only: loading never runs anything in it.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Code

    Examples
    --------
    >>> code = rl.design("deletion:0.02", message_bits=16, failure=0.1)
    >>> code.save("code.json")
    >>> rl.load_code("code.json") == code
    True
    """
    return codefile.read(path, Design, Code)
