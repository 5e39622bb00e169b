"""One channel in many forms, and inputs that could be misread."""

import gzip
import json
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS, UNEVEN
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import repeatlab as rl
from repeatlab._util.bits import as_bits, to_text
from repeatlab.cli import run
from repeatlab.lab.parameters import check


def forms(counts, order):
    """The distribution of these counts as Python objects, and as the contents of files."""
    pmf = (np.array(counts) / sum(counts)).tolist()
    labelled = {r: pmf[r] for r in order}
    frame = pd.DataFrame({"copies": range(len(pmf)), "probability": pmf})
    observed = pd.Series(np.repeat(range(len(counts)), counts))
    strings = [{bit * r: p for r, p in labelled.items()} for bit in "01"]
    objects = [
        *(pmf, tuple(pmf), np.array(pmf), np.array([pmf]), np.c_[pmf], labelled, Counter(observed), strings),
        *(pd.Series(pmf), pd.Series(labelled), observed.value_counts(), observed.value_counts(normalize=True)),
        *(frame, frame.iloc[order], frame[["probability", "copies"]], frame.set_index("copies"), pd.DataFrame(pmf)),
        *(observed.value_counts().reset_index(), stats.rv_discrete(values=(range(len(pmf)), pmf))),
    ]
    texts = [
        "repeat:" + ",".join(map(str, pmf)),
        json.dumps(pmf),
        json.dumps(labelled),
        str(labelled),
        json.dumps(strings),
    ]
    files = [
        *(frame.to_csv(), frame.iloc[order].to_csv(index=False), frame.to_csv(sep=";", decimal=",", index=False)),
        *(pd.Series(pmf).to_csv(), pd.Series(labelled).to_csv(), observed.value_counts().to_csv()),
        frame.to_csv(sep=" ", index=False, header=False),
    ]
    return pmf, objects + texts, files + texts


@pytest.mark.slow
@given(st.lists(st.integers(1, 40), min_size=2, max_size=5), st.randoms())
def test_every_form_gives_the_same_channel(tmp_path_factory, counts, random):
    pmf, objects, files = forms(counts, random.sample(range(len(counts)), len(counts)))
    path = tmp_path_factory.mktemp("forms") / "channel.csv"
    for form in objects:
        for found in (rl.channel(form), check("channel", form)):
            assert found.pmf == pytest.approx(pmf) and found == rl.channel(pmf) == rl.channel(found.text), form
    for text in files:
        path.write_text(text)
        assert rl.channel(path) == rl.read_channel(path) == check("channel", str(path)) == rl.channel(pmf), text


def test_the_command_line_takes_every_written_form(tmp_path, capsys):
    pmf, objects, files = forms([1, 7, 2], [2, 0, 1])
    (tmp_path / "x.bits").write_text("0110")
    for i, text in enumerate(files):
        (tmp_path / f"{i}.gz").write_bytes(gzip.compress(text.encode()))
    for form in [*(str(path) for path in tmp_path.glob("*.gz")), *(o for o in objects if isinstance(o, str))]:
        assert run(["transmit", form, str(tmp_path / "x.bits"), "-o", str(tmp_path / "y"), "--force", "--json"]) == 0
        assert rl.channel(json.loads(capsys.readouterr().out)["channel"]) == rl.channel(pmf)


def test_channels_are_equal_only_if_they_act_alike():
    assert rl.channel("poisson:1") == rl.channel(stats.poisson(1)) != rl.channel("poisson:1.00001")
    assert rl.channel("ids:0,0.1,0") == rl.channel("deletion:0.1") != rl.channel("ids:0,0.1,1e-17")
    assert rl.channel({"01": 1}, {"1": 1}) != rl.channel({"10": 1}, {"1": 1})
    thirds = rl.channel({"0": 1 / 3, "": 2 / 3}, {format(i, "03b"): 1 / 8 for i in range(8)})
    assert all(rl.channel(ch.text).spec == ch.spec for ch in (thirds, rl.channel(UNEVEN)))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("channel_counts.csv", "repeat:0.0812,0.7954,0.1021,0.0213"),
        ("channel_percent_header.csv", "repeat:0.1,0.7,0.2"),
        ("channel_spaces.txt", "repeat:0.1,0.7,0.2"),
        ("channel_two_mappings.json", "0 -> {'': 0.1, '0': 0.9}, 1 -> {'': 0.1, '1': 0.9}"),
    ],
)
def test_files_as_people_write_them(name, text):
    assert rl.channel(INPUTS / name).text == text


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("probability\n0\n0.8\n0.2", "repeat:0,0.8,0.2"),
        ("count\n10\n70\n20", "repeat:0.1,0.7,0.2"),
        ("0,1\n1,7\n2,2", "repeat:0.1,0.7,0.2"),
        ("copies,count,probability\n1,8,0.8\n2,2,0.2", "repeat:0,0.8,0.2"),
        ("deleted,0.1\nkept,0.7\ndoubled,0.2", "repeat:0.1,0.7,0.2"),
        ("copies;;count\n0;;500\n1;;1 500", "repeat:0.25,0.75"),
        ("copies,p\np1,0.9\np0,0.1", "repeat:0.1,0.9"),
        ('"","copies","probability"\n"1",0,0.1\n"2",1,0.9', "repeat:0.1,0.9"),
        ('"copies" "probability"\n"1" 0 0.1\n"2" 1 0.9', "repeat:0.1,0.9"),
    ],
)
def test_labels_are_honoured(content, text, tmp_path):
    (tmp_path / "c.csv").write_text(content)
    assert rl.read_channel(tmp_path / "c.csv").text == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        *((f"probability\n{cell}\n0.9\n0.1", "line 2") for cell in ("NA", "-", "<0.001", "tiny", '""', "")),
        ("NA\n0.9\n0.1", "line 1"),
        ("copies,count\n0,812\n1,7.000", "line 3.*thousands"),
        ("NA,0.9,0.1", "line 1"),
        (",0.9,0.1", "cell is empty"),
        ("0.9\n\n0.05\n0.05", "line 2: it holds no value"),
        ("p1,p0\n0.9,0.1", "line 1"),
        ("deletion,insertion,substitution\n0.01,0.01,0.98", "line 1"),
        ("copies,0,1\ncount,10,90", "line 1"),
        ("Kopien;Anzahl\n0;1\n1;7\n2;2", "Kopien"),
        ("n,probability\n1,0.8\n2,0.2", "'n' is named neither"),
        ("copies,probability\n0,0,1\n1,0,9", "line 2: it has 3 cell"),
        ("copies,event,probability\n0,deleted,0.1\n1,kept,0.9", "ambiguous"),
        ((INPUTS / "channel_wrong_line.csv").read_text(), "line 2"),
        ((INPUTS / "channel_pandas_header_0.csv").read_text(), "ambiguous.*header"),
        ("red,green,blue\n0.1,0.7,0.2", "red"),
        ("copies,cumulative count\n0,1\n1,8\n2,10", "cumulative"),
        ("copies,count,probability\n0,1,0.5\n1,3,0.5", "different channels"),
        (",copies\n0,1\n1,1\n2,0\n3,2", "header"),
        ("0,1\n10,90", "between 0 and 1"),
        ('{"0": 0.5, "1": 0.5, "1": 0.5}', "twice"),
    ],
)
def test_what_cannot_be_honoured_is_named(content, cause, tmp_path):
    (tmp_path / "c.csv").write_text(content)
    with pytest.raises(ValueError, match=cause):
        rl.read_channel(tmp_path / "c.csv")


