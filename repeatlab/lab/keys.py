"""The keys of counts. This is a stored format, so none of it may change.

`describe` spells a point's parameters as JSON, whose hash names its rows and seeds its draws. `owner_of` is what rows
of format 1 know of their task. Both pass over the bodies of functions, so neither decides by itself whether a count
may be used again: digests.py does. Even the wrapping of parts in a list matters: a cycle is described by its depth.
"""

import dis
import functools
import hashlib
import json
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any, TypeGuard

import numpy as np
from msgspec import structs

from repeatlab.codes import codefile
from repeatlab.codes.code import Code
from repeatlab.core.channels import Channel
from repeatlab.core.outer import OuterCode
from repeatlab.core.sources import Source
from repeatlab.core.trimming import Edges

from .bodies import nested
from .ownership import is_users

_STORED_NAMES = {  # a class's name today, and in the keys
    "InterleavedLdpc": "Spanning",
    "Level": "Stage",
    "LevelCode": "StageCode",
    "Multilevel": "Multistage",
    "OuterReedSolomon": "WordParity",
}
_MOST_DEPTH = 100  # of values within values; it stops well short of Python's limit on recursion
_MOST_LISTED = 1024  # entries of an array that are written out; a larger one is hashed


class UnidentifiedError(ValueError):
    """A value that has no lasting description, such as an open file or a lock."""


def _is_installed(thing: type | types.FunctionType) -> bool:
    """Whether a function or class is importable from a library, so that its name says what it is."""
    module = sys.modules.get(thing.__module__ or "")
    if thing.__module__ == "__main__":
        return False
    if "<" in thing.__qualname__:  # <lambda> or <locals>
        return False
    return bool(module) and not is_users(module)


def _is_lambda(function: types.FunctionType) -> bool:
    """It asks the code, since `functools.wraps` may have given the function another's name."""
    return bool(function.__code__.co_name == "<lambda>")


def is_plain(task: object) -> TypeGuard[types.FunctionType]:
    """Whether the task is a named function that closes over nothing."""
    return isinstance(task, types.FunctionType) and not task.__closure__ and not _is_lambda(task)


def _global_names(codes: list[types.CodeType]) -> set[str]:
    """The names that these codes look up among the globals and built-ins."""
    names = set()
    for code in codes:
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                names.add(instruction.argval)
    return names


def _attributes_read(module: types.ModuleType, codes: list[types.CodeType]) -> dict[str, object]:
    """The variables of a user's module whose names these codes mention. A library's module gives none."""
    if not is_users(module):
        return {}
    mentioned = {name for code in codes for name in code.co_names}
    variables = vars(module)
    return {name: variables[name] for name in mentioned & set(variables)}


def _globals_read(
    function: types.FunctionType, codes: list[types.CodeType], seen: tuple[int, ...]
) -> dict[str, object]:
    """A description of each global variable that the function reads. One that cannot be described is passed over."""
    reads = {}
    for name in sorted(_global_names(codes) & set(function.__globals__)):
        value = function.__globals__[name]
        if isinstance(value, types.ModuleType):
            value = _attributes_read(value, codes)
            if not value:
                continue
        with suppress(UnidentifiedError):
            reads[name] = describe(value, seen)
    return reads


def _describe_function(function: types.FunctionType, seen: tuple[int, ...]) -> dict[str, object]:
    """What a function carries and reads. Empty parts are left out, so one that its name identifies gives {}."""
    codes = list(nested(function.__code__))
    parts: dict[str, object] = {"reads": _globals_read(function, codes, seen)}
    if function.__module__ != "__main__":
        parts["module"] = function.__module__
    if function.__defaults__ or function.__kwdefaults__:
        try:
            parts["defaults"] = describe([function.__defaults__, function.__kwdefaults__], seen)
        except UnidentifiedError:
            if not is_plain(function):  # a plain function can still go by its name
                raise
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != types.CellType():  # an empty cell is a variable that is not yet assigned
            parts[f"closed over {name}"] = describe(cell.cell_contents, seen)
    if _is_lambda(function):  # it has no name to go by
        parts["code"] = [[code.co_code.hex(), code.co_names, describe(code.co_consts, seen)] for code in codes]
    return {name: part for name, part in parts.items() if part}


def _describe_class(cls: type, seen: tuple[int, ...]) -> list[object]:
    """A user's class: its name, its `__call__`, and its public methods and constants, with those that it inherits."""
    members: dict[str, object] = {}
    for base in reversed(cls.__mro__):
        if not _is_installed(base):
            members.update(vars(base))
    described = {}
    for name, member in members.items():
        is_method_or_constant = isinstance(member, bool | int | float | str | tuple | types.FunctionType)
        if name == "__call__" or (name[0] != "_" and is_method_or_constant):
            described[name] = member
    return [cls.__name__, describe(described, seen)]


def _describe_own_code(code: Code, seen: tuple[int, ...]) -> object:
    """A code with a user's inner code. No code file can hold it, so it has no fingerprint, and goes by its fields."""
    inner_fields = structs.astuple(code.parts.inner)
    other_fields = [field for field in structs.astuple(code.parts) if field is not code.parts.inner]
    return describe([code.channel, inner_fields, *other_fields], seen)


