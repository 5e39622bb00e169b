"""The detector: what a decoder sees of the trellis. It turns one received word into log-likelihood ratios (LLRs).

A symbol is one bit, or else one run whose length is chosen from a table by a few bits. What is known of a symbol is
a *node* of the tree of its bits: node 1 if nothing is known, and node n has the children 2n and 2n + 1. So a plain
bit is 1 while it is unknown, and then 2 for a zero or 3 for a one. A symbol that is wholly known is a *leaf*.
"""

from typing import Protocol

from repeatlab._util.bits import Array, Bits


class Detector(Protocol):
    """One received word. Each pass narrows the search for the next, so `nodes` may only gain knowledge."""

    cells: int  # that the last pass visited

    def llrs(self, nodes: Bits, wanted: Array, count: int, picture: Array | None = None) -> Array | None:
        """One pass: log P(y | 0) / P(y | 1) for the next bit of each symbol t, at index wanted[t] unless that is -1.

        There are `count` of them. Returns None if no path fits, or if the pass would visit more cells than it may.
        Row t of `picture` receives the posterior of the cells around the straight path: its
        middle column is j = t * len(y) // symbols.
        """

    def widen(self) -> bool:
        """Forget the earlier passes' pruning, and prune less from now on. Returns False if that was already done."""
