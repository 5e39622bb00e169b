"""Tree codes, for short messages. Most frames decode with the narrowest beam, so they are cheap to measure."""

import dataclasses
import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from ..capacity.estimate import information_rate, optimise_source
from ..capacity.sources import MarkovSource
from ..channels import RepeatChannel
from ..codec.buffers import ZeroBuffers
from ..codec.concatenated import Design
from ..codec.inner.tree import HALF, MOST_WORK, Tree, cells_per_path
from .acceptance import Proposal, can_test
from .request import Request, Stream
from .waterfall import Waterfall

BEAMS = 1024, 2**14  # guess: the range of the last try's beam
FEW_CELLS, RARE_FAILURE = 2**14, 0.003  # guesses: so few cells per path, and so few failures, afford twice that
MOST_CELLS = 2.3e8  # guess: cells per path over the target; beyond it, a test takes too long
FRAME_SECONDS, CELL_SECONDS = 7e-4, 2.5e-8  # guesses: the work of a frame, and of each cell of a path
SCALE_SPREAD = 0.25  # guess: the deviation of the logarithm of the waterfall's scale
MEASURED_AT = 4  # guess: the waterfall is measured at this multiple of the target
ROUNDS = 8, 14  # guesses: the rounds of that, for a tree of many cells and of few
# The frames of a long tree get dear as it nears its limit. A lower aim makes its test shorter and each frame cheaper.
LONG_TREE_AIM = 0.25


class TreeSearch:
    """Finds the tree code for a request. The formulas are guesses, which only give it a start."""

    def __init__(self, ask: Request) -> None:
        self.ask, self.channel, self.change = ask, ask.bench.channel, HALF
        if isinstance(self.channel, RepeatChannel):
            best = optimise_source(self.channel, seed=ask.bench.seed, length=2**18)
            self.change = min(HALF, max(1, round(best.ones[0] * 256)) * 256)
        source = MarkovSource([self.change / 2**16, 1 - self.change / 2**16])
        rate = max(information_rate(self.channel, source, ask.bench.seed, length=2**17).value, 1e-3)
        # The share of the information rate that a beam keeps up with.
        self.pace = rate * min(0.45 + 0.33 * rate + 0.025 * math.log2(ask.failure / 1e-3), 0.95)
        # The tail carries the bits that make a wrong ending unlikely, and more on a noisier channel.
        self.tail = math.ceil((math.log2(1 / ask.failure) + 11 - 3 * rate) / rate)

    def _tree(self, length: int, bits: int) -> Tree | None:
        """The tree of this size; None if it is out of reach."""
        cells = cells_per_path(self.channel, max(length, 1))
        is_doubled = cells <= FEW_CELLS and self.ask.failure <= RARE_FAILURE
        beam = min(MOST_WORK // cells, BEAMS[1]) * (2 if is_doubled else 1)
        head = beam.bit_length() - 4  # the beam starts empty, so the first bits come free
        if beam < BEAMS[0] or not head < bits <= length - self.tail:
            return None
        return Tree(length, bits, head, self.tail, self.change, beam, self.ask.bench.seed)

    def _seconds(self, length: int) -> float:
        return FRAME_SECONDS + CELL_SECONDS * cells_per_path(self.channel, length)

    def start(self) -> Tree | None:
        """The tree that the formulas suggest; None if it has no room for a message, or is too slow to measure."""
        ask, head = self.ask, BEAMS[1].bit_length() - 4
        length = ask.length or max(math.ceil((ask.bits - head) / self.pace), ask.bits) + self.tail
        room = length - self.tail
        bits = ask.bits or min(int(head + self.pace * room), room)
        testable = can_test(dataclasses.replace(ask, seconds=None), bits, self._seconds(length))
        affordable = testable and cells_per_path(self.channel, length) <= MOST_CELLS * ask.failure
        return self._tree(length, bits) if affordable and bits > ask.hash_bits else None

    def _fails(self, tree: Tree, rng: np.random.Generator) -> bool:
        payload = rng.integers(0, 2, tree.payload_bits, dtype=np.uint8)
        guesses = tree.guesses(self.channel, self.channel.transmit(tree.encode(payload), rng))
        return not any(np.array_equal(guess, payload) for guess in guesses)

    def _until_failure(self, tree: Tree, most: int, label: int) -> tuple[int, int]:
        """Failures and frames. A failure is slow, so the first one ends the run."""
        rng = self.ask.bench.rng(Stream.TREE, label)
        return next(((1, sent + 1) for sent in range(most) if self._fails(tree, rng)), (0, most))

    def propose(self) -> Proposal | None:
        """Measure how the failure rate follows the payload, at the length that the formulas suggest."""
        ask, start = self.ask, self.start()
        if start is None:
            return None
        room = start.length - self.tail
        scale = 2 + 0.023 * start.payload_bits  # guess: this many more bits multiply the odds of failure by e
        waterfall = Waterfall(
            0.6 * start.payload_bits + 4 * scale, 1.3 * start.payload_bits + 12 * scale, scale, SCALE_SPREAD
        )
        probed = min(MEASURED_AT * ask.failure, 0.2)
        is_small = cells_per_path(self.channel, start.length) <= FEW_CELLS
        rounds = ROUNDS[is_small]
        for done in range(rounds):
            ask.bench.say(f"measuring a tree code of {start.length} bits: round {done + 1} of {rounds}")
            bits = int(np.clip(round(waterfall.probe(probed)), start.head + 1, room))
            run = partial(self._until_failure, replace(start, payload_bits=bits), math.ceil(0.7 / probed))
            for failures, frames in ask.bench.threads.each(run, (2 * done, 2 * done + 1)):
                waterfall.observe(bits, 0.0, failures, frames)

        def sized(failure: float) -> Design | None:
            most = waterfall.probe(failure if is_small else failure * LONG_TREE_AIM)
            if ask.bits:
                pace = max(most - start.head, 1) / (room - start.head)
                length = start.length + math.ceil((ask.bits - most) / pace)
                tree = self._tree(max(length, ask.bits + self.tail), ask.bits)
            else:
                tree = self._tree(start.length, min(round(most), room))
            return ask.lone_word(tree, ZeroBuffers(0, 1))

        return Proposal(sized, self._seconds(start.length))
