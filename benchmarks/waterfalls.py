"""The formula for a polar level's waterfall, against fresh trials of the decoder. It takes about six minutes.

    python benchmarks/waterfalls.py [--seed S] [--rounds N]

It prints the failures that the formula expects beside those that occurred, and then the coefficients that fit these
trials best, in the form of `propose/polar_level.py`.
"""

import argparse
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

import repeatlab as rl
from repeatlab._util.machine import Threads
from repeatlab.codes.designer.choose import Designer
from repeatlab.codes.designer.model.profile import log_loss
from repeatlab.codes.designer.propose import polar_level, polar_word
from repeatlab.codes.designer.propose.noise import Noise
from repeatlab.codes.designer.propose.waterfall import measure
from repeatlab.codes.designer.request import Simulation
from repeatlab.codes.levels.polar import CHECK, SHORT

CHANNELS = [f"deletion:{d}" for d in (0.0007, 0.002, 0.01, 0.03, 0.06, 0.1, 0.17, 0.3, 0.5)]
CHANNELS += ["poisson:1", "poisson:3", "sticky:0.03", "sticky:0.2", "geometric:0.1"]
CHANNELS += ["ids:0.01,0.01,0.01", "ids:0.002,0.002,0.002", "ids:0.04,0.02,0.05", "ids:0.001,0.001,0.06"]
MESSAGE_BITS = 100, 100_000


def levels(seed: int, rounds: int) -> Iterator[Noise]:
    """The noise of each level that the designer gives to the formula, for requests of random sizes."""
    rng = np.random.default_rng(seed)
    with Threads() as threads:
        for channel in CHANNELS * rounds:
            bits = int(np.exp(rng.uniform(*np.log(MESSAGE_BITS))))
            designer = Designer(Simulation(rl.channel(channel), seed, threads, lambda _: None), bits, 0, 1e-3)
            designer.outer = "none"
            with patch.object(polar_word, "polar_block", wraps=polar_level.polar_block) as spy:
                next(designer.proposals("polar"), None)
            yield from filter(polar_level.has_formula, (call.args[1] for call in spy.call_args_list))


def outcomes(noise: Noise, rng: np.random.Generator) -> list[list[float]]:
    """A row for each trial and list: its weight in the fit; whether it failed; its bits and its loss; the features."""
    size, mean, unit = noise.block_bits, noise.losses.mean, noise.unit
    order = polar_level.order_for(noise, size)
    lists = (32, 128, 512) if size <= SHORT else (32, 128)
    trials = int(np.clip(2**20 / size, 30, 150))
    rows = []

    def trial(wanted: float, llrs: np.ndarray, rng: np.random.Generator) -> tuple[float, bool]:
        bits = int(np.clip(round(wanted), CHECK + 1, size))
        needed = polar_level.shortest_list(order, lists[-1], bits, llrs, rng) or np.inf
        standard = (bits - size + mean) / unit, (log_loss(llrs).sum(dtype=float) - mean) / unit
        for paths in lists:
            rows.append([1 / trials, needed > paths, *standard, *np.r_[polar_level.features(size, mean, unit, paths)]])
        return bits, needed == np.inf

    measure(noise, trial, trials, polar_level.PRIOR, rng)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=6, help="of one request for each channel")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    table = np.concatenate([outcomes(noise, rng) for noise in levels(args.seed, args.rounds)])
    importance, failed, bits, loss = table[:, :4].T
    ends = np.cumsum([len(polar_level.GAP), len(polar_level.LOG_SCALE)])
    columns = np.split(table[:, 4:], ends, axis=1)

    def log_odds(coefficients: np.ndarray) -> np.ndarray:
        gap, log_scale, log_weight = map(np.matmul, columns, np.split(coefficients, ends))
        return (bits + np.exp(log_weight) * loss + gap) / np.exp(log_scale)

    present = np.r_[polar_level.GAP, polar_level.LOG_SCALE, polar_level.LOG_WEIGHT]
    chances = expit(log_odds(present))
    for low, high in (0, 0.01), (0.01, 0.05), (0.05, 0.2), (0.2, 0.8):
        chosen = (low < chances) & (chances <= high)
        counts = f"{chances[chosen].sum():.0f} failures expected, and {failed[chosen].sum():.0f} seen"
        print(f"{chosen.sum():7} trials with a chance of {low} to {high}: {counts}")
    fitted = minimize(lambda guess: -importance @ log_expit((2 * failed - 1) * log_odds(guess)), present).x
    for name, values in zip(("GAP", "LOG_SCALE", "LOG_WEIGHT"), np.split(fitted, ends), strict=True):
        print(f"{name} = np.array({values.round(3).tolist()})")


if __name__ == "__main__":
    main()
