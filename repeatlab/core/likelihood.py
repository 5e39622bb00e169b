"""Exact likelihoods: the sum over all alignments of a sent string x with a received string y, without pruning.

With a(t, j) = P(the first t bits of x became y[:j]), the forward recursion is
a(t + 1, k) = sum over j of a(t, j) P(x[t] becomes y[j:k]).

`log_likelihood` runs it for one long pair. `log_likelihoods`, the inner decoder's, runs it for many short words.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from repeatlab._util.bits import Array, Bits, BitsLike, as_bits, run_lengths
from repeatlab._util.checks import boolean
from repeatlab._util.jit import kernel, tight

from .automaton import chains
from .channels import Channel, ChannelLike, IdsChannel, RepeatChannel
from .specs import independent_channel, log_poisson
from .trimming import Edges

MAX_CELLS = 10**8
_UNKNOWN = 2  # the kind of a sent bit that is a fair coin flip
_SIDE_BY_SIDE = 64  # words of a codebook whose rows fit in the cache together
_RESCALE_EVERY = 4  # rows; a double cannot underflow in so few


class _Symbols(NamedTuple):
    """The input and the channel, as logarithms.

    Input symbol t is of kind k = kinds[t]. It first inserts any number of bits, and then emits the string of a node of
    the automaton.
    """

    kinds: Array
    steps: Array  # the automaton
    emits: Array  # [k, node]
    inserts: Array  # [k, bit]: for each bit that is inserted
    only_zeros: Array  # [k]: it emits any number of zeros, and nothing else


@kernel
def _log_add(a: float, b: float) -> float:
    """log(e^a + e^b). A term e^-40 times the other is lost in rounding anyway."""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high


@tight
def _insert(row: Array, y: Bits, inserts: Array, trim: bool) -> None:
    """Let every path in the row insert any number of bits."""
    for j in range(len(row)):
        if j:
            row[j] = _log_add(row[j], row[j - 1] + inserts[y[j - 1]])
        if trim and (j == 0 or j == len(y)):  # here zeros leave no trace: a geometric series
            row[j] -= math.log1p(-math.exp(inserts[0]))


@tight
def _emit(new: Array, j: int, weight: float, node: int, y: Bits, steps: Array, emits: Array, trim: bool) -> None:
    """Add the paths that leave column j with this weight, and read y on from this node of the automaton."""
    end = j
    while end < len(y) or trim:  # past a trimmed end, the string may go on with zeros
        node = steps[node, y[end] if end < len(y) else 0]
        if node == 0:
            return
        end = min(end + 1, len(y))
        new[end] = _log_add(new[end], weight + emits[node])


@kernel
def _log_forward(symbols: _Symbols, y: Bits, trim: bool) -> float:
    """log P(y | x). Every cell is a logarithm: cells of one row can differ by more than a float's whole range."""
    kinds, steps, emits, inserts, only_zeros = symbols
    m = len(y)
    row = np.full(m + 1, -np.inf)
    row[0] = 0.0
    new = np.empty(m + 1)
    offset = 0.0
    for k in kinds:
        if max(inserts[k, 0], inserts[k, 1]) > -np.inf:
            _insert(row, y, inserts[k], trim)
        new[:] = -np.inf
        weights = emits[k]
        for j in range(m + 1):
            if row[j] == -np.inf:
                continue
            stays = only_zeros[k] if trim and (j == 0 or j == m) else weights[0]
            new[j] = _log_add(new[j], row[j] + stays)
            if j == m:
                continue
            _emit(new, j, row[j], 0, y, steps, weights, trim)
            if trim and j == 0:  # at a trimmed start, the string may begin with zeros
                node = steps[0, 0]
                while node > 0:
                    _emit(new, j, row[j], node, y, steps, weights, trim)
                    node = steps[node, 0]
        top = np.floor(new.max())
        if top == -np.inf:
            return -np.inf
        offset += top  # whole numbers add up without rounding
        for j in range(m + 1):
            row[j] = new[j] - top
    return offset + row[m]


