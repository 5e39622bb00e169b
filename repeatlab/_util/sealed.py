"""JSON, read so that a person and a program cannot see different things in it, and sealed with a checksum."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from .files import File, read_text

T = TypeVar("T")
Content = dict[str, object]
_EXACT = 2**53  # below this, a float holds every whole number


def _without_repeats(pairs: list[tuple[str, object]]) -> Content:
    """The pairs as a dict. A key that is listed twice is refused."""
    found = dict(pairs)
    if len(found) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"it lists the key {key!r:.40} twice")
    return found


def loads(text: str) -> Any:
    """`json.loads`, but a key that is listed twice is refused: a reader sees the first, and a parser takes the last."""
    return json.loads(text, object_pairs_hook=_without_repeats)


def _as_written(node: object, real_keys: tuple[str, ...], real: bool = False) -> Any:
    """Numbers as floats under these keys, and elsewhere as whole numbers where they are whole.

    JSON has one kind of number, so other tools turn 1.0 into 1, and 1 into 1.0. `real` says that the node itself
    lies under one of the keys.
    """
    if isinstance(node, dict):
        return {key: _as_written(value, real_keys, real or key in real_keys) for key, value in node.items()}
    if isinstance(node, list):
        return [_as_written(value, real_keys, real) for value in node]
    if isinstance(node, int | float) and not isinstance(node, bool) and abs(node) < _EXACT:
        is_whole = node % 1 == 0
        return int(node) if is_whole and not real else float(node)
    return node


def _checksum(content: Content) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def sealed(content: Content) -> bytes:
    """A file with this content, which names its "format" and "version", and with its checksum."""
    return json.dumps(content | {"sha256": _checksum(content)}).encode() + b"\n"


def parse(text: str, kind: str, newest: int, real_keys: tuple[str, ...]) -> Content:
    """The content of a JSON file whose header names the format `kind`, and a version up to `newest`.

    Numbers come as floats under `real_keys`, and elsewhere as whole numbers where they are whole.
    """
    try:
        content = _as_written(loads(text), real_keys)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is damaged, cut short or not JSON ({error})") from None
    stated_kind = content.get("format") if isinstance(content, dict) else None
    if stated_kind != kind:
        instead = f", and has {stated_kind!r:.40}" if stated_kind else ""
        raise ValueError(f'it lacks "format": "{kind}"{instead}')
    version = content.get("version")
    if type(version) is not int or version <= 0:
        raise ValueError(f"it was edited: its version is {version!r:.20}, not a whole number")
    if version > newest:
        raise ValueError(f"its format version is {version}, and this release reads up to {newest}; upgrade repeatlab")
    return dict(content)


def _unsealed(text: str, kind: str, newest: int, real_keys: tuple[str, ...]) -> Content:
    """`parse`, for a file whose checksum must match."""
    content = parse(text, kind, newest, real_keys)
    stated = content.pop("sha256", None)
    if stated != _checksum(content):
        verbatim = json.loads(text)  # the seal may be over a whole number where a real one belongs
        verbatim.pop("sha256", None)
        if stated != _checksum(verbatim):
            raise ValueError("it is damaged or was edited: the checksum does not match")
    return content


def load(
    path: File,
    kind: str,
    newest: int,
    real_keys: tuple[str, ...],
    max_bytes: int,
    what: str,
    build: Callable[[Content], T],
) -> T:
    """`build(content)` for a sealed file. Any fault, also in `build`, is "PATH is not a usable WHAT: cause"."""
    text = read_text(path, max_bytes)
    try:
        return build(_unsealed(text, kind, newest, real_keys))
    except (ValueError, msgspec.ValidationError) as error:
        raise ValueError(f"{path} is not a usable {what}: {error}") from None
