"""Looking inside the multistage decoder: where it thinks each symbol of a word arrived, stage by stage.

The drift at symbol t is j - c t, where j bits were received for the first t symbols and c is the word's own mean.
Its posterior is alpha(t, j) beta(t, j), the product of the forward and backward weights of the trellis.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bits import Array, Bits, run_lengths
from ..channels import Channel
from ..channels.trace import Trace
from ..support.checks import whole
from ..support.display import Shown, axes
from ..trellis.forward_backward import Edges
from .inner.multistage import Multistage, Reading


@dataclass(frozen=True, repr=False, eq=False)
class Drift(Shown):
    """The drift posterior of one inner codeword, before each pass over its trellis. Get one from `Code.drift`.

    Attributes
    ----------
    drifts : ndarray
        The drift that each column stands for, in received bits ahead of the straight path.
    posterior : ndarray
        ``posterior[stage, t, column]`` for the first symbols $t$. Each row sums to 1.
    known : ndarray
        For each stage, the share of the word's bits that were known before it: pilots and earlier stages.
    bits, information : ndarray
        For each stage, the number of bits that it decodes and the information that the trellis gives about them.
    path : ndarray or None
        The true drift, if a `Trace` was given.
    """

    drifts: Array
    posterior: Array
    known: Array
    bits: Array
    information: Array
    path: Array | None

    @property
    def spread(self) -> Array:
        """For each stage, the root-mean-square standard deviation of the drift, in bits."""
        mean = self.posterior @ self.drifts
        result: Array = np.sqrt((self.posterior @ self.drifts**2 - mean**2).clip(0).mean(1))
        return result

    def summary(self) -> dict[str, Any]:
        """The main facts, by name."""
        return {"stages": len(self.known), "first spread": float(self.spread[0]), "last spread": float(self.spread[-1])}

    def plot(self, ax: Any = None, stage: int = 0, symbols: int = 600) -> Any:
        """Draw the posterior before one stage, dark where likely, with the true path if it is known."""
        ax, cloud = axes(ax), self.posterior[whole(stage, "stage", -len(self.known), len(self.known) - 1), :symbols]
        seen = self.drifts[self.posterior[0, :symbols].max(0) > 1e-3]
        extent = (-0.5, len(cloud) - 0.5, self.drifts[0] - 0.5, self.drifts[-1] + 0.5)
        ax.imshow(
            cloud.T,
            origin="lower",
            aspect="auto",
            extent=extent,
            cmap="gray_r",
            vmin=0,
            vmax=0.5,
            interpolation="nearest",
        )
        if self.path is not None:
            ax.plot(self.path[:symbols], color="#d9701a", marker="", linestyle="-", linewidth=0.8, label="true path")
        ax.set(xlabel="symbols sent", ylabel="drift (received bits)", ylim=(seen.min() - 1, seen.max() + 1))
        ax.grid(False)
        return ax


def follow(
    inner: Multistage,
    channel: Channel,
    piece: Bits,
    edges: Edges,
    stages: list[Bits] | None,
    arrivals: Array | None,
    symbols: int,
) -> Drift:
    """Replay the passes over one received segment, with the stages' decoded bits; without them, only the first pass.

    arrivals[t] is the true position of symbol t in `piece`, if that is known.
    """
    reading, clouds, facts = Reading(inner, channel, piece, edges), [], []
    if reading.trellis is None:
        raise ValueError(f"the segment of {len(piece)} bits is too long or too short to be a word of this code")
    size, shown = len(reading.trellis.y), min(inner.symbols, symbols)
    reach = 2 * edges.slack + 16 + int(5 * math.sqrt(inner.symbols * reading.trellis.model.variance))
    while reading.stage < len(inner.stages):
        s, cloud = reading.stage, np.zeros((shown, 2 * reach), np.float32)
        if (llrs := reading.llrs(cloud)) is None:
            break
        if not inner.stages[s].joined:
            clouds.append(cloud)
            facts.append([sum(stage.size for stage in inner.stages[:s]) / inner.symbols / inner.levels, 0, 0])
        signed = np.abs(llrs) if stages is None else llrs * (1 - 2.0 * stages[s])
        facts[-1][1:] = (
            facts[-1][1] + len(llrs),
            facts[-1][2] + float((1 - np.logaddexp(0, -signed) / math.log(2)).sum()),
        )
        if stages is None:
            break
        reading.learn(stages[s])
    if not clouds:
        raise ValueError("no path through the trellis fits this segment")
    known, bits, information = np.array(facts).T
    origin = int(clouds[-1][0].argmax())  # where the word starts, so that the drift begins at 0
    path = None
    if arrivals is not None:
        restored = edges.restore - int(piece.argmax()) if edges.restore else 0
        path = arrivals[:shown] + restored - np.arange(shown) * size // inner.symbols + reach - origin
    information = information if stages is not None else information * np.nan
    return Drift(np.arange(2 * reach) - origin, np.array(clouds), known, bits.astype(int), information, path)


def arrivals_of(inner: Multistage, trace: Trace, start: int) -> Array:
    """The received position of each symbol of the word that starts at sent bit `start`."""
    runs = run_lengths(trace.sent[start : start + inner.length]) if inner.runs else np.ones(inner.symbols, int)
    result: Array = trace.starts[start + np.r_[0, np.cumsum(runs)][: inner.symbols]]
    return result
