"""The rival explanations of one cluster: two strands, two directions, another length, and a shared error.

A draft is a first strand for some reads. Its neighbours say what else the reads may be. This finds the strands that the
explanations involve, and the likelihood of the reads under each. reconstruction.py weighs them.
"""

import math
from itertools import compress
from statistics import median_low
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein
from scipy.special import logsumexp

from repeatlab._util.bits import Array

from .consensus import MOST_READS, STRAY, Consensus, doubt_of, log_everything, odds, shuffled
from .letters import MAX_LENGTH, joined, to_text, turned
from .variants import EDITS, SHARED, SHARES, log_error, mixtures, read_ratios

MOST_COUNTED = 1000  # a limit: the reads of a cluster that are sorted into strands and directions
_OTHER_LENGTH = 40  # a length that seems so much likelier is searched. A right one is doubted at most once in so many
_CLEAR = 5  # a read carries a variant that makes it so much likelier
_LEAST_SHARE = 0.15  # of the reads. A smaller group does not sway the search
_STRETCH = 8  # letters, of whose variants only the best counts
_MOST_GAIN = 8  # of log-likelihood, that one stretch counts for
_STRONG = 17  # and that all must give, to split the reads in two
_MOST_STEPS = 8  # from one length to the next
_MOST_FAMILIES = 64
_FOUNDERS = 4  # a family forms around the soundest of so many reads
_UNRELATED = 0.36  # edits for each letter. Between uniform strands there are over 0.5
_DEVIATIONS = 4  # by which two reads of one strand may be farther apart than usual
_SEPARATE_EDITS = 3  # beside a gap, that make two strands of what would be one with an error
_BLUR = 2  # letters at each side of a gap, among which its place is not trusted
_TINY = 1e-300


class Draft:
    """The likeliest strand of the consensus's length, from shuffled reads: those of a plausible length, if any."""

    def __init__(self, consensus: Consensus, cluster: list[str]) -> None:
        self.consensus = consensus
        self.reads = ([read for read in cluster if len(read) in consensus.lengths] or cluster)[:MOST_READS]
        self.found = consensus.search(self.reads)
        self.text = to_text(self.found.strand)
        is_stray = (self.found.memberships.sum(1) < 0.5).tolist()
        self.support = is_stray.count(False)
        laws = (*consensus.channel._steady_laws, consensus.model.zones)
        self._ratios = read_ratios(self.found.strand, *laws, *joined(self.reads), self.found.memberships)
        self.shared, shorter, longer, self._likeliest = mixtures(self._ratios, self.found.strand)
        # The evidence for one letter less and one more, over that for this length. Where the reads leave several
        # letters in doubt, each such strand is also the neighbour of this one's rivals.
        overlap = 1 + math.sqrt(shorter) * math.sqrt(longer)
        self.other_lengths = {-1: 4 * shorter / overlap, 1: longer / 4 / overlap}
        strays = set(compress(self.reads, is_stray))
        self._unexplained = [read for read in cluster if read in strays or len(read) not in consensus.usual_lengths]
        is_unexplained = 2 * len(self._unexplained) >= len(cluster)
        self.doubts_length = is_unexplained or max(self.other_lengths.values()) > _OTHER_LENGTH

    @property
    def confidence(self) -> float:
        """If the reads are independent copies of one strand of this length. A lone read shares no errors."""
        doubt = doubt_of(self.found) if len(self.reads) > 1 else self.consensus.lone_doubt(self.found, self.reads[0])
        return self.consensus.confidence(doubt, self.consensus.errors if self.support > 1 else 0)

    @property
    def log_evidence(self) -> float:
        """The likelihood of the reads, averaged over all strands of this length, over that of their being strays."""
        return log_everything(self.found) - len(self.text) * math.log(4) - len(self.reads) * math.log(STRAY)

    def dissenters(self) -> list[str]:
        """The reads that the strand does not explain; or if those are few, the ones that share a variant."""
        unexplained = self._unexplained
        carries = self._ratios[:, self._likeliest] > _CLEAR
        if len(unexplained) > 1 or not max(1, _LEAST_SHARE * self.support) < np.count_nonzero(carries) < self.support:
            return unexplained
        # Reads of a second strand, or with a gap, agree on further variants. If the draft is a blend, so do the others.
        logs = np.log(self._ratios + 1e-30)
        gains = np.maximum(logs[carries].sum(0), logs[~carries].sum(0)) - math.log(logs.shape[1])
        by_stretch = np.maximum.reduceat(gains, np.arange(0, len(gains), _STRETCH * EDITS))
        is_split = by_stretch.clip(0, _MOST_GAIN).sum() > _STRONG
        return list(compress(self.reads, carries)) if is_split else unexplained


