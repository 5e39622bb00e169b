"""`design` as users call it: checked arguments, progress, and a cache in the user's folder."""

import hashlib
import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import platformdirs
from tqdm import tqdm

from ..capacity.estimate import information_rate
from ..capacity.runs import drinea_mitzenmacher
from ..channels import Channel, RepeatChannel, independent_channel
from ..channels import channel as as_channel
from ..channels.bursts import decoders_view
from ..codec.concatenated import Code
from ..codec.inner.own import InnerCode, as_part
from ..designer.acceptance import RISK, Accepted
from ..designer.choose import OUTERS, Designer
from ..designer.replayed import LOWEST_FAILURE
from ..designer.request import Bench, Request
from ..support.checks import MAX_CHANNEL_BITS, MAX_MESSAGE_BITS, as_seed, boolean, choice, number, whole
from ..support.files import as_path, write_atomically
from ..support.machine import Threads

LOWEST_RATE, HEADROOM = 1e-4, 1.1  # guesses: no code has a lower rate, or beats the run-length bound by more
MOST_SECONDS = 1e7
FEW_BITS = 12  # guess: a length that carries fewer is compared with the shortest code, so that the refusals agree


def cache_folder() -> Path:
    """$REPEATLAB_CACHE, or else the platform's cache folder."""
    return as_path(os.environ.get("REPEATLAB_CACHE") or platformdirs.user_cache_dir("repeatlab"))


@cache
def source_digest() -> str:
    """Of all the package's code, so that no edit can leave a stale design in the cache."""
    package = Path(__file__).parents[1]
    files = sorted(package.rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in files)).hexdigest()


source_digest()  # now, while the files are those that were imported


def remember(key: list[Any], kind: Any, compute: Callable[[], Any]) -> Any:
    """`compute()`, kept under the key. A damaged or unwritable cache only costs time."""
    name = hashlib.sha256(msgspec.json.encode([source_digest(), key])).hexdigest()[:32]
    path = cache_folder() / f"{name}.json"

    def seal(content: bytes) -> bytes:
        return hashlib.sha256(name.encode() + content).hexdigest().encode()

    with suppress(OSError, msgspec.MsgspecError):
        digest, _, content = path.read_bytes().partition(b"\n")
        if digest == seal(content):
            return msgspec.json.decode(content, type=kind)
    value = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        content = msgspec.json.encode(value)
        write_atomically(path, seal(content) + b"\n" + content)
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
    seconds: float | None = None,
) -> Code:
    r"""Design a code for a channel and a size.

    The code has the three layers of the paper's section 3.1: an outer code, an inner code, and buffers. Their sizes
    come from simulating the channel. The finished code is then run on fresh messages, and made safer if it fails too
    often; ``code.evidence`` says how far that test reached. A first call takes 10 to 60 seconds, or a few minutes for a
    megabyte. The result is cached, and the same arguments give the same code.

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
    seconds : float, optional
        The work for testing a code, in seconds of one core of a reference machine; no clock is read. A code is
        "tested" if that pays for about 5 / `failure` frames, and a test that is under way may take three times as
        many, or more for a replacement. Otherwise it is "extrapolated". The default is 6, or enough to test 5,000
        message bits at 0.001, and 50,000 at 0.01, for deletion up to 0.1.

    Returns
    -------
    Code
        With ``encode``, ``encode_bytes``, ``decode``, ``save``, ``rate``, ``failure`` and ``evidence``.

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
    >>> code.evidence.method
    'tested'
    """
    channel, seed = as_channel(ch), as_seed(seed)
    if (message_bits is None) == (length is None):
        raise ValueError("give exactly one of message_bits and length")
    bits = 0 if message_bits is None else whole(message_bits, "message_bits", 1, MAX_MESSAGE_BITS)
    room = 0 if length is None else whole(length, "length", 1, MAX_MESSAGE_BITS)
    if not 1e-30 <= (failure := number(failure, "failure")) <= 0.9:
        raise ValueError(f"failure must be between 1e-30 and 0.9, got {failure:g}; no design can promise never to fail")
    if seconds is not None and not (seconds := number(seconds, "seconds", 0, MOST_SECONDS)):
        raise ValueError("seconds must be more than 0; leave it out for the default")
    own = None if isinstance(inner, str) and choice(inner, "inner", ("auto", "polar", "codebook")) else as_part(inner)
    choice(outer, "outer", OUTERS if inner in ("auto", "polar") else ("auto", "reed-solomon"))
    if fault := channel.bias_fault():
        raise ValueError(f"ch is not biased (Definition 4.2), so its buffers cannot be found: {fault}")
    if not channel.independent:
        _check_replayed(channel, failure, inner, outer)
    _check_size(channel, bits, room)

    def memo(key: list[Any], kind: Any, compute: Callable[[], Any]) -> Any:
        return remember([channel.spec, seed, key], kind, compute)

    with (
        Threads() as threads,
        progress_bar(boolean(progress, "progress"), bar_format="design [{elapsed}] {desc}", miniters=0) as bar,
    ):

        def say(text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(0)

        def search(bits: int, room: int, risk: float) -> Accepted | None:
            designer = Designer(Bench(channel, seed, threads, say), memo, bits, room, failure, seconds, risk)

            def compute() -> Accepted | None:
                parts = designer.choose(str(inner), outer) if own is None else designer.own(own)
                return Accepted(parts, designer.evidence) if parts else None

            key = ["code", bits, room, failure, inner, outer, seconds, risk]
            return memo(key, Accepted | None, compute) if own is None else compute()

        found = search(bits, room, Request.risk)
        few = found is None or found.design.message_bits < FEW_BITS
        if room and few and (shortest := search(1, 0, RISK - Request.risk)):
            if room < shortest.design.length:
                raise ValueError(
                    f"no design meets failure={failure:g} with length={room} on {channel}: that is too short, and the "
                    f"shortest length that works is {shortest.design.length}"
                )
            # The shortest code stands in only where the length is too tight to hold much more.
            found = found or (shortest if room < 2 * shortest.design.length else None)
    if found is None:
        size = f"message_bits={bits}" if bits else f"length={room}"
        hint = "allow a larger failure or another size" if bits else "allow a larger failure or length"
        if own is not None and channel.ones[0] == 0:
            hint += ". The zeros at both ends of a word are trimmed before inner.decode sees it"
        raise ValueError(
            f"no design meets failure={failure:g} with {size}, inner={inner!r:.60} and outer={outer!r} on {channel}: "
            f"the words carry too little or fail too often, or a code would exceed {MAX_CHANNEL_BITS} bits; {hint}"
        )
    return Code(decoders_view(channel), *found)


def _check_size(channel: Channel, bits: int, room: int) -> None:
    """Refuse at once a code whose sent or received bits would pass the limit."""
    longest = MAX_CHANNEL_BITS / max(channel.mean, 1)
    if bits > longest * LOWEST_RATE:  # only then is the rate worth estimating
        if isinstance(channel, RepeatChannel):
            rate = min(drinea_mitzenmacher(channel, 1) * HEADROOM, 1)
        else:  # its code has uniform bits
            rate = information_rate(getattr(channel, "fitted", channel), length=2**18).value
        room = math.ceil(bits / max(rate, LOWEST_RATE))
    if room > longest:
        request = f"message_bits={bits} needs about {room:.2g} channel bits" if bits else f"length={room} is too long"
        raise ValueError(
            f"{request} on {channel}, and the limit is {MAX_CHANNEL_BITS} bits, sent or received; "
            "split the message into parts"
        )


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
