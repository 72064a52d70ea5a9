"""Numba, where it is installed. Its cache only saves time, so no fault in that ends a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any


def compiled(function: Callable[..., None], **options: Any) -> Callable[..., None] | None:
    """`function` compiled at its first call, or None without Numba. It must raise nothing of its own."""
    try:
        import numba
    except ImportError:
        return None
    uncached = numba.njit(error_model="numpy", **options)(function)
    try:
        cached = numba.njit(cache=True, error_model="numpy", **options)(function)
    except (RuntimeError, OSError):  # there is nowhere to keep the compiled code
        return uncached

    def call(*arguments: Any) -> None:
        nonlocal cached
        try:
            cached(*arguments)
        except Exception:  # the cache is read and written before the function runs, and can fail in many ways
            if not cached.signatures:
                with suppress(Exception):
                    cached.recompile()  # this empties a damaged cache, for the next run
                cached = uncached
            cached(*arguments)

    return call
