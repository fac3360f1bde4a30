"""The ends of failed jobs' logs, for the close of a run."""

import logging
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path

from snakemake_interface_logger_plugins.common import LogEvent

# Lines of each log: enough for an error, its parameter point and the last few frames of its traceback.
TAIL = 12


class Failures(logging.Filter):
    """Picks the logs of failed jobs out of Snakemake's messages, and forgets those whose retry succeeds."""

    def __init__(self) -> None:
        super().__init__()
        self.logs: dict[int, list[Path]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        if fields.get("event") == LogEvent.JOB_ERROR:
            self.logs[fields["jobid"]] = log_files(record)
        elif fields.get("event") == LogEvent.JOB_FINISHED:
            self.logs.pop(fields["job_id"], None)
        return True

    def show(self) -> None:
        for log in sorted({log for logs in self.logs.values() for log in logs}):
            lines = tail(log, TAIL) or ["    (it is empty)"]
            print(f"\nA job failed. Its log, {log}, ends:", *lines, sep="\n", file=sys.stderr)


def log_files(error: logging.LogRecord) -> list[Path]:
    """The logs that a failed job has written. Call this during the run, in its working directory."""
    logs = (Path(name.partition(" (")[0]).absolute() for name in vars(error)["log"])
    return [log for log in logs if log.is_file()]


def tail(log: Path, lines: int) -> list[str]:
    """The last `lines`, indented. There are none if a retry has just removed the log."""
    with suppress(FileNotFoundError), log.open(encoding="utf-8", errors="replace") as file:
        return [f"    {line.rstrip()}" for line in deque(file, lines)]
    return []
