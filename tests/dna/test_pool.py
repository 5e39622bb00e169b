"""Files in pools of strands: the code, its designer, its file and its commands."""

import json
import subprocess
import sys

import numpy as np
import pytest
from dna_helpers import random_strands
from helpers import ROOT
from scipy.stats import binom

import repeatlab as rl
from repeatlab import dna
from repeatlab.cli import run
from repeatlab.codes.evidence import Evidence
from repeatlab.dna.consensus import Consensus
from repeatlab.dna.designer import tree_code
from repeatlab.dna.inner import Reading, read_strand
from repeatlab.dna.letters import to_letters, to_text

STORED = ROOT / "tests/fixtures/dna1"
TEXT = b"Stored by format version "


@pytest.fixture(scope="module")
def code():
    """A saved design for the request in the first test."""
    return dna.load_code(STORED / "simple.json")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clean(strands):
    return [[strand] * 3 for strand in strands]


@pytest.mark.slow
def test_a_design_meets_its_target_on_fresh_files(rng):
    code = dna.design("ids:0.01,0.01,0.01", 300, length=70, reads={3: 0.5, 6: 0.5}, dropout=0.1, failure=0.1, seconds=0)
    lost = 0
    for _ in range(60):
        data = rng.bytes(300)
        clusters = code.channel.transmit(code.encode(data), rng, reads={3: 0.5, 6: 0.5}, dropout=0.1)
        decoded = code.decode([clusters[i] for i in rng.permutation(len(clusters))])
        assert decoded.data in (None, data)
        lost += not decoded.ok
    assert binom.sf(lost - 1, 60, 0.1) > 0.01
    assert code.rate == 2400 / (70 * len(code.encode(b""))) > 1.3
    assert (code.evidence.method, code.evidence.frames) == ("extrapolated", 1)


@pytest.mark.parametrize("data", [b"", b"\0", b"\x80", b"\0" * 300, b"\xff" * 299], ids=len)
def test_any_file_round_trips_and_looks_random(code, data):
    strands = code.encode(data)
    assert code.decode(clean(strands)).data == data
    assert all(abs("".join(strands).count(letter) / (70 * len(strands)) - 0.25) < 0.04 for letter in "ACGT")


def test_missing_doubled_and_foreign_clusters_and_many_reads(code, rng):
    strands = code.encode(b"mine")
    parity = code.parts.outer.parity
    clusters = code.channel.transmit(strands[parity:], rng, reads=100)
    assert code.decode([*clusters, *clusters[::2], [], ["ACGT"]]).data == b"mine"
    result = code.decode(clusters[1:])
    assert not result and result.data is None and f"{parity + 1} of a block's" in result.report
    foreign = clean(random_strands(2, 70, rng)) + [[read] for read in random_strands(30, 70, rng)]
    assert code.decode(foreign + clean(strands)).data == b"mine"


