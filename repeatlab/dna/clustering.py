"""`cluster`: from a sequencer's reads to clusters. primers.py trims them, and grouping.py sorts them."""

from collections import Counter
from os import PathLike
from statistics import median, median_low

from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import extractOne

from repeatlab._util.checks import boolean
from repeatlab._util.files import File, name_of
from repeatlab._util.progress import progress_bar

from .grouping import families, grouped
from .letters import Strands, as_length, as_reads, turned
from .primers import Primers, are_real, as_primers
from .records import Run, read_reads

NO_PRIMERS, WRONG_LENGTH, UNREADABLE = REASONS = "without both primers", "of a wrong length", "mostly of N"
_SLACK = 6, 1 / 8  # a read may be off by so many letters, and this share of the length
_FEWEST_FITTING = 0.1  # if a smaller share of the reads with primers has about the length, then that is wrong


class NoUsableReadError(ValueError):
    """The reads give no cluster."""


class Clustered(list[list[str]]):
    """What `cluster` returns: a list of clusters, each a list of reads without their primers.

    Attributes
    ----------
    left_out : dict
        The number of reads that are in no cluster, by reason.
    oriented : bool
        Whether primers showed each strand's direction. If not, a cluster may be its strand's reverse complement.
    """

    def __init__(self, clusters: list[list[str]], left_out: dict[str, int], oriented: bool) -> None:
        super().__init__(clusters)
        self.left_out = left_out
        self.oriented = oriented

    @property
    def report(self) -> str:
        """The outcome in one line."""
        line = f"{sum(map(len, self))} read(s) in {len(self)} cluster(s)"
        if any(self.left_out.values()):
            line += "; left out: " + ", ".join(f"{count} {why}" for why, count in self.left_out.items() if count)
        return line if self.oriented else f"{line}; no primers show the direction of a strand, so it is unknown"

    def __repr__(self) -> str:
        return f"<{self.report}>"


def left_out_for(read: str, length: int) -> str:
    """Why a read without its primers is of no use; or else nothing."""
    letters, share = _SLACK
    if not read or abs(len(read) - length) > letters + share * length:
        return WRONG_LENGTH
    return UNREADABLE if 2 * read.count("N") >= len(read) else ""


def _without_primers(reads: list[str], primers: Primers, progress: bool) -> list[str]:
    """Those that have both."""
    copies = Counter(reads)
    cuts = []
    with progress_bar(progress, total=len(reads), desc="finding primers", unit="read") as bar:
        for read, count in copies.items():
            if (cut := primers.cut(read)) and cut.letters:
                cuts += [cut] * count
            bar.update(count)
    if not are_real(cuts):
        raise NoUsableReadError(f"the reads lack the primers {' and '.join(primers)}: {primers.fault(sorted(copies))}")
    return [cut.letters for cut in cuts]


def _with_doubts(clusters: list[list[str]], run: Run, primers: Primers | None) -> None:
    """Where a cluster's only two reads disagree, nothing else breaks the tie. So their doubted letters become N."""
    masked = {}
    for read, with_n in run.masked.items():
        cut = primers.cut(read) if primers else None
        for way, its_mask in (read, with_n), (turned(read), turned(with_n)):
            for letters in (cut.letters, turned(cut.letters)) if cut else (way,):
                if (start := way.find(letters)) >= 0:
                    masked[letters] = its_mask[start : start + len(letters)]
    for reads in clusters:
        if len(reads) == len(set(reads)) == 2:
            reads[:] = [masked.get(read, read) for read in reads]


def beside_strands(strands: list[str], clusters: list[list[str]]) -> list[list[str]]:
    """For each known strand, the reads of the clusters that are nearest to it, in its direction."""
    length = median_low(map(len, strands))
    places = {strand: index for index, strand in enumerate(strands)}
    ways = {way[0]: way for reads in clusters for way in (reads, [turned(read) for read in reads])}
    found: list[list[str]] = [[] for _ in strands]
    for family in families(Counter([*places, *ways]), length, oriented=True):
        known = [text for text in family if text in places]
        for read in sorted(ways.keys() & family) if known else ():
            nearest, _, _ = extractOne(read, known, scorer=Levenshtein.distance)
            found[places[nearest]] += ways[read]
    if not any(found):
        raise NoUsableReadError("no read resembles any of the strands; are they of the same pool?")
    return found


def cluster(
    reads: File | Strands, length: int, primers: tuple[str, str] | None = None, *, progress: bool = True
) -> Clustered:
    """Sort a sequencer's reads by strand, for `reconstruct`, `fit_channel` or a code's ``decode``.

    Parameters
    ----------
    reads : str, path, or list of str
        A file of FASTQ, FASTA, lines or a table, which may be compressed; or the reads themselves. They may come in any
        order, and in either direction. Paired reads must already be merged.
    length : int
        Of the strands, without primers. A read that is off by more than an eighth of it and 6 letters is left out.
    primers : (str, str), optional
        The letters before and after each strand, both as they stand in the written strand. They are found despite
        errors and adapters, and cut off, and each read is turned the right way. Other pools' reads are left out.
        Without primers, a cluster takes the direction of most of its reads, which may be the wrong one.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    list of lists of str
        It also has ``left_out``, which counts reads by reason; ``oriented``; and a ``report`` in one line.

    Raises
    ------
    ValueError
        If no read is usable. It names the likely cause, such as wrong primers or a wrong length.

    Examples
    --------
    >>> front, back = "ATAATTGGCTCC", "GCGGAAAGTGCA"
    >>> strands = [front + letters + back for letters in ("GATTACAGGTCATTGCAACG", "CCATGAGTTCGAAGCTTAGC")]
    >>> run = dna.channel("ids:0,0,0").transmit(strands, rng=0, reads=3, raw=True)
    >>> dna.cluster([*run, "ACGT"], 20, (front, back))
    <6 read(s) in 2 cluster(s); left out: 1 without both primers>
    """
    length = as_length(length)
    known = as_primers(primers)
    shown = boolean(progress, "progress")
    run = read_reads(reads) if isinstance(reads, str | PathLike) else reads
    given = run if isinstance(run, Run) else as_reads(run)
    if not given:
        raise NoUsableReadError(f"{name_of(reads) if isinstance(reads, str | PathLike) else 'the list'} holds no reads")

    trimmed = _without_primers(given, known, shown) if known else given
    reasons = [left_out_for(read, length) for read in trimmed]
    counts = Counter(reasons) + Counter({NO_PRIMERS: len(given) - len(trimmed)})
    if counts[""] <= _FEWEST_FITTING * len(trimmed):
        if counts[UNREADABLE] > counts[WRONG_LENGTH]:
            raise NoUsableReadError("most reads have more N than known letters")
        size = f"the reads have a median of {median(map(len, trimmed)):.0f} letters"
        advice = "is that length right?" if known else "is that right? If they have primers, give those"
        where = " between the primers" if known else ""
        raise NoUsableReadError(f"{size}{where}, and the strands are to have {length}; {advice}")

    oriented = bool(known and known.show_direction)
    with progress_bar(shown, total=counts[""], desc="clustering", unit="read") as bar:
        clusters = []
        for found in grouped((read for read, why in zip(trimmed, reasons, strict=True) if not why), length, oriented):
            clusters.append(found)
            bar.update(len(found))
    if isinstance(run, Run):
        _with_doubts(clusters, run, known)
    return Clustered(clusters, {why: counts[why] for why in REASONS}, oriented)
