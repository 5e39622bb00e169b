from collections import Counter

import numpy as np
import pytest
from helpers import UNEVEN
from hypothesis import given
from hypothesis import strategies as st
from plain.capacity import input_probability, output_law, words
from scipy import stats

import repeatlab as rl
from repeatlab._util.bits import as_bits, from_numbers, run_lengths, shake_order, to_numbers, to_text


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ("deletion:0.1", stats.bernoulli(0.9)),
        ("poisson:1.5", stats.poisson(1.5)),
        ("sticky:0.2", stats.bernoulli(0.2, loc=1)),
        ("geometric:0.3", stats.geom(0.7)),
        (" Repeat: 0.25, 0.5, 0.25", stats.binom(2, 0.5)),
        (np.array([0.25, 0.5, 0.25]), stats.binom(2, 0.5)),
    ],
)
def test_repeat_laws_match_scipy(spec, law):
    for ch in (rl.channel(spec), rl.channel(law)):
        assert ch.pmf == pytest.approx(law.pmf(np.arange(len(ch.pmf))), abs=1e-12)
        assert (ch.mean, ch.variance) == pytest.approx((law.mean(), law.var()))
        assert rl.channel(ch.spec) == ch


@pytest.mark.parametrize("spec", ["deletion:0.3", "repeat:0.2,0.5,0.3", UNEVEN, "ids:0.05,0.1,0.1", "poisson:0.5"])
def test_transmit_follows_the_exact_law(spec, rng):
    ch = rl.channel(spec)
    seen = Counter(to_text(ch.transmit("011", rng=rng)) for _ in range(4000))
    common = [y for y, _ in seen.most_common(8)]
    exact = [2 ** rl.log_likelihood(ch, "011", y) for y in common]
    observed = [seen[y] for y in common]
    assert (
        stats.chisquare(
            [*observed, 4000 - sum(observed) + 1e-9], 4000 * np.array([*exact, 1 - sum(exact) + 1e-12])
        ).pvalue
        > 1e-3
    )


def test_ids_law_by_hand():
    law = rl.channel("ids:0.1,0.2,0.25").law(1)
    assert law[""] == pytest.approx(0.2)
    assert law["1"] == pytest.approx(0.7 * 0.75 + 0.05 * 0.2)
    assert law["10"] == pytest.approx(0.05 * 0.7 * 0.25 + 0.05**2 * 0.2)
    assert sum(law.values()) == pytest.approx(1)
    assert rl.channel("ids:0.1,0.2,0.25").mean == pytest.approx(0.8 / 0.9)


@pytest.mark.parametrize("spec", ["deletion:0.3", "repeat:0.2,0.5,0.3", "sticky:0.4", UNEVEN])
@pytest.mark.parametrize("word", ["", "0", "000", "0110", "10100"])
def test_likelihood_against_enumeration(spec, word):
    ch, trimmed = rl.channel(spec), Counter()
    for y, p in output_law(ch, word).items():
        assert 2 ** rl.log_likelihood(ch, word, y) == pytest.approx(p)
        trimmed[y.strip("0")] += p
    for y, p in trimmed.items():
        assert 2 ** rl.log_likelihood(ch, word, y, trim=True) == pytest.approx(p)
    assert rl.log_likelihood(ch, word, "10" * 8) == rl.log_likelihood(ch, word, "10", trim=True) == -np.inf


def test_likelihood_of_long_words_does_not_underflow():
    assert rl.log_likelihood("deletion:0.5", "1" * 2000, "1" * 1000) == pytest.approx(
        stats.binom.logpmf(1000, 2000, 0.5) / np.log(2)
    )


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("deletion:1.5", "between 0 and 1"),
        ("deletion:nan", "finite"),
        ("deletion:1", "deletes everything"),
        ("poisson:0", "deletes everything"),
        ("ids:0.5,0.5,0", "deletes everything"),
        ([1.0], "deletes everything"),
        ([{"": 1}, {"": 1}], "deletes everything"),
        ("repeat:0.5,0.4", "sum to 1"),
        ("repeat:1.2,-0.2", "between 0 and 1"),
        ("deletion:0,1", "decimal point"),
        ("erasure:0.1", "not understood"),
        ("geometric:1", "number of copies"),
        (stats.norm(), "discrete"),
        (stats.poisson, "parameters"),
        (stats.zipf(1.5), "number of copies"),
        (0.1, "must be text"),
        ([{"2": 1}, {"1": 1}], "only 0 and 1"),
        ({"0": 1}, "two mappings"),
        ([], "sum to 1"),
    ],
)
def test_bad_channels_name_the_cause(spec, cause):
    with pytest.raises(ValueError, match=f"channel.*{cause}"):
        rl.channel(spec)


