"""Fitting a DNA channel by EM, to known strands or to the clusters alone. Strands are always taken to be uniform.

How far real reads stray from the fitted laws is then measured on strands that the fit has not seen.
"""

import heapq
import math
import warnings
import zlib
from functools import cache, partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import i0e
from tqdm import tqdm

from repeatlab._util.bits import Array
from repeatlab._util.checks import boolean, whole
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar

from .channel_forms import MAX_CLASSES, from_laws
from .consensus import MOST_READS, STRAY, Consensus, doubt_of, log_odds, shuffled
from .events import CONTEXTS, EVENTS, STATES, ZONES
from .expectation import add_rows, expected_events
from .factors import SHAPES, Counts, Factors
from .labels import under_strands
from .letters import Clusters, Pair, Strands, as_clusters, as_length, as_strands, by_label, joined, to_letters
from .model import Calibration, Channel, Laws, contexts_of, zones_of
from .rivals import Draft, any_length

_SKETCH = 16  # hashes of reads by which a channel knows its own clusters again
MOST_LETTERS = 2**19  # a limit: letters of the strands that a fit uses. Beyond it, they are evenly thinned
MOST_DRAFTED = 2**17  # the same, where the strands must be found too
NEGLIGIBLE = 1e-6  # of a row of the trellis
EARLY_STEPS = 5  # of EM, on a few reads of each strand,
FEW_READS = 8
LATE_STEPS = 4  # and then on all
# With no strands given, they are found three times. Each time is followed by steps on at most so many reads of each.
DRAFTS = (3, 3), (4, 6), (8, 16)
_DRAFTED_READS = 16  # of a cluster, from which its strand is found
_SETTLED = 0.02  # odds against a draft, below which it is not sought again
RELIABLE_READS = 3  # from fewer reads, a draft is too often wrong to teach anything about contexts
_ENOUGH_RELIABLE = 100  # clusters, to fit contexts even if most others are smaller
_MOST_SLIPS = 0.04  # for each letter, that lone reads are taken to have
_LEAST_SUBSTITUTION = 8e-4  # which they cannot show. This suits Illumina reads
_HELD_OUT = 4  # every so many clusters are kept out of the early steps, to calibrate on
_MOST_HELD_LETTERS = 2**15
_FEW_EXPLAINED = 0.85  # of the reads; with more strays than that allows, there is a warning,
_LEAST_EXPLAINED = 0.25  # and here an error
# Where nothing can be measured. These lie between what suits nanopore reads and what suits a simple channel.
UNTESTED = Calibration(slope=0.8, shift=-0.35, spread=3.0)
SHALLOW = Calibration(slope=0.8, shift=-1.2, spread=3.0)  # a fit to pairs of reads learns its own way of breaking ties
_PRIOR_DEVIATIONS = np.array([0.15, 0.3])  # of the slope and the shift, around UNTESTED; a guess
_SIZES = (3, 4, 6, 2, 10)  # each cluster is cut into groups of so many reads, while they last
_COPIES = 3  # simulated clusters for each real one
_TRIAL_SPREAD = 4.0
_MOST_SPREAD = 8.0
_PRIOR_SPREAD = 2.0  # its deviation around UNTESTED; a guess


class NothingToFitError(ValueError):
    """No read is of any use."""


@cache
def first_guess() -> Channel:
    """The channel from which every fit starts."""
    return from_laws(Factors(classes=1).laws(), UNTESTED)


class _Fit:
    """The state of one run of EM."""

    def __init__(self, classes: int, threads: Threads, bar: tqdm) -> None:
        self.factors = Factors(classes)
        self.threads = threads
        self.bar = bar
        self.steps = 0

    def step(self, pairs: list[Pair], most_reads: int, depth: int = len(SHAPES)) -> float:
        """One step of EM, for the first `depth` factors. Returns the share of the reads that are not strays."""
        laws = self.factors.laws()
        shape = (len(laws.shares), STATES, EVENTS)
        by_context = Counts(np.zeros((CONTEXTS, *shape)), np.zeros((CONTEXTS, *shape)))
        by_zone = Counts(np.zeros((ZONES, *shape)), np.zeros((ZONES, *shape)))
        members = np.zeros(len(laws.shares))  # the reads that each class explains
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
    observed, memberships, _ = expected_events(pair.strand, along, laws.shares, *reads, STRAY, NEGLIGIBLE, True)
    return Counts(observed, observed.sum(-1, keepdims=True) * along), memberships