def _describe_outer_code(code: OuterCode) -> list[object]:
    """By the attributes that keys give it."""
    sizes = {"length": code.length, "parity": code.parity}
    reed_solomon = ["ReedSolomon", ["ReedSolomon"], describe(sizes | {"width": code.symbol_bits}), None, None]
    fields = describe(sizes | {"symbol_bits": code.symbol_bits, "sync_bits": code.sync_bits, "sync": code.sync})
    return ["OuterCode", ["OuterCode"], fields | {'"_code"': reed_solomon}, None, None]


def _is_scipy_family(value: object) -> bool:
    """Whether this is one of the named distributions of scipy.stats."""
    name = getattr(value, "name", None)
    return isinstance(name, str) and getattr(sys.modules.get("scipy.stats"), name, None) is value


def _describe_object(value: Any, seen: tuple[int, ...]) -> object:
    """Any other object, by what pickling would save of it."""
    if hasattr(value, "to_csv"):  # pandas
        return hashlib.sha256(value.to_csv().encode()).hexdigest()
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a SciPy distribution also holds a random state
        return describe([type(value.dist), value.args, value.kwds, getattr(value.dist, "pk", None)], seen)
    if _is_scipy_family(value):  # and so does a family, such as scipy.stats.binom
        return f"scipy.stats.{value.name}"
    try:
        recipe = value.__reduce_ex__(4)  # a fixed protocol, since the default changes with Python
    except Exception:
        raise UnidentifiedError(f"{value!r:.60} cannot be told from others of its kind") from None
    if isinstance(recipe, str):  # the name of a global
        return recipe
    # After the constructor come its arguments, the state, and iterators over list items and dict items.
    contents = [list(part) if isinstance(part, Iterator) else part for part in recipe[1:5]]
    return describe([type(value), *contents], seen)


def _is_hashed(array: np.ndarray) -> bool:
    """Whether an array is too large to write out, and its bytes say all that it holds."""
    return array.size > _MOST_LISTED and array.dtype != object and not np.ma.is_masked(array)


def describe(value: object, seen: tuple[int, ...] = ()) -> Any:
    """JSON data that is the same for equal values in any process, and differs for different ones.

    `seen` holds the ids of the values that this one lies within, outermost first.
    """
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in seen:
        return f"cycle {seen.index(id(value))}"
    seen = (*seen, id(value))
    if len(seen) > _MOST_DEPTH:
        raise UnidentifiedError(f"{type(value).__name__} is nested too deeply")
    match value:
        case Code() if value.parts.inner.file_version is None:
            return _describe_own_code(value, seen)
        case Code():
            return "code:" + codefile.fingerprint(value.channel, value.parts)
        case OuterCode():
            return _describe_outer_code(value)
        case Edges() if not any(value.stray):  # keys have no such field
            return list(value[:-1])
        case Channel():
            return value.spec
        case Source():
            return {type(value).__name__: describe(value.ones)}
        case np.ndarray() if _is_hashed(value):
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        case np.ndarray() | np.generic():
            return describe(value.tolist(), seen)
        case list() | tuple():
            return [describe(item, seen) for item in value]
        case set() | frozenset():
            return sorted(json.dumps(describe(item, seen)) for item in value)
        case Mapping():
            return {json.dumps(describe(key, seen)): describe(item, seen) for key, item in value.items()}
        case bytes() | complex() | range() | PurePath() | types.EllipsisType():
            return repr(value)
        case functools.partial():
            return describe([value.func, value.args, value.keywords], seen)
        case types.MethodType():
            return describe([value.__func__, value.__self__], seen)
        case types.ModuleType():
            return value.__name__
        case types.CodeType():
            return value.co_name
        case type() | types.FunctionType() if _is_installed(value) and not getattr(value, "__closure__", None):
            return _STORED_NAMES.get(value.__qualname__, value.__qualname__)
        case type():
            return _describe_class(value, seen)
        case types.FunctionType():
            return [value.__name__, _describe_function(value, seen)]
    wrapped = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)  # numba, or a cache
    if wrapped is not None:
        return describe(wrapped, seen)
    return _describe_object(value, seen)


def digest(description: object) -> str:
    """A short hash of JSON data. It starts with a letter, so that no spreadsheet takes it for a number."""
    text = json.dumps(description, sort_keys=True)
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:16]


def owner_of(task: object) -> str:
    """The owner that rows of format 1 give this task: a hash of what it carries, or '' if it carries nothing."""
    try:
        if not is_plain(task):
            return digest(describe(task))
        carried = {} if _is_installed(task) else _describe_function(task, (id(task),))
    except UnidentifiedError:
        return "unidentified"  # such a task was never stored
    return digest(carried) if carried else ""


def key_form(value: object) -> object:
    """`describe`, or where there is no description, the name of the value's type."""
    try:
        return describe(value)
    except UnidentifiedError:
        return type(value).__name__
