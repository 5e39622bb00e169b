"""The pieces of the paper's construction (section 3.1), to take apart and put together by hand.

A message goes through the outer code (`ExpanderOuterCode`, or the simpler `OuterCode`). Each of its letters becomes a
balanced inner codeword (`sample_codebook`), and buffers (`ZeroBuffers`) are put between the codewords. `concatenate`
joins any such pieces into a code, and `count_errors` counts the four errors of the proof. `constants` gives
the sizes that the proof asks for.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .core.balance import is_balanced, window_weights
from .core.buffers import ValleyBuffers, ZeroBuffers
from .core.codebook import codebook, sample_codebook
from .core.errors import EDIT_COSTS, count_errors
from .core.outer import ExpanderOuterCode, OuterCode
from .core.sync import synchronisation_string

if TYPE_CHECKING:
    from .capacity.constants import constants
    from .codes.concatenate import concatenate
    from .codes.inner.guarded import BlockCode

__all__ = [
    "EDIT_COSTS",
    "BlockCode",
    "ExpanderOuterCode",
    "OuterCode",
    "ValleyBuffers",
    "ZeroBuffers",
    "codebook",
    "concatenate",
    "constants",
    "count_errors",
    "is_balanced",
    "sample_codebook",
    "synchronisation_string",
    "window_weights",
]
_EXTENSIONS = {
    "BlockCode": "repeatlab.codes.inner.guarded",
    "concatenate": "repeatlab.codes.concatenate",
    "constants": "repeatlab.capacity.constants",
}


def __getattr__(name: str) -> object:
    """The names that go beyond the core are imported on first use."""
    if name not in _EXTENSIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_EXTENSIONS[name]), name)


def __dir__() -> list[str]:
    return __all__
