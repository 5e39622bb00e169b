"""The window bounds against their targets. Run it on an idle machine.

    python benchmarks/bounds.py [minute] [curve] [small] [--out DIR]

minute  times capacity_bounds(channel, seconds=60), from nothing.
curve   adds deletion probabilities up to 0.3 until the bounds are close enough between them. For those beyond, see
        benchmarks/records.py.
small   makes the certificate that the book checks by hand.

Certificates go to DIR (by default data/certificates), and are replaced only by better ones. A run that is stopped
goes on where it was. Then run benchmarks/grid.py, which also lists the claims as verified.
"""

import argparse
import re
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

from grid import own_claims, stretches

import repeatlab as rl
from repeatlab._util.display import outward
from repeatlab.capacity.proof.certificate import Certificate
from repeatlab.capacity.search.certify import certify

MINUTE = {  # the least lower bound, and the largest upper one
    "deletion:0.01": (0.9220, 0.9251),
    "deletion:0.05": (0.7300, 0.7342),
    "deletion:0.1": (0.5678, 0.5731),
    "deletion:0.2": (0.360, 0.372),
    "deletion:0.3": (0.238, 0.2555),
    "deletion:0.5": (0.109, 0.1422),
    "poisson:1": (0.1172, 0.167),
    "ids:0.01,0.01,0.01": (0.7817, 0.7825),
}
MILD, MILD_GAP = 0.3, 0.015  # up to this deletion probability, the bounds should be this close


def file_of(folder: Path, channel: str) -> Path:
    return folder / f"{re.sub('[:,]', '-', channel)}.json"


def report(channel: str, found: object, targets: tuple[float, float], began: float) -> bool:
    met = found.lower >= targets[0] and found.upper <= targets[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{channel:15}{found.lower:.6f} to {found.upper:.6f} (target {targets[0]:g} to {targets[1]:g}) "
        f"in {time.monotonic() - began:.0f} s, peak so far {peak:.2f} GiB: {'met' if met else 'MISSED'}",
        flush=True,
    )
    return met


def minute(folder: Path) -> bool:
    met = True
    for channel, targets in MINUTE.items():
        began, path = time.monotonic(), file_of(folder, channel)
        found = rl.capacity_bounds(channel, seconds=60)
        met &= report(channel, found, targets, began)
        old = rl.load_certificate(path) if path.exists() else None
        if old is None or (old.lower <= found.lower and found.upper <= old.upper):
            found.certificate.save(path)
    return met


def stored(folder: Path) -> dict[float, Certificate]:
    """The certificates of deletion channels, by their deletion probability."""
    return {float(path.stem.split("-")[1]): rl.load_certificate(path) for path in folder.glob("deletion-*.json")}


def curve(folder: Path) -> bool:
    retried = []
    while True:
        known = stored(folder)
        wide = [part for part in stretches(own_claims(folder)) if part.start < MILD and part.widest > MILD_GAP]
        if not wide:
            return True
        start, end, _ = wide[0]
        own = known[start].upper - known[start].lower if start else 0
        if own > 0.9 * MILD_GAP:  # no neighbour can help until this point itself is tighter
            d = start
            seconds = 30 * 2 ** retried.count(start)
            retried.append(start)
        else:
            steepening = (1 + (end - start) / (start + 0.01)) ** 0.3  # the curve is steepest at the start
            slope = (wide[0].widest - own) / (end - start) * steepening
            step = max(0.9 * (MILD_GAP - own) / slope, 1e-4)
            d = round(min(start + step, (start + end) / 2), 4)
            seconds = 1 + 900 * d**3
        *_, found = certify(rl.channel(f"deletion:{d}"), seconds)
        found.save(file_of(folder, f"deletion:{d}"))
        print(f"deletion:{d:<7} {found.lower:.6f} to {found.upper:.6f}", flush=True)


def small(folder: Path) -> bool:
    *_, found = certify(rl.channel("deletion:0.1"), 0.15)
    below = found.below._replace(outputs=5, window_floor=1e-4, context_floor=1e-3)  # few enough for plain Python
    found = replace(found, below=below)
    lower, _ = found.recompute()
    (folder / "small").mkdir(exist_ok=True)
    replace(found, lower=outward(lower, up=False)).save(file_of(folder / "small", "deletion:0.1"))
    return True


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (minute, curve, small)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(jobs)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path(__file__).resolve().parents[1] / "data/certificates")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rl.capacity_bounds("deletion:0.1", seconds=0.5)  # so that compiling is not timed
    met = [jobs[part](args.out) for part in args.parts or jobs]
    sys.exit(int(not all(met)))
