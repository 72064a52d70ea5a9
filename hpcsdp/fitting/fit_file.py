"""A fit as HDF5, and as CSV."""

import json
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from hpcsdp.fitting.as_config import fitted_config
from hpcsdp.fitting.model import Parameters
from hpcsdp.fitting.priors import Prior
from hpcsdp.fitting.record import INTERVAL, Check, Diagnostics, Fit
from hpcsdp.stockdata.series import StockData
from hpcsdp.storage.files import PathLike, check_output, protect_inputs, require_suffix
from hpcsdp.storage.hdf5 import add, array, counting, creating, opening, require_hdf5_name, text
from hpcsdp.storage.tables import write_table

_BY_DRAW = {
    "r": "intrinsic growth rate",
    "K": "carrying capacity",
    "msy": "maximum sustainable yield",
    "sigma": "standard deviation of the log of growth noise",
    "b_msy": "stock at MSY, before the catch",
    "f_msy": "share of the stock caught at MSY",
}
_BY_INDEX = {"qK": "the index of a stock at K", "tau": "standard deviation of the log index, beyond its standard error"}
_SENSITIVITY = {
    "sensitivity_b_over_bmsy": "B/B_MSY after the last catch, at the mode",
    "sensitivity_msy": "MSY at the mode",
    "sensitivity_log_support": "log posterior at the mode, less the fit's own",
}


def check_fit_output(output: PathLike, inputs: Iterable[object], *, force: bool) -> Path:
    require_hdf5_name(output)
    protect_inputs(output, inputs)
    return check_output(output, replace=force)


def write_fit(fit: Fit, path: Path, *, replace: bool) -> None:
    data, found = fit.data, fit.diagnostics
    with creating(path, "fit", fitted_config(fit), replace=replace) as file:
        file.attrs.update(stock_name=data.name, seed=str(fit.seed), effective_draws=fit.effective_draws)
        file.attrs.update(
            log_likelihood=found.log_likelihood, mohn_rho=found.mohn_rho, mode=np.column_stack(fit.mode)[0]
        )
        for name, words in (("columns", data.notes), ("priors", fit.priors), ("checklist", fit.checklist)):
            file.attrs[name] = json.dumps(words)
        year = add(file, "year", fit.years, "year; the last is the one after the last catch")
        draw = add(file, "draw", counting(len(fit.depletion)), "posterior draw, all of equal weight")
        series = file.create_dataset("series", data=data.index_names, dtype=h5py.string_dtype())
        series.make_scale("series")
        add(file, "catch", np.append(data.catch, np.nan), "catch", year)
        add(file, "index", data.index, "survey index", series, year)
        add(file, "standard_error", data.standard_error, "given standard error of the log index", series, year)
        add(file, "residual", found.residuals, "one-step-ahead residual at the mode", series, year)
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


def read_fit(path: PathLike) -> Fit:
    with opening(path, "fit") as file:
        attributes, depletion = file.attrs, array(file, "depletion")
        (draws, years), names = depletion.shape, tuple(file["series"].asstr()[()])
        mode = np.asarray(attributes["mode"], float).reshape(1, 3 + 2 * len(names))
        data = StockData(
            name=text(attributes["stock_name"]),
            first_year=int(array(file, "year", (years,))[0]),
            catch=file["catch"][()].reshape(years)[:-1],
            index_names=names,
            index=file["index"][()].reshape(len(names), years),
            standard_error=array(file, "standard_error", (len(names), years)),
            notes=tuple(json.loads(attributes["columns"])),
        )
        return Fit(
            data=data,
            priors={name: Prior(*fields) for name, fields in json.loads(attributes["priors"]).items()},
            seed=int(attributes["seed"]),
            draws=Parameters._make(
                array(file, name, (draws, len(names)) if name in _BY_INDEX else (draws,)) for name in Parameters._fields
            ),
            depletion=depletion,
            mode=Parameters._make([*mode[:, :3].T, *np.split(mode[:, 3:], 2, axis=1)]),
            diagnostics=Diagnostics(
                log_likelihood=float(attributes["log_likelihood"]),
                residuals=file["residual"][()],
                peels=file["peel_b_over_bmsy"][()],
                mohn_rho=attributes["mohn_rho"],
                sensitivity=np.column_stack([file[name][()] for name in ("initial", *_SENSITIVITY)]),
            ),
            checklist=tuple(Check(*fields) for fields in json.loads(attributes["checklist"])),
            effective_draws=float(attributes["effective_draws"]),
            version=text(attributes["version"]),
        )


def export_fit(fit: Fit, path: PathLike, *, force: bool) -> None:
    """A row for each year: the data, and the stock's history with its 95% intervals."""
    require_suffix(path, [".csv"])
    columns = [("year", fit.years), ("catch", fit.data.catch), *zip(fit.data.index_names, fit.data.index, strict=True)]
    for name in ("stock", "b_over_bmsy", "f_over_fmsy"):
        for end, share in INTERVAL.items():
            columns.append((f"{name}_{end}", np.quantile(getattr(fit, name), share, axis=0)))
    rows = (
        [values[year].item() if np.isfinite(values[year : year + 1]).any() else "" for _, values in columns]
        for year in range(len(fit.years))
    )
    write_table(check_output(path, replace=force), [name for name, _ in columns], rows, replace=force)
