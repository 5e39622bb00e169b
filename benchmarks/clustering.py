"""From a raw run to strands, with no channel and no references. Times are CPU seconds; run it on an idle machine.

    python benchmarks/clustering.py [--raw STRANDS READS] [--clustered STRANDS CLUSTERS]

--raw        a sequencer's own file, whose strands have a primer of 20 letters at each end.
--clustered  six reads of each cluster, shuffled and half of them reversed, beside the true clusters.
It then times simulated runs of two sizes.
"""

import argparse
import time
import tracemalloc

import numpy as np

from repeatlab import dna
from repeatlab.dna.letters import to_text, turned

PRIMER = 20
NANOPORE = "ids:0.017,0.02,0.022"


def raw(strands_path: str, reads_path: str) -> None:
    written = dna.read_strands(strands_path)
    strands = {strand[PRIMER:-PRIMER] for strand in written}
    length = len(written[0]) - 2 * PRIMER
    began = time.process_time()
    clusters = dna.cluster(reads_path, length, (written[0][:PRIMER], written[0][-PRIMER:]), progress=False)
    print(f"{clusters.report}: {time.process_time() - began:.1f} s")
    results = dna.reconstruct(clusters, length, progress=False)
    sure = [found.strand in strands for found in results if found.confidence > 0.999]
    exact = len(strands.intersection(found.strand for found in results))
    print(f"{exact} of {len(strands)} strands exact; {sure.count(False)} wrong of {len(sure)} above 0.999")
    print(f"{time.process_time() - began:.1f} s in all")


def shuffled(strands_path: str, clusters_path: str) -> None:
    strands = dna.read_strands(strands_path)
    length = len(strands[0])
    true = [reads[:6] for reads in dna.read_clusters(clusters_path)]
    rng = np.random.default_rng(1)
    run = rng.permutation([turned(read) if rng.random() < 1 / 2 else read for reads in true for read in reads])
    for name, clusters in ("the true", true), ("our", dna.cluster(run, length, progress=False)):
        found = {one.strand for one in dna.reconstruct(clusters, length, progress=False)}
        exact = sum(strand in found or turned(strand) in found for strand in strands)
        print(f"from {name} {len(clusters)} clusters: {exact} of {len(strands)} strands, in one direction or the other")


def scaling() -> None:
    rng = np.random.default_rng(1)
    front, back = map(to_text, rng.integers(0, 4, (2, PRIMER)))
    for count in 3000, 30_000:
        strands = [front + to_text(letters) + back for letters in rng.integers(0, 4, (count, 110))]
        run = dna.channel(NANOPORE).transmit(strands, rng, reads=6, raw=True)
        began = time.process_time()
        clusters = dna.cluster(run, 110, (front, back), progress=False)
        seconds = time.process_time() - began
        tracemalloc.start()
        dna.cluster(run, 110, (front, back), progress=False)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{count} strands: {clusters.report}: {seconds:.1f} s, {peak:.0f} MiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--raw", nargs=2, metavar=("STRANDS", "READS"))
    parser.add_argument("--clustered", nargs=2, metavar=("STRANDS", "CLUSTERS"))
    args = parser.parse_args()
    dna.reconstruct([["GATTACAGGTC", "GATTACAGTC", "GATTACAGGTC"]] * 4, 11, progress=False)  # compiling is not timed
    if args.raw:
        raw(*args.raw)
    if args.clustered:
        shuffled(*args.clustered)
    scaling()