def _unbounded_symbols(channel: RepeatChannel, x: Bits, y: Bits) -> _Symbols:
    """For a repeat channel whose `pmf` was cut: its true law, up to the longest run in y."""
    assert channel.uncut
    copies = np.arange(run_lengths(y).max(initial=1) + 1)
    family, _, mean = channel.text.partition(":")
    if family == "poisson" and len(x):  # a run of a bits is one symbol, with a times the mean
        runs = run_lengths(x)
        run_bits = x[np.cumsum(runs) - 1]
        distinct, kinds = np.unique(2 * runs + run_bits, return_inverse=True)
        lengths, bits = np.divmod(distinct, 2)
        log_pmfs = log_poisson(lengths[:, None] * float(mean), copies)
    else:
        kinds = x.astype(int)
        bits = np.arange(2)
        log_pmfs = np.tile(channel.uncut(copies), (2, 1))
    as_zeros, as_ones = (np.where(bits[:, None] == b, log_pmfs[:, 1:], -np.inf) for b in (0, 1))
    emits = np.hstack([log_pmfs[:, :1], as_zeros, as_ones])
    never = np.full((len(bits), 2), -np.inf)
    only_zeros = np.where(bits, log_pmfs[:, 0], 0.0)
    return _Symbols(kinds.astype(np.int32), chains(copies[-1]), emits, never, only_zeros)


def symbols_of(channel: Channel, x: Bits, y: Bits) -> _Symbols:
    """The input x on this channel, with no unbounded tail cut off."""
    family, _, parameter = channel.text.partition(":")
    is_unbounded = isinstance(channel, IdsChannel) or family == "geometric" or getattr(channel, "uncut", None)
    has_unknown = (x == _UNKNOWN).any()
    if has_unknown or not is_unbounded:
        steps = channel.steps
        emits = np.vstack([channel.weights.T, channel.weights.mean(1)]) if has_unknown else channel.weights.T
        inserts = np.zeros((len(emits), 2))
    elif isinstance(channel, IdsChannel):
        kept, flipped = (1 - channel.insert - channel.delete) * np.array([1 - channel.flip, channel.flip])
        steps = chains(1)
        emits = np.array([[channel.delete, kept, flipped], [channel.delete, flipped, kept]])
        inserts = np.full((2, 2), channel.insert / 2)
    elif family == "geometric":  # the further copies are insertions of the bit itself
        steps = chains(1)
        emits = (1 - float(parameter)) * np.eye(3)[1:]
        inserts = float(parameter) * np.eye(2)
    else:
        assert isinstance(channel, RepeatChannel)
        return _unbounded_symbols(channel, x, y)
    zeros = [0]  # the nodes that strings of zeros lead to
    while steps[zeros[-1], 0]:
        zeros.append(steps[zeros[-1], 0])
    with np.errstate(divide="ignore"):
        logs = np.ascontiguousarray(np.log(emits))
        return _Symbols(x.astype(np.int32), steps, logs, np.log(inserts), logsumexp(logs[:, zeros], 1))


def log_likelihood(channel: ChannelLike, sent: BitsLike, received: BitsLike, trim: bool = False) -> float:
    r"""Compute $\log_2 P(\text{received} \mid \text{sent})$, summed over all alignments.

    Nothing is pruned and no tail is cut, so the result is minus infinity only for an impossible pair. The time
    grows with the product of the two lengths, which may be up to $10^8$, and with the length of the received runs
    if a bit can become that many copies.

    Parameters
    ----------
    channel : Channel, or any form that `channel` takes
    sent, received : bits
        Text such as ``"0011"``, or sequences of 0 and 1. In the text of `sent`, ``?`` is a fair coin flip that is not
        known. So ``"?" * m`` gives the probability of an output for uniform words. With any ``?``, an unbounded
        number of copies is cut where $10^{-15}$ remains.
    trim : bool
        Whether the zeros at both ends of the output are removed: the trimming channel of Definition 2.5.

    Returns
    -------
    float

    Examples
    --------
    Four of the 16 ways to delete bits of 0011 leave 01.

    >>> round(2 ** rl.log_likelihood("deletion:0.5", "0011", "01"), 6)
    0.25
    >>> round(2 ** rl.log_likelihood("deletion:0.5", "????", "01"), 6)  # 6 ways of 16 to keep two bits, times 1/4
    0.09375
    """
    ch = independent_channel(channel)
    x = as_bits(sent.replace("?", "0") if isinstance(sent, str) else sent, "sent")
    if isinstance(sent, str) and "?" in sent:
        x = x + _UNKNOWN * (as_bits(sent.replace("?", "1")) - x)
    y = as_bits(received, "received")
    trim = boolean(trim, "trim")
    if (len(x) + 1) * (len(y) + 1) > MAX_CELLS:
        raise ValueError(f"sent and received have {len(x)} and {len(y)} bits; their product must stay under 10^8")
    if trim and len(y) and not (y[0] and y[-1]):
        return -math.inf
    natural = float(_log_forward(symbols_of(ch, x, y), y, trim))
    return min(natural / math.log(2), 0.0)


