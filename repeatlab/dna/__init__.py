"""DNA storage: from a sequencer's reads to strands, and from a pool of strands to a file (docs/dna.md).

letters.py         strands and reads as text, and as numbers
labels.py          the labels of strands and clusters
records.py         `read_strands` and `read_clusters`
primers.py         finding primers in a read, and cutting them off
grouping.py        how reads find each other
clustering.py      `cluster`: from a raw run to clusters
events.py          what a channel can do at one letter
coverage.py        how many reads a strand gets
model.py           `Channel`, and its simulation
channel_forms.py   a channel's text and its file
expectation.py     the forward-backward algorithm, for one strand and one read
beam.py            what the search is given, and what it finds
search.py          the beam search over a strand's prefixes
consensus.py       the likeliest strand of one length
variants.py        the likelihoods of the strands that are one edit away
rivals.py          one cluster's rival explanations
factors.py         the M-step: laws from expected counts
fitting.py         `fit_channel`: EM, and then the calibration
reconstruction.py  `reconstruct`: the explanations' probabilities, and so the confidence
inner.py           the tree code inside a strand
pools.py           a pool as it is written, and as it comes back
code.py            `Code`: indices, the outer code and the hash; its file
designer.py        `design`
"""

from .channel_forms import channel
from .clustering import cluster
from .code import Code, load_code
from .designer import design
from .fitting import fit_channel
from .model import Channel
from .reconstruction import reconstruct
from .records import read_clusters, read_strands

__all__ = [
    "Channel",
    "Code",
    "channel",
    "cluster",
    "design",
    "fit_channel",
    "load_code",
    "read_clusters",
    "read_strands",
    "reconstruct",
]
