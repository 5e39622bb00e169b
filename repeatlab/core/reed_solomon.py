"""Systematic Reed-Solomon codes over GF(2^w), with errors-and-erasures decoding of many rows at once.

The generator's roots are alpha^1 .. alpha^parity, and a word's first symbol is its highest coefficient. Other
polynomials have their lowest first. Sums are XOR, and the product of a and b is exp[log[a] + log[b]].
"""

from functools import cache

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import kernel, tight


@kernel
def _powers(width: int) -> tuple[int, Array]:
    """The smallest primitive polynomial of this degree, and the powers of its root."""
    order = (1 << width) - 1
    powers = np.ones(order, np.int32)
    for polynomial in range(order + 2, 2 * order + 2, 2):  # those of this degree that x does not divide
        for i in range(1, order):
            overflows = powers[i - 1] >> (width - 1)
            powers[i] = (powers[i - 1] << 1) ^ (polynomial if overflows else 0)
            if powers[i] == 1:  # too soon, so this polynomial is not primitive
                break
            if i == order - 1:
                return polynomial, powers
    return 0, powers


@cache
def field(width: int) -> tuple[int, Array, Array]:
    """(polynomial, exp, log). log[0] points to a stretch of zeros in exp, so products need no branch."""
    polynomial, powers = _powers(width)
    exp = np.r_[powers, powers, np.zeros(2 * len(powers) + 1)].astype(np.uint16)
    log = np.full(len(powers) + 1, 2 * len(powers), np.uint32)
    log[powers] = np.arange(len(powers))
    return polynomial, exp, log


@tight
def _evaluate(polynomial: Array, power: int, exp: Array, log: Array) -> int:
    """The polynomial's value at alpha^power, by Horner's rule."""
    value = np.uint16(0)
    for i in range(len(polynomial) - 1, -1, -1):
        value = np.uint16(exp[log[value] + np.uint32(power)] ^ polynomial[i])
    return int(value)


@kernel
def _locator(powers: Array, size: int, exp: Array, log: Array) -> Array:
    """The product of (1 + alpha^p x) over these powers p, in `size` coefficients."""
    product = np.zeros(size, np.uint16)
    product[0] = 1
    for degree, power in enumerate(powers):
        for i in range(degree + 1, 0, -1):
            product[i] ^= exp[log[product[i - 1]] + power]
    return product


@kernel
def _parity(data: Array, parity: int, exp: Array, log: Array) -> Array:
    """Each row's remainder, in a long division by the generator."""
    # The locator of the roots' powers has the generator's coefficients, the highest first; that one is 1.
    log_generator = log[_locator(np.arange(1, parity + 1), parity + 1, exp, log)[1:]]
    remainders = np.empty((len(data), parity), np.uint16)
    for r in range(len(data)):
        dividend = np.concatenate((data[r], np.zeros(parity, np.uint16)))
        for i in range(data.shape[1]):
            log_lead = log[dividend[i]]
            rest = dividend[i + 1 :]
            for j in range(parity):
                rest[j] ^= exp[log_lead + log_generator[j]]
        remainders[r] = dividend[data.shape[1] :]
    return remainders


@kernel
def _berlekamp_massey(syndromes: Array, start: Array, erased: int, exp: Array, log: Array) -> tuple[Array, int]:
    """Extend `start`, the locator of the erasures, to the errors. Returns the locator and its degree."""
    order = len(log) - 1
    locator = start.copy()
    correction = start.copy()  # the locator before it last grew, over its discrepancy then, and shifted since
    degree = erased
    for step in range(erased, len(syndromes)):
        discrepancy = 0
        for i in range(min(degree, step) + 1):
            discrepancy ^= exp[log[locator[i]] + log[syndromes[step - i]]]
        grows = discrepancy != 0 and 2 * degree <= step + erased
        for i in range(len(locator) - 1, -1, -1):
            before = locator[i]
            shifted = correction[i - 1] if i else 0
            locator[i] ^= exp[log[discrepancy] + log[shifted]]
            correction[i] = exp[log[before] + order - log[discrepancy]] if grows else shifted
        if grows:
            degree = step + 1 + erased - degree
    return locator, degree


@kernel
def _forney(row: Array, places: Array, syndromes: Array, locator: Array, exp: Array, log: Array) -> None:
    """Correct the row at the locator's places. There the error is the evaluator over the locator's derivative."""
    order = len(log) - 1
    evaluator = np.zeros(len(places), np.uint16)
    for i in range(len(places)):
        for j in range(i + 1):
            evaluator[i] ^= exp[log[locator[j]] + log[syndromes[i - j]]]
    derivative = locator[1:].copy()
    derivative[1::2] = 0  # even powers vanish, since 1 + 1 = 0
    for place in places:
        root = order - (len(row) - 1 - place)
        log_numerator = log[_evaluate(evaluator, root, exp, log)]
        log_denominator = log[_evaluate(derivative, root, exp, log)]
        row[place] ^= exp[log_numerator + order - log_denominator]


@kernel
def _correct(rows: Array, erasures: Array, parity: int, exp: Array, log: Array) -> int:
    """Correct the rows in place. Returns the most errors in one row, or -1 if a row is beyond the radius."""
    n = rows.shape[1]
    order = len(log) - 1
    start = _locator(n - 1 - erasures, parity + 1, exp, log)
    most_errors = 0
    for row in rows:
        syndromes = np.zeros(parity, np.uint16)  # the row's values at the generator's roots
        for symbol in row:
            for j in range(parity):
                syndromes[j] = exp[log[syndromes[j]] + np.uint32(j + 1)] ^ symbol
        locator, degree = _berlekamp_massey(syndromes, start, len(erasures), exp, log)
        errors = degree - len(erasures)
        if len(erasures) + 2 * errors > parity:
            return -1
        locator = locator[: degree + 1]
        places = erasures
        if errors:  # Chien's search: try every place for a root
            values = np.array([_evaluate(locator, order - (n - 1 - i), exp, log) for i in range(n)])
            places = np.flatnonzero(values == 0)
            if len(places) != degree:
                return -1
        _forney(row, places, syndromes, locator, exp, log)
        most_errors = max(most_errors, errors)
    return most_errors


class ReedSolomon:
    """A code of `length` symbols of `width` bits, of which the last `parity` are checks."""

    def __init__(self, width: int, length: int, parity: int) -> None:
        if not (2 <= width <= 16 and 0 <= parity < length < 2**width):
            raise ValueError(f"no Reed-Solomon code has width {width}, length {length} and parity {parity}")
        self.width = width
        self.length = length
        self.parity = parity

    def _rows(self, symbols: Array, count: int) -> Array:
        """A checked copy."""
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
        _, exp, log = field(self.width)
        return np.hstack([rows, _parity(rows, self.parity, exp, log)])

    def decode(self, received: Array, erasures: Array | None = None) -> tuple[Array, int] | None:
        """The corrected rows, and the most errors in one row; None if a row is beyond the code's radius.

        `erasures` are positions, the same for all rows. Beyond the radius a row can also be miscorrected.
        """
        rows = self._rows(received, self.length)
        places = np.unique(np.asarray([] if erasures is None else erasures, np.int64))
        if len(places) > self.parity:
            return None
        _, exp, log = field(self.width)
        errors = _correct(rows, places, self.parity, exp, log)
        return (rows, errors) if errors >= 0 else None
