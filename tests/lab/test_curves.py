"""`failure_curve` for anyone's code and channel, its early stop, and its figure."""

import threading
import time
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import FIXTURES
from scipy.stats import binom

import repeatlab as rl
from repeatlab.classical import VT


class Uncoded:
    message_bits = 4

    def encode(self, bits):
        return bits

    def decode(self, received):
        return received if len(received) == 4 else None


class Flips:
    """Flips the first bit with probability p."""

    def __init__(self, p):
        self.p = p

    def transmit(self, bits, generator):
        bits[0] ^= generator.random() < self.p
        return bits


def test_detected_and_undetected_errors_match_their_closed_forms():
    table = rl.failure_curve(Uncoded(), ["ids:0,0.1,0.05", "ids:0,0.2,0.05"], 3000, workers=1)
    assert table.parameter.tolist() == [0.1, 0.2] and table.attrs["parameter"] == "deletion probability"
    for row in table.itertuples():
        whole = (1 - row.parameter) ** 4
        for count, chance in ((row.declared, 1 - whole), (row.wrong, whole * (1 - 0.95**4))):
            low, high = binom.interval(0.999, 3000, chance)
            assert low <= count <= high


def test_vt_codes_fail_exactly_when_two_bits_are_deleted():
    table = rl.failure_curve({"a": VT(31), "b": VT(63)}, "deletion:0.02", 2000, workers=1)
    assert table.code.tolist() == ["a", "b"] and table.wrong.sum() == 0
    assert all(row.low < binom.sf(1, row.length, 0.02) < row.high for row in table.itertuples())


def test_an_early_stop_is_exact_and_the_same_on_any_workers_or_from_a_store(tmp_path):
    def curve(**options):
        return rl.failure_curve(Uncoded(), [Flips(0.5), Flips(0.03), Flips(0)], 900, errors=12, **options)

    first = curve(workers=1, store=tmp_path / "c.csv")
    assert first.failed.tolist() == [12, 12, 0] and first.trials[0] < 50 and first.trials[2] == 900
    assert first.parameter.tolist() == [0.5, 0.03, 0] and first.channel[0] == "Flips(p=0.5)"
    assert first.equals(curve(store=tmp_path / "c.csv"))
    assert first.drop(columns="seconds").equals(curve(workers=2).drop(columns="seconds"))


def test_intervals_stay_valid_when_a_point_stops_early():
    rows = [rl.failure_curve(Uncoded(), Flips(0.2), 40, errors=3, seed=seed, workers=1).iloc[0] for seed in range(300)]
    assert np.mean([row.low <= 0.2 <= row.high for row in rows]) >= 0.95
    assert abs(np.mean([row.trials for row in rows]) - 3 / 0.2) < 1.5  # the negative binomial's mean


def test_only_the_decoder_is_timed_and_it_can_be_told_the_channel():
    class Slow(Uncoded):
        lock = threading.Lock()  # so that it cannot be sent to another process
        told = []  # noqa: RUF012

        def encode(self, bits):
            time.sleep(0.2)
            return bits

        def decode(self, received, channel=None):
            self.told.append(str(channel))
            time.sleep(0.01)
            return received

    table = rl.failure_curve({"slow": Slow(), "plain": Uncoded()}, "deletion:0", 2, batch=1, tell_channel=True)
    assert 0.01 <= table.seconds[0] < 0.2 and Slow.told == ["deletion:0"] * 2


def test_every_way_to_measure_has_the_same_columns_and_counts(tmp_path):
    code = rl.load_code(FIXTURES.parent / "v2/tree.json")
    study = rl.Study("mine", out=tmp_path)
    request = {"channels": ["deletion:0.09"], "trials": 20, "workers": 1}
    lone = rl.failure_curve(code, **request)
    others = [
        rl.failure_curve(code, **request, timing=False),
        rl.failure_curve({"named": code}, **request, errors=20),
        study.failure_curve(code, **request),
    ]
    assert 0 < lone.failed[0] < 20 and lone.seconds[0] > 0 and others[0].seconds.isna().all()
    for table in others:
        assert table.drop(columns=["code", "seconds"]).equals(lone.drop(columns=["code", "seconds"]))
    assert list(study.measure([code], 2)) == list(lone) == list(rl.failure_curve(VT(7), **request))


