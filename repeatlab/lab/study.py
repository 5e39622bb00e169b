"""What every notebook starts with: checked parameters, its folders, and its stored counts and codes."""

import ast
import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..channels import channel as as_channel
from ..channels.specs import KINDS
from ..codec.concatenated import Code, load_code
from ..formats.store import key_of
from ..formats.tables import Columns, read_table
from ..support.checks import as_seed, boolean, choice, whole
from ..support.files import as_path
from . import plots
from .designing import design
from .project import PROFILES, shipped
from .sweeps import Task, sweep, task_name
from .trials import batch_for, transmissions, with_interval

_PUBLISHED: dict[str, Columns] = {
    "capacity": {
        "channel": KINDS,
        "parameter": float,
        "kind": ("lower", "upper", "estimate", "claimed_lower", "claimed_upper"),
        "rate": float,
        "source": str,
        "read": ("direct", "cited"),
    },
    "fixed_deletions": {"sent": int, "kept": int, "capacity": float},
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


def _assigned(cell: str) -> set[str]:
    return {
        node.id for node in ast.walk(ast.parse(cell)) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def _refuse_unknown(history: list[str]) -> None:
    """papermill only warns of an unknown parameter. Its injected cell follows ours, so compare the two."""
    for ours, injected in zip(history, history[1:], strict=False):
        if injected.startswith("# Parameters\n") and (unknown := _assigned(injected) - _assigned(ours)):
            raise ValueError(
                f"unknown parameter {', '.join(sorted(unknown))}; "
                f"this notebook takes {', '.join(sorted(_assigned(ours)))}"
            )


class Study:
    """Reads `profile`, `seed`, `out`, `save` and `scheduler` from a notebook's variables."""

    def __init__(self, name: str, variables: dict[str, Any]) -> None:
        _refuse_unknown(variables.get("In", []))
        self.name, self.profile = name, choice(variables["profile"], "profile", PROFILES)
        self.seed, self.save = as_seed(variables["seed"]), boolean(variables["save"], "save")
        self.scheduler = variables["scheduler"] or None
        root = next(
            (folder for folder in (Path.cwd(), Path.cwd().parent) if (folder / "data/published").is_dir()), None
        )
        self.data = root / "data" if root else shipped("data")
        self.out = as_path(variables["out"] or (root or Path.cwd()) / "out", "out").resolve()
        plots.use_style()
        pd.set_option("display.precision", 5, "display.max_colwidth", 70)

    def __repr__(self) -> str:
        return f"{self.name}: profile {self.profile}, seed {self.seed}"

    def size(self, tiny: Any, quick: Any, full: Any) -> Any:
        """The value for this profile."""
        return (tiny, quick, full)[PROFILES.index(self.profile)]

    def count(self, value: Any, name: str, tiny: int, quick: int, full: int) -> int:
        """A whole-number parameter, where None leaves it to the profile."""
        return whole(self.size(tiny, quick, full) if value is None else value, name, 1)

    def published(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(read_table(self.data / f"published/{name}.csv", _PUBLISHED[name]))

    def sweep(self, task: Task, grid: Any, trials: int = 1, **options: Any) -> pd.DataFrame:
        """`rl.sweep`, stored in a file named after the task."""
        store = self.out / f"data/counts/{re.sub('[<>]', '', task_name(task))}.csv"
        return sweep(task, grid, trials, seed=self.seed, store=store, scheduler=self.scheduler, **options)

    def code(self, channel: Any, **options: Any) -> Code:
        """`rl.design`, saved in data/codes and designed only if it is not there."""
        ch = as_channel(channel)
        label = ch.spec if isinstance(ch.spec, str) and len(ch.spec) < 40 else key_of({"channel": ch.spec})
        settings: dict[str, Any] = options | ({"seed": self.seed} if self.seed else {})
        name = "_".join([re.sub("[:,]", "-", label), *(f"{key}-{value}" for key, value in sorted(settings.items()))])
        path = self.out / f"data/codes/{name}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            design(ch, **settings).save(path)
        return load_code(path)

    def measure(self, codes: list[Code], trials: int) -> pd.DataFrame:
        """Each code's rate, and its failures on its own channel."""
        frames = [self.sweep(transmissions, [{"code": code}], trials, batch=batch_for(code)) for code in codes]
        facts = pd.DataFrame(
            [
                {
                    "channel": c.channel.text,
                    "message_bits": c.message_bits,
                    "length": c.length,
                    "rate": c.rate,
                    "predicted": c.failure,
                }
                for c in codes
            ]
        )
        counts = pd.concat(frames, ignore_index=True)[["trials", "failed", "declared", "wrong"]]
        return with_interval(facts.join(counts))

    def figure(self, figure: Any, name: str) -> None:
        """Save the figure as figures/<notebook number>_<name>, in PNG and PDF."""
        if self.save:
            plots.save_figure(figure, self.out / f"figures/{self.name[:2]}_{name}")
