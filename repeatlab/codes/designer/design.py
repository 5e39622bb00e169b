"""`design` as users call it: it checks the arguments, shows progress, and keeps the search's results in the cache."""

import math
import warnings
from collections.abc import Callable
from functools import partial

from repeatlab._util.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS, as_seed, boolean, choice, number, whole
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar
from repeatlab.capacity.estimate import information_rate
from repeatlab.capacity.runs import drinea_mitzenmacher
from repeatlab.core.channels import Channel, ChannelLike, RepeatChannel
from repeatlab.core.inner import InnerCode, Own
from repeatlab.core.parts import InnerPart
from repeatlab.core.specs import as_channel, independent_channel
from repeatlab.measured.bursts import decoders_view

from ..code import Code
from ..inner.guarded import part_for
from ..message import MOST_HASH, overhead
from .acceptance import RISK, Accepted
from .choose import LETTER_OUTERS, LONGEST_LISTED, OUTERS, Designer
from .fixed_size import LOOSEST, FixedSize
from .propose.interleaved import MOST_RECEIVED
from .propose.recorded import LOWEST_FAILURE
from .request import Request, Simulation, effort_for

USUAL_FAILURE = 1e-3
LOWEST_RATE = 1e-4  # guess: no code has a lower rate
HEADROOM = 1.1  # guess: nor beats the run-length bound by more
FAILURES = 1e-30, 0.9  # limits
MOST_SECONDS = 1e7
INNERS = "auto", "polar", "codebook"
SHORTEST_WORD = 8  # a limit
FEW_BITS = 12  # guess: see `design`


