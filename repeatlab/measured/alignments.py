"""The errors of one read, from an extended CIGAR string or a record of SAM or PAF (docs/formats.md).

Only the positions of the errors are kept. A CIGAR string's operations are: = right, X substituted, M either of those,
I inserted, D deleted, N skipped, S and H clipped, P padding.
"""

import re
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array

RIGHT = 0
FLIPPED = 1
DELETED = 2
MAX_POSITIONS = 2**26  # a limit: of one read, and of all reads together
# For `fullmatch`. A repeated group would take memory for each of its steps.
CIGAR = re.compile(r"(?!.*(?:\D\D|\d{13}))\d[\dMIDNSHP=X]*[MIDNSHP=X]", re.ASCII)
Steps = list[tuple[int, str]]  # (length, operation), as in a CIGAR string
Spans = dict[tuple[str, str], list[range]]  # in PAF: the aligned pieces of each read, by its name and length

_COVERING = "M=XD"  # the operations that cover positions of the reference
_OUTCOMES = {"M": bytes([RIGHT]), "=": bytes([RIGHT]), "X": bytes([FLIPPED]), "D": bytes([DELETED])}
_BAM_OPERATIONS = "MIDNSHP=X"  # by their number
_REVERSE = 0x10  # SAM's flag for the reverse strand
_LEFT_OUT = {0x4: "unmapped", 0x100: "secondary", 0x800: "supplementary"}  # by SAM's flag
_CS_TOKEN = r":\d{1,12}|=[A-Za-z]+|\*[A-Za-z]{2}|[-+][A-Za-z]+|~[A-Za-z]{2}\d{1,12}[A-Za-z]{2}"
_CS_OPERATIONS = {":": "=", "=": "=", "*": "X", "+": "I", "-": "D", "~": "N"}  # by a token's first character
_MD_TOKEN = r"\d{1,12}|\^[A-Za-z]+|[A-Za-z]"
SAM_FIELDS = 11  # before the tags
PAF_FIELDS = 12


class Errors(NamedTuple):
    """What happened at each sent position.

    Attributes
    ----------
    outcomes : ndarray
        RIGHT, FLIPPED or DELETED.
    inserted : ndarray
        The number of symbols that were inserted before the position.
    """

    outcomes: Array
    inserted: Array


def _length(steps: Steps, operations: str) -> int:
    """The total length of the steps with any of these operations."""
    return sum(count for count, operation in steps if operation in operations)


def _tokens(pattern: str, text: str, name: str) -> list[str]:
    """The matches of the pattern, which must make up the whole of a tag's text."""
    tokens = re.findall(pattern, text, re.ASCII)
    if not text or "".join(tokens) != text:
        raise ValueError(f"the {name} tag {text!r:.40} is malformed")
    return tokens


def _cigar_steps(text: str) -> Steps:
    if not CIGAR.fullmatch(text):
        raise ValueError(f"{text!r:.40} is not a CIGAR string, such as 35=1D110=1X8=")
    steps = [(int(count), operation) for count, operation in re.findall(r"(\d+)(\D)", text)]
    operations = "".join(operation for _, operation in steps)
    if not re.fullmatch("H?S?[^HS]*S?H?", operations):
        raise ValueError(f"{text!r:.40} clips (S or H) inside the alignment, and not only at its ends")
    return steps


def _cs_steps(text: str) -> Steps:
    """From minimap2's difference string, in its short or long form."""
    steps = []
    for token in _tokens(_CS_TOKEN, text, "cs"):
        mark = token[0]
        if mark in ":~":  # a length in digits
            count = int(re.sub(r"\D", "", token))
        elif mark == "*":  # one base, and its substitute
            count = 1
        else:  # the bases, spelled out
            count = len(token) - 1
        steps.append((count, _CS_OPERATIONS[mark]))
    return steps


