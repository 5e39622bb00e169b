"""The paper's scheme as a `Code` uses it. A retry allows for stray bits at each end, such as padding to bytes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from repeatlab._util.bits import Array, Bits
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel
from repeatlab.core.concatenated import Concatenated
from repeatlab.core.parts import Tally, Word
from repeatlab.core.trimming import Edges

SEVERAL = 1.75  # this many times the expected words, or bits, are taken for more than one transmission
MOST_CUTS = 33  # ways to cut stray bits off an end word that are tried: enough for 0 to 32 of them


@dataclass
class ManyWords(Concatenated):
    """`Concatenated`, where up to `stray` bits at each end may not be the channel's."""

    stray: int = 0

    def candidates(self, channel: Channel, y: Bits, stray: int, threads: Threads, tally: Tally) -> Iterator[Bits]:
        """Yield the data, if it is found."""
        data = replace(self, stray=stray).decode(channel, y, threads, tally)
        if data is not None:
            yield data

    def _is_several(self, tally: Tally) -> bool:
        """Whether a retry met several transmissions. It expects a longer output, so the length no longer shows that."""
        return self.stray > 0 and tally.found - tally.failed > SEVERAL * self.outer.length

    def _decode_outer(self, placed: Sequence[Word | None], threads: Threads, tally: Tally) -> Bits | None:
        """Decoding one of several transmissions would lose the others unnoticed."""
        return None if self._is_several(tally) else super()._decode_outer(placed, threads, tally)

    def read_words(self, channel: Channel, y: Bits, spans: Array, threads: Threads) -> list[Word | None]:
        """The inner decoder's result for each segment y[start:stop], or None where it gave up."""
        edges = self.buffers.edges(channel)

        def read(span: Array) -> Word | None:
            start, stop = span
            around = edges.with_stray(self.stray, start, len(y) - stop)
            if any(around.stray) and not self.inner.allows_stray:
                return self._read_with_cuts(channel, y[start:stop], edges, *around.stray)
            return self.inner.read(channel, y[start:stop], around)

        return threads.each(read, spans)

    def _read_with_cuts(self, channel: Channel, segment: Bits, edges: Edges, before: int, after: int) -> Word | None:
        """Cut up to `before` and `after` bits off the segment. Cuts that leave the expected length are tried first."""

        def misfit(cut: tuple[int, int]) -> float:
            return abs(len(segment) - sum(cut) - self.inner.length * channel.mean)

        cuts = sorted(product(range(before + 1), range(after + 1)), key=misfit)
        for left, right in cuts[:MOST_CUTS]:
            word = self.inner.read(channel, segment[left : max(len(segment) - right, 0)], edges)
            if word is not None:
                return word
        return None
