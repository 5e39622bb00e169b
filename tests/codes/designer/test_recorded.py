"""Replaying recorded errors, and designing for them."""

import numpy as np
import pytest
from helpers import BURSTY, made_up_reads

import repeatlab as rl
from repeatlab._util.machine import Threads
from repeatlab.codes.designer.propose.recorded import BIN, LossTrace, with_unseen_reads
from repeatlab.codes.designer.request import Simulation
from repeatlab.measured.bursts import fit_states


def test_a_replay_is_a_stretch_of_whole_reads(rng):
    ch, seen = rl.recorded_channel(["2=1X", "1X1X4="]), set()
    for _ in range(200):
        seen.add(rl.to_text(ch.transmit([0] * 4, rng)))
    traces = [a + b + c for a in ("001", "110000") for b in ("001", "110000") for c in ("001", "110000")]
    assert seen == {one[at : at + 4] for one in traces for at in range(len(one) - 3)}
    trace = rl.recorded_channel(["6=2I1=1D2="]).trace(np.ones(1000), rng)
    assert np.bincount(trace.copies).tolist() == [100, 800, 0, 100]


def test_the_hidden_states_keep_the_average_rates(rng):
    ch = rl.channel(BURSTY)
    model = fit_states(ch.errors(300_000, rng), ch.fitted)
    assert [model.fitted.insert, model.fitted.delete] == pytest.approx([ch.fitted.insert, ch.fitted.delete], rel=0.3)
    assert model.rates[model.shares.argmax()].sum() < 2 * ch.rates[0].sum()


@pytest.mark.parametrize("bits", [300, 20_000])
@pytest.mark.slow
def test_a_code_survives_reads_that_it_never_saw(bits, rng, tmp_path):
    seen, unseen = (whole := rl.recorded_channel(made_up_reads(120, rng))).halves()
    assert seen.positions + unseen.positions == whole.positions and seen != unseen
    code = rl.design(seen, bits, failure=0.05)
    found = rl.failure_curve(code, [unseen], 60, workers=1).iloc[0]
    assert found.low <= 0.05 and found.wrong == 0 and code.rate > (0.6 if bits > 300 else 0.1)
    code.save(tmp_path / "code.json")
    assert rl.load_code(tmp_path / "code.json") == code and (tmp_path / "code.json").stat().st_size < 8000


def test_what_needs_independent_errors_points_to_the_fitted_model():
    ch = rl.recorded_channel(["40=1X9=1D30="])
    for call in (
        lambda: rl.capacity_bounds(ch),
        lambda: rl.block_capacity(ch, 3),
        lambda: rl.information_rate(ch),
        lambda: rl.optimise_source(ch),
        lambda: rl.log_likelihood(ch, "01", "0"),
        lambda: rl.design(ch, 100, outer="reed-solomon"),
    ):
        with pytest.raises(ValueError, match=r"independent.*fitted"):
            call()


@pytest.mark.slow
def test_the_losses_of_many_short_reads_are_drawn_in_little_memory(rng):
    channel = with_unseen_reads(rl.recorded_channel([f"{rng.integers(40, 70)}=1X50=" for _ in range(300)]), rng)
    losses = LossTrace.__new__(LossTrace)
    losses.simulation, losses.channel = Simulation(channel, 0, Threads(1), str), channel
    losses.sums = rng.random((2, channel.positions // BIN + 3)).cumsum(1)
    drawn = losses.information(200_000, 10**6)  # a matrix of all the resampled codewords by the draws would take 70 GB
    assert drawn.shape == (2, 10**6) and drawn.mean() == pytest.approx(1 - 0.5 / BIN, abs=0.002)


def test_the_worst_read_counts_even_if_the_reads_are_thinned(rng, monkeypatch):
    monkeypatch.setattr("repeatlab.codes.designer.propose.recorded.MOST_POSITIONS", 2000)
    channel = rl.recorded_channel(["999=1X"] * 500 + ["9=1X" * 100])
    cautious = with_unseen_reads(channel, rng)
    assert cautious.reads < 20 and cautious.errors_of_reads.max() > 100
