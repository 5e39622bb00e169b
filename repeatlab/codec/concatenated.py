"""The code of section 3.1: outer code, inner code for the trimming channel, buffers."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice, pairwise
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from msgspec.structs import force_setattr, replace

from ..bits import Array, Bits, as_bits, from_numbers, shake_bits, to_numbers, to_text, trim
from ..capacity.sources import MarkovSource, Source, table_source
from ..channels import Channel
from ..channels import channel as as_channel
from ..channels.bursts import decoders_view
from ..channels.milder import milder_channels
from ..channels.trace import Trace
from ..support.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS, whole
from ..support.display import Drawn
from ..support.files import File
from ..support.machine import Threads
from ..trellis.forward_backward import Edges
from . import codefile
from .buffers import Buffers, ZeroBuffers
from .decoded import Decoded
from .drift import Drift, arrivals_of, follow
from .evidence import UNKNOWN, Evidence
from .inner.blowup import BlowUp
from .inner.codebook import Codebook
from .inner.multistage import Multistage
from .inner.own import Own, Provided
from .inner.tree import Tree
from .outer.spanning import Spanning
from .outer.sync import reposition, sync_string
from .outer.word_parity import WordParity
from .parts import MAX_WORDS, Part, Probability, Seed, Tally, require
from .stray import STRAY, read_segment

OTHER_CELLS = 1000  # guess: cells per symbol that a pass may visit under another channel than the design's
MOST_GUESSES = 8  # a decode checks at most this many candidates against the hash, over all its retries
SHORT_HASH = 32  # less the padding flag, one wrong candidate passes a hash of this many bits once in 2^31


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
        if self.message_bits + SHORT_HASH == self.outer.data_bits and self.sync_bits:
            # Programs for release 0.1.0 give a designed word a new outer code, and leave it room for this hash only.
            force_setattr(self, "hash_bits", SHORT_HASH)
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
        The frame error rate that it was designed to stay under, averaged over messages.
    evidence : Evidence
        What stands behind that figure: its ``method`` ("tested", "extrapolated" or "unknown"), and the ``frames`` and
        ``failures`` of the designer's test. ``print(code.evidence)`` says it in words.

    Examples
    --------
    >>> code = rl.design("deletion:0.02", message_bits=16, failure=0.1)
    >>> sent = code.encode("1011000011110101")
    >>> len(sent) == code.length, rl.to_text(code.decode(sent[1:]).message)
    (True, '1011000011110101')
    """

    def __init__(self, channel: Channel, parts: Design, evidence: Evidence = UNKNOWN) -> None:
        parts.inner.check(channel)
        self.evidence = evidence
        self.channel, self.parts = channel, parts
        self.message_bits, self.length, self.words = parts.message_bits, parts.length, parts.outer.words
        self.rate = self.message_bits / self.length
        self.failure = parts.failure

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

    def _under(self, channel: Channel, retry: bool = False) -> "Code":
        """The same code, with a decoder that assumes this channel and has room for its wider trellis.

        In a `retry`, the threshold for a buffer follows the channel's mean length too.
        """
        inner, buffers = self.parts.inner, self.buffers
        if isinstance(inner, Multistage):
            inner = replace(inner, cells=max(inner.cells, min(OTHER_CELLS * inner.symbols, 2**26)))
        if retry and isinstance(inner, Tree) and channel != self.channel:  # a milder channel needs less search
            inner = replace(inner, beam=max(inner.beam // 8, 1))
        if retry and isinstance(buffers, ZeroBuffers):
            ratio = channel.mean / self.channel.mean
            buffers = ZeroBuffers(buffers.length, max(round(buffers.window * ratio), 1), round(buffers.ones * ratio))
        try:
            return Code(channel, replace(self.parts, inner=inner, buffers=buffers))
        except ValueError as error:
            raise ValueError(f"channel {channel!s:.60} cannot serve this code's decoder: {error}") from None

    def decode(self, received: Any, threads: int | None = None, *, channel: Any = None) -> Decoded:
        """Decode any bit string, on all cores unless `threads` says otherwise.

        If the first try fails, the decoder tries milder channels that explain the received length, and allows for up
        to 32 stray bits at each end. So a code also decodes its own clean codeword.

        With `channel`, the decoder assumes that channel instead of the design's. The figure `failure` does not
        apply then, but a wrong message is as unlikely as ever.
        """
        assumed = self.channel if channel is None else decoders_view(as_channel(channel))
        first = self if assumed == self.channel else self._under(assumed)
        y = as_bits(received, "received")
        tallies = [Tally()]
        with Threads(None if threads is None else whole(threads, "threads", 1, 1024)) as pool:
            for data in islice(self._candidates(first, y, pool, tallies), self._guesses):
                if opened := self._opened(data):
                    return self._outcome(tallies[-1], opened[0], "", padded=opened[1])
        hint = channel is None and not isinstance(self.parts.inner, Own | BlowUp)  # those two assume no channel
        return self._outcome(tallies[0], None, first._why(y, tallies[0], hint))

    def _outcome(self, tally: Tally, message: Bits | None, reason: str, padded: bool = False) -> Decoded:
        counts = tally.found, tally.failed, tally.repositioned, tally.corrected
        return Decoded(message, reason, self.words, *counts, tally.seconds, padded)

    def _why(self, y: Bits, tally: Tally, hint: bool) -> str:
        """The reason for a failure, from the first try's tally."""
        expected = self.length * self.channel.mean
        sizes = f"{len(y)} bits were received, and this code expects about {expected:.0f}"
        if self._too_long(y):
            return f"{sizes}: is this several transmissions, or another code's?"
        reason = tally.reason or "the message does not match its hash"
        if abs(len(y) - expected) > 6 * (self.length * self.channel.variance) ** 0.5 + 16:
            reason = f"{sizes}: is it another code's, or another channel's? ({reason})"
        else:
            reason = f"{reason} ({sizes})"
        return reason + ("; if you know the real channel, give it as channel= or --channel" if hint and len(y) else "")

    def _too_long(self, y: Bits, stray: int = 0) -> bool:
        """Whether this is more than one transmission. Decoding only the first would lose the others unnoticed."""
        spread = (self.length * self.channel.variance) ** 0.5
        most = 1.75 * self.length * self.channel.mean + 8 * spread + 16 + 2 * stray
        return len(y) > most and len(trim(y)) > most

    @cached_property
    def _is_one_word(self) -> bool:
        p = self.parts
        alone = (self.words, p.sync_bits, p.buffers.length) == (1, 0, 0)
        return alone and isinstance(p.inner, Tree | Multistage) and not p.inner.open_sizes

    @property
    def _guesses(self) -> int:
        """The candidates that one decode may check against the hash. Each is a chance for a wrong message to pass.

        One word needs several. An outer code seldom offers a wrong one, so it gets only those that its hash pays for.
        """
        paid_for = 2 ** (self.parts.hash_bits - SHORT_HASH)
        return MOST_GUESSES if self._is_one_word else min(paid_for, MOST_GUESSES)

    def _tries(self, first: "Code", y: Bits) -> Iterator[tuple["Code", int]]:
        """The decoders to try, each with the stray bits that it allows. The retries are made only when asked for."""
        yield first, 0
        for channel in milder_channels(first.channel, self.length, len(y), 2 * STRAY):
            with suppress(ValueError):  # a channel that is too much work for this code is passed over
                yield self._under(channel, retry=True), STRAY

    def _candidates(self, first: "Code", y: Bits, pool: Threads, tallies: list[Tally]) -> Iterator[Bits]:
        """The data that each try finds, without repeats. Each retry adds its tally to the list."""
        seen: list[Bits] = []
        for code, stray in self._tries(first, y):
            if code._too_long(y, stray):
                continue
            if stray:
                tallies.append(Tally(seconds=tallies[0].seconds))
            edges = code.buffers.edges(code.channel)._replace(stray=(stray, stray))
            decoder = code._by_guessing if self._is_one_word else code._through_layers
            for data in decoder(y, edges, pool, tallies[-1]):
                if not any(np.array_equal(data, earlier) for earlier in seen):
                    seen.append(data)
                    yield data

    def _by_guessing(self, y: Bits, edges: Edges, pool: Threads, tally: Tally) -> Iterator[Bits]:
        """The guesses of a lone inner word, each with more effort than the one before."""
        assert isinstance(self.parts.inner, Tree | Multistage)
        guesses = self.parts.inner.guesses(self.channel, y, edges)
        tally.found = 1
        while True:
            with tally.timing("inner"):
                guess = next(guesses, None)
            if guess is None:
                break
            yield guess
        tally.failed = 1
        tally.reason = "the inner decoder found no message that matches its hash"

    def _through_layers(self, y: Bits, edges: Edges, pool: Threads, tally: Tally) -> Iterator[Bits]:
        """The paper's three steps. Yields the outer code's data, if it finds any."""
        p = self.parts
        with tally.timing("buffers"):
            spans = p.buffers.split(self.channel, y, p.inner.length, self.words)
        with tally.timing("inner"):
            read = pool.each(lambda span: read_segment(p.inner, self.channel, y, span, edges), spans)
        with tally.timing("reposition"):
            symbols = self._symbols(read)
            source = reposition(self._sync, symbols)
        tally.found = len(read)
        tally.failed = int((symbols < 0).sum())
        tally.repositioned = int(((source >= 0) & (source != np.arange(self.words))).sum())
        if any(edges.stray) and tally.found - tally.failed > 1.75 * self.words:
            return  # several transmissions, which a milder channel's length would let pass
        data = p.outer.decode([None if i < 0 else read[i] for i in source], p.sync_bits, pool, tally)
        if data is not None:
            yield data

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
        the segments between buffers. If the decode fails, or the segment is no one word, only the first pass is known.
        """
        return next(self.drifts(received, symbols, word))

    def drifts(self, received: Any, symbols: int = 1024, first: int = 0) -> Iterator[Drift]:
        """`drift` for each word from `first` on, with one decode for all of them."""
        trace, inner = received if isinstance(received, Trace) else None, self.parts.inner
        if not isinstance(inner, Multistage):
            raise ValueError(f"only the multistage inner code is decoded in stages, and this one is {inner.kind}")
        y, shown = trace.received if trace else as_bits(received, "received"), whole(symbols, "symbols", 1, 2**16)
        spans, result = self.buffers.split(self.channel, y, inner.length, self.words), self.decode(y)
        payloads = None if result.message is None else self.payloads(result.message, result.padded)
        edges = self.buffers.edges(self.channel)
        places = self._places(y, spans, edges)
        for segment in range(whole(first, "word", 0, len(spans) - 1), len(spans)):
            (start, stop), word = spans[segment], places[segment]
            stages = None if payloads is None or word < 0 else inner.stage_bits(payloads[word])
            sent_at = word * (inner.length + self.buffers.length)
            arrivals = arrivals_of(inner, trace, sent_at) - start if trace and word >= 0 else None
            yield follow(inner, self.channel, y[start:stop], edges, stages, arrivals, shown)

    def _places(self, y: Bits, spans: Array, edges: Edges) -> Array:
        """For each segment, the word that it holds, or -1 if it holds no one word."""
        if self.words == 1:
            return np.where(np.arange(len(spans)) == np.diff(spans).argmax(), 0, -1)
        with Threads() as pool:
            read = pool.each(lambda span: read_segment(self.parts.inner, self.channel, y, span, edges), spans)
        source = reposition(self._sync, self._symbols(read))
        places = np.full(len(spans), -1)
        places[source[source >= 0]] = np.flatnonzero(source >= 0)
        # A word that failed has no symbol. It is still known if as many words as segments lie between its neighbours.
        known = [
            (-1, -1),
            *((segment, word) for segment, word in enumerate(places) if word >= 0),
            (len(spans), self.words),
        ]
        for (left, left_word), (right, right_word) in pairwise(known):
            if right - left == right_word - left_word:
                places[left + 1 : right] = np.arange(left_word + 1, right_word)
        return places

    def _symbols(self, read: list[Any]) -> Array:
        """Each decoded word's symbol of the synchronisation string, or -1 for one that failed."""
        return np.array([-1 if word is None else self._symbol(word.payload) for word in read], np.int64)

    def _symbol(self, payload: Bits) -> int:
        width = self.parts.sync_bits
        return int(to_numbers(payload[:width], width)[0]) if width else 0

    def save(self, path: File) -> None:
        """Write the whole design as versioned JSON, atomically."""
        if isinstance(self.parts.inner, Own):
            raise ValueError(
                "a code with your own inner code cannot be saved, since a code file holds data and never programs; "
                "keep the class and the call to design, which gives the same code again in this release"
            )
        codefile.write(path, self.channel, self.parts, self.evidence)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.channel, self.parts) == (other.channel, other.parts)

    def __hash__(self) -> int:
        return hash((self.channel, self.length))

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.channel, self.parts, self.evidence)

    def summary(self) -> dict[str, Any]:
        p = self.parts
        return {
            "channel": str(self.channel),
            "message_bits": self.message_bits,
            "length": self.length,
            "rate": self.rate,
            "predicted failure": self.failure,
            "evidence": str(self.evidence),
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
    return codefile.read_with_evidence(path, Design, Code)