def packed_steps(codes: list[int]) -> Steps:
    """From BAM, or SAM's CG tag: numbers, each with the operation in its low four bits and the length above."""
    if any(code % 16 >= len(_BAM_OPERATIONS) for code in codes):
        raise ValueError("the CIGAR has an unknown operation")
    return [(code // 16, _BAM_OPERATIONS[code % 16]) for code in codes]


def _laid_out(steps: Steps) -> Errors:
    """An entry for each reference position, and one more in `inserted` for insertions after the end.

    Clips, padding and skipped regions are not errors, and M counts as right.
    """
    size = _length(steps, _COVERING)
    if size > MAX_POSITIONS or _length(steps, "I") > MAX_POSITIONS:
        raise ValueError(f"an alignment must cover and insert at most {MAX_POSITIONS} positions; this covers {size}")
    outcomes = bytearray()
    inserted = np.zeros(size + 1, np.uint32)
    for count, operation in steps:
        if operation == "I":
            inserted[len(outcomes)] += count
        elif operation in _COVERING:
            outcomes += _OUTCOMES[operation] * count
    return Errors(np.array(outcomes, np.uint8), inserted)


def _mark_substitutions(outcomes: Array, md: str) -> None:
    """Overwrite the outcomes with those of the MD tag, which lists the reference positions with their substitutions."""
    tokens = _tokens(_MD_TOKEN, md, "MD")
    kinds = [RIGHT if token.isdigit() else DELETED if token[0] == "^" else FLIPPED for token in tokens]
    sizes = [int(token) if token.isdigit() else len(token.lstrip("^")) for token in tokens]
    disagreement = "the MD tag does not agree with the CIGAR string"
    if sum(sizes) != len(outcomes):  # before laying it out, since a size may be huge
        raise ValueError(disagreement)
    listed = np.repeat(kinds, sizes)
    if ((listed == DELETED) != (outcomes == DELETED)).any():
        raise ValueError(disagreement)
    outcomes[:] = listed


def _errors(steps: Steps, tags: dict[str, str], reverse: bool) -> Errors | str:
    """A read's errors in the order in which it was sequenced, or "empty" if it covers no position."""
    if not _length(steps, _COVERING):
        return "empty"
    hides_substitutions = _length(steps, "M") > 0
    if hides_substitutions and "cs" in tags:
        detailed = _cs_steps(tags["cs"])
        if any(_length(detailed, kind) != _length(steps, kind) for kind in ("M=X", "I", "D")):
            raise ValueError("the cs tag does not agree with the CIGAR string")
        steps = detailed
        hides_substitutions = False
    outcomes, inserted = _laid_out(steps)
    if hides_substitutions:
        if "MD" not in tags:
            raise ValueError(
                "M does not tell matches from substitutions, and there is no MD or cs tag; "
                "add MD tags with samtools calmd, or run the aligner with --eqx or --cs"
            )
        _mark_substitutions(outcomes, tags["MD"])
    if reverse:
        outcomes = outcomes[::-1]
        inserted = inserted[::-1]
    inserted[-2] += inserted[-1]  # insertions after the end have no position of their own
    return Errors(outcomes, inserted[:-1])


def _tags(fields: list[str]) -> dict[str, str]:
    """The values of a record's optional fields, by their two-letter names."""
    for field in fields:
        if not re.match(r"[A-Za-z][A-Za-z0-9]:[AifZHB]:", field):
            raise ValueError(f"{field!r:.40} is not a tag of the form NM:i:3")
    return {field[:2]: field[5:] for field in fields}


def from_cigar(text: str) -> Errors | str:
    """The errors in an extended CIGAR string, or "empty"."""
    return "empty" if text == "*" else _errors(_cigar_steps(text), tags={}, reverse=False)


def is_sam(fields: list[str]) -> bool:
    """Whether a line's fields are a record of SAM, whose flag and mapping quality are numbers."""
    return len(fields) >= SAM_FIELDS and fields[1].isdecimal() and fields[4].isdecimal()


def from_sam(fields: list[str]) -> Errors | str:
    """The errors in a record of SAM, or the reason for leaving it out."""
    _, flag, reference, _, _, cigar, _, _, _, sequence, _ = fields[:SAM_FIELDS]
    tags = _tags(fields[SAM_FIELDS:])
    for bit, reason in _LEFT_OUT.items():
        if int(flag) & bit:
            return reason
    if reference == "*":  # the specification allows no assumption about such a record's CIGAR
        return "unmapped"
    if cigar != "*":
        steps = _cigar_steps(cigar)
    elif "cs" in tags:
        steps = _cs_steps(tags["cs"])
    else:
        return "empty"
    if tags.get("CG", "").startswith("I,"):  # a CIGAR too long for BAM; the column then holds a placeholder
        steps = packed_steps([int(code) for code in tags["CG"].split(",")[1:]])
    if cigar != "*" and sequence != "*":
        bases = _length(steps, "MIS=X")
        if len(sequence) != bases:
            raise ValueError(f"the sequence has {len(sequence)} bases, and the CIGAR string accounts for {bases}")
    return _errors(steps, tags, reverse=bool(int(flag) & _REVERSE))


def is_paf(fields: list[str]) -> bool:
    """Whether a line's fields are a record of PAF: unmapped, or with a strand and numbers for the target's span."""
    if len(fields) < PAF_FIELDS:
        return False
    strand = fields[4]
    span_digits = fields[7] + fields[8]
    return strand == "*" or (strand in "+-" and span_digits.isdecimal())


def _overlaps(one: range, other: range) -> bool:
    """Whether two pieces share over half of the shorter. minimap2 then makes one of them secondary."""
    shared = min(one.stop, other.stop) - max(one.start, other.start)
    return 2 * shared > min(one.stop - one.start, other.stop - other.start)


def from_paf(fields: list[str], seen: Spans) -> Errors | str:
    """The errors in a record of PAF, or the reason for leaving it out. Its piece of the read is added to those `seen`.

    minimap2 writes a read's primary record first. Its other pieces have the same type, and are supplementary. A primary
    record that covers the same bases again belongs to another read of that name, such as its mate.
    """
    name, length, start, stop, strand, target, _, target_start, target_stop, *_ = fields
    tags = _tags(fields[PAF_FIELDS:])
    if "*" in (strand, target):
        return "unmapped"
    if tags.get("tp") in ("S", "i"):
        return "secondary"
    piece = range(int(start), int(stop))
    pieces = seen.setdefault((name, length), [])
    if any(_overlaps(piece, earlier) for earlier in pieces):
        if "tp" not in tags:
            raise ValueError("it aligns the same bases again, and no tp tag tells a mate from a secondary alignment")
        pieces.clear()
    pieces.append(piece)
    if len(pieces) > 1:
        return "supplementary"
    if "cs" not in tags:
        if "cg" not in tags:
            raise ValueError("the record has no cg or cs tag, so its errors are unknown; run the aligner with -c --eqx")
        if tags["cg"] in ("", "*"):
            return "empty"
    cigar = tags.get("cg", "*")
    steps = _cs_steps(tags["cs"]) if cigar == "*" else _cigar_steps(cigar)
    span = int(target_stop) - int(target_start)
    covered = _length(steps, _COVERING + "N")
    if span != covered:
        raise ValueError(f"the target's span is {span}, and the alignment covers {covered}")
    return _errors(steps, tags, reverse=strand == "-")
