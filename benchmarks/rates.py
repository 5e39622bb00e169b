"""Overall rates against their targets, with fresh transmissions.

    python benchmarks/rates.py [sizes] [frames] [long] [--seeds S ...] [--trials N] [--only TEXT] [--out DIR]

Codes and counts go to DIR/data (by default the checkout), so a run resumes where the last one stopped. To time the
designs, set REPEATLAB_FRESH=1, and give an empty DIR and an empty REPEATLAB_CACHE.
"""

import argparse
import sys
import time
from pathlib import Path

import repeatlab as rl

SIZES = [{"length": n} for n in (128, 256, 1024)] + [{"message_bits": k} for k in (10**4, 30_000, 10**5, 10**6, 2**23)]
TARGETS = {
    "deletion:0.01": (0.30, 0.45, 0.66, 0.85, 0.86, 0.875, 0.89, 0.90),
    "deletion:0.1": (None, 0.17, 0.28, 0.44, 0.465, 0.49, 0.51, 0.53),
    "deletion:0.3": (None, None, None, 0.155, 0.172, 0.185, 0.20, 0.21),
}
FRAMES = [  # here and in LONG, a target is the rate of release 0.1.0
    ("deletion:0.005", 8000, 0.8841),
    ("deletion:0.06", 8000, 0.5429),
    ("deletion:0.15", 8000, 0.2801),
    ("deletion:0.24", 8000, 0.1725),
    ("ids:0.003,0.003,0", 5000, 0.8404),
    ("ids:0.05,0.05,0", 4600, 0.3465),
]
LONG = [
    ("deletion:0.05", 2**23, 0.6868),
    ("deletion:0.2", 2**23, 0.3070),
    ("deletion:0.5", 2**23, 0.0963),
    ("poisson:1", 2**23, 0.1086),
    ("sticky:0.2", 2**23, 0.6202),
    ("ids:0.01,0.01,0.01", 10**6, 0.7052),
]
SUITES = {  # (channel, size, target)
    "sizes": [
        (ch, size, goal) for ch, goals in TARGETS.items() for size, goal in zip(SIZES, goals, strict=True) if goal
    ],
    "frames": [(ch, {"length": length}, goal) for ch, length, goal in FRAMES],
    "long": [(ch, {"message_bits": bits}, goal) for ch, bits, goal in LONG],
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
            met = code.rate >= target and code.failure <= 1e-3
            if args.trials != 0:
                row = study.measure([code], args.trials or transmissions(code)).iloc[0]
                met, line = met and row.low <= 1e-3 and not row.wrong, f"{line}  failed {row.failed}/{row.trials}"
            missed += not met
            print(line, "met" if met else "MISSED", sep="  ", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
