"""Keeping BLAS to one thread where more would only get in each other's way.

NumPy and SciPy each bring a BLAS whose idle threads spin. Short calls that alternate between the
two, or with a compiled loop, then run several times slower than on one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

# The limit is one for the whole process, so the first solve to start sets it and the last lifts it.
_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread(rescan: bool = False) -> Iterator[None]:
    """Run a block with one BLAS thread, and restore the caller's setting afterwards.

    Finding the loaded libraries takes longer than a small solve, so it is done once. `rescan` looks
    again, for a block that may call other people's solvers.
    """
    global _holders
    with _lock:
        if rescan:
            _libraries.cache_clear()
        if not _holders:
            _limit.enter_context(_libraries().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (only a loaded library can be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
