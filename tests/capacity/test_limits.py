"""Intervals when events are rare, and budgets on awkward channels."""

import itertools
import math
import time
import tracemalloc

import pytest
from scipy import stats

import repeatlab as rl


@pytest.mark.parametrize(
    ("spec", "ones", "truth"),
    [
        *((f"deletion:{d}", [0.5], 1 + d * math.log2(d) - 1.154163765 * d) for d in (1e-6, 3e-5, 2e-4)),
        ("ids:0,0,3e-5", [0.5], 1 - stats.entropy([3e-5, 1 - 3e-5], base=2)),
        ("deletion:0", [3e-5], stats.entropy([3e-5, 1 - 3e-5], base=2)),
    ],
)
@pytest.mark.slow
def test_intervals_cover_when_events_are_rare(spec, ones, truth):
    found = [rl.information_rate(spec, rl.MarkovSource(ones), seed, length=2**15) for seed in range(100)]
    assert sum(e.low <= truth <= e.high for e in found) >= 92
    assert all(0 <= e.low <= e.value <= e.high <= 1 and e.high - e.low < 0.01 for e in found)


def test_a_source_whose_bits_all_vanish_carries_nothing():
    assert rl.information_rate(({"": 1}, {"1": 1}), rl.MarkovSource([0])).high == 0


def test_bounds_do_not_depend_on_the_clock(monkeypatch):
    first = rl.capacity_bounds(stats.nbinom(0.05, 0.05), seconds=0.3)
    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, itertools.count(0, 100).__next__)
    assert first == rl.capacity_bounds(stats.nbinom(0.05, 0.05), seconds=0.3)


def test_copies_in_groups_carry_what_single_ones_do():
    grouped, single = (rl.capacity_bounds(ch, seconds=0.3) for ch in ([0.5] + [0] * 99 + [0.5], [0.5, 0.5]))
    assert (grouped.lower, grouped.upper) == (single.lower, single.upper)


@pytest.mark.slow
def test_a_lopsided_channel_costs_what_its_mirror_image_does():
    noise = {format(i, "06b"): 1 / 64 for i in range(64)}
    tracemalloc.start()
    found = [rl.capacity_bounds(laws, seconds=1) for laws in (({"000000": 1}, noise), (noise, {"111111": 1}))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[0].upper == pytest.approx(found[1].upper, abs=2e-3) and peak < 2**28
