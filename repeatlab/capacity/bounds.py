"""Proven bounds on capacity, computed for any channel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr

from ..channels import Channel, RepeatChannel
from ..channels import channel as as_channel
from ..support.checks import number
from ..support.display import Drawn
from .exact import BYTES_PER_ENTRY, builder, solve_block, usable_memory
from .runs import drinea_mitzenmacher, reduced, sticky_capacity

_ENTRIES_PER_SECOND = 1e5  # of the largest block matrix, so that the result does not depend on the machine's speed


@dataclass(frozen=True, repr=False)
class Bounds(Drawn):
    """Capacity lies between `lower` and `upper`, in bits per input bit."""

    channel: str
    lower: float
    upper: float
    lower_method: str
    upper_method: str

    def summary(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("channel", "lower", "lower_method", "upper", "upper_method")}

    def bars(self) -> tuple[str, dict[str, float]]:
        return "capacity (bits per input bit)", {
            f"lower: {self.lower_method}": self.lower,
            f"upper: {self.upper_method}": self.upper,
        }


def length_entropy(channel: Channel, n: int) -> float:
    """At least the entropy of the output length of n bits, whatever their law: the most that boundaries can tell."""
    zero, one = channel.lengths
    if np.allclose(zero, one, rtol=1e-12, atol=0):
        return float(entr(RepeatChannel(zero).run_law(n)).sum() / math.log(2))
    sizes = np.arange(len(zero))
    variance = n * max(law @ sizes**2 - (law @ sizes) ** 2 for law in (zero, one)) + (n * (zero - one) @ sizes) ** 2 / 4
    return math.log2(2 * math.pi * math.e * (variance + 1 / 12)) / 2


def capacity_bounds(ch: Any, *, seconds: float = 20) -> Bounds:
    """The best bounds that about `seconds` of work can prove. Work is counted, and never timed.

    >>> found = capacity_bounds("sticky:0.2")
    >>> round(found.lower, 3), found.upper - found.lower < 1e-3
    (0.661, True)
    """
    channel, seconds = as_channel(ch), number(seconds, "seconds", 0.1, 3600)
    text, channel = channel.text, reduced(channel) if isinstance(channel, RepeatChannel) else channel
    lowers, uppers = {"no rate is negative": 0.0}, {"a bit carries at most a bit": 1.0}
    if isinstance(channel, RepeatChannel) and channel.pmf[0] == 0:
        method = "Blahut-Arimoto on run lengths"
        lowers[method], uppers[method] = sticky_capacity(channel, seconds)
    else:
        if isinstance(channel, RepeatChannel):
            lowers["Drinea-Mitzenmacher run-length bound"] = drinea_mitzenmacher(channel, seconds / 2)
            uppers["vanished bits as erasures"] = 1 - float(channel.pmf[0])
        rows = builder(channel, False, 1e-9)
        largest = rows.largest(min(seconds * _ENTRIES_PER_SECOND, 1e8, usable_memory() / BYTES_PER_ENTRY))
        for n in sorted({1, max(1, largest - 3), largest}):
            block = solve_block(rows, n, 2e-4, 600)
            uppers[f"capacity of {n}-bit blocks"] = block.upper
            lowers[f"capacity of {n}-bit blocks, less the entropy of their length"] = (
                block.lower - length_entropy(channel, n) / n
            )
    low, high = max(lowers, key=lambda name: lowers[name]), min(uppers, key=lambda name: uppers[name])
    return Bounds(text, min(lowers[low], uppers[high]), uppers[high], low, high)
