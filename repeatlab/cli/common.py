"""What the commands share: their options, their output, their summary and their exit code."""

import json
import re
import secrets
import sys
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import click

from repeatlab._util.checks import MAX_MESSAGE_BITS, as_seed
from repeatlab._util.display import Summary
from repeatlab._util.files import as_path, read_bytes, write_all, write_atomically

Outcome = tuple[str, Summary]  # a one-line summary, and the same for --json; "ok": False is a failure
FAILED = 1  # exit codes
REFUSED = 2
_STANDARD_INPUT = ("-", "/dev/stdin")
_INPUTS = ("channel", "code", "file", "bits", "strands", "reads")  # the parameters that may name it

# Numbers reach the library as text. It takes 1e6 as whole, and its messages give the limits.
for_option = click.option("--for", "file", metavar="FILE", help="Make room for this file.")
failure_option = click.option("--failure", metavar="P", help="The failure probability to allow. Default: 0.001.")
seconds_option = click.option("--seconds", metavar="S", help="Work for testing; more turns 'extrapolated' to 'tested'.")
seed_option = click.option("--seed", metavar="N", help="Default: 0.")
random_seed_option = click.option("--seed", metavar="N", help="Default: a random one, which the summary names.")
threads_option = click.option("--threads", metavar="N", help="Default: all cores.")
other_channel_option = click.option("--channel", help="Decode under this channel instead of the design's.")


class Output(NamedTuple):
    """A file to be written, or - for standard output; and whether it may replace another."""

    name: str
    force: bool

    def check(self) -> None:
        """Refuse an output that cannot be written, or that would replace a file unasked."""
        if self.name == "-":
            return
        path = as_path(self.name)
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {path.parent}")
        if path.is_file() and not self.force:
            raise ValueError(f"{path} exists; pass --force to replace it")

    def write(self, data: bytes) -> None:
        """Write it all, or raise."""
        self.check()  # again: the work may have taken minutes
        if self.name == "-":
            write_all(sys.stdout.buffer, data)
        else:
            write_atomically(self.name, data)


def output_name(text: str) -> str:
    """The type of an option that names an output. Standard output gets one name, so that the summary can avoid it."""
    if text.startswith("--"):  # click would take the next option for the missing name
        raise ValueError(f"it needs a name before {text}")
    return "-" if text == "/dev/stdout" else text


def read_message(name: str, room: int | None = None) -> bytes:
    """A file to be sent, by a code with `room` bytes. An archive stays packed, since it must arrive byte for byte."""
    data = read_bytes(name, MAX_MESSAGE_BITS // 8, unpack=False)
    if room is not None and len(data) > room:
        raise ValueError(
            f"{name} has {len(data)} bytes, and this code carries at most {room}; design one with --for {name}"
        )
    return data


def say(text: str) -> None:
    """Tell of progress or a fault, on standard error."""
    print(text, file=sys.stderr, flush=True)


def seed_of(given: str | None) -> int:
    """The seed of a simulation: the user's, or a random one."""
    return secrets.randbits(32) if given is None else as_seed(given, "--seed")


def evidence_facts(evidence: object) -> Summary:
    """How a new code was tested, for --json."""
    return {name: getattr(evidence, name) for name in ("method", "frames", "failures")}


class _Command(click.Command):
    """Its function gets only the options that were given, and returns an `Outcome`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """--vary takes all the words up to the next option, which click cannot do. So it is repeated for each."""
        if args.count("--vary") > 1:
            raise click.UsageError("--vary takes one parameter; give the others with -p")
        if "--vary" in args:
            start = args.index("--vary")
            words = list(takewhile(lambda word: not re.match("--|-[a-z]", word), args[start + 1 :]))
            args = [*args[:start], *(f"--vary={word}" for word in words or [""]), *args[start + 1 + len(words) :]]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> int:
        """Run it, give its summary, and return the exit code."""
        given = ctx.params = {name: value for name, value in ctx.params.items() if value is not None}
        as_json = given.pop("json")
        stream = sys.stderr if given.get("output") == "-" else sys.stdout
        try:
            piped = [name for name in _INPUTS if given.get(name) in _STANDARD_INPUT]
            if len(piped) > 1:
                raise ValueError(f"only one of the {' and the '.join(piped)} can come from standard input")
            if "output" in given:
                given["output"] = Output(given["output"], given.pop("force"))
                given["output"].check()
            line, facts = super().invoke(ctx)
            status = 0 if facts.get("ok", True) else FAILED
        except BrokenPipeError:  # the reader has gone, which needs no message
            raise
        except (ValueError, OSError, MemoryError) as error:
            line = str(error) or "out of memory"
            if isinstance(error, OSError) and error.filename:
                line = f"{error.filename}: {error.strerror}"
            status, facts = REFUSED, {"ok": False, "error": line}
        if status:
            say(f"repeatlab: {line}")
        if as_json or not status:
            print(json.dumps({"ok": True} | facts) if as_json else line, file=stream, flush=True)
        return status


def command(group: click.Group, example: str, writes: str = "") -> Callable[[Callable[..., Outcome]], click.Command]:
    """Add a function to the group, with --json. If it `writes` something, it also gets an `Output`."""

    def add(function: Callable[..., Outcome]) -> click.Command:
        made = group.command(cls=_Command, epilog=f"\b\nExample:\nrepeatlab {example}")(function)
        if writes:
            about = f"{writes}, or - for standard output."
            made.params += [
                click.Option(["-o", "--output"], required=True, type=output_name, metavar="FILE", help=about),
                click.Option(["--force"], is_flag=True, help="Replace the output file if it exists."),
            ]
        made.params.append(click.Option(["--json"], is_flag=True, help="Give the summary as JSON."))
        return made

    return add
