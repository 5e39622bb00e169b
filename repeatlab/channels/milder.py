"""Channels that are milder than a given one, and that explain the length of what was received.

A decoder that expects many errors is misled by few: it looks for the drift where the drift is not. So a failed decode
is tried again under these channels. Some errors shorten a bit's output, and some lengthen it. A milder channel makes
each of the two kinds rarer by a factor of its own, and copies the bit faithfully instead. Flips are left as they are,
since expecting too many of them only makes a decoder cautious.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from .bursts import MemoryChannel
from .models import Channel, DobrushinChannel, IdsChannel, RepeatChannel

CALM = 0.25  # errors that cancel leave no mark on the length, so this share of them is tried as well, and then none
STEEPEST_TILT = 5.0  # a limit: each further copy becomes at most e^5 times likelier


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
        pmf[:2] = channel.pmf[0] * shares.shorter, 0
        pmf[1] = max(1 - pmf.sum(), 0)
        return RepeatChannel(pmf)
    by_length = {0: shares.shorter, 1: 1.0}
    laws = []
    for bit, law in zip("01", channel.spec, strict=True):
        errors = {string: p * by_length.get(len(string), shares.longer) for string, p in law.items() if string != bit}
        laws.append(errors | {bit: max(1 - sum(errors.values()), 0)})
    return DobrushinChannel(laws)


def _tilted(channel: RepeatChannel, mean: float) -> Channel | None:
    """The channel with more copies: pmf[r] times e^(tilt r). This turns poisson:2 into poisson:3, for example."""
    copies = np.arange(len(channel.pmf))
    logs = np.log(channel.pmf + 1e-300)

    def excess(tilt: float) -> float:
        return float(softmax(logs + tilt * copies) @ copies - mean)

    if not excess(0) < 0 < excess(STEEPEST_TILT):
        return None
    return RepeatChannel(softmax(logs + brentq(excess, 0, STEEPEST_TILT) * copies))


def milder_channels(channel: Channel, sent: int, received: int, stray: int) -> list[Channel]:
    """The channels to try, if `sent` bits became `received` bits, of which up to `stray` may not be the channel's."""
    lost = sent * float(channel.lengths[:, 0].mean())  # bits that the channel is expected to take away
    gained = max(sent * (channel.mean - 1) + lost, 0)  # and to add
    expected = sent * channel.mean
    likeliest = float(np.clip(expected, received - stray, received))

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
        """Whether their numbers of errors differ by less than about two standard deviations."""
        shorter = abs(math.sqrt(a.shorter * lost) - math.sqrt(b.shorter * lost))
        longer = abs(math.sqrt(a.longer * gained) - math.sqrt(b.longer * gained))
        return max(shorter, longer) < 1

    # The length of the received bits varies, so one that is near the expected length says nothing.
    typical = abs(likeliest - expected) <= 2 * math.sqrt(sent * channel.variance)
    guesses = [Shares(1, 1) if typical else explaining(likeliest, 1)]
    for shares in (explaining(received - stray / 2, CALM), explaining(received, 0)):
        if not any(alike(shares, earlier) for earlier in guesses):
            guesses.append(shares)
    channels = [_thinned(channel, shares) for shares in guesses]
    if typical or not isinstance(channel, RepeatChannel) or lost == 0 or channel.longest == 1:
        return channels
    tilted = _tilted(channel, likeliest / sent)  # where bits are both deleted and repeated, more copies are milder too
    return [tilted, *channels] if tilted else channels
