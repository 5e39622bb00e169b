"""A first strand for some reads, and what its neighbours say of its length and of errors that the reads share."""

import math
from itertools import compress
from statistics import median_low

import numpy as np
from scipy.special import expit

from .consensus import MOST_READS, STRAY, Consensus, doubt_of, log_everything, log_odds, odds
from .letters import MAX_LENGTH, joined, to_text
from .variants import EDITS, mixtures, read_ratios

_OTHER_LENGTH = 40  # a length that seems so much likelier is searched. A right one is doubted at most once in so many
_CLEAR = 5  # a read carries a variant that makes it so much likelier
_LEAST_SHARE = 0.15  # of the reads. A smaller group does not sway the search
_STRETCH = 8  # letters, of whose variants only the best counts
_MOST_GAIN = 8  # of log-likelihood, that one stretch counts for
_STRONG = 17  # and that all must give, to split the reads in two
_MOST_STEPS = 8  # from one length to the next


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
        errors = self.consensus.errors if self.support > 1 else 0
        return float(expit(self.consensus.calibration.faded(errors).corrected(log_odds(doubt_of(self.found)))))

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
