"""What each job runs: `python -m fadeout.workflow.step MODULE [arguments]`, such as `steps.compute`."""

import atexit
import gc
import importlib
import socket
import sys

from fadeout.workflow import forking

# Allocations between two garbage collections, in place of Python's 700. Collecting during the imports, and
# again at exit, would take a fifth of the time of a short job.
GC_THRESHOLD = 200_000


def collect_rarely() -> None:
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)


if __name__ == "__main__":
    collect_rarely()
    if sys.argv[1] == "--serve":
        forking.serve(socket.socket(fileno=int(sys.argv[2])))
    elif (status := forking.delegate()) is not None:
        sys.exit(status)
    importlib.import_module(f"fadeout.workflow.{sys.argv.pop(1)}").main()
