"""Tail probabilities, and the buffers and the Reed-Solomon parity that they call for."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import bdtrc

from repeatlab._util.bits import Array
from repeatlab.core.automaton import length_and_weight_law
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.parts import MAX_WORDS
from repeatlab.core.sources import table_source
from repeatlab.trellis.outputs import received_runs

from ..inner.multilevel import Runs
from ..outer_parts import OuterReedSolomon

TILTS = np.geomspace(0.05, 8, 40)  # the exponents tried in Chernoff bounds; any choice gives a true bound
LONGEST_ZEROS = 2**13  # a limit: received runs of zeros are followed this far
LONGEST_WINDOW = 2**16  # a limit
WINDOW_GROWTH = 1.02  # from one window that is tried to the next
WINDOW_STEPS = 530  # enough to reach that limit from 2
# A buffer is missed only if all its windows have too many ones. It holds two on average, and at least one.
WINDOWS_PER_BUFFER = 1.5  # guess
BLOCK_WIDTH = 10  # a limit: a Reed-Solomon block fits a field of so many bits, which keeps the time linear
MAX_BLOCK = 2**BLOCK_WIDTH - 1


def _long_zeros(channel: Channel, runs: Runs) -> Array:
    """[w]: the expected number of received zero runs of at least w bits, per symbol sent."""
    if runs:
        assert isinstance(channel, RepeatChannel)
        by_length = received_runs(table_source(runs), channel)
        return np.cumsum(by_length[::-1])[::-1] / 2  # every other run is of zeros
    no_ones = length_and_weight_law(channel)[:, :, 0]  # [bit, n]: it becomes n zeros
    only_zeros = no_ones.mean(0)
    # reached[w] is the probability that the next few uniform bits become exactly w zeros, summed over how many they
    # are. It obeys reached[w] = sum over n of only_zeros[n] reached[w - n], which a linear filter solves.
    reached = lfilter([1], np.r_[1 - only_zeros[0], -only_zeros[1:]], np.eye(1, LONGEST_ZEROS)[0])
    at_least = np.cumsum(reached[::-1])[::-1] / 2  # a run starts after a one, as about every other symbol is
    # On other channels, a run may also take in the zeros at the end of one bit's output.
    shared = 0 if isinstance(channel, RepeatChannel) else channel.longest
    return np.r_[np.ones(shared), at_least]


def _exponents(law: Array, tilts: Array) -> Array:
    """For each tilt s, the t with E exp(t length + s ones) = 1: c ones in w bits then cost exp(-t w - s c).

    law[length, ones] is the distribution of one bit's output.
    """
    length, ones = np.nonzero(law > 1e-14)
    logs = np.log(law[length, ones])

    def log_moment(t: float, s: float) -> float:
        return float(np.logaddexp.reduce(logs + t * length + s * ones))

    return np.array([brentq(log_moment, -60, 60, args=(s,)) for s in tilts])


def _log_missed(channel: Channel, length: int, window: int) -> float:
    """Chernoff's bound on the log-probability that `length` zeros become fewer than `window` bits."""
    moments = np.exp(-np.outer(TILTS, np.arange(channel.longest + 1))) @ channel.lengths[0]
    return float((length * np.log(moments + 1e-300) + TILTS * window).min())


def buffer_for(channel: Channel, window: int, risk: float) -> ZeroBuffers:
    """The shortest buffer, within 2%, that reaches this threshold but for a probability of `risk`."""
    length = math.ceil(window / channel.mean)
    while _log_missed(channel, length, window) > math.log(risk):
        length += 1 + length // 50
    return ZeroBuffers(length, window)


def _windows(shortest: int) -> list[int]:
    windows = {math.ceil(shortest * WINDOW_GROWTH**step) for step in range(WINDOW_STEPS)}
    return sorted(window for window in windows if window <= LONGEST_WINDOW)


def _clean_thresholds(channel: Channel, runs: Runs, symbols: int, risk: float) -> Iterator[tuple[int, int]]:
    """(window, ones), where zeros stay zeros: the windows that a word's own zeros are unlikely to fill."""
    spurious = np.r_[_long_zeros(channel, runs) * symbols, 0]
    shortest = max(2, int(np.argmax(spurious <= risk / 2)))
    return ((window, 0) for window in _windows(shortest))


def _noisy_thresholds(channel: Channel, symbols: int, risk: float) -> Iterator[tuple[int, int]]:
    """(window, ones), where buffers get ones too (Lemma A.2): counts that a word stays above, and a buffer below."""
    law = length_and_weight_law(channel)
    in_word = _exponents(law.mean(0), -TILTS)
    in_buffer = _exponents(law[0], TILTS)
    log_risk_per_window = math.log(risk / 2 / (symbols * channel.mean))
    for window in _windows(2):
        # For each tilt s, P(a word's window has at most c ones) <= exp(s c - in_word(s) window). Take the largest c
        # that some s makes safe. Likewise P(a buffer's window has more) <= exp(-s (c + 1) - in_buffer(s) window).
        ones = math.floor(((log_risk_per_window + in_word * window) / TILTS).max())
        log_too_heavy = (-in_buffer * window - TILTS * (ones + 1)).min()
        if ones >= 0 and WINDOWS_PER_BUFFER * log_too_heavy <= math.log(risk / 4):
            yield window, ones


def size_buffers(channel: Channel, runs: Runs, symbols: int, risk: float) -> ZeroBuffers:
    """The shortest buffers for which a word's chance of a missed or a spurious one is about `risk`.

    Half of the risk goes to a spurious buffer, a quarter to one that has too many ones, and a quarter to one that
    shrinks too much. As in section 3.1, the window is half of what a buffer is expected to become.
    """
    channel = channel._worst_stretch()
    if channel.ones[0] == 0:
        thresholds = _clean_thresholds(channel, runs, symbols, risk)
    else:
        thresholds = _noisy_thresholds(channel, symbols, risk)
    for window, ones in thresholds:
        length = math.ceil(2 * window / channel.mean)
        if _log_missed(channel, length, window) <= math.log(risk / 4):
            return ZeroBuffers(length, window, ones)
    raise ValueError(f"no buffer can be told from a word on {channel}: its outputs for 0 and 1 are too much alike")


def unsent_buffers(channel: Channel, runs: Runs, symbols: int, risk: float) -> ZeroBuffers:
    """For a code of one word. No buffer is sent, but its window says how many trimmed zeros to put back."""
    if not channel.bias_fault():
        return replace(size_buffers(channel, runs, symbols, risk), length=0)
    if channel.ones[0] > 0:  # then a word is not trimmed
        return ZeroBuffers(0, 1)
    window, _ = next(_clean_thresholds(channel, runs, symbols, risk))
    return ZeroBuffers(0, window)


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
    room: int, erased: float, wrong: float, failure: float, *, bits: int, words: int, widths: Sequence[int] = ()
) -> OuterReedSolomon | None:
    """The best outer code that holds `bits`, or else has at most `words` words, and fails at most this often.

    The one of those two sizes that is not given is 0. A word has `room` bits, and is erased or wrong with these
    chances. Its symbols have one of these `widths`, or by default any that suits.
    """

    def cost(option: tuple[OuterReedSolomon, float]) -> tuple[int, float]:
        outer, risk = option
        return outer.words if bits else -outer.data_bits, risk

    options = [
        least_parity(width, room // width, erased, wrong, failure, bits, words)
        for width in widths or _useful_widths(room, bits, words)
    ]
    best = min(filter(None, options), key=cost, default=None)
    return best[0] if best else None
