"""Codes and capacity for deletion and other repeat channels, after Pernice, Li and Wootters."""

import lazy_loader

__version__ = "0.6.0"

# __init__.pyi lists the public names. Each is imported on first use, which keeps `import repeatlab` instant.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("classical", "dna", "paper")]  # modules, like the private ones
