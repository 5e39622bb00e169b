"""The paper's own recipe: take any inner code as given, count its errors, and size buffers and parity around it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..bits import Bits, run_lengths, trim
from ..capacity.estimate import optimise_source
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Code, Design
from ..codec.inner.balance import Balance
from ..codec.inner.codebook import Codebook, sample_codebook
from ..codec.inner.multistage import Multistage
from ..codec.inner.tree import Tree, cells_per_path
from ..codec.outer.word_parity import WordParity
from ..codec.parts import MAX_WORDS
from .acceptance import AIM, Proposal
from .prediction import buffer_for, size_buffers, size_parity, upper_limit
from .request import BUFFER_SHARE, Bench, Request, Stream

CODEBOOK_BITS = 10  # guess: maximum-likelihood decoding tries every word, so each further bit doubles its time
CODEBOOK_LENGTHS = 3, 4, 5, 6.5, 8, 10, 13, 16  # guess: in balance windows
CODEBOOK_TRIALS, OWN_TRIALS = 400, 2000  # guesses: words sent; more would only tighten the limit on their errors
BUFFER_RISK = 2e-3  # guess: per word; the buffers' errors are counted with the words'
MOST_LOSS = 0.4  # derived: an unnoticed error takes two parity words, so no rate is left at one half
NARROW_SYNC, WIDE_SYNC = 3, 8  # the fewest bits that a code file allows; and a guess, for words that can spare them
MOST_WORDS = 2**14  # derived: the most that `Design` allows with the narrow synchronisation symbol
WORD_SECONDS, BIT_SECONDS, CELL_SECONDS = 1e-4, 3e-7, 1e-9  # guesses: the work of a word; a user's own is not known


class WordErrors(NamedTuple):
    """Upper limits on the chances that a word fails, and that it does so unnoticed."""

    failed: float
    unnoticed: float


def word_errors(bench: Bench, inner: Any, buffers: ZeroBuffers, payloads: Bits) -> WordErrors:
    """Send a word for each row of `payloads`, and count. They go in pairs, across a buffer."""

    def errors(index: int) -> tuple[int, int]:
        rng, channel = bench.rng(Stream.WORD_ERRORS, inner.length, index), bench.channel
        sent = payloads[2 * index : 2 * index + 2]
        y = channel.transmit(np.concatenate([inner.encode(sent[0]), buffers.pattern(), inner.encode(sent[1])]), rng)
        spans = buffers.split(channel, y, inner.length, 2)
        if len(spans) != 2:
            return 2, 2
        read = [inner.read(channel, y[a:b], buffers.edges(channel)) for a, b in spans]
        wrong = sum(
            bool(word) and not np.array_equal(word.payload, bits) for word, bits in zip(read, sent, strict=True)
        )
        return sum(word is None for word in read) + wrong, wrong

    pairs = len(payloads) // 2
    failed, wrong = (upper_limit(int(k), 2 * pairs) for k in np.sum(list(bench.threads.map(errors, range(pairs))), 0))
    return WordErrors(failed, failed * inner.undetected if inner.undetected else wrong)


class Concatenation:
    """An inner code and its buffers, around which Reed-Solomon parity is sized by its exact binomial tail."""

    def __init__(self, ask: Request, inner: Any, buffers: ZeroBuffers, trials: int) -> None:
        self.ask, self.inner, self.buffers, self.trials = ask, inner, buffers, trials
        self.sync_bits = WIDE_SYNC if inner.payload_bits >= 4 * WIDE_SYNC else NARROW_SYNC
        self.room = inner.payload_bits - self.sync_bits

    def _design(self, errors: WordErrors, widths: list[int], failure: float) -> Design | None:
        """With the parity that these errors call for. Those that the inner code notices cost half as much."""
        ask = self.ask
        if (errors.failed + errors.unnoticed) / 2 >= MOST_LOSS:
            return None
        words = 0 if ask.bits else ask.words(0, self.inner.length, self.buffers)
        erased = errors.failed * (1 + BUFFER_SHARE) - errors.unnoticed
        found = size_parity(self.room, erased, errors.unnoticed, failure, ask.bits, words, widths)
        if found is None or found[0].words > (MOST_WORDS if self.sync_bits == NARROW_SYNC else MAX_WORDS):
            return None
        return ask.finish(self.inner, found[0], self.buffers, self.sync_bits)

    def _real_errors(self, draft: Design) -> WordErrors:
        """On the payloads that the finished code sends. Their labels and their padding are far from uniform."""
        code, rng = Code(self.ask.bench.channel, draft), self.ask.bench.rng(Stream.PAYLOADS)
        messages = rng.integers(0, 2, (math.ceil(self.trials / code.words), code.message_bits), dtype=np.uint8)
        payloads = rng.permutation(np.concatenate([code.payloads(message) for message in messages]))
        return word_errors(self.ask.bench, self.inner, self.buffers, payloads[: self.trials])

    def propose(self, word_seconds: float = 0.0) -> Proposal | None:
        """Count the errors. If padding upsets the inner code, symbols that fill its payload are tried as well."""
        bench, inner, aim = self.ask.bench, self.inner, AIM * self.ask.failure
        bench.say(f"counting the errors of {self.trials} words of {inner.length} bits")
        payloads = bench.rng(Stream.PAYLOADS).integers(0, 2, (self.trials, inner.payload_bits), dtype=np.uint8)
        uniform = word_errors(bench, inner, self.buffers, payloads)
        options: list[tuple[WordErrors, list[int]]] = [(uniform, [])]
        if not isinstance(inner, Multistage):  # which scrambles its payload
            filling = [width for width in range(2, 17) if self.room % width == 0]
            drafts = [
                self._design(uniform, widths, self.ask.planned) or self._design(uniform, widths, aim)
                for widths in ([], filling)
            ]
            by_width = {draft.outer.width: draft for draft in drafts if draft and isinstance(draft.outer, WordParity)}
            options = [(self._real_errors(draft), [width]) for width, draft in by_width.items()]

        def sized(failure: float) -> Design | None:
            designs = (self._design(errors, widths, failure) for errors, widths in options)
            return max(filter(None, designs), key=lambda design: design.rate, default=None)

        if (first := sized(aim)) is None:
            return None
        return Proposal(sized, first.outer.words * (word_seconds or _word_seconds(bench, inner)))


def _word_seconds(bench: Bench, inner: Any) -> float:
    received = inner.length * bench.channel.mean
    cells = 0.0
    if isinstance(inner, Codebook):
        cells = len(inner.words) * inner.length * received
    if isinstance(inner, Multistage):
        cells = inner.cells * len(inner.passes)
    if isinstance(inner, Tree):
        cells = inner.beam * cells_per_path(bench.channel, inner.length)
    return float(WORD_SECONDS + BIT_SECONDS * max(inner.length, received) + CELL_SECONDS * cells)


def buffers_around(bench: Bench, inner: Any) -> ZeroBuffers:
    """Buffers that stand out from this inner code's received words, whether or not those are balanced."""
    channel, rng = bench.channel, bench.rng(Stream.OWN_WORDS)
    if channel.ones[0] > 0:
        return size_buffers(channel, None, inner.length, BUFFER_RISK)
    payloads = rng.integers(0, 2, (OWN_TRIALS, inner.payload_bits), dtype=np.uint8)
    zeros = [run_lengths(trim(channel.transmit(inner.encode(bits), rng)))[1::2].max(initial=1) for bits in payloads]
    return buffer_for(channel, int(np.quantile(zeros, 1 - BUFFER_RISK / 2, method="higher")) + 1, BUFFER_RISK)