def test_a_studys_curve_is_the_librarys_curve_stored(tmp_path):
    study = rl.Study("mine", out=tmp_path, profile="tiny")
    request = ({"VT": VT(15)}, ["deletion:0.02", "deletion:0.1"])
    table = study.failure_curve(*request, study.effort(200, 1000, 9000), errors=20, workers=1)
    assert table.equals(study.failure_curve(*request, 200, errors=20))  # with the times, so it was stored
    assert table.failed.equals(rl.failure_curve(*request, 200, errors=20, workers=1).failed)
    assert rl.plot_curves(table).get_xlabel() == "deletion probability"
    stored = rl.read_counts(tmp_path / "data/counts/transmissions.csv")
    assert stored.channel.tolist() == request[1] and stored.name.tolist() == ["VT", "VT"]
    assert stored.failed[0] == table.failed[0] and stored.failed[1] >= 20


def test_a_studys_sweep_takes_every_option_of_sweep(tmp_path):
    def count(rng, trials):
        return {"n": trials}

    study = rl.Study("mine", out=tmp_path, scheduler="tcp://127.0.0.1:1")
    assert study.sweep(count, {}, 3, scheduler=None, store=tmp_path / "other.csv", seed=4).n[0] == 3
    assert rl.read_counts(tmp_path / "other.csv").seed[0] == 4


def test_fixed_errors_are_uniform(rng):
    outputs = Counter(rl.to_text(rl.fixed_errors(deletions=1, flips=1).transmit("011", rng)) for _ in range(6000))
    expected = {"01": 1000, "10": 1000, "11": 2000, "00": 2000}
    assert all(abs(outputs[y] - count) < 150 for y, count in expected.items())
    outputs = Counter(rl.to_text(rl.fixed_errors(insertions=1).transmit("0", rng)) for _ in range(4000))
    assert all(abs(outputs[y] - count) < 130 for y, count in {"00": 2000, "01": 1000, "10": 1000}.items())
    with pytest.raises(ValueError, match="at least 3 bits"):
        rl.fixed_errors(deletions=3).transmit("01")


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((Uncoded, "deletion:0.1"), {}, "an instance"),
        (({"mine": 3}, "deletion:0.1"), {}, r"code\['mine'\].*lacks message_bits, encode, decode"),
        ((Uncoded(),), {}, "give channels"),
        ((Uncoded(), "deletion:0.1"), {"errors": 0}, "errors must be at least 1"),
        ((Uncoded(), "deletion:0.1"), {"tell_channel": True}, "takes channel="),
    ],
)
def test_bad_input_is_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.failure_curve(*arguments, **options)


@pytest.mark.parametrize(
    "channels", [["deletion:0.01", "sticky:0.02"], ["ids:0.1,0.1,0", "ids:0.1,0.1,0.1", "ids:0,0,0"]]
)
def test_unrelated_points_are_not_joined(channels):
    with pytest.raises(ValueError, match="one curve"):
        rl.plot_curves(rl.failure_curve(VT(15), channels, 5, workers=1))


def test_given_axes_get_markers_and_each_size_its_own_yardstick():
    table = rl.failure_curve({"a": VT(15), "b": VT(7)}, ["deletion:0.1", "deletion:0.2"], 50, workers=1)
    yardsticks = [rl.finite_length(one, n, k, samples=9) for one in table.channel[:2] for n, k in ((15, 11), (7, 4))]
    with plt.style.context("default"):
        lines = rl.plot_curves(table, plt.subplots()[1], yardsticks=yardsticks).get_lines()
    assert lines[0].get_marker() != lines[1].get_marker() and len(lines) == 6


def test_the_librarys_decoders_are_not_told_of_a_channel_that_they_cannot_use(codes):
    assert rl.failure_curve(codes["one_word"], rl.fixed_errors(1), 2, tell_channel=True, workers=1).failed[0] == 0


def test_the_figure_shows_the_table(tmp_path):
    channels = ["ids:0.02,0.02,0", "ids:0.01,0.01,0"]
    table = rl.failure_curve({"VT": VT(15)}, channels, 400, workers=1)
    yardsticks = [rl.finite_length(channel, 15, 11, samples=50) for channel in channels]
    ax = rl.plot_curves(table, yardsticks=yardsticks, path=tmp_path / "curves.pdf")
    curve, bound, _ = ax.get_lines()
    assert curve.get_ydata().tolist() == table.probability.tolist()[::-1] and ax.get_yscale() == "log"
    assert list(bound.get_ydata()) == [one.random_coding for one in yardsticks[::-1]]
    assert ax.get_xlabel() == "insertion probability = deletion probability"
    assert b"Type3" not in (tmp_path / "curves.pdf").read_bytes()


def test_a_stored_code_is_found_when_its_inner_code_depends_on_the_profile(tmp_path, monkeypatch):
    monkeypatch.setattr("repeatlab.codes.designer.choose.Designer.search", None)
    study = rl.Study("mine", out=tmp_path)
    inner = study.effort("polar", "polar", "auto")
    assert study.code("deletion:0.1", message_bits=600, failure=0.01, inner=inner).parts.inner.kind == "tree"
