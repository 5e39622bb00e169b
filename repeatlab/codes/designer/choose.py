"""From a channel and a size to a tested code, in six steps: see `Designer.search`."""

import math
from collections.abc import Iterable, Iterator
from functools import partial

from repeatlab.core.parts import MAX_WORDS, InnerPart
from repeatlab.measured.bursts import MemoryChannel
from repeatlab.measured.recorded import RecordedChannel

from ..codefile import Design
from ..evidence import UNKNOWN
from ..inner.guarded import warn_if_spoiled
from . import plans
from .acceptance import AIM, Examiner
from .model.modulation import Runs, mean_run, modulations
from .model.profile import Profile, measure_profile
from .plans import Plan
from .propose.concatenated import OWN_TRIALS, Concatenation, around_codebook, buffers_around
from .propose.interleaved import LOWEST_LDPC_FAILURE, MOST_RECEIVED
from .propose.recorded import with_unseen_reads
from .request import Proposal, Request, Stream

OUTERS = ("auto", "none", "reed-solomon", "spanning")
WORD_SIZES = [2**k for k in range(8, 16)]  # guess: the numbers of symbols in a word that are tried
ROUGH_SHARE = 0.7  # guess, for a code's length before it is designed: its share of the information rate,
ROUGH_OVERHEAD = 100  # and the bits of its overheads
PROFILED = 2**13  # guess: the most symbols in a word of the profile,
PROFILED_LONG = 2**14  # or this many, where the code has
VERY_LONG = 2**21  # so many symbols in all
SHORT_RECORDED = 3500  # guess: symbols up to which one polar word suits recorded errors better than LDPC codes
SHORT_CONCATENATED = 2**14  # guess: symbols beyond which Reed-Solomon is no rival to LDPC codes
LONG_WORD = 2048  # guess: shorter words are tried even if the whole code is shorter still
TREE_MARGIN = 1.05  # guess: a tree code ends up to this much above its modelled rate
BUILDS = 4  # guess: plans to measure before giving up


