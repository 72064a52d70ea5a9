"""The command line. It parses, calls the library and prints.

Nothing heavy is imported until the signal handlers and the thread settings are in place.
"""

import logging
import os
import sys
import time
from collections.abc import Sequence
from importlib import import_module

from hpcsdp.errors import HpcsdpError, InputError, Stopped, describe
from hpcsdp.parallel.launcher import launched
from hpcsdp.parallel.stopping import Stopper

_PARALLEL = ("run", "sweep", "evaluate", "refine")


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    stopper = Stopper()
    parallel = bool(argv) and argv[0] in _PARALLEL
    if parallel:
        stopper.catch_signals()

    from hpcsdp.cli.console import Console
    from hpcsdp.cli.parser import parse
    from hpcsdp.parallel.machine import default_to_one_thread

    default_to_one_thread()
    first = launched()[1] == 0
    if not (first or parallel):
        return 0  # one copy does the work of a command that needs no ranks
    console = Console(speaks=first)
    try:
        args = parse(argv, speaks=first)
        if parallel:
            return import_module("hpcsdp.cli.parallel").perform(args, stopper, console)
        return getattr(import_module("hpcsdp.cli.serial"), args.command)(args, console)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 1
    except (Exception, KeyboardInterrupt) as error:
        log = logging.getLogger("hpcsdp")
        if isinstance(error, Stopped):
            log.info("%s", error)
        else:
            log.error("%s", describe(error), exc_info=bool(os.environ.get("HPCSDP_TRACEBACK")))
        if not console.speaks and isinstance(error, InputError):
            time.sleep(0.5)  # some launchers end all ranks when one fails, before rank 0 has said why
        return error.exit_status if isinstance(error, HpcsdpError) else 1
    finally:
        console.close()
        if parallel:
            stopper.ignore_signals()
