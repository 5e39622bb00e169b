"""From a sequencer's own file: primers, clusters, and pools."""

import gzip
import json
from collections import Counter

import numpy as np
import pytest
from dna_helpers import random_strands
from helpers import ROOT

from repeatlab import dna
from repeatlab.cli import run
from repeatlab.codes.evidence import UNKNOWN
from repeatlab.codes.outer_parts import OuterReedSolomon
from repeatlab.dna.code import Design
from repeatlab.dna.designer import tree_code
from repeatlab.dna.letters import turned
from repeatlab.dna.pools import Pool
from repeatlab.dna.primers import Primers

PRIMERS = FRONT, BACK = "ATAATTGGCTCCTGCTTGCA", "AATGTAGGCGGAAAGTGCAA"
CLEAN, NOISY = "ids:0.0001,0.0005,0.001", "ids:0.017,0.02,0.022"
STORED = ROOT / "tests/fixtures/dna2"
TEXT = b"Stored with primers"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raw_run(strands, channel, reads, rng, primers=PRIMERS):
    front, back = primers
    return dna.channel(channel).transmit([front + strand + back for strand in strands], rng, reads=reads, raw=True)


def write_fastq(path, reads, qualities=None):
    qualities = qualities or ["I" * len(read) for read in reads]
    records = (f"@M01:7:FC:1:1101:{n}:9 1:N:0:AC\n{read}\n+\n{qualities[n]}\n" for n, read in enumerate(reads))
    with gzip.open(path, "wt") as file:
        file.writelines(records)


def test_primers_are_cut_despite_adapters_errors_and_a_lost_end(rng):
    (strand,) = random_strands(1, 50, rng)
    damaged = FRONT[:5] + FRONT[6:11] + "A" + FRONT[11:]
    for front, back in (FRONT, BACK), ("GGCATC" + damaged, BACK + "TTAG"), (FRONT[9:], BACK[:11]):
        for read in front + strand + back, turned(front + strand + back):
            assert Primers(*PRIMERS).cut(read).letters == strand
    assert not any(map(Primers(*PRIMERS).cut, ["", "N" * 90, FRONT + strand, strand + BACK, strand]))


@pytest.mark.parametrize("primers", [PRIMERS, None])
def test_noisy_reads_find_their_own_strands_in_any_order(primers, rng):
    front, back = primers or ("", "")
    clusters = dna.channel(NOISY).transmit([front + one + back for one in random_strands(200, 110, rng)], rng, reads=6)
    reads = [turned(read) if rng.random() < 0.5 else read for cluster in clusters for read in cluster]
    found = dna.cluster(reads, 110, primers)
    assert found == dna.cluster(list(rng.permutation(reads)), 110, primers)
    assert found.oriented == bool(primers) and ("unknown" in found.report) == (not primers)
    assert sum(map(len, found)) + sum(found.left_out.values()) == 1200
    whole = ["|".join(cluster + [turned(read) for read in cluster] * (not primers)) for cluster in clusters]
    own = [next((text for text in whole if cluster[0] in text), "") for cluster in found]
    assert (
        sum(
            len(cluster) == 6 and all(read in text for read in cluster)
            for cluster, text in zip(found, own, strict=True)
        )
        > 190
    )


def test_without_primers_reads_in_one_direction_keep_it(rng):
    strands = random_strands(30, 60, rng)
    assert sorted(dna.cluster(strands * 3, 60)) == sorted([strand] * 3 for strand in strands)
    half = strands[0][:30]
    assert dna.cluster([half + turned(half)] * 2, 60) == [[half + turned(half)] * 2]
    assert not dna.cluster([FRONT + half + turned(FRONT)], 30, (FRONT, turned(FRONT))).oriented


def test_junk_cut_reads_and_other_pools_are_counted_and_chimeras_join_nothing(rng):
    strands = random_strands(100, 100, rng)
    cuts = rng.integers(20, 80, 99)
    chimeras = [FRONT + a[:cut] + b[cut:] + BACK for a, b, cut in zip(strands, strands[1:], cuts, strict=False)]
    others = raw_run(random_strands(50, 100, rng), CLEAN, 2, rng, (FRONT, "CCGATTACGCTAGGCTTACG"))
    cut_short = [FRONT + strand[:60] for strand in strands[:7]]
    odd = [FRONT + strands[0] * 2 + BACK, FRONT + "N" * 100 + BACK]
    found = dna.cluster(raw_run(strands, CLEAN, 5, rng) + chimeras + others + cut_short + odd, 100, PRIMERS)
    assert found.left_out == {"without both primers": 107, "of a wrong length": 1, "mostly of N": 1}
    assert {Counter(cluster).most_common(1)[0][0] for cluster in found} >= set(strands)


