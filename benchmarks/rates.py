"""Overall rates against their targets, with fresh transmissions.

    python benchmarks/rates.py [sizes] [frames] [long] [short] [--seeds S ...] [--trials N] [--only TEXT] [--out DIR]

Codes and counts go to DIR/data (by default the checkout), so a run resumes where the last one stopped. To time the
designs, set REPEATLAB_FRESH=1, and give an empty DIR and an empty REPEATLAB_CACHE.
"""

import argparse
import sys
import time
from pathlib import Path

import repeatlab as rl

SIZES = [{"length": n} for n in (128, 256, 1024)] + [{"message_bits": k} for k in (10**4, 30_000, 10**5, 10**6, 2**23)]
# A target is the rate of an untested code, at design seed 0. A tested one may be under that by this share, or by so
# many message bits.
ALLOWED_SHARE, ALLOWED_BITS = 0.02, 3
TARGETS = {
    "deletion:0.01": (0.3984, 0.6015, 0.6835, 0.8544, 0.8763, 0.8868, 0.8955, 0.9059),
    "deletion:0.1": (None, 0.2187, 0.2949, 0.4518, 0.4757, 0.4921, 0.5186, 0.5314),
    "deletion:0.3": (None, None, None, 0.1619, 0.1734, 0.1829, 0.2008, 0.2067),
}
FRAMES = [
    ("deletion:0.005", 8000, 0.8913),
    ("deletion:0.06", 8000, 0.5596),
    ("deletion:0.15", 8000, 0.3028),
    ("deletion:0.24", 8000, 0.1756),
    ("ids:0.003,0.003,0", 5000, 0.8494),
    ("ids:0.05,0.05,0", 4600, 0.3560),
]
LONG = [
    ("deletion:0.05", 2**23, 0.7019),
    ("deletion:0.2", 2**23, 0.3156),
    ("deletion:0.5", 2**23, 0.0977),
    ("poisson:1", 2**23, 0.1104),
    ("sticky:0.2", 2**23, 0.6312),
    ("ids:0.01,0.01,0.01", 10**6, 0.7422),
]
SHORT = ["deletion:0.01", "deletion:0.1", "deletion:0.3", "deletion:0.5", "poisson:1", "sticky:0.2"]  # with no target
SUITES = {  # (channel, size, target)
    "sizes": [
        (ch, size, goal) for ch, goals in TARGETS.items() for size, goal in zip(SIZES, goals, strict=True) if goal
    ],
    "frames": [(ch, {"length": length}, goal) for ch, length, goal in FRAMES],
    "long": [(ch, {"message_bits": bits}, goal) for ch, bits, goal in LONG],
    "short": [(ch, {"message_bits": 1000}, 0) for ch in SHORT],
}


def transmissions(code: rl.Code) -> int:
    """3,000 for a short code, falling to 1 for the longest."""
    return min(3000, max(1, 3 * 10**7 // code.length))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", default=list(SUITES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the designs")
    parser.add_argument("--trials", type=int, help="instead of the number that suits each size; 0 for none")
    parser.add_argument("--only", default="", help="cases whose line holds this text")
    parser.add_argument("--longest", type=int, default=2**23, help="leave out larger sizes")
    parser.add_argument("--out", default=Path(__file__).resolve().parents[1])
    args, missed = parser.parse_args(), 0
    for seed in args.seeds:
        study = rl.Study("rates", profile="full", seed=seed, out=args.out, save=False)
        for channel, size, target in (case for suite in args.suites for case in SUITES[suite]):
            ((unit, bits),), began = size.items(), time.monotonic()
            if args.only not in (line := f"{channel} {unit}={bits} ") or bits > args.longest:
                continue
            code = study.code(channel, **size)
            line = f"{line:40}seed {seed}  rate {code.rate:.4f} (target {target:<6})  {time.monotonic() - began:3.0f} s"
            least = min(target * (1 - ALLOWED_SHARE), target - ALLOWED_BITS / code.length)
            met = code.rate >= least and code.failure <= 1e-3
            if args.trials != 0:
                row = study.measure([code], args.trials or transmissions(code)).iloc[0]
                met, line = met and row.low <= 1e-3 and not row.wrong, f"{line}  failed {row.failed}/{row.trials}"
            missed += not met
            print(line, "met" if met else "MISSED", sep="  ", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
