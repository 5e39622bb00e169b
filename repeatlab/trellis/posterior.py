"""Soft output: what the received bits say about each sent bit."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from repeatlab._util.arrays import as_array, flat, has_own_index
from repeatlab._util.bits import Array, Bits, BitsLike, as_bits
from repeatlab._util.checks import boolean
from repeatlab.core.channels import Channel, ChannelLike
from repeatlab.core.specs import independent_channel

from .branches import branch_table, mirrored, surprises
from .rows import first_row, forward, joined, joined_blocks, last_row
from .weights import fit_output_model, inverse_probabilities

THRESHOLDS = 1e-18, 1e-45, 1e-120, 1e-280  # of pruning; each is tried if the one before lost paths that matter
SEGMENT = 4096  # sent bits whose rows are held at once. The others are computed again
_AGREEMENT = 1e-8  # every bit must find the same total weight, within this share
_SHORT = 2**12  # with at most so many cells, hardly anything is pruned
_LONGER_OUTPUTS = 3  # each wider try lets a bit become this many times as many
_STEERING = 12.0, 12  # the range of a tilt's natural logarithm, to each side of 0, and its bisections


class ImpossibleError(ValueError):
    """No input that the prior allows explains the received bits."""


def _totals_agree(ones: Array, weights: Array, exponents: Array) -> bool:
    """Each bit's weights add up to P(y). If one pass dropped a path that the other needs, these totals differ."""
    totals = (1 - ones) * weights[:, 0] + ones * weights[:, 1]
    if not totals.all():
        return False
    log_totals = np.log2(totals) + (exponents - exponents[0])
    return bool(np.ptp(log_totals) < _AGREEMENT)


def _weights(table: Array, ones: Array, threshold: float) -> Array | None:
    """[t, b]: P(y | bit t is b), up to a factor for each t. None if pruning lost paths that matter, or none exists."""
    mirror = mirrored(table)
    segments = [ones[start : start + SEGMENT] for start in range(0, len(ones), SEGMENT)]
    ends = [first_row()]  # the backward row at the end of each segment, from the last to the first
    for segment in segments[:0:-1]:
        ends.append(last_row(forward(mirror, segment[::-1].copy(), ends[-1], threshold)))

    found = []
    start = first_row()
    for segment in segments:
        before = forward(table, segment, start, threshold)
        after = forward(mirror, segment[::-1].copy(), ends.pop(), threshold)
        found.append(joined(table, before, after))
        start = last_row(before)
    weights, exponents = map(np.concatenate, zip(*found, strict=True))
    return weights if _totals_agree(ones, weights, exponents) else None


