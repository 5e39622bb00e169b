"""The command line. Heavy modules are imported inside each command, so that --help is instant.

commands.py   a function for each command on bits, capacity and notebooks
dna.py        the same for `repeatlab dna`
common.py     what they share: options, the output, the summary and the exit code
bitfiles.py   files of bits
"""

import os
import signal
import sys
import warnings
from contextlib import suppress

import click

from .commands import program
from .common import REFUSED, say
from .dna import dna_group

_SIGNALLED = 128  # plus the signal's number, as in a shell
_BROKEN_PIPE = _SIGNALLED + 13  # SIGPIPE, which Windows does not define

program.add_command(dna_group)


def run(argv: list[str] | None = None) -> int:
    """Exit codes: 0 done; 1 a decode, proof or notebook failed; 2 bad input or a failed write; 128 + a signal."""
    try:  # not click's own `main`, which gives 1 for an interrupt or a closed pipe
        with program.make_context("repeatlab", sys.argv[1:] if argv is None else list(argv)) as context:
            return int(program.invoke(context))
    except click.exceptions.Exit as stop:  # --help or --version
        return stop.exit_code
    except click.UsageError as error:
        error.show()
        return REFUSED
    except BrokenPipeError:
        return _BROKEN_PIPE
    except OSError as error:
        say(f"repeatlab: cannot write the summary: {error.strerror}")
        return REFUSED
    except KeyboardInterrupt:
        say("repeatlab: interrupted")
        return _SIGNALLED + signal.SIGINT


def main() -> None:
    """The `repeatlab` command."""
    # An exception in place of sudden death, so that kernels and drafts are cleaned up.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_SIGNALLED + number))
    warnings.showwarning = lambda message, *_, **__: say(f"repeatlab: warning: {message}")
    with suppress(AttributeError, OSError):  # buffered, since an unbuffered stream lets a short write pass unnoticed
        sys.stdout = open(sys.stdout.fileno(), "w", errors="replace", closefd=False)  # noqa: SIM115
    status = run()
    try:
        sys.stdout.flush()
    except OSError:  # `run` met this first. What is left in the buffer must not fail again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = status or REFUSED
    sys.exit(status)
