"""Strands and clusters from FASTA, FASTQ, tables and plain lines (docs/dna.md).

A file is first read as records. Then their labels, or the lines between them, say which belong together.
"""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, dropwhile, islice
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

from repeatlab._util.checks import boolean
from repeatlab._util.files import File, LineError, decoded, name_of, naming, read_pieces, whole_lines
from repeatlab._util.table import MISSING, SERIES, Row, Table, from_cell, open_table

from .labels import NAME_FORM, as_label, cluster_label, in_order, strand_label
from .letters import as_read

MAX_BYTES = 2**31  # limits on a file, once it is unpacked
MAX_LINES = 2**26
MAX_LINE = 2**24
_IN_MEMORY = 2**25  # a longer file waits on the disk, until all of it has passed the limits
SEPARATOR = re.compile("=+")
_DATA = re.compile("[ACGTUN]{4,}|=+", re.IGNORECASE)  # a shorter word may be a heading, as "tag" is
_NO_READ = ("NA", "NaN", "nan")  # as R and pandas write a missing value, though they could be letters
_DOUBTED = re.compile("[!-/]")  # Phred qualities under 15
_MOST_DOUBTED = 8  # with more, a read is just noisy
_OUR_HEADER = ["cluster", "strand", "confidence"]


class Columns(NamedTuple):
    """The names that a table's columns may have, as `folded` gives them."""

    sequences: tuple[str, ...]
    labels: tuple[str, ...]
    other_labels: tuple[str, ...]  # these serve if the table has none of `labels`


_CLUSTERS = "cluster", "clusterid", "clusterindex", "clusterno"
_NAMES = "name", "id", "label", "oligo", "oligoid", "strandid"
STRANDS = Columns(("sequence", "sequences", "seq", "strand", "strands"), _CLUSTERS + _NAMES, ())
READS = Columns(("read", "reads", "sequence", "seq", "readsequence"), _CLUSTERS, ("label", "group", "strandid"))
NAMED_READS = READS._replace(other_labels=("name", "id", "readname", "readid"))


class _UnclusteredError(LineError):
    """No read states its cluster."""


class Record(NamedTuple):
    """A sequence, still unchecked. In plain lines it has no name, and may be blank or a separator."""

    line: int
    name: str
    sequence: str
    quality: str = ""  # from FASTQ


class Run(list[str]):
    """Reads. `masked` gives some of them with N for the few letters that the sequencer itself doubted."""

    def __init__(self, records: Iterable[Record]) -> None:
        super().__init__()
        self.masked: dict[str, str] = {}
        for record in records:
            if record.sequence and not SEPARATOR.fullmatch(record.sequence):
                self.append(read := _checked(record))
                doubted = [found.start() for found in islice(_DOUBTED.finditer(record.quality), _MOST_DOUBTED + 1)]
                if 0 < len(doubted) <= _MOST_DOUBTED:
                    self.masked[read] = "".join("N" if at in doubted else letter for at, letter in enumerate(read))


