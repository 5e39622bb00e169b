"""From a channel and a size to a code, in five steps: see `Designer.polar`."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.parts import MAX_WORDS
from . import given, plans
from .modulation import Runs, mean_run, modulations
from .request import Request
from .survey import Survey, take_survey

ALGORITHM = 1  # raise it when a change alters designs: it keys the cache of designs
OUTERS = ("auto", "none", "reed-solomon", "spanning")
WORD_SIZES = [2**k for k in range(8, 16)]  # guess: the symbols in a word that are worth trying
MOST_RECEIVED = 2**21  # a limit: bits in a received word, which bounds a pass's memory
SHORTEST_SPANNING = 1024  # guess: in a shorter word the header costs too much
ROUGH_SHARE = 0.7  # guess: of the information rate, to estimate a code's length before it is designed
BUILDS = 4  # guess: plans to calibrate before giving up


class Designer(Request):
    """Answers a request."""

    def polar(self, outer: str) -> Design | None:
        """A code with a multistage inner code, and an outer code of this kind."""
        candidates: list[plans.Plan] = []
        for runs, rate in self._modulations():  # 1. which symbols suit the channel?
            survey = self._survey(runs, rate)  # 2. what does a bit carry, as more of the word is known?
            candidates += filter(None, self._plans(survey, rate, outer))  # 3. lay out each construction's stages
        ranked = sorted(candidates, key=lambda plan: -plan.rate)  # 4. rank them by modelled rate
        return next(filter(None, (plan.build() for plan in ranked[:BUILDS])), None)  # 5. calibrate by simulation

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
        if outer in ("auto", "none"):
            yield plans.one_word(self, survey)
        for symbols in (size for size in sizes if total / MAX_WORDS < size < max(total, 2 * SHORTEST_SPANNING)):
            if outer in ("auto", "reed-solomon"):
                yield plans.word_parity(self, survey, symbols)
            if outer in ("auto", "spanning") and symbols >= SHORTEST_SPANNING:
                yield plans.spanning(self, survey, symbols, rate)
