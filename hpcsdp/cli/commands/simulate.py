"""`hpcsdp simulate` draws trajectories under a policy."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from hpcsdp.cli import flags
from hpcsdp.cli.session import Session
from hpcsdp.cli.text import count, horizon_note
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.multistate.recognising import has_several_states
from hpcsdp.runtime.storage.files import require_suffix
from hpcsdp.single_stock.analysis.replicates import simulate_result
from hpcsdp.single_stock.results.result import as_result
from hpcsdp.single_stock.results.simulation import SUFFIXES, Simulation

_NOTABLE_WEIGHT = 0.005
"""The later years are mentioned if they hold this share of the discounted total."""


def add_arguments(parser: flags.Parser) -> None:
    flags.add_following(parser, other_worlds=True)
    flags.add_output(parser, "a .h5 or .csv file")
    about = "follow the belief-state or particle-filter policy, which uses every past survey and catch"
    parser.add_argument("--history", action="store_true", help=about)
    parser.add_argument("--years", metavar="T", type=flags.whole, help="default: the horizon, or 50")
    parser.add_argument("--replicates", metavar="N", type=flags.whole, default=1000, help="default 1000")
    flags.add_seed(parser)


def perform(args: Namespace, session: Session) -> int:
    require_suffix(args.output, SUFFIXES)
    if has_several_states(args.result):
        from hpcsdp.cli.multistate.questions import simulate_model

        return simulate_model(args, session)
    result, done = as_result(args.result), []

    def write(path: Path) -> None:
        settings = flags.named(args, "history", "years", "replicates", "seed", "truth", "config")
        start = Start(args.start, args.last_quota)
        simulation = simulate_result(result, start, overrides=flags.overrides(args), **settings)
        simulation.save(path, force=args.force)
        done.append(simulation)

    session.write(args.output, [args.result, args.config, args.truth], write, force=args.force)
    session.print(f"{_text(done[0])}\nTrajectories: {args.output}")
    return 0


def _text(simulation: Simulation) -> str:
    totals, years, time = simulation.discounted_profit, simulation.stock.shape[1], simulation.config.time
    error = f" (standard error {totals.std(ddof=1) / len(totals) ** 0.5:.2g})" if len(totals) > 1 else ""
    lines = [f"Mean discounted profit over {count(years, 'year')}: {totals.mean():.6g}{error}."]
    if years != time.horizon and (weight := (1 + time.discount_rate) ** -years) > _NOTABLE_WEIGHT:
        later = f", which hold about {weight:.0%} of the total" if time.horizon == "infinite" else ""
        lines.append(f"The simulation stops there. `hpcsdp evaluate` also counts the later years{later}.")
    extinct = float(np.mean((simulation.stock == 0).any(axis=1) | (simulation.final_stock == 0)))
    lines.append(f"Extinct within {count(years, 'year')}: {extinct:.1%} of {count(len(totals), 'replicate')}.")
    return "\n".join(lines) + horizon_note(simulation.config, years, extinct)
