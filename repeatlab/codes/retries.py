"""The attempts of one decode: under the design's channel, and then under milder ones that explain the received length.

A decoder that expects many errors is misled by few: it looks for the drift where the drift is not. Some errors shorten
a bit's output, and some lengthen it. A milder channel makes each of the two kinds rarer by a factor of its own, and
copies the bit faithfully instead. Flips are left as they are, since expecting too many only makes a decoder cautious.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # it loads a submodule on first use, and most decodes use none
from msgspec.structs import replace

from repeatlab.core.channels import Channel, DobrushinChannel, IdsChannel, RepeatChannel
from repeatlab.measured.bursts import MemoryChannel

from .codefile import Design

STRAY = 32  # a retry allows for this many bits at each end that are not the channel's, such as padding to bytes
RAREST = 1e-9  # of the outputs of a user's own class of channel, rarer ones are left out
CALM = 0.25  # errors that cancel leave no mark on the length, so this share of them is tried as well, and then none
STEEPEST_TILT = 5.0  # a limit: each further copy becomes at most e^5 times likelier


class Attempt(NamedTuple):
    """One way to decode."""

    channel: Channel  # that the decoder assumes
    design: Design  # the same code, with its decoder's settings adapted to that channel
    is_retry: bool

    @property
    def stray(self) -> int:
        """The bits at each end that it allows not to be the channel's."""
        return STRAY if self.is_retry else 0


def attempts(design: Design, designed_for: Channel, assumed: Channel, received: int) -> Iterator[Attempt]:
    """The first attempt at `received` bits, and then the retries, which are worked out only when asked for."""
    if assumed == designed_for:
        assumed = designed_for  # in the form that its tables were made for
        yield Attempt(assumed, design, is_retry=False)
    else:
        yield Attempt(assumed, _adapted(design, assumed, is_milder=False), is_retry=False)
    for channel in milder_channels(assumed, design.length, received, 2 * STRAY):
        if not design.inner.retries_stray and channel == assumed:
            continue  # this would be the first attempt again
        try:
            adapted = _adapted(design, channel, is_milder=channel != designed_for)
        except ValueError:
            continue  # this channel is too much work for this code
        buffers = design.buffers.scaled(channel.mean / designed_for.mean)
        yield Attempt(channel, replace(adapted, buffers=buffers), is_retry=True)


def _adapted(design: Design, channel: Channel, is_milder: bool) -> Design:
    """The design with its inner decoder set for this channel. Raises ValueError if it cannot assume that."""
    inner = design.inner.adapted(is_milder)
    try:
        inner.check(channel)
    except ValueError as error:
        raise ValueError(f"channel {channel!s:.60} cannot serve this code's decoder: {error}") from None
    return replace(design, inner=inner)


class Shares(NamedTuple):
    """For each kind of error, how often it happens, relative to the given channel."""

    shorter: float
    longer: float


def _thinned(channel: Channel, shares: Shares) -> Channel:
    """The channel with these shares of its errors."""
    if shares == (1, 1):
        return channel
    if isinstance(channel, MemoryChannel):
        channel = channel.fitted
    if isinstance(channel, IdsChannel):
        insert = channel.insert * shares.longer
        delete = channel.delete * shares.shorter
        return IdsChannel(insert, delete, channel.flip, f"ids:{insert},{delete},{channel.flip}")
    if isinstance(channel, RepeatChannel):
        pmf = channel.pmf * shares.longer
        pmf[0] = channel.pmf[0] * shares.shorter
        pmf[1] = 0
        pmf[1] = max(1 - pmf.sum(), 0)
        return RepeatChannel(pmf)
    by_length = {0: shares.shorter, 1: 1.0}
    laws = []
    for bit in "01":
        law = channel.spec[int(bit)] if isinstance(channel, DobrushinChannel) else channel.law(int(bit), RAREST)
        errors = {string: p * by_length.get(len(string), shares.longer) for string, p in law.items() if string != bit}
        laws.append(errors | {bit: max(1 - sum(errors.values()), 0)})
    return DobrushinChannel(laws)


def _tilted(channel: RepeatChannel, mean: float) -> Channel | None:
    """The channel with more copies: pmf[r] times e^(tilt r). This turns poisson:2 into poisson:3, for example."""
    copies = np.arange(len(channel.pmf))
    logs = np.log(channel.pmf + 1e-300)

    def excess(tilt: float) -> float:
        return float(scipy.special.softmax(logs + tilt * copies) @ copies - mean)

    if not excess(0) < 0 < excess(STEEPEST_TILT):
        return None
    return RepeatChannel(scipy.special.softmax(logs + scipy.optimize.brentq(excess, 0, STEEPEST_TILT) * copies))


def milder_channels(channel: Channel, sent: int, received: int, all_stray: int) -> list[Channel]:
    """Up to four channels to try, if `sent` bits became `received` bits, of which `all_stray` may not be the channel's.

    1. As many errors as the length allows: the channel is only a little milder, or stray bits were the trouble.
    2. Fewer of the errors that cancel, with half of the stray bits present.
    3. None of those, and no stray bits: the cleanest channel that gives this length.

    A guess that is near an earlier one is left out. A channel that both deletes and repeats, such as Poisson's, can
    also be milder by making more copies, and that guess comes first.
    """
    lost = sent * float(channel.lengths[:, 0].mean())  # bits that the channel is expected to take away
    gained = max(sent * (channel.mean - 1) + lost, 0)  # and to add
    expected = sent * channel.mean
    likeliest = float(np.clip(expected, received - all_stray, received))  # the length without the stray bits

    def explaining(length: float, calm: float) -> Shares:
        """The shares that give this length, with `calm` of the errors that cancel."""
        net_loss = max(sent - length, 0)
        net_gain = max(length - sent, 0)
        cancelling = calm * max(min(lost - net_loss, gained - net_gain), 0)
        # One more error of each kind keeps that kind possible.
        shorter = min((net_loss + cancelling + 1) / max(lost, 1), 1)
        longer = min((net_gain + cancelling + 1) / max(gained, 1), 1)
        return Shares(shorter, longer)

    def alike(a: Shares, b: Shares) -> bool:
        """Whether their numbers of errors are within two standard deviations of each other.

        The square root of a Poisson count has a standard deviation of 1/2, whatever its mean.
        """
        shorter = abs(math.sqrt(a.shorter * lost) - math.sqrt(b.shorter * lost))
        longer = abs(math.sqrt(a.longer * gained) - math.sqrt(b.longer * gained))
        return max(shorter, longer) < 1

    # The length of the received bits varies, so one that is near the expected length says nothing.
    typical = abs(likeliest - expected) <= 2 * math.sqrt(sent * channel.variance)
    guesses = [Shares(1, 1) if typical else explaining(likeliest, 1)]
    for shares in (explaining(received - all_stray / 2, CALM), explaining(received, 0)):
        if not any(alike(shares, earlier) for earlier in guesses):
            guesses.append(shares)
    channels = [_thinned(channel, shares) for shares in guesses]
    deletes_and_repeats = lost > 0 and channel.longest > 1
    if typical or not isinstance(channel, RepeatChannel) or not deletes_and_repeats:
        return channels
    tilted = _tilted(channel, likeliest / sent)
    return [tilted, *channels] if tilted else channels
