"""How reads find each other. Shared short words propose pairs, and edit distances join those into *families*.

A family's reads are alike, but may be of several strands that differ in a few letters, such as an index. So it is
split if its reads disagree in more places than noise explains.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist, cpdist, extract, extractOne
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from repeatlab._util.bits import Array

from .letters import joined, turned

# Edits for each letter, up to which two reads are joined. Unrelated strands are over twice as far apart, so a chimera,
# which is part one strand and part another, cannot join those two.
NEAR = 0.24
_WORD_SIZES = 6, 16  # the range of the letters in a word
_WORDS = 40  # about so many of a read's words are kept
_MIXER = np.uint32(0x9E3779B1)  # odd, so that different words keep different hashes
_BATCH = 2**14  # reads, or pairs of them, that are worked on at once
_JUDGES = 12  # reads of a family, among which its centre is sought
_SAMPLE = 300  # reads or families, from which a pool is judged
_VARIED = 0.1  # a place varies if this share of the reads differ there, beyond noise and chance
_HOTTEST = 5  # the errors of a long repeat all show at one place, which so gets this many times the usual
_GAP = 4  # such places are one stretch if they are so close
_FEW_EDITS = 3  # a signature that is so far from all others is no error
_CLEAN = 0.5  # edits in a read. With fewer, a lone read is believed,
_INDEXED = 12  # if its family has so many reads
# A family splits if it varies in far more places than a read has edits: so many times more.
_CAUTION = 3  # Copies of one faulty molecule look like a strand too. But a pool may be seen to have an index,
_INDEX = 16  # from places that vary within so many letters,
_MANY_SPLIT = 0.2  # in families that hold this share of its reads. Then just more places are enough


def _proposed(reads: list[str], length: int) -> Array:
    """[2, pair]: reads that are neighbours among those which share a word. Few words are shared by chance."""
    size = int(np.clip(math.ceil(math.log(len(reads) * length, 4)) + 1, *_WORD_SIZES))
    size = max(min(size, length // 3), 1)
    keys = []
    for first in range(0, len(reads), _BATCH):
        letters, ends = joined(reads[first : first + _BATCH])
        starts = max(len(letters) - size + 1, 0)
        words: Array = np.zeros(starts, np.uint32)
        for offset in range(size):
            words = words << 2 | letters[offset : offset + starts] & 3
        hashes = (words + np.uint32(1)) * _MIXER
        kept = np.flatnonzero(hashes < 2.0**32 * _WORDS / length)  # all reads keep the same words
        owners = np.searchsorted(ends, kept, side="right")
        is_whole = kept + size <= ends[owners]
        keys.append((hashes[kept].astype(np.uint64) << 32 | (first + owners).astype(np.uint64))[is_whole])
    ordered = np.sort(np.concatenate(keys))
    shared = np.flatnonzero(np.diff(ordered >> 32) == 0)
    pairs = np.sort(ordered[shared] << 32 | ordered[shared + 1] & 0xFFFFFFFF)
    distinct = pairs[np.diff(pairs, prepend=pairs[:1] + 1) != 0]
    return np.array(np.divmod(distinct, 2**32), np.int64)


def _links(reads: list[str], length: int) -> Array:
    """The proposed pairs that are near."""
    pairs = _proposed(reads, length)
    texts = np.array(reads, object)
    most = int(NEAR * length)
    links = [pairs[:, :0]]
    for first in range(0, pairs.shape[1], _BATCH):
        some = pairs[:, first : first + _BATCH]
        links.append(some[:, cpdist(*texts[some], scorer=Levenshtein.distance, score_cutoff=most) <= most])
    return np.hstack(links)


def families(copies: Counter[str], length: int, oriented: bool) -> Iterator[list[str]]:
    """Unless the reads are `oriented`, each may be reversed. A family then takes the direction of most of its reads."""
    reads = sorted(copies)
    count = len(reads)
    nodes = reads if oriented else reads + [turned(read) for read in reads]
    links = _links(nodes, length)
    if not oriented:  # every family has a mirror image
        links = np.hstack([links, (links + count) % len(nodes)])
    graph = sparse.coo_array((np.ones(links.shape[1], bool), tuple(links)), (len(nodes), len(nodes)))
    _, labels = connected_components(graph, directed=False)
    as_given = np.bincount(labels[:count], [copies[read] for read in reads], labels.max() + 1)
    members: dict[int, list[str]] = {}
    for index, read in enumerate(reads):
        node = max(range(index, len(nodes), count), key=lambda node: (as_given[labels[node]], -labels[node]))
        members.setdefault(labels[node], []).extend([nodes[node]] * copies[read])
    yield from members.values()


def edits_in_a_read(groups: Iterable[list[str]]) -> float:
    """Roughly: half the mean distance from a read to the nearest other of its family."""
    places = [(read, family) for family in groups if len(family) > 1 for read in family]
    sample = places[:: len(places) // _SAMPLE + 1]
    nearest = [extract(read, family, scorer=Levenshtein.distance, limit=2)[1][1] for read, family in sample]
    return float(np.mean(nearest)) / 2 if nearest else 0.0


def _pieces(centre: str, read: str) -> dict[int, str]:
    """What the read has in place of each letter of the centre, wherever that is something else."""
    pieces: dict[int, str] = {}
    for edit in reversed(list(Levenshtein.editops(centre, read))):
        place = edit.src_pos
        letter = "" if edit.tag == "delete" else read[edit.dest_pos]
        pieces[place] = letter + pieces.get(place, centre[place : place + 1]) if edit.tag == "insert" else letter
    return pieces


def _varying(changes: list[dict[int, str]], length: int, noise: float) -> list[int]:
    """The places at which many reads differ from the commonest piece, and at least two of them agree."""
    found: dict[int, Counter[str]] = defaultdict(Counter)
    for pieces in changes:
        for place, piece in pieces.items():
            found[place][piece] += 1
    reads = len(changes)
    usual = np.median([found[place].total() if place in found else 0 for place in range(length)])
    least = _VARIED * reads + max(2 * reads * noise / length, _HOTTEST * usual) + math.sqrt(reads) / 2
    places = []
    for place, counts in found.items():
        first, second, *_ = sorted([reads - counts.total(), *counts.values()], reverse=True)
        if second > 1 and reads - first >= least:
            places.append(place)
    return sorted(places)


def _founders(signatures: list[str], error_rate: float, believes_lone: bool) -> list[str]:
    """The signatures that stand for strands. One that an error in a far commoner one would explain does not."""
    counts = Counter(signatures)
    founders: list[str] = []
    least_apart = 0.0  # for a lone signature: as far as strands usually are, up to a few edits
    for signature, count in counts.most_common():
        if count == 1 and (not believes_lone or len(founders) < 2):
            break
        if count == 1 and not least_apart:
            least_apart = min(2 * edits_in_a_read([founders]), _FEW_EDITS)
        nearest, edits, _ = extractOne(signature, founders, scorer=Levenshtein.distance) or ("", math.inf, 0)
        is_error = edits < _FEW_EDITS and count < _HOTTEST * error_rate * counts[nearest]
        if not is_error and edits >= round(least_apart):
            founders.append(signature)
    return founders


def strands_of(reads: list[str], noise: float, has_index: bool) -> list[list[str]]:
    """A family's reads, by their letters where it varies: their *signatures*. `noise` is `edits_in_a_read`."""
    if len(reads) < 4 or len(set(reads)) == 1:
        return [reads]
    judges = reads[:: math.ceil(len(reads) / _JUDGES)]
    centre = judges[cdist(judges, judges, scorer=Levenshtein.distance).sum(1).argmin()]
    changes = [_pieces(centre, read) for read in reads]
    places = _varying(changes, len(centre), noise)
    together = max((bisect_left(places, place + _INDEX) - rank for rank, place in enumerate(places)), default=0)
    if max(len(places) / _CAUTION, together * has_index) < 1 + math.floor(noise):
        return [reads]
    between = (range(a, b) for a, b in pairwise(places) if b - a <= _GAP)
    spanned = sorted({place + step for place in places for step in (-1, 0, 1)}.union(*between) - {-1})
    signatures = ["".join(pieces.get(at, centre[at : at + 1]) for at in spanned) for pieces in changes]

    believes_lone = noise < _CLEAN and len(reads) >= _INDEXED and len(places) > 2
    founders = _founders(signatures, noise / len(centre), believes_lone)
    if len(founders) < 2:
        return [reads]
    clusters: dict[str, list[str]] = {signature: [] for signature in founders}
    for read, signature in zip(reads, signatures, strict=True):
        is_founder = signature in clusters
        nearest = signature if is_founder else extractOne(signature, founders, scorer=Levenshtein.distance)[0]
        clusters[nearest].append(read)
    return list(clusters.values())


def grouped(reads: Iterable[str], length: int, oriented: bool = True) -> Iterator[list[str]]:
    """The reads by strand, in an order that depends only on what they are."""
    copies = Counter(reads)
    found = [sorted(family) for family in families(copies, length, oriented)] if copies else []
    noise = edits_in_a_read(found)
    sample = found[:: len(found) // _SAMPLE + 1]
    split = sum(len(family) for family in sample if len(strands_of(family, noise, has_index=True)) > 1)
    has_index = split >= _MANY_SPLIT * sum(map(len, sample))
    return (cluster for family in found for cluster in strands_of(family, noise, has_index))
