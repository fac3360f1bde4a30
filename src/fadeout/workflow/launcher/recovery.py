"""What a run that was cut short leaves behind: jobs that still run, and scratch files."""

import shlex
import shutil
import subprocess
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from fadeout.errors import FadeoutError
from fadeout.io.files import PARTIAL

# The variable by which a run marks its jobs.
TOKEN = "FADEOUT_RUN"
# Seconds for a scheduler to end the jobs that it was told to cancel. Slurm allows 30 between SIGTERM and
# SIGKILL, and then runs the site's epilog.
CANCEL_SECONDS = 120
# Seconds for one question to a scheduler, which leaves the profiles' `status` time for both of its own.
ANSWER_SECONDS = 90
# Pauses between two looks: a killed process is gone in milliseconds, and a scheduler is shared with others.
KILL_PAUSE, QUEUE_PAUSE = 0.05, 1.0
STRAYS = "jobs of an unfinished run may still be on the cluster"


def stop_local_jobs(folder: Path, token: str) -> None:
    """Kill the steps that the run `token` started in `folder`. They write atomically, so any time is good."""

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
    if names := ",".join(value for kind, value in submissions if kind == "slurm"):
        queue = ("squeue", "--noheader", "--format=%F", f"--name={names}")
        _cancel(lambda: _ask(*queue).split(), "scancel", f"cancel them with `scancel --name={names}`")
    if jobs := [value for kind, value in submissions if kind == "generic"]:
        advice = f"cancel those of {' '.join(jobs)} that the scheduler still lists"
        status, cancel = (getattr(args, f"cluster_generic_{name}_cmd", None) for name in ("status", "cancel"))
        if not (isinstance(status, str) and isinstance(cancel, str)):
            raise FadeoutError(f"{STRAYS}: {advice}")

        def running() -> list[str]:
            jobs[:] = [job for job in jobs if _ask("sh", "-c", f"{status} {shlex.quote(job)}") == "running"]
            return jobs

        _cancel(running, cancel, advice)


def _cancel(running: Callable[[], list[str]], command: str, advice: str) -> None:
    deadline = time.monotonic() + CANCEL_SECONDS
    with suppress(OSError, subprocess.SubprocessError):
        if not (jobs := running()):
            return
        # This fails for a job that has just ended by itself, so only the queue can tell whether it worked.
        with suppress(subprocess.CalledProcessError):
            _ask(command, *jobs)
        while time.monotonic() < deadline:
            if not running():
                return
            time.sleep(QUEUE_PAUSE)
    raise FadeoutError(f"{STRAYS}: {advice}")


def _ask(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=ANSWER_SECONDS)
    return done.stdout.strip()


def sweep(folder: Path) -> None:
    """Remove a stopped run's scratch files and job scripts."""
    for scratch in (folder / "results").rglob(f".*{PARTIAL}"):
        scratch.unlink(missing_ok=True)
    for scripts in (folder / ".snakemake").glob("tmp.*"):
        shutil.rmtree(scripts, ignore_errors=True)