def _steered(channel: Channel, y: Bits, ones: Array, surprise: Array) -> Array:
    """The surprises, tilted so that half of the sent bits make half of the received ones on the heaviest path.

    Under a prior that the received bits contradict, that path otherwise falls far behind, and the true ones are lost.
    """
    reach, bisections = _STEERING
    low, high = -reach, reach
    for _ in range(bisections):
        middle = (low + high) / 2
        table = branch_table(channel, y, math.exp(middle) * surprise, ones, channel.longest)
        row = last_row(forward(table, ones[: len(ones) // 2], first_row(), THRESHOLDS[0]))
        if len(row.cells) and row.start + row.cells.argmax() < len(y) / 2:
            low = middle
        else:
            high = middle
    return math.exp(low) * surprise


def _tries(channel: Channel, y: Bits, ones: Array, trim: bool) -> Iterator[tuple[Array, float]]:
    """Ever more thorough tables of branches, each with its threshold of pruning."""
    table = partial(branch_table, channel, y, ones=ones, trim=trim)
    by_prior = surprises(channel, y, ones)
    if len(ones) * len(y) <= _SHORT:
        yield table(by_prior, longest=2 * channel.longest + len(y)), THRESHOLDS[-1]
        return
    longest = channel.longest
    for threshold in THRESHOLDS:
        yield table(by_prior, longest=longest), threshold
        by_fit = inverse_probabilities(y, fit_output_model(y))  # for a prior that varies along the word
        yield table(by_fit, longest=longest), threshold
        if channel.text.startswith(("poisson", "geometric", "ids")):  # their own tables cut off a tail
            longest *= _LONGER_OUTPUTS
    yield table(_steered(channel, y, ones, by_prior), longest=channel.longest), THRESHOLDS[-1]


def block_likelihoods(channel: Channel, y: Bits, ones: Array, starts: Array, blocks: Bits) -> Array:
    """[s, a]: P(y | the bits from starts[s] on are blocks[s, a]), up to a factor for each s. The others have `ones`.

    It is `posterior` for several neighbouring bits at once, and holds all the rows of both passes.
    """
    for table, threshold in _tries(channel, y, ones, trim=False):
        before = forward(table, ones, first_row(), threshold)
        after = forward(mirrored(table), ones[::-1].copy(), first_row(), threshold)
        if _totals_agree(ones, *joined(table, before, after)):
            return joined_blocks(table, before, after, starts, blocks)
    raise ImpossibleError("no input that the prior allows can become these received bits")


def _as_prior(prior: ArrayLike) -> Array:
    """A probability for each sent bit."""
    if isinstance(prior, str):
        return as_bits(prior, "prior").astype(float)
    if isinstance(prior, Mapping) or not np.iterable(prior):
        raise ValueError(f"prior must list a probability for each sent bit, got {prior!r:.60}")
    if has_own_index(prior):
        raise ValueError("prior has an index that is not 0, 1, 2, ...; sort it, or pass its values")
    ones = np.array(flat(as_array(prior, "prior", float), "prior"))
    outside = np.flatnonzero(~((ones >= 0) & (ones <= 1)))
    if len(outside):
        raise ValueError(f"prior must hold probabilities from 0 to 1, but entry {outside[0]} is {ones[outside[0]]}")
    return ones


def posterior(
    channel: ChannelLike, received: BitsLike, prior: ArrayLike, *, extrinsic: bool = False, trim: bool = False
) -> Array:
    r"""Compute $P(\text{bit} = 1 \mid \text{received})$ for each sent bit, by the forward-backward algorithm.

    The sent bits are taken to be independent. Drifts that are $10^{18}$ times less likely than the best are dropped.
    If the two passes then disagree, fewer are dropped, so the results are good to about eight digits. The exception is
    a long word in which one bit became more bits than happens once in $10^{15}$: that is put down to its neighbours
    too, if they can explain it. Where known bits recur, time and memory grow linearly with the length. With none, the
    time grows as its power 3/2.

    Parameters
    ----------
    channel : Channel, or any form that `channel` takes
        Any whose errors are independent, as for `log_likelihood`.
    received : bits
    prior : sequence of float
        For each sent bit, the probability that it is a 1. Use 0 or 1 for a known bit, and 0.5 for an unknown one.
    extrinsic : bool
        Whether to return $\ln P(\text{received} \mid \text{bit} = 0) - \ln P(\text{received} \mid \text{bit} = 1)$
        instead. This log-likelihood ratio leaves out the bit's own prior, as iterative decoding needs. It is infinite
        if one value is impossible, and in a long word it is rough beyond about 30.
    trim : bool
        Whether the zeros at both ends of the output were removed (Definition 2.5).

    Returns
    -------
    ndarray
        As long as `prior`.

    Raises
    ------
    ValueError
        If no input that the prior allows can give these received bits.

    Examples
    --------
    One of three bits arrived, and the last was known to be a 1. So one of the first two was a 0.

    >>> rl.posterior("deletion:0.1", "0", [0.5, 0.5, 1]).tolist()
    [0.25, 0.25, 1.0]
    >>> rl.posterior("deletion:0.1", "0", [0.5, 0.5, 1], extrinsic=True).round(3).tolist()
    [1.099, 1.099, 0.693]
    """
    ch = independent_channel(channel)
    y = as_bits(received, "received")
    ones = _as_prior(prior)
    extrinsic = boolean(extrinsic, "extrinsic")
    trim = boolean(trim, "trim")
    if trim and len(y) and not (y[0] and y[-1]):
        raise ImpossibleError("with trim=True, received must start and end with a 1; see repeatlab.trim")
    if len(ones) == len(y) == 0:
        return ones

    for table, threshold in _tries(ch, y, ones, trim) if len(ones) else ():
        weights = _weights(table, ones, threshold)
        if weights is None:
            continue
        if_zero, if_one = weights.T
        if extrinsic:
            with np.errstate(divide="ignore"):
                return np.log(if_zero) - np.log(if_one)
        return ones * if_one / (ones * if_one + (1 - ones) * if_zero)
    raise ImpossibleError(
        f"no {len(ones)} bits that prior allows can become these {len(y)} received bits on {ch!s:.80}, "
        "or only by events too improbable to compute"
    )
