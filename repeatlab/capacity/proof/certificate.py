"""The file format of certificates (docs/formats.md), and their verification."""

import hashlib
import lzma
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from ...channels import Channel
from ...channels.specs import from_spec
from ...support.display import Shown
from ...support.files import File, read_text, write_atomically
from ...support.machine import Threads
from .finite import MOST_STRINGS, Finite, cut
from .kernels import DEEPEST
from .lower import FORCED, MOST_HIDDEN, Lower, hidden_states, lower_bound
from .upper import SCALE, Upper, closed_tree, upper_bound

FORMAT, VERSION = "repeatlab-certificate", 1
MAX_BYTES, MOST_WINDOWS, MOST_OUTPUTS = 2**22, 2**23, 16
MOST_OPERATIONS = 1e14  # that a certificate may ask of the checker at worst: about a day
_Odds = Annotated[int, Meta(gt=0, lt=SCALE)]
_Floor = Annotated[float, Meta(ge=1e-12, le=1)]


class _Proof(msgspec.Struct, forbid_unknown_fields=True):
    """The fields of `Lower` and `Upper`, as a file holds them."""

    strings: Annotated[int, Meta(ge=1, le=MOST_STRINGS)]
    source: Annotated[list[_Odds], Meta(min_length=2, max_length=256)]
    outputs: Annotated[int, Meta(ge=1, le=MOST_OUTPUTS)]
    window_floor: _Floor
    context_floor: _Floor
    nodes: Annotated[int, Meta(ge=1, le=2**28)]
    q: Annotated[list[_Odds], Meta(min_length=1, max_length=2**MOST_OUTPUTS)]
    stay: _Odds
    sweeps: Annotated[int, Meta(ge=1, le=20_000)]
    depths: bytes


class _File(msgspec.Struct, forbid_unknown_fields=True):
    format: str
    version: int
    channel: Any
    lower: float
    upper: float
    sha256: str  # of the proof alone, so that an edited figure is found false and not merely damaged
    proof: _Proof


def _checksum(proof: _Proof) -> str:
    return hashlib.sha256(msgspec.msgpack.encode(proof)).hexdigest()


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Shown):
    """A claim that a channel's capacity lies between `lower` and `upper`, with the data that proves it.

    Get one from `capacity_bounds` or `load_certificate`.
    """

    channel: Channel
    lower: float
    upper: float
    strings: int  # of each bit's outputs that are kept
    below: Lower
    above: Upper

    def recompute(self) -> tuple[float, float]:
        """The lower and the upper bound that the data proves, whatever figures are claimed."""
        finite = cut(self.channel, self.strings)
        with Threads() as threads:
            return lower_bound(finite, self.below, threads), min(upper_bound(finite, self.above, threads), 1.0)

    def verify(self) -> bool:
        """Recompute both bounds, with no search, and tell whether they prove the claimed figures."""
        lower, upper = self.recompute()
        return self.lower <= lower and upper <= self.upper

    def save(self, path: File) -> None:
        """Write it as versioned JSON, atomically."""
        (source, *below), (q, stay, depths, sweeps) = self.below, self.above
        packed = lzma.compress(np.diff(depths, prepend=0).astype(np.int8).tobytes())
        proof = _Proof(self.strings, source.tolist(), *below, q.tolist(), stay, sweeps, packed)  # type: ignore[call-arg, arg-type]
        content = _File(FORMAT, VERSION, self.channel.spec, self.lower, self.upper, _checksum(proof), proof)
        write_atomically(path, msgspec.json.encode(content) + b"\n")

    def summary(self) -> dict[str, Any]:
        """The main facts, by name."""
        return {
            "channel": self.channel.text[:200],
            "lower": self.lower,
            "upper": self.upper,
            "source order": len(self.below.ones).bit_length() - 1,
            "outputs read below": self.below.outputs,
            "windows above": len(self.above.depths),
            "longest window": int(self.above.depths.max()),
        }


def _unpack(proof: _Proof, finite: Finite) -> tuple[Lower, Upper]:
    """The proofs, if they are well formed and within the limits."""
    unpacker = lzma.LZMADecompressor(memlimit=2**27)
    depths = np.cumsum(np.frombuffer(unpacker.decompress(proof.depths, MOST_WINDOWS + 1), np.int8), dtype=np.int64)
    if not (unpacker.eof and 2 <= len(depths) <= MOST_WINDOWS and 1 <= depths.min() <= depths.max() <= DEEPEST):
        raise ValueError(f"it must have 2 to {MOST_WINDOWS} windows, of 1 to {DEEPEST} bits")
    closed_tree(depths)
    contexts, hidden = len(proof.q) * (1 + finite.symmetric), len(hidden_states(finite, len(proof.source)))
    if any(size.bit_count() != 1 or size < 2 for size in (contexts, len(proof.source))):
        raise ValueError("its source and its Q must each have a power of two of contexts")
    each = max(map(len, finite.laws)) + 8
    work = len(depths) * (contexts * each + proof.sweeps) + proof.nodes * (
        2 ** (FORCED + proof.outputs) * each + hidden**2
    )
    if hidden > MOST_HIDDEN or work > MOST_OPERATIONS:
        raise ValueError("it is oversized: checking it could take more than a day")
    below = Lower(np.array(proof.source), proof.outputs, proof.window_floor, proof.context_floor, proof.nodes)
    return below, Upper(np.array(proof.q), proof.stay, depths, proof.sweeps)


def load_certificate(path: File) -> Certificate:
    """Read a certificate of bounds on capacity. Its figures are only claims until its ``verify()`` returns True.

    The file is data only: loading never runs anything in it.

    Parameters
    ----------
    path : str or path
        From ``capacity_bounds(..., certificate=path)`` or ``repeatlab capacity --certificate``.

    Returns
    -------
    Certificate

    Raises
    ------
    ValueError
        If the file is damaged or oversized.

    Examples
    --------
    >>> _ = rl.capacity_bounds("deletion:0.1", seconds=1, certificate="proof.json")
    >>> claim = rl.load_certificate("proof.json")
    >>> claim.verify(), claim.lower > 0.56, claim.upper < 0.6
    (True, True, True)
    """
    text = read_text(path, MAX_BYTES)
    try:
        head = msgspec.json.decode(text)
        if not isinstance(head, dict) or head.get("format") != FORMAT:
            raise ValueError(f'it lacks "format": "{FORMAT}"')
        if type(version := head.get("version")) is not int or version != VERSION:
            newer = type(version) is int and version > VERSION
            raise ValueError(
                f"its version is {version!r:.20}, not {VERSION}; {'upgrade repeatlab' if newer else 'it was edited'}"
            )
        content = msgspec.convert(head, _File)
        if content.sha256 != _checksum(content.proof):
            raise ValueError("it is damaged: the checksum of its proof does not match")
        channel, strings = from_spec(content.channel), content.proof.strings
        return Certificate(
            channel, content.lower, content.upper, strings, *_unpack(content.proof, cut(channel, strings))
        )
    except (ValueError, msgspec.MsgspecError, lzma.LZMAError, RecursionError) as error:
        raise ValueError(f"{path} is not a usable certificate: {error}") from None
