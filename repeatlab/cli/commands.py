"""The commands for bits, capacity and notebooks. A function's docstring is its help."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import repeatlab as rl
from repeatlab._util.display import outward
from repeatlab._util.files import as_path, name_of, shipped, suffix
from repeatlab.lab.project import PROFILES, copy_missing

from . import common
from .common import Outcome, Output, command, output_name, read_message, say

_TOUR = """A CHANNEL is deletion:0.1, poisson:1, sticky:0.2, geometric:0.3, repeat:0.1,0.7,0.2, ids:0.01,0.01,0.01 or
the like; or a file with a table or with alignments (CIGAR, SAM, BAM, PAF). As a file, - is standard input or output.

\b
Examples:
repeatlab design deletion:0.1 --for photo.jpg -o code.json
repeatlab encode code.json photo.jpg -o sent.bits
repeatlab transmit deletion:0.1 sent.bits -o received.bits --seed 1
repeatlab decode code.json received.bits -o copy.jpg
repeatlab capacity poisson:1
repeatlab dna --help"""
_BIT_FILE = "A .bits (text) or .npy file"
_SPARE = 8  # decode reads a file that could hold this many transmissions
_SLOW_CODE = 10**6  # channel bits beyond which decoding takes so long that even a log is told of its start
_BOUND_DIGITS = 5  # significant digits of a bound in a summary; --json has them all


@click.group(help=rl.__doc__, epilog=_TOUR, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(rl.__version__, message="repeatlab %(version)s")
def program() -> None:
    """The group of all commands."""


def _channel(spec: str) -> "rl.Channel":
    """The channel. If it came from a file, say what was read there."""
    from repeatlab.measured.forms import names_file
    from repeatlab.measured.recorded import RecordedChannel

    channel = rl.channel(spec)
    if names_file(spec):
        facts = f"{channel.text:.300}"
        if isinstance(channel, RecordedChannel):
            left_out = "".join(f"; {count} {kind} left out" for kind, count in channel.skipped.items())
            facts += f", on average {channel.fitted}{left_out}"
        say(f"read {name_of(spec)} as {facts}")
    return channel


def _hash_note(code: "rl.Code") -> str:
    """The caveat of a code with a short hash."""
    return f"; hash: {code.summary()['hash']}" if "hash" in code.summary() else ""


@command(program, "design deletion:0.1 --for photo.jpg -o code.json", writes="The code file")
@click.argument("channel")
@common.for_option
@click.option("--message-bits", metavar="N", help="Make room for N bits.")
@click.option("--length", metavar="N", help="Use N channel bits; alone, carry as much as fits.")
@click.option("--hash-bits", metavar="N", help="Default: 35 or 64. With fewer, a wrong file can pass as good.")
@common.failure_option
@common.seed_option
@common.seconds_option
@click.option("--inner", help="auto (default), polar or codebook.")
@click.option("--outer", help="auto (default), none, reed-solomon, expander (the paper's) or spanning.")
@click.option("--word-length", metavar="M", help="Send words of M bits between buffers, as the paper does.")
def design(channel: str, output: Output, file: str | None = None, **options: Any) -> Outcome:
    """Design a code for a channel. It may be such as ids:0.01,0.01,0.01, or a file."""
    from repeatlab.codes.codefile import dumps

    if file is not None:
        if "message_bits" in options:
            raise ValueError("give --for or --message-bits, and not both")
        options["message_bits"] = max(1, 8 * len(read_message(file)))  # even an empty file needs a code
    if "message_bits" not in options and "length" not in options:
        raise ValueError("one of the arguments --for --message-bits --length is required")
    code = rl.design(_channel(channel), **options)
    output.write(dumps(code.channel, code.parts, code.evidence))
    line = (
        f"{code.channel}: {code.message_bits} message bits in {code.length} channel bits, rate {code.rate:.4f}, "
        f"failure {code.failure:g} ({code.evidence})"
    )
    if "m" in (facts := code.summary()):
        line += f"; {code.words} words, m = {facts['m']}, eta = {facts['eta']:.3g}, delta = {facts['delta']:.3g}"
        line += f", {facts['proven edits']} edit(s) of letters proven to be corrected"
    return line + _hash_note(code), facts | common.evidence_facts(code.evidence)


@command(program, "encode code.json photo.jpg -o sent.bits", writes=_BIT_FILE)
@click.argument("code")
@click.argument("file")
def encode(code: str, file: str, output: Output) -> Outcome:
    """Turn a file into channel bits, with a code from 'design'."""
    from .bitfiles import format_bits

    loaded = rl.load_code(code)
    data = read_message(file, room=loaded.message_bits // 8)
    output.write(format_bits(loaded.encode_bytes(data), output.name))
    return f"encoded {len(data)} bytes as {loaded.length} bits", {"bytes": len(data), "bits": loaded.length}


@command(program, "transmit deletion:0.1 sent.bits -o received.bits --seed 1", writes=_BIT_FILE)
@click.argument("channel")
@click.argument("bits")
@common.random_seed_option
def transmit(channel: str, bits: str, output: Output, seed: str | None = None) -> Outcome:
    """Send a file of bits through a channel."""
    from .bitfiles import format_bits, read_bits

    rng = common.seed_of(seed)
    model = _channel(channel)
    sent = read_bits(bits)
    received = model.transmit(sent, rng)
    output.write(format_bits(received, output.name))
    line = f"{model}, seed {rng}: {len(sent)} bits sent, {len(received)} received"
    return line, {"channel": model.text, "seed": rng, "sent": len(sent), "received": len(received)}


@command(program, "decode code.json received.bits -o copy.jpg", writes="The recovered file")
@click.argument("code")
@click.argument("bits")
@common.threads_option
@common.other_channel_option
def decode(code: str, bits: str, output: Output, channel: str | None = None, **options: Any) -> Outcome:
    """Recover a file from received bits."""
    from .bitfiles import read_bits

    loaded = rl.load_code(code)
    other = None if channel is None else _channel(channel)
    growth = max((other or loaded.channel).mean, 1)
    received = read_bits(bits, round(_SPARE * loaded.length * growth))
    if loaded.length > _SLOW_CODE or sys.stderr.isatty():
        say(f"decoding {len(received)} bits ...")
    result = loaded.decode(received, channel=other, **options)
    data = result.data
    if data is None:
        return result.report, result.summary()
    output.write(data)
    return f"{len(data)} bytes {result.report}{_hash_note(loaded)}", result.summary() | {"bytes": len(data)}


@command(program, "fit sent.bits received.bits --family ids")
@click.argument("sent")
@click.argument("received")
@click.option("--family", help="ids (default), deletion, repeat, poisson, sticky or geometric.")
@click.option("--lines", type=click.Choice(["pairs", "wrapped"]), help="What several lines are, if that is not clear.")
@common.seed_option
def fit(sent: str, received: str, lines: str | None = None, **options: Any) -> Outcome:
    """Fit a channel to sent and received bits. A file holds one string, or one on each line."""
    from repeatlab.measured.fitting.fit import MAX_BITS

    from .bitfiles import read_pairs

    found = rl.fit_channel(*read_pairs(sent, received, lines, MAX_BITS), **options)
    text = "\n".join(f"{name}: {value}" for name, value in found.summary().items())
    facts = {name: getattr(found, name) for name in ("parameters", "intervals", "fits", "reason")}
    return text, {"channel": found.channel.text, **facts}


def _between(lower: float, upper: float, lower_note: str = "", upper_note: str = "") -> str:
    """Two bounds in words, rounded outward."""
    lower = outward(lower, up=False, digits=_BOUND_DIGITS)
    upper = outward(upper, up=True, digits=_BOUND_DIGITS)
    return f"at least {lower:g}{lower_note} and at most {upper:g}{upper_note}"


@command(program, "capacity poisson:1")
@click.argument("channel")
@click.option("--seconds", metavar="S", help="About the most time to spend. Default: 20, or none if it only deletes.")
@click.option("--certificate", "path", type=output_name, metavar="FILE", help="Save a proof of the window bounds.")
@click.option("--resume", is_flag=True, help="Go on from the certificate that is in that file.")
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
def capacity(channel: str, resume: bool, force: bool, path: str | None = None, **options: Any) -> Outcome:
    """Bracket a channel's capacity."""
    model = _channel(channel)
    if path == "-":
        raise ValueError("--certificate must name a file, since it is saved again as the search goes on")
    if path:
        Output(path, force or resume).check()
    say(f"bounding the capacity of {model} ...")
    bounds = rl.capacity_bounds(model, certificate=path, resume=resume, **options)
    bracket = _between(bounds.lower, bounds.upper, f" ({bounds.lower_method})", f" ({bounds.upper_method})")
    line = f"{model}: capacity is {bracket}"
    facts = bounds.summary() | {"channel": model.text}
    proof = bounds.certificate
    if path and proof:
        line += f"; {path} proves {_between(proof.lower, proof.upper)}"
        facts = facts | {"certificate": {"path": path, "lower": proof.lower, "upper": proof.upper}}
    return line, facts


