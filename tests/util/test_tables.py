"""Tables, sealed files, and the limits on files."""

import json

import pytest
from helpers import FIXTURES, INPUTS

import repeatlab as rl
from repeatlab._util.cells import read_table
from repeatlab._util.sealed import sealed
from repeatlab.cli.bitfiles import read_bits
from repeatlab.lab.store import Store

TEXT = b"Stored by format version 1."[:25]
CODES = sorted(FIXTURES.glob("*.json"))


def leaves(node):
    for key, value in node.items() if isinstance(node, dict) else list(enumerate(node))[:3]:
        yield node, key
        if isinstance(value, dict | list):
            yield from leaves(value)


def test_version_1_counts_open():
    rows = Store(FIXTURES / "counts.csv").read()
    assert sorted((row.setting["parameters"]["p"], row.first, row.counts["heads"]) for row in rows) == [
        (0, 0, 0),
        (0, 5, 0),
        (1, 0, 5),
        (1, 5, 5),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("path", CODES, ids=lambda path: path.stem)
def test_any_edit_with_a_fresh_checksum_is_refused_or_runs_safely(path, tmp_path, rng):
    content, received = json.loads(path.read_text()), read_bits(path.with_suffix(".bits"))
    del content["sha256"]
    refused = 0
    for node, key in list(leaves(content)):
        kept = node[key]
        for node[key] in (10**12, [0, -1, 1, 2, "x", None, [], 0.5][rng.integers(8)]):
            (tmp_path / "code.json").write_bytes(sealed(content))
            try:
                assert rl.load_code(tmp_path / "code.json").decode(received).data in (None, TEXT)
            except ValueError as error:
                assert "not a usable code file" in str(error)
                refused += 1
        node[key] = kept
    assert refused > 20


@pytest.mark.parametrize("reader", [rl.load_code, read_bits, rl.read_channel])
def test_huge_files_are_refused_by_their_size(reader, tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**34)
    with pytest.raises(ValueError, match="the limit is"):
        reader(tmp_path / "huge")


def test_tables_take_decimal_commas_but_do_not_guess_thousands(tmp_path):
    (tmp_path / "t.csv").write_text("Peers\n\n Rate ;Frames\n0,875;1 000\n;\n", encoding="utf-16")
    assert read_table(tmp_path / "t.csv", {"rate": float, "frames": int}) == [{"rate": 0.875, "frames": 1000}]
    (tmp_path / "t.csv").write_text("rate;frames\n0,875;1.000\n")
    with pytest.raises(ValueError, match=r"line 2: in the column frames, .* ambiguous"):
        read_table(tmp_path / "t.csv", {"rate": float, "frames": int})


def test_words_from_a_fixed_list_are_folded_or_refused(tmp_path):
    assert [row["kind"] for row in read_table(INPUTS / "capacity_case.csv", {"kind": ("lower", "upper")})] == [
        "lower"
    ] * 2
    with pytest.raises(ValueError, match=r"line 2: in the column kind, .* upper"):
        read_table(INPUTS / "capacity_case.csv", {"kind": ("upper",)})
