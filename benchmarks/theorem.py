"""The paper's construction beside capacity: ``design(channel, bits, word_length=m, outer="expander")``.

    python benchmarks/theorem.py [targets] [graph] [lengths] [channels] [--seed S] [--words N] [--only TEXT]

A line gives the overall rate over the upper bound on capacity, and the designer's evidence. It then sends fresh frames
of about N words in all. So few frames cannot show 0.001, but their words can: `implied` is the frame error rate that
the outer code has if words are lost as often as they were here, and then as often as the 95% upper limit on that.
"""

import argparse
import math
import sys
import time
import warnings

import numpy as np
from scipy.stats import zipf

import repeatlab as rl
from repeatlab.codes.designer.parity import expander_failure
from repeatlab.codes.inner.multilevel import UNDETECTED

with warnings.catch_warnings(action="ignore"):
    HEAVY = rl.channel(zipf(3.5))
SUITES = {  # (channel, m, about how many words, the share of the upper bound to reach)
    "targets": [
        ("deletion:0.01", 2**17, 110, 0.9),
        ("deletion:0.1", 240_000, 110, 0.8),
        ("deletion:0.3", 2**19, 110, 0.66),
    ],
    "graph": [("deletion:0.01", 2**16, 1300, 0), ("deletion:0.1", 2**16, 1300, 0)],
    "lengths": [("deletion:0.1", m, words, 0) for m in (2**10, 2**12, 2**14, 2**16) for words in (110, 1300)][:-1],
    "channels": [(channel, 2**16, 110, 0) for channel in ("poisson:1", "sticky:0.2", HEAVY, "ids:0.01,0.01,0.01")],
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", default=list(SUITES))
    parser.add_argument("--seed", type=int, default=0, help="of the designs")
    parser.add_argument("--words", type=int, default=2000)
    parser.add_argument("--only", default="", help="cases whose line holds this text")
    args = parser.parse_args()
    study = rl.Study("theorem", profile="full", save=False)
    rng = np.random.default_rng([args.seed, 1])
    missed = 0
    for channel, m, words, target in (case for suite in args.suites for case in SUITES[suite]):
        line = f"{'zipf(3.5)' if channel is HEAVY else channel} m={m} "
        if args.only not in line:
            continue
        upper = study.bounds([channel]).upper[0]
        began = time.process_time()
        code = rl.design(channel, length=words * m, word_length=m, outer="expander", seed=args.seed, progress=False)
        seconds = time.process_time() - began

        frames = math.ceil(args.words / code.words)
        failed = lost = 0
        for message in rng.integers(0, 2, (frames, code.message_bits), dtype=np.uint8):
            result = code.decode(code.channel.transmit(code.encode(message), rng))
            failed += not np.array_equal(result.message, message)
            lost += max(result.corrected, result.failed)
        sent = frames * code.words
        chances = lost / sent, float(rl.interval(lost, sent)[1])
        outer = code.parts.outer
        implied = [expander_failure(outer, p * (1 - UNDETECTED), p * UNDETECTED) for p in chances]

        share = code.rate / upper
        met = share >= target and not failed
        missed += not met
        print(
            f"{line:30}{code.words:5} words, {code.words - outer.data_symbols:3} checks  rate {code.rate:.4f}",
            f"{share:.1%} (inner {code.inner.payload_bits / m / upper:.1%})  designed in {seconds:.0f} s",
            f"{code.evidence.method} {code.evidence.failures}/{code.evidence.frames}",
            f"fresh frames {failed}/{frames}, words {lost}/{sent}, implied {implied[0]:.1g} ({implied[1]:.1g})",
            "met" if met else "MISSED",
            sep="  ",
            flush=True,
        )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
