"""DNA storage: from several noisy reads to a strand, and from a pool of strands to a file (docs/dna.md).

letters.py         strands and reads as text, and as numbers
sequence_files.py  the forms of their files
labels.py          the labels of strands and clusters
records.py         `read_strands` and `read_clusters`
events.py          what a channel can do at one letter
model.py           `Channel`, and its simulation
channel_forms.py   a channel's text and its file
coverage.py        how many reads a strand gets
expectation.py     the forward-backward algorithm, for one strand and one read
factors.py         the M-step: laws from expected counts
calibration.py     how far real reads stray from the fitted laws
fitting.py         `fit_channel`
beam.py            what the search is given, and what it finds
search.py          the beam search over a strand's prefixes
consensus.py       the likeliest strand of one length
variants.py        the likelihoods of the strands that are one edit away
drafts.py          a strand with its variants, and the length that its reads suggest
rivals.py          one cluster's rival explanations
verdicts.py        their probabilities, and so the confidence
reconstruction.py  `reconstruct`
inner.py           the tree code inside a strand
code.py            `Code`: indices, the outer code and the hash; its file
designer.py        `design`
"""

from .channel_forms import channel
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
    "design",
    "fit_channel",
    "load_code",
    "read_clusters",
    "read_strands",
    "reconstruct",
]
