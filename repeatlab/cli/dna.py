"""The commands under `repeatlab dna`: a function for each, whose docstring is its help."""

import csv
import io
import warnings
from collections import Counter
from typing import Any

import click

import repeatlab as rl
from repeatlab._util.checks import whole
from repeatlab._util.files import suffix
from repeatlab._util.table import to_cell

from . import common
from .common import Outcome, Output, command, read_message

_TABLES = {".csv": ",", ".tsv": "\t"}
_FASTQ = (".fastq", ".fq")
_TOUR = """A CHANNEL is such as ids:0.017,0.02,0.022, or a file from 'fit'. STRANDS are lines, FASTA or a table.
CLUSTERS are reads as FASTA, FASTQ, a table, or lines between lines of =.

\b
Examples:
repeatlab dna design ids:0.017,0.02,0.022 --for photo.jpg --reads 6 -o code.json
repeatlab dna encode code.json photo.jpg -o strands.fasta
repeatlab dna transmit ids:0.017,0.02,0.022 strands.fasta --reads 6 -o reads.fasta
repeatlab dna decode code.json reads.fasta -o copy.jpg"""

dna_group = click.Group("dna", help="Store files in DNA, and find strands from their reads.", epilog=_TOUR)
_reads_option = click.option("--reads", default="4", help="Of each strand: a number, or such as poisson:5. Default: 4.")
_dropout_option = click.option("--dropout", metavar="P", help="The share of strands that are lost. Default: 0.")
_pattern_option = click.option("--pattern", help="For unusual names: a regular expression whose group is the cluster.")


def _fasta(sequences: dict[str, str]) -> bytes:
    """The file for these names and sequences."""
    return "".join(f">{name}\n{sequence}\n" for name, sequence in sequences.items()).encode()


def _refuse_other_forms(output: str, endings: tuple[str, ...] = (*_FASTQ, *_TABLES)) -> None:
    if suffix(output) in endings:
        raise ValueError(f"{output} would hold FASTA, so give it another ending, such as .fasta")


def _clusters(path: str, pattern: str | None) -> dict[str, list[str]]:
    clusters: dict[str, list[str]] = rl.dna.read_clusters(path, pattern=pattern, labels=True)
    if not clusters:
        raise ValueError(f"{path} holds no reads")
    return clusters


def _listing(rows: list[dict[str, Any]], output: str, length: int) -> bytes:
    """The results of `reconstruct`, in the form that the output's name asks for."""
    from repeatlab.dna.labels import quoted

    ending = suffix(output)
    if ending == ".txt":
        unknown = "N" * length  # a blank line would be skipped, and the later strands would move up
        return "".join(f"{row['strand'] or unknown}\n" for row in rows).encode()
    lines = [
        row | {"confidence": f"{row['confidence']:.10g}", "suspected": ", ".join(row["suspected"])} for row in rows
    ]
    if ending not in _TABLES:
        records = {}
        for line in lines:
            label, strand = line.pop("cluster"), line.pop("strand")
            facts = " ".join(f"{name}={quoted(str(value))}" for name, value in line.items())
            records[f"{quoted(label)} {facts}"] = strand
        return _fasta(records)
    text = io.StringIO()
    table = csv.DictWriter(text, list(lines[0]), delimiter=_TABLES[ending], lineterminator="\n")
    table.writeheader()
    table.writerows(line | {"cluster": to_cell(line["cluster"])} for line in lines)
    return text.getvalue().encode()


