"""Building a channel from its text, or from a distribution over output strings for each bit. Files store these two."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
from scipy.special import gammaln, xlogy

from repeatlab._util.arrays import distribution
from repeatlab._util.bits import Array, as_bits, to_text
from repeatlab._util.checks import number

from .channels import (
    MAX_OUTPUT,
    MAX_STRINGS,
    TAIL,
    Channel,
    ChannelLike,
    DobrushinChannel,
    IdsChannel,
    ListedRepeatChannel,
    RepeatChannel,
    digits,
)

KINDS = ("deletion", "poisson", "sticky", "geometric", "repeat", "ids")
EXAMPLES = "deletion:0.1, poisson:1, sticky:0.2, geometric:0.3, repeat:0.1,0.7,0.2 or ids:0.01,0.01,0.01"
_TEXT = re.compile(rf"({'|'.join(KINDS)}):[-+\d.,e]+")
_LONGEST_STRING = 64
_MOST_CUT = 1e-6  # a limit: the probability of a tail that may be cut off


def from_pmf(values: Iterable[object], name: str, counts: bool = False) -> RepeatChannel:
    """From the probabilities of 0, 1, 2, ... copies."""
    values = list(values)
    if len(values) > MAX_OUTPUT + 1:
        raise ValueError(f"{name} lists {len(values)} probabilities; the limit is {MAX_OUTPUT} copies")
    return RepeatChannel(distribution(values, name, counts))


def from_unbounded(pmf: Array, name: str, text: str | None, uncut: Callable[[Array], Array] | None) -> RepeatChannel:
    """From a distribution given up to MAX_OUTPUT copies. Its negligible tail is cut off."""
    if text and pmf.sum() < 1 - 1e-9:
        raise ValueError(
            f"{name} repeats a bit more than {MAX_OUTPUT} times with probability {1 - pmf.sum():.2g}, and that "
            "number of copies is the limit; choose a smaller mean"
        )
    if not -1e-9 <= 1 - pmf.sum() <= _MOST_CUT:
        raise ValueError(
            f"{name}: the number of copies must be a whole number from 0 to {MAX_OUTPUT}, but that has probability "
            f"{pmf.sum():.10g}. To cut so large a tail yourself, give the probabilities that you keep, scaled to sum 1"
        )
    at_least = np.cumsum(pmf[::-1])[::-1]
    kept = pmf[at_least > TAIL]
    return RepeatChannel(kept / kept.sum(), text, uncut)


def log_poisson(mean: float | Array, copies: Array) -> Array:
    """The natural logarithm of Poisson probabilities."""
    return xlogy(copies, mean) - mean - gammaln(copies + 1)


def from_text(text: str) -> Channel:
    """From `kind:numbers`."""
    kind, _, rest = (part.strip() for part in text.lower().partition(":"))
    name = f"channel {text!r:.60}"
    fields = rest.split(",")
    if kind not in KINDS or not rest:
        raise ValueError(f"{name} is not understood; write for example {EXAMPLES}, or name a file")
    if kind == "repeat":
        return from_pmf(fields, name)
    if len(fields) != (3 if kind == "ids" else 1):
        wanted = "3 numbers" if kind == "ids" else "1 number"
        raise ValueError(f"{name}: {kind} takes {wanted}, with a decimal point; got {len(fields)}")
    copies = np.arange(MAX_OUTPUT + 1)
    if kind == "poisson":
        mean = number(rest, f"{name}: the mean", 0, MAX_OUTPUT)
        log_factorials = np.r_[0, np.cumsum(np.log(copies[1:]))]
        pmf = np.exp(copies * math.log(mean) - mean - log_factorials) if mean else np.ones(1)
        return from_unbounded(pmf, name, f"poisson:{digits(mean)}", partial(log_poisson, mean))
    rates = [number(field, f"{name}: the probability", 0, 1) for field in fields]
    text = f"{kind}:{','.join(map(digits, rates))}"
    if kind == "ids":
        return IdsChannel(rates[0], rates[1], rates[2], text)
    (p,) = rates
    if kind == "geometric":
        return from_unbounded(np.r_[0, (1 - p) * p ** copies[:-1]], name, text, None)
    return RepeatChannel(np.array([p, 1 - p] if kind == "deletion" else [0, 1 - p, p]), text)


def _strings(given: object, name: str) -> dict[str, float]:
    """One bit's output strings and their probabilities, from a mapping or a Series."""
    pairs = list(given.items()) if hasattr(given, "items") else []
    if not 0 < len(pairs) <= MAX_STRINGS:
        raise ValueError(
            f"{name} must map between 1 and {MAX_STRINGS} output strings to probabilities, got {given!r:.60}"
        )
    keys, values = zip(*pairs, strict=True)
    law: dict[str, float] = {}
    for key, p in zip(keys, distribution(values, name, counts=True), strict=True):
        string = to_text(as_bits(key, f"{name}: each output"))
        if len(string) > _LONGEST_STRING:
            raise ValueError(f"{name}: an output has {len(string)} bits; the limit is {_LONGEST_STRING}")
        if p:
            law[string] = law.get(string, 0.0) + float(p)
    return dict(sorted(law.items()))


def from_strings(zero: object, one: object) -> Channel:
    """From what 0 becomes and what 1 becomes."""
    laws = [_strings(zero, "channel: the output of 0"), _strings(one, "channel: the output of 1")]
    zero_stays_zero = all("1" not in s for s in laws[0])
    one_does_the_same = laws[1] == {"1" * len(s): p for s, p in laws[0].items()}
    return ListedRepeatChannel(laws) if zero_stays_zero and one_does_the_same else DobrushinChannel(laws)


def from_spec(spec: object) -> Channel:
    """From the `spec` of a channel with independent errors, as a saved file holds it. It never names another file."""
    if isinstance(spec, list) and len(spec) == 2 and isinstance(spec[0], Mapping):
        return from_strings(*spec)
    if isinstance(spec, str):
        return from_text(spec)
    raise ValueError(f"channel must be text or two mappings, got {spec!r:.60}")


def as_channel(given: ChannelLike) -> Channel:
    """A user's argument as a channel. Any form but a channel or its text is left to the public `repeatlab.channel`."""
    if isinstance(given, Channel):
        return given._complete()
    if isinstance(given, str) and _TEXT.fullmatch(given):
        return from_text(given)
    return sys.modules["repeatlab"].channel(given)  # which loads the readers of tables and files


def independent_channel(given: ChannelLike) -> Channel:
    """`as_channel`, for a computation that holds only if each bit's errors are independent of the others'."""
    found = as_channel(given)
    if not found.independent:
        raise ValueError(
            f"this needs a channel with independent errors, and {found} has memory; "
            f"the model that is fitted to its average rates, its .fitted, is {getattr(found, 'fitted', None)}"
        )
    return found
