"""A code for a pool of strands, and its file (docs/formats.md).

It is the paper's plan. The file and its hash go through a Reed-Solomon code, whose words become strands. A pool has no
order at all, so each word carries its index, in place of a synchronisation string. Strands need no buffers.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from repeatlab._util import sealed
from repeatlab._util.bits import Array, Bits, from_numbers, to_numbers
from repeatlab._util.checks import MAX_MESSAGE_BITS
from repeatlab._util.display import Shown, Summary
from repeatlab._util.files import File, write_atomically
from repeatlab.codes.decoded import Decoded
from repeatlab.codes.evidence import Evidence
from repeatlab.codes.message import MOST_HASH, HashedMessage, padded_file
from repeatlab.codes.outer_parts import OuterReedSolomon
from repeatlab.core.parts import Part, Probability, Seed, Tally, require

from .channel_forms import MAX_BYTES, REAL_KEYS, ChannelLike, from_spec
from .channel_forms import channel as as_channel
from .clustering import Clustered, NoUsableReadError
from .consensus import Consensus
from .inner import Reading, StrandCode, read_either_way, read_strand
from .letters import Clusters, Strands, to_text
from .model import Channel
from .pools import Pool, clusters_for
from .primers import as_primers
from .reconstruction import length_complaint, over_clusters

FORMAT = "repeatlab-dna-code"
VERSION = 2  # a code without primers is still written as version 1
HASH_BITS = 64
MAX_STRANDS = 2**22  # a limit
LEAST_THRESHOLD = 0.5  # a strand of less confidence cannot erase another that claims its index
_OTHER_THRESHOLDS = 0.0, 0.5, 0.9, 0.99, 0.999  # tried in turn if the design's own fails
_REAL_KEYS = (*REAL_KEYS, "failure", "threshold", "reads", "target", "risk")


class Design(Part, frozen=True, tag="pool", omit_defaults=True):
    """Everything that defines a code, apart from its channel. reads[k] is the probability of k reads."""

    message_bytes: Annotated[int, Meta(ge=1, le=MAX_MESSAGE_BITS // 8)]
    hash_bits: Annotated[int, Meta(ge=HASH_BITS, le=MOST_HASH)]
    index_bits: Annotated[int, Meta(ge=1, le=32)]
    seed: Seed
    failure: Probability
    reads: Annotated[tuple[Probability, ...], Meta(min_length=2)]
    threshold: Probability  # a strand of less confidence is an erasure
    inner: StrandCode
    outer: OuterReedSolomon
    primers: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        require(as_primers(self.primers) == self.primers, "the primers must be in capitals")
        outer = self.outer
        require(outer.words <= min(2**self.index_bits, MAX_STRANDS), "there are too many strands")
        require(self.index_bits + outer.columns * outer.width == self.inner.word_bits, "a word does not fit its strand")
        require(8 * self.message_bytes + self.hash_bits <= outer.data_bits, "the file does not fit the outer code")


@dataclass(frozen=True, repr=False, eq=False)
class DecodedPool(Decoded):
    """The outcome of decoding a pool. `data` is None unless `ok`; `reason` then says why.

    `words` counts the strands that were written, `found` the clusters with a usable read, `failed` those of them that
    were too doubtful to use, and `corrected` the strands that the outer code restored or changed.
    """

    @property
    def report(self) -> str:
        """The outcome in one line."""
        outcome = "decoded" if self.ok else f"not decoded: {self.reason}"
        return (
            f"{outcome}; {self.words} strands written, {self.found} clusters read, {self.failed} doubtful, "
            f"{self.corrected} strands restored"
        )

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {name: value for name, value in super().summary().items() if name != "repositioned"}


class Code(Shown):
    """A code that stores a file in a pool of strands. Get one from `design` or `load_code`.

    Attributes
    ----------
    channel : Channel
    message_bytes : int
        The largest file that it carries.
    strands, length : int
        The strands that it writes, and the letters in each, without primers.
    primers : (str, str) or None
        What it writes before and after those letters.
    rate : float
        Bits of the file for each letter, with the indices, the parity and the hash counted.
    failure : float
        The probability of losing the file that it was designed to stay under.
    evidence : Evidence
        What stands behind that figure, as for a binary code.
    parts : Design
        What its file stores (docs/formats.md).

    Examples
    --------
    >>> code = dna.design("ids:0.01,0.01,0.01", message_bytes=100, length=60, reads=6, failure=0.1)
    >>> clusters = code.channel.transmit(code.encode(b"hello"), reads=6, rng=0)
    >>> code.decode(clusters[::-1]).data
    b'hello'
    """

    def __init__(self, channel: Channel, parts: Design, evidence: Evidence) -> None:
        self.channel = channel
        self.parts = parts
        self.evidence = evidence
        self.message_bytes = parts.message_bytes
        self.strands = parts.outer.words
        self.length = parts.inner.length
        self.rate = 8 * self.message_bytes / (self.strands * self.length)
        self.failure = parts.failure
        self.primers = parts.primers
        self._message = HashedMessage(8 * parts.message_bytes, parts.hash_bits, parts.outer.data_bits, parts.seed)

    def encode(self, data: bytes) -> Pool:
        """The strands for a file of any size up to `message_bytes`, between any primers.

        They are a list, which also has ``longest_run``, of one letter, and ``gc_range``, of the shares of G and C.
        """
        message = self._message.seal(*padded_file(data, 8 * self.message_bytes))
        indices = from_numbers(np.arange(self.strands)[:, None], self.parts.index_bits)
        words = np.hstack([indices, self.parts.outer.code().encode_bits(message)])
        front, back = self.primers or ("", "")
        return Pool(front + to_text(self.parts.inner.encode(word)) + back for word in words)

    def decode(
        self,
        clusters: Clusters | Strands | File,
        threads: int | None = None,
        *,
        channel: ChannelLike | None = None,
        progress: bool = True,
    ) -> DecodedPool:
        """Recover the file from a raw run, as `cluster` takes it; or from clusters, in any order.

        Strands may be missing, doubled or foreign. Where no primers show a cluster's direction, both are tried.
        The result has `ok`, and `data` or else a `reason`. A file is returned only if it matches its hash. With
        `channel`, the decoder assumes that channel instead of the design's.
        """
        consensus = Consensus(self.channel if channel is None else as_channel(channel), self.length)
        try:
            groups = clusters_for(clusters, self.length, self.primers, progress)
        except NoUsableReadError as fault:
            return self._assemble([], str(fault))
        layout = self.parts.inner.layout

        def read(cluster: list[str]) -> list[Reading]:
            reads = consensus.usable(cluster)
            if not reads:
                return []
            return [read_strand(consensus, layout, reads)] if is_oriented else read_either_way(consensus, layout, reads)

        is_oriented = not isinstance(groups, Clustered) or groups.oriented
        options = [some for some in over_clusters(read, groups, threads, progress) if some]
        return self._assemble(self._by_index(options), length_complaint(groups, consensus))

    def _index(self, strand: Array) -> int:
        (index,) = to_numbers(self.parts.inner.word_of(strand)[: self.parts.index_bits], self.parts.index_bits)
        return int(index)

    def _by_index(self, options: list[list[Reading]]) -> list[Reading]:
        """Where both directions of a cluster pass the checks, the one whose index is still free."""
        chosen = [some[0] for some in options if len(some) == 1]
        undecided = [[(self._index(one.strand), one) for one in some] for some in options if len(some) > 1]
        sure = (one for one in chosen if undecided and one.confidence >= LEAST_THRESHOLD)
        free = set(range(self.strands)) - {self._index(one.strand) for one in sure}
        while undecided:
            claimants = Counter(index for pair in undecided for index, _ in pair)
            remaining = []
            for pair in undecided:
                possible = [(index, one) for index, one in pair if index in free]
                if len(possible) == 2:
                    remaining.append(pair)
                elif possible:
                    free.discard(possible[0][0])
                    chosen.append(possible[0][1])
            if len(remaining) == len(undecided):  # no choice is forced, so fill an index that only one cluster can
                lone = [(index, one) for pair in remaining for index, one in pair if claimants[index] == 1]
                if not lone:
                    break
                owners = {index for index, _ in lone}
                remaining = [[entry for entry in pair if entry[0] in owners][:1] or pair for pair in remaining]
            undecided = remaining
        return chosen

    def _claims(self, readings: list[Reading]) -> dict[int, list[tuple[float, Bits]]]:
        """For each index, the confidence and the row of each strand that claims it, with the most confident first."""
        claims = defaultdict(list)
        for strand, confidence in sorted(readings, key=lambda reading: -reading.confidence):
            claims[self._index(strand)].append((confidence, self.parts.inner.word_of(strand)[self.parts.index_bits :]))
        return claims

    def _disputed(self, readings: list[Reading]) -> int:
        """The indices on which confident strands disagree."""
        claims = self._claims([reading for reading in readings if reading.confidence >= LEAST_THRESHOLD])
        return sum(_trusted(rivals, LEAST_THRESHOLD) is None for rivals in claims.values())

    def _attempts(self, readings: list[Reading]) -> Iterator[tuple[float, list[Bits | None]]]:
        """Thresholds, each with the rows for the outer code. None of them erases just what an earlier one did."""
        claims = self._claims(readings)
        tried = []
        for threshold in (self.parts.threshold, *_OTHER_THRESHOLDS):
            rows = [_trusted(claims.get(index, []), threshold) for index in range(self.strands)]
            erased = [row is None for row in rows]
            if erased not in tried:
                tried.append(erased)
                yield threshold, rows

    def _assemble(self, readings: list[Reading], complaint: str = "") -> DecodedPool:
        """The file from the strands that were read. A `complaint` is the likeliest cause of a failure."""
        tallies = []
        for threshold, rows in self._attempts(readings):
            doubtful = sum(reading.confidence < threshold for reading in readings)
            tally = Tally(found=len(readings), failed=doubtful)
            data = self.parts.outer.code().decode_bits(rows, tally)
            opened = None if data is None else self._message.open(data)
            if opened:
                return DecodedPool._from_tally(tally, self.strands, opened.message, "", opened.padded)
            tallies.append(tally)
        first = tallies[0]
        of_outer = first.reason.replace("words are missing", "words are missing, doubtful or disputed")
        reason = complaint or of_outer.replace("words", "strands") or "the file does not match its hash"
        if not complaint and not readings:
            reason = "there is no usable read"
        elif not complaint and 2 * self._disputed(readings) > self.strands:
            question = "is another file's pool mixed in, with like primers?"
            reason += f"; most indices are claimed by two strands, so {question}"
        elif not complaint and 2 * first.failed > first.found:
            reason += "; most clusters are doubtful, so they have too few reads, or are another code's"
        return DecodedPool._from_tally(first, self.strands, None, reason, False)

    def _file(self) -> bytes:
        content = {"format": FORMAT, "version": VERSION if self.primers else 1, "channel": self.channel.spec}
        content |= {"design": msgspec.to_builtins(self.parts), "evidence": msgspec.to_builtins(self.evidence)}
        return sealed.sealed(content)

    def save(self, path: File) -> None:
        """Write it to a file, which `load_code` reads. The pool cannot be decoded without it."""
        write_atomically(path, self._file())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and (self.channel, self.parts) == (other.channel, other.parts)

    def __hash__(self) -> int:
        return hash(self.parts)

    def summary(self) -> Summary:
        """The main facts, by name."""
        parts = self.parts
        return {
            "channel": self.channel.text,
            "message_bytes": self.message_bytes,
            "strands": self.strands,
            "length": self.length,
            **({"primers": " ".join(self.primers)} if self.primers else {}),
            "rate": self.rate,
            "mean reads": float(np.arange(len(parts.reads)) @ parts.reads),
            "strands with no read": parts.reads[0],
            "index bits": parts.index_bits,
            "check bits": parts.inner.checks,
            "parity strands": parts.outer.parity * parts.outer.blocks,
            "failure": self.failure,
            "evidence": str(self.evidence),
        }


def _trusted(claims: list[tuple[float, Bits]], threshold: float) -> Bits | None:
    """The first claim's row, unless it is doubtful or disputed. So a wrong strand costs two checks at most."""
    if not claims or claims[0][0] < threshold:
        return None
    _, row = claims[0]
    rivals = [other for confidence, other in claims[1:] if confidence >= max(threshold, LEAST_THRESHOLD)]
    return row if all(np.array_equal(other, row) for other in rivals) else None


def _from_content(content: sealed.Content) -> Code:
    design = msgspec.convert(content.get("design"), Design)
    evidence = msgspec.convert(content.get("evidence"), Evidence)
    return Code(from_spec(content.get("channel")), design, evidence)


def load_code(path: File) -> Code:
    """Read a DNA code that `Code.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Code

    Examples
    --------
    >>> code = dna.design("ids:0.01,0.01,0.01", message_bytes=100, length=60, reads=6, failure=0.1)
    >>> code.save("code.json")
    >>> dna.load_code("code.json") == code
    True
    """
    return sealed.load(path, FORMAT, VERSION, _REAL_KEYS, MAX_BYTES, "DNA code file", _from_content)
