"""What every notebook starts with: checked parameters, its folders, and its stored counts and codes."""

import functools
import hashlib
import inspect
import json
import os
import re
import textwrap
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import pandas as pd

import repeatlab  # for the designer and the bounds, which it loads only when they are used
from repeatlab._util.cache import remember
from repeatlab._util.cells import Columns, read_table
from repeatlab._util.checks import as_seed, choice, number, whole
from repeatlab._util.display import outward
from repeatlab._util.files import as_path, shipped, write_atomically
from repeatlab._util.progress import shell
from repeatlab.codes.code import Code, load_code
from repeatlab.core.channels import Channel, ChannelLike
from repeatlab.core.specs import KINDS, as_channel

from .curves import Channels, run_codes, run_curves
from .engine import Engine, NotStoredError
from .ledger import Task
from .parameters import check, refuse_unknown, suitable
from .project import FRESH, PROFILES, RECORD, SETTINGS, project_root
from .store import key_of
from .style import use_style
from .sweeps import Grid, run_sweep, task_name
from .trials import AnyCode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from repeatlab.capacity.proof.certificate import Certificate

T = TypeVar("T")
Arguments = dict[str, Any]  # of a call that a study passes on
_ENGINE_OPTIONS = inspect.signature(Engine).parameters
_NUMBERS: dict[str, Callable[[object, str], object]] = {  # options of `design`, so that 1e4 and 10000 name one file
    "message_bits": whole,
    "length": whole,
    "hash_bits": whole,
    "word_length": whole,
    "failure": number,
    "seconds": number,
    "seed": as_seed,
}
_CHANNEL_NAMES: set[str] = set()  # of the parameters so far. They are the user's text, which figures may show
_LONG_SPEC = 40  # characters; a channel of this many is named in files by its hash
_PUBLISHED: dict[str, Columns] = {  # the tables in data/published
    "capacity": {
        "channel": KINDS,
        "parameter": float,
        "kind": ("lower", "upper", "estimate", "claimed_lower", "claimed_upper"),
        "rate": float,
        "source": str,
        "read": ("direct", "cited"),
    },
    "deletion_records": {
        "quantity": ("ratio_below", "ratio_above", "half_below", "half_above", "widest_gap"),
        "value": float,
        "source": str,
        "preprint": ("yes", "no"),
        "read": ("direct", "repository", "cited"),
    },
    "fixed_deletions": {"sent": int, "kept": int, "capacity": float},
    "polar_prototype": dict.fromkeys(("steps", "length", "message_bits", "frames", "failed", "milliseconds"), int),
    "practical_codes": {
        "channel": KINDS,
        "parameter": float,
        "rate": float,
        "block_bits": int,
        "frames": int,
        "failed": int,
        "source": str,
    },
}


class Effort(NamedTuple):
    """A size for each profile, still to be chosen. See `Study.effort`."""

    tiny: object
    quick: object
    full: object


def _resolved(value: object, profile: str) -> Any:
    """The value with each `Effort` in it replaced by its size for the profile."""
    if isinstance(value, Effort):
        return getattr(value, profile)
    if type(value) is dict:
        return {key: _resolved(item, profile) for key, item in value.items()}
    if type(value) is list:
        return [_resolved(item, profile) for item in value]
    return value


def _label(channel: Channel) -> str:
    """The channel's part of a file name."""
    spec = channel.spec
    if isinstance(spec, str) and len(spec) < _LONG_SPEC:
        return re.sub("[:,]", "-", spec)
    return key_of({"channel": spec})


def _code_file(channel: Channel, options: dict[str, object]) -> str:
    """The name under which this design is stored. It leaves out the defaults, so each request has one."""
    parameters = inspect.signature(repeatlab.design).parameters
    words = []
    for name, value in sorted(options.items()):
        if name in _NUMBERS and value is not None:
            value = _NUMBERS[name](value, name)
        is_default = name in parameters and parameters[name].default == value
        is_default |= (name, value) == ("failure", 1e-3)  # which None stands for
        if not is_default and name != "progress":  # that changes no code
            words.append(f"{name}-{value}")
    return f"codes/{'_'.join([_label(channel), *words])}.json"


def _first_existing(folders: list[Path], name: str) -> Path | None:
    """The file of this name in the first folder that has one."""
    return next((folder / name for folder in folders if (folder / name).exists()), None)


