"""The speed and memory of the capacity tools. Run it on an idle machine.

    python benchmarks/capacity.py [--n 17]

With --n it times the capacities of blocks of that length instead.
"""

import argparse
import resource
import time
import tracemalloc

import numpy as np
from speed import best

import repeatlab as rl


def dense_capacity(d: float, n: int, gap: float) -> float:
    """The textbook iteration on the whole matrix. Column 2^k - 1 + y is the output y of k bits."""
    blocks = [np.ones((1, 1))]
    for _ in range(n):
        grown = [np.zeros((2 * len(blocks[0]), 2**k)) for k in range(len(blocks) + 1)]
        for k, part in enumerate(blocks):
            for bit in (0, 1):
                grown[k][bit::2] += d * part
                grown[k + 1][bit::2, bit::2] += (1 - d) * part
        blocks = grown
    matrix = np.hstack(blocks)
    own, law = (matrix * np.log2(np.maximum(matrix, 1e-300))).sum(1), np.full(2**n, 2.0**-n)
    while True:
        divergence = own - matrix @ np.log2(np.maximum(law @ matrix, 1e-300))
        if divergence.max() - law @ divergence <= gap * n:
            return float(divergence.max() / n)
        law *= np.exp2(divergence)
        law /= law.sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--n", type=int)
    args = parser.parse_args()
    if args.n:
        for d in (0.1, 0.3, 0.5):
            began = time.monotonic()
            row = rl.block_capacity(f"deletion:{d}", args.n)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(
                f"d = {d}: {row.lower:.5f} to {row.upper:.5f} in {time.monotonic() - began:.0f} s, {peak:.1f} GiB",
                flush=True,
            )
        return
    for d in (0.1, 0.3, 0.5):
        assert abs(rl.block_capacity(f"deletion:{d}", 10).upper - dense_capacity(d, 10, 1e-4)) < 1e-4
        dense = best(lambda d=d: dense_capacity(d, 10, 1e-4), 10)
        ratio = dense / best(lambda d=d: rl.block_capacity(f"deletion:{d}", 10), 10)
        print(f"Blahut-Arimoto at n = 10, d = {d}: {ratio:.1f} times a dense NumPy one (target 10)")
    rl.information_rate("deletion:0.1", length=2**12)
    for length in (2**21, 2**23, 2**25):
        tracemalloc.start()
        seconds = best(lambda length=length: rl.information_rate("deletion:0.1", length=length), 1)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"information_rate on {length} bits: {seconds / length * 1e9:.0f} ns per bit, {peak:.0f} MiB")


if __name__ == "__main__":
    main()
