"""The notebooks' parameters, checked and converted. papermill and the shell deliver most of them as text."""

import os
import re
import symtable
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from IPython.core.inputtransformer2 import TransformerManager

from repeatlab._util.arrays import as_array, flat
from repeatlab._util.checks import as_seed, boolean, choice, number, whole
from repeatlab._util.files import shipped
from repeatlab.core.channels import Channel, ChannelLike, RepeatChannel
from repeatlab.measured.forms import channel

from .project import PROFILES, SETTINGS, project_root

_LONGEST_TITLE = 40  # characters of a channel's text
_PAPERMILL_HEADING = "# Parameters\n"
_PAPERMILL_LINE = re.compile(r"(?!.*  # )(\w+ = |[\s)\]}]|$)")  # with no comment: an assignment, its rest, or nothing
_PAPERMILL_NAMES = {"PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH"}  # from its --inject-paths


def numbers(value: object, name: str, low: float, high: float) -> list[float]:
    """A list of numbers, which may arrive as text such as '[0.1, 0.2]'."""
    if isinstance(value, str):
        value = value.strip().removeprefix("[").removesuffix("]").split(",")
    array = np.atleast_1d(as_array(value, name, object))
    values = flat(array, name)
    if len(values) == 0:
        raise ValueError(f"{name} must list at least one number")
    return [number(item, f"each of {name}", low, high) for item in values]


def bit_word(value: object, name: str) -> str:
    """Text of 0 and 1. A number has already lost its leading zeros, so it is refused."""
    if not isinstance(value, str) or not re.fullmatch("[01]+", value):
        raise ValueError(
            f"{name} must be text of 0 and 1, got {value!r:.40}; "
            f"with papermill pass -r {name} 0011, or quote it in YAML"
        )
    return value


def _notebook_channel(value: ChannelLike, name: str = "") -> Channel:
    """`channel`, with a short name if its text would not fit a title. A file may also be one of the project's."""
    if isinstance(value, str) and value.startswith("data/") and not os.path.exists(value):
        value = (project_root() or shipped("data").parent) / value
    found = channel(value)
    if found.name or len(str(found)) <= _LONGEST_TITLE or not found.independent:
        return found
    if isinstance(found, RepeatChannel):
        return channel(found, name=f"repeat channel (mean {found.mean:.3g}, variance {found.variance:.3g})")
    return channel(found, name=f"Dobrushin channel (mean {found.mean:.3g}, f = {found.ones[0]:.3g})")


def suitable(found: Channel, kind: str) -> Channel:
    """The channel, if it is of the kind that a chapter needs: "repeat", "biased" or "independent"."""
    if not found.independent:
        raise ValueError(
            f"channel must have independent errors in this notebook, and {found!s:.80} has memory; use chapter measured"
        )
    if kind == "biased" and found.bias_fault():
        raise ValueError(
            f"channel must be biased in this notebook, but for {found!s:.80}, {found.bias_fault()}; "
            "use chapter short_blocks, whose codes need no buffers"
        )
    if kind == "repeat" and not isinstance(found, RepeatChannel):
        instead = "short_blocks" if found.bias_fault() else "dobrushin"
        raise ValueError(f"channel must be a repeat channel in this notebook, got {found!s:.80}; use chapter {instead}")
    return found


def _optional_channel(value: ChannelLike, name: str) -> Channel | str:
    """Empty text stays as it is, and means that the user gave none."""
    if isinstance(value, str) and not value:
        return value
    return suitable(_notebook_channel(value), "independent")


CHECKS: dict[str, Callable[[Any, str], object]] = {  # a parameter means the same in every notebook
    "profile": partial(choice, options=PROFILES),
    "seed": as_seed,
    "save": boolean,
    "channel": _notebook_channel,
    "my_channel": _optional_channel,
    "word": bit_word,
    "deletions": partial(numbers, low=0.001, high=0.99),
    "trials": partial(whole, low=1),
    "message_bits": partial(whole, low=1),
    "epsilon": partial(number, low=1e-4, high=1),
    "m": partial(whole, low=8, high=1024),
    "eta": partial(number, low=0.05, high=4),
    "zeta": partial(number, low=0.01, high=1),
    "gamma": partial(number, low=0, high=0.5),
    "kappa": partial(number, low=0.001, high=0.499),
}


def check(name: str, value: object) -> Any:
    """The parameter's value, converted. None stays None, and so does any parameter that is not one of ours."""
    if value is None or name not in CHECKS:
        return value
    return CHECKS[name](value, name)


def anchored(name: str, value: str) -> str:
    """The text of a parameter for use in another folder: absolute, if it names a file here, or a folder with a /."""
    may_be_path = name not in CHECKS or name in ("channel", "my_channel")
    is_path = os.path.isfile(value) or (os.path.isdir(value) and os.path.dirname(value))
    return os.path.join(os.getcwd(), value) if may_be_path and is_path else value


def assigned(cells: Iterable[str]) -> set[str]:
    """The names that these cells set. Unlike `papermill.inspect_notebook`, it reads any line that IPython does."""
    names = set()
    for cell in cells:
        with suppress(SyntaxError):  # running the cell will report it
            table = symtable.symtable(TransformerManager().transform_cell(cell), "cell", "exec")
            names |= {symbol.get_name() for symbol in table.get_symbols() if symbol.is_assigned()}
    return names


def refuse_unlisted(given: set[str], listed: set[str]) -> None:
    """Refuse parameters that a notebook does not list. papermill only warns of them."""
    if given - listed:
        known = ", ".join(sorted(listed)) or 'none; they belong in a cell with the tag "parameters"'
        raise ValueError(f"unknown parameter {', '.join(sorted(given - listed))}; the parameters are {known}")


def refuse_unknown(history: list[str]) -> None:
    """`refuse_unlisted` under plain papermill, from the cells that have run.

    A cell of the user's may have papermill's heading. papermill's is the last one, it holds nothing but assignments,
    and it follows a cell that sets a study's parameters.
    """
    last = max((index for index, cell in enumerate(history) if cell.startswith(_PAPERMILL_HEADING)), default=0)
    if not last or not all(map(_PAPERMILL_LINE.match, history[last].splitlines()[1:])):
        return
    listed = assigned([history[last - 1]])
    if listed & {*CHECKS, "out", "scheduler"}:
        earlier = assigned(history[:last])
        refuse_unlisted(assigned([history[last]]) - earlier - _PAPERMILL_NAMES, listed | (earlier & set(SETTINGS)))
