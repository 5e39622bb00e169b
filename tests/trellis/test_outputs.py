"""The probabilities of what a source becomes, against enumeration."""

import itertools
from collections import Counter

import numpy as np
import pytest
from plain import capacity as reference

import repeatlab as rl
from repeatlab._util.bits import as_bits
from repeatlab.core.sources import Source
from repeatlab.trellis.outputs import _by_states, inverse_output_probabilities


def test_output_probabilities_against_enumeration():
    ch = rl.channel("repeat:0.02,0.78,0.2")
    source = rl.MarkovSource([0.3, 0.7])
    starts = Counter()
    for word in reference.words(6):
        weight = 0.5 * np.prod([0.3 if a != b else 0.7 for a, b in itertools.pairwise(word)])
        for y, p in reference.output_law(ch, word).items():
            starts[y[:3]] += weight * p
    for y in reference.words(3):
        assert 1 / np.prod(inverse_output_probabilities(source, ch, as_bits(y))) == pytest.approx(starts[y], abs=1e-5)
        assert reference.output_probability(source, ch, y) == pytest.approx(starts[y], abs=1e-5)


def test_two_computations_of_output_probabilities_agree(rng):
    ch = rl.channel("repeat:0.3,0.5,0.2")
    source = rl.RunSource([0.2, 0.3, 0, 0.5])
    y = ch.transmit(source.sample(2000, rng), rng=rng)
    assert inverse_output_probabilities(source, ch, y)[60:] == pytest.approx(_by_states(source, ch, y)[60:], rel=1e-3)
    assert Source.run_law(source, 5) == pytest.approx([0.2, 0.3, 0, 0.5, 0])