@given(
    st.sampled_from(["deletion", "poisson", "sticky", "geometric", "repeat", "ids", ""]),
    st.text("0123456789.,e-:naif ", max_size=14),
)
def test_any_channel_text_is_read_or_refused(kind, rest):
    try:
        ch = rl.channel(f"{kind}:{rest}")
    except ValueError as error:
        assert "channel" in str(error)
    else:
        assert rl.channel(ch.text) == ch and ch.lengths.sum(1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("laws", "fault"),
    [
        ([{"0": 1}, {"11": 1}], r"E\|Z\(0\)\| = E\|Z\(1\)\|"),
        ([{"1": 0.5, "0": 0.5}, {"1": 1}], r"w\(Z\(0\)\)"),
        ([{"0": 1}, {"0": 0.6, "1": 0.4}], r"w\(Z\(1\)\)"),
    ],
)
def test_design_refuses_channels_that_are_not_biased(laws, fault):
    assert rl.channel(UNEVEN).bias_fault() is None
    with pytest.raises(ValueError, match=f"not biased.*{fault}"):
        rl.design(laws, message_bits=10, outer="reed-solomon")


@given(st.text("01", max_size=30))
def test_trim_is_strip(word):
    assert to_text(rl.trim(word)) == word.strip("0")


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, np.int64, np.float32, float])
def test_every_dtype_is_widened(dtype):
    assert to_numbers(as_bits(np.ones(9, dtype)), 9) == 511
    assert run_lengths(as_bits(np.ones(300, dtype))).tolist() == [300]
    assert len(rl.channel("repeat:0,0,1").transmit(np.ones(300, dtype))) == 600
    assert as_bits(np.array([], dtype)).dtype == np.uint8


@pytest.mark.parametrize(
    "bad", [[0, 2], [0.5], [-1], [np.nan], "012", 11, [[0, 1], [1, 0]], ["0"], b"01", None, [0, [1]]]
)
def test_values_that_are_not_bits_are_refused(bad):
    with pytest.raises(ValueError, match=r"^bits must"):
        rl.channel("deletion:0.1").transmit(bad)


def test_numbers_round_trip_and_shake_is_fixed():
    assert to_numbers(from_numbers(np.arange(1000), 10), 10).tolist() == list(range(1000))
    assert sorted(shake_order(500, "x")) == list(range(500))


def test_a_walk_sends_each_word_as_often_as_it_should(rng):
    source = rl.MarkovSource(rng.uniform(0.1, 0.9, 4))
    triples = source.sample(3 * 10**5, rng).reshape(-1, 3) @ [4, 2, 1]
    plain = [input_probability(source, word) for word in words(3)]
    assert np.bincount(triples) / len(triples) == pytest.approx(plain, abs=0.01)


def test_a_codebook_refuses_what_is_no_source():
    with pytest.raises(ValueError, match="source must be"):
        rl.paper.sample_codebook("deletion:0.1", 2, 16, source="markov")


def test_a_heavy_tail_is_cut_with_a_warning_and_all_results_are_for_what_is_left():
    with pytest.warns(UserWarning, match=r"probability 1.1e-08, is cut off.*variance 0\.84"):
        heavy = rl.channel(stats.zipf(3.5))
    assert heavy.pmf[1:] == pytest.approx(stats.zipf(3.5).pmf(np.arange(1, 1001)), rel=1e-7)
    assert rl.log_likelihood(heavy, "1", "1" * 1001) == -np.inf
