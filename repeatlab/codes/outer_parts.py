"""The outer codes as a code file stores them. Each checks its fields, and builds the code that they describe."""

import math
from functools import cached_property, lru_cache
from typing import Annotated

from msgspec import Meta

from repeatlab.core.buffers import Buffers
from repeatlab.core.expander import LONGEST_VERTEX, LocalCode, code_length
from repeatlab.core.outer import LABEL_BITS, MOST_LETTERS, ExpanderOuterCode, Outer, OuterCode
from repeatlab.core.parts import MAX_WORDS, Count, InnerPart, Part, Size, Words, require

from .schemes import ManyWords

FEWEST_SYNC_BITS = 3
MOST_SYNC_PAIRS = 2**25  # a limit: pairs of positions with one label, which is the work of checking their string


class OuterPart(Part, frozen=True):
    """An outer code of `words` letters. By default its labels are a synchronisation string, which is checked."""

    @property
    def words(self) -> int:
        raise NotImplementedError

    def has_labels(self, bits: int) -> bool:
        """Whether labels of this many bits can put its words in order."""
        return self.words == 1 or (bits >= FEWEST_SYNC_BITS and self.words**2 <= MOST_SYNC_PAIRS * 2**bits)

    def check_labels(self, bits: int) -> None:
        """Raise ValueError unless labels of this many bits can serve it."""
        require(self.words <= MAX_WORDS, f"the limit is {MAX_WORDS} words")
        require(self.has_labels(bits), "several words need enough synchronisation bits")

    def scheme(self, inner: InnerPart, buffers: Buffers, sync_bits: int, seed: int) -> ManyWords:
        """The encoder and the decoder that it makes with these parts."""
        return ManyWords(self.code(sync_bits, seed), inner, buffers)

    def _bare_code(self) -> Outer:
        """The code, still without labels. By default it is one that has nothing else."""
        code = Outer()
        code.length = self.words
        return code

    @lru_cache(4)  # noqa: B019 - a retry needs the same graph and labels again
    def code(self, sync_bits: int = 0, seed: int = 0) -> Outer:
        """The code, with labels of this many bits."""
        code = self._bare_code()
        code.sync_bits = sync_bits
        code._seed = seed
        return code


class OuterReedSolomon(OuterPart, frozen=True, tag="reed-solomon"):
    """`blocks` blocks of `length` words, of which the last `parity` are checks. Word i is in block i % blocks.

    A word holds `columns` symbols of `width` bits. Each column of a block is one Reed-Solomon codeword.
    """

    width: Annotated[int, Meta(ge=1, le=16)]
    columns: Size
    length: Words
    parity: Count
    blocks: Words = 1

    def __post_init__(self) -> None:
        require(self.parity < self.length, "the outer code has no room beside its parity")
        require(self.parity == 0 or self.length < 2**self.width, "the outer code is too long for its field")

    @property
    def words(self) -> int:
        return self.length * self.blocks

    @property
    def data_bits(self) -> int:
        return (self.length - self.parity) * self.blocks * self.columns * self.width

    def fits(self, room: int, open_sizes: tuple[int, ...]) -> bool:
        """Whether it suits an inner code that protects `room` bits for it, and leaves these open."""
        return self.columns * self.width <= room and not open_sizes

    @property
    def delta(self) -> float:
        """The share of its letters that a block can restore."""
        return self.parity / self.length

    def _bare_code(self) -> OuterCode:
        return OuterCode._in_blocks(self.width, self.columns, self.length, self.parity, self.blocks)


class OuterExpander(OuterPart, frozen=True, tag="expander"):
    """An `ExpanderOuterCode` for `data_symbols` symbols, each of `columns` times `width` bits.

    Its vertices have `degree` edges at most, and `parity` checks.
    """

    width: Annotated[int, Meta(ge=2, le=16)]
    columns: Size
    data_symbols: Annotated[int, Meta(ge=1, le=MOST_LETTERS)]
    degree: Size
    parity: Annotated[int, Meta(ge=2)]

    file_version = 3

    def __post_init__(self) -> None:
        require(self.degree + self.parity <= min(2**self.width - 1, LONGEST_VERTEX), "a vertex is too long")
        require(4 * self.parity <= self.degree, "the checks must be fewer than the symbols that they protect")
        require(self.words <= MOST_LETTERS, f"the code would have {self.words} letters; the limit is {MOST_LETTERS}")

    @cached_property
    def words(self) -> int:
        return code_length(self.data_symbols, LocalCode(self.width, self.degree, self.parity))

    @property
    def data_bits(self) -> int:
        return self.data_symbols * self.columns * self.width

    def fits(self, room: int, open_sizes: tuple[int, ...]) -> bool:
        """As for `OuterReedSolomon`."""
        return self.columns * self.width <= room and not open_sizes

    @property
    def delta(self) -> float:
        """The share of its letters that a vertex can restore."""
        side = math.ceil(self.data_symbols / self.degree)
        return self.parity / (math.ceil(self.data_symbols / side) + self.parity)

    def has_labels(self, bits: int) -> bool:
        return bits == LABEL_BITS

    def check_labels(self, bits: int) -> None:
        require(self.has_labels(bits), f"an expander code has labels of {LABEL_BITS} bits")

    def _bare_code(self) -> ExpanderOuterCode:
        local = LocalCode(self.width, self.degree, self.parity)
        return ExpanderOuterCode._with_vertices(self.data_symbols, self.columns, local)
