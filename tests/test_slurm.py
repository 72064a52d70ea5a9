"""The job scripts, submitted with sbatch to the SLURM that tools/with-slurm starts."""

import csv
import os
import re
import sys
from pathlib import Path

import pytest

import hpcsdp
from reference import noisy
from support import ROOT, assert_identical, cli, error_of, flags, wait_for

# Never a cluster's own SLURM: these jobs would be charged to someone.
pytestmark = pytest.mark.skipif(
    "HPCSDP_LOCAL_SLURM" not in os.environ,
    reason="there is no test SLURM here: as root, run tools/with-slurm .venv/bin/pytest tests/test_slurm.py",
)


def slurm(*words, env=None):
    return cli(*words, program=[], env={"HPCSDP_PYTHON": sys.executable} | (env or {})).stdout.strip()


def submit(options, script, *arguments, env=None):
    return slurm("sbatch", "--parsable", *options, ROOT / "jobs" / script, *arguments, env=env)


def outcome(job):
    """What SLURM says of a job once it has left the queue, and its log."""
    wait_for(lambda: not slurm("squeue", "--noheader"), timeout=300, pause=0.5)
    return slurm("scontrol", "show", "job", job), "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def test_a_signalled_job_requeues_itself_and_finishes():
    settings = noisy("uniform", 0.5, 2001) | {"time.horizon": 200}
    job = submit(["--ntasks=3"], "solve.sbatch", *flags(settings), "-o", "a.h5", "--checkpoint-every", 0.3)
    wait_for(Path("a.checkpoint.h5").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    state, log = outcome(job)
    assert re.search(r"JobState=COMPLETED.*Restarts=1 ", state, re.S), log
    assert re.search(r"stopped by SIGUSR1.*Requeueing.*resuming.*Solved 200 years", log, re.S), log
    result = hpcsdp.load_result("a.h5")
    assert result.ranks == 3
    assert_identical(result, hpcsdp.solve(settings))


def test_the_job_as_it_is_runs_64_ranks():
    state, log = outcome(submit([], "solve.sbatch"))
    assert "JobState=COMPLETED" in state, log
    assert "on 64 ranks" in log


def test_requeues_are_bounded():
    words = "--set", "time.horizon=10000", "--walltime", "0:02"
    state, log = outcome(submit(["--ntasks=2"], "solve.sbatch", *words, env={"HPCSDP_MAX_REQUEUES": "0"}))
    assert "ExitCode=75:0" in state, log
    assert "Not finished after 0 requeues" in log


def test_a_cancelled_job_saves_its_work_and_stays_cancelled():
    job = submit(["--ntasks=2"], "solve.sbatch", "--set", "time.horizon=10000")
    wait_for(lambda: "year 1 of" in "".join(path.read_text() for path in Path().glob("slurm-*.out")))
    slurm("scancel", job)
    state, log = outcome(job)
    assert "JobState=CANCELLED" in state, log
    assert "unfinished" in cli("show", "hpcsdp.checkpoint.h5").stdout


def test_the_array_job_with_mpirun_as_its_launcher():
    job = submit(["--ntasks=2"], "sethi.sbatch", "--set", "grid.points=201", env={"HPCSDP_LAUNCHER": "mpirun"})
    state, log = outcome(job)
    assert state.count("JobState=COMPLETED") == 5, log
    for name in ("small", "growth", "measurement", "implementation", "large"):
        assert_identical(hpcsdp.load_result(f"sethi-{name}.h5"), hpcsdp.solve(f"sethi-{name}", {"grid.points": 201}))


def test_the_scaling_job():
    job = submit(["--ntasks=3"], "scaling.sbatch", "reed")
    state, log = outcome(job)
    assert "JobState=COMPLETED" in state, log
    rows = list(csv.DictReader(Path(f"scaling-{job}/times.csv").read_text().splitlines()))
    assert [int(row["ranks"]) for row in rows] == [1, 2, 3]
    assert hpcsdp.load_result(f"scaling-{job}/3.h5").ranks == 3


def test_plain_srun_is_caught_starting_lone_copies():
    assert "--mpi=pmi2" in error_of("run", program=["srun", "--mpi=none", "-n", "3", sys.executable, "-m", "hpcsdp"])
    assert not Path("hpcsdp.h5").exists()
