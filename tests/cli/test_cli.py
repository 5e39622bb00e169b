"""The commands: what they write, what they say, and their exit codes."""

import json
import signal
import subprocess
import sys

import pytest
from helpers import FIXTURES, ROOT, made_up_reads

from repeatlab.cli import run

CODE = str(FIXTURES / "one_word.json")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("content", "bits"), [(b"", "bits"), (b"\x89PNG\r\n\x80\0\0", "npy")])
def test_a_file_round_trips(content, bits, tmp_path, capsys):
    (tmp_path / "photo").write_bytes(content)
    for line in (
        "design deletion:0.02 --for photo -o code.json --failure 0.1",
        f"encode code.json photo -o sent.{bits}",
        f"transmit deletion:0.02 sent.{bits} -o received.{bits} --seed 1",
        f"decode code.json received.{bits} -o copy --json",
    ):
        assert run(line.split()) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (tmp_path / "copy").read_bytes() == content
    assert len(lines) == 4
    assert json.loads(lines[-1])["bytes"] == len(content)


@pytest.mark.slow
def test_pipes_carry_only_data():
    data = b"through pipes"
    for step in (["encode", CODE], ["transmit", "--seed", "3", "deletion:0.1"], ["decode", CODE]):
        data = subprocess.run(
            [sys.executable, "-m", "repeatlab", *step, "-", "-o", "-"], input=data, capture_output=True, check=True
        ).stdout
    assert data == b"through pipes"


def test_a_failed_decode_says_why_and_leaves_nothing(tmp_path, capsys):
    (tmp_path / "junk.bits").write_text("0110" * 50)
    (tmp_path / "old").write_text("kept")
    assert run(["decode", CODE, "junk.bits", "-o", "new"]) == 1
    assert run(["decode", CODE, "junk.bits", "-o", "old", "--force"]) == 1
    assert "not decoded" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["junk.bits", "old"]
    assert (tmp_path / "old").read_text() == "kept"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("encode CODE big -o old", "--force"),
        ("encode CODE big -o new", "at most 25"),
        ("encode CODE nowhere -o new", "nowhere: No such"),
        ("encode big big -o new", "not a usable code"),
        ("encode CODE big -o no/such", "no folder"),
        ("decode CODE big -o new", "line 1: found 'x' as character 1"),
        ("capacity deletion:7", "between 0 and 1"),
        ("capacity lost.csv", "lost.csv: No such"),
        ("design deletion:0.1 -o new", "--for --message-bits --length is required"),
        ("design deletion:0.1 --for big --message-bits 9 -o new", "not both"),
        ("dna design ids:0,0,0 -o new", "either --for or --message-bytes"),
        ("dna fit - - -o new", "only one"),
        ("decode - - -o new", "only one"),
        ("design deletion:0.1 --message-bits 1e12 -o new", "message_bits must be at most"),
        ("reproduce 01 --out new -p channel delition:0.1", "not understood"),
        ("reproduce 01 --out new -p seed 1 -p seed 2", "twice"),
        ("reproduce 99 --out new", "must name one notebook"),
        ("reproduce --out new -p trails 10", "unknown parameter trails; the parameters are"),
    ],
)
def test_user_errors_are_one_line(line, cause, tmp_path, capsys):
    (tmp_path / "big").write_text("x" * 100)
    (tmp_path / "old").write_text("kept")
    assert run([CODE if word == "CODE" else word for word in line.split()]) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert error.count("\n") == 1
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "Commands:"),
        ("sing", "No such command"),
        ("encode a b", "--output"),
        ("encode a b -o --force", "needs a name before --force"),
        ("reproduce --out --fresh", "needs a name before --fresh"),
        ("dna fit a b c -o new", "one file of strands"),
    ],
)
def test_a_wrong_command_line_gets_its_usage(line, cause, tmp_path, capsys):
    assert run(line.split()) == 2
    error = capsys.readouterr().err
    assert "Usage: repeatlab" in error and cause in error
    assert not list(tmp_path.iterdir())


