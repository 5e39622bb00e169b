"""Varshamov-Tenengolts codes, with Levenshtein's decoder. The chapter one_deletion explains why they work."""

import numpy as np

from repeatlab._util.bits import Bits, BitsLike, as_bits
from repeatlab._util.checks import whole
from repeatlab._util.display import Shown, Summary
from repeatlab.core.channels import ChannelLike

from ..message import checked_message


def _checksum(word: Bits) -> int:
    """The sum of the positions of the ones, counted from 1."""
    return int((np.flatnonzero(word) + 1).sum())


def _place_after(count: int, bit: int, word: Bits) -> int:
    """The index just after the first `count` bits of this value."""
    return int(np.flatnonzero(word == bit)[count - 1]) + 1 if count else 0


class VT(Shown):
    r"""A Varshamov-Tenengolts code, which corrects one deletion or one insertion in linear time.

    Its words have $\sum_t t\, x_t \equiv 0 \pmod{n + 1}$. The encoder is systematic: the positions 1, 2, 4, ... hold
    check bits, and the others hold the message (Abdel-Ghaffar and Ferreira, 1998).

    Parameters
    ----------
    length : int
        Channel bits, $n \ge 3$.

    Attributes
    ----------
    length, message_bits : int
        The second is $n - \lceil \log_2 (n + 1) \rceil$.

    Examples
    --------
    >>> code = rl.classical.VT(7)
    >>> rl.to_text(code.encode("1011")), rl.to_text(code.decode("010011"))
    ('0010011', '1011')
    """

    def __init__(self, length: int) -> None:
        self.length = whole(length, "length", 3, 2**26)
        self.message_bits = self.length - self.length.bit_length()
        self._checks = 2 ** np.arange(self.length.bit_length()) - 1  # as indices
        self._holds_message = np.ones(self.length, bool)
        self._holds_message[self._checks] = False

    def encode(self, bits: BitsLike) -> Bits:
        """The codeword for `message_bits` bits."""
        word = np.zeros(self.length, np.uint8)
        word[self._holds_message] = checked_message(bits, self.message_bits)
        missing = -_checksum(word) % (self.length + 1)
        word[self._checks] = missing >> np.arange(len(self._checks)) & 1
        return word

    def _undo_deletion(self, y: Bits) -> Bits:
        missing = -_checksum(y) % (self.length + 1)
        ones = int(y.sum())
        if missing <= ones:  # a 0 was lost, and `missing` ones follow it
            return np.insert(y, _place_after(ones - missing, 1, y), 0)
        zeros_before = missing - ones - 1  # or else a 1
        return np.insert(y, _place_after(zeros_before, 0, y), 1)

    def _undo_insertion(self, y: Bits) -> Bits | None:
        ones_after = int(y.sum()) - np.cumsum(y, dtype=np.int64)
        adds = np.arange(1, len(y) + 1) * y + ones_after  # what each bit adds to the checksum by being there
        fitting = np.flatnonzero((_checksum(y) - adds) % (self.length + 1) == 0)
        return np.delete(y, fitting[0]) if len(fitting) else None

    def decode(self, received: BitsLike, *, channel: ChannelLike | None = None) -> Bits | None:
        """The message, or None if it is plain that there was more than one error. It needs no `channel`."""
        y = as_bits(received, "received")
        word: Bits | None = y
        if len(y) == self.length - 1:
            word = self._undo_deletion(y)
        elif len(y) == self.length + 1:
            word = self._undo_insertion(y)
        if word is None or len(word) != self.length:
            return None
        message = word[self._holds_message]
        return message if np.array_equal(self.encode(message), word) else None

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"length": self.length, "message_bits": self.message_bits}