def any_length(consensus: Consensus, reads: list[str], *known: Draft) -> Draft:
    """The draft of the length that these reads suggest. It climbs from their median, or from a known draft."""
    drafts = {len(draft.text): draft for draft in known}
    length = consensus.length_behind(median_low(map(len, reads)))
    for _ in range(_MOST_STEPS):
        if length not in drafts and 1 <= length <= MAX_LENGTH:
            drafts[length] = Draft(consensus.at(length), reads)
        best = max(drafts.values(), key=lambda draft: draft.log_evidence)
        for step in best.other_lengths:  # what was searched needs no estimate
            if len(best.text) + step in drafts:
                best.other_lengths[step] = odds(drafts[len(best.text) + step].log_evidence - best.log_evidence)
        step = max(best.other_lengths, key=best.other_lengths.__getitem__)
        if best.other_lengths[step] <= 1:
            break
        length = len(best.text) + step
    return best


class Case(NamedTuple):
    """What one cluster says. Likelihoods are logarithms, over that of its being one strand of the given length."""

    strand: str
    confidence: float  # if it is that
    support: int
    lengths: dict[int, float]  # the likelihood of other lengths, by how much longer they are
    shared: Array  # [0, share]: that of an error which has one of SHARES; [1, share]: that of this strand's being one
    votes: int  # the reads of this strand,
    rivals: int = 0  # those of the next,
    reverse: int = 0  # and those of its reverse complement
    contenders: float = 1  # the other strands, each counted by half for every read that it has less than the next


def _families(consensus: Consensus, reads: list[str]) -> list[list[str]]:
    """Groups of reads that resemble each other, with the largest usable one first."""
    families: list[list[str]] = []
    while reads and len(families) < _MOST_FAMILIES:
        first = min(reads[:_FOUNDERS], key=lambda read: read.count("N") + abs(len(read) - consensus.length))
        kin = _resembling(consensus, first, set(reads))
        families.append([read for read in reads if read in kin])
        reads = [read for read in reads if read not in kin]
    return sorted(families, key=lambda family: (not consensus.can_use(family), -len(family)))


def _resembling(consensus: Consensus, one: str, reads: set[str]) -> set[str]:
    """The reads that could be of the same strand as this one, if either may have a gap."""
    usual = 2 * consensus.errors
    most = usual + _DEVIATIONS * math.sqrt(usual)
    kin = set()
    for read in reads:
        edits = Levenshtein.distance(one, read) - abs(len(one) - len(read))
        if edits <= most or edits - read.count("N") <= _UNRELATED * min(len(one), len(read)):
            kin.add(read)
    return kin


def _mended(read: str, guide: str, gap: int) -> str:
    """The read, made `gap` letters longer at the place where it differs so from the guide, with N around there."""
    wanted = "insert" if gap > 0 else "delete"
    places = [edit.src_pos for edit in Levenshtein.editops(read, guide) if edit.tag == wanted]
    spans = list(zip(places, places[abs(gap) - 1 :], strict=False))
    if not spans:
        return read
    first, last = min(spans, key=lambda span: span[1] - span[0])
    start, end = max(first - _BLUR, 0), min(last + 1 + _BLUR, len(read))
    return read[:start] + "N" * (end - start + gap) + read[end:]


def _case(draft: Draft, votes: int, free: Draft) -> Case:
    """The draft against all its neighbours, and against the draft of any length for the same reads."""
    lengths = {step: math.log(ratio + _TINY) for step, ratio in draft.other_lengths.items()}
    if len(free.text) != len(draft.text):
        lengths[len(free.text) - len(draft.text)] = free.log_evidence - draft.log_evidence
    slope = draft.consensus.calibration.faded(draft.consensus.errors).slope  # the laws are too sure of a length too
    lengths = {change: min(log, slope * log) for change, log in lengths.items()}
    return Case(draft.text, draft.confidence, draft.support, lengths, draft.shared, votes)


