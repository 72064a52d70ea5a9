"""The simulated stock's columns, and the real series where they are to hand."""

import os
from pathlib import Path

import numpy as np
import pytest

from hpcsdp.stockdata.example import EXAMPLE_FILE

YEAR, CATCH, INDEX = np.loadtxt(EXAMPLE_FILE, delimiter=",", skiprows=3).T
TABLES = Path(__file__).parent / "data" / "tables"
COLUMNS = {"year": YEAR, "catch": CATCH, "index": INDEX}


def real(name):
    if "HPCSDP_STOCKS" not in os.environ:
        pytest.skip("the real series are under other licences: set HPCSDP_STOCKS to a folder of them")
    return Path(os.environ["HPCSDP_STOCKS"], name)
