"""Refusing, before any allocation, what cannot fit in memory."""

from pathlib import Path

from structgm.errors import InputError

# Asking the system takes longer than a small solve, and no machine lacks this much.
_ALWAYS_FITS = 1 << 27
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """The bytes that this process can still take, within a container's limit if there is one."""
    import psutil

    available = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def fits_in_memory(needed: float) -> bool:
    """Whether this many more bytes can be had."""
    return needed <= _ALWAYS_FITS or needed <= available_memory()


def require_memory(needed: float, what: str) -> None:
    """Refuse `what`, with the estimate, if it needs more bytes than can be had."""
    if not fits_in_memory(needed):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{available_memory() / 1e9:,.1f} GB is available"
        )
