"""Confidence intervals for simulated counts and means."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from repeatlab._util.arrays import as_array, flat
from repeatlab._util.bits import Array
from repeatlab._util.intervals import limits


def interval(count: ArrayLike, trials: ArrayLike) -> tuple[Array, Array]:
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
    k = as_array(count, "count", float)
    n = as_array(trials, "trials", float)
    if not np.all((k >= 0) & (k <= n)):
        raise ValueError(f"count must lie between 0 and trials, got {count!r:.40} of {trials!r:.40}")
    return limits(k, n - k)


def mean_interval(values: ArrayLike) -> dict[str, float]:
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
    array = flat(as_array(values, "values", float), "values")
    if len(array) == 0:
        raise ValueError("values must hold at least one number")
    mean = float(array.mean())
    half_width = np.nan
    if np.ptp(array) > 0:
        half_width = float(stdtrit(len(array) - 1, 0.975) * array.std(ddof=1) / np.sqrt(len(array)))
    return {"mean": mean, "low": mean - half_width, "high": mean + half_width}
