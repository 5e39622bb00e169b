"""How kernels are compiled and cached."""

import hashlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# numba notices edits only to a kernel's own file. simd.py is the one other file that kernels
# call into, so its digest goes into the name under which they are cached.
_STAMP = hashlib.sha256(Path(__file__).with_name("simd.py").read_bytes()).hexdigest()[:8]


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL, and cache the result if any folder is writable."""
    function.__qualname__ += f"_{_STAMP}{'_checked' if os.environ.get('NUMBA_BOUNDSCHECK') else ''}"
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        warnings.warn(
            "no folder is writable, so kernels are compiled on every run; set NUMBA_CACHE_DIR to keep them",
            stacklevel=1,
        )
        return numba.njit(**options)(function)


def tight(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so needs no reference counting in its loops."""
    return kernel(function, _nrt=False, forceinline=True)
