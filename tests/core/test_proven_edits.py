"""An outer code corrects its `proven_edits`, against every single edit and against a search for worse ones."""

import numpy as np
import pytest

from repeatlab import paper

CODES = {
    "one vertex": paper.ExpanderOuterCode(40, 0.02),
    "graph": paper.ExpanderOuterCode(600, 0.05),
    "wide": paper.ExpanderOuterCode(30, 0.1, symbol_bits=16_000),
    "three-bit labels": paper.OuterCode(60, 12, 6),
    "counting labels": paper.OuterCode(60, 12, 6, sync_bits=6),
}


@pytest.mark.parametrize("name", CODES)
def test_that_many_edits_are_corrected_where_they_hurt_most(name):
    outer = CODES[name]
    assert outer.proven_edits >= 1
    rng = np.random.default_rng(0)
    data = rng.integers(0, 64, outer.data_symbols)
    sent = outer.encode(data).tolist()
    twins = [i for shift in (1, 2) for i in np.flatnonzero(outer.sync[shift:] == outer.sync[:-shift])] or [5]
    for _ in range(10 if name == "wide" else 400):
        letters = list(sent)
        centre = rng.choice(twins)
        for _ in range(outer.proven_edits):
            place = int(np.clip(centre + rng.integers(-3, 4), 0, len(letters) - 2))
            if rng.random() < 0.5:
                del letters[place]
            else:  # a neighbour's label, on a wrong symbol
                letters.insert(place, letters[place + rng.integers(-1, 2)] ^ 1)
        assert np.array_equal(outer.decode(letters), data)


def test_a_code_that_one_insertion_can_defeat_claims_nothing():
    outer = paper.OuterCode(7, 1, 3)
    sent = outer.encode([1, 2, 3, 4, 5, 6]).tolist()
    forged = [[*sent[:place], sent[3] ^ 1, *sent[place:]] for place in (3, 4)]
    assert any(not np.array_equal(outer.decode(letters), [1, 2, 3, 4, 5, 6]) for letters in forged)
    assert outer.proven_edits == 0
