"""JSON, read so that a person and a program cannot see different things in it."""

import json
from collections import Counter
from typing import Any


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"it lists the key {key!r:.40} twice")
    return found


def loads(text: str) -> Any:
    """`json.loads`, but a key that is listed twice is refused: a reader sees the first, and a parser takes the last."""
    return json.loads(text, object_pairs_hook=_without_repeats)


def as_written(node: Any, real_keys: tuple[str, ...], real: bool = False) -> Any:
    """Numbers as floats under these keys, and elsewhere as whole numbers where they are whole.

    JSON has one kind of number, so other tools turn 1.0 into 1, and 1 into 1.0.
    """
    if isinstance(node, dict):
        return {key: as_written(value, real_keys, real or key in real_keys) for key, value in node.items()}
    if isinstance(node, list):
        return [as_written(value, real_keys, real) for value in node]
    if type(node) in (int, float) and abs(node) < 2**53:
        return float(node) if real or node % 1 else int(node)
    return node