class Designer(Request):
    """Answers a request. `evidence` is that of the last design that it returned."""

    evidence = UNKNOWN

    def choose(self, inner: str, outer: str) -> Design | None:
        """The best code of these kinds."""
        if inner == "codebook":
            return self.codebook()
        return self.search(outer, tree=inner == outer == "auto" and self.channel.independent)

    def search(self, outer: str, tree: bool = False) -> Design | None:
        """A code with a multilevel inner code and an outer code of this kind; or a `tree` code, if that is better."""
        given = self.channel
        self._add_unseen_reads()
        # A model with hidden states can make fresh errors for the test. Real reads cannot, so it meets the imagined
        # too.
        tested_on = self.channel if isinstance(given, RecordedChannel) else given
        rounds = self._rounds(self._ranked_plans(outer), plans.tree(self) if tree else None)  # 5. measure the best
        return self._first_accepted(rounds, Examiner(self, tested_on))  # 6. run the finished code

    def _add_unseen_reads(self) -> None:
        """From here on, a design for errors with memory is for the recorded reads and for imagined ones."""
        if isinstance(self.channel, MemoryChannel):
            self.simulation.channel = with_unseen_reads(self.channel, self.simulation.rng(Stream.UNSEEN_READS))

    def _ranked_plans(self, outer: str) -> list[Plan]:
        candidates: list[Plan] = []
        for runs, rate in self._modulations():  # 1. which symbols suit the channel?
            profile = self._profile(runs, rate)  # 2. what does a bit carry, as more of the word is known?
            candidates += filter(None, self._plans(profile, rate, outer))  # 3. lay out each scheme's levels
        return sorted(candidates, key=lambda plan: -plan.rate)[:BUILDS]  # 4. rank them by modelled rate

    def proposals(self, inner: str | InnerPart, outer: str) -> Iterator[Proposal]:
        """Every proposal but a tree code, untested, and the most promising first. Each is measured when asked for."""
        found: Iterable[Proposal | None]
        if not isinstance(inner, str):
            found = [self._around_own(inner)]
        elif inner == "codebook":
            found = [around_codebook(self)]
        else:
            self._add_unseen_reads()
            found = (plan.build() for plan in self._ranked_plans(outer))
        return filter(None, found)

    def codebook(self) -> Design | None:
        """A code with the paper's own inner code."""
        return self._first_accepted([[around_codebook(self)]], Examiner(self, self.channel))

    def own(self, inner: InnerPart) -> Design | None:
        """A code with this inner code."""
        return self._first_accepted([[self._around_own(inner)]], Examiner(self, self.channel))

    def _around_own(self, inner: InnerPart) -> Proposal | None:
        buffers = buffers_around(self.simulation, inner)
        warn_if_spoiled(inner, self.channel, buffers)
        return Concatenation(self, inner, buffers, OWN_TRIALS).propose()

    def _modulations(self) -> list[tuple[Runs, float]]:
        """The promising kinds of symbol, each with its information rate."""
        self.simulation.say("searching for run tables")
        return list(self.memo(["tables"], list[tuple[Runs, float]], partial(modulations, self.simulation)))

    def _total_symbols(self, runs: Runs, rate: float) -> float:
        """About how many symbols the whole code has."""
        length = self.length or (self.data_bits + ROUGH_OVERHEAD) / rate / ROUGH_SHARE
        return length / mean_run(runs)

    def _word_sizes(self, runs: Runs) -> list[int]:
        """How many symbols a word may have."""
        bits_per_symbol = mean_run(runs) * max(self.channel.mean, 1)
        return [size for size in WORD_SIZES if size * bits_per_symbol <= MOST_RECEIVED]

    def _profile(self, runs: Runs, rate: float) -> Profile:
        """The mutual-information profile, on words of about the size that the code is likely to get."""
        self.simulation.say(f"measuring runs {runs}" if runs else "measuring plain bits")
        total = self._total_symbols(runs, rate)
        typical = min(total, PROFILED) if total < VERY_LONG else PROFILED_LONG
        size = min(self._word_sizes(runs), key=lambda size: abs(math.log(size / typical)))
        profile: Profile = self.memo(
            ["profile", runs, size], Profile, partial(measure_profile, self.simulation, runs, size)
        )
        return profile

    def _plans(self, profile: Profile, rate: float, outer: str) -> Iterator[Plan | None]:
        """A plan for each scheme that `outer` allows, and that could win."""
        total = self._total_symbols(profile.runs, rate)
        if self.channel.bias_fault():  # buffers could not be found, and one word has none
            yield plans.one_word(self, profile)
            return
        if not self.channel.independent:
            yield from self._plans_for_bursts(profile, rate, outer, total)
            return
        if outer in ("auto", "none"):
            yield plans.one_word(self, profile)
        could_win = total < SHORT_CONCATENATED or self.failure < LOWEST_LDPC_FAILURE
        if outer == "reed-solomon" or (outer == "auto" and could_win):
            for symbols in self._word_sizes(profile.runs):
                if total / MAX_WORDS < symbols < max(total, LONG_WORD):
                    yield plans.concatenated(self, profile, symbols)
        if outer in ("auto", "spanning"):
            yield plans.interleaved(self, profile, rate)

    def _plans_for_bursts(self, profile: Profile, rate: float, outer: str, total: float) -> Iterator[Plan | None]:
        """Reed-Solomon is not among them: a bad read spans several words, so their errors are not independent."""
        interleave = outer == "spanning" or (outer == "auto" and total > SHORT_RECORDED)
        if interleave:
            yield plans.interleaved(self, profile, rate)
        word = None if outer == "spanning" else plans.one_word(self, profile)
        if word and interleave:  # its model knows nothing of bad reads, so it is ranked last
            word = word._replace(rate=0.0)
        yield word

    def _rounds(self, ranked: list[Plan], tree: Plan | None) -> Iterator[list[Proposal | None]]:
        """The proposals to compare in each round. A plan is measured only if its model says that it could win."""
        if tree and (not ranked or tree.rate > ranked[0].rate):
            ranked = [tree, *ranked]
            tree = None
        for plan in ranked:
            proposal = plan.build()
            if tree and self._could_beat(tree, proposal):
                yield [proposal, tree.build()]
                tree = None
            else:
                yield [proposal]
        if tree:
            yield [tree.build()]

    def _could_beat(self, tree: Plan, proposal: Proposal | None) -> bool:
        design = proposal.sized(AIM * self.failure) if proposal else None
        return design is None or tree.rate * TREE_MARGIN > design.outer.data_bits / design.length

    def _first_accepted(self, rounds: Iterable[list[Proposal | None]], examiner: Examiner) -> Design | None:
        for proposals in rounds:
            accepted = examiner.accept([proposal for proposal in proposals if proposal])
            if accepted:
                self.evidence = accepted.evidence
                return accepted.design
        return None
