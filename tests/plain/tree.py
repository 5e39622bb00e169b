"""The tree code's beam search in plain NumPy, with whole rows and an exact sort. The tests hold beam.py to it."""

from typing import Any, NamedTuple

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab.codes.inner.beam import child
from repeatlab.codes.inner.tree import Tree
from repeatlab.core.channels import Channel
from repeatlab.trellis.outputs import inverse_output_probabilities
from repeatlab.trellis.reference import bit_branches


class Path(NamedTuple):
    """A beginning of the message."""

    payload: list[int]
    state: Any  # of the encoder
    alpha: Array  # [j]: the probability that its channel bits became y[:j]


def beam_search(tree: Tree, channel: Channel, y: Bits, beam: int) -> Bits:
    """The payload of the likeliest path, when only the best `beam` are kept after each channel bit."""
    branches = bit_branches(channel, y)
    inverse_q = np.cumprod(
        np.r_[1, inverse_output_probabilities(tree.source, channel, y)], dtype=float
    )  # [j]: of y[:j]
    # rest[n][r]: the probability that n bits become r bits
    rest = [np.eye(1, len(y) + 1)[0]]
    for _ in range(tree.length):
        rest.append(np.convolve(rest[-1], channel.lengths.mean(0))[: len(y) + 1])

    paths = [Path([], tree.root, rest[0])]
    for t, carries in enumerate(tree.carries):
        children = []
        for path in paths:
            for bit in (0, 1) if carries else (0,):
                with np.errstate(over="ignore"):  # the hash wraps round
                    state = np.uint64(child(path.state, bit, tree.change))
                payload = [*path.payload, bit] if carries else path.payload
                children.append(Path(payload, state, path.alpha @ branches[int(state) & 1]))
        outlook = inverse_q * rest[tree.length - 1 - t][::-1]
        scores = [path.alpha @ outlook for path in children]
        paths = [children[index] for index in np.argsort(scores)[::-1][:beam]]
    return np.array(paths[0].payload, np.uint8)
