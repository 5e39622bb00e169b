import itertools

import numpy as np
import pytest
from helpers import BURSTY, UNEVEN
from plain.trellis import bursty_branches, run_branches

import repeatlab as rl
from repeatlab._util.bits import to_text
from repeatlab.codes.inner.multistage import detector_for
from repeatlab.core.trimming import Edges
from repeatlab.measured.hidden_state import StateTrellis
from repeatlab.trellis import reference
from repeatlab.trellis.band import THRESHOLD
from repeatlab.trellis.deletions import DeletionTrellis
from repeatlab.trellis.forward_backward import Trellis, growth
from repeatlab.trellis.weights import model


def word_of(values, runs):
    return "".join(str(v) if runs is None else "10"[t % 2] * runs[v] for t, v in enumerate(values))


@pytest.mark.parametrize(
    ("spec", "runs", "trim"),
    [
        ("deletion:0.2", None, False),
        ("deletion:0.2", None, True),
        ("poisson:1", None, True),
        ("ids:0.1,0.1,0.05", None, False),
        (UNEVEN, None, False),
        ("deletion:0.4", (1, 2, 4, 9), True),
        ("repeat:0.2,0.5,0.3", (1, 3), False),
    ],
)
def test_posteriors_against_enumeration(spec, runs, trim, rng):
    """Enumerate every input; each likelihood is itself checked by enumeration in test_models."""
    ch, size = rl.channel(spec), len(runs or "01")
    count = 4 if size == 4 else 7
    for _ in range(4):
        values = rng.integers(0, size, count)
        y = ch.transmit(word_of(values, runs), rng=rng)
        if not y.any():
            continue
        y, depth = rl.trim(y) if trim else y, rng.integers(0, size.bit_length(), count)
        nodes, asked = ((size + values) >> depth).astype(np.uint8), np.flatnonzero(depth > 0)
        evidence = np.zeros((count, 2))
        for other in map(np.array, itertools.product(range(size), repeat=count)):
            if ((size + other) >> depth == nodes).all():
                evidence[asked, other[asked] >> (depth[asked] - 1) & 1] += 2 ** rl.log_likelihood(
                    ch, word_of(other, runs), y, trim=trim
                )
        wanted = np.where(depth > 0, np.arange(count), -1).astype(np.int32)
        llrs = Trellis(model(ch, runs), y, count, Edges(30, 30) if trim else Edges(), 10**5).llrs(nodes, wanted, count)
        assert 1 / (1 + np.exp(llrs[asked])) == pytest.approx(evidence[asked, 1] / evidence[asked].sum(1), abs=1e-4), (
            to_text(y)
        )


def test_the_reference_against_enumeration(rng):
    ch, y = rl.channel(UNEVEN), np.array([0, 1, 1, 0, 1], np.uint8)
    priors = rng.dirichlet([1, 1], 5)
    evidence = np.zeros((5, 2))
    for x in itertools.product([0, 1], repeat=5):
        evidence[range(5), x] += priors[range(5), x].prod() * 2 ** rl.log_likelihood(ch, x, y)
    found = reference.forward_backward([reference.bit_branches(ch, y)] * 5, priors, *reference.ends(y))
    assert found == pytest.approx(evidence / evidence.sum(1, keepdims=True))


