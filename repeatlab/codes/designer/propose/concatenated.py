"""The paper's own recipe: take any inner code as given, count its errors, and size buffers and parity around it."""

import math
from collections.abc import Iterator

import numpy as np

from repeatlab._util.bits import Bits, run_lengths
from repeatlab._util.intervals import upper_limit
from repeatlab.capacity.estimate import optimise_source
from repeatlab.core.balance import Balance
from repeatlab.core.buffers import ZeroBuffers
from repeatlab.core.channels import Channel
from repeatlab.core.codebook import MOST_WORDS, Codebook, draw_words
from repeatlab.core.parts import InnerPart
from repeatlab.core.trimming import trim

from ...codefile import Design
from ..acceptance import AIM, refuted
from ..parity import Sized
from ..request import Proposal, Request, Simulation, Stream, WordErrors
from ..tails import buffer_for, size_buffers

CODEBOOK_BITS = 7  # guess, beside the label: the decoder tries every word, so each further bit doubles its time
FEWEST_BITS = 4  # of those, in a word of a given length
MOST_WORK = 2**26  # limits: the cells of such a word's decoder,
MOST_FRAME_WORK = 2**34  # and those of all the message's words
CODEBOOK_LENGTHS = 3, 4, 5, 6.5, 8, 10, 13, 16  # guess: in balance windows,
WINDOW_RUNS = 3  # each of so many mean runs,
SHORTEST_WINDOW = 8  # and at least so many bits
CODEBOOK_TRIALS = 400  # guess: words sent; more would only tighten the limit on their errors
OWN_TRIALS = 2000  # the same, for a user's inner code
BUFFER_RISK = 2e-3  # guess: per word; the buffers' errors are counted with the words'
WORD_SECONDS = 1e-4  # guess: the work of any word,
BIT_SECONDS = 3e-7  # of each of its bits,
CELL_SECONDS = 1e-9  # and of each cell of its decoder, which for a user's own code are not known


def word_errors(
    simulation: Simulation, inner: InnerPart, buffers: ZeroBuffers, payloads: Bits, modelled: float = 1.0
) -> WordErrors:
    """Send a word for each row of `payloads`, and count. They go in pairs, across a buffer.

    Long words are too slow for a count to show much. So their `modelled` limit stands, unless the count refutes it.
    """
    channel = simulation.channel

    def send_pair(index: int) -> tuple[int, int]:
        """The words that were given up, and those that were decoded wrongly."""
        rng = simulation.rng(Stream.WORD_ERRORS, inner.length, index)
        sent = payloads[2 * index : 2 * index + 2]
        y = channel.transmit(np.concatenate([inner.encode(sent[0]), buffers.pattern(), inner.encode(sent[1])]), rng)
        spans = buffers.split(channel, y, inner.length, 2)
        if len(spans) != 2:
            return 0, 2
        given_up = wrong = 0
        for (start, stop), payload in zip(spans, sent, strict=True):
            word = inner.read(channel, y[start:stop], buffers.edges(channel))
            if word is None:
                given_up += 1
            elif not np.array_equal(word.payload, payload):
                wrong += 1
        return given_up, wrong

    pairs = len(payloads) // 2
    given_up, wrong = np.sum(list(simulation.threads.map(send_pair, range(pairs))), 0).tolist()
    failed = upper_limit(given_up + wrong, 2 * pairs)
    if not refuted(given_up + wrong, 2 * pairs, modelled):
        failed = min(failed, modelled)
    if inner.undetected is None:
        return WordErrors(failed, upper_limit(wrong, 2 * pairs))
    return WordErrors(failed, failed * inner.undetected)


class Concatenation:
    """An inner code and its buffers, around which an outer code is sized."""

    def __init__(self, request: Request, inner: InnerPart, buffers: ZeroBuffers, trials: int) -> None:
        """`trials` is the number of words to send in each count of their errors."""
        self.request = request
        self.inner = inner
        self.buffers = buffers
        self.trials = trials
        self.sync_bits = request.label_bits(inner.payload_bits)
        self.room = inner.payload_bits - self.sync_bits

    def _outer(self, errors: WordErrors, widths: list[int], failure: float) -> Sized | None:
        words = self.request.most_words(self.inner.length, self.buffers)
        return self.request.size_outer(self.inner.payload_bits, words, errors, failure, widths)

    def _design(self, outer: Sized | None) -> Design | None:
        """The whole code, if there is an outer one whose words the labels can put in order."""
        if outer is None or not outer.has_labels(self.sync_bits):
            return None
        return self.request.finish(self.inner, outer, self.buffers, self.sync_bits)

    def _real_errors(self, draft: Design) -> WordErrors:
        """On the payloads that the finished code sends. Their labels and their padding are far from uniform."""
        simulation = self.request.simulation
        rng = simulation.rng(Stream.PAYLOADS)
        scheme = draft.scheme()
        count = math.ceil(self.trials / draft.outer.words)
        messages = rng.integers(0, 2, (count, draft.message_bits), dtype=np.uint8)
        letters = np.concatenate([scheme.letters(draft.hashed.seal(message, padded=False)) for message in messages])
        return word_errors(simulation, self.inner, self.buffers, rng.permutation(letters)[: self.trials])

    def _options(self, uniform: WordErrors) -> list[tuple[WordErrors, list[int]]]:
        """Choices of the symbols' width, each with the errors that it leads to, given those on uniform payloads."""
        if getattr(self.inner, "scrambles", False):  # then any width will do
            return [(uniform, [])]
        # The best width may leave zeros of padding that upset the inner code, so widths that leave none are tried too.
        filling = [width for width in range(2, 17) if self.room % width == 0]
        drafts = {}
        for widths in ([], filling):
            for failure in (self.request.planned, AIM * self.request.failure):
                outer = self._outer(uniform, widths, failure)
                draft = self._design(outer)
                if outer and draft:
                    drafts[outer.width] = draft
                    break
        return [(self._real_errors(draft), [width]) for width, draft in drafts.items()]

    def propose(self, word_seconds: float = 0.0, modelled: float = 1.0) -> Proposal | None:
        """Count the errors. The caller may have a model of one word's work, and of a limit on its failures."""
        simulation = self.request.simulation
        simulation.say(f"counting the errors of {self.trials} words of {self.inner.length} bits")
        rng = simulation.rng(Stream.PAYLOADS)
        payloads = rng.integers(0, 2, (self.trials, self.inner.payload_bits), dtype=np.uint8)
        options = self._options(word_errors(simulation, self.inner, self.buffers, payloads, modelled))

        def sized(failure: float) -> Design | None:
            designs = (self._design(self._outer(errors, widths, failure)) for errors, widths in options)
            return max(filter(None, designs), key=lambda design: design.rate, default=None)

        first = sized(AIM * self.request.failure)
        if first is None:
            return None
        return Proposal(sized, first.outer.words * (word_seconds or _word_seconds(simulation.channel, self.inner)))


