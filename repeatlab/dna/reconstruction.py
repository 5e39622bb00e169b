"""`reconstruct`: Bayes' rule over the rival explanations of each cluster, with priors that the other clusters raise.

Three questions are asked apart: of the length and shared errors, of a second strand, and of a second direction. The
first answer to each is that nothing is amiss.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from statistics import median
from typing import Any, TypeVar

import numpy as np
from scipy.special import expit, logsumexp, softmax

from repeatlab._util.bits import Array
from repeatlab._util.checks import boolean
from repeatlab._util.display import Shown, Summary
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar

from .channel_forms import ChannelLike
from .channel_forms import channel as as_channel
from .consensus import Consensus
from .fitting import NothingToFitError, first_guess, fit_channel, has_seen
from .letters import Clusters, as_clusters, as_length, by_label
from .rivals import Case, examine
from .variants import SHARED

T = TypeVar("T")
_BATCH = 16  # clusters that a thread takes at once
_FEWEST_JUDGES = 3  # clusters that must suggest another length, for a warning
# The priors are guesses. They are for a lone cluster, and are the least that is ever assumed.
_OTHER_LENGTH = 1e-3  # of one letter less, or more. That of d letters is this over d squared
_CHANGES = -3, -2, -1, 1, 2, 3  # of length, that the clusters count together. Larger ones count with the last
# Of a second group of reads, by its share of the molecules. The first entry of each is that nothing is amiss.
_SECOND_STRAND = {1e-3: 0.0, 0.01: 1e-2, 0.2: 1e-3, 0.3: 1e-4}
_SECOND_DIRECTION = {1e-12: 0.0, 0.02: 1e-5, 0.15: 1e-4, 0.5: 1e-4}
_FEW_OFF = np.array([0, 0.03, 0.1])  # shares of a pool that may have another length, if the given one is right
_MISLED = 0.05, 0.3  # where it is wrong: the share of clusters whose evidence overstates it, and the power that is due
_BIAS = 0.3  # the evidence for a length is an estimate, whose error would add up. In trials that seldom passed 0.15
_TURNED = 2  # under the first so many, the reads have been turned the right way, but for some slips
_ROUNDS = 4  # of EM. It stops early, so that only clear evidence moves a prior far
_SOUND = 3  # clusters with nothing amiss, that are counted beside the real ones
_CERTAIN = 200  # a log-likelihood ratio beyond which nothing changes
_SUSPECT = 0.25  # the probability from which an explanation is named. Another length must be likelier than not


@dataclass(frozen=True, repr=False)
class Reconstruction(Shown):
    """What `reconstruct` makes of one cluster.

    Attributes
    ----------
    strand : str
        The likeliest strand. It is empty if no read could be used.
    confidence : float
        The probability that it is exactly right. It allows for all that can be suspected.
    reads : int
        How many reads bear it out, of at most 30. Strays, and reads of a very wrong length, are not counted.
    suspected : tuple of str
        What may be amiss: any of "length", "two strands", "two directions" and "shared error".
    suggested_length : int
        The length that the reads suggest. It is the given one, unless they suggest another.
    """

    strand: str
    confidence: float
    reads: int
    suspected: tuple[str, ...]
    suggested_length: int

    def summary(self) -> Summary:
        """The main facts, by name."""
        return asdict(self)


def _posteriors(log_likelihoods: Array, priors: Array, counted: Array | float = 1.0) -> Array:
    """[cluster, answer]. Each prior rises to the share of the other clusters with that answer, times `counted`."""
    clusters = len(log_likelihoods) - 1 + _SOUND
    posteriors = np.zeros_like(log_likelihoods)
    for _ in range(_ROUNDS + 1):
        own = counted * posteriors
        weights = np.maximum(priors, (own.sum(0) - own) / clusters)
        weights[:, 0] = np.maximum(1 - weights[:, 1:].sum(1), _SOUND / clusters)
        posteriors = softmax(log_likelihoods + np.log(weights), axis=1)
    return posteriors


def _second_group(votes: Array, against: Array, priors: dict[float, float]) -> tuple[Array, Array]:
    """[cluster, answer]: the answer's probability; and under it, that the group with `votes` is the commoner."""
    shares = np.array(list(priors))
    as_found = np.outer(votes, np.log1p(-shares)) + np.outer(against, np.log(shares))
    swapped = np.outer(against, np.log1p(-shares)) + np.outer(votes, np.log(shares))
    swapped[against == 0, :2] = -np.inf  # a cluster that is all strays is the cluster of their strand
    either = np.logaddexp(as_found, swapped)
    posteriors = _posteriors(either, np.array(list(priors.values())))
    return posteriors, np.exp(as_found - either)


