"""`design` as users call it: checked arguments, progress, and a cache in the user's folder."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import platformdirs
from tqdm import tqdm

from ..channels import Channel, independent_channel
from ..channels import channel as as_channel
from ..channels.bursts import decoders_view
from ..codec.concatenated import Code, Design
from ..codec.inner.own import InnerCode, as_part
from ..designer.choose import ALGORITHM, OUTERS, Designer
from ..designer.given import OWN_TRIALS, buffers_around
from ..designer.replayed import LOWEST_FAILURE
from ..designer.request import Bench
from ..support.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS, as_seed, boolean, choice, number, whole
from ..support.files import as_path, write_atomically
from ..support.machine import Threads

FEW_BITS = 12  # guess: a length that carries fewer is compared with the shortest code, so that the refusals agree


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
    inner: str | InnerCode = "auto",
    outer: str = "auto",
    progress: bool = True,
) -> Code:
    r"""Design a code for a channel and a size.

    The code has the three layers of the paper's section 3.1: an outer code, an inner code, and buffers. Their sizes
    come from simulating the channel, so a first call takes up to half a minute, or a few minutes for a megabyte.
    The result is cached, and the same arguments give the same code.

    Parameters
    ----------
    ch : Channel, or any form that `channel` takes
        It must be biased (Definition 4.2), as every repeat channel is. For a `recorded_channel`, the code is sized
        on the recorded errors, with an allowance for worse reads than those; it keeps only their ``model``.
    message_bits : int, optional
        The size of a message. Give this or `length`.
    failure : float
        The frame error rate to allow, averaged over messages. A failure is reported by the decoder: a wrong
        message gets past its hash with probability at most $2^{-31}$.
    seed : int
        For the simulations, and for the code's pseudo-random parts.
    length : int, optional
        The channel bits that the code may use. It then carries as many message bits as fit.
    inner : "auto", "polar", "codebook" or InnerCode
        "polar" is multistage decoding on a drift trellis. "auto" is the same, but takes a tree code where that is
        better, as it is for short messages. "codebook" is the paper's own, whose rate is far lower.
    outer : "auto", "none", "reed-solomon" or "spanning"
        The best of the three; one inner codeword alone; Reed-Solomon over the codewords; or an LDPC code for each
        stage, interleaved over all codewords.
    progress : bool
        Whether to show what the search is doing.

    Returns
    -------
    Code
        With ``encode``, ``encode_bytes``, ``decode``, ``save``, ``rate`` and the predicted ``failure``.

    Raises
    ------
    ValueError
        If no code meets the request. For a `length` that is too short, it names the shortest that works.

    Examples
    --------
    >>> code = rl.design("deletion:0.02", message_bits=16, failure=0.1)
    >>> received = code.channel.transmit(code.encode_bytes(b"hi"), rng=1)
    >>> code.decode(received).data
    b'hi'
    """
    channel, seed = as_channel(ch), as_seed(seed)
    if (message_bits is None) == (length is None):
        raise ValueError("give exactly one of message_bits and length")
    bits = 0 if message_bits is None else whole(message_bits, "message_bits", 1, MAX_MESSAGE_BITS)
    room = 0 if length is None else whole(length, "length", 1, MAX_MESSAGE_BITS)
    if not 1e-30 <= (failure := number(failure, "failure")) <= 0.9:
        raise ValueError(f"failure must be between 1e-30 and 0.9, got {failure:g}; no design can promise never to fail")
    own = None if isinstance(inner, str) and choice(inner, "inner", ("auto", "polar", "codebook")) else as_part(inner)
    choice(outer, "outer", OUTERS if inner in ("auto", "polar") else ("auto", "reed-solomon"))
    if fault := channel.bias_fault():
        raise ValueError(f"ch is not biased (Definition 4.2), so its buffers cannot be found: {fault}")
    if not channel.independent:
        _check_replayed(channel, failure, inner, outer)

    def memo(key: list[Any], kind: Any, compute: Callable[[], Any]) -> Any:
        return remember([channel.spec, seed, key], kind, compute)

    with (
        Threads() as threads,
        progress_bar(boolean(progress, "progress"), bar_format="design [{elapsed}] {desc}", miniters=0) as bar,
    ):

        def say(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(0)

        def search(bits: int, room: int) -> Design | None:
            designer = Designer(Bench(channel, seed, threads, say), memo, bits, room, failure)
            if own is not None:
                return designer.around(own, buffers_around(designer.bench, own), OWN_TRIALS)
            key = ["code", bits, room, failure, inner, outer]
            found: Design | None = memo(key, Design | None, partial(designer.choose, str(inner), outer))
            return found

        parts = search(bits, room)
        if room and (parts is None or parts.message_bits < FEW_BITS) and (shortest := search(1, 0)):
            if room < shortest.length:
                raise ValueError(
                    f"no design meets failure={failure:g} with length={room} on {channel}: that is too short, and the "
                    f"shortest length that works is {shortest.length}"
                )
            parts = parts or (shortest if room < 2 * shortest.length else None)
    if parts is None:
        size = f"message_bits={bits}" if bits else f"length={room}"
        hint = "allow a larger failure or another size" if bits else "allow a larger failure or length"
        raise ValueError(
            f"no design meets failure={failure:g} with {size}, inner={inner!r:.60} and outer={outer!r} on {channel}: "
            f"the words carry too little or fail too often, or a code would exceed {MAX_CHANNEL_BITS} bits; {hint}"
        )
    return Code(decoders_view(channel), parts)


def _check_replayed(channel: Channel, failure: float, inner: Any, outer: str) -> None:
    """Refuse what cannot be sized for errors with memory."""
    if inner not in ("auto", "polar") or outer == "reed-solomon":
        try:
            independent_channel(channel)
        except ValueError as error:
            raise ValueError(f"with inner={inner!r:.60} and outer={outer!r}, {error}") from None
    if failure < LOWEST_FAILURE:
        raise ValueError(
            f"failure must be at least {LOWEST_FAILURE:g} for recorded errors, which cannot show rarer ones"
        )
