"""The one entry point for channels. Python, the command line and notebook parameters all come through here."""

import ast
import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from repeatlab._util import sealed
from repeatlab._util.arrays import as_array, flat
from repeatlab._util.files import File, as_path, name_of, naming, suffix
from repeatlab.core.channels import MAX_OUTPUT, Channel, ChannelLike
from repeatlab.core.specs import EXAMPLES, KINDS, from_pmf, from_spec, from_strings, from_text, from_unbounded

from .alignment_files import SUFFIXES, holds_alignments, lines_of
from .alignments import CIGAR
from .bursts import BurstyChannel
from .recorded import from_lines, recorded_channel
from .tables import FORM, from_csv, from_labelled, from_rows

_TWO_MAPPINGS = "two mappings from output string to probability"
_BURSTY_KEYS = {"rates", "moves"}  # of the `spec` of a channel with hidden states
_MAX_BYTES = 2**20  # a limit, for a channel's text or table
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", *SUFFIXES)  # a name with one of these is a file's, even if missing


def _python_literal(text: str) -> Any:
    """The value of a Python literal; no code is run. As in `sealed.loads`, a key that is listed twice is refused."""
    try:
        tree = ast.parse(text[:_MAX_BYTES], mode="eval")
        value = ast.literal_eval(tree)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        cause = "it holds a bare word" if isinstance(error, ValueError) else f"{error!s:.80}"
        raise ValueError(f"channel starts like a list or a mapping, but is not JSON: {cause}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict) and len(ast.literal_eval(node)) < len(node.keys):
            raise ValueError(f"channel lists a key twice in {ast.unparse(node):.60}")
    return value


def _is_written(text: str) -> bool:
    """Whether the text starts as a channel that is spelled out."""
    family, colon, _ = text.lower().partition(":")
    return (bool(colon) and family.strip() in KINDS) or text.startswith(("[", "{", "(", "0 ->"))


def _from_written(text: str) -> Channel:
    """The channel that the text spells out, given that it `_is_written`. Lists and mappings are JSON or Python."""
    if text[0].isalpha():
        return from_text(text)
    if arrows := re.fullmatch(r"0 -> (\{.*\}), 1 -> (\{.*\})", text, re.DOTALL):  # a channel's own `text`
        text = f"[{arrows[1]}, {arrows[2]}]"
    try:
        value = sealed.loads(text)
    except (json.JSONDecodeError, RecursionError):
        value = _python_literal(text)
    return channel(value)


def _from_distribution(given: Any) -> Channel:
    """From a SciPy distribution of the number of copies."""
    copies = np.arange(MAX_OUTPUT + 1)
    try:
        pmf = np.asarray(given.pmf(copies), float).reshape(len(copies))
    except (TypeError, AttributeError, ValueError):
        raise ValueError(
            "channel must be one discrete distribution with its parameters, such as scipy.stats.poisson(1)"
        ) from None
    cut = 1 - pmf.sum()
    is_negligible = cut <= 1e-9
    found = from_unbounded(pmf, "channel", None, getattr(given, "logpmf", None) if is_negligible else None)
    if not is_negligible:
        warnings.warn(
            f"channel: the tail beyond {MAX_OUTPUT} copies, which has probability {cut:.2g}, is cut off. That leaves "
            f"the mean {found.mean:.4g} and the variance {found.variance:.4g}; all results are for the cut channel",
            stacklevel=3,
        )
    return found


def _lists_outputs(spec: object) -> bool:
    """Whether this is a mapping or a Series whose keys are strings of bits."""
    return hasattr(spec, "items") and all(re.fullmatch(r"[01\s,]*", str(key)) for key, _ in spec.items())


def _from_table(spec: Any) -> Channel:
    """From a mapping, a Series, a frame, a list of records, or rows of a label and a value."""
    if isinstance(spec, Mapping) and _lists_outputs(spec):
        laws = {str(key): law for key, law in spec.items()}
        if set(laws) == {"0", "1"} and all(map(_lists_outputs, laws.values())):
            return from_strings(laws["0"], laws["1"])
    texts = [key for key, _ in spec.items() if isinstance(key, str)] if _lists_outputs(spec) else []
    advice = f"if its keys are output strings, give {_TWO_MAPPINGS}" if texts else FORM
    try:
        if any(len(key) != 1 for key in texts):
            raise ValueError("its keys are not plainly numbers of copies")
        with naming("its table", "row"):
            return from_rows([], spec) if isinstance(spec, np.ndarray) else from_labelled(spec)
    except (ValueError, TypeError) as error:
        raise ValueError(f"channel: {error}; {advice}") from None


def _from_sequence(spec: Any) -> Channel:
    """From two mappings, from the rows of a table, or from the probabilities alone."""
    if len(spec) == 2 and hasattr(spec[0], "items") and not any(str(key)[:1].isalpha() for key, _ in spec[0].items()):
        return from_strings(*spec)
    if len(spec) and all(isinstance(record, Mapping) for record in spec):
        return _from_table(list(spec))
    array = as_array(spec, "channel", object)
    if array.ndim == 2 and array.shape[0] > 1 and array.shape[1] == 2:
        return _from_table(array)
    return from_pmf(flat(array, "channel"), "channel")


def refuse_dna(spec: object) -> None:
    """Refuse a channel of `repeatlab.dna`, which this layer cannot import."""
    if type(spec).__module__.startswith("repeatlab.dna."):
        raise ValueError("channel is for DNA, with the alphabet ACGT, and this function is for bits; see repeatlab.dna")


def channel(spec: ChannelLike, one: Mapping[str, float] | None = None, *, name: str | None = None) -> Channel:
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
            The distribution of $R$. A heavy tail is cut at 1,000 copies, with a warning, if at most $10^{-6}$ is lost.
        A file of alignments
            As for `recorded_channel`.
    one : mapping, optional
        For a Dobrushin channel: `spec` maps each string that 0 can become to its probability, and `one` does the
        same for 1.
    name : str, optional
        What titles, legends and tables call it. A file's channel is named after the file. A name changes no result.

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
    if name is not None:
        if not isinstance(name, str) or not name.isprintable():
            raise ValueError(f"name must be one line of text, got {name!r:.60}")
        return channel(spec, one)._named(name)
    refuse_dna(spec)
    if one is not None:
        if isinstance(spec, str):
            raise ValueError(f"channel takes its numbers inside the text: write '{spec:.40}:{one!s:.40}'")
        return from_strings(spec, one)
    if isinstance(spec, Channel):
        return spec._complete()
    if isinstance(spec, str | os.PathLike):
        return _from_name(spec)
    if isinstance(spec, Mapping) and set(spec) == _BURSTY_KEYS:
        return BurstyChannel(**spec)
    if isinstance(spec, list | tuple) and spec and isinstance(spec[0], str) and CIGAR.fullmatch(spec[0].strip()):
        return recorded_channel(spec)
    if hasattr(spec, "items"):
        return _from_table(spec)
    if hasattr(spec, "pmf"):
        return _from_distribution(spec)
    is_sequence = isinstance(spec, Sequence) or np.ndim(spec) > 0
    if is_sequence and not isinstance(spec, bytes):
        return _from_sequence(spec)
    if hasattr(spec, "transmit"):
        raise ValueError(
            f"channel {spec!r:.60} can only transmit, which serves failure_curve; a decoder, a design or a likelihood "
            "needs the law of each bit's output"
        )
    raise ValueError(
        f"channel must be text ({EXAMPLES}), probabilities of 0, 1, 2, ... copies, a file, a discrete SciPy "
        f"distribution, or {_TWO_MAPPINGS}; got {spec!r:.60}"
    )


def stored_channel(spec: object) -> Channel:
    """`from_spec`, for a code file, which may also hold a channel with hidden states."""
    return BurstyChannel(**spec) if isinstance(spec, dict) and set(spec) == _BURSTY_KEYS else from_spec(spec)


def names_file(name: File) -> bool:
    """Whether `channel` reads this as the name of a file, and not as a channel that is spelled out."""
    text = str(name).strip()
    if not isinstance(name, str) or text == "-" or suffix(text) in _FILE_SUFFIXES:
        return True
    return bool(text) and not _is_written(text) and os.path.exists(as_path(name))


def _from_name(name: File) -> Channel:
    """From text that spells a channel out, or else names a file."""
    if names_file(name):
        return read_channel(name)
    text = str(name).strip()
    if _is_written(text):
        return _from_written(text)
    is_list_of_numbers = re.fullmatch(r"[\d.][-\d.e ]*(,[-\d.e ]+)+", text)
    return from_text(f"repeat:{text}" if is_list_of_numbers else text)


def read_channel(path: File) -> Channel:
    """Read a channel from a file, which may be compressed.

    Parameters
    ----------
    path : str or path
        A CSV file with columns of copies and of probabilities, percentages or counts; or with the probabilities
        of 0, 1, 2, ... copies alone; or a file that holds a channel's text or JSON. Columns go by their
        names, which docs/formats.md lists. A file of alignments is passed to `recorded_channel`.
        A pipe will do, and ``"-"`` is standard input.

    Returns
    -------
    Channel

    Examples
    --------
    >>> _ = Path("measured.csv").write_text("copies,count\\n0,8\\n1,80\\n2,12\\n")
    >>> ch = rl.read_channel("measured.csv")
    >>> ch.name, ch.text
    ('measured', 'repeat:0.08,0.8,0.12')
    """
    found = _from_file(path)
    file = as_path(path)
    if not file.is_file():  # a pipe has no name worth showing
        return found
    bare = re.sub(r"\.(gz|bz2|xz)$", "", file.name, flags=re.IGNORECASE)
    return found._named(os.path.splitext(bare)[0])


def _from_file(path: File) -> Channel:
    name = name_of(path)
    lines = lines_of(path)  # read once only, since it may be a pipe
    head = []
    size = 0
    while size <= _MAX_BYTES and (line := next(lines, "")):
        head.append(line)
        size += len(line)
    if suffix(path) in SUFFIXES or holds_alignments(head):
        return from_lines(chain(head, lines), name)
    if size > _MAX_BYTES:
        raise ValueError(f"{name} is too large for a table: the limit is {_MAX_BYTES} characters")
    text = "".join(head)
    bare = text.strip()
    if "\n" not in bare:
        bare = bare.strip('"')  # a spreadsheet quotes a cell that holds commas
    is_written = _is_written(bare)
    try:
        return _from_written(bare) if is_written else from_csv(text)
    except ValueError as error:
        advice = "" if is_written else f"; {FORM}"
        raise ValueError(f"{name} is not a channel: {error}{advice}") from None
