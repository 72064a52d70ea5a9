"""Choice of the engine that takes the Bellman step: the first that suits.

A new one is a file or a folder here, and a name below.
"""

from typing import Any

from hpcsdp.fishery.model.scenario import Scenario
from hpcsdp.single_stock.problems.by_measurement.assembled_engine import AssembledEngine
from hpcsdp.single_stock.problems.by_measurement.bisected.bisected_engine import BisectedEngine
from hpcsdp.single_stock.problems.by_measurement.compressed.compressed_engine import CompressedEngine
from hpcsdp.single_stock.problems.by_measurement.dense_engine import DenseEngine
from hpcsdp.single_stock.problems.by_measurement.engine import Engine
from hpcsdp.single_stock.problems.by_measurement.factored_engine import FactoredEngine, RefiningEngine
from hpcsdp.single_stock.problems.by_measurement.mean_growth_engine import MeanGrowthEngine
from hpcsdp.single_stock.problems.by_measurement.tiled.tiled_engine import TiledEngine

_REFINING: list[type[RefiningEngine[Any]]] = [CompressedEngine, TiledEngine]
_FACTORED: list[type[FactoredEngine[Any]]] = [BisectedEngine, *_REFINING]
_ALL: list[type[Engine]] = [DenseEngine, AssembledEngine, MeanGrowthEngine, *_FACTORED]


def engine_for(scenario: Scenario) -> type[Engine]:
    """Return the engine that solves the scenario."""
    return next(engine for engine in _ALL if engine.suits(scenario))


def factored_engine_for(scenario: Scenario) -> type[FactoredEngine[Any]]:
    """Return the first suitable engine that holds the full model in O(n) memory."""
    return next(engine for engine in _FACTORED if engine.suits(scenario))


def refining_engine_for(scenario: Scenario) -> type[RefiningEngine[Any]]:
    """Return the first suitable engine that takes a belief under any prior."""
    return next(engine for engine in _REFINING if engine.suits(scenario))
