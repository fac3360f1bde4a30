"""The ends of failed jobs' logs, for the close of a run."""

import logging
import sys
from collections import deque
from pathlib import Path

from snakemake_interface_logger_plugins.common import LogEvent

# Lines of each log: enough for an error, its parameter point and the last few frames of its traceback.
TAIL = 12


class Failures(logging.Filter):
    """Picks the logs of failed jobs out of Snakemake's messages, and forgets those whose retry succeeds."""

    def __init__(self) -> None:
        super().__init__()
        self.logs: dict[int, list[str]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        if fields.get("event") == LogEvent.JOB_ERROR:
            self.logs[fields["jobid"]] = list(fields["log"])
        elif fields.get("event") == LogEvent.JOB_FINISHED:
            self.logs.pop(fields["job_id"], None)
        return True

    def show(self, folder: Path) -> None:
        for name in sorted({log.partition(" (")[0] for logs in self.logs.values() for log in logs}):
            if (log := folder / name).is_file():
                with log.open(encoding="utf-8", errors="replace") as file:
                    lines = [f"    {line.rstrip()}" for line in deque(file, TAIL)] or ["    (it is empty)"]
                print(f"\nA job failed. Its log, {log}, ends:", *lines, sep="\n", file=sys.stderr)
