"""The window bounds against their targets. Run it on an idle machine.

    python benchmarks/bounds.py [minute] [curve] [long] [--out DIR]

minute  times capacity_bounds(channel, seconds=60), from nothing.
curve   adds deletion probabilities until the bounds are close enough everywhere between them.
long    gives a few channels minutes each, going on from their certificates.

Certificates go to DIR (by default data/certificates), and are replaced only by better ones. A run that is stopped
goes on where it was.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import repeatlab as rl
from repeatlab.capacity.certify import certify
from repeatlab.capacity.proof.certificate import claim_digest

MINUTE = {  # the least lower bound, and the largest upper one
    "deletion:0.01": (0.9220, 0.9251),
    "deletion:0.05": (0.7300, 0.7342),
    "deletion:0.1": (0.5678, 0.5731),
    "deletion:0.2": (0.360, 0.372),
    "deletion:0.3": (0.238, 0.2555),
    "deletion:0.5": (0.109, 0.1422),
    "poisson:1": (0.1172, 0.167),
}
LONG = {"deletion:0.5": (420, 0.113, 0.135), "deletion:0.65": (150, 0, 0.251 * 0.35)}  # seconds, and the same


def file_of(folder: Path, channel: str) -> Path:
    return folder / f"{channel.replace(':', '-')}.json"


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
        if not path.exists() or (old := rl.load_certificate(path)).upper - old.lower > found.upper - found.lower:
            found.certificate.save(path)
    return met


def widths(folder: Path) -> list[tuple[float, float, float]]:
    """(a, b, the widest gap between them). C(d) / (1 - d) never rises, so a bounds it above and b below."""
    stored = {float(path.stem.split("-")[1]): rl.load_certificate(path) for path in folder.glob("deletion-*.json")}
    ratios = {0.0: (1, 1), 1.0: (0, 1)} | {d: (c.lower / (1 - d), c.upper / (1 - d)) for d, c in stored.items()}
    grid = sorted(ratios)
    return [
        (a, b, (1 - a) * (min(ratios[d][1] for d in grid if d <= a) - max(ratios[d][0] for d in grid if d >= b)))
        for a, b in zip(grid, grid[1:], strict=False)
    ]


def curve(folder: Path) -> bool:
    def allowed(d: float) -> float:
        return 0.015 if d < 0.3 else 0.04

    retried = []
    while wide := [(a, b, width) for a, b, width in widths(folder) if width > allowed(a)]:
        a, b, width = wide[0]
        known = rl.load_certificate(file_of(folder, f"deletion:{a}")) if a else None
        own = known.upper - known.lower if known else 0
        if own > 0.9 * allowed(a):  # no neighbour can help until this point itself is tighter
            d, seconds = a, 30 * 2 ** retried.count(a)
            retried.append(a)
        else:
            slope = (width - own) / (b - a) * (1 + (b - a) / (a + 0.01)) ** 0.3  # the curve is steepest at a
            d = round(min(a + max(0.9 * (allowed(a) - own) / slope, 1e-4), (a + b) / 2), 4)
            seconds = 1 + 900 * d**3 if d < 0.3 else 12
        *_, found = certify(rl.channel(f"deletion:{d}"), seconds)
        found.save(file_of(folder, f"deletion:{d}"))
        print(f"deletion:{d:<7} {found.lower:.6f} to {found.upper:.6f}", flush=True)
    for name, low, high in (("up to 0.3", 0, 0.3), ("everywhere", 0, 1)):
        print(f"the widest gap {name} is {max(width for a, _, width in widths(folder) if low <= a < high):.4f}")
    return True


def long(folder: Path) -> bool:
    met = True
    for channel, (seconds, *targets) in LONG.items():
        began = time.monotonic()
        found = rl.capacity_bounds(channel, seconds=seconds, certificate=file_of(folder, channel), resume=True)
        met &= report(channel, found, tuple(targets), began)
    return met


def list_claims(folder: Path) -> None:
    """Record the stored certificates' claims, which a study then shows without verifying them again."""
    digests = sorted(claim_digest(rl.load_certificate(path)) for path in folder.glob("*.json"))
    (folder.parents[1] / "repeatlab/capacity/proof/verified.txt").write_text("\n".join(digests) + "\n")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (minute, long, curve)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(jobs)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path(__file__).resolve().parents[1] / "data/certificates")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    rl.capacity_bounds("deletion:0.1", seconds=0.5)  # so that compiling is not timed
    met = [jobs[part](args.out) for part in args.parts or jobs]
    if args.out == parser.get_default("out"):
        list_claims(args.out)
    sys.exit(int(not all(met)))
