"""This module saves a fit, advice, a comparison or a trial.

The suffix chooses a table, its figures, a report or HDF5.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcsdp.assessment.fitting.fit_file import write_fit
from hpcsdp.assessment.fitting.fit_record import Fit
from hpcsdp.management.advice.advice_record import Advice
from hpcsdp.management.trials.trial_file import write_trial
from hpcsdp.management.trials.trial_record import Trial
from hpcsdp.multistate.analysis.comparison import KIND as MULTISTATE_COMPARISON
from hpcsdp.multistate.analysis.comparison import MultistateComparison
from hpcsdp.output.exporting import export_table
from hpcsdp.output.report.pages import write_advice_report, write_trial_report
from hpcsdp.runtime.errors import InputError
from hpcsdp.runtime.storage.files import PathLike, as_path, check_output, writing
from hpcsdp.runtime.storage.hdf5 import add, add_words, creating, require_hdf5_name
from hpcsdp.single_stock.analysis.stock_comparison import Comparison

AnyComparison = Comparison | MultistateComparison


def save(record: Fit | Advice | AnyComparison | Trial, path: PathLike, *, force: bool) -> None:
    """Write a record in the form that the ending of `path` names."""
    suffix, kind = as_path(path).suffix.lower(), type(record).__name__
    if suffix == ".csv":
        export_table(record, path, by_year=False, force=force)
    elif suffix == ".json":
        with writing(check_output(path, replace=force), replace=force) as file:
            file.write(json.dumps(_figures(record), indent=2).encode())
    elif suffix in (".html", ".htm"):
        if not isinstance(record, Advice | Trial):
            raise InputError(f"a {kind} has no report. Advice and a Trial have one.")
        write: Any = write_advice_report if isinstance(record, Advice) else write_trial_report
        write(record, path, f"hpcsdp.{kind}.save({str(path)!r})", force=force)
    else:
        require_hdf5_name(path)
        write = write_fit if isinstance(record, Fit) else write_trial if isinstance(record, Trial) else _write_arrays
        write(record, check_output(path, replace=force), replace=force)


def _figures(record: Fit | Advice | AnyComparison | Trial) -> dict[str, Any]:
    return asdict(record) if isinstance(record, AnyComparison) else record.summary


def _write_arrays(record: Advice | AnyComparison, path: Path, *, replace: bool) -> None:
    """Write the arrays of `to_xarray`, with the figures as JSON in the attribute `summary`."""
    kind = MULTISTATE_COMPARISON if isinstance(record, MultistateComparison) else type(record).__name__.lower()
    with creating(path, kind, None, replace=replace) as file:
        file.attrs["summary"] = json.dumps(_figures(record))
        for name, (axes, values) in sorted(record._arrays().items(), key=lambda array: array[1][0] != (array[0],)):
            if np.asarray(values).dtype.kind == "U":
                add_words(file, name, values)
            else:
                add(file, name, values, name.replace("_", " "), *(file[axis] for axis in axes if axis != name))