class _Handle(io.TextIOBase):
    """Numbered lines, as the open file that Biopython reads."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self.lines = lines
        self.number = 0

    def read(self, size: int | None = 0) -> str:
        return ""

    def readline(self, size: int = -1) -> str:  # type: ignore[override]
        self.number, line = next(self.lines, (self.number, ""))
        return line


def _named(
    parse: Callable[..., Iterable[tuple[str, ...]]], lines: Iterator[tuple[int, str]], start: int
) -> Iterator[Record]:
    """FASTA or FASTQ, from line `start` on. A parser yields a record once it has read the next name."""
    handle = _Handle(lines)
    try:
        for name, sequence, *quality in parse(handle):
            yield Record(start, name.strip(), "".join(sequence.split()), *quality)
            start = handle.number
    except ValueError as error:
        raise LineError(start, f"this FASTQ record is damaged or cut short: {error!s:.120}") from None


def _is_remark(line: str) -> bool:
    return line.startswith(("#", ";")) or not line.strip()


def _refuse_words(line: int, text: str) -> str:
    """Many words, such as "strands" and "data", could be read as IUPAC letters. Real reads have few of those."""
    ambiguous = 0 if _DATA.fullmatch(text) else len(re.findall("[RYSWKMBDHV]", text.upper()))
    if ambiguous and 4 * ambiguous >= len(text):
        raise LineError(line, f"{text!r:.30} is neither a sequence nor a known header, such as 'cluster,read'")
    return text


def _lines(rows: Iterable[Row]) -> Iterator[Record]:
    """A short word such as "tag", above sequences in capitals, could be their heading or one of them."""
    records = (Record(line, "", _refuse_words(line, " ".join(cells).strip())) for line, cells in rows)
    head = list(islice(records, 2))
    top, below = head[0], head[-1]
    if re.fullmatch("[ACGTUNacgtun][acgtun]{1,2}", top.sequence) and not below.sequence.islower():
        raise LineError(top.line, f"{top.sequence!r:.30} may be a heading or a sequence; delete it, or use capitals")
    return chain(head, records)


def _table(table: Table, columns: Columns, needs_labels: bool) -> Iterator[Record]:
    """A table with no header has two columns: of labels, and of sequences."""
    header = table.header.cells
    label: int | None = 0
    sequence: int | None = 1
    if header and header != SERIES:
        sequence = 1 if header[: len(_OUR_HEADER)] == _OUR_HEADER else table.column(columns.sequences)
        label = table.column(columns.labels) if needs_labels else None
        if needs_labels and label is None:
            label = table.column(columns.other_labels)
    if sequence is None or (label is None and needs_labels and columns is not STRANDS):
        wanted = "'name,sequence'" if columns is STRANDS else "'cluster,read', with one read in each row"
        kind = LineError if sequence is None else _UnclusteredError
        raise kind(table.header.line, f"the header must name the columns {wanted}; got {header!s:.80}")
    for line, cells in table.filled(label, sequence):
        if not header and any(cells[2:]):
            raise LineError(line, "a table needs two columns, of cluster and read, or else a header with those names")
        if label is not None and MISSING.fullmatch(cells[label]):
            raise LineError(line, f"its cluster or name is missing: the cell holds {cells[label]!r}")
        text = "" if cells[sequence] in _NO_READ else _refuse_words(line, cells[sequence])
        yield Record(line, "" if label is None else from_cell(cells[label]), text)


def _records(file: IO[str], columns: Columns, needs_labels: bool = True) -> tuple[str, Iterator[Record]]:
    """The file's form, which is "named", "table" or "lines", and its records."""
    file.seek(0)
    lines = dropwhile(lambda line: _is_remark(line[1]), enumerate(file, 1))
    start, first = next(lines, (0, ""))
    if re.match("@(HD|SQ|PG|RG)\t", first):
        raise LineError(start, "this is a SAM file; samtools fastq turns it into FASTQ")
    if first.startswith((">", "@")):
        from Bio.SeqIO.FastaIO import SimpleFastaParser  # slow to import
        from Bio.SeqIO.QualityIO import FastqGeneralIterator

        everything = chain([(start, first)], lines)
        if first.startswith("@"):
            return "named", _named(FastqGeneralIterator, everything, start)
        return "named", _named(SimpleFastaParser, (line for line in everything if not _is_remark(line[1])), start)
    file.seek(0)
    table = open_table(file, sum(columns, ()), lambda cells: any(map(_DATA.fullmatch, cells)))
    rows = dropwhile(lambda row: not row.cells, table.rows)
    top = next(rows, Row(0, [""]))
    if top.line or not table.header.cells:  # a header alone has no row
        table = table._replace(rows=chain([top], rows))
    is_one_column = len(top.cells) == 1 or (_DATA.fullmatch(top.cells[0]) and not any(top.cells[1:]))
    if is_one_column and not table.header.cells:
        return "lines", _lines(table.rows)
    return "table", _table(table, columns, needs_labels)