def test_any_erasures_and_wrong_strands_within_the_parity_are_repaired(code, rng):
    """The designer counts on this: an erasure costs 1, and a wrong strand at most 2, whichever index it claims."""
    strands = code.encode(b"mine")
    other = code.encode(b"other")
    parity = code.parts.outer.parity
    for _ in range(100):
        wrong = rng.integers(0, parity // 2 + 1)
        readings = [Reading(to_letters(strands[i]), 0.999) for i in rng.permutation(code.strands)[parity - wrong :]]
        readings += [Reading(to_letters(other[i]), rng.choice([0.995, 1.0])) for i in rng.choice(code.strands, wrong)]
        assert code._assemble(readings).data == b"mine"


def test_a_wrong_file_is_never_returned(code, rng):
    mine, other = code.encode(b"mine"), code.encode(b"other")
    for cut in range(0, code.strands + 1, 3):
        assert code.decode(clean(mine[:cut] + other[cut:])).data in (None, b"mine", b"other")
    # With all its parity spent on erasures, the outer code accepts anything, and only the hash can object.
    parity = code.parts.outer.parity
    result = code.decode(clean(mine[parity:-1] + other[-1:]))
    assert not result.ok and "hash" in result.reason
    assert not code.decode([]).ok
    assert "is the length right" in code.decode([[strand * 2] for strand in mine]).reason


def test_the_tree_code_repairs_one_read_and_knows_when_it_has_not(rng):
    channel = dna.channel("ids:0.02,0.02,0.02")
    inner = tree_code(60, 40, seed=3)
    consensus = Consensus(channel, 60)
    outcomes = []
    for _ in range(200):
        word = rng.integers(0, 2, inner.word_bits, dtype=np.uint8)
        reading = read_strand(consensus, inner.layout, channel.transmit(to_text(inner.encode(word)), rng, reads=1))
        outcomes.append((np.array_equal(inner.word_of(reading.strand), word), reading.confidence))
    right, confidence = np.array(outcomes).T
    assert right.mean() > 0.6
    assert abs((right - confidence).sum()) < 3 * np.sqrt((confidence * (1 - confidence)).sum()) + 1


def test_a_rejected_code_is_replaced_by_a_safer_one(monkeypatch):
    tried = []

    def rejects_twice(self, design, attempt):
        tried.append(design.outer.parity)
        return attempt == 2, Evidence()

    monkeypatch.setattr("repeatlab.dna.designer._Designer._test", rejects_twice)
    monkeypatch.setattr("repeatlab.dna.designer.SIZING", 20_000)
    monkeypatch.setattr("repeatlab.dna.designer.MOST_SCOUTING", 2_000)
    dna.design("ids:0,0,0", 50, length=40, reads=1, failure=0.3)
    assert tried[0] < tried[1] < tried[2]


def test_a_stored_code_keeps_its_strands_and_reads_its_pool():
    stored = dna.load_code(STORED / "code.json.gz")
    assert stored.encode(TEXT) == dna.read_strands(STORED / "strands.txt")
    assert stored.decode(dna.read_clusters(STORED / "reads.txt")).data == TEXT
    assert stored.channel.rates["deletion"] == pytest.approx(0.0208924, abs=1e-6)
    assert stored.evidence.method == "tested"


def test_a_code_file_survives_reformatting_and_is_refused_if_edited(code, tmp_path):
    code.save("code.json")
    content = json.loads((tmp_path / "code.json").read_text())
    (tmp_path / "code.json").write_text(json.dumps(content, indent=2, sort_keys=True).replace(" 0.0,", " 0,"))
    assert dna.load_code("code.json") == code and dna.load_code("code.json").evidence == code.evidence
    content["design"]["seed"] = 1
    (tmp_path / "edited.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="checksum"):
        dna.load_code("edited.json")
    for load in (rl.load_code, dna.channel):
        with pytest.raises(ValueError, match="has 'repeatlab-dna-code'"):
            load("code.json")


def test_codes_and_channels_key_the_counts_of_a_sweep(code):
    def lost(rng, trials, code, channel):
        return {"lost": sum(not code.decode(channel.transmit(code.encode(b""), rng, reads=6)) for _ in range(trials))}

    channels = [code.channel, dna.channel("ids:0.2,0.2,0.2")]
    for _ in range(2):
        table = rl.sweep(lost, {"code": [code], "channel": channels}, 1, store="counts.csv", workers=1)
        assert table.lost.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"message_bytes": 0}, "message_bytes must be at least 1"),
        ({"reads": 0}, "no strand is ever read"),
        ({"dropout": 1.5}, "dropout must be"),
        ({"failure": 0}, "failure must be"),
        ({"length": 4, "message_bytes": 10_000}, "too short for their indices"),
    ],
)
def test_a_bad_request_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        dna.design(**{"channel": "ids:0.01,0.01,0.01", "message_bytes": 10} | options)


@pytest.mark.slow
def test_the_commands(code, tmp_path, capsys):
    code.save("code.json")
    (tmp_path / "photo").write_bytes(b"\x89PNG\r\n\0")
    for line in (
        "encode code.json photo -o strands.fasta",
        "decode code.json strands.fasta -o clean",
        "transmit ids:0.01,0.01,0.01 strands.fasta --reads 8 --dropout 0.05 --seed 1 -o reads.fasta.gz",
        "fit strands.fasta reads.fasta.gz --classes 1 -o channel.json",
        "reconstruct reads.fasta.gz --length 70 --channel channel.json -o found.csv",
        "reconstruct reads.fasta.gz --length 70 --channel channel.json -o found.fasta",
        "decode code.json reads.fasta.gz -o copy --json",
    ):
        assert run(["dna", *line.split()]) == 0, capsys.readouterr().err
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["bytes"] == 7
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "clean").read_bytes() == b"\x89PNG\r\n\0"
    found = dna.read_strands("found.csv", labels=True)
    assert found == dna.read_strands("found.fasta", labels=True)
    assert found.items() < dna.read_strands("strands.fasta", labels=True).items()  # some were dropped

    (tmp_path / "big").write_bytes(bytes(301))
    (tmp_path / "few.txt").write_text("===\n" + "ACGT" * 17)
    for line, status in {
        "encode code.json big -o big.fasta": 2,
        "encode code.json photo -o strands.csv": 2,
        "decode code.json few.txt -o nothing": 1,
        "decode code.json reads.fasta.gz -o copy": 2,  # it exists
    }.items():
        assert run(["dna", *line.split()]) == status
    assert not (tmp_path / "big.fasta").exists() and not (tmp_path / "nothing").exists()

    command = [sys.executable, "-m", "repeatlab", "dna", "decode", "code.json", "-", "-o", "-"]
    piped = subprocess.run(command, input=(tmp_path / "reads.fasta.gz").read_bytes(), capture_output=True)
    assert piped.stdout == b"\x89PNG\r\n\0"
