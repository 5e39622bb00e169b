"""Bit strings: checking, converting, and reproducible pseudo-random sequences."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Array as Array
from .arrays import as_array, flat
from .checks import MAX_CHANNEL_BITS

Bits = NDArray[np.uint8]
BitsLike = ArrayLike  # text such as '0011', or a row or column of zeros and ones
STRAY = (  # what text of bits must not hold
    r"[^01\s,\ufeff]"  # anything but a bit, a separator or a byte-order mark
    r"|(?<=[01],)[ \t]*,(?=[ \t,]*[01])"  # an empty cell between two bits
)
_NOT_DIGITS = bytes(set(range(256)) - set(b"01"))
_ASCII_ZERO = np.uint8(ord("0"))
_BYTE = np.dtype(np.uint8)  # comparing with np.uint8 would convert it on every call
_INDEX_BITS = 31  # what a signed 64-bit number has left beside a 32-bit sort key
_INDEX_MASK = 2**_INDEX_BITS - 1


def as_bits(value: object, name: str = "bits") -> Bits:
    """A flat uint8 array from text of 0 and 1, or from any row or column whose values are 0 and 1.

    >>> as_bits("00 11").tolist()
    [0, 0, 1, 1]
    """
    # The decoder's own arrays are recognised first, and are not copied.
    if type(value) is np.ndarray and value.dtype == _BYTE and value.ndim == 1:
        is_plain = value.flags.carray and 0 < len(value) <= MAX_CHANNEL_BITS
        if is_plain and value.max() <= 1:
            return value
    if isinstance(value, str):
        return _from_text(value, name)
    if isinstance(value, bytes | bytearray):
        holds_digits = value.strip() and not value.translate(None, b"01 ,\t\r\n")
        if holds_digits:
            advice = "read the digits as text, with .decode()"
        else:
            advice = "send a file with code.encode_bytes(data)"
        raise ValueError(f"{name} must be bits, got bytes; {advice}")
    return _from_values(_as_row(value, name), name)


def _from_text(text: str, name: str) -> Bits:
    """The bits of text such as '0011' or '0, 0, 1, 1'."""
    if text.strip("01") and (stray := re.search(STRAY, text)):  # bare digits need no search
        raise ValueError(f"{name} must hold only 0 and 1, got {stray[0]!r} at position {stray.start()}")
    digits = text.encode().translate(None, _NOT_DIGITS)
    return np.frombuffer(digits, np.uint8) - _ASCII_ZERO


def _as_row(value: object, name: str) -> Array:
    """A sequence, a row or a column, as an array with one axis. Its values are still to be checked."""
    array = None if isinstance(value, Mapping) else as_array(value, name)
    if array is None or array.ndim == 0:
        raise ValueError(f"{name} must be a flat sequence of bits or text such as '0011', got {value!r:.60}")
    # A shuffled pandas Series has two orders, and either could be meant.
    index: Any = getattr(value, "index", None)
    has_numbered_rows = hasattr(index, "dtype") and index.dtype.kind in "iu"
    if has_numbered_rows and not index.is_monotonic_increasing:
        raise ValueError(f"{name} must be in order, but its index is not; pass .sort_index() or .to_numpy()")
    if array.size > MAX_CHANNEL_BITS:
        raise ValueError(f"{name} has {array.size} bits; the limit is {MAX_CHANNEL_BITS}")
    return flat(array, name)


def _from_values(array: Array, name: str) -> Bits:
    """The bits of an array of any type of number, contiguous and writable, as kernels need them."""
    if array.dtype == object:
        array = np.array(array.tolist())
    kind = array.dtype.kind
    if array.size and kind not in "biuf":
        raise ValueError(f"{name} must hold the numbers 0 and 1, got values of type {array.dtype}")
    if array.size and not (kind in "bu" and array.max() <= 1):  # one pass settles it for booleans and unsigned numbers
        wrong = (array != 0) & (array != 1)
        if wrong.any():
            raise ValueError(f"{name} must hold only 0 and 1, got {array[wrong.argmax()]} at position {wrong.argmax()}")
    return np.require(array, np.uint8, ["C", "W"])


def to_text(bits: BitsLike) -> str:
    """Write bits as text, for printing.

    Parameters
    ----------
    bits : bits
        Any sequence of 0 and 1.

    Returns
    -------
    str

    Examples
    --------
    >>> rl.to_text([0, 0, 1, 1])
    '0011'
    """
    return (as_bits(bits) + _ASCII_ZERO).tobytes().decode()


def run_lengths(bits: Bits) -> Array:
    """The lengths of the maximal runs of equal bits."""
    if len(bits) == 0:
        return np.zeros(0, np.int64)
    is_boundary = np.r_[True, bits[1:] != bits[:-1], True]
    return np.diff(np.flatnonzero(is_boundary))


def to_numbers(bits: Bits, width: int) -> Array:
    """Read each `width` bits along the last axis as a number, highest bit first."""
    groups = bits.reshape(*bits.shape[:-1], bits.shape[-1] // width, width)
    values = np.zeros(groups.shape[:-1], np.int64)
    for column in range(width):
        values = 2 * values + groups[..., column]
    return values


def from_numbers(values: ArrayLike, width: int) -> Bits:
    """The inverse of `to_numbers`."""
    array = np.atleast_1d(values)
    bits = np.empty((*array.shape, width), np.uint8)
    for column in range(width):
        bits[..., column] = (array >> (width - 1 - column)) & 1
    return bits.reshape(*array.shape[:-1], -1)


def shake(size: int, *label: int | str) -> bytes:
    """Bytes that depend on the label alone. Saved codes use this, since NumPy's streams may change."""
    seed = "/".join(map(str, label)).encode()
    return hashlib.shake_128(seed).digest(size)


def shake_bits(count: int, *label: int | str) -> Bits:
    """`count` bits of `shake`."""
    packed = shake((count + 7) // 8, *label)
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=count)


def shake_numbers(count: int, *label: int | str) -> Array:
    """`count` numbers below 2^32 from `shake`."""
    return np.frombuffer(shake(4 * count, *label), "<u4").astype(np.int64)


def shake_order(count: int, *label: int | str) -> Array:
    """A permutation of range(count), count < 2^31, from `shake`."""
    # Each random key carries its index in its low bits, so ties break alike under any sorting algorithm.
    keyed = shake_numbers(count, *label) << _INDEX_BITS | np.arange(count)
    return np.sort(keyed) & _INDEX_MASK
