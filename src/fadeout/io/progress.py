"""What long work is doing, on standard error."""

import shutil
import sys

# Shorter work says nothing. In a pipe or a log, each further line comes after LATER times as long.
QUIET_SECONDS, LATER = 5.0, 3
HINT = "Ctrl-C or a time limit stops the work, and gives the estimate so far if there is one."


class StatusLine:
    """On a terminal, one line, rewritten every second and erased at the end. Elsewhere, a few lines."""

    def __init__(self) -> None:
        self._due, self._width = QUIET_SECONDS, 0

    def __enter__(self) -> "StatusLine":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")

    def show(self, elapsed: float, activity: str) -> None:
        if elapsed < self._due or sys.stderr is None:
            return
        if self._due == QUIET_SECONDS:
            self._write(f"{HINT}\n")
        line = f"After {elapsed:.0f} s: {activity}."
        if sys.stderr.isatty():
            line = line.ljust(self._width)[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line}")
            self._due, self._width = elapsed + 1, len(line)
        else:
            self._write(f"{line}\n")
            self._due *= LATER

    @staticmethod
    def _write(text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)
