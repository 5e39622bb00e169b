"""Everything that the theorems of docs/bounds.md assume, and the checker's limits, checked in one place."""

import numbers

import numpy as np

from repeatlab.core.channels import Channel
from repeatlab.core.specs import from_spec

from .finite import MOST_STRINGS, Finite, cut
from .kernels import DEEPEST
from .lower import FORCED, MOST_HIDDEN, Lower, hidden_states
from .upper import SCALE, Upper, closed_tree

# These limits bound the checker's memory and time.
MOST_WINDOWS = 2**23
MOST_OUTPUTS = 16
MOST_OUTPUTS_BELOW = 18  # the search stops at MOST_OUTPUTS here too; only the stored records go further
MOST_STATES = 256
MOST_SWEEPS = 20_000
MOST_NODES = 2**28
MOST_OPERATIONS = 1e14  # that a certificate may ask of the checker at worst: about a day
LEAST_FLOOR = 1e-12  # so that what is extended has a probability far above underflow
_OTHER_OPERATIONS = 8  # for each context of a window, beside one for each string


def _in_range(value: float, name: str, low: float, high: float, kind: type = numbers.Integral) -> None:
    """Raise ValueError unless the value is a number of this kind, from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= value <= high:
        noun = "whole number" if kind is numbers.Integral else "number"
        raise ValueError(f"its {name} must be a {noun} from {low} to {high}, got {value!r:.40}")


def _whole_numbers(values: np.ndarray, name: str, low: int, high: int, most: int) -> np.ndarray:
    """A private copy of 1 to `most` whole numbers from `low` to `high`, in the type that the kernels expect."""
    array = np.asarray(values)
    if array.ndim != 1 or not 1 <= len(array) <= most:
        raise ValueError(f"its {name} must be a list of 1 to {most} numbers, got shape {array.shape}")
    if array.dtype.kind not in "iu" or array.min() < low or array.max() > high:
        raise ValueError(f"its {name} must be whole numbers from {low} to {high}")
    return array.astype(np.int64)


def _check_work(finite: Finite, below: Lower, above: Upper, contexts: int) -> None:
    """Raise ValueError if checking could take too long. Q has this many contexts."""
    hidden = len(hidden_states(finite, len(below.ones)))
    per_context = finite.most_strings + _OTHER_OPERATIONS
    work_above = len(above.depths) * (contexts * per_context + above.sweeps)
    work_below = below.nodes * (2 ** (FORCED + below.outputs) * per_context + hidden**2)
    if hidden > MOST_HIDDEN or work_above + work_below > MOST_OPERATIONS:
        raise ValueError("it is oversized: checking it could take more than a day")


def memoryless(channel: Channel) -> Channel:
    """The channel that is named, whatever tables the object holds: a claim is about that. It must have no memory."""
    if not isinstance(channel, Channel):
        raise ValueError(f"its channel must be a Channel, got {channel!r:.60}")
    if not channel.independent:
        raise ValueError(f"the proofs need a channel with independent errors, and {channel!s:.80} has memory")
    try:
        return from_spec(channel.spec)
    except ValueError as error:
        raise ValueError(f"the proofs need a channel that its spec defines: {error}") from None


def checked(channel: Channel, strings: int, below: Lower, above: Upper) -> tuple[Finite, Lower, Upper]:
    """The cut channel and the two proofs, if the theorems cover them. Otherwise a ValueError names what fails."""
    _in_range(strings, "number of strings", 1, MOST_STRINGS)
    finite = cut(memoryless(channel), strings)

    # Every probability lies strictly between 0 and 1: the source is ergodic, and no cost is infinite.
    source = _whole_numbers(below.ones, "source's probabilities", 1, SCALE - 1, MOST_STATES)
    q = _whole_numbers(above.ones, "probabilities of Q", 1, SCALE - 1, 2**MOST_OUTPUTS)
    _in_range(above.stay, "stay", 1, SCALE - 1)
    contexts = 2 * len(q) if finite.symmetric else len(q)
    if any(size.bit_count() != 1 or size < 2 for size in (contexts, len(source))):
        raise ValueError("its source and its Q must each have a power of two of contexts")

    depths = _whole_numbers(above.depths, "lengths of windows", 1, DEEPEST, MOST_WINDOWS)
    closed_tree(depths)
    _in_range(above.sweeps, "sweeps", 1, MOST_SWEEPS)
    _in_range(below.outputs, "outputs", 1, MOST_OUTPUTS_BELOW)
    _in_range(below.nodes, "nodes", 1, MOST_NODES)
    _in_range(below.window_floor, "window_floor", LEAST_FLOOR, 1, numbers.Real)
    _in_range(below.context_floor, "context_floor", LEAST_FLOOR, 1, numbers.Real)

    below = Lower(source, int(below.outputs), float(below.window_floor), float(below.context_floor), int(below.nodes))
    above = Upper(q, int(above.stay), depths, int(above.sweeps))
    _check_work(finite, below, above, contexts)
    return finite, below, above
