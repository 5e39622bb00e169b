"""Blahut-Arimoto on a sparse channel matrix, stopped by the gap between two bounds."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..bits import Array
from ..support.checks import in_order
from ..support.machine import Threads, cores


class Solution(NamedTuple):
    lower: float  # the mutual information of `law`, per unit cost
    upper: float  # the least, over the steps, of the largest divergence per unit cost
    law: Array
    output: Array  # the output law that gave `upper`
    steps: int
    converged: bool


def row_entropies(matrix: Any) -> Array:
    """In bits; a thousand rows at a time, to spare memory."""
    parts = []
    for at in range(0, matrix.shape[0], 1024):
        rows = matrix[at : at + 1024]
        rows.data = -rows.data * np.log2(np.maximum(rows.data, 1e-300))
        parts.append(rows.sum(1))
    return np.concatenate(parts)


def blahut_arimoto(
    matrix: Any, gap: float, steps: int, costs: Array | None = None, entropies: Array | None = None
) -> Solution:
    """Capacity per unit cost of the channel whose rows are the laws of the output.

    The steps carry Nesterov's momentum, which restarts whenever the information falls. Both bounds
    hold at any input law, so the momentum cannot make them wrong. `entropies` replaces the rows' own.
    """
    rows = sparse.csr_array(matrix)
    cost = np.ones(rows.shape[0]) if costs is None else costs
    own = row_entropies(rows) if entropies is None else entropies
    large = rows.nnz > 2**20
    with Threads(min(1 + large, cores())) as threads:
        cut = int(np.searchsorted(rows.indptr, rows.nnz // 2))
        halves = [(rows[part], part) for part in (slice(cut), slice(cut, None))] if large else [(rows, slice(None))]
        columns = [(half.T, part) for half, part in halves]

        def evaluate(law: Array) -> tuple[Array, Array]:
            output = sum(threads.map(lambda half: half[0] @ law[half[1]], columns), np.zeros(1))
            logs = np.log2(np.maximum(output, 1e-300))
            return output, -own - np.concatenate(list(threads.map(lambda half: half[0] @ logs, halves)))

        point = anchor = best_law = best_output = np.zeros(len(cost))
        lower, upper, previous, age, step = -np.inf, np.inf, -np.inf, 0, 0
        while step < steps and upper - lower > gap:
            law = np.exp2(np.maximum(point - point.max(), -900))
            law /= law.sum()
            output, divergence = evaluate(law)
            rate, ceiling = float(law @ divergence / (law @ cost)), float((divergence / cost).max())
            lower, best_law = (rate, law) if rate > lower else (lower, best_law)
            upper, best_output = (ceiling, output) if ceiling < upper else (upper, best_output)
            age, previous, step = (age + 1) * (rate >= previous), rate, step + 1
            moved = np.maximum(point - point.max(), -900) + divergence - rate * cost
            # An input that should come back must not have to climb from nothing.
            moved = np.where(divergence > (rate + gap) * cost, np.maximum(moved, moved.max() - 40 - rate * cost), moved)
            moved -= moved.max()
            point, anchor = moved + max(age - 1, 0) / (age + 2) * (moved - anchor), moved
    lower, upper = in_order(lower, upper, "Blahut and Arimoto's bounds")
    return Solution(max(lower, 0.0), max(upper, 0.0), best_law, best_output, step, upper - lower <= gap)
