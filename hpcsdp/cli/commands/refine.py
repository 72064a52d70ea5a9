"""`hpcsdp refine`: a policy with a higher true value."""

from argparse import Namespace

from hpcsdp.api.evaluating import refine
from hpcsdp.cli import flags
from hpcsdp.cli.result_text import result_text
from hpcsdp.cli.session import Session, exit_status
from hpcsdp.runtime.parallel.reporting import log, warn
from hpcsdp.runtime.records import as_json
from hpcsdp.runtime.storage.files import check_output, is_same_file, protect_inputs, unused_name
from hpcsdp.runtime.storage.hdf5 import require_hdf5_name
from hpcsdp.simulation.evaluation import DEFAULT_YEARS
from hpcsdp.single_stock.results.result import Result
from hpcsdp.single_stock.results.result_file import write_result
from hpcsdp.single_stock.results.summary import summarise


def add_arguments(parser: flags.Parser) -> None:
    """Declare the command's arguments."""
    flags.add_following(parser, other_worlds=False)
    flags.add_output(parser, "the refined result")
    about = "find the least quadratic cost that keeps the yearly change of quota to this share"
    parser.add_argument("--max-variability", metavar="V", type=flags.number, help=about)
    about = "find the least penalty that keeps every year's risk to this probability"
    parser.add_argument("--max-risk", metavar="P", type=flags.number, help=about)
    flags.add_years(parser, DEFAULT_YEARS)
    flags.add_json(parser)


def perform(args: Namespace, session: Session) -> int:
    """Refine the result and save it."""
    comm = session.comm
    require_hdf5_name(args.output)
    comm.bcast(lambda: protect_inputs(args.output, [args.config]))
    comm.bcast(lambda: check_output(args.output, replace=args.force))
    refined = refine(
        args.result,
        args.start,
        comm=comm,
        **flags.named(args, "last_quota", "max_variability", "max_risk", "years", "config"),
    )
    comm.bcast(lambda: _save(refined, args))
    warn(comm, refined.warnings)
    figures = summarise(refined)
    session.print(as_json(figures) if args.json else result_text(figures, args.output))
    return exit_status([refined.status])


def _save(refined: Result, args: Namespace) -> None:
    """Write the refined result. Refining a file in place keeps the result that it held."""
    path = check_output(args.output, replace=args.force)
    kept = unused_name(path, "previous") if is_same_file(args.result, path) else None
    write_result(refined, path, replace=args.force, displace_to=kept)
    if kept:
        log.info("the earlier result is kept as %s", kept.name)
