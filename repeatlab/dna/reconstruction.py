"""The strands behind many clusters, on all cores."""

import math
import warnings
from collections.abc import Callable
from itertools import islice
from statistics import median
from typing import Any, TypeVar

from repeatlab._util.checks import boolean
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar

from .channel_forms import channel as as_channel
from .consensus import Consensus, log_everything
from .fitting import NothingToFitError, first_guess, fit_channel
from .letters import MAX_LENGTH, as_clusters, as_length, by_label
from .model import Channel

T = TypeVar("T")
_BATCH = 16  # clusters that a thread takes at once
_JUDGES = 7  # clusters that judge whether the length is right,
_FEWEST_JUDGES = 3
_JUDGING_READS = range(3, 9)  # each by so many reads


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


def _near_miss(clusters: list[list[str]], channel: Channel, consensus: Consensus) -> str:
    """Says so if a length that is one letter off explains some clusters better; or else is empty.

    A wrong length would otherwise pass unnoticed, since the confidence compares only strands of that length.
    """
    usable = (consensus.usable(cluster)[: _JUDGING_READS[-1]] for cluster in clusters)
    judges = list(islice((reads for reads in usable if len(reads) in _JUDGING_READS), _JUDGES))
    if len(judges) < _FEWEST_JUDGES:
        return ""

    def log_likelihoods(under: Consensus) -> list[float]:
        return [log_everything(under.search(reads)) - under.length * math.log(4) for reads in judges]

    most_dissent = 1 if len(judges) == _JUDGES else 0
    as_given = log_likelihoods(consensus)
    for length, word in ((consensus.length - 1, "shorter"), (consensus.length + 1, "longer")):
        if 1 <= length <= MAX_LENGTH:
            others = log_likelihoods(Consensus(channel, length))
            dissent = sum(other <= given for other, given in zip(others, as_given, strict=True))
            if dissent <= most_dissent:
                return f"the strands seem to be {word} than {consensus.length} letters; if so, every result is wrong"
    return ""


def reconstruct(
    clusters: Any, length: int, channel: Any = None, *, threads: int | None = None, progress: bool = True
) -> Any:
    """Find the likeliest strand behind each cluster of reads, and the probability that it is exactly right.

    Parameters
    ----------
    clusters : list of lists of str
        Each cluster holds reads of one strand. It may be empty, or hold strays. Its first 30 reads of a plausible
        length are used. A dict of clusters gives a dict of results.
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
        Each has ``strand``, ``confidence``, and the number of ``reads`` that bear it out. With no usable read, the
        strand is empty and the confidence is 0.

    Examples
    --------
    >>> reads = ["GATACAGGTC", "GATTACAGGTC", "GATTACCAGTC"]
    >>> (found,) = dna.reconstruct([reads], 11, "ids:0.03,0.03,0.03")
    >>> found.strand, found.confidence > 0.9
    ('GATTACAGGTC', True)
    """
    groups = as_clusters(clusters)
    length = as_length(length)

    given = None if channel is None else as_channel(channel)
    model = given or first_guess()  # a fit would bend itself to a wrong length
    consensus = Consensus(model, length)
    complaint = length_complaint(groups, consensus) or _near_miss(groups, model, consensus)
    if complaint:
        warnings.warn(complaint, stacklevel=2)

    results: list[Any] = [None] * len(groups)
    if given:
        results = over_clusters(consensus.reconstruct, groups, threads, progress)
    else:
        for half in range(2):
            try:
                fitted = fit_channel(None, groups[1 - half :: 2], length, threads=threads, progress=progress)
            except NothingToFitError:
                fitted = model
            results[half::2] = over_clusters(Consensus(fitted, length).reconstruct, groups[half::2], threads, progress)
    labelled = by_label(clusters)
    return results if labelled is None else dict(zip(labelled, results, strict=True))
