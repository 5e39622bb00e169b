"""Codes and capacity for deletion and other repeat channels, after Pernice, Li and Wootters."""

import importlib
from typing import TYPE_CHECKING, Any

from . import aliases

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .bits import trim
    from .capacity.bounds import capacity_bounds
    from .capacity.estimate import information_rate, optimise_source
    from .capacity.exact import block_capacity
    from .capacity.sources import MarkovSource, RunSource
    from .channels import channel, read_channel
    from .codec.concatenated import load_code
    from .lab.designing import design
    from .lab.sweeps import sweep
    from .lab.trials import failure_curve
    from .trellis.likelihood import log_likelihood

__all__ = [
    "MarkovSource",
    "RunSource",
    "block_capacity",
    "capacity_bounds",
    "channel",
    "design",
    "failure_curve",
    "information_rate",
    "load_code",
    "log_likelihood",
    "optimise_source",
    "read_channel",
    "sweep",
    "trim",
]

# Each name is imported on first use, which keeps `import repeatlab` instant.
_HOMES = {
    "bits": ["trim"],
    "channels": ["channel", "read_channel"],
    "trellis.likelihood": ["log_likelihood"],
    "capacity.bounds": ["capacity_bounds"],
    "capacity.estimate": ["information_rate", "optimise_source"],
    "capacity.exact": ["block_capacity"],
    "capacity.sources": ["MarkovSource", "RunSource"],
    "codec.concatenated": ["load_code"],
    "lab.designing": ["design"],
    "lab.sweeps": ["sweep"],
    "lab.trials": ["failure_curve"],
}

aliases.install()


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
