"""Translation between a one-stock result and the core's file of arrays on named axes."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from hpcsdp.fishery.config.schema import Config, has_last_quota
from hpcsdp.fishery.model.identity import config_in, identity_of
from hpcsdp.fishery.model.world import grids_of
from hpcsdp.mdp.solved import Label, Solved, provenance_of, read_solved, write_solved
from hpcsdp.runtime.parallel.sharded import ShardedArray
from hpcsdp.runtime.storage.files import PathLike
from hpcsdp.runtime.storage.hdf5 import Damaged, Identity, counting, known_word
from hpcsdp.single_stock.results.result_record import TABLES, Refinement, ResultRecord

_PROMISED = "discounted profit that the manager's model promises (not what the policy earns)"
_REFINED = "true discounted profit expected given the measurement, for stocks as this policy meets them"
_QUOTA = "quota, in stock units"
_ESTIMATES = ("grid_error", "top_effect", "true_value_estimate")


def labels_of(config: Config, value_meaning: str = _PROMISED) -> dict[str, Label]:
    """Return the description and the axes of each array in the file of this configuration."""
    grids, horizon = grids_of(config), config.time.horizon
    labels = {"measured": Label("measured stock", length=grids["measured"].points)}
    if has_last_quota(config):
        labels["last_quota"] = Label("last year's quota", length=grids["quota"].points)
    state = tuple(labels)[::-1]
    if horizon != "infinite":
        labels["year"] = Label("year", length=horizon)
    labels |= {"value": Label(value_meaning, state), "quota": Label(_QUOTA, state)}
    labels["expected_escapement"] = Label("expected true escapement", state)
    if horizon != "infinite":
        labels["value_by_year"] = Label(value_meaning, ("year", *state))
        labels["quota_by_year"] = Label(_QUOTA, ("year", *state))
    return labels | {"escapement": Label("measured stock less quota", state)}


def arrays_of(given: Mapping[str, Any], labels: Mapping[str, Label]) -> dict[str, Any]:
    """Pick the arrays of a file from the fields of a result, and add the two that follow from those."""
    measured, quota = given["measured"], given["quota"]
    left = quota.map(lambda rows: measured - rows) if isinstance(quota, ShardedArray) else measured - quota
    every = {**given, "escapement": left, "year": counting(labels["year"].length if "year" in labels else 0)}
    return {name: every[name] for name in labels}


def attributes_of(result: ResultRecord) -> dict[str, Any]:
    """Return the file's attributes: the kind of policy, the error estimates and the figures of any refinement."""
    figures = {name: getattr(result, name) for name in _ESTIMATES}
    words = {"policy": "optimal", "value_meaning": _PROMISED}
    if result.refinement:
        figures |= {f"refined_{name}": value for name, value in asdict(result.refinement).items()}
        words = {"policy": "refined", "value_meaning": _REFINED}
    return words | {name: float(value) for name, value in figures.items() if value is not None}


def write_result(result: ResultRecord, path: Path, *, replace: bool, displace_to: Path | None = None) -> None:
    """Write a result's file. `replace` and `displace_to` say what becomes of one that is already at `path`."""
    attributes = attributes_of(result)
    solved = Solved(
        **provenance_of(result),
        identity=identity_of(result.config, result._samples),
        labels=(labels := labels_of(result.config, attributes["value_meaning"])),
        arrays=arrays_of(vars(result), labels),
        attributes=attributes,
        residual_meaning="gain in true value" if result.refinement else Solved.residual_meaning,
    )
    write_solved(solved, path, "result", replace=replace, displace_to=displace_to)


def fields_of(solved: Solved, config: Config) -> dict[str, Any]:
    """Return the fields of the `Result` for a solved problem of this configuration."""
    found = solved.attributes
    refined = {each.name: float(found[key]) for each in fields(Refinement) if (key := f"refined_{each.name}") in found}
    return {
        **provenance_of(solved),
        **{name: solved.arrays.get(name) for name in ("measured", "last_quota", *TABLES)},
        **{name: float(found[name]) for name in _ESTIMATES if name in found},
        "config": config,
        "refinement": Refinement(**refined) if refined else None,
        "_samples": solved.identity.samples,
    }


def read_fields(path: PathLike) -> dict[str, Any]:
    """Read the fields of a `Result` from a file, and refuse one that is damaged."""

    def wanted(identity: Identity) -> dict[str, Label]:
        return {name: own for name, own in labels_of(config_in(identity, path)).items() if name != "escapement"}

    solved = read_solved(path, "result", wanted)
    try:
        known_word(solved.attributes, path, "policy", ("optimal", "refined"))
        return fields_of(solved, config_in(solved.identity, path))
    except (KeyError, TypeError) as error:
        raise Damaged(f"{path} is damaged or incomplete: {error}.") from None
