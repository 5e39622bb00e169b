"""Files of strands and of clusters, as people and programs write them."""

import csv
import gzip
import json
import warnings

import pytest
from helpers import INPUTS
from hypothesis import given
from hypothesis import strategies as st

from repeatlab import dna
from repeatlab.cli import run
from repeatlab.dna.coverage import coverage
from repeatlab.dna.reconstruction import Reconstruction

CLUSTERS = [["ACGTAC", "ACNTA"], ["GGCATT"], ["TTAGC", "TTAGGC"]]
ROWS = [(index, read) for index, cluster in enumerate(CLUSTERS) for read in cluster]
SHUFFLED = [ROWS[i] for i in (3, 0, 2, 4, 1)]


def each(form, rows=SHUFFLED):
    return "".join(form.format(c=c, r=r, k=k, q="@" * len(r), a=r[:3], b=r[3:]) + "\n" for k, (c, r) in enumerate(rows))


FORMS = {
    "separators": "===\nACGTAC\nacnta\n===\nGGCAUU\n===\nTTAGC\nTTAGGC",
    "separators after": "ACGTAC\nACNTA\n=\n\nGGCATT\n=\nTTAGC\nTTAGGC\n=\n",
    "blank lines": "# reads\n\nACGTAC \nACRTA\n\n\nGGCATT\n\nTTAGC\nTTAGGC\n\n",
    "fasta": each(">{c}_{k}\n{r}"),
    "wrapped fasta": "; old comment\n" + each(">cluster_0{c}_read_{k} nanopore\n{a}\n{b}\n"),
    "tagged": each(">read{k};cluster={c};size=1\n{r}"),
    "tagged id": each(">{k} cluster_id: {c}\n{r}".replace(": ", ":")),
    "prefixed": each(">c{c}/{k}\n{r}"),
    "fastq": each("@strand{c}_{k}\n{r}\n+\n{q}"),
    "wrapped fastq": each("@{c}:{k}\n{a}\n{b}\n+{c}:{k}\n{q}\n"),
    "csv": "cluster,read\n" + each("{c},{r}"),
    "floats": "cluster,read\n" + each("{c}.0,{r}"),
    "sizes": each(">{c}_{k} cluster_size=2\n{r}"),
    "dotted labels": each(">r{k} cluster=1.{c}\n{r}", ROWS),
    "from R": '"cluster" "read"\n' + each('"{k}" {c} "{r}"') + '"9" 1 NA\n',
    "headless": each("{c}\t{r}"),
    "spaces": each("{c} {r}"),
    "after a read's name": each(">read{k}_cluster{c}\n{r}"),
    "beside references": "Cluster reads\ncluster_size,cluster,reference_sequence,read\n" + each("9,{c},GGGG,{r}"),
    "pandas": ",read_id,Cluster ID,Sequence,length\n" + each("{k},r{k},{c},{r},6"),
    "spreadsheet": 'Reads of run 3;\n;\n"Read";"ClusterNo"\n' + each('"{r}";{c}') + ";\n",
    "commented header": "# cluster\tread\n" + each("{c}\t{r}"),
    "named by strand": each("{c},{r}", [("ACGT" * 9 + "ACG"[c], r) for c, r in ROWS]),
}
SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "reads").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "reads"

    return write


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_clusters(form, file):
    for name, save in SAVED.items():
        assert dna.read_clusters(file(save(FORMS[form]))) == CLUSTERS, name


@pytest.mark.parametrize(
    "text",
    [
        "==\n==\nAC\n==\n",
        ">0_0\n>1_0\nAC\n>2_0\n",
        "0,\n1,AC\n2,\n",
        "cluster\tread\n0\t\n1\tAC\n2\t\n",
        "@0_0\n\n+\n\n@1_0\nAC\n+\nII\n@2_0\n\n+\n\n",
    ],
)
def test_empty_clusters_keep_their_places(text, file):
    assert dna.read_clusters(file(text)) == [[], ["AC"], []]


def test_labels_and_patterns(file):
    assert dna.read_clusters(file("b,AC\na,GT\nb,AA\n"), labels=True) == {"b": ["AC", "AA"], "a": ["GT"]}
    assert dna.read_clusters(file(">read1_10\nAC\n>read2_9\nGT\n"), pattern=r"_(\d+)$") == [["GT"], ["AC"]]
    for text in ("name,primer_sequence,sequence\no 1,CC,AC\no 2,CC,GT\n", ">o 1\nAC\n>o 2\nGT\n"):
        assert dna.read_strands(file(text), labels=True) == {"o 1": "AC", "o 2": "GT"}
    assert dna.read_clusters(file("")) == dna.read_strands(file("\n")) == []
    with pytest.raises(ValueError, match="one group"):
        dna.read_clusters(file(""), pattern="x")


