"""What a bit of a word can carry, as more and more of the word is known.

By the chain rule, I(X; Y) is the sum over the bits of I(bit; Y | the bits before it). The survey measures those
terms in small groups, so that any choice of stages can be priced without simulating it.
"""

import msgspec
import numpy as np

from ..bits import Array, trim
from ..codec.inner.multistage import spread, trellis_for
from ..trellis import forward_backward
from .degrees import entropy_left
from .modulation import Runs, channel_bits, levels
from .prediction import size_buffers
from .request import Bench, Stream

# Guess: the shares of a word at which a stage may end. They crowd at the start, where each known bit helps most.
CUTS = np.r_[0:4, 4:16:2, 16:48:4, 48:96:8, 96:192:16, 192:257:32] / 256
SURVEY_BEAM = 1e-8  # measured: it loses the path of about one long word in a hundred, which only a survey can afford
WIDEST = 700  # guess: cells per row; a first pass wider than this is not worth its time
SYMBOLS, WORDS = 2**16, (4, 48)  # guesses: the size of the sample
EDGE_RISK = 1e-5  # guess: it sets how many trimmed zeros are put back


class Survey(msgspec.Struct, frozen=True):
    """What a bit is worth, by how much of the word is known. Index i means the symbols before CUTS[i]."""

    runs: Runs
    sparsest: int  # the lowest i at which a first pass is affordable
    first: list[list[float]]  # [i][j]: information in the first bit of a symbol of group j >= i
    later: list[list[float]]  # [i][level]: information in group i once its earlier levels are known
    width: list[float]  # [i]: cells per row, after the passes before it
    fresh: list[float]  # [i]: cells per row in a first pass


def take_survey(bench: Bench, runs: Runs, symbols: int) -> Survey:
    """Decode words of `symbols` symbols with a genie, in many small groups."""
    channel = bench.channel
    zeros = size_buffers(channel, runs, symbols, EDGE_RISK).window if channel.ones[0] == 0 else 0
    edges = forward_backward.Edges(zeros, zeros)
    q, order, cuts, count = levels(runs), spread(symbols), (CUTS * symbols).astype(int), len(CUTS) - 1

    def word(index: int) -> tuple[Array, forward_backward.Trellis]:
        rng = bench.rng(Stream.SURVEY, index)
        leaves = rng.integers(2**q, 2 ** (q + 1), symbols, dtype=np.uint8)
        y = channel.transmit(channel_bits(runs, leaves - 2**q), rng)
        piece = trim(y) if edges.restore else y
        return leaves, trellis_for(channel, runs, piece, symbols, edges, 2 * WIDEST * symbols, SURVEY_BEAM)

    def look(grid: forward_backward.Trellis, leaves: Array, i: int, level: int, stop: int) -> Array | None:
        nodes, wanted = np.ones(symbols, np.uint8), np.full(symbols, -1, np.int32)
        known, asked = order[: cuts[i]], order[cuts[i] : stop]
        nodes[known], nodes[asked], wanted[asked] = leaves[known], leaves[asked] >> (q - level), np.arange(len(asked))
        llrs = grid.llrs(nodes, wanted, len(asked))
        return None if llrs is None else 1 - entropy_left(llrs)

    fresh, sparsest = np.full(count, np.inf), count - 1
    for i in range(count - 1, -1, -1):
        leaves, grid = word(i)
        if look(grid, leaves, i, 0, cuts[i]) is not None:
            fresh[i] = grid.cells / symbols
        if fresh[i] > WIDEST and fresh[min(i + 1, count - 1)] > WIDEST / 3:
            break
        sparsest = i

    def climb(index: int) -> Array | None:
        (leaves, grid), rows = word(count + index), np.zeros((count, count + q + 1))
        for i in range(sparsest, count):
            for level in range(q):
                if (gains := look(grid, leaves, i, level, cuts[i + 1] if level else symbols)) is None:
                    return None
                rows[i, count + level] = gains[: cuts[i + 1] - cuts[i]].mean()
                if level == 0:
                    rows[i, i:count] = np.add.reduceat(gains, cuts[i:-1] - cuts[i]) / np.diff(cuts[i:])
                    rows[i, -1] = grid.cells / symbols
        return rows

    words = int(np.clip(SYMBOLS // symbols, *WORDS))
    climbed = [rows for rows in bench.threads.map(climb, range(words)) if rows is not None]
    mean = np.mean(climbed, 0) if climbed else np.zeros((count, count + q + 1))
    return Survey(
        runs,
        sparsest,
        mean[:, :count].tolist(),
        mean[:, count:-1].tolist(),
        mean[:, -1].tolist(),
        np.minimum(fresh, 4 * WIDEST).tolist(),
    )
