"""CIGAR strings, SAM and PAF. Each record here is written by hand from the formats' specifications."""

import gzip
import os
import re
import subprocess
import sys
import threading

import pytest
from helpers import INPUTS, ROOT
from hypothesis import given
from hypothesis import strategies as st

import repeatlab as rl
from repeatlab.measured.alignments import CIGAR

READ, BACKWARD = "3=1X2=2D4=1I2=", "2=1I4=2D2=1X3="
CS = "cs:Z::3*ag:2-ct:4+a:2"


def sam(cigar, *tags, flag=0, bases="*"):
    return "\t".join(["r", str(flag), "ref", "5", "60", cigar, "*", "0", "0", bases, "*", *tags])


def paf(*tags, strand="+", span=14):
    return "\t".join(["r", "20", "2", "15", strand, "ref", "99", "4", str(4 + span), "11", "15", "60", *tags])


@pytest.mark.parametrize(
    "record",
    [
        f"4H2S{READ}3S",
        "3=1X1=50N1=2D4=1P1I2=",
        sam(f"2S{READ}", bases="A" * 15),
        sam("6M2D4M1I2M", "NM:i:4", "MD:Z:3A2^CT6"),
        sam("6M2D4M1I2M", CS),
        sam("6M2D4M1I2M", "cs:Z:=ACG*ag=TT-ct=ACGT+a=GG"),
        sam(BACKWARD, flag=16),
        sam("2M1I4M2D6M", "MD:Z:6^AG2T3", flag=16 | 1024),
        paf("tp:A:P", f"cg:Z:{READ}"),
        paf("cg:Z:6M2D4M1I2M", CS),
        paf(CS),
        paf(f"cg:Z:{BACKWARD}", strand="-"),
    ],
)
def test_every_way_to_write_one_read(record):
    found = rl.recorded_channel([record])
    assert found.error_trace.outcomes.tolist() == [0, 0, 0, 1, 0, 0, 2, 2, 0, 0, 0, 0, 0, 0]
    assert found.error_trace.inserted.tolist() == [0] * 12 + [1, 0] and found == rl.recorded_channel(READ)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_counts_each_read_once(pack, tmp_path):
    lines = ["@HD\tVN:1.6", sam("*", flag=4), sam(READ), sam("9M", flag=256), sam("5H9M", flag=2048), ""]
    (tmp_path / "reads").write_bytes(pack("\r\n".join(lines).encode()))
    found = rl.recorded_channel(tmp_path / "reads")
    assert found == rl.recorded_channel([READ]) == rl.channel(tmp_path / "reads")
    assert found.skipped == {"unmapped": 1, "secondary": 1, "supplementary": 1}
    assert rl.recorded_channel([paf(CS), paf("tp:A:S"), paf(strand="*")]).skipped == {"secondary": 1, "unmapped": 1}


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ("10M", "--eqx"),
        (sam("10M", "NM:i:0"), "--eqx"),
        (paf("tp:A:P"), "no cg or cs"),
        ("10=3", "not a CIGAR"),
        ("3=2S3=", "clips"),
        ("99999999999=", "must cover"),
        (sam("10M", "MD:Z:9"), "MD tag does not agree"),
        (sam("10M", "cs:Z::9"), "cs tag does not agree"),
        (sam("10=", bases="ACGT"), "4 bases"),
        (paf(CS, span=9), "span is 9"),
        ("r\t0\tref", "3 columns"),
    ],
)
def test_a_bad_record_is_reported_with_its_line(record, cause, tmp_path):
    (tmp_path / "reads.sam").write_text(f"@HD\tVN:1.6\n{sam(READ)}\n{record}\n")
    with pytest.raises(ValueError, match=f"reads.sam, line 3: .*{cause}"):
        rl.recorded_channel(tmp_path / "reads.sam")


def test_no_reads_and_a_cut_archive_are_refused(tmp_path):
    with pytest.raises(ValueError, match="no aligned read; 1 unmapped"):
        rl.recorded_channel([sam("*", flag=4)])
    (tmp_path / "cut.gz").write_bytes(gzip.compress(f"{READ}\n".encode() * 999)[:-9])
    with pytest.raises(ValueError, match=r"cut\.gz"):
        rl.recorded_channel(tmp_path / "cut.gz")