@contextmanager
def _unpacked(path: File) -> Iterator[IO[str]]:
    """The file's text. A `LineError` gets its name.

    All of it is unpacked first, so that a file that is damaged or too large is refused before it fills the memory.
    """
    name = name_of(path)
    with SpooledTemporaryFile(_IN_MEMORY, "w+", encoding="utf-8", errors="surrogateescape", newline="\n") as file:
        for block in whole_lines(decoded(read_pieces(path, MAX_BYTES), name), name, MAX_LINE, MAX_LINES):
            file.write(block.replace("\ufeff", ""))  # files that were joined repeat the byte-order mark
        with naming(name):
            yield file


def _checked(record: Record) -> str:
    """The record's sequence, as `as_read` gives it."""
    try:
        return as_read(record.sequence, "a sequence")
    except ValueError as error:
        raise LineError(record.line, error) from None


def _between_separators(records: Iterable[Record]) -> list[list[str]]:
    """Clusters with a line of = before each, or after each; or with no such line, but blank lines between."""
    clusters: list[list[str]] = [[]]
    paragraphs: list[list[str]] = [[]]
    for record in records:
        if SEPARATOR.fullmatch(record.sequence):
            clusters.append([])
        elif record.sequence:
            read = _checked(record)
            clusters[-1].append(read)
            paragraphs[-1].append(read)
        elif paragraphs[-1]:
            paragraphs.append([])
    if len(clusters) == 1:
        return [paragraph for paragraph in paragraphs if paragraph]
    if not clusters[0]:
        return clusters[1:]
    return clusters if clusters[-1] else clusters[:-1]


def _are_serial(labelled: list[tuple[str, Record]], clusters: int) -> bool:
    """Whether the names only number reads: they put all in one cluster, or each in its own, or pair them as mates."""
    are_distinct = len({record.name for _, record in labelled}) == len(labelled)
    are_apart = len({label for label, _ in labelled}) == len(labelled) > 2
    are_mates = all(re.match(r"\S*(/|_R)[12](?!\S)", record.name) for _, record in labelled)
    return (clusters == 1 and are_distinct) or are_apart or are_mates


def _by_label(records: Iterable[Record], are_named: bool, pattern: re.Pattern[str] | None) -> dict[str, list[str]]:
    """The reads under their labels. A label with no read keeps an empty cluster's place."""
    clusters: dict[str, list[str]] = {}
    doubtful = []
    for record in records:
        try:
            label, is_plain = cluster_label(record.name) if are_named and not pattern else (record.name, True)
            if pattern:
                found = pattern.search(label)
                if not found or not found[1]:
                    raise ValueError(f"the pattern {pattern.pattern!r} is not in the name {label!r:.60}")
                label = found[1]
            reads = clusters.setdefault(as_label(label), [])
        except ValueError as error:
            raise (LineError if clusters else _UnclusteredError)(record.line, error) from None
        if record.sequence:
            reads.append(_checked(record))
        if not is_plain:
            doubtful.append((label, record))
    if doubtful and _are_serial(doubtful, len(clusters)):
        _, first = doubtful[0]
        fault = f"the name {first.name!r:.60} states no cluster, but numbers a read; {NAME_FORM}"
        raise _UnclusteredError(first.line, fault)
    return in_order(clusters)


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern)
    except (re.error, TypeError) as error:
        raise ValueError(f"pattern must be a regular expression, got {pattern!r:.40}: {error}") from None
    if compiled.groups != 1:
        raise ValueError(
            f"pattern must have one group in brackets, for the cluster, as in '_(\\d+)$'; got {pattern!r:.40}"
        )
    return compiled


def _clusters_in(file: IO[str], pattern: re.Pattern[str] | None) -> dict[str, list[str]]:
    form, records = _records(file, NAMED_READS if pattern else READS)
    if form == "lines":
        return {str(index): reads for index, reads in enumerate(_between_separators(records))}
    return _by_label(records, form == "named", pattern)


