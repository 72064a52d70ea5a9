"""`hpcsdp show`."""

import json
from argparse import Namespace

from hpcsdp.cli import flags
from hpcsdp.cli.fit_text import fit_text
from hpcsdp.cli.result_text import checkpoint_text, lookup_text, result_text
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import as_json
from hpcsdp.cli.trial_text import trial_text
from hpcsdp.errors import InputError
from hpcsdp.fitting.fit_file import read_fit
from hpcsdp.results.checkpoint_file import read_header
from hpcsdp.results.result import load_result
from hpcsdp.results.summary import summarise, summarise_checkpoint
from hpcsdp.storage.hdf5 import kind_of, opening
from hpcsdp.trials.output import CHECKPOINT, read_checkpoint
from hpcsdp.trials.trial_file import read_trial


def add_arguments(parser: flags.Parser) -> None:
    parser.add_argument("result", metavar="RESULT", help="an HDF5 result, fit, trial or checkpoint")
    parser.add_argument("--measured", metavar="Y", type=flags.number, help="give the quota for this survey")
    flags.add_last_quota(parser)
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    kind = kind_of(args.result, "result", "checkpoint", "fit", "trial", CHECKPOINT, "advice", "comparison")
    if kind != "result" and (args.measured, args.last_quota) != (None, None):
        raise InputError(f"{args.result} is a {kind}, which holds no policy to look a quota up in.")
    if kind == "checkpoint":
        figures = summarise_checkpoint(read_header(args.result))
        words = checkpoint_text(figures, args.result)
    elif kind == CHECKPOINT:
        identity, done = read_checkpoint(args.result)
        figures = identity | {"kind": kind, "stocks_done": sum(outcome.stocks.shape[1] for outcome in done.values())}
        total = identity["stocks"] * len(identity["stresses"])
        words = f"An unfinished trial: {figures['stocks_done']:,} of {total:,} stocks. Run its command again to resume."
    elif kind in ("advice", "comparison"):
        with opening(args.result, kind) as file:
            words = as_json(figures := json.loads(file.attrs["summary"]))
    elif kind == "trial":
        trial = read_trial(args.result)
        figures, words = trial.summary, trial_text(trial)
    elif kind == "fit":
        fit = read_fit(args.result)
        figures, words = fit.summary, fit_text(fit)
    else:
        figures = summarise(load_result(args.result), args.measured, args.last_quota)
        whole = (args.measured, args.last_quota) == (None, None)
        words = result_text(figures, args.result) if whole else lookup_text(figures)
        words = "\n".join([words, *(f"Warning: {warning}" for warning in figures["warnings"])])
    session.print(as_json(figures) if args.json else words)
    return 0
