"""CIGAR strings, SAM and PAF. Each record here is written by hand from the formats' specifications."""

import gzip

import pytest

import repeatlab as rl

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
    assert found.tape.outcomes.tolist() == [0, 0, 0, 1, 0, 0, 2, 2, 0, 0, 0, 0, 0, 0]
    assert found.tape.inserted.tolist() == [0] * 12 + [1, 0] and found == rl.recorded_channel(READ)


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
        ("5I", "must cover"),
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
