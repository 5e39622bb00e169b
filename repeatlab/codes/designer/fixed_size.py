"""The best code with a given length and a given message. Its failure rate is then measured, and not asked for.

The ordinary proposals carry more bits the more often they may fail. So each is asked for the least failure rate at
which it carries the message. A tree code is laid out by formulas, a marker code tunes itself, and a VT code has no
choices. Those that could win are tried against each other. The winner is measured on fresh frames.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from msgspec.structs import replace
from scipy.special import bdtrc

from repeatlab._util.display import outward
from repeatlab._util.intervals import upper_limit
from repeatlab.core.parts import InnerPart
from repeatlab.measured.recorded import RecordedChannel

from ..classical.timed import MarkerCode
from ..codefile import Design
from ..evidence import Evidence
from ..inner.baselines import Marked, SingleError
from ..inner.multilevel import Multilevel
from ..message import overhead
from .acceptance import AIM, BATCH_SECONDS, FEWEST_FRAMES, RISK, Accepted, failures_of
from .choose import TREE_ALONE, Designer
from .plans import LONGEST_TREE
from .propose.tree import TreeSearch
from .request import ALGORITHM, Proposal, Stream

LOOSEST = 0.9  # the failure rate that the search is told to allow, so that no proposal is held back
STRICTEST = 1e-20  # a proposal is never sized for less
BISECTIONS = 10  # of the logarithm of that range, which leave a step of 5%
COUNTING_SECONDS = 10.0  # the default budget, of modelled work on one core
DUEL_SHARE = 0.25  # of that, for each rival
MOST_FAILURES = 100  # end a measurement
# All of these are guesses.
LONGEST_MARKED = 2**13  # channel bits beyond which no marker code beats a multilevel word
UNBEATABLE = 1e-6  # a code that is modelled to fail less often needs no rivals
MARKED_FLOOR = 1e-3  # a marker code has no model. This stands for its error floor
MARKED_FRAME_SECONDS = 5e-4  # the work of its frame,
MARKED_BIT_SECONDS = 5e-6  # and of each bit
VT_FRAME_SECONDS = 3e-4
VT_BIT_SECONDS = 5e-8
MOST_VT_SPARE = 2  # no VT code is the best if there are this many times as many spare bits as it needs
FAILURE_COST = 30  # a failure, with the near misses that come with it, costs as much as this many frames
SEARCH_SECONDS = 2e-9  # in a tree it costs this, for each cell of the widest search
TOO_VAGUE = 0.01  # if no frame failed, and they still allow more than this, the model's figure is given
LEAST_MODELLED = 1e-3  # but never a lower one than this


class Candidate(NamedTuple):
    """A code of the right size."""

    design: Design
    modelled: float  # its failure rate
    frame_seconds: float
    failure_seconds: float
    is_calibrated: bool = False  # whether that model was fitted to trials of the levels' decoders


class Count(NamedTuple):
    """Of simulated transmissions."""

    failures: int
    frames: int

    @property
    def limit(self) -> float:
        """Clopper and Pearson's upper limit on the failure rate, with the confidence 1 - RISK.

        The count ends when its work, which rises with both numbers, reaches a budget. So a count with fewer failures
        always has at least as many frames, and then the limit is valid as if the frames had been fixed.
        """
        return outward(upper_limit(self.failures, self.frames, RISK), up=True, digits=2)


def _holding(proposal: Proposal, bits: int, length: int) -> Candidate | None:
    """The proposal at its safest size that carries this message."""
    design = proposal.sized(LOOSEST)
    if design is None or design.message_bits < bits:
        return None
    too_strict, enough = STRICTEST, LOOSEST
    for _ in range(BISECTIONS):
        aim = math.sqrt(too_strict * enough)
        stricter = proposal.sized(aim)
        if stricter and stricter.message_bits >= bits:
            design, enough = stricter, aim
        else:
            too_strict = aim
    is_multilevel = isinstance(design.inner, Multilevel)
    if is_multilevel and design.outer.words == 1:  # a word of runs may fall a few bits short
        design = replace(design, inner=replace(design.inner, length=length))
    seconds = proposal.seconds
    return Candidate(replace(design, message_bits=bits), enough, seconds, FAILURE_COST * seconds, is_multilevel)


class FixedSize:
    """Finds the code for `bits` message bits, with a designer that was asked to fill a length."""

    def __init__(self, designer: Designer, bits: int) -> None:
        self.designer = designer
        self.bits = bits
        self.simulation = designer.simulation
        self.given = self.simulation.given
        self.length = designer.length
        self.payload_bits = bits + overhead(designer.hash_bits)
        self.budget = designer.test_seconds or COUNTING_SECONDS

    def _lone(self, inner: InnerPart, modelled: float, frame_seconds: float, failure_seconds: float) -> Candidate:
        design = self.designer.lone_word(inner)
        assert design
        return Candidate(design, modelled, frame_seconds, failure_seconds)

    def _tree(self) -> Candidate | None:
        search = TreeSearch(self.designer)
        found = search.of_size(self.length, self.payload_bits)
        if found is None:
            return None
        tree, modelled = found
        widest_search = SEARCH_SECONDS * tree.work(self.given)
        return self._lone(tree, modelled, search.seconds(tree.length), widest_search)

    def _markers(self) -> Candidate | None:
        seed = self.simulation.seed
        self.simulation.say("tuning a marker code")
        try:
            tuned = MarkerCode(self.given, self.length, self.payload_bits, seed=seed)
        except ValueError:  # there is no room for checks
            return None
        edges = round(100 * tuned.degree)
        inner = Marked(self.length, self.payload_bits, tuned.marker, tuned.spacing, tuned.scrambled, edges, seed)
        seconds = MARKED_FRAME_SECONDS + MARKED_BIT_SECONDS * self.length
        return self._lone(inner, MARKED_FLOOR, seconds, FAILURE_COST * seconds)

    def _single_error(self) -> Candidate | None:
        """A VT code, where it just fits."""
        length = self.length
        checks = length.bit_length()
        if length < 3 or not checks <= length - self.payload_bits < MOST_VT_SPARE * checks:
            return None
        slip = 1 - float(self.given.lengths[:, 1:2].sum() / 2)  # the probability that a bit does not become one bit
        seconds = VT_FRAME_SECONDS + VT_BIT_SECONDS * length
        return self._lone(SingleError(length, self.payload_bits), float(bdtrc(1, length, slip)), seconds, seconds)

    def _candidates(self, inner: str | InnerPart) -> Iterator[Candidate]:
        """The codes that could be the best. Each is made only when it is asked for."""
        length = self.length
        is_free = inner == self.designer.outer == "auto" and self.given.independent
        tree = self._tree() if is_free else None
        other = None
        if not tree or length > TREE_ALONE:
            proposals = filter(None, self.designer.proposals(inner))
            sized = (_holding(proposal, self.bits, length) for proposal in proposals)
            other = next(filter(None, sized), None)
        if other:
            yield other
        if tree and (length <= LONGEST_TREE or not other):
            yield tree
        if is_free and length <= LONGEST_MARKED:
            yield from filter(None, [self._markers()])
        if is_free:
            yield from filter(None, [self._single_error()])

    def _count(self, candidate: Candidate, label: int, budget: float) -> Count:
        """Send frames until their work reaches this budget."""
        design = candidate.design
        most = max(math.ceil(self.budget / candidate.frame_seconds), FEWEST_FRAMES)
        mean_seconds = candidate.frame_seconds + candidate.modelled * candidate.failure_seconds
        batch = math.ceil(BATCH_SECONDS / mean_seconds)
        failures = frames = 0
        for failed in failures_of(design, self.given, self.simulation, most, batch, label, self.bits, design.length):
            frames += 1
            failures += failed
            if failed or frames % 100 == 0:
                self.simulation.say(f"measuring a {design.inner.kind} code: {failures} of {frames} failed")
            work = frames * candidate.frame_seconds + failures * candidate.failure_seconds
            if frames >= FEWEST_FRAMES and (work >= budget or failures == MOST_FAILURES):
                break
        return Count(failures, frames)

    def _winner(self, candidates: Iterator[Candidate]) -> Candidate | None:
        """The one that fails least often. The models decide between those that are not seen to fail."""
        first = next(candidates, None)
        if first is None or first.modelled < UNBEATABLE:
            return first
        rivals = [first, *candidates]
        if len(rivals) == 1:
            return first

        def score(candidate: Candidate) -> tuple[float, float]:
            failures, frames = self._count(candidate, Stream.DUEL, DUEL_SHARE * self.budget)
            return failures / frames, candidate.modelled

        return min(rivals, key=score)

    def best(self, inner: str | InnerPart) -> Accepted | None:
        """The code, whose `failure` is what was measured; None if nothing carries so many bits."""
        winner = self._winner(self._candidates(inner))
        if winner is None:
            return None
        count = self._count(winner, Stream.MEASUREMENT, self.budget)
        failure = count.limit
        is_tested = not isinstance(self.given, RecordedChannel)  # the same reads again say nothing about later ones
        by_model = outward(max(winner.modelled / AIM, LEAST_MODELLED), up=True, digits=2)
        if count.failures == 0 and failure > max(TOO_VAGUE, by_model) and winner.is_calibrated:
            failure = by_model
            is_tested = False
        method: Literal["tested", "extrapolated"] = "tested" if is_tested else "extrapolated"
        evidence = Evidence(method, count.frames, count.failures, failure, RISK, ALGORITHM)
        return Accepted(replace(winner.design, failure=failure), evidence)
