"""The commands under `repeatlab dna`: a function for each, whose docstring is its help."""

import csv
import io
import warnings
from collections import Counter
from statistics import median_low
from typing import Any

import click

import repeatlab as rl
from repeatlab._util.checks import whole
from repeatlab._util.files import name_of, suffix
from repeatlab._util.table import to_cell

from . import common
from .common import Outcome, Output, command, read_message, say

_TABLES = {".csv": ",", ".tsv": "\t"}
_FASTQ = (".fastq", ".fq")
_TOUR = """A CHANNEL is such as ids:0.017,0.02,0.022, or a file from 'fit'. STRANDS are lines, FASTA or a table.
READS are FASTA, FASTQ, a table or lines. Unless the file states their clusters, they are clustered.

\b
Examples:
repeatlab dna reconstruct run.fastq.gz --length 160 --primers FRONT BACK -o strands.csv
repeatlab dna design ids:0.017,0.02,0.022 --for photo.jpg --reads 6 -o code.json
repeatlab dna encode code.json photo.jpg -o strands.fasta
repeatlab dna transmit ids:0.017,0.02,0.022 strands.fasta --reads 6 -o reads.fasta
repeatlab dna decode code.json reads.fasta -o copy.jpg"""

dna_group = click.Group("dna", help="Store files in DNA, and find strands from their reads.", epilog=_TOUR)
_reads_option = click.option("--reads", default="4", help="Of each strand: a number, or such as poisson:5. Default: 4.")
_dropout_option = click.option("--dropout", metavar="P", help="The share of strands that are lost. Default: 0.")
_pattern_option = click.option("--pattern", help="For unusual names: a regular expression whose group is the cluster.")
_primers_option = click.option("--primers", nargs=2, metavar="FRONT BACK", help="As they stand in a written strand.")


def _fasta(sequences: dict[str, str]) -> bytes:
    """The file for these names and sequences."""
    return "".join(f">{name}\n{sequence}\n" for name, sequence in sequences.items()).encode()


def _refuse_other_forms(output: str, endings: tuple[str, ...] = (*_FASTQ, *_TABLES)) -> None:
    if suffix(output) in endings:
        raise ValueError(f"{output} would hold FASTA, so give it another ending, such as .fasta")


def _read(path: str, pattern: str | None) -> dict[str, list[str]] | list[str]:
    """The clusters that the file states, or else its reads."""
    from repeatlab.dna.records import clusters_or_reads

    found = clusters_or_reads(path, pattern)
    if not found:
        raise ValueError(f"{path} holds no reads")
    return found


def _clustered(path: str, found: Any, length: int, primers: tuple[str, str] | None) -> tuple[Any, dict[str, Any]]:
    """What `_read` found, as clusters without primers; and the facts of the clustering, if any was needed."""
    if isinstance(found, dict) and not primers:
        return found, {}
    is_raw = isinstance(found, list)
    name = name_of(path)
    say(f"{name} states no clusters, so its reads are clustered" if is_raw else f"trimming and clustering {name} anew")
    clusters = rl.dna.cluster(
        found if is_raw else [read for reads in found.values() for read in reads], length, primers
    )
    say(clusters.report)
    return clusters, {"left_out": clusters.left_out, "oriented": clusters.oriented}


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
@click.argument("reads")
@click.option("--length", required=True, metavar="N", help="Of the strands, without primers.")
@_primers_option
@click.option("--channel", help="Default: fit one to the clusters.")
@_pattern_option
@common.threads_option
def reconstruct(
    reads: str, length: str, output: Output, primers: Any = None, pattern: str | None = None, **options: Any
) -> Outcome:
    """Find the strands behind a file of reads. Each comes with its confidence and doubts."""
    _refuse_other_forms(output.name, _FASTQ)
    letters = whole(length, "length", 1)
    clusters, clustering = _clustered(reads, _read(reads, pattern), letters, primers)
    labelled = {str(index): cluster for index, cluster in enumerate(clusters)} if clustering else clusters
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        results = rl.dna.reconstruct(labelled, letters, **options)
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
    if clustering and not clusters.oriented:
        line += "; each may be its strand's reverse complement"
    facts = {"clusters": len(rows), "unread": unread, "expected_exact": expected, "suspected": dict(suspected)}
    return line, {**facts, **clustering, "warnings": notices, "results": rows}


def _at_most_one(_: click.Context, __: click.Parameter, names: tuple[str, ...]) -> str | None:
    """An optional argument that comes before a required one."""
    if len(names) > 1:
        raise click.BadParameter("give one file of strands, and one of reads")
    return names[0] if names else None


