"""From a channel and a size to a code, in five steps: see `Designer.polar`."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..channels.bursts import MemoryChannel
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.parts import MAX_WORDS
from . import given, plans
from .long import LOWEST_FAILURE, MOST_RECEIVED
from .modulation import Runs, mean_run, modulations
from .replayed import with_unseen_reads
from .request import Request, Stream
from .survey import Survey, take_survey

ALGORITHM = 2  # raise it when a change alters designs: it keys the cache of designs
OUTERS = ("auto", "none", "reed-solomon", "spanning")
WORD_SIZES = [2**k for k in range(8, 16)]  # guess: the symbols in a word that are worth trying
ROUGH_SHARE = 0.7  # guess: of the information rate, to estimate a code's length before it is designed
SHORT_REPLAYED = 3500  # guess: symbols up to which one polar word suits recorded errors better than LDPC codes
TREE_LUCK = 1.05  # measured at deletion 0.01: a tree code ends up to this much above its modelled rate
BUILDS = 4  # guess: plans to calibrate before giving up


class Designer(Request):
    """Answers a request."""

    def choose(self, inner: str, outer: str) -> Design | None:
        """The best code of these kinds."""
        if isinstance(channel := self.bench.channel, MemoryChannel):
            self.bench.channel = with_unseen_reads(channel, self.bench.rng(Stream.UNSEEN_READS))
        return (
            self.codebook()
            if inner == "codebook"
            else self.polar(outer, inner == outer == "auto" and channel.independent)
        )

    def polar(self, outer: str, tree: bool = False) -> Design | None:
        """A code with a multistage inner code and an outer code of this kind; or a `tree` code, if that is better."""
        candidates: list[plans.Plan] = []
        for runs, rate in self._modulations():  # 1. which symbols suit the channel?
            survey = self._survey(runs, rate)  # 2. what does a bit carry, as more of the word is known?
            candidates += filter(None, self._plans(survey, rate, outer))  # 3. lay out each construction's stages
        ranked = sorted(candidates, key=lambda plan: -plan.rate)[:BUILDS]  # 4. rank them by modelled rate
        built = filter(None, (plan.build() for plan in ranked))  # 5. calibrate by simulation
        return self._or_tree(built, ranked[0].rate if ranked else 0.0) if tree else next(built, None)

    def _or_tree(self, staged: Iterator[Design], promised: float) -> Design | None:
        """The first staged design, or a tree code. Each is built only if its model says that it could win."""
        if (plan := plans.tree(self)) is None:
            return next(staged, None)
        if plan.rate > promised:
            return plan.build() or next(staged, None)
        found = next(staged, None)
        beaten = found is None or plan.rate * TREE_LUCK > (found.message_bits + found.hash_bits) / found.length
        return max(
            filter(None, [found, plan.build() if beaten else None]), key=lambda design: design.rate, default=None
        )

    def codebook(self) -> Design | None:
        """A code with the paper's own inner code."""
        return given.around_codebook(self)

    def around(self, inner: Any, buffers: ZeroBuffers, trials: int) -> Design | None:
        """A code with this inner code and these buffers."""
        return given.around(self, inner, buffers, trials)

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
