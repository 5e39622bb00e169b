"""The commands for bits, capacity and notebooks: a function for each, and then their arguments."""

import sys
from typing import Any

import repeatlab as rl
from repeatlab._util.display import outward
from repeatlab._util.files import as_path, name_of, shipped
from repeatlab.lab.project import PROFILES, copy_missing

from .common import (
    CODE,
    INPUT,
    SEED_HELP,
    Arguments,
    Outcome,
    add_command,
    check_output,
    read_message,
    say,
    seed_of,
    write,
)

_CHANNEL = (
    "such as deletion:0.1, poisson:1, sticky:0.2, geometric:0.3, repeat:0.1,0.7,0.2, ids:0.01,0.01,0.01, or a file: "
    "a table, or alignments (CIGAR, SAM, BAM, PAF); - is standard input"
)
_BIT_FILE = "a .bits (text) or .npy file"
_SPARE = 8  # decode reads a file that could hold this many transmissions
_SLOW_CODE = 10**6  # channel bits beyond which decoding takes so long that even a log is told of its start
_BOUND_DIGITS = 5  # significant digits of a bound in a summary; --json has them all


def _channel(spec: str) -> Any:
    """The channel. If it came from a file, say what was read there."""
    from repeatlab.measured.forms import names_file

    channel: Any = rl.channel(spec)
    if names_file(spec):
        facts = f"{channel}, on average {channel.fitted}" if hasattr(channel, "reads") else f"{channel!s:.300}"
        for kind, count in getattr(channel, "skipped", {}).items():
            facts += f"; {count} {kind} left out"
        say(f"read {name_of(spec)} as {facts}")
    return channel


def _design(args: Arguments) -> Outcome:
    from repeatlab.codes.codefile import dumps

    bits = args.message_bits
    if bits is args.file is args.length is None:
        raise ValueError("one of the arguments --for --message-bits --length is required")
    if args.file is not None:
        bits = max(1, 8 * len(read_message(args.file)))  # even an empty file needs a code
    target = {} if args.failure is None else {"failure": args.failure}
    code = rl.design(
        _channel(args.channel),
        bits,
        seed=args.seed,
        length=args.length,
        inner=args.inner,
        outer=args.outer,
        seconds=args.seconds,
        hash_bits=args.hash_bits,
        **target,
    )
    write(args, dumps(code.channel, code.parts, code.evidence))
    line = (
        f"{code.channel}: {code.message_bits} message bits in {code.length} channel bits, rate {code.rate:.4f}, "
        f"failure {code.failure:g} ({code.evidence})"
    )
    if "hash" in code.summary():
        line += f"; hash: {code.summary()['hash']}"
    evidence = {name: getattr(code.evidence, name) for name in ("method", "frames", "failures")}
    return line, code.summary() | evidence


