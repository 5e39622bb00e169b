"""Sizing a tree code, for a short message. Most frames decode with the narrowest beam, so they are cheap to measure."""

import dataclasses
import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from repeatlab.capacity.estimate import information_rate, optimise_source
from repeatlab.core.channels import RepeatChannel
from repeatlab.core.sources import MarkovSource

from ...codefile import Design
from ...inner.beam import HALF
from ...inner.tree import BEAM_GROWTH, LONGEST, MOST_WORK, Tree, cells_per_path
from ...message import overhead
from ..acceptance import can_test
from ..request import Proposal, Request, Stream
from .noise import certain
from .waterfall import Waterfall

# All of these are guesses. The formulas only give the measurements a start.
NARROWEST_BEAM, WIDEST_BEAM = 1024, 2**14  # the range of the last try's beam
FEW_CELLS = 2**14  # a tree with at most so many cells per path is small. If its target is
RARE_FAILURE = 0.003  # at most this, it gets twice the widest beam
MOST_CELLS = 2.3e8  # cells per path over the target; beyond it, a test takes too long
FRAME_SECONDS = 7e-4  # the work of any frame,
CELL_SECONDS = 2.5e-8  # and of each cell of a path
PACE = 0.45  # the share of the information rate that a beam keeps up with, at a target of 0.001
PACE_PER_RATE = 0.33  # it is higher on a better channel,
PACE_PER_DOUBLING = 0.025  # and for each doubling of the target
MOST_PACE = 0.95
TAIL_BITS = 11  # the tail's information beyond log2(1 / target)
TAIL_BITS_PER_RATE = 3  # a better channel needs less
SCALE_BITS = 2  # so many more payload bits,
SCALE_SHARE = 0.023  # plus this share of them, multiply the odds of failure by e
SCALE_SPREAD = 0.25  # the deviation of the logarithm of that scale
FORMULA_RANGE = 0.6, 1.3  # the right payload is within these multiples of the formulas',
THRESHOLD_SCALES = 4, 12  # and half of the frames fail so many scales above it
# Failures are slow, so they are measured with a beam that is BEAM_GROWTH times narrower than the code's.
WIDER_GAIN = 2.5  # is all the credit for the wider one, since frames that need it make the test slow too
MEASURED_AT = 8  # the narrow beam's waterfall is measured at this multiple of the target,
MOST_MEASURED = 0.3  # up to this rate
RUN_FAILURES = 0.7  # a run of frames is long enough to expect this many failures
ROUNDS = 8  # of two runs each,
DRAFT_ROUNDS = 4  # or for a draft, at least so many
# For a tree whose two sizes are both given:
MODELLED_FAILURES = np.geomspace(1e-8, 0.9, 50)
MOST_TAIL_SHARE = 0.7  # of its redundancy
DENSE = 0.8  # a body that carries more than this needs two children that always differ


def _head(beam: int) -> int:
    """The first bits that come free: the beam starts empty, and keeps all their values until it is an eighth full."""
    return beam.bit_length() - 4


