"""The package installed away from its checkout."""

import shutil
import sys
import zipfile
from pathlib import Path

import pytest

import hpcsdp
from support import ROOT, cli, python


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_copy_runs_the_main_job(source):
    shutil.copytree(ROOT / "hpcsdp", "source/hpcsdp", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, "source")
    if source == "wheel":
        cli("-m", "build", "--no-isolation", "--outdir", "dist", "source", program=[sys.executable])
        (target,) = Path("dist").glob("*.whl")
        metadata = zipfile.ZipFile(target).read(f"hpcsdp-{hpcsdp.__version__}.dist-info/METADATA").decode()
        required = [line for line in metadata.splitlines() if line.startswith("Requires-Dist") and "extra" not in line]
        assert required
        data = {path.relative_to("source").as_posix() for path in Path("source/hpcsdp").rglob("*.*")}
        assert data <= set(zipfile.ZipFile(target).namelist())
        assert not [line for line in required if "mpich" in line or "matplotlib" in line]
    else:
        git = ["git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add the package"]):
            cli(*words, program=git)
        target = f"git+{Path('source').resolve().as_uri()}"
    install = ["install", "--no-index", "--no-deps", "--no-build-isolation", "--target", "site", target]
    cli("-m", "pip", *install, program=[sys.executable])
    shutil.rmtree("source")
    env = {"PYTHONPATH": str(Path("site").resolve())}
    assert python("import hpcsdp; print(hpcsdp.__file__)", env=env).stdout.startswith(env["PYTHONPATH"])
    assert "Converged" in cli("run", ranks=2, env=env).stdout
    if source == "git":
        assert "Advised quota" in cli("advise", "simulated-stock", "-o", "report.html", env=env).stdout
