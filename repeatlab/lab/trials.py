"""Whole transmissions as a task: encode, transmit, decode and compare; and the sum of their batches."""

import inspect
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from repeatlab._util.bits import Array, BitsLike
from repeatlab._util.checks import MAX_MESSAGE_BITS, whole
from repeatlab.codes.code import Code
from repeatlab.codes.decoded import Decoded
from repeatlab.codes.frames import send_frame

from .channel_lists import Transmitter
from .store import Row

_KINDS = ("declared", "wrong")  # of failure
_compiled: set[object] = set()  # the kinds of the library's decoders that this process has run


class AnyCode(Protocol):
    """A code, as far as a curve needs one. It also has `message_bits`, or else `payload_bits`."""

    def encode(self, bits: Array, /) -> BitsLike: ...

    @property
    def decode(self) -> Callable[..., Decoded | BitsLike | None]: ...


def takes(function: Callable[..., object], *arguments: object, **keywords: object) -> bool:
    """Whether the function can be called like this."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except (TypeError, ValueError):
        return False
    return True


def _sender(transmit: Callable[..., BitsLike], rng: np.random.Generator) -> Callable[[Array], BitsLike]:
    """The channel's `transmit`, with the random stream if it takes one."""
    if takes(transmit, None, rng=rng):
        return partial(transmit, rng=rng)
    if takes(transmit, None, rng):
        return lambda bits: transmit(bits, rng)
    return transmit


def message_bits_of(code: AnyCode) -> int:
    size = getattr(code, "message_bits" if hasattr(code, "message_bits") else "payload_bits")
    return whole(size, "code.message_bits", 1, MAX_MESSAGE_BITS)


def _needs_compiling(code: AnyCode) -> bool:
    """Whether this is the first decode by one of the library's decoders here, whose time is mostly start-up."""
    kind = (type(code), code.parts.inner.kind, code.parts.outer.kind) if isinstance(code, Code) else type(code)
    is_first = kind not in _compiled and type(code).__module__.startswith("repeatlab.")
    _compiled.add(kind)
    return is_first


def frames(
    rng: np.random.Generator,
    trials: int,
    code: AnyCode,
    channel: Transmitter,
    most: int,
    tell: bool,
    name: str,
    narrow: bool,
) -> dict[str, object]:
    """Send up to `trials` messages, stopping at `most` failures, and list which failed.

    Unless `narrow`, bits are wide integers of their own, so that users' arithmetic cannot wrap, and may change them.
    """
    send = _sender(channel.transmit, rng)
    decode = partial(code.decode, channel=channel) if tell else code.decode
    failures: dict[str, list[int]] = {kind: [] for kind in _KINDS}
    seconds = []

    def timed_decode(received: Array) -> Decoded | BitsLike | None:
        if _needs_compiling(code):
            decode(received.copy())
        began = time.perf_counter()
        result = decode(received)
        seconds.append(time.perf_counter() - began)
        return result

    for index in range(trials):
        message = rng.integers(0, 2, message_bits_of(code), np.uint8 if narrow else np.int64)
        outcome, sent = send_frame(message, code.encode, send, timed_decode)
        if outcome != "right":
            failures[outcome].append(index)
        if sum(map(len, failures.values())) == most:
            break
    return failures | {
        "frames": len(seconds),
        "seconds": math.fsum(seconds),
        "sent": len(sent),
        "name": name,
    }


def lists_frames(row: Row) -> bool:
    """Whether `frames` made this row."""
    return row.counts.keys() >= {*_KINDS, "frames", "seconds", "sent"} and isinstance(row.counts["wrong"], list)


def _count(failures: int | list[int]) -> int:
    """Rows of format 1 for a lone code count their failures, and neither list nor time them."""
    return len(failures) if isinstance(failures, list) else failures


def _until(errors: int, rows: list[Row]) -> list[Row]:
    """The batches, up to the very frame that brought the last error that was asked for.

    Stopping exactly there is what keeps Clopper and Pearson's interval valid: its lower end is then exact, and its
    upper end errs on the safe side.
    """
    failures = sorted(row.first + index for row in rows for kind in _KINDS for index in row.counts[kind])
    if len(failures) < errors:
        return rows
    end = failures[errors - 1] + 1
    *earlier, last = (row for row in rows if row.first < end)
    trials = end - last.first
    seen = {kind: [index for index in last.counts[kind] if index < trials] for kind in _KINDS}
    return [*earlier, last._replace(trials=trials, counts=last.counts | seen)]


def tally(rows: list[Row], errors: int | None = None) -> dict[str, float]:
    """The trials and failures of these batches, and the mean time of a decode."""
    if errors is not None:
        rows = _until(errors, rows)
    declared, wrong = (sum(_count(row.counts[kind]) for row in rows) for kind in _KINDS)
    timed = [row.counts for row in rows if "seconds" in row.counts]
    decodes = sum(counts["frames"] for counts in timed)
    return {
        "trials": sum(min(row.trials, row.counts.get("frames", row.trials)) for row in rows),
        "failed": declared + wrong,
        "declared": declared,
        "wrong": wrong,
        "seconds": sum(counts["seconds"] for counts in timed) / decodes if timed else math.nan,
    }
