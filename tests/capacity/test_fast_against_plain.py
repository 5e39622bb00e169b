"""The fast code against its plain versions, at seeded random points."""

import ast

import numpy as np
import pytest
from helpers import ROOT, UNEVEN
from plain import capacity as reference

import repeatlab as rl
from repeatlab._util.machine import Threads
from repeatlab.capacity.blahut import blahut_arimoto
from repeatlab.capacity.matrix import Builder
from repeatlab.capacity.proof import upper
from repeatlab.capacity.proof.finite import cut
from repeatlab.capacity.search.upper import Search, split
from repeatlab.trellis.outputs import _by_states

STRINGS = {  # each bit's outputs; with the same probabilities for both bits, these have each set of symmetries
    "both": (["", "0", "00"], ["", "1", "11"]),
    "complement": (["", "0", "01"], ["", "1", "10"]),
    "reversal": (["", "0", "010"], ["0", "1", "11"]),
    "neither": (["", "0", "01"], ["1", "110", "0"]),
    "long": (["", "0", "0" * 9], ["", "1", "1" * 9]),  # too long for a table of all outputs
}


@pytest.fixture(params=STRINGS)
def channel(request, rng):
    probabilities = rng.dirichlet(np.full(3, 3))
    return rl.channel(*(dict(zip(strings, probabilities, strict=True)) for strings in STRINGS[request.param]))


def random_tree(rng):
    depths = np.full(4, 2)
    for _ in range(3):
        depths, _ = split(depths, rng.random(len(depths)) < 0.4)
    return depths


def random_search(channel, rng):
    finite = cut(channel, 9)
    ones = rng.integers(15_000, 50_000, 4 if finite.symmetric else 8)
    search = Search(finite, 0.7, Threads(1), upper.Upper(ones, 1, random_tree(rng), 1))
    search.measure()
    return search


@pytest.mark.parametrize("trim", [False, True])
def test_the_reduced_matrix_gives_every_inputs_divergence(channel, trim, rng):
    block = Builder(channel, trim, 0.0).block(4)
    class_law = rng.dirichlet(np.ones(block.matrix.shape[0]))
    divergences = -block.entropies - block.matrix @ np.log2(class_law @ block.matrix)
    law = (class_law / np.bincount(block.classes))[block.classes]
    plain = reference.divergences(law, reference.transition_matrix(channel, 4, trim))
    assert divergences[block.classes] == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("with_costs", [False, True])
def test_blahut_arimoto(with_costs, rng):
    for _ in range(5):
        matrix = rng.dirichlet(np.full(6, 0.4), 5)
        costs = rng.uniform(1, 3, 5) if with_costs else None
        found = blahut_arimoto(matrix, 1e-7, 10**4, costs)
        assert (found.lower, found.upper) == pytest.approx(reference.blahut_arimoto(matrix, 1e-7, costs), abs=2e-7)


def test_output_probabilities(channel, rng):
    for source in (rl.MarkovSource(rng.uniform(0.1, 0.9, 4)), rl.RunSource(rng.dirichlet(np.ones(3)))):
        y = channel.transmit(source.sample(60, rng), rng)[:20]
        plain = [reference.output_probability(source, channel, rl.to_text(y[: j + 1])) for j in range(len(y))]
        found = 1 / np.cumprod(_by_states(source, channel, y), dtype=float)
        assert found == pytest.approx(plain, rel=1e-5, abs=0)


def test_value_iteration_finds_the_best_cycle(rng):
    for _ in range(5):
        _, earlier = upper.closed_tree(random_tree(rng))
        gain = rng.random(earlier.shape[1])
        found, _ = upper.largest_mean(gain, earlier, 5000, np.zeros(len(gain)))
        assert found == pytest.approx(reference.largest_mean(gain, earlier), abs=1e-9)


def test_the_soft_maximum_and_its_gradient(rng):
    search = random_search(rl.channel(UNEVEN), rng)
    gain = rng.random(len(search.depths))
    found = search.soften(gain, 0.5, 1000)
    plain = reference.soft_maximum(gain, search.earlier, 0.5)
    assert found == pytest.approx(plain, abs=1e-9)
    nudged = [reference.soft_maximum(gain + nudge, search.earlier, 0.5) for nudge in 1e-6 * np.eye(len(gain))]
    assert search.visits == pytest.approx((np.array(nudged) - plain) / 1e-6, abs=1e-5)


def test_the_mean_of_log_q_and_its_transpose(channel, rng):
    search = random_search(channel, rng)
    ones = 1 / (1 + np.exp(-search.logits))
    plain = []
    for bits, length, worst in zip(search.bits, search.lengths, search.worst, strict=True):
        window = format(bits, "061b")[:length]
        continuation = format(worst, f"0{search.k}b")[::-1]
        cost = 0.0
        for string, p in channel.law(int(window[0])).items():
            for output, chance in reference.output_law(channel, window[1:]).items():
                cost += p * chance * reference.coding_cost(ones, string, output + continuation)
        plain.append(cost)
    assert search.gain - search.fixed == pytest.approx(plain, rel=1e-5)

    search.visits = rng.dirichlet(np.full(len(plain), 5))
    total_cost = -(search._seen() * np.log2([1 - ones, ones])).sum()
    assert total_cost == pytest.approx(search.visits @ plain, rel=1e-5)


def test_nothing_in_the_folder_relies_on_the_reference():
    for path in (ROOT / "repeatlab/capacity").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "reference" not in ast.unparse(node), path