def _whole_pool(logs: Array) -> Array:
    """For each cluster, the probability that it has another length because the given one is wrong for the whole pool.

    `logs` are the clusters' log-likelihood ratios for that length. Noisy reads favour the given one now and then, so
    the evidence of all is added up, and only a very clear cluster stands against it.
    """
    share, power = _MISLED
    as_other = np.logaddexp(logs + math.log1p(-share), np.maximum(logs, power * logs) + math.log(share))
    either = np.logaddexp(as_other, math.log(_OTHER_LENGTH))
    few = np.log1p(np.outer(_FEW_OFF, np.expm1(logs))).sum(1)
    odds_of_few = np.where(_FEW_OFF, _OTHER_LENGTH, 1)
    is_wrong = expit(either.sum() + math.log(_OTHER_LENGTH) - logsumexp(few, b=odds_of_few))
    return is_wrong * np.exp(as_other - either)


def _one_strand(cases: list[Case], consensus: Consensus) -> tuple[Array, Array, Array, Array]:
    """For each case: its strand's probability, those of a shared error and of another length, and the likeliest."""
    lengths = np.full((len(cases), len(_CHANGES)), -np.inf)
    changes = np.tile(_CHANGES, (len(cases), 1))
    for index, case in enumerate(cases):
        for change, log_likelihood in case.lengths.items():
            counted_as = min(max(change, _CHANGES[0]), _CHANGES[-1])
            lengths[index, _CHANGES.index(counted_as)] = log_likelihood + 2 * math.log(counted_as / change)
            changes[index, _CHANGES.index(counted_as)] = change
    as_found, swapped = np.array([case.shared for case in cases]).transpose(1, 0, 2)
    shared = np.logaddexp(as_found, swapped)
    parts = [1, 1 + len(SHARED)]
    counted = np.ones((len(cases), parts[1] + len(_CHANGES)))
    _, shared_counted, length_counted = np.split(counted, parts, axis=1)  # views
    shared_counted /= 1 + consensus.errors * consensus.calibration.spread  # the calibration allows for the others
    length_counted[[case.votes == 1 for case in cases]] = math.exp(-consensus.errors)  # a lone read, if it is clean
    priors = np.r_[0, SHARED, _OTHER_LENGTH / np.square(_CHANGES)]
    posteriors = _posteriors(np.hstack([np.zeros((len(cases), 1)), shared, lengths]), priors, counted)
    as_given = np.logaddexp(0, logsumexp(shared, axis=1, b=SHARED))  # with a shared error, or without
    for step in map(_CHANGES.index, (-1, 1)):
        evidence = (lengths[:, step] - as_given).clip(-_CERTAIN, _CERTAIN)
        doubts = _whole_pool(evidence * length_counted[:, step] - _BIAS)
        side = np.where(np.sign(_CHANGES) == _CHANGES[step], lengths, -np.inf)  # a cluster may suggest a longer way
        posteriors *= 1 - doubts[:, None]
        posteriors[np.arange(len(cases)), parts[1] + side.argmax(1)] += doubts
    sound, of_shared, of_lengths = np.split(posteriors, parts, axis=1)
    plain = np.array([[case.confidence] for case in cases])
    # A tie between two letters is already in the plain confidence, so the two doubts are not multiplied.
    confidences = (sound * plain).sum(1) + (of_shared * np.minimum(plain, np.exp(as_found - shared))).sum(1)
    likeliest = changes[np.arange(len(cases)), of_lengths.argmax(1)]
    return confidences, of_shared.sum(1), of_lengths.sum(1), likeliest


