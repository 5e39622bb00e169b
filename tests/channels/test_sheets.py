"""Channels from CSV files."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import repeatlab as rl


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "copies,probability\n0,0.1\n1,0.7\n2,0.2\n",
        "Mesure d'été\r\n\r\nr;p\r\n0;0,1\r\n;\r\n2;0,2\r\n1;0,7\r\n",
        "0.1\n0.7\n0.2",
        "0,1\n0,7\n0,2\n",
        "0.1,0.7,0.2",
        "note,Probability,Copies\nlost,0.1,0\n,0.7,1\ndoubled,0.2,2",
        "0,1;0,7;0,2",
        "sep=\t\nprobability\tcopies\n10%\t0\n70 %\t1\n20%\t2",
        ',"0","0,1"\r,"1","0,7"\r,"2","0,2"',
    ],
)
def test_distributions_as_spreadsheets_save_them(text, encoding, tmp_path):
    (tmp_path / "c.csv").write_bytes(text.encode(encoding))
    assert rl.read_channel(tmp_path / "c.csv").pmf == pytest.approx([0.1, 0.7, 0.2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0.1\n1,x", "line 2: 'x'"),
        ("0;0,1\n1;0,7", "sum to 1"),
        ("0,0.5\n0,0.5", "listed twice"),
        ("", "no numbers"),
        ("0.5\n#DIV/0!\n0.5", "line 2: '#DIV/0!'"),
        ("0,0\n1,0\n2,1\n3,0,0", "line 4"),
    ],
)
def test_bad_distributions_name_the_cause(text, cause, tmp_path):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        rl.read_channel(tmp_path / "c.csv")


@given(st.text('0123.,;\n\t"%e-x', max_size=30))
def test_any_text_is_a_distribution_or_an_error(tmp_path_factory, text):
    (path := tmp_path_factory.mktemp("csv") / "c.csv").write_text(text)
    with suppress(ValueError):
        assert rl.read_channel(path).pmf.sum() == pytest.approx(1)
