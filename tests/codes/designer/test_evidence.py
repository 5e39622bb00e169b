"""The test of a finished code, and the promise that it backs."""

import json
import math
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import FIXTURES, ROOT
from msgspec.structs import replace
from scipy import stats

import repeatlab as rl
from repeatlab._util.machine import Threads
from repeatlab.cli import run
from repeatlab.codes.codefile import fingerprint
from repeatlab.codes.designer import acceptance, plans
from repeatlab.codes.designer.acceptance import first_accepted, frames_to_pass
from repeatlab.codes.designer.propose import sample
from repeatlab.codes.designer.propose.tree import TreeSearch
from repeatlab.codes.designer.request import Proposal, Request, Simulation
from repeatlab.codes.inner.multilevel import longest_word

sys.path.insert(0, str(ROOT / "benchmarks"))
import prediction


@pytest.mark.parametrize(("target", "risk"), [(0.3, 0.03), (0.1, 0.01), (0.01, 0.03)])
def test_a_code_at_the_target_passes_at_most_as_often_as_the_risk(target, risk):
    """Exactly, by following the distribution of the failures, frame by frame."""
    needed = np.array([frames_to_pass(failures, target, risk) for failures in range(60)])
    going, passed = np.eye(1, 60)[0], 0.0
    for frames in range(1, needed[-1]):
        going = going * (1 - target) + np.r_[0, going[:-1]] * target
        passed += going[needed <= frames].sum()
        going[needed <= frames] = 0
    assert risk / 2 < passed <= risk


