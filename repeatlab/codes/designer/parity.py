"""Sizing an outer code for words that fail independently. Each is erased, or wrong unnoticed, with a known chance."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.special import bdtrc, gammaln, logsumexp

from repeatlab.core.expander import LEAST_PARITY, LocalCode, code_length
from repeatlab.core.outer import MOST_LETTERS
from repeatlab.core.parts import MAX_WORDS

from ..outer_parts import OuterExpander, OuterReedSolomon

BLOCK_WIDTH = 10  # a limit: a Reed-Solomon block or a vertex fits a field of so many bits, which keeps the time linear
MAX_BLOCK = 2**BLOCK_WIDTH - 1
SET_SIZES = 200  # so many ranges of size are bounded, for the sets of stuck vertices. Small sizes get one each

Sized = OuterReedSolomon | OuterExpander


def block_failure(length: int, parity: int, erased: float, wrong: float) -> float:
    """P(erasures + 2 errors > parity) among `length` independent words, each erased or wrong with these chances."""
    errors = np.arange(min(parity // 2, length) + 1)  # the numbers that can be corrected
    others = length - errors
    erased_if_not_wrong = min(erased / max(1 - wrong, 1e-300), 1)
    too_many_erasures = bdtrc(np.minimum(parity - 2 * errors, others), others, erased_if_not_wrong)
    too_many_errors = bdtrc(errors[-1], length, wrong)
    chances = -np.diff(np.r_[1, bdtrc(errors, length, wrong)])  # of so many errors, accurate in the upper tail
    return float(chances @ too_many_erasures + too_many_errors)


def least_parity(
    width: int,
    columns: int,
    erased: float,
    wrong: float,
    failure: float,
    bits: int,
    words: int = 0,
    most_block: int = MAX_BLOCK,
    most_words: int = MAX_WORDS,
) -> tuple[OuterReedSolomon, float] | None:
    """`size_parity` for one width, and its failure probability. Large counts grow by a few percent at a time."""
    longest = min(2**width - 1, most_block)
    data_words = math.ceil(bits / (columns * width))
    blocks = max(1, math.ceil((data_words if bits else words) / longest))
    parity = 0
    while parity < longest and blocks <= MAX_WORDS:
        length = math.ceil(data_words / blocks) + parity if bits else words // blocks
        if length > longest:
            blocks += 1 + blocks // 50
            continue
        if parity >= length or length * blocks > most_words:
            return None
        risk = blocks * block_failure(length, parity, erased, wrong)
        if risk <= failure:
            return OuterReedSolomon(width, columns, length, parity, blocks), risk
        parity += 1 + parity // 40
    return None


def expander_failure(outer: OuterExpander, erased: float, wrong: float) -> float:
    """An estimate of the chance that the expander's decoder gets stuck. It is exact for one vertex.

    The decoder is stuck if there are s vertices on one side and u on the other, each of which has too much damage on
    its own checks and on its edges into the other set. This is the union bound over such sets, in a random graph.
    It gives no credit for the smaller code that guards the checks, and supposes that no vertex corrects wrongly.
    """
    side = math.ceil(outer.data_symbols / outer.degree)
    length = math.ceil(outer.data_symbols / side) + outer.parity  # of a vertex's codeword
    if side == 1:
        return block_failure(length, outer.parity, erased, wrong)
    least = np.unique(np.geomspace(1, side, SET_SIZES).round())
    most = np.append(least[1:] - 1, side)  # each factor below is the worst in its range of sizes
    exposed = (outer.parity + most / side * (length - outer.parity)) / length  # the share of that codeword
    log_stuck = np.log([block_failure(length, outer.parity, erased * x, wrong * x) + 1e-300 for x in exposed])
    commonest = np.clip(side // 2, least, most)
    log_sets = gammaln(side + 1) - gammaln(commonest + 1) - gammaln(side - commonest + 1) + np.log(most - least + 1)
    one_side = np.outer(least, log_stuck)  # [s, u]: all the s vertices are stuck
    log_total = logsumexp(np.add.outer(log_sets, log_sets) + np.minimum(one_side, one_side.T))
    by_own_checks = 2 * side * float(bdtrc(outer.parity // 2, outer.parity, wrong))  # the case u = 0
    return math.exp(min(log_total, 0)) + by_own_checks


def least_checks(
    width: int, columns: int, erased: float, wrong: float, failure: float, bits: int, words: int
) -> tuple[OuterExpander, float] | None:
    """As `least_parity`, for the expander code. Its vertices are as long as they may be, which wastes the least."""
    longest = min(2**width - 1, MAX_BLOCK)
    parity = 2
    while 4 * parity <= longest - parity:  # or the checks would outgrow the data
        local = LocalCode(width, longest - parity, parity)
        length_for = partial(code_length, local=local)
        data_words = math.ceil(bits / (columns * width)) or bisect_right(range(1, words), words, key=length_for)
        if data_words == 0 or length_for(data_words) > MOST_LETTERS:
            return None
        outer = OuterExpander(width, columns, data_words, local.degree, parity)
        risk = expander_failure(outer, erased, wrong)
        spreads_errors = parity < LEAST_PARITY and data_words > local.degree  # such vertices often correct wrongly
        if risk <= failure and not spreads_errors:
            return outer, risk
        parity += 1 + parity // 40
    return None


def _useful_widths(room: int, bits: int, words: int) -> Iterator[int]:
    """The widths of symbol that could be best, for words with `room` bits."""
    for width in range(2, min(room, 16) + 1):
        wasted = room % width  # bits of each word
        all_words = math.ceil(bits / (room - wasted)) if bits else words
        needlessly_wide = width > BLOCK_WIDTH and wasted >= room % BLOCK_WIDTH
        shortens_blocks = 2**width - 1 < min(all_words, MAX_BLOCK)
        too_narrow = shortens_blocks and width < min(room, BLOCK_WIDTH)
        if not (needlessly_wide or too_narrow):
            yield width


def size_parity(
    kind: str, room: int, erased: float, wrong: float, failure: float, bits: int, words: int, widths: Sequence[int] = ()
) -> Sized | None:
    """The best outer code that holds `bits`, or else has at most `words` words, and fails at most this often.

    It is an expander code if that is the `kind`, and otherwise Reed-Solomon. The one of the two sizes that is not given
    is 0. A word has `room` bits. Its symbols have one of these `widths`, or by default any that suits.
    """

    def cost(option: tuple[Sized, float]) -> tuple[int, float]:
        outer, risk = option
        return outer.words if bits else -outer.data_bits, risk

    least = least_checks if kind == "expander" else least_parity
    options = [
        least(width, room // width, erased, wrong, failure, bits, words)
        for width in widths or _useful_widths(room, bits, words)
    ]
    best = min(filter(None, options), key=cost, default=None)
    return best[0] if best else None
