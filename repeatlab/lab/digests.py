"""The digest of a value: a hash of all that a computation can read through it. Equal digests may share counts.

A function of the user's is its body, its defaults, and the variables that it reads, and so on through every function,
class and object that those reach. A library's code goes by its name and declared version. Nothing is passed over: a
value with no lasting description raises `UndescribedError`.
"""

import copyreg
import hashlib
import inspect
import random
import re
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from repeatlab.codes import codefile
from repeatlab.codes.code import Code
from repeatlab.core.channels import Channel
from repeatlab.core.sources import Source

from .bodies import body_of, reads_of, text_of
from .ownership import content_of, in_a_library, is_library

VERSION = 1  # raise it when a change to this library alters what a seeded task returns: no stored count then resumes
Parts = list[tuple[str, object]]  # what a value consists of, each with a label that reads as the way to it
Chains = Iterable[tuple[str, ...]]  # the ways in which a function goes on from a variable, attribute by attribute

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_UNVERSIONED = ("numba", "numpy", "pandas", "scipy")  # the results that come with repeatlab serve all their versions
_BY_TEXT = ("eval", "exec", "globals", "input", "__import__", "get_ipython")  # they reach what no name shows
_OUTSIDE = {
    "environ",
    "getenv",
    "import_module",
    "run_path",
    "run_module",
    "__subclasses__",
}  # and so do these attributes
_PROFILE_ONLY = {"size", "effort", "count", "profile", "seed"}  # members of a `Study` that read none of its parameters
_BOOKKEEPING = {  # what Python itself notes in a class
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__static_attributes__", "_abc_impl"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__orig_bases__", "__slotnames__"),
    *("__dataclass_fields__", "__dataclass_params__"),
}
_LONG = 1000  # items, beyond which a list of numbers is hashed in one piece
_compiled_with: WeakKeyDictionary[object, str] = WeakKeyDictionary()  # each numba function's digest when first seen


class UndescribedError(Exception):
    """A value that has no lasting description, such as a lock. `way` lists the labels that lead to it."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.way: list[str] = []


def _module_of(thing: object) -> types.ModuleType | None:
    return sys.modules.get(getattr(thing, "__module__", None) or "")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("repeatlab.")


def _is_study(value: object) -> bool:
    return type(value).__name__ == "Study" and _is_ours(type(value))


def _library_name(module: str, name: str) -> str:
    """A name that stays when the library moves its code, with the version that the library declares."""
    package, *path = module.split(".")
    if package == "repeatlab":
        if name == "design" and "codes" in path:
            name += str(sys.modules["repeatlab.codes.designer.request"].ALGORITHM)
        return f"repeatlab.dna.{name}" if "dna" in path else f"repeatlab.{name}"
    if package in _UNVERSIONED:
        return ".".join([package, *(part for part in path[:1] if part[0] != "_"), name])
    version = "" if package in sys.stdlib_module_names else vars(sys.modules[package]).get("__version__", "")
    return f"{module}.{name} {version}"


def _name_in_library(thing: Any) -> str | None:
    """The name under which an installed module holds this very function, class or object, if one does."""
    module = _module_of(thing)
    if isinstance(thing, type) and not thing.__flags__ & copyreg._HEAPTYPE:  # type: ignore[attr-defined]
        return _library_name(thing.__module__, thing.__qualname__) if is_library(module) else None
    if isinstance(thing, np.ufunc):
        module = np if getattr(np, thing.__name__, None) is thing else sys.modules.get("scipy.special")
    if getattr(module, "__name__", "").startswith("scipy.stats.") and hasattr(thing, "rvs"):  # a family, such as binom
        module, name = sys.modules["scipy.stats"], getattr(thing, "name", None)
    else:
        name = getattr(thing, "__qualname__", None) or getattr(thing, "__name__", None)
    if module is None or not is_library(module) or not isinstance(name, str):
        return None
    found: object = module
    for step in name.split("."):
        found = getattr(found, step, None)
    return _library_name(module.__name__, name) if found is thing else None


def _through(label: str, value: Any, chains: Chains) -> Parts:
    """A variable, as far as a function reads it. Of a module or a `Study`, that may be only some attributes."""
    if _is_study(value):
        reads_parameters = any(not chain or chain[0] not in _PROFILE_ONLY for chain in chains)
        return [(label, value if reads_parameters else (value.profile, value.seed))]
    if not isinstance(value, types.ModuleType) or () in chains:
        return [(label, value)]
    parts: Parts = [(label, value)] if is_library(value) else []
    for name in sorted({chain[0] for chain in chains}):
        member = getattr(value, name, None)
        is_foreign_code = parts and callable(member) and not value.__name__.startswith("repeatlab")
        if not (is_foreign_code and is_library(_module_of(member) or value)):
            parts += _through(f"{label}.{name}", member, [chain[1:] for chain in chains if chain[0] == name])
    return parts


def _imported(function: types.FunctionType) -> Parts:
    """The modules that a function imports when it runs. A worker reads them from the disk, so that counts too."""
    parts: Parts = []
    for name, members, level in reads_of(function.__code__).imports:
        with suppress(ImportError):  # then the part is missing, which tells the two cases apart
            module = __import__(name, function.__globals__, None, members, level)
            file = None if is_library(module) else getattr(module, "__file__", None)
            parts += [(f" -> {name}", module), ("", file and text_of(file))]
    return parts


def _function(function: types.FunctionType) -> Parts:
    """A function of the user's, or one that a library made for them, such as a decorator's."""
    code = function.__code__
    reads = reads_of(code)
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    variables = {name: cell.cell_contents for name, cell in cells if cell != types.CellType()}  # not those unassigned
    if hasattr(function, "registry") and hasattr(function, "dispatch"):  # from functools.singledispatch
        return [(".registry", function.registry)]
    parts: Parts = [
        (" -> defaults", function.__defaults__),
        (" -> defaults", function.__kwdefaults__),
        *((f".{name}", value) for name, value in sorted(vars(function).items())),
    ]
    if in_a_library(code.co_filename):
        return [("", code.co_qualname), *parts, *((f" -> {name}", value) for name, value in variables.items())]
    in_queries = re.findall(r"@(\w+)", body_of(code)) if reads.names & {"query", "eval"} else []  # of pandas
    names = {*reads.global_names, *in_queries} & function.__globals__.keys()
    variables = {name: function.__globals__[name] for name in names} | variables
    hidden = [name for name in _BY_TEXT if name in reads.global_names] + sorted(_OUTSIDE & reads.names)
    if hidden:
        raise UndescribedError(f"uses {hidden[0]}, which can read anything")
    for name, value in sorted(variables.items()):
        parts += _through(f" -> {name}", value, reads.variables.get(name, [()]))
    documented = function.__doc__ if "__doc__" in reads.names else None
    return [("", body_of(code)), ("", documented), *parts, *_imported(function)]


def _module(module: types.ModuleType) -> Parts:
    """A library's module by name, and all that one of the user's holds."""
    if is_library(module):
        return [("", _library_name(module.__name__, ""))]
    file = getattr(module, "__file__", None) or ".py"
    members = [(f".{name}", value) for name, value in sorted(vars(module).items()) if not name.startswith("__")]
    return [("", "" if file.endswith(".py") else content_of(file)), *members]


def _class(kind: type) -> Parts:
    """A class of the user's: its bases, and every method and attribute, private ones too."""
    members = [(f".{name}", value) for name, value in sorted(vars(kind).items()) if name not in _BOOKKEEPING]
    return [("", kind.__name__), ("", type(kind)), ("", kind.__bases__), *members]


