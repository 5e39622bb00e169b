"""Looking inside the multistage decoder: where it thinks each symbol of a word arrived, stage by stage.

The drift at symbol t is j - c t, where j bits were received for the first t symbols and c is the word's own mean.
Its posterior is alpha(t, j) beta(t, j), the product of the forward and backward weights of the trellis.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, cast

import numpy as np

from repeatlab._util.bits import Array, Bits, run_lengths
from repeatlab._util.checks import whole
from repeatlab._util.display import Shown, Summary, axes
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel
from repeatlab.core.trace import Trace
from repeatlab.core.trimming import Edges
from repeatlab.trellis.weights import cached_model

from .inner.multilevel import Multilevel
from .inner.multistage import Reading
from .retries import Attempt
from .schemes import ManyWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        For each stage, the share of the word's bits that were known before it: pilots and earlier levels.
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
        variance = (self.posterior @ self.drifts**2 - mean**2).clip(0)
        return np.sqrt(variance.mean(1))

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"stages": len(self.known), "first spread": float(self.spread[0]), "last spread": float(self.spread[-1])}

    def plot(self, ax: "Axes | None" = None, stage: int = 0, symbols: int = 600) -> "Axes":
        """Draw the posterior before one stage, dark where likely, with the true path if it is known."""
        ax = axes(ax)
        stage = whole(stage, "stage", -len(self.known), len(self.known) - 1)
        posterior = self.posterior[stage, :symbols]
        extent = (-0.5, len(posterior) - 0.5, self.drifts[0] - 0.5, self.drifts[-1] + 0.5)
        ax.imshow(
            posterior.T,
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
        # Every stage gets the first one's range, which is the widest, so that their pictures can be compared.
        seen = self.drifts[self.posterior[0, :symbols].max(0) > 1e-3]
        ax.set(xlabel="symbols sent", ylabel="drift (received bits)", ylim=(seen.min() - 1, seen.max() + 1))
        ax.grid(False)
        return ax


@dataclass
class _Stage:
    """One pass of the detector."""

    posterior: Array
    known: float
    bits: int = 0
    information: float = 0.0


def follow_words(
    attempt: Attempt, y: Bits, letters: Bits | None, trace: Trace | None, symbols: int, first: int
) -> Iterator[Drift]:
    """The drift in each segment of y from `first` on. `letters` are the words' payloads, if the decode succeeded."""
    channel, design, _ = attempt
    inner = cast(Multilevel, design.inner)
    buffers = design.buffers
    words = design.outer.words
    spans = buffers.split(channel, y, inner.length, words)
    if words == 1:  # the longest segment is the word
        held = np.where(np.arange(len(spans)) == np.diff(spans).argmax(), 0, -1)
    else:
        held = _words_held(attempt, y, spans)
    for segment in range(whole(first, "word", 0, len(spans) - 1), len(spans)):
        start, stop = spans[segment]
        word = held[segment]
        level_bits = arrivals = None
        if word >= 0 and letters is not None:
            level_bits = inner.level_bits(letters[word])
        if word >= 0 and trace:
            arrivals = _arrivals(inner, trace, word * (inner.length + buffers.length)) - start
        edges = buffers.edges(channel).with_stray(attempt.stray, start, len(y) - stop)
        yield _follow(inner, channel, y[start:stop], edges, level_bits, arrivals, symbols)


def _words_held(attempt: Attempt, y: Bits, spans: Array) -> Array:
    """For each segment, the word that it holds, or -1 if it holds no one word."""
    scheme = replace(cast(ManyWords, attempt.design.scheme()), stray=attempt.stray)
    with Threads() as threads:
        source = scheme.sources(scheme.read_words(attempt.channel, y, spans, threads))
    held = np.full(len(spans), -1)
    held[source[source >= 0]] = np.flatnonzero(source >= 0)
    # A word that failed has no symbol. It is still known if as many words as segments lie between its neighbours.
    placed = [(segment, word) for segment, word in enumerate(held) if word >= 0]
    anchors = [(-1, -1), *placed, (len(spans), len(source))]
    for (left, left_word), (right, right_word) in pairwise(anchors):
        if right - left == right_word - left_word:
            held[left + 1 : right] = np.arange(left_word + 1, right_word)
    return held


def _arrivals(inner: Multilevel, trace: Trace, start: int) -> Array:
    """The received position of each symbol of the word that starts at sent bit `start`."""
    word = trace.sent[start : start + inner.length]
    lengths = run_lengths(word) if inner.runs else np.ones(inner.symbols, int)
    offsets = np.r_[0, np.cumsum(lengths)][: inner.symbols]
    return trace.starts[start + offsets]


def _replay(reading: Reading, level_bits: list[Bits] | None, shape: tuple[int, int]) -> list[_Stage]:
    """Run the detector's passes again, given each level's decoded bits; without them, only the first pass."""
    inner = reading.inner
    stages: list[_Stage] = []
    while reading.level < len(inner.stages):
        index = reading.level
        posterior = np.zeros(shape, np.float32)
        llrs = reading.llrs(posterior)
        if llrs is None:
            break
        if not inner.stages[index].joined:
            known_bits = sum(level.size for level in inner.stages[:index])
            stages.append(_Stage(posterior, known_bits / inner.symbols / inner.symbol_bits))
        stages[-1].bits += len(llrs)
        if level_bits is None:
            stages[-1].information = math.nan
            break
        signed = llrs * (1 - 2.0 * level_bits[index])  # positive where it favours the right bit
        log_loss = np.logaddexp(0, -signed) / math.log(2)
        stages[-1].information += float((1 - log_loss).sum())
        reading.learn(level_bits[index])
    return stages


def _follow(
    inner: Multilevel,
    channel: Channel,
    segment: Bits,
    edges: Edges,
    level_bits: list[Bits] | None,
    arrivals: Array | None,
    symbols: int,
) -> Drift:
    """The drift of the first `symbols` symbols in one segment. arrivals[t] is the true position of symbol t in it."""
    reading = Reading(inner, channel, segment, edges)
    if reading.detector is None:
        raise ValueError(f"the segment of {len(segment)} bits is too long or too short to be a word of this code")
    shown = min(inner.symbols, symbols)
    deviation = math.sqrt(inner.symbols * cached_model(channel, inner.runs).variance)
    reach = 2 * edges.slack + sum(edges.stray) + 16 + int(5 * deviation)  # columns on each side of the straight path
    stages = _replay(reading, level_bits, (shown, 2 * reach))
    if not stages:
        raise ValueError("no path through the trellis fits this segment")
    origin = int(stages[-1].posterior[0].argmax())  # the column where the word starts, so that the drift begins at 0
    path = None
    if arrivals is not None:
        # The detector's positions count from the first of the zeros that it put back.
        shift = edges.restore - int(segment.argmax()) if edges.restore else 0
        size = len(edges.trimmed(segment)) + 2 * edges.restore
        straight = np.arange(shown) * size // inner.symbols
        path = arrivals[:shown] + shift - straight + reach - origin
    return Drift(
        drifts=np.arange(2 * reach) - origin,
        posterior=np.array([stage.posterior for stage in stages]),
        known=np.array([stage.known for stage in stages]),
        bits=np.array([stage.bits for stage in stages]),
        information=np.array([stage.information for stage in stages]),
        path=path,
    )
