"""Primers: the known letters at the two ends of a strand. They tell its pool, its direction and where it starts."""

from statistics import median
from typing import NamedTuple

from Bio.Align import PairwiseAligner

from .letters import as_read, turned

SHORTEST, LONGEST = 10, 200  # limits: letters in a primer
_PENALTY = 1.5  # of an edit, where a match scores 1
_LEAST_SCORE = 0.4  # for each letter of a primer. That allows an edit in every five, or half of it to be cut off
_USUAL_SCORE = 0.55  # the median of real finds is above this, and that of chance ones is below
_JUDGED = 300  # reads, from which a fault is named

# A primer may lie anywhere in a read, and hang over the read's start. So these gaps at the ends cost nothing.
_ALIGNER = PairwiseAligner(mode="global", match_score=1, mismatch_score=-_PENALTY, gap_score=-_PENALTY)
_ALIGNER.end_deletion_score = 0
_ALIGNER.left_insertion_score = 0


class Cut(NamedTuple):
    """What lies between the primers of a read, in its strand's direction."""

    letters: str
    score: float  # of the worse primer, for each of its letters


def _score(primer: str, read: str) -> float:
    """Of its best place, for each of its letters."""
    if primer in read or not read:
        return float(primer in read)
    return float(_ALIGNER.score(read, primer)) / len(primer)


def _end(primer: str, read: str) -> int:
    """Where its best place ends."""
    if primer in read:
        return read.index(primer) + len(primer)
    in_read, in_primer = _ALIGNER.align(read, primer)[0].coordinates
    return int(in_read[in_primer.argmax()])


class Primers(NamedTuple):
    """A strand is written as `front`, its own letters, and `back`."""

    front: str
    back: str

    @property
    def show_direction(self) -> bool:
        """Whether they differ from those of a reversed read."""
        return self.front != turned(self.back)

    def cut(self, read: str) -> Cut | None:
        """None unless the read has both, in either direction. The back one is sought as the reversed read's front."""
        ways = [(read, turned(read)), (turned(read), read)]
        behind = turned(self.back)
        exact = [(way, other) for way, other in ways if self.front in way and behind in other]
        score, way, other = max((self._worse(way, other), way, other) for way, other in exact or ways)
        if score < _LEAST_SCORE:
            return None
        return Cut(way[_end(self.front, way) : len(way) - _end(behind, other)], score)

    def _worse(self, way: str, other: str) -> float:
        front = _score(self.front, way)
        return min(front, _score(turned(self.back), other)) if front >= _LEAST_SCORE else front

    def fault(self, reads: list[str]) -> str:
        """The likely reason why these reads seldom have both."""
        sample = reads[:: len(reads) // _JUDGED + 1]
        front, back = self
        for other in Primers(front, turned(back)), Primers(back, front), Primers(turned(front), back):
            if other != self and are_real([cut for read in sample if (cut := other.cut(read)) and cut.letters]):
                ways = other, (turned(other.back), turned(other.front))
                either = ", or reversed, ".join(map(" and then ".join, ways))
                return f"they have {either}; give the pair that stands in the written strand"

        def is_there(primer: str) -> bool:
            scores = (max(_score(primer, read), _score(primer, turned(read))) for read in sample)
            return any(score > (1 + _USUAL_SCORE) / 2 for score in scores)

        if is_there(front) and is_there(back):
            return "each is in some reads, but never with the other. Are they one pair, and are paired reads merged?"
        if is_there(front) or is_there(back):
            return f"only the {'front' if is_there(front) else 'back'} one is there. Is the other wrong, or cut off?"
        return "neither is there in full. Are they this run's primers, and are they still on the reads?"


def are_real(cuts: list[Cut]) -> bool:
    """Whether these finds are better than chance ones, of which a large run has a few."""
    return bool(cuts) and median(cut.score for cut in cuts) >= _USUAL_SCORE


def as_primers(value: object) -> Primers | None:
    """The argument `primers`."""
    if value is None:
        return None
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"primers must be a pair, (front, back), got {value!r:.60}")
    primers = Primers(as_read(value[0], "the front primer"), as_read(value[1], "the back primer"))
    if "N" in "".join(primers):
        raise ValueError(f"primers must hold only A, C, G and T, and no degenerate letters; got {value!r:.80}")
    if not all(SHORTEST <= len(primer) <= LONGEST for primer in primers):
        raise ValueError(f"each primer must have from {SHORTEST} to {LONGEST} letters, got {value!r:.80}")
    return primers
