"""Codes for recorded errors, on reads that their design never saw; and `fit_channel` on simulated pairs.

    python benchmarks/measured.py codes READS [--splits N]
    python benchmarks/measured.py fits [--repeats N]

READS is any file that `recorded_channel` takes. docs/results.md names the reads behind its figures.
"""

import argparse
import sys
import time

import numpy as np

import repeatlab as rl

FAILURE = 1e-2
SIZES = [(30_000, 0.68, 400), (300_000, 0.75, 100)]  # message bits, target rate, transmissions for each split
FITS = [  # the true channel, its parameters, pairs, bits in each
    ("deletion:0.1", [0.1], 1, 5000),
    ("poisson:1", [1], 20, 200),
    ("repeat:0.1,0.7,0.2", [0.1, 0.7, 0.2], 1, 10_000),
    ("ids:0.01,0.02,0.03", [0.01, 0.02, 0.03], 40, 250),
    ("ids:0.0005,0.0005,0", [0.0005, 0.0005, 0], 1, 4000),
]


def share(count: int, trials: int) -> str:
    low, high = rl.interval(count, trials)
    return f"{count} of {trials} ({low:.4f} to {high:.4f})"


def codes(path: str, splits: int) -> bool:
    """Design on a random half of the reads, and transmit through the other half."""
    whole, met = rl.recorded_channel(path), True
    for bits, target, trials in SIZES:
        failed = 0
        for seed in range(10, 10 + splits):
            seen, unseen = whole.halves(seed)
            code = rl.design(seen, bits, FAILURE, seed)
            row = rl.failure_curve(code, [unseen], trials).iloc[0]
            failed, met = failed + row.failed, met and code.rate >= target and not row.wrong
            print(f"{bits} bits, split {seed}: rate {code.rate:.4f}, failed {row.failed} of {trials}", flush=True)
        met &= rl.interval(failed, splits * trials)[0] <= FAILURE
        print(f"{bits} bits: failed {share(failed, splits * trials)} in all")
        print(f"{bits} bits, from all the reads: rate {rl.design(whole, bits, FAILURE).rate:.4f} (target {target})")
    return met


def fits(repeats: int) -> bool:
    """How often the intervals cover the truth, and `fits` is false, for true models; and a long fit's time."""
    rng, met = np.random.default_rng(7), True
    for text, truth, pairs, bits in FITS:
        ch, covered, rejected = rl.channel(text), np.zeros(len(truth), int), 0
        for _ in range(repeats):
            sent = rng.integers(0, 2, (pairs, bits))
            fit = rl.fit_channel(sent, [ch.transmit(x, rng) for x in sent], text.partition(":")[0])
            covered += [low <= p <= high for p, (low, high) in zip(truth, fit.intervals.values(), strict=False)]
            rejected += not fit.fits
        long = rng.integers(0, 2, 10**6)
        received, began = ch.transmit(long, rng), time.perf_counter()
        rl.fit_channel(long, received, text.partition(":")[0])
        met &= rl.interval(covered.min(), repeats)[1] >= 0.95 and rl.interval(rejected, repeats)[0] <= 0.01
        print(
            f"{text}, {pairs} x {bits} bits: the worst interval covered in {share(covered.min(), repeats)}; "
            f"rejected {share(rejected, repeats)}; a million bits took {time.perf_counter() - began:.1f} s",
            flush=True,
        )
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    sub = parts.add_parser("codes")
    sub.add_argument("reads")
    sub.add_argument("--splits", type=int, default=4)
    parts.add_parser("fits").add_argument("--repeats", type=int, default=100)
    args = parser.parse_args()
    sys.exit(int(not (codes(args.reads, args.splits) if args.part == "codes" else fits(args.repeats))))
