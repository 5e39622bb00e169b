"""The yardsticks, against sums over all inputs and against closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom

import repeatlab as rl
from repeatlab.capacity.finite_length import bounded_interval, density


def test_the_density_is_exact(rng):
    for spec in ("deletion:0.3", "ids:0.1,0.1,0.1", "poisson:1"):
        channel = rl.channel(spec)
        same = np.random.default_rng(5)
        x = same.integers(0, 2, 7, dtype=np.uint8)
        y = channel.transmit(x, same)
        mean = np.mean([2 ** rl.log_likelihood(channel, word, y) for word in itertools.product([0, 1], repeat=7)])
        assert math.isclose(
            density(channel, 7, np.random.default_rng(5)), rl.log_likelihood(channel, x, y) - math.log2(mean)
        )


def test_on_flips_the_yardsticks_have_closed_forms():
    n, k, p = 200, 80, 0.11
    flips = np.arange(n + 1)
    densities = n + flips * math.log2(p) + (n - flips) * math.log2(1 - p)
    chances = binom.pmf(flips, n, p)
    found = rl.finite_length(f"ids:0,0,{p}", n, k)
    assert found.low < chances @ np.minimum(1, 2 ** (k - 1 - densities)) < found.high < 1.6 * found.low
    mean = chances @ densities
    z = (k - math.log2(n) / 2 - mean) / math.sqrt(chances @ (densities - mean) ** 2)
    assert found.normal_low < (1 + math.erf(z / 2**0.5)) / 2 < found.normal_high


def test_the_interval_holds_for_rare_events(rng):
    means = rng.binomial(300, 0.004, 400) / 300
    assert np.mean([low <= 0.004 <= high for low, high in (bounded_interval(mean, 300) for mean in means)]) > 0.95
    assert math.isclose(bounded_interval(0, 1000)[1], rl.interval(0, 1000)[1]) and bounded_interval(1, 9)[1] == 1
    clean = rl.finite_length("deletion:0", 20, 10, samples=5)
    assert math.isclose(clean.random_coding, 1023 / 2**21) and clean.normal_approximation == 0
    with pytest.raises(ValueError, match="message_bits must be at most 64"):
        rl.finite_length("deletion:0", 64, 66)