def _gap_case(drafts: list[Draft], other: Draft, reads: list[str]) -> Case:
    """Some reads have the length of these drafts, and some that of the other. Either group may share an error."""
    consensus = drafts[0].consensus
    others = consensus.log_likelihoods(other.found.strand, reads[:MOST_READS])

    def mixed(draft: Draft) -> Array:
        """The likelihood if the other has none of the molecules, and if it has each of SHARES."""
        own = consensus.log_likelihoods(draft.found.strand, reads[:MOST_READS])
        between = np.logaddexp(np.log1p(-SHARES[:-1, None]) + own, np.log(SHARES[:-1, None]) + others)
        return np.r_[own.sum(), between.sum(1), others.sum()]

    length = len(drafts[0].text)
    change = len(other.text) - length
    priors = np.r_[0, np.log(SHARED) + log_error(change, length)]
    logs, draft = max(((mixed(draft), draft) for draft in drafts), key=lambda pair: logsumexp(pair[0] + priors))
    logs -= logs[0]
    # If the other is the strand, then it is the reads of this one that share an error.
    as_other = logsumexp(logs[-2:0:-1] + np.log(SHARED[:-1])) + log_error(-change, length)
    breadth = math.log1p(doubt_of(other.found)) - math.log1p(doubt_of(draft.found))
    case = _case(draft, len(reads), any_length(consensus, draft.reads, draft) if draft.doubts_length else draft)
    shared = np.array([np.logaddexp(draft.shared[0], logs[1:] + log_error(change, length)), draft.shared[1]])
    # The error is there whatever the length, so it raises the likelihood of the draft's other lengths too.
    lengths = {step: log + logsumexp(logs + priors) for step, log in case.lengths.items()}
    lengths[change] = float(np.logaddexp(logs[-1], as_other)) - change * math.log(4) + breadth
    return case._replace(lengths=lengths, shared=shared)


def _split(reads: list[str], one: Draft, other: Draft) -> tuple[list[str], list[str]]:
    """The reads that are nearer to one draft, and those that are nearer to the other."""
    leads = [Levenshtein.distance(read, other.text) - Levenshtein.distance(read, one.text) for read in reads]
    pairs = list(zip(reads, leads, strict=True))
    return [read for read, lead in pairs if lead >= 0], [read for read, lead in pairs if lead < 0]


def _two_kinds(consensus: Consensus, reads: list[str], free: Draft) -> list[tuple[Draft, list[str]]]:
    """Two groups and their drafts, with that nearer to the given length first, or else the larger; or no groups."""
    dissenters = free.dissenters()
    change = abs(len(free.text) - consensus.length)
    if not dissenters and change > 1:
        dissenters = [read for read in reads if 2 * abs(consensus.length_behind(len(read)) - consensus.length) < change]
    groups = _split(reads, free, any_length(consensus, dissenters)) if dissenters else ([], [])
    kinds = [(any_length(consensus, group), group) for group in groups if all(groups)]
    return sorted(kinds, key=lambda kind: (abs(len(kind[0].text) - consensus.length), -len(kind[1])))


def _family_case(consensus: Consensus, reads: list[str]) -> Case:
    """The case of reads that resemble each other. They may still be of two similar strands, or some may have a gap."""
    length = consensus.length
    draft = Draft(consensus, reads)
    if not draft.doubts_length and len(draft.dissenters()) < 2:
        return _case(draft, len(reads), draft)
    free = any_length(consensus, reads, draft) if draft.doubts_length else draft
    kinds = _two_kinds(consensus, reads, free)
    if not kinds:
        return _case(draft, len(reads), free)
    (main, kept), (other, rest) = kinds

    noise = -math.log2(main.confidence * other.confidence + _TINY)  # about the wrong letters in the two drafts
    separate = Levenshtein.distance(main.text, other.text) - abs(len(main.text) - len(other.text)) - noise
    if round(separate) >= _SEPARATE_EDITS and min(len(kept), len(rest)) > 1:
        chosen = main if len(main.text) == length else Draft(consensus, kept)
        return _case(chosen, len(kept), main)._replace(rivals=len(rest))

    gap = length - len(other.text)
    if abs(gap) < 2 or len(rest) < 2 or 2 * abs(len(main.text) - length) >= abs(gap):
        return _case(draft, len(reads), free)
    mended = Draft(consensus, kept + [_mended(read, main.text, gap) for read in rest[:MOST_READS]])
    return _gap_case([mended, draft], other, reads)


def examine(consensus: Consensus, cluster: list[str]) -> Case:
    """The likeliest strand of a cluster, and all that speaks against it."""
    length = consensus.length
    reads = [read for read in shuffled(cluster)[:MOST_COUNTED] if length <= 2 * len(read) <= 4 * length]
    family, *others = _families(consensus, reads) or [[]]
    if not consensus.can_use(family):
        sizes = [len(read) for read in family or shuffled(cluster)]
        lengths = {consensus.length_behind(median_low(sizes)) - length: math.inf} if sizes else {}
        return Case("", 0.0, 0, lengths, np.zeros((2, len(SHARES))), 0)
    is_reverse = [_resembling(consensus, family[0], {turned(other[0])}) for other in others]
    reverse = sum(len(other) for other, flipped in zip(others, is_reverse, strict=True) if flipped)
    rivals = [len(other) for other, flipped in zip(others, is_reverse, strict=True) if not flipped]
    case = _family_case(consensus, family)
    most = max([case.rivals, *rivals])
    contenders = sum(2.0 ** (size - most) for size in [case.rivals, *rivals] if size)
    return case._replace(rivals=most, reverse=reverse, contenders=max(contenders, 1))
