"""The long searches behind the best stored certificates. Together they take about an hour on two cores.

    python benchmarks/records.py [CHANNEL ...] [--out DIR]

`capacity_bounds` shares one budget between both bounds, and starts from nothing. Here each bound gets a size of its
own, and starts from a neighbour's certificate. Recipes whose certificate is already that large are skipped.
Afterwards, run `python benchmarks/grid.py`.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bounds import file_of

import repeatlab as rl
from repeatlab._util.display import outward
from repeatlab._util.machine import Threads
from repeatlab.capacity.estimate import improve_markov
from repeatlab.capacity.proof.certificate import Certificate
from repeatlab.capacity.proof.finite import Finite, cut
from repeatlab.capacity.proof.hypotheses import MOST_WINDOWS
from repeatlab.capacity.proof.lower import Lower
from repeatlab.capacity.proof.upper import SCALE, Upper
from repeatlab.capacity.search import certify
from repeatlab.capacity.search.upper import Search

STAY = 0.8  # what the predictor imagines matters little between 0.7 and 0.9
GROWING_STEPS = 6  # of L-BFGS in a round that adds windows: Q is nearly right already
COOLING_STEPS = 10
GROWING_TEMPERATURE = 0.005
WIDENING_TEMPERATURE = 0.016
COOLING = (0.002, 0.001, 0.0005)
CONTEXT_FLOOR = 2.0**-18
NODES = 2**21  # more than the floors leave
MOST_CELLS = 1_300_000 << 17  # nodes times outputs, so that the checker accepts the work


class Recipe(NamedTuple):
    channel: str
    source_from: str  # the channel whose certificate has the source to start from
    states: int  # of the source
    simulated: int  # millions of bits, to tune the source
    outputs: int  # k, for the lower bound
    floor_bits: float  # its windows are read while their probability is above 2^-this
    tree_from: str  # whose certificate has the windows and Q to start from; any small one, if others imply that bound
    windows: int  # the tree grows until it has about this many; with 0 it is kept as it is, and so is Q
    tolerated: float = 0.002  # what worst continuations may cost, in bits, before windows grow and not Q
    repeats: int = 1  # the sender sends each bit so many times


RECIPES = [
    Recipe("deletion:0.68", "deletion:0.65", 128, 40, 12, 22, "deletion:0.65", 7_000_000),
    Recipe("poisson:1", "poisson:1", 32, 80, 17, 21.5, "poisson:1", 0),
    Recipe("deletion:0.5", "deletion:0.5", 128, 100, 15, 21, "deletion:0.5", 0),
    Recipe("deletion:0.65", "deletion:0.68", 128, 16, 12, 22, "deletion:0.68", 7_000_000),
    Recipe("deletion:0.62", "deletion:0.65", 128, 16, 12, 21.5, "deletion:0.65", 7_000_000),
    Recipe("deletion:0.53", "deletion:0.5", 128, 16, 13, 20.5, "deletion:0.5", 1_500_000),
    Recipe("deletion:0.56", "deletion:0.53", 128, 16, 13, 21, "deletion:0.53", 2_000_000),
    Recipe("deletion:0.59", "deletion:0.62", 128, 16, 13, 21, "deletion:0.56", 2_000_000),
    Recipe("deletion:0.47", "deletion:0.5", 128, 12, 13, 20, "deletion:0.5", 1_500_000),
    Recipe("deletion:0.44", "deletion:0.47", 128, 12, 13, 20, "deletion:0.47", 1_500_000),
    Recipe("deletion:0.315", "deletion:0.3", 32, 10, 13, 19, "deletion:0.3", 200_000),
    Recipe("deletion:0.335", "deletion:0.315", 32, 10, 13, 19, "deletion:0.315", 200_000),
    Recipe("deletion:0.41", "deletion:0.44", 128, 12, 13, 19.5, "deletion:0.44", 1_500_000),
    Recipe("deletion:0.385", "deletion:0.41", 128, 0, 13, 19.5, "deletion:0.41", 1_500_000),
    Recipe("deletion:0.36", "deletion:0.385", 128, 12, 13, 19, "deletion:0.385", 1_500_000),
    Recipe("deletion:0.7", "deletion:0.68", 128, 16, 12, 22, "deletion:0.2464", 0),
    Recipe("deletion:0.72", "deletion:0.7", 128, 16, 12, 22, "deletion:0.2464", 0),
    Recipe("deletion:0.745", "deletion:0.72", 128, 16, 11, 22, "deletion:0.2464", 0),
    Recipe("deletion:0.775", "deletion:0.745", 128, 16, 11, 22, "deletion:0.2464", 0),
    Recipe("deletion:0.81", "deletion:0.775", 128, 12, 10, 22, "deletion:0.2464", 0),
    Recipe("deletion:0.61", "deletion:0.62", 128, 0, 13, 21.5, "deletion:0.59", 2_000_000),
    Recipe("deletion:0.635", "deletion:0.65", 128, 0, 13, 21.5, "deletion:0.61", 2_000_000),
    Recipe("deletion:0.325", "deletion:0.335", 32, 0, 12, 20, "deletion:0.335", 200_000),
    Recipe("deletion:0.347", "deletion:0.36", 128, 0, 12, 20, "deletion:0.335", 200_000),
    Recipe("deletion:0.372", "deletion:0.385", 128, 0, 12, 20, "deletion:0.385", 1_500_000),
    Recipe("deletion:0.397", "deletion:0.41", 128, 0, 12, 20, "deletion:0.385", 1_500_000),
    Recipe("deletion:0.425", "deletion:0.41", 128, 0, 12, 20, "deletion:0.44", 1_500_000),
    Recipe("deletion:0.455", "deletion:0.47", 128, 0, 12, 20, "deletion:0.44", 1_500_000),
    Recipe("deletion:0.665", "deletion:0.68", 128, 0, 12, 21.5, "deletion:0.2464", 0),
    Recipe("deletion:0.61", "deletion:0.61", 128, 0, 13, 21.5, "deletion:0.61", 6_000_000, tolerated=0),
    Recipe("deletion:0.36", "deletion:0.36", 128, 0, 13, 19, "deletion:0.36", 2_000_000, tolerated=0),
    Recipe("deletion:0.385", "deletion:0.385", 128, 0, 13, 19.5, "deletion:0.385", 2_000_000, tolerated=0),
    Recipe("deletion:0.66", "deletion:0.47", 128, 20, 14, 19, "deletion:0.2464", 0, repeats=2),
    Recipe("deletion:0.7", "deletion:0.53", 128, 30, 14, 20, "deletion:0.2464", 0, repeats=2),
    Recipe("deletion:0.73", "deletion:0.56", 128, 20, 14, 19, "deletion:0.2464", 0, repeats=2),
    Recipe("deletion:0.8", "deletion:0.56", 128, 20, 14, 19, "deletion:0.2464", 0, repeats=3),
]


def tuned_source(channel: rl.Channel, start: np.ndarray, recipe: Recipe) -> np.ndarray:
    """The start's source, widened to the recipe's states and tuned for this channel. It is exactly symmetric."""
    source = rl.MarkovSource(np.tile(start / SCALE, recipe.states // len(start)))
    if recipe.simulated:
        source = improve_markov(channel, source, recipe.simulated * 10**6)
    least = certify.LEAST_PROBABILITY
    half = np.rint(source.ones[: recipe.states // 2] * SCALE).clip(least, SCALE - least).astype(np.int64)
    return np.r_[half, SCALE - half[::-1]]


def tuned_windows(finite: Finite, start: Upper, windows: int, tolerated: float) -> Upper:
    """The start's tree, grown to about this many windows, with its Q tuned for this channel."""
    with Threads() as threads:
        search = Search(finite, STAY, threads, start)

        def tune(temperature: float, steps: int) -> None:
            search.measure()
            estimate = search.largest(certify.SWEEPS)
            print(f"  {len(search.depths):9,} windows, k = {search.k}: about {estimate:.6f}", flush=True)
            search.tune(temperature, steps, certify.SWEEPS)

        while len(search.depths) < min(windows / 1.2, MOST_WINDOWS / certify.LARGE_WIDENING):
            tune(GROWING_TEMPERATURE, GROWING_STEPS)
            search.widen(WIDENING_TEMPERATURE, certify.SWEEPS, tolerated)
        for temperature in COOLING:
            tune(temperature, COOLING_STEPS)
        return search.proof(certify.PROOF_SWEEPS)


