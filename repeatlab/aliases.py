"""The module paths of release 0.1.0. Users' copies of its notebooks import from them, so they keep working."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

HOMES = {  # a module of 0.1.0, and where its names are to be found
    "channels": ["channels.models", "channels.specs"],
    "checks": ["support.checks"],
    "codec.balance": ["codec.inner.balance"],
    "codec.blowup": ["codec.inner.blowup"],
    "codec.buffers": ["paper.inner"],
    "codec.calibrate": ["designer.sample", "designer.polar_word", "lab.retired"],
    "codec.codebook": ["codec.inner.codebook"],
    "codec.degrees": ["designer.degrees"],
    "codec.design": ["designer.choose", "designer.plans", "designer.request"],
    "codec.ldpc": ["codec.outer.ldpc"],
    "codec.modulation": ["designer.modulation", "designer.survey"],
    "codec.multistage": ["codec.inner.multistage"],
    "codec.outer": ["codec.outer.word_parity"],
    "codec.polar": ["codec.inner.polar", "designer.reliability"],
    "codec.prediction": ["designer.prediction"],
    "codec.reed_solomon": ["codec.outer.reed_solomon"],
    "codec.schedule": ["designer.schedule"],
    "codec.spanning": ["codec.outer.spanning"],
    "codec.sync": ["codec.outer.sync"],
    "codec.thresholds": ["lab.retired"],
    "display": ["support.display"],
    "files": ["support.files"],
    "jit": ["support.jit", "support.machine"],
    "lab.audit": ["paper.errors"],
    "lab.bitfiles": ["formats.bitfiles"],
    "lab.store": ["formats.store"],
    "lab.study": ["lab.parameters", "lab.studies"],
    "lab.tables": ["formats.tables", "channels"],
    "lab.trials": ["lab.intervals"],
    "lattice": ["trellis.forward_backward"],
    "likelihood": ["trellis.likelihood"],
    "simd": ["support.simd"],
}
RENAMED = {"any_channel": "channel", "COSTS": "EDIT_COSTS", "Ladder": "Survey", "Lattice": "Trellis"}


def _find(old: str, name: str) -> Any:
    for home in HOMES[old] if not name.startswith("__") or name == "__all__" else ():
        module = importlib.import_module(f"{__package__}.{home}")
        if (found := RENAMED.get(name, name)) in vars(module):
            return vars(module)[found]
    if name == "__all__":  # for `import *`
        homes = [sys.modules.get(f"{__package__}.{home}") for home in (old, *HOMES[old])]
        return [key for home in homes for key in vars(home) if key[0] != "_"]
    raise AttributeError(f"module '{__package__}.{old}' has no attribute {name!r}")


class _Aliases(MetaPathFinder, Loader):
    """Gives each listed module, whether or not it still has a file, a `__getattr__` that looks in its homes."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in HOMES:
            return None
        real = PathFinder.find_spec(name, path)
        spec = real or ModuleSpec(name, None)
        spec.loader_state, spec.loader = spec.loader, self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        if real := module.__spec__.loader_state:
            module.__loader__ = module.__spec__.loader = real
            real.exec_module(module)
        vars(module)["__getattr__"] = lambda name: _find(module.__name__.partition(".")[2], name)


def install() -> None:
    """Make the listed paths importable."""
    sys.meta_path.insert(0, _Aliases())
