"""The hash that guards a message, and the whitening that hides its pattern from the channel."""

import hashlib
from typing import NamedTuple

import numpy as np

from repeatlab._util.bits import Bits, BitsLike, as_bits, shake_bits, to_text

SHORT_HASH = 32  # less the padding flag, one wrong candidate passes a hash of this many bits once in 2^31
MOST_HASH = 256  # all that SHA-256 gives
MOST_GUESSES = 8  # a decode checks at most this many candidates against the hash, over all its retries


def overhead(hash_bits: int) -> int:
    """The bits that are sent beside the message. A hash below SHORT_HASH cannot also tell padding, so a flag does."""
    return hash_bits if hash_bits >= SHORT_HASH else hash_bits + 1


def checked_message(bits: BitsLike, message_bits: int) -> Bits:
    """The bits, if there are as many as a message has."""
    message = as_bits(bits)
    if len(message) != message_bits:
        raise ValueError(f"bits must hold exactly {message_bits} bits for this code, got {len(message)}")
    return message


def padded_file(data: bytes, message_bits: int) -> tuple[Bits, bool]:
    """A file as a message of this many bits, and whether it needed padding, which is a 1 and then zeros."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise ValueError(f"data must be bytes, got {type(data).__name__}")
    content = np.frombuffer(bytes(data), np.uint8)
    spare = message_bits - 8 * len(content)
    if spare < 0:
        raise ValueError(f"data has {len(content)} bytes, and this code carries at most {message_bits // 8}")
    padding = np.zeros(spare, np.uint8)
    padding[:1] = 1
    return np.concatenate([np.unpackbits(content), padding]), spare > 0


def unpadded_file(message: Bits, padded: bool) -> bytes:
    """The inverse of `padded_file`."""
    padding = int(message[::-1].argmax()) + 1 if padded else 0
    return np.packbits(message[: len(message) - padding]).tobytes()


class Opened(NamedTuple):
    """A message that matched its hash."""

    message: Bits
    padded: bool  # it ends in a 1 and zeros that fill up a file


class HashedMessage(NamedTuple):
    """Turns `message_bits` bits into the `data_bits` that a scheme carries: the hash, then the whitened message.

    After a hash of fewer than SHORT_HASH bits, the message is followed by a bit that says whether it is padded.
    """

    message_bits: int
    hash_bits: int
    data_bits: int
    seed: int

    def seal(self, message: Bits, padded: bool) -> Bits:
        """The data for this message."""
        digest = self._digest(message, padded)
        body = self._whitening(digest)
        body[: len(message)] ^= message
        if self.hash_bits < SHORT_HASH:
            body[len(message)] ^= padded
        return np.concatenate([digest, body])

    def open(self, data: Bits) -> Opened | None:
        """The message in this data; None unless it matches its hash."""
        digest = data[: self.hash_bits]
        body = data[self.hash_bits :] ^ self._whitening(digest)
        message = body[: self.message_bits]
        flags = [bool(body[self.message_bits])] if self.hash_bits < SHORT_HASH else [False, True]
        for padded in flags:
            if np.array_equal(self._digest(message, padded), digest):
                return Opened(message, padded)
        return None

    def _digest(self, message: Bits, padded: bool) -> Bits:
        """The hash also tells whether the message ends in padding, so that a file may fill the code exactly."""
        content = f"{self.seed}/{len(message)}/{padded:d}/".encode() + np.packbits(message).tobytes()
        digest = np.frombuffer(hashlib.sha256(content).digest(), np.uint8)
        return np.unpackbits(digest)[: self.hash_bits]

    def _whitening(self, digest: Bits) -> Bits:
        """Keyed by the hash, so that a message's own pattern, such as all zeros, never reaches the channel."""
        return shake_bits(self.data_bits - self.hash_bits, "whiten", self.seed, to_text(digest))
