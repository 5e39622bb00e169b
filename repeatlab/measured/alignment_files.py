"""Files of alignments: SAM, BAM, PAF, or a list or table of CIGAR strings (docs/formats.md).

This tells what each line is, and leaves the errors of each read to alignments.py.
"""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from repeatlab._util.files import File, LineError, decoded, name_of, read_pieces, whole_lines
from repeatlab._util.table import SERIES, open_table

from .alignments import CIGAR, MAX_POSITIONS, Errors, Spans, from_cigar, from_paf, from_sam, is_paf, is_sam
from .bam import MAGIC, sam_lines

MAX_BYTES = 2**33  # limits on a file, once it is unpacked
MAX_LINES = 2**26
MAX_LINE = 2**26
SUFFIXES = (".cigar", ".sam", ".bam", ".paf")
_HEAD = 100  # lines that show what a file holds
_SAM_HEADER = re.compile(r"@[A-Za-z]{2}(\t|\s*$)")
_NAMES = "cigar", "cigars", "cigarstring"
_MEANINGFUL = re.compile(r"flags?|strand|tp|n|counts?|weight|freq\w*|is(reverse|secondary|supplementary|unmapped)")


def lines_of(path: File) -> Iterator[str]:
    """The lines of a file, one at a time. BAM gives those of SAM."""
    pieces = read_pieces(path, MAX_BYTES)
    start = next(pieces, b"")
    if start.startswith(MAGIC):
        yield from sam_lines(chain([start], pieces), name_of(path), MAX_LINE)
        return
    for block in whole_lines(decoded(chain([start], pieces), name_of(path)), name_of(path), MAX_LINE, MAX_LINES):
        yield from io.StringIO(block)


def _is_record(line: str) -> bool:
    fields = line.strip().split("\t")
    return is_paf(fields) or is_sam(fields) or bool(_SAM_HEADER.match(line))


def _holds_cigar(cells: list[str]) -> bool:
    """In a title such as '2D reads', '1000X run' or '3M reads', the word is short or has no match in it."""
    return any(CIGAR.fullmatch(cell) and (len(cells) == 1 or re.match(r"(?=.{4}).*[=M]", cell)) for cell in cells)


def holds_alignments(lines: list[str]) -> bool:
    """Whether a file that starts with these lines holds CIGAR strings, SAM or PAF."""
    head = [line for line in lines if not line.startswith("# ")][:_HEAD]
    cells = (re.split(r'[\s,;|"]+', line.strip()) for line in head)
    return any(map(_is_record, head)) or any(map(_holds_cigar, cells))


def _records(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """The fields of each line of SAM or PAF. A read's name may start with # or @, as comments and headers do."""
    for number, line in enumerate(lines, 1):
        fields = line.strip().split("\t")
        is_remark = _SAM_HEADER.match(line) or (line.startswith("#") and not re.match(r"[^\t]*\t\d+\t", line))
        if is_paf(fields) or is_sam(fields) or (fields != [""] and not is_remark):
            yield number, fields


def _cigars(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """The CIGAR string of each row. Without a header, it stands alone or after the row's number."""
    table = open_table(lines, _NAMES, _holds_cigar)
    for name in filter(_MEANINGFUL.fullmatch, table.header.cells):
        advice = "give SAM or PAF, or one row for each read, in the order of its sequencing"
        raise LineError(table.header.line, f"the column {name!r} would change which reads count, or how; {advice}")
    column = 1 if table.header.cells == SERIES else table.column(_NAMES)
    expected = ["0", "1"]
    for index, (line, cells) in enumerate(table.filled(column)):
        *before, cigar = filter(None, cells) if column is None else [cells[column]]
        if before:
            if len(before) > 1 or before[0] not in expected:
                raise LineError(line, "it is neither SAM nor PAF, and may hold flags or counts; name a column 'cigar'")
            expected = [str(int(before[0]) + 1)]
        if index or cigar != "0":  # the header that pandas writes
            yield line, [cigar]


def _errors(fields: list[str], seen: Spans) -> Errors | str:
    if is_paf(fields):
        return from_paf(fields, seen)
    if is_sam(fields):
        return from_sam(fields)
    if len(fields) > 1:
        raise ValueError(f"its {len(fields)} columns are not a record of SAM (11 or more) or of PAF (12 or more)")
    return from_cigar(fields[0])


def parse_alignments(lines: Iterable[str]) -> tuple[list[Errors], dict[str, int]]:
    """Each read's errors, and the number of records of each kind that were left out."""
    rest = iter(lines)
    head = list(islice(rest, _HEAD))
    split = _records if any(map(_is_record, head)) else _cigars
    reads = []
    skipped = Counter[str]()
    seen: Spans = {}
    positions = 0
    for line, fields in split(chain(head, rest)):
        try:
            found = _errors(fields, seen)
        except ValueError as error:
            raise LineError(line, error) from None
        if isinstance(found, str):
            skipped[found] += 1
            continue
        reads.append(found)
        positions += len(found.outcomes)
        if positions > MAX_POSITIONS:
            raise LineError(line, f"the reads exceed the limit of {MAX_POSITIONS} positions; give a random sample")
    return reads, dict(skipped)
