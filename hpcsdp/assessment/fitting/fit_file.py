"""Writing and reading of a fit's HDF5 file."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from hpcsdp.assessment.fitting.as_config import fitted_config
from hpcsdp.assessment.fitting.estimates import Check, Diagnostics, Estimates
from hpcsdp.assessment.fitting.parameters import Parameters
from hpcsdp.assessment.fitting.priors import BASIC, MEANINGS, Prior
from hpcsdp.assessment.tables.series import StockData
from hpcsdp.fishery.model.identity import identity_of
from hpcsdp.runtime.arrays import Floats
from hpcsdp.runtime.storage.files import PathLike, check_output, protect_inputs
from hpcsdp.runtime.storage.hdf5 import add, add_words, array, counting, creating, opening, require_hdf5_name, text

E = TypeVar("E", bound=Estimates)

_BY_DRAW = {
    "r": "intrinsic growth rate",
    "K": "carrying capacity",
    "msy": "maximum sustainable yield",
    "sigma": "standard deviation of the log of growth noise",
    "b_msy": "stock at MSY, before the catch",
    "f_msy": "share of the stock caught at MSY",
}
_BY_INDEX = {"qK": "the index of a stock at K", "tau": "standard deviation of the log index, beyond its standard error"}
_OF_THE_FULL_MODEL = {name: MEANINGS[name] for name in ("shape", "sigma_f", "tau_catch", "tau_effort")}
_OF_THE_FULL_MODEL["q_effort"] = "the effort over the share of the stock that it catches"
_FULL_FORMAT = 3
"""Format version that a fit of the default model needs."""
_SENSITIVITY = {
    "sensitivity_b_over_bmsy": "B/B_MSY after the last catch, at the mode",
    "sensitivity_msy": "MSY at the mode",
    "sensitivity_log_support": "log posterior at the mode, less the fit's own",
}


def check_fit_output(output: PathLike, inputs: Iterable[object], *, force: bool) -> Path:
    """Return the path for a fit's file, once it is known to be an HDF5 name that can be written and is no input."""
    require_hdf5_name(output)
    protect_inputs(output, inputs)
    return check_output(output, replace=force)


def write_fit(fit: Estimates, path: Path, *, replace: bool) -> None:
    """Write a fit's draws, data and checks as HDF5."""
    data, found = fit.data, fit.diagnostics
    identity = identity_of(fitted_config(fit))
    identity = identity if fit.model == BASIC else identity._replace(format_version=_FULL_FORMAT)
    with creating(path, "fit", identity, replace=replace) as file:
        file.attrs.update(stock_name=data.name, seed=str(fit.seed), effective_draws=fit.effective_draws)
        file.attrs.update(log_likelihood=found.log_likelihood, mohn_rho=found.mohn_rho)
        file.attrs["mode"] = np.column_stack(fit.mode[:5])[0]
        words = {"columns": data.notes, "warnings": data.warnings, "priors": fit.priors, "checklist": fit.checklist}
        file.attrs.update({name: json.dumps(value) for name, value in words.items()})
        year = add(file, "year", fit.years, "year; the last is the one after the last catch")
        draw = add(file, "draw", counting(len(fit.depletion)), "posterior draw, all of equal weight")
        series = add_words(file, "series", data.index_names)
        add(file, "catch", np.append(data.catch, np.nan), "catch", year)
        add(file, "index", data.index, "survey index", series, year)
        add(file, "standard_error", data.standard_error, "given standard error of the log index", series, year)
        add(file, "residual", found.residuals[: len(data.index)], "one-step-ahead residual at the mode", series, year)
        for name, meaning in _BY_DRAW.items():
            add(file, name, getattr(fit.draws, name), meaning, draw)
        for name, meaning in _BY_INDEX.items():
            add(file, name, getattr(fit.draws, name), meaning, draw, series)
        add(file, "depletion", fit.depletion, "stock over K, before the catch", draw, year)
        add(file, "b_over_bmsy", fit.b_over_bmsy, "stock over B_MSY", draw, year)
        fishing = np.pad(fit.f_over_fmsy, ((0, 0), (0, 1)), constant_values=np.nan)
        add(file, "f_over_fmsy", fishing, "share of the stock caught, over F_MSY", draw, year)
        peel = add(file, "peel", counting(len(found.peels)) - 1, "years left out")
        add(file, "peel_b_over_bmsy", found.peels, "stock over B_MSY at each peel's mode", peel, year)
        initial = add(file, "initial", found.sensitivity[:, 0], "median of the prior of the first year's depletion")
        for column, (name, meaning) in enumerate(_SENSITIVITY.items(), 1):
            add(file, name, found.sensitivity[:, column], meaning, initial)
        if fit.rate is not None:
            _add_the_full_model(file, fit, draw, series, year)


