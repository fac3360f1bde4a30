"""Keep the server of `forking` for the length of a local run."""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fadeout.workflow.forking import ADDRESS

# Snakemake sets these to a job's number of threads.
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMEXPR_NUM_THREADS"


@contextmanager
def fork_server(folder: Path) -> Iterator[None]:
    """Elsewhere than on Linux a process with these libraries is not safe to fork, and jobs start afresh."""
    with ExitStack() as stack:
        with suppress(OSError):
            if sys.platform == "linux":
                stack.enter_context(_serving(folder))
        yield


@contextmanager
def _serving(folder: Path) -> Iterator[None]:
    address = f"fadeout-{secrets.token_hex(8)}"
    with tempfile.TemporaryFile("a+") as usage:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"\0{address}")
            listener.listen(socket.SOMAXCONN)
            server = subprocess.Popen(
                [sys.executable, "-m", "fadeout.workflow.step", "--serve", str(listener.fileno())],
                cwd=folder,
                env=os.environ | dict.fromkeys(THREADS, "1"),
                stdin=subprocess.PIPE,
                stdout=usage,
                stderr=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
            )
        os.environ[ADDRESS] = address
        try:
            yield
        finally:
            del os.environ[ADDRESS]
            server.kill()
            server.communicate()
            usage.seek(0)
            for line in usage:
                with suppress(OSError, ValueError):
                    _correct_benchmark(folder, *json.loads(line))


def _correct_benchmark(folder: Path, log: str, seconds: float, kilobytes: int) -> None:
    """Snakemake has measured the process that waited for the job, so only its wall time is right."""
    results = (folder / "results").resolve()
    path = results / "benchmarks" / Path(log).relative_to(results / "logs").with_suffix(".tsv")
    header, *rows = (line.split("\t") for line in path.read_text().splitlines())
    unknown = dict.fromkeys(("max_vms", "max_uss", "max_pss", "io_in", "io_out", "mean_load"), "NA")
    measured = unknown | {"max_rss": f"{kilobytes / 1024:.2f}", "cpu_time": f"{seconds:.2f}"}
    rows = [[measured.get(name, value) for name, value in zip(header, row, strict=True)] for row in rows]
    path.write_text("".join("\t".join(row) + "\n" for row in (header, *rows)))
