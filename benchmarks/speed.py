"""The codec's speed and memory, each against its reference in the same run. Run it on an idle machine.

python benchmarks/speed.py [PART ...]
"""

import argparse
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import repeatlab as rl

ROOT = Path(__file__).resolve().parents[1]
RNG = np.random.default_rng(2)
FRAMES = {f"deletion-{d}_length-8000": 1000 for d in (0.005, 0.06, 0.15, 0.24)}  # to time, for each stored code
FRAMES |= {f"deletion-{d}_message_bits-1000000": 3 for d in (0.01, 0.1, 0.3)}


def stored(channel: str, bits: int) -> rl.Code:
    return rl.Study("speed", profile="full", out=ROOT, save=False).code(channel, message_bits=bits)


def best(job: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def decode_time(code: rl.Code, threads: int = 1, repeats: int = 3) -> float:
    received = code.channel.transmit(code.encode(RNG.integers(0, 2, code.message_bits, dtype=np.uint8)), RNG)

    def once() -> None:
        assert code.decode(received, threads).ok

    return best(once, repeats)


def frame_seconds(code: rl.Code, rng: np.random.Generator) -> float:
    """The CPU time to decode one random frame on one core."""
    received = code.channel.transmit(code.encode(rng.integers(0, 2, code.message_bits)), rng=rng)
    began = time.process_time()
    code.decode(received, threads=1)
    return time.process_time() - began


def decode() -> None:
    """The median time of a decode. It uses only public names, so PYTHONPATH may point to another release."""
    for name, frames in FRAMES.items():
        code = rl.load_code(ROOT / f"data/codes/{name}.json")
        frame_seconds(code, RNG)  # a code builds its tables on first use
        median = np.median([frame_seconds(code, RNG) for _ in range(frames)])
        print(f"{name:38}{1e3 * median:9.2f} ms, the median of {frames} frames", flush=True)


def _one_core(_: int) -> float:
    return decode_time(stored("deletion:0.1", 10**6))


def codec() -> None:
    code = stored("deletion:0.1", 10**6)
    message = RNG.integers(0, 2, code.message_bits, dtype=np.uint8)
    one, two = np.min([[decode_time(code, threads, 1) for threads in (1, 2)] for _ in range(8)], axis=0)
    encode = best(lambda: code.encode(message))
    print(f"decode on one core: {one / code.length * 1e6:.2f} us per channel bit")
    print(f"encoding is {one / encode:.1f} times faster than decoding (target 10)")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        ceiling = 2 * one / np.mean(list(pool.map(_one_core, range(2))))
    print(f"two threads are {one / two:.2f} times one (target 1.7); two separate processes get {ceiling:.2f}")
    noise = RNG.integers(0, 2, code.length, dtype=np.uint8)
    junk = {"noise": noise, "zeros": 0 * noise, "ones": 0 * noise + 1, "noise between buffers": noise.copy()}
    sent = code.encode(message)
    junk["noise between buffers"][np.arange(len(sent)) % (code.parts.inner.length + 80) < 80] = 0
    junk["a worse channel"] = rl.channel("deletion:0.115").transmit(sent, RNG)
    for name, bits in junk.items():
        print(
            f"decoding {name} takes {best(lambda bits=bits: code.decode(bits, 1), 1) / one:.2f} of a decode (limit 5)"
        )


def scaling() -> None:
    small, large = (stored("deletion:0.1", bits) for bits in (10**6, 10**7))
    for code in (small, large):
        decode_time(code, repeats=1)  # a code builds its graphs on first use
    # Ten short decodes against one long one, in turns, so that both meet the same bursts of other load.
    rounds = [(np.mean([decode_time(small, 1, 1) for _ in range(10)]), decode_time(large, 1, 1)) for _ in range(3)]
    ratio = np.median([long / short for short, long in rounds])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"ten times the message takes {ratio:.1f} times the time (limit 11), and {peak:.2f} GiB (limit 1)")


