"""Running hpcsdp as a user does: in its own processes, under a real mpirun, with a time-out."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from hpcsdp.fishery.model.scenario import make_scenario
from hpcsdp.runtime.parallel.communicator import Communicator
from hpcsdp.single_stock.problems.problem_table import make_problem

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
TIMEOUT = 180

_SETTINGS = {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "PYTHONDONTWRITEBYTECODE": "",  # or each of some thousand ranks compiles the package again
    # Open MPI refuses more ranks than cores, and root, unless told.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
if os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free < 1 << 30:  # as in many containers
    _SETTINGS |= {"MPIR_CVAR_CH4_NETMOD": "ofi", "MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS": "16"}


TWO_NODES = {"MPIR_CVAR_NUM_CLIQUES": "2"}
"""MPICH then treats its ranks as two nodes, and uses its network transport between them."""
ON_ONE_NODE_AND_TWO = pytest.mark.parametrize("nodes", [{}, TWO_NODES], ids=["one node", "two nodes"])


def problem_of(settings):
    return make_problem(make_scenario(settings), Communicator())


def environment(extra=None):
    return os.environ | _SETTINGS | (extra or {})


def flags(settings):
    return [
        word
        for key, value in settings.items()
        for word in ("--set", f"{key}={str(value).lower() if isinstance(value, bool) else value}")
    ]


def family(pid):
    """A process that we started, and all its descendants."""
    listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
    pairs = [tuple(map(int, line.split())) for line in listing.splitlines()]
    found = [pid]
    for member in found:
        found += [child for child, parent in pairs if parent == member]
    return found


def kill(pids):
    for pid in reversed(pids):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@contextmanager
def started(*words, ranks=None, env=None, program=(sys.executable, "-m", "hpcsdp"), **options):
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([*launcher, *program, *map(str, words)], env=environment(env), text=True, **options) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                kill(family(job.pid))


def finish(job, status=0, timeout=TIMEOUT):
    out, err = job.communicate(timeout=timeout)
    assert job.returncode != 0 if status is None else job.returncode == status, f"exit {job.returncode}\n{out}\n{err}"
    assert "Traceback" not in (err or "")
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def cli(*words, status=0, timeout=TIMEOUT, **options):
    with started(*words, **options) as job:
        return finish(job, status, timeout)


def python(code, **options):
    Path("script.py").write_text(code)
    return cli("script.py", program=[sys.executable], **options)


def error_of(*words, status=2, **options):
    """The one error message of a command that must fail."""
    lines = [line for line in cli(*words, status=status, **options).stderr.splitlines() if "hpcsdp: error:" in line]
    assert len(lines) == 1, lines
    return lines[0]


def wait_for(condition, timeout=60, pause=0.01):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return found


def assert_identical(result, expected):
    for name in ("value", "quota", "expected_escapement", "value_by_year", "quota_by_year", "residuals", "error_bound"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name), err_msg=name)


def assert_solves(result, model, start=None):
    """The value is the dense model's to 1e-7 and within the error bound, and the policy attains it."""
    V, Q = model.solve(start)
    value, quota = (result.value, result.quota) if V.ndim == 1 else (result.value_by_year, result.quota_by_year)
    scale = max(np.abs(V).max(), 1e-3 * np.abs(model.P).max())
    error = np.abs(value - V).max()
    assert result.status == "converged"
    assert error <= 1e-7 * scale
    assert error <= result.error_bound + 1e-10 * scale  # the dense model rounds too
    attained = np.take_along_axis(Q, np.rint(quota / model.q[1]).astype(int)[..., None], -1)[..., 0]
    assert (V - attained).max() <= 1e-7 * scale


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.S | re.M)


def full_disk():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
