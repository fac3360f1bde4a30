"""The cluster profiles, against stand-ins for Slurm's commands. tests/slurm/run uses the real ones."""

import os
import subprocess
import sys

import pytest
from launching import ROOT, TABLE, TARGET, reproduce

from fadeout.errors import InputError
from fadeout.workflow.launcher.arguments import parse

PROFILES = ["profiles/slurm", "profiles/cluster-generic"]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Put shell scripts on PATH, by name."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("FADEOUT_CACHE", "")

    def install(**scripts):
        for name, body in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{body}\n")
            (folder / name).chmod(0o755)

    return install


@pytest.mark.parametrize("profile", PROFILES)
def test_a_bundled_profile_keeps_its_settings_and_shares_a_cache(tmp_path, commands, profile):
    args = parse([f"--profile={profile}"])[1]
    assert (args.executor, args.jobs, args.cores, args.retries) == (profile.split("/")[1], 100, 1, 2)
    assert "FADEOUT_CACHE" in args.envvars
    assert os.environ["FADEOUT_CACHE"] == str(tmp_path / ".snakemake/kernels")


def test_a_python_with_spaces_in_its_path_is_reached_by_a_link(tmp_path, commands, monkeypatch):
    (prefix := tmp_path / "my files").mkdir()
    (prefix / "python").touch()
    monkeypatch.setattr(sys, "prefix", str(prefix))
    monkeypatch.setattr(sys, "executable", str(prefix / "python"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(prefix))
    with pytest.raises(InputError, match="path has spaces"):
        parse(["--profile", "profiles/slurm"])
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    parse(["--profile", "profiles/slurm"])
    assert " " not in sys.executable
    assert (prefix / "python").samefile(sys.executable)


FORGOTTEN = "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1"


@pytest.mark.parametrize(
    ("squeue", "sacct", "status"),
    [
        ("echo PENDING", "exit 1", "running"),
        ("echo COMPLETED", "exit 1", "success"),
        ("echo OUT_OF_MEMORY", "exit 1", "failed"),
        ("echo 'Socket timed out' >&2; exit 1", "exit 1", "running"),
        (FORGOTTEN, "echo COMPLETED", "success"),
        (FORGOTTEN, "echo CANCELLED by 1000", "failed"),
        (FORGOTTEN, "exit 1", "failed"),
    ],
)
def test_the_status_command(commands, squeue, sacct, status):
    commands(squeue=squeue, sacct=sacct)
    assert subprocess.check_output([ROOT / PROFILES[1] / "status", "7"], text=True) == f"{status}\n"


def test_a_failed_job_is_submitted_again_with_more_memory_and_time(tmp_path, commands):
    commands(
        sbatch="""echo "$*" >>submitted
            for script; do :; done
            [ "$(wc -l <submitted)" -eq 1 ] && echo 1 || { sh "$script" >&2; echo '2;site'; }""",
        squeue="""case "$*" in *=2) echo COMPLETED ;; *) echo OUT_OF_MEMORY ;; esac""",
    )
    output = reproduce(tmp_path, TARGET, "--profile", PROFILES[1], "--seconds-between-status-checks", "1")
    first, second = (tmp_path / "submitted").read_text().splitlines()
    assert "--cpus-per-task=1 --mem=1000 --time=10 " in first
    assert "--cpus-per-task=1 --mem=2000 --time=20 " in second
    assert (tmp_path / TABLE).exists()
    assert "A job failed" not in output
