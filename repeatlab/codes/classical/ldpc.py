"""A repeat-accumulate LDPC code of any size over GF(2^m), with belief propagation. For m = 1 it is binary.

Check c adds up some data symbols, parity symbol c, and parity symbol c - 1. Each enters times a non-zero factor.
Symbols are numbers whose bits are a polynomial's coefficients, so adding is XOR.
"""

import numpy as np

from repeatlab._util.bits import Array, shake_numbers
from repeatlab._util.jit import kernel

_MODULI = {1: 0b11, 2: 0b111, 3: 0b1011, 4: 0b10011}  # a primitive polynomial of each degree
_CLEAR_LEAD = 1 + 1e-6  # a smaller lead over the next value is a tie
_FAINT = 1e-12  # no message is surer than this, so that it can be divided out again


def _products(bits: int) -> Array:
    """The field's multiplication table."""
    size = 2**bits
    table = np.zeros((size, size), np.int64)
    shifted = np.arange(size)  # each element, times z^power
    for power in range(bits):
        table ^= np.outer(np.arange(size) >> power & 1, shifted)
        shifted = np.where(shifted >= size // 2, (shifted << 1) ^ _MODULI[bits], shifted << 1)
    return table


@kernel
def _grow_edges(degrees: Array, checks: int, ties: Array) -> Array:
    """The check of each data symbol's edge, in order, by progressive edge growth (Hu, Eleftheriou and Arnold).

    Each edge goes to a check that is as far as possible from its symbol, among those with the fewest edges. That avoids
    short cycles. `ties` holds a random number for each edge.
    """
    neighbours = [[c + step for step in (-1, 1) if 0 <= c + step < checks] for c in range(checks)]  # by the parity
    load = np.zeros(checks, np.int64)
    chosen = np.empty(degrees.sum(), np.int64)
    queue = np.empty(checks, np.int64)
    edge = 0
    for degree in degrees:
        first = edge
        for _ in range(degree):
            distance = np.full(checks, checks)
            queued = edge - first
            queue[:queued] = chosen[first:edge]
            distance[chosen[first:edge]] = 0
            head = 0
            while head < queued < checks:  # breadth first
                for other in neighbours[queue[head]]:
                    if distance[other] == checks:
                        distance[other] = distance[queue[head]] + 1
                        queue[queued] = other
                        queued += 1
                head += 1
            allowed = (load <= load.min() + 1) & (distance > 0)
            merit = 2 * checks * allowed + 2 * distance - (load > load.min())
            best = np.flatnonzero(merit == merit.max())
            check = best[np.int64(ties[edge]) % len(best)]
            for own in chosen[first:edge]:
                neighbours[own].append(check)
                neighbours[check].append(own)
            chosen[edge] = check
            load[check] += 1
            edge += 1
    return chosen


@kernel
def _transform(values: Array) -> None:
    """Walsh-Hadamard, in place. It turns the law of a sum of symbols into a product, and is its own inverse."""
    half = 1
    while half < len(values):
        for low in range(len(values)):
            if not low & half:
                values[low], values[low + half] = values[low] + values[low + half], values[low] - values[low + half]
        half *= 2


@kernel
def _sweep(starts: Array, symbols: Array, scaled: Array, evidence: Array, beliefs: Array, messages: Array) -> None:
    """Update each check in turn. scaled[edge, a] is the edge's factor times a, and `beliefs` multiply the messages."""
    size = scaled.shape[1]
    spectra = np.empty((np.diff(starts).max(), size))
    product = np.empty(size)
    others = np.empty(size)
    for check in range(len(starts) - 1):
        product[:] = 1
        for edge in range(starts[check], starts[check + 1]):
            belief = beliefs[symbols[edge]]
            spectrum = spectra[edge - starts[check]]
            for a in range(size):
                belief[a] /= messages[edge, a]
                spectrum[scaled[edge, a]] = belief[a] * evidence[symbols[edge], a]
            _transform(spectrum)
            total = spectrum[0]
            for a in range(size):
                spectrum[a] = spectrum[a] / total if abs(spectrum[a]) > _FAINT * total else _FAINT
                product[a] *= spectrum[a]
        for edge in range(starts[check], starts[check + 1]):
            belief = beliefs[symbols[edge]]
            for a in range(size):
                others[a] = product[a] / spectra[edge - starts[check], a]
            _transform(others)  # the law of the sum of the other symbols, which this one must equal
            for a in range(size):
                messages[edge, a] = max(others[scaled[edge, a]], _FAINT)
                belief[a] *= messages[edge, a]


class Ldpc:
    """A code of `length` symbols of `bits` bits, whose first len(`degrees`) are data that lie in so many checks.

    It shares only its name with the code of levels/ldpc.py. Both names are spelled in the keys of stored counts.
    """

    def __init__(self, length: int, degrees: Array, bits: int, seed: int) -> None:
        self.length = length
        self.data_symbols = len(degrees)
        self.size = 2**bits
        parity = np.arange(length - self.data_symbols)
        degrees = np.minimum(degrees, len(parity))
        data_checks = _grow_edges(degrees, len(parity), shake_numbers(int(degrees.sum()), "ties", seed))
        checks = np.r_[data_checks, parity, parity[1:]]
        parity_symbols = self.data_symbols + np.r_[parity, parity[:-1]]
        symbols = np.r_[np.repeat(np.arange(self.data_symbols), degrees), parity_symbols]
        factors = 1 + shake_numbers(len(checks), "factors", seed) % (self.size - 1)
        factors[degrees.sum() :] = 1  # so the parity is a running sum

        order = np.argsort(checks, kind="stable")
        self.symbols = symbols[order]
        self.scaled = _products(bits)[factors[order]]
        self.starts = np.searchsorted(checks[order], np.arange(len(parity) + 1))

    def syndrome(self, word: Array) -> Array:
        """The sum in each check."""
        terms = self.scaled[np.arange(len(self.symbols)), word[self.symbols]]
        return np.bitwise_xor.reduceat(terms, self.starts[:-1])

    def encode(self, data: Array) -> Array:
        """The data, followed by its parity."""
        word = np.zeros(self.length, np.int64)
        word[: self.data_symbols] = data
        word[self.data_symbols :] = np.bitwise_xor.accumulate(self.syndrome(word))
        return word


class SymbolBeliefs:
    """Belief propagation on one word. The channel's evidence may change between sweeps.

    Attributes
    ----------
    extrinsic : ndarray
        [symbol, a]: what the checks alone say for the value a, up to a factor.
    """

    def __init__(self, code: Ldpc) -> None:
        self._code = code
        self._messages = np.ones(code.scaled.shape)
        self.extrinsic = np.ones((code.length, code.size))

    def sweep(self, evidence: Array) -> Array | None:
        """Update every check, with evidence[symbol, a] > 0. Returns the likeliest symbols, if they are a codeword."""
        code = self._code
        _sweep(code.starts, code.symbols, code.scaled, evidence, self.extrinsic, self._messages)
        beliefs = self.extrinsic * evidence
        word = beliefs.argmax(axis=1)
        if code.syndrome(word).any():
            return None
        runner_up, best = np.sort(beliefs, axis=1)[:, -2:].T
        is_decided = best > runner_up * _CLEAR_LEAD  # with no evidence, argmax would name the codeword of zeros
        return word if is_decided.all() else None
