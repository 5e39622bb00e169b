"""`Code`: a hashed message and one scheme, with the checks of its arguments and the reasons for a failure."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from repeatlab._util.bits import Bits, BitsLike, as_bits
from repeatlab._util.checks import whole
from repeatlab._util.display import Drawn, Summary
from repeatlab._util.files import File, write_atomically
from repeatlab._util.machine import Threads
from repeatlab.core.buffers import Buffers
from repeatlab.core.channels import Channel, ChannelLike
from repeatlab.core.inner import Provided
from repeatlab.core.parts import Tally
from repeatlab.core.sources import Source
from repeatlab.core.specs import as_channel
from repeatlab.core.trace import Trace
from repeatlab.core.trimming import trim
from repeatlab.measured.bursts import decoders_view

from . import codefile
from .codefile import Design
from .decoded import Decoded
from .drift import Drift, follow_words
from .evidence import UNKNOWN, Evidence
from .inner.multilevel import Multilevel
from .interleaved import InterleavedLdpc
from .message import MOST_GUESSES, SHORT_HASH, checked_message, padded_file
from .retries import Attempt, attempts
from .schemes import SEVERAL

# The received length is judged in standard deviations from its mean, with some bits to spare for a short code.
SUSPECT_DEVIATIONS = 6  # beyond this, a failure is blamed on the length first
SEVERAL_DEVIATIONS = 8  # and beyond this many more than SEVERAL transmissions, no decode is tried
SPARE_BITS = 16


class Code(Drawn):
    """A code for one channel and one message size. Get one from `design` or `load_code`.

    Encoding follows section 3.1 of the paper: the message and its hash go through the outer code, each letter
    becomes an inner codeword, and buffers are put between them. A shorter message is one inner codeword alone.

    Attributes
    ----------
    channel : Channel
    message_bits, length : int
        The bits that it carries, and the channel bits that it sends.
    rate : float
        Their ratio, with every overhead counted.
    hash_bits : int
        Of the hash that guards the message. With fewer than 32, a wrong message can be returned as good.
    words : int
        The number of inner codewords.
    failure : float
        The frame error rate that it was designed to stay under, averaged over messages. If both of its sizes were
        given, it is what the designer found. From `paper.concatenate`, which measures nothing, it is the trivial 1.
    evidence : Evidence
        What stands behind that figure: its ``method`` ("tested", "extrapolated" or "unknown"), and the ``frames`` and
        ``failures`` of the designer's test. ``print(code.evidence)`` says it in words.
    parts : Design
        What a saved code stores (docs/formats.md).

    Examples
    --------
    >>> code = rl.design("deletion:0.02", message_bits=16, failure=0.1)
    >>> sent = code.encode("1011000011110101")
    >>> len(sent) == code.length, rl.to_text(code.decode(sent[1:]).message)
    (True, '1011000011110101')
    """

    def __init__(self, channel: Channel, parts: Design, evidence: Evidence = UNKNOWN) -> None:
        parts.inner.check(channel)
        self.channel = channel
        self.parts = parts
        self.evidence = evidence
        self.message_bits = parts.message_bits
        self.length = parts.length
        self.rate = parts.rate
        self.hash_bits = parts.hash_bits
        self.words = parts.outer.words
        self.failure = parts.failure
        self._message = parts.hashed
        self._scheme = parts.scheme()

    @property
    def inner(self) -> Provided:
        """The inner code by itself, as an `InnerCode`."""
        return Provided(self.parts.inner, self.channel, self.buffers.edges(self.channel))

    @property
    def source(self) -> Source:
        """The input process that the codewords imitate: uniform bits, a Markov chain, or runs from a table.

        A codebook or a user's inner code has no record of its source, and uniform bits stand in for it.
        """
        return self.parts.inner.source

    @property
    def buffers(self) -> Buffers:
        """The buffers between inner codewords."""
        return self.parts.buffers

    def _letters(self, message: Bits, padded: bool = False) -> Bits:
        return self._scheme.letters(self._message.seal(message, padded))

    def encode(self, bits: BitsLike) -> Bits:
        """Exactly `length` channel bits for exactly `message_bits` message bits."""
        if isinstance(bits, bytes | bytearray):
            raise ValueError("bits must be bits, got bytes; use encode_bytes for a file, or .decode() to read digits")
        return self._scheme.frame(self._letters(checked_message(bits, self.message_bits)))

    def encode_bytes(self, data: bytes) -> Bits:
        """Encode a file of any size up to `message_bits // 8` bytes. `decode(...).data` returns it."""
        return self._scheme.frame(self._letters(*padded_file(data, self.message_bits)))

    def decode(self, received: BitsLike, threads: int | None = None, *, channel: ChannelLike | None = None) -> Decoded:
        """Decode any bit string, on all cores unless `threads` says otherwise.

        If the first try fails, the decoder tries milder channels that explain the received length, and allows for up
        to 32 stray bits at each end. So a code also decodes its own clean codeword. (A marker or VT code, which
        `design` can choose when it is given both sizes, allows for no stray bits.)

        With `channel`, the decoder assumes that channel instead of the design's. The figure `failure` does not
        apply then, but a wrong message is as unlikely as ever.
        """
        assumed = self.channel if channel is None else decoders_view(as_channel(channel))
        y = as_bits(received, "received")
        with Threads.asked(threads) as pool:
            result, _ = self._decode(assumed, y, pool)
        uses_channel = self.parts.inner.uses_channel
        if not result.ok and channel is None and uses_channel and len(y) and not self._is_several(assumed, y):
            hint = "if you know the real channel, give it as channel= or --channel"
            result = dataclasses.replace(result, reason=f"{result.reason}; {hint}")
        return result

    def _decode(self, assumed: Channel, y: Bits, pool: Threads) -> tuple[Decoded, Attempt | None]:
        """The outcome, and the attempt that succeeded, if one did."""
        first_tally = Tally()
        candidates = self._candidates(attempts(self.parts, self.channel, assumed, len(y)), y, pool, first_tally)
        for data, attempt, tally in islice(candidates, self._most_candidates):
            opened = self._message.open(data)
            if opened is not None:
                return Decoded._from_tally(tally, self.words, opened.message, "", opened.padded), attempt
        opened = None if first_tally.doubtful is None else self._message.open(first_tally.doubtful)
        if opened is not None:  # no other way did better than the widest search under the assumed channel
            first_tally.failed = 0
            return Decoded._from_tally(first_tally, self.words, opened.message, "", opened.padded), None
        return Decoded._from_tally(first_tally, self.words, None, self._why_not(assumed, y, first_tally), False), None

    @cached_property
    def _most_candidates(self) -> int:
        """How many candidates one decode may check against the hash. Each is a chance for a wrong message to pass.

        One word needs several. An outer code seldom offers a wrong one, so it gets only those that its hash pays for.
        """
        if self._scheme.offers_several or self.hash_bits < SHORT_HASH:
            return MOST_GUESSES
        paid_for = 2 ** (self.hash_bits - SHORT_HASH)
        return int(min(paid_for, MOST_GUESSES))

    def _candidates(
        self, tries: Iterator[Attempt], y: Bits, pool: Threads, first_tally: Tally
    ) -> Iterator[tuple[Bits, Attempt, Tally]]:
        """The data that each attempt finds, without repeats."""
        seen: list[Bits] = []
        for attempt in tries:
            if self._is_several(attempt.channel, y, attempt.stray):
                continue
            tally = Tally(seconds=first_tally.seconds) if attempt.is_retry else first_tally  # the times add up
            scheme = self._scheme if attempt.design is self.parts else attempt.design.scheme()
            for data in scheme.candidates(attempt.channel, y, attempt.stray, pool, tally):
                if not any(np.array_equal(data, earlier) for earlier in seen):
                    seen.append(data)
                    yield data, attempt, tally

    def _is_several(self, channel: Channel, y: Bits, stray: int = 0) -> bool:
        """Whether y is more than one transmission. Decoding only the first would lose the others unnoticed."""
        deviation = (self.length * channel.variance) ** 0.5
        most = SEVERAL * self.length * channel.mean + SEVERAL_DEVIATIONS * deviation + SPARE_BITS + 2 * stray
        return len(y) > most and len(trim(y)) > most

    def _why_not(self, channel: Channel, y: Bits, tally: Tally) -> str:
        """The reason for a failure. The length comes first if it is too far off to be chance."""
        expected = self.length * channel.mean
        deviation = (self.length * channel.variance) ** 0.5
        sizes = f"{len(y)} bits were received, and this code expects about {expected:.0f}"
        if self._is_several(channel, y):
            return f"{sizes}: is this several transmissions, or another code's?"
        reason = tally.reason or "the message does not match its hash"
        if abs(len(y) - expected) > SUSPECT_DEVIATIONS * deviation + SPARE_BITS:
            return f"{sizes}: is it another code's, or another channel's? ({reason})"
        return f"{reason} ({sizes})"

    def drift(self, received: BitsLike | Trace, word: int = 0, symbols: int = 1024) -> Drift:
        """Decode, and show where the decoder placed the first `symbols` symbols of one word before each stage.

        `received` is bits, or a `Trace`, which adds the true path; the decoder still sees only the bits. `word` counts
        the segments between buffers. If the decode fails, or the segment is no one word, only the first pass is known.
        """
        return next(self.drifts(received, symbols, word))

    def drifts(self, received: BitsLike | Trace, symbols: int = 1024, first: int = 0) -> Iterator[Drift]:
        """`drift` for each word from `first` on, with one decode for all of them."""
        inner = self.parts.inner
        if not isinstance(inner, Multilevel):
            raise ValueError(f"only the multilevel inner code is decoded in stages, and this one is {inner.kind}")
        trace = received if isinstance(received, Trace) else None
        y = received.received if isinstance(received, Trace) else as_bits(received, "received")
        shown = whole(symbols, "symbols", 1, 2**16)
        with Threads() as pool:
            result, attempt = self._decode(self.channel, y, pool)
        attempt = attempt or Attempt(self.channel, self.parts, is_retry=False)
        letters = None if result.message is None else self._letters(result.message, result.padded)
        yield from follow_words(attempt, y, letters, trace, shown, first)

    def save(self, path: File) -> None:
        """Write the whole design as versioned JSON, atomically."""
        if self.parts.inner.file_version is None:
            raise ValueError(
                "a code with your own inner code cannot be saved, since a code file holds data and never programs; "
                "keep the class and the call that made the code, which gives the same one again in this release"
            )
        write_atomically(path, codefile.dumps(self.channel, self.parts, self.evidence))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.channel, self.parts) == (other.channel, other.parts)

    def __hash__(self) -> int:
        return hash((self.channel, self.length))

    def __reduce__(self) -> tuple[object, ...]:
        return Code, (self.channel, self.parts, self.evidence)

    def summary(self) -> Summary:
        """The main facts, by name."""
        inner = self.parts.inner
        outer = self.parts.outer
        has_figure = self.failure < 1 or self.evidence != UNKNOWN
        return {
            "channel": str(self.channel),
            "message_bits": self.message_bits,
            "length": self.length,
            "rate": self.rate,
            "predicted failure": self.failure if has_figure else "none: nothing was measured; see failure_curve",
            "evidence": str(self.evidence),
            **self._warning(),
            "words": self.words,
            "inner": f"{inner.kind}, {inner.length} bits",
            "outer": outer.kind if self.words > 1 or inner.open_sizes else "none",
            "buffers": f"{self.buffers.kind}, {self.buffers.length} bits",
            **self._papers_constants(),
        }

    def _papers_constants(self) -> Summary:
        """For words that are each decoded alone. docs/outer_code.md defines the last two."""
        outer = self.parts.outer
        if self.words == 1 or isinstance(outer, InterleavedLdpc):
            return {}
        m = self.parts.inner.length
        proven = outer.code(self.parts.sync_bits, self.parts.seed).proven_edits
        return {"m": m, "eta": self.buffers.length / m, "delta": outer.delta, "proven edits": proven}

    def _warning(self) -> dict[str, str]:
        """What a user must know about a short hash."""
        if self.hash_bits >= SHORT_HASH:
            return {}
        size = f"only {self.hash_bits} bits" if self.hash_bits else "none"
        return {"hash": f"{size}, so a wrong message can be returned as good"}

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and the rate that is left after each overhead, by name."""
        inner = self.parts.inner
        outer = self.parts.outer
        rates = {}
        if not inner.open_sizes:  # under an interleaved code, a word has no rate of its own
            rates["inner code"] = inner.payload_bits / inner.length
        rates["inner and outer code"] = outer.data_bits / (self.words * inner.length)
        rates["with buffers"] = outer.data_bits / self.length
        rates["with hash and padding"] = self.rate
        return "rate (bits per channel bit)", rates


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
    return Code(*codefile.load(path))