@pytest.mark.parametrize(
    "text",
    [
        "acgt\n\nGGCA",
        ",0\n0,ACGT\n1,GGCA\n",
        ">a\nAC\nGT\n>b x\nGGCA\n",
        "strand\nACGT\nGGCA\n",
        "Strands\nACGT\nGGCA\n",
        '"sequence"\n"1" "ACGT"\n"2" "GGCA"\n',
        "name,sequence\nz,ACGT\na,GGCA\n",
        "9 ACGT\n1 GGCA\n",
    ],
)
def test_strands_keep_their_order(text, file):
    assert dna.read_strands(file(text)) == ["ACGT", "GGCA"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("===\nACGT\nAC*T\n", r"line 3: .*'\*' as letter 3"),
        (">0_0\nACGT\nAC5T\n", "line 1: .*'5' as letter 7"),
        ("cluster,read,sequence\n0,ACGT,ACGT\n", "line 1: .*'read' and 'sequence' are ambiguous"),
        ("cluster,read,read2\n0,ACGT,ACGT\n", "line 1: .*ambiguous"),
        ("cluster,strand,read1,read2\n0,ACGT,ACGT,ACGT\n", "line 1: .*one read in each row"),
        ("id,sequence\n0,ACGT\n", "line 1: .*'cluster,read'"),
        ("data\nACGT\n", "line 1: 'data' is neither"),
        ("tag\nACGTAC\n", "line 1: 'tag' may be a heading"),
        ("Tag\n\nACGTAC\n", "line 1: 'Tag' may be a heading"),
        ("nt\n===\nACGTAC\n", "line 1: 'nt' may be a heading"),
        ("tag,dna\n0,ACGT\n", "line 1: 'dna' is neither"),
        ('cluster,read\n"a,ACGT\nb,ACGT\n', "line 2: its quotes"),
        ("cluster,read\nM\xfcller,ACGT\n".encode("cp1252"), "line 2: .*save the file as UTF-8"),
        ((INPUTS / "second_damaged.fasta.bz2").read_bytes(), "damaged or cut short"),
        (gzip.compress(b"\n" * 2**24, mtime=0), "limit of 1048576 lines"),
        ("@HD\tVN:1.6\n", "line 1: .*SAM"),
        (">read_1\nACGT\n", "line 1: .*states no cluster"),
        ("@0_0\nACGT\n+\nIII\n@0_1\nAC\n+\nII\n", "line 1: .*damaged or cut short"),
        ("@0_0\nACGT\n+\nIIII\n@0_1\nAC\n", "line 5: .*cut short"),
        ("@0_0\nACGT\n+\nIIII\nACGT\n", "line 1: .*damaged"),
        ("0,ACXT\n1,ACGT\n", "line 1: .*'X'"),
        ("cluster,read\n0,ACGT\n,ACGT\n", "line 3: .*missing"),
        ("cluster,read\n0,ACGT\nNaN,ACGT\n", "line 3: .*missing"),
        ("cluster,read\n0,ACGT\n#REF!,ACGT\n", "line 3: .*missing"),
        ("cluster,read\n0,ACGT\n```\n", "line 3: it has 1 cell"),
        ("cluster,read\n0,failed\n", "line 2: .*'F'"),
        ("cluster,read\n0,ACGT\n1,ACGT,AC\n", "line 3: it has 3 cell"),
        ("cluster,read\n0,ACGT\n" + "ACGT" * 9, "line 3: it has 1 cell"),
        ("0,7,ACGT\n", "line 1: a table needs two columns"),
        ("read\nACGT\n", "line 1: .*'cluster,read'"),
        (gzip.compress(b"===\n" + b"ACGT\n" * 9999, mtime=0)[:-20], "damaged or cut short"),
        (b"PK\x03\x04\x14\0", "not text.*zip"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_record_is_reported_with_its_line(text, cause, file):
    with pytest.raises(ValueError, match=f"reads.*{cause}"):
        dna.read_clusters(file(text))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES", "MAX_LINE"])
def test_the_limits_are_stated(limit, file, monkeypatch):
    monkeypatch.setattr(f"repeatlab.dna.records.{limit}", 5)
    with pytest.raises(ValueError, match=r"the limit (of|is) 5\b"):
        dna.read_clusters(file("ACGTACGT\n" * 100))


@given(st.sampled_from(sorted(FORMS)), st.floats(0, 1), st.binary(max_size=2))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, form, where, patch):
    data = FORMS[form].encode()
    at = int(where * len(data))
    path = tmp_path_factory.mktemp("damaged") / "reads"
    path.write_bytes(data[:at] + patch + data[at + 1 :])
    try:
        assert all(set(read) <= set("ACGTN") for cluster in dna.read_clusters(path) for read in cluster)
    except ValueError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(
    "labels",
    [
        ("cluster0.0", "cluster0.1"),
        ("cluster1a", "cluster1b"),
        ("sampleA_cluster0", "sampleB_cluster0"),
        ("1", "01"),
        ("cluster1", "strand1"),
        ("oligo_1", "oligo_2"),
        ("PAR1", "#7"),
    ],
)
def test_a_label_is_kept_whole(labels, file):
    rows = [(label, "ACGT") for label in labels * 2]
    for form in (">{c}_read{k}\n{r}", ">{c}_{k}\n{r}", ">r{k} cluster={c}\n{r}", "{c},{r}"):
        assert dna.read_clusters(file(each(form, rows)), labels=True) == dict.fromkeys(labels, ["ACGT"] * 2), form


def test_line_breaks_accents_and_padding(file):
    assert dna.read_clusters(file("\xe9 a,AC\ne\u0301\xa0a,GT\n"), labels=True) == {"\xe9 a": ["AC", "GT"]}
    assert list(dna.read_clusters(INPUTS / "multiline3.csv", labels=True)) == ["plate 1\nA1", "plate 2\nA1"]
    assert list(map(len, dna.read_clusters(INPUTS / "valid_padding.fasta.xz"))) == [2] * 6
    assert dna.read_clusters(file("\xc9t\xe9\ncluster,read\n0,AC\n".encode("cp1252"))) == [["AC"]]


@pytest.mark.parametrize(
    "name",
    [
        "QX7ZK:00041:0001{k}",
        "CRR000001.{k}",
        "SRR123_{k} length=4",
        "M001:12:FC:1:1101:1555:133{k} 1:N:0",
        "HWUSI-EAS100R:6:73:941:197{c}#0/{k}",
        "V300012345L1C001R001000000{c}/{k}",
        "CL100012345L1C001R00{c}_{k}",
        "m64011_190830_220126/{k}/ccs",
        "m54006_160504_020705/419437{c}/0_123{k}",
        "0a1b2c3d-1111-2222-3333-44445555666{c}_{k}",
        "ch{c}_read{k}",
        "sample{c}_{k}",
        "read_{k}",
        "mine_{k}",
        "NODE_{k}_length_4",
        "{k}",
    ],
)
def test_no_cluster_is_taken_from_a_name_that_states_none(name, file):
    with pytest.raises(ValueError, match=r"line 1: .*states no cluster.*pattern"):
        dna.read_clusters(file(each(f">{name}\n{{r}}")))


def test_mates_are_no_cluster(file):
    with pytest.raises(ValueError, match="states no cluster"):
        dna.read_clusters(file("".join(f">frag{pair}/{mate}\nACGT\n" for pair in "123" for mate in "12")))


AWKWARD = ["=1+1", "+A1", "@SUM(1;2)", "-2+3", "-1", "'=1", "'a", "#7", "# 7", "NA", "#REF!", "1", "01", "strand1"]
AWKWARD += ["a,b", "a,n=1", 'say "x"', '"q"', "well A", "a\nb", "a\tb", "\\", "cluster=2", "a confidence=1 support=2"]


@given(st.lists(st.text("a1 '\"=#,;|\\\n\t>@\xe9", min_size=1, max_size=5), max_size=6))
def test_what_we_write_we_read_back(tmp_path_factory, more):
    folder = tmp_path_factory.mktemp("labels")
    labels = list(dict.fromkeys(AWKWARD + [label.strip() for label in more if label.strip()]))
    found = dict.fromkeys(labels, Reconstruction("ACGT", 0.5, 2, ("length", "two strands"), 5))
    (folder / "in").write_text("ACGT")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("repeatlab.dna.reconstruct", lambda *_, **__: found)
        for name in ("o.csv", "o.tsv", "o.fasta"):
            assert run(["dna", "reconstruct", str(folder / "in"), "--length", "4", "-o", str(folder / name)]) == 0
            assert run(["dna", "transmit", "ids:0,0,0", str(folder / name), "-o", str(folder / "r"), "--force"]) == 0
            assert dna.read_strands(folder / name, labels=True) == dict.fromkeys(labels, "ACGT")
            assert dna.read_clusters(folder / "r", labels=True) == dict.fromkeys(labels, ["ACGT"] * 4)
    with open(folder / "o.csv", newline="", encoding="utf-8") as table:
        cells = [row[0] for row in csv.reader(table)]
    assert all(cell[0] not in "=+-@" or cell[1:].isdigit() for cell in cells)


def test_each_cluster_shows_its_doubts(tmp_path, monkeypatch, capsys):
    def reconstruct(*_, **__):
        warnings.warn("the strands seem to be longer", stacklevel=1)
        doubtful = Reconstruction("ACGT", 0.25, 2, ("length", "two strands"), 5)
        return {"a": doubtful, "b": Reconstruction("GGCA", 0.999999999, 3, (), 4)}

    monkeypatch.setattr("repeatlab.dna.reconstruct", reconstruct)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_text("=\nACGT")
    with pytest.warns(UserWarning, match="longer"):
        for options in ("-o o.csv", "-o o.fasta --json"):
            assert run(f"dna reconstruct in --length 4 {options}".split()) == 0
    summary, facts = capsys.readouterr().out.splitlines()
    assert summary.endswith("suspected: length in 1, two strands in 1")
    facts = json.loads(facts)
    assert facts["suspected"] == {"length": 1, "two strands": 1}
    assert facts["warnings"] == ["the strands seem to be longer"]
    assert [(row["cluster"], row["suspected"], row["suggested_length"]) for row in facts["results"]] == [
        ("a", ["length", "two strands"], 5),
        ("b", [], 4),
    ]
    assert (tmp_path / "o.csv").read_text().splitlines() == [
        "cluster,strand,confidence,support,suspected,suggested_length",
        'a,ACGT,0.25,2,"length, two strands",5',
        "b,GGCA,0.999999999,3,,4",
    ]
    assert '>a confidence=0.25 support=2 suspected="length, two strands" suggested_length=5\n' in (
        (tmp_path / "o.fasta").read_text()
    )


def test_fit_pairs_by_name_when_strands_were_lost(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "named").write_bytes((INPUTS / "transmit_named.fasta").read_bytes())
    assert run(["dna", "transmit", "ids:0,0,0", "named", "--dropout=0.3", "--seed=1", "-o", "reads"]) == 0
    strands = dna.read_strands("named")
    (tmp_path / "encoded").write_text("".join(f">strand{k}\n{strand}\n" for k, strand in enumerate(strands)))
    (tmp_path / "sent").write_text("".join(f">cluster{k}_0\n{strands[k]}\n" for k in range(3, len(strands), 2)))
    for pair in ("named reads", "encoded sent"):
        assert run(f"dna fit {pair} --classes 1 -o channel.json --force".split()) == 0, capsys.readouterr().err
        assert max(dna.channel("channel.json").rates.values()) < 0.02


def test_fit_channel_pairs_strand12_with_cluster12(file):
    named = dict(enumerate(dna.read_strands(INPUTS / "transmit_named.fasta")))
    read = [12, 3, 20, 7, 1]  # the others were lost
    strands = dna.read_strands(file("".join(f">strand{k}\n{named[k]}\n" for k in reversed(named))), labels=True)
    clusters = dna.read_clusters(file("".join(f">cluster{k}_0\n{named[k]}\n" for k in read)), labels=True)
    assert "strand12" in strands and "cluster12" in clusters
    in_order = [[named[k]] if k in read else [] for k in reversed(named)]
    assert dna.fit_channel(strands, clusters, classes=1) == dna.fit_channel(list(strands.values()), in_order, classes=1)


def test_probabilities_of_reads_are_not_taken_for_sizes():
    assert coverage([0.0, 0.0, 0.0, 0.0, 1.0]).tolist() == [0, 0, 0, 0, 1]
    assert coverage([1.0, 3.0]).tolist() == [0, 0.5, 0, 0.5]
    with pytest.raises(ValueError, match=r"ambiguous.*reads=4"):
        coverage([0, 0, 0, 0, 1])


def test_a_table_that_is_only_its_header_has_no_reads(tmp_path):
    (tmp_path / "reads.csv").write_text("cluster,read\n")
    assert dna.read_clusters(tmp_path / "reads.csv") == []
