"""Blahut-Arimoto on a sparse channel matrix, stopped by the gap between two bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from repeatlab._util.bits import Array
from repeatlab._util.checks import in_order
from repeatlab._util.machine import Threads, cores

_TINY = 1e-300  # stands for a probability of zero under a logarithm
_ROWS_AT_ONCE = 1024  # to spare memory
_LARGE = 2**20  # a matrix with more entries is shared between two threads
_LEAST_LOG = -900  # of an input's weight, so that the weight stays a normal number
_REVIVAL_BITS = 40  # an input that should come back starts about this far below the likeliest, and no farther


class Solution(NamedTuple):
    """Bounds on the capacity per unit cost, and the laws that gave them."""

    lower: float  # the mutual information of `law`, per unit cost
    upper: float  # the least, over the steps, of the largest divergence per unit cost
    law: Array  # of the input
    output: Array  # the output law that gave `upper`
    steps: int
    converged: bool  # whether the steps closed the gap


def _row_entropies(matrix: sparse.csr_array) -> Array:
    """The entropy of each row of a sparse matrix, in bits."""
    parts = []
    for start in range(0, matrix.shape[0], _ROWS_AT_ONCE):
        rows = matrix[start : start + _ROWS_AT_ONCE]
        rows.data = -rows.data * np.log2(np.maximum(rows.data, _TINY))
        parts.append(rows.sum(1))
    return np.concatenate(parts)


def _evaluator(rows: sparse.csr_array, entropies: Array, threads: Threads) -> Callable[[Array], tuple[Array, Array]]:
    """A function from an input law to its output law, and to each row's divergence from that output law."""
    if rows.nnz > _LARGE:
        middle = int(np.searchsorted(rows.indptr, rows.nnz // 2))
        spans = [slice(middle), slice(middle, None)]
        parts = [rows[span] for span in spans]
    else:
        spans = [slice(None)]
        parts = [rows]
    transposed = [part.T for part in parts]

    def evaluate(law: Array) -> tuple[Array, Array]:
        shares = threads.map(lambda i: transposed[i] @ law[spans[i]], range(len(parts)))
        output = sum(shares, np.zeros(1))
        logs = np.log2(np.maximum(output, _TINY))
        mean_logs = np.concatenate(list(threads.map(lambda part: part @ logs, parts)))
        return output, -entropies - mean_logs

    return evaluate


def _update(log_weights: Array, divergence: Array, rate: float, costs: Array, gap: float) -> Array:
    """The inputs' log weights after one plain step, with the largest at zero."""
    updated = log_weights + divergence - rate * costs
    # An input that should come back must not have to climb from nothing.
    underused = divergence > (rate + gap) * costs
    revived = np.maximum(updated, updated.max() - _REVIVAL_BITS - rate * costs)
    updated = np.where(underused, revived, updated)
    return updated - updated.max()


def blahut_arimoto(
    matrix: Array | sparse.csr_array, gap: float, steps: int, costs: Array | None = None, entropies: Array | None = None
) -> Solution:
    """Capacity per unit cost of the channel whose rows are the laws of the output.

    The steps carry Nesterov's momentum, which restarts whenever the information falls. Both bounds
    hold at any input law, so the momentum cannot make them wrong. `entropies` replaces the rows' own.
    """
    rows = sparse.csr_array(matrix)
    if costs is None:
        costs = np.ones(rows.shape[0])
    if entropies is None:
        entropies = _row_entropies(rows)

    lower, upper = -np.inf, np.inf
    best_law = best_output = np.zeros(len(costs))
    point = previous_update = np.zeros(len(costs))  # log weights of the inputs, with momentum and without
    previous_rate = -np.inf
    age = 0  # steps since the momentum restarted
    step = 0
    with Threads(min(2, cores()) if rows.nnz > _LARGE else 1) as threads:
        evaluate = _evaluator(rows, entropies, threads)
        while step < steps and upper - lower > gap:
            log_weights = np.maximum(point - point.max(), _LEAST_LOG)
            law = np.exp2(log_weights)
            law /= law.sum()
            output, divergence = evaluate(law)

            rate = float(law @ divergence / (law @ costs))
            if rate > lower:
                lower = rate
                best_law = law
            dual_bound = float((divergence / costs).max())
            if dual_bound < upper:
                upper = dual_bound
                best_output = output

            age = age + 1 if rate >= previous_rate else 0
            momentum = max(age - 1, 0) / (age + 2)
            update = _update(log_weights, divergence, rate, costs, gap)
            point = update + momentum * (update - previous_update)
            previous_update = update
            previous_rate = rate
            step += 1
    lower, upper = in_order(lower, upper, "Blahut and Arimoto's bounds")
    return Solution(max(lower, 0.0), max(upper, 0.0), best_law, best_output, step, upper - lower <= gap)
