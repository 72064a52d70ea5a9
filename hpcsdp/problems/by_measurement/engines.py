"""Which way a Bellman step of the full model is taken. A new engine is a folder here, and a name in `_ENGINES`."""

from typing import Any

from hpcsdp.model.scenario import Scenario
from hpcsdp.problems.by_measurement.bisected.operator import BisectedOperator
from hpcsdp.problems.by_measurement.compressed.operator import CompressedOperator
from hpcsdp.problems.by_measurement.operator import MeasurementOperator, RefiningOperator
from hpcsdp.problems.by_measurement.tiled.operator import TiledOperator

_FOR_ANY_PRIOR: list[type[RefiningOperator[Any]]] = [CompressedOperator, TiledOperator]
_ENGINES: list[type[MeasurementOperator[Any]]] = [BisectedOperator, *_FOR_ANY_PRIOR]


def engine_for(scenario: Scenario) -> type[MeasurementOperator[Any]]:
    return next(engine for engine in _ENGINES if engine.suits(scenario))


def refining_engine_for(scenario: Scenario) -> type[RefiningOperator[Any]]:
    return next(engine for engine in _FOR_ANY_PRIOR if engine.suits(scenario))
