"""Fitting a DNA channel by EM, to known strands or to the clusters alone. Strands are always taken to be uniform."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.special import i0e

from repeatlab._util.bits import Array
from repeatlab._util.checks import boolean, whole
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar

from .calibration import SHALLOW, UNTESTED, calibrate
from .channel_forms import MAX_CLASSES, from_laws
from .consensus import MOST_READS, STRAY, Consensus, shuffled
from .drafts import Draft, any_length
from .events import CONTEXTS, EVENTS, STATES, ZONES
from .expectation import add_rows, expected_events
from .factors import SHAPES, Counts, Factors
from .labels import under_strands
from .letters import Pair, as_clusters, as_length, as_strands, by_label, joined, to_letters
from .model import Calibration, Channel, Laws, contexts_of, zones_of

MOST_LETTERS = 2**19  # a limit: letters of the strands that a fit uses. Beyond it, they are evenly thinned
MOST_DRAFTED = 2**17  # the same, where the strands must be found too
NEGLIGIBLE = 1e-7  # of a row of the trellis
EARLY_STEPS = 5  # of EM, on a few reads of each strand,
FEW_READS = 8
LATE_STEPS = 4  # and then on all
DRAFTS = 3  # with no strands given, they are found so many times,
STEPS_PER_DRAFT = 3
RELIABLE_READS = 3  # from fewer reads, a draft is too often wrong to teach anything about contexts
_ENOUGH_RELIABLE = 100  # clusters, to fit contexts even if most others are smaller
_MOST_SLIPS = 0.04  # for each letter, that lone reads are taken to have
_LEAST_SUBSTITUTION = 8e-4  # which they cannot show. This suits Illumina reads
_HELD_OUT = 4  # every so many clusters are kept out of the early steps, to calibrate on
_MOST_HELD_LETTERS = 2**15
_FEW_EXPLAINED = 0.85  # of the reads; with more strays than that allows, there is a warning,
_LEAST_EXPLAINED = 0.25  # and here an error


class NothingToFitError(ValueError):
    """No read is of any use."""


def first_guess() -> Channel:
    """The channel from which every fit starts."""
    return from_laws(Factors(classes=1).laws(), UNTESTED)


class _Fit:
    """The state of one run of EM."""

    def __init__(self, classes: int, threads: Threads, bar: Any) -> None:
        self.factors = Factors(classes)
        self.threads = threads
        self.bar = bar
        self.steps = 0

    def _expect(self, pairs: list[Pair], most_reads: int) -> tuple[Counts, Counts, Array, int]:
        """The counts by context and by zone, the reads that each class explains, and the number of reads."""
        laws = self.factors.laws()
        shape = (len(laws.shares), STATES, EVENTS)
        by_context = Counts(np.zeros((CONTEXTS, *shape)), np.zeros((CONTEXTS, *shape)))
        by_zone = Counts(np.zeros((ZONES, *shape)), np.zeros((ZONES, *shape)))
        members = np.zeros(len(laws.shares))
        read_count = 0
        found = self.threads.map(lambda pair: _events_of(pair, laws, most_reads), pairs)
        for pair, (counts, memberships) in zip(pairs, found, strict=True):
            letter_contexts = contexts_of(pair.strand)[:-1]  # what lies beyond the strand says nothing of a context
            zones = zones_of(len(pair.strand))
            for side in range(2):
                add_rows(by_context[side], letter_contexts, counts[side])
                add_rows(by_zone[side], zones, counts[side])
            members += memberships.sum(0)
            read_count += len(memberships)
        return by_context, by_zone, members, read_count

    def step(self, pairs: list[Pair], most_reads: int, depth: int = len(SHAPES)) -> float:
        """One step of EM, for the first `depth` factors. Returns the share of the reads that are not strays."""
        by_context, by_zone, members, read_count = self._expect(pairs, most_reads)
        self.factors.update_letters(by_context, depth)
        # At first all the rates are off, and the zones would correct that a second time.
        if self.steps and depth == len(SHAPES):
            self.factors.update_zones(by_zone)
        self.factors.shares = (members + 1) / (members + 1).sum()
        self.steps += 1
        self.bar.update()
        return float(members.sum() / read_count)

    def channel(self, calibration: Calibration) -> Channel:
        """The channel so far."""
        return from_laws(self.factors.laws(), calibration)


def _events_of(pair: Pair, laws: Laws, most_reads: int) -> tuple[Counts, Array]:
    """One strand's counts, as [class, t, state, event], and the class of each read."""
    along = laws.along(pair.strand)
    reads = joined(pair.reads[:most_reads])
    observed, memberships, _ = expected_events(pair.strand, along, laws.shares, *reads, STRAY, NEGLIGIBLE)
    return Counts(observed, observed.sum(-1, keepdims=True) * along), memberships


