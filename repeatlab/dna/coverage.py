"""How many reads a strand gets."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from repeatlab._util.arrays import as_array, distribution, flat, labels_of
from repeatlab._util.bits import Array
from repeatlab._util.checks import number, whole
from repeatlab.core.specs import log_poisson

MAX_READS = 10_000  # a limit, for one strand
_MOST_MEAN = 5_000
_NEGLIGIBLE = 1e-12


class _SciPyDistribution(Protocol):
    def pmf(self, k: Array, /) -> Array: ...


Coverage = int | str | Iterable[float] | Mapping[int, float] | _SciPyDistribution


def _from_text(text: str) -> Array:
    kind, colon, mean = text.strip().lower().partition(":")
    if not colon:
        return _exactly(text)
    if kind != "poisson":
        raise ValueError(f"reads must be a whole number, or such as poisson:5; got {text!r:.40}")
    return np.exp(log_poisson(number(mean, "the mean of reads", 0, _MOST_MEAN), np.arange(MAX_READS + 1)))


def _exactly(value: object) -> Array:
    if number(value, "reads", 0, MAX_READS) % 1:
        raise ValueError(
            f"reads must be a whole number or a distribution; for a mean of {value}, give 'poisson:{value}'"
        )
    return np.bincount([whole(value, "reads")]).astype(float)


def _from_list(value: object) -> Array:
    """Whole numbers are the sizes of clusters, unless they add up to 1, as probabilities do."""
    array = flat(as_array(value, "reads"), "reads")
    entries = [number(entry, "each entry of reads", 0, MAX_READS) for entry in array]
    are_whole = bool(entries) and not any(entry % 1 for entry in entries)
    may_be_probabilities = len(entries) > 1 and sum(entries) == 1
    if are_whole and not may_be_probabilities:
        return np.bincount(np.array(entries, int)) / len(entries)
    if are_whole and array.dtype.kind != "f":
        advice = (
            f"give reads={entries.index(1)} if it lists probabilities, or a mapping such as {{0: 9, 1: 1}} for sizes"
        )
        raise ValueError(f"reads is ambiguous, since its whole numbers add up to 1; {advice}")
    return distribution(entries, "reads")


def coverage(reads: Coverage, dropout: float = 0.0) -> Array:
    """[k]: the probability that a strand gets k reads. docs/dna.md lists the forms of `reads`."""
    labels = labels_of(reads)
    if isinstance(reads, str):
        pmf = _from_text(reads)
    elif hasattr(reads, "pmf"):
        pmf = distribution(reads.pmf(np.arange(MAX_READS + 1)), f"reads, from 0 to {MAX_READS}")
    elif labels is not None and isinstance(reads, Iterable):
        counts = [whole(label, "each number of reads", 0, MAX_READS) for label in labels]
        weights = reads.values() if isinstance(reads, Mapping) else reads
        pmf = np.bincount(counts, distribution(weights, "reads", counts=True))
    elif np.iterable(reads):
        pmf = _from_list(reads)
    else:
        pmf = _exactly(reads)
    lost = number(dropout, "dropout", 0, 1)
    pmf = np.trim_zeros(np.where(pmf > _NEGLIGIBLE, pmf, 0), "b")
    pmf *= (1 - lost) / pmf.sum()
    pmf[0] += lost
    return pmf
