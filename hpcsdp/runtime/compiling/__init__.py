"""Compilation of loops with Numba, where that is installed.

Its cache only saves time, so no fault in that ends a run.
"""

import functools
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from hpcsdp.runtime.compiling import elementary
from hpcsdp.runtime.compiling.cache import cache_folder, types_of
from hpcsdp.runtime.parallel.launcher import launched


@functools.cache
def has_numba() -> bool:
    """Say whether Numba can compile. One that is installed but unusable counts as absent, with a warning.

    The import takes half a second, so ask only where compiled loops would pay.
    """
    try:
        import numba.extending

        settings: Any = numba.config
        if not settings.DISABLE_JIT:
            return True
        fault = "NUMBA_DISABLE_JIT is set"
    except (Exception, SystemExit) as error:  # a mismatch with numpy or LLVM can raise anything
        if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == "numba":
            return False
        fault = f"importing it raises {type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}"
    if not launched().task:
        logging.getLogger("hpcsdp").warning("Numba is installed, but %s. Slower loops in numpy take its place.", fault)
    return False


def compiled(
    function: Callable[..., None],
    *,
    inlined: Sequence[Callable[..., Any]] = (),
    called: Sequence[Callable[..., Any]] = (),
    **replaced_functions: Callable[..., Any],
) -> Callable[..., None] | None:
    """Return `function`, to be compiled at its first call, or None without Numba. It must raise nothing of its own.

    It may call the plain functions `inlined` and `called`. Those given as `exp` and `log` become the ones of
    `elementary`, and then a product and a sum may be fused, so the last bits can differ from numpy's.
    """
    if not has_numba():
        return None
    import numba.extending

    options: dict[str, Any] = {"error_model": "numpy"} | ({"fastmath": {"contract"}} if replaced_functions else {})
    for helper in (*inlined, *called):
        numba.extending.register_jitable(forceinline=helper in inlined, **options)(helper)
    sources = [function, *inlined, *called]
    for name, replaced in replaced_functions.items():
        fast = getattr(elementary, name)
        sources.append(fast)
        inlining: Any = options | {"forceinline": True}
        numba.extending.overload(replaced, inlining, strict=False)(lambda value, fast=fast: fast)
    uncached = numba.njit(**options)(function)
    by_types: dict[Any, Any] = {}

    def with_a_cache(types: Any) -> Any:
        if (folder := cache_folder(sources, types)) is None:
            return uncached
        settings: Any = numba.config
        usual, settings.CACHE_DIR = settings.CACHE_DIR, folder
        try:
            return numba.njit(cache=True, **options)(function)
        except (RuntimeError, OSError):
            return uncached
        finally:
            settings.CACHE_DIR = usual

    def call(*arguments: Any) -> None:
        if (types := types_of(arguments)) not in by_types:
            by_types[types] = with_a_cache(types)
        try:
            by_types[types](*arguments)
        except Exception:  # the cache is read and written before the function runs, and can fail in many ways
            if not by_types[types].signatures:
                with suppress(Exception):
                    by_types[types].recompile()  # this empties a damaged cache, for the next run
                by_types[types] = uncached
            by_types[types](*arguments)

    return call
