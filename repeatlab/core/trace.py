"""A transmission together with the truth that its receiver never sees: what became of each bit."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from repeatlab._util.bits import Array, Bits, to_text
from repeatlab._util.display import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 400  # bits, in a cell
_STYLES = {"x": "background:#f6c9a0;color:#000;text-decoration:line-through", "+": "background:#b5d6f0;color:#000"}


@dataclass(frozen=True, repr=False, eq=False)
class Trace:
    """What a channel did to each bit. Get one from `Channel.trace`.

    In a notebook it shows the sent bits, with the deleted ones struck out and the repeated or changed ones tinted.

    Attributes
    ----------
    sent, received : ndarray
    copies : ndarray
        How many received bits each sent bit became: 0 if it was deleted.
    """

    sent: Bits
    received: Bits
    copies: Array

    @cached_property
    def starts(self) -> Array:
        """Sent bit ``i`` became ``received[starts[i]:starts[i + 1]]``."""
        return np.r_[0, np.cumsum(self.copies)]

    @property
    def marks(self) -> str:
        """For each sent bit: x if it was deleted, + if it became several, ! if it was flipped, or else a dot."""
        first = np.r_[self.received, 0][self.starts[:-1]]
        return "".join(np.select([self.copies == 0, self.copies > 1, first != self.sent], ["x", "+", "!"], "."))

    def _start(self) -> tuple["Trace", str]:
        """The part that is shown, and the dots that stand for any rest."""
        count = min(len(self.sent), _SHOWN)
        shown = Trace(self.sent[:count], self.received[: self.starts[count]], self.copies[:count])
        return shown, " ..." if count < len(self.sent) else ""

    def __repr__(self) -> str:
        start, more = self._start()
        return f"sent     {to_text(start.sent)}{more}\n         {start.marks}\nreceived {to_text(start.received)}{more}"

    def _repr_html_(self) -> str:
        start, more = self._start()
        sent = "".join(
            str(bit) if mark == "." else f'<span style="{_STYLES.get(mark, _STYLES["+"])}">{bit}</span>'
            for bit, mark in zip(start.sent, start.marks, strict=True)
        )
        style = "white-space:pre-wrap;word-break:break-all"
        return f'<pre style="{style}">sent:\n{sent}{more}\nreceived:\n{to_text(start.received)}{more}</pre>'

    def plot(self, ax: "Axes | None" = None, bits: int = 40) -> "Axes":
        """Draw the first `bits` sent bits above what they became, with a line from each to its copies."""
        ax = axes(ax)
        count = min(bits, len(self.sent))
        for i in range(count):
            colour = "#d9701a" if self.copies[i] == 0 else "#0b62a4" if self.copies[i] > 1 else "0.15"
            ax.text(i, 1, "01"[self.sent[i]], ha="center", va="bottom", color=colour, family="monospace")
            if self.copies[i] == 0:
                ax.plot(i, 0.88, marker="x", color=colour)
            for j in range(self.starts[i], self.starts[i + 1]):
                ax.plot([i, j], [0.95, 0.05], "-", marker="", color=colour, linewidth=0.6)
                ax.text(j, 0, "01"[self.received[j]], ha="center", va="top", color=colour, family="monospace")
        ax.set(xlim=(-1, max(count, self.starts[count])), ylim=(-0.4, 1.4), xticks=[])
        ax.set_yticks([-0.15, 1.15], ["received", "sent"])
        ax.grid(False)
        return ax
