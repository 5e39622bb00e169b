"""Confidence intervals for simulated counts and means."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from ..bits import Array
from ..capacity.estimate import estimate
from ..support.arrays import as_array, flat


def interval(count: Any, trials: Any) -> tuple[Array, Array]:
    """Give the 95% confidence interval for a probability, from `count` events in `trials` trials.

    It is the two-sided interval of Clopper and Pearson (1934). It comes from the binomial tails themselves, so it
    holds for small counts, and for none.

    Parameters
    ----------
    count, trials : int or array of int

    Returns
    -------
    low, high : ndarray

    Examples
    --------
    >>> low, high = rl.interval(0, 1000)
    >>> print(low, high.round(4))
    0.0 0.0037
    """
    k, n = as_array(count, "count", float), as_array(trials, "trials", float)
    if not np.all((k >= 0) & (k <= n)):
        raise ValueError(f"count must lie between 0 and trials, got {count!r:.40} of {trials!r:.40}")
    return np.where(k > 0, betaincinv(k, n - k + 1, 0.025), 0.0), np.where(k < n, betaincinv(k + 1, n - k, 0.975), 1.0)


def mean_interval(values: Any) -> dict[str, float]:
    r"""Give the mean of independent values, with its 95% confidence interval.

    It is Student's interval, $\bar v \pm t_{0.975} s / \sqrt{n}$. That needs every kind of event that matters to
    have occurred a few times; for rare ones, count them and use `interval`. If all values are equal, nothing is
    known of the error, and the ends are NaN.

    Parameters
    ----------
    values : sequence of float

    Returns
    -------
    dict
        ``mean``, ``low`` and ``high``. A task of `sweep` may return it if its trials are one batch.

    Examples
    --------
    >>> {name: round(value, 2) for name, value in rl.mean_interval([1, 2, 3, 4, 5]).items()}
    {'mean': 3.0, 'low': 1.04, 'high': 4.96}
    """
    if not len(array := flat(as_array(values, "values", float), "values")):
        raise ValueError("values must hold at least one number")
    mean = float(array.mean())
    half = estimate(len(array), 0.0, float(np.square(array - mean).sum()), 0).high if np.ptp(array) else np.nan
    return {"mean": mean, "low": mean - half, "high": mean + half}


def with_interval(frame: pd.DataFrame, count: str = "failed", trials: str = "trials") -> pd.DataFrame:
    """Add the columns `probability`, `low` and `high`."""
    low, high = interval(frame[count], frame[trials])
    return frame.assign(probability=frame[count] / frame[trials], low=low, high=high)
