"""`design` as users call it: checked arguments, progress, and a cache in the user's folder."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import platformdirs
from tqdm import tqdm

from ..channels import channel as as_channel
from ..codec.concatenated import Code, Design
from ..designer.calibrate import Bench
from ..designer.choose import ALGORITHM, OUTERS, Designer
from ..support.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS, as_seed, boolean, choice, number, whole
from ..support.files import as_path, write_atomically
from ..support.machine import Threads


def cache_folder() -> Path:
    """$REPEATLAB_CACHE, or else the platform's cache folder."""
    return as_path(os.environ.get("REPEATLAB_CACHE") or platformdirs.user_cache_dir("repeatlab"))


def remember(key: list[Any], kind: Any, compute: Callable[[], Any]) -> Any:
    """`compute()`, kept under the key. A damaged or unwritable cache only costs time."""
    path = cache_folder() / f"{hashlib.sha256(msgspec.json.encode([ALGORITHM, key])).hexdigest()[:32]}.json"
    with suppress(OSError, msgspec.MsgspecError):
        digest, _, content = path.read_bytes().partition(b"\n")
        if digest.decode("latin-1") == hashlib.sha256(content).hexdigest():
            return msgspec.json.decode(content, type=kind)
    value = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        content = msgspec.json.encode(value)
        write_atomically(path, hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
    return value


def progress_bar(show: bool, **options: Any) -> Any:
    """Plain text on standard error. $REPEATLAB_QUIET turns it off, as batch notebooks do."""
    quiet = not show or bool(os.environ.get("REPEATLAB_QUIET"))
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(disable=quiet, leave=False, mininterval=0.3 if live else 5, **options)


def design(
    ch: Any,
    message_bits: int | None = None,
    failure: float = 1e-3,
    seed: int = 0,
    *,
    length: int | None = None,
    inner: str = "polar",
    outer: str = "auto",
    progress: bool = True,
) -> Code:
    """A code that carries `message_bits`, or as many as fit in `length` channel bits.

    Its predicted probability of failure is at most `failure`. `inner` is "polar" or "codebook".
    `outer` is "none" (one word), "reed-solomon", "spanning", or "auto" for the best of them.
    """
    channel, seed = as_channel(ch), as_seed(seed)
    if (message_bits is None) == (length is None):
        raise ValueError("give exactly one of message_bits and length")
    bits = 0 if message_bits is None else whole(message_bits, "message_bits", 1, MAX_MESSAGE_BITS)
    room = 0 if length is None else whole(length, "length", 1, MAX_MESSAGE_BITS)
    if not 1e-30 <= (failure := number(failure, "failure")) <= 0.9:
        raise ValueError(f"failure must be between 1e-30 and 0.9, got {failure:g}; no design can promise never to fail")
    choice(inner, "inner", ("polar", "codebook"))
    choice(outer, "outer", OUTERS if inner == "polar" else ("auto", "reed-solomon"))
    if fault := channel.bias_fault():
        raise ValueError(f"ch is not biased (Definition 4.2), so its buffers cannot be found: {fault}")

    def memo(key: list[Any], kind: Any, compute: Callable[[], Any]) -> Any:
        return remember([channel.spec, seed, key], kind, compute)

    with (
        Threads() as threads,
        progress_bar(boolean(progress, "progress"), bar_format="design [{elapsed}] {desc}", miniters=0) as bar,
    ):

        def say(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(0)

        designer = Designer(Bench(channel, seed, threads, say), memo, bits, room, failure)
        search = designer.codebook if inner == "codebook" else lambda: designer.polar(outer)
        parts = memo(["code", bits, room, failure, inner, outer], Design | None, search)
    if parts is None:
        size = f"message_bits={bits}" if bits else f"length={room}"
        hint = "allow a larger failure or another size" if bits else "allow a larger failure or length"
        raise ValueError(
            f"no design meets failure={failure:g} with {size}, inner={inner!r} and outer={outer!r} on {channel}: "
            f"the words carry too little, or a code would exceed {MAX_CHANNEL_BITS} bits; {hint}"
        )
    return Code(channel, parts)
