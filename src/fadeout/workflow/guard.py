"""One run at a time in a folder, and a clean start after one that was killed.

The operating system drops a file lock when its holder dies, which Snakemake's own lock cannot do. A journal
beside the lock says who is running and what they have submitted, and outlives only a run that was killed.
"""

import fcntl
import json
import logging
import os
import re
import secrets
import shutil
import signal
import socket
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from snakemake.logging import logger

from fadeout.errors import FadeoutError
from fadeout.files import atomic
from fadeout.workflow.recovery import TOKEN, forget_replaced, stop_cluster_jobs, stop_local_jobs, sweep

# How the executors announce what must be cancelled: Slurm's name for all the run's jobs, or one job's id.
SUBMISSION = re.compile(r"SLURM run ID: (?P<slurm>\S+)|Submitted .* with external jobid '(?P<generic>.+)'\.")
UNLOCK = "run the same command once with --unlock, and then as before"


@dataclass
class Run:
    """How the run went, for its caller to fill in."""

    succeeded: bool = False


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
            # The clock that dates the results is the file system's, not always this machine's.
            scratch.touch()
            scratch.write_text(json.dumps(owner | {"began": scratch.stat().st_mtime}) + "\n")

    def filter(self, record: logging.LogRecord) -> bool:
        if match := SUBMISSION.fullmatch(str(record.msg)):
            with self.path.open("a") as file:
                print(json.dumps([match.lastgroup, match[match.lastgroup or 0]]), file=file)
        return True

    def read(self) -> list[Any]:
        """The whole lines, if there is a journal."""
        entries = []
        with suppress(FileNotFoundError, ValueError):
            for line in self.path.read_text().splitlines():
                entries.append(json.loads(line))
        return entries


@contextmanager
def sole_run(args: Namespace) -> Iterator[Run]:
    """Wait for the folder, clear up after a dead run, and clear up after this one unless it succeeds."""
    folder, run = args.directory, Run()
    if args.nolock:
        yield run
        return
    journal = Journal(folder)
    with _locked(journal, wait=not args.unlock) as exclusive:
        if entries := journal.read():
            _check_dead(entries[0], exclusive=exclusive, forced=args.unlock)
            _say("The last run in this folder was killed; clearing up after it.")
            _clear_up(journal, args)
        if not args.unlock and any((folder / ".snakemake" / "locks").glob("*.lock")):
            raise FadeoutError(
                f"{folder} is locked by a run of `snakemake` itself. Wait for it, or if it is dead, {UNLOCK}."
            )
        journal.begin(folder)
        logger.addFilter(journal)
        try:
            with _prompt_interrupt(folder):
                yield run
        finally:
            if run.succeeded:
                # A job that was killed and then retried leaves its scratch file too.
                sweep(folder)
                journal.path.unlink()
            else:
                _clear_up(journal, args)


@contextmanager
def _locked(journal: Journal, *, wait: bool) -> Iterator[bool]:
    """Hold the folder's lock. Yields whether its file system has locks at all."""
    with journal.path.with_suffix(".lock").open("a") as file:
        exclusive = True
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            who = "".join(f" ({_name(owner)})" for owner in journal.read()[:1])
            if not wait:
                raise FadeoutError(f"another run{who} is alive in this folder; stop it instead") from None
            _say(f"Another run{who} is working in this folder. Waiting for it; Ctrl-C gives up.")
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            exclusive = False
        yield exclusive


def _check_dead(owner: dict[str, Any], *, exclusive: bool, forced: bool) -> None:
    if owner["host"] != socket.gethostname():
        # Some network file systems grant the same lock on each machine, so holding it proves nothing.
        if not forced:
            raise FadeoutError(
                f"a run on another machine ({_name(owner)}) has not finished with this folder."
                f" Run the same command on that machine, or if you know that it is dead, {UNLOCK}."
            )
    elif not exclusive and _alive(owner):
        raise FadeoutError(f"another run ({_name(owner)}) is working in this folder; wait for it, or stop it")


def _clear_up(journal: Journal, args: Namespace) -> None:
    """Stop what is left of the journal's run, then drop what it left half done. This too may be killed."""
    owner, *submissions = journal.read()
    stop_local_jobs(args.directory, owner["token"])
    # The copy of a folder has its journal too, but the jobs belong to the original.
    if owner["folder"] == str(args.directory) or not Path(owner["folder"]).exists():
        try:
            stop_cluster_jobs(submissions, args)
        except FadeoutError as error:
            if not args.unlock:
                raise FadeoutError(f"{error}. When they have ended, {UNLOCK}.") from None
    sweep(args.directory)
    forget_replaced(args.directory, owner["began"])
    if owner["token"] != os.environ.get(TOKEN):
        shutil.rmtree(args.directory / ".snakemake" / "locks", ignore_errors=True)
    journal.path.unlink()


@contextmanager
def _prompt_interrupt(folder: Path) -> Iterator[None]:
    """On Ctrl-C, Snakemake waits for its jobs and then reports a failure. End them, and report Ctrl-C."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        stop_local_jobs(folder, os.environ[TOKEN])
        raise KeyboardInterrupt

    def nudge() -> None:
        # A signal that lands on another thread, or just before a wait, is handled only when this one wakes.
        while not over.wait(0.5):
            signal.pthread_kill(main, signal.SIGURG)

    main, over = threading.get_ident(), threading.Event()
    signal.signal(signal.SIGURG, lambda *_: None)
    threading.Thread(target=nudge, daemon=True).start()
    previous = signal.getsignal(signal.SIGINT)
    if previous is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        over.set()
        signal.signal(signal.SIGINT, previous)
    if interrupted:
        raise KeyboardInterrupt


def _alive(owner: dict[str, Any]) -> bool:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(owner["pid"])
        # Process ids are reused, and the time of creation moves a little when the clock is set.
        return abs(process.create_time() - owner["created"]) < 5 and process.status() != psutil.STATUS_ZOMBIE
    return False


def _name(owner: dict[str, Any]) -> str:
    return f"process {owner['pid']} on {owner['host']}"


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
