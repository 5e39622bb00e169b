"""The channels of a curve: reading a list of them, naming each, and finding the number that varies along it."""

import math
import numbers
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from repeatlab._util.bits import Array, BitsLike
from repeatlab.core.channels import Channel, ChannelLike
from repeatlab.core.specs import as_channel
from repeatlab.measured.alignments import CIGAR
from repeatlab.measured.forms import refuse_dna

_PARAMETER_NAMES = {  # of the numbers in a channel's text
    "deletion": ["deletion probability"],
    "poisson": ["mean number of copies"],
    "sticky": ["probability of doubling"],
    "geometric": ["probability of a further copy"],
    "ids": ["insertion probability", "deletion probability", "flip probability"],
}


@runtime_checkable
class Transmitter(Protocol):
    """A channel, as far as a curve needs one. Its method may also take a random stream."""

    def transmit(self, bits: Array, /) -> BitsLike: ...


def _one_channel(given: ChannelLike | Transmitter) -> Transmitter:
    """A `Channel`, or any other object that can transmit."""
    if isinstance(given, type):
        raise ValueError(f"a channel must be an instance, not a class: pass {given.__name__}(...)")
    if isinstance(given, FunctionType):
        raise ValueError("a channel of your own must be an object with a method transmit(bits, rng), not a function")
    refuse_dna(given)
    if isinstance(given, Transmitter) and not isinstance(given, Channel):
        return given
    return as_channel(given)


def _is_cigar(item: object) -> bool:
    """Whether this is the alignment of one read, such as '12=1D7='."""
    return isinstance(item, str) and CIGAR.fullmatch(item.strip()) is not None


def _has_text_keys(item: object) -> bool:
    """Whether this could be the law of one bit's output strings."""
    return isinstance(item, Mapping) and all(isinstance(key, str) for key in item)


def listed_channels(channels: Any) -> list[Transmitter]:
    """The channels, from several or from one. Some forms of one channel are lists themselves, and are tried first."""
    if isinstance(channels, numbers.Number):
        raise ValueError(
            f"channels must be a channel or a list of them, got {channels}; did you mean trials={channels}?"
        )
    is_one = isinstance(channels, str | Mapping | pd.DataFrame) or hasattr(channels, "transmit")
    if is_one or not isinstance(channels, Iterable):
        return [_one_channel(channels)]
    items = list(channels)
    if not items:
        raise ValueError("channels must list at least one channel")
    if all(map(_is_cigar, items)):
        return [as_channel(items)]
    if all(isinstance(item, numbers.Number) for item in items):
        # A Series must keep its index, but an iterator is used up.
        pmf: Any = channels if hasattr(channels, "__len__") else items
        return [as_channel(pmf)]
    if len(items) == 2 and all(map(_has_text_keys, items)):
        with suppress(ValueError):  # the laws of 0 and 1, or else two channels
            return [as_channel(items)]
    return [_one_channel(item) for item in items]


def _numbers_of(channel: Transmitter) -> dict[str, float]:
    """The numbers that describe a channel, by name."""
    stated = getattr(channel, "parameter", None)
    if isinstance(stated, numbers.Real):
        return {"parameter": float(stated)}
    if not isinstance(channel, Channel):
        attributes = getattr(channel, "__dict__", None) or getattr(channel, "_asdict", dict)()
        public = {name: value for name, value in attributes.items() if not name.startswith("_")}
        return {name: float(value) for name, value in public.items() if isinstance(value, numbers.Real)}
    kind, _, fields = channel.text.partition(":")
    if kind in _PARAMETER_NAMES:
        return dict(zip(_PARAMETER_NAMES[kind], map(float, fields.split(",")), strict=True))
    if not channel.independent:
        return {}
    deleted, _, *longer = channel.lengths.mean(0).tolist()
    return {"deletion probability": deleted, "probability of more than one output bit": math.fsum(longer)}


def label_of(channel: Transmitter) -> str:
    """The channel as text. An object that does not describe itself gets its class and its numbers."""
    kind = type(channel)
    if kind.__str__ is not object.__str__ or kind.__repr__ is not object.__repr__:
        return str(channel)
    fields = ", ".join(f"{name}={value:g}" for name, value in _numbers_of(channel).items())
    return f"{kind.__name__}({fields})"


def varying_parameter(channels: list[Transmitter]) -> tuple[str, list[float]]:
    """The name and the values of the first number that varies among the channels, or else that is not 0."""
    described = [_numbers_of(channel) for channel in channels]
    names = dict.fromkeys(name for one in described for name in one)
    columns = {name: [one.get(name, math.nan) for one in described] for name in names}
    shared = {name: values for name, values in columns.items() if not any(map(math.isnan, values))}
    varying = [name for name, values in shared.items() if len(set(values)) > 1]
    chosen = varying or [name for name, values in shared.items() if any(values)] or list(shared)
    if not chosen:  # channels of different kinds
        return "channel parameter", [next(iter(one.values()), math.nan) for one in described]
    values = shared[chosen[0]]
    alike = [name for name in chosen if shared[name] == values]
    return " = ".join(alike), values
