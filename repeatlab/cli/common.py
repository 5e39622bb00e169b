"""What the commands share: their arguments, their outputs and their messages."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import Any

from repeatlab._util.checks import MAX_MESSAGE_BITS, as_seed
from repeatlab._util.files import as_path, read_bytes, write_all, write_atomically

Arguments = argparse.Namespace
Outcome = tuple[str, dict[str, Any]]  # a one-line summary, and the same for --json; "ok": False is a failure
CODE = {"code": "a code file from 'design'"}
INPUT = {"input": "a file, or - for standard input"}
SEED_HELP = "default: a random one, which the summary names"


def check_output(name: str, force: bool) -> None:
    """Refuse an output that cannot be written, or that would replace a file unasked."""
    if name == "-":
        return
    path = as_path(name)
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_file() and not force:
        raise ValueError(f"{path} exists; pass --force to replace it")


def write(args: Arguments, data: bytes) -> None:
    check_output(args.output, args.force)  # again: the work may have taken minutes
    if args.output == "-":
        write_all(sys.stdout.buffer, data)
    else:
        write_atomically(args.output, data)


def read_message(name: str, room: int | None = None) -> bytes:
    """A file to be sent, by a code with `room` bytes. An archive stays packed, since it must arrive byte for byte."""
    data = read_bytes(name, MAX_MESSAGE_BITS // 8, unpack=False)
    if room is not None and len(data) > room:
        raise ValueError(
            f"{name} has {len(data)} bytes, and this code carries at most {room}; design one with --for {name}"
        )
    return data


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def seed_of(args: Arguments) -> int:
    """The seed of a simulation: the user's, or a random one."""
    return int.from_bytes(os.urandom(4)) if args.seed is None else as_seed(args.seed, "--seed")


def _output_name(name: str) -> str:
    """Standard output goes by one name, so that the summary can keep out of it."""
    return "-" if name == "/dev/stdout" else name


def add_command(
    commands: Any,
    run: Callable[[Arguments], Outcome],
    about: str,
    example: str,
    positional: dict[str, str],
    output: str = "",
) -> argparse.ArgumentParser:
    """Add the command that is named after `run`, and return its parser.

    `positional` has the help for each positional argument. If it writes a file, `output` says what.
    """
    name = run.__name__.removeprefix("_")
    command: argparse.ArgumentParser = commands.add_parser(
        name, help=about, description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    command.epilog = f"example:\n  {command.prog} {example}"
    command.set_defaults(run=run)
    for word, meaning in positional.items():
        command.add_argument(word, help=meaning)
    if output:
        command.add_argument(
            "-o", "--output", required=True, type=_output_name, help=f"{output}, or - for standard output"
        )
        command.add_argument("--force", action="store_true", help="replace the output file if it exists")
    command.add_argument("--json", action="store_true", help="give the summary as JSON")
    return command
