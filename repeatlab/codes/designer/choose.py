"""From a channel and a size to a tested code, in six steps: see `Designer.search`."""

import math
from collections.abc import Iterator
from functools import partial

from repeatlab.core.parts import MAX_WORDS, InnerPart
from repeatlab.measured.bursts import MemoryChannel

from ..inner.guarded import warn_if_spoiled
from ..inner.multilevel import Runs
from . import plans
from .acceptance import AIM, Accepted, first_accepted
from .model.modulation import mean_run, modulations
from .model.profile import Profile, measure_profile
from .plans import Plan
from .propose.concatenated import OWN_TRIALS, Concatenation, around_codebook, buffers_around
from .propose.interleaved import LOWEST_LDPC_FAILURE, MOST_RECEIVED
from .propose.recorded import with_unseen_reads
from .request import Proposal, Request, Stream

LETTER_OUTERS = "reed-solomon", "expander"  # the outer codes that take each word for a letter, as the paper's does
OUTERS = "auto", "none", *LETTER_OUTERS, "spanning"
WORD_SIZES = [2**k for k in range(8, 16)]  # guess: the numbers of symbols in a word that are tried
ROUGH_SHARE = 0.7  # guess, for a code's length before it is designed: its share of the information rate,
ROUGH_OVERHEAD = 100  # and the bits of its overheads
PROFILED = 2**13  # guess: the most symbols in a word of the profile,
PROFILED_LONG = 2**14  # or this many, where the code has
VERY_LONG = 2**21  # so many symbols in all
SHORT_RECORDED = 3500  # guess: symbols up to which one polar word suits recorded errors better than LDPC codes
SHORT_CONCATENATED = 2**14  # guess: symbols beyond which Reed-Solomon is no rival to LDPC codes
LONG_WORD = 2048  # guess: shorter words are tried even if the whole code is shorter still
TREE_ALONE = 400  # guess: channel bits up to which no multilevel word beats a tree
LONGEST_LISTED = 256  # guess: words up to this length may be too short for polar levels, and are then listed
BUILDS = 4  # guess: plans to measure before giving up


class Designer(Request):
    """Answers a request."""

    def search(self, inner: str | InnerPart) -> Accepted | None:
        """The best code of these kinds. Only "auto" for both allows a tree code."""
        if inner not in ("auto", "polar"):
            return first_accepted(self, [self.proposals(inner)])
        tree = plans.tree(self) if inner == self.outer == "auto" and self.channel.independent else None
        rounds = self._rounds(tree)  # 5. measure the best
        found = first_accepted(self, rounds)  # 6. run the finished code
        is_listable = inner == "auto" and 0 < self.word_length <= LONGEST_LISTED
        return self.search("codebook") if is_listable and not found else found

    def _ranked_plans(self) -> list[Plan]:
        """The best plans for a multilevel inner code."""
        if isinstance(self.channel, MemoryChannel):  # from here on, it is the recorded reads and imagined ones
            self.simulation.channel = with_unseen_reads(self.channel, self.simulation.rng(Stream.UNSEEN_READS))
        candidates: list[Plan] = []
        for runs, rate in self._modulations():  # 1. which symbols suit the channel?
            profile = self._profile(runs, rate)  # 2. what does a bit carry, as more of the word is known?
            candidates += filter(None, self._plans(profile, rate))  # 3. lay out each scheme's levels
        return sorted(candidates, key=lambda plan: -plan.rate)[:BUILDS]  # 4. rank them by modelled rate

    def proposals(self, inner: str | InnerPart) -> Iterator[Proposal | None]:
        """Every proposal but a tree code, untested, and the most promising first. Each is measured when asked for."""
        if not isinstance(inner, str):
            buffers = buffers_around(self.simulation, inner)
            warn_if_spoiled(inner, self.channel, buffers)
            yield Concatenation(self, inner, buffers, OWN_TRIALS).propose()
        elif inner == "codebook":
            yield around_codebook(self)
        else:
            yield from (plan.build() for plan in self._ranked_plans())

    def _modulations(self) -> list[tuple[Runs, float]]:
        """The promising kinds of symbol, each with its information rate."""
        self.simulation.say("searching for run tables")
        return self.simulation.remember(["tables"], list[tuple[Runs, float]], partial(modulations, self.simulation))

    def _total_symbols(self, runs: Runs, rate: float) -> float:
        """About how many symbols the whole code has; or one word, if its length is given."""
        length = self.word_length or self.length or (self.data_bits + ROUGH_OVERHEAD) / rate / ROUGH_SHARE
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
        measure = partial(measure_profile, self.simulation, runs, size)
        return self.simulation.remember(["profile", runs, size], Profile, measure)

    def _plans(self, profile: Profile, rate: float) -> Iterator[Plan | None]:
        """A plan for each scheme that `outer` allows, and that could win."""
        outer = self.outer
        total = self._total_symbols(profile.runs, rate)
        if self.channel.bias_fault():  # buffers could not be found, and one word has none
            yield plans.one_word(self, profile)
            return
        if not self.channel.independent:
            yield from self._plans_for_bursts(profile, rate, total)
            return
        if outer in ("auto", "none"):
            yield plans.one_word(self, profile)
        could_win = total < SHORT_CONCATENATED or self.failure < LOWEST_LDPC_FAILURE
        if self.word_length:
            symbols = int(self.word_length / mean_run(profile.runs))
            if plans.FEWEST_SYMBOLS <= symbols <= plans.most_symbols(self.channel, profile.runs):
                yield plans.concatenated(self, profile, symbols)
        elif outer in LETTER_OUTERS or (outer == "auto" and could_win):
            for symbols in self._word_sizes(profile.runs):
                if total / MAX_WORDS < symbols < max(total, LONG_WORD):
                    yield plans.concatenated(self, profile, symbols)
        if outer in ("auto", "spanning"):
            yield plans.interleaved(self, profile, rate)

    def _plans_for_bursts(self, profile: Profile, rate: float, total: float) -> Iterator[Plan | None]:
        """Reed-Solomon is not among them: a bad read spans several words, so their errors are not independent."""
        outer = self.outer
        interleave = outer == "spanning" or (outer == "auto" and total > SHORT_RECORDED)
        if interleave:
            yield plans.interleaved(self, profile, rate)
        word = None if outer == "spanning" else plans.one_word(self, profile)
        if word and interleave:  # its model knows nothing of bad reads, so it is ranked last
            word = word._replace(rate=0.0)
        yield word

    def _rounds(self, tree: Plan | None) -> Iterator[list[Proposal | None]]:
        """The proposals to compare in each round. A plan is measured only if its model says that it could win."""
        if tree and (self.length or self.data_bits / tree.rate) <= TREE_ALONE:
            yield [tree.build()]
            tree = None
        for plan in self._ranked_plans():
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
        return design is None or tree.rate > design.outer.data_bits / design.length
