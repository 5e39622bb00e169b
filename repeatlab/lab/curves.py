"""`failure_curve`: the frame error rates of anyone's codes on anyone's channels."""

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from repeatlab._util.checks import boolean, whole
from repeatlab.codes.code import Code
from repeatlab.core.channels import Channel, ChannelLike
from repeatlab.core.inner import Provided

from .channel_lists import Transmitter, label_of, listed_channels, varying_parameter
from .engine import Engine
from .intervals import interval
from .keys import digest, key_form, owner_of
from .ledger import Computation, Vouched
from .store import Row
from .trials import AnyCode, frames, message_bits_of, takes, tally

# Stored counts are kept by batch, so these sizes stay. Each is a second or two of work.
_BATCHES = {2**14: 100, 2**18: 10, math.inf: 1}  # frames, for a `Code` of up to so many channel bits
_ANY_BATCH = 50  # and the most for any other code or channel
_FIRST_BATCHES = 2  # of a point that may stop early. Later rounds aim at the errors that are missing,
_MOST_GROWTH = 8  # but run at most this many times the frames so far
Channels = ChannelLike | Transmitter | Iterable[ChannelLike | Transmitter]
COLUMNS = (
    *("code", "channel", "parameter", "message_bits", "length", "rate"),
    *("trials", "failed", "declared", "wrong", "probability", "low", "high", "seconds", "predicted", "evidence"),
)


class Point(NamedTuple):
    """A code, by name, on one channel."""

    name: Hashable
    code: AnyCode
    channel: Transmitter
    is_keyed: bool = True  # whether its key names the channel; that of `Study.measure` does not
    tell: bool = False  # whether the decoder is told the channel


def _computation(engine: Engine, point: Point, trials: int, errors: int | None) -> Computation:
    """The frames of one point.

    A `Code` on one of our channels draws its numbers by both, and any other code by the channel's label, so that rivals
    meet the same noise. Some rows of format 1 hold a `Code` under the latter, and one that is vouched for goes on so.
    """
    code = point.code
    channel = point.channel
    name = type(code).__name__ if point.name is None else str(point.name)
    sizes = [size for longest, size in _BATCHES.items() if isinstance(code, Code) and code.length <= longest]

    def keyed(by_code: bool) -> Computation:
        batch = engine.batch or (sizes[0] if by_code else min([*sizes[:1], _ANY_BATCH]))
        arguments: dict[str, Any] = {
            "code": code,
            "channel": channel,
            "most": min(errors or batch, batch),
            "tell": point.tell,
        }
        if by_code:
            parameters = {"code": code, "channel": channel} if point.is_keyed else {"code": code}
            setting = engine.setting("transmissions", parameters)
        else:
            unnamed = channel._named("") if isinstance(channel, Channel) else channel
            setting = engine.setting("partial", {"on": label_of(unnamed)})
        vouched = None
        if engine.vouches:
            unowned = ("",) if errors is None and not point.tell else ()
            owners = unowned if by_code else (owner_of(partial(frames, **arguments)),)
            vouched = Vouched(owners, digest(key_form(code)))
        stops_at = errors and arguments["most"]
        identity = engine.digest(name, code, {"channel": channel, "most": stops_at, "tell": point.tell})
        task = partial(frames, name=name, narrow=by_code, **arguments)
        return Computation(task, {}, setting, batch, identity, vouched)

    if not (isinstance(code, Code) and isinstance(channel, Channel)):
        return keyed(by_code=False)
    if engine.store and point.is_keyed:
        by_label = keyed(by_code=False)
        if engine.find(by_label, 0, min(by_label.batch, trials)):
            return by_label
    return keyed(by_code=True)


def _rounds(engine: Engine, computations: list[Computation], trials: int, errors: int | None) -> list[list[Row]]:
    """Each point's batches: all of them, or as many as bring `errors` failures."""
    finished = {}
    goals = {one: trials if errors is None else min(_FIRST_BATCHES * one.batch, trials) for one in computations}
    while goals:
        for one, rows in engine.run(goals, "frames").items():
            finished[one] = rows
            goal = goals.pop(one)
            failed = tally(rows, errors)["failed"]
            if errors is not None and failed < errors and goal < trials:
                growth = min(errors / max(failed, 1), _MOST_GROWTH)
                goals[one] = min(one.batch * math.ceil(growth * goal / one.batch), trials)
    return [finished[one] for one in computations]


def _measure(engine: Engine, points: list[Point], trials: int, errors: int | None) -> pd.DataFrame:
    """The table of `failure_curve`, with a row for each point."""
    trials = whole(trials, "trials", 1)
    if errors is not None:
        errors = whole(errors, "errors", 1)
    channels = [point.channel for point in points]
    parameter_name, parameters = varying_parameter(channels)
    computations = [_computation(engine, point, trials, errors) for point in points]
    records = []
    for point, channel, rows in zip(points, channels, _rounds(engine, computations, trials, errors), strict=True):
        code = point.code
        facts = {"code": "" if point.name is None else point.name, "channel": label_of(channel)}
        facts["message_bits"] = message_bits_of(code)
        if isinstance(code, Code):
            facts |= {"length": code.length, "predicted": code.failure, "evidence": code.evidence.method}
        else:
            facts |= {"length": rows[0].counts["sent"], "predicted": math.nan, "evidence": "unknown"}
        records.append(facts | tally(rows, errors))
    table = pd.DataFrame(records).assign(parameter=parameters)
    table["rate"] = table["message_bits"] / table["length"]
    table["probability"] = table["failed"] / table["trials"]
    table["low"], table["high"] = interval(table["failed"], table["trials"])
    table = table[list(COLUMNS)]
    table.attrs["parameter"] = parameter_name
    return table


