"""Commands under a locale that is not UTF-8."""

from pathlib import Path

import pytest

import hpcsdp
from support import cli, python

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
RULE = "def rule(seen):\n    print('≥ 鱈')\n    return 1\n"


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_trial_whose_names_and_files_are_not_ascii(ranks):
    Path("règle.py").write_text(RULE, encoding="utf-8")
    Path("étude.toml").write_text('stocks = 2\nyears = 2\nprocedures."鱈".rule = "règle.py:rule"', encoding="utf-8")
    printed = cli("trial", "étude.toml", "-o", "é.h5", env=ASCII, ranks=ranks, encoding="utf-8").stdout
    assert all(part in printed for part in ("鱈", "years 1–2", "±", "é.h5"))
    assert not hpcsdp.load_trial("é.h5").failed


def test_an_argument_names_a_column_that_is_not_ascii():
    rows = "".join(f"{2000 + n},{100 + n},{50 - n},{n + 1}\n" for n in range(15))
    Path("a.csv").write_text(f"year,catch,côte,other\n{rows}", encoding="utf-8")
    assert "côte" in cli("fit", "a.csv", "--index", "côte", "--dry-run", env=ASCII, encoding="utf-8").stdout


def test_a_stream_that_lacks_a_character_gets_a_stand_in():
    hpcsdp.trial({"鱈": "constant-catch"}, stocks=2, years=2, output="a.h5")
    printed = cli("show", "a.h5", env={"PYTHONIOENCODING": "ascii"}).stdout
    assert all(part in printed for part in ("\\u9c48", "years 1-2", "+/-"))


def test_python_writes_its_files_as_utf_8():
    Path("mine.py").write_text(RULE, encoding="utf-8")
    call = "hpcsdp.trial({'\\u9c48': 'mine.py:rule'}, stocks=2, years=2, report='a.html')"
    python(f"import hpcsdp\ndone = {call}\nassert not done.failed\ndone.save('a.csv')", env=ASCII)
    assert all("鱈" in Path(name).read_text(encoding="utf-8") for name in ("a.html", "a.csv"))
