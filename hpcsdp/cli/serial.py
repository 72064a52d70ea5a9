"""The commands that need no MPI. Each imports only what it uses."""

from argparse import Namespace

import hpcsdp
from hpcsdp.cli import text
from hpcsdp.cli.console import Console
from hpcsdp.errors import InputError


def init(args: Namespace, console: Console) -> int:
    from hpcsdp.config.examples import EXAMPLES
    from hpcsdp.config.validate import nearest
    from hpcsdp.config.write import to_toml

    if args.list:
        console.result("\n".join(f"{name:<21} {about}" for name, (about, _) in EXAMPLES.items()))
        return 0
    if args.example not in EXAMPLES:
        known = ", ".join(EXAMPLES)
        raise InputError(f'there is no example "{args.example}": they are {known}.{nearest(args.example, EXAMPLES)}')
    about, keys = EXAMPLES[args.example]
    body = to_toml(hpcsdp.load_config(keys), commented=True)
    console.result(f"# {about}.\n# Every key is optional. Solve it with: hpcsdp run FILE\n\n{body}".rstrip())
    return 0


def show(args: Namespace, console: Console) -> int:
    from hpcsdp.analysis.summary import summarise, summarise_checkpoint
    from hpcsdp.storage.checkpoints import read_saved
    from hpcsdp.storage.hdf5 import kind_of

    if kind_of(args.result, "result", "checkpoint") == "checkpoint":
        figures = summarise_checkpoint(read_saved(args.result))
        words = text.checkpoint_text(figures, args.result)
    else:
        figures = summarise(hpcsdp.load_result(args.result))
        words = "\n".join([text.result_text(figures, args.result), *(f"Warning: {w}" for w in figures["warnings"])])
    console.result(text.as_json(figures) if args.json else words)
    return 0


def export(args: Namespace, console: Console) -> int:
    from hpcsdp.storage.results import load_for_use

    hpcsdp.export(load_for_use(args.result), args.output, by_year=args.by_year, force=args.force)
    console.result(f"Table: {args.output}")
    return 0


def plot(args: Namespace, console: Console) -> int:
    hpcsdp.plot(args.inputs, args.output, kind=args.kind, labels=args.label, title=args.title, force=args.force)
    console.result(f"Figure: {args.output}")
    return 0


def simulate(args: Namespace, console: Console) -> int:
    from hpcsdp.storage.files import check_output
    from hpcsdp.storage.results import load_for_use
    from hpcsdp.storage.simulations import SUFFIXES
    from hpcsdp.storage.tables import require_suffix

    result = load_for_use(args.result)
    require_suffix(args.output, SUFFIXES)
    check_output(args.output, replace=args.force)
    simulation = hpcsdp.simulate(
        *(result, args.start),
        years=args.years,
        replicates=args.replicates,
        seed=args.seed,
        truth=args.truth,
        overrides=args.set,
        config=args.config,
    )
    simulation.save(args.output, force=args.force)
    totals, years = simulation.discounted_profit, simulation.stock.shape[1]
    error = f" (standard error {totals.std(ddof=1) / len(totals) ** 0.5:.2g})" if len(totals) > 1 else ""
    console.result(
        f"Mean discounted profit over {text.count(years, 'year')}: {totals.mean():.6g}{error}.\n"
        f"Extinct in year {years}: {(simulation.stock[:, -1] == 0).mean():.1%} of "
        f"{text.count(len(totals), 'replicate')}.\nTrajectories: {args.output}"
    )
    return 0
