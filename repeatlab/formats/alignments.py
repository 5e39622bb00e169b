"""Reading alignments: extended CIGAR strings, SAM and PAF (docs/formats.md). Only the positions of errors are kept."""

import io
import re
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ..bits import Array
from ..support.files import File, encoding_of, opened

RIGHT, FLIPPED, DELETED = 0, 1, 2
MAX_POSITIONS, MAX_LINE, MAX_TEXT = 2**26, 2**26, 2**33  # limits: of all reads; and characters in a line, and in all
SUFFIXES = (".cigar", ".sam", ".paf")
CIGAR = re.compile(r"(?:\d{1,12}[MIDNSHP=X])++", re.ASCII)
_UNMAPPED, _REVERSE, _SECONDARY, _SUPPLEMENTARY = 0x4, 0x10, 0x100, 0x800  # SAM's flags
_CS = r":\d{1,12}|=[A-Za-z]+|\*[A-Za-z]{2}|[-+][A-Za-z]+|~[A-Za-z]{2}\d{1,12}[A-Za-z]{2}"
_MD = r"\d{1,12}|\^[A-Za-z]+|[A-Za-z]"
Steps = list[tuple[int, str]]  # (length, operation), as in a CIGAR string


class Errors(NamedTuple):
    """What happened at each sent position."""

    outcomes: Array  # RIGHT, FLIPPED or DELETED
    inserted: Array  # the number of symbols that were inserted before it


def _length(steps: Steps, operations: str) -> int:
    return sum(count for count, operation in steps if operation in operations)


def _tokens(pattern: str, text: str, name: str) -> list[str]:
    if not text or "".join(found := re.findall(pattern, text, re.ASCII)) != text:
        raise ValueError(f"the {name} tag {text!r:.40} is malformed")
    return found


def _from_cigar(text: str) -> Steps:
    if not CIGAR.fullmatch(text):
        raise ValueError(f"{text!r:.40} is not a CIGAR string, such as 35=1D110=1X8=")
    steps = [(int(count), operation) for count, operation in re.findall(r"(\d+)(\D)", text)]
    if not re.fullmatch("H?S?[^HS]*S?H?", "".join(operation for _, operation in steps)):
        raise ValueError(f"{text!r:.40} clips (S or H) inside the alignment, and not only at its ends")
    return steps


def _from_cs(text: str) -> Steps:
    """From minimap2's difference string, in its short or long form."""
    operations = {":": "=", "=": "=", "*": "X", "+": "I", "-": "D", "~": "N"}
    return [
        (
            int(re.sub(r"\D", "", token)) if token[0] in ":~" else 1 if token[0] == "*" else len(token) - 1,
            operations[token[0]],
        )
        for token in _tokens(_CS, text, "cs")
    ]


def _laid_out(steps: Steps) -> Errors:
    """An entry for each reference position. Clips, padding and skipped regions (N) are not errors."""
    if not 0 < (size := _length(steps, "M=XD")) <= MAX_POSITIONS or _length(steps, "I") > MAX_POSITIONS:
        raise ValueError(
            f"an alignment must cover 1 to {MAX_POSITIONS} positions and insert no more; this covers {size}"
        )
    counts, operations = np.array([count for count, _ in steps]), np.array([operation for _, operation in steps])
    covered, inserts = counts * np.isin(operations, list("M=XD")), operations == "I"
    outcomes = np.repeat(((operations == "X") * FLIPPED + (operations == "D") * DELETED).astype(np.uint8), covered)
    inserted = np.zeros(size + 1, np.uint32)  # the last entry is for insertions after the end
    np.add.at(inserted, np.cumsum(covered)[inserts], counts[inserts].astype(np.uint32))
    return Errors(outcomes, inserted)


def _mark_substitutions(outcomes: Array, md: str) -> None:
    """The MD tag lists the reference positions too, with their substitutions."""
    tokens = _tokens(_MD, md, "MD")
    sizes = [int(token) if token.isdigit() else max(len(token) - 1, 1) for token in tokens]
    kinds = [RIGHT if token.isdigit() else DELETED if token[0] == "^" else FLIPPED for token in tokens]
    if sum(sizes) != len(outcomes) or (((listed := np.repeat(kinds, sizes)) == DELETED) != (outcomes == DELETED)).any():
        raise ValueError("the MD tag does not agree with the CIGAR string")
    outcomes[:] = listed


def _errors(steps: Steps, tags: dict[str, str], reverse: bool) -> Errors:
    """In the order in which the read was sequenced."""
    if _length(steps, "M") and "cs" in tags:
        sizes, steps = (_length(steps, "M=X"), _length(steps, "I"), _length(steps, "D")), _from_cs(tags["cs"])
        if sizes != (_length(steps, "=X"), _length(steps, "I"), _length(steps, "D")):
            raise ValueError("the cs tag does not agree with the CIGAR string")
    outcomes, inserted = _laid_out(steps)
    if _length(steps, "M"):
        if "MD" not in tags:
            raise ValueError(
                "M does not tell matches from substitutions, and there is no MD or cs tag; run the aligner with --eqx"
            )
        _mark_substitutions(outcomes, tags["MD"])
    if reverse:
        outcomes, inserted = outcomes[::-1], inserted[::-1]
    inserted[-2] += inserted[-1]
    return Errors(outcomes, inserted[:-1])


