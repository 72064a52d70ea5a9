"""Folders in which Numba keeps compiled code.

Numba's cache has no lock, and it writes its index before its data. Two kinds of processor that compile at once can
leave an index that leads to the other's code, and a failed write after an edit leaves one that leads to the old code.
So a folder here only ever holds one compilation: that of one set of sources, on one kind of processor, for one set of
argument types. Whichever writer wins, the code in it is right.
"""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np


def types_of(value: Any) -> Any:
    """Describe all about an argument that Numba compiles for, far more quickly than its own `typeof` does."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype.str, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable, flags.aligned
    return (type(value).__name__, *map(types_of, value if isinstance(value, tuple) else ()))


def cache_folder(functions: Sequence[Callable[..., Any]], types: Any) -> str | None:
    """Make the folder for these functions' compiled code, or return None if there is nowhere to write."""
    import numba
    from llvmlite import binding
    from numba.core.codegen import get_host_cpu_features

    settings: Any = numba.config
    processor = settings.CPU_NAME or binding.get_host_cpu_name(), settings.CPU_FEATURES, get_host_cpu_features()
    hashed = hashlib.sha256(repr((processor, numba.__version__, np.__version__, sys.version, types)).encode())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    try:
        for path in sorted({str(Path(__file__).with_name("__init__.py")), *map(inspect.getfile, functions)}):
            hashed.update(Path(path).read_bytes())
    except OSError:
        return None
    for function in functions:  # Numba freezes the constants that a function reads, which may come from other files
        values = map(function.__globals__.get, function.__code__.co_names)
        hashed.update(repr([value for value in values if isinstance(value, int | float | tuple)]).encode())
    for base in filter(None, (settings.CACHE_DIR, Path(__file__).with_name("__pycache__"), Path(home, "hpcsdp"))):
        try:
            (folder := Path(base, f"numba-{hashed.hexdigest()[:20]}")).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None
