"""`log_likelihood` against exact rational arithmetic, and against closed forms on long strings."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import repeatlab as rl

WORDS = st.text("01", max_size=3)
WEIGHTS = st.dictionaries(WORDS, st.sampled_from([1, 0.5, 1e-17, 1e-200]), min_size=1, max_size=4)


@given(WEIGHTS, WEIGHTS, st.text("01", max_size=5), st.booleans())
def test_against_rational_arithmetic(zero, one, x, trim):
    laws = [{s: w / sum(law.values()) for s, w in law.items()} for law in (zero, one | {"1": 1})]
    ch, outputs = rl.channel(*laws), {"": Fraction(1)}
    for bit in x:
        grown = Counter()
        for y, p in outputs.items():
            for s, q in ch.spec[int(bit)].items():
                grown[y + s] += p * Fraction(q)
        outputs = grown
    exact = Counter()
    for y, p in outputs.items():
        exact[y.strip("0") if trim else y] += p
    for y in [*sorted(exact, key=exact.get)[:8], "", "1", "101", "0110"]:
        p = exact[y]
        expected = math.log2(p.numerator) - math.log2(p.denominator) if p else -math.inf
        assert rl.log_likelihood(ch, x, y, trim) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("spec", "x", "y", "trim", "nats"),
    [
        ("deletion:0.5", "01" * 800, "01" * 800, False, -1600 * math.log(2)),
        ("deletion:0.001", "1" * 3000, "1" * 10, False, stats.binom.logpmf(10, 3000, 0.999)),
        ("deletion:1e-300", "01" * 500, "", False, 1000 * math.log(1e-300)),
        ("ids:0,0,1e-17", "1", "0", False, math.log(1e-17)),
        ("ids:0,0,1e-17", "0", "1", False, math.log(1e-17)),
        ("ids:0.01,0,0", "1", "0" * 99 + "1", False, 99 * math.log(0.005) + math.log(0.99)),
        ("ids:0.2,0,0", "1", "1", True, math.log(0.8 / 0.9)),
        ("ids:0.2,0,0", "0", "", True, math.log(0.8 / 0.9)),
        ("sticky:0.2", "1" * 2000, "1" * 4000, False, 2000 * math.log(0.2)),
        ("poisson:1", "1", "1" * 300, False, stats.poisson.logpmf(300, 1)),
        ("poisson:2", "1" * 5000, "1" * 7000, False, stats.poisson.logpmf(7000, 10_000)),
        ("poisson:1", "0" * 900 + "1" + "0" * 900, "1" * 40, True, stats.poisson.logpmf(40, 1)),
        ("geometric:0.3", "1" * 50, "1" * 4000, False, stats.nbinom.logpmf(3950, 50, 0.7)),
        ("geometric:0.3", "0010", "1" * 90, True, stats.geom.logpmf(90, 0.7)),
        (stats.nbinom(2, 0.6), "111", "1" * 200, False, stats.nbinom.logpmf(200, 6, 0.6)),
        (({"000": 1}, {"1": 1}), "0" * 200 + "1", "1", True, 0),
    ],
    ids=lambda value: str(value)[:20],
)
def test_against_closed_forms(spec, x, y, trim, nats):
    assert rl.log_likelihood(spec, x, y, trim) * math.log(2) == pytest.approx(nats, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("spec", ["ids:0.02,0.1,0.05", "poisson:0.7", "geometric:0.1"])
@pytest.mark.parametrize("trim", [False, True])
def test_unbounded_channels_agree_with_their_listed_outputs(spec, trim, rng):
    ch = rl.channel(spec)
    listed = rl.channel(*(ch.law(bit) for bit in (0, 1)))
    for x in rng.integers(0, 2, (20, 6)):
        y = rl.trim(ch.transmit(x, rng)) if trim else ch.transmit(x, rng)
        assert rl.log_likelihood(ch, x, y, trim) == pytest.approx(rl.log_likelihood(listed, x, y, trim), abs=1e-7)


def test_trim_is_read_strictly():
    assert (
        rl.log_likelihood("deletion:0", "01", "01", "false")
        == 0
        > rl.log_likelihood("deletion:0", "01", "01", np.True_)
    )


@pytest.mark.parametrize("spec", ["deletion:0.3", "geometric:0.4", "poisson:1", "ids:0.1,0.1,0.1"])
@pytest.mark.parametrize("trim", [False, True])
def test_unknown_bits_are_averaged_over(spec, trim):
    for y in ("", "1", "1001", "11011"):
        each = [2 ** rl.log_likelihood(spec, f"{a}1{b}0{c}", y, trim) for a in "01" for b in "01" for c in "01"]
        assert 2 ** rl.log_likelihood(spec, "?1?0?", y, trim) == pytest.approx(np.mean(each), rel=1e-9)
