"""One run at a time in a folder, and a clean start after one that was killed.

The operating system drops a file lock when its holder dies, which Snakemake's own lock cannot do. A journal
beside the lock records the run and its cluster jobs, and is left behind only if the run is killed.
"""

import fcntl
import os
import shutil
import socket
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from snakemake.logging import logger

from fadeout.errors import FadeoutError
from fadeout.workflow.launcher.interrupt import prompt_interrupt
from fadeout.workflow.launcher.journal import Journal
from fadeout.workflow.launcher.records import forget_replaced
from fadeout.workflow.launcher.recovery import TOKEN, remove_scratch, stop_cluster_jobs, stop_local_jobs

# Seconds by which a process's time of creation may seem to move, when the clock is set.
CLOCK_SLACK = 5
UNLOCK = "run the same command once with --unlock, and then as before"


@dataclass
class Run:
    """How the run went, for its caller to fill in."""

    succeeded: bool = False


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
            _print("The last run in this folder was killed; clearing up after it.")
            _clear_up(journal, args)
        if not args.unlock and any((folder / ".snakemake" / "locks").glob("*.lock")):
            raise FadeoutError(
                f"{folder} is locked by a run of `snakemake` itself. Wait for it, or if it is dead, {UNLOCK}."
            )
        journal.begin(folder)
        logger.addFilter(journal)
        try:
            with prompt_interrupt(folder):
                yield run
        finally:
            if run.succeeded:
                # A job that was killed and then retried leaves its scratch file too.
                remove_scratch(folder)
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
            _print(f"Another run{who} is working in this folder. Waiting for it; Ctrl-C gives up.")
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
    """Stop the jobs of the journal's run, and remove its unfinished files. Safe to interrupt and repeat."""
    owner, *submissions = journal.read()
    stop_local_jobs(args.directory, owner["token"])
    # The copy of a folder has its journal too, but the jobs belong to the original.
    if owner["folder"] == str(args.directory) or not Path(owner["folder"]).exists():
        try:
            stop_cluster_jobs(submissions, args)
        except FadeoutError as error:
            if not args.unlock:
                raise FadeoutError(f"{error}. When they have ended, {UNLOCK}.") from None
    remove_scratch(args.directory)
    forget_replaced(args.directory, owner["began"])
    if owner["token"] != os.environ.get(TOKEN):
        shutil.rmtree(args.directory / ".snakemake" / "locks", ignore_errors=True)
    journal.path.unlink()


def _alive(owner: dict[str, Any]) -> bool:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(owner["pid"])
        # Process ids are reused.
        same = abs(process.create_time() - owner["created"]) < CLOCK_SLACK
        return same and process.status() != psutil.STATUS_ZOMBIE
    return False


def _name(owner: dict[str, Any]) -> str:
    return f"process {owner['pid']} on {owner['host']}"


def _print(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
