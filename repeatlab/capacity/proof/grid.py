"""Bounds for every deletion probability d, from stored proofs ("Between certificates" in docs/bounds.md).

A certificate's data is valid at any d. The *grid* is a table of what it proves at some others, with no search.
"""

import csv
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from repeatlab._util.bits import Array
from repeatlab._util.display import outward
from repeatlab._util.files import File, as_path, read_text, shipped
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel, RepeatChannel

from .certificate import MAX_BYTES, Certificate, is_known_to_hold, load_certificate, verified
from .hypotheses import checked
from .lower import lower_bound
from .upper import SCALE, upper_bound

GRID = shipped("data") / "certificates/grid.csv"
MOST_REPEATS = 16
Name = Annotated[str, Meta(pattern=r"^[\w.-]*$")]  # of a file beside the grid's


def _q_between(one: Certificate, other: Certificate, deletion: float) -> Array:
    """`Upper.ones`, interpolated in d. Any Q gives a true bound, but one that was tuned for another d a poor one."""
    start, end = (float(proof.channel.lengths[0, 0]) for proof in (one, other))
    half = max(len(one.above.ones), len(other.above.ones))
    first, second = (np.resize(np.r_[q, SCALE - q[::-1]], half) for q in (one.above.ones, other.above.ones))
    share = (deletion - start) / (end - start) if end != start else 0.0
    return np.rint(first + share * (second - first)).astype(np.int64)


class Point(msgspec.Struct, frozen=True, order=True, forbid_unknown_fields=True):
    """A row of the grid: the claim that one `side` of the certificate `proof` gives this `bound` on capacity."""

    deletion: Annotated[float, Meta(gt=0, lt=1)]
    side: Literal["lower", "upper"]
    bound: Annotated[float, Meta(ge=0, le=1)]
    proof: Name
    repeats: Annotated[int, Meta(ge=1, le=MOST_REPEATS)] = 1  # the times that the sender sends each bit
    toward: Name = ""  # for an upper bound: a second certificate, toward whose Q the first one's is moved

    def __post_init__(self) -> None:
        if self.side == "upper" and self.repeats > 1:
            raise ValueError("a sender who repeats bits gives only a lower bound")

    @property
    def channel(self) -> Channel:
        """What becomes of each of the sender's bits."""
        once = RepeatChannel(np.array([self.deletion, 1 - self.deletion]))
        return RepeatChannel(once.run_law(self.repeats))

    def recompute(self, folder: Path) -> float:
        """The bound that the data proves, whatever is claimed."""
        stored = load_certificate(folder / self.proof)
        if self.repeats == 1 and stored.channel.text == f"deletion:{self.deletion}" and is_known_to_hold(stored):
            return float(getattr(stored, self.side))
        above = stored.above
        if self.toward:
            above = above._replace(ones=_q_between(stored, load_certificate(folder / self.toward), self.deletion))
        finite, below, above = checked(self.channel, self.repeats + 1, stored.below, above)
        with Threads() as threads:
            if self.side == "upper":
                return min(upper_bound(finite, above, threads), 1.0)
            return lower_bound(finite, below, threads) / self.repeats

    def holds(self, folder: Path) -> bool:
        """Whether the data proves the claim."""
        proven = self.recompute(folder)
        return self.bound <= proven if self.side == "lower" else proven <= self.bound


def read_grid(path: File) -> list[Point]:
    """The claims in a grid's file."""
    try:
        return msgspec.convert(list(csv.DictReader(read_text(path, MAX_BYTES).splitlines())), list[Point], strict=False)
    except (msgspec.MsgspecError, csv.Error) as error:
        raise ValueError(f"{as_path(path)} is not a usable grid: {error}") from None


def grid_digest(points: Sequence[Point]) -> str:
    """A hash of all the claims, for verified.txt."""
    return hashlib.sha256(msgspec.json.encode(points)).hexdigest()[:32]


@cache
def stored_grid() -> list[Point]:
    """The grid that comes with repeatlab; or no points, if it is missing or is not the one that was verified."""
    points = read_grid(GRID) if GRID.exists() else []
    return points if grid_digest(points) in verified() else []


class Bracket(NamedTuple):
    """Bounds on capacity."""

    lower: float
    upper: float


def bracket(points: Sequence[Point], deletion: float) -> Bracket:
    """At this deletion probability. C / (1 - d) never rises with d, so each point bounds it on one side of itself."""
    lowers = [0.0]
    uppers = [1 - deletion]
    for point in points:
        carried = point.bound * ((1 - deletion) / (1 - point.deletion))
        if point.side == "lower" and point.deletion >= deletion:
            lowers.append(carried)
        if point.side == "upper" and point.deletion <= deletion:
            uppers.append(carried)
    return Bracket(outward(max(lowers), up=False), outward(min(uppers), up=True))