def _is_live() -> bool:
    """Whether a person runs this notebook: a front end can answer `input()`, and a batch run cannot."""
    kernel = getattr(shell(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def _is_parameter(name: str, value: object) -> bool:
    """Whether a notebook's variable is data, and not code or IPython's history."""
    return not (name.startswith("_") or name in ("In", "Out") or callable(value) or inspect.ismodule(value))


def _cell_number() -> int:
    """The count of the notebook cell that is running; 0 outside a notebook."""
    return int(shell().execution_count) if shell() else 0


def _proven(path: Path, channel: Channel) -> "Certificate":
    """A stored certificate for this channel. It is verified once, unless it is one that `make verify` checks."""
    from repeatlab.capacity.proof.certificate import is_known_to_hold  # most studies never load the checker

    found = repeatlab.load_certificate(path)
    if found.channel.spec != channel.spec:
        raise ValueError(f"{path} is a certificate for {found.channel!s:.80}, and not for {channel!s:.80}")
    if is_known_to_hold(found):
        return found
    file_digest = hashlib.sha256(path.read_bytes()).hexdigest()
    holds = remember(["verified", file_digest], bool, found.verify)
    if not holds:
        raise ValueError(f"{path} does not prove the figures that it claims; see repeatlab verify")
    return found


def proven_bounds(rng: object, trials: int, channel: Channel, seconds: float) -> dict[str, float]:
    """`capacity_bounds` as a task, rounded outward so that a table shows true bounds."""
    found = repeatlab.capacity_bounds(channel, seconds=seconds)
    return {"lower": outward(found.lower, up=False), "upper": outward(found.upper, up=True)}


class Study:
    """A notebook's settings, and its stored results.

    It sets the plot style, and keeps counts, codes and figures under one folder, so that nothing slow runs twice.
    Results that come with repeatlab are used wherever they answer the same question.

    Parameters
    ----------
    name : str
        Figures are saved under its leading number, such as ``05``, or else under the whole name. A copy of the
        notebook saves them under the copy's name.
    variables : dict, optional
        A notebook's ``globals()``, from which the settings below and any other parameters are read.
    **settings
        ``profile`` ("tiny", "quick" or "full"), ``seed``, ``out`` (the folder), ``save`` (whether figures are
        written) and ``scheduler`` (a Dask address).

    Attributes
    ----------
    name : str
        As given.
    profile : str
        "tiny", "quick" or "full": which of three sizes `size`, `effort` and `count` choose.
    seed : int
        Of every sweep and design, unless the call gives its own.
    save : bool
        Whether `figure` writes files.
    scheduler : str or None
        The address of the Dask scheduler that runs the sweeps. With None they run on this machine.
    data : Path
        The folder of published figures, examples and stored results: the project's, or else the package's.
    out : Path
        The folder to which this study writes its counts, codes and figures.

    Examples
    --------
    >>> study = rl.Study("mine", profile="tiny", out="results")
    >>> def coins(rng, trials):
    ...     return {"heads": rng.integers(0, 2, trials).sum()}
    >>> study.sweep(coins, {}, trials=study.effort(10, 100, 10_000)).trials.tolist()
    [10]
    >>> Path("results/data/counts/coins.csv").exists()
    True
    """

    def __init__(self, name: str, variables: Mapping[str, Any] | None = None, **settings: Any) -> None:
        variables = variables or {}
        record = os.environ.get(RECORD)
        if not record and not _is_live():  # the runner has made this check itself
            refuse_unknown(variables.get("In", []))
        # A task that reads its study is keyed by these attributes, private ones too, so their names must stay.
        self.name = name
        self._given = {**SETTINGS, **variables, **settings}
        self.profile = self.parameters("profile")
        self.seed = self.parameters("seed")
        self.save = self.parameters("save")
        self.scheduler = self._given["scheduler"] or None
        root = project_root()
        self.data = root / "data" if root else shipped("data")
        default_out = (root or Path.cwd()) / "out"
        self.out = as_path(self._given["out"] or default_out, "out").resolve()
        self._stored: list[Path] = []  # the folders whose results may stand in for computing
        if not os.environ.get(FRESH):
            self._stored = list(dict.fromkeys([self.data, shipped("data")]))
        self._origins: set[str] = set()  # of the results that the next figure may show
        self._origins_cell = 0  # the number of the notebook cell that used them
        if record:
            used = {"profile": self.profile, "seed": self.seed, "out": str(self.out), "scheduler": self.scheduler or ""}
            write_atomically(record, json.dumps(used).encode())
        use_style()
        pd.set_option("display.precision", 6, "display.max_colwidth", 70)

    def __getstate__(self) -> dict[str, object]:
        """What a task takes along to a worker: the settings and parameters, without the rest of the notebook."""
        given = {name: value for name, value in self._given.items() if _is_parameter(name, value)}
        return vars(self) | {"_given": given, "_origins": set(), "_origins_cell": 0}

    def __repr__(self) -> str:
        origin = " (set by `repeatlab reproduce`, whatever the first cell says)" if os.environ.get(RECORD) else ""
        return f"{self.name}: profile {self.profile}{origin}, seed {self.seed}"

    def parameters(self, *names: str) -> Any:
        """Return the named parameters, checked, and converted from the text that papermill may have delivered.

        One name gives its value, and several give a list.
        """
        missing = [name for name in names if name not in self._given]
        if missing:
            raise ValueError(f"the study has no parameter {', '.join(missing)}")
        values = [check(name, self._given[name]) for name in names]
        _CHANNEL_NAMES.update(value.name for value in values if isinstance(value, Channel))
        return values if len(names) > 1 else values[0]

    def repeat_channel(self, name: str = "channel") -> Channel:
        """Return a parameter that must be a repeat channel."""
        return suitable(self.parameters(name), "repeat")

    def biased_channel(self, name: str = "channel") -> Channel:
        """Return a parameter that must be a biased Dobrushin channel (Definition 4.2), as every repeat channel is."""
        return suitable(self.parameters(name), "biased")

    def size(self, tiny: T, quick: T, full: T) -> T:
        """Return the value for this study's profile."""
        return (tiny, quick, full)[PROFILES.index(self.profile)]

    def effort(self, tiny: object, quick: object, full: object) -> Effort:
        """Give a size for each profile, anywhere in the arguments of `sweep`, `code` or `measure`.

        The quick profile takes the full size whenever that result is already stored, since it then costs nothing.
        """
        return Effort(tiny, quick, full)

    def count(self, value: object, name: str, tiny: int, quick: int, full: int) -> int:
        """Return a whole-number parameter, where None leaves it to the profile."""
        if value is None:
            value = self.size(tiny, quick, full)
        return whole(value, name, 1)

    def published(self, name: str) -> pd.DataFrame:
        """Read a table of data/published, such as "capacity". The README there describes each."""
        columns = _PUBLISHED[choice(name, "name", tuple(_PUBLISHED))]
        return pd.DataFrame(read_table(self.data / f"published/{name}.csv", columns))

    def _note(self, origin: str) -> None:
        """Record where a result came from. Those of earlier cells are forgotten: a figure shows the latest."""
        if self._origins_cell != _cell_number():
            self._origins.clear()
            self._origins_cell = _cell_number()
        self._origins.add(origin)

    def _choose(self, arguments: Arguments, fetch: Callable[[Arguments], bool]) -> Arguments:
        """The arguments at the largest size that is stored, or else at the profile's.

        `fetch` says whether all the results for some arguments come with the project.
        """
        profiles = ["full", "quick"] if self.profile == "quick" else [self.profile]
        for profile in profiles:
            chosen: Arguments = _resolved(arguments, profile)
            if fetch(chosen):
                self._note("stored")
                return chosen
        self._note("computed")
        return chosen

    def _counted(self, name: str, run: Callable[..., pd.DataFrame], arguments: dict[str, object]) -> pd.DataFrame:
        """`run(engine, ...)`, with its counts in the file of this name. The arguments include the engine's options."""
        file = f"counts/{name}.csv"
        shipped_files = [folder / file for folder in self._stored]
        defaults = {"seed": self.seed, "store": self.out / "data" / file, "scheduler": self.scheduler}
        listed = {key: list(value) if isinstance(value, Iterator) else value for key, value in arguments.items()}

        def attempt(chosen: Arguments, computes: bool) -> pd.DataFrame:
            options = {key: value for key, value in chosen.items() if key in _ENGINE_OPTIONS}
            others = {key: value for key, value in chosen.items() if key not in options}
            return run(Engine(shipped_files, computes, **options), **others)

        def is_shipped(chosen: Arguments) -> bool:
            with suppress(NotStoredError):
                attempt(chosen, computes=False)
                return True
            return False

        return attempt(self._choose(defaults | listed, is_shipped), computes=True)

    def sweep(self, task: Task, grid: Grid | Effort, trials: int | Effort = 1, **options: object) -> pd.DataFrame:
        """Run `repeatlab.sweep`, keeping its counts in a file named after the task."""
        name = re.sub("[<>]", "", task_name(task))  # Windows has no file <lambda>.csv
        return self._counted(name, run_sweep, {"task": task, "grid": grid, "trials": trials} | options)

    def bounds(self, channels: list[ChannelLike], seconds: float | Effort = 20) -> pd.DataFrame:
        """Tabulate proven bounds on capacity: from a stored certificate, or else from `repeatlab.capacity_bounds`."""
        rows = []
        for channel in map(as_channel, channels):
            path = _first_existing(self._stored, f"certificates/{_label(channel)}.json")
            if path:
                found: Any = _proven(path, channel)
                self._note("stored")
            else:
                found = self.sweep(proven_bounds, [{"channel": channel, "seconds": seconds}]).iloc[0]
            rows.append((str(channel), found.lower, found.upper))
        return pd.DataFrame(rows, columns=["channel", "lower", "upper"])

    def code(self, channel: ChannelLike, **options: object) -> Code:
        """Run `repeatlab.design`, unless that code is already saved under data/codes."""
        channel = as_channel(channel)
        if self.seed:
            options = {"seed": self.seed} | options
        for_profile = _resolved(options, self.profile)
        if not isinstance(for_profile.get("inner", ""), str):  # a user's inner code cannot be saved
            return repeatlab.design(channel, **for_profile)
        chosen = self._choose(options, lambda sized: bool(_first_existing(self._stored, _code_file(channel, sized))))
        name = _code_file(channel, chosen)
        path = self.out / "data" / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            source = _first_existing(self._stored, name)
            if source:
                write_atomically(path, source.read_bytes())
            else:
                repeatlab.design(channel, **chosen).save(path)
        code = load_code(path)
        code.channel = code.channel._named(channel.name)  # a code file stores no name
        return code

    def measure(self, codes: list[Code], trials: int | Effort, **options: object) -> pd.DataFrame:
        """Tabulate each code's failures on its own channel, in the columns of `repeatlab.failure_curve`."""
        return self._counted("transmissions", run_codes, {"codes": codes, "trials": trials} | options)

    def failure_curve(
        self,
        code: AnyCode | Mapping[Hashable, AnyCode],
        channels: Channels | None = None,
        trials: int | Effort = 100,
        **options: object,
    ) -> pd.DataFrame:
        """Run `repeatlab.failure_curve`, keeping its counts."""
        arguments = {"code": code, "channels": channels, "trials": trials}
        return self._counted("transmissions", run_curves, arguments | options)

    def figure(self, figure: "Figure", name: str, about: object = None) -> None:
        """Save the figure as PNG and PDF, with its table as CSV, and say where.

        `about` is plain text for its footnote, which also gives its data's origin. A different figure that had
        the same name is moved to figures/earlier.
        """
        from .saving import figure_prefix, keep_plain, save_figure  # most of matplotlib is loaded only to draw

        keep_plain(figure, _CHANNEL_NAMES)
        if about is not None:
            footnote = f"{textwrap.shorten(str(about), 130, placeholder=' ...')} ({self._origin_note()})"
            figure.supxlabel(footnote, x=0.995, ha="right", fontsize=7, color="0.35", parse_math=False)
        self._origins.clear()
        if not self.save:
            return
        stem = self.out / f"figures/{figure_prefix(self.name)}_{name}"
        earlier = save_figure(figure, stem)
        is_batch = bool(os.environ.get(RECORD))  # its notebooks lie in `out`, and must read the same on any machine
        root = self.out if is_batch else project_root() or Path.cwd()
        shown = stem.relative_to(root) if stem.is_relative_to(root) else stem
        moved = f"; the one before is now earlier/{earlier.name}" if earlier and not is_batch else ""
        print(f"saved {shown.as_posix()}.png and .pdf, with its table in .csv{moved}")

    def play(self, draw: Callable[..., object], **ranges: tuple[float, ...]) -> None:
        """Show `draw` with a slider for each of its arguments in `ranges`: ``(low, high)``, or ``(low, high, step)``.

        The sliders start at its defaults. In a batch run it draws once, with those, and makes no widget.
        """
        if not _is_live():
            draw()
            return
        import ipywidgets  # these are slow, and needed only here
        from IPython.display import display
        from matplotlib import pyplot

        @functools.wraps(draw)
        def redraw(**values: object) -> None:
            draw(**values)
            pyplot.show()

        widget = ipywidgets.interactive(redraw, **ranges)
        for slider in widget.children[:-1]:
            slider.continuous_update = False
            slider.style.description_width = "8em"
        display(widget)

    def _origin_note(self) -> str:
        """Where the results came from that this cell used, or else the one before it, in words."""
        if _cell_number() > self._origins_cell + 1:
            self._origins.clear()
        if self._origins == {"stored"}:
            return "drawn from stored results"
        if self._origins == {"computed"}:
            return f"computed in this study, profile {self.profile}"
        if self._origins == {"stored", "computed"}:
            return f"partly stored, partly computed with profile {self.profile}"
        return "computed in this cell"
