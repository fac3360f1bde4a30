"""Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fadeout.workflow.launcher.recovery import TOKEN, stop_local_jobs

# Seconds for which Ctrl-C may go unnoticed: less than it takes to wonder and press it again.
NUDGE_SECONDS = 0.5


@contextmanager
def prompt_interrupt(folder: Path) -> Iterator[None]:
    """On Ctrl-C, Snakemake waits for its jobs and then reports a failure. End them, and report Ctrl-C."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        stop_local_jobs(folder, os.environ[TOKEN])
        raise KeyboardInterrupt

    def nudge() -> None:
        # A signal that lands on another thread, or just before a wait, is handled only when this one wakes.
        while not over.wait(NUDGE_SECONDS):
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