@command(dna_group, "dna reconstruct reads.fasta --length 110 -o strands.csv", "FASTA, .csv, .tsv, or bare .txt")
@click.argument("clusters")
@click.option("--length", required=True, metavar="N", help="Of the strands.")
@click.option("--channel", help="Default: fit one to the clusters.")
@_pattern_option
@common.threads_option
def reconstruct(clusters: str, length: str, output: Output, pattern: str | None = None, **options: Any) -> Outcome:
    """Find the strand behind each cluster of reads. Each comes with its confidence and doubts."""
    _refuse_other_forms(output.name, _FASTQ)
    letters = whole(length, "length", 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        results = rl.dna.reconstruct(_clusters(clusters, pattern), letters, **options)
    notices = list(dict.fromkeys(str(warning.message) for warning in caught))
    for notice in notices:
        warnings.warn(notice, stacklevel=1)
    rows: list[dict[str, Any]] = [
        {
            "cluster": label,
            "strand": found.strand,
            "confidence": float(found.confidence),
            "support": int(found.reads),
            "suspected": list(found.suspected),
            "suggested_length": int(found.suggested_length),
        }
        for label, found in results.items()
    ]
    output.write(_listing(rows, output.name, letters))
    expected = sum(row["confidence"] for row in rows)
    unread = sum(row["support"] == 0 for row in rows)
    suspected = Counter(kind for row in rows for kind in row["suspected"])
    line = f"{len(rows)} clusters, of which {unread} have no usable read; about {expected:.0f} should be exact"
    if suspected:
        line += "; suspected: " + ", ".join(f"{kind} in {count}" for kind, count in suspected.most_common())
    facts = {"clusters": len(rows), "unread": unread, "expected_exact": expected, "suspected": dict(suspected)}
    return line, {**facts, "warnings": notices, "results": rows}


def _at_most_one(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> str | None:
    """An optional argument that comes before a required one."""
    if len(names) > 1:
        raise click.BadParameter("give one file of strands, and one of clusters")
    return names[0] if names else None


@command(dna_group, "dna fit strands.fasta reads.fasta -o channel.json", "The channel file")
@click.argument("strands", nargs=-1, metavar="[STRANDS]", callback=_at_most_one)
@click.argument("clusters")
@click.option("--length", metavar="N", help="Of the strands, if you do not know them.")
@click.option("--classes", metavar="N", help="Kinds of read. Default: 2.")
@_pattern_option
@common.threads_option
def fit(
    clusters: str, output: Output, strands: str | None = None, pattern: str | None = None, **options: Any
) -> Outcome:
    """Fit a channel to reads. Strands go with clusters by name, or else by order."""
    from repeatlab.dna.labels import under_strands

    if (strands is not None) == ("length" in options):
        raise ValueError("give either a file of strands before the clusters, or their --length")
    if strands is None:
        channel = rl.dna.fit_channel(None, _clusters(clusters, pattern), **options)
    else:
        known = rl.dna.read_strands(strands, labels=True)
        reads = under_strands(known, _clusters(clusters, pattern))
        names_match = set(reads) <= set(known)
        channel = rl.dna.fit_channel(known, reads if names_match else list(reads.values()), **options)
    output.write(channel._file())
    return channel.text, channel.summary()


@command(dna_group, "dna design channel.json --for photo.jpg --reads 6 -o code.json", "The code file")
@click.argument("channel")
@common.for_option
@click.option("--message-bytes", metavar="N", help="Make room for N bytes.")
@click.option("--length", metavar="N", help="Letters in a strand. Default: 110.")
@_reads_option
@_dropout_option
@common.failure_option
@common.seed_option
@common.seconds_option
def design(channel: str, output: Output, file: str | None = None, **options: Any) -> Outcome:
    """Design a code for a file."""
    if (file is not None) == ("message_bytes" in options):
        raise ValueError("give either --for or --message-bytes")
    if file is not None:
        options["message_bytes"] = max(1, len(read_message(file)))
    code = rl.dna.design(channel, **options)
    output.write(code._file())
    line = (
        f"{code.message_bytes} bytes in {code.strands} strands of {code.length} letters, "
        f"{code.rate:.3f} bits a letter, failure {code.failure:g} ({code.evidence})"
    )
    return line, code.summary() | common.evidence_facts(code.evidence)


@command(dna_group, "dna encode code.json photo.jpg -o strands.fasta", "The strands, as FASTA")
@click.argument("code")
@click.argument("file")
def encode(code: str, file: str, output: Output) -> Outcome:
    """Turn a file into strands, with a code from 'design'."""
    _refuse_other_forms(output.name)
    loaded = rl.dna.load_code(code)
    data = read_message(file, room=loaded.message_bytes)
    output.write(_fasta({f"strand{index}": strand for index, strand in enumerate(loaded.encode(data))}))
    line = f"encoded {len(data)} bytes as {loaded.strands} strands of {loaded.length} letters"
    return line, {"bytes": len(data), "strands": loaded.strands, "length": loaded.length}


@command(dna_group, "dna transmit channel.json strands.fasta --reads 6 -o reads.fasta", "The reads, as FASTA")
@click.argument("channel")
@click.argument("strands")
@_reads_option
@_dropout_option
@common.random_seed_option
def transmit(channel: str, strands: str, output: Output, seed: str | None = None, **options: Any) -> Outcome:
    """Simulate the reads of strands."""
    from repeatlab.dna.labels import quoted
    from repeatlab.dna.records import labelled_strands

    _refuse_other_forms(output.name)
    rng = common.seed_of(seed)
    model = rl.dna.channel(channel)
    pairs = labelled_strands(strands)
    labels = list(dict(pairs))
    if len(labels) < len(pairs):  # names that repeat would merge their clusters
        labels = [str(index) for index in range(len(pairs))]
    clusters = model.transmit([strand for _, strand in pairs], rng, **options)
    reads = ((label, read) for label, cluster in zip(labels, clusters, strict=True) for read in cluster)
    records = {f"read{number} cluster={quoted(label)}": read for number, (label, read) in enumerate(reads)}
    output.write(_fasta(records))
    lost = sum(not cluster for cluster in clusters)
    line = f"{model}, seed {rng}: {len(pairs)} strands gave {len(records)} reads, and {lost} gave none"
    return line, {"channel": model.text, "seed": rng, "strands": len(pairs), "reads": len(records), "lost": lost}


@command(dna_group, "dna decode code.json reads.fasta -o copy.jpg", "The recovered file")
@click.argument("code")
@click.argument("clusters")
@common.other_channel_option
@_pattern_option
@common.threads_option
def decode(code: str, clusters: str, output: Output, pattern: str | None = None, **options: Any) -> Outcome:
    """Recover a file from clusters of reads."""
    result = rl.dna.load_code(code).decode(_clusters(clusters, pattern), **options)
    data = result.data
    if data is None:
        return result.report, result.summary()
    output.write(data)
    return f"{len(data)} bytes {result.report}", result.summary() | {"bytes": len(data)}