@pytest.mark.parametrize(
    ("spec", "runs", "zeros", "kind"),
    [
        ("deletion:0.15", None, 0, DeletionTrellis),
        ("deletion:0.3", None, 12, DeletionTrellis),
        ("poisson:1.5", None, 12, Trellis),
        ("ids:0.05,0.08,0.02", None, 0, Trellis),
        (UNEVEN, None, 0, Trellis),
        ("deletion:0.4", (1, 2, 3, 6), 12, Trellis),
        ("sticky:0.2", (1, 3), 0, Trellis),
        (BURSTY, None, 0, StateTrellis),
    ],
)
def test_every_detector_against_the_reference(spec, runs, zeros, kind, rng):
    """Several passes over a word that is wider than one vector, each knowing more than the one before."""
    ch, size, count = rl.channel(spec), len(runs or "01"), 70
    values = rng.integers(0, size, count)
    received = ch.transmit(word_of(values, runs), rng)
    received = rl.trim(received) if zeros else received
    y = np.pad(received, zeros)
    first, last = reference.ends(y, zeros)
    if runs:
        branches = [run_branches(ch, runs, bit, y) for bit in (1, 0)] * (count // 2)
    elif ch.independent:
        branches = [reference.bit_branches(ch, y)] * count
    else:
        branches = [bursty_branches(ch.rates, ch.moves, y)] * count
        first, last = np.kron(first, ch.shares), np.repeat(last, len(ch.shares))
    detector = detector_for(ch, runs, received, count, Edges(zeros, zeros), 10**6, THRESHOLD)
    assert type(detector) is kind
    hidden = np.full(count, size.bit_length() - 1)  # bits of each symbol
    for _ in range(3):
        hidden = np.maximum(hidden - (rng.random(count) < 0.35), 0)
        nodes, asked = (size + values) >> hidden, np.flatnonzero(hidden)
        leaves = size + np.arange(size)
        priors = (leaves >> hidden[:, None] == nodes[:, None]).astype(float)
        posteriors = reference.forward_backward(branches, priors, first, last)
        ones = (posteriors[asked] * (leaves >> (hidden[asked, None] - 1) & 1)).sum(1)
        wanted = np.where(hidden > 0, np.arange(count), -1).astype(np.int32)
        llrs = detector.llrs(nodes.astype(np.uint8), wanted, count)
        # With bursts, the fast one lets a bit become at most four.
        assert 1 / (1 + np.exp(llrs[asked])) == pytest.approx(ones, abs=1e-4 if ch.independent else 5e-3)


def test_pruned_passes_agree_with_exact_likelihoods_on_a_long_word(rng):
    ch, x = rl.channel("deletion:0.15"), rng.integers(0, 2, 600, dtype=np.uint8)
    y, hidden = ch.transmit(x, rng=rng), np.arange(7, 600, 60)
    grid, sparse = Trellis(model(ch), y, 600, Edges(), 10**6), np.where(np.arange(600) % 6, 1, 2 + x).astype(np.uint8)
    grid.llrs(sparse, np.full(600, -1, np.int32), 0)
    wide = grid.cells
    for t in hidden:
        nodes, wanted = 2 + x, np.full(600, -1, np.int32)
        nodes[t], wanted[t] = 1, 0
        zero, one = (rl.log_likelihood(ch, np.r_[x[:t], b, x[t + 1 :]], y) for b in (0, 1))
        fresh = Trellis(model(ch), y, 600, Edges(), 10**6)
        fresh.lo, fresh.hi = grid.lo.copy(), grid.hi.copy()
        assert fresh.llrs(nodes, wanted, 1)[0] == pytest.approx(np.clip((zero - one) * np.log(2), -20, 20), abs=0.02)
    assert fresh.cells < wide / 2


def test_growth_sums_the_likelihoods_of_all_prefixes(rng):
    ch, x = rl.channel("repeat:0.2,0.6,0.2"), rng.integers(0, 2, 40, dtype=np.uint8)
    y = ch.transmit(np.r_[x, x], rng=rng)
    exact = sum(2 ** (rl.log_likelihood(ch, x, y[:j]) + j) for j in range(len(y) + 1))
    assert np.prod(growth(model(ch), y, np.full(len(y), 2, np.float32), x + 2), dtype=float) == pytest.approx(
        exact, rel=1e-4
    )


def test_a_pass_gives_up_at_its_limit_or_without_a_path(rng):
    y, nothing = rng.integers(0, 2, 900, dtype=np.uint8), np.full(1000, -1, np.int32)
    m = model(rl.channel("deletion:0.1"))
    assert Trellis(m, y, 1000, Edges(), 2000).llrs(np.ones(1000, np.uint8), nothing, 0) is None
    assert Trellis(m, y, 1000, Edges(), 10**6).llrs(np.full(1000, 2, np.uint8), nothing, 0) is None


@pytest.mark.parametrize(("d", "n", "edges"), [(0.01, 5, Edges()), (0.1, 1000, Edges(20, 20)), (0.3, 3001, Edges())])
def test_the_deletion_kernel_agrees_with_the_general_one(d, n, edges, rng):
    ch, x = rl.channel([d, 1 - d]), rng.integers(0, 2, n, dtype=np.uint8)
    y = ch.transmit(x, rng)
    both = [kind(model(ch), rl.trim(y) if edges.restore else y, n, edges, 10**7) for kind in (Trellis, DeletionTrellis)]
    for step in (4, 2):  # the second pass uses the band that the first one left
        known, pictures = np.arange(n) % step == 0, np.zeros((2, n, 400), np.float32)
        nodes, wanted = np.where(known, 2 + x, 1).astype(np.uint8), np.where(known, -1, np.arange(n)).astype(np.int32)
        general, fast = (one.llrs(nodes, wanted, n, picture) for one, picture in zip(both, pictures, strict=True))
        assert np.tanh(fast / 2) == pytest.approx(np.tanh(general / 2), abs=0.01)
        assert np.abs(pictures[0] - pictures[1]).max() < 0.02


def test_hidden_states_against_enumeration(rng):
    """Sum over every input, path of states and cut of the output, with each bit's exact likelihood."""
    rates, moves = [[0.02, 0.05, 0.01], [0.2, 0.3, 0.2]], np.array([[0.8, 0.2], [0.4, 0.6]])
    ch, states = rl.channel({"rates": rates, "moves": moves}), [rl.channel(f"ids:{i},{d},{s}") for i, d, s in rates]
    for y in ("0110", "101", "11010"):
        evidence = np.zeros((4, 2))
        for x in itertools.product([0, 1], repeat=4):
            alpha = np.outer(np.eye(len(y) + 1)[0], ch.shares)
            for bit in x:
                step = np.zeros_like(alpha)
                for i, j in itertools.combinations_with_replacement(range(len(y) + 1), 2):
                    step[j] += alpha[i] * [2 ** rl.log_likelihood(state, [bit], y[i:j]) for state in states]
                alpha = step @ moves
            evidence[range(4), x] += alpha[-1].sum()
        trellis = StateTrellis(ch, model(ch.fitted), np.array(list(y), np.uint8), 4, Edges(), 10**4, THRESHOLD)
        found = trellis.llrs(np.ones(4, np.uint8), np.arange(4, dtype=np.int32), 4)
        assert found == pytest.approx(np.log(evidence[:, 0] / evidence[:, 1]), abs=0.01)