def _encode(args: Arguments) -> Outcome:
    from .bitfiles import format_bits

    code = rl.load_code(args.code)
    data = read_message(args.input, room=code.message_bits // 8)
    write(args, format_bits(code.encode_bytes(data), args.output))
    return f"encoded {len(data)} bytes as {code.length} bits", {"bytes": len(data), "bits": code.length}


def _transmit(args: Arguments) -> Outcome:
    from .bitfiles import format_bits, read_bits

    seed = seed_of(args)
    channel = _channel(args.channel)
    sent = read_bits(args.input)
    received = channel.transmit(sent, seed)
    write(args, format_bits(received, args.output))
    line = f"{channel}, seed {seed}: {len(sent)} bits sent, {len(received)} received"
    return line, {"channel": channel.text, "seed": seed, "sent": len(sent), "received": len(received)}


def _decode(args: Arguments) -> Outcome:
    from .bitfiles import read_bits

    code = rl.load_code(args.code)
    channel = None if args.channel is None else _channel(args.channel)
    growth = max((channel or code.channel).mean, 1)
    received = read_bits(args.input, round(_SPARE * code.length * growth))
    if code.length > _SLOW_CODE or sys.stderr.isatty():
        say(f"decoding {len(received)} bits ...")
    result = code.decode(received, args.threads, channel=channel)
    data = result.data
    if data is None:
        return result.report, result.summary()
    write(args, data)
    caveat = f"; hash: {code.summary()['hash']}" if "hash" in code.summary() else ""
    return f"{len(data)} bytes {result.report}{caveat}", result.summary() | {"bytes": len(data)}


def _fit(args: Arguments) -> Outcome:
    from repeatlab.measured.fitting.fit import MAX_BITS

    from .bitfiles import read_pairs

    sent, received = read_pairs(args.sent, args.received, args.lines, MAX_BITS)
    fit = rl.fit_channel(sent, received, args.family, args.seed)
    facts = {"channel": fit.channel.text, "parameters": fit.parameters, "intervals": fit.intervals}
    lines = [f"{name}: {value}" for name, value in fit.summary().items()]
    return "\n".join(lines), facts | {"fits": fit.fits, "reason": fit.reason}


def _between(lower: float, upper: float, lower_note: str = "", upper_note: str = "") -> str:
    """Two bounds in words, rounded outward."""
    lower = outward(lower, up=False, digits=_BOUND_DIGITS)
    upper = outward(upper, up=True, digits=_BOUND_DIGITS)
    return f"at least {lower:g}{lower_note} and at most {upper:g}{upper_note}"


def _capacity(args: Arguments) -> Outcome:
    channel = _channel(args.channel)
    path = args.certificate
    if path == "-":
        raise ValueError("--certificate must name a file, since it is saved again as the search goes on")
    if path:
        check_output(path, args.force or args.resume)
    say(f"bounding the capacity of {channel} ...")
    bounds = rl.capacity_bounds(channel, seconds=args.seconds, certificate=path, resume=args.resume)
    bracket = _between(bounds.lower, bounds.upper, f" ({bounds.lower_method})", f" ({bounds.upper_method})")
    line = f"{channel}: capacity is {bracket}"
    facts = bounds.summary()
    proof = bounds.certificate
    if path and proof:
        line += f"; {path} proves {_between(proof.lower, proof.upper)}"
        facts = facts | {"certificate": {"path": path, "lower": proof.lower, "upper": proof.upper}}
    return line, facts


def _verify(args: Arguments) -> Outcome:
    claims = [rl.load_certificate(path) for path in args.certificates]  # a bad file is named before any slow check
    lines = []
    results = []
    for path, claim in zip(args.certificates, claims, strict=True):
        say(f"checking {path} ...")
        lower, upper = claim.recompute()
        holds = claim.lower <= lower and upper <= claim.upper
        verdict = "proven" if holds else f"NOT proven: the proof gives only {_between(lower, upper)}"
        lines.append(f"{claim.channel}: capacity is {_between(claim.lower, claim.upper)}: {verdict}")
        figures = {"lower": claim.lower, "upper": claim.upper, "claim": claim.summary()["claim"]}
        results.append({"ok": holds, "path": path, "channel": claim.channel.text} | figures)
    if len(results) == 1:
        return lines[0], results[0]
    return "\n".join(lines), {"ok": all(result["ok"] for result in results), "certificates": results}


def _reproduce(args: Arguments) -> Outcome:
    from repeatlab.lab.reproduce import reproduce

    parameters = dict(args.parameter)
    if any(parameters[name] != value for name, value in args.parameter):
        raise ValueError("a parameter is given twice, with different values")
    record = reproduce(args.notebooks, args.out, args.profile, parameters, args.scheduler, args.fresh, say)
    if record["failed"]:
        failures = "; ".join(f"{name} failed with {why}" for name, why in record["failed"].items())
        return f"{failures} (see {args.out / 'unfinished'})", {"ok": False} | record
    seconds = record["seconds"].values()
    line = f"ran {len(seconds)} notebook(s) in {sum(seconds):.0f} s; figures are in {args.out / 'figures'}"
    return line, {"ok": True} | record


def _init(args: Arguments) -> Outcome:
    counts = [copy_missing(shipped(name), args.folder / name) for name in ("notebooks", "data", "docs")]
    copied = sum(new for new, _ in counts)
    kept = sum(present for _, present in counts)
    return f"copied {copied} files to {args.folder}, and left {kept} that were there", {"copied": copied, "kept": kept}


def _add_code_commands(commands: Any) -> None:
    """Add design, encode, transmit and decode."""
    example = "deletion:0.1 --for photo.jpg -o code.json"
    design = add_command(
        commands, _design, "design a code for a channel", example, {"channel": _CHANNEL}, output="the code file"
    )
    size = design.add_mutually_exclusive_group()
    size.add_argument("--for", dest="file", metavar="FILE", help="make room for this file")
    size.add_argument("--message-bits", metavar="N", help="make room for N bits")
    design.add_argument("--length", metavar="N", help="use N channel bits; alone, carry as much as fits")
    design.add_argument("--hash-bits", metavar="N", help="default: 35 or 64; with fewer, a wrong file can pass as good")
    design.add_argument("--failure", help="the failure probability to allow (default: 0.001)")
    design.add_argument("--seed", default=0)
    design.add_argument("--seconds", help="work for testing the code; more of it turns 'extrapolated' into 'tested'")
    design.add_argument("--inner", default="auto", help="auto (default), polar or codebook")
    design.add_argument("--outer", default="auto", help="auto (default), none, reed-solomon or spanning")

    example = "code.json photo.jpg -o sent.bits"
    add_command(commands, _encode, "turn a file into channel bits", example, CODE | INPUT, output=_BIT_FILE)

    about = "send bits through a channel"
    example = "deletion:0.1 sent.bits -o received.bits --seed 1"
    transmit = add_command(commands, _transmit, about, example, {"channel": _CHANNEL} | INPUT, output=_BIT_FILE)
    transmit.add_argument("--seed", help=SEED_HELP)

    about = "recover a file from received bits"
    example = "code.json received.bits -o copy.jpg"
    decode = add_command(commands, _decode, about, example, CODE | INPUT, output="the recovered file")
    decode.add_argument("--threads", help="default: all cores")
    decode.add_argument("--channel", help="decode under this channel instead of the design's")


def _add_channel_commands(commands: Any) -> None:
    """Add fit, capacity and verify."""
    example = "sent.bits received.bits --family ids"
    fit = add_command(commands, _fit, "fit a channel to sent and received bits", example, {})
    for side in ("sent", "received"):
        fit.add_argument(side, help=f"a bit file with the {side} string, or with one on each line")
    fit.add_argument("--family", default="ids", help="ids (default), deletion, repeat, poisson, sticky or geometric")
    fit.add_argument("--lines", choices=("pairs", "wrapped"), help="what several lines are, where that is not clear")
    fit.add_argument("--seed", default=0)

    capacity = add_command(commands, _capacity, "bracket a channel's capacity", "poisson:1", {"channel": _CHANNEL})
    capacity.add_argument("--seconds", default=20, help="about the most time to spend (default: 20)")
    capacity.add_argument("--certificate", metavar="FILE", help="save a proof of the window bounds, for 'verify'")
    capacity.add_argument("--resume", action="store_true", help="go on from the certificate that is in that file")
    capacity.add_argument("--force", action="store_true", help="replace that file if it exists")

    verify = add_command(commands, _verify, "recompute the bounds that certificates claim", "c.json", {})
    verify.add_argument("certificates", nargs="+", metavar="CERTIFICATE")


def _add_notebook_commands(commands: Any) -> None:
    """Add reproduce and init."""
    example = "06_codec --out out -p channel deletion:0.2"
    rerun = add_command(commands, _reproduce, "run the notebooks and redraw their figures", example, {})
    rerun.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="names or paths (default: all)")
    rerun.add_argument("--out", required=True, type=as_path, metavar="DIR")
    rerun.add_argument("--profile", default="quick", choices=PROFILES)
    rerun.add_argument("-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"))
    rerun.add_argument("--scheduler", metavar="ADDRESS", help="run sweeps on this Dask scheduler")
    rerun.add_argument(
        "--fresh", action="store_true", help="set DIR's stored counts and codes aside, and recompute them"
    )

    init = add_command(commands, _init, "copy out the notebooks, data and manual, overwriting nothing", "my-study", {})
    init.add_argument("folder", type=as_path, metavar="DIR")


def add_commands(commands: Any) -> None:
    """Add them all."""
    _add_code_commands(commands)
    _add_channel_commands(commands)
    _add_notebook_commands(commands)
