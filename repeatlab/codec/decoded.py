"""What a decoder returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..bits import Bits
from ..support.display import Shown


@dataclass(frozen=True, repr=False, eq=False)
class Decoded(Shown):
    """The outcome of decoding. `message` is None unless `ok`; `reason` then says why.

    Attributes
    ----------
    message : ndarray or None
    reason : str
    words, found : int
        The inner codewords that were sent, and the segments that were found between buffers.
    failed : int
        Segments on which the inner decoder gave up.
    repositioned : int
        Words that the synchronisation string placed elsewhere than their order of arrival.
    corrected : int
        Words that the outer code restored or changed.
    seconds : dict
        The time in each layer.
    """

    message: Bits | None
    reason: str
    words: int
    found: int
    failed: int
    repositioned: int
    corrected: int
    seconds: dict[str, float] = field(default_factory=dict)
    padded: bool = False  # the message ends in a 1 and zeros that `encode_bytes` added

    @property
    def data(self) -> bytes | None:
        """The message as bytes, without padding; None unless `ok`."""
        if self.message is None:
            return None
        return np.packbits(
            self.message[: -1 - int(self.message[::-1].argmax())] if self.padded else self.message
        ).tobytes()

    @property
    def ok(self) -> bool:
        """Whether the message was recovered, and matches its hash."""
        return self.message is not None

    def __bool__(self) -> bool:
        return self.ok

    @property
    def report(self) -> str:
        """The outcome in one line."""
        return (
            f"{'decoded' if self.ok else f'not decoded: {self.reason}'}; words: {self.words} sent, {self.found} found, "
            f"{self.failed} failed, {self.repositioned} repositioned, {self.corrected} corrected"
        )

    def __str__(self) -> str:
        return self.report

    def summary(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("words", "found", "failed", "repositioned", "corrected")}
        return {"ok": self.ok, **({} if self.ok else {"reason": self.reason}), **counts}
