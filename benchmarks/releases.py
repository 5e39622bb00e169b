"""Decoding time on one core, beside another checkout's. Each decodes its own stored codes, in turns.

git worktree add ../earlier 5798a8c
python benchmarks/releases.py ../earlier
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

# A stored code: its frames in a turn, and its turns. Short turns expose both sides to the same load on the machine.
CASES = {f"deletion-{d}_length-8000": (30, 41) for d in (0.005, 0.06, 0.15, 0.24)}
CASES |= {f"deletion-{d}_message_bits-1000000": (1, 3) for d in (0.01, 0.1, 0.3)}


def serve() -> None:
    """In the checkout that is the current folder: for each name on standard input, print the median decoding time."""
    import repeatlab as rl

    rng = np.random.default_rng(5)
    for name in map(str.strip, sys.stdin):
        code, times = rl.load_code(f"data/codes/{name}.json"), []
        for _ in range(1 + CASES[name][0]):  # the first builds the code's tables
            received = code.channel.transmit(code.encode(rng.integers(0, 2, code.message_bits)), rng=rng)
            began = time.perf_counter()
            code.decode(received, threads=1)
            times.append(time.perf_counter() - began)
        print(np.median(times[1:]), flush=True)


def ask(server: subprocess.Popen, name: str) -> float:
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def compare(other: Path) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen([sys.executable, __file__], cwd=root, env=os.environ | {"PYTHONPATH": str(root)}, **pipes)
        for root in (other.resolve(), Path(__file__).resolve().parents[1])
    ]
    for name, (_, turns) in CASES.items():
        theirs, ours = np.median([[ask(server, name) for server in servers] for _ in range(turns)], axis=0)
        print(f"{name:38}{1e3 * theirs:9.2f} ms there, {1e3 * ours:9.2f} ms here: {ours / theirs:.2f}", flush=True)
    for server in servers:
        server.communicate()


if __name__ == "__main__":
    compare(Path(sys.argv[1])) if sys.argv[1:] else serve()
