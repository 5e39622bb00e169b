"""The outer code, against letters that are lost, spurious or wrong (Theorem 2.9, by Haeupler and Shahrasbi).

The paper takes it as given: for any delta, a code of rate nearly 1 - delta that corrects a share delta of edits.

Inside, each letter is a label and a symbol. The labels put the letters back in place, so that a lost one is an erasure,
and a spurious one at worst an error. The symbols are a codeword of a code against errors and erasures. `Outer` is that
recipe. `ExpanderOuterCode` has the theorem's fixed alphabet and nearly linear time, though most of its reach is
measured and not proven. `OuterCode` has neither, but wastes no parity.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from repeatlab._util.arrays import integers
from repeatlab._util.bits import Array, Bits, from_numbers, shake_numbers, shake_order, to_numbers
from repeatlab._util.checks import number, whole
from repeatlab._util.display import Shown, Summary

from . import anchors, sync
from .expander import CAUTION, ExpanderCode, LocalCode, code_length, local_code
from .parts import Tally
from .reed_solomon import ReedSolomon

MOST_LETTERS = 2**24  # a limit, for the expander code
LABEL_BITS = 6  # of the expander code: beside a byte, such a label still fits the paper's codebook
_MOST_DELTA = 0.1  # beyond it, the expander code's checks would outgrow its data
_MOST_SYMBOL_BITS = 2**20


class Outer(Shown):
    """Labels, and a code against errors and erasures. Each kind supplies the latter, as `_protect` and `_repair`.

    Those two take a row for each symbol. A wide symbol has several columns, of `_width` bits each.
    """

    length: int
    data_symbols: int
    symbol_bits: int
    sync_bits: int
    _width: int
    _seed = 0  # of the labels
    _radius: int  # it is sure to repair any symbols whose erasures + 2 errors are at most this

    def _protect(self, data: Array) -> Array:
        """The codeword."""
        raise NotImplementedError

    def _repair(self, received: Array, erased: Array, tally: Tally) -> Array | None:
        """The data, from symbols that are in their positions. If that fails, the tally says why."""
        raise NotImplementedError

    def _labels(self) -> Array:
        return sync.sync_string(self.length, self.sync_bits, self._seed)

    def reposition(self, labels: Array) -> Array:
        """For each position, the index of the received label that belongs there, or -1."""
        return sync.reposition(self.sync, labels)

    @cached_property
    def sync(self) -> Array:
        """The labels."""
        labels = self._labels().view()
        labels.flags.writeable = False
        return labels

    @property
    def letter_bits(self) -> int:
        """The bits of a whole letter."""
        return self.sync_bits + self.symbol_bits

    @cached_property
    def proven_edits(self) -> int:
        """The number of inserted and deleted letters that it corrects wherever they fall (docs/outer_code.md)."""
        agreement = 0  # the most labels in a row that equal those a given distance further on
        for edits in range(1, anchors.FEW_EDITS + 1):
            for shift in (2 * edits - 1, 2 * edits):
                differ = np.flatnonzero(np.r_[True, self.sync[shift:] != self.sync[:-shift], True])
                agreement = max(agreement, np.diff(differ).max() - 1)
            misplaced = (2 * edits - 1) * agreement
            if 2 * edits + 2 * (edits // 2) + 2 * misplaced > self._radius:
                return edits - 1
        return anchors.FEW_EDITS

    def _split(self, symbols: Array) -> Array:
        """[symbol, column], the highest bits first."""
        shifts = range(self.symbol_bits - self._width, -1, -self._width)
        return np.stack([(symbols >> shift) % 2**self._width for shift in shifts], axis=1).astype(np.int64)

    def _join(self, columns: Array, first: Array, bits: int) -> Array:
        """The inverse, after the bits of `first`. The numbers have this many bits."""
        kind = np.int64 if bits < 63 else object
        numbers = first.astype(kind)
        for column in columns.T:
            numbers = numbers << self._width | column.astype(kind)
        return numbers

    def encode(self, symbols: Iterable[int]) -> Array:
        """The `length` letters for `data_symbols` symbols."""
        data = integers(symbols, "symbols", self.symbol_bits)
        if len(data) != self.data_symbols:
            raise ValueError(f"symbols must hold exactly {self.data_symbols} numbers for this code, got {len(data)}")
        return self._join(self._protect(self._split(data)), self.sync, self.letter_bits)

    def place(self, letters: Iterable[int | None]) -> Array:
        """The symbol that the labels put at each position, or -1. None is a letter known to be lost."""
        received = integers(letters, "letters", self.letter_bits, lost_allowed=True)
        source = self.reposition((received >> self.symbol_bits).astype(np.int64))
        return np.append(received % 2**self.symbol_bits, -1)[source]  # a source of -1 picks that last entry

    def decode(self, letters: Iterable[int | None]) -> Array | None:
        """The data symbols from any number of received letters, or None if the damage is seen to be too great.

        Among the letters, None stands for one that is known to be lost.
        """
        placed = self.place(letters)
        data = self._repair(self._split(placed.clip(0)), placed < 0, Tally())
        return None if data is None else self._join(data, np.zeros(len(data), int), self.symbol_bits)

    def encode_bits(self, data: Bits) -> Bits:
        """`encode` in bits, as a concatenation needs it: a row for each symbol, still without its label."""
        symbols = to_numbers(data.reshape(self.data_symbols, -1), self._width)
        return from_numbers(self._protect(symbols), self._width)

    def decode_bits(self, rows: Sequence[Bits | None], tally: Tally) -> Bits | None:
        """The inverse, from rows that are in their positions, or None for one that is erased."""
        erased = np.array([row is None for row in rows])
        blank = np.zeros(self.symbol_bits, np.uint8)
        bits = np.array([blank if row is None else row[: self.symbol_bits] for row in rows])
        received = to_numbers(bits, self._width)
        with tally.timing("outer"):
            data = self._repair(received, erased, tally)
            if data is None:
                return None
            tally.corrected = int((erased | (self._protect(data) != received).any(1)).sum())
        return from_numbers(data, self._width).ravel()


class OuterCode(Outer):
    """A code against inserted and deleted letters, by Haeupler and Shahrasbi's recipe (Theorem 2.9).

    Each letter is a symbol of a synchronisation string, followed by a symbol of a Reed-Solomon code. The decoder
    aligns the first parts with the string, which turns insertions and deletions into erasures and errors. It
    succeeds if erasures + 2 errors <= `parity`. Beyond that it gives up, or returns wrong symbols. Its alphabet must
    grow with its length, and it takes quadratic time; `ExpanderOuterCode` has neither fault.

    Parameters
    ----------
    length : int
        Letters in a codeword; fewer than ``2 ** symbol_bits``.
    parity : int
        How many of them are Reed-Solomon checks.
    symbol_bits, sync_bits : int
        A letter is the number ``sync_symbol << symbol_bits | symbol``.

    Examples
    --------
    >>> outer = paper.OuterCode(length=7, parity=4, symbol_bits=3)
    >>> letters = outer.encode([5, 0, 2]).tolist()
    >>> outer.decode(letters[:1] + letters[2:5] + [63] + letters[5:]).tolist()  # one deleted, one inserted
    [5, 0, 2]
    """

    _blocks = 1

    def __init__(self, length: int, parity: int, symbol_bits: int, sync_bits: int = 3) -> None:
        self.symbol_bits = self._width = whole(symbol_bits, "symbol_bits", 2, 16)
        self.sync_bits = whole(sync_bits, "sync_bits", 3, 16)
        self.length = whole(length, "length", 1, 2**self.symbol_bits - 1)
        self.parity = self._radius = whole(parity, "parity", 0, self.length - 1)
        self.data_symbols = self.length - self.parity

    @classmethod
    def _in_blocks(cls, width: int, columns: int, length: int, parity: int, blocks: int) -> Self:
        """A longer or wider code, as designs have: letter i is in block i % blocks, and each column is a codeword."""
        code = cls.__new__(cls)
        code._width, code._blocks = width, blocks
        code.symbol_bits = columns * width
        code.length = length * blocks
        code.parity = code._radius = parity
        code.data_symbols = (length - parity) * blocks
        return code

    def _by_block(self, symbols: Array) -> Array:
        """[block, column, position in the block]."""
        return symbols.reshape(-1, self._blocks, symbols.shape[1]).transpose(1, 2, 0)

    def _by_position(self, blocks: list[Array]) -> Array:
        """The inverse."""
        return np.stack(blocks).transpose(2, 0, 1).reshape(-1, len(blocks[0]))

    def _protect(self, data: Array) -> Array:
        if self.parity == 0:
            return data
        code = ReedSolomon(self._width, self.length // self._blocks, self.parity)
        return self._by_position([code.encode(block) for block in self._by_block(data)])

    def _repair(self, received: Array, erased: Array, tally: Tally) -> Array | None:
        erased_by_block = erased.reshape(-1, self._blocks).T
        size = erased_by_block.shape[1]
        most = erased_by_block.sum(1).max()
        if most > self.parity:
            tally.reason = f"{most} of a block's {size} words are missing, and its parity restores {self.parity}"
            return None
        if self.parity == 0:
            return received
        code = ReedSolomon(self._width, size, self.parity)
        blocks = []
        for block, lost in zip(self._by_block(received), erased_by_block, strict=True):
            found = code.decode(block, np.flatnonzero(lost))
            if found is None:
                tally.reason = "more words are wrong or missing than the outer code can correct"
                return None
            corrected, _ = found
            blocks.append(corrected)
        return self._by_position(blocks)[: self.data_symbols]

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {name: getattr(self, name) for name in ("length", "parity", "symbol_bits", "sync_bits")}


class ExpanderOuterCode(Outer):
    """A code against inserted and deleted letters, with a fixed alphabet and nearly linear time (Theorem 2.9).

    Each letter is a pseudo-random label of 6 bits, followed by a symbol of an expander code: short Reed-Solomon checks
    on the vertices of a graph, which a smaller code of the same kind protects. The decoder places the letters by
    looking up short windows of their labels, and then decodes the vertices in turn.

    Encoding takes linear time, and decoding at most $O(N \\log N)$, for $N$ letters. That it corrects ``delta *
    length`` edits is measured, for edits at random places and in bursts. It is not proven, and an adversary who knows
    the graph can beat it; docs/outer_code.md has the details. Past its reach it gives up, or rarely returns wrong
    symbols.

    Parameters
    ----------
    data_symbols : int
        The symbols of a message. The code may have up to $2^{24}$ letters.
    delta : float
        The share of the letters that may be inserted or deleted, up to 0.1.
    symbol_bits : int
        From 8 to 16, or a multiple of one of those, up to $2^{20}$. A letter is the number
        ``label << symbol_bits | symbol``. Numbers of more than 62 bits are Python's, in arrays of objects.

    Attributes
    ----------
    data_symbols, delta, symbol_bits
        As given.
    length : int
        Letters in a codeword.
    sync_bits, letter_bits : int
        The bits of a label, and of a whole letter.
    sync : ndarray
        The labels.
    proven_edits : int
        The few edits that it is proven to correct, wherever they fall.

    Examples
    --------
    >>> outer = paper.ExpanderOuterCode(data_symbols=5000, delta=0.02)
    >>> data = np.arange(5000) % 256
    >>> letters = outer.encode(data)
    >>> outer.length, outer.letter_bits
    (5798, 14)
    >>> received = np.delete(letters, np.s_[1000:1115])  # a burst of 2% is lost
    >>> np.array_equal(outer.decode(received), data)
    True
    """

    sync_bits = LABEL_BITS

    def __init__(self, data_symbols: int, delta: float, symbol_bits: int = 8) -> None:
        self.data_symbols = whole(data_symbols, "data_symbols", 1, MOST_LETTERS)
        self.delta = number(delta, "delta", 0, _MOST_DELTA)
        if self.delta == 0:
            raise ValueError("delta must be more than 0: it is the share of edits to correct")
        self.symbol_bits = whole(symbol_bits, "symbol_bits", 8, _MOST_SYMBOL_BITS)
        widths = [width for width in range(8, 17) if self.symbol_bits % width == 0]
        if not widths:
            raise ValueError(f"symbol_bits must be from 8 to 16, or a multiple of one of those; got {self.symbol_bits}")
        self._lay_out(local_code(self.delta, max(widths)), CAUTION)

    @classmethod
    def _with_vertices(cls, data_symbols: int, columns: int, local: LocalCode) -> Self:
        """The code that a file describes. A hash tests its answer, so it spares no check."""
        code = cls.__new__(cls)
        code.data_symbols = data_symbols
        code.symbol_bits = columns * local.width
        code._lay_out(local, spare=0)
        return code

    def _lay_out(self, local: LocalCode, spare: int) -> None:
        """A code of one vertex leaves `spare` checks unused, to test its answer."""
        self._local = local
        self._spare = spare if self.data_symbols <= local.degree else 0
        self._radius = local.parity - self._spare
        self._width = local.width
        self.length = code_length(self.data_symbols, local)
        if self.length > MOST_LETTERS:
            raise ValueError(f"the code would have {self.length} letters; the limit is {MOST_LETTERS}")

    @cached_property
    def _code(self) -> ExpanderCode:
        return ExpanderCode(self.data_symbols, self._local)

    @cached_property
    def _order(self) -> Array:
        """[position]: the symbol of the codeword that is sent there. This spreads a burst over the whole graph."""
        return shake_order(self.length, "expander order")

    def _labels(self) -> Array:
        return shake_numbers(self.length, "labels", self._seed) % 2**LABEL_BITS

    def reposition(self, labels: Array) -> Array:
        return anchors.reposition(self.sync, labels, LABEL_BITS)

    def _protect(self, data: Array) -> Array:
        return self._code.encode(data.astype(np.uint16))[self._order]

    def _repair(self, received: Array, erased: Array, tally: Tally) -> Array | None:
        word = np.empty(received.shape, np.uint16)
        word[self._order] = received
        unknown = np.empty(self.length, bool)
        unknown[self._order] = erased
        if self._code.repair(word, unknown, self._spare):
            return word[: self.data_symbols]
        tally.reason = f"the outer code cannot correct the words, of which {erased.sum()} are missing"
        return None

    def summary(self) -> Summary:
        """The main facts, by name."""
        facts = {name: getattr(self, name) for name in ("data_symbols", "length", "delta", "symbol_bits", "sync_bits")}
        return facts | {"edges at a vertex": self._local.degree, "checks at a vertex": self._local.parity}

    def __reduce__(self) -> tuple[object, ...]:
        return ExpanderOuterCode, (self.data_symbols, self.delta, self.symbol_bits)
