"""Reading the words at the two ends of a transmission, when stray bits may lie outside them."""

from itertools import product
from typing import Any

from ..bits import Bits
from ..channels import Channel
from ..trellis.forward_backward import Edges
from .inner.multistage import Multistage

STRAY = 32  # a retry allows for this many bits at each end that are not the channel's, such as padding to bytes


def read_segment(inner: Any, channel: Channel, y: Bits, span: tuple[int, int], edges: Edges) -> Any:
    """Decode the word in y[start:stop]. `edges.stray` counts from the ends of y, so it reaches only the outer words."""
    start, stop = span
    before = max(edges.stray[0] - start, 0)
    after = max(edges.stray[1] - (len(y) - stop), 0)
    if isinstance(inner, Multistage):  # its trellis weighs all the places at which the word may start and end
        return inner.read(channel, y[start:stop], edges._replace(stray=(before, after)))

    def misfit(cut: tuple[int, int]) -> float:
        return abs(stop - start - sum(cut) - inner.length * channel.mean)

    # Any other inner code is given the likeliest cuts in turn.
    for left, right in sorted(product(range(before + 1), range(after + 1)), key=misfit)[: STRAY + 1]:
        if word := inner.read(channel, y[start + left : max(stop - right, 0)], edges._replace(stray=(0, 0))):
            return word
    return None
