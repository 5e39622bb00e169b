"""Division of power series. `scipy.signal.lfilter` does the same, but takes longer to import than a decode takes."""

import numpy as np

from .arrays import Array
from .jit import lean


@lean
def _divide(terms: Array, denominator: Array) -> None:
    for i in range(len(terms)):
        term = terms[i] / denominator[0]
        terms[i] = term if abs(term) > 1e-280 else 0.0  # denormal floats are very slow
        later, factors = terms[i + 1 :], denominator[1:]
        for j in range(min(len(later), len(factors)) if terms[i] else 0):
            later[j] -= factors[j] * term


def quotient(numerator: Array, denominator: Array) -> Array:
    """As many coefficients as the numerator has. All three series have their lowest first."""
    terms = np.array(numerator, float)
    _divide(terms, denominator)
    return terms
