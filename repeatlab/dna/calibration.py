"""How far real reads stray from the fitted laws, measured on strands that the fit has not seen."""

import numpy as np
from scipy.optimize import minimize

from repeatlab._util.bits import Array
from repeatlab._util.machine import Threads

from .consensus import Consensus, doubt_of, log_odds
from .letters import Pair
from .model import Calibration, Channel, Laws

# Where nothing can be measured. These lie between what suits nanopore reads and what suits a simple channel.
UNTESTED = Calibration(slope=0.8, shift=-0.35, spread=3.0)
SHALLOW = Calibration(slope=0.8, shift=-1.2, spread=3.0)  # a fit to pairs of reads learns its own way of breaking ties
_PRIOR_DEVIATIONS = np.array([0.15, 0.3])  # of the slope and the shift, around UNTESTED; a guess
_SIZES = (3, 4, 6, 2, 10)  # each cluster is cut into groups of so many reads, while they last
_COPIES = 3  # simulated clusters for each real one
_TRIAL_SPREAD = 4.0
_MOST_SPREAD = 8.0
_PRIOR_SPREAD = 2.0  # its deviation around UNTESTED; a guess


def _trials(consensus: Consensus, pairs: list[Pair], threads: Threads) -> Array:
    """Three rows, with a column for each group of reads: its size, the model's log-odds, and 1 if it was right."""

    def of_cluster(pair: Pair) -> list[tuple[int, float, bool]]:
        unused = consensus.usable(pair.reads)
        outcomes = []
        for size in _SIZES:
            reads, unused = unused[:size], unused[size:]
            if len(reads) > 1:
                found = consensus.search(reads)
                is_right = np.array_equal(found.strand, pair.strand)
                outcomes.append((len(reads), log_odds(doubt_of(found)), is_right))
        return outcomes

    outcomes = [outcome for some in threads.map(of_cluster, pairs) for outcome in some]
    return np.array(outcomes, float).reshape(-1, 3).T


def _regression(odds: Array, right: Array, errors: float) -> Array:
    """The slope and the shift, by logistic regression."""
    usual = np.array([UNTESTED.slope, UNTESTED.shift])

    def loss(line: Array) -> float:
        log_loss = np.logaddexp(0, (1 - 2 * right) * Calibration(*line).faded(errors).corrected(odds)).sum()
        return float(log_loss + (((line - usual) / _PRIOR_DEVIATIONS) ** 2).sum() / 2)

    line: Array = minimize(loss, usual, bounds=[(0.05, 2), (-10, 10)]).x
    return line


def _misses(trials: Array) -> float:
    """The groups that gave a wrong strand. Pairs of reads mostly do in any case, so they would only add noise."""
    sizes, _, right = trials
    return float((1 - right[sizes > 2]).sum())


def _spread(laws: Laws, consensus: Consensus, pairs: list[Pair], misses: float, threads: Threads) -> float:
    """The spread at which simulated reads miss as many strands as the real ones did. Misses rise about linearly."""

    def simulated(spread: float) -> float:
        channel = Channel(None, laws, Calibration(spread=spread))
        rng = np.random.default_rng(0)
        copies = [Pair(strand, channel._reads(strand, len(reads), rng)) for strand, reads in pairs * _COPIES]
        return _misses(_trials(consensus, copies, threads)) / _COPIES

    at_zero = simulated(0)
    slope = max(simulated(_TRIAL_SPREAD) - at_zero, 0) / _TRIAL_SPREAD
    # The count is about normal, with a variance that is its mean. Weigh what it says against the prior.
    variance = max(misses, at_zero, 1)
    precision = slope**2 / variance + 1 / _PRIOR_SPREAD**2
    pull = slope * (misses - at_zero) / variance + UNTESTED.spread / _PRIOR_SPREAD**2
    return float(np.clip(pull / precision, 0, _MOST_SPREAD))


def calibrate(laws: Laws, pairs: list[Pair], threads: Threads) -> Calibration:
    """The calibration of these laws, from those of the pairs that have the commonest length."""
    if not pairs:
        return UNTESTED
    length = int(np.bincount([len(pair.strand) for pair in pairs]).argmax())
    pairs = [pair for pair in pairs if len(pair.strand) == length]
    consensus = Consensus(Channel(None, laws, Calibration()), length)
    trials = _trials(consensus, pairs, threads)
    _, odds, right = trials
    slope, shift = _regression(odds, right, consensus.errors)
    return Calibration(slope, shift, _spread(laws, consensus, pairs, _misses(trials), threads))