def _thinned(items: list[Any], letters: int, most_letters: int) -> list[Any]:
    """Evenly spaced items, which have about `most_letters` of the `letters` that all have."""
    return items[:: max(math.ceil(letters / most_letters), 1)]


def _fit_to_strands(fit: _Fit, strands: list[str], clusters: list[list[str]]) -> Channel:
    pairs = []
    for strand, cluster in zip(strands, clusters, strict=True):
        # A read that was cut short, or joined to another, would teach runs that the channel does not make.
        slack = len(strand) // 4 + 8
        reads = shuffled([read for read in cluster if abs(len(read) - len(strand)) <= slack])
        if reads:
            pairs.append(Pair(to_letters(strand), reads[:MOST_READS]))
    if not pairs:
        raise NothingToFitError("no cluster has a read of about its strand's length, so there is nothing to fit")
    pairs = _thinned(pairs, sum(len(pair.strand) for pair in pairs), MOST_LETTERS)

    held_out = pairs[_HELD_OUT - 1 :: _HELD_OUT]
    seen = [pair for index, pair in enumerate(pairs) if (index + 1) % _HELD_OUT]
    explained = fit.step(seen, FEW_READS)
    if explained < _FEW_EXPLAINED:
        _complain_of_strays(explained)
    for _ in range(EARLY_STEPS - 2):
        fit.step(seen, FEW_READS)
    fit.step(seen, MOST_READS)
    held_out = _thinned(held_out, sum(len(pair.strand) for pair in held_out), _MOST_HELD_LETTERS)
    calibration = calibrate(fit.factors.laws(), held_out, fit.threads)
    for _ in range(LATE_STEPS):
        fit.step(pairs, MOST_READS)
    return fit.channel(calibration)


def _complain_of_strays(explained: float) -> None:
    advice = "are the strands and the clusters in the same order, with empty clusters kept, and in the same direction?"
    complaint = f"only {explained:.0%} of the reads resemble their strands; {advice}"
    if explained < _LEAST_EXPLAINED:
        raise ValueError(complaint)
    warnings.warn(complaint, stacklevel=4)


def _fit_to_lengths(factors: Factors, sizes: list[int], length: int) -> None:
    """Lone reads show their slips only in how many have the commonest length, and their substitutions not at all."""
    level = np.bincount(sizes).max() / (len(sizes) + 1)
    slips = np.geomspace(_MOST_SLIPS, 1e-6, 200)
    rate = float(np.interp(level, i0e(slips * length), slips))  # the chance that two Poisson counts are equal
    factors.rescale(rate, max(rate / 2, _LEAST_SUBSTITUTION))


def _drafted(consensus: Consensus, reads: list[str]) -> Pair:
    """The reads with their strand. It may have another length, or else the channel would bend to a wrong one."""
    draft = Draft(consensus, reads)
    return Pair((any_length(consensus, reads, draft) if draft.doubts_length else draft).found.strand, reads)


