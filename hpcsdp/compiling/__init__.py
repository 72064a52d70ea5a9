"""Numba, where it is installed. Its cache only saves time, so no fault in that ends a run."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any


def compiled(
    function: Callable[..., None],
    *,
    inlined: Sequence[Callable[..., Any]] = (),
    called: Sequence[Callable[..., Any]] = (),
    **elementary_stand_ins: Callable[..., Any],
) -> Callable[..., None] | None:
    """`function` compiled at its first call, or None without Numba. It must raise nothing of its own.

    It may call the plain functions `inlined` and `called`. Those given as `exp` and `log` become the ones of
    `elementary`, and then a product and a sum may be fused, so the last bits can differ from numpy's.
    """
    try:
        import numba.extending
    except ImportError:
        return None
    options: dict[str, Any] = {"error_model": "numpy"} | ({"fastmath": {"contract"}} if elementary_stand_ins else {})
    for helper in (*inlined, *called):
        numba.extending.register_jitable(forceinline=helper in inlined, **options)(helper)
    for name, stand_in in elementary_stand_ins.items():
        fast = getattr(import_module(f"{__name__}.elementary"), name)
        inlining: Any = options | {"forceinline": True}
        numba.extending.overload(stand_in, inlining, strict=False)(lambda value, fast=fast: fast)
    uncached = numba.njit(**options)(function)
    try:
        cached = numba.njit(cache=True, **options)(function)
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
