"""Whole codes."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

import repeatlab as rl
from repeatlab import paper

KINDS = ["one_word", "parity", "spanning", "runs", "codebook", "dobrushin"]


def message_for(code, rng):
    return rng.integers(0, 2, code.message_bits, dtype=np.uint8)


@pytest.mark.parametrize("kind", KINDS)
def test_every_message_gives_balanced_words_of_the_fixed_length(kind, codes, rng):
    code = codes[kind]
    for message in (np.zeros(code.message_bits), np.ones(code.message_bits, bool), message_for(code, rng)):
        sent = code.encode(message)
        assert sent.dtype == np.uint8 and sent.shape == (code.length,)
        rows = np.pad(sent, (0, code.parts.buffers.length)).reshape(code.words, -1)
        assert not rows[:, code.parts.inner.length :].any()
        assert all(code.parts.inner.balance.holds(np.trim_zeros(row, "b")) for row in rows)
        assert np.array_equal(code.decode(code.channel.transmit(sent, rng=rng)).message, message)
    with pytest.raises(ValueError, match=f"bits must hold exactly {code.message_bits}"):
        code.encode(message[1:])


@pytest.mark.parametrize("kind", ["parity", "spanning"])
@pytest.mark.parametrize("damage", ["lost", "duplicated", "split", "merged", "swapped"])
def test_whole_words_may_be_damaged(kind, damage, codes, rng):
    code = codes[kind]
    message, buffer = message_for(code, rng), code.parts.buffers.pattern()
    words = list(np.pad(code.encode(message), (0, len(buffer))).reshape(code.words, -1))
    words[2:4] = {
        "lost": [words[3]],
        "duplicated": [words[2], words[2], words[3]],
        "swapped": [words[3], words[2]],
        "split": [np.insert(words[2], len(words[2]) // 2, buffer), words[3]],
        "merged": [words[2][: -len(buffer)], words[3]],
    }[damage]
    # A clean stretch of channel leaves the spanning code's margin free for the two merged words.
    result = code.decode(
        rl.channel([code.channel.pmf[0] * 0.8, 1 - code.channel.pmf[0] * 0.8]).transmit(np.concatenate(words), rng=rng)
    )
    assert np.array_equal(result.message, message), result.report
    assert result.found - code.words == {"lost": -1, "duplicated": 1, "split": 1, "merged": -1, "swapped": 0}[damage]
    assert result.corrected == {"lost": 1, "split": 1, "merged": 2}.get(damage, 0) and result.repositioned > 0


@pytest.mark.parametrize("kind", KINDS)
def test_any_string_is_legal_input_and_none_is_wrongly_accepted(kind, codes, rng):
    code = codes[kind]
    message = message_for(code, rng)
    sent, size = code.encode(message), int(code.length * code.channel.mean)
    for junk in (
        [],
        [0],
        [1],
        np.zeros(size),
        np.ones(size),
        rng.integers(0, 2, size),
        np.arange(size) % 2,
        sent[: len(sent) // 8],
    ):
        result = code.decode(junk)
        assert not result.ok and result.message is result.data is None and result.reason in result.report
    for extra in (0.03, 0.06, 0.12):
        result = code.decode(rl.channel([extra, 1 - extra]).transmit(code.channel.transmit(sent, rng=rng), rng=rng))
        assert not result.ok or np.array_equal(result.message, message)


def test_the_hash_catches_a_valid_outer_codeword_of_no_message(codes, rng):
    code = codes["parity"]
    mixed = (
        code._letters(message_for(code, rng))
        ^ code._letters(message_for(code, rng))
        ^ code._letters(message_for(code, rng))
    )
    assert "hash" in code.decode(code.channel.transmit(code._scheme.frame(mixed), rng=rng)).reason


@given(st.binary(max_size=24), st.sampled_from([b"", b"\x00", b"\x80"]))
def test_files_of_any_size_round_trip(codes, start, end):
    code = codes["one_word"]
    for data in (start + end, (start + end).rjust(code.message_bits // 8, b"\x80")):
        assert code.decode(code.encode_bytes(data)).data == data


def test_threads_do_not_change_the_result(codes, rng):
    code = codes["spanning"]
    received = code.channel.transmit(code.encode(message_for(code, rng)), rng=rng)
    assert code.decode(received, threads=1).data == code.decode(received, threads=3).data is not None


def test_a_code_works_with_valley_buffers(codes, rng, tmp_path):
    parts = replace(codes["parity"].parts, buffers=paper.ValleyBuffers(160))
    rl.Code(codes["parity"].channel, parts).save(tmp_path / "code.json")
    code = rl.load_code(tmp_path / "code.json")
    message = message_for(code, rng)
    result = code.decode(code.channel.transmit(code.encode(message), rng=rng))
    assert np.array_equal(result.message, message) and result.found == code.words


def test_oversized_input_is_refused_without_reading_it(codes):
    with pytest.raises(ValueError, match=r"received has .* the limit is"):
        codes["one_word"].decode(np.broadcast_to(np.uint8(0), 2**40))


def test_results_display_with_users_text_escaped(codes):
    bounds = rl.capacity_bounds("sticky:0.2")
    hostile = dataclasses.replace(bounds, channel="<script>")
    assert "&lt;script&gt;" in hostile._repr_html_() and "<script>" not in hostile._repr_html_()
    assert "found" in codes["parity"].decode("1")._repr_html_()
    for thing in (
        codes["parity"],
        codes["parity"].channel,
        bounds,
        rl.block_capacity("deletion:0.1", 3),
        rl.RunSource([0.5, 0.5]),
    ):
        assert "<table>" in thing._repr_html_() and len(thing.plot().patches) == len(thing.bars()[1]) > 1


@pytest.mark.parametrize("kind", ["one_word", "parity"])
def test_a_failure_compares_the_received_length_with_the_expected_one(kind, codes, rng):
    code = codes[kind]
    first, second = (code.channel.transmit(code.encode(message_for(code, rng)), rng) for _ in range(2))
    for y in (first[:0], np.r_[first, second], first[::-1]):
        assert (
            f"{len(y)} bits were received, and this code expects about {code.length * code.channel.mean:.0f}"
            in code.decode(y).reason
        )
    assert code.decode("".join(map(str, first)) + "\n").ok
    with pytest.raises(ValueError, match="use encode_bytes"):
        code.encode(b"hello")


def test_drift_follows_the_right_word_after_a_missed_buffer(codes):
    code = codes["parity"]
    sent = np.delete(code.encode_bytes(b"hi"), np.s_[code.inner.length : code.inner.length + code.buffers.length])
    others = list(code.drifts(code.channel.transmit(sent, rng=1), first=1))
    assert len(others) == code.words - 2 and all(550 < drift.information.sum() < 750 for drift in others)
