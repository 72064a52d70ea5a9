"""The command line, which parses, calls the library and prints.

`commands/` has a module for each command, and `dispatch.py` runs one on the right ranks. Nothing heavy is imported
until the signal handlers and the thread settings are in place.

It may import every other package. Start at `main` below, and then read `commands/run.py`.
"""

import atexit
import gc
import logging
import os
import sys
import time
from collections.abc import Sequence

from hpcsdp.cli.commands import COMMANDS
from hpcsdp.cli.console import Console
from hpcsdp.cli.encoding import leave_an_ascii_locale, print_any_character
from hpcsdp.runtime.errors import HpcsdpError, InputError, Stopped, describe
from hpcsdp.runtime.parallel.launcher import ALONE, launched
from hpcsdp.runtime.parallel.machine import default_to_one_thread
from hpcsdp.runtime.parallel.stopping import Stopper

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""New objects between garbage collections. At Python's own 700, they take a tenth of the time of the imports."""
_LAST_WORDS = 0.5
"""Seconds that the other ranks wait for rank 0 to report an error. Some launchers end all ranks when one fails."""


def main(argv: Sequence[str] | None = None) -> int:
    """Carry out the command in `argv`, and return its exit status."""
    if argv is None:  # the process ends with the command, and a last collection would take a tenth of a second or more
        leave_an_ascii_locale()
        atexit.register(gc.freeze)
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    print_any_character()
    argv = list(sys.argv[1:] if argv is None else argv)
    command, stopper = COMMANDS.get(argv[0]) if argv else None, Stopper()
    uses_ranks = command is not None and command.uses_ranks and not {"-h", "--help", "--dry-run"} & set(argv)
    if uses_ranks:
        stopper.catch_signals()
    if "--alone" in argv:
        os.environ[ALONE] = "1"
    default_to_one_thread()
    console = Console(speaks=launched().task == 0)
    try:
        from hpcsdp.cli import dispatch

        return dispatch.on_all_ranks(argv, stopper, console) if uses_ranks else dispatch.on_this_task(argv, console)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 1
    except (Exception, KeyboardInterrupt) as error:
        log = logging.getLogger("hpcsdp")
        if isinstance(error, Stopped):
            log.info("%s", error)
        else:
            log.error("%s", describe(error), exc_info=bool(os.environ.get("HPCSDP_TRACEBACK")))
        if not console.speaks and isinstance(error, HpcsdpError):
            time.sleep(_LAST_WORDS if isinstance(error, InputError) else _LAST_WORDS / 5)
        return error.exit_status if isinstance(error, HpcsdpError) else 1
    finally:
        console.close()
        if uses_ranks:
            stopper.ignore_signals()
