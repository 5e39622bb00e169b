"""The designer's formulas."""

import numpy as np
import pytest
from scipy import special, stats

import repeatlab as rl
from repeatlab._util.intervals import upper_limit
from repeatlab.codes.designer.model.profile import log_loss
from repeatlab.codes.designer.parity import block_failure
from repeatlab.codes.designer.propose.degrees import best_degrees
from repeatlab.codes.designer.propose.noise import Noise, certain
from repeatlab.codes.designer.propose.polar_level import by_formula, has_formula, unfrozen
from repeatlab.codes.designer.propose.reliability import reliability
from repeatlab.codes.designer.propose.waterfall import Prior, Waterfall, measure
from repeatlab.codes.designer.tails import size_buffers
from repeatlab.codes.levels.polar import Polar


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
    assert 0 < 1 - log_loss(llrs).mean() - best_degrees(llrs, 30)[0] < 0.015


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


def survives(polar, signed, rng):
    """Whether a random codeword decodes under this noise."""
    payload = rng.integers(0, 2, polar.payload_bits, dtype=np.uint8)
    found = polar.decode(signed * (1 - 2 * polar.encode(payload).astype(np.float32)))
    return found is not None and np.array_equal(found[0], payload)


def test_a_long_level_is_sized_for_the_overflows_of_its_list(rng):
    """Each stretch holds the same LLRs in another order, so no word is unlucky, and yet the decoder fails."""
    size, target = 8192, 0.03
    stretch = stats.norm.ppf((np.arange(128) + 0.5) / 128, 2, 2).astype(np.float32)

    def word():
        return rng.permuted(np.tile(stretch, (size // 128, 1)), axis=1).ravel()

    noise = Noise(np.arange(size), size)
    for _ in range(48):
        noise.add(word())
    assert has_formula(noise)
    block = by_formula(noise, 128)
    code = Polar(unfrozen(reliability(word(), size), int(block.information - block.margin(target))))
    low, high = rl.interval(sum(not survives(code, word(), rng) for _ in range(400)), 400)
    assert low <= 2 * target and high >= target / 2 and code.payload_bits > 0.4 * size


def erasure_noise(size, chance, words, rng):
    noise = Noise(np.arange(size), size)
    for _ in range(words):
        noise.add(np.where(rng.random(size) < chance, 0, 30).astype(np.float32))
    return noise


def test_the_loss_of_a_block_has_the_binomial_tail_or_a_heavier_one(rng):
    losses = erasure_noise(4096, 0.2, 500, rng).losses
    assert losses.mean == pytest.approx(4096 * 0.2, abs=4)
    for chance in (1e-2, 1e-4, 1e-6):
        assert -6 < losses.exceeded(chance) - stats.binom.isf(chance, 4096, 0.2) < 20


@pytest.mark.parametrize("erased", [0.002, 0.1, 0.5])
def test_the_waterfall_of_a_random_linear_code_on_erasures(erased, rng):
    """With r more known bits than it carries, such a code fails with probability 1 - prod_{i > r} (1 - 2^-i)."""
    size, target = 2048, 1e-4

    def fails(spare):
        return 1.0 if spare < 0 else 1 - np.prod(1 - 0.5 ** np.arange(spare + 1, spare + 60))

    def trial(bits, llrs, rng):
        return round(bits), rng.random() < fails(np.count_nonzero(llrs) - round(bits))

    block = measure(erasure_noise(size, erased, 500, rng), trial, 250, Prior(0.1, 0.2, 0.45), rng)
    bits = int(block.information - block.margin(target))
    exact = sum(stats.binom.pmf(lost, size, erased) * fails(size - lost - bits) for lost in range(size))
    assert target / 3000 < exact < 2 * target


def test_a_waterfall_finds_a_known_curve_and_few_trials_leave_a_larger_margin(rng):
    def size_after(trials):
        waterfall = Waterfall.before_trials(0, 1000, 8, 0.45)
        for index in range(trials):
            bits = waterfall.probe(0.5 if index % 2 else 0.05)
            waterfall.observe(bits, 0, rng.random() < special.expit((bits - 600) / 10))
        return waterfall.most_bits(1e-4, certain(0))

    exact = 600 + 10 * special.logit(1e-4)
    assert size_after(3000) == pytest.approx(exact, abs=12)
    assert np.mean([size_after(14) for _ in range(20)]) < exact - 20
