"""A DNA channel: its laws, its mean rates, and its simulation. events.py says what the laws are laws of."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from repeatlab._util import sealed
from repeatlab._util.arrays import Rng, generator
from repeatlab._util.bits import Array
from repeatlab._util.checks import boolean
from repeatlab._util.display import Shown, Summary, axes
from repeatlab._util.files import File, write_atomically
from repeatlab._util.jit import kernel

from .coverage import Coverage, coverage
from .events import (
    AFTER,
    BEFORE,
    BEYOND,
    CALM,
    CONTEXTS,
    DELETE,
    DELETED,
    EDGE,
    EVENTS,
    INSERT,
    INSERTED,
    MATCHES,
    MIDDLE,
    SPAN,
    STATE_AFTER,
    STATES,
    SUBSTITUTED,
    UNEASY_MATCH,
)
from .letters import Strands, as_strand, as_strands, by_label, to_letters, to_text, turned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = "repeatlab-dna-channel"
VERSION = 1
KINDS = {"insertion": slice(INSERT, EVENTS), "deletion": slice(DELETE, INSERT), "substitution": slice(1, 4)}
_SETTLING = 24  # letters after which the state has forgotten where it began
_MOST_ERROR = 0.95  # at one letter, however unlucky
_COLOURS = "#1f6fb2", "#d9701a", "0.45"


class Laws(NamedTuple):
    """An event's probability is in proportion to its entry in `table`, times its entry in `places`."""

    table: Array  # [context, class, state, event]; it sums to 1 over the events
    places: Array  # [zone, class, state, event]
    shares: Array  # of the classes

    def along(self, strand: Array) -> Array:
        """[class, t, state, event]: the law at each letter of this strand, and lastly beyond it."""
        weights = self.table[contexts_of(strand)] * self.places[zones_of(len(strand))]
        laws = weights / np.einsum("tcse->tcs", weights)[..., None]
        return np.ascontiguousarray(laws.transpose(1, 0, 2, 3), float)


class Calibration(NamedTuple):
    """How real reads differ from the laws. Chiefly, the reads of one strand share errors that no context explains.

    So the laws are too sure of a strand, which `slope` and `shift` correct. And in a simulation, each error at each
    letter of a strand has its probability multiplied by a gamma variable, with mean 1 and the variance `spread`, which
    is the same for all the reads of a class.
    """

    slope: float = 1.0
    shift: float = 0.0
    spread: float = 0.0

    def faded(self, errors: float) -> "Calibration":
        """For reads with so many errors on average. Only those that have one can share it, or show a misfit."""
        share = -math.expm1(-errors)
        return Calibration(1 - share * (1 - self.slope), share * self.shift, self.spread)

    def corrected(self, log_odds: Array | float) -> Array:
        """The log-odds that a strand is right, from those under the laws. The slope applies where they are positive."""
        return log_odds - (1 - self.slope) * np.logaddexp(0, log_odds) + self.shift


def contexts_of(strand: Array) -> Array:
    """The context of each letter, and of the place beyond the last."""
    padded = np.concatenate([np.zeros(BEFORE, np.int64), strand, np.zeros(AFTER + 1, np.int64)])
    return np.convolve(padded, 4 ** np.arange(SPAN), "valid")


@lru_cache(64)
def zones_of(length: int) -> Array:
    """The zone of each letter, and of the place beyond the last. In a short strand, the nearer end counts."""
    from_start = np.arange(length)
    from_end = from_start[::-1]
    zones = np.where(from_start <= from_end, 1 + from_start, 1 + EDGE + from_end)
    zones[np.minimum(from_start, from_end) >= EDGE] = MIDDLE
    return np.append(zones, BEYOND)


@kernel
def _emit(strand: Array, laws: Array, rng: np.random.Generator) -> Array:
    """One read, where laws[t] is the law at letter t."""
    read = [np.uint8(0)][:0]
    state = CALM
    t = 0
    while t < len(laws):
        draw = rng.random()
        event = 0
        while event < EVENTS and draw >= laws[t, state, event]:
            draw -= laws[t, state, event]
            event += 1
        if event == EVENTS:  # rounding left a sliver, so draw again
            continue
        letter = strand[t] if t < len(strand) else 0
        if event >= INSERT:
            read.append(np.uint8(letter ^ (event - INSERT)))
        elif event != DELETE:
            read.append(np.uint8(letter if event == UNEASY_MATCH else letter ^ event))
        state = STATE_AFTER[event]
        t += event < INSERT
    return np.array(read)


