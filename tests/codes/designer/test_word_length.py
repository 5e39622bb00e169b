"""`design` with `word_length` and the expander outer code: the paper's own layout."""

import json

import numpy as np
import pytest
from scipy import special, stats

import repeatlab as rl
from repeatlab._util.machine import Threads
from repeatlab.cli import run
from repeatlab.codes.designer.parity import expander_failure, size_parity
from repeatlab.codes.designer.propose.concatenated import Concatenation, word_errors
from repeatlab.codes.designer.request import Simulation
from repeatlab.codes.inner.multilevel import UNDETECTED
from repeatlab.codes.outer_parts import OuterExpander
from repeatlab.core.parts import Tally

UNEVEN = {"0": 0.94, "": 0.03, "01": 0.03}, {"1": 0.88, "0": 0.08, "": 0.02, "11": 0.02}


def round_trip(code):
    rng = np.random.default_rng(1)
    message = rng.integers(0, 2, code.message_bits)
    return np.array_equal(code.decode(code.channel.transmit(code.encode(message), rng)).message, message)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "m", "inner", "outer", "kinds"),
    [
        ("deletion:0.1", 1000, "auto", "expander", ("polar", "expander")),
        ("sticky:0.2", 777, "polar", "auto", ("polar", "reed-solomon")),
        (UNEVEN, 2000, "auto", "expander", ("polar", "expander")),
        ("deletion:0.01", 20, "auto", "reed-solomon", ("codebook", "reed-solomon")),
    ],
)
def test_the_words_have_that_length_and_lie_between_buffers(spec, m, inner, outer, kinds, tmp_path):
    code = rl.design(spec, 3 * m, 0.01, word_length=m, inner=inner, outer=outer, seconds=0.5)
    assert (code.parts.inner.kind, code.parts.outer.kind) == kinds
    b = code.buffers.length
    sent = np.r_[code.encode(np.zeros(code.message_bits)), np.zeros(b)].reshape(code.words, m + b)
    assert not sent[:, m:].any() and sent[:, :m].any(1).all()
    facts = code.summary()
    assert (facts["m"], facts["eta"]) == (m, b / m) and 0 < facts["delta"] < 0.5
    assert round_trip(code)
    code.save(tmp_path / "code.json")
    assert rl.load_code(tmp_path / "code.json") == code


@pytest.mark.slow
def test_a_heavy_tail_loses_few_words_however_long_their_runs():
    with pytest.warns(UserWarning, match="tail beyond 1000 copies"):
        heavy = rl.channel(stats.zipf(3.5))
    code = rl.design(heavy, length=60_000, word_length=2000, outer="expander", seconds=4)  # not a draft
    rng = np.random.default_rng(0)
    right = 0
    for copies in (70, 123, 200, 400, 900) * 4:  # each is shorter than the limit, and once lost the decoder's path
        payload = rng.integers(0, 2, code.inner.payload_bits)
        word = code.inner.encode(payload)
        place = rng.choice(np.flatnonzero(word))
        y = np.r_[heavy.transmit(word[:place], rng), np.ones(copies), heavy.transmit(word[place + 1 :], rng)]
        right += np.array_equal(code.inner.decode(rl.trim(y)), payload)
    assert right >= 18


@pytest.mark.slow
def test_the_command_line_takes_a_word_length(tmp_path, capsys):
    arguments = "design deletion:0.1 --length 30000 --word-length 1000 --outer expander --seconds 0.5 --json -o"
    assert run([*arguments.split(), str(tmp_path / "code.json")]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["m"], facts["outer"]) == (1000, "expander") and 30_000 - 1100 < facts["length"] <= 30_000


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"word_length": 4}, "word_length must be"),
        ({"word_length": 100.5}, "word_length must be"),
        ({"word_length": 5000, "inner": "codebook"}, "word_length must be"),
        ({"word_length": 1000, "outer": "spanning"}, "word_length is for"),
        ({"word_length": 1000, "outer": "none"}, "word_length is for"),
        ({"word_length": 1000, "length": 500, "message_bits": None}, "cannot hold a word"),
        ({"word_length": 30, "inner": rl.paper.sample_codebook("deletion:0.1", 6, 24, rng=0)}, "have 24 bits"),
        ({"word_length": 1000, "channel": ({"0": 1}, {"11": 1})}, "not biased"),
    ],
)
def test_a_word_length_that_cannot_be_is_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        rl.design(**{"channel": "deletion:0.1", "message_bits": 1000} | options)


