"""This module answers questions about a solved policy. Each function takes a result or the path of one.

For a `MultistateResult`, a start is a dict by name, and the figures are simulated.
"""

from collections.abc import Callable, Mapping
from typing import Any

from hpcsdp.api.solves import Overrides
from hpcsdp.fishery.config.read import Source
from hpcsdp.fishery.policy.function_policy import FunctionPolicy
from hpcsdp.fishery.policy.policy_paths import Start
from hpcsdp.multistate.analysis.comparison import compare_case
from hpcsdp.multistate.analysis.evaluation import REPLICATES, evaluate_case
from hpcsdp.multistate.analysis.trajectories import simulate_case
from hpcsdp.multistate.analysis.worlds import make_case
from hpcsdp.multistate.multistate_result import MultistateResult
from hpcsdp.multistate.recognising import has_several_states, refuse_unused, require_several_states
from hpcsdp.runtime.parallel.start import all_ranks
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.single_stock.analysis.preparation import DEFAULT_YEARS
from hpcsdp.single_stock.analysis.refinement import refine_policy
from hpcsdp.single_stock.analysis.replicates import simulate_result
from hpcsdp.single_stock.analysis.stock_comparison import compare_policies
from hpcsdp.single_stock.analysis.targets import Targets
from hpcsdp.single_stock.analysis.true_value import evaluate_policy
from hpcsdp.single_stock.analysis.truth import in_its_true_world
from hpcsdp.single_stock.results.result import Result, as_result

AnyResult = Result | MultistateResult | PathLike


def _of_one_stock(result: AnyResult) -> Result | PathLike:
    assert not isinstance(result, MultistateResult)
    return result


def evaluate(
    result: AnyResult,
    start: Any,
    *,
    last_quota: float | None = None,
    years: int = DEFAULT_YEARS,
    below: float | None = None,
    truth: Source | None = None,
    overrides: Overrides = None,
    config: Source | None = None,
    policy: Callable[..., Any] | None = None,
    exact: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    comm: Any = None,
) -> Any:
    """Work out what a policy π truly earns, and the risks that it runs.

    The true value solves u[x] = Σ_y M[x, y] Σ_h I[π(y), h]·(profit(x, h) + β (F u)(max(x − h, 0))), with no sampling.
    That gives an `Evaluation`. A result with several states is simulated, and gives a `MultistateEvaluation`.

    Args:
        result: A result, or the path of one.
        start: The true stock in the first year, or with several states, a dict of them by name.
        last_quota: The quota of the year before. With it, the variability of the quota and the worst year's risk are
            found too.
        years: The number of years over which risks and variability are counted.
        below: A level of the stock. The risk of going under it is reported.
        truth: The configuration of another world, in which to follow the policy.
        overrides: Changes to keys of the true world.
        config: The result's own configuration. It is needed only when a loaded result was solved with a user's
            function.
        policy: Your own `f(measured)` or `f(measured, last_quota)`, to follow in the result's world. With several
            states, it is a function of those that it names, and gives the controls by name.
        exact: Whether a large table is evaluated on its own grids. Otherwise coarser ones are used, with the errors in
            `grid_errors`.
        replicates: With several states, the number of simulated paths, by default 1,000.
        seed: With several states, the seed of those paths, by default 0.
        comm: An mpi4py communicator, by default all ranks. Every rank must make the call, and each gets the result.

    >>> import hpcsdp
    >>> found = hpcsdp.evaluate(hpcsdp.solve("sethi-measurement", {"grid.points": 201}), start=100)
    >>> round(found.promised_value, 1), round(found.true_value, 1)
    (651.8, 465.9)
    """
    with all_ranks(comm) as comm:
        if comm.bcast(lambda: has_several_states(result)):
            refuse_unused(last_quota=last_quota, below=below, exact=exact)
            paths = REPLICATES if replicates is None else replicates
            return evaluate_case(
                make_case(result, config, truth, overrides), start, years, paths, seed or 0, policy, comm
            )
        require_several_states(replicates=replicates, seed=seed)
        case = in_its_true_world(
            _of_one_stock(result), Start(start, last_quota), comm, truth=truth, overrides=overrides, config=config
        )
        own = None if policy is None else FunctionPolicy(policy)
        return evaluate_policy(*case, years, below, comm, exact=exact, policy=own)


