"""Taking arrays, mappings and pandas objects apart without losing their masks, labels or shapes."""

import math
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import number

Array = NDArray[Any]
_MOST_ROUNDING = 0.02  # a sum further from 1 is a mistake, however few digits were given


def is_frame(value: Any) -> bool:
    """Whether this is a data frame. pandas is slow to import, so it is recognised by its attributes."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def has_own_index(value: Any) -> bool:
    """Whether a pandas Series or frame has row labels other than a nameless 0, 1, 2, ..."""
    index = getattr(value, "index", None)
    return hasattr(index, "names") and (any(value.index.names) or list(value.index) != list(range(len(value))))


def labels_of(value: Any) -> list[Any] | None:
    """The keys of a mapping, or the row labels of a pandas object that has its own."""
    return list(value) if isinstance(value, Mapping) else list(value.index) if has_own_index(value) else None


def as_array(value: Any, name: str, dtype: Any = None) -> Array:
    """The values as an array. Masked entries and ragged rows are refused."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked entries, got {np.ma.count_masked(value)}; fill or remove them")
    try:
        return np.asarray(list(value.values()) if isinstance(value, Mapping) else value, dtype)
    except ValueError:
        raise ValueError(f"{name} must be a flat sequence, got a ragged one") from None


def flat(array: Array, name: str) -> Array:
    """A single row or column, as one axis."""
    if sum(size != 1 for size in array.shape) > 1:
        raise ValueError(f"{name} must be one row or column, got shape {array.shape}")
    return array.reshape(-1)


def generator(rng: Any) -> np.random.Generator:
    """A NumPy generator, from one or from a seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a NumPy generator or a whole number from 0 up, got {rng!r:.60}") from None


def distribution(values: Iterable[Any], name: str, counts: bool = False) -> Array:
    """Probabilities that sum to 1. Rounded ones are rescaled with a warning; so are whole numbers, if `counts`."""
    values = list(values)
    pmf = np.array([number(p, f"{name}: each probability", 0, math.inf if counts else 1) for p in values])
    total = float(pmf.sum())
    if abs(total - 1) < 1e-12:
        return pmf
    if not (abs(total - 1) <= 1e-6 or counts and total > 1 and not (pmf % 1).any()):
        last_digit = min((int(Decimal(f"{p:.12g}").as_tuple().exponent) for p in pmf), default=0)
        if abs(total - 1) > min(len(pmf) * 10.0**last_digit / 2, _MOST_ROUNDING) + 1e-12:
            raise ValueError(f"{name}: the probabilities must sum to 1, but they sum to {total:.9g}")
        warnings.warn(f"{name}: the probabilities sum to {total:.9g}, so they were rescaled", stacklevel=2)
    return pmf / total
