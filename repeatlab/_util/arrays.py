"""Taking arrays, mappings and pandas objects apart without losing their masks, labels or shapes."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .checks import number, whole

Array = NDArray[Any]
Rng = np.random.Generator | int | None  # a generator, or a seed for one
_FLOAT_ERROR = 1e-12  # what double precision may lose in a sum of probabilities
_SILENT_ROUNDING = 1e-6  # a sum this near to 1, as single precision gives, is rescaled without a warning
_MOST_ROUNDING = 0.02  # a sum further from 1 is a mistake, however few digits were given


def is_frame(value: object) -> bool:
    """Whether this is a data frame. pandas is slow to import, so it is recognised by its attributes."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def has_own_index(value: object) -> bool:
    """Whether a pandas Series or frame has row labels other than a nameless 0, 1, 2, ..."""
    index = getattr(value, "index", ())
    return hasattr(index, "names") and (any(index.names) or list(index) != list(range(len(index))))


def labels_of(value: Any) -> list[Any] | None:
    """The keys of a mapping, or the row labels of a pandas object that has its own."""
    if isinstance(value, Mapping):
        return list(value)
    return list(value.index) if has_own_index(value) else None


def as_array(value: Any, name: str, dtype: DTypeLike | None = None) -> Array:
    """The values as an array. Masked entries and ragged rows are refused."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must have no masked entries, got {np.ma.count_masked(value)}; fill or remove them")
    try:
        entries = list(value.values()) if isinstance(value, Mapping) else value
        return np.asarray(entries, dtype)
    except ValueError:
        raise ValueError(f"{name} must be a flat sequence, got a ragged one") from None


def flat(array: Array, name: str) -> Array:
    """A single row or column, as one axis."""
    long_axes = array.ndim - array.shape.count(1)
    if long_axes > 1:
        raise ValueError(f"{name} must be one row or column, got shape {array.shape}")
    return array.reshape(-1)


def generator(rng: Rng) -> np.random.Generator:
    """A NumPy generator, from one or from a seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a NumPy generator or a whole number from 0 up, got {rng!r:.60}") from None


def _rounding_error(pmf: Array) -> float:
    """How far from 1 these probabilities could sum, if each was rounded to the last decimal place that any shows."""
    exponents = [int(Decimal(f"{p:.12g}").as_tuple().exponent) for p in pmf]
    last_place = 10.0 ** min(exponents, default=0)
    return min(len(pmf) * last_place / 2, _MOST_ROUNDING)


def distribution(values: Iterable[object], name: str, counts: bool = False) -> Array:
    """Probabilities that sum to 1. Rounded ones are rescaled with a warning; if `counts`, whole numbers without one."""
    largest = math.inf if counts else 1
    pmf = np.array([number(p, f"{name}: each probability", 0, largest) for p in values])
    total = float(pmf.sum())
    error = abs(total - 1)
    if error < _FLOAT_ERROR:
        return pmf
    are_counts = counts and total > 1 and not (pmf % 1).any()
    if are_counts or error <= _SILENT_ROUNDING:
        return pmf / total
    if error > _rounding_error(pmf) + _FLOAT_ERROR:
        raise ValueError(f"{name}: the probabilities must sum to 1, but they sum to {total:.9g}")
    warnings.warn(f"{name}: the probabilities sum to {total:.9g}, so they were rescaled", stacklevel=2)
    return pmf / total


def _is_missing(item: object) -> bool:
    """Whether this is None, or what pandas makes of it."""
    return item is None or type(item).__name__ == "NAType" or (isinstance(item, float) and math.isnan(item))


def integers(values: object, name: str, bits: int, lost_allowed: bool = False) -> Array:
    """A flat array of numbers below 2^bits, with -1 for None. Numbers too wide for NumPy's stay Python's."""
    if not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a sequence of numbers, got {values!r:.60}")
    if isinstance(values, bytes | bytearray):
        values = np.frombuffer(values, np.uint8)
    if isinstance(values, Iterator):
        values = list(values)
    kind = np.int64 if bits < 63 else object
    array = flat(as_array(values, name), name)
    if array.dtype.kind in "iu" and (array.size == 0 or 0 <= array.min() <= array.max() < 2**bits):
        return array.astype(kind)
    exact = flat(as_array(values, name, object), name)  # a mix of large and small numbers would become floats
    checked = [
        -1 if lost_allowed and _is_missing(item) else whole(item, f"each of {name}", 0, 2**bits - 1) for item in exact
    ]
    return np.array(checked, kind)