def _trials(consensus: Consensus, pairs: list[Pair], threads: Threads) -> Array:
    """Three rows, with a column for each group of reads: its size, the model's log-odds, and 1 if it was right."""

    def of_cluster(pair: Pair) -> list[tuple[int, float, bool]]:
        unused = consensus.usable(pair.reads)
        outcomes = []
        for size in _SIZES:
            reads, unused = unused[:size], unused[size:]
            if len(reads) > 1:
                found = consensus.search(reads)
                is_right = np.array_equal(found.strand, pair.strand)
                outcomes.append((len(reads), log_odds(doubt_of(found)), is_right))
        return outcomes

    outcomes = [outcome for some in threads.map(of_cluster, pairs) for outcome in some]
    return np.array(outcomes, float).reshape(-1, 3).T


def _regression(odds: Array, right: Array, errors: float) -> Array:
    """The slope and the shift, by logistic regression."""
    usual = np.array([UNTESTED.slope, UNTESTED.shift])

    def loss(line: Array) -> float:
        log_loss = np.logaddexp(0, (1 - 2 * right) * Calibration(*line).faded(errors).corrected(odds)).sum()
        return float(log_loss + (((line - usual) / _PRIOR_DEVIATIONS) ** 2).sum() / 2)

    return minimize(loss, usual, bounds=[(0.05, 2), (-10, 10)]).x


def _misses(trials: Array) -> float:
    """The groups that gave a wrong strand. Pairs of reads mostly do in any case, so they would only add noise."""
    sizes, _, right = trials
    return float((1 - right[sizes > 2]).sum())


def _spread(laws: Laws, consensus: Consensus, pairs: list[Pair], misses: float, threads: Threads) -> float:
    """The spread at which simulated reads miss as many strands as the real ones did. Misses rise about linearly."""

    def simulated(spread: float) -> float:
        channel = Channel(None, laws, Calibration(spread=spread))
        rng = np.random.default_rng(0)
        copies = [Pair(strand, channel._reads(strand, len(reads), rng)) for strand, reads in pairs * _COPIES]
        return _misses(_trials(consensus, copies, threads)) / _COPIES

    at_zero = simulated(0)
    slope = max(simulated(_TRIAL_SPREAD) - at_zero, 0) / _TRIAL_SPREAD
    # The count is about normal, with a variance that is its mean. Weigh what it says against the prior.
    variance = max(misses, at_zero, 1)
    precision = slope**2 / variance + 1 / _PRIOR_SPREAD**2
    pull = slope * (misses - at_zero) / variance + UNTESTED.spread / _PRIOR_SPREAD**2
    return float(np.clip(pull / precision, 0, _MOST_SPREAD))


def _calibrate(laws: Laws, pairs: list[Pair], threads: Threads) -> Calibration:
    """The calibration of these laws, from unseen pairs: those of them that have the commonest length."""
    if not pairs:
        return UNTESTED
    length = int(np.bincount([len(pair.strand) for pair in pairs]).argmax())
    pairs = [pair for pair in pairs if len(pair.strand) == length]
    consensus = Consensus(Channel(None, laws, Calibration()), length)
    trials = _trials(consensus, pairs, threads)
    _, odds, right = trials
    slope, shift = _regression(odds, right, consensus.errors)
    return Calibration(slope, shift, _spread(laws, consensus, pairs, _misses(trials), threads))


def _thinned(pairs: list[Pair], most_letters: int) -> list[Pair]:
    """Evenly spaced pairs, whose strands have about so many letters at most."""
    letters = sum(len(pair.strand) for pair in pairs)
    return pairs[:: max(math.ceil(letters / most_letters), 1)]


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
    pairs = _thinned(pairs, MOST_LETTERS)

    held_out = pairs[_HELD_OUT - 1 :: _HELD_OUT]
    seen = [pair for index, pair in enumerate(pairs) if (index + 1) % _HELD_OUT]
    explained = fit.step(seen, FEW_READS)
    advice = "are the strands and the clusters in the same order, with empty clusters kept, and in the same direction?"
    complaint = f"only {explained:.0%} of the reads resemble their strands; {advice}"
    if explained < _LEAST_EXPLAINED:
        raise ValueError(complaint)
    if explained < _FEW_EXPLAINED:
        warnings.warn(complaint, stacklevel=3)
    for _ in range(EARLY_STEPS - 2):
        fit.step(seen, FEW_READS)
    fit.step(seen, MOST_READS)
    calibration = _calibrate(fit.factors.laws(), _thinned(held_out, _MOST_HELD_LETTERS), fit.threads)
    for _ in range(LATE_STEPS):
        fit.step(pairs, MOST_READS)
    return fit.channel(calibration)


