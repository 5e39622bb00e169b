"""Systematic Reed-Solomon codes over GF(2^w), with errors-and-erasures decoding of many rows at once.

The generator's roots are alpha^1 .. alpha^parity, and a word's first symbol is its highest coefficient. Other
polynomials have their lowest first. Sums are XOR, and the product of a and b is exp[log[a] + log[b]].
"""

from functools import cache, lru_cache

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.jit import lean, tight


@lean
def _fill_powers(width: int, powers: Array) -> int:
    """The smallest primitive polynomial of this degree. `powers`, which starts with 1, receives those of its root."""
    order = len(powers)
    for polynomial in range(order + 2, 2 * order + 2, 2):  # those of this degree that x does not divide
        for i in range(1, order):
            overflows = powers[i - 1] >> (width - 1)
            powers[i] = (powers[i - 1] << 1) ^ (polynomial if overflows else 0)
            if powers[i] == 1:  # too soon, so this polynomial is not primitive
                break
            if i == order - 1:
                return polynomial
    return 0


@cache
def field(width: int) -> tuple[int, Array, Array]:
    """(polynomial, exp, log). log[0] points to a stretch of zeros in exp, so products need no branch."""
    powers = np.ones(2**width - 1, np.int32)
    polynomial = _fill_powers(width, powers)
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


def _locator(powers: Array, size: int, exp: Array, log: Array) -> Array:
    """The product of (1 + alpha^p x) over these powers p, in `size` coefficients."""
    product = np.eye(1, size, dtype=np.uint16)[0]
    for degree, power in enumerate(powers.tolist()):
        product[1 : degree + 2] ^= exp[log[product[: degree + 1]] + power]
    return product


@lru_cache(32)
def _log_generator(width: int, parity: int) -> Array:
    """The logarithms of the generator's coefficients, the highest first, without its leading 1."""
    _, exp, log = field(width)
    return log[_locator(np.arange(1, parity + 1), parity + 1, exp, log)[1:]]


@lean
def _divide(rows: Array, log_generator: Array, exp: Array, log: Array) -> None:
    """Long division of each row by the generator, in place. It leaves the remainder at the row's end."""
    for r in range(len(rows)):
        for i in range(rows.shape[1] - len(log_generator)):
            log_lead = log[rows[r, i]]
            rest = rows[r, i + 1 :]
            for j in range(len(log_generator)):
                rest[j] ^= exp[log_lead + log_generator[j]]


@tight
def _berlekamp_massey(syndromes: Array, locator: Array, correction: Array, erased: int, exp: Array, log: Array) -> int:
    """Extend `locator` from the erasures to the errors, and return its degree.

    `correction` starts as a copy. It is the locator before it last grew, over its discrepancy then, and shifted since.
    """
    order = len(log) - 1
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
    return degree


@tight
def _forney(row: Array, places: Array, syndromes: Array, locator: Array, spare: Array, exp: Array, log: Array) -> None:
    """Correct the row at the locator's places. There the error is the evaluator over the locator's derivative."""
    order = len(log) - 1
    evaluator, derivative = spare[0, : len(places)], spare[1, : len(places)]
    for i in range(len(places)):
        derivative[i] = 0 if i % 2 else locator[i + 1]  # even powers vanish, since 1 + 1 = 0
        evaluator[i] = 0
        for j in range(i + 1):
            evaluator[i] ^= exp[log[locator[j]] + log[syndromes[i - j]]]
    for place in places:
        root = order - (len(row) - 1 - place)
        log_numerator = log[_evaluate(evaluator, root, exp, log)]
        log_denominator = log[_evaluate(derivative, root, exp, log)]
        row[place] ^= exp[log_numerator + order - log_denominator]


@lean
def _correct(rows: Array, erasures: Array, start: Array, work: Array, roots: Array, exp: Array, log: Array) -> int:
    """Correct the rows in place. Returns the most errors in one row, or -1 if a row is beyond the radius.

    `start` is the locator of the erasures. `work` is room for four such polynomials, and `roots` for a row's places.
    """
    n = rows.shape[1]
    order = len(log) - 1
    parity = len(start) - 1
    syndromes, locator, spare = work[0, :parity], work[1], work[2:]
    most_errors = 0
    for r in range(len(rows)):
        row = rows[r]
        for j in range(parity + 1):
            work[0, j] = 0
            locator[j] = spare[0, j] = start[j]
        for symbol in row:  # the syndromes are the row's values at the generator's roots
            for j in range(parity):
                syndromes[j] = exp[log[syndromes[j]] + np.uint32(j + 1)] ^ symbol
        degree = _berlekamp_massey(syndromes, locator, spare[0], len(erasures), exp, log)
        errors = degree - len(erasures)
        if len(erasures) + 2 * errors > parity:
            return -1
        places = erasures
        if errors:  # Chien's search: try every place for a root
            found = 0
            for i in range(n):
                roots[found] = i
                found += _evaluate(locator[: degree + 1], order - (n - 1 - i), exp, log) == 0
            if found != degree:
                return -1
            places = roots[:found]
        _forney(row, places, syndromes, locator, spare, exp, log)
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
        words = np.hstack([rows, np.zeros((len(rows), self.parity), np.uint16)])
        _divide(words, _log_generator(self.width, self.parity), exp, log)
        words[:, : rows.shape[1]] = rows
        return words

    def decode(self, received: Array, erasures: Array | None = None) -> tuple[Array, int] | None:
        """The corrected rows, and the most errors in one row; None if a row is beyond the code's radius.

        `erasures` are positions, the same for all rows. Beyond the radius a row can also be miscorrected.
        """
        rows = self._rows(received, self.length)
        places = np.unique(np.asarray([] if erasures is None else erasures, np.int64))
        if len(places) > self.parity:
            return None
        _, exp, log = field(self.width)
        start = _locator(self.length - 1 - places, self.parity + 1, exp, log)
        work = np.empty((4, self.parity + 1), np.uint16)
        errors = _correct(rows, places, start, work, np.empty(self.length, np.int64), exp, log)
        return (rows, errors) if errors >= 0 else None
