"""A channel's two distributions over strings, held as one automaton that reads an output bit by bit.

steps[node, bit] is the node after one more output bit. Node 0 is the start, and as a target it means "impossible".
weights[node, b] is the probability that input bit b becomes exactly the string that was read.
"""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING

import numpy as np

from repeatlab._util.bits import Array

if TYPE_CHECKING:
    from .channels import Channel


def chains(n: int) -> Array:
    """The steps for up to n equal bits: nodes 1 to n count zeros, and the next n count ones."""
    steps = np.zeros((2 * n + 1, 2), np.int64)
    for bit in (0, 1):
        nodes = np.arange(1, n + 1) + bit * n
        parents = np.r_[0, nodes[:-1]]
        steps[parents, bit] = nodes
    return steps


def _kept_in_the_channel(table: Callable[["Channel"], Array]) -> Callable[["Channel"], Array]:
    @wraps(table)
    def cached(channel: "Channel") -> Array:
        key = f"_{table.__name__}"
        if key not in vars(channel):
            vars(channel)[key] = table(channel)
        return vars(channel)[key]

    return cached


@_kept_in_the_channel
def length_and_weight_law(channel: "Channel") -> Array:
    """[b, n, w]: the probability that bit b becomes n bits, of which w are ones."""
    size = channel.longest + 1
    law = np.zeros((2, size, size))
    reached = {0: np.eye(1, size)[0]}  # for each node, how many strings of each weight lead to it
    for length in range(size):
        following: dict[int, Array] = {}
        for node, strings in reached.items():
            law[:, length] += np.outer(channel.weights[node], strings)
            for bit in (0, 1):
                child = channel.steps[node, bit]
                if child:
                    following[child] = following.get(child, 0) + np.roll(strings, bit)
        reached = following
    return law


@_kept_in_the_channel
def prefix_probabilities(channel: "Channel") -> Array:
    """[node, b]: the probability that the output of bit b starts with the node's string."""
    prefixes = channel.weights.copy()
    for node in range(len(prefixes) - 1, 0, -1):  # children come after their parents
        prefixes[node] += sum(prefixes[child] for child in channel.steps[node] if child)
    return prefixes


def act_alike(first: "Channel", second: "Channel") -> bool:
    """Whether two automata give every string the same probabilities, up to rounding."""

    def weights(channel: "Channel", nodes: Array) -> Array:
        return channel.weights[nodes] * (nodes >= 0)[:, None]

    def children(channel: "Channel", nodes: Array) -> list[int]:
        targets = channel.steps[nodes] * (nodes >= 0)[:, None]
        return np.where(targets > 0, targets, -1).ravel().tolist()

    pairs = {(0, 0)}  # the two nodes that one string leads to; -1 once it is impossible
    for _ in range(first.longest + 1):
        mine, theirs = np.array(list(pairs)).T
        if not np.allclose(weights(first, mine), weights(second, theirs), rtol=1e-9, atol=0):
            return False
        pairs = set(zip(children(first, mine), children(second, theirs), strict=True))
    return True
