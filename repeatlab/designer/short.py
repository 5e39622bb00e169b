"""Sizing a tree code by direct simulation. Most transmissions decode with the narrowest beam, so they are cheap."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaincinv

from ..capacity.estimate import information_rate, optimise_source
from ..capacity.sources import MarkovSource
from ..channels import RepeatChannel
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.tree import HALF, TRIES, Tree, cells_per_path
from ..codec.outer.word_parity import WordParity
from .prediction import upper_limit
from .request import SHORT_HASH, Request, Stream

HASH_BITS = SHORT_HASH + (TRIES - 1).bit_length()  # derived: each try is another chance for a wrong message to pass
CELLS, BEAMS = 2**31, (1024, 2**14)  # guesses: the most work for the last try, and the range of its beam
SAMPLE_CELLS = 2**29  # guess: frames times cells per path, for the sample that confirms a design
ALLOWED = 1, 8  # guess: the range of failures that this sample may hold; more of them waste less margin
EXPLORING = 8  # guess: a size that is too large is left after this many failures
ROUNDS = 9  # guess: sizes to try
ENOUGH, FRAME_CELLS = (
    1.3e9,
    2**16,
)  # measured: about 12 s of work, after which a good size is kept; and a frame's overhead
BLOCK = 25  # frames that share one random stream


class TreeSearch:
    """Finds the tree code for a request. The formulas only give it a start; every figure comes from decoding."""

    def __init__(self, ask: Request) -> None:
        self.ask, self.channel, self.change = ask, ask.bench.channel, HALF
        if isinstance(self.channel, RepeatChannel):
            best = optimise_source(self.channel, seed=ask.bench.seed, length=2**18)
            self.change = min(HALF, max(1, round(best.ones[0] * 256)) * 256)
        source = MarkovSource([self.change / 2**16, 1 - self.change / 2**16])
        self.rate = max(information_rate(self.channel, source, ask.bench.seed, length=2**17).value, 1e-3)
        # Measured at deletion 0.01 to 0.3: the share of the information rate that a beam keeps up with, at 1e-3.
        self.pace = self.rate * min(0.45 + 0.33 * self.rate + 0.025 * math.log2(ask.failure / 1e-3), 0.95)
        # Guess: the tail carries the bits that make a wrong ending unlikely, and more on a noisier channel.
        self.tail = math.ceil((math.log2(1 / ask.failure) + 11 - 3 * self.rate) / self.rate)

    def sized(self, length: int, bits: int) -> Tree | None:
        """The tree of this size; None if it is out of reach."""
        beam = min(CELLS // cells_per_path(self.channel, max(length, 1)), BEAMS[1])
        head = beam.bit_length() - 4  # the beam starts empty, so the first bits come free
        if (
            beam < BEAMS[0]
            or not HASH_BITS < bits <= length - self.tail
            or self._frames(length, ALLOWED[0]) > SAMPLE_CELLS
        ):
            return None
        return Tree(length, bits, head, self.tail, self.change, beam, self.ask.bench.seed)

    def _count(self, allowed: int) -> int:
        """The fewest frames in which this many failures still put the probability below the target."""
        return BLOCK * math.ceil(gammaincinv(allowed + 1, 0.95) / self.ask.failure / BLOCK)

    def _frames(self, length: int, allowed: int) -> int:
        return self._count(allowed) * cells_per_path(self.channel, length) // 2

    def start(self) -> Tree | None:
        """The tree that the formulas suggest."""
        head = BEAMS[1].bit_length() - 4
        if bits := self.ask.message_bits and self.ask.message_bits + HASH_BITS:
            return self.sized(max(math.ceil((bits - head) / self.pace), bits) + self.tail, bits)
        room = self.ask.length - self.tail
        return self.sized(self.ask.length, min(int(head + self.pace * room), room))

    def _failures(self, tree: Tree, attempt: int, count: int) -> Iterator[int]:
        """For each block of fresh transmissions, how many no try of the decoder got right."""

        def block(index: int) -> int:
            rng, failed = self.ask.bench.rng(Stream.TREE, attempt, index), 0
            for payload in rng.integers(0, 2, (BLOCK, tree.payload_bits), dtype=np.uint8):
                guesses = tree.guesses(self.channel, self.channel.transmit(tree.encode(payload), rng))
                if not any(np.array_equal(guess, payload) for guess in guesses) and (failed := failed + 1) == 3:
                    return BLOCK // 2  # far too many: the exact count is not worth its time
            return failed

        return self.ask.bench.threads.map(block, range(count // BLOCK), ahead=2)

    def _measure(self, tree: Tree, attempt: int) -> tuple[int, int, int]:
        """Failures and frames, until the sample is complete or has clearly failed; and the failures it may hold."""
        allowed = max(
            k
            for k in range(ALLOWED[0], ALLOWED[1] + 1)
            if k == ALLOWED[0] or self._frames(tree.length, k) <= SAMPLE_CELLS / 2
        )
        failed = frames = 0
        for more in self._failures(tree, attempt, self._count(allowed)):
            failed, frames = failed + more, frames + BLOCK
            self.ask.bench.say(f"{tree.payload_bits} bits in a tree code of {tree.length}: {failed} of {frames} failed")
            if failed > allowed and (failed >= EXPLORING or frames * self.ask.failure > 1):
                break
        return failed, frames, allowed

    def build(self) -> Design | None:
        """Step the size toward the failure target. The best one that meets it is taken."""
        ask, tree, best, refused, work = self.ask, self.start(), None, False, 0
        for attempt in range(ROUNDS):
            if tree is None:
                break
            failed, frames, allowed = self._measure(tree, attempt)
            if failed <= allowed:
                outer, limit = WordParity(1, tree.payload_bits, 1, 0), upper_limit(failed, frames)
                best = Design(
                    tree.payload_bits - HASH_BITS, HASH_BITS, 0, tree.seed, limit, tree, outer, ZeroBuffers(0, 1)
                )
            refused |= failed > allowed
            work += frames * (cells_per_path(self.channel, tree.length) + FRAME_CELLS)
            if best and (refused or 2 * failed >= allowed or allowed < 3 or work > ENOUGH):
                break
            # Measured there too: the failure probability doubles with each 1.6% of the payload, plus a bit and a half.
            aim = 0.7 * allowed / self._count(allowed)
            bits = math.log2(aim * frames / (failed + 0.5)) * (1.5 + 0.016 * tree.payload_bits)
            bits = min(math.floor(bits), -1) if failed > allowed else max(math.floor(bits), 1)
            if ask.message_bits:
                tree = self.sized(
                    max(tree.length - math.floor(bits / self.pace), tree.payload_bits + self.tail), tree.payload_bits
                )
            else:
                tree = self.sized(
                    tree.length,
                    min(
                        max(tree.payload_bits + bits, HASH_BITS + (tree.payload_bits > HASH_BITS + 1)),
                        tree.length - self.tail,
                    ),
                )
        return best
