"""One frame: encode, transmit, decode and compare. The designer's tests and `failure_curve` both count these."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from repeatlab._util.bits import Array, Bits, BitsLike, as_bits

from .decoded import Decoded

Outcome = Literal["right", "declared", "wrong"]  # a declared failure was noticed, and a wrong message was not


def send_frame(
    message: Array,
    encode: Callable[[Array], BitsLike],
    transmit: Callable[[Array], BitsLike],
    decode: Callable[[Array], Decoded | BitsLike | None],
) -> tuple[Outcome, Bits]:
    """How the frame ended, and what was sent. Each step gets bits of its own, of the message's type."""
    sent = as_bits(encode(message.copy()), "the result of encode")
    received = as_bits(transmit(sent.astype(message.dtype)), "the result of transmit")
    result = decode(received.astype(message.dtype, copy=False))
    decoded = result.message if isinstance(result, Decoded) else result
    if decoded is None:
        return "declared", sent
    return "right" if np.array_equal(as_bits(decoded, "the result of decode"), message) else "wrong", sent