class TreeSearch:
    """Finds the tree code for a request."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.channel = request.channel
        seed = request.simulation.seed
        self.change = HALF  # the probability that a channel bit differs from the last, in units of 2^-16
        if isinstance(self.channel, RepeatChannel):  # there, longer runs carry more
            best = optimise_source(self.channel, seed=seed, length=2**18)
            self.change = min(HALF, max(1, round(best.ones[0] * 256)) * 256)  # more than 8 bits would be noise
        source = MarkovSource([self.change / 2**16, 1 - self.change / 2**16])
        self.rate = max(information_rate(self.channel, source, seed, length=2**17).value, 1e-3)
        self.pace = self._pace(request.failure)
        self.tail = self._tail(request.failure)

    def _pace(self, failure: float) -> float:
        """Payload bits per channel bit, between the head and the tail."""
        share = PACE + PACE_PER_RATE * self.rate + PACE_PER_DOUBLING * math.log2(failure / 1e-3)
        return self.rate * min(share, MOST_PACE)

    def _tail(self, failure: float) -> int:
        """Channel bits that carry the information which makes a wrong ending unlikely."""
        return math.ceil((math.log2(1 / failure) + TAIL_BITS - TAIL_BITS_PER_RATE * self.rate) / self.rate)

    def of_size(self, length: int, bits: int) -> tuple[Tree, float] | None:
        """The tree with just these sizes, and the least failure rate for which the formulas would suggest it."""
        beam = min(MOST_WORK // cells_per_path(self.channel, length), WIDEST_BEAM)
        if beam < NARROWEST_BEAM or length > LONGEST or bits > length:
            return None
        head = min(_head(beam), bits - 1)
        for failure in MODELLED_FAILURES:
            if head + self._pace(failure) * (length - self._tail(failure)) >= bits:
                break
        tail = min(self._tail(failure), round(MOST_TAIL_SHARE * (length - bits)))
        change = self.change if bits < DENSE * (length - tail) else HALF
        return Tree(length, bits, head, tail, change, beam, self.request.simulation.seed), float(failure)

    def _tree(self, length: int, bits: int) -> Tree | None:
        """The tree of this size; None if it is out of reach."""
        cells = cells_per_path(self.channel, max(length, 1))
        work = int(MOST_WORK * self.request.simulation.effort**2)  # a draft must afford its failures
        beam = min(work // cells, WIDEST_BEAM)
        if cells <= FEW_CELLS and self.request.failure <= RARE_FAILURE:
            beam *= 2
        if beam < NARROWEST_BEAM or not _head(beam) < bits <= length - self.tail:
            return None
        return Tree(length, bits, _head(beam), self.tail, self.change, beam, self.request.simulation.seed)

    def seconds(self, length: int) -> float:
        """The modelled work of a frame."""
        return FRAME_SECONDS + CELL_SECONDS * cells_per_path(self.channel, length)

    def start(self) -> Tree | None:
        """The tree that the formulas suggest; None if it has no room for a message, or is too slow to measure."""
        request = self.request
        head = _head(WIDEST_BEAM)
        if request.data_bits:
            bits = request.data_bits
            length = max(math.ceil((bits - head) / self.pace), bits) + self.tail
        else:
            length = request.length
            room = length - self.tail
            bits = min(int(head + self.pace * room), room)
        # The default budget decides, so that more `seconds` never change the kind of code.
        testable = can_test(dataclasses.replace(request, seconds=None), bits, self.seconds(length))
        affordable = testable and cells_per_path(self.channel, length) <= MOST_CELLS * request.failure
        return self._tree(length, bits) if affordable and bits > overhead(request.hash_bits) else None

    def _fails(self, tree: Tree, rng: np.random.Generator) -> bool:
        payload = rng.integers(0, 2, tree.payload_bits, dtype=np.uint8)
        guesses = tree.guesses(self.channel, self.channel.transmit(tree.encode(payload), rng))
        return not any(np.array_equal(guess, payload) for guess, _ in guesses)

    def _until_failure(self, tree: Tree, most: int, label: int) -> tuple[int, int]:
        """The failures and the frames of one run. A failure is slow, so the first one ends it."""
        rng = self.request.simulation.rng(Stream.TREE, label)
        for frames in range(1, most + 1):
            if self._fails(tree, rng):
                return 1, frames
        return 0, most

    def _waterfall(self, start: Tree) -> Waterfall:
        """How the failure rate follows the payload, at this tree's length."""
        simulation = self.request.simulation
        scale = SCALE_BITS + SCALE_SHARE * start.payload_bits
        lowest = FORMULA_RANGE[0] * start.payload_bits + THRESHOLD_SCALES[0] * scale
        highest = FORMULA_RANGE[1] * start.payload_bits + THRESHOLD_SCALES[1] * scale
        waterfall = Waterfall.before_trials(lowest, highest, scale, SCALE_SPREAD)
        aim = min(MEASURED_AT * self.request.failure, MOST_MEASURED)
        rounds = simulation.afforded(ROUNDS, DRAFT_ROUNDS)
        for done in range(rounds):
            simulation.say(f"measuring a tree code of {start.length} bits: round {done + 1} of {rounds}")
            bits = int(np.clip(round(waterfall.probe(aim)), start.head + 1, start.length - start.tail))
            run = partial(self._until_failure, replace(start, payload_bits=bits), math.ceil(RUN_FAILURES / aim))
            for failures, frames in simulation.threads.each(run, (2 * done, 2 * done + 1)):
                waterfall.observe(bits, 0.0, failures, frames)
        return waterfall

    def propose(self) -> Proposal | None:
        """Measure the tree that the formulas suggest. Another length is reached at the pace that was measured."""
        request = self.request
        start = self.start()
        if start is None:
            return None
        room = start.length - self.tail
        waterfall = self._waterfall(replace(start, beam=start.beam // BEAM_GROWTH))
        will_be_tested = can_test(request, start.payload_bits, self.seconds(start.length))

        no_loss = certain(0.0)  # the trials were whole words, so their noise is already in the waterfall

        def sized(failure: float) -> Design | None:
            aim = failure * WIDER_GAIN / (1 + failure * (WIDER_GAIN - 1))  # the odds are multiplied
            # A test will catch a size that is too hopeful. Without one, the waterfall's uncertainty becomes margin.
            carried = waterfall.probe(aim) if will_be_tested else waterfall.most_bits(aim, no_loss)
            if request.data_bits:
                pace = max(carried - start.head, 1) / (room - start.head)
                length = start.length + math.ceil((request.data_bits - carried) / pace)
                tree = self._tree(max(length, request.data_bits + self.tail), request.data_bits)
            else:
                tree = self._tree(start.length, min(round(carried), room))
            return request.lone_word(tree)

        return Proposal(sized, self.seconds(start.length))
