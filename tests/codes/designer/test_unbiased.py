"""One word has no buffers, so it needs no biased channel."""

import pytest

import repeatlab as rl

UNEQUAL = [{"0": 0.99, "": 0.01}, {"1": 0.98, "": 0.02}]
INVERTING = [{"1": 0.98, "": 0.02}, {"0": 0.98, "": 0.02}]
FADING = [{"0": 1}, {"0": 0.6, "1": 0.4}]


@pytest.mark.parametrize(
    ("laws", "options"),
    [
        (UNEQUAL, {"message_bits": 100}),
        (UNEQUAL, {"message_bits": 100, "outer": "none"}),
        (UNEQUAL, {"length": 120}),
        (INVERTING, {"message_bits": 100, "outer": "none"}),
        (FADING, {"message_bits": 10}),
    ],
)
@pytest.mark.slow
def test_a_code_of_one_word_meets_its_target(laws, options):
    code = rl.design(laws, failure=0.1, **options)
    assert (code.words, code.buffers.length) == (1, 0)
    assert rl.failure_curve(code, trials=100, workers=1).low[0] <= 0.1


def test_a_message_too_long_for_one_word_is_refused_with_the_cause():
    with pytest.raises(ValueError, match=r"failure=0.001 .*one word.*not biased"):
        rl.design(UNEQUAL, message_bits=10**6)