def _named_codes(code: Any) -> dict[Hashable, AnyCode]:
    """The codes by name, once each is seen to have what is needed."""
    if isinstance(code, list | tuple) and not hasattr(code, "encode"):
        raise ValueError("code must be one code, or a dict of them by name; got a list")
    codes = dict(code) if isinstance(code, Mapping) else {None: code}
    if not codes:
        raise ValueError("code must name at least one code")
    for name, one in codes.items():
        which = "code" if name is None else f"code[{name!r}]"
        if isinstance(one, type):
            raise ValueError(f"{which} must be an instance, not a class: pass {one.__name__}(...)")
        lacking = [member for member in ("encode", "decode") if not hasattr(one, member)]
        if not hasattr(one, "message_bits") and not hasattr(one, "payload_bits"):
            lacking.insert(0, "message_bits")
        if lacking:
            raise ValueError(
                f"{which} must come from design or load_code, or be your own, or a dict of such; "
                f"{one!r:.60} lacks {', '.join(lacking)}"
            )
    return {name: one.alone if isinstance(one, Provided) else one for name, one in codes.items()}  # no buffers here


def _can_be_told(code: AnyCode) -> bool:
    return takes(code.decode, None, channel=None)


def _understands(code: AnyCode, channel: Transmitter) -> bool:
    """Whether to tell the decoder of this channel. The library's own can use only a channel with a likelihood."""
    is_ours = type(code).__module__.startswith("repeatlab.")
    return _can_be_told(code) and (isinstance(channel, Channel) or not is_ours)


def run_codes(engine: Engine, codes: Iterable[Code], trials: int, errors: int | None = None) -> pd.DataFrame:
    """`Study.measure`, on a given engine."""
    listed = list(codes)
    if not listed or not all(isinstance(code, Code) for code in listed):
        raise ValueError("codes must be a list of codes from design or load_code; for others use failure_curve")
    points = [Point(None, code, code.channel, is_keyed=False) for code in listed]
    return _measure(engine, points, trials, errors)


def run_curves(
    engine: Engine,
    code: AnyCode | Mapping[Hashable, AnyCode],
    channels: Channels | None,
    trials: int,
    errors: int | None = None,
    tell_channel: bool = False,
    timing: bool = True,
) -> pd.DataFrame:
    """`failure_curve`, on a given engine."""
    codes = _named_codes(code)
    timing = boolean(timing, "timing")
    tell_channel = boolean(tell_channel, "tell_channel")
    if tell_channel and not any(map(_can_be_told, codes.values())):
        raise ValueError("tell_channel needs a code whose decode takes channel=")
    if not tell_channel and any(_can_be_told(one) and not takes(one.decode, None) for one in codes.values()):
        raise ValueError("a code's decode needs its channel, so pass tell_channel=True")
    if channels is None and not all(hasattr(one, "channel") for one in codes.values()):
        raise ValueError("give channels, since not every code has a channel of its own")
    given = None if channels is None else listed_channels(channels)
    points = []
    for name, one in codes.items():
        for channel in given or listed_channels(getattr(one, "channel", None)):
            points.append(Point(name, one, channel, tell=tell_channel and _understands(one, channel)))
    table = _measure(engine, points, trials, errors)
    return table if timing else table.assign(seconds=math.nan)


def failure_curve(
    code: AnyCode | Mapping[Hashable, AnyCode],
    channels: Channels | None = None,
    trials: int = 100,
    *,
    errors: int | None = None,
    tell_channel: bool = False,
    timing: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Measure the frame error rate of one code or several, by sending random messages. `plot_curves` draws it.

    Parameters
    ----------
    code : code, or dict of codes by name
        A code is a `Code`, one of `repeatlab.classical`, or any object with ``message_bits``, ``encode(bits)`` and
        ``decode(received)``. That gets an array, and returns the message's bits, or None if it gives up.
    channels : channel or list of channels, optional
        By default each code's own. Besides the forms that `channel` takes, it may be `fixed_errors`, or any object with
        ``transmit(bits, rng)``.
    trials : int
        Transmissions on each channel; with `errors`, the most.
    errors : int, optional
        Stop a point at this many failures. The interval stays valid. ``probability`` is then too high, on average, by
        about one part in `errors`.
    tell_channel : bool
        Whether to call ``decode(received, channel=...)`` with the true channel, for each code that takes it. Otherwise
        a decoder assumes whatever it was made for.
    timing : bool
        If false, ``seconds`` is left empty, and the table is then the same on every run.
    **options
        For `sweep`: ``seed``, ``store``, ``workers`` and so on. A stored count is used again only for the same code
        and channel, down to the bodies of your methods.

    Returns
    -------
    pandas.DataFrame
        A row for each code and channel. ``failed`` is the sum of ``declared`` (detected) and ``wrong`` (undetected)
        errors. ``probability`` is its share of the trials, and ``low`` and ``high`` are the 95% `interval`.
        ``parameter`` is the first of the channels' numbers that varies; your own channel may give it as an attribute.
        ``seconds`` is the mean time of a decode, and ``code`` holds a dict's names. ``message_bits``, ``length`` and
        ``rate`` are the code's size, and for a `Code`, ``predicted`` and ``evidence`` say what it promises.

    Examples
    --------
    >>> channels = [rl.fixed_errors(deletions=count) for count in (1, 2)]
    >>> table = rl.failure_curve({"VT": rl.classical.VT(31)}, channels, trials=500, errors=20, workers=1)
    >>> table[["code", "parameter", "trials", "declared", "wrong"]]
      code  parameter  trials  declared  wrong
    0   VT        1.0     500         0      0
    1   VT        2.0      20        20      0
    """
    return run_curves(Engine(**options), code, channels, trials, errors, tell_channel, timing)
