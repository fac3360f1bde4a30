"""Start `fadeout reproduce` as a user would, and watch it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "fadeout", "reproduce"]
CAPTURE = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}

# The cheapest table whose values depend on the config.
TARGET = "chen2016_branches"
TABLE = "results/data/chen2016/branches.parquet"


def points(count):
    return ["--config", f"chen2016={{branches: {{points: {count}}}}}"]


def reproduce(folder, *arguments, status=0, command=COMMAND, timeout=300, **options):
    """Run to the end, check the exit status, and return all that was printed."""
    done = subprocess.run([*command, *arguments], cwd=folder, timeout=timeout, **CAPTURE, **options)
    assert done.returncode == status, done.stdout
    return done.stdout


@contextmanager
def started(folder, *arguments, command=COMMAND, **options):
    """Run in a process group of its own, like a shell's foreground job, and leave nothing of it behind."""
    options = {"start_new_session": True, **CAPTURE, **options}
    # A test run in the background would hand on its indifference to Ctrl-C.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*command, *arguments], cwd=folder, **options) as process:
        signal.signal(signal.SIGINT, previous)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def until(condition, timeout=180):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def tables(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).glob("results/**/*.parquet")}


def snakemake_log(folder):
    """Snakemake's own account of every run in `folder`."""
    return "".join(log.read_text() for log in sorted(Path(folder).glob(".snakemake/log/*")))