def _attributes(value: object) -> Parts:
    """What an object holds, without what a library only keeps there to save time."""
    state: Any = object.__getstate__(value)  # its own method may leave things out
    attributes: dict[str, object] = {}
    for group in state if isinstance(state, tuple) else [state]:  # a tuple has its dict, and its slots
        attributes.update(group or {})
    parts: Parts = []
    for name, item in sorted(attributes.items()):
        member = inspect.getattr_static(type(value), name, None)
        if not (isinstance(member, cached_property) and is_library(_module_of(member.func))):
            parts.append((f".{name}", item))
    return parts


def _object(value: Any) -> Parts:
    """Any other object, by its attributes and by what pickling would save of it."""
    kind = type(value)
    is_foreign = is_library(_module_of(kind)) and not _is_ours(kind)
    attributes = [] if is_foreign or _is_study(value) else _attributes(value)  # a study's state omits its machinery
    try:
        reducer = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)  # the default protocol changes with Python
    except Exception:
        raise UndescribedError(f"is a {kind.__name__}, which has no lasting description") from None
    if isinstance(recipe, str):  # the name of a global
        if is_foreign and callable(value):
            raise UndescribedError(f"is a {kind.__name__}, whose code cannot be read")
        return [("", kind), ("", recipe), *attributes]
    maker, arguments, *rest = recipe
    state, *contents = rest or [None]
    if attributes and isinstance(state, dict):
        state = None
    listed = [list(part) for part in contents if isinstance(part, Iterator)]
    return [*attributes, ("", kind), ("", maker), ("", arguments), ("", state), ("", listed)]


def _entries(mapping: Any) -> Parts:
    """A dict's keys and values, in order."""
    parts: Parts = []
    for key, item in mapping.items():
        parts += [(f"[{key!a}]", item)] if type(key) in _ATOMS else [(" key", key), ("[...]", item)]
    return parts