def _fit_to_drafts(fit: _Fit, clusters: list[list[str]], length: int) -> Channel:
    """Find the strands under the channel so far, fit the channel to them, and repeat."""
    usable = [reads for reads in map(Consensus(fit.channel(Calibration()), length).usable, clusters) if reads]
    if not usable:
        raise NothingToFitError(f"no cluster has a read of about {length} letters, so there is nothing to fit")
    most_clusters = math.ceil(MOST_DRAFTED / length)
    largest = sorted(usable, key=len, reverse=True)[:most_clusters]
    several = [reads for reads in largest if len(reads) > 1]
    reliable = [reads for reads in largest if len(reads) >= RELIABLE_READS]
    has_depth = bool(several) and len(reliable) >= min(len(several) / 2, _ENOUGH_RELIABLE)
    chosen = reliable if has_depth else several
    if not has_depth:  # of two reads, one would be taken for the strand, and put in a class that makes no errors
        fit.factors = Factors(classes=1)
    if not several:
        _fit_to_lengths(fit.factors, [len(read) for (read,) in usable], length)
    for _ in range(DRAFTS if chosen else 0):
        pairs = list(fit.threads.map(partial(_drafted, Consensus(fit.channel(Calibration()), length)), chosen))
        for _ in range(STEPS_PER_DRAFT):
            fit.step(pairs, MOST_READS, len(SHAPES) if has_depth else 1)
    return fit.channel(UNTESTED if has_depth else SHALLOW)


def _matched(strands: Any, clusters: Any) -> tuple[Any, Any]:
    """Two dicts as lists in the same order. A strand with no cluster gets an empty one."""
    known = by_label(strands)
    groups = by_label(clusters)
    if known is None or groups is None:
        return strands, clusters
    groups = under_strands(known, groups)
    unknown = [label for label in groups if label not in known]
    if unknown:
        raise ValueError(f"{len(unknown)} cluster(s) have no strand of their name, such as {unknown[0]!r:.40}")
    return list(known.values()), [groups.get(label, []) for label in known]


def fit_channel(
    strands: Any,
    clusters: Any,
    length: int | None = None,
    *,
    classes: int = 2,
    threads: int | None = None,
    progress: bool = True,
) -> Channel:
    """Fit a channel to reads, by EM.

    Its errors depend on the six letters around, on the last event, on the distance from the ends, and on the read's
    class. It learns nothing about which strands are likely. Strays, and reads of a very wrong length, are left out.

    Parameters
    ----------
    strands : list of str, or None
        What was written. With None they are found from the clusters, which takes three reads or more to work well.
    clusters : list of lists of str
        The reads of each strand, in the same order. Two dicts, or labelled Series, are matched by their keys instead.
    length : int, optional
        Of the strands, if they are not given.
    classes : int
        Kinds of read, such as the two directions in which a molecule is read. A search takes time in proportion.
    threads : int, optional
        By default all cores. The result does not depend on it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Channel

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> strands = ["".join(rng.choice(list("ACGT"), 100)) for _ in range(60)]
    >>> clusters = dna.channel("ids:0.01,0.03,0.02").transmit(strands, rng, reads=5)
    >>> round(dna.fit_channel(strands, clusters).rates["deletion"], 2)
    0.03
    """
    strands, clusters = _matched(strands, clusters)
    groups = as_clusters(clusters)
    classes = whole(classes, "classes", 1, MAX_CLASSES)
    if (strands is None) == (length is None):
        raise ValueError("give either the strands, or None and their length")
    known = [] if strands is None else as_strands(strands)
    if strands is not None and len(known) != len(groups):
        raise ValueError(
            f"there are {len(known)} strands and {len(groups)} clusters; each strand needs a cluster, even an empty one"
        )
    steps = DRAFTS * STEPS_PER_DRAFT if strands is None else EARLY_STEPS + LATE_STEPS
    shown = boolean(progress, "progress")
    with (
        Threads.asked(threads) as pool,
        progress_bar(shown, total=steps, desc="fitting the channel", unit="step") as bar,
    ):
        fit = _Fit(classes, pool, bar)
        if strands is None:
            return _fit_to_drafts(fit, groups, as_length(length))
        return _fit_to_strands(fit, known, groups)
