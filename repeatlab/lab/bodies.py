"""What a Python function does, without its comments and layout, and which outside names it reads."""

import __future__

import ast
import dis
import inspect
import linecache
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, takewhile
from types import CodeType
from typing import NamedTuple

_LOOKUPS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_")
_PADDING = ("NOP", "EXTENDED_ARG")  # instructions that depend on the layout
_UNSAID = ("ctx", "kind", "type_comment")  # fields of a syntax tree that do not change what it does
Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class Import(NamedTuple):
    """An import statement, as the arguments of `__import__`."""

    name: str
    members: tuple[str, ...]
    level: int


class Reads(NamedTuple):
    """What a function takes from outside itself."""

    variables: dict[str, set[tuple[str, ...]]]  # for each name, what follows it: `np.linalg.norm` has (linalg, norm)
    global_names: set[str]  # those of them that are looked up among the globals, and not in an enclosing function
    imports: list[Import]
    names: set[str]  # every global, attribute and import that it mentions


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield this code, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _PADDING]


@lru_cache(1024)
def reads_of(code: CodeType) -> Reads:
    """The variables, attributes and modules that this code looks up."""
    reads = Reads({}, set(), [], set())
    for part in nested(code):
        reads.names.update(part.co_names)
        steps = _instructions(part)
        for index, step in enumerate(steps):
            if step.opname.startswith(_LOOKUPS):
                later = islice(steps, index + 1, None)
                attributes = takewhile(lambda step: step.opname in ("LOAD_ATTR", "LOAD_METHOD"), later)
                reads.variables.setdefault(step.argval, set()).add(tuple(step.argval for step in attributes))
                if "DEREF" not in step.opname:
                    reads.global_names.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, members = (step.argval for step in steps[index - 2 : index])
                reads.imports.append(Import(step.argval, members or (), level))
    return reads


def _is_empty(node: object) -> bool:
    """Whether this is a docstring, or empty text. Some versions of Python put the latter into f-strings."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return isinstance(node.value.value, str)
    return isinstance(node, ast.Constant) and node.value == ""


def _spelled(node: object) -> object:
    """A syntax tree as lists, which unlike `ast.dump` are the same in every version of Python."""
    if isinstance(node, list):
        return [_spelled(item) for item in node]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return node
    fields = []
    for name, value in ast.iter_fields(node):
        if isinstance(value, list) and (name == "body" or isinstance(node, ast.JoinedStr)):
            value = [item for item in value if not _is_empty(item)]
        if name not in _UNSAID and value not in (None, []):
            fields.append([name, _spelled(value)])
    return [type(node).__name__, fields]


@lru_cache(64)
def _parsed(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


@lru_cache(64)
def _compiled(statements: tuple[ast.stmt, ...], flags: int) -> list[CodeType]:
    """All the code objects that these statements give."""
    try:
        return list(nested(compile(ast.Module(list(statements), []), "", "exec", flags, dont_inherit=True)))
    except SyntaxError:
        return []


def _first_line(node: Function) -> int:
    return min(part.lineno for part in (node, *getattr(node, "decorator_list", [])))


def _definition(code: CodeType) -> Function | None:
    """The source of this code. A file may have been edited since its import, so it must compile to the same."""
    linecache.checkcache(code.co_filename)
    tree = _parsed("".join(linecache.getlines(code.co_filename)))
    flags = code.co_flags & __future__.annotations.compiler_flag
    for statement in tree.body:
        if (statement.end_lineno or 0) < code.co_firstlineno:
            continue
        functions = [node for node in ast.walk(statement) if isinstance(node, Function)]
        here = [node for node in functions if _first_line(node) == code.co_firstlineno]
        found = [node for node in here if getattr(node, "name", "<lambda>") == code.co_name]
        if len(found) != 1:
            return None
        # A module is compiled as a whole, and a notebook's cell one statement at a time.
        if code in _compiled((statement,), flags):
            return found[0]
        is_alone = sum(other.lineno <= code.co_firstlineno <= (other.end_lineno or 0) for other in tree.body) <= 1
        return found[0] if is_alone and code in _compiled(tuple(tree.body), flags) else None
    return None


def _signature(code: CodeType) -> list[object]:
    """The names and kinds of its parameters. Their defaults are values, which the function holds."""
    starred = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    count = code.co_argcount + code.co_kwonlyargcount + starred.bit_count()
    return [code.co_posonlyargcount, code.co_argcount, starred, code.co_varnames[:count]]


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return _bytecode(value)
    return sorted(map(ascii, value)) if isinstance(value, frozenset) else ascii(value)


def _bytecode(code: CodeType) -> list[object]:
    """The code's instructions, with each place given as a count of instructions."""
    steps = _instructions(code)

    def place(offset: int) -> int:
        return sum(step.offset < offset for step in steps)

    listing: list[object] = _signature(code)
    for step in steps:
        if step.opcode in dis.hasconst:
            operand = _constant(code.co_consts[step.arg or 0])
        elif step.opcode in dis.hasjrel:
            operand = place(step.argval)
        elif step.opcode in dis.hasname:
            operand = step.argrepr
        else:
            operand = step.arg
        listing.append([step.opname, operand])
    handlers = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    return listing + [[place(entry.start), place(entry.end), place(entry.target)] for entry in handlers]


@lru_cache(1024)
def body_of(code: CodeType) -> str:
    """Text that differs whenever the code does. If its source is at hand, it is the same in every Python."""
    definition = _definition(code)
    if definition is None:
        return ascii(_bytecode(code))
    return ascii([_signature(code), _spelled(ast.Module(definition.body, []))])  # type: ignore[arg-type]


def text_of(file: str) -> str:
    """`body_of`, for a whole file as it is on the disk now."""
    linecache.checkcache(file)
    return ascii(_spelled(_parsed("".join(linecache.getlines(file)))))