def _plain(value: Any) -> Parts | None:
    """The parts of a container or an array. A subclass may hold more, and is an object."""
    kind = type(value)
    if kind in (list, tuple) and len(value) > _LONG and set(map(type, value)) <= {int, float, str}:
        return [("", ascii(value))]
    if kind in (list, tuple):
        return [(f"[{index}]", item) for index, item in enumerate(value)]
    if kind in (dict, types.MappingProxyType):
        return _entries(value)
    if kind is np.ndarray or isinstance(value, np.generic):
        content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
        return [("", str(value.dtype)), ("", value.shape), ("", content)]
    if kind is pd.DataFrame:
        return [("", value.columns), ("", value.attrs), *((f"[{name!a}]", column) for name, column in value.items())]
    if kind is pd.Series:
        return [("", value.name), ("", value.index), ("", value.attrs), ("", value.dtype), ("", value.to_numpy())]
    return None


def _ours(value: object) -> Parts | None:
    """A code, a channel or a source, by what a file would store of it."""
    if not _is_ours(type(value)):
        return None
    if isinstance(value, Code) and value.parts.inner.file_version:
        return [("code", codefile.fingerprint(value.channel, value.parts))]
    if isinstance(value, Code):
        return [(".channel", value.channel), (".parts", value.parts)]
    if isinstance(value, Channel):
        return [("channel", value.spec)]
    return [(type(value).__name__, value.ones)] if isinstance(value, Source) else None


def _parts(value: Any) -> Parts:
    """What the value consists of."""
    parts = _plain(value)
    if parts is None:
        parts = _ours(value)
    if parts is not None:
        return [("", "" if _is_ours(type(value)) else type(value).__name__), *parts]
    if any(value is shared for shared in (sys.stdout, sys.stderr, np.random.mtrand._rand, random._inst)):
        return [("", "a stream of the whole process")]
    if isinstance(value, types.ModuleType):
        return _module(value)
    name = _name_in_library(value)
    if name:
        return [("library", name)]
    match value:
        case types.FunctionType():
            return _function(value)
        case type():
            return _class(value)
        case types.MethodType():
            return [("", value.__func__), ("", value.__self__)]
        case property():
            return [("get", value.fget), ("set", value.fset)]
        case staticmethod() | classmethod():
            return [("", type(value)), ("", value.__func__)]
        case cached_property():
            return [("", type(value)), ("", value.func)]
        case types.GetSetDescriptorType():
            return [("", value.__qualname__)]
    if _is_cached(value):
        return [("", value.__wrapped__)]
    if _is_compiled(value):
        is_fixed = not getattr(value, "_can_compile", True) or getattr(value, "_frozen", False)
        signatures = getattr(value, "types", None) or value.signatures if is_fixed else None
        options = [getattr(value, "targetoptions", None), getattr(value, "locals", None), signatures]
        return [("", repr(options)), ("", value.__wrapped__)]
    return _object(value)


def _is_cached(value: object) -> bool:
    return type(value).__name__ == "_lru_cache_wrapper"


def _is_compiled(value: object) -> bool:
    return type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class _Walk:
    """One visit of all that a value reaches."""

    def __init__(self, cached: list[Any]) -> None:
        self.cached = cached
        self.within: dict[int, int] = {}  # the ids of the values that we are inside of, and their depths
        self.known: dict[int, tuple[object, str]] = {}  # a value is kept, so that no other gets its id

    def digest(self, value: Any) -> str:
        if type(value) in (np.float64, np.int64, np.bool_, np.str_):  # as a grid from a frame gives them
            value = value.item()
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else ascii(value)
        if id(value) in self.known:
            return self.known[id(value)][1]
        if id(value) in self.within:
            return f"cycle {len(self.within) - self.within[id(value)]}"
        self.within[id(value)] = len(self.within)
        if type(value) in (set, frozenset):
            lines = ["set", *sorted(map(self.digest, value))]
        else:
            lines = [self._line(label, part) for label, part in _parts(value)]
        del self.within[id(value)]
        found = _hash("\n".join(lines))
        self.known[id(value)] = value, found
        if _is_cached(value):
            self.cached.append(value)
        if _is_compiled(value) and _compiled_with.setdefault(value, found) != found:
            raise UndescribedError("may have been compiled with earlier values of its variables; define it again")
        return found

    def _line(self, label: str, part: object) -> str:
        try:
            return f"{label}={self.digest(part)}"
        except UndescribedError as error:
            error.way.insert(0, label)
            raise


def digest_of(value: object, cached: list[Any]) -> str:
    """Text that is the same in any process for the same value, and differs for any that could compute otherwise.

    The functions with a `functools` cache that it reaches are added to `cached`. What they remember does not count.
    """
    try:
        return _hash(f"{VERSION} {_Walk(cached).digest(value)}")
    except RecursionError:
        raise UndescribedError("is nested too deeply") from None
