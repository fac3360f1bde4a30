"""What a run shows: a progress bar on a terminal, or else a line for each job, and whatever goes wrong.

Snakemake's full log still goes to its file in `.snakemake/log`.
"""

import logging
import os
import re
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from tqdm import tqdm

# The beginnings of Snakemake's informational messages that explain a wait or the end of a run.
SHOWN_MESSAGES = (
    *("Waiting at most", "Trying to restart", "Terminating", "Will exit"),
    *("Nothing to be done", "Report created", "Complete log"),
)
# Jobs take from milliseconds to minutes, so a rate or a time left would mislead.
BAR = "{percentage:3.0f}%|{bar:30}| {n}/{total} jobs [{elapsed}] {desc}"
# A log ends with the error and the parameter point. More of it is shown when the run ends.
CAUSE_LINES = 2
# Lines shown at the end: an error, its parameter point and the last few frames of its traceback.
TAIL_LINES = 12
# A failed command may be pages long. Its two ends say which step it was and how it exited.
LONG_COMMAND = re.compile(r"(?m)^(Command .{140}).{10,}(.{70})$")


def _has_screen() -> bool:
    """A terminal may have no size, as under `script` in a pipeline, and tqdm then draws nothing."""
    with suppress(OSError):
        return all(os.get_terminal_size(sys.stderr.fileno()))
    return sys.stderr.isatty()


class Console(LogHandlerBase):
    writes_to_stream, writes_to_file = True, False
    has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self.bar: Any = None
        self.running: dict[int, str] = {}
        self.done = self.total = 0

    def emit(self, record: logging.LogRecord) -> None:
        fields, message = vars(record), record.getMessage()
        match fields.get("event"):
            case LogEvent.RUN_INFO:
                self.total = fields["stats"]["total"]
                if _has_screen():
                    self.bar = tqdm(total=self.total, bar_format=BAR, dynamic_ncols=True, leave=False)
            case LogEvent.JOB_INFO:
                self.running[fields["jobid"]] = " ".join([fields["rule_name"], *fields["wildcards"].values()])
            case LogEvent.JOB_FINISHED:
                self.done += 1
                name = self.running.pop(fields["job_id"], "")
                if self.bar is None:
                    self._print(f"[{self.done:{len(str(self.total))}}/{self.total}] {name}")
            case LogEvent.JOB_ERROR if fields["jobid"] in self.running:
                self._print(f"Error in {self.running.pop(fields['jobid'])}")
                for log in log_files(record):
                    self._print("\n".join([f"    log: {log}", *tail(log, CAUSE_LINES)]))
            case LogEvent.JOB_ERROR | LogEvent.GROUP_ERROR:
                pass  # a repetition at the end, or a group, each of whose jobs follows
            case _ if record.levelno >= logging.WARNING or message.startswith(SHOWN_MESSAGES):
                self._print(LONG_COMMAND.sub(r"\1 … \2", self.format(record)))
        if self.bar is not None:
            self.bar.n = self.done
            self.bar.set_description_str(", ".join(self.running.values()))

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        super().close()

    def _print(self, text: str) -> None:
        tqdm.write(text, file=sys.stderr)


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
            lines = tail(log, TAIL_LINES) or ["    (it is empty)"]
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