@pytest.fixture
def examine(codes, monkeypatch):
    """Runs the test on a stand-in code, whose n-th proposal really fails at rates[n]."""

    def examine(rates, target, seed=0, seconds=None, cost=1e-3, same=1):
        aims = []

        def sized(aim):
            aims.append(aim)
            return replace(codes["one_word"].parts, seed=len(aims) // same)

        def fails(code, channel, rng):
            return rng.random() < rates[min(len(aims), len(rates)) - 1]

        monkeypatch.setattr(acceptance, "frame_fails", fails)
        monkeypatch.setattr(acceptance, "Code", lambda *_: None)
        channel = codes["one_word"].channel
        request = Request(Simulation(channel, seed, Threads(1), str), 8, 0, target, seconds)
        return first_accepted(request, [[Proposal(sized, cost)]]), aims

    return examine


def test_the_risk_counts_every_code_that_is_tried(examine):
    passed = sum(examine([0.3], 0.3, seed, seconds=0.03)[0] is not None for seed in range(800))
    assert passed > 0 and rl.interval(passed, 800)[0] < 0.05


def test_a_bad_proposal_is_replaced_by_a_safer_one(examine):
    accepted, aims = examine([0.9, 0.05, 0.0], 0.01)
    assert accepted.evidence.method == "tested" and aims[0] > 10 * aims[1] > 20 * aims[2]


def test_a_code_near_the_target_is_dropped_long_before_the_budget_ends(examine, monkeypatch):
    frames, needed = [], acceptance.frames_to_pass
    monkeypatch.setattr(acceptance, "frames_to_pass", lambda *args: frames.append(1) or needed(*args))
    examine([0.07, 0.0], 0.1, seconds=100)
    assert len(frames) < 300


def test_a_rejected_code_is_not_tried_again(examine):
    accepted, aims = examine([0.9, 0.0], 0.01, same=5)
    assert accepted.design.seed == 1 and len(aims) == 5


def test_a_length_for_one_word_of_an_own_code_is_filled():
    class Framed:
        length, payload_bits = 102, 100

        def encode(self, payload):
            return np.r_[1, payload, 1]

        def decode(self, received):
            return received[1:-1] if len(received) == 102 else None

    assert rl.design("deletion:0", length=102, failure=0.1, inner=Framed()).message_bits > 50


def test_beyond_the_budget_a_code_runs_for_all_of_it_and_can_be_refuted(examine):
    accepted, aims = examine([0.02, 0.0], 1e-4, seconds=4)
    assert (accepted.evidence.method, accepted.evidence.frames, len(aims)) == ("extrapolated", 2000, 2)
    assert examine([0.0], 1e-4, seconds=60)[0].evidence.method == "tested"
    assert examine([0.0], 1e-4, cost=100)[0].evidence.frames == 3


def test_seconds_is_the_budget_of_the_whole_call(monkeypatch, tmp_path):
    """A draft sends fewer sample words and fewer frames, and keeps more margin."""
    monkeypatch.setenv("REPEATLAB_CACHE", str(tmp_path))
    words = []
    send_word = sample.send_word
    monkeypatch.setattr(sample, "send_word", lambda *arguments: words.append(1) or send_word(*arguments))
    draft = rl.design("deletion:0.02", 6000, seconds=0.4)
    drafted = len(words)
    full = rl.design("deletion:0.02", 6000, seconds=4)
    assert 0 < 3 * drafted < len(words) - drafted and 0 < 5 * draft.evidence.frames < full.evidence.frames
    assert draft.evidence.method == "extrapolated" and 0.9 * full.rate < draft.rate < full.rate


@pytest.mark.filterwarnings("ignore:.*tail")
def test_a_plan_keeps_within_the_detectors_table():
    heavy = rl.channel(stats.zipf(3.5))
    assert plans.most_symbols(heavy, None) < longest_word(heavy, None) < 2**16


def test_test_frames_go_through_the_finished_code(monkeypatch, tmp_path):
    monkeypatch.setenv("REPEATLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(rl.Code, "encode", lambda self, message: np.ones(self.length, np.uint8))
    with pytest.raises(ValueError, match="no design meets"):
        rl.design("deletion:0.02", 40, 0.2, outer="none")


def test_evidence_is_saved_shown_and_left_out_of_the_fingerprint(tmp_path, capsys):
    path = tmp_path / "code.json"
    assert run(["design", "deletion:0.02", "--message-bits", "16", "--failure", "0.1", "-o", str(path)]) == 0
    code = rl.load_code(path)
    evidence = code.evidence
    assert evidence == rl.design("deletion:0.02", 16, 0.1).evidence == pickle.loads(pickle.dumps(code)).evidence
    assert evidence.method == "tested" and stats.binom.cdf(evidence.failures, evidence.frames, 0.1) < 0.05
    assert str(evidence) in capsys.readouterr().out and str(evidence) in repr(code) and "95%" in str(evidence)
    rl.Code(code.channel, code.parts).save(tmp_path / "bare.json")
    bare = rl.load_code(tmp_path / "bare.json")
    assert bare.evidence.method == rl.load_code(FIXTURES / "parity.json").evidence.method == "unknown"
    assert fingerprint(bare.channel, bare.parts) == fingerprint(code.channel, code.parts)
    content = json.loads(path.read_text())
    content["evidence"]["frames"] *= 10
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="checksum"):
        rl.load_code(path)


def test_seconds_buy_a_test():
    hasty, patient = (rl.design("deletion:0.02", 16, 0.02, seconds=seconds) for seconds in (0.05, 5))
    assert (hasty.evidence.method, patient.evidence.method) == ("extrapolated", "tested")
    assert "does not prove" in str(hasty.evidence)


@pytest.mark.parametrize("options", [{"message_bits": 5000}, {"length": 30_000, "outer": "spanning"}])
@pytest.mark.slow
def test_a_stricter_target_does_not_get_a_higher_rate(options, monkeypatch, tmp_path):
    """Of the first proposals. A loose one may fail its only frame by chance, and is then replaced."""
    monkeypatch.setenv("REPEATLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(acceptance, "frame_fails", lambda *_: False)
    codes = [rl.design("deletion:0.001", failure=failure, seconds=0.01, **options) for failure in (0.1, 0.01, 0.008)]
    assert codes[0].rate >= codes[1].rate >= codes[2].rate and codes[0].rate > codes[2].rate


class Lead:
    """A 1 and then the payload. A word that ends in 0 is trimmed, and so is lost."""

    length, payload_bits = 58, 57

    def encode(self, payload):
        return np.r_[1, payload]

    def decode(self, received):
        return received[1:] if len(received) == 58 else None


@pytest.mark.parametrize(
    ("spec", "bits", "options", "frames"),
    [
        ("deletion:0.0002", 20_000, {"failure": 1e-3, "seconds": 0.01}, 700),
        ("deletion:0.001", 5000, {"failure": 1e-3, "seconds": 0.01, "seed": 1}, 1500),
        ("ids:0.0003,0.0003,0.0003", 50_000, {"failure": 0.01, "outer": "spanning", "seconds": 0.01}, 150),
        ("deletion:0.001", 2000, {"failure": 0.01, "inner": Lead(), "seconds": 0.01}, 100),
    ],
)
@pytest.mark.slow
def test_light_channels_and_trimmed_inner_codes_are_sized_rightly_even_without_a_test(spec, bits, options, frames):
    code = rl.design(spec, bits, **options)
    found = rl.failure_curve(code, trials=frames, workers=1).iloc[0]
    assert found.low <= code.failure and found.wrong == 0


@pytest.mark.parametrize("index", range(5))
@pytest.mark.slow
def test_the_promise_holds_at_random_points(index):
    point = prediction.draw(7, index, sizes=(100, 5000), targets=(0.02, 0.1))
    code, frames = rl.design(*point), math.ceil(10 / point.failure)
    failed = rl.failure_curve(code, trials=frames, workers=1).failed[0]
    assert prediction.lower_limit(failed, frames) <= code.failure == point.failure


def test_an_edit_of_the_source_is_not_hidden_by_the_cache(tmp_path):
    shutil.copytree(ROOT / "repeatlab", tmp_path / "repeatlab", ignore=shutil.ignore_patterns("__pycache__"))
    script = "import os; from repeatlab._util.cache import remember; print(remember(['key'], int, os.getpid))"

    def remembered():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)

    first = remembered()
    assert remembered() == first
    with (tmp_path / "repeatlab/codes/designer/request.py").open("a") as source:
        source.write("HASH_BITS = 40\n")
    assert remembered() != first


@pytest.mark.slow
def test_a_tree_that_cannot_be_tested_gets_more_margin(monkeypatch):
    propose = TreeSearch.propose
    first_sizes = []  # the finished codes would not do, since a test may replace its code by a smaller one

    def watched(search):
        proposal = propose(search)
        first_sizes.append(proposal.sized(0.001).message_bits)  # far down, where the curve is uncertain
        return proposal

    monkeypatch.setattr(TreeSearch, "propose", watched)
    tested, untested = (rl.design("deletion:0.03", length=160, failure=0.05, seconds=budget) for budget in (None, 1e-6))
    assert (tested.evidence.method, untested.evidence.method) == ("tested", "extrapolated")
    hopeful, careful = first_sizes
    assert careful < hopeful