def around_codebook(ask: Request) -> Proposal | None:
    """The paper's inner code: balanced words sampled from a good source, of the length that gives the best rate."""
    bench, channel = ask.bench, ask.bench.channel
    best, best_rate = None, 0.0
    source, rng = optimise_source(channel, seed=bench.seed, length=2**19), bench.rng(Stream.CODEBOOK)
    window = max(8, math.ceil(3 / source.run_law(1)[0]))  # three mean runs
    for length in (math.ceil(window * factor) for factor in CODEBOOK_LENGTHS):
        if not Codebook.can_decode(channel, length):
            break
        bench.say(f"testing a codebook of {length}-bit words")
        buffers = size_buffers(channel, None, length, BUFFER_RISK)
        if channel.ones[0] == 0:  # a balanced word's own zeros must stay three standard deviations below the threshold
            threshold = max(buffers.window, math.ceil(window * channel.mean + 3 * math.sqrt(window * channel.variance)))
            buffers = ZeroBuffers(math.ceil(2 * threshold / channel.mean), threshold)
        inner = sample_codebook(source, CODEBOOK_BITS, length, Balance(window, 1), rng)
        proposal = Concatenation(ask, inner, buffers, CODEBOOK_TRIALS).propose()
        made = (proposal.sized(ask.planned) or proposal.sized(AIM * ask.failure)) if proposal else None
        if made and made.rate > best_rate:
            best, best_rate = proposal, made.rate
        elif best:
            break
    return best
