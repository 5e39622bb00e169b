"""The construction's compiled kernels, against their plain versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import outer as reference

from repeatlab._util.bits import as_bits
from repeatlab.core import balance, buffers, sync
from repeatlab.core.reed_solomon import ReedSolomon, field


@given(st.text("01", min_size=1, max_size=60), st.integers(1, 12), st.integers(0, 3))
def test_balance_and_buffers(text, window, ones):
    y = as_bits(text)
    assert balance.worst_weight(y, window) == reference.worst_weight(y, window)
    assert buffers._between_buffers(y, window, ones, 60).tolist() == reference.between_buffers(y, window, ones).tolist()


@given(st.lists(st.integers(0, 3), min_size=1, max_size=25))
def test_self_matching(string):
    assert sync.self_matching(np.array(string)) == reference.self_matching(string)


@pytest.mark.parametrize(("width", "length", "parity"), [(2, 3, 2), (5, 20, 7), (11, 90, 12), (16, 40, 5)])
def test_reed_solomon_words_have_no_syndromes(width, length, parity, rng):
    code = ReedSolomon(width, length, parity)
    (word,) = code.encode(rng.integers(0, 2**width, (1, length - parity)))
    assert reference.syndromes(word, parity, field(width)[0]) == [0] * parity
    word[1] ^= 1
    assert all(reference.syndromes(word, parity, field(width)[0]))