@pytest.mark.parametrize(("channel", "least"), [(CLEAN, 198), ("ids:0.005,0.005,0.005", 190)])
@pytest.mark.parametrize("bodies", [1, 100])
def test_strands_that_differ_only_in_their_index_are_kept_apart(channel, least, bodies, rng):
    shared = random_strands(bodies, 90, rng)
    indices = (np.base_repr(number, 4).zfill(8).translate(str.maketrans("0123", "ACGT")) for number in range(200))
    strands = [index + shared[number * bodies // 200] for number, index in enumerate(indices)]
    found = dna.reconstruct(dna.cluster(raw_run(strands, channel, 8, rng), 98, PRIMERS), 98, channel)
    assert len({one.strand for one in found} & set(strands)) >= least


def test_copies_of_one_faulty_molecule_do_not_become_a_strand(rng):
    strands = random_strands(50, 80, rng)
    faulty = strands[0][:40] + turned(strands[0][40]) + strands[0][41:]
    assert len(dna.cluster(strands * 5 + [faulty] * 4, 80)) == 50


def test_a_deep_strand_is_not_split_by_its_own_noise():
    channel = dna.channel("ids:0.01,0.01,0.01")
    for seed in range(8):
        rng = np.random.default_rng(seed)
        start, end = random_strands(2, 43, rng)
        assert len(dna.cluster(channel.transmit(start + "A" * 7 + "C" * 7 + end, rng, reads=1000), 100)) == 1


def test_an_error_in_a_sparse_index_makes_no_strand(rng):
    (body,) = random_strands(1, 88, rng)
    strands = [index + body for index in random_strands(200, 12, rng)]
    assert 198 <= len(dna.cluster(raw_run(strands, "ids:0.002,0.002,0.002", 6, rng), 100, PRIMERS)) < 215


def test_a_low_quality_breaks_the_tie_between_two_reads(rng):
    strands = random_strands(20, 60, rng)
    wrong = [turned(FRONT + strand[:30] + turned(strand[30]) + strand[31:] + BACK) for strand in strands]
    qualities = ["I" * 100] * 20 + ["I" * 49 + "-" + "I" * 50] * 20
    write_fastq("run.fastq.gz", [FRONT + strand + BACK for strand in strands] + wrong, qualities)
    found = dna.reconstruct(dna.cluster("run.fastq.gz", 60, PRIMERS), 60, CLEAN)
    assert {one.strand for one in found} == set(strands)


@pytest.mark.parametrize(
    ("length", "primers", "cause"),
    [
        (60, (FRONT, turned(BACK)), f"they have {FRONT} and then {BACK}"),
        (60, (turned(FRONT), turned(BACK)), f"or reversed, {FRONT} and then {BACK}"),
        (60, (FRONT, "ACGTNACGTACG"), "degenerate"),
        (60, (BACK, FRONT), f"they have {FRONT} and then {BACK}"),
        (60, (FRONT, "CCGATTACGCTAGGCTTACG"), "only the front one"),
        (60, ("GGTACCGATCAGTTCAGACT", "CCGATTACGCTAGGCTTACG"), "neither is there"),
        (100, PRIMERS, "median of 60 letters between the primers"),
        (60, None, "median of 100 letters.*If they have primers"),
        (60, FRONT, "must be a pair"),
        (60, (FRONT, "ACG"), "from 10 to 200 letters"),
        (60, (FRONT, "ACGTXACGTACG"), "the back primer must hold only"),
    ],
)
def test_a_fault_is_named(length, primers, cause, rng):
    with pytest.raises(ValueError, match=cause):
        dna.cluster(raw_run(random_strands(300, 60, rng), CLEAN, 3, rng), length, primers)


def test_no_reads_and_unmerged_pairs_are_named(rng):
    with pytest.raises(ValueError, match="holds no reads"):
        dna.cluster([], 60)
    with pytest.raises(ValueError, match="are paired reads merged"):
        dna.cluster([read[:70] for read in raw_run(random_strands(30, 60, rng), CLEAN, 3, rng)], 60, PRIMERS)


def test_a_stored_code_with_primers_finds_its_file_among_other_pools(rng):
    code = dna.load_code(STORED / "code.json")
    pool = code.encode(TEXT)
    assert pool == (STORED / "strands.txt").read_text().split() and code.primers == PRIMERS
    assert all(one.startswith(FRONT) and one.endswith(BACK) and len(one) == code.length + 40 for one in pool)
    others = random_strands(200, code.length + 40, rng)
    reads = code.channel.transmit(pool + others, rng, reads=6, raw=True)
    write_fastq("run.fastq.gz", reads)
    clusters = code.channel.transmit(pool, rng, reads=6)
    trimmed = dna.cluster(reads, code.length, PRIMERS)
    for given in reads, iter(reads), "run.fastq.gz", clusters, trimmed, list(trimmed):
        assert code.decode(given).data == TEXT
    twice = code.channel.transmit(pool + code.encode(b"another file"), rng, reads=6, raw=True)
    assert "another file's pool" in code.decode(twice).reason and "no usable read" in code.decode([]).reason
    lost = code.decode(others)
    assert lost.data is None and "lack the primers" in lost.reason


@pytest.mark.parametrize("checks", [0, 2, 12])
def test_without_primers_both_directions_are_tried(checks, rng):
    outer = OuterReedSolomon(2 * 3, (80 - 8 - checks) // 6, 60, 8)
    inner = tree_code(40, 80 - 8 - 6 * outer.columns, 0)
    code = dna.Code(dna.channel(CLEAN), Design(300, 64, 8, 0, 0.1, (0, 1), 0.5, inner, outer), UNKNOWN)
    data = rng.bytes(300)
    assert code.decode(code.channel.transmit(code.encode(data), rng, reads=4, raw=True)).data == data
    assert json.loads(code._file())["version"] == 1 and b"primers" not in code._file()


def test_a_pool_reports_its_runs_and_its_share_of_g_and_c():
    pool = Pool(["AAAAAC", "GGCCTA"])
    assert pool.longest_run == 5 and pool.gc_range == (1 / 6, 4 / 6)


@pytest.mark.slow
def test_a_design_counts_the_reads_that_lose_their_primers():
    """Primers of ten letters are often spoiled, so the same reads need more parity than they do in clusters."""
    request = {"channel": "ids:0.02,0.02,0.02", "message_bytes": 150, "length": 40, "reads": 3, "failure": 0.1}
    primed = dna.design(**request, primers=(FRONT[:10], BACK[:10]))
    assert primed.strands > dna.design(**request).strands and primed.evidence.method == "tested"


def test_the_commands_take_a_raw_run(rng, capsys, tmp_path):
    (tmp_path / "text").write_bytes(TEXT)
    code = str(STORED / "code.json")
    assert run(["dna", "encode", code, "text", "-o", "strands.fasta"]) == 0
    assert "longest run of one letter" in "".join(capsys.readouterr())
    assert run(["dna", "transmit", CLEAN, "strands.fasta", "--reads", "6", "--raw", "--seed", "1", "-o", "run.fa"]) == 0
    assert run(["dna", "decode", code, "run.fa", "-o", "copy"]) == 0 and (tmp_path / "copy").read_bytes() == TEXT
    assert "states no clusters" in "".join(capsys.readouterr())
    primed = ["--length", "60", "--primers", FRONT, BACK]
    assert run(["dna", "reconstruct", "run.fa", *primed, "--channel", CLEAN, "-o", "found.csv"]) == 0
    assert set(dna.read_strands("found.csv")) == {strand[20:-20] for strand in dna.read_strands("strands.fasta")}
    assert run(["dna", "reconstruct", "run.fa", "--length", "100", "--channel", CLEAN, "-o", "either.csv"]) == 0
    assert "reverse complement" in "".join(capsys.readouterr())


@pytest.mark.slow
@pytest.mark.parametrize("extra", [[], ["--primers", FRONT, BACK]])
def test_fit_pairs_a_raw_run_with_its_strands(extra, rng, tmp_path):
    strands = random_strands(60, 60, rng)
    (tmp_path / "strands.txt").write_text("\n".join(FRONT + strand + BACK for strand in strands))
    write_fastq("run.fastq.gz", raw_run(strands, "ids:0.005,0.03,0.005", 5, rng))
    assert run(["dna", "fit", "strands.txt", "run.fastq.gz", *extra, "-o", "channel.json"]) == 0
    assert dna.channel("channel.json").rates["deletion"] == pytest.approx(0.03, abs=0.008)