def test_an_interrupt_has_the_exit_code_of_a_shell(monkeypatch, capsys):
    monkeypatch.setattr("repeatlab.load_code", lambda _: signal.default_int_handler(signal.SIGINT, None))
    assert run(["encode", CODE, CODE, "-o", "new"]) == 130
    assert capsys.readouterr().err == "repeatlab: interrupted\n"


def test_capacity_of_a_csv_file(capsys):
    assert run(["capacity", str(ROOT / "data/examples/my_channel.csv"), "--seconds", "0.2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["channel"] == "repeat:0.08,0.8,0.1,0.02"
    assert 0.3 < found["lower"] < found["upper"] < 0.92


@pytest.mark.parametrize(
    "command",
    [
        *("", "design", "encode", "transmit", "decode", "fit", "capacity", "verify", "reproduce", "init", "dna"),
        *(f"dna {name}" for name in ("reconstruct", "fit", "design", "encode", "transmit", "decode")),
    ],
)
def test_help_has_an_example(command, capsys):
    assert run([*command.split(), "--help"]) == 0
    assert f"\n  repeatlab {command}" in capsys.readouterr().out


def test_init_overwrites_nothing(tmp_path):
    mine = tmp_path / "notebooks/01_channels.ipynb"
    mine.parent.mkdir()
    mine.write_text("mine")
    assert run(["init", "."]) == 0
    assert mine.read_text() == "mine"
    assert (tmp_path / "notebooks/00_start.ipynb").exists()
    assert (tmp_path / "data/published/capacity.csv").exists()


def shell(line):
    command = f'set -o pipefail; repeatlab() {{ {sys.executable} -m repeatlab "$@"; }}; {line}'
    return subprocess.run(["bash", "-c", command], capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "status", "error"),
    [
        ("ulimit -f 100; PYTHONUNBUFFERED=1 repeatlab transmit deletion:0.1 long.bits -o - > cut", 2, "too large"),
        ("repeatlab transmit deletion:0.1 long.bits -o z > /dev/full", 2, "No space"),
        ("repeatlab transmit deletion:0.1 long.bits -o z | true", 141, ""),
        ("repeatlab transmit deletion:0 long.bits -o >(cmp long.bits - >&2); wait $!", 0, ""),
    ],
)
def test_output_is_whole_or_the_exit_code_says_so(line, status, error, tmp_path):
    (tmp_path / "long.bits").write_text("01" * 10**5 + "\n")
    done = shell(line)
    assert done.returncode == status, done.stderr
    assert error in done.stderr, done.stderr
    assert done.stderr.count("\n") == bool(error), done.stderr


@pytest.mark.slow
def test_from_measured_errors_to_a_code(tmp_path, capsys, rng):
    (tmp_path / "reads.cigar").write_text("\n".join(made_up_reads(30, rng)))
    (tmp_path / "photo").write_bytes(rng.bytes(40))
    for line in (
        "design reads.cigar --for photo -o code.json --failure 0.1",
        "encode code.json photo -o sent.bits",
        "transmit reads.cigar sent.bits -o received.bits --seed 1",
        "decode code.json received.bits -o copy",
        "transmit ids:0,0.02,0 sent.bits -o other.bits --seed 1",
        "decode code.json other.bits -o second --channel deletion:0.02",
        "fit sent.bits other.bits --family deletion --json",
    ):
        assert run(line.split()) == 0, line
    fit = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "second").read_bytes() == (tmp_path / "photo").read_bytes()
    assert fit["fits"]
    assert fit["intervals"]["deletion"][0] < 0.02 < fit["intervals"]["deletion"][1]
    assert run(["capacity", "reads.cigar"]) == 2
    assert "fitted" in capsys.readouterr().err


def test_fit_reads_a_pair_from_each_line(tmp_path, capsys):
    (tmp_path / "sent").write_text("0011\n01\n1110\n")
    (tmp_path / "got").write_text("011\n\n1110\n")
    assert run(["fit", "sent", "got", "--family", "deletion", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"] == {"deletion": 0.3}
    (tmp_path / "got").write_text("011\n")
    assert run(["fit", "sent", "got"]) == 2
    assert "holds 3 string(s)" in capsys.readouterr().err
