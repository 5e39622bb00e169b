"""The one entry point for channels. Python, the command line and notebook parameters all come through here."""

import ast
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..formats.alignments import CIGAR, SUFFIXES, holds_alignments
from ..support.arrays import as_array, flat, has_own_index, is_frame
from ..support.files import File, as_path, read_text, suffix
from .bursts import MemoryChannel
from .models import MAX_OUTPUT, Channel
from .recorded import recorded_channel
from .sheets import AmbiguousError, from_columns, from_csv, from_table
from .specs import EXAMPLES, KINDS, from_pmf, from_spec, from_strings, from_text, from_unbounded

_MAX_BYTES = 2**20
_TWO_MAPPINGS = "two mappings from output string to probability"


def _literal(text: str) -> Any:
    """The value of a list or a mapping, written in JSON or Python. No code is run."""
    if arrows := re.fullmatch(r"0 -> (\{.*\}), 1 -> (\{.*\})", text, re.DOTALL):  # a channel's own `text`
        text = f"[{arrows[1]}, {arrows[2]}]"
    try:
        tree = ast.parse(text[:_MAX_BYTES], mode="eval")
        value = ast.literal_eval(tree)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        raise ValueError(f"channel starts like a list or a mapping, but is not JSON: {error!s:.80}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict) and len(ast.literal_eval(node)) < len(node.keys):
            raise ValueError(f"channel lists a key twice in {ast.unparse(node):.60}")
    return value


def _written(text: str) -> Channel | None:
    """The channel that the text spells out; None if it is in none of those forms."""
    if text.lower().partition(":")[0].strip() in KINDS and ":" in text:
        return from_text(text)
    return channel(_literal(text)) if text.startswith(("[", "{", "(", "0 ->")) else None


def _cell(value: Any) -> str:
    """A label or a value, as a spreadsheet would hold it."""
    return str(value.item() if isinstance(value, np.generic) else value).strip()


def _from_labelled(given: Any) -> Channel:
    """From a mapping, a Series or a frame."""
    if is_frame(given):
        own = has_own_index(given) or len(given.columns) == 1
        names = [_cell(given.index.name or "")] * own + [_cell(name) for name in given.columns]
        rows = [(f"row {row[0]}", [_cell(cell) for cell in row[1 - own :]]) for row in given.itertuples(name=None)]
        if names == ["0", "1"] and len(rows) > 1:
            return from_columns(["", ""], rows)
        return from_table([("the header", names), *rows])
    pairs = [(_cell(label), value) for label, value in given.items()]
    if sorted(label for label, _ in pairs) == ["0", "1"] and hasattr(pairs[0][1], "items"):
        return from_strings(*(value for _, value in sorted(pairs, key=lambda pair: pair[0])))
    strings = all(isinstance(label, str) and not label.strip("01") for label, _ in given.items())
    try:
        if not pairs or strings and any(len(label) != 1 for label, _ in pairs):
            raise ValueError("its keys are not plainly numbers of copies")
        own, name = isinstance(given, Mapping) or has_own_index(given), _cell(getattr(given, "name", None) or "")
        header = ["copies" if own else "", name if re.search("count|prob|propor|percent|%", name.lower()) else "value"]
        return from_columns(header, [(f"at {label!r}", [label, _cell(value)]) for label, value in pairs])
    except ValueError as error:
        raise ValueError(
            f"{error}; if its keys are output strings, give {_TWO_MAPPINGS}" if strings else error
        ) from None


def _from_distribution(given: Any) -> Channel:
    """From a SciPy distribution of the number of copies."""
    try:
        pmf = np.asarray(given.pmf(np.arange(MAX_OUTPUT + 1)), float).reshape(MAX_OUTPUT + 1)
    except (TypeError, AttributeError, ValueError):
        raise ValueError(
            "channel must be one discrete distribution with its parameters, such as scipy.stats.poisson(1)"
        ) from None
    return from_unbounded(pmf, "channel", None, getattr(given, "logpmf", None))


def channel(spec: Any, one: Mapping[Any, float] | None = None) -> Channel:
    """Build a channel. Every function that takes a channel also takes any of these forms.

    A repeat channel replaces each bit by $R$ copies, with $R$ drawn afresh for each bit (Definition 2.2 of the
    paper). A Dobrushin channel replaces each bit by any random string (Definition 4.1).

    Parameters
    ----------
    spec : str, sequence, mapping, Series, DataFrame, SciPy distribution or path
        ``"deletion:d"``
            Each bit is deleted with probability $d$.
        ``"poisson:m"``
            $R$ is Poisson with mean $m$.
        ``"sticky:p"``
            Each bit is doubled with probability $p$.
        ``"geometric:p"``
            $P(R = r) = (1 - p) p^{r-1}$ for $r = 1, 2, ...$
        ``"repeat:p0,p1,..."``, or a sequence
            The probabilities of 0, 1, 2, ... copies.
        ``"ids:i,d,s"``
            Davey and MacKay's channel. With probability $i$ a uniform bit is inserted, again and again. Then the
            bit is deleted ($d$), or sent ($1 - i - d$) and flipped with probability $s$.
        A mapping, Series, frame or CSV file
            Probabilities, percentages or counts, labelled by the number of copies; or rates labelled
            ``deletion``, ``insertion`` and ``substitution``.
        A discrete SciPy distribution
            The distribution of $R$.
        A file of alignments
            As for `recorded_channel`.
    one : mapping, optional
        For a Dobrushin channel: `spec` maps each string that 0 can become to its probability, and `one` does the
        same for 1.

    Returns
    -------
    Channel

    Examples
    --------
    >>> rl.channel("deletion:0.1").mean
    0.9
    >>> print(rl.channel({0: 10, 1: 70, 2: 20}))
    repeat:0.1,0.7,0.2
    >>> rl.channel({"0": 0.9, "": 0.1}, {"1": 0.9, "": 0.1}) == rl.channel("deletion:0.1")
    True
    """
    if one is not None and isinstance(spec, str):
        raise ValueError(f"channel takes its numbers inside the text: write '{spec:.40}:{one!s:.40}'")
    if one is not None:
        return from_strings(spec, one)
    if isinstance(spec, Channel):
        return spec
    if isinstance(spec, str | os.PathLike):
        return _from_name(spec)
    if isinstance(spec, Mapping) and set(spec) == {"rates", "moves"}:
        return from_spec(spec)
    if isinstance(spec, list | tuple) and spec and isinstance(spec[0], str) and CIGAR.fullmatch(spec[0].strip()):
        return recorded_channel(spec)
    if hasattr(spec, "items"):
        try:
            return _from_labelled(spec)
        except ValueError as error:
            raise ValueError(f"channel{' is ambiguous' * isinstance(error, AmbiguousError)}: {error}") from None
    if hasattr(spec, "pmf"):
        return _from_distribution(spec)
    if isinstance(spec, bytes) or not (isinstance(spec, Sequence) or np.ndim(spec)):
        raise ValueError(
            f"channel must be text ({EXAMPLES}), probabilities of 0, 1, 2, ... copies, a file, a discrete SciPy "
            f"distribution, or {_TWO_MAPPINGS}; got {spec!r:.60}"
        )
    if len(spec) == 2 and hasattr(spec[0], "items"):
        return from_strings(*spec)
    array = as_array(spec, "channel", object)
    if array.ndim == 2 and min(array.shape) > 1:  # pairs of copies and probability, in rows or in columns
        try:
            return from_table([(f"row {i}", [_cell(cell) for cell in row]) for i, row in enumerate(array)])
        except ValueError as error:
            raise ValueError(f"channel of shape {array.shape} must pair copies with probabilities: {error}") from None
    return from_pmf(flat(array, "channel"), "channel")


def independent_channel(spec: Any) -> Channel:
    """`channel`, for a computation that holds only if each bit's errors are independent of the others'."""
    if isinstance(found := channel(spec), MemoryChannel):
        raise ValueError(
            f"this needs a channel with independent errors, and {found} has memory; "
            f"the model that is fitted to its average rates, its .fitted, is {found.fitted}"
        )
    return found


def _from_name(name: File) -> Channel:
    """From text that spells a channel out, or else names a file."""
    text = str(name).strip()
    if not isinstance(name, str) or suffix(text) in (".csv", ".tsv", ".txt", ".json", *SUFFIXES):
        return read_channel(name)
    if found := _written(text):
        return found
    if text and os.path.exists(as_path(name)):
        return read_channel(name)
    return from_text(f"repeat:{text}" if re.fullmatch(r"[\d.][-\d.e ]*(,[-\d.e ]+)+", text) else name)


def read_channel(path: File) -> Channel:
    """Read a channel from a file, which may be gzipped.

    Parameters
    ----------
    path : str or path
        A CSV file with columns of copies and of probabilities, percentages or counts; or with the probabilities
        of 0, 1, 2, ... copies alone; or a file that holds a channel's text or JSON. A file that can be read in
        two ways is refused. A file of alignments is passed to `recorded_channel`.

    Returns
    -------
    Channel

    Examples
    --------
    >>> _ = Path("measured.csv").write_text("copies,count\\n0,8\\n1,80\\n2,12\\n")
    >>> print(rl.read_channel("measured.csv"))
    repeat:0.08,0.8,0.12
    """
    if suffix(path) in SUFFIXES or as_path(path).is_file() and holds_alignments(path):
        return recorded_channel(path)
    text = read_text(path, _MAX_BYTES)
    try:
        return _written(text.strip().strip('"') if text.strip().count("\n") == 0 else text.strip()) or from_csv(text)
    except AmbiguousError as error:
        raise ValueError(f"{path} is ambiguous: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path} is not a repeat distribution: {error}") from None
