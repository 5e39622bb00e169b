"""FASTA, FASTQ, tables and plain lines, as records (docs/dna.md)."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, dropwhile
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

from repeatlab._util.files import File, LineError, decoded, name_of, naming, read_pieces, whole_lines
from repeatlab._util.table import MISSING, SERIES, Row, Table, from_cell, open_table

MAX_BYTES = 2**31  # limits on a file, once it is unpacked
MAX_LINES = 2**26
MAX_LINE = 2**24
_IN_MEMORY = 2**25  # a longer file waits on the disk, until all of it has passed the limits
SEPARATOR = re.compile("=+")
_DATA = re.compile("[ACGTUN]{4,}|=+", re.IGNORECASE)  # a shorter word may be a heading, as "tag" is
_NO_READ = ("NA", "NaN", "nan")  # as R and pandas write a missing value, though they could be letters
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


class Record(NamedTuple):
    """A sequence, still unchecked. In plain lines it has no name, and may be blank or a separator."""

    line: int
    name: str
    sequence: str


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
        for name, sequence, *_ in parse(handle):
            yield Record(start, name.strip(), "".join(sequence.split()))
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
    for line, cells in rows:
        yield Record(line, "", _refuse_words(line, " ".join(cells).strip()))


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
    if sequence is None or (label is None and columns is not STRANDS):
        wanted = "'name,sequence'" if columns is STRANDS else "'cluster,read', with one read in each row"
        raise LineError(table.header.line, f"the header must name the columns {wanted}; got {header!s:.80}")
    for line, cells in table.filled(label, sequence):
        if not header and any(cells[2:]):
            raise LineError(line, "a table needs two columns, of cluster and read, or else a header with those names")
        if label is not None and MISSING.fullmatch(cells[label]):
            raise LineError(line, f"its cluster or name is missing: the cell holds {cells[label]!r}")
        text = "" if cells[sequence] in _NO_READ else _refuse_words(line, cells[sequence])
        yield Record(line, "" if label is None else from_cell(cells[label]), text)


def _records(file: IO[str], columns: Columns, needs_labels: bool) -> tuple[str, Iterator[Record]]:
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
    table = table._replace(rows=chain([top], rows))
    is_one_column = len(top.cells) == 1 or (_DATA.fullmatch(top.cells[0]) and not any(top.cells[1:]))
    if is_one_column and not table.header.cells:
        return "lines", _lines(table.rows)
    return "table", _table(table, columns, needs_labels)


@contextmanager
def records_of(path: File, columns: Columns, needs_labels: bool = True) -> Iterator[tuple[str, Iterator[Record]]]:
    """The file's form, which is "named", "table" or "lines", and its records. A `LineError` gets the file's name.

    All of the file is unpacked first, so that one that is damaged or too large is refused before it fills the memory.
    """
    name = name_of(path)
    with SpooledTemporaryFile(_IN_MEMORY, "w+", encoding="utf-8", errors="surrogateescape", newline="\n") as file:
        for block in whole_lines(decoded(read_pieces(path, MAX_BYTES), name), name, MAX_LINE, MAX_LINES):
            file.write(block.replace("\ufeff", ""))  # files that were joined repeat the byte-order mark
        file.seek(0)
        with naming(name):
            yield _records(file, columns, needs_labels)
