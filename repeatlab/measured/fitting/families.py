"""Each family's maximum-likelihood channel, with a 95% interval for each parameter.

An interval is Clopper and Pearson's. Where the alignment hides events, its counts are first divided by the factor by
which that inflates the variance (Korn and Graubard, 1998), so that it also holds for rare events, and for none.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from repeatlab._util.bits import Array, run_lengths
from repeatlab._util.intervals import limits
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel, RepeatChannel
from repeatlab.core.specs import from_text

from ..bursts import ids_channel
from .em import Estimated, as_events, maximise
from .expectation import COPIES, FLIP, INSERTION, Events, Pair

IDS_START = np.array([0.03, 0.03, 0.03, 0.91])  # guess: insertion, flip, deletion, copy
MOST_COPIES = 64  # a limit, for the family "repeat"
UNSEEN = 0.2  # a choice: the highest numbers of copies are dropped while they are expected less often than this in all
SMALL_SAMPLE = 10  # a choice: with fewer events than this in all, UNSEEN shrinks in proportion
START_DECAY = 1.5  # guess: how fast the first distribution of copies falls away from its mean
WIDENING = 4  # guess: the factor by which more copies are allowed, if some pair cannot be aligned
QUANTILES = 0.025, 0.975  # the ends of a 95% interval
DIGITS = 9  # of a fitted channel's numbers


class Parameter(NamedTuple):
    """An estimate, and its 95% interval."""

    value: float
    low: float
    high: float


class Member(NamedTuple):
    """The likeliest channel of a family."""

    channel: Channel
    parameters: dict[str, Parameter]
    events: Events
    related: bool = True  # False if the received bits tell nothing of the sent ones


def _share(count: float, others: float, inflation: float = 1.0) -> Parameter:
    """The probability of an event that happened `count` times, when other events happened `others` times."""
    low, high = limits(count / inflation, others / inflation)
    return Parameter(float(count / (count + others)), float(low), float(high))


def _negligible(counts: Array) -> float:
    """UNSEEN, for a sample with these counts."""
    return float(UNSEEN * min(1, counts.sum() / SMALL_SAMPLE))


def _seen(counts: Array) -> Array:
    """EM only approaches 0, so what is left of an event that never happened is removed."""
    return np.where(counts < _negligible(counts) / 4, 0, counts)


def from_lengths(family: str, sent: int, received: int) -> Member:
    """In a family of one parameter, every alignment has the same counts. So EM ends after one step, at these."""
    if family == "poisson":
        low, high = gammaincinv([received, received + 1], QUANTILES) / sent  # the exact interval for a Poisson count
        parameter = Parameter(received / sent, float(low), float(high))
    elif family == "geometric":
        parameter = _share(max(received - sent, 0), sent)  # each sent bit stops repeating once
    else:
        change = sent - received if family == "deletion" else received - sent
        affected = min(max(change, 0), sent)
        parameter = _share(affected, sent - affected)
    name = {"poisson": "mean", "deletion": "deletion"}.get(family, "repetition")
    channel = from_text(f"{family}:{parameter.value:.{DIGITS}g}")
    assert isinstance(channel, RepeatChannel)
    return Member(channel, {name: parameter}, Events(insert=0.0, copies=channel.pmf, flip=0.0))


def ids(pairs: list[Pair], threads: Threads) -> Member:
    """The likeliest channel of insertions, deletions and substitutions."""
    counts, inflation, related = maximise(pairs, IDS_START, threads)
    counts = _seen(counts)
    inserted, flipped, deleted, kept = counts
    total = counts.sum()
    parameters = {
        "insertion": _share(inserted, total - inserted, inflation[INSERTION]),
        "deletion": _share(deleted, total - deleted, inflation[COPIES]),  # no copies
        "substitution": _share(flipped, kept + 1e-12, inflation[FLIP]),  # both may be 0
    }
    channel = ids_channel(inserted, deleted, flipped, positions=total - inserted)
    return Member(channel, parameters, as_events(counts / total), related)


def _fit_copies(pairs: list[Pair], mean: float, most: int, threads: Threads) -> Estimated:
    """EM over 0 to `most` copies, without insertions and flips, from a distribution that peaks at the mean."""
    distances = np.abs(np.arange(most + 1) - mean)
    start = np.exp(-START_DECAY * distances / max(mean, 1) ** 0.5)
    return maximise(pairs, np.r_[np.zeros(COPIES), start], threads)


def _without_tail(counts: Array) -> Array:
    """The counts of 0, 1, ... copies, less the highest ones that together are negligible. The first two always stay."""
    tails = np.cumsum(counts[::-1])
    kept = np.count_nonzero(tails > _negligible(counts))
    return counts[: max(2, int(kept))]


def _rounded_pmf(counts: Array) -> Array:
    """The counts' shares, with few digits. Their cumulative sums are rounded, so that they still add up to 1."""
    cumulative = np.r_[0, np.cumsum(counts)] / counts.sum()
    return np.diff(np.round(cumulative, DIGITS)).round(DIGITS)


def repeat(pairs: list[Pair], mean: float, threads: Threads) -> Member:
    """The likeliest distribution of the number of copies, whose `mean` is known from the lengths."""
    sent = sum(len(pair.x) for pair in pairs)
    longest_run = max(int(run_lengths(pair.y).max(initial=1)) for pair in pairs)
    limit = min(longest_run, MOST_COPIES)
    most = min(limit, 2 + math.ceil(3 * mean))  # guess: enough for most channels, and each copy more costs passes
    estimate = _fit_copies(pairs, mean, most, threads)
    all_aligned = estimate.counts.sum() > sent - 0.5  # each bit of an aligned pair counts once
    if estimate.related and not all_aligned and most < limit:
        estimate = _fit_copies(pairs, mean, min(limit, WIDENING * most), threads)

    counts = _seen(_without_tail(estimate.counts[COPIES:]))
    total = counts.sum()
    parameters = {
        f"p{copies}": _share(count, total - count, estimate.inflation[COPIES + copies])
        for copies, count in enumerate(counts)
    }
    events = Events(insert=0.0, copies=counts / total, flip=0.0)
    return Member(RepeatChannel(_rounded_pmf(counts)), parameters, events, estimate.related)
