"""A count of a method's work, through which that work is paused, stopped and reported.

Work is counted from states, operations and events, and never read from a clock, so that a seed gives the same
answer on a slow machine and on a fast one. Its unit is what a typical core does in a second.

A method runs `with budget:`. The code below it then calls `spend`, `expect` and `progress` of this module,
which reach that budget. Outside any budget they do nothing.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar, Token
from dataclasses import dataclass


class Stopped(BaseException):
    """The time is up, or Ctrl-C was pressed. A method may catch this once, to return its estimate so far."""


class Cancelled(BaseException):
    """The result is no longer wanted."""


@dataclass
class Progress:
    """One stage of the work, of which `done` out of `total` are finished. They are counted in `unit`."""

    activity: str
    unit: str
    total: float | None = None
    done: float = 0.0
    _budget: Budget | None = None

    def update(self, amount: float = 1) -> None:
        self.done += amount
        spend(0.0)

    def follow(self, first: float, total: float) -> None:
        """From now on the stage is the budget's own work: `total` of it, counted from `first`."""
        self._budget, self.done, self.total = current(), -first, total

    def __str__(self) -> str:
        done = self.done + (self._budget.done if self._budget else 0.0)
        if self.total:
            return f"{self.activity}, {min(done / self.total, 0.99):.0%} done"
        return f"{self.activity} ({self.unit} so far: {done:,.0f})" if done else self.activity


class Budget:
    """The work that is `done`, and the `allowance` at which it pauses until more is allowed.

    While it is `paused`, `needed` is the allowance that would let it go on. Once it is `stopped`, it is only
    finishing its estimate. `stages` is what it is doing, from the outermost in.
    """

    def __init__(self, allowance: float = math.inf) -> None:
        self.allowance, self.done, self.needed = allowance, 0.0, 0.0
        self.paused = self.stopped = False
        self.stages: list[object] = []
        self.changed = threading.Condition()
        self._signal: type[BaseException] | None = None
        self._tokens: list[Token[Budget | None]] = []

    def __enter__(self) -> Budget:
        self._tokens.append(_CURRENT.set(self))
        return self

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._tokens.pop())

    def spend(self, work: float, *, ahead: float = 0.0) -> None:
        """Count `work`, and wait until the allowance covers it and the work that is known to lie `ahead`."""
        with self.changed:
            self.done += work
            while not self._signal and self.done + ahead > self.allowance:
                self.needed, self.paused = self.done + ahead, True
                self.changed.notify_all()
                self.changed.wait()
            if signal := self._signal:
                if signal is Stopped:
                    self._signal, self.stopped = None, True
                raise signal

    def allow(self, allowance: float) -> None:
        with self.changed:
            self.allowance, self.paused = allowance, False
            self.changed.notify_all()

    def interrupt(self, signal: type[Stopped | Cancelled]) -> None:
        """Make the next `spend` raise `signal`. `Stopped` is raised once, and `Cancelled` every time."""
        with self.changed:
            self._signal = signal
            self.allow(math.inf)

    def __str__(self) -> str:
        return ": ".join(map(str, self.stages.copy())) or "examining the model"


_CURRENT: ContextVar[Budget | None] = ContextVar("budget", default=None)


def current() -> Budget:
    return _CURRENT.get() or Budget()


def spend(work: float) -> None:
    """Count work. A step that takes much memory is counted before it is taken, since it may have to wait."""
    current().spend(work)


def expect(work: float) -> None:
    """Wait until the allowance covers `work` that is about to be done, and will be counted as it is."""
    current().spend(0.0, ahead=work)


@contextmanager
def progress(activity: str, *, unit: str = "steps", total: float | None = None) -> Iterator[Progress]:
    """Name a stage of the work, for the lines that report on long work."""
    stages = current().stages
    stages.append(stage := Progress(activity, unit, total))
    try:
        yield stage
    finally:
        stages.pop()
