"""Reading a source's probabilities from the forms in which users give them: lists, mappings and tables."""

import numpy as np

from repeatlab._util.arrays import as_array, distribution, flat, is_frame, labels_of
from repeatlab._util.bits import Array
from repeatlab._util.checks import whole

MAX_RUN = 2**14


def _placed(values: Array, places: list[int], size: int, name: str) -> Array:
    """The values at the places that their labels name, and zeros elsewhere."""
    if len(set(places)) < len(places):
        raise ValueError(f"{name} has a label twice")
    ordered = np.zeros((size, *values.shape[1:]), object)
    ordered[places] = values
    return ordered


def _contexts(labels: list[object]) -> list[int]:
    """Labels such as 2 or '10', as numbers. They must name every context."""
    if all(isinstance(label, str) and not label.strip("01") for label in labels):
        labels = [int(f"0{label}", 2) for label in labels]
    return [whole(label, "ones: each label (a context)", 0, len(labels) - 1) for label in labels]


def _ones_of_matrix(table: Array) -> Array:
    """P(1) after each context, from rows of P(0) and P(1), or from the matrix of transitions between contexts."""
    contexts, columns = table.shape
    if columns not in (2, contexts):
        raise ValueError(f"ones must be a list, or a transition matrix; got shape {table.shape}")
    rows = np.array([distribution(row, f"ones: row {i} of the transition matrix") for i, row in enumerate(table)])
    states = np.arange(contexts)
    zero = rows[states, 2 * states % columns]
    one = rows[states, (2 * states + 1) % columns]
    if not np.allclose(zero + one, 1):
        raise ValueError("ones: in a transition matrix, context c can lead only to 2c or 2c + 1, modulo their number")
    return one


def ones_by_context(ones: object) -> Array:
    """P(1) after each context: from a list of them, from rows of P(0) and P(1), or from a transition matrix."""
    table = np.atleast_1d(as_array(ones, "ones", object))
    labels = labels_of(ones)
    if labels is not None:
        table = _placed(table, _contexts(labels), len(labels), "ones")
    if is_frame(ones) and table.shape[1] > 1:
        table = _placed(table.T, _contexts(list(getattr(ones, "columns", ()))), table.shape[1], "ones").T
    if table.ndim != 2 or 1 in table.shape:
        return flat(table, "ones")
    return _ones_of_matrix(table)


def law_by_length(law: object) -> Array:
    """The probabilities of runs of 1, 2, ... bits: from a list of them, or from probabilities or counts by length."""
    values = flat(as_array(law, "law", object), "law")
    labels = labels_of(law)
    if labels is not None:
        lengths = [whole(label, "law: each run length in its index", 1, MAX_RUN) for label in labels]
        places = [length - 1 for length in lengths]
        values = _placed(values, places, max(lengths, default=0), "law")
    probabilities = np.trim_zeros(distribution(values, "law", counts=labels is not None), "b")
    if len(probabilities) > MAX_RUN:
        raise ValueError(f"law must be at most {MAX_RUN} probabilities, got {len(probabilities)}")
    probabilities /= probabilities.sum()
    return probabilities
