"""Failure probabilities, and the buffers and parity that they call for."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import bdtr, bdtrc, betaincinv

from ..bits import Array
from ..capacity.sources import received_runs, table_source
from ..channels import Channel, RepeatChannel
from ..channels.bursts import MemoryChannel
from ..codec.buffers import ZeroBuffers
from ..codec.outer.word_parity import WordParity
from ..codec.parts import MAX_WORDS

TILTS = np.geomspace(0.05, 8, 40)  # the exponents tried in Chernoff bounds; any choice gives a true bound
MAX_BLOCK = 1023  # a limit: words in one Reed-Solomon block, which keeps the time linear in the message


def upper_limit(failed: int, trials: int, risk: float = 0.05) -> float:
    """The one-sided Clopper-Pearson limit for a probability."""
    return float(betaincinv(failed + 1, trials - failed, 1 - risk)) if failed < trials else 1.0


def binomial(count: int, p: float) -> Array:
    """The probabilities of 0 to `count` successes, accurate in the upper tail."""
    return -np.diff(np.r_[1, bdtrc(np.arange(count + 1), count, p)])


def _long_zeros(channel: Channel, runs: tuple[int, ...] | None) -> Array:
    """[w]: the expected number of received zero runs of at least w bits, per symbol sent."""
    if runs:
        assert isinstance(channel, RepeatChannel)
        return np.cumsum(received_runs(table_source(runs), channel)[::-1])[::-1] / 2
    blank = channel.profile[:, :, 0].mean(0)  # a uniform bit becomes n zeros and nothing else
    reached = lfilter([1], np.r_[1 - blank[0], -blank[1:]], np.eye(1, 2**13)[0])
    return np.r_[
        np.ones(channel.longest * (not isinstance(channel, RepeatChannel))), np.cumsum(reached[::-1])[::-1] / 2
    ]


def _exponents(profile: Array, tilts: Array) -> Array:
    """For each tilt s, the t with E exp(t length + s ones) = 1: c ones in w bits then cost exp(-t w - s c)."""
    length, ones = np.nonzero(profile > 1e-14)
    logs = np.log(profile[length, ones])
    return np.array([brentq(lambda t, s=s: np.logaddexp.reduce(logs + t * length + s * ones), -60, 60) for s in tilts])


def _log_missed(channel: Channel, length: int, window: int) -> float:
    """Chernoff's bound on the log-probability that `length` zeros become fewer than `window` bits."""
    shrinking = np.log(np.exp(-np.outer(TILTS, np.arange(channel.longest + 1))) @ channel.lengths[0] + 1e-300)
    return float((length * shrinking + TILTS * window).min())


def buffer_for(channel: Channel, window: int, risk: float) -> ZeroBuffers:
    """The shortest buffer that reaches this threshold, but for a probability of `risk`."""
    length = math.ceil(window / channel.mean)
    while _log_missed(channel, length, window) > math.log(risk):
        length += 1 + length // 50
    return ZeroBuffers(length, window)


def size_buffers(channel: Channel, runs: tuple[int, ...] | None, symbols: int, risk: float) -> ZeroBuffers:
    """The shortest buffers for which a word's chance of a missed or a spurious one is about `risk`.

    As in section 3.1, the window is half of what a buffer is expected to become.
    """
    channel = channel.model.harsh if isinstance(channel, MemoryChannel) else channel
    f, tilts = channel.ones[0], TILTS
    if f == 0:
        spurious = np.r_[_long_zeros(channel, runs) * symbols, 0]
        start = max(2, int(np.argmax(spurious <= risk / 2)))
    else:
        in_word, in_buffer, start = (
            _exponents(channel.profile.mean(0), -tilts),
            _exponents(channel.profile[0], tilts),
            2,
        )
    for window in sorted({math.ceil(start * 1.02**step) for step in range(530)}):
        length, ones = math.ceil(2 * window / channel.mean), 0
        if window > 2**16:
            break
        if f > 0:
            ones = math.floor(((math.log(risk / 2 / (symbols * channel.mean)) + in_word * window) / tilts).max())
            # A buffer holds two windows, and is missed only if both have too many ones.
            if ones < 0 or 1.5 * (-in_buffer * window - tilts * (ones + 1)).min() > math.log(risk / 4):
                continue
        if _log_missed(channel, length, window) <= math.log(risk / 4):
            return ZeroBuffers(length, window, ones)
    raise ValueError(f"ch: no buffer can be told from a word on {channel}: its outputs for 0 and 1 are too much alike")


def block_failure(length: int, parity: int, erased: float, wrong: float) -> float:
    """P(erasures + 2 errors > parity) among `length` independent words."""
    errors = np.arange(min(parity // 2, length) + 1)
    rest = length - errors
    beyond = bdtrc(np.minimum(parity - 2 * errors, rest), rest, min(erased / max(1 - wrong, 1e-300), 1))
    return float(binomial(length, wrong)[errors] @ beyond + bdtrc(errors[-1], length, wrong))


def tolerated_losses(words: int, loss: float, failure: float) -> int:
    """The fewest lost words that are exceeded with probability at most `failure`."""
    return int(np.argmax(bdtr(np.arange(words + 1), words, loss) >= 1 - failure))


def size_parity(
    room: int, erased: float, wrong: float, failure: float, bits: int = 0, words: int = 0, widths: Sequence[int] = ()
) -> tuple[WordParity, float] | None:
    """The best outer code that holds `bits`, or else has at most `words` words, and its failure probability.

    Its symbols have one of these `widths`, or by default any that suits.
    """
    found = []
    for width in widths or range(2, min(room, 16) + 1):
        longest, columns = min(2**width - 1, MAX_BLOCK), room // width
        data = -(-bits // (columns * width))
        needlessly_wide = width > 10 and room % width >= room % 10
        too_narrow = longest < min(data + words, MAX_BLOCK) and width < min(room, 10)
        if (needlessly_wide or too_narrow) and not widths:
            continue
        blocks, parity = max(1, -(-(data or words) // longest)), 0
        while parity < longest and blocks <= MAX_WORDS:
            length = -(-data // blocks) + parity if bits else words // blocks
            if length > longest:
                blocks += 1 + blocks // 50
            elif parity >= length or length * blocks > MAX_WORDS:
                break
            elif (risk := blocks * block_failure(length, parity, erased, wrong)) <= failure:
                found.append((WordParity(width, columns, length, parity, blocks), risk))
                break
            else:
                parity += 1 + parity // 40
    return min(found, key=lambda f: (f[0].words if bits else -f[0].data_bits, f[1]), default=None)