def _word_seconds(channel: Channel, inner: InnerPart) -> float:
    """A model of the time to encode, send and decode one word."""
    received = inner.length * channel.mean
    return float(WORD_SECONDS + BIT_SECONDS * max(inner.length, received) + CELL_SECONDS * inner.work(channel))


def buffers_around(simulation: Simulation, inner: InnerPart) -> ZeroBuffers:
    """Buffers that stand out from this inner code's received words, whether or not those are balanced."""
    channel = simulation.channel
    if channel.ones[0] > 0:
        return size_buffers(channel, None, inner.length, BUFFER_RISK)
    rng = simulation.rng(Stream.OWN_WORDS)
    longest_zeros = []
    for payload in rng.integers(0, 2, (OWN_TRIALS, inner.payload_bits), dtype=np.uint8):
        received = trim(channel.transmit(inner.encode(payload), rng))
        longest_zeros.append(run_lengths(received)[1::2].max(initial=1))  # it starts with ones
    seldom_passed = int(np.quantile(longest_zeros, 1 - BUFFER_RISK / 2, method="higher"))
    return buffer_for(channel, seldom_passed + 1, BUFFER_RISK)


def _codebook_buffers(channel: Channel, length: int, window: int) -> ZeroBuffers:
    """For words of this length, in which every `window` bits hold a one."""
    buffers = size_buffers(channel, None, length, BUFFER_RISK)
    if channel.ones[0] > 0:
        return buffers
    # The word's own zeros must stay three standard deviations below the threshold.
    threshold = max(buffers.window, math.ceil(window * channel.mean + 3 * math.sqrt(window * channel.variance)))
    return ZeroBuffers(math.ceil(2 * threshold / channel.mean), threshold)


def _codebook_sizes(request: Request, window: int) -> Iterator[tuple[int, int]]:
    """The payloads and the lengths to try. Along them, the rate should first rise and then fall."""
    label = request.label_bits(CODEBOOK_BITS)
    length = request.word_length
    if not length:
        yield from ((label + CODEBOOK_BITS, math.ceil(window * windows)) for windows in CODEBOOK_LENGTHS)
        return
    channel = request.channel
    zeros = _codebook_buffers(channel, length, window).edges(channel).restore  # that the decoder puts back at each end
    cells = length * channel.mean + zeros * (min(zeros, channel.longest) - 1) / 2  # one bit may become many of them
    for bits in range(label + FEWEST_BITS, min(MOST_WORDS.bit_length(), length)):
        work = 2**bits * length * cells
        words = request.data_bits / (bits - label) or request.length / length
        if work <= MOST_WORK and words * work <= MOST_FRAME_WORK:
            yield bits, length


def around_codebook(request: Request) -> Proposal | None:
    """The paper's inner code: balanced words sampled from a good source, of the size that gives the best rate."""
    simulation = request.simulation
    channel = request.channel
    source = optimise_source(channel, seed=simulation.seed, length=2**19)
    rng = simulation.rng(Stream.CODEBOOK)
    window = max(SHORTEST_WINDOW, math.ceil(WINDOW_RUNS / source.run_law(1)[0]))  # a mean run is 1 / P(a run ends)
    best = None
    best_rate = 0.0
    for bits, length in _codebook_sizes(request, window):
        if not Codebook.can_decode(channel, length):
            break
        simulation.say(f"testing a codebook of {2**bits} words of {length} bits")
        buffers = _codebook_buffers(channel, length, window)
        try:
            inner = draw_words(source, bits, length, Balance(window, 1), rng)
        except ValueError:  # too few words of this length are balanced
            break
        proposal = Concatenation(request, inner, buffers, CODEBOOK_TRIALS).propose()
        made = proposal and (proposal.sized(request.planned) or proposal.sized(AIM * request.failure))
        if made and made.rate > best_rate:
            best = proposal
            best_rate = made.rate
        elif best:  # the rate has passed its peak
            break
    return best
