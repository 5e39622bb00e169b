"""What a user waits for, in CPU seconds: every public call and command. Run it on an idle machine.

    python benchmarks/waits.py [PART ...] [--against CHECKOUT] [--only TEXT]

design    `rl.design` with its defaults, and its rates.
draft     the same with `seconds=1`.
start     new processes: from an empty cache of kernels, and from a full one.
dna       designing and reconstructing.
calls     each other call: cold, and then warm on a small and a large input.
commands  each command, in a new process.
figures   all the notebooks, from an empty cache of kernels.

With --against, each wait is measured in that checkout too, and the table has their ratio.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
# A program that times each of its arguments in turn, with an empty cache of designs.
TIMER = """
import os, sys, tempfile, time
import numpy as np
import repeatlab as rl
from repeatlab import classical, dna, paper
rng = np.random.default_rng(0)
def bits(n): return rng.integers(0, 2, n, dtype=np.uint8)
def strands(n): return ["".join(rng.choice(list("ACGT"), 110)) for _ in range(n)]
D, IDS, NANOPORE = rl.channel("deletion:0.1"), rl.channel("ids:0.01,0.01,0.01"), "ids:0.017,0.02,0.022"
for statement in sys.argv[1:]:
    with tempfile.TemporaryDirectory(dir=".") as os.environ["REPEATLAB_CACHE"]:
        note, began = "", time.process_time()
        exec(statement)
        print("timed", time.process_time() - began, note)
