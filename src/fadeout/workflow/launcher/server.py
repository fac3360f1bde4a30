"""Run the fork server of `forking` during a local run."""

import json
import logging
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from fadeout.io.files import atomic
from fadeout.workflow.forking import ADDRESS

# Snakemake sets these to a job's number of threads.
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMEXPR_NUM_THREADS"


@contextmanager
def fork_server(folder: Path) -> Iterator[None]:
    """Only on Linux is it safe to fork with these libraries. Without a server, each job imports them."""
    with ExitStack() as stack:
        with suppress(OSError):
            if sys.platform == "linux":
                stack.enter_context(_serving(folder))
        yield


@contextmanager
def _serving(folder: Path) -> Iterator[None]:
    address = f"fadeout-{secrets.token_hex(8)}"
    with tempfile.TemporaryFile("a+b") as usage:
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
        logger.addFilter(benchmarks := _Benchmarks(folder, usage))
        try:
            yield
        finally:
            del os.environ[ADDRESS]
            logger.removeFilter(benchmarks)
            server.kill()
            server.communicate()
            # With --quiet, Snakemake does not say when a job has finished.
            benchmarks.correct(*benchmarks.files)


class _Benchmarks(logging.Filter):
    """Snakemake measures the client that waits for a forked job, so only the wall time is right.

    CPU time and memory are corrected as each job finishes, from the lines that the server adds to `usage`.
    """

    def __init__(self, folder: Path, usage: IO[bytes]) -> None:
        super().__init__()
        self.folder, self.usage, self.offset = folder, usage, 0
        self.files: dict[int, tuple[Path, Path]] = {}  # each running job's log and benchmark
        self.used: dict[Path, tuple[float, int]] = {}  # by log: seconds of CPU, and peak memory in kB

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        if fields.get("event") == LogEvent.JOB_INFO and fields["log"] and fields["benchmark"]:
            log, benchmark = self.folder / fields["log"][0], self.folder / fields["benchmark"]
            self.files[fields["jobid"]] = log.resolve(), benchmark
        elif fields.get("event") == LogEvent.JOB_FINISHED and fields["job_id"] in self.files:
            self.correct(fields["job_id"])
        return True

    def correct(self, *jobs: int) -> None:
        file = self.usage.fileno()
        for line in os.pread(file, os.fstat(file).st_size, self.offset).split(b"\n")[:-1]:
            self.offset += len(line) + 1
            with suppress(ValueError):  # a library may print as it loads
                log, seconds, kilobytes = json.loads(line)
                self.used[Path(log)] = seconds, kilobytes
        for log, benchmark in map(self.files.pop, jobs):
            if log in self.used:
                with suppress(OSError, ValueError):  # a job that failed has no benchmark
                    _rewrite(benchmark, *self.used[log])


def _rewrite(benchmark: Path, seconds: float, kilobytes: int) -> None:
    header, *rows = (line.split("\t") for line in benchmark.read_text().splitlines())
    unknown = dict.fromkeys(("max_vms", "max_uss", "max_pss", "io_in", "io_out", "mean_load"), "NA")
    measured = unknown | {"max_rss": f"{kilobytes / 1024:.2f}", "cpu_time": f"{seconds:.2f}"}
    rows = [[measured.get(name, value) for name, value in zip(header, row, strict=True)] for row in rows]
    with atomic(benchmark) as scratch:
        scratch.write_text("".join("\t".join(row) + "\n" for row in (header, *rows)))
