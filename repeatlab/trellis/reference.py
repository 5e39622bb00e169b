"""The forward-backward (BCJR) algorithm in plain NumPy. It is slow and prunes nothing; the fast ones are held to it.

Cell (t, j) of the trellis stands for "the first t symbols became the first j received bits". Symbol t leads from cell
(t, j) to cell (t + 1, k) with the probability that it became y[j:k]. So each symbol is a matrix over (j, k), and:

    alpha[t] = the weight of all paths from the start to each cell of row t     (a product of matrices, from the left)
    beta[t]  = the weight of all paths from each cell of row t to the end       (the same, from the right)

The posterior of a value of symbol t is in proportion to its prior times alpha[t] @ its matrix @ beta[t + 1].
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from repeatlab._util.bits import Array, Bits, to_text
from repeatlab.core.channels import Channel


def forward_backward(branches: list[Array], priors: Array, first: Array, last: Array) -> Array:
    """[t, v]: the posterior probability that symbol t has the value v.

    branches[t][v] is the matrix of that value, and priors[t, v] its prior. `first` and `last` weigh the cells in
    which a path may start and end. Each row is rescaled, which changes no posterior and prevents underflow.
    """
    alphas = [first]
    for matrices, prior in zip(branches, priors, strict=True):
        alpha = prior @ (alphas[-1] @ matrices)
        alphas.append(alpha / alpha.sum())
    posteriors = np.zeros(priors.shape)
    beta = last
    for t in reversed(range(len(priors))):
        by_value = priors[t][:, None] * (branches[t] @ beta)  # [v, j]
        posteriors[t] = by_value @ alphas[t]
        beta = by_value.sum(0) / by_value.sum()
    return posteriors / posteriors.sum(1, keepdims=True)


def branch_matrix(probability: Callable[[str], float], y: Bits) -> Array:
    """[j, k]: the probability that a symbol becomes y[j:k], given that of each string."""
    text = to_text(y)
    matrix = np.zeros((len(y) + 1, len(y) + 1))
    for j in range(len(y) + 1):
        for k in range(j, len(y) + 1):
            matrix[j, k] = probability(text[j:k])
    return matrix


def bit_branches(channel: Channel, y: Bits) -> Array:
    """[bit, j, k], for a channel without memory."""

    def probability(bit: int, string: str) -> float:
        node = 0
        for digit in string:
            node = channel.steps[node, int(digit)]
            if node == 0:
                return 0.0
        return float(channel.weights[node, bit])

    return np.array([branch_matrix(partial(probability, bit), y) for bit in (0, 1)])


def ends(y: Bits, slack: int = 0) -> tuple[Array, Array]:
    """`first` and `last` for a word that has up to `slack` zeros on each side of it in y."""
    first = np.array([j <= slack and not y[:j].any() for j in range(len(y) + 1)])
    last = np.array([len(y) - j <= slack and not y[j:].any() for j in range(len(y) + 1)])
    return first.astype(float), last.astype(float)
