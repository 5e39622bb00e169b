"""An inner code in the manner of Guruswami and Li, and of Con and Shpilka. Only a saved code can hold one.

Words are made of runs of one and two bits, far apart in edit distance. Each run is blown up to
a fixed length, and the receiver shrinks runs back by a threshold.
"""

from functools import cached_property

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel

from repeatlab._util.bits import Array, Bits, as_bits, from_numbers, run_lengths, to_numbers, to_text
from repeatlab.core.channels import Channel
from repeatlab.core.parts import Guess, InnerPart, Size, require
from repeatlab.core.trimming import Edges, trim

from .multilevel import lay_runs


class BlowUp(InnerPart, frozen=True, tag="blow-up"):
    """Runs of one bit are sent as `short` bits, runs of two as `long`; a received run above `threshold` is a two."""

    words: tuple[str, ...]
    short: Size
    long: Size
    threshold: Size

    uses_channel = False

    def __post_init__(self) -> None:
        require(len(self.words) == 2**self.payload_bits > 1, "a codebook's size must be a power of two")
        run_sets = {tuple(sorted(run_lengths(as_bits(word)))) for word in self.words}
        require(len(run_sets) == 1, "the words must share their runs")  # so that they are blown up to one length

    def check(self, channel: Channel) -> None:
        require(channel.ones == (0, 1), "a blow-up code needs a channel that never changes a bit")

    @property
    def payload_bits(self) -> int:
        return len(self.words).bit_length() - 1

    def _lengths(self, index: int) -> Array:
        """The runs of a word, blown up."""
        return np.where(run_lengths(as_bits(self.words[index])) == 1, self.short, self.long)

    @cached_property
    def length(self) -> int:
        return int(self._lengths(0).sum())

    def encode(self, payload: Bits) -> Bits:
        return lay_runs(self._lengths(to_numbers(payload, self.payload_bits)[0]))

    def read(self, channel: Channel, segment: Bits, edges: Edges) -> Guess | None:
        """Shrink the runs, and take the word that is nearest in edit distance."""
        is_long = run_lengths(trim(segment)) > self.threshold
        shrunk = to_text(lay_runs(np.where(is_long, 2, 1)))
        if len(shrunk) > 2 * len(self.words[0]):
            return None
        distances = process.cdist([shrunk], self.words, scorer=Indel.distance)
        return Guess(from_numbers(distances.argmin(), self.payload_bits))
