"""Nothing false is called proven, however a certificate was made."""

import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import BURSTY, INPUTS, ROOT
from scipy.stats import entropy

import repeatlab as rl
from repeatlab.capacity import bounds
from repeatlab.capacity.blahut import blahut_arimoto
from repeatlab.capacity.proof import certificate
from repeatlab.capacity.search.certify import certify
from repeatlab.cli import run

STORED = ROOT / "data/certificates"
EXACT = [  # the binary symmetric channel, the Z channel, an erasure channel, and two without noise
    (rl.channel("ids:0,0,0.11"), 1 - entropy([0.11, 0.89], base=2)),
    (rl.channel({"0": 1}, {"0": 0.5, "1": 0.5}), math.log2(1.25)),
    (rl.channel({"00": 0.7, "01": 0.3}, {"11": 0.7, "01": 0.3}), 0.7),
    (rl.channel("repeat:0,0,1"), 1.0),
    (rl.channel("deletion:0"), 1.0),
]


@pytest.fixture(scope="module")
def proofs():
    return [list(certify(channel, 0.1))[-1] for channel, _ in EXACT]


def edited(value, rng):
    """A value that is near this one, or of the wrong sign, size or type."""
    if not isinstance(value, np.ndarray):
        options = [type(value)(value * rng.uniform(0, 2)), value + 1, 1, 0, -value, value + 0.5, math.nan, True, 2**16]
        return options[rng.integers(len(options))]
    one = value.copy()
    one[rng.integers(len(one))] = rng.choice([0, 1, 2, 2**16 - 1, 2**16, -5])
    anything = rng.integers(1, 2**16, len(value))
    options = [one, one, anything, anything, rng.permutation(value), np.tile(value, 2), value[: len(value) // 2]]
    options += [-value, value * math.nan, value + 0.5, value[None], value.astype(np.uint16)]
    return options[rng.integers(len(options))]


@pytest.mark.slow
def test_no_random_edit_proves_a_false_bound(proofs, rng):
    accepted = 0
    for _ in range(600):
        proof = proofs[rng.integers(len(proofs))]
        channel, capacity = EXACT[rng.integers(len(EXACT))]
        proof = replace(proof, channel=channel, strings=int(rng.choice([1, 2, 3, 0], p=[0.2, 0.5, 0.25, 0.05])))
        for side in rng.choice(["below", "above"], rng.integers(1, 3), replace=False):
            part = getattr(proof, side)
            name = rng.choice(part._fields)
            proof = replace(proof, **{side: part._replace(**{name: edited(getattr(part, name), rng)})})
        try:
            lower, upper = proof.recompute()
        except ArithmeticError:
            raise
        except ValueError:
            continue
        accepted += 1
        assert lower <= capacity <= upper, proof
    assert 100 < accepted < 500  # both outcomes are tried often


@pytest.mark.parametrize("name", ["memory", "one_state", "duplicate_keys"])
def test_certificates_that_the_theorems_do_not_cover_are_refused(name, capsys):
    assert run(["verify", str(INPUTS / f"{name}.json")]) == 2
    assert ("twice" if name == "duplicate_keys" else "has memory") in capsys.readouterr().err


def test_a_certificate_made_in_python_is_checked_too(proofs):
    proof = proofs[0]
    for changes in (
        {"channel": rl.channel(BURSTY)},
        {"channel": rl.recorded_channel(["8=1X"])},
        {"lower": 0, "upper": 0.0, "above": proof.above._replace(ones=-proof.above.ones)},
        {"lower": 0, "upper": 0.0, "above": proof.above._replace(stay=math.nan)},
    ):
        with pytest.raises(ValueError, match=r"memory|must be"):
            replace(proof, **changes).verify()
    assert proof.verify() and not replace(proof, upper=math.nan).verify()
    misnamed = rl.channel("ids:0,0,0.11")
    misnamed.text = misnamed.spec = "ids:0,0,0.3"
    assert not replace(proof, channel=misnamed).verify()


def test_numbers_may_be_spelled_as_floats_or_as_integers(proofs, tmp_path):
    path = tmp_path / "c.json"
    replace(proofs[-1], upper=1.0).save(path)
    floats = json.dumps(json.loads(path.read_text(), parse_int=float))
    for text in (floats, floats.replace(".0,", ",")):
        path.write_text(text)
        assert rl.load_certificate(path).verify()


def test_a_study_shows_only_what_is_proven_for_the_channel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data/published").mkdir(parents=True)
    path = tmp_path / "data/certificates/deletion-0.45.json"
    path.parent.mkdir()
    shutil.copy(STORED / "deletion-0.0008.json", path)
    with pytest.raises(ValueError, match=r"for deletion:0\.0008, and not for deletion:0\.45"):
        rl.Study("mine").bounds(["deletion:0.45"])
    proof = rl.capacity_bounds("deletion:0.45", seconds=0.1, certificate=path).certificate
    assert rl.Study("mine").bounds(["deletion:0.45"]).upper[0] == proof.upper
    replace(proof, upper=proof.upper - 0.001).save(path)
    with pytest.raises(ValueError, match="does not prove"):
        rl.Study("mine").bounds(["deletion:0.45"])


def test_bounds_that_cross_by_more_than_rounding_are_an_error(proofs, monkeypatch):
    monkeypatch.setattr(bounds, "sticky_capacity", lambda *_: (0.5 + 1e-13, 0.5))
    assert rl.capacity_bounds("sticky:0.2").lower == 0.5
    monkeypatch.setattr(bounds, "sticky_capacity", lambda *_: (0.9, 0.5))
    monkeypatch.setattr(certificate, "upper_bound", lambda *_: 0.1)
    for call in (
        lambda: rl.capacity_bounds("sticky:0.2"),
        proofs[0].verify,
        lambda: blahut_arimoto(np.eye(2), 1e-6, 5, costs=np.array([-1.0, 2.0])),
    ):
        with pytest.raises(ValueError, match="cross"):
            call()


def test_a_bound_that_is_carried_over_from_another_channel_says_so():
    found = rl.capacity_bounds("repeat:0.1,0,0.9", seconds=0.1)
    assert "for repeat:0.1,0.9: copies in equal groups" in found.upper_method and found.upper_method in found.uppers