def design(
    channel: ChannelLike,
    message_bits: int | None = None,
    failure: float | None = None,
    seed: int = 0,
    *,
    length: int | None = None,
    inner: str | InnerCode = "auto",
    outer: str = "auto",
    progress: bool = True,
    seconds: float | None = None,
    hash_bits: int | None = None,
    word_length: int | None = None,
) -> Code:
    r"""Design a code for a channel and a size.

    The code has the three layers of the paper's section 3.1: an outer code, an inner code, and buffers. Their sizes
    come from simulating the channel. The finished code is then run on fresh messages, and made safer if it fails too
    often; ``code.evidence`` says how far that test reached. It takes a few seconds, or a few minutes for a
    megabyte. The result is cached, and the same arguments give the same code.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
        A code of several words needs it to be biased (Definition 4.2), as every repeat channel is. For a
        `recorded_channel`, the code is sized on the recorded errors, with an allowance for worse reads than those; it
        keeps only their ``model``.
    message_bits : int, optional
        The size of a message. Give this, or `length`, or both.
    failure : float, optional
        The frame error rate to allow, averaged over messages; by default 0.001. With both sizes it cannot be given:
        ``code.failure`` is then a measured 95% upper limit, unless ``code.evidence`` says that it is extrapolated.
    seed : int
        For the simulations, and for the code's pseudo-random parts.
    length : int, optional
        The channel bits that the code may use. Alone, it gives as many message bits as fit. With `message_bits`, it
        gives the most reliable code that is found of that size. Its length is exact if it has one word, as codes of up
        to about 100,000 bits do, and otherwise it may fall short by up to a word.
    inner : "auto", "polar", "codebook" or InnerCode
        "polar" is a multilevel code, decoded in stages on a drift trellis. "auto" is the same, but takes a tree
        code where that is better, as it is for short messages. "codebook" is the paper's own, whose rate is far lower.
        A plain block code, such as those of `repeatlab.classical`, will do too (see `paper.BlockCode`).
    outer : "auto", "none", "reed-solomon", "expander" or "spanning"
        Whichever is modelled to be best; one multilevel word alone; Reed-Solomon over the codewords; the code of
        Theorem 2.9 over them, which makes the paper's construction; or an LDPC code for each level, interleaved over
        all codewords. Only "auto" allows a tree code.
    progress : bool
        Whether to show what the search is doing.
    seconds : float, optional
        The work of the whole call, in seconds of one core of a reference machine; no clock is read. Under 4 it gives
        a draft, with fewer measurements and more margin. Half of it, or all but 2, is for the test. A code is "tested"
        if that pays for about 4 / `failure` frames, and a test that is under way may take three times as many, or more
        for a replacement. Otherwise it is "extrapolated". By default it tests up to 5,000 message bits at 0.001, and
        50,000 at 0.01, for deletion up to 0.1. With both sizes the default is 12.
    hash_bits : int, optional
        The hash that guards the message: by default 35 bits, or 64 in a long code, and then a wrong message passes with
        probability at most $2^{-31}$. **With fewer bits a wrong message can be returned as good**: at most about
        $2^{4 - h}$ of the time for $h$ bits. With 0, the decoder gives the likeliest message that it finds. Below 32,
        one further bit is sent, to mark padding.
    word_length : int, optional
        The paper's $m$: the code is then words of exactly so many bits between buffers, each decoded alone, under
        ``outer="expander"`` or, by default, Reed-Solomon. Longer words give a higher rate, if the message fills a
        hundred or so of them. They may have up to 240,000 bits, or more on a harsh channel; a codebook's, up to
        256. With ``inner="auto"``, words that are too short for polar levels come from a codebook.

    Returns
    -------
    Code
        With ``encode``, ``encode_bytes``, ``decode``, ``save``, ``rate``, ``failure`` and ``evidence``.

    Raises
    ------
    ValueError
        If no code meets the request. For a `length` that is too short, it names the shortest that works.

    Examples
    --------
    >>> code = rl.design("deletion:0.02", message_bits=16, failure=0.1)
    >>> received = code.channel.transmit(code.encode_bytes(b"hi"), rng=1)
    >>> code.decode(received).data
    b'hi'
    >>> code.evidence.method
    'tested'
    >>> code = rl.design("deletion:0.05", message_bits=24, length=64, hash_bits=0, seconds=1)
    >>> code.length, code.failure < 0.05
    (64, True)
    """
    channel = as_channel(channel)
    seed = as_seed(seed)
    if message_bits is None and length is None:
        raise ValueError("give message_bits or length, or both")
    # From here on, the size that is not given is 0.
    bits = 0 if message_bits is None else whole(message_bits, "message_bits", 1, MAX_MESSAGE_BITS)
    room = 0 if length is None else whole(length, "length", 1, MAX_MESSAGE_BITS)
    if bits and room and failure is not None:
        raise ValueError("with both message_bits and length, failure is measured and cannot be given; leave one out")
    failure = USUAL_FAILURE if failure is None else number(failure, "failure")
    if not FAILURES[0] <= failure <= FAILURES[1]:
        raise ValueError(f"failure must be between 1e-30 and 0.9, got {failure:g}; no design can promise never to fail")
    if hash_bits is not None:
        hash_bits = whole(hash_bits, "hash_bits", 0, MOST_HASH)
    if seconds is not None:
        seconds = number(seconds, "seconds", 0, MOST_SECONDS)
        if seconds == 0:
            raise ValueError("seconds must be more than 0; leave it out for the default")
    kind = choice(inner, "inner", INNERS) if isinstance(inner, str) else part_for(inner, channel)
    choice(outer, "outer", OUTERS if inner in ("auto", "polar") else ("auto", *LETTER_OUTERS))
    m = 0 if word_length is None else _checked_word_length(word_length, kind, outer, room)
    if m and outer == "auto":
        outer = "reed-solomon"
    fault = channel.bias_fault()
    unbiased = f"channel is not biased (Definition 4.2), so its buffers cannot be found: {fault}"
    if fault and (inner not in ("auto", "polar") or outer not in ("auto", "none")):
        raise ValueError(f"{unbiased}. Leave out inner, outer and word_length, for a code of one word")
    if not channel.independent:
        _check_recorded(channel, failure, inner, outer)
    _check_size(channel, 0 if room else bits, room)

    bar = progress_bar(boolean(progress, "progress"), bar_format="design [{elapsed}] {desc}", miniters=0)
    with Threads() as threads, bar:

        def say(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(0)

        def designer(bits: int, room: int, failure: float, risk: float) -> Designer:
            simulation = Simulation(channel, seed, threads, say, effort_for(seconds))
            return Designer(simulation, bits, room, failure, seconds, risk, hash_bits, outer, m)

        def search(bits: int, room: int, risk: float) -> Accepted | None:
            asked = designer(bits, room, failure, risk)
            return _cached(asked, kind, ["code"], partial(asked.search, kind))

        if bits and room:
            return _of_both_sizes(designer(0, room, LOOSEST, RISK), bits, kind)
        found = search(bits, room, Request.risk)
        if room and (found is None or found.design.message_bits < FEW_BITS):
            # A refusal names the shortest length that works. For that to be true, every shorter one must be refused,
            # even if it was given a few bits by chance. The shortest code is tested with the risk that is left.
            shortest = search(1, 0, RISK - Request.risk)
            if shortest and room < shortest.design.length:
                raise ValueError(
                    f"no design meets failure={failure:g} with length={room} on {channel}: that is too short, and the "
                    f"shortest length that works is {shortest.design.length}"
                )
            # The shortest code stands in only where the length is too tight to hold much more.
            if found is None and shortest and room < 2 * shortest.design.length:
                found = shortest
    if found is None:
        size = f"message_bits={bits}" if bits else f"length={room}"
        hint = "allow a larger failure or another size" if bits else "allow a larger failure or length"
        if m:
            size += f", word_length={m}"
            hint = "polar words need a few hundred bits, and a codebook is too slow for more than a few thousand words"
            hint += ". With outer='reed-solomon', labels take less of a short word" * (outer == "expander")
        if fault:
            hint += f". Only a code of one word was tried, since the {unbiased}"
        if isinstance(kind, Own) and channel.ones[0] == 0:
            hint += ". The zeros at both ends of a word are trimmed before inner.decode sees it"
        raise ValueError(
            f"no design meets failure={failure:g} with {size}, inner={inner!r:.60} and outer={outer!r} on {channel}: "
            f"the words carry too little or fail too often, or a code would exceed {MAX_CHANNEL_BITS} bits; {hint}"
        )
    return Code(decoders_view(channel), found.design, found.evidence)


def _cached(
    request: Request, inner: str | InnerPart, key: list[object], search: Callable[[], Accepted | None]
) -> Accepted | None:
    """The answer to a request. It is cached, unless the inner code is the user's, who may edit it."""
    if not isinstance(inner, str):
        return search()
    asked = request.message_bits, request.length, request.failure, request.seconds, request.risk, request.hash_bits
    layout = inner, request.outer, request.word_length
    return request.simulation.remember([*key, *layout, *asked], Accepted | None, search)


def _of_both_sizes(designer: Designer, bits: int, inner: str | InnerPart) -> Code:
    """The code for this many message bits in the designer's length."""
    channel = designer.channel
    sent = bits + overhead(designer.hash_bits)
    sizes = f"message_bits={bits} and the {sent - bits} bit(s) of hash and padding flag"
    if sent > designer.length:
        hint = "; see hash_bits" if designer.hash_bits else ""
        raise ValueError(f"{sizes} do not fit in length={designer.length}" + hint)

    if not designer.hash_bits and bits == designer.length - designer.length.bit_length():
        warnings.warn(
            f"classical.VT({designer.length}) has just this size, and is better where a frame seldom has two errors; "
            "design can offer it only with one message bit less, since it needs that bit to mark padding",
            stacklevel=3,
        )

    found = _cached(designer, inner, ["both sizes", bits], partial(FixedSize(designer, bits).best, inner))
    if found is None:
        raise ValueError(
            f"no design with inner={inner!r:.60} and outer={designer.outer!r} carries {sizes} in "
            f"length={designer.length} on {channel}: it would nearly always fail; "
            "leave out message_bits to see how many fit"
        )
    if found.evidence.failures == found.evidence.frames:
        warnings.warn(f"the best code that was found failed all its test frames on {channel!s:.80}", stacklevel=3)
    return Code(decoders_view(channel), found.design, found.evidence)


def _checked_word_length(given: object, inner: str | InnerPart, outer: str, room: int) -> int:
    """`word_length`, if it suits the other arguments."""
    m = whole(given, "word_length", SHORTEST_WORD, LONGEST_LISTED if inner == "codebook" else MOST_RECEIVED)
    if outer not in ("auto", *LETTER_OUTERS):
        raise ValueError(f"word_length is for outer='expander' or 'reed-solomon'; outer={outer!r} chooses its own")
    if not isinstance(inner, str) and inner.length != m:
        raise ValueError(f"word_length is {m}, but the words of inner have {inner.length} bits; leave it out")
    if 0 < room < m:
        raise ValueError(f"length={room} is the whole code's, and cannot hold a word of word_length={m}")
    return m


def _check_size(channel: Channel, bits: int, room: int) -> None:
    """Refuse at once a code whose sent or received bits would pass the limit."""
    longest = MAX_CHANNEL_BITS / max(channel.mean, 1)
    if bits > longest * LOWEST_RATE:  # only then could the rate matter
        if isinstance(channel, RepeatChannel):
            rate = min(drinea_mitzenmacher(channel, 1) * HEADROOM, 1)
        else:  # its code has uniform bits
            rate = information_rate(getattr(channel, "fitted", channel), length=2**18).value
        room = math.ceil(bits / max(rate, LOWEST_RATE))
    if room > longest:
        request = f"message_bits={bits} needs about {room:.2g} channel bits" if bits else f"length={room} is too long"
        raise ValueError(
            f"{request} on {channel}, and the limit is {MAX_CHANNEL_BITS} bits, sent or received; "
            "split the message into parts"
        )


def _check_recorded(channel: Channel, failure: float, inner: str | InnerCode, outer: str) -> None:
    """Refuse what cannot be sized for errors with memory."""
    if inner not in ("auto", "polar") or outer in LETTER_OUTERS:
        try:
            independent_channel(channel)
        except ValueError as error:
            raise ValueError(f"with inner={inner!r:.60} and outer={outer!r}, {error}") from None
    if failure < LOWEST_FAILURE:
        raise ValueError(
            f"failure must be at least {LOWEST_FAILURE:g} for recorded errors, which cannot show rarer ones"
        )