def refine(
    result: Result | PathLike,
    start: float,
    *,
    last_quota: float | None = None,
    max_variability: float | None = None,
    max_risk: float | None = None,
    years: int = DEFAULT_YEARS,
    config: Source | None = None,
    comm: Any = None,
) -> Result:
    """Return a result that truly earns at least as much from `start` as this one, and as the best standard rule.

    It repeats one Bellman step with the policy's own distribution of stocks d as the prior, B ∝ Mᵀ diag(d). Given
    targets, it finds the least quadratic cost and penalty that meet them, and raises `InputError` if none does. The
    figures are in the new result's `refinement`.

    Args:
        result: A `Result`, or the path of one.
        start: The true stock in the first year.
        last_quota: The quota of the year before, where that matters.
        max_variability: A target for the quota's mean yearly change, as a share of its mean.
        max_risk: A target for the worst year's risk that the stock is under `risk.limit`.
        years: The number of years over which risks and variability are counted.
        config: The result's own configuration. It is needed only when a loaded result was solved with a user's
            function.
        comm: An mpi4py communicator, by default all ranks. Every rank must make the call, and each gets the result.

    >>> import hpcsdp
    >>> refined = hpcsdp.refine(hpcsdp.solve("sethi-measurement", {"grid.points": 101}), start=100)
    >>> round(refined.refinement.previous_true_value), refined.refinement.true_value > 526
    (467, True)
    """
    with all_ranks(comm) as comm:
        case = in_its_true_world(result, Start(start, last_quota), comm, config=config)
        return refine_policy(*case, Targets(max_variability, max_risk), years, comm)


def simulate(
    result: AnyResult,
    start: Any,
    *,
    last_quota: float | None = None,
    history: bool = False,
    years: int | None = None,
    replicates: int = 1000,
    seed: int = 0,
    truth: Source | None = None,
    overrides: Overrides = None,
    config: Source | None = None,
    policy: Callable[..., Any] | None = None,
) -> Any:
    """Simulate trajectories under a policy.

    They are drawn from the continuous distributions, so they are an independent check on the matrices. This
    gives a `Simulation`, or with several states a `MultistateSimulation`.

    Args:
        result: A result, or the path of one.
        start: The true stock in the first year, or with several states, a dict of them by name.
        last_quota: The quota of the year before, where that matters.
        history: Whether the quotas are those of the `Manager` who remembers.
        years: The length of a trajectory, by default the policy's horizon, or 50.
        replicates: The number of trajectories.
        seed: The seed of all random numbers.
        truth: The configuration of another world, in which to follow the policy.
        overrides: Changes to keys of the true world.
        config: The result's own configuration. It is needed only when a loaded result was solved with a user's
            function.
        policy: Your own `f(measured)` or `f(measured, last_quota)`, to follow in the result's world. With several
            states, it is a function of those that it names, and gives the controls by name.

    >>> import hpcsdp
    >>> hpcsdp.simulate(hpcsdp.solve("reed", {"grid.points": 401}), start=100, years=20).stock.shape
    (1000, 20)
    """
    if has_several_states(result):
        refuse_unused(last_quota=last_quota)
        return simulate_case(
            make_case(result, config, truth, overrides), start, history, years, replicates, seed, policy
        )
    given = as_result(_of_one_stock(result))
    own = None if policy is None else FunctionPolicy(policy)
    first_year = Start(start, last_quota)
    return simulate_result(given, first_year, history, years, replicates, seed, truth, overrides, config, own)


def compare(
    result: AnyResult,
    start: Any,
    *,
    last_quota: float | None = None,
    years: int = DEFAULT_YEARS,
    below: float | None = None,
    seed: int = 0,
    config: Source | None = None,
    rules: Mapping[str, Callable[..., Any]] | None = None,
    replicates: int | None = None,
    comm: Any = None,
) -> Any:
    """Compare a policy with the manager who remembers, the three standard rules, and the ceiling that none can pass.

    Each rule is tuned for the result's own objective, under its limits. `plot` draws the `Comparison`.

    A result with several states gives a `MultistateComparison`, of the best constant controls, your own `rules`, and
    the managers who deal in other ways with any survey or hidden state.

    Args:
        result: A result, or the path of one.
        start: The true stock in the first year, or with several states, a dict of them by name.
        last_quota: The quota of the year before, where that matters.
        years: The number of years over which risks and variability are counted.
        below: The limit under which the stock is at risk, by default `risk.limit`.
        seed: The seed of all random numbers. One seed gives the same bits on any number of ranks.
        config: The result's own configuration. It is needed only when a loaded result was solved with a user's
            function.
        rules: With several states, your own policies by name. Each argument that names no state or parameter, and has
            a number as its default, is tuned.
        replicates: With several states, the number of simulated paths, by default 1,000.
        comm: An mpi4py communicator, by default all ranks. Every rank must make the call, and each gets the result.

    >>> import hpcsdp
    >>> found = hpcsdp.compare(hpcsdp.solve("sethi-measurement", {"grid.points": 101}), start=100)
    >>> round(found.policies["history"]["true_value"], -1), round(found.ceiling, 1)
    (540.0, 547.4)
    """
    with all_ranks(comm) as comm:
        if comm.bcast(lambda: has_several_states(result)):
            refuse_unused(last_quota=last_quota, below=below)
            paths = REPLICATES if replicates is None else replicates
            return compare_case(
                make_case(result, config), start, years, paths, seed, {} if rules is None else rules, comm
            )
        require_several_states(rules=rules, replicates=replicates)
        case = in_its_true_world(_of_one_stock(result), Start(start, last_quota), comm, config=config)
        return compare_policies(*case, years, below, seed, comm)