@pytest.mark.parametrize(
    ("data", "erased", "wrong"), [(20, 0.1, 0.02), (130, 0.1, 0), (400, 0.13, 0), (400, 0.04, 0.02)]
)
def test_the_expanders_modelled_failure_is_exact_for_one_vertex_and_safe_for_a_graph(data, erased, wrong):
    outer = OuterExpander(width=6, columns=3, data_symbols=data, degree=57, parity=6)
    code = outer.code(6)
    rng = np.random.default_rng(data)
    message = rng.integers(0, 64, (data, 3))
    word = code._protect(message)
    failed = 0
    for _ in range(600):
        fate = rng.random(len(word))
        received = word ^ (fate > 1 - wrong)[:, None] * rng.integers(1, 64, word.shape)
        failed += not np.array_equal(code._repair(received, fate < erased, Tally()), message)
    low, high = stats.binomtest(failed, 600).proportion_ci(0.999)
    modelled = expander_failure(outer, erased, wrong)
    assert failed and low <= modelled and (data > 57 or modelled <= high)


@pytest.mark.parametrize("words", [100, 1500, 20_000])
def test_long_letters_pay_little_for_the_expander(words):
    outer = size_parity("expander", 8000, 2e-3, 1e-4, 1e-4, 0, words)
    assert words - 30 <= outer.words <= words and outer.data_bits > 0.955 * 8000 * words


def test_a_count_that_refutes_the_model_replaces_it():
    channel = rl.channel("deletion:0.3")
    inner = rl.paper.sample_codebook(channel, 6, 20, rng=0).part
    payloads = np.random.default_rng(0).integers(0, 2, (200, 6), dtype=np.uint8)
    simulation = Simulation(channel, 0, Threads(1), str)
    counted = word_errors(simulation, inner, rl.paper.ZeroBuffers(60, 20), payloads)
    assert counted.failed > 0.1
    assert word_errors(simulation, inner, rl.paper.ZeroBuffers(60, 20), payloads, modelled=1e-3) == counted


def test_a_long_tail_makes_a_list_slow_to_read_so_only_short_lists_are_tried(monkeypatch, tmp_path):
    monkeypatch.setenv("REPEATLAB_CACHE", str(tmp_path))
    tried = []
    monkeypatch.setattr(Concatenation, "propose", lambda self: tried.append(self.inner.payload_bits))
    tail = np.arange(1, 500) ** -3.5
    with pytest.raises(ValueError, match="outer='reed-solomon'"):
        rl.design([0, *tail / tail.sum()], 200, word_length=32, inner="codebook", outer="expander")
    assert 0 < max(tried) <= 11


@pytest.mark.parametrize(
    ("data_words", "erased", "parity"), [(300_000, 0.1, 92), (300_000, 0.05, 46), (30_000, 0.1, 95)]
)
def test_the_expanders_estimate_is_at_least_its_sum_over_every_size(data_words, erased, parity):
    outer = OuterExpander(10, 1, data_words, 1023 - parity, parity)
    side = -(-data_words // outer.degree)
    edges = -(-data_words // side)
    sizes = np.arange(1, side + 1)
    stuck = stats.binom.logsf(parity, edges + parity, erased * (parity + sizes / side * edges) / (edges + parity))
    sets = np.log(special.comb(side, sizes))
    terms = np.add.outer(sets, sets) + np.minimum(np.outer(sizes, stuck), np.outer(stuck, sizes))
    assert expander_failure(outer, erased, 0) >= 0.999 * np.exp(min(special.logsumexp(terms), 0))


def test_a_graph_gets_enough_checks_that_its_vertices_seldom_correct_wrongly():
    assert size_parity("expander", 10, 1e-5, 1e-4, 0.01, 100_000, 0, [10]).parity >= 4


@pytest.mark.slow
def test_polar_words_are_wrong_unnoticed_no_more_often_than_the_designer_allows_for():
    inner = rl.design("deletion:0.1", 20_000, word_length=1024, seconds=1).inner
    worse = rl.channel("deletion:0.14")
    rng = np.random.default_rng(0)
    failed = wrong = 0
    for letter in rng.integers(0, 2, (3000, inner.payload_bits), dtype=np.uint8):
        found = inner.decode(rl.trim(worse.transmit(inner.encode(letter), rng)))
        failed += not np.array_equal(found, letter)
        wrong += found is not None and not np.array_equal(found, letter)
    assert wrong and stats.binomtest(wrong, failed).proportion_ci(0.99).low <= UNDETECTED