def _add_the_full_model(
    file: h5py.File, fit: Estimates, draw: h5py.Dataset, series: h5py.Dataset, year: h5py.Dataset
) -> None:
    data, indices = fit.data, len(fit.data.index)
    file.attrs.update(model=fit.model, relative_errors=np.int32(fit.relative_errors))
    for name, meaning in _OF_THE_FULL_MODEL.items():
        if np.isfinite(values := getattr(fit.draws, name)).all():
            add(file, name, values, meaning, draw).attrs["mode"] = getattr(fit.mode, name)[0]
    rate = np.pad(np.asarray(fit.rate), [(0, 0), (0, 1)], constant_values=np.nan)
    add(file, "rate", rate, "share of the stock caught", draw, year)
    add(file, "catch_error", np.append(data.catch_error, np.nan), "given standard error of the log catch", year)
    add(file, "timing", data.timing, "share of its year that had passed at the survey", series, year)
    add(file, "wild", fit.wild[:indices], "probability that the value is an outlier", series, year)
    if data.has_effort:
        add(file, "effort", np.append(data.effort, np.nan), "fishing effort", year)
        add(file, "effort_wild", fit.wild[-1], "probability that the effort is an outlier", year)
        add(file, "effort_residual", fit.diagnostics.residuals[-1], "one-step-ahead residual at the mode", year)


def read_estimates(path: PathLike, record: type[E]) -> E:
    """Read a fit's file into a `record`, whichever release wrote it."""
    with opening(path, "fit") as file:
        attributes, depletion = file.attrs, array(file, "depletion")
        (draws, years), names = depletion.shape, tuple(file["series"].asstr()[()])
        mode = np.asarray(attributes["mode"], float).reshape(1, 3 + 2 * len(names))
        is_full, further = "model" in attributes, [name for name in _OF_THE_FULL_MODEL if name in file]
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(["r", "msy", "sigma", *further], (draws,))
        shapes |= dict.fromkeys(_BY_INDEX, (draws, len(names)))
        at_the_mode = dict(zip(Parameters._fields, [*mode[:, :3].T, *np.split(mode[:, 3:], 2, axis=1)], strict=False))
        own = {name: file[name][()].reshape(years)[:-1] for name in ("catch_error", "effort") if name in file}

        def with_the_effort(name: str) -> Floats:
            effort = [file[f"effort_{name}"][()]] if "effort" in file else []
            return np.vstack([file[name][()].reshape(len(names), years), *effort])

        data = StockData(
            name=text(attributes["stock_name"]),
            first_year=int(array(file, "year", (years,))[0]),
            catch=file["catch"][()].reshape(years)[:-1],
            index_names=names,
            index=file["index"][()].reshape(len(names), years),
            standard_error=array(file, "standard_error", (len(names), years)),
            notes=tuple(json.loads(attributes["columns"])),
            warnings=tuple(json.loads(attributes.get("warnings", "[]"))),
            timing=array(file, "timing", (len(names), years)) if is_full else np.zeros((len(names), years)),
            catch_error=own.get("catch_error", np.zeros(years - 1)),
            effort=own.get("effort", np.full(years - 1, np.nan)),
        )
        return record(
            data=data,
            priors={name: Prior(*fields) for name, fields in json.loads(attributes["priors"]).items()},
            seed=int(attributes["seed"]),
            draws=Parameters.of(**{name: array(file, name, shape) for name, shape in shapes.items()}),
            depletion=depletion,
            rate=file["rate"][()].reshape(draws, years)[:, :-1] if is_full else None,
            wild=with_the_effort("wild") if is_full else np.zeros((len(names), years)),
            model=text(attributes.get("model", BASIC)),
            relative_errors=bool(attributes.get("relative_errors", False)),
            mode=Parameters.of(**at_the_mode, **{name: np.array([file[name].attrs["mode"]]) for name in further}),
            diagnostics=Diagnostics(
                log_likelihood=float(attributes["log_likelihood"]),
                residuals=with_the_effort("residual"),
                peels=file["peel_b_over_bmsy"][()],
                mohn_rho=attributes["mohn_rho"],
                sensitivity=np.column_stack([file[name][()] for name in ("initial", *_SENSITIVITY)]),
            ),
            checklist=tuple(Check(*fields) for fields in json.loads(attributes["checklist"])),
            effective_draws=float(attributes["effective_draws"]),
            version=text(attributes["version"]),
        )
