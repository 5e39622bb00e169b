"""What stands behind a code's failure rate. The designer gathers it, and the code's file keeps it."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from repeatlab.core.parts import Probability, require

Frames = Annotated[int, Meta(ge=0)]


class Evidence(msgspec.Struct, frozen=True):
    """The test frames that a finished code was given. Each was a random message, encoded, sent and decoded.

    Attributes
    ----------
    method : "tested", "extrapolated" or "unknown"
        "tested": the frames put the failure rate under `target` with confidence ``1 - risk``, counting every code that
        the designer tried. "extrapolated": they do not reach that far, so the target rests on a model of the failures,
        which the frames did not refute. "unknown": there is no record of a test.
    frames, failures : int
        The test stopped on seeing them, so their ratio is no estimate of the rate; `failure_curve` gives one.
    target, risk : float
    algorithm : int
        The version of the designer.
    """

    method: Literal["tested", "extrapolated", "unknown"] = "unknown"
    frames: Frames = 0
    failures: Frames = 0
    target: Probability = 1.0
    risk: Probability = 1.0
    algorithm: int = 0

    def __post_init__(self) -> None:
        require(self.failures <= self.frames, "the evidence has more failures than frames")

    def __str__(self) -> str:
        counts = f"{self.failures:,} of {self.frames:,} test frames failed"
        if self.method == "tested":
            confidence = f"{1 - self.risk:.0%} confidence"
            return f"tested: {counts}, which puts the failure rate under {self.target:g} with {confidence}"
        if self.method == "extrapolated":
            return f"extrapolated: {counts}, which does not prove {self.target:g}; that figure rests on a model"
        return "unknown: there is no record that this code was tested"


UNKNOWN = Evidence()
