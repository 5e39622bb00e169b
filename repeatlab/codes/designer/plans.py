"""A plan for each kind of code: its modelled rate, and a way to measure it for a proposal."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from repeatlab._util.intervals import upper_limit
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.channels import Channel
from repeatlab.trellis.band import THRESHOLD

from ..codefile import Design
from ..inner.multilevel import INDEX_BITS, UNDETECTED, Multilevel, Runs, longest_word, symbol_bits
from .acceptance import AIM
from .model.modulation import mean_run
from .model.profile import CUTS, Profile
from .model.schedule import Schedule, best_schedule, polar_payload
from .propose.concatenated import Concatenation
from .propose.interleaved import LongWords
from .propose.polar_word import PolarWord
from .propose.recorded import RecordedWords
from .propose.sample import STRETCH_ROOM, balance_window, lay_out
from .propose.tree import TreeSearch
from .request import BUFFER_SHARE, Proposal, Request, WordErrors
from .tails import cheapest_buffers, size_buffers, unsent_buffers

LOWEST_SINGLE = 1e-5  # a limit: one word's waterfalls are not followed to lower failure rates than this
LONGEST_SINGLE = 240_000  # a limit: symbols in a code of one word, with room to stretch it within a code file's 2^18
MOST_CODED = 340_000  # a limit: its coded bits, beyond which the lists take too long
LONGEST_RECORDED = 2**13  # a limit: its symbols on recorded errors, whose bad reads are longer than a stretch
FEWEST_SYMBOLS = 16  # the search for a word's size starts from no fewer
LEVEL_SHARE = 4  # guess: each level of a lone word is planned to fail this many times less often than the word
DAMPING = 0.8  # that search takes this power of the growth that seems needed, since a longer word has a higher rate
LEAST_GROWTH, MOST_GROWTH = 1.005, 2
MOST_PILOTS = 0.25  # guess: a word that needs a larger share to keep its first pass in bounds is given up
# Guesses, for counting a word's errors under an outer code: the work; the range of the words; a typical number.
COUNTING_SECONDS = 8
FEWEST_COUNTED, MOST_COUNTED = 100, 4000
TYPICAL_COUNTED = 400
DRAFT_COUNTED = 30  # the fewest for a draft
UNSEEN_LOSSES = 0.4  # a margin on the count. Measured: the slowest words may fail 0.8% of the time, above their model
WORD_AIMS = np.geomspace(3e-4, 0.1, 6).tolist()  # the failure rates of such a word that are tried,
TYPICAL_LOSS = 3e-3  # and a guess at the limit that the best of them gets, where its model is used
SHORT_LOSS = 4  # guess: a short word is planned to fail this often over its symbols, since its margins cost more
LONGEST_TREE = 2048  # guess: channel bits beyond which no tree beats a multilevel word


class Plan(NamedTuple):
    """A code before it is measured."""

    rate: float  # as modelled, less the cost of decoding time
    build: Callable[[], Proposal | None]


def _modelled_rate(request: Request, schedule: Schedule, data_bits: float, length: float) -> float:
    """Of the two sizes, the one that was asked for stands in for the modelled one."""
    return (request.data_bits or data_bits) / (request.length or length) * math.exp(-schedule.discount)


def _layout(request: Request, profile: Profile, symbols: int, schedule: Schedule, buffers: ZeroBuffers) -> Multilevel:
    window = balance_window(request.channel, buffers)
    return lay_out(request.simulation, profile.runs, symbols, schedule.levels, window, THRESHOLD)


def _fitted_word(request: Request, profile: Profile) -> tuple[int, Schedule]:
    """The symbols and levels of a lone word: as many as fit the length, or as the message is modelled to need."""
    needed = request.data_bits + INDEX_BITS
    is_trimmed = request.channel.ones[0] == 0  # if so, it needs pilots to show where it starts
    payload = polar_payload(round(LEVEL_SHARE / request.planned))
    symbols = int(request.length / mean_run(profile.runs)) or max(FEWEST_SYMBOLS, needed)
    while True:
        schedule = best_schedule(request.channel, profile, symbols, payload, anchored=is_trimmed)
        if not request.data_bits or schedule.bits >= needed or symbols > LONGEST_SINGLE:
            return symbols, schedule
        growth = max(needed / max(schedule.bits, 1), LEAST_GROWTH)
        symbols = math.ceil(symbols * min(growth**DAMPING, MOST_GROWTH))


def _with_more_pilots(plan_for: Callable[[Profile], Plan | None], profile: Profile, old: Schedule) -> Proposal | None:
    """Plan and build again, for a word whose first pass was too wide."""
    pilots = next(level.start for level in old.levels if level.role == "open")
    denser = int(np.searchsorted(CUTS, (pilots + 1) / old.levels[-1].stop))
    plan = plan_for(replace(profile, sparsest=denser)) if CUTS[denser] <= MOST_PILOTS else None
    return plan.build() if plan else None


def most_symbols(channel: Channel, runs: Runs) -> float:
    """In a word of polar levels."""
    most = LONGEST_SINGLE if channel.independent else LONGEST_RECORDED
    return min(most, MOST_CODED / symbol_bits(runs), STRETCH_ROOM * longest_word(channel, runs) / mean_run(runs))


def one_word(request: Request, profile: Profile) -> Plan | None:
    """No buffers and no parity: a polar code for each level of a lone word."""
    channel = request.channel
    runs = profile.runs
    longest = most_symbols(channel, runs)
    is_too_long = request.data_bits > longest * symbol_bits(runs) or request.length > longest * mean_run(runs)
    if request.failure < LOWEST_SINGLE or is_too_long:
        return None
    symbols, schedule = _fitted_word(request, profile)
    if schedule.bits < request.data_bits + INDEX_BITS or symbols > longest:
        return None

    def build() -> Proposal | None:
        buffers = unsent_buffers(channel, runs, symbols, request.planned * BUFFER_SHARE)
        layout = _layout(request, profile, symbols, schedule, buffers)
        word = PolarWord(request.simulation, layout, buffers, schedule.sample_seconds(), second_try=True)
        if not word.has_room:
            return _with_more_pilots(partial(one_word, request), profile, schedule)

        def sized(failure: float) -> Design | None:
            return request.lone_word(word.sized(failure, request.data_bits), buffers)

        return Proposal(sized, schedule.word_seconds(channel, runs))

    return Plan(_modelled_rate(request, schedule, schedule.bits - INDEX_BITS, symbols * mean_run(runs)), build)


def concatenated(request: Request, profile: Profile, symbols: int) -> Plan | None:
    """The paper's layout: polar words of this many symbols, between buffers, under an outer code."""
    channel = request.channel
    runs = profile.runs
    word_bits = request.word_length or symbols * mean_run(runs)
    typical = best_schedule(channel, profile, symbols, polar_payload(TYPICAL_COUNTED))
    seconds = typical.word_seconds(channel, runs)
    counted = request.simulation.afforded(
        np.clip(COUNTING_SECONDS / seconds, FEWEST_COUNTED, MOST_COUNTED), DRAFT_COUNTED
    )
    uses_model = request.failure >= LOWEST_SINGLE  # a rarer failure rests on the count alone
    loss = min(4 / counted, TYPICAL_LOSS if uses_model else 1)  # 4 / counted is about the limit if one word fails
    loss = max(loss, SHORT_LOSS / symbols)
    schedule = best_schedule(channel, profile, symbols, polar_payload(round(4 / loss)))

    def rate_with(payload_bits: int, buffers: ZeroBuffers, loss: float) -> float:
        errors = WordErrors(loss, loss * UNDETECTED)
        outer = request.size_outer(payload_bits, request.most_words(word_bits, buffers), errors, AIM * request.planned)
        length = outer.words * (word_bits + buffers.length) if outer else 0
        return _modelled_rate(request, schedule, outer.data_bits, length) if outer else 0.0

    def build() -> Proposal | None:
        buffers, buffer_risk = cheapest_buffers(channel, runs, symbols)
        layout = _layout(request, profile, symbols, schedule, buffers)
        word = PolarWord(request.simulation, layout, buffers, schedule.sample_seconds(), second_try=False)
        if not word.has_room:
            return _with_more_pilots(partial(concatenated, request, symbols=symbols), profile, schedule)

        def modelled(aim: float) -> float:
            """What a lone word with this aim would be promised, and a margin. A missed buffer loses two words."""
            return min(aim / AIM + 2 * buffer_risk + UNSEEN_LOSSES / counted, 1.0) if uses_model else 1.0

        def expected_rate(aim: float) -> float:
            by_count = upper_limit(round((aim + buffer_risk) * counted), counted)
            return rate_with(word.payload_bits(aim), buffers, min(modelled(aim), by_count))

        aim = max(WORD_AIMS, key=expected_rate)
        inner = word.sized(aim)
        if inner is None:
            return None
        inner = replace(inner, length=max(inner.length, request.word_length))  # a word of runs may fall short
        return Concatenation(request, inner, buffers, counted).propose(seconds, modelled(aim))

    rate = rate_with(int(schedule.bits) - INDEX_BITS, size_buffers(channel, runs, symbols, loss * BUFFER_SHARE), loss)
    return Plan(rate, build) if rate else None


def interleaved(request: Request, profile: Profile, rate: float) -> Plan | None:
    """An LDPC code for each level, interleaved over a few long words. `rate` is the symbols' information rate."""
    kind = LongWords if request.channel.independent else RecordedWords
    code = kind(request, profile, rate)
    bits = code.schedule.bits * code.words
    if not bits:
        return None
    length = code.words * (code.symbols * mean_run(profile.runs) + code.buffers.length)
    return Plan(bits / length * math.exp(-code.schedule.discount), code.propose)


def tree(request: Request) -> Plan | None:
    """A tree code: one word, with no levels."""
    if (request.length or request.data_bits) > LONGEST_TREE:
        return None
    search = TreeSearch(request)
    start = search.start()
    return Plan(start.payload_bits / start.length, search.propose) if start and start.length <= LONGEST_TREE else None
