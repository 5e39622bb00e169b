"""The expander outer code: its rate, the edits that it corrects, and its time for each letter.

python benchmarks/outer.py [edits] [reach] [time] [--trials N] [--seed S]
"""

import argparse
import sys
import time

import numpy as np

import repeatlab as rl
from repeatlab import paper

RATE_TARGETS = {0.02: 0.6, 0.002: 0.85}  # from 100,000 letters up
MOST_GROWTH = 3  # of the time for each letter, from 10^4 to 10^6 letters


def uneven(letters: np.ndarray, what: str, edits: int, bits: int, rng: np.random.Generator) -> np.ndarray:
    """Up to six bursts and combs, side by side or apart, each with its own stride and share of the edits.

    A "mixture" has insertions too. With "strays", those are short stretches of true letters from elsewhere.
    """
    counts = (edits * rng.dirichlet(np.ones(rng.integers(2, 7)))).astype(int)
    strides = rng.choice([1, 1, 1.5, 2, 3, 4, 5], len(counts))
    free = len(letters) - int(counts @ strides) - len(counts)
    apart = rng.dirichlet(np.full(len(counts) + 1, rng.choice([0.02, 1])))
    deleted = np.zeros(len(letters), bool)
    insert_at, inserted = [np.zeros(0, int)], [letters[:0]]
    start = 0
    for count, stride, share in zip(counts, strides, apart, strict=False):
        start += int(share * free)
        offsets = (stride * np.arange(count)).astype(int)
        if what == "deletions" or rng.random() < 0.5:
            deleted[start + offsets] = True
        elif what == "mixture":
            insert_at.append(start + offsets - np.arange(count) * rng.integers(2))  # with stride 1, in one place
            inserted.append(rng.integers(0, 2**bits, count))
        else:
            size = rng.choice([8, 30, 300])
            for _ in range(count // size):
                insert_at.append(np.full(size, rng.integers(len(letters))))
                inserted.append(np.roll(letters, -insert_at[-1][0] - rng.integers(-edits, edits))[:size])
        start += int(stride * count)
    places = np.concatenate(insert_at)
    return np.insert(letters, places, np.concatenate(inserted))[~np.insert(deleted, places, False)]


def damaged(letters: np.ndarray, kind: str, edits: int, bits: int, rng: np.random.Generator) -> np.ndarray:
    """The letters after so many insertions and deletions. A changed letter is one of each."""
    where, _, what = kind.partition(" ")
    if where == "uneven":
        return uneven(letters, what, edits, bits, rng)
    count = edits // 2 if what == "changes" else edits
    if where == "random":
        places = rng.choice(len(letters), count, replace=False)
    else:  # a third of the bursts are at each end
        stride = 1 if where == "burst" else rng.integers(2, 6)  # a comb leaves hardly a window of labels whole
        last = len(letters) - stride * count
        places = rng.choice([0, last, rng.integers(last + 1)]) + stride * np.arange(count)
    insert_at = places[:1].repeat(count) if where == "burst" else places
    junk = rng.integers(0, 2**bits, count)
    if what == "deletions":
        return np.delete(letters, places)
    if what == "insertions":
        return np.insert(letters, insert_at, junk)
    if what == "copies":  # they have true labels, which could mislead the decoder
        return np.insert(letters, insert_at, letters[places])
    changed = letters.copy()
    changed[places] ^= np.maximum(junk >> 6, 1)  # the label stays right, so that nothing marks the error
    return changed


KINDS = [
    f"{where} {what}"
    for where in ("random", "burst", "comb")
    for what in ("deletions", "insertions", "copies", "changes")
] + ["uneven deletions", "uneven mixture", "uneven strays"]


def survives(outer: paper.ExpanderOuterCode, kind: str, share: float, rng: np.random.Generator) -> bool:
    data = rng.integers(0, 2**outer.symbol_bits, outer.data_symbols)
    received = damaged(outer.encode(data), kind, int(share * outer.length), outer.letter_bits, rng)
    return np.array_equal(outer.decode(received), data)


def edits(trials: int, rng: np.random.Generator) -> bool:
    """Each kind of damage, at the full share `delta`."""
    met = True
    for delta in (0.002, 0.02, 0.1):
        for size in (100, 1000, 10_000, 100_000):
            outer = paper.ExpanderOuterCode(size, delta)
            count = trials if size < 100_000 else max(trials // 10, 1)
            failed = sum(not survives(outer, kind, delta, rng) for kind in KINDS for _ in range(count))
            rate = size / outer.length
            total = count * len(KINDS)
            high = rl.interval(failed, total)[1]
            print(f"delta {delta}, {size} symbols: rate {rate:.4f}, {failed} of {total} failed (up to {high:.2g})")
            met &= failed == 0 and (size < 100_000 or rate >= RATE_TARGETS.get(delta, 0))
    return met


def reach(trials: int, rng: np.random.Generator) -> bool:
    """The share of random edits at which a long code gives way, by bisection."""
    for delta in (0.002, 0.02, 0.1):
        outer = paper.ExpanderOuterCode(100_000, delta)
        for kind in ("random deletions", "random changes"):
            low, high = 0.0, 0.4
            for _ in range(8):
                middle = (low + high) / 2
                low, high = (middle, high) if survives(outer, kind, middle, rng) else (low, middle)
            print(f"delta {delta}, {kind}: corrected {low:.3f}, and not {high:.3f}")
    return True


def timing(trials: int, rng: np.random.Generator) -> bool:
    """The best of three runs, with a share `delta` of edits, half of them deletions and half changes."""
    met = True
    for delta in (0.002, 0.02):
        found = []
        for size in (10**4, 10**5, 10**6):
            outer = paper.ExpanderOuterCode(size, delta)
            data = rng.integers(0, 256, size)
            half = int(delta * outer.length) // 2
            received = damaged(
                damaged(outer.encode(data), "random changes", half, 14, rng), "random deletions", half, 14, rng
            )
            runs = []
            for _ in range(3):
                began = time.perf_counter()
                outer.encode(data)
                middle = time.perf_counter()
                met &= np.array_equal(outer.decode(received), data)
                runs.append((middle - began, time.perf_counter() - middle))
            encode, decode = 1e6 * np.min(runs, axis=0) / outer.length
            found.append((encode, decode))
            print(f"delta {delta}, {outer.length} letters: {encode:.2f} us a letter to encode, {decode:.2f} to decode")
        growth = np.divide(found[-1], found[0])
        print(f"delta {delta}: the time grows {growth[0]:.2f} and {growth[1]:.2f} times (limit {MOST_GROWTH})")
        met &= bool(growth.max() <= MOST_GROWTH)
    return met


if __name__ == "__main__":
    jobs = {"edits": edits, "reach": reach, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(jobs))
    parser.add_argument("--trials", type=int, default=100, help="of each kind of damage")
    parser.add_argument("--seed", type=int, default=2027)
    args = parser.parse_args()
    outcomes = [jobs[part](args.trials, np.random.default_rng(args.seed)) for part in args.parts]
    sys.exit(int(not all(outcomes)))
