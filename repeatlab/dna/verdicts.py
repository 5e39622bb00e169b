"""Bayes' rule over the rival explanations of each cluster, with priors that the other clusters raise.

Three questions are asked apart: of the length and shared errors, of a second strand, and of a second direction. The
first answer to each is that nothing is amiss.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from repeatlab._util.bits import Array

from .consensus import Consensus, Reconstruction
from .rivals import Case
from .variants import SHARED

# The priors are guesses. They are for a lone cluster, and are the least that is ever assumed.
_OTHER_LENGTH = 1e-3  # of one letter less, or more. That of d letters is this over d squared
_CHANGES = -3, -2, -1, 1, 2, 3  # of length, that the clusters count together. Larger ones count with the last
# Of a second group of reads, by its share of the molecules. The first entry of each is that nothing is amiss.
_SECOND_STRAND = {1e-3: 0.0, 0.01: 1e-2, 0.2: 1e-3, 0.3: 1e-4}
_SECOND_DIRECTION = {1e-12: 0.0, 0.02: 1e-5, 0.15: 1e-4, 0.5: 1e-4}
_TURNED = 2  # under the first so many, the reads have been turned the right way, but for some slips
_ROUNDS = 4  # of EM. It stops early, so that only clear evidence moves a prior far
_SOUND = 3  # clusters with nothing amiss, that are counted beside the real ones
_SUSPECT = 0.25  # the probability from which an explanation is named. Another length must be likelier than not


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
    right_strand = (of_strands * is_commoner).sum(1)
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


def verdicts(cases: list[Case], consensus: Consensus) -> list[Reconstruction]:
    """The result for each case."""
    results = _weighed([case for case in cases if case.strand], consensus)
    return [next(results) if case.strand else _unread(case, consensus.length) for case in cases]
