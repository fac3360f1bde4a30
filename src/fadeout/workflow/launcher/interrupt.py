"""Stop a run promptly on Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fadeout.workflow.launcher.recovery import TOKEN, stop_local_jobs

# The main thread is woken this often, so that Ctrl-C takes effect before the user presses it again.
WAKE_SECONDS = 0.5


@contextmanager
def prompt_interrupt(folder: Path) -> Iterator[None]:
    """On Ctrl-C, Snakemake waits for its jobs and then reports a failure. End them, and report Ctrl-C."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        stop_local_jobs(folder, os.environ[TOKEN])
        raise KeyboardInterrupt

    def wake_main_thread() -> None:
        # Python handles a signal only in the main thread, and only once that thread stops waiting.
        while not finished.wait(WAKE_SECONDS):
            signal.pthread_kill(main, signal.SIGURG)

    main, finished = threading.get_ident(), threading.Event()
    signal.signal(signal.SIGURG, lambda *_: None)
    threading.Thread(target=wake_main_thread, daemon=True).start()
    previous = signal.getsignal(signal.SIGINT)
    if previous is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        finished.set()
        signal.signal(signal.SIGINT, previous)
    if interrupted:
        raise KeyboardInterrupt