def numpy_trellis(d: float, ones: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Forward-backward on the deletion channel, a whole row at a time; `ones` is each bit's prior."""
    rows, llrs = np.zeros((len(ones) + 1, len(y) + 1)), np.zeros(len(ones))
    rows[0, 0], match = 1, 2 * (1 - d) * np.array([y == 0, y == 1])
    for t, p in enumerate(ones):
        rows[t + 1] = d * rows[t]
        rows[t + 1, 1:] += rows[t, :-1] * ((1 - p) * match[0] + p * match[1])
        rows[t + 1] /= rows[t + 1].sum()
    back = np.eye(1, len(y) + 1, len(y))[0]
    for t in range(len(ones) - 1, -1, -1):
        both = np.array([d * back, d * back])
        both[:, :-1] += match * back[1:]
        zero, one = both @ rows[t]
        llrs[t], back = np.log((zero + 1e-300) / (one + 1e-300)), (1 - ones[t]) * both[0] + ones[t] * both[1]
        back /= back.sum()
    return llrs


def parts() -> None:
    import galois

    from repeatlab.core.reed_solomon import ReedSolomon, field
    from repeatlab.core.trimming import Edges
    from repeatlab.trellis import forward_backward
    from repeatlab.trellis.weights import model

    n, ch = 2048, rl.channel("deletion:0.1")
    x = RNG.integers(0, 2, n, dtype=np.uint8)
    y, known, m = ch.transmit(x, RNG), np.arange(n) % 4 == 0, model(ch)
    nodes, wanted = np.where(known, 2 + x, 1).astype(np.uint8), np.where(known, -1, np.arange(n)).astype(np.int32)

    def ours() -> np.ndarray:
        return forward_backward.Trellis(m, y, n, Edges(), 500 * n).llrs(nodes, wanted, n)

    def plain() -> np.ndarray:
        return numpy_trellis(0.1, np.where(known, x, 0.5), y)

    assert np.allclose(ours()[~known].clip(-9, 9), plain()[~known].clip(-9, 9), atol=1e-2)
    print(f"the trellis is {best(plain) / best(ours, 20):.0f} times a plain NumPy one (target 30)")
    gf = galois.GF(2**8, irreducible_poly=field(8)[0])
    theirs, code = galois.ReedSolomon(255, 223, field=gf), ReedSolomon(8, 255, 32)
    rows = code.encode(RNG.integers(0, 256, (200, 223)))
    rows[:, RNG.permutation(255)[:12]] ^= 77
    assert np.array_equal(theirs.decode(gf(rows)), code.decode(rows)[0][:, :223])
    ratio = best(lambda: theirs.decode(gf(rows))) / best(lambda: code.decode(rows))
    print(f"Reed-Solomon decoding is {ratio:.1f} times galois (target 1)")


def vectors() -> None:
    """Count packed arithmetic in freshly compiled kernels; numba cannot show the code of cached ones."""
    import numba

    from repeatlab.codes.levels import ldpc, polar
    from repeatlab.trellis import deletions

    code = stored("deletion:0.1", 10**6)  # an interleaved code, whose decoder calls all three
    code.decode(code.encode(np.zeros(code.message_bits)))
    for name, kernel in {"trellis": deletions._posterior, "polar": polar._search, "LDPC": ldpc._iterate}.items():
        fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
        fresh.compile(kernel.signatures[0])
        packed = re.findall(
            r"\bv?(?:mul|add|min|div|fn?madd\d+)ps\b|\bf(?:mul|mla|add|min)\w*\s+v\d",
            fresh.inspect_asm(kernel.signatures[0]),
        )
        print(f"{name}: {len(packed)} vector arithmetic instructions")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (decode, codec, scaling, parts, vectors)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(jobs)} (default: all)")
    args = parser.parse_args()
    if len(args.parts) == 1:
        jobs[args.parts[0]]()
    else:  # each in a process of its own, so that its peak memory is its own
        for part in args.parts or jobs:
            subprocess.run([sys.executable, __file__, part], check=True)
