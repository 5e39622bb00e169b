"""The test of a finished code: Wald's sequential probability ratio test, on whole transmissions.

Each frame multiplies a likelihood ratio: that of a good code, which fails at 0.15 of the target, to that of a code
which fails at the target. If the code is really at the target or worse, the chance that this ratio ever reaches 1 / r
is at most r (Ville's inequality). So a code passes as soon as it does. Each code that is tried gets fresh frames, and
its own share r of the risk. The shares add up to less than 5%, which bounds the chance of passing any bad code.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from repeatlab.core.channels import Channel
from repeatlab.measured.bursts import decoders_view
from repeatlab.measured.recorded import RecordedChannel

from ..code import Code
from ..codefile import Design
from ..evidence import Evidence
from ..frames import send_frame
from .request import ALGORITHM, Proposal, Request, Simulation, Stream

RISK = 0.05  # of calling any code tested that misses its target
FIRST_SHARE = 0.8  # each code takes this share of the risk that is left
GOOD = 0.15  # the failure rate of the test's good code, over the target
AIM = 0.25  # the first proposal's failure rate over the target: low enough to pass most of the time
SAFER = 1e-3, 1 / 2  # after a rejection, the aim is multiplied by a factor in this range
MOST_HALVINGS = 30  # of the aim, in search of a code that differs from the rejected one
MOST_REJECTIONS = 6  # of one construction; then the next is tried
MOST_RUNS = 3  # a test may run to this many times the frames that a code needs if it never fails
FEWEST_FRAMES = 3  # however long the code, unless it is a draft
# By default a test is run if it is short, or else within two limits, on its message bits and on its seconds. They cover
# 5,000 message bits at 0.001, and 50,000 at 0.01, for deletion up to 0.1.
SHORT_TEST_SECONDS = 5.4
DEFAULT_TEST_BITS = 2.02e7
DEFAULT_TEST_SECONDS = 40.0
CHECK_SECONDS = 0.8  # of frames for a code that is not tested, which can only show a gross fault
BATCH_SECONDS = 0.02  # of frames that share a thread and a random stream


class Accepted(NamedTuple):
    """A code that passed."""

    design: Design
    evidence: Evidence


def share_of(risk: float, tried: int) -> float:
    """The part of the risk that a code may spend, after so many others were tried."""
    return risk * FIRST_SHARE * (1 - FIRST_SHARE) ** tried


def frames_to_pass(failures: int, target: float, risk: float) -> int:
    """The frames after which this many failures leave the likelihood ratio at 1 / risk or more."""
    per_success = math.log1p(-GOOD * target) - math.log1p(-target)
    needed = math.log(1 / risk) + failures * math.log(1 / GOOD)
    return failures + math.ceil(needed / per_success)


def can_test(request: Request, message_bits: int, seconds: float) -> bool:
    """Whether the budget reaches to a test of a code of this size, whose frames take this long."""
    frames = frames_to_pass(0, request.failure, FIRST_SHARE * request.risk)
    if request.test_seconds is not None:
        return frames * seconds <= request.test_seconds
    promised = frames * message_bits <= DEFAULT_TEST_BITS and frames * seconds <= DEFAULT_TEST_SECONDS
    return promised or frames * seconds <= SHORT_TEST_SECONDS


def frame_fails(code: Code, channel: Channel, rng: np.random.Generator) -> bool:
    """Send a random message as a user would. No message, or a wrong one, is a failure."""
    message = rng.integers(0, 2, code.message_bits, dtype=np.uint8)
    outcome, _ = send_frame(message, code.encode, partial(channel.transmit, rng=rng), partial(code.decode, threads=1))
    return outcome != "right"


def failures_of(
    design: Design, channel: Channel, simulation: Simulation, count: int, size: int, *stream: int
) -> Iterator[bool]:
    """Whether each of `count` frames fails. They run in batches of `size`, on random numbers that nothing else uses."""
    code = Code(decoders_view(channel), design)

    def batch(start: int) -> list[bool]:
        rng = simulation.rng(*stream, start)
        return [frame_fails(code, channel, rng) for _ in range(min(size, count - start))]

    for outcomes in simulation.threads.map(batch, range(0, count, size), ahead=2):
        yield from outcomes


class Trial(NamedTuple):
    """The test of one code."""

    target: float
    risk: float  # its share of RISK
    most: int  # frames
    testable: bool  # whether so many are enough for a test
    can_prove: bool = True  # whether the frames are as good as real ones

    def judge(self, outcomes: Iterable[bool], report: Callable[[int, int], None]) -> tuple[bool, Evidence]:
        """Whether the code is accepted, and what its frames showed. `outcomes` says whether each frame failed."""
        frames = failures = 0

        def evidence(tested: bool) -> Evidence:
            return Evidence("tested" if tested else "extrapolated", frames, failures, self.target, RISK, ALGORITHM)

        for failed in outcomes:
            frames += 1
            failures += failed
            needed = frames_to_pass(failures, self.target, self.risk)
            if frames >= needed and self.can_prove:
                return True, evidence(tested=True)
            report(failures, frames)
            # Without the frames for a test, a code is still dropped once it is sure to end above the target.
            hopeless = needed > self.most if self.testable else failures > self.target * self.most
            if hopeless or refuted(failures, frames, self.target):
                return False, evidence(tested=False)
        return True, evidence(tested=False)


@dataclass
class _Candidate:
    """A proposal, at its present aim."""

    proposal: Proposal
    aim: float
    design: Design | None
    rejections: int = 0

    @property
    def rate(self) -> float:
        """0 once it has dropped out."""
        return self.design.rate if self.design and self.rejections < MOST_REJECTIONS else 0.0

    def make_safer(self, factor: float) -> None:
        """Lower its aim by this factor, or further if that gives the same code. A rejected code never comes back."""
        rejected = self.design
        self.rejections += 1
        self.aim *= factor
        for _ in range(MOST_HALVINGS):
            self.design = self.proposal.sized(self.aim)
            if self.design != rejected:
                return
            self.aim /= 2
        self.design = None


def first_accepted(request: Request, rounds: Iterable[Iterable[Proposal | None]]) -> Accepted | None:
    """In each round, test the proposal of the highest rate. One that is rejected is made safer, and competes again."""
    aim = AIM * request.failure * request.simulation.effort
    tried = 0
    for proposals in rounds:
        candidates = [_Candidate(proposal, aim, proposal.sized(aim)) for proposal in proposals if proposal]
        while any(candidate.rate for candidate in candidates):
            best = max(candidates, key=lambda candidate: candidate.rate)
            assert best.design
            passed, evidence = _test(request, best.design, best.proposal.seconds, tried)
            if passed:
                return Accepted(best.design, evidence)
            tried += 1
            # Chance had a part in the rejection, so the aim moves only half way, on a logarithmic scale.
            observed = evidence.failures / evidence.frames
            best.make_safer(float(np.clip(math.sqrt(aim / observed), *SAFER)))
    return None


def _test(request: Request, design: Design, seconds: float, tried: int) -> tuple[bool, Evidence]:
    """Whether a code is accepted, after so many others were tried, and what its frames of `seconds` each showed."""
    simulation = request.simulation
    target = request.failure
    risk = share_of(request.risk, tried)
    # A model with hidden states makes fresh errors. Real reads cannot, so they are joined by the imagined ones; and
    # the same reads again say nothing new about later ones.
    replayed = isinstance(simulation.given, RecordedChannel)
    channel = simulation.channel if replayed else simulation.given
    testable = can_test(request, design.message_bits, seconds) and not replayed
    budget = max(int((request.test_seconds or CHECK_SECONDS) / seconds), simulation.afforded(FEWEST_FRAMES))
    most = MOST_RUNS * frames_to_pass(0, target, risk) if testable else budget

    def report(failures: int, frames: int) -> None:
        if frames % 16 == 0 or seconds > BATCH_SECONDS:  # every frame, unless they are quick
            simulation.say(f"testing a code of rate {design.rate:.4f}: {failures} of {frames} frames failed")

    size = min(math.ceil(BATCH_SECONDS / seconds), math.ceil(1 / target))  # of a batch
    stream = Stream.TEST, request.message_bits, request.length, tried + 1
    outcomes = failures_of(design, channel, simulation, most, size, *stream)
    return Trial(target, risk, most, testable, can_prove=not replayed).judge(outcomes, report)


def refuted(failures: int, frames: int, target: float) -> bool:
    """Whether the frames put the failure rate above the target, with 95% confidence. One failure never does."""
    if failures <= max(target * frames, 1):
        return False
    chance_of_so_many = bdtrc(failures - 1, frames, target)
    return bool(chance_of_so_many < RISK)
