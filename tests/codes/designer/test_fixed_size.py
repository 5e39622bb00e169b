"""Codes of a given length and message size, and codes with a short hash or none."""

import itertools
import json

import numpy as np
import pytest
from helpers import ROOT
from scipy.stats import binom

import repeatlab as rl
from repeatlab.classical import VT
from repeatlab.cli import run
from repeatlab.codes.designer.fixed_size import Count
from repeatlab.codes.inner import tree as trees
from repeatlab.core.trimming import Edges


@pytest.fixture(scope="module")
def bare():
    return rl.design("deletion:0.14", 24, length=64, hash_bits=0, seconds=2)


@pytest.mark.slow
def test_its_failure_is_a_limit_that_fresh_frames_respect(bare):
    assert (bare.length, bare.message_bits, bare.evidence.method) == (64, 24, "tested")
    assert bare.failure == Count(bare.evidence.failures, bare.evidence.frames).limit
    row = rl.failure_curve(bare, trials=600, workers=1).iloc[0]
    assert row.low < bare.failure < 3 * row.high and row.wrong > 0
    assert "wrong message" in str(bare)


def test_the_limit_is_the_binomial_one():
    for failures, frames in [(0, 100), (7, 300), (100, 104)]:
        limit = Count(failures, frames).limit
        assert binom.cdf(failures, frames, limit) <= 0.05 < binom.cdf(failures, frames, limit / 1.11)


def test_with_no_hash_the_likeliest_message_is_chosen(rng):
    code = rl.design("ids:0.05,0.05,0.02", 6, length=20, hash_bits=0, seconds=0.1)
    inner = code.parts.inner
    words = [inner.encode(np.array(payload, np.uint8)) for payload in itertools.product([0, 1], repeat=7)]
    for _ in range(40):
        y = code.channel.transmit(code.encode(rng.integers(0, 2, 6)), rng)
        result = code.decode(y)
        chosen = code._scheme.frame(code._letters(result.message, result.padded))
        best = max(rl.log_likelihood(code.channel, word, y) for word in words)
        assert rl.log_likelihood(code.channel, chosen, y) > best - 1e-3


def test_a_searchs_doubt_is_the_odds_that_it_lost_the_message(rng):
    tree = trees.Tree(80, 32, 2, 10, 2**15, 16, 0)
    channel = rl.channel("deletion:0.1")
    odds, lost = [], []
    for payload in rng.integers(0, 2, (1500, 32), dtype=np.uint8):
        for found in tree._searches(channel, channel.transmit(tree.encode(payload), rng), Edges(), [16]):
            odds.append(2.0**found.doubt)
            lost.append(not np.array_equal(found.payload, payload))
    odds, lost = np.array(odds), np.array(lost)
    assert lost[odds < 2**-6].mean() < 0.03 and lost[odds > 2**3].mean() > 0.8


@pytest.mark.slow
def test_the_effort_follows_the_noise(bare, rng, monkeypatch):
    beams = []
    search = trees.search
    monkeypatch.setattr(trees, "search", lambda *arguments: beams.append(arguments[-1]) or search(*arguments))
    sent = bare.encode(rng.integers(0, 2, 24))
    assert bare.decode(sent[1:]).ok and max(beams) < 300
    bare.decode(rl.fixed_errors(deletions=22).transmit(sent, rng))
    assert max(beams) == bare.parts.inner.beam


@pytest.mark.parametrize("hash_bits", [0, 1, 8, 31, 32, 100])
def test_files_round_trip_and_codes_save(hash_bits, tmp_path):
    code = rl.design("deletion:0.01", 24, length=200, hash_bits=hash_bits, seconds=0.05)
    code.save(tmp_path / "code.json")
    is_new = hash_bits < 32 or code.parts.inner.kind == "markers"
    assert json.loads((tmp_path / "code.json").read_text())["version"] == (4 if is_new else 2)
    loaded = rl.load_code(tmp_path / "code.json")
    assert loaded == code and loaded.hash_bits == hash_bits and ("hash" in code.summary()) == (hash_bits < 32)
    for data in (b"", b"\0", b"\x80", b"ab", b"ab\x80", b"ab\0", b"\x80\0\0", b"\xff\xff\xff"):
        assert loaded.decode(code.encode_bytes(data)[1:]).data == data


def test_a_stored_marker_code_corrects_every_kind_of_error(rng):
    code = rl.load_code(ROOT / "tests/fixtures/v4/markers.json")
    assert code.parts.inner.kind == "markers"
    assert code.decode(rl.fixed_errors(3, 3, 3).transmit(code.encode_bytes(b"short"), rng)).data == b"short"


@pytest.mark.slow
def test_a_vt_code_is_chosen_where_few_bits_are_spare_and_errors_are_rare():
    code = rl.design("deletion:0.003", 55, length=63, hash_bits=0, seconds=0.3)
    assert code.parts.inner.kind == "vt"
    sent = code.encode_bytes(b"sample")
    assert all(code.decode(np.delete(sent, place)).data == b"sample" for place in range(63))
    with pytest.warns(UserWarning, match=r"classical.VT\(31\) has just this size"):
        rl.design("deletion:0.003", 26, length=31, hash_bits=0, seconds=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"message_bits": 40, "failure": 0.1},
        {"length": 100, "failure": 0.1},
        {"message_bits": 700, "failure": 0.1, "outer": "none"},
        {"message_bits": 1000, "failure": 0.1, "inner": VT(63)},
        {"message_bits": 1000, "length": 3000, "inner": VT(63), "seconds": 0.2},
    ],
    ids=str,
)
def test_the_other_forms_take_hash_bits(options):
    code = rl.design("deletion:0.004", hash_bits=0, **options)
    assert code.hash_bits == 0 and code.length <= options.get("length", code.length)
    assert code.decode(code.encode_bytes(b"hi")).data == b"hi"
    assert rl.failure_curve(code, trials=20, workers=1).failed[0] <= 4


@pytest.mark.slow
def test_a_word_of_runs_has_the_exact_size():
    code = rl.design("deletion:0.2", 500, length=3001, hash_bits=4, seconds=0.5)
    assert (code.length, code.message_bits, code.parts.inner.kind) == (3001, 500, "polar")
    assert rl.failure_curve(code, trials=10, workers=1).failed[0] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"message_bits": 96, "length": 128}, "do not fit in length=128; see hash_bits"),
        ({"message_bits": 9, "length": 128, "failure": 1e-3}, "failure is measured"),
        ({"message_bits": 9, "hash_bits": -1}, "hash_bits must be at least 0"),
        ({"message_bits": 9, "hash_bits": 257}, "hash_bits must be at most 256"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.design("deletion:0.1", **options)


@pytest.mark.slow
def test_the_command_line_warns_of_a_missing_hash(tmp_path, capsys):
    sizes = ["--message-bits", "24", "--length", "64", "--hash-bits", "0", "--seconds", "2"]
    assert run(["design", "deletion:0.14", *sizes, "-o", str(tmp_path / "code.json")]) == 0
    assert "wrong message" in "".join(capsys.readouterr())
