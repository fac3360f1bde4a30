"""The wheel, and the bootstrap behind ./reproduce. The slow tests install from the package index."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder
from launching import ROOT, TABLE, TARGET, reproduce, snakemake_log, started, until


def build(builder, root, folder, version="standard"):
    return next(builder(str(root)).build(directory=str(folder), versions=[version]))


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The unpacked sdist, from which the rest is built, as pip would."""
    folder = tmp_path_factory.mktemp("sdist")
    subprocess.run(["tar", "xf", build(SdistBuilder, ROOT, folder)], cwd=folder, check=True)
    return next(path for path in folder.iterdir() if path.is_dir())


@pytest.mark.long
def test_the_wheel_runs_in_an_empty_folder_and_stays_untouched(tmp_path, source):
    site, folder = tmp_path / "site packages", tmp_path / "my work"
    with zipfile.ZipFile(build(WheelBuilder, source, tmp_path)) as wheel:
        wheel.extractall(site)
        assert wheel.getinfo("fadeout/bundle/profiles/cluster-generic/submit").external_attr >> 16 & 0o100
    assert (site / "snakemake_logger_plugin_fadeout").is_dir()
    bundled = {path.name for path in (site / "fadeout/bundle").iterdir()}
    assert bundled == {
        "Snakefile",
        "config",
        "docs",
        "examples",
        "expected",
        "profiles",
        "scripts",
        "workflow",
    }
    folder.mkdir()
    before = files(site)
    environment = os.environ | {"PYTHONPATH": str(site)}
    reproduce(folder, "--configfile", "config/quick.yaml", "chen2016_fig01", env=environment)
    assert str(site / "fadeout/bundle/Snakefile") in snakemake_log(folder)
    assert (folder / "results/figures/chen2016/fig01.pdf").exists()
    assert files(site) == before


def test_the_editable_install_holds_no_copy(tmp_path, source):
    with zipfile.ZipFile(build(WheelBuilder, source, tmp_path, "editable")) as wheel:
        assert not [name for name in wheel.namelist() if name.startswith("fadeout/")]


# A stand-in for pip, which notes each call and hangs while the file `hold` exists.
PIP = """
import pathlib, sys, time
with open("calls", "a") as file:
    print(*sys.argv[1:], file=file)
while pathlib.Path("hold").exists():
    time.sleep(0.02)
sys.exit(pathlib.Path("fail").exists())
"""
# Runs the bootstrap with that stand-in in each new environment.
DRIVER = f"""
import pathlib, runpy, sys, venv
create = venv.create
def with_pip(folder, **options):
    create(folder, **options)
    (pip := next(folder.glob("lib/*/site-packages")) / "pip").mkdir()
    (pip / "__main__.py").write_text({PIP!r})
venv.create = with_pip
runpy.run_path("tools/bootstrap.py", run_name="__main__")
"""
BOOTSTRAP = [sys.executable, "-I", "-S", "-c", DRIVER, "python", "-c", "import sys; print(sys.prefix)"]


@pytest.fixture
def clone(tmp_path):
    folder = tmp_path / "my clone"
    shutil.copytree(ROOT / "tools", folder / "tools")
    for name in ("requirements.lock", "pyproject.toml", "reproduce"):
        shutil.copy(ROOT / name, folder)
    return folder


def installs(clone):
    return (clone / "calls").read_text().count("--require-hashes") if (clone / "calls").exists() else 0


def test_the_environment_follows_the_lock_and_the_folder(tmp_path, clone):
    assert reproduce(clone, command=BOOTSTRAP).endswith(f"{clone}/.venv\n")
    assert reproduce(clone, command=["tools/in-venv", "echo", "a  b"]) == "a  b\n"
    assert installs(clone) == 1

    (clone / ".venv/extra").touch()
    with (clone / "requirements.lock").open("a") as lock:
        lock.write("# changed\n")
    reproduce(clone, command=BOOTSTRAP)
    assert installs(clone) == 2
    assert (clone / ".venv/extra").exists()

    moved = clone.rename(tmp_path / "moved")
    assert reproduce(moved, command=BOOTSTRAP).endswith(f"{moved}/.venv\n")
    assert installs(moved) == 3
    assert not (moved / ".venv/extra").exists()


def test_a_killed_or_failed_install_starts_again(clone):
    (clone / "hold").touch()
    with started(clone, command=BOOTSTRAP):
        until(lambda: installs(clone))
    (clone / ".venv/half-installed").touch()
    (clone / "hold").rename(clone / "fail")
    assert "the install failed" in reproduce(clone, command=BOOTSTRAP, status=1)
    (clone / "fail").unlink()
    reproduce(clone, command=BOOTSTRAP)
    assert installs(clone) == 3
    assert not (clone / ".venv/half-installed").exists()


def test_two_first_runs_install_once(clone):
    (clone / "hold").touch()
    with started(clone, command=BOOTSTRAP) as first:
        until(lambda: installs(clone))
        with started(clone, command=BOOTSTRAP) as second:
            assert "Waiting" in second.stdout.readline()
            (clone / "hold").unlink()
            assert (first.wait(timeout=60), second.wait(timeout=60)) == (0, 0)
    assert installs(clone) == 1


def test_an_unsuitable_python_is_named(clone):
    output = reproduce(clone, command=["./reproduce"], status=1, env=os.environ | {"PYTHON": "false"})
    assert "needs Python 3.11" in output
    assert "PYTHON=false" in output
    assert not (clone / ".venv").exists()


@pytest.mark.slow
def test_a_fresh_copy_sets_itself_up(tmp_path, source):
    folder = Path(shutil.copytree(source, tmp_path / "my clone"))
    reproduce(folder, TARGET, command=["./reproduce"], timeout=1200)
    assert (folder / TABLE).exists()
    assert "Setting up" not in reproduce(folder, TARGET, command=["./reproduce"])
