"""The paper's own recipe: take any inner code as given, count its errors, and size buffers and parity around it."""

import math
from typing import Any

import numpy as np

from ..bits import Array, run_lengths, trim
from ..capacity.estimate import optimise_source
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.balance import Balance
from ..codec.inner.codebook import Codebook, sample_codebook
from .prediction import buffer_for, size_buffers, upper_limit
from .request import Bench, Request, Stream

CODEBOOK_BITS = 10  # guess: maximum-likelihood decoding tries every word, so each further bit doubles its time
CODEBOOK_LENGTHS = 3, 4, 5, 6.5, 8, 10, 13, 16  # guess: in balance windows
CODEBOOK_TRIALS, OWN_TRIALS = 400, 2000  # guesses: words sent; more would only tighten the limit on their errors
BUFFER_RISK = 2e-3  # guess: per word; the buffers' errors are counted with the words'
MOST_LOSS = 0.4  # derived: an unnoticed error takes two parity words, so no rate is left at one half
NARROW_SYNC, WIDE_SYNC = 3, 8  # the fewest bits that a code file allows; and a guess, for words that can spare them
MOST_WORDS = 2**14  # derived: the most that `Design` allows with the narrow synchronisation symbol


def word_errors(bench: Bench, inner: Any, buffers: ZeroBuffers, trials: int) -> Array:
    """How many of `trials` words failed, and how many of those unnoticed. They go in pairs, across a buffer."""

    def errors(index: int) -> tuple[int, int]:
        rng, channel = bench.rng(Stream.WORD_ERRORS, inner.length, index), bench.channel
        sent = rng.integers(0, 2, (2, inner.payload_bits), dtype=np.uint8)
        y = channel.transmit(np.concatenate([inner.encode(sent[0]), buffers.pattern(), inner.encode(sent[1])]), rng)
        spans = buffers.split(channel, y, inner.length, 2)
        if len(spans) != 2:
            return 2, 2
        read = [inner.read(channel, y[a:b], buffers.edges(channel)) for a, b in spans]
        wrong = sum(
            bool(word) and not np.array_equal(word.payload, bits) for word, bits in zip(read, sent, strict=True)
        )
        return sum(word is None for word in read) + wrong, wrong

    result: Array = np.sum(list(bench.threads.map(errors, range(trials // 2))), 0)
    return result


def around(ask: Request, inner: Any, buffers: ZeroBuffers, trials: int) -> Design | None:
    """The parity that the inner code's counted errors call for. Those that it notices cost half as much."""
    loss, wrong = (upper_limit(int(count), trials) for count in word_errors(ask.bench, inner, buffers, trials))
    sync_bits = WIDE_SYNC if inner.payload_bits >= 4 * WIDE_SYNC else NARROW_SYNC
    undetected = inner.undetected or wrong / loss
    if loss * (1 + undetected) / 2 >= MOST_LOSS:
        return None
    found = ask.parity(inner.payload_bits - sync_bits, inner.length, buffers, loss, undetected)
    return ask.finish(inner, found[0], buffers, sync_bits, found[1]) if found and found[0].words <= MOST_WORDS else None


def buffers_around(bench: Bench, inner: Any) -> ZeroBuffers:
    """Buffers that stand out from this inner code's received words, whether or not those are balanced."""
    channel, rng = bench.channel, bench.rng(Stream.OWN_WORDS)
    if channel.ones[0] > 0:
        return size_buffers(channel, None, inner.length, BUFFER_RISK)
    payloads = rng.integers(0, 2, (OWN_TRIALS, inner.payload_bits), dtype=np.uint8)
    zeros = [run_lengths(trim(channel.transmit(inner.encode(bits), rng)))[1::2].max(initial=1) for bits in payloads]
    return buffer_for(channel, int(np.quantile(zeros, 1 - BUFFER_RISK / 2, method="higher")) + 1, BUFFER_RISK)


def around_codebook(ask: Request) -> Design | None:
    """The paper's inner code: balanced words sampled from a good source, of the length that gives the best rate."""
    bench, channel, best = ask.bench, ask.bench.channel, None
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
        made = around(ask, inner, buffers, CODEBOOK_TRIALS)
        if best and not (made and made.rate > best.rate):
            break
        best = made
    return best
