"""Refusing a problem that will not fit in memory, before anything large is built."""

import bisect
from collections.abc import Callable

from hpcsdp.errors import InputError
from hpcsdp.model.scenario import Scenario
from hpcsdp.parallel.machine import address_space_left, available_memory, size
from hpcsdp.parallel.team import Team
from hpcsdp.problems.problem import MemoryNeed


def check_memory(scenario: Scenario, need_of: Callable[[Scenario], MemoryNeed], team: Team) -> None:
    """Each node must hold its own ranks, and only rank 0's node what rank 0 needs besides. All ranks raise alike."""
    neighbours = team.ranks_on_node()
    sharing, need = len(neighbours), need_of(scenario)
    on_node, in_process = available_memory(sharing) / sharing, address_space_left()

    def load(need: MemoryNeed) -> tuple[float, float]:
        """What this rank needs and what it has, under whichever limit is the tighter."""
        node = need.each_rank + need.root * (0 in neighbours) / sharing, on_node
        process = need.each_rank + need.root * team.is_root, in_process
        return max(node, process, key=lambda pair: pair[0] / max(pair[1], 1.0))

    def is_too_large(points: int) -> bool:
        needed, available = load(need_of(scenario.coarsened(points)))
        return needed > available

    needed, available = load(need)
    refusal = None
    if needed > available:
        longest = scenario.world.most_points
        fits = 1 + bisect.bisect_left(range(2, longest), True, key=is_too_large)
        cures = [f"grid.points = {fits}"] * (fits > 1) + [need.cure]
        refusal = (
            f"{longest:,} grid points need about {size(needed)} of memory a rank, and {size(available)} is available"
            f"{f' to each of the {sharing} on this node' * (sharing > 1)}. What would fit: {', or '.join(cures)}."
        )
    if refusals := [text for text in team.allgather(refusal) if text]:
        raise InputError(refusals[0])