def _weighed(cases: list[Case], consensus: Consensus) -> Iterator[Reconstruction]:
    confidences, shared_error, other_length, changes = _one_strand(cases, consensus)
    votes, rivals, reverse = np.array([(case.votes, case.rivals, case.reverse) for case in cases]).T
    of_strands, is_commoner = _second_group(votes, rivals, _SECOND_STRAND)
    beats_next = (of_strands * is_commoner).sum(1)
    right_strand = beats_next / (beats_next + (1 - beats_next) * [case.contenders for case in cases])
    of_directions, is_forward = _second_group(votes, reverse, _SECOND_DIRECTION)
    is_forward[:, _TURNED:] = 1 / 2  # otherwise their numbers say nothing of which way was written
    right_direction = (of_directions * is_forward).sum(1)
    confidences = np.minimum(confidences * right_strand * right_direction, 1)
    suspicions = {
        "length": other_length > 1 / 2,
        "two strands": np.where(rivals > 1, 1 - of_strands[:, 0], 1 - right_strand) > _SUSPECT,
        "two directions": (reverse > 0) | (1 - right_direction > _SUSPECT),
        "shared error": shared_error > _SUSPECT,
    }
    for index, case in enumerate(cases):
        suspected = tuple(name for name, holds in suspicions.items() if holds[index])
        length = consensus.length + (int(changes[index]) if "length" in suspected else 0)
        yield Reconstruction(case.strand, float(confidences[index]), case.support, suspected, length)


def _unread(case: Case, length: int) -> Reconstruction:
    change = next(iter(case.lengths), 0)
    return Reconstruction("", 0.0, 0, ("length",) if change else (), length + change)


def over_clusters(work: Callable[[list[str]], T], groups: list[list[str]], threads: object, progress: bool) -> list[T]:
    """`work` for each cluster, in order. `threads` and `progress` are as the user gave them."""
    shown = boolean(progress, "progress")
    batches = (groups[start : start + _BATCH] for start in range(0, len(groups), _BATCH))
    results: list[T] = []
    with (
        Threads.asked(threads) as pool,
        progress_bar(shown, total=len(groups), desc="reading", unit="cluster") as bar,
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
    clusters: Clusters,
    length: int,
    channel: ChannelLike | None = None,
    *,
    threads: int | None = None,
    progress: bool = True,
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
        that was fitted to the same clusters would be too sure of its own mistakes, so one from ``fit_channel(None,
        clusters, length)`` is replaced in that way too.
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

    if channel is not None and not has_seen(model, groups):
        cases = over_clusters(partial(examine, consensus), groups, threads, progress)
    else:
        halves = []
        for half in range(2):
            try:
                fitted = fit_channel(None, groups[1 - half :: 2], length, threads=threads, progress=progress)
            except NothingToFitError:
                fitted = model
            reader = Consensus(fitted, length)
            halves.append(over_clusters(partial(examine, reader), groups[half::2], threads, progress))
        cases = [halves[index % 2][index // 2] for index in range(len(groups))]
    weighed = _weighed([case for case in cases if case.strand], reader)
    results = [next(weighed) if case.strand else _unread(case, length) for case in cases]
    complaint = length_complaint(groups, consensus) or _near_miss(results, length)
    if complaint:
        warnings.warn(complaint, stacklevel=2)
    labelled = by_label(clusters)
    return results if labelled is None else dict(zip(labelled, results, strict=True))
