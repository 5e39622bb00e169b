"""Designing whole codes."""

import numpy as np
import pytest
from helpers import INPUTS, UNEVEN
from msgspec.structs import replace

import repeatlab as rl
from repeatlab.codes.designer.propose import polar_word
from repeatlab.codes.designer.propose.sample import ROOMY_CELLS, send_word


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("deletion:0.1", {"message_bits": 1}),
        ("deletion:0", {"message_bits": 50, "seed": 2**127}),
        ("geometric:0.3", {"message_bits": 200}),
        ("poisson:1", {"message_bits": 60}),
        (UNEVEN, {"message_bits": 80}),
        ("ids:0.01,0.01,0", {"length": 700}),
        ("deletion:0.05", {"message_bits": 3000, "outer": "reed-solomon"}),
        ("deletion:0.05", {"length": 40_000, "outer": "spanning"}),
        ("deletion:0.05", {"message_bits": 60, "inner": "codebook"}),
    ],
)
@pytest.mark.slow
def test_a_new_design_meets_its_size_and_its_failure_target(spec, options, tmp_path):
    code = rl.design(spec, failure=0.1, **options)
    assert code.message_bits == options.get("message_bits", code.message_bits) and code.length <= options.get(
        "length", code.length
    )
    assert code.failure <= 0.1 and code.rate == code.message_bits / code.length
    found = rl.failure_curve(code, trials=30, workers=1).iloc[0]
    assert found.low <= code.failure and found.wrong == 0
    code.save(tmp_path / "code.json")
    assert rl.load_code(tmp_path / "code.json") == code


@pytest.mark.parametrize(("spec", "capacity"), [("deletion:0", 1), ("ids:0,0,0.05", 0.7136)])
@pytest.mark.slow
def test_channels_without_drift_still_get_pilots_to_find_a_words_start(spec, capacity):
    assert 0.75 * capacity < rl.design(spec, message_bits=200_000, seconds=0.01).rate < capacity


@pytest.mark.slow
def test_a_word_whose_first_pass_would_not_fit_gets_more_pilots(monkeypatch, tmp_path):
    monkeypatch.setenv("REPEATLAB_CACHE", str(tmp_path))

    def design(seconds):  # which only tells the two requests apart, so that they share their measurements
        code = rl.design("deletion:0.05", length=12_000, seconds=seconds)
        return code, code.parts.inner.stages[0].size

    code, pilots = design(0.01)
    inner, rng = code.parts.inner, np.random.default_rng(0)
    cells = np.mean([send_word(code.channel, inner, code.buffers, rng).cells for _ in range(8)])
    monkeypatch.setattr(polar_word, "PROBED", 0)
    monkeypatch.setattr(polar_word, "ROOM", 0.95 * cells / (ROOMY_CELLS * inner.symbols))
    cramped, more = design(0.011)
    assert code.words == cramped.words == 1 and more > pilots and cramped.rate > 0.97 * code.rate


def test_designs_are_cached_and_a_damaged_cache_is_ignored(monkeypatch, tmp_path):
    monkeypatch.setenv("REPEATLAB_CACHE", str(tmp_path))
    first = rl.design("deletion:0.02", message_bits=9, failure=0.3)
    with monkeypatch.context() as patch:
        patch.delattr(rl.Code, "encode")  # which any search needs, for its test
        assert rl.design("deletion:0.02", message_bits=9, failure=0.3) == first
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes().replace(b"1", b"2"))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")  # and the number of threads changes nothing
    assert rl.design("deletion:0.02", message_bits=9, failure=0.3) == first


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"message_bits": 0}, "message_bits must be at least 1"),
        ({"message_bits": 2.5}, "message_bits must be a whole"),
        ({"message_bits": 10**12}, "message_bits must be at most"),
        ({}, "give message_bits or length"),
        ({"message_bits": 99, "length": 99}, "do not fit in length=99"),
        ({"message_bits": 9, "failure": 0}, "failure must be"),
        ({"message_bits": 9, "inner": "turbo"}, "inner must be"),
        ({"message_bits": 9, "seed": -1}, "seed must be"),
        ({"message_bits": 9, "seconds": 0}, "seconds must be more than 0"),
        ({"message_bits": 9, "seconds": "long"}, "seconds must be"),
        ({"length": 20, "failure": 0.1}, "no design meets failure=0.1 with length=20"),
        ({"message_bits": 9, "failure": 1e-9, "outer": "none"}, "no design meets"),
    ],
)
def test_bad_requests_name_the_argument(options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.design("deletion:0.1", **options)


@pytest.mark.slow
def test_pruning_keeps_the_path_through_long_words_of_runs(monkeypatch):
    code = rl.load_code(INPUTS / "code_long_runs.json")

    def lost(inner, words):
        seeds = [[0, 32, inner.symbols, word] for word in words]
        return [not send_word(code.channel, inner, code.parts.buffers, np.random.default_rng(s)).llrs for s in seeds]

    narrow = replace(code.parts.inner, beam=1e-6)
    with monkeypatch.context() as patch:
        patch.setattr("repeatlab.trellis.band.BandedTrellis.widen", lambda self: False)
        hard = np.flatnonzero(lost(narrow, range(30)))
        assert len(hard) > 5 and not any(lost(code.parts.inner, hard))
    assert not any(lost(narrow, hard))  # a pass that lost the path is repeated with a wider band


@pytest.mark.slow
def test_a_length_that_is_too_short_is_refused_with_the_shortest_that_works():
    with pytest.raises(ValueError, match="shortest length that works") as refusal:
        rl.design("deletion:0.05", length=30, failure=0.05)
    shortest = int(str(refusal.value).split()[-1])
    assert rl.design("deletion:0.05", length=shortest, failure=0.05).length <= shortest
    with pytest.raises(ValueError, match=f"works is {shortest}"):
        rl.design("deletion:0.05", length=shortest - 1, failure=0.05)


@pytest.mark.slow
def test_a_code_decodes_under_another_channel(rng):
    code = rl.design("deletion:0.05", message_bits=400, failure=0.05, inner="polar")
    sent = code.encode_bytes(b"flipped")
    sent[len(sent) // 2] ^= 1
    received = np.insert(sent, [100, 300], 1)
    assert not code.decode(received).ok
    assert code.decode(received, channel="ids:0.005,0.005,0.005").data == b"flipped"
