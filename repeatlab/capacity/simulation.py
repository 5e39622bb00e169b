"""The information density of a simulated transmission, bit by bit. Its mean is the information rate."""

import numpy as np

from repeatlab._util.bits import Array, Bits
from repeatlab.core.channels import Channel
from repeatlab.core.sources import Source
from repeatlab.trellis import forward_backward
from repeatlab.trellis.outputs import inverse_output_probabilities
from repeatlab.trellis.weights import model as symbol_model

_TABLE_CELLS = 2**22  # of the trellis's table, which has a cell for each received bit and each output length
_LEAST_BLOCK, _MOST_BLOCK = 2**11, 2**17  # input bits
_MARGINS_PER_BLOCK = 32  # a margin is left out at each end, where the receiver knows the alignment too well
_KNOWN = np.uint8(2)  # the trellis's symbol for a known bit is this plus the bit


def block_bits(channel: Channel) -> int:
    """The longest stretch that is simulated in one piece; it bounds the memory."""
    cells_per_bit = channel.mean * symbol_model(channel).top.max()
    return int(np.clip(_TABLE_CELLS / cells_per_bit, _LEAST_BLOCK, _MOST_BLOCK))


def density(channel: Channel, source: Source, length: int, rng: np.random.Generator) -> tuple[Bits, Array, Array]:
    """`length` bits from the middle of a transmission, their states, and the information that each adds.

    The increments sum to log2 P(received | sent) / P(received). Pruning can only lower them; a lost path adds
    nothing more.
    """
    margin = block_bits(channel) // _MARGINS_PER_BLOCK
    sent, states = source.walk(length + 2 * margin, rng)
    received = channel.transmit(sent, rng)
    model = symbol_model(channel)
    inverse_q = inverse_output_probabilities(source, channel, received)
    growth = forward_backward.growth(model, received, inverse_q, sent[:-margin] + _KNOWN)[margin:]
    increments = np.log2(np.where(growth > 0, growth, 1), dtype=float)
    return sent[margin:-margin], states[margin:-margin], increments
