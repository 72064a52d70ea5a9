"""`hpcsdp init` writes a configuration to start from."""

import os
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

from hpcsdp.assessment.tables.series import EXAMPLE, EXAMPLE_FILE
from hpcsdp.cli.flags import Parser
from hpcsdp.cli.session import Session
from hpcsdp.examples import MODELS, functions_of, located
from hpcsdp.fishery.config.examples import DEFAULT_EXAMPLE, EXAMPLES
from hpcsdp.fishery.config.read import load_config
from hpcsdp.fishery.config.validate import nearest
from hpcsdp.fishery.config.write import to_toml
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.parallel.reporting import log

_FITTED = """\
# A fitted stock, with each parameter at its median. The survey is counted in the stock's own units.
# Solving this treats those estimates as certain, and so understates the risk. `hpcsdp advise` does not.
"""
_PLAN = "plan"
_HOW = """\
# Solve it with: hpcsdp run FILE
# Every key is optional. A key that you delete takes its default, not the value shown here: a deleted sigma is 0.
"""


def add_arguments(parser: Parser) -> None:
    about = f"a built-in example, plan, or a file from `fit` (default {DEFAULT_EXAMPLE})"
    parser.add_argument("example", metavar="EXAMPLE", nargs="?", default=DEFAULT_EXAMPLE, help=about)
    parser.add_argument("--list", action="store_true", help="name the examples")


def perform(args: Namespace, session: Session) -> int:
    if args.list:
        listed = {name: about for name, (about, _) in EXAMPLES.items()} | MODELS
        session.print("\n".join(f"{name:<21} {about}" for name, about in listed.items()))
        return 0
    if (path := located(args.example)) != args.example:
        _hand_out(functions_of(args.example), session)
        session.print(path.read_text(encoding="utf-8").rstrip())
        return 0
    if args.example == _PLAN:
        session.print(files("hpcsdp.management.plans").joinpath("plan.toml").read_text(encoding="utf-8").rstrip())
        return 0
    if args.example == EXAMPLE:
        session.print(EXAMPLE_FILE.read_text(encoding="utf-8").rstrip())
        return 0
    if args.example not in EXAMPLES and os.path.exists(args.example):
        from hpcsdp.assessment.fitting.as_config import fitted_config
        from hpcsdp.assessment.fitting.fit_record import read_fit

        session.print(f"{_FITTED}{_HOW}\n{to_toml(fitted_config(read_fit(args.example)), commented=True)}".rstrip())
        return 0
    if args.example not in EXAMPLES:
        known = ", ".join(EXAMPLES | MODELS)
        raise InputError(f'there is no example "{args.example}": they are {known}.{nearest(args.example, EXAMPLES)}')
    about, keys = EXAMPLES[args.example]
    session.print(f"# {about}.\n{_HOW}\n{to_toml(load_config(keys), commented=True)}".rstrip())
    return 0


def _hand_out(functions: Path, session: Session) -> None:
    """Copy an example's Python file into the working directory. One that the user has edited is never replaced."""
    own = Path(functions.name)
    if own.exists() and own.read_bytes() != functions.read_bytes():
        raise InputError(f"{own} exists already, and is not this example's. Move it, or change to another directory.")
    if not own.exists():
        session.write(str(own), [], lambda path: path.write_bytes(functions.read_bytes()), force=False)
    log.warning("the model's functions are in %s. Keep it beside the configuration.", own)
