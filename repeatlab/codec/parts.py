"""What the parts of a code have in common: they are plain data, checked when a saved code is read."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from ..bits import Bits

MAX_WORDS = 2**16
Count = Annotated[int, Meta(ge=0, le=2**26)]
Size = Annotated[int, Meta(ge=1, le=2**26)]
Seed = Annotated[int, Meta(ge=0)]
Words = Annotated[int, Meta(ge=1, le=MAX_WORDS)]
Probability = Annotated[float, Meta(ge=0, le=1)]


class Part(msgspec.Struct, frozen=True, dict=True, forbid_unknown_fields=True, tag_field="kind"):
    """An immutable part of a code. Its fields are exactly what a code file stores."""

    @property
    def kind(self) -> str:
        """The name under which a code file stores it."""
        return str(self.__struct_config__.tag)


class Guess(NamedTuple):
    """What an inner decoder makes of one received segment."""

    payload: Bits


def require(condition: object, fault: str) -> None:
    """Raise ValueError(fault) unless the condition holds."""
    if not condition:
        raise ValueError(fault)


@dataclass
class Tally:
    """What the layers of a decoder report as they work."""

    corrected: int = 0
    reason: str = ""
    seconds: dict[str, float] = field(default_factory=dict)
    found: int = 0
    failed: int = 0
    repositioned: int = 0

    @contextmanager
    def timing(self, layer: str) -> Iterator[None]:
        """Add the time spent in this context to the layer's."""
        began = time.perf_counter()
        yield
        self.seconds[layer] = self.seconds.get(layer, 0.0) + time.perf_counter() - began
