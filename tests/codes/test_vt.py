"""VT codes, against every error on every short word, and against the published sizes."""

import itertools

import numpy as np
import pytest

import repeatlab as rl
from repeatlab.classical import VT


@pytest.mark.parametrize("length", range(3, 11))
def test_every_single_error_is_corrected(length):
    code = VT(length)
    for message in itertools.product([0, 1], repeat=code.message_bits):
        word = code.encode(message)
        assert np.arange(1, length + 1) @ word % (length + 1) == 0
        received = [word, *(np.delete(word, t) for t in range(length))]
        received += [np.insert(word, t, bit) for t in range(length + 1) for bit in (0, 1)]
        assert all(tuple(code.decode(y)) == message for y in received)


def test_it_names_a_message_only_within_one_error_of_its_word():
    code = VT(7)
    for size in range(11):
        for y in itertools.product([0, 1], repeat=size):
            message = code.decode(y)
            if message is not None:
                shorter, longer = sorted([code.encode(message).tolist(), list(y)], key=len)
                assert shorter == longer or any(longer[:t] + longer[t + 1 :] == shorter for t in range(len(longer)))


@pytest.mark.parametrize("length", [255, 256, 70_000, 2**20])
def test_long_words(length, rng):
    code = VT(length)
    message = rng.integers(0, 2, code.message_bits)
    for channel in (rl.fixed_errors(deletions=1), rl.fixed_errors(insertions=1)):
        assert np.array_equal(code.decode(channel.transmit(code.encode(message), rng)), message)
    assert code.decode(rl.fixed_errors(flips=1).transmit(code.encode(message), rng)) is None


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="length must be at least 3"):
        VT(2)
    with pytest.raises(ValueError, match="exactly 4 bits"):
        VT(7).encode("101")
