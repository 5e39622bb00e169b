"""The commands under `repeatlab dna`: a function for each, and then their arguments."""

import argparse
import csv
import io
import warnings
from collections import Counter
from typing import Any

import repeatlab as rl
from repeatlab._util.checks import whole
from repeatlab._util.files import suffix
from repeatlab._util.table import to_cell

from .common import CODE, INPUT, SEED_HELP, Arguments, Outcome, add_command, read_message, seed_of, write

_CHANNEL = {"channel": "such as ids:0.017,0.02,0.022, or a file from 'fit'"}
_CLUSTERS = {"clusters": "a file of clustered reads: lines between lines of =, FASTA, FASTQ or a table; or -"}
_STRANDS = "a file of strands: lines, FASTA or a table; or -"
_READS = "the reads of each strand: a number, or such as poisson:5 (default: 4)"
_DROPOUT = "the share of strands that are lost (default: 0)"
_TABLES = {".csv": ",", ".tsv": "\t"}
_FASTQ = (".fastq", ".fq")
_TOUR = """examples:
  repeatlab dna design ids:0.017,0.02,0.022 --for photo.jpg --reads 6 -o code.json
  repeatlab dna encode code.json photo.jpg -o strands.fasta
  repeatlab dna transmit ids:0.017,0.02,0.022 strands.fasta --reads 6 -o reads.fasta
  repeatlab dna decode code.json reads.fasta -o copy.jpg"""


def _fasta(sequences: dict[str, str]) -> bytes:
    """The file for these names and sequences."""
    return "".join(f">{name}\n{sequence}\n" for name, sequence in sequences.items()).encode()


def _refuse_other_forms(output: str, endings: tuple[str, ...] = (*_FASTQ, *_TABLES)) -> None:
    if suffix(output) in endings:
        raise ValueError(f"{output} would hold FASTA, so give it another ending, such as .fasta")


def _clusters(args: Arguments) -> dict[str, list[str]]:
    clusters: dict[str, list[str]] = rl.dna.read_clusters(args.clusters, pattern=args.pattern, labels=True)
    if not clusters:
        raise ValueError(f"{args.clusters} holds no reads")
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


def _reconstruct(args: Arguments) -> Outcome:
    _refuse_other_forms(args.output, _FASTQ)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        results = rl.dna.reconstruct(_clusters(args), args.length, args.channel, threads=args.threads)
    notices = list(dict.fromkeys(str(warning.message) for warning in caught))
    for notice in notices:
        warnings.warn(notice, stacklevel=1)
    rows = [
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
    write(args, _listing(rows, args.output, whole(args.length, "length")))
    expected = sum(row["confidence"] for row in rows)
    unread = sum(row["support"] == 0 for row in rows)
    suspected = Counter(kind for row in rows for kind in row["suspected"])
    line = f"{len(rows)} clusters, of which {unread} have no usable read; about {expected:.0f} should be exact"
    if suspected:
        line += "; suspected: " + ", ".join(f"{kind} in {count}" for kind, count in suspected.most_common())
    facts = {"clusters": len(rows), "unread": unread, "expected_exact": expected, "suspected": dict(suspected)}
    return line, facts | {"warnings": notices, "results": rows}


def _fit(args: Arguments) -> Outcome:
    from repeatlab.dna.labels import under_strands

    if (args.strands is None) == (args.length is None):
        raise ValueError("give either a file of strands before the clusters, or their --length")
    strands: Any = args.strands and rl.dna.read_strands(args.strands, labels=True)
    clusters: Any = _clusters(args)
    if strands is not None:
        clusters = under_strands(strands, clusters)
        if not set(clusters) <= set(strands):  # their names differ, so they go by their order
            clusters = list(clusters.values())
    channel = rl.dna.fit_channel(strands, clusters, args.length, classes=args.classes, threads=args.threads)
    write(args, channel._file())
    return channel.text, channel.summary()


def _design(args: Arguments) -> Outcome:
    size = args.message_bytes if args.file is None else max(1, len(read_message(args.file)))
    options = {name: getattr(args, name) for name in ("length", "reads", "dropout", "failure", "seed", "seconds")}
    code = rl.dna.design(args.channel, size, **{name: value for name, value in options.items() if value is not None})
    write(args, code._file())
    line = (
        f"{code.message_bytes} bytes in {code.strands} strands of {code.length} letters, "
        f"{code.rate:.3f} bits a letter, failure {code.failure:g} ({code.evidence})"
    )
    evidence = {name: getattr(code.evidence, name) for name in ("method", "frames", "failures")}
    return line, code.summary() | evidence


def _encode(args: Arguments) -> Outcome:
    _refuse_other_forms(args.output)
    code = rl.dna.load_code(args.code)
    data = read_message(args.input, room=code.message_bytes)
    strands = code.encode(data)
    write(args, _fasta({f"strand{index}": strand for index, strand in enumerate(strands)}))
    line = f"encoded {len(data)} bytes as {code.strands} strands of {code.length} letters"
    return line, {"bytes": len(data), "strands": code.strands, "length": code.length}


def _transmit(args: Arguments) -> Outcome:
    from repeatlab.dna.labels import quoted
    from repeatlab.dna.records import labelled_strands

    _refuse_other_forms(args.output)
    seed = seed_of(args)
    channel = rl.dna.channel(args.channel)
    pairs = labelled_strands(args.strands)
    strands = [strand for _, strand in pairs]
    labels = list(dict(pairs))
    if len(labels) < len(strands):  # names that repeat would merge their clusters
        labels = [str(index) for index in range(len(strands))]
    clusters = channel.transmit(strands, seed, reads=args.reads, dropout=args.dropout)
    reads = ((label, read) for label, cluster in zip(labels, clusters, strict=True) for read in cluster)
    records = {f"read{number} cluster={quoted(label)}": read for number, (label, read) in enumerate(reads)}
    write(args, _fasta(records))
    lost = sum(not cluster for cluster in clusters)
    line = f"{channel}, seed {seed}: {len(strands)} strands gave {len(records)} reads, and {lost} gave none"
    return line, {"channel": channel.text, "seed": seed, "strands": len(strands), "reads": len(records), "lost": lost}


def _decode(args: Arguments) -> Outcome:
    code = rl.dna.load_code(args.code)
    result = code.decode(_clusters(args), args.threads, channel=args.channel)
    data = result.data
    if data is None:
        return result.report, result.summary()
    write(args, data)
    return f"{len(data)} bytes {result.report}", result.summary() | {"bytes": len(data)}


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--pattern", help="for unusual names of reads: a regular expression whose group is the cluster"
    )
    command.add_argument("--threads", help="default: all cores")


