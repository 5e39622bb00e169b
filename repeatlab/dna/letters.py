"""Strands and reads, as text and as numbers, and the checks of the arguments that hold them."""

import re
from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from repeatlab._util.arrays import has_own_index, is_frame
from repeatlab._util.bits import Array
from repeatlab._util.checks import whole

from .events import UNKNOWN

Strands = Iterable[str | bytes]  # a list, or anything like one; or a dict or a Series, by their labels
Clusters = Iterable[Strands | None] | Mapping[Any, Strands | None]
MAX_LENGTH = 10_000  # a limit: letters in a strand
_AMBIGUOUS = "RYSWKMBDHV"  # the IUPAC letters for two or three bases. They are read as N
_AS_READ = str.maketrans("U" + _AMBIGUOUS, "T" + "N" * len(_AMBIGUOUS))
_FOREIGN = re.compile("[^ACGTN]")
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_TO_NUMBERS = bytes.maketrans(b"ACGTN", bytes(range(UNKNOWN + 1)))
_TO_TEXT = bytes.maketrans(bytes(range(UNKNOWN + 1)), b"ACGTN")


class Pair(NamedTuple):
    """A strand, as numbers, and its reads."""

    strand: Array
    reads: list[str]


def as_length(value: object) -> int:
    """The length of a strand."""
    return whole(value, "length", 1, MAX_LENGTH)


def as_read(value: object, name: str) -> str:
    """Text of A, C, G, T and N. It may have been in lower case, and have had U for T."""
    if isinstance(value, bytes):
        value = value.decode("ascii", "replace")
    if not isinstance(value, str):
        raise ValueError(f"{name} must be text of A, C, G and T, got {value!r:.40}")
    if not _FOREIGN.search(value):
        return str(value)  # and not NumPy's subclass
    given = value.strip()
    read = given.upper().translate(_AS_READ)
    foreign = _FOREIGN.search(read)
    if foreign:
        place = f"letter {foreign.start() + 1} of {given!r:.30}"
        raise ValueError(f"{name} must hold only A, C, G, T and N, got {foreign[0]!r} as {place}")
    return read


def as_strand(value: object, name: str) -> str:
    """A read in which every letter is known."""
    strand = as_read(value, name)
    if "N" in strand:
        raise ValueError(f"{name} must be a known strand, but its letter {strand.index('N') + 1} is not A, C, G or T")
    if not 1 <= len(strand) <= MAX_LENGTH:
        raise ValueError(f"{name} must have from 1 to {MAX_LENGTH} letters, got {len(strand)}")
    return strand


def by_label(value: Any) -> dict[Hashable, object] | None:
    """A mapping, or a pandas Series with labels of its own, as a dict; None for anything else."""
    is_labelled = isinstance(value, Mapping) or (has_own_index(value) and not is_frame(value))
    if not is_labelled:
        return None
    labelled = dict(value.items())
    if len(labelled) < len(value):
        raise ValueError("the labels of strands and of clusters must be unique, but an index repeats one")
    return labelled


def _items(value: object, name: str, wanted: str) -> list[object]:
    """The items of a list or of anything like one, or the values of a mapping."""
    if isinstance(value, str | bytes | PathLike) or is_frame(value) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be {wanted}, got {value!r:.40}")
    return list(value.values() if isinstance(value, Mapping) else value)


def as_strands(value: object) -> list[str]:
    """A list of strands."""
    items = _items(value, "strands", "a list of strands, such as read_strands gives")
    return [as_strand(item, f"strands[{index}]") for index, item in enumerate(items)]


def is_of_reads(value: object) -> bool:
    """Whether it is a list of reads, and not one of clusters."""
    items = _items(value, "clusters", "a file, a list of reads, or a list of lists of reads")
    return bool(items) and all(isinstance(item, str | bytes) for item in items)


def as_reads(value: object) -> list[str]:
    """A list of reads."""
    items = _items(value, "reads", "a file, or a list of reads")
    return [as_read(item, f"reads[{index}]") for index, item in enumerate(items)]


def as_clusters(value: object) -> list[list[str]]:
    """A list of clusters, each a list of reads. None is an empty cluster."""
    clusters = []
    items = _items(value, "clusters", "a list of lists of reads, such as cluster or read_clusters gives")
    for index, item in enumerate(items):
        wanted = "a list of reads (write [reads] for one cluster, and [read] for a cluster of one)"
        reads = [] if item is None else _items(item, f"clusters[{index}]", wanted)
        clusters.append([as_read(read, f"clusters[{index}][{k}]") for k, read in enumerate(reads)])
    return clusters


def turned(read: str) -> str:
    """Its reverse complement: the same molecule, read from the other end."""
    return read[::-1].translate(_COMPLEMENT)


def to_letters(text: str) -> Array:
    """A checked strand or read, as numbers."""
    return np.frombuffer(bytearray(text, "ascii").translate(_TO_NUMBERS), np.uint8)


def to_text(letters: Array) -> str:
    """The inverse of `to_letters`."""
    return letters.astype(np.uint8).tobytes().translate(_TO_TEXT).decode()


def joined(reads: list[str]) -> tuple[Array, Array]:
    """Reads as the kernels take them: all their letters, and where each read ends."""
    return to_letters("".join(reads)), np.cumsum([len(read) for read in reads], dtype=np.int64)
