"""Checks of arguments at the library's boundary. Each error names the argument and the cause."""

import math
import numbers
from decimal import Decimal

MAX_MESSAGE_BITS = 2**28
MAX_CHANNEL_BITS = 2**32
ROUNDING = 1e-9  # more than double precision loses in any of our sums


def number(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite float in [low, high]. Text such as '1e-3' is converted, since YAML leaves it as text."""
    try:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal | str):
            raise ValueError
        result = float(value)
    except (ValueError, OverflowError):
        raise ValueError(f"{name} must be a number, got {value!r:.60}") from None
    if not (math.isfinite(result) and low <= result <= high):
        if high < math.inf:
            limits = f" and between {low:g} and {high:g}"
        else:
            limits = f" and at least {low:g}" if low > -math.inf else ""
        raise ValueError(f"{name} must be finite{limits}, got {value!r:.60}")
    return result


def whole(value: object, name: str, low: int = 0, high: int = 2**63 - 1) -> int:
    """An int in [low, high]; 1e6 and '1e6' count as whole."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        real = number(value, name)
        # Text is read digit for digit, since a float would round a long number.
        exact = Decimal(value.strip() if isinstance(value, str) else real)
        if exact != exact.to_integral_value():
            raise ValueError(f"{name} must be a whole number, got {value!r:.60}")
        value = int(exact)
    result = int(value)
    if result < low:
        raise ValueError(f"{name} must be at least {low}, got {result}")
    if result > high:
        raise ValueError(f"{name} must be at most {high}, got {result}")
    return result


def choice(value: object, name: str, options: tuple[str, ...]) -> str:
    """One of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r:.60}")
    return value


def as_seed(value: object, name: str = "seed") -> int:
    """A seed of up to 256 bits, such as `numpy.random.SeedSequence().entropy`."""
    return whole(value, name, 0, 2**256 - 1)


def boolean(value: object, name: str) -> bool:
    """True or false, in any case; or 1 or 0. Other text is refused, since all text is truthy."""
    text = str(value).lower()
    word = {"1": "true", "0": "false"}.get(text, text)
    return choice(word, name, ("true", "false")) == "true"


class CrossedBoundsError(ArithmeticError, ValueError):
    """A lower bound lies above an upper bound, so one of them is false."""


def in_order(lower: float, upper: float, what: str) -> tuple[float, float]:
    """Two bounds on one number. If they cross by rounding alone, they change places, which only weakens each."""
    tolerance = ROUNDING * max(1.0, abs(lower))
    if not lower <= upper + tolerance:  # written so that NaN is refused too
        raise CrossedBoundsError(
            f"{what} cross: the lower is {lower!r}, and the upper is {upper!r}; this is a fault in repeatlab"
        )
    return float(min(lower, upper)), float(max(lower, upper))