def _verify_certificate(path: str, claim: Any) -> Outcome:
    lower, upper = claim.recompute()
    holds = claim.lower <= lower and upper <= claim.upper
    verdict = "proven" if holds else f"NOT proven: the proof gives only {_between(lower, upper)}"
    figures = {"lower": claim.lower, "upper": claim.upper, "claim": claim.summary()["claim"]}
    line = f"{claim.channel}: capacity is {_between(claim.lower, claim.upper)}: {verdict}"
    return line, {"ok": holds, "path": path, "channel": claim.channel.text} | figures


def _verify_grid(path: str, points: list[Any]) -> Outcome:
    false = [f"the {point.side} bound at {point.deletion}" for point in points if not point.holds(as_path(path).parent)]
    verdict = "NOT proven: " + ", ".join(false) if false else "proven"
    return f"{path}: {len(points)} bounds on deletion channels: {verdict}", {
        "ok": not false,
        "path": path,
        "false": false,
    }


@command(program, "verify c.json")
@click.argument("certificates", nargs=-1, required=True)
def verify(certificates: tuple[str, ...]) -> Outcome:
    """Recompute the bounds that certificates, or a grid of them, claim."""
    from repeatlab.capacity.proof.grid import read_grid

    # A bad file is named before any slow check.
    claims = [read_grid(path) if suffix(path) == ".csv" else rl.load_certificate(path) for path in certificates]
    lines = []
    results = []
    for path, claim in zip(certificates, claims, strict=True):
        say(f"checking {path} ...")
        line, facts = _verify_grid(path, claim) if isinstance(claim, list) else _verify_certificate(path, claim)
        lines.append(line)
        results.append(facts)
    if len(results) == 1:
        return lines[0], results[0]
    return "\n".join(lines), {"ok": all(result["ok"] for result in results), "certificates": results}


