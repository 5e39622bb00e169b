"""Clopper and Pearson's limits for a probability. Every interval on a count comes from here."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from .arrays import Array


def limits(hits: ArrayLike, misses: ArrayLike, tail: float = 0.025) -> tuple[Array, Array]:
    """The lower and the upper limit. Each misses the truth with probability at most `tail`.

    The counts may be expected ones, and less than one event does not rule out that there are none.
    """
    hits, misses = np.asarray(hits), np.asarray(misses)
    low = np.where(hits >= 1, betaincinv(hits, misses + 1, tail), 0.0)
    high = np.where(misses >= 1, betaincinv(hits + 1, misses, 1 - tail), 1.0)
    return low, high


def upper_limit(failed: int, trials: int, risk: float = 0.05) -> float:
    """The one-sided limit on a failure rate."""
    _, high = limits(failed, trials - failed, risk)
    return float(high)
