"""Sizing buffers, from the tail probabilities of a missed one and of a spurious one."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from scipy.optimize import brentq

from repeatlab._util.bits import Array
from repeatlab._util.series import quotient
from repeatlab.core.automaton import length_and_weight_law
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.sources import table_source
from repeatlab.trellis.outputs import received_runs

from ..inner.multilevel import Runs

TILTS = np.geomspace(0.05, 8, 40)  # the exponents tried in Chernoff bounds; any choice gives a true bound
LONGEST_ZEROS = 2**13  # a limit: received runs of zeros are followed this far
LONGEST_WINDOW = 2**16  # a limit
WINDOW_GROWTH = 1.02  # from one window that is tried to the next
WINDOW_STEPS = 530  # enough to reach that limit from 2
# A buffer is missed only if all its windows have too many ones. It holds two on average, and at least one.
WINDOWS_PER_BUFFER = 1.5  # guess
RISKS = np.geomspace(1e-6, 3e-2, 10)  # for a word, that are tried
RISK_PRICE = 10  # guess: each unit of that risk costs about this share of the rate, in the outer code's checks


def _long_zeros(channel: Channel, runs: Runs) -> Array:
    """[w]: the expected number of received zero runs of at least w bits, per symbol sent."""
    if runs:
        assert isinstance(channel, RepeatChannel)
        by_length = received_runs(table_source(runs), channel)
        return np.cumsum(by_length[::-1])[::-1] / 2  # every other run is of zeros
    no_ones = length_and_weight_law(channel)[:, :, 0]  # [bit, n]: it becomes n zeros
    only_zeros = no_ones.mean(0)
    # reached[w] is the probability that the next few uniform bits become exactly w zeros, summed over how many they
    # are. It obeys reached[w] = sum over n of only_zeros[n] reached[w - n], which is a division of series.
    reached = quotient(np.eye(1, LONGEST_ZEROS)[0], np.r_[1 - only_zeros[0], -only_zeros[1:]])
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


def cheapest_buffers(channel: Channel, runs: Runs, symbols: int) -> tuple[ZeroBuffers, float]:
    """The buffers whose length and mishaps cost the least rate together, and their risk. Heavy tails make it large."""
    word_bits = symbols * float(np.mean(runs or [1]))
    options = [(size_buffers(channel, runs, symbols, risk), risk) for risk in RISKS.tolist()]
    return min(options, key=lambda option: option[0].length / word_bits + RISK_PRICE * option[1])


def unsent_buffers(channel: Channel, runs: Runs, symbols: int, risk: float) -> ZeroBuffers:
    """For a code of one word. No buffer is sent, but its window says how many trimmed zeros to put back."""
    if not channel.bias_fault():
        return replace(size_buffers(channel, runs, symbols, risk), length=0)
    if channel.ones[0] > 0:  # then a word is not trimmed
        return ZeroBuffers(0, 1)
    window, _ = next(_clean_thresholds(channel, runs, symbols, risk))
    return ZeroBuffers(0, window)
