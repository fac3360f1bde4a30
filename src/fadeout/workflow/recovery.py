"""What a run that was cut short leaves behind: jobs that still run, scratch files and unrecorded outputs."""

import json
import shlex
import shutil
import subprocess
import time
from argparse import Namespace
from base64 import urlsafe_b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from fadeout.errors import FadeoutError
from fadeout.files import PARTIAL

# The variable by which a run marks its jobs.
TOKEN = "FADEOUT_RUN"
# Seconds for a scheduler to end the jobs that it was told to cancel.
PATIENCE = 120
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
        time.sleep(0.05)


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
    deadline = time.monotonic() + PATIENCE
    with suppress(OSError, subprocess.SubprocessError):
        if not (jobs := running()):
            return
        # This fails for a job that has just ended by itself, so only the queue can tell whether it worked.
        with suppress(subprocess.CalledProcessError):
            _ask(command, *jobs)
        while time.monotonic() < deadline:
            if not running():
                return
            time.sleep(1)
    raise FadeoutError(f"{STRAYS}: {advice}")


def _ask(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.strip()


def sweep(folder: Path) -> None:
    """Remove a stopped run's scratch files and job scripts."""
    for scratch in (folder / "results").rglob(f".*{PARTIAL}"):
        scratch.unlink(missing_ok=True)
    for scripts in (folder / ".snakemake").glob("tmp.*"):
        shutil.rmtree(scripts, ignore_errors=True)


def forget_replaced(folder: Path, since: float) -> None:
    """Drop the metadata that describes an earlier output than the one written `since` a stopped run began.

    The new output would otherwise pass for the result of the earlier parameters.
    """
    for output in _outputs(folder):
        record, written = _record(folder, "metadata", output), output.stat().st_mtime
        if written >= since and abs(written - (_end_time(record) or 0)) > 1e-3:
            record.unlink(missing_ok=True)


def distrust_unrecorded(folder: Path) -> None:
    """Mark as incomplete each output with no readable metadata, which Snakemake would trust for ever."""
    for output in _outputs(folder):
        if _end_time(record := _record(folder, "metadata", output)) is None:
            marker = _record(folder, "incomplete", output)
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.write_text("{}")
            record.unlink(missing_ok=True)


def _outputs(folder: Path) -> Iterator[Path]:
    for path in (folder / "results").rglob("*"):
        if path.suffix in (".parquet", ".pdf", ".png", ".html", ".txt") and path.is_file():
            yield path


def _record(folder: Path, kind: str, output: Path) -> Path:
    """Where Snakemake 9 keeps its record of `output`: under its name in base 64, cut to fit a file name."""
    name = urlsafe_b64encode(bytes(output.relative_to(folder))).decode()
    *heads, last = (name[start : start + 254] for start in range(0, len(name), 254))
    return folder.joinpath(".snakemake", kind, *(f"@{head}" for head in heads), last)


def _end_time(record: Path) -> float | None:
    try:
        return float(json.loads(record.read_bytes())["endtime"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