def _with_shared_errors(laws: Array, spread: float, rng: np.random.Generator) -> Array:
    """One strand's laws, as `Calibration.spread` changes them. A run of errors goes on as before."""
    shared = laws.copy()
    after_match = shared[:, :-1, :SUBSTITUTED]  # a view
    is_match = np.isin(np.arange(EVENTS), MATCHES)
    factors = rng.gamma(1 / spread, spread, (*after_match.shape[:2], 1, EVENTS))
    errors = after_match * factors * ~is_match
    errors /= np.maximum(errors.sum(-1, keepdims=True) / _MOST_ERROR, 1)
    matches = after_match * is_match
    matches *= (1 - errors.sum(-1, keepdims=True)) / matches.sum(-1, keepdims=True)
    after_match[:] = matches + errors
    return shared


def as_run(clusters: list[list[str]], rng: np.random.Generator) -> list[str]:
    """The reads as a sequencer gives them: in one list, shuffled, and about half reversed."""
    run = [turned(read) if rng.random() < 1 / 2 else read for cluster in clusters for read in cluster]
    return [run[index] for index in rng.permutation(len(run))]


def _mean_events(table: Array) -> Array:
    """[context, class, state, event]: how often each occurs for one letter, in the middle of a uniform strand."""
    moves = table @ np.eye(STATES, dtype=table.dtype)[list(STATE_AFTER)]  # [context, class, state, next state]
    insertions = moves[..., INSERTED] / (1 - moves[..., INSERTED, None, INSERTED])  # that follow each state
    steps = moves + insertions[..., None] * moves[..., INSERTED, None, :]  # to the state at the next letter
    steps[..., INSERTED] = 0
    visits = np.zeros(table.shape[:-1], table.dtype)  # of each context and state, in each class
    visits[..., CALM] = 1 / CONTEXTS
    for _ in range(_SETTLING):
        leaving = np.einsum("xcs,xcst->xct", visits, steps)
        without_earliest = leaving.reshape(4, CONTEXTS // 4, -1, STATES).sum(0)
        visits = without_earliest.repeat(4, axis=0) / 4  # the next letter is uniform
    visits[..., INSERTED] = (visits * insertions).sum(-1)
    return visits[..., None].astype(float) * table


class Channel(Shown):
    """What sequencing does to a strand. Get one from `channel` or `fit_channel`.

    Attributes
    ----------
    text : str
        Such as ``ids:0.017,0.02,0.022``. A fitted channel is named by its mean rates, which cannot be read back.
    spec : str or dict
        What its file stores.

    Examples
    --------
    >>> noisy = dna.channel("ids:0.02,0.02,0.02")
    >>> clusters = noisy.transmit(["ACGTTGCA", "GATTACA"], reads=3, rng=0)
    >>> [len(cluster) for cluster in clusters]
    [3, 3]
    """

    _seen: tuple[int, ...] = ()  # if it was fitted without known strands, the least hashes of those reads

    def __init__(self, spec: object, laws: Laws, calibration: Calibration) -> None:
        self.spec = spec
        self._laws = laws
        self._calibration = calibration

    @cached_property
    def _events(self) -> Array:
        """[letter, class, state, event]: `_mean_events`, by the letter that is sent."""
        events = _mean_events(self._laws.table)
        return events.reshape(4**BEFORE, 4, 4**AFTER, -1, STATES, EVENTS).sum((0, 2))

    @cached_property
    def _steady_laws(self) -> tuple[Array, Array]:
        """`Laws.table` and `Laws.places` with no states, averaged by how often each is visited."""
        visits = self._events.sum((0, 3))
        weights = visits / visits.sum(1, keepdims=True)
        table, places = (np.ascontiguousarray(np.einsum("xcse,cs->xce", part, weights)) for part in self._laws[:2])
        return table, places

    @cached_property
    def rates(self) -> dict[str, float]:
        """The mean insertions, deletions and substitutions for each letter, away from the ends of a uniform strand."""
        by_event = self._laws.shares @ self._events.sum((0, 2))
        return {kind: float(by_event[events].sum()) for kind, events in KINDS.items()}

    @cached_property
    def _extensions(self) -> dict[str, float]:
        """The share of the insertions, and of the deletions, that go on with a run of their kind."""
        by_state = np.tensordot(self._laws.shares, self._events.sum(0), 1)
        runs = ("insertion", INSERTED), ("deletion", DELETED)
        return {kind: float(by_state[state, KINDS[kind]].sum() / (self.rates[kind] or 1)) for kind, state in runs}

    @property
    def text(self) -> str:
        """Its name."""
        if isinstance(self.spec, str):
            return self.spec
        return "fitted, with " + ", ".join(f"{rate:.2%} {kind}s" for kind, rate in self.rates.items())

    def __str__(self) -> str:
        return self.text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self.spec == other.spec

    def __hash__(self) -> int:
        return hash(self.text)

    def _reads(self, strand: Array, count: int, rng: np.random.Generator) -> list[str]:
        """So many reads of a strand, which is given as numbers."""
        laws = self._laws.along(strand)
        if self._calibration.spread:
            laws = _with_shared_errors(laws, self._calibration.spread, rng)
        classes = rng.choice(len(laws), count, p=self._laws.shares)
        return [to_text(_emit(strand, laws[kind], rng)) for kind in classes]

    def transmit(
        self,
        strands: Strands | bytes,
        rng: Rng = None,
        *,
        reads: Coverage | None = None,
        dropout: float = 0.0,
        raw: bool = False,
    ) -> Any:
        """Simulate sequencing. A list of strands gives a list of clusters, in the same order, and a dict a dict.

        `reads` is the number of reads in a cluster, by default 1, or its distribution, as for `design`. `dropout` is
        the share of strands that are lost, whose clusters are empty. A lone strand gives its cluster, or without
        `reads` and `dropout`, its one read. `rng` is a NumPy generator or a seed.

        With `raw`, it gives what a sequencer does: one list of all the reads, shuffled, and about half reversed.
        """
        rng = generator(rng)
        pmf = coverage(1 if reads is None else reads, dropout)
        is_lone = isinstance(strands, str | bytes)
        sent = [as_strand(strands, "the strand")] if is_lone else as_strands(strands)
        counts = rng.choice(len(pmf), len(sent), p=pmf)
        clusters = [self._reads(to_letters(strand), count, rng) for strand, count in zip(sent, counts, strict=True)]
        if boolean(raw, "raw"):
            return as_run(clusters, rng)
        if not is_lone:
            labelled = by_label(strands)
            return clusters if labelled is None else dict(zip(labelled, clusters, strict=True))
        return clusters[0][0] if reads is None and pmf[0] == 0 else clusters[0]

    def _file(self) -> bytes:
        seen = {"seen": self._seen} if self._seen else {}
        return sealed.sealed({"format": FORMAT, "version": VERSION, "channel": self.spec} | seen)

    def save(self, path: File) -> None:
        """Write it to a file, which `channel` reads."""
        write_atomically(path, self._file())

    def summary(self) -> Summary:
        """The main facts, by name."""
        facts: Summary = {"channel": self.spec if isinstance(self.spec, str) else "fitted"}
        facts |= {f"{kind}s a letter": round(rate, 5) for kind, rate in self.rates.items()}
        facts |= {f"mean run of {kind}s": round(1 / (1 - share), 2) for kind, share in self._extensions.items()}
        return facts | {"classes of read": ", ".join(f"{share:.0%}" for share in self._laws.shares)}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the errors at each sent letter in each class of read, on `ax` or on a new figure. Returns the axes."""
        ax = axes(ax)
        shares = self._laws.shares
        by_event = 4 * self._events.sum(2).transpose(1, 0, 2)  # [class, letter, event], given that letter
        positions = 5 * np.arange(len(shares))[:, None] + np.arange(4)  # with a gap between the classes
        bottom = np.zeros(positions.size)
        for (kind, events), colour in zip(KINDS.items(), _COLOURS, strict=True):
            heights = by_event[..., events].sum(-1).ravel()
            ax.bar(positions.ravel(), heights, bottom=bottom, color=colour, label=f"{kind}s")
            bottom += heights
        ax.set_xticks(positions.ravel(), list("ACGT") * len(shares))
        classes = [f"\n\nclass {kind + 1}: {share:.0%} of the reads" for kind, share in enumerate(shares)]
        ax.set_xticks(positions.mean(1), classes, minor=True)
        ax.tick_params(axis="x", which="minor", length=0)
        ax.grid(False, axis="x")
        ax.set(xlabel="the letter that is sent", ylabel="errors for each letter", ymargin=0.2)
        ax.legend(ncols=len(KINDS), loc="upper center")
        return ax
