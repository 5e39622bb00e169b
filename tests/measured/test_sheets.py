"""Channels from CSV files."""

from contextlib import suppress

import pandas as pd
import pytest
from helpers import INPUTS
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
        "Probability\n0,1\n0,7\n0,2\n",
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
        ("copies,count\n0,0\n1,0\n2,1\n3,0,0", "line 5"),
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


IDS = "ids:0.002,0.005,0.003"
RATES = "insertion,0.2\ndeletion,0.5\nsubstitution,0.3"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("percent_total_one.csv", IDS),
        ("rate_and_note.csv", "ids:0.01,0.03,0"),
        ("error_rate_header.csv", "ids:0.01,0.03,0"),
        ("table_by_pandas.json", "repeat:0.1,0.9"),
    ],
)
def test_units_labels_and_notes_in_sample_files(name, text):
    assert rl.read_channel(INPUTS / name).text == text


@pytest.mark.filterwarnings("ignore:the numbers in column")
@pytest.mark.parametrize(
    ("content", "text"),
    [
        *((f"event,{heading}\n{RATES}", IDS) for heading in ("%", "Rate (%)", "percent")),
        (f"Error rates in %\nevent,rate [%]\n{RATES}", IDS),
        ("event;rate\nins;0,2%\ndel;0,5 %\nsub;0,3%", IDS),
        ("event,rate\ninsertion,0\ndeletion,10%", "ids:0,0.1,0"),
        ("# reads per sample: 50\nevent,rate\ndeletion,0.1", "deletion:0.1"),
        ("Rate of each event\nevent,rate\ndeletion,0.1", "deletion:0.1"),
        ("Run of 12/2024, with 95% coverage\nevent,rate\ndeletion,0.1", "deletion:0.1"),
        ("note,event,rate\nrun A,insertion,0.01\nrun B,deletion,0.03", "ids:0.01,0.03,0"),
        ("# probability copies\n0.9 1\n0.1 0", "repeat:0.1,0.9"),
        ("#copies,count\n1,9\n0,1", "repeat:0.1,0.9"),
        ("copies,probability\n0,0.1\n# 2,0.3\n1,0.9\nMeasured on the second day", "repeat:0.1,0.9"),
    ],
)
def test_every_unit_and_label_is_accounted_for(content, text, tmp_path):
    (tmp_path / "c.csv").write_text(content, encoding="utf-8")
    assert rl.read_channel(tmp_path / "c.csv").text == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *(
            (f"{header}deletion,{cell}\ninsertion,0.01", f"line {1 + bool(header)}")
            for cell in ("0.03 \u00b1 0.002", "", "n/a", "<0.001", "1/30", "see text")
            for header in ("", "event,rate\n")
        ),
        *(
            (f"event,{heading}\n{RATES}", "none of the columns")
            for heading in ("rate_pc", "rate per kb", "rate (x10^-3)", "Rate [\u2030]", "log10 rate", "run 1,run 2")
        ),
        *(
            (f"{note}\nevent,rate\n{RATES}", "line 1: .* unit")
            for note in ("Error rates in %", "# in percent", "Rates,(%)", "Errors per read", "# 1e-3", "Rates x 100")
        ),
        (f"event,rate\n{RATES}\n\nAll rates are in percent", "line 6: .* unit"),
        ("event rate per kb\ndeletion 0.1", "no row has a cell under 'per'"),
        ("event,percent\npoisson,1", "not a percentage"),
        ("event,rate,unit\ndeletion,0.5,furlongs", "unit"),
        ("event,rate,note\ndeletion,0.1,in ppm", "ppm"),
        ("event,rate\ninsertion,0.5%\ndeletion,0.2\nsubstitution,0.1%", "line 3: '0.2' has no unit"),
        ("event,count\ndeletion,1\ninsertion,0", "counts errors"),
        ("# kept,deleted\n0.9,0.1", "line 1: .* may label"),
        ("# 1 0\n0.9 0.1", "line 1: .* may label"),
        ("kept\n0.9\n0.1", "line 1"),
        ("substitution: 0.02\nevent,rate\ndeletion,0.1", "line"),
        ("event,rate\ninsertion,0.01\nsubstitution 0.03", "line 3"),
        ("event,rate\ninsertion,0.01\nsubstitution not measured", "line 3"),
        ("event,rate,share\ninsertion,0.01,25%\ndeletion,0.03,70%", "different channels"),
        ('"","probability"\n"1",0.1\n"2",0.9', "row numbers"),
    ],
)
def test_a_refusal_names_the_cause_and_a_form_that_works(content, cause, tmp_path):
    (tmp_path / "c.csv").write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=f"{cause}.*copies,probability"):
        rl.read_channel(tmp_path / "c.csv")


def test_a_column_of_deviations_is_not_taken_for_the_rates():
    with pytest.warns(UserWarning, match="'sd'"):
        assert rl.read_channel(INPUTS / "rate_and_sd.csv").text == "ids:0.01,0.03,0"


def test_frames_series_and_json_follow_the_same_rules(tmp_path):
    frame = pd.DataFrame({"event": ["insertion", "deletion", "substitution"], "percent": [0.2, 0.5, 0.3]})
    series = frame.set_index("event").percent
    for form in (frame, series, series.to_frame(), frame.to_dict(), frame.to_dict("list"), frame.to_dict("records")):
        assert rl.channel(form).text == IDS
    for orient in ("columns", "records", "split", "index"):
        (tmp_path / "c.json").write_text(frame.to_json(orient=orient))
        assert rl.channel(tmp_path / "c.json").text == IDS
    with pytest.raises(ValueError, match="'per kb' may state a unit"):
        rl.channel(series.rename("per kb"))
    with pytest.raises(ValueError, match="row 1: 'nan'"):
        rl.channel(frame.assign(percent=[None, 0.5, 0.3]))
    with pytest.raises(ValueError, match="row 2: 'None'"):
        rl.channel(INPUTS / "null_rate.json")


@given(st.permutations(range(3)), st.sampled_from([("rate", 1), ("%", 100)]), st.data())
def test_any_layout_of_named_rates_gives_the_same_channel(tmp_path_factory, order, unit, data):
    rates = [data.draw(st.integers(1, 400)) / 10_000 for _ in range(3)]
    rows = [(["insertion", "deletion", "substitution"][i], f"{rates[i] * unit[1]:g}") for i in order]
    separator, comment = data.draw(st.sampled_from(",;\t")), data.draw(st.sampled_from(["", "# "]))
    layouts = [[("event", unit[0]), *rows], [(unit[0], "event"), *(row[::-1] for row in rows)]]
    for layout in layouts:
        (path := tmp_path_factory.mktemp("csv") / "c.csv").write_text(comment + "\n".join(map(separator.join, layout)))
        found = rl.read_channel(path)
        assert [found.insert, found.delete, found.flip] == pytest.approx(rates)
