"""Files of bits."""

import gzip
import io

import numpy as np
import pytest
from helpers import FIXTURES, INPUTS
from hypothesis import given
from hypothesis import strategies as st

import repeatlab as rl
from repeatlab._util.bits import to_text
from repeatlab.cli import run
from repeatlab.cli.bitfiles import format_bits, parse_bits, read_bits, read_pairs


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@given(
    st.lists(
        st.tuples(
            st.sampled_from("01"), st.sampled_from(["", " ", ",", "\n", "\r\n", "\r", "\t", ", ", "\u00a0", "\u2028"])
        )
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
)
def test_bits_as_people_save_them(pairs, encoding):
    assert to_text(parse_bits("".join(map("".join, pairs)).encode(encoding), "f")) == "".join(bit for bit, _ in pairs)


@given(st.sampled_from([b"", b"\xff\xfe", npy(np.ones(4))[:12], npy(np.ones(4))[:-8]]), st.binary(max_size=30))
def test_any_bytes_are_bits_or_a_named_error(start, rest):
    try:
        assert set(parse_bits(start + rest, "name.bits").tolist()) <= {0, 1}
    except ValueError as error:
        assert str(error).startswith("name.bits")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"01\r\n012", "line 2: found '2' as character 3"),
        (b"1.5", "found '.'"),
        (npy(np.array([0, 3])), "3 at position 1"),
        (npy(np.array([print], object)), "type object"),
        (npy(np.ones((2, 2))), "one row"),
        (npy(np.ones(9))[:-1], "cut short"),
    ],
    ids=range(6),
)
def test_bad_bit_files_give_position_and_cause(data, cause):
    with pytest.raises(ValueError, match=cause):
        parse_bits(data, "f")


@pytest.mark.parametrize("name", ["a.bits", "a.NPY"])
def test_bits_round_trip(name, rng):
    for bits in (rng.integers(0, 2, 100, dtype=np.uint8), np.zeros(0, np.uint8)):
        assert np.array_equal(parse_bits(format_bits(bits, name), name), bits)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", b",0\n0,0\n1,1\n2,1\n"),
        ("a.txt", b",received\n0,0\n1,1\n2,1\n"),
        ("a.csv", b"bit\n0\n1\n1\n"),
        ("a.csv", b"My export;\n\ntime;Bit\n7;0\n;\n8;1\n9;1\n"),
        ("a.csv", b'My export\n""\nbit\n0E+00\n1E+00\n1E+00\n'),
        ("a.txt", b'"x"\n"1" 0\n"2" 1\n"3" 1\n'),
        ("a.csv", b"output of the modem\n0\n1\n1\n"),
        ("a.csv", b"0;1;1\r\n"),
        ("a.csv", b"011\n"),
        ("a.txt", b"0\n1\n1\n"),
        ("a.txt", b"0.000e+00\n1.000e+00\n1.000e+00\n"),
        ("a.json", b"[0, 1, 1]\n"),
    ],
)
def test_headers_and_indexes_of_bit_files_are_honoured(name, content):
    assert to_text(parse_bits(content, name)) == "011"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((INPUTS / "bits_pandas_header.csv").read_bytes(), "ambiguous.*header"),
        (b"sent,received\n0,1\n1,1\n1,0\n", "'sent' and 'received' are ambiguous"),
        (b"0,1,2\n0,1,1\n", "line 1: found '2'"),
        pytest.param(b"bit\n" + b"\n" * 2**21, "limit of 1048576 lines", id="blank"),
        (b"0,1\n1,1\n1,0\n", "one row or column"),
        (b'bit\n""\n1\n0\n', "line 2"),
        (b"bit\n1\n\n1\n0\n", "line 3"),
        (b"NA\n1\n0\n", "line 1"),
        (b"1,,0\n", "empty cell"),
        (b",0\n0,1\n1,\n", "line 3"),
    ],
)
def test_bit_tables_that_could_be_misread_are_refused(content, cause):
    with pytest.raises(ValueError, match=cause):
        parse_bits(content, "a.csv")


def test_gzipped_bits():
    assert to_text(read_bits(INPUTS / "bits.gz")) == "0110"


@pytest.mark.parametrize("lines", [None, "pairs"])
def test_a_column_of_words_is_paired_row_by_row(lines, tmp_path):
    sent, received = read_pairs(INPUTS / "sent.csv", INPUTS / "received.csv", lines)
    assert [rl.to_text(word) for word in received] == (INPUTS / "received.csv").read_text().split()[1:]
    assert len(sent) == 30
    with pytest.raises(ValueError, match=r"30 string.*29"):
        read_pairs(INPUTS / "sent.csv", INPUTS / "received_short.csv", lines)
    (tmp_path / "x.tsv").write_text("\tsent\n0\t0110\n1\t10\n2\t111\n")
    (tmp_path / "y.csv").write_text('received\n010\n""\n1\n')
    words = read_pairs(tmp_path / "x.tsv", tmp_path / "y.csv", lines)
    assert [list(map(rl.to_text, side)) for side in words] == [["0110", "10", "111"], ["010", "", "1"]]


def test_decode_does_not_unpack_a_file_far_too_large_for_its_code(tmp_path, capsys):
    (tmp_path / "y.bits.gz").write_bytes(gzip.compress(b"0" * 2**20) * 5000)
    assert run(["decode", str(FIXTURES / "one_word.json"), str(tmp_path / "y.bits.gz"), "-o", str(tmp_path / "o")]) == 2
    assert "bits can be used here" in capsys.readouterr().err
