"""The capacity of n bits whose boundaries the receiver is given."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from repeatlab._util.bits import Array, from_numbers, to_text
from repeatlab._util.checks import boolean, in_order, number, whole
from repeatlab._util.display import Drawn, Summary
from repeatlab._util.machine import memory as memory_limit
from repeatlab.core.channels import ChannelLike
from repeatlab.core.specs import independent_channel

from .blahut import blahut_arimoto
from .matrix import Builder

BYTES_PER_ENTRY = 48  # at the peak of building the matrix
_DEFAULT_BYTES = 8.0 * 2**30
_MEMORY_SHARE = 0.6  # of a smaller machine's memory
_MOST_BYTES = 2**36  # whatever is allowed, so that the entries can be indexed with 32 bits
_FLOOR_PER_GAP = 1e-7  # outputs this much rarer than the gap are cut off; there are many, and their sum must be small
_SOLVER_SHARE = 0.8  # of the gap, if outputs were cut off; the rest is left to pay for them
_BARS = 16  # inputs in a plot


@dataclass(frozen=True, repr=False, eq=False)
class BlockCapacity(Drawn):
    """Bounds on (1/n) max I(X; Y), for blocks of n input bits.

    Attributes
    ----------
    n : int
        The bits in a block.
    lower, upper : float
        In bits per input bit.
    law : ndarray
        The best input law that was found: ``law[x]`` is the probability of the input whose bits spell the number x.
    converged : bool
        Whether the steps closed the gap.
    steps : int
        The iterations of Blahut-Arimoto that were taken.
    cut : float
        The probability of the outputs that were cut off. The bounds allow for them.
    """

    n: int
    lower: float
    upper: float
    law: Array
    converged: bool
    steps: int
    cut: float

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {name: getattr(self, name) for name in ("n", "lower", "upper", "converged", "steps", "cut")}

    def bars(self) -> tuple[str, dict[str, float]]:
        """What `plot` draws: the axis label, and the probabilities of the likeliest inputs."""
        rounded = self.law.round(12)  # so that equally likely inputs come in their own order
        likeliest = np.argsort(-rounded, kind="stable")[:_BARS]
        return "probability in the best input law", {to_text(from_numbers(x, self.n)): self.law[x] for x in likeliest}


def solve_block(rows: Builder, n: int, gap: float, steps: int) -> BlockCapacity:
    """Bounds on the capacity of n-bit blocks, within `gap` per bit if `steps` of Blahut-Arimoto are enough."""
    block = rows.block(n)
    lost = block.lost
    solver_gap = _SOLVER_SHARE * gap if lost else gap
    found = blahut_arimoto(block.matrix, solver_gap * n, steps, entropies=block.entropies)

    # The channel is the kept one with probability 1 - lost, and anything else otherwise. Telling the
    # receiver which can only help, and helps by at most the entropy of that event.
    event_entropy = float(entr(lost) + entr(1 - lost)) / np.log(2)
    lower = max(0.0, (1 - lost) * found.lower - event_entropy)
    upper = min(n, (1 - lost) * found.upper + lost * n)
    lower, upper = in_order(lower, upper, f"the bounds on the capacity of {n}-bit blocks")

    class_sizes = np.bincount(block.classes)
    law = (found.law / class_sizes)[block.classes]
    return BlockCapacity(n, float(lower / n), upper / n, law, found.converged, found.steps, lost)


def usable_memory() -> float:
    """Bytes that a block's matrix may take by default."""
    return min(_DEFAULT_BYTES, _MEMORY_SHARE * memory_limit())


def _shortfall(found: BlockCapacity, gap: float, steps: int) -> str | None:
    """Why the bounds are more than `gap` apart, or None if they are not."""
    if not found.converged:
        return f"it ran out of steps ({steps})"
    if found.upper - found.lower > gap * (1 + 1e-9):  # by more than rounding
        return f"outputs of probability {found.cut:.2g} were cut off"
    return None


def block_capacity(
    channel: ChannelLike,
    n: int,
    trim: bool = False,
    *,
    gap: float = 1e-4,
    steps: int = 20_000,
    memory: float | None = None,
) -> BlockCapacity:
    r"""Compute the capacity of blocks of $n$ bits, $C_n = \frac1n \max I(X^n; Y)$.

    The receiver is told where each block ends, so $C_n$ is an upper bound on capacity, and it tends to the capacity
    as $n$ grows (Theorem 2.7). The Blahut-Arimoto algorithm runs on the exact channel matrix, and stops when its
    own lower and upper bounds meet. Time and memory grow about threefold with each bit.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    n : int
    trim : bool
        Whether the zeros at both ends of the output are removed (Definition 2.5).
    gap : float
        The distance to reach between the bounds, per bit. If it is not reached, there is a warning.
    steps : int
        The most iterations.
    memory : float, optional
        In bytes. By default 8 GiB, or less on a small machine. A block that cannot fit is refused at once.

    Returns
    -------
    BlockCapacity
        With ``lower``, ``upper``, ``converged``, and the best input distribution ``law``.

    Examples
    --------
    One bit of a deletion channel is an erasure channel.

    >>> round(rl.block_capacity("deletion:0.25", 1).upper, 4)
    0.75
    """
    channel = independent_channel(channel)
    n = whole(n, "n", 1)
    steps = whole(steps, "steps", 1)
    gap = number(gap, "gap", 1e-12, 1)
    allowed = usable_memory() if memory is None else number(memory, "memory", 1e3)
    trim = boolean(trim, "trim")

    rows = Builder(channel, trim, gap * _FLOOR_PER_GAP)
    largest = rows.largest(min(allowed, _MOST_BYTES) / BYTES_PER_ENTRY, n)
    if n > largest:
        raise ValueError(
            f"n={n} cannot fit in {allowed / 2**30:.3g} GiB for {channel}; the largest that can is n={largest}"
        )

    found = solve_block(rows, n, gap, steps)
    cause = _shortfall(found, gap, steps)
    if cause:
        reached = found.upper - found.lower
        warnings.warn(f"block_capacity stopped at a gap of {reached:.2g}, above {gap:g}: {cause}", stacklevel=2)
    return found
