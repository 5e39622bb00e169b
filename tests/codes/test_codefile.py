"""Saved codes."""

import json

import pytest
from helpers import FIXTURES, INPUTS, ROOT
from hypothesis import given
from hypothesis import strategies as st

import repeatlab as rl
from repeatlab._util.cells import read_table
from repeatlab.cli.bitfiles import read_bits
from repeatlab.lab.store import Store

TEXT = b"Stored by format version 1."[:25]
CODES = sorted(FIXTURES.parent.glob("v*/*.json"))


@pytest.mark.parametrize("path", CODES, ids=lambda path: path.stem)
def test_codes_of_every_version_decode_what_was_stored(path):
    assert rl.load_code(path).decode(read_bits(path.with_suffix(".bits"))).data == TEXT


def test_all_committed_codes_and_counts_open():
    assert all(0 < rl.load_code(path).rate < 1 for path in (ROOT / "data/codes").glob("*.json"))
    assert all(Store(path).read() for path in (ROOT / "data/counts").glob("*.csv"))


@given(st.sampled_from(CODES), st.floats(0, 0.999), st.binary(max_size=2), st.booleans())
def test_a_damaged_code_file_is_refused_or_unchanged(tmp_path_factory, path, where, patch, cut):
    data, copy = path.read_bytes(), tmp_path_factory.mktemp("code") / "code.json"
    at = int(where * len(data))
    copy.write_bytes(data[:at] + (b"" if cut else patch + data[at + 1 :]))
    try:
        assert rl.load_code(copy) == rl.load_code(path)
    except ValueError as error:
        assert "code.json" in str(error)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cut short"),
        ("[" * 10**5, "damaged"),
        ("{}", "format"),
        ('{"format": "repeatlab-code", "version": 99}', "upgrade"),
    ],
    ids=range(4),
)
def test_other_files_are_not_codes(text, cause, tmp_path):
    (tmp_path / "code.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        rl.load_code(tmp_path / "code.json")


def test_a_table_in_a_legacy_code_page_warns_of_its_text(tmp_path):
    (tmp_path / "t.csv").write_bytes("source,rate\nKavčić,0.5".encode("cp1250"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert read_table(tmp_path / "t.csv", {"source": str, "rate": float})[0]["rate"] == 0.5


def test_a_code_survives_other_tools_numbers(tmp_path):
    code = rl.load_code(INPUTS / "code_z_channel.json")
    assert rl.load_code(INPUTS / "code_z_channel_reformatted.json") == code
    content = json.loads((INPUTS / "code_z_channel.json").read_text(), parse_int=float)
    (tmp_path / "floats.json").write_text(json.dumps(content))
    assert rl.load_code(tmp_path / "floats.json") == code
    (tmp_path / "text.json").write_text(json.dumps(content | {"version": "1"}))
    with pytest.raises(ValueError, match="edited: its version"):
        rl.load_code(tmp_path / "text.json")


def test_any_buffers_that_can_be_made_can_be_loaded(codes, tmp_path):
    buffers = rl.paper.ZeroBuffers(length=200_000, window=100_000, ones=70_000)
    code = rl.paper.concatenate(codes["parity"].channel, codes["parity"].inner, buffers, words=3, parity=1)
    code.save(tmp_path / "code.json")
    assert rl.load_code(tmp_path / "code.json") == code
