"""What a decoder returns."""

from dataclasses import dataclass, field
from typing import Self

from repeatlab._util.bits import Bits
from repeatlab._util.display import Shown, Summary
from repeatlab.core.parts import Tally

from .message import unpadded_file


@dataclass(frozen=True, repr=False, eq=False)
class Decoded(Shown):
    """The outcome of decoding. `message` is None unless `ok`; `reason` then says why.

    The counts are those of the attempt that succeeded, or else of the first.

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
        Words that the outer code restored or changed. An interleaved code counts only those that were lost.
    seconds : dict
        The time in each layer.
    padded : bool
        Whether the message ends in a 1 and zeros that `encode_bytes` added.
    """

    message: Bits | None
    reason: str
    words: int
    found: int
    failed: int
    repositioned: int
    corrected: int
    seconds: dict[str, float] = field(default_factory=dict)
    padded: bool = False

    @classmethod
    def _from_tally(cls, tally: Tally, words: int, message: Bits | None, reason: str, padded: bool) -> Self:
        counts = tally.found, tally.failed, tally.repositioned, tally.corrected
        return cls(message, reason, words, *counts, tally.seconds, padded)

    @property
    def data(self) -> bytes | None:
        """The message as bytes, without padding; None unless `ok`."""
        return None if self.message is None else unpadded_file(self.message, self.padded)

    @property
    def ok(self) -> bool:
        """Whether the message was recovered, and matches its hash. With a short hash or none, it can still be wrong."""
        return self.message is not None

    def __bool__(self) -> bool:
        return self.ok

    @property
    def report(self) -> str:
        """The outcome in one line."""
        outcome = "decoded" if self.ok else f"not decoded: {self.reason}"
        return (
            f"{outcome}; words: {self.words} sent, {self.found} found, "
            f"{self.failed} failed, {self.repositioned} repositioned, {self.corrected} corrected"
        )

    def __str__(self) -> str:
        return self.report

    def summary(self) -> Summary:
        """The main facts, by name."""
        outcome = {"ok": True} if self.ok else {"ok": False, "reason": self.reason}
        counts = {name: getattr(self, name) for name in ("words", "found", "failed", "repositioned", "corrected")}
        return {**outcome, **counts}
