"""An audit of `code.failure`, at random points.

    python benchmarks/prediction.py [--seed S] [--draws N] [--bits B] [--out DIR]

Each draw is a kind of channel, its total noise, a message size, a failure target and a design seed. The code gets
10 / failure fresh frames, or as many as fit in B bits, sent or received. It is refuted if the one-sided 99.9% lower
limit of its failure rate lies above `code.failure`. Codes and counts go to DIR, so that a run can be resumed.
"""

import argparse
import math
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

import repeatlab as rl

KINDS = "deletion", "sticky", "geometric", "repeat", "ids", "poisson"
NOISE, MESSAGE_BITS, FAILURE = (1e-4, 0.5), (100, 500_000), (1e-3, 0.1)
CONFIDENCE = 0.999


class Draw(NamedTuple):
    channel: str
    message_bits: int
    failure: float
    seed: int


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """To two significant digits."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")


def channel_with(kind: str, noise: float, rng: np.random.Generator) -> str:
    """Where a channel has several kinds of error, they share the noise at random."""
    if kind == "ids":
        return "ids:" + ",".join(f"{rate:.2g}" for rate in noise * rng.dirichlet([1, 1, 1]))
    if kind == "repeat":
        deleted, doubled = (float(f"{rate:.2g}") for rate in noise * rng.dirichlet([1, 1]))
        return f"repeat:{deleted:g},{1 - deleted - doubled:.10g},{doubled:g}"
    if kind == "poisson":  # its noise is the probability that a bit vanishes
        return f"poisson:{-math.log(noise):.2g}"
    return f"{kind}:{noise:g}"


def draw(seed: int, index: int, sizes: tuple[int, int] = MESSAGE_BITS, targets: tuple[float, float] = FAILURE) -> Draw:
    rng = np.random.default_rng([seed, index])
    channel = channel_with(rng.choice(KINDS), log_uniform(rng, *NOISE), rng)
    return Draw(channel, int(log_uniform(rng, *sizes)), log_uniform(rng, *targets), int(rng.integers(1000)))


def lower_limit(failed: int, frames: int) -> float:
    """Clopper and Pearson's."""
    return float(betaincinv(failed, frames - failed + 1, 1 - CONFIDENCE)) if failed else 0.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=2026, help="of the draws")
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--bits", type=float, default=4e7, help="the budget of each draw")
    parser.add_argument("--out", default=Path(__file__).resolve().parents[1] / "out/audit")
    args = parser.parse_args()
    complete = refuted = refused = failures = allowed = 0
    print("| Channel | Bits | Target | Seed | Code | Rate | Evidence | Design | Failed | Lower limit | Verdict |")
    for index in range(args.draws):
        point, began = draw(args.seed, index), time.monotonic()
        study = rl.Study("prediction", profile="full", seed=point.seed, out=args.out, save=False)
        request = f"| {point.channel} | {point.message_bits} | {point.failure:g} | {point.seed} |"
        try:
            code = study.code(point.channel, message_bits=point.message_bits, failure=point.failure)
        except ValueError as refusal:
            refused += 1
            print(request, f"refused: {refusal} |", flush=True)
            continue
        seconds, wanted = time.monotonic() - began, math.ceil(10 / point.failure)
        frames = min(wanted, math.ceil(args.bits / code.length / max(code.channel.mean, 1)))
        row = study.measure([code], frames).iloc[0]
        low = lower_limit(row.failed, frames)
        broken = low > code.failure or row.wrong > 0
        complete += frames == wanted
        refuted += broken
        failures += row.failed
        allowed += frames * code.failure
        family = f"{code.parts.inner.kind}, {code.summary()['outer']}"
        verdict = "REFUTED" if broken else "holds" if frames == wanted else "holds, on fewer frames"
        found = f"{family} | {code.rate:.4f} | {code.evidence.method} | {seconds:.0f} s | {row.failed} of {frames}"
        print(request, f"{found} | {low:.2g} | {verdict} |", flush=True)
    print(f"{args.draws} draws: {complete} got all their frames, {refuted} were refuted, and {refused} refused.")
    print(f"In all, {failures} frames failed, where the targets allow {allowed:.0f} on average.")
    return int(refuted > 0 or 3 * complete < 2 * args.draws)


if __name__ == "__main__":
    sys.exit(main())