def _add_read_commands(commands: Any) -> None:
    """Add reconstruct and fit."""
    about = "find the strand behind each cluster of reads"
    example = "reads.fasta --length 110 -o strands.csv"
    output = "the strands, confidences and doubts, as FASTA, .csv or .tsv; or bare strands, as .txt"
    reconstruct = add_command(commands, _reconstruct, about, example, _CLUSTERS, output=output)
    reconstruct.add_argument("--length", required=True, metavar="N", help="of the strands")
    reconstruct.add_argument("--channel", help="default: fit one to the clusters")
    _add_reading_options(reconstruct)

    example = "strands.fasta reads.fasta -o channel.json"
    fit = add_command(commands, _fit, "fit a channel to reads", example, {}, output="the channel file")
    fit.add_argument("strands", nargs="?", help=f"{_STRANDS}. They go with the clusters by name, or else by order")
    fit.add_argument("clusters", help=_CLUSTERS["clusters"])
    fit.add_argument("--length", metavar="N", help="of the strands, if you do not know them")
    fit.add_argument("--classes", default=2, metavar="N", help="kinds of read (default: 2)")
    _add_reading_options(fit)


def _add_code_commands(commands: Any) -> None:
    """Add design, encode, transmit and decode."""
    example = "channel.json --for photo.jpg --reads 6 -o code.json"
    design = add_command(commands, _design, "design a code for a file", example, _CHANNEL, output="the code file")
    size = design.add_mutually_exclusive_group(required=True)
    size.add_argument("--for", dest="file", metavar="FILE", help="make room for this file")
    size.add_argument("--message-bytes", metavar="N", help="make room for N bytes")
    design.add_argument("--length", metavar="N", help="letters in a strand (default: 110)")
    design.add_argument("--reads", help=_READS)
    design.add_argument("--dropout", help=_DROPOUT)
    design.add_argument("--failure", help="the failure probability to allow (default: 0.001)")
    design.add_argument("--seed")
    design.add_argument("--seconds", help="work for testing the code; more of it turns 'extrapolated' into 'tested'")

    example = "code.json photo.jpg -o strands.fasta"
    add_command(commands, _encode, "turn a file into strands", example, CODE | INPUT, output="the strands, as FASTA")

    about = "simulate the reads of strands"
    example = "channel.json strands.fasta --reads 6 -o reads.fasta"
    positional = _CHANNEL | {"strands": _STRANDS}
    transmit = add_command(commands, _transmit, about, example, positional, output="the reads, as FASTA")
    transmit.add_argument("--reads", default=4, help=_READS)
    transmit.add_argument("--dropout", default=0, help=_DROPOUT)
    transmit.add_argument("--seed", help=SEED_HELP)

    about = "recover a file from clusters of reads"
    example = "code.json reads.fasta -o copy.jpg"
    decode = add_command(commands, _decode, about, example, CODE | _CLUSTERS, output="the recovered file")
    decode.add_argument("--channel", help="decode under this channel instead of the design's")
    _add_reading_options(decode)


def add_dna_commands(commands: Any) -> None:
    """Add `dna`, with its own commands."""
    about = "store files in DNA, and find strands from their reads"
    style = argparse.RawDescriptionHelpFormatter
    dna = commands.add_parser("dna", help=about, description=about, epilog=_TOUR, formatter_class=style)
    own = dna.add_subparsers(required=True, metavar="COMMAND")
    _add_read_commands(own)
    _add_code_commands(own)
