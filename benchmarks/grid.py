"""Fill the grid of the deletion channel's bounds, and report its widest bracket. From nothing it takes 15 minutes.

    python benchmarks/grid.py [--out DIR]

It starts from every certificate's own claims, and from the grid that is there. Wherever the bracket is too wide, it
checks the nearest good proof at a new deletion probability.
"""

import argparse
import csv
from bisect import bisect_left
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

import repeatlab as rl
from repeatlab._util.display import outward
from repeatlab.capacity.bounds import poisson_constant
from repeatlab.capacity.proof.certificate import claim_digest
from repeatlab.capacity.proof.grid import GRID, Point, bracket, grid_digest, read_grid
from repeatlab.capacity.search.certify import MARGIN

TARGET = 0.0175  # for the widest bracket
MILD = 0.3  # up to this deletion probability, the bracket should also be
MILD_EXCESS = 0.003  # no more than this wider than at the point before
FINEST = 0.002  # beyond MILD, no stretch that is shorter than this is split
LONG_SEARCHES = 0.01, 0.05, 0.1, 0.2  # their Q read more bits than their neighbours', and mix badly with those
# Beyond MILD, the certificates whose proofs serve their neighbours. A source has its repeats.
TREES = [0.315, 0.325, 0.335, 0.347, 0.36, 0.385, 0.397, 0.425, 0.44, 0.455, 0.47, 0.5, 0.53, 0.56, 0.61]
LARGEST_TREE_FROM = 0.58  # the last one is slow to check, and is needed only from here
SOURCES = {d: (f"deletion-{d}.json", 1) for d in (0.315, 0.335, 0.36, 0.385, 0.41, 0.44, 0.47, 0.53, 0.56, 0.59, 0.61)}
SOURCES |= {d: (f"repeated-{r}-deletion-{d}.json", r) for d, r in ((0.66, 2), (0.7, 2), (0.73, 2), (0.8, 3))}


class Stretch(NamedTuple):
    """Between two neighbouring points, the bounds are at most `widest` apart."""

    start: float
    end: float
    widest: float


def stretches(points: list[Point]) -> list[Stretch]:
    """Each is widest just after its start, where the upper bound is the start's, and the lower one is the end's."""
    found = []
    for start, end in pairwise(sorted({0.0, 1.0, *(point.deletion for point in points)})):
        lower = max(bracket(points, np.nextafter(start, 1)).lower, (1 - start) * poisson_constant())
        found.append(Stretch(start, end, bracket(points, start).upper - lower))
    return found


def own_claims(folder: Path) -> list[Point]:
    """Of the certificates for deletion channels."""
    points = []
    for path in folder.glob("deletion-*.json"):
        claim = rl.load_certificate(path)
        deletion = float(claim.channel.pmf[0])
        points += [Point(deletion, "lower", claim.lower, path.name), Point(deletion, "upper", claim.upper, path.name)]
    return points


def claim_at(folder: Path, deletion: float, side: str) -> Point:
    """The nearest good proof for this deletion probability, with a bound that is yet to be found."""
    mild = sorted(d for path in folder.glob("deletion-*.json") if (d := float(path.stem.split("-")[1])) <= MILD)
    if side == "lower":
        sources = {d: (f"deletion-{d}.json", 1) for d in mild} | SOURCES
        return Point(deletion, side, 0.0, *sources[min(sources, key=lambda d: abs(d - deletion))])
    trees = [d for d in mild if d not in LONG_SEARCHES] + TREES
    after = max(bisect_left(trees, deletion), 1)
    names = [f"deletion-{d}.json" for d in trees[after - 1 : after + 1]]
    proof, toward = names[::-1] if deletion >= LARGEST_TREE_FROM else names
    return Point(deletion, side, 1.0, proof, toward=toward if deletion > trees[0] else "")


def checked(folder: Path, claim: Point) -> Point:
    proven = claim.recompute(folder)
    bound = outward(proven + MARGIN, up=True) if claim.side == "upper" else outward(proven - MARGIN, up=False)
    print(f"{claim.deletion:<8} {claim.side} {bound:.6f} ({bound / (1 - claim.deletion):.5f} of 1 - d)", flush=True)
    return msgspec.structs.replace(claim, bound=bound)


def next_claims(points: list[Point], tried: set[tuple[float, str]]) -> list[tuple[float, str]]:
    """What to check next, for the first stretch that is too wide: its own ends, or else its middle."""
    for start, end, widest in stretches(points):
        lower, upper = bracket(points, start)
        middle = round((start + min(end, 0.86)) / 2, 5)  # beyond that, Poisson repeats are enough
        wanted = []
        if start < MILD and widest > (upper - lower if start else 0) + MILD_EXCESS:
            wanted = [(middle, "lower"), (middle, "upper")]
        elif widest > TARGET:
            wanted = [(end, "lower")] * (end < 1) + [(start, "upper")] * (start < TREES[-1])
            wanted += [(middle, "lower")] * (end - start > FINEST)
        if missing := [claim for claim in wanted if claim not in tried]:
            return missing if start < MILD else missing[:1]
    return []


def useful(points: list[Point]) -> list[Point]:
    """Without the points that others imply. Of two equals, a certificate's own claim stays, since it costs nothing."""
    kept = sorted(points, key=lambda point: point.proof == f"deletion-{point.deletion}.json" and not point.toward)
    for point in kept.copy():
        kept.remove(point)
        lower, upper = bracket(kept, point.deletion)
        if point.bound > lower if point.side == "lower" else point.bound < upper:
            kept.append(point)
    return sorted(kept)


def save(points: list[Point], path: Path) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [Point.__struct_fields__, *map(msgspec.structs.astuple, points)]
        )


def list_claims(folder: Path) -> None:
    """Record the stored claims, which the library then uses without verifying them again."""
    digests = [claim_digest(rl.load_certificate(path)) for path in folder.rglob("*.json")]
    digests.append(grid_digest(read_grid(folder / GRID.name)))
    (folder.parents[1] / "repeatlab/capacity/proof/verified.txt").write_text("\n".join(sorted(digests)) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=GRID.parent)
    folder = parser.parse_args().out
    path = folder / GRID.name
    points = sorted({*own_claims(folder), *(read_grid(path) if path.exists() else [])})
    tried = {(p.deletion, p.side) for p in points if p.proof != f"deletion-{p.deletion}.json"}
    while claims := next_claims(points, tried):
        tried.update(claims)
        points += [checked(folder, claim_at(folder, *claim)) for claim in claims]
        save(points, path)
    points = useful(points)
    save(points, path)
    if folder == GRID.parent:
        list_claims(folder)
    widest = max(stretches(points), key=lambda stretch: stretch.widest)
    print(f"the bounds are at most {outward(widest.widest, True, 3)} apart, which is just after d = {widest.start}")
