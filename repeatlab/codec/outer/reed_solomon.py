"""Systematic Reed-Solomon codes over GF(2^w), with errors-and-erasures decoding of many rows at once.

The generator's roots are alpha^1 .. alpha^parity, and the first symbol is the highest coefficient.
"""

from functools import cache

import numpy as np

from ...bits import Array
from ...support.jit import kernel, tight


@kernel
def _powers(width: int) -> tuple[int, Array]:
    """The smallest primitive polynomial of this degree, and the powers of its root."""
    size = (1 << width) - 1
    powers = np.ones(size, np.int32)
    for polynomial in range(size + 2, 2 * size + 2, 2):
        for i in range(1, size):
            powers[i] = (powers[i - 1] << 1) ^ (polynomial if powers[i - 1] >> (width - 1) else 0)
            if powers[i] == 1:
                break
            if i == size - 1:
                return polynomial, powers
    return 0, powers


@cache
def field(width: int) -> tuple[int, Array, Array]:
    """(polynomial, exp, log). log[0] points to a stretch of zeros in exp, so products need no branch."""
    polynomial, powers = _powers(width)
    log = np.full(len(powers) + 1, 2 * len(powers), np.uint32)
    log[powers] = np.arange(len(powers))
    return polynomial, np.r_[powers, powers, np.zeros(2 * len(powers) + 1)].astype(np.uint16), log


@tight
def _evaluate(low_first: Array, power: int, exp: Array, log: Array) -> int:
    """The polynomial's value at alpha^power."""
    value = np.uint16(0)
    for i in range(len(low_first) - 1, -1, -1):
        value = np.uint16(exp[log[value] + np.uint32(power)] ^ low_first[i])
    return int(value)


@kernel
def _locator(powers: Array, size: int, exp: Array, log: Array) -> Array:
    """The product of (1 + alpha^p x), in `size` coefficients."""
    product = np.zeros(size, np.uint16)
    product[0] = 1
    for count, power in enumerate(powers):
        for i in range(count + 1, 0, -1):
            product[i] ^= exp[log[product[i - 1]] + power]
    return product


@kernel
def _parity(data: Array, parity: int, exp: Array, log: Array) -> Array:
    generator = log[_locator(np.arange(1, parity + 1), parity + 1, exp, log)[1:]]
    out = np.empty((len(data), parity), np.uint16)
    for r in range(len(data)):
        work = np.concatenate((data[r], np.zeros(parity, np.uint16)))
        for i in range(data.shape[1]):
            lead, rest = log[work[i]], work[i + 1 :]
            for j in range(parity):
                rest[j] ^= exp[lead + generator[j]]
        out[r] = work[data.shape[1] :]
    return out


@kernel
def _berlekamp_massey(syndromes: Array, start: Array, erased: int, exp: Array, log: Array) -> tuple[Array, int]:
    """Extend the erasures' locator to the errors."""
    locator, helper, degree, order = start.copy(), start.copy(), erased, len(log) - 1
    for step in range(erased, len(syndromes)):
        miss = 0
        for i in range(min(degree, step) + 1):
            miss ^= exp[log[locator[i]] + log[syndromes[step - i]]]
        grows = miss != 0 and 2 * degree <= step + erased
        for i in range(len(locator) - 1, -1, -1):
            before, shifted = locator[i], helper[i - 1] if i else 0
            locator[i] ^= exp[log[miss] + log[shifted]]
            helper[i] = exp[log[before] + order - log[miss]] if grows else shifted
        if grows:
            degree = step + 1 + erased - degree
    return locator, degree


@kernel
def _correct(rows: Array, erasures: Array, parity: int, exp: Array, log: Array) -> int:
    n, order, most = rows.shape[1], len(log) - 1, 0
    start = _locator(n - 1 - erasures, parity + 1, exp, log)
    for row in rows:
        syndromes = np.zeros(parity, np.uint16)
        for symbol in row:
            for j in range(parity):
                syndromes[j] = exp[log[syndromes[j]] + np.uint32(j + 1)] ^ symbol
        locator, degree = _berlekamp_massey(syndromes, start, len(erasures), exp, log)
        if 2 * degree - len(erasures) > parity:
            return -1
        locator, places = locator[: degree + 1], erasures
        if degree > len(erasures):
            places = np.flatnonzero(
                np.array([_evaluate(locator, order - (n - 1 - i), exp, log) == 0 for i in range(n)])
            )
            if len(places) != degree:
                return -1
        evaluator, derivative = np.zeros(degree, np.uint16), locator[1:].copy()
        derivative[1::2] = 0
        for i in range(degree):
            for j in range(i + 1):
                evaluator[i] ^= exp[log[locator[j]] + log[syndromes[i - j]]]
        for i in places:  # Forney's formula
            root = order - (n - 1 - i)
            row[i] ^= exp[
                log[_evaluate(evaluator, root, exp, log)] + order - log[_evaluate(derivative, root, exp, log)]
            ]
        most = max(most, degree - len(erasures))
    return most


class ReedSolomon:
    """A code of `length` symbols of `width` bits, of which the last `parity` are checks."""

    def __init__(self, width: int, length: int, parity: int) -> None:
        if not (2 <= width <= 16 and 0 <= parity < length < 2**width):
            raise ValueError(f"no Reed-Solomon code has width {width}, length {length} and parity {parity}")
        self.width, self.length, self.parity = width, length, parity

    def _rows(self, symbols: Array, count: int) -> Array:
        if symbols.ndim != 2 or symbols.shape[1] != count:
            raise ValueError(
                f"symbols must be rows of exactly {count}, got shape {symbols.shape}; mark lost ones as erasures"
            )
        if symbols.size and not 0 <= symbols.min() <= symbols.max() < 2**self.width:
            raise ValueError(f"symbols must be between 0 and {2**self.width - 1}")
        return np.array(symbols, np.uint16, order="C")

    def encode(self, data: Array) -> Array:
        """Append parity to each row."""
        rows = self._rows(data, self.length - self.parity)
        return np.hstack([rows, _parity(rows, self.parity, *field(self.width)[1:])])

    def decode(self, received: Array, erasures: Array | None = None) -> tuple[Array, int] | None:
        """The corrected rows, and the most errors in one row; None if a row is beyond the code's radius.

        `erasures` are positions, the same for all rows. Beyond the radius a row can also be miscorrected.
        """
        rows = self._rows(received, self.length)
        places = np.unique(np.asarray([] if erasures is None else erasures, np.int64))
        if len(places) > self.parity:
            return None
        errors = _correct(rows, places, self.parity, *field(self.width)[1:])
        return (rows, errors) if errors >= 0 else None