"""
DESIGNS = [("deletion:0.1", bits) for bits in (100, 1000, 10_000, 100_000)]
DESIGNS += [("deletion:0.01", 1000), ("deletion:0.03", 40_000), ("deletion:0.3", 1000), ("deletion:0.2", 60_000)]
DESIGNS += [("sticky:0.2", 300), ("sticky:0.05", 20_000), ("poisson:1", 10_000), ("geometric:0.1", 6000)]
DESIGNS += [("ids:0.01,0.01,0.01", 3000), ("ids:0.01,0.01,0.01", 10_000), ("ids:0.002,0.004,0.001", 100_000)]
WARM_UP = "for size in 20, 5000: rl.design('deletion:0.25', size, 0.1, progress=False, seconds=0.1)"
WARM_UP += "\nrl.design('deletion:0.05', 9000, 0.1, outer='spanning', progress=False, seconds=0.1)"
WARM_UP += "\nrl.design(IDS, 2000, 0.1, progress=False, seconds=0.1)"
DECODE = "import repeatlab as rl; code = rl.load_code('{root}/data/codes/deletion-0.06_length-8000.json')"
DECODE += "; assert code.decode(code.channel.transmit(code.encode_bytes(b'hi'), 1))"
CALLS = {  # a statement in n: its small and its large n
    "D.transmit(bits(n), rng)": (10**3, 10**7),
    "rl.information_rate(D, length=n)": (2**12, 2**21),
    "rl.optimise_source(D, length=n)": (2**16, 2**22),
    "rl.block_capacity(D, n)": (6, 11),
    "rl.capacity_bounds(IDS, seconds=n)": (1, 5),
    "rl.capacity_bounds(f'deletion:{n}', seconds=1)": (0.13, 0.63),
    "rl.drinea_mitzenmacher(D, n)": (1, 10),
    "rl.finite_length(D, n, n // 2)": (128, 4096),
    "x = bits(n); rl.log_likelihood(D, x, D.transmit(x, rng))": (100, 9000),
    "rl.posterior(D, D.transmit(bits(n), rng), np.full(n, 0.5))": (100, 10**4),
    "x = [bits(n) for _ in range(20)]; rl.fit_channel(x, [IDS.transmit(word, rng) for word in x])": (100, 5000),
    "rl.failure_curve(classical.VT(64), [D], n, progress=False)": (100, 10**4),
    "classical.MarkerCode(D, n, n // 3)": (256, 4096),
    "classical.WatermarkCode(D, n, n // 4)": (256, 4096),
    "paper.sample_codebook(D, n, 64, rng=0)": (4, 12),
    "paper.synchronisation_string(n, 4)": (50, 1000),
    "paper.constants(D, n)": (0.3, 0.05),
    "x = strands(n); dna.fit_channel(x, dna.channel(NANOPORE).transmit(x, 0, reads=6), progress=False)": (20, 1000),
    "dna.reconstruct(dna.channel(NANOPORE).transmit(strands(n), 0, reads=6), 110, NANOPORE, progress=False)": (9, 9000),
}
COMMANDS = [
    "--help",
    "design deletion:0.1 --for message.txt --failure 0.01 -o code.json",
    "encode code.json message.txt -o sent.bits",
    "transmit deletion:0.1 sent.bits -o received.bits --seed 1",
    "decode code.json received.bits -o copy.txt",
    "capacity deletion:0.37",
    "verify {root}/data/certificates/deletion-0.1.json",
    "dna design ids:0.017,0.02,0.022 --for message.txt --reads 6 -o pool.json",
    "dna encode pool.json message.txt -o strands.fasta",
    "dna transmit ids:0.017,0.02,0.022 strands.fasta --reads 6 -o reads.fasta --seed 1",
    "dna reconstruct reads.fasta --length 110 -o strands.csv",
    "dna fit strands.fasta reads.fasta -o channel.json",
    "dna decode pool.json reads.fasta -o copy2.txt",
    "init project",
]


class Wait(NamedTuple):
    name: str
    seconds: float
    note: str = ""


class User:
    """Of one checkout, in a folder of their own."""

    def __init__(self, root: Path, folder: str, only: str) -> None:
        self.root = root
        self.folder = folder
        self.only = only

    def run(self, *arguments: str, cold: bool = False) -> tuple[float, str]:
        """The CPU time of a Python process and all its children, and its output."""
        variables = {"PYTHONPATH": str(self.root), "REPEATLAB_CACHE": tempfile.mkdtemp(dir=self.folder)}
        variables |= {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=self.folder)} if cold else {}
        command = [sys.executable, *(part.replace("{root}", str(self.root)) for part in arguments)]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(command, cwd=self.folder, env=os.environ | variables, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout

    def timed(self, setup: str, statements: dict[str, str], cold: bool = False) -> Iterator[Wait]:
        """Named statements, one after another in one process."""
        chosen = {name: statement for name, statement in statements.items() if self.only in name}
        output = self.run("-c", TIMER, setup, *chosen.values(), cold=cold)[1] if chosen else ""
        lines = [line.split(" ", 2) for line in output.splitlines() if line.startswith("timed ")]
        return (Wait(name, float(seconds), note) for name, (_, seconds, note) in zip(chosen, lines[1:], strict=True))

    def design(self, options: str = "") -> Iterator[Wait]:
        facts = "note = f'{code.rate:.4f}, {code.evidence.method}'"
        requests = {
            f"{ch}, {bits:,} bits": f"'{ch}', {bits}, seed=7, progress=False, {options}" for ch, bits in DESIGNS
        }
        return self.timed(WARM_UP, {name: f"code = rl.design({asked}); {facts}" for name, asked in requests.items()})

    def draft(self) -> Iterator[Wait]:
        return self.design("seconds=1")

    def start(self) -> Iterator[Wait]:
        first_design = DECODE + "; rl.design('deletion:0.1', 2000, 0.01)"
        study = "import repeatlab as rl; rl.Study('waits', out='out')"
        tour = "-m", "repeatlab", "reproduce", "{root}/notebooks/00_start.ipynb", "--out", "out"
        yield Wait("cold: a first decode", self.run("-c", DECODE, cold=True)[0])
        yield Wait("cold: that, and a first design", self.run("-c", first_design, cold=True)[0])
        yield Wait("cold: the tour", self.run(*tour, cold=True)[0])
        yield Wait("a process that decodes a frame", min(self.run("-c", DECODE)[0] for _ in range(3)))
        yield Wait("a process that makes a Study", min(self.run("-c", study)[0] for _ in range(3)))

    def dna(self) -> Iterator[Wait]:
        setup = "pool = dna.channel(NANOPORE).transmit(strands(400), 0, reads='poisson:12')"
        setup += "\ndna.reconstruct(pool[:9], 110, progress=False); dna.design(NANOPORE, 9, 20, 9, 0, 0.5, seconds=0)"
        statements = {"reconstruct 400 clusters, with no channel": "dna.reconstruct(pool, 110, progress=False)"}
        for reads in 2, 6:
            design = f"dna.design(NANOPORE, 20_000, reads={reads}, seed=7, progress=False)"
            statements[f"design 20 kB for {reads} reads"] = f"note = f'{{{design}.rate:.3f}}'"
        return self.timed(setup, statements)

    def calls(self) -> Iterator[Wait]:
        for call, (small, large) in CALLS.items():
            sizes = {f"n = {small}, cold": small, f"n = {small}": small, f"n = {large}": large}
            yield from self.timed("", {f"`{call}`, {name}": f"n = {n}; {call}" for name, n in sizes.items()}, cold=True)

    def commands(self) -> Iterator[Wait]:
        Path(self.folder, "message.txt").write_text("a message " * 100)
        return (Wait(f"`{line}`", self.run("-m", "repeatlab", *line.split())[0]) for line in COMMANDS)

    def figures(self) -> Iterator[Wait]:
        notebooks = map(str, sorted(self.root.glob("notebooks/*.ipynb")))
        yield Wait("all notebooks", self.run("-m", "repeatlab", "reproduce", *notebooks, "--out", "all", cold=True)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["design", "draft", "start", "dna", "calls", "commands", "figures"])
    parser.add_argument("--against", type=Path, help="another checkout")
    parser.add_argument("--only", default="", help="designs and calls whose name holds this text")
    args = parser.parse_args()
    for part in args.parts:
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            waits = list(getattr(User(ROOT, ours, args.only), part)())
            others = list(getattr(User(args.against.resolve(), theirs, args.only), part)()) if args.against else []
        print(f"\n{part}")
        ratios = [wait.seconds / other.seconds for wait, other in zip(waits, others, strict=False)]
        for index, wait in enumerate(waits):
            before = f" {others[index].seconds:.2f} | {others[index].note} | {ratios[index]:.2f} |" if others else ""
            print(f"| {wait.name} | {wait.seconds:.2f} | {wait.note} |{before}", flush=True)
        if ratios:
            print(f"The ratios have a geometric mean of {geometric_mean(ratios):.2f}, and reach {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
