"""Each inequality behind the window bounds, against exact enumeration; and the certificates."""

import hashlib
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, UNEVEN
from plain import capacity as reference

import repeatlab as rl
from repeatlab._util.machine import Threads
from repeatlab.capacity.proof import certificate, grid, kernels, lower, upper
from repeatlab.capacity.proof.finite import complemented, cut
from repeatlab.capacity.search.certify import certify
from repeatlab.capacity.search.upper import split
from repeatlab.cli import run
from repeatlab.trellis.outputs import inverse_output_probabilities

ONE = Threads(1)


def random_channel(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        return rl.channel(rng.dirichlet(np.ones(3)))
    strings = ["", "0", "1", "00", "01", "10", "11", "011", "1010"]
    laws = []
    for _ in range(2):
        chosen = rng.choice(strings, 3, False).tolist()
        laws.append(dict(zip(chosen, rng.dirichlet(np.ones(3)), strict=True)))
    return rl.channel(*laws)


CHANNELS = [rl.channel("deletion:0.4"), rl.channel(UNEVEN), *map(random_channel, range(6))]


def test_the_logarithm_is_as_good_as_claimed(rng):
    for x in np.r_[np.exp(rng.uniform(-460, 5, 3000)), 2**-0.5, np.nextafter(2**-0.5, 0), 1]:
        assert abs(kernels.log2(x) - math.log2(x)) < kernels.LOG_ERROR / 2


@pytest.mark.parametrize("ch", CHANNELS, ids=range(len(CHANNELS)))
def test_the_identity(ch):
    for word in ("01101", "00010"):
        terms = [reference.first_output_information(ch, word[i:]) for i in range(5)]
        assert reference.entropy(reference.output_law(ch, word)) == pytest.approx(sum(terms))


def gains_of(ch, q, stay, words):
    bits = np.array([int(word.ljust(61, "0"), 2) for word in words])
    return upper.gains(cut(ch, 99), q, stay, bits, np.array(list(map(len, words))), ONE)[:, 0]


def check_upper(ch, rng):
    """The sum of g over an input's windows is at least its divergence from Q."""
    q = rng.uniform(0.2, 0.8, 8)
    n = 6
    words = [word for size in range(1, 5) for word in reference.words(size)]
    g = dict(zip(words, gains_of(ch, q, 0.7, words), strict=True))
    assert list(g.values()) == pytest.approx([reference.window_gain(ch, q, 0.7, word) for word in words], abs=1e-8)
    for x in reference.words(n)[::3]:
        outputs = reference.output_law(ch, x)
        cross_entropy = sum(p * reference.coding_cost(q, y, "000") for y, p in outputs.items())
        divergence = cross_entropy - reference.entropy(outputs)
        assert divergence <= sum(g[x[i : i + 4]] for i in range(n)) + 1e-8


@pytest.mark.parametrize("ch", CHANNELS, ids=range(len(CHANNELS)))
def test_gains_equal_their_definition_and_bound_the_divergence(ch, rng):
    check_upper(ch, rng)


@pytest.mark.parametrize("ch", CHANNELS[:2], ids=["symmetric", "uneven"])
def test_the_potential_bounds_every_periodic_input(ch, rng):
    finite = cut(ch, 99)
    depths = np.full(4, 2)
    for _ in range(3):
        depths = split(depths, rng.random(len(depths)) < 0.4)[0]
    ones = rng.integers(20_000, 45_000, 4)
    q = (np.r_[ones, 2**16 - ones[::-1]] if finite.symmetric else ones) / 2**16
    bits, lengths = upper.windows(finite, upper.leaves(depths)[0], depths)
    words = [format(b, "061b")[:n] for b, n in zip(bits, lengths, strict=True)]
    if finite.symmetric:
        words += [complemented(word) for word in words]
    g = dict(zip(words, gains_of(ch, q, 0.75, words), strict=True))

    def mean_gain(period):
        endless = period * 9
        return np.mean([g[w] for i in range(len(period)) for w in g if endless.startswith(w, i)])

    means = [mean_gain(period) for n in range(1, 9) for period in reference.words(n)]
    assert 0 < upper.upper_bound(finite, upper.Upper(ones, 3 * 2**14, depths, 300), ONE) - max(means) < 1e-5


def check_lower(ch):
    """With every window 5 bits long and all its outputs read, the information is the enumerated one."""
    source = rl.MarkovSource([0.25, 0.5, 0.375, 0.75])
    ones = np.array([2, 4, 3, 6]) * 2**13
    finite = cut(ch, 99)
    law, _ = lower.stationary(ones / 2**16)
    assert law == pytest.approx(source.stationary)

    def enumerated(n):
        return sum(
            reference.input_probability(source, word) * reference.first_output_information(ch, word)
            for word in reference.words(n)
        )

    def computed(k, floor=1.0, nodes=9999):
        return lower.window_information(finite, lower.Lower(ones, k, floor, 1.0, nodes), law, ONE)[0]

    five = enumerated(5)
    longer = enumerated(7 if ch.longest == 1 else 6)
    most = 16 if ch.longest == 1 else min(5 * ch.longest + 1, 16)  # all that 5 bits can become, or the limit
    found = {k: computed(k) for k in (1, 3, most)}
    if ch.longest <= 3:
        assert found[most] == pytest.approx(five, abs=1e-8)
    assert found[1] + 1e-9 >= found[3] >= found[most] - 1e-9 and found[most] + 1e-9 >= five >= longer - 1e-9
    assert computed(2, 1e-9, 10**6) >= computed(7, 1e-6, 10**5) - 1e-3
    # Birch's bound rises to the entropy rate, which an independent filter measures on a long output.
    y = ch.transmit(source.sample(2**20, 1), 2)
    rate = np.log2(inverse_output_probabilities(source, ch, y), dtype=float).sum() / 2**20
    rough, fine = (lower.output_entropy(finite, source.ones, law, floor, 10**6)[0] for floor in (0.3, 1e-4))
    assert rough <= fine + 1e-9 and rate - 0.02 < fine < rate + 0.003


@pytest.mark.parametrize("ch", CHANNELS, ids=range(len(CHANNELS)))
@pytest.mark.slow
def test_the_lower_bounds_two_terms_against_enumeration(ch):
    check_lower(ch)


def test_stopping_at_the_kth_output_against_enumeration():
    ch = rl.channel("repeat:0.3,0.5,0.2")
    k = 3
    total = np.mean([reference.first_output_information(ch, word, k) for word in reference.words(5)])
    proof = lower.Lower(np.array([2**15] * 2), k, 1.0, 1.0, 999)
    assert lower.window_information(cut(ch, 9), proof, np.array([0.5, 0.5]), ONE)[0] == pytest.approx(total, abs=1e-8)


@pytest.mark.slow
def test_the_checks_catch_a_broken_step(monkeypatch, rng):
    with monkeypatch.context() as patch:  # the imagined continuation in place of the worst one
        patch.setattr(upper, "window_gains", lambda *arguments: kernels.window_gains(*arguments)[:, ::-1])
        with pytest.raises(AssertionError):
            check_upper(CHANNELS[0], rng)
    monkeypatch.setattr(
        lower, "alignment_information", lambda start, *rest: kernels.alignment_information(start & ~1, *rest)
    )
    with pytest.raises(AssertionError):  # windows that start with a 1 are forgotten
        check_lower(CHANNELS[1])


@pytest.mark.parametrize(
    ("spec", "capacity"),
    [
        ("sticky:0.2", 0.6611),
        ("ids:0,0,0.11", 0.50008),
        (({"0": 1}, {"0": 0.5, "1": 0.5}), math.log2(1.25)),
        ("deletion:0", 1),
    ],
)
@pytest.mark.slow
def test_the_bounds_close_in_on_exact_capacities(spec, capacity):
    *_, found = certify(rl.channel(spec), 1)
    assert capacity - 0.01 < found.lower <= capacity + 1e-4 and capacity - 1e-4 <= found.upper < capacity + 0.02


@pytest.mark.parametrize("spec", ["deletion:0.2", "poisson:2", "ids:0.02,0.03,0.01", random_channel(1), UNEVEN])
@pytest.mark.slow
def test_the_bounds_enclose_the_simulated_rate_of_their_source(spec):
    found = rl.capacity_bounds(spec, seconds=1)
    rate = rl.information_rate(spec, rl.MarkovSource(found.certificate.below.ones / 2**16), length=2**20)
    assert found.certificate.lower <= rate.high + 1e-3 and rate.low <= found.upper
    searched = {method: bound for method, bound in found.uppers.items() if "stored" not in method}
    assert "windows" in min(searched, key=searched.get)


@pytest.mark.parametrize("spec", ["ids:0,0,0.02", "repeat:0,0.98,0.02", "ids:0,0,0.001"])
def test_a_cut_is_paid_for(spec):
    assert cut(rl.channel(spec), 2).cost < 1e-6
    assert cut(rl.channel(spec), 1).cost > 1 - rl.capacity_bounds(spec, seconds=0.2).lower


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "c.json"
    assert run(["capacity", "deletion:0.1", "--seconds", "0.5", "--certificate", str(path)]) == 0
    return path


@pytest.mark.parametrize(
    ("edit", "status"),
    [
        (lambda c: None, 0),
        (lambda c: c.update(lower=0.5, upper=1), 0),
        (lambda c: c.update(lower=c["lower"] + 2e-6), 1),
        (lambda c: c.update(upper=c["upper"] - 2e-6), 1),
        (lambda c: c.update(channel="deletion:0.09"), 1),
        (lambda c: c.update(channel="/etc/passwd"), 2),
        (lambda c: c.update(lower=math.nan), 2),
        (lambda c: c.update(version=2), 2),
        (lambda c: c["proof"]["q"].reverse(), 2),
        (lambda c: c["proof"].update(outputs=40), 2),
    ],
)
def test_verify(edit, status, saved, tmp_path):
    content = json.loads(saved.read_text())
    edit(content)
    (tmp_path / "c.json").write_text(json.dumps(content, indent=1, sort_keys=True))
    assert run(["verify", str(tmp_path / "c.json")]) == status


@pytest.mark.parametrize(
    ("above", "below", "cause"),
    [
        ({"depths": np.array([1, 2, 2, 2])}, {}, "not the leaves"),
        ({"depths": np.array([2, 1, 2])}, {}, "not the leaves"),
        ({"depths": np.array([1, 3, 3, 3, 3])[[1, 2, 3, 4, 0]]}, {}, "do not determine"),
        ({"depths": np.full(2**24, 24)}, {}, "windows"),
        ({"ones": np.full(3, 9)}, {}, "power of two"),
        ({}, {"nodes": 2**28, "outputs": 16}, "oversized"),
    ],
)
def test_unsound_or_oversized_proofs_are_refused_on_loading(above, below, cause, saved, tmp_path):
    c = rl.load_certificate(saved)
    certificate.Certificate(c.channel, 0, 1, c.strings, c.below._replace(**below), c.above._replace(**above)).save(
        tmp_path / "c"
    )
    with pytest.raises(ValueError, match=cause):
        rl.load_certificate(tmp_path / "c")


@pytest.mark.slow
def test_resuming_never_loses_and_threads_change_nothing(saved, tmp_path, monkeypatch):
    path = tmp_path / "c.json"
    path.write_bytes(saved.read_bytes())
    assert run(["capacity", "deletion:0.1", "--certificate", str(path)]) == 2
    first = rl.load_certificate(path)
    again = rl.capacity_bounds("deletion:0.1", seconds=0.1, certificate=path, resume=True).certificate
    assert first.lower <= again.lower and again.upper <= first.upper and again.verify()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    rl.capacity_bounds("deletion:0.1", seconds=0.5, certificate=path)
    assert path.read_bytes() == saved.read_bytes()


def test_a_citation_names_the_claim_and_only_a_proven_one(saved):
    proof = rl.load_certificate(saved)
    digest = hashlib.sha256(f'["deletion:0.1", {proof.lower}, {proof.upper}]'.encode()).hexdigest()[:32]
    assert all(str(part) in proof.cite() for part in (proof.channel, proof.lower, proof.upper, rl.__version__, digest))
    assert digest not in replace(proof, lower=0.5).cite() + replace(proof, upper=0.9).cite()
    for false in (replace(proof, upper=proof.upper - 1e-4), replace(proof, channel=rl.channel("deletion:0.3"))):
        with pytest.raises(ValueError, match="cannot be cited"):
            false.cite()


@pytest.mark.parametrize("channel", ["deletion:0.97", [0.9, 0.1], "repeat:0.9,0,0.1", "ids:0,0.95,0"])
def test_every_deletion_channel_gets_the_poisson_reduction(channel):
    constant = rl.load_certificate(ROOT / "data/certificates/poisson-1.json").lower
    found = rl.capacity_bounds(channel, seconds=0.1)
    assert found.lower_method.startswith("Poisson repeats")
    assert 0 <= (1 - rl.channel(channel).lengths[0, 0]) * constant - found.lower + 1e-15 < 1e-7


def test_other_channels_do_not_get_it():
    for spec in ("poisson:0.1", "repeat:0.8,0.1,0.1", "ids:0,0.9,0.01", "ids:0.01,0.9,0"):
        assert not any("Poisson repeats" in method for method in rl.capacity_bounds(spec, seconds=0.1).lowers)


@pytest.fixture(scope="module")
def stored():
    """Every certificate that comes with repeatlab, by its path within their folder."""
    folder = ROOT / "data/certificates"
    return {path.relative_to(folder).as_posix(): rl.load_certificate(path) for path in sorted(folder.rglob("*.json"))}


@pytest.mark.slow
def test_the_list_of_verified_claims_is_that_of_the_stored_certificates(stored):
    listed = (ROOT / "repeatlab/capacity/proof/verified.txt").read_text().split()
    assert listed == sorted([*map(certificate.claim_digest, stored.values()), grid.grid_digest(grid.stored_grid())])


def test_a_law_that_adds_up_to_a_hair_over_one_is_cut_to_one():
    channel = rl.channel("repeat:0.25,0.7500000000009")
    assert all(abs(math.fsum(law.values()) - 1) < 3e-16 for law in cut(channel, 2).laws)


@pytest.mark.slow
def test_stored_certificates_open_and_the_cheap_ones_hold(stored):
    cheap = [
        c for name, c in stored.items() if "/" not in name and c.below.outputs <= 11 and len(c.above.depths) < 20_000
    ]
    assert len(cheap) > 10 and all(c.verify() for c in cheap[:: len(cheap) // 10])
