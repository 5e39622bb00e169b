"""The file format of saved codes (docs/formats.md)."""

import hashlib
import json
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from ..channels import Channel
from ..channels.specs import from_spec
from ..formats import jsontext
from ..support.files import File, read_text, write_atomically
from .evidence import UNKNOWN, Evidence
from .parts import require

FORMAT, VERSION = "repeatlab-code", 2
MAX_BYTES = 2**24
_REAL = ("channel", "failure", "target", "risk")  # under these keys, numbers are floats
P = TypeVar("P")
C = TypeVar("C")


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def dumps(channel: Channel, design: Any, evidence: Evidence = UNKNOWN) -> bytes:
    """The content of a code file. It has the lowest version that can hold it, so that older releases may read it."""
    content = {
        "format": FORMAT,
        "version": 2 if design.inner.kind == "tree" or not channel.independent else 1,
        "channel": channel.spec,
        "design": msgspec.to_builtins(design),
    }
    if evidence != UNKNOWN:  # beside the design, where older releases pass over it
        content["evidence"] = msgspec.to_builtins(evidence)
    return json.dumps(content | {"sha256": _checksum(content)}).encode() + b"\n"


def fingerprint(channel: Channel, design: Any) -> str:
    """A short hash of the code's file, without its evidence. It keys stored counts."""
    return hashlib.sha256(dumps(channel, design)).hexdigest()[:16]


def write(path: File, channel: Channel, design: Any, evidence: Evidence = UNKNOWN) -> None:
    """Save a code, atomically."""
    write_atomically(path, dumps(channel, design, evidence))


def _verified(text: str) -> dict[str, Any]:
    """The file's content, if its format, version and checksum are right."""
    try:
        content = jsontext.loads(text)
        restored = jsontext.as_written(content, _REAL)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is damaged, cut short or not JSON ({error})") from None
    require(isinstance(content, dict) and content.get("format") == FORMAT, f'it lacks "format": "{FORMAT}"')
    version, stated = restored.get("version"), restored.pop("sha256", None)
    require(
        type(version) is not int or version <= VERSION,
        f"its format version is {version}, and this release reads up to {VERSION}; upgrade repeatlab",
    )
    require(type(version) is int and version > 0, f"it was edited: its version is {version!r:.20}, not a whole number")
    content.pop("sha256", None)
    require(
        stated in (_checksum(content), _checksum(restored)), "it is damaged or was edited: the checksum does not match"
    )
    return dict(restored)


def read(path: File, parts: type[P], build: Callable[[Channel, P], C]) -> C:
    """`build(channel, design)` for a saved code."""
    return read_with_evidence(path, parts, lambda channel, design, _: build(channel, design))


def read_with_evidence(path: File, parts: type[P], build: Callable[[Channel, P, Evidence], C]) -> C:
    """`build(channel, design, evidence)` for a saved code."""
    text = read_text(path, MAX_BYTES)
    try:
        content = _verified(text)
        channel = from_spec(content.get("channel"))
        design = msgspec.convert(content.get("design"), parts)
        return build(channel, design, msgspec.convert(content.get("evidence", {}), Evidence))
    except (ValueError, msgspec.ValidationError) as error:
        raise ValueError(f"{path} is not a usable code file: {error}") from None