def _tags(fields: list[str]) -> dict[str, str]:
    if wrong := [field for field in fields if not re.match(r"[A-Za-z][A-Za-z0-9]:[AifZHB]:", field)]:
        raise ValueError(f"{wrong[0]!r:.40} is not a tag of the form NM:i:3")
    return {field[:2]: field[5:] for field in fields}


def _from_sam(fields: list[str]) -> Errors | str:
    flag, tags = int(fields[1]), _tags(fields[11:])
    for bit, kind in ((_UNMAPPED, "unmapped"), (_SECONDARY, "secondary"), (_SUPPLEMENTARY, "supplementary")):
        if flag & bit:
            return kind
    steps = _from_cs(tags["cs"]) if fields[5] == "*" and "cs" in tags else _from_cigar(fields[5])
    if re.fullmatch(r"I(,\d+)+", tags.get("CG", "")):  # a CIGAR too long for BAM; the column then holds a placeholder
        steps = [(int(code) >> 4, "MIDNSHP=X"[min(int(code) & 15, 8)]) for code in tags["CG"].split(",")[1:]]
    if "*" not in (fields[5], fields[9]) and len(fields[9]) != (bases := _length(steps, "MIS=X")):
        raise ValueError(f"the sequence has {len(fields[9])} bases, and the CIGAR string accounts for {bases}")
    return _errors(steps, tags, bool(flag & _REVERSE))


def _from_paf(fields: list[str]) -> Errors | str:
    tags = _tags(fields[12:])
    if "*" in fields[4:6]:
        return "unmapped"
    if tags.get("tp") in ("S", "i"):
        return "secondary"
    if not {"cg", "cs"} & set(tags):
        raise ValueError("the record has no cg or cs tag, so its errors are unknown; run the aligner with -c --eqx")
    steps = _from_cigar(tags["cg"]) if "cg" in tags else _from_cs(tags["cs"])
    if (span := int(fields[8]) - int(fields[7])) != _length(steps, "M=XDN"):
        raise ValueError(f"the target's span is {span}, and the alignment covers {_length(steps, 'M=XDN')}")
    return _errors(steps, tags, fields[4] == "-")


def _from_line(line: str) -> Errors | str:
    """A read's errors, or why the record is left out."""
    fields = line.split("\t")
    if len(fields) == 1:
        return _errors(_from_cigar(line.strip('"')), {}, False)
    if len(fields) >= 12 and fields[4] in ("+", "-", "*") and (fields[7] + fields[8]).isdecimal():
        return _from_paf(fields)
    if len(fields) >= 11 and fields[1].isdecimal() and fields[4].isdecimal():
        return _from_sam(fields)
    raise ValueError(f"its {len(fields)} columns are not a record of SAM (11 or more) or of PAF (12 or more)")


def parse_alignments(lines: Iterable[Any], where: str) -> tuple[list[Errors], dict[str, int]]:
    """Each read's errors, and the number of records of each kind that were left out. `where` names a line."""
    reads, skipped, positions = [], Counter[str](), 0
    for number, given in enumerate(lines, 1):
        try:
            if not isinstance(given, str):
                raise ValueError(f"it must be text, got {given!r:.40}")
            if (
                not (line := given.strip())
                or re.match(r"#|@[A-Za-z]{2}(\t|$)", line)
                or (number, line.lower()) == (1, "cigar")
            ):
                continue
            if isinstance(read := _from_line(line), str):
                skipped[read] += 1
                continue
            if (positions := positions + len(read.outcomes)) > MAX_POSITIONS:
                raise ValueError(
                    f"the reads exceed the limit of {MAX_POSITIONS} positions; give a random sample of them"
                )
        except ValueError as error:
            raise ValueError(f"{where} {number}: {error}") from None
        reads.append(read)
    return reads, dict(skipped)


def lines_of(path: File) -> Generator[str, None, None]:
    """A file's lines, one at a time."""
    with opened(path) as file:
        stream, size = io.BufferedReader(file), 0
        text = io.TextIOWrapper(stream, encoding_of(stream.peek(4096), path) or "utf-8", "replace")
        while line := text.readline(MAX_LINE):
            if len(line) == MAX_LINE or (size := size + len(line)) > MAX_TEXT:
                raise ValueError(f"{path} is too large: the limit is {MAX_LINE} characters a line, {MAX_TEXT} in all")
            yield line
        text.detach()


def holds_alignments(path: File) -> bool:
    """Whether a file starts as CIGAR strings, SAM or PAF do."""
    with closing(lines_of(path)) as lines:
        line = next((text for line in lines if (text := line.strip()).lower() != "cigar" and text[:1] not in "#"), "")
    record = r"[^\t]*\t\d+\t[^\t]+\t\d+\t([-+*]\t|\d+\t(\*\t|\d+[MIDNSHP=X]))"
    return bool(CIGAR.fullmatch(line) or re.match(rf"@(HD|SQ|RG|PG|CO)\t|{record}", line))