def test_rounding_and_unused_numbers_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="sum to 0.999"):
        assert rl.channel(INPUTS / "channel_rounded.csv").pmf[0] == pytest.approx(0.081 / 0.999)
    with pytest.warns(UserWarning, match="'year'"):
        rl.channel(pd.DataFrame({"copies": [0, 1], "probability": [0.1, 0.9], "year": [2020, 2020]}))
    with warnings.catch_warnings(action="error"):
        rl.channel([0.1, 0.2, 0.7])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("deletion", 0.1), "deletion:0.1"),
        ((np.ma.array([0.1, 0.9], mask=[1, 0]),), "masked"),
        ((pd.Series([1, 1, 0, 2]),), "between 0 and 1"),
        ((pd.Series([0.1, 0.9], ["a", "b"]),), "'a'"),
        ((pd.Series([0.5, 0.5], [1, 1]),), "twice"),
        ((np.full((3, 3), 1 / 9),), r"shape \(3, 3\)"),
        (({"0": 0.9, "": 0.1},), "two mappings"),
        (([0.101, 0.895],), "sum to 1"),
    ],
)
def test_objects_that_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        rl.channel(*arguments)


def test_bits_keep_their_shape_mask_and_order():
    for form in (
        "0 1\r\n1\n",
        [[0, 1, 1]],
        np.c_[[0, 1, 1]],
        pd.DataFrame([0, 1, 1]),
        pd.Series([0, 1, 1], dtype=object),
    ):
        assert to_text(as_bits(form)) == "011"
    for form, cause in [
        (np.ma.array([0, 1], mask=[0, 1]), "masked"),
        (pd.Series([0, 1, 1], [2, 1, 0]), "index"),
        ("0,,1", "position 2"),
        ({0: 1}, "flat sequence"),
        (b"0110", r"digits.*decode"),
        (b"hello", "encode_bytes"),
    ]:
        with pytest.raises(ValueError, match=cause):
            as_bits(form)


def test_sources_honour_labels_and_shapes():
    swapped = pd.DataFrame([[0.7, 0.3], [0.1, 0.9]], index=[1, 0], columns=[1, 0])
    for form in (
        [[0.9, 0.1], [0.3, 0.7]],
        {"1": 0.7, "0": 0.1},
        pd.Series([0.7, 0.1], [1, 0]),
        swapped,
        [[0.1], [0.7]],
    ):
        assert rl.MarkovSource(form).ones.tolist() == [0.1, 0.7]
    walk = [[0.9, 0.1, 0, 0], [0, 0, 0.8, 0.2], [0.7, 0.3, 0, 0], [0, 0, 0.6, 0.4]]
    assert rl.MarkovSource(walk).ones.tolist() == [0.1, 0.2, 0.3, 0.4]
    for form in ({3: 0.75, 1: 0.25}, pd.Series([3, 3, 1, 3]).value_counts(), pd.Series([0.25, 0, 0.75])):
        assert rl.RunSource(form).law.tolist() == [0.25, 0, 0.75]
    for build, form in [
        (rl.MarkovSource, np.full((4, 4), 0.25)),
        (rl.RunSource, np.full((2, 2), 0.25)),
        (rl.RunSource, {0: 1}),
    ]:
        with pytest.raises(ValueError, match=r"ones|law"):
            build(form)
