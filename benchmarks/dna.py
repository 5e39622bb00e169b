"""DNA storage on real reads, and on a simulated channel.

    python benchmarks/dna.py STRANDS CLUSTERS [exact] [blind] [codes] [simulated] [--raw STRANDS READS]

STRANDS and CLUSTERS are files that `dna.read_strands` and `dna.read_clusters` take. The channel is fitted to every
second strand, from the first on. The measurements use the other clusters, where they have at least ten reads.

exact      strands recovered with no code, the time on one core, and the calibration. Run it on an idle machine.
blind      the same with no channel given, on all clusters of at least ten reads.
codes      codes for a 20 kB file, and how they do on the real reads.
simulated  strands recovered on a simple channel, at three lengths.

--raw adds the calibration on an unclustered run, whose strands have a primer of 20 letters at each end. Its reads are
grouped by the strands that they resemble. Every second strand is fitted, and the others are measured.
"""

import argparse
import gzip
import itertools
import time
from collections import Counter

import numpy as np

import repeatlab as rl
from repeatlab import dna
from repeatlab.dna.beam import Checks
from repeatlab.dna.consensus import STRAY, Consensus
from repeatlab.dna.expectation import expected_events
from repeatlab.dna.inner import Reading, read_strand
from repeatlab.dna.letters import joined, to_letters
from repeatlab.dna.reconstruction import over_clusters
from repeatlab.dna.search import offsets_through

READS = 1, 2, 4, 6, 10
RAW_READS = 1, 2, 3, 30
PRIMER = 20
SEED = 16  # letters that a raw read must share with a strand,
FEWEST_SEEDS = 5  # in so many places
BINS = 0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1.01
FILE_BYTES = 20_000
FILES = 300
SIMPLE = "ids:0.017,0.02,0.022"

Pairs = list[tuple[str, list[str]]]


def share(count: int, total: int) -> str:
    low, high = rl.interval(count, total)
    return f"{100 * count / total:.1f}% ({100 * low:.1f} to {100 * high:.1f})"


def log_likelihood(channel: dna.Channel, strand: str, reads: list[str]) -> float:
    letters = to_letters(strand)
    laws = channel._laws
    return expected_events(letters, laws.along(letters), laws.shares, *joined(reads), STRAY, 1e-12, False)[2].sum()


def recovered(pairs: Pairs, channel: dna.Channel | None, counts: tuple[int, ...] = READS) -> None:
    """From the first reads of each cluster."""
    length = len(pairs[0][0])
    outcomes = []
    for count in counts:
        clusters = [reads[:count] for _, reads in pairs]
        began = time.process_time()
        results = dna.reconstruct(clusters, length, channel, threads=1, progress=False)
        milliseconds = 1000 * (time.process_time() - began) / len(pairs)
        right = [found.strand == strand for found, (strand, _) in zip(results, pairs, strict=True)]
        confidence = [found.confidence for found in results]
        outcomes += zip(right, confidence, strict=True)
        line = f"{count} reads: {share(sum(right), len(pairs))} of {len(pairs)}, {milliseconds:.1f} ms"
        line += f", mean confidence {100 * np.mean(confidence):.1f}%"
        at_top = [is_right for is_right, sure in zip(right, confidence, strict=True) if sure >= BINS[-2]]
        line += f", {at_top.count(False)} wrong of {len(at_top)} from {BINS[-2]} up"
        line += f", {sum(bool(found.suspected) for found in results)} suspected"
        if (
            channel and counts == READS
        ):  # no better search could gain more than the strands that are likelier than what was found
            missed = sum(
                log_likelihood(channel, strand, reads) > log_likelihood(channel, found.strand, reads)
                for (strand, _), reads, found in zip(pairs, clusters, results, strict=True)
            )
            line += f", {missed} missed by the search"
        print(line, flush=True)
    right, confidence = np.array(outcomes).T
    for low, high in itertools.pairwise(BINS):
        chosen = (low <= confidence) & (confidence < high)
        if chosen.any():
            found = share(int(right[chosen].sum()), int(chosen.sum()))
            wrong = f"{(1 - right[chosen]).sum():.0f} wrong, where {(1 - confidence[chosen]).sum():.2f} were expected"
            print(f"  from {low}: {chosen.sum()} results, mean {confidence[chosen].mean():.2%}, right {found}; {wrong}")