@tight
def _add_bit(new: Array, row: Array, bits: Array, y: Bits, steps: Array, weights: Array, start: int, stop: int) -> None:
    """Fill the next row from columns `start` to `stop` - 1 of this one. Each word has its own bit."""
    new[:] = 0
    for j in range(start, stop):
        node = 0
        for end in range(j, len(y) + 1):  # the bit becomes y[j:end]
            if_zero, if_one = weights[node, 0], weights[node, 1]
            source, target = row[j], new[end]
            for w in range(len(bits)):
                target[w] += source[w] * (if_zero * (1 - bits[w]) + if_one * bits[w])
            if end == len(y) or steps[node, y[end]] == 0:
                break
            node = steps[node, y[end]]


@kernel
def _sum_paths(words: Bits, y: Bits, steps: Array, weights: Array, first: Array, last: Array, longest: int) -> Array:
    """log2 of the weight of all paths, for each column of `words`: short words, side by side in plain doubles.

    `steps` and `weights` are the channel's automaton; first[j] and last[j] weigh a start and an end at y[j]. A bit
    becomes at most `longest` bits, so only a band of each row lies between a start and an end.
    """
    m, count = words.shape
    latest_start = np.flatnonzero(first)[-1]
    earliest_end = np.flatnonzero(last)[0]
    row = np.outer(first, np.ones(count))  # [j, word]
    new = np.empty_like(row)
    logs = np.zeros(count)
    for t in range(m):
        start = max(earliest_end - (m - t) * longest, 0)
        stop = min(latest_start + t * longest, len(y)) + 1
        _add_bit(new, row, words[t].astype(np.float64), y, steps, weights, start, stop)
        row, new = new, row
        if (t + 1) % _RESCALE_EVERY == 0:
            size = np.full(count, 1e-300)
            for cells in row:
                size += cells
            inverse = 1 / size
            for cells in row:
                cells *= inverse
            logs += np.log2(size)
    return logs + np.log2((row * last.reshape(-1, 1)).sum(0))


def _foreign_weights(y: Bits, slack: int, ones: float) -> Array:
    """[j]: the probability of y[:j] as bits before the word, which are 1 with probability `ones`."""
    each = np.where(y[:slack], ones, 1 - ones)
    return np.pad(np.cumprod(np.r_[1, each]), (0, len(y) - len(each)))


def log_likelihoods(channel: Channel, words: Bits, y: Bits, edges: Edges) -> Array:
    """log2 P(y | word) for each row of `words`, where `edges` says what may surround the word in y.

    For a trimmed word, it leaves out the outputs that had more than `edges.restore` zeros at an end.
    """
    if edges.restore and len(y) == 0:  # the output was all zeros. Fix its start, so that each length counts once
        y = np.zeros(edges.restore, np.uint8)
        first = np.eye(1, len(y) + 1)[0]
        last = np.ones(len(y) + 1)
    else:
        y = np.pad(y, edges.restore)
        first = _foreign_weights(y, edges.slack, edges.left)
        last = _foreign_weights(y[::-1], edges.slack, edges.right)[::-1].copy()
    logs = []
    for start in range(0, len(words), _SIDE_BY_SIDE):
        columns = np.ascontiguousarray(words[start : start + _SIDE_BY_SIDE].T)
        logs.append(_sum_paths(columns, y, channel.steps, channel.weights, first, last, channel.longest))
    return np.concatenate(logs)
