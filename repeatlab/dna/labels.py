"""Labels of strands and clusters: how the name of a FASTA or FASTQ record states one, and which go together."""

import json
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import TypeVar

from repeatlab._util.files import NOT_UNICODE

T = TypeVar("T")
Label = TypeVar("Label")
NAME_FORM = "write such as cluster12_read3, 12_3 or cluster=12, or give a pattern. For a raw run, use dna.cluster"
_LONGEST_NAME = 500  # a limit: characters of a name that are searched for a label without a tag
_QUOTED = r'"(?:[^"\\]|\\.)*"'  # as in JSON
_BARE = r'(?!")(?:(?![,|]\w+=)[^\s;])+'  # up to a space, or the next tag
# A name that `repeatlab dna reconstruct` wrote.
_RESULT = re.compile(rf"({_QUOTED}|(?!\S+ cluster=).*?) confidence=\S+ support=\d")
_TAG = re.compile(rf"(?<![^\s;,|])cluster(?:[ _-]?(?:id|index))?[:=] ?({_QUOTED}|{_BARE})", re.IGNORECASE)
# What the names have that sequencers, archives and pipelines give to reads.
_OF_A_READ = (
    r"^(?:read|seq(?!_?\d)|sample|barcode|run|lane|contig|ch(?:annel)?_?\d)|[a-z]\w*\d{6}|\d{6}[a-z]|[:/]"
    r"|^[a-z]RR\d|[\da-f]{8}-[\da-f]{4}-"
)
_READ_FIRST = re.compile(r"^(?:(?:read|seq|r)_?\d+[\s_;|]|(?:\d+|\S*[:/-]\S*|\w+\.\d+)\s)\s*(?=cluster)", re.IGNORECASE)
_CLUSTER = r"cluster[ _#-]?\d+"
_PLAIN_FORMS = (  # each with the label as its group
    rf"((?:{_CLUSTER}|strand_?\d+)[a-z]?)",
    rf"(\S*{_CLUSTER}\S*?)(?:[_/:|.-]read_?[^\W_]*|[_/:|-]r?\d+)",
    r"((?:c|strand|oligo)?_?\d+)[_/:|-](?:read_?|r)?\d+",
)
_OPEN_FORMS = (  # these may also be serial numbers, so they must be seen to group the reads
    rf"((?:\S+ )?\S*{_CLUSTER}[a-z]?)",
    r"(\S+?)(?:[_/:|.-]read_?|[_/]r?)\d+",
)
_FORMS = [re.compile(rf"{form}(?![^\s;])", re.IGNORECASE) for form in _PLAIN_FORMS + _OPEN_FORMS]
_NUMBERED = re.compile(r"(\D*)(\d{1,18})(?:\.0)?")


def as_label(text: str) -> str:
    """The whole text. Accents and no-break spaces that differ only in how they are stored become alike."""
    if NOT_UNICODE.search(text):
        raise ValueError(f"the label {text!r:.40} is not UTF-8; save the file as UTF-8")
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def quoted(label: str) -> str:
    """The label as one word of a record's name."""
    return label if re.fullmatch(_BARE, label) else json.dumps(label, ensure_ascii=False)


def _unquoted(word: str) -> str:
    return str(json.loads(word)) if re.fullmatch(_QUOTED, word) else word


def strand_label(name: str) -> str:
    """The label in a strand's name: its first word, or all that stands before our own description."""
    result = _RESULT.match(name)
    return _unquoted(result[1]) if result else next(iter(name.split()), "")


def cluster_label(name: str) -> tuple[str, bool]:
    """The cluster that a read's name states, and whether that form can mean nothing else."""
    stated = _RESULT.match(name) or _TAG.search(name)
    if stated:
        return _unquoted(stated[1]), True
    rest = _READ_FIRST.sub("", name[:_LONGEST_NAME])
    for index, form in enumerate(_FORMS):
        found = form.match(rest)
        if found and (form is not _FORMS[-1] or not re.search(_OF_A_READ, found[1], re.IGNORECASE)):
            return found[1], index < len(_PLAIN_FORMS)
    raise ValueError(f"the name {name!r:.60} states no cluster; {NAME_FORM}")


def in_order(clusters: dict[str, T]) -> dict[str, T]:
    """By their numbers, if the labels differ in nothing else; otherwise as they first appeared."""
    numbered = [found for label in clusters if (found := _NUMBERED.fullmatch(label))]
    if len(numbered) < len(clusters) or len({found[1] for found in numbered}) > 1:
        return clusters
    return {found[0]: clusters[found[0]] for found in sorted(numbered, key=lambda found: int(found[2]))}


def _number_of(label: object) -> object:
    """What "cluster_012", "strand12", "12.0" and "12" share."""
    found = re.fullmatch(r"(?:(?:cluster|strand)[ _#-]?)?(\d{1,18})(?:\.0)?", str(label), re.IGNORECASE)
    return int(found[1]) if found else label


def under_strands(strands: Collection[object], clusters: Mapping[Label, T]) -> dict[object, T]:
    """The clusters, under the labels of their strands. cluster12 goes with strand12, if no number is used twice."""
    by_number = {_number_of(label): label for label in strands}
    renamed = {by_number.get(_number_of(label), label): reads for label, reads in clusters.items()}
    is_one_to_one = len(by_number) == len(strands) and len(renamed) == len(clusters)
    return renamed if is_one_to_one else dict(clusters.items())
