"""Every kind of file opens in netCDF's own library, on which xarray's default engine and R's ncdf4 rest."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import xarray

import hpcsdp
from references.known_answers import noisy

HIDDEN = {
    "states.productivity.values": [0.6, 0.8, 1.0],
    "states.productivity.transition": np.eye(3).tolist(),
    "states.productivity.points": 4,
    "states.stock.points": 15,
    "controls.share.points": 4,
    "time.horizon": 2,
}
READ_IN_R = """for (path in commandArgs(TRUE)) {
  file <- ncdf4::nc_open(path); ncdf4::ncatt_get(file, 0)
  for (name in names(file$var)) ncdf4::ncvar_get(file, name)
}"""

pytestmark = pytest.mark.xdist_group("advice")


@pytest.fixture(scope="module")
def files(tmp_path_factory, advice):
    folder, solved = tmp_path_factory.mktemp("kinds"), hpcsdp.solve(noisy("uniform", 0.3, 21))
    hidden, start = hpcsdp.solve("regimes", HIDDEN), {"stock": 50_000, "productivity": [0.2, 0.3, 0.5]}
    records = {
        "result": hpcsdp.solve(noisy("uniform", 0.3, 21), {"quota_change.linear_cost": 0.1, "time.horizon": 2}),
        "own profit": hpcsdp.solve({"grid.points": 21, "profit.function": lambda stock, harvest: harvest}),
        "paths": hpcsdp.simulate(solved, 50, replicates=3),
        "comparison": hpcsdp.compare(solved, 50),
        "fit": advice.fit,
        "advice": advice,
        "trial": hpcsdp.trial(procedures=["two-over-three"], stocks=2, years=2),
        "hidden": hidden,
        "hidden paths": hpcsdp.simulate(hidden, start, replicates=3),
        "hidden comparison": hpcsdp.compare(hidden, start, replicates=20),
    }
    for name, record in records.items():
        record.save(folder / f"{name}.h5")
    hpcsdp.solve_mdp([np.eye(2)], np.ones((2, 1)), output=folder / "solution.h5")
    return sorted(folder.iterdir())


def test_no_attribute_has_two_dimensions(files):
    for path in files:
        with h5py.File(path) as file:
            names = ["/"]
            file.visit(names.append)
            assert max(np.ndim(value) for name in names for value in file[name].attrs.values()) <= 1, path.name


def test_xarrays_default_engine_reads_every_array(files):
    pytest.importorskip("netCDF4")
    for path in files:
        with xarray.open_dataset(path, engine="netcdf4") as data, h5py.File(path) as file:
            assert set(data.load().variables) == {name for name in file if isinstance(file[name], h5py.Dataset)}


def test_r_reads_every_array(files):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(ncdf4)"]).returncode:
        pytest.skip("R's ncdf4 is not installed")
    done = subprocess.run(["Rscript", "-e", READ_IN_R, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
