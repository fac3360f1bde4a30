"""A record of the run in a folder and of its cluster jobs, so that the next run can clean up if it dies."""

import json
import logging
import os
import re
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from fadeout.io.files import atomic
from fadeout.workflow.launcher.recovery import TOKEN

# How the executors announce what must be cancelled: Slurm's name for all the run's jobs, or one job's id.
SUBMISSION = re.compile(r"SLURM run ID: (?P<slurm>\S+)|Submitted .* with external jobid '(?P<generic>.+)'\.")


class Journal(logging.Filter):
    """A line of JSON that describes the run, then one for each submission to a cluster."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.path = folder / ".snakemake" / "fadeout.run"

    def begin(self, folder: Path) -> None:
        os.environ[TOKEN] = secrets.token_hex(8)
        owner = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "created": psutil.Process().create_time(),
            "folder": str(folder),
            "token": os.environ[TOKEN],
        }
        with atomic(self.path) as scratch:
            # Results are dated by the file system's clock, which may differ from this machine's.
            scratch.touch()
            scratch.write_text(json.dumps(owner | {"began": scratch.stat().st_mtime}) + "\n")

    def filter(self, record: logging.LogRecord) -> bool:
        if match := SUBMISSION.fullmatch(str(record.msg)):
            with self.path.open("a") as file:
                print(json.dumps([match.lastgroup, match[match.lastgroup or 0]]), file=file)
        return True

    def read(self) -> list[Any]:
        """The entries, without a last line that was cut short. There are none if there is no journal."""
        entries = []
        with suppress(FileNotFoundError, ValueError):
            for line in self.path.read_text().splitlines():
                entries.append(json.loads(line))
        return entries
