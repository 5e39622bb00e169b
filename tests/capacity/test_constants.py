"""`paper.constants`, against the proof's formulas worked by hand, and the dispersion against closed forms."""

import math

import pytest
from scipy import stats

import repeatlab as rl
from repeatlab import paper
from repeatlab.capacity.estimate import dispersion


@pytest.mark.parametrize(("spec", "noise"), [("deletion:0.2", 0.25), ("poisson:2", 0.5), ("sticky:0.5", 1 / 9)])
@pytest.mark.parametrize("epsilon", [0.4, 0.05])
def test_each_proven_length_is_the_first_that_meets_its_bound(spec, noise, epsilon):
    found = paper.constants(spec, epsilon)
    assert found.eta == found.delta == epsilon / 4 == 8 * found.zeta
    d = rl.channel(spec).pmf[0]

    def bounds(m):
        b = found.eta * m
        missed = 4 * noise / b
        spurious = 8 / found.eta * (d ** (found.gamma * b / 8) + missed)
        return {"missed": missed, "vanished": d ** (found.gamma * m), "spurious": spurious}

    for error, m in found.proven.items():
        assert bounds(m)[error] <= found.delta / 10 * (1 + 1e-9)
        assert m == 1 or bounds(m - 1)[error] > found.delta / 10 * (1 - 1e-9)
    assert (found.m, found.decided_by) == (found.proven["spurious"], "spurious")
    assert set(found.estimated) == {"inner"} and found.estimated["inner"].high < found.m
    assert 0 < stats.entropy([4 * found.gamma, 1 - 4 * found.gamma], base=2) <= found.information_rate.high


def test_the_dispersion_of_flips_is_the_textbooks():
    found = dispersion(rl.channel("ids:0,0,0.11"), rl.MarkovSource(), 0, 2**22)
    assert found.low < 0.11 * 0.89 * math.log2(0.89 / 0.11) ** 2 < found.high < 1.2 * found.low


@pytest.mark.parametrize(
    ("spec", "epsilon", "complaint"),
    [("ids:0.1,0.1,0", 0.1, "repeat channels"), ("deletion:0.1", 0, "epsilon"), ("deletion:0.1", 2, "epsilon")],
)
def test_what_the_theorem_does_not_cover_is_refused(spec, epsilon, complaint):
    with pytest.raises(ValueError, match=complaint):
        paper.constants(spec, epsilon)
