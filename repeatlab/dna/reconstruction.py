"""The strands behind many clusters, on all cores."""

import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any, TypeVar

from repeatlab._util.checks import boolean
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar

from .channel_forms import channel as as_channel
from .consensus import Consensus, Reconstruction
from .fitting import NothingToFitError, first_guess, fit_channel
from .letters import as_clusters, as_length, by_label
from .rivals import examine
from .verdicts import verdicts

T = TypeVar("T")
_BATCH = 16  # clusters that a thread takes at once
_FEWEST_JUDGES = 3  # clusters that must suggest another length, for a warning


def over_clusters(work: Callable[[list[str]], T], clusters: list[list[str]], threads: Any, progress: Any) -> list[T]:
    """`work` for each cluster, in order. `threads` and `progress` are as the user gave them."""
    shown = boolean(progress, "progress")
    batches = (clusters[start : start + _BATCH] for start in range(0, len(clusters), _BATCH))
    results: list[T] = []
    with (
        Threads.asked(threads) as pool,
        progress_bar(shown, total=len(clusters), desc="reading", unit="cluster") as bar,
    ):
        for done in pool.map(lambda batch: [work(cluster) for cluster in batch], batches):
            results += done
            bar.update(len(done))
    return results


def length_complaint(clusters: list[list[str]], consensus: Consensus) -> str:
    """Says so if the typical read has a length that is not used; or else is empty."""
    sizes = [len(read) for cluster in clusters for read in cluster]
    if not sizes or round(median(sizes)) in consensus.lengths:
        return ""
    return (
        f"the reads have a median of {median(sizes):.0f} letters, but for strands of {consensus.length} only those of "
        f"{consensus.lengths[0]} to {consensus.lengths[-1]} are used; is the length right, and are primers trimmed?"
    )


def _near_miss(results: list[Reconstruction], length: int) -> str:
    """Says so if most clusters suggest a shorter length, or most a longer one; or else is empty."""
    changes = [found.suggested_length - length for found in results if found.strand]
    for sign, word in ((-1, "shorter"), (1, "longer")):
        count = sum(sign * change > 0 for change in changes)
        if count >= _FEWEST_JUDGES and 2 * count > len(changes):
            return f"the strands seem to be {word} than {length} letters; if so, every result is wrong"
    return ""


def reconstruct(
    clusters: Any, length: int, channel: Any = None, *, threads: int | None = None, progress: bool = True
) -> Any:
    """Find the likeliest strand behind each cluster of reads, and the probability that it is exactly right.

    Parameters
    ----------
    clusters : list of lists of str
        Each cluster holds reads of one strand. It may be empty, or hold strays. The order of its reads does not
        matter. A dict of clusters gives a dict of results.
    length : int
        Of the strands. There is a warning if the reads suggest another.
    channel : Channel, str or path, optional
        By default, each half of the clusters is read under ``fit_channel(None, the_other_half, length)``. A channel
        that was fitted to the same clusters would be too sure of its own mistakes.
    threads : int, optional
        By default all cores. The results do not depend on it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    list of Reconstruction
        Each has ``strand``, ``confidence``, the number of ``reads`` that bear it out, what is ``suspected``, and a
        ``suggested_length``. With no usable read, the strand is empty and the confidence is 0. A fault that many
        clusters show, such as another length, is suspected more readily in the others too.

    Examples
    --------
    >>> reads = ["GATACAGGTC", "GATTACAGGTC", "GATTACCAGTC"]
    >>> (found,) = dna.reconstruct([reads], 11, "ids:0.03,0.03,0.03")
    >>> found.strand, found.confidence > 0.9
    ('GATTACAGGTC', True)
    """
    groups = as_clusters(clusters)
    length = as_length(length)

    model = first_guess() if channel is None else as_channel(channel)
    consensus = reader = Consensus(model, length)

    cases: list[Any] = [None] * len(groups)
    if channel is not None:
        cases = over_clusters(partial(examine, consensus), groups, threads, progress)
    else:
        for half in range(2):
            try:
                fitted = fit_channel(None, groups[1 - half :: 2], length, threads=threads, progress=progress)
            except NothingToFitError:
                fitted = model
            reader = Consensus(fitted, length)
            cases[half::2] = over_clusters(partial(examine, reader), groups[half::2], threads, progress)
    results = verdicts(cases, reader)
    complaint = length_complaint(groups, consensus) or _near_miss(results, length)
    if complaint:
        warnings.warn(complaint, stacklevel=2)
    labelled = by_label(clusters)
    return results if labelled is None else dict(zip(labelled, results, strict=True))
