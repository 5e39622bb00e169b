"""The message bits that are impossible, that random codes achieve, and that ours carry, at a failure rate of 0.001.

python benchmarks/converse.py [--channel CHANNEL] [--samples N] [LENGTH ...]
"""

import argparse
from bisect import bisect_left

import repeatlab as rl

TARGET = 1e-3


def most_bits(channel: str, length: int, figure: str, samples: int) -> int:
    """For which this attribute of `finite_length` is within the target."""

    def exceeds(bits: int) -> bool:
        return getattr(rl.finite_length(channel, length, bits, samples=samples, seed=5), figure) > TARGET

    return bisect_left(range(1, length + 1), True, key=exceeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("lengths", nargs="*", type=int, default=[128, 1024, 10_000])
    parser.add_argument("--channel", default="deletion:0.1")
    parser.add_argument("--samples", type=int, default=8000)
    args = parser.parse_args()
    for length in args.lengths:
        allowed = most_bits(args.channel, length, "converse", 2)
        achieved = [most_bits(args.channel, length, name, args.samples) for name in ("random_coding", "high", "low")]
        code = rl.design(args.channel, length=length, failure=TARGET, seed=5, progress=False)
        ours = f"{code.message_bits} and a hash of {code.hash_bits}, {code.evidence.method}"
        print(f"| {length} | {allowed} | {'{} ({} to {})'.format(*achieved)} | {ours} |", flush=True)