@command(dna_group, "dna fit strands.fasta reads.fasta -o channel.json", "The channel file")
@click.argument("strands", nargs=-1, metavar="[STRANDS]", callback=_at_most_one)
@click.argument("reads")
@click.option("--length", metavar="N", help="Of the strands, if you do not know them.")
@_primers_option
@click.option("--classes", metavar="N", help="Kinds of read. Default: 2.")
@_pattern_option
@common.threads_option
def fit(
    reads: str,
    output: Output,
    strands: str | None = None,
    primers: Any = None,
    pattern: str | None = None,
    **options: Any,
) -> Outcome:
    """Fit a channel to reads. Strands go with stated clusters by name or by order, and with raw reads by likeness."""
    from repeatlab.dna.clustering import beside_strands
    from repeatlab.dna.labels import under_strands

    if (strands is not None) == ("length" in options):
        raise ValueError("give either a file of strands before the reads, or their --length")
    found = _read(reads, pattern)
    if strands is None:
        clusters, _ = _clustered(reads, found, whole(options["length"], "length", 1), primers)
        channel = rl.dna.fit_channel(None, clusters, **options)
    elif isinstance(found, dict) and not primers:
        known = rl.dna.read_strands(strands, labels=True)
        renamed = under_strands(known, found)
        names_match = set(renamed) <= set(known)
        channel = rl.dna.fit_channel(known, renamed if names_match else list(renamed.values()), **options)
    else:
        written = rl.dna.read_strands(strands)
        if not written:
            raise ValueError(f"{strands} holds no strands")
        front, back = (primer.upper() for primer in primers or ("", ""))
        bare = [strand.removeprefix(front).removesuffix(back) for strand in written]
        clusters, _ = _clustered(reads, found, median_low(map(len, bare)), primers)
        channel = rl.dna.fit_channel(bare, beside_strands(bare, clusters), **options)
    output.write(channel._file())
    return channel.text, channel.summary()


@command(dna_group, "dna design channel.json --for photo.jpg --reads 6 -o code.json", "The code file")
@click.argument("channel")
@common.for_option
@click.option("--message-bytes", metavar="N", help="Make room for N bytes.")
@click.option("--length", metavar="N", help="Letters in a strand, without primers. Default: 110.")
@_primers_option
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
    pool = loaded.encode(data)
    output.write(_fasta({f"strand{index}": strand for index, strand in enumerate(pool)}))
    longest_run, (least, most) = pool.longest_run, pool.gc_range
    line = f"encoded {len(data)} bytes as {loaded.strands} strands of {loaded.length} letters"
    line += " between primers" * bool(loaded.primers)
    line += f"; the longest run of one letter is {longest_run}, and G and C make {least:.0%} to {most:.0%} of a strand"
    facts = {"bytes": len(data), "strands": loaded.strands, "length": loaded.length}
    return line, facts | {"longest_run": longest_run, "gc_range": [least, most]}


@command(dna_group, "dna transmit channel.json strands.fasta --reads 6 -o reads.fasta", "The reads, as FASTA")
@click.argument("channel")
@click.argument("strands")
@_reads_option
@_dropout_option
@click.option("--raw", is_flag=True, help="As a sequencer does: shuffled, unlabelled, and about half reversed.")
@common.random_seed_option
def transmit(channel: str, strands: str, output: Output, raw: bool, seed: str | None = None, **options: Any) -> Outcome:
    """Simulate the reads of strands."""
    from repeatlab._util.arrays import generator
    from repeatlab.dna.labels import quoted
    from repeatlab.dna.model import as_run
    from repeatlab.dna.records import labelled_strands

    _refuse_other_forms(output.name)
    rng = common.seed_of(seed)
    model = rl.dna.channel(channel)
    pairs = labelled_strands(strands)
    labels = list(dict(pairs))
    if len(labels) < len(pairs):  # names that repeat would merge their clusters
        labels = [str(index) for index in range(len(pairs))]
    stream = generator(rng)
    clusters = model.transmit([strand for _, strand in pairs], stream, **options)
    if raw:
        records = {f"read{number}": read for number, read in enumerate(as_run(clusters, stream))}
    else:
        reads = ((label, read) for label, cluster in zip(labels, clusters, strict=True) for read in cluster)
        records = {f"read{number} cluster={quoted(label)}": read for number, (label, read) in enumerate(reads)}
    output.write(_fasta(records))
    lost = sum(not cluster for cluster in clusters)
    line = f"{model}, seed {rng}: {len(pairs)} strands gave {len(records)} reads, and {lost} gave none"
    return line, {"channel": model.text, "seed": rng, "strands": len(pairs), "reads": len(records), "lost": lost}


@command(dna_group, "dna decode code.json reads.fasta -o copy.jpg", "The recovered file")
@click.argument("code")
@click.argument("reads")
@common.other_channel_option
@_pattern_option
@common.threads_option
def decode(code: str, reads: str, output: Output, pattern: str | None = None, **options: Any) -> Outcome:
    """Recover a file from its reads."""
    loaded = rl.dna.load_code(code)
    found: Any = _read(reads, pattern)
    if isinstance(found, list):
        found, _ = _clustered(reads, found, loaded.length, loaded.primers)
    result = loaded.decode(found, **options)
    data = result.data
    if data is None:
        return result.report, result.summary()
    output.write(data)
    return f"{len(data)} bytes {result.report}", result.summary() | {"bytes": len(data)}
