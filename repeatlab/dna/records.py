"""Strands and clusters from their files: which records belong together, and what they are called."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from repeatlab._util.checks import boolean
from repeatlab._util.files import File, LineError, name_of

from .labels import NAME_FORM, as_label, cluster_label, in_order, strand_label
from .letters import as_read
from .sequence_files import NAMED_READS, READS, SEPARATOR, STRANDS, Record, records_of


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
            raise LineError(record.line, error) from None
        if record.sequence:
            reads.append(_checked(record))
        if not is_plain:
            doubtful.append((label, record))
    if doubtful and _are_serial(doubtful, len(clusters)):
        _, first = doubtful[0]
        raise LineError(first.line, f"the name {first.name!r:.60} states no cluster, but numbers a read; {NAME_FORM}")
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
    with records_of(path, NAMED_READS if compiled else READS) as (form, records):
        if form == "lines":
            clusters = {str(index): reads for index, reads in enumerate(_between_separators(records))}
        else:
            clusters = _by_label(records, form == "named", compiled)
    return clusters if boolean(labels, "labels") else list(clusters.values())


def labelled_strands(path: File, needs_labels: bool = True) -> list[tuple[str, str]]:
    """Each strand after its label, which may repeat. Where the first words of names do, the whole names serve."""
    with records_of(path, STRANDS, needs_labels) as (form, records):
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
