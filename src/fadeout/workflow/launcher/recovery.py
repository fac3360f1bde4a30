"""What a run that was cut short leaves behind: jobs that still run, and scratch files."""

import os
import shlex
import shutil
import subprocess
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from fadeout.errors import FadeoutError
from fadeout.io.files import PARTIAL

# The environment variable by which a run marks its jobs.
TOKEN = "FADEOUT_RUN"
# Seconds for a scheduler to end a job that it was told to cancel. Slurm allows 30 between SIGTERM and
# SIGKILL, and then runs the site's epilog.
CANCEL_SECONDS = 120
# Seconds for a scheduler command. The profiles' `status` script may call both squeue and sacct in it.
ANSWER_SECONDS = 90
# Seconds between two checks. A killed process is gone in milliseconds; a shared scheduler is polled slowly.
KILL_PAUSE, QUEUE_PAUSE = 0.05, 1.0
JOBS_REMAIN = "jobs of an unfinished run may still be on the cluster"


def stop_local_jobs(folder: Path, token: str) -> None:
    """Kill the steps that the run `token` started in `folder`. They write atomically, so this is safe."""

    def steps() -> list[psutil.Process]:
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                step = "-m fadeout.workflow." in " ".join(process.cmdline()) and Path(process.cwd()) == folder
                if step and process.environ().get(TOKEN) == token:
                    found.append(process)
        return found

    # A shell may start its step between the search and the kill.
    while found := steps():
        for process in found:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        time.sleep(KILL_PAUSE)


def stop_cluster_jobs(submissions: Sequence[Sequence[str]], args: Namespace) -> None:
    """Cancel a run's jobs and wait until they have ended, or raise an error that says which they are."""

    def ask(*command: str) -> str:
        options: dict[str, Any] = {"capture_output": True, "text": True, "timeout": ANSWER_SECONDS}
        # A user's defaults, such as SQUEUE_PARTITION, would hide jobs from Slurm's commands.
        options["env"] = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
        return subprocess.run(command, cwd=args.directory, check=True, **options).stdout.strip()

    def end(jobs: list[str], cancel: Sequence[str], running: Callable[[str], bool]) -> list[str]:
        """Those of `jobs` that are not known to have ended."""
        # This fails for a job that has ended by itself, so only the queue can tell whether it worked.
        with suppress(OSError, subprocess.SubprocessError):
            ask(*cancel)
        deadline = time.monotonic() + CANCEL_SECONDS
        with suppress(OSError, subprocess.SubprocessError):
            while jobs and time.monotonic() < deadline:
                if running(jobs[-1]):
                    time.sleep(QUEUE_PAUSE)
                else:
                    jobs, deadline = jobs[:-1], time.monotonic() + CANCEL_SECONDS
        return jobs

    for named in (f"--name={value}" for kind, value in submissions if kind == "slurm"):
        if end([named], ["scancel", named], lambda named: bool(ask("squeue", "--noheader", named))):
            raise FadeoutError(f"{JOBS_REMAIN}: cancel them with `scancel {named}`")
    jobs = [value for kind, value in submissions if kind == "generic"]
    status, cancel = (getattr(args, f"cluster_generic_{name}_cmd", None) for name in ("status", "cancel"))
    if jobs and isinstance(status, str) and isinstance(cancel, str):
        # The latest come first, in case the time runs out: most of the others have long ended.
        command = [cancel, *reversed(jobs)]
        jobs = end(jobs, command, lambda job: ask("sh", "-c", f"{status} {shlex.quote(job)}") == "running")
    if jobs:
        raise FadeoutError(f"{JOBS_REMAIN}: cancel those of {' '.join(jobs)} that the scheduler still lists")


def remove_scratch(folder: Path) -> None:
    """Remove a stopped run's scratch files and job scripts."""
    for scratch in (folder / "results").rglob(f".*{PARTIAL}"):
        scratch.unlink(missing_ok=True)
    for scripts in (folder / ".snakemake").glob("tmp.*"):
        shutil.rmtree(scripts, ignore_errors=True)
