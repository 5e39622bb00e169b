"""A better channel never hurts, and nor do a few stray bits."""

import numpy as np
import pytest
from helpers import FIXTURES, INPUTS

import repeatlab as rl
from repeatlab import paper
from repeatlab.codes.message import MOST_GUESSES, HashedMessage
from repeatlab.codes.retries import milder_channels

SECOND = FIXTURES.parent / "v2"
SAVED = [
    *sorted(FIXTURES.glob("*.json")),
    *sorted(SECOND.glob("*.json")),
    SECOND / "codes/deletion-0.1_message_bits-10000.json",
    SECOND / "codes/deletion-0.3_message_bits-10000.json",
    SECOND / "codes/deletion-0.001-seed0.json",
    SECOND / "codes/ids-0.05-0.05-0_length-4600.json",
]


def survives(code, channel, rng, before=0, after=0):
    message = rng.integers(0, 2, code.message_bits)
    received = rl.channel(channel).transmit(code.encode(message), rng)
    result = code.decode(np.r_[rng.integers(0, 2, before), received, rng.integers(0, 2, after)])
    return np.array_equal(result.message, message)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_saved_codes_decode_their_clean_codeword_and_survive_stray_bits(path, rng):
    code = rl.load_code(path)
    for channel in ("deletion:0", code.channel):
        for before, after in [(0, 0), (0, 7), (32, 0), (32, 32), rng.integers(1, 32, 2)]:
            assert survives(code, channel, rng, before, after), (channel, before, after)


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("deletion-0.1_message_bits-10000", ["deletion:0.08", "deletion:0.06", "deletion:0.05", "deletion:0.001"]),
        ("deletion-0.3_failure-0.01_message_bits-15000_outer-spanning", ["deletion:0.2", "deletion:0.05"]),
        ("ids-0.05-0.05-0_length-4600", ["ids:0.05,0,0", "ids:0,0.05,0", "ids:0.01,0.04,0", "ids:0.002,0.002,0"]),
    ],
)
def test_every_channel_between_the_clean_one_and_the_design_is_survived(name, channels, rng):
    code = rl.load_code(SECOND / f"codes/{name}.json")
    assert [channel for channel in channels if not survives(code, channel, rng)] == []


@pytest.mark.parametrize(
    ("name", "real"), [("code_sticky", ["sticky:0.005"]), ("code_poisson", ["poisson:3", "poisson:5", "deletion:0"])]
)
def test_channels_that_repeat_may_be_milder_too(name, real, rng):
    """They were designed for sticky:0.05 and poisson:2."""
    code = rl.load_code(INPUTS / f"{name}.json")
    assert [channel for channel in real if not survives(code, channel, rng)] == []


@pytest.mark.parametrize(
    ("designed", "received", "first"),
    [
        ("deletion:0.1", 96_000, "deletion:0.04"),
        ("sticky:0.2", 105_000, "sticky:0.05"),
        ("poisson:2", 3e5, "poisson:3"),
    ],
)
def test_the_first_retry_has_the_rate_that_the_length_shows(designed, received, first):
    found = milder_channels(rl.channel(designed), 100_000, int(received), 0)[0]
    assert found.pmf[:8] == pytest.approx(rl.channel(first).pmf[:8], abs=1e-4)


def test_a_worse_channel_is_not_assumed():
    assert milder_channels(rl.channel("deletion:0.1"), 100_000, 85_000, 64) == [rl.channel("deletion:0.1")]


def test_a_first_success_costs_no_retry(codes, rng, monkeypatch):
    monkeypatch.delattr("repeatlab.codes.retries.milder_channels")
    assert all(survives(code, code.channel, rng) for code in codes.values())


@pytest.mark.slow
def test_the_hash_of_a_new_code_pays_for_every_guess(rng, monkeypatch):
    def endless(self, tries, y, pool, tally):
        while True:
            yield rng.integers(0, 2, self.parts.outer.data_bits, dtype=np.uint8), None, None

    inner = paper.sample_codebook("deletion:0.05", payload_bits=8, m=40, rng=0)
    new = [rl.design("deletion:0.02", 16, 0.1, inner=kind) for kind in ("auto", "polar", inner)]
    new.append(paper.concatenate("deletion:0.05", inner, paper.ZeroBuffers(30, 15), words=31, parity=10))
    checked, digest = [], HashedMessage._digest
    monkeypatch.setattr(rl.Code, "_candidates", endless)
    monkeypatch.setattr(HashedMessage, "_digest", lambda *args: checked.append(1) or digest(*args))
    for code, bound in [*((code, 2.0**-31) for code in new), (rl.load_code(FIXTURES / "one_word.json"), 2.0**-28)]:
        checked.clear()
        assert not code.decode("1").ok
        assert 0 < len(checked) <= 2 * MOST_GUESSES and len(checked) * 2.0**-code.parts.hash_bits <= bound


@pytest.mark.parametrize("kind", ["parity", "spanning", "codebook"])
def test_no_retry_takes_two_transmissions_for_one(kind, codes, rng):
    code = codes[kind]
    sent = np.r_[code.encode_bytes(b"a"), code.buffers.pattern(), code.encode_bytes(b"b")]
    assert "several transmissions" in code.decode(code.channel.transmit(sent, rng)).reason


def test_a_failure_points_to_the_channel_option_unless_that_was_used(codes, rng):
    code = codes["one_word"]
    received = rl.channel("ids:0.1,0.1,0.1").transmit(code.encode_bytes(b"a"), rng)
    assert "channel= or --channel" in code.decode(received).reason
    assert "--channel" not in code.decode(received, channel="deletion:0.3").reason


def test_a_users_own_class_of_channel_gets_retries(codes, rng):
    class Mine(rl.Channel):
        def __init__(self, like):
            self.text = self.spec = "mine"
            self.steps, self.weights, self.longest = like.steps, like.weights, like.longest

    code = codes["dobrushin"]
    clean = code.encode_bytes(b"a")
    assert not code.decode(clean[::-1], channel=Mine(code.channel)).ok
    assert len(milder_channels(Mine(rl.channel("deletion:0.1")), 10_000, 10_000, 0)[0].law(0, 0.99)) == 1


def test_drift_shows_the_attempt_that_succeeded():
    code = rl.load_code(SECOND / "codes/deletion-0.3_message_bits-10000.json")
    drift = code.drift(code.encode_bytes(b"clean"), symbols=10)
    assert drift.information.sum() > code.message_bits
