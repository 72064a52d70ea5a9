"""The command line with no launcher."""

import json
import os
import pty
import re
from pathlib import Path

import pytest

import hpcsdp
from hpcsdp.examples import MODELS
from hpcsdp.fishery.config.examples import EXAMPLES
from support import BIN, cli, error_of, finish, python, started

SMALL = ("--set", "grid.points=101")


def test_init_run_show():
    assert [line.split()[0] for line in cli("init", "--list").stdout.splitlines()] == [*EXAMPLES, *MODELS]
    Path("a.toml").write_text(cli("init", "reed", program=[BIN / "hpcsdp"]).stdout)
    run = cli("run", "a.toml")
    assert "Harvest starts at a measured stock of 47.6" in run.stdout
    assert "iteration 1: residual" in run.stderr
    assert "\r" not in run.stderr
    assert cli("show", "hpcsdp.h5").stdout == run.stdout
    shown = json.loads(cli("show", "hpcsdp.h5", "--json").stdout)
    assert (shown["escapement"], shown["value"]) == pytest.approx((47.5, 551.25))
    assert sorted(os.listdir()) == ["a.toml", "hpcsdp.h5"]


def test_progress_in_a_terminal_overwrites_one_line():
    ours, theirs = pty.openpty()
    with started("run", *SMALL, stderr=theirs) as job:
        finish(job)
    os.close(theirs)
    screen = os.read(ours, 1 << 16).decode()
    os.close(ours)
    assert re.search(r"\r\x1b\[Kiteration 1: [^\n]*\r\x1b\[K", screen)


def test_not_converged_is_exit_3_and_marked():
    for _ in range(2):  # a rerun must not turn it into a success
        run = cli("run", *SMALL, "--set", "solver.max_iterations=2", status=3)
        assert "NOT CONVERGED" in run.stdout
    assert hpcsdp.load_result("hpcsdp.h5").status == "not-converged"
    assert "did not converge" in cli("export", "hpcsdp.h5", "-o", "a.csv").stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "--set", "growth.K=nan"], "growth.K = nan"),
        (["run", "--set", "grid.points"], "KEY=VALUE"),
        (["run", "sethi-larg"], "Did you mean sethi-large?"),
        (["run", "--walltime", "2h"], "HOURS:MINUTES:SECONDS"),
        (["run", "--checkpoint-every", "nan"], "0 seconds or more"),
        (["run", "-o", "nowhere/a.h5"], "no directory"),
        (["run", "-o", "."], "a directory"),
        (["run", "-o", "x" * 300], "too long"),
        (["run", "--ranks", "4"], "mpirun"),
        (["init", "read"], "Did you mean reed?"),
        (["show", "absent.h5"], "No such file"),
        (["solve"], "invalid choice"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(words, message):
    (line,) = cli(*words, status=2).stderr.splitlines()
    assert message in line
    assert not os.listdir()


def test_a_special_file_is_never_replaced():
    os.mkfifo("pipe")
    assert "not a regular file" in error_of("run", "-o", "pipe", "--force")


@pytest.mark.parametrize("noise", ["uniform", "lognormal"])
@pytest.mark.slow
def test_dry_run_foresees_the_memory(noise):
    words = ["run", "--set", "grid.points=20001", "--set", f"noise.measurement.distribution={noise}"]
    forecast = cli(*words, "--dry-run").stdout
    assert "Time: roughly" in forecast
    assert not os.listdir()
    code = f"""
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "hpcsdp", *{words}], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""
    used = float(python(code).stdout.split()[-1])
    assert used < float(re.search(r"about (\d+) MiB a rank", forecast)[1]) < 2 * used


@pytest.mark.parametrize(("setting", "threads"), [({}, 1), ({"OPENBLAS_NUM_THREADS": "2"}, min(2, os.cpu_count()))])
@pytest.mark.slow
def test_one_blas_thread_unless_the_user_says_otherwise(setting, threads):
    Path("spy.py").write_text(
        "import threadpoolctl\ndef grow(s):\n"
        "    print(max([pool['num_threads'] for pool in threadpoolctl.threadpool_info()], default=0))\n    return s\n"
    )
    env = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "") | setting
    words = ["run", *SMALL, "--set", "growth.function=spy:grow", "--force"]
    by_command = cli(*words, env=env)
    after_numpy = python(f"import numpy, hpcsdp.cli; hpcsdp.cli.main({words})", env=env)  # as under a profiler
    by_call = python("import hpcsdp; hpcsdp.solve({'growth.function': 'spy:grow', 'grid.points': 9})", env=env)
    seen = {done.stdout.split()[0] for done in (by_command, after_numpy, by_call)}
    if seen == {"0"}:
        pytest.skip("this BLAS does not report its threads")
    assert seen == {str(threads)}


@pytest.mark.parametrize("words", [("reed", "--set", "grid.points=41"), ("mallards", "--set", "time.horizon=2")])
def test_run_prints_the_json_that_show_does(words):
    sized = json.loads(cli("run", *words, "--json", "--dry-run", "--ranks", 3).stdout)
    assert (sized["status"], sized["ranks"]) == ("dry-run", 3)
    assert 0 < sized["memory"] <= sized["memory_on_rank_0"]
    assert json.loads(cli("run", *words, "--json").stdout) == json.loads(cli("show", "hpcsdp.h5", "--json").stdout)


def test_runs_json_survives_a_function_that_prints_and_tells_of_a_stop():
    Path("own.py").write_text(
        "import os, signal\ndef grow(s):\n    print('hello')\n    os.kill(os.getpid(), signal.SIGUSR1)\n    return s"
    )
    stopped = cli("run", "reed", "--set", "growth.function=own:grow", "--set", "grid.max=200", "--json", status=75)
    assert json.loads(stopped.stdout)["status"] == "stopped"
    assert "hello" in stopped.stderr


@pytest.mark.parametrize("setting", ["a." * 3000 + "a=1", "grid.points=" + "[" * 3000], ids=["key", "value"])
def test_a_setting_that_is_nested_too_deeply(setting):
    assert "nested too deeply" in error_of("run", "--set", setting)