@command(program, "reproduce codec --out out -p channel deletion:0.2")
@click.argument("notebooks", nargs=-1)
@click.option("--out", required=True, type=output_name, metavar="DIR", help="The folder for the results.")
@click.option("--profile", default="quick", type=click.Choice(PROFILES), help="Default: quick.")
@click.option("-p", "--parameter", "pairs", nargs=2, multiple=True, metavar="NAME VALUE", help="Set a parameter.")
@click.option(
    "--vary", multiple=True, metavar="NAME VALUE...", help="Run for each value, and join the figures' tables."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run sweeps on this Dask scheduler.")
@click.option("--fresh", is_flag=True, help="Set DIR's stored counts and codes aside, and recompute them.")
def reproduce(
    notebooks: Sequence[str],
    out: str,
    profile: str,
    pairs: Sequence[tuple[str, str]],
    vary: Sequence[str],
    fresh: bool,
    scheduler: str | None = None,
) -> Outcome:
    """Run the notebooks and redraw their figures. Give names or paths, or none for all."""
    from repeatlab.lab.reproduce import reproduce as run_all
    from repeatlab.lab.vary import vary as run_each

    parameters = dict(pairs)
    if len(parameters) < len(set(pairs)):
        raise ValueError("a parameter is given twice, with different values")
    folder = as_path(out)
    if vary:
        record = run_each(list(notebooks), folder, profile, parameters, list(vary), scheduler, fresh, say)
        failures = "".join(f"; for {value:.80}, {why}" for value, why in record["failed"].items())
        line = f"{len(record['runs'])} run(s) finished, and their tables are joined in {folder / 'tables'}{failures}"
        return line, {"ok": not failures, **record}
    record = run_all(list(notebooks), folder, profile, parameters, scheduler, fresh, say)
    if record["failed"]:
        failures = "; ".join(f"{name} failed with {why}" for name, why in record["failed"].items())
        return f"{failures} (see {folder / 'unfinished'})", {"ok": False, **record}
    seconds = record["seconds"].values()
    return f"ran {len(seconds)} notebook(s) in {sum(seconds):.0f} s; figures are in {folder / 'figures'}", dict(record)


@command(program, "init my-study")
@click.argument("folder", type=as_path)
def init(folder: Path) -> Outcome:
    """Copy out the notebooks, data and manual, overwriting nothing."""
    counts = [copy_missing(shipped(name), folder / name) for name in ("notebooks", "data", "docs", "figures")]
    copied, kept = map(sum, zip(*counts, strict=True))
    return f"copied {copied} files to {folder}, and left {kept} that were there", {"copied": copied, "kept": kept}
