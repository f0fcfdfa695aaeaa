"""The decorator that turns a function into a cached Numba kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The full `fastmath` set also assumes that no value is
# infinite, and infinite limits are how solvers say "no limit".
_SAFE_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, cached on disk where that is possible.

    Numba's cache does not notice changes in other files, so a kernel calls only kernels of its
    own file. Each memory layout compiles anew, so callers pass C-ordered, writable arrays.
    """
    options = {"nogil": True, "fastmath": _SAFE_FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable folder for the cache.
        return cast(Function, numba.njit(**options)(function))