@pytest.mark.parametrize(
    ("name", "reads", "fitted", "skipped"),
    [
        ("split_read.sam", 2, "ids:0,0.005,0", {"supplementary": 1}),
        ("split_read.paf", 2, "ids:0,0.005,0", {"supplementary": 1}),
        ("hash_name.sam", 2, "ids:0,0.05,0", {}),
        ("clipped_away.sam", 2, "ids:0,0.01,0", {"empty": 1}),
        ("unmapped_stars.paf", 1, "ids:0,0,0", {"unmapped": 1}),
        ("cigars_by_pandas.csv", 2, "ids:0,0.0125,0.0126582", {}),
    ],
)
def test_sample_files_give_the_same_from_a_file_and_from_a_pipe(name, reads, fitted, skipped, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress((INPUTS / name).read_bytes())]).start()
    for found in (rl.channel(pipe), rl.channel(INPUTS / name), rl.recorded_channel(INPUTS / name)):
        assert (found.reads, found.fitted.text, found.skipped) == (reads, fitted, skipped)


@pytest.mark.parametrize("record", ["5I", "40S", "*", sam("*"), sam("50I"), sam("3S9N"), paf("cg:Z:9I", span=0)])
def test_a_record_that_covers_nothing_is_skipped_and_counted(record):
    found = rl.recorded_channel([READ, record])
    assert found == rl.recorded_channel([READ]) and found.skipped == {"empty": 1}


def test_names_may_look_like_comments_or_headers():
    records = [name + paf(CS)[1:] for name in ("#1", "@HD", "# a")] + ["# a comment", "@CO\tanother"]
    assert rl.recorded_channel(records).reads == 3


@pytest.mark.parametrize(
    "table",
    [
        f'"cigar"\n"{READ}"',
        f'"","CIGAR"\n"1","{READ}"',
        f"0\n{READ}",
        f"1\t{READ}",
        f'My run\n\nname;cigar;note\n#1;{READ};"good; 9="',
    ],
)
def test_a_column_of_cigar_strings(table, tmp_path):
    (tmp_path / "reads.csv").write_text(table)
    assert rl.channel(tmp_path / "reads.csv") == rl.recorded_channel([READ])


def test_a_command_says_what_it_read_from_standard_input(tmp_path):
    (tmp_path / "x.bits").write_text("0110")
    for name in ("-", "/dev/stdin"):
        command = [sys.executable, "-m", "repeatlab", "transmit", name, tmp_path / "x.bits", "-o", "-"]
        done = subprocess.run(command, input=(INPUTS / "clipped_away.sam").read_text(), capture_output=True, text=True)
        assert done.returncode == 0 and "on average ids:0,0.01,0; 1 empty left out" in done.stderr


@pytest.mark.parametrize(
    "table", [["qname,flag,cigar", f"r,256,{READ}"], [f"0\t{READ}", f"16\t{READ}"], [f"  3 {READ}"]]
)
def test_flags_and_counts_beside_cigar_strings_are_not_passed_over(table):
    with pytest.raises(ValueError, match=r"item [12]: .*flag"):
        rl.recorded_channel(table)


def test_mates_of_one_name_are_two_reads():
    found = rl.recorded_channel(INPUTS / "mates.paf")
    assert (found.reads, found.fitted.text, found.skipped) == (4, "ids:0,0,0.05", {})
    with pytest.raises(ValueError, match=r"item 2: .*no tp tag"):
        rl.recorded_channel([paf(CS), paf(CS)])


def test_a_cut_cigar_string_is_refused():
    with pytest.raises(ValueError, match="line 31: '20=1X7'"):
        rl.channel(INPUTS / "cut_a.cigar")


@given(st.text("019=XM?", max_size=16))
def test_the_pattern_of_a_cigar_string_is_the_plain_one(text):
    assert bool(CIGAR.fullmatch(text)) == bool(re.fullmatch(r"(\d{1,12}[MIDNSHP=X])+", text))


def test_no_pattern_is_possessive():
    """Python 3.11.2 matches those wrongly."""
    for path in (ROOT / "repeatlab").rglob("*.py"):
        for pattern in re.findall(r"""\brb?f?(["'])(.*?)\1""", path.read_text()):
            assert not re.search(r"[*+?}]\+|\(\?>", re.sub(r"\\.|\[.*?\]", "x", pattern[1])), (path, pattern)


def test_bam_gives_what_its_sam_does(tmp_path):
    """pysam 0.24 wrote reads.bam from reads.sam."""
    found, expected = rl.channel(INPUTS / "reads.bam"), rl.recorded_channel(INPUTS / "reads.sam")
    assert found == expected and found.reads == 4 and found.skipped == {"unmapped": 1, "secondary": 1}
    packed = (INPUTS / "reads.bam").read_bytes()
    for cut in (packed[:-28], packed[:-60], gzip.compress(gzip.decompress(packed)[:-5])):
        (tmp_path / "cut.bam").write_bytes(cut)
        with pytest.raises(ValueError, match=r"cut\.bam .*cut short"):
            rl.recorded_channel(tmp_path / "cut.bam")
