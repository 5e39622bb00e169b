"""A DNA channel from its text or its file, and what such a file stores (docs/formats.md)."""

import base64
import os
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from repeatlab._util import sealed
from repeatlab._util.bits import Array
from repeatlab._util.files import File, as_path
from repeatlab.core.channels import IdsChannel
from repeatlab.core.parts import require
from repeatlab.core.specs import from_text

from .events import BEYOND, CONTEXTS, DELETE, EVENTS, INSERT, INSERTED, MATCH, MIDDLE, STATES, ZONES
from .model import FORMAT, VERSION, Calibration, Channel, Laws

ChannelLike = Channel | File  # a DNA channel, its text, or its file
MAX_CLASSES = 8
MAX_BYTES = 2**24  # of a channel file or a code file
REAL_KEYS = ("shares", "calibration")  # under these keys, a file's numbers are floats
EXAMPLE = "ids:0.017,0.02,0.022"
_MOST_INSERTION = 0.99  # a limit: the probability that a run of insertions goes on
_STEPS_PER_OCTAVE = 12  # a byte b stands for the weight 2^(-b / 12),
_NEVER = 255  # but this one for 0
_Slope = Annotated[float, Meta(gt=0, le=10)]
_Shift = Annotated[float, Meta(ge=-100, le=100)]
_Spread = Annotated[float, Meta(ge=0, le=100)]


class _Fitted(msgspec.Struct, forbid_unknown_fields=True):
    """What a file stores of a fitted channel. Its bytes are written in Base64."""

    shares: Annotated[list[Annotated[float, Meta(gt=0, le=1)]], Meta(min_length=1, max_length=MAX_CLASSES)]
    calibration: tuple[_Slope, _Shift, _Spread]
    table: bytes
    places: bytes


def _packed(weights: Array) -> str:
    """A byte for each weight, which gives it to within 3% of itself, beside the largest in its law."""
    relative = weights / weights.max(-1, keepdims=True)
    with np.errstate(divide="ignore"):
        steps = np.minimum(np.round(-_STEPS_PER_OCTAVE * np.log2(relative)), _NEVER - 1)
    return base64.b64encode(np.where(weights > 0, steps, _NEVER).astype(np.uint8).tobytes()).decode()


def _unpacked(data: bytes, rows: int, classes: int) -> Array:
    require(len(data) == rows * classes * STATES * EVENTS, "a table of the channel has the wrong size")
    steps = np.frombuffer(data, np.uint8).reshape(rows, classes, STATES, EVENTS)
    return np.where(steps == _NEVER, 0, 2 ** (steps / -_STEPS_PER_OCTAVE))


def from_laws(laws: Laws, calibration: Calibration) -> Channel:
    """The fitted channel, rounded as its file will be, so that saving it changes nothing."""
    spec = {
        "shares": [max(round(float(share), 6), 1e-6) for share in laws.shares],
        "calibration": [round(float(value), 4) for value in calibration],
        "table": _packed(laws.table),
        "places": _packed(laws.places),
    }
    return from_spec(spec)


def _check_ends(table: Array, places: Array) -> None:
    """Refuse laws under which a read might never end, or might send a letter from beyond the strand."""
    require((places[MIDDLE] == 1).all() and not places[BEYOND, ..., :DELETE].any(), "the channel's zones are malformed")
    can_match = (table[..., MATCH] > 0).all() and (places[:BEYOND, ..., MATCH] > 0).all()
    require(can_match, "the channel has a letter that never arrives")
    for zone in places:
        weights = table * zone
        require((weights[..., DELETE] > 0).all(), "the channel has a place where a read cannot move on")
        inserts = weights[..., INSERTED, INSERT:].sum(-1) / weights[..., INSERTED, :].sum(-1)
        require(inserts.max() < 1 - 1e-4, "the channel has a run of insertions that never ends")


@lru_cache(8)
def _simple(text: str) -> Channel:
    """The four-letter form of the binary channel with this text."""
    kind = text.partition(":")[0].strip().lower()
    require(kind == "ids", f"channel {text!r:.60} is no DNA channel; write for example {EXAMPLE}, or name a file")
    binary = from_text(text)
    assert isinstance(binary, IdsChannel)
    require(binary.insert < _MOST_INSERTION, f"channel {text!r:.60} inserts too much")
    sent = 1 - binary.insert - binary.delete
    law = np.zeros(EVENTS)
    law[MATCH] = sent * (1 - binary.flip)
    law[1:4] = sent * binary.flip / 3
    law[DELETE] = binary.delete
    law[INSERT:] = binary.insert / 4
    # Nothing is inserted beyond the strand. Its DELETE, which stops the read, must be possible in any case.
    law[DELETE] = max(law[DELETE], np.finfo(np.float32).eps ** 2)
    places = np.ones((ZONES, 1, STATES, EVENTS))
    places[BEYOND] = np.arange(EVENTS) == DELETE
    table = np.broadcast_to(law, (CONTEXTS, 1, STATES, EVENTS))
    return Channel(binary.text, Laws(table, places, np.ones(1)), Calibration())


def from_spec(spec: object) -> Channel:
    """The channel whose file stores this."""
    if isinstance(spec, str):
        return _simple(spec)
    fitted = msgspec.convert(spec, _Fitted)
    shares = np.array(fitted.shares)
    table = _unpacked(fitted.table, CONTEXTS, len(shares))
    places = _unpacked(fitted.places, ZONES, len(shares))
    _check_ends(table, places)
    laws = Laws(table / table.sum(-1, keepdims=True), places, shares / shares.sum())
    return Channel(spec, laws, Calibration(*fitted.calibration))


def _from_file(content: sealed.Content) -> Channel:
    found = from_spec(content.get("channel"))
    if "seen" in content and not isinstance(found.spec, str):
        found._seen = msgspec.convert(content["seen"], tuple[int, ...])
    return found


def channel(spec: ChannelLike) -> Channel:
    """Make a DNA channel from its text, or read one from the file that it was saved to.

    Parameters
    ----------
    spec : str, path or Channel
        ``ids:i,d,s`` is the simple channel. At each step it inserts a uniform letter with probability i, deletes the
        next letter with probability d, and otherwise sends it, as one of the three others with probability s.

    Returns
    -------
    Channel

    Examples
    --------
    >>> dna.channel("ids:0.017,0.02,0.022").save("channel.json")
    >>> dna.channel("channel.json").text
    'ids:0.017,0.02,0.022'
    """
    if isinstance(spec, Channel):
        return spec
    if not isinstance(spec, str | os.PathLike):
        raise ValueError(f"channel must be a DNA channel, text such as {EXAMPLE}, or a file; got {spec!r:.60}")
    is_written = isinstance(spec, str) and spec.partition(":")[0].strip().isalpha() and spec.find(":") > 1
    if is_written and not os.path.exists(as_path(spec)):
        return _simple(str(spec))
    return sealed.load(spec, FORMAT, VERSION, REAL_KEYS, MAX_BYTES, "DNA channel file", _from_file)