def is_done(found: Certificate, recipe: Recipe) -> bool:
    has_lower = (found.below.outputs, found.below.window_floor) == (recipe.outputs, 2.0**-recipe.floor_bits)
    return has_lower and len(found.above.depths) >= min(recipe.windows / 1.2, MOST_WINDOWS / certify.LARGE_WIDENING)


def run(recipe: Recipe, folder: Path) -> None:
    """Search, and save the certificate with the figures that the checker finds."""
    path = file_of(folder, f"repeated:{recipe.repeats},{recipe.channel}" if recipe.repeats > 1 else recipe.channel)
    if path.exists() and is_done(rl.load_certificate(path), recipe):
        return
    began = time.monotonic()
    channel = rl.channel(recipe.channel)
    if recipe.repeats > 1:
        channel = rl.channel(channel.run_law(recipe.repeats))
    ones = tuned_source(channel, rl.load_certificate(file_of(folder, recipe.source_from)).below.ones, recipe)
    below = Lower(
        ones, recipe.outputs, 2.0**-recipe.floor_bits, CONTEXT_FLOOR, min(NODES, MOST_CELLS >> recipe.outputs)
    )
    start = rl.load_certificate(file_of(folder, recipe.tree_from))
    above = start.above
    if recipe.windows:
        above = tuned_windows(cut(channel, start.strings), above, recipe.windows, recipe.tolerated)

    searched = time.monotonic()
    found = replace(start, channel=channel, strings=max(start.strings, recipe.repeats + 1), below=below, above=above)
    lower, upper = found.recompute()
    lower = outward(lower - certify.MARGIN, up=False)
    upper = outward(upper + certify.MARGIN, up=True)
    replace(found, lower=lower, upper=upper).save(path)
    seconds = f"{searched - began:.0f} s of search, {time.monotonic() - searched:.0f} s to check"
    print(f"{recipe.channel:15}{lower:.6f} to {upper:.6f}: {seconds}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("channels", nargs="*", help="of the recipes to run (default: all)")
    parser.add_argument("--out", type=Path, default=Path(__file__).resolve().parents[1] / "data/certificates")
    args = parser.parse_args()
    for recipe in RECIPES:
        if recipe.channel in args.channels or not args.channels:
            run(recipe, args.out)
