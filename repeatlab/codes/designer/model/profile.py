"""The mutual-information profile: what a bit of a word can carry, as more and more of the word is known.

By the chain rule, I(X; Y) is the sum over the bits of I(bit; Y | the bits before it). The profile measures those
terms in small groups, so that any choice of levels can be priced without simulating it. Group i is the symbols from
CUTS[i] to CUTS[i + 1] of the word, in the order of `spread`. A symbol's bits are numbered by their *depth*, from 0.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from scipy.special import expit

from repeatlab._util.bits import Array
from repeatlab.core.trimming import Edges
from repeatlab.trellis.detector import Detector

from ...inner.multilevel import Runs, spread, symbol_bits
from ...inner.multistage import detector_for
from ..request import Simulation, Stream
from ..tails import unsent_buffers
from .modulation import channel_bits

# Guess: the shares of a word at which a level may end. They crowd at the start, where each known bit helps most.
CUTS = np.r_[0:4, 4:16:2, 16:48:4, 48:96:8, 96:192:16, 192:257:32] / 256
GROUPS = len(CUTS) - 1
# Measured: this loses the path of about one long word in a hundred, which only a profile can afford.
PROFILE_THRESHOLD = 1e-8
WIDEST_PASS = 700  # guess: cells per row; a wider first pass takes too long
SYMBOLS = 2**16  # guess: of the whole sample
WORDS = 4, 48  # guess: the range of its words
EDGE_RISK = 1e-5  # guess: it sets how many trimmed zeros are put back


def log_loss(llrs: Array) -> Array:
    """log2(1 + e^-L), for LLRs that are signed so that positive is right. Its mean is the entropy of the bit."""
    return np.log1p(np.exp(-llrs)) / math.log(2)


def entropy_left(llrs: Array) -> Array:
    """The entropy of a bit given its LLR, of either sign; less noisy than `log_loss`, which needs the bit."""
    size = np.abs(llrs)
    return log_loss(size) + size * expit(-size) / math.log(2)


class Profile(msgspec.Struct, frozen=True):
    """The information in a bit, and the cost of a pass. Index i means that the groups before i are known."""

    runs: Runs
    sparsest: int  # the lowest i at which a first pass is affordable
    first: list[list[float]]  # [i][j]: information in the first bit of a symbol of group j >= i
    later: list[list[float]]  # [i][depth]: information in that bit of group i, once its earlier bits are known
    width: list[float]  # [i]: cells per row, after the passes before it
    fresh: list[float]  # [i]: cells per row in a first pass


class _Curves(NamedTuple):
    """Three fields of `Profile`, as one word shows them."""

    first: Array
    later: Array
    width: Array


class _SampleWord:
    """A random word that has been sent. Its detector is told the true bits, as if by a genie."""

    def __init__(self, simulation: Simulation, runs: Runs, symbols: int, edges: Edges, index: int) -> None:
        rng = simulation.rng(Stream.PROFILE, index)
        self.symbols = symbols
        self.bits = symbol_bits(runs)
        self.cuts = (CUTS * symbols).astype(int)
        # Each symbol's value, as a leaf of the tree in trellis/detector.py.
        self.leaves = rng.integers(2**self.bits, 2 ** (self.bits + 1), symbols, dtype=np.uint8)
        y = simulation.channel.transmit(channel_bits(runs, self.leaves - 2**self.bits), rng)
        self.detector: Detector = detector_for(
            simulation.channel, runs, edges.trimmed(y), symbols, edges, 2 * WIDEST_PASS * symbols, PROFILE_THRESHOLD
        )

    @property
    def width(self) -> float:
        """Cells per row in the last pass."""
        return self.detector.cells / self.symbols

    def information(self, group: int, depth: int, stop: int) -> Array | None:
        """One pass: the information in the bit at this depth of each symbol, from this group's start to `stop`."""
        order = spread(self.symbols)
        known = order[: self.cuts[group]]
        asked = order[self.cuts[group] : stop]
        nodes = np.ones(self.symbols, np.uint8)
        nodes[known] = self.leaves[known]
        nodes[asked] = self.leaves[asked] >> (self.bits - depth)
        wanted = np.full(self.symbols, -1, np.int32)
        wanted[asked] = np.arange(len(asked))
        llrs = self.detector.llrs(nodes, wanted, len(asked))
        return None if llrs is None else 1 - entropy_left(llrs)

    def curves(self, sparsest: int) -> _Curves | None:
        """Learn one group after another, from this one on; None if the path is lost."""
        found = _Curves(np.zeros((GROUPS, GROUPS)), np.zeros((GROUPS, self.bits)), np.zeros(GROUPS))
        cuts = self.cuts
        for group in range(sparsest, GROUPS):
            for depth in range(self.bits):
                # A pass for first bits can serve all the later groups at once.
                gains = self.information(group, depth, cuts[group + 1] if depth else self.symbols)
                if gains is None:
                    return None
                found.later[group, depth] = gains[: cuts[group + 1] - cuts[group]].mean()
                if depth == 0:
                    totals = np.add.reduceat(gains, cuts[group:-1] - cuts[group])
                    found.first[group, group:] = totals / np.diff(cuts[group:])
                    found.width[group] = self.width
        return found


def measure_profile(simulation: Simulation, runs: Runs, symbols: int) -> Profile:
    """The profile of words of this many symbols."""
    channel = simulation.channel
    zeros = unsent_buffers(channel, runs, symbols, EDGE_RISK).window if channel.ones[0] == 0 else 0

    def word(index: int) -> _SampleWord:
        return _SampleWord(simulation, runs, symbols, Edges(zeros, zeros), index)

    # How few pilots can a first pass afford? Try ever fewer.
    fresh = np.full(GROUPS, np.inf)
    sparsest = GROUPS - 1
    for group in reversed(range(GROUPS)):
        probe = word(group)
        if probe.information(group, 0, stop=probe.cuts[group]) is not None:  # it asks for no bits, only for the width
            fresh[group] = probe.width
        # One pass may be wide by chance, so the one before it must be fairly wide too.
        if fresh[group] > WIDEST_PASS and fresh[min(group + 1, GROUPS - 1)] > WIDEST_PASS / 3:
            break
        sparsest = group

    words = simulation.afforded(np.clip(SYMBOLS // symbols, *WORDS))
    measured = simulation.threads.map(lambda index: word(GROUPS + index).curves(sparsest), range(words))
    curves = [found for found in measured if found is not None]
    if not curves:
        curves = [_Curves(np.zeros((GROUPS, GROUPS)), np.zeros((GROUPS, symbol_bits(runs))), np.zeros(GROUPS))]
    first, later, width = (np.mean(part, 0).tolist() for part in zip(*curves, strict=True))
    return Profile(runs, sparsest, first, later, width, np.minimum(fresh, 4 * WIDEST_PASS).tolist())
