"""The file format of certificates (docs/formats.md), and their verification."""

import hashlib
import json
import lzma
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

import repeatlab
from repeatlab._util import sealed
from repeatlab._util.checks import in_order
from repeatlab._util.display import Shown, Summary
from repeatlab._util.files import File, read_text, write_atomically
from repeatlab._util.machine import Threads
from repeatlab.core.channels import Channel
from repeatlab.core.specs import from_spec

from .hypotheses import MOST_WINDOWS, checked
from .lower import Lower, lower_bound
from .upper import Upper, upper_bound

FORMAT = "repeatlab-certificate"
VERSION = 1
MAX_BYTES = 2**22  # of a file
_UNPACKING_BYTES = 2**27  # the most memory that a file may ask of the decompressor
_LONGEST_NAME = 200  # characters of a channel's text that are shown
_REAL = ("channel", "lower", "upper", "window_floor", "context_floor")  # under these keys, numbers are floats


class _Proof(msgspec.Struct, forbid_unknown_fields=True):
    """The fields of `Lower` and `Upper`, as a file holds them. `hypotheses.py` checks their values."""

    strings: int
    source: list[int]
    outputs: int
    window_floor: float
    context_floor: float
    nodes: int
    q: list[int]
    stay: int
    sweeps: int
    depths: bytes  # the differences between neighbours, which are small and compress well


class _File(msgspec.Struct, forbid_unknown_fields=True):
    """All that a file holds."""

    format: str
    version: int
    channel: object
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

    Attributes
    ----------
    channel : Channel
        The channel that the claim is about.
    lower, upper : float
        The claimed figures, in bits per input bit.
    strings : int
        How many of each bit's likeliest outputs the proofs keep.
    below, above : tuple
        The data from which the lower and the upper bound are computed (docs/bounds.md).
    """

    channel: Channel
    lower: float
    upper: float
    strings: int
    below: Lower
    above: Upper

    def recompute(self) -> tuple[float, float]:
        """The lower and the upper bound that the data proves, whatever figures are claimed.

        Raises ValueError if the theorems do not cover the channel or the data, however the certificate was made.
        """
        finite, below, above = checked(self.channel, self.strings, self.below, self.above)
        with Threads() as threads:
            lower = lower_bound(finite, below, threads)
            upper = min(upper_bound(finite, above, threads), 1.0)
        return in_order(lower, upper, f"the window bounds on {self.channel}")

    def verify(self) -> bool:
        """Recompute both bounds, with no search, and tell whether they prove the claimed figures."""
        lower, upper = self.recompute()
        return bool(self.lower <= lower and upper <= self.upper)

    def cite(self) -> str:
        """One sentence for a paper: the claim, this release, and a digest of the channel and both figures.

        It verifies the claim first, unless that comes with repeatlab, and raises ValueError if it is not proven.
        """
        if not (is_known_to_hold(self) or self.verify()):
            raise ValueError("this certificate does not prove the figures that it claims, so it cannot be cited")
        name = self.channel.text
        if len(name) > _LONGEST_NAME:  # the digest covers the rest
            name = f"{name[:_LONGEST_NAME]} ..."
        return (
            f"The capacity of the binary channel {name} is at least {self.lower} and at most {self.upper} bits per "
            f"input bit, by a computer-assisted proof that no one has refereed (repeatlab {repeatlab.__version__}, "
            f"claim {claim_digest(self)})."
        )

    def save(self, path: File) -> None:
        """Write it as versioned JSON, atomically."""
        proof = _pack(self.strings, self.below, self.above)
        content = _File(FORMAT, VERSION, self.channel.spec, self.lower, self.upper, _checksum(proof), proof)
        write_atomically(path, msgspec.json.encode(content) + b"\n")

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {
            "channel": self.channel.text[:_LONGEST_NAME],
            "lower": self.lower,
            "upper": self.upper,
            "source order": len(self.below.ones).bit_length() - 1,
            "outputs read below": self.below.outputs,
            "windows above": len(self.above.depths),
            "longest window": int(self.above.depths.max()),
            "claim": claim_digest(self),
        }


def _pack(strings: int, below: Lower, above: Upper) -> _Proof:
    """The two proofs, in the form that a file holds."""
    differences = np.diff(above.depths, prepend=0).astype(np.int8)
    return _Proof(
        strings=strings,
        source=below.ones.tolist(),
        outputs=below.outputs,
        window_floor=below.window_floor,
        context_floor=below.context_floor,
        nodes=below.nodes,
        q=above.ones.tolist(),
        stay=above.stay,
        sweeps=above.sweeps,
        depths=lzma.compress(differences.tobytes()),
    )


def _unpack(proof: _Proof) -> tuple[Lower, Upper]:
    """The two proofs, as they stand in the file."""
    unpacker = lzma.LZMADecompressor(memlimit=_UNPACKING_BYTES)
    differences = np.frombuffer(unpacker.decompress(proof.depths, MOST_WINDOWS + 1), np.int8)
    if not unpacker.eof:
        raise ValueError(f"its list of windows is cut short, or holds more than {MOST_WINDOWS}")
    below = Lower(np.array(proof.source), proof.outputs, proof.window_floor, proof.context_floor, proof.nodes)
    above = Upper(np.array(proof.q), proof.stay, np.cumsum(differences, dtype=np.int64), proof.sweeps)
    return below, above


def _parse(text: str) -> _File:
    """The content of a file, if it is an undamaged certificate of this version."""
    content = msgspec.convert(sealed.parse(text, FORMAT, VERSION, _REAL), _File)
    if content.sha256 != _checksum(content.proof):
        raise ValueError("it is damaged: the checksum of its proof does not match")
    if not np.isfinite([content.lower, content.upper]).all():
        raise ValueError("its figures must be finite numbers")
    if isinstance(content.channel, dict):  # only bursty and recorded channels are stored so
        raise ValueError("its channel has memory, and the theorems cover only independent errors")
    return content


def claim_digest(certificate: Certificate) -> str:
    """A hash of the channel and both figures. Once one proof of them has been verified, the claim is known to hold."""
    claim = [certificate.channel.spec, float(certificate.lower), float(certificate.upper)]
    return hashlib.sha256(json.dumps(claim).encode()).hexdigest()[:32]


def verified() -> list[str]:
    """The digests of the claims that come with repeatlab. `make verify` checks those."""
    return Path(__file__).with_name("verified.txt").read_text().split()


def is_known_to_hold(certificate: Certificate) -> bool:
    """Whether it makes the same claim as one that comes with repeatlab."""
    return claim_digest(certificate) in verified()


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
        If the file is damaged or oversized, or the theorems do not cover it.

    Examples
    --------
    >>> _ = rl.capacity_bounds("deletion:0.1", seconds=1, certificate="proof.json")
    >>> claim = rl.load_certificate("proof.json")
    >>> claim.verify(), claim.lower > 0.56, claim.upper < 0.6
    (True, True, True)
    >>> claim.cite()
    'The capacity of the binary channel deletion:0.1 is at least 0.56... and at most 0.5... (repeatlab ..., claim ...).'
    """
    text = read_text(path, MAX_BYTES)
    try:
        content = _parse(text)
        channel = from_spec(content.channel)
        strings = content.proof.strings
        _, below, above = checked(channel, strings, *_unpack(content.proof))  # so that a fault names the file
        return Certificate(channel, content.lower, content.upper, strings, below, above)
    except (ValueError, msgspec.MsgspecError, lzma.LZMAError, RecursionError, OverflowError) as error:
        raise ValueError(f"{path} is not a usable certificate: {error}") from None
