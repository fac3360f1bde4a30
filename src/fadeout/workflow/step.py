"""What each job runs: `python -m fadeout.workflow.step compute|draw|judge|page [arguments]`."""

import atexit
import gc
import importlib
import sys

if __name__ == "__main__":
    # Most jobs are brief, and looking for garbage among the imports, and again at exit, is much of one.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    importlib.import_module(f"fadeout.workflow.{sys.argv.pop(1)}").main()
