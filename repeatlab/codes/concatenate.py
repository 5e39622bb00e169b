"""`paper.concatenate`: a `Code` from pieces that the user chose."""

import math

from repeatlab._util.checks import MAX_MESSAGE_BITS, whole
from repeatlab.core.buffers import Buffers, ValleyBuffers
from repeatlab.core.channels import ChannelLike
from repeatlab.core.inner import InnerCode
from repeatlab.core.outer import ExpanderOuterCode, OuterCode
from repeatlab.core.parts import MAX_WORDS, InnerPart
from repeatlab.core.specs import as_channel
from repeatlab.measured.bursts import decoders_view

from .code import Code
from .codefile import Design
from .inner.guarded import part_for, warn_if_spoiled
from .message import SHORT_HASH
from .outer_parts import OuterExpander, OuterReedSolomon


def _reed_solomon_for(inner: InnerPart, words: int, parity: int, sync_bits: int, blocks: int) -> OuterReedSolomon:
    """The outer code whose symbols fill the inner code's payload best."""
    words = whole(words, "words", 1, MAX_WORDS - 1)
    room = inner.payload_bits - sync_bits
    least = max(2, math.ceil(math.log2(words + 1)))  # bits in a symbol, for a field with more elements than words
    if room < least:
        raise ValueError(f"{words} words need {least} payload bits beside sync_bits, and inner leaves {room}")
    width = min(range(least, min(room, 16) + 1), key=lambda width: room % width)  # it wastes the fewest bits
    return OuterReedSolomon(
        width, room // width, words, whole(parity, "parity", 0, words - 1), whole(blocks, "blocks", 1)
    )


def _given_outer(inner: InnerPart, outer: object) -> OuterReedSolomon | OuterExpander:
    """The part of a design that stands for one of the two public outer codes."""
    if not isinstance(outer, OuterCode | ExpanderOuterCode):
        raise ValueError(f"outer must be an ExpanderOuterCode or an OuterCode, got {outer!r:.60}")
    if inner.payload_bits < outer.letter_bits:
        raise ValueError(
            f"a letter of outer has {outer.sync_bits} + {outer.symbol_bits} bits, "
            f"and inner carries only {inner.payload_bits}"
        )
    if isinstance(outer, OuterCode):
        return OuterReedSolomon(outer.symbol_bits, 1, outer.length, outer.parity)
    width, degree, parity = outer._local
    return OuterExpander(width, outer.symbol_bits // width, outer.data_symbols, degree, parity)


def concatenate(
    channel: ChannelLike,
    inner: InnerCode,
    buffers: Buffers,
    words: int | None = None,
    parity: int | None = None,
    sync_bits: int = 3,
    blocks: int = 1,
    *,
    outer: ExpanderOuterCode | OuterCode | None = None,
) -> Code:
    r"""Join an inner code, buffers and an outer code of your choice, with nothing sized for you.

    The codeword is $\hat x_1 0^b \hat x_2 0^b \dots \hat x_k$, as in section 3.1. Give either `outer`, or `words` and
    `parity` for a code like `OuterCode`, with several Reed-Solomon symbols in a letter if they fit. A 32-bit hash
    guards the message.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    inner : InnerCode
        Your own, one from `sample_codebook`, or a designed code's ``inner``. A plain block code, such as those of
        `repeatlab.classical`, is given guard bits (see `BlockCode`).
    buffers : ZeroBuffers or ValleyBuffers
    words, parity : int, optional
        The inner codewords in each Reed-Solomon block, and how many of them are checks.
    sync_bits : int
        Of each inner codeword's payload, for the synchronisation string.
    blocks : int
        Interleaved Reed-Solomon blocks.
    outer : ExpanderOuterCode or OuterCode, optional
        In place of those four. Each inner codeword carries one of its letters; any further payload bits are wasted.

    Returns
    -------
    Code
        Its ``failure`` is 1, since nothing was measured; `repeatlab.failure_curve` measures it.

    Examples
    --------
    >>> inner = paper.sample_codebook("deletion:0.05", payload_bits=8, m=40, rng=0)
    >>> code = paper.concatenate("deletion:0.05", inner, paper.ZeroBuffers(30, 15), words=31, parity=10)
    >>> code.message_bits, code.length
    (73, 2140)
    """
    ch = as_channel(channel)
    inner_part = part_for(inner, ch, isinstance(buffers, ValleyBuffers))
    if not isinstance(buffers, Buffers):
        raise ValueError(f"buffers must be ZeroBuffers or ValleyBuffers, got {buffers!r:.60}")
    outer_part: OuterReedSolomon | OuterExpander
    if outer is None:
        if words is None or parity is None:
            raise ValueError("give either words and parity, or outer=")
        sync_bits = whole(sync_bits, "sync_bits", 3, 16)
        outer_part = _reed_solomon_for(inner_part, words, parity, sync_bits, blocks)
    else:
        if (words, parity, sync_bits, blocks) != (None, None, 3, 1):
            raise ValueError("outer has its own words, parity, sync_bits and blocks, so leave those out")
        outer_part = _given_outer(inner_part, outer)
        sync_bits = outer.sync_bits
    if not SHORT_HASH < outer_part.data_bits <= MAX_MESSAGE_BITS:
        given = "words and parity leave" if outer is None else "outer carries"
        is_short = outer_part.data_bits <= SHORT_HASH
        limit = f"the hash alone takes {SHORT_HASH}" if is_short else f"the limit is {MAX_MESSAGE_BITS}"
        raise ValueError(f"{given} {outer_part.data_bits} bits, and {limit}")
    design = Design(
        message_bits=outer_part.data_bits - SHORT_HASH,
        hash_bits=SHORT_HASH,
        sync_bits=sync_bits,
        seed=0,
        failure=1.0,
        inner=inner_part,  # type: ignore[arg-type]  # a user's own is no kind of the file's
        outer=outer_part,
        buffers=buffers,
    )
    warn_if_spoiled(inner_part, ch, buffers)
    return Code(decoders_view(ch), design)