def _fit_to_lengths(factors: Factors, sizes: list[int], length: int) -> None:
    """Lone reads show their slips only in how many have the commonest length, and their substitutions not at all."""
    level = np.bincount(sizes).max() / (len(sizes) + 1)
    slips = np.geomspace(_MOST_SLIPS, 1e-6, 200)
    rate = float(np.interp(level, i0e(slips * length), slips))  # the chance that two Poisson counts are equal
    factors.rescale(rate, max(rate / 2, _LEAST_SUBSTITUTION))


def _drafted(consensus: Consensus, reads: list[str]) -> tuple[Pair, bool]:
    """The reads with their strand, and whether that is settled.

    It may have another length, or else the channel would bend to a wrong one.
    """
    some = reads[:_DRAFTED_READS]
    draft = Draft(consensus, some)
    if draft.doubts_length:
        return Pair(any_length(consensus, some, draft).found.strand, reads), False
    return Pair(draft.found.strand, reads), doubt_of(draft.found) < _SETTLED


def _fit_to_drafts(fit: _Fit, clusters: list[list[str]], length: int) -> Channel:
    """Find the strands under the channel so far, fit the channel to them, and repeat."""
    usable = [reads for reads in map(Consensus(first_guess(), length).usable, clusters) if reads]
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
    settled: list[Pair] = []
    for steps in DRAFTS if chosen else ():
        drafts = fit.threads.each(partial(_drafted, Consensus(fit.channel(Calibration()), length)), chosen)
        pairs = settled + [pair for pair, _ in drafts]
        settled += [pair for pair, is_settled in drafts if is_settled]
        chosen = [pair.reads for pair, is_settled in drafts if not is_settled]
        for most_reads in steps:
            fit.step(pairs, most_reads, len(SHAPES) if has_depth else 1)
    return fit.channel(UNTESTED if has_depth else SHALLOW)


def _matched(strands: object, clusters: object) -> tuple[object, object]:
    """Two dicts as lists in the same order. A strand with no cluster gets an empty one."""
    known = by_label(strands)
    groups = by_label(clusters)
    if known is None or groups is None:
        return strands, clusters
    renamed = under_strands(known, groups)
    unknown = [label for label in renamed if label not in known]
    if unknown:
        raise ValueError(f"{len(unknown)} cluster(s) have no strand of their name, such as {unknown[0]!r:.40}")
    return list(known.values()), [renamed.get(label, []) for label in known]


def _hashes(groups: list[list[str]]) -> set[int]:
    return {zlib.crc32(read.encode()) for group in groups for read in group}


def has_seen(channel: Channel, groups: list[list[str]]) -> bool:
    """Whether it was fitted to many of these very reads, with no strands to hold it to the truth."""
    return bool(channel._seen) and 4 * len(_hashes(groups).intersection(channel._seen)) > len(channel._seen)


def fit_channel(
    strands: Strands | None,
    clusters: Clusters,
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
    written, read = _matched(strands, clusters)
    groups = as_clusters(read)
    classes = whole(classes, "classes", 1, MAX_CLASSES)
    if (strands is None) == (length is None):
        raise ValueError("give either the strands, or None and their length")
    known = [] if strands is None else as_strands(written)
    if strands is not None and len(known) != len(groups):
        raise ValueError(
            f"there are {len(known)} strands and {len(groups)} clusters; each strand needs a cluster, even an empty one"
        )
    steps = sum(map(len, DRAFTS)) if strands is None else EARLY_STEPS + LATE_STEPS
    shown = boolean(progress, "progress")
    with (
        Threads.asked(threads) as pool,
        progress_bar(shown, total=steps, desc="fitting the channel", unit="step") as bar,
    ):
        fit = _Fit(classes, pool, bar)
        if strands is None:
            fitted = _fit_to_drafts(fit, groups, as_length(length))
            fitted._seen = tuple(heapq.nsmallest(_SKETCH, _hashes(groups)))
            return fitted
        return _fit_to_strands(fit, known, groups)
