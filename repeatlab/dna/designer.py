"""`design`: how many checks go inside each strand, and how much parity goes across them.

More checks lose fewer strands, and leave less room in each. A few simulated clusters find the best trade. Fresh ones
then give upper limits on the erased and the wrong strands, and the exact tail of their sum gives the parity. Lastly the
finished code is tested on whole files, as a binary code is.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab._util.cache import remember
from repeatlab._util.checks import MAX_MESSAGE_BITS, as_seed, boolean, number, whole
from repeatlab._util.intervals import upper_limit
from repeatlab._util.machine import Threads
from repeatlab._util.progress import progress_bar
from repeatlab.codes.designer.acceptance import MOST_RUNS, RISK, Trial, frames_to_pass, share_of
from repeatlab.codes.designer.parity import least_parity
from repeatlab.codes.evidence import UNKNOWN, Evidence
from repeatlab.codes.outer_parts import OuterReedSolomon

from .beam import Checks
from .channel_forms import ChannelLike
from .channel_forms import channel as as_channel
from .clustering import left_out_for
from .code import HASH_BITS, LEAST_THRESHOLD, MAX_STRANDS, Code, Design
from .consensus import MOST_READS, Consensus
from .coverage import Coverage, coverage
from .grouping import grouped
from .inner import StrandCode, read_strand
from .letters import as_length, to_letters
from .model import Channel
from .primers import Primers, as_primers
from .search import offsets_through

THRESHOLDS = LEAST_THRESHOLD, 0.8, 0.95, 0.99
MOST_BLOCK = 2**12 - 1  # a limit: strands in one Reed-Solomon block, which keeps the time linear
WIDTHS = range(2, 17)  # of a Reed-Solomon symbol
MOST_REJECTIONS = 4
SAFER = 1.5  # after a rejection, strands are taken to be lost this many times as often, until the code changes
# Simulated letters. All of these trade the time of a design for its rate.
SCOUTING = 40_000  # for each number of checks that is tried,
MOST_SCOUTING = 100_000  # or up to this, until
_ENOUGH_LOST = 12  # so many strands are lost
SIZING = 500_000
FEWEST_CLUSTERS = 100  # however long the strands
_BATCH = 50  # strands that are simulated at once
_HOPELESS = 16, 0.5  # a sample ends after so many clusters, if this share of them is lost
_FIRST_SHARE_OF_CHECKS = 0.06  # of a strand's bits: where the search starts
_GROWTH = 1.35  # of the checks, from one number that is tried to the next
_CLEARLY_MORE = 1.01  # a smaller rise in the strands may be chance, or a width of symbol that fits badly
_SHORT_TAIL = 8  # measured: so many checks are best at the very end,
_TAIL_SHARE = 1 / 8  # and this share of all of them too
TEST_SECONDS = 9.0  # of modelled work on one core: by default, a test is run if it needs no more,
CHECK_SECONDS = 1.0  # and otherwise files are sent for so long
_LETTER_SECONDS = 4e-5  # the work of reading one letter of a strand
_MOST_FORCED_SECONDS = 600  # one file is sent even past the budget, if it fits in this
_SCOUT, _SIZE, _TEST = range(3)  # random streams


class Losses(NamedTuple):
    """The chances that a strand is erased, or is wrong, when those of less confidence than `threshold` are erased."""

    threshold: float
    erased: float
    wrong: float


class Sequenced(NamedTuple):
    """A simulated strand, and the clusters that its reads made."""

    strand: Array
    clusters: list[list[str]]


class Plan(NamedTuple):
    """An outer code, and what goes with it."""

    outer: OuterReedSolomon
    index_bits: int
    threshold: float


def tree_code(length: int, checks: int, seed: int) -> StrandCode:
    """The inner code with so many checks."""
    tail = min(checks, _SHORT_TAIL + int(_TAIL_SHARE * checks))
    return StrandCode(length, checks, tail - tail % 2, seed)


def _ladder(length: int) -> list[int]:
    """The numbers of checks that may be tried."""
    rungs = [0]
    while rungs[-1] < 2 * length:
        rungs.append(max(rungs[-1] + 2, 2 * round(_GROWTH * rungs[-1] / 2)))
    return rungs[:-1]


@dataclass
class _Designer:
    channel: Channel
    message_bytes: int
    length: int
    reads: Array  # [k]: the probability of k reads
    failure: float
    seed: int
    seconds: float | None
    primers: Primers | None
    threads: Threads
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self.consensus = Consensus(self.channel, self.length)
        self.batch = cache(self._batch)
        self.data_bits = 8 * self.message_bytes + HASH_BITS

    def _clusters(self, letters: int) -> int:
        return max(letters // self.length, FEWEST_CLUSTERS)

    def _has_seen_enough(self, lost: int, clusters: int) -> bool:
        """Whether a scouting sample may end. Where few strands are lost, a small one would be ruled by luck."""
        first_look, too_many = _HOPELESS
        is_hopeless = clusters == first_look and lost > too_many * clusters
        return is_hopeless or (clusters >= self._clusters(SCOUTING) and lost >= _ENOUGH_LOST)

    def _batch(self, stream: int, first: int) -> list[Sequenced]:
        """Uniform strands that get a read. If they have primers, their reads are trimmed and clustered as one pool."""
        rng = np.random.default_rng([self.seed, stream, first])
        if_any = self.reads[1:] / self.reads[1:].sum()
        counts = np.minimum(1 + rng.choice(len(if_any), _BATCH, p=if_any), MOST_READS)
        strands = rng.integers(0, 4, (_BATCH, self.length), dtype=np.uint8)
        front, back = map(to_letters, self.primers or ("", ""))
        written = (np.concatenate([front, strand, back]) for strand in strands)
        reads = [self.channel._reads(strand, count, rng) for strand, count in zip(written, counts, strict=True)]
        if not self.primers:
            return [Sequenced(strand, [cluster]) for strand, cluster in zip(strands, reads, strict=True)]
        batch = [Sequenced(strand, []) for strand in strands]
        cuts = [(cut.letters, index) for index, some in enumerate(reads) for cut in map(self.primers.cut, some) if cut]
        owners = dict(cuts)
        for cluster in grouped((read for read, _ in cuts if not left_out_for(read, self.length)), self.length):
            batch[owners[cluster[0]]].clusters.append(cluster)
        return batch

    def _outcome(self, bits: Array, sequenced: Sequenced) -> tuple[bool, float]:
        """Whether a strand is read rightly, and the confidence in it. The code's offsets are chosen to fit it."""
        checks = Checks(bits, offsets_through(sequenced.strand))
        usable = filter(None, map(self.consensus.usable, sequenced.clusters))
        readings = [read_strand(self.consensus, checks, reads) for reads in usable]
        best = max(readings, key=lambda reading: reading.confidence, default=None)
        sure = {reading.strand.tobytes() for reading in readings if reading.confidence >= LEAST_THRESHOLD}
        if best is None or len(sure) > 1:  # the parts of a split cluster dispute its index
            return False, 0.0
        return np.array_equal(best.strand, sequenced.strand), best.confidence

    def _outcomes(self, checks: int, stream: int) -> tuple[Array, Array]:
        """`_outcome` for a sample. Every number of checks meets the same clusters, so their comparison is sharp."""
        outcome = partial(self._outcome, tree_code(self.length, checks, self.seed).layout.bits)
        most = self._clusters(MOST_SCOUTING if stream == _SCOUT else SIZING)
        sample = (one for first in range(0, most, _BATCH) for one in self.batch(stream, first))
        outcomes: list[tuple[bool, float]] = []
        lost = 0
        for is_right, sureness in self.threads.map(outcome, sample, ahead=4):
            outcomes.append((is_right, sureness))
            lost += not is_right
            self.say(f"{checks} check bits: {lost} of {len(outcomes)} strands lost")
            if stream == _SCOUT and self._has_seen_enough(lost, len(outcomes)):
                break
        right, confidence = np.array(outcomes).T
        return right.astype(bool), confidence

    def _with_dropout(self, threshold: float, erased: float, wrong: float) -> Losses:
        present = 1 - self.reads[0]
        return Losses(threshold, min(1 - present + present * erased, 1), min(present * wrong, 1))

    def _estimates(self, checks: int) -> list[Losses]:
        """From few clusters. Wrong strands are too rare to count there, so the confidences speak for them too."""
        right, confidence = self._outcomes(checks, _SCOUT)
        wrongness = ((1 - right) + (1 - confidence)) / 2
        unseen = 1 / self._clusters(SIZING)  # what the larger sample will not rule out
        losses = []
        for threshold in THRESHOLDS:
            is_used = confidence >= threshold
            losses.append(self._with_dropout(threshold, 1 - is_used.mean(), (wrongness * is_used).mean() + unseen))
        return losses

    def _limits(self, checks: int, threshold: float) -> Losses:
        """Upper limits from fresh clusters, which hold together with the confidence 1 - RISK."""
        right, confidence = self._outcomes(checks, _SIZE)
        is_used = confidence >= threshold
        erased = upper_limit(int((~is_used).sum()), len(right), RISK / 2)
        wrong = upper_limit(int((is_used & ~right).sum()), len(right), RISK / 2)
        return self._with_dropout(threshold, erased, wrong)

    def _plans(self, checks: int, losses: Losses) -> Iterator[Plan]:
        """For each width of symbol, the smallest pool whose strands have at least so many checks."""
        threshold, erased, wrong = losses
        fewest_strands = math.ceil(self.data_bits / (2 * self.length - checks))
        for width in WIDTHS if erased + 2 * wrong < 1 else ():
            if 2**width <= min(fewest_strands, MOST_BLOCK) // 4:  # its blocks would be needlessly short
                continue
            index_bits = max((fewest_strands - 1).bit_length(), 1)
            while (columns := (2 * self.length - checks - index_bits) // width) > 0:
                sizes = {"bits": self.data_bits, "most_block": MOST_BLOCK, "most_words": MAX_STRANDS}
                found = least_parity(width, columns, erased, wrong, self.failure, **sizes)
                if found is None:
                    break
                outer, _ = found
                if outer.words <= 2**index_bits:
                    # Columns that the file does not need are better spent on checks.
                    needed = math.ceil(self.data_bits * outer.columns / outer.data_bits)
                    trimmed = OuterReedSolomon(width, needed, outer.length, outer.parity, outer.blocks)
                    yield Plan(trimmed, index_bits, threshold)
                    break
                index_bits += 1

    def _best_plan(self, checks: int, options: list[Losses]) -> Plan | None:
        plans = [plan for losses in options for plan in self._plans(checks, losses)]
        return min(plans, key=self._cost, default=None)

    def _cost(self, plan: Plan) -> tuple[int, int, int]:
        """Few strands come first, and then many checks, and few blocks."""
        return plan.outer.words, -self._checks_of(plan), plan.outer.blocks

    def _checks_of(self, plan: Plan) -> int:
        return 2 * self.length - plan.index_bits - plan.outer.columns * plan.outer.width

    def _scout(self) -> Plan | None:
        """Climb the ladder of checks, and then go down it, each until the pool has clearly grown."""
        ladder = _ladder(self.length)
        start = min(int(np.searchsorted(ladder, _FIRST_SHARE_OF_CHECKS * 2 * self.length)), len(ladder) - 1)
        plans: list[Plan] = []
        for rungs in (ladder[start:], ladder[:start][::-1]):
            for checks in rungs:
                plan = self._best_plan(checks, self._estimates(checks))
                if plan:
                    plans.append(plan)
                fewest = min((plan.outer.words for plan in plans), default=math.inf)
                if plans and (plan is None or plan.outer.words > _CLEARLY_MORE * fewest):
                    break
        return min(plans, key=self._cost, default=None)

    def _frames(self, code: Code, attempt: int, count: int) -> Iterator[bool]:
        """Whether each of `count` random files is lost."""
        for frame in range(count):
            rng = np.random.default_rng([self.seed, _TEST, attempt, frame])
            data = rng.bytes(self.message_bytes)
            law = dict(enumerate(self.reads))
            reads = self.channel.transmit(code.encode(data), rng, reads=law, raw=bool(self.primers))
            yield code.decode(reads, self.threads.count, progress=False).data != data

    def _test(self, design: Design, attempt: int) -> tuple[bool, Evidence]:
        code = Code(self.channel, design, UNKNOWN)
        frame_seconds = _LETTER_SECONDS * code.strands * code.length
        risk = share_of(RISK, attempt)
        needed = frames_to_pass(0, self.failure, risk)
        testable = needed * frame_seconds <= (TEST_SECONDS if self.seconds is None else self.seconds)
        affordable = int((CHECK_SECONDS if self.seconds is None else self.seconds) / frame_seconds)
        most = MOST_RUNS * needed if testable else max(affordable, int(frame_seconds <= _MOST_FORCED_SECONDS))
        self.say(f"testing a code of rate {code.rate:.3f}")
        return Trial(self.failure, risk, most, testable).judge(
            self._frames(code, attempt, most),
            lambda failures, frames: self.say(f"testing a code of rate {code.rate:.3f}: lost {failures} of {frames}"),
        )

    def design(self) -> tuple[Design, Evidence] | None:
        """The code and its evidence; None if there is none."""
        has_room = self._best_plan(0, [self._with_dropout(LEAST_THRESHOLD, erased=0, wrong=0)])
        scouted = self._scout() if has_room else None
        if scouted is None:
            return None
        checks = self._checks_of(scouted)
        losses = self._limits(checks, scouted.threshold)
        rejected = None
        for attempt in range(MOST_REJECTIONS):
            # A plan may round up to more checks than were measured. They are taken to do no harm.
            plan = self._best_plan(checks, [losses])
            while plan and plan == rejected:  # a rejected code never comes back
                losses = Losses(losses.threshold, SAFER * losses.erased, SAFER * losses.wrong)
                plan = self._best_plan(checks, [losses])
            if plan is None:
                return None
            inner = tree_code(self.length, self._checks_of(plan), self.seed)
            reads = tuple(self.reads.tolist())
            guards = HASH_BITS, plan.index_bits, self.seed, self.failure
            primers = self.primers and (*self.primers,)
            design = Design(self.message_bytes, *guards, reads, plan.threshold, inner, plan.outer, primers)
            passed, evidence = self._test(design, attempt)
            if passed:
                return design, evidence
            rejected = plan
        return None


def design(
    channel: ChannelLike,
    message_bytes: int,
    length: int = 110,
    reads: Coverage = 4,
    dropout: float = 0.0,
    failure: float = 1e-3,
    *,
    primers: tuple[str, str] | None = None,
    seed: int = 0,
    seconds: float | None = None,
    progress: bool = True,
) -> Code:
    """Design a code that stores a file in as few strands as it can. The result is cached.

    Parameters
    ----------
    channel : Channel, str or path
    message_bytes : int
        The largest file.
    length : int
        Letters in each strand, without primers.
    reads : int, str, dict, list or SciPy distribution
        The reads that a strand gets: a number; ``"poisson:5"``; probabilities, as in ``{3: 0.5, 6: 0.5}``; or the sizes
        of clusters that you have seen, with a 0 for each strand that got none.
    dropout : float
        The share of the strands that are lost, each independently, beside any to which `reads` gives none.
    failure : float
        The probability of losing the file to allow.
    primers : (str, str), optional
        What to write before and after each strand, outside `length`. The code keeps them, and finds its own reads by
        them in a raw run. `failure` then counts what is lost in trimming and clustering too.
    seed : int
    seconds : float, optional
        The work for testing the finished code on whole files, in modelled seconds of one core. More than the
        default of 9 can turn the evidence from "extrapolated" into "tested".
    progress : bool
        Whether to show what it is doing.

    Returns
    -------
    Code

    Examples
    --------
    >>> code = dna.design("ids:0.01,0.01,0.01", message_bytes=100, length=60, reads=6, failure=0.1)
    >>> len(code.encode(b"hello")) == code.strands, code.evidence.method
    (True, 'tested')
    """
    model = as_channel(channel)
    size = whole(message_bytes, "message_bytes", 1, MAX_MESSAGE_BITS // 8)
    length = as_length(length)
    pmf = coverage(reads, dropout)
    if pmf[0] == 1:
        raise ValueError(f"with reads={reads!r:.40} and dropout={dropout}, no strand is ever read")
    failure = number(failure, "failure", 1e-15, 0.9)
    seed = as_seed(seed)
    seconds = None if seconds is None else number(seconds, "seconds", 0, 1e6)
    known = as_primers(primers)
    if known:
        as_length(length + len("".join(known)))
    shown = boolean(progress, "progress")

    def compute() -> tuple[Design, Evidence] | None:
        with Threads() as threads, progress_bar(shown, bar_format="designing [{elapsed}]: {desc}") as bar:

            def say(text: str) -> None:
                bar.set_description_str(text, refresh=False)
                bar.update()

            return _Designer(model, size, length, pmf, failure, seed, seconds, known, threads, say).design()

    key = ["dna", model.spec, size, length, pmf.tolist(), failure, str(seed), seconds, known]
    found = remember(key, tuple[Design, Evidence] | None, compute)
    if found is None:
        raise ValueError(
            f"no design stores {size} bytes in at most {MAX_STRANDS} strands of {length} letters, with "
            f"failure={failure:g} on the channel {model}: the strands are too short for their indices, or too many are "
            "lost; allow longer strands or more reads"
        )
    return Code(model, *found)
