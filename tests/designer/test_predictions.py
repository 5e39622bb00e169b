"""The designer's formulas."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import repeatlab as rl
from repeatlab.codec.inner.polar import Polar
from repeatlab.designer import tilted
from repeatlab.designer.calibrate import decodes, unfrozen
from repeatlab.designer.degrees import best_degrees, doubt
from repeatlab.designer.prediction import block_failure, size_buffers, upper_limit
from repeatlab.designer.reliability import reliability
from repeatlab.designer.thresholds import Measured, predict


@pytest.mark.parametrize("erased", [0.25, 0.5])
def test_density_evolution_against_the_erasure_recursion(erased):
    def decodes(check):
        data = parity = erased
        for _ in range(3000):
            low, more = int(check), check % 1
            known = [(1 - data) ** (low + k) for k in (-1, 0, 1)]
            parity = erased * (1 - (1 - parity) * ((1 - more) * known[1] + more * known[2]))
            others = (low * (1 - more) * known[0] + (low + 1) * more * known[1]) / check
            data = erased * (1 - (1 - parity) ** 2 * others) ** 2
        return data < 1e-6

    check = max(filter(decodes, np.arange(1.5, 9, 0.05)))
    llrs = np.where(np.arange(2**14) < erased * 2**14, 0.0, 30.0)
    assert check / (check + 3) - 0.02 < best_degrees(llrs, 3)[0] < check / (check + 3) + 0.005


@pytest.mark.parametrize("mean", [0.5, 2, 6])
def test_the_best_degrees_come_close_to_capacity_and_never_pass_it(mean):
    llrs = stats.norm.ppf((np.arange(2**16) + 0.5) / 2**16, mean, np.sqrt(2 * mean))
    assert 0 < 1 - doubt(llrs).mean() - best_degrees(llrs, 30)[0] < 0.015


@pytest.mark.parametrize("spec", ["deletion:0.3", "poisson:1", "ids:0.03,0.03,0.03"])
def test_buffers_are_as_safe_as_they_were_sized(spec, rng):
    ch = rl.channel(spec)
    buffers, errors = size_buffers(ch, None, 200, 0.02), 0
    assert buffers.length == np.ceil(2 * buffers.window / ch.mean)
    for words in rng.integers(0, 2, (1000, 2, 200)):
        spans = buffers.split(ch, ch.transmit(np.r_[words[0], buffers.pattern(), words[1]], rng=rng), 200, 2)
        errors += (np.diff(spans) > 2 * buffers.window + 20).sum() != 2
    assert errors <= 40


def test_failure_formulas():
    law = stats.multinomial(12, [0.1, 0.05, 0.85])
    exact = sum(law.pmf([e, w, 12 - e - w]) for e in range(13) for w in range(13 - e) if e + 2 * w > 5)
    assert block_failure(12, 5, 0.1, 0.05) == pytest.approx(exact)
    assert upper_limit(0, 100) == pytest.approx(1 - 0.05**0.01)


def test_a_lost_word_counts_once_for_all_stages():
    """Three noiseless stages that each tolerate one lost word of 10 fail together, exactly when two are lost."""
    stages = [Measured(100, np.zeros(0), 0.5, 0.0, 0.0, 100)] * 3
    assert predict(stages, [0.5 * 0.85] * 3, 10, 0.02) == pytest.approx(stats.binom.sf(1, 10, 0.02))


def test_a_long_stage_is_sized_for_the_overflows_of_its_list(rng):
    """Each stretch holds the same LLRs in another order, so no word is unlucky, and yet the decoder fails."""
    size, parts, overflows = 12_000, 12, 0.01
    stretch, noise = np.arange(size) % parts, stats.norm.ppf((np.arange(size // parts) + 0.5) / (size // parts), 2, 2)

    def word():
        return rng.permuted(np.tile(noise[:, None], parts), axis=0).ravel().astype(np.float32)

    llrs = np.array([word() for _ in range(48)])
    job = tilted._Job(0, llrs, stretch, np.full((48, parts), (1 - doubt(noise)).sum()), overflows / tilted.RESCUED)
    bench, layout = SimpleNamespace(rng=lambda *_: rng), SimpleNamespace(symbols=10**5, levels=1)
    code = Polar(unfrozen(reliability(llrs.ravel(), size), int(tilted._by_power_law(bench, layout, job))))
    low, high = rl.interval(sum(not decodes(code, word(), rng) for _ in range(600)), 600)
    assert low <= 2 * overflows and high >= overflows / 2 and code.payload_bits > 0.4 * size
