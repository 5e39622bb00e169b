"""A user's own inner code, and the paper's pieces."""

import itertools

import numpy as np
import pytest

import repeatlab as rl
from repeatlab import paper


class Runs:
    """Each bit is a run of 2 or 9. It notices when a run has vanished."""

    payload_bits, length = 11, 99

    def encode(self, payload):
        runs = np.repeat(1 - np.arange(11) % 2, 2 + 7 * payload)
        return np.pad(runs, (0, self.length - len(runs)))

    def decode(self, received):
        runs = [len(list(run)) for _, run in itertools.groupby(received)]
        return [run > 4 for run in runs] if len(runs) == 11 else None


def test_an_own_inner_code_gets_buffers_and_parity_that_meet_the_target(tmp_path):
    assert isinstance(Runs(), rl.InnerCode)
    code = rl.design("deletion:0.1", message_bits=300, failure=0.05, inner=Runs())
    found = rl.failure_curve(code, trials=200, store=tmp_path / "c.csv", workers=2).iloc[0]
    assert found.low <= code.failure <= 0.05 and found.wrong == 0 and code.buffers.window > 9
    assert code.rate < rl.design("deletion:0.01", message_bits=300, failure=0.05, inner=Runs()).rate
    with pytest.raises(ValueError, match="own inner code cannot be saved"):
        code.save(tmp_path / "code.json")
    assert not (tmp_path / "code.json").exists()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"length": 98, "encode": lambda self, payload: [1] * 99}, "must return 98 bits, got 99"),
        ({"decode": lambda self, received: [1]}, "must return 11 bits"),
        ({"decode": lambda self, received: None}, "fail too often"),
        ({"payload_bits": 2}, "at least 5"),
    ],
)
def test_a_faulty_inner_code_is_named(members, cause):
    with pytest.raises(ValueError, match=cause):
        rl.design("deletion:0.05", message_bits=99, inner=type("Faulty", (Runs,), members)())


def test_pieces_joined_by_hand_can_be_saved(codes, tmp_path, rng):
    for inner in (paper.sample_codebook("deletion:0.02", 8, 40, rng=rng), codes["one_word"].inner):
        paper.concatenate("deletion:0.02", inner, paper.ZeroBuffers(60, 30), 15, 6).save(tmp_path / "code.json")
        code = rl.load_code(tmp_path / "code.json")
        assert code.decode(code.channel.transmit(code.encode_bytes(b"a"), rng)).data == b"a"


def test_a_codebook_alone_makes_no_error_on_a_clean_channel():
    book = paper.codebook("deletion:0.05", ["0110", "1100"])
    assert rl.failure_curve({"ml": book}, ["deletion:0"], 200, workers=1).failed[0] == 0
    assert book.decode("000" + "0110" + "000") is not None, "a buffer's zeros are still passed over"


@pytest.mark.parametrize("spec", ["deletion:0.2", "poisson:1.5", "ids:0.1,0.1,0.1"])
@pytest.mark.parametrize("buffers", [None, paper.ZeroBuffers(20, 8), paper.ValleyBuffers(20)])
def test_a_codebook_alone_is_maximum_likelihood_for_whole_outputs(spec, buffers, rng):
    inner = paper.sample_codebook(spec, 7, 12, gamma=0, rng=rng)
    if buffers:
        inner = paper.concatenate(spec, inner, buffers, 15, 2).inner
    for word in inner.words[:12]:
        y = rl.channel(spec).transmit(word, rng)
        logs = [rl.log_likelihood(spec, other, y) for other in inner.words]
        decoders = [inner.alone, paper.BlockCode(inner)]
        if not buffers and len(rl.trim(y)) < len(y):
            decoders.append(inner)
        for decoder in decoders:
            assert logs[int(rl.to_text(decoder.decode(y)), 2)] == pytest.approx(max(logs), abs=1e-3)


def test_a_curve_does_not_take_a_whole_word_for_a_trimmed_one():
    class Likeliest:
        payload_bits = 1

        def encode(self, bits):
            return words[bits[0]]

        def decode(self, received):
            return [np.argmax([rl.log_likelihood("deletion:0.3", word, received) for word in words])]

    words = ["0110", "1101"]  # 11 is likelier from the first if it was trimmed, and from the second if not
    codes = {"book": paper.codebook("deletion:0.3", words), "plain": Likeliest()}
    book, plain = rl.failure_curve(codes, ["deletion:0.3"], 4000, workers=1).probability
    assert book == pytest.approx(plain, abs=0.025)


def test_every_kind_of_inner_code_works_alone_on_its_channel(codes):
    inners = {name: code.inner.alone for name, code in codes.items() if not code.parts.inner.open_sizes}
    table = rl.failure_curve(inners, trials=20, workers=1)
    assert table.failed.max() <= 3, table


def test_a_code_joined_by_hand_says_that_nothing_was_measured(codes, tmp_path):
    inner = paper.sample_codebook("deletion:0.05", 8, 40, rng=0)
    code = paper.concatenate("deletion:0.05", inner, paper.ZeroBuffers(30, 15), words=31, parity=10)
    code.save(tmp_path / "code.json")
    for one in (code, rl.load_code(tmp_path / "code.json")):
        assert "nothing was measured" in one.summary()["predicted failure"]
    assert codes["parity"].summary()["predicted failure"] == codes["parity"].failure


@pytest.mark.parametrize(("kind", "word"), [("one_word", 0), ("spanning", 3), ("runs", 0), ("dobrushin", 0)])
def test_the_drift_posterior_holds_the_true_path_and_narrows(kind, word, codes, rng):
    code = codes[kind]
    trace = code.channel.trace(code.encode_bytes(b"drift"), rng)
    drift = code.drift(trace, word)
    assert drift.posterior.sum(2) == pytest.approx(1, abs=1e-3) and drift.spread[-1] <= drift.spread[0]
    for cloud in drift.posterior:  # a calibrated posterior gives the truth, on average, its own collision probability
        on_path = cloud[np.arange(len(cloud)), drift.path - drift.drifts[0]]
        assert on_path.mean() == pytest.approx((cloud**2).sum(1).mean(), rel=0.3)
    assert np.array_equal(code.drift(trace.received, word).posterior, drift.posterior)
