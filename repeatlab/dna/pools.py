"""A pool of strands as it is written, and its reads in any form in which they come back."""

import re
from collections.abc import Iterable
from os import PathLike
from statistics import median
from typing import Any

from .clustering import Clustered, cluster
from .letters import as_clusters, is_of_reads


class Pool(list[str]):
    """What a code's `encode` returns: a list of strands, with the two figures that their makers ask for."""

    @property
    def longest_run(self) -> int:
        """Of one letter, in any strand."""
        return max(len(run) for strand in self for run in re.findall("A+|C+|G+|T+", strand))

    @property
    def gc_range(self) -> tuple[float, float]:
        """The least and the largest share of G and C in a strand."""
        shares = [(strand.count("G") + strand.count("C")) / len(strand) for strand in self]
        return min(shares), max(shares)


def clusters_for(given: Any, length: int, primers: tuple[str, str] | None, progress: bool) -> list[list[str]]:
    """Clusters without primers, from a raw run or from clusters. Those that still have primers are sorted again."""
    if isinstance(given, Clustered):
        return given
    if isinstance(given, Iterable) and iter(given) is given:  # a generator can be looked at only once
        given = list(given)
    if isinstance(given, str | PathLike) or is_of_reads(given):
        return cluster(given, length, primers, progress=progress)
    groups = as_clusters(given)
    reads = [read for group in groups for read in group]
    if primers and reads and median(map(len, reads)) > length + len("".join(primers)) / 2:
        return cluster(reads, length, primers, progress=progress)
    return groups