def grouped(strands_path: str, reads_path: str) -> Pairs:
    """Each strand that has a read, and its reads, in its direction. The primers are cut off both."""
    strands = dna.read_strands(strands_path)
    before, after = strands[0][PRIMER // 2 : PRIMER], strands[0][-PRIMER : -PRIMER // 2]
    payloads = [strand[PRIMER:-PRIMER] for strand in strands]
    owners = {payload[at : at + SEED]: payload for payload in payloads for at in range(len(payload) - SEED + 1)}
    clusters: dict[str, list[str]] = {payload: [] for payload in payloads}
    with gzip.open(reads_path, "rt") as lines:
        for line in itertools.islice(lines, 1, None, 4):
            for read in (line.strip(), line.strip()[::-1].translate(str.maketrans("ACGT", "TGCA"))):
                seeds = (read[at : at + SEED] for at in range(0, len(read), 4))
                votes = Counter(owners[seed] for seed in seeds if seed in owners).most_common(1)
                start, end = read.find(before, 0, 2 * PRIMER), read.rfind(after, -2 * PRIMER)
                if votes and votes[0][1] >= FEWEST_SEEDS and min(start, end) >= 0:
                    clusters[votes[0][0]].append(read[start + len(before) : end])
    return [(payload, reads) for payload, reads in clusters.items() if reads]


def raw(pairs: Pairs) -> None:
    strands, clusters = zip(*pairs[::2], strict=True)
    fitted = dna.fit_channel(strands, clusters, progress=False)
    for channel, measured in ((fitted, pairs[1::2]), (None, pairs)):
        print(f"\nraw, with {channel or 'no channel'}")
        recovered(measured, channel, RAW_READS)


def error_patterns(code: dna.Code, pairs: Pairs, count: int) -> list[tuple[np.ndarray, float]]:
    """What is wrong in each real strand's word, and the confidence, in the coset of the code that holds the strand."""
    inner = code.parts.inner
    consensus = Consensus(code.channel, code.length)

    def pattern(job: list[str]) -> tuple[np.ndarray, float]:
        strand, *reads = job
        letters = to_letters(strand)
        reading = read_strand(consensus, Checks(inner.layout.bits, offsets_through(letters)), reads)
        return inner.word_of(reading.strand) ^ inner.word_of(letters), reading.confidence

    return over_clusters(pattern, [[strand, *reads[:count]] for strand, reads in pairs], None, False)


def lost_files(code: dna.Code, patterns: list[tuple[np.ndarray, float]]) -> int:
    """Each strand of a pool meets the errors of a real cluster, drawn with replacement."""
    rng = np.random.default_rng(0)
    inner = code.parts.inner
    data = rng.bytes(code.message_bytes)
    words = [inner.word_of(to_letters(strand)) for strand in code.encode(data)]
    lost = 0
    for _ in range(FILES):
        drawn = [patterns[index] for index in rng.integers(len(patterns), size=len(words))]
        readings = [Reading(inner.encode(word ^ wrong), sure) for word, (wrong, sure) in zip(words, drawn, strict=True)]
        lost += code._assemble(readings).data != data
    return lost


def codes(pairs: Pairs, channel: dna.Channel) -> None:
    for count in (1, 2, 4, 10):
        began = time.monotonic()
        code = dna.design(channel, FILE_BYTES, len(pairs[0][0]), reads=count, progress=False)
        facts = code.summary()
        print(
            f"{count} reads: {code.rate:.3f} bits a letter, {code.strands} strands, {facts['check bits']} checks, "
            f"{facts['parity strands']} parity, designed in {time.monotonic() - began:.0f} s; {code.evidence}"
        )
        for more in (count, 10)[: 1 + (count < 10)]:
            patterns = error_patterns(code, pairs, more)
            erased = sum(sure < code.parts.threshold for _, sure in patterns)
            wrong = sum(sure >= code.parts.threshold and errors.any() for errors, sure in patterns)
            print(
                f"  on {more} real reads: {erased} erased and {wrong} wrong of {len(pairs)}; "
                f"{lost_files(code, patterns)} of {FILES} resampled files lost",
                flush=True,
            )


def exact_strands(rng: np.random.Generator, trials: int, length: int, reads: int) -> dict[str, int]:
    strands = ["".join(rng.choice(list("ACGT"), length)) for _ in range(trials)]
    clusters = dna.channel(SIMPLE).transmit(strands, rng, reads=reads)
    results = dna.reconstruct(clusters, length, SIMPLE, progress=False)
    return {"exact": sum(found.strand == strand for found, strand in zip(results, strands, strict=True))}


def simulated() -> None:
    table = rl.sweep(exact_strands, {"length": [110, 300, 1000], "reads": [4, 6, 10]}, 1000, seed=7, progress=False)
    for row in table.itertuples():
        print(f"{row.length} letters, {row.reads} reads: {share(row.exact, row.trials)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("strands")
    parser.add_argument("clusters")
    parser.add_argument("parts", nargs="*", default=["exact", "blind", "codes", "simulated"])
    parser.add_argument("--raw", nargs=2, metavar=("STRANDS", "READS"), help="FASTA, and FASTQ packed by gzip")
    args = parser.parse_args()
    strands = dna.read_strands(args.strands)
    clusters = dna.read_clusters(args.clusters)
    pairs = list(zip(strands, clusters, strict=True))
    unseen = [pair for pair in pairs[1::2] if len(pair[1]) >= max(READS)]
    began = time.monotonic()
    channel = dna.fit_channel(strands[::2], clusters[::2], progress=False)
    print(f"{channel!r}, fitted in {time.monotonic() - began:.0f} s")
    parts = {
        "exact": lambda: recovered(unseen, channel),
        "blind": lambda: recovered([pair for pair in pairs if len(pair[1]) >= max(READS)], None),
        "codes": lambda: codes(unseen, channel),
        "simulated": simulated,
    }
    for name in args.parts:
        print(f"\n{name}")
        parts[name]()
    if args.raw:
        raw(grouped(*args.raw))


if __name__ == "__main__":
    main()
