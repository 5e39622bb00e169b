"""A channel cut down to its likeliest output strings, and what that can change in its capacity (Lemma 2)."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Array
from repeatlab.core.automaton import prefix_probabilities
from repeatlab.core.channels import Channel

UNIT = 2.0**-53  # the relative error of one operation in double precision
MOST_STRINGS = 256  # that are kept for each input bit
LONGEST = 128  # bits in one of them
_UNLISTED = 2e-9  # more than a channel's own tables leave out of an unbounded tail, or lose to rounding
_COMPLEMENT = str.maketrans("01", "10")


class Finite(NamedTuple):
    """laws[b][s] is the probability that bit b becomes the string s."""

    laws: list[dict[str, float]]
    cost: float  # the capacities of the whole and the cut channel differ by at most this

    @property
    def symmetric(self) -> bool:
        """Whether complementing the input complements the output."""
        return self.laws[1] == {complemented(string): p for string, p in self.laws[0].items()}

    @property
    def most_strings(self) -> int:
        """The number of strings in the larger of the two laws."""
        return max(len(law) for law in self.laws)

    @property
    def longest(self) -> int:
        """The most bits that one bit can become."""
        return max(len(string) for law in self.laws for string in law)

    def heads(self, k: int) -> tuple[Array, Array, Array]:
        """[b, i]: the lengths, values and probabilities of the strings' first k bits. A first bit is the lowest."""
        lengths = np.zeros((2, self.most_strings), np.int64)
        values = np.zeros((2, self.most_strings), np.int64)
        probabilities = np.zeros((2, self.most_strings))
        for bit, law in enumerate(self.laws):
            merged: dict[str, float] = {}
            for string, p in law.items():
                merged[string[:k]] = merged.get(string[:k], 0.0) + p
            for i, (head, p) in enumerate(merged.items()):
                lengths[bit, i] = len(head)
                values[bit, i] = value(head)
                probabilities[bit, i] = p
        return lengths, values, probabilities

    def moves(self, k: int, absorb: bool) -> tuple[Array, Array]:
        """[b, i]: how one more input bit moves probability, as (from, to, count) and a factor.

        Outputs u of j <= k bits are held at 2^j + u. Longer ones are dropped, or if `absorb`, cut to k bits.
        """
        by_bit = [_moves(law, k, absorb) for law in self.laws]
        size = max(1, *map(len, by_bit))
        places = np.zeros((2, size, 3), np.int64)
        factors = np.zeros((2, size))
        for bit, moves in enumerate(by_bit):
            places[bit, : len(moves)] = np.reshape(list(moves), (-1, 3))
            factors[bit, : len(moves)] = list(moves.values())
        return places, factors


def value(string: str) -> int:
    """The string as a number, with its first bit lowest."""
    return int("0" + string[::-1], 2)


def complemented(string: str) -> str:
    """The string with every bit flipped."""
    return string.translate(_COMPLEMENT)


def _moves(law: dict[str, float], k: int, absorb: bool) -> dict[tuple[int, int, int], float]:
    """`Finite.moves` for one input bit. A string moves all 2^j outputs of j bits at once, since they lie together."""
    moves: dict[tuple[int, int, int], float] = {}
    for j in range(k + 1):
        for string, p in law.items():
            if absorb or j + len(string) <= k:
                kept = string[: k - j]
                target = 2 ** (j + len(kept)) + (value(kept) << j)
                move = 2**j, target, 2**j
                moves[move] = moves.get(move, 0.0) + p
    return moves


def _likeliest(channel: Channel, bit: int, count: int) -> dict[str, float]:
    """The `count` likeliest outputs of this bit, likeliest first, by best-first search over the channel's automaton.

    The queue spells strings with 0 for a copy of `bit`, so that ties go the same way for a string and its complement.
    """
    prefixes = prefix_probabilities(channel)
    found: dict[str, float] = {}
    queue = [(-1.0, True, "", 0)]  # minus a probability; whether it is of a prefix or a whole string; that; its node
    while queue and len(found) < count:
        priority, is_prefix, string, node = heapq.heappop(queue)
        if not is_prefix:
            found[complemented(string) if bit else string] = -priority
            continue
        if channel.weights[node, bit] > 0:
            heapq.heappush(queue, (-float(channel.weights[node, bit]), False, string, node))
        for letter, child in zip("01", channel.steps[node, [bit, 1 - bit]], strict=True):
            if child and prefixes[child, bit] > 0 and len(string) < LONGEST:
                heapq.heappush(queue, (-float(prefixes[child, bit]), True, string + letter, child))
    return found or {"": 0.0}


def cut(channel: Channel, count: int) -> Finite:
    """Keep each bit's `count` likeliest strings. The likeliest of all takes over the probability of the others."""
    if not channel.independent:
        raise ValueError(f"the proofs need a channel with independent errors, and {channel!s:.80} has memory")
    laws = []
    differing = 0.0  # Lemma 2's e: the probability that the two channels' outputs differ
    differing_bits = 0.0  # and its l: the mean of both lengths, over that event
    unlisted_bits = _UNLISTED * (4 * channel.longest + 2)
    for bit in (0, 1):
        law = _likeliest(channel, bit, count)
        likeliest = next(iter(law))
        remainder = 1 - math.fsum(law.values())  # a hair below 0, if a listed law adds up to a hair more than 1
        lost = abs(remainder)
        mean_length = channel.lengths[bit] @ np.arange(channel.longest + 1)
        lost_bits = mean_length - math.fsum(len(string) * p for string, p in law.items())
        differing = max(differing, lost + _UNLISTED)
        differing_bits = max(differing_bits, lost_bits + lost * len(likeliest) + unlisted_bits)
        law[likeliest] += remainder
        laws.append(law)
    cost = differing * (math.log2(1 + (channel.longest + 1) / differing) + 4) + 3 * differing_bits
    return Finite(laws, cost)
