"""Marker and watermark codes as users make them: each tunes its layout for a channel and a size."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from repeatlab._util.bits import Bits, BitsLike, as_bits, shake_bits, to_text
from repeatlab._util.checks import as_seed, whole
from repeatlab._util.display import Shown, Summary
from repeatlab.core.channels import ChannelLike
from repeatlab.core.specs import independent_channel

from ..message import checked_message
from .turbo import MOST_LENGTH, Layout, Turbo, data_symbols, marked, watermarked

Key = TypeVar("Key")  # the settings of a layout


class _Choice(NamedTuple, Generic[Key]):
    """The best of some layouts."""

    key: Key
    layout: Layout
    rate: float  # of its LDPC code
    margin: float  # its information over the message's size


class _TimedCode(Shown):
    """What both kinds share."""

    _turbo: Turbo

    def __init__(self, channel: ChannelLike, length: int, message_bits: int, seed: int) -> None:
        self.channel = independent_channel(channel)
        self.length = whole(length, "length", 2, MOST_LENGTH)
        self.message_bits = whole(message_bits, "message_bits", 1, self.length - 1)
        self._seed = as_seed(seed)

    def _choose(self, layouts: dict[Key, Layout]) -> _Choice[Key]:
        """Of the layouts that have room for checks, the one whose evidence carries the most."""
        choices = []
        seen = set()  # in a short word, many settings give the same layout
        for key, layout in layouts.items():
            rate = data_symbols(layout, self.message_bits) / max(len(layout.places), 1)
            content = layout.known.tobytes(), layout.patterns.tobytes(), layout.places.tobytes()
            if rate < 1 and content not in seen:
                seen.add(content)
                margin = layout.information(self.channel, self._seed) / self.message_bits
                choices.append(_Choice(key, layout, rate, margin))
        if not choices:
            room = max(len(layout.places) * layout.symbol_bits for layout in layouts.values())
            raise ValueError(
                f"message_bits={self.message_bits} leaves no room for checks: the markers or the sparsifier leave "
                f"at most {room} coded bits in length={self.length}"
            )
        return max(choices, key=lambda choice: choice.margin)

    def encode(self, bits: BitsLike) -> Bits:
        """The codeword for `message_bits` bits."""
        return self._turbo.encode(checked_message(bits, self.message_bits))

    def decode(self, received: BitsLike, *, channel: ChannelLike | None = None) -> Bits | None:
        """The message, or None if no codeword is found. With `channel`, the decoder assumes that one instead."""
        assumed = self.channel if channel is None else independent_channel(channel)
        return self._turbo.decode(assumed, as_bits(received, "received"))

    def summary(self) -> Summary:
        """The main facts, by name."""
        return {"channel": str(self.channel)[:200], "length": self.length, "message_bits": self.message_bits}


class MarkerCode(_TimedCode):
    """A binary LDPC code with a known marker at regular intervals, decoded iteratively (Ratzer, 2005).

    The marker and its spacing are chosen by a short simulation of the channel, unless you give them. The decoder
    alternates between `repeatlab.posterior` and belief propagation. It has no hash, so it can return a wrong message.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    length, message_bits : int
        Channel bits, up to 32,768, and message bits.
    marker : bits, optional
    spacing : int, optional
        About how many coded bits lie between two markers.
    seed : int

    Attributes
    ----------
    channel, length, message_bits, marker, spacing
        As given or chosen.
    scrambled : bool
        Whether a pseudo-random half of the markers are complemented. A marker that you give never is.
    degree : float
        The mean number of checks on a message bit.

    Examples
    --------
    >>> code = rl.classical.MarkerCode("deletion:0.02", length=64, message_bits=16)
    >>> rl.to_text(code.decode(code.encode("1011000011110101")[1:]))
    '1011000011110101'
    """

    _MARKERS = ("01", False), ("001", False), ("01", True)  # and whether they are scrambled
    _SPACINGS = 2, 3, 4, 6, 8, 11, 15, 20, 28, 40, 60, 100, 200

    def __init__(
        self,
        channel: ChannelLike,
        length: int,
        message_bits: int,
        *,
        marker: BitsLike | None = None,
        spacing: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(channel, length, message_bits, seed)
        markers = self._MARKERS if marker is None else [(to_text(as_bits(marker, "marker")), False)]
        spacings = self._SPACINGS if spacing is None else [whole(spacing, "spacing", 1, self.length)]
        layouts = {
            (text, scrambled, gap): marked(self.length, as_bits(text), gap, scrambled)
            for text, scrambled in markers
            for gap in spacings
        }
        best = self._choose(layouts)
        self.marker, self.scrambled, self.spacing = best.key
        # Some bits of degree 2 help a short code near its limit, and make an error floor elsewhere.
        is_hard_pressed = self.message_bits < 150 and best.rate < 0.6 and best.margin < 1.3
        self.degree = 2.75 if is_hard_pressed else 3.0
        self._turbo = Turbo(best.layout, self.message_bits, round(100 * self.degree), self._seed)

    def summary(self) -> Summary:
        """The main facts, by name."""
        return super().summary() | {"marker": self.marker, "scrambled": self.scrambled, "spacing": self.spacing}


class WatermarkCode(_TimedCode):
    """An LDPC code over a small field, whose symbols are made sparse and added to a known random word.

    It follows Davey and MacKay (2001), whose decoder gets each symbol's likelihoods from the forward-backward passes of
    `repeatlab.posterior`. Here the LDPC decoder's beliefs are also fed back to those passes. It has no hash, so it can
    return a wrong message.

    Parameters
    ----------
    channel : Channel, or any form that `repeatlab.channel` takes
    length, message_bits : int
        Channel bits, up to 32,768, and message bits.
    sparsifier : (int, int), optional
        The bits of a symbol, from 1 to 4, and the channel bits that it becomes, such as ``(4, 5)``. By default it is
        chosen by a short simulation of the channel.
    seed : int

    Attributes
    ----------
    channel, length, message_bits, sparsifier
        As given or chosen.

    Examples
    --------
    >>> code = rl.classical.WatermarkCode("deletion:0.02", length=64, message_bits=16)
    >>> rl.to_text(code.decode(code.encode("1011000011110101")[1:]))
    '1011000011110101'
    """

    _SPARSIFIERS = (4, 5), (3, 4), (4, 6), (3, 5), (4, 7), (3, 6), (4, 8), (3, 7)

    def __init__(
        self,
        channel: ChannelLike,
        length: int,
        message_bits: int,
        *,
        sparsifier: Sequence[int] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(channel, length, message_bits, seed)
        sparsifiers: Sequence[tuple[int, int]] = self._SPARSIFIERS
        if sparsifier is not None:
            if np.shape(sparsifier) != (2,):
                raise ValueError(f"sparsifier must be two numbers, such as (4, 5); got {sparsifier!r:.60}")
            bits = whole(sparsifier[0], "sparsifier: the bits of a symbol", 1, 4)
            sparsifiers = [(bits, whole(sparsifier[1], "sparsifier: its channel bits", bits, 16))]
        watermark = shake_bits(self.length, "watermark", self._seed)
        layouts = {sizes: watermarked(watermark, *sizes) for sizes in sparsifiers}
        best = self._choose(layouts)
        self.sparsifier = best.key
        edges = 200 if best.rate < 0.6 else 240  # tuned by simulation: large symbols need few checks
        self._turbo = Turbo(best.layout, self.message_bits, edges, self._seed)

    def summary(self) -> Summary:
        """The main facts, by name."""
        return super().summary() | {"sparsifier": self.sparsifier}
