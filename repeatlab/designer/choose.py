"""From a channel and a size to a tested code, in six steps: see `Designer.polar`."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from ..channels.bursts import MemoryChannel
from ..channels.recorded import RecordedChannel
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.evidence import UNKNOWN
from ..codec.parts import MAX_WORDS
from . import given, plans
from .acceptance import AIM, Examiner, Proposal
from .long import LOWEST_FAILURE, MOST_RECEIVED
from .modulation import Runs, mean_run, modulations
from .replayed import with_unseen_reads
from .request import Request, Stream
from .survey import Survey, take_survey

OUTERS = ("auto", "none", "reed-solomon", "spanning")
WORD_SIZES = [2**k for k in range(8, 16)]  # guess: the symbols in a word that are worth trying
ROUGH_SHARE = 0.7  # guess: of the information rate, to estimate a code's length before it is designed
SHORT_REPLAYED = 3500  # guess: symbols up to which one polar word suits recorded errors better than LDPC codes
TREE_LUCK = 1.05  # guess: a tree code ends up to this much above its modelled rate
BUILDS = 4  # guess: plans to measure before giving up


class Designer(Request):
    """Answers a request. `evidence` is that of the last design that it returned."""

    evidence = UNKNOWN

    def choose(self, inner: str, outer: str) -> Design | None:
        """The best code of these kinds."""
        if inner == "codebook":
            return self.codebook()
        return self.polar(outer, inner == outer == "auto" and self.bench.channel.independent)

    def polar(self, outer: str, tree: bool = False) -> Design | None:
        """A code with a multistage inner code and an outer code of this kind; or a `tree` code, if that is better."""
        tested_on = self.bench.channel
        if isinstance(tested_on, MemoryChannel):
            self.bench.channel = with_unseen_reads(tested_on, self.bench.rng(Stream.UNSEEN_READS))
            tested_on = self.bench.channel if isinstance(tested_on, RecordedChannel) else tested_on
        candidates: list[plans.Plan] = []
        for runs, rate in self._modulations():  # 1. which symbols suit the channel?
            survey = self._survey(runs, rate)  # 2. what does a bit carry, as more of the word is known?
            candidates += filter(None, self._plans(survey, rate, outer))  # 3. lay out each construction's stages
        ranked = sorted(candidates, key=lambda plan: -plan.rate)[:BUILDS]  # 4. rank them by modelled rate
        rounds = self._rivals(ranked, plans.tree(self) if tree else None)  # 5. measure the best
        return self._tested(rounds, Examiner(self, tested_on))  # 6. run the finished code

    def _rivals(self, ranked: list[plans.Plan], tree: plans.Plan | None) -> Iterator[list[Proposal | None]]:
        """The proposals to compare in each round. A plan is measured only if its model says that it could win."""
        if tree and (not ranked or tree.rate > ranked[0].rate):
            ranked, tree = [tree, *ranked], None
        for plan in ranked:
            proposal = plan.build()
            if tree and self._could_beat(tree, proposal):
                yield [proposal, tree.build()]
                tree = None
            else:
                yield [proposal]
        if tree:
            yield [tree.build()]

    def _could_beat(self, tree: plans.Plan, proposal: Proposal | None) -> bool:
        design = proposal.sized(AIM * self.failure) if proposal else None
        return design is None or tree.rate * TREE_LUCK > design.outer.data_bits / design.length

    def _tested(self, rounds: Iterable[list[Proposal | None]], examiner: Examiner | None = None) -> Design | None:
        """The code that is accepted first."""
        examiner = examiner or Examiner(self, self.bench.channel)
        for proposals in rounds:
            if accepted := examiner.accept([proposal for proposal in proposals if proposal]):
                self.evidence = accepted.evidence
                return accepted.design
        return None

    def codebook(self) -> Design | None:
        """A code with the paper's own inner code."""
        return self._tested([[given.around_codebook(self)]])

    def own(self, inner: Any) -> Design | None:
        """A code with this inner code."""
        buffers = given.buffers_around(self.bench, inner)
        return self._tested([[given.Concatenation(self, inner, buffers, given.OWN_TRIALS).propose()]])

    def around(self, inner: Any, buffers: ZeroBuffers, trials: int) -> Design | None:
        """The proposal with this inner code and these buffers, for comparing many of them. It is not tested."""
        proposal = given.Concatenation(self, inner, buffers, trials).propose()
        self.evidence = UNKNOWN
        return proposal.sized(self.failure) if proposal else None

    def _modulations(self) -> list[tuple[Runs, float]]:
        self.bench.say("searching for run tables")
        return list(self.memo(["tables"], list[tuple[Runs, float]], partial(modulations, self.bench)))

    def _sizes(self, runs: Runs, rate: float) -> tuple[float, list[int]]:
        """About how many symbols the whole code has, and how many a word may have."""
        total = (self.length or (self.bits + 100) / rate / ROUGH_SHARE) / mean_run(runs)
        stretch = mean_run(runs) * max(self.bench.channel.mean, 1)
        return total, [size for size in WORD_SIZES if size * stretch <= MOST_RECEIVED]

    def _survey(self, runs: Runs, rate: float) -> Survey:
        self.bench.say(f"measuring {f'runs {runs}' if runs else 'plain bits'}")
        total, sizes = self._sizes(runs, rate)
        typical = min(total, 2**13) if total < MOST_RECEIVED else 2**14  # the length that words are likely to get
        size = min(sizes, key=lambda size: abs(math.log(size / typical)))
        survey: Survey = self.memo(["ladder", runs, size], Survey, partial(take_survey, self.bench, runs, size))
        return survey

    def _plans(self, survey: Survey, rate: float, outer: str) -> Iterator[plans.Plan | None]:
        total, sizes = self._sizes(survey.runs, rate)
        if not self.bench.channel.independent:  # a bad read spans several words, so their errors are not independent
            if long := outer == "spanning" or outer == "auto" and total > SHORT_REPLAYED:
                yield plans.spanning(self, survey, rate)
            if outer != "spanning" and (word := plans.one_word(self, survey)):
                yield word._replace(rate=0.0) if long else word  # its model knows nothing of bad reads
            return
        if outer in ("auto", "none"):
            yield plans.one_word(self, survey)
        for symbols in (size for size in sizes if total / MAX_WORDS < size < max(total, 2048)):
            if outer == "reed-solomon" or outer == "auto" and (total < 2**14 or self.failure < LOWEST_FAILURE):
                yield plans.word_parity(self, survey, symbols)
        if outer in ("auto", "spanning"):
            yield plans.spanning(self, survey, rate)