def read_reads(path: File) -> Run:
    """All the reads in a file, whatever clusters it states."""
    with _unpacked(path) as file:
        return Run(_records(file, READS, needs_labels=False)[1])


def clusters_or_reads(path: File, pattern: str | None) -> dict[str, list[str]] | Run:
    """The clusters by their labels; or the reads, if the file states no clusters."""
    compiled = None if pattern is None else _compiled(pattern)
    with _unpacked(path) as file:
        with suppress(*[] if compiled else [_UnclusteredError]):
            clusters = _clusters_in(file, compiled)
            form, records = _records(file, NAMED_READS if compiled else READS)
            if form != "lines" or len(clusters) > 1 or any(SEPARATOR.fullmatch(one.sequence) for one in records):
                return clusters
        return Run(_records(file, READS, needs_labels=False)[1])


def read_clusters(path: File, *, pattern: str | None = None, labels: bool = False) -> Any:
    r"""Read clusters of reads from a file, which may be compressed, or from standard input for "-".

    Parameters
    ----------
    path : str or path
        One read on each line, with a line of ``=`` before each cluster; or FASTA or FASTQ, with names such as ``12_3``
        or ``cluster=12``; or a table of cluster and read. docs/dna.md has the rules and the limits.
    pattern : str, optional
        For other names: a regular expression whose one group is the cluster.
    labels : bool
        Whether to return a dict from each cluster's label to its reads. A label is kept whole.

    Returns
    -------
    list of lists of str
        In upper case. Numbered clusters are in the order of their numbers, and others as they first appear.

    Examples
    --------
    >>> _ = Path("reads.csv").write_text("cluster,read\n2,ggca\n1,ACNT\n2,GGA\n")
    >>> dna.read_clusters("reads.csv")
    [['ACNT'], ['GGCA', 'GGA']]
    """
    compiled = None if pattern is None else _compiled(pattern)
    with _unpacked(path) as file:
        clusters = _clusters_in(file, compiled)
    return clusters if boolean(labels, "labels") else list(clusters.values())


def labelled_strands(path: File, needs_labels: bool = True) -> list[tuple[str, str]]:
    """Each strand after its label, which may repeat. Where the first words of names do, the whole names serve."""
    with _unpacked(path) as file:
        form, records = _records(file, STRANDS, needs_labels)
        kept = [record for record in records if record.sequence or form != "lines"]
        if any(SEPARATOR.fullmatch(record.sequence) for record in kept):
            raise ValueError(f"{name_of(path)} has lines of =, so it is a file of reads, and not of strands")
        strands = [_checked(record) for record in kept]
    names = [record.name if needs_labels else "" for record in kept]
    try:
        words = [strand_label(name) for name in names] if form == "named" else names
        labels = map(as_label, words if len(set(words)) == len(words) else names)
        return [(label or str(index), strands[index]) for index, label in enumerate(labels)]
    except ValueError as error:
        raise ValueError(f"{name_of(path)}: {error}") from None


def read_strands(path: File, *, labels: bool = False) -> Any:
    r"""Read strands from a file, which may be compressed, or from standard input for "-".

    Parameters
    ----------
    path : str or path
        One strand on each line; or FASTA or FASTQ; or a table with a column named sequence or strand.
    labels : bool
        Whether to return a dict from each strand's name to the strand. Without names, they are "0", "1", ...

    Returns
    -------
    list of str
        In upper case, and in the file's order.

    Examples
    --------
    >>> _ = Path("strands.fasta").write_text(">first\nacgt\nAC\n>second\nGGCATT\n")
    >>> dna.read_strands("strands.fasta")
    ['ACGTAC', 'GGCATT']
    """
    wants_labels = boolean(labels, "labels")
    pairs = labelled_strands(path, wants_labels)
    for label, uses in Counter(label for label, _ in pairs).most_common(1):
        if uses > 1:
            raise ValueError(f"{name_of(path)} has {uses} strands with the name {label!r:.40}")
    return dict(pairs) if wants_labels else [strand for _, strand in pairs]
